"""Worlds in which the hedger's model of mortality is wrong, and how they unfold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dynhedge._base import arrays, checks, limits
from dynhedge._base.errors import InputError, located, suggestion
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge._base.words import counted
from dynhedge.market import CalibratedPopulation, Cohort, Model
from dynhedge.mortality import (
    IndexModel,
    index_model_of,
    time_zero_in_words,
    to_force,
    to_predictor,
)

# --------------------------------------------------------------------------------------------------
# What a world tells the general engine, date by date, about mortality.
#
# A *feed* holds some paths at one date. The engine moves it on, and never sees a later date.

_BLOCK = 256  # paths that share a generator
_FUNDS_STREAM, _COHORT_STREAM, _CELL_STREAM = 500, 1000, 2000  # beyond those of the shocks


class MortalityFeed(ABC):
    """Mortality as it unfolds.

    Attributes:
        is_hedgers_own: Whether it is her Gaussian model, whose forces carry the risk premium.
    """

    is_hedgers_own = False

    @abstractmethod
    def advance(self, time: float) -> bool:
        """Move on to this time, and say whether there was any news."""

    @abstractmethod
    def forces(self, cohort: Cohort, years: int) -> Floats:
        """The force of mortality in each year from time 0, past or forecast: (years, paths)."""

    def pricing(self) -> tuple[Model, int] | None:
        """If the hedger makes her model anew each year: the latest, and when she made it."""
        return None


class YearlyFeed(MortalityFeed):
    """A year's deaths become known at its end. `year` counts those that are."""

    year = 0

    def advance(self, time: float) -> bool:
        before = self.year
        while self.year + 1 <= time + SAME_DATE:
            self.year += 1
            self._learn()
        return self.year > before

    def _learn(self) -> None:
        """Take in the year that has just ended."""


class IndexFeed(YearlyFeed):
    """A fitted or calibrated model as it is, moved by each year's surprises."""

    def __init__(self, model: IndexModel, years: int, paths: int) -> None:
        self._model = model
        # Both count from the forecast made at time 0.
        self._state = np.zeros((2 * len(model.series), paths))
        self._observed = np.zeros((years, len(model.series), paths))
        self._levels = np.zeros_like(self._observed)  # the part of each year's indexes that lasted

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forecast = self._model.forecasts[cohort.population]
        age, link = whole_age(cohort), forecast.pattern.link
        central = to_predictor(forecast.forces_of_any_cohort(age), link)
        rows = np.minimum(np.arange(years), len(central) - 1)
        change = self._change(cohort, years, self._observed)
        if self.year and forecast.cohorts_past_estimates(age):
            change += forecast.cohort_effect_loadings(age)[rows, None] * self._cohort_news(cohort)
        change += central[rows, None]  # in place, since this is most of a world's work
        return to_force(np.minimum(change, 50, out=change), link)

    def lasting_change(self, cohort: Cohort, years: int) -> Floats:
        """Return what lasting news has added to each year's log force, or logit: (years, paths)."""
        return self._change(cohort, years, self._levels)

    def _change(self, cohort: Cohort, years: int, past_indexes: Floats) -> Floats:
        """Return the predictor less its forecast at time 0, with these indexes for the past."""
        series = self._model.series
        own = self._model.columns[cohort.population]
        loadings = self._model.forecasts[cohort.population].cohort_loadings(whole_age(cohort))
        beta = loadings[np.minimum(np.arange(years), len(loadings) - 1)]

        ahead = np.maximum(np.arange(1, years + 1) - self.year, 0)
        on_state = np.hstack([beta * each[:, own] for each in series.responses(ahead)])
        change = on_state @ self._state[np.append(own, own + len(series))]
        past = min(self.year, years)
        change[:past] = np.einsum("yi,yip->yp", beta[:past], past_indexes[:past, own])
        return change

    def _learn(self) -> None:
        self._state = self._model.series.transition @ self._state
        surprise, news = self._surprise()
        self._observed[self.year - 1] = self._state[: len(surprise)] + surprise
        self._state += news
        self._levels[self.year - 1] = self._state[: len(surprise)]

    @abstractmethod
    def _surprise(self) -> tuple[Floats, Floats]:
        """This year's, and the change that it brings to the state."""

    def _cohort_news(self, cohort: Cohort) -> Floats | float:
        """What its first year's deaths show of a γ that had only been forecast."""
        return 0.0


class DrawnFeed(IndexFeed):
    """With random surprises. Paths take a fit's bootstrap samples in turn, unknown to all."""

    def __init__(
        self, model: IndexModel, years: int, paths: Ints, seed: int, stream: int = 0
    ) -> None:
        super().__init__(model, years, len(paths))
        self._paths = paths
        self._normals = normals_of(paths, seed, stream, years, len(model.series))
        self._seed, self._cell_normals = seed, dict[int, Floats]()
        if noises := list(model.cohort_noises.values()):
            self._cohort_normals = normals_of(paths, seed, _COHORT_STREAM, noises[0].shape[1])

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces = super().forces(cohort, years)
        past = min(self.year, years)
        if not past or cohort.population not in self._model.cells:
            return forces

        news = self._model.cell_news[cohort.population]
        age = whole_age(cohort)
        normals = self._normals_of_cells(cohort)[:past]
        known = np.minimum(np.arange(past), news.surprises.shape[1] - 1)

        # A multiple with a mean of 1 and this size, which in a small book can be far above 1.
        spreads = np.sqrt(np.log1p(news.surprises[age, known, None] ** 2))
        forces[:past] *= np.exp(spreads * normals - spreads**2 / 2)
        if news.revisions[age].any():
            years_since = np.arange(years)[:, None] - np.arange(past)
            effects = news.revisions[age, known] * news.persistence ** np.abs(years_since)
            forces *= np.exp((effects * (years_since > 0)) @ normals)
        return forces

    def _normals_of_cells(self, cohort: Cohort) -> Floats:
        """Return the standard normals behind a cohort's cell noise: (years, paths)."""
        age = whole_age(cohort)
        mix = self._model.cells[cohort.population].mix
        if age not in self._cell_normals:
            shape = len(self._normals), len(mix)
            stream = _CELL_STREAM + age
            self._cell_normals[age] = normals_of(self._paths, self._seed, stream, *shape)
        return mix @ self._cell_normals[age]

    def _surprise(self) -> tuple[Floats, Floats]:
        root, gain = self._model.surprise if self.year > 1 else self._model.first_surprise
        surprise = root @ self._normals[self.year - 1]
        for name, samples in self._model.samples.items():
            own = self._model.columns[name]
            error, multiple = samples[..., self._paths % samples.shape[-1]]
            surprise[own] = error + multiple * surprise[own]
        return surprise, gain @ surprise

    def _cohort_news(self, cohort: Cohort) -> Floats:
        past = self._model.forecasts[cohort.population].cohorts_past_estimates(int(cohort.age))
        noises = self._model.cohort_noises[cohort.population]
        return noises[min(past, len(noises)) - 1] @ self._cohort_normals


class BorrowingFeed(MortalityFeed):
    """Gives a fund that the world lacks its own curve, moved as the nation that it follows is.

    Of the nation's lasting news it takes the share that its correlation gives. The rest of its
    news is that of the same nation in `twin`, an independent run of the same world. With no twin,
    that rest is 0, which is what is to be expected of it.
    """

    def __init__(
        self, base: IndexFeed, source: IndexModel, model: Model, twin: IndexFeed | None = None
    ) -> None:
        self._base = base
        self._source = source
        self._model = model
        self._twin = twin

    def advance(self, time: float) -> bool:
        if self._twin:
            self._twin.advance(time)
        return self._base.advance(time)

    def pricing(self) -> tuple[Model, int] | None:
        return self._base.pricing()

    def forces(self, cohort: Cohort, years: int) -> Floats:
        if (lender := _lender_of(cohort, self._source, self._model)) == cohort:
            return self._base.forces(cohort, years)
        initial = self._model.process(cohort).initial
        own = np.diff(initial.integral(np.minimum(np.arange(years + 1.0), initial.end)))
        central = self._source.forecasts[lender.population].forces_of_any_cohort(whole_age(cohort))
        multiples = own / np.pad(central, (0, years), "edge")[:years]
        forces = self._base.forces(lender, years) * multiples[:, None]

        fund = self._model.part(cohort)
        assert isinstance(fund, CalibratedPopulation)
        if fund.correlation < 1 and self._base.year:
            apart = (fund.correlation - 1) * self._base.lasting_change(lender, years)
            if self._twin:
                apart += np.sqrt(1 - fund.correlation**2) * self._twin.lasting_change(lender, years)
            forces *= np.exp(apart, out=apart)
        return forces


def _lender_of(cohort: Cohort, source: IndexModel, model: Model) -> Cohort:
    is_lacking = cohort.population not in source.forecasts
    if is_lacking and isinstance(population := model.part(cohort), CalibratedPopulation):
        return cohort._replace(population=population.risk_of)
    return cohort


def normals_of(paths: Ints, seed: int, stream: int, *shape: int) -> Floats:
    """Standard normals (*shape, paths) that depend on the seed and each path's number alone."""
    blocks, position = np.unique(paths // _BLOCK, return_inverse=True)
    generators = (np.random.default_rng([seed, 2, stream, block]) for block in blocks)
    drawn = np.concatenate([each.standard_normal((*shape, _BLOCK)) for each in generators], axis=-1)
    return drawn.take(position * _BLOCK + paths % _BLOCK, axis=-1)


def whole_age(cohort: Cohort) -> int:
    if not cohort.age.is_integer():
        raise InputError(f"a fitted model has whole ages only, found {cohort.age:g}")
    return int(cohort.age)


# --------------------------------------------------------------------------------------------------
# Mortality from any outside model, as arrays of its forecasts.


class CurvePaths:
    """Your own paths of survival curves, as the `mortality` of a `TrueModel`.

    Args:
        forces: For each cohort, as (population, age at time 0), an array (paths, dates, years).
            Entry [p, j, k] is the force of mortality in year k, counted from 0, as it is seen on
            path p at time j: what happened if k < j, and otherwise the forecast. Dates run from 0
            to the horizon, and years to the last payment.

    >>> CurvePaths({("men", 65): np.full((1000, 11, 30), 0.02)})
    <CurvePaths: 1,000 paths of 1 cohort>
    """

    def __init__(self, forces: Mapping[tuple[str, float], ArrayLike]) -> None:
        if not isinstance(forces, Mapping) or not forces:
            raise InputError("expected an array for each (population, age)", "forces")
        self._forces: dict[Cohort, Floats] = {}
        for key, given in forces.items():
            with located(f"forces[{key!r}]"):
                if not (isinstance(key, tuple) and len(key) == 2):
                    raise InputError("expected the key to be (population, age)")
                cohort = Cohort(checks.text(key[0], ""), checks.number(key[1], ""))
                self._forces[cohort] = values = arrays.array(given, "", dimensions=(3,))
                if (self.paths, values.shape[1]) != (len(values), self._dates):
                    raise InputError("expected the same paths and dates for every cohort")
                if not -1 < values.min() <= values.max() < 100:
                    raise InputError(
                        f"expected forces of mortality, found {np.abs(values).max():g}"
                    )

    @property
    def paths(self) -> int:
        return len(next(iter(self._forces.values())))

    @property
    def _dates(self) -> int:
        return int(next(iter(self._forces.values())).shape[1])

    def _check(self, years_of: Mapping[Cohort, int], horizon: float) -> None:
        if self._dates <= int(horizon + SAME_DATE):
            raise InputError(
                f"the curves are for times 0 to {self._dates - 1}, but the horizon is {horizon:g}"
            )
        for cohort, years in years_of.items():
            found = self._forces[cohort].shape[2] if cohort in self._forces else 0
            if found < years:
                raise InputError(
                    f"{cohort.population} aged {cohort.age:g} needs {years} years of forces, and "
                    f"has {found or 'none'}"
                )

    def __repr__(self) -> str:
        return f"<CurvePaths: {self.paths:,} paths of {counted(len(self._forces), 'cohort')}>"


class CurveFeed(YearlyFeed):
    def __init__(self, curves: CurvePaths, paths: Ints) -> None:
        self._curves, self._paths = curves, paths

    def forces(self, cohort: Cohort, years: int) -> Floats:
        return self._curves._forces[cohort][self._paths, self.year, :years].T


# --------------------------------------------------------------------------------------------------
# Events that nobody foresees: a pandemic, a lasting jump, or a break in the trend.

_KINDS = {"pandemic": (-1, 100), "jump": (-1, 100), "trend-break": (-0.2, 0.2)}  # sizes allowed


@dataclass(frozen=True, kw_only=True)
class Shock:
    """An event in a `TrueModel`. Prices take it in just after its date's trades, and not before.

    Attributes:
        kind: A "pandemic" multiplies the force of mortality by 1 + size for `duration` years, and a
            "jump" does so for good. A "trend-break" adds `size` to its yearly rate of growth.
        size: Such as 0.2 for a fifth more deaths, or −0.01 for a point more improvement a year.
        date: When it strikes, in years.
        chance: In place of `date`, the probability that one strikes at the start of each year.
        size_std: Makes the size a normal variable with this standard deviation.
        duration: Of a pandemic.
        populations: Those that it strikes; by default all.
    """

    kind: str
    size: float
    date: float | None = None
    chance: float | None = None
    size_std: float = 0.0
    duration: float = 1.0
    populations: Sequence[str] | None = None

    def __post_init__(self) -> None:
        least, most = _KINDS[checks.one_of(self.kind, "kind", _KINDS)]
        checks.number(self.size, "size", above=least, at_most=most)
        checks.number(self.size_std, "size_std", at_least=0, at_most=most)
        checks.number(self.duration, "duration", above=0, at_most=limits.YEARS)
        if self.duration != 1 and self.kind != "pandemic":
            raise InputError("only a pandemic ends", "duration")
        if (self.date is None) == (self.chance is None):
            raise InputError("give either date, or chance (of one in each year)", "date")
        if self.date is not None:
            checks.number(self.date, "date", at_least=0, at_most=limits.YEARS)
        else:
            checks.number(self.chance, "chance", at_least=0, at_most=1)
        if self.populations is not None:
            names = checks.listed(self.populations, "populations", str, limits.COHORTS)
            object.__setattr__(self, "populations", names)

    def _multiples(self, date: float, sizes: Floats, years: int) -> Floats:
        """Of each year's force, if it strikes then with these sizes: (years, paths)."""
        since = np.maximum(np.arange(years + 1) - date, 0)[:, None]
        if self.kind == "trend-break":
            return np.exp(np.diff(since**2 / 2, axis=0) * sizes)
        lasting = self.duration if self.kind == "pandemic" else np.inf
        return np.maximum(1 + np.diff(np.minimum(since, lasting), axis=0) * sizes, 0)


class ShockedFeed(MortalityFeed):
    """Another feed, with its forces multiplied by those of the shocks so far."""

    def __init__(
        self, base: MortalityFeed, shocks: Sequence[Shock], horizon: float, paths: Ints, seed: int
    ) -> None:
        self._base, self.is_hedgers_own = base, base.is_hedgers_own
        self._events: list[tuple[float, Shock, Floats]] = []
        for i, shock in enumerate(shocks, 1):
            dates = np.arange(horizon) if shock.date is None else [shock.date]
            for date, (luck, size) in zip(
                dates, normals_of(paths, seed, i, len(dates), 2), strict=True
            ):
                strikes = shock.chance is None or luck < ndtri(shock.chance)
                self._events.append((date, shock, strikes * (shock.size + shock.size_std * size)))
        self._known: list[tuple[float, Shock, Floats]] = []
        self._multiples: dict[tuple[str, int], Floats] = {}

    def advance(self, time: float) -> bool:
        known = [event for event in self._events if event[0] < time - SAME_DATE]
        if struck := len(known) > len(self._known):
            self._known, self._multiples = known, {}
        return self._base.advance(time) or struck

    def forces(self, cohort: Cohort, years: int) -> Floats:
        if (key := (cohort.population, years)) not in self._multiples:
            multiples = np.ones((years, 1))
            for date, shock, sizes in self._known:
                if cohort.population in (shock.populations or [cohort.population]):
                    multiples = multiples * shock._multiples(date, sizes, years)
            self._multiples[key] = multiples
        return self._base.forces(cohort, years) * self._multiples[key]


# --------------------------------------------------------------------------------------------------
# A world in which the hedger's model of mortality is wrong.


@dataclass(frozen=True, kw_only=True)
class TrueModel:
    """How mortality really moves, while the hedger's own model still sets her holdings.

    `trend_shift` and `variance_multiple` change only the shocks of her model,

        dW = trend_shift dt + √variance_multiple dW̃,

    and prices stay the same functions of the state, so the exact engine serves them. With
    `mortality` or `shocks`, prices follow that world's own forecasts, and it takes `simulate`.

    Attributes:
        trend_shift: In standard deviations a year; one number, or one for each mortality
            factor. Where volatilities are positive, a negative shift means longer lives.
        variance_multiple: Of every mortality shock.
        name: Labels it in results.
        mortality: In place of her model: the result of `calibrate_mortality`, a `MortalityFit`
            for each population by name, or `CurvePaths`. None of them is linearised.
        shocks: Pandemics, jumps and breaks in the trend, on top of either.

    >>> cure = Shock(kind="trend-break", size=-0.01, date=3)
    >>> faster_progress = TrueModel(shocks=[cure], name="Faster progress")
    """

    trend_shift: float | Sequence[float] = 0.0
    variance_multiple: float = 1.0
    name: str = "True model"
    mortality: Any = None
    shocks: Sequence[Shock] = ()

    def __post_init__(self) -> None:
        check = checks.number if isinstance(self.trend_shift, Real | str) else checks.numbers
        check(self.trend_shift, "trend_shift", at_least=-10, at_most=10)
        checks.number(self.variance_multiple, "variance_multiple", at_least=0, at_most=100)
        checks.text(self.name, "name")
        shocks = checks.listed(self.shocks, "shocks", Shock, limits.STRATEGIES, may_be_empty=True)
        object.__setattr__(self, "shocks", shocks)
        if self._source and (np.any(self.trend_shift) or self.variance_multiple != 1):
            raise InputError(
                "trend_shift and variance_multiple change the hedger's own model, and do not go "
                "with another; a trend-break among the shocks does",
                "mortality",
            )

    @cached_property
    def _source(self) -> IndexModel | CurvePaths | None:
        given = self.mortality
        if isinstance(given, CurvePaths | None):
            return given
        if model := index_model_of(given):
            return model
        raise InputError(
            "expected a calibration of mortality, fits by the name of their population, or "
            f"CurvePaths; found {type(given).__name__}",
            "mortality",
        )

    def _source_for(self, model: Model) -> IndexModel | CurvePaths | None:
        """Its mortality from the hedger's time 0, so that her members meet their own years'."""
        source = self._source
        if not isinstance(source, IndexModel) or (year := model.mortality.time_zero) is None:
            return source
        if (key := (year, model.mortality.unseen_years)) not in self._rolled:
            self._rolled[key] = self._rolled_on(*key)
        return self._rolled[key]

    @cached_property
    def _rolled(self) -> dict[tuple[int, int], IndexModel]:
        return {}

    def _rolled_on(self, year: int, unseen_years: int) -> IndexModel:
        source = self._source
        assert isinstance(source, IndexModel)
        own_year = max(forecast.first_year for forecast in source.forecasts.values())
        if own_year > year:
            raise InputError(
                f"time 0 of the world {self.name!r} is {time_zero_in_words(own_year)}, which is "
                f"after the hedger's, {time_zero_in_words(year)}; use years up to {year - 1}"
            )
        return source.rolled_on(year, min(unseen_years, year - own_year))


def is_gaussian(world: TrueModel | None) -> bool:
    """Whether prices are the hedger's own functions of her state, as the exact engine needs."""
    return world is None or (world.mortality is None and not world.shocks)


def check_world(
    world: TrueModel,
    years_of: Mapping[Cohort, int],
    model: Model,
    horizon: float,
    paths: int,
) -> None:
    """That it can serve these cohorts, each for so many years."""
    for i, shock in enumerate(world.shocks):
        for name in shock.populations or ():
            checks.one_of(name, f"shocks[{i}].populations", model.mortality.populations)
        if shock.date is not None and shock.date > horizon - SAME_DATE:
            raise InputError(
                f"{shock.date:g} is not before the horizon, {horizon:g}", f"shocks[{i}].date"
            )
    with located("mortality"):
        if isinstance(source := world._source_for(model), CurvePaths):
            source._check(years_of, horizon)
            if paths > source.paths:
                raise InputError(f"it has {source.paths:,} paths; simulate no more than those")
        elif source:
            for cohort in years_of:
                if (name := _lender_of(cohort, source, model).population) not in source.forecasts:
                    hint = suggestion(name, source.forecasts)
                    raise InputError(f"it has no population {name!r}; {hint}")
                source.forecasts[name].cohort_forces(
                    whole_age(cohort) + int(model.known_from(cohort))
                )


def feed_of(
    world: TrueModel, own: MortalityFeed, model: Model, horizon: float, paths: Ints, seed: int
) -> MortalityFeed:
    """`own` is that of the hedger's model."""
    feed = own
    if isinstance(source := world._source_for(model), CurvePaths):
        feed = CurveFeed(source, paths)
    elif source:
        drawn = partial(DrawnFeed, source, math.ceil(horizon), paths, seed)
        twin = drawn(_FUNDS_STREAM) if _has_basis_risk(model) else None
        feed = BorrowingFeed(drawn(), source, model, twin)
    return ShockedFeed(feed, world.shocks, horizon, paths, seed) if world.shocks else feed


def _has_basis_risk(model: Model) -> bool:
    """Return whether any fund has news that its nation has not."""
    populations = model.mortality.populations.values()
    return any(isinstance(p, CalibratedPopulation) and p.correlation < 1 for p in populations)
