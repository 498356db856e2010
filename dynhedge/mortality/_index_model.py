"""The index model: mortality as age patterns, and a few indexes that change with the news.

The predictor is η[x] = α[x] + β[x]·κ, plus any cohort effect, and κ follows an `IndexSeries`. In
the year j after time 0, those aged x at time 0 have the mortality of age x + j − 1.

Fits and calibrations alike come down to this. It gives the central forecast, it is what a world
simulates and a backtest filters, and its `terms` are the hedger's volatilities.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import expit, exprel

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._cohort_offsets import CohortOffsets
from dynhedge.mortality._index_series import IndexSeries, Surprise
from dynhedge.mortality._life_table import along_cohort
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality.fitting import (
    CohortEffect,
    MortalityFit,
    Projection,
    cohort_noise,
    outlook_of,
    samples_of,
    shock_correlation,
    symmetric_root,
    to_force,
    to_predictor,
)

YEARS_AHEAD = np.arange(limits.YEARS + 1)
_STILL_AGE, _LEAST_FADING = 120, 10  # β is zero from that age on, or so many years past the data


@dataclass(frozen=True, eq=False)
class AgePattern:
    """`beta` is (ages, indexes), and `link` says what η is.

    Past its ages, the log force rises by `old_age_slope` a year up to 0; without one, Kannisto's
    law closes it.
    """

    ages: Ints
    alpha: Floats
    beta: Floats
    link: str
    cohort: CohortEffect | None = None
    old_age_slope: float | None = None

    def base(self, years: Ints) -> Floats:
        """η with the indexes at zero: (ages, years)."""
        cohort = self.cohort.at(self.ages, years) if self.cohort else np.zeros(len(years))
        return self.alpha[:, None] + cohort

    def predictor(self, kappa: Floats, years: Ints) -> Floats:
        """(ages, years), for indexes (years, indexes)."""
        return self.base(years) + self.beta @ kappa.T


@dataclass(frozen=True, eq=False)
class IndexForecast:
    """A population's central forecast.

    `indexes` has a row for each of the `YEARS_AHEAD` of `first_year`, which starts at time 0.
    The pooled model also has `offsets`, which the log force of each cohort gains.
    """

    pattern: AgePattern
    first_year: int
    indexes: Floats
    offsets: CohortOffsets | None = None

    def rolled_on(self, year: int) -> "IndexForecast":
        """The same forecast with its time 0 at the start of a later year."""
        if not (years := year - self.first_year):
            return self
        last_change = self.indexes[-1] - self.indexes[-2]
        beyond = self.indexes[-1] + np.outer(np.arange(1, years + 1), last_change)
        indexes = np.vstack([self.indexes, beyond])[years:]
        offsets = self.offsets.later(years) if self.offsets else None
        return IndexForecast(self.pattern, year, indexes, offsets)

    def cohort_forces(self, age: int) -> Floats:
        first, last = self.pattern.ages[[0, -1]]
        if age < first:
            raise InputError(
                f"age {age} is younger than the calibrated ages, {first}-{last}; calibrate with "
                f"ages = [{age}, {last}]"
            )
        return self.forces_of_any_cohort(age)

    def forces_of_any_cohort(self, age: int) -> Floats:
        """Here and below, ages under the first have the first one's values."""
        forces = along_cohort(self._forces, 0, age)
        if self.offsets is None:
            return forces
        return forces * np.exp(self.offsets.ahead(age, len(forces)))

    def period_forces(self, years_ahead: Ints) -> Floats:
        """Return the forces that the indexes give, without any offsets: (ages from 0, years)."""
        return self._forces[:, years_ahead]

    def cohort_loadings(self, age: int) -> Floats:
        """β in each year of `cohort_forces`: (years, indexes)."""
        return self._beta[age:]

    def cohort_effect_loadings(self, age: int) -> Floats:
        """The loading of γ in the same years."""
        assert self.pattern.cohort is not None
        return self.along_cohort(self.pattern.cohort.loading, age)

    def along_cohort(self, by_age: Floats, age: int) -> Floats:
        """Any other loading in the same years. Past the fitted ages it fades as β does."""
        return self._faded(by_age[:, None])[age:, 0]

    def cohorts_past_estimates(self, age: int) -> int:
        """How many years after the last cohort with an estimated γ these were born; or 0."""
        cohort = self.pattern.cohort
        return max(self.first_year - age - cohort.last, 0) if cohort else 0

    def cohort_responses(self, age: int, forces: Floats | None = None) -> Floats:
        """∂μ/∂κ in the same years: at the forecast, or at other forces."""
        forces, link = (
            self.forces_of_any_cohort(age) if forces is None else forces,
            self.pattern.link,
        )
        slopes = forces if link == "log" else expit(to_predictor(forces, link))
        return slopes[:, None] * self.cohort_loadings(age)

    @cached_property
    def _forces(self) -> Floats:
        """(ages, years ahead), from birth to the oldest age."""
        first = int(self.pattern.ages[0])
        ahead = np.arange(limits.AGE + 1)
        predictor = self.pattern.predictor(self.indexes[ahead], self.first_year + ahead)
        fitted = to_force(np.clip(predictor, -50, 2), self.pattern.link)
        if (slope := self.pattern.old_age_slope) is None:
            older = extended_forces(np.minimum(fitted, 0.99), first, limits.AGE)[len(fitted) :]
        else:
            rises = np.exp(slope * np.arange(1, len(ahead) - first - len(fitted) + 1))
            older = np.minimum(np.outer(rises, fitted[-1]), 1)
        return np.vstack([*[fitted[0]] * first, fitted, older])

    @cached_property
    def _beta(self) -> Floats:
        return self._faded(self.pattern.beta)

    def _faded(self, loadings: Floats) -> Floats:
        last = self.pattern.ages[-1]
        older = np.arange(1, limits.AGE - last + 1)
        fading = np.maximum(1 - older / max(_STILL_AGE - last, _LEAST_FADING), 0)
        younger = np.tile(loadings[0], (self.pattern.ages[0], 1))
        return np.vstack([younger, loadings, np.outer(fading, loadings[-1])])


class Cells(NamedTuple):
    """The noise of one population's single ages in single years, which its indexes do not carry.

    Attributes:
        sizes: By age, as a share of the force.
        mix: A unit vector. At one age, two populations' noises have the correlation mix·mix.
        lives: The exposure behind a year of its data.
    """

    sizes: Floats
    mix: Floats
    lives: float


class CellNews(NamedTuple):
    """What a standard normal for one cohort in one year does to its log force: (ages, years).

    Attributes:
        surprises: Its effect in that year.
        revisions: Its effect on the cohort's offset, which then fades by `persistence` a year.
    """

    surprises: Floats
    revisions: Floats
    persistence: float

    @classmethod
    def of(cls, forecast: IndexForecast, cells: Cells) -> "CellNews":
        """Return the news of a population with this forecast, and this noise in its cells."""
        known_ages = forecast.pattern.ages
        ages = np.arange(limits.AGE + 1)
        attained = np.minimum(ages[:, None] + ages, limits.AGE)
        sizes = np.interp(attained, known_ages, cells.sizes)
        fading = forecast.along_cohort(np.ones(len(known_ages)), 0)[attained]
        if (offsets := forecast.offsets) is None:
            return cls(fading * sizes, np.zeros(sizes.shape), 1.0)

        is_seen = attained >= known_ages[0]
        noise = np.maximum(sizes**2, 1e-12)
        unknown = offsets.variances_ahead(np.where(is_seen, noise, np.inf))
        surprises = np.sqrt(unknown + noise)
        return cls(fading * surprises, fading * is_seen * unknown / surprises, offsets.persistence)


class NewsTerm(NamedTuple):
    """What news at t does to one index at T: (c₀ + c₁ τ + ...) exp(−decay τ), with τ = T − t.

    An infinite decay stands for news that acts at once, with the whole effect c₀.
    """

    column: int  # among its population's indexes
    decay: float
    coefficients: Floats  # (powers, factors)

    def at(self, lags: Floats) -> Floats:
        """(lags, factors), for lags above 0."""
        return (polyval(lags, self.coefficients) * np.exp(-self.decay * lags)).T


@dataclass(frozen=True, eq=False)
class IndexModel:
    """Several populations' indexes, side by side.

    Attributes:
        columns: Where each population's indexes lie among all. Populations may share one.
        first_surprise, surprise: Of the first year, and of each later one. The first is the larger
            if the data's last years are missing.
        cells: By population. Fits have none, nor have calibrations of formats 1 and 2.
        samples: For a fit with a bootstrap: each sample's error in the expected yearly change of
            each index, and its volatility as a multiple of the fit's. It is (2, indexes, samples).
    """

    forecasts: Mapping[str, IndexForecast]
    columns: Mapping[str, Ints]
    series: IndexSeries
    first_surprise: Surprise
    surprise: Surprise
    cells: Mapping[str, Cells] = field(default_factory=dict)
    samples: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_fits(cls, fits: Mapping[str, MortalityFit | Projection]) -> "IndexModel":
        """Their indexes, correlated as `simulate_mortality` has them.

        Each forecast is the fit's own as a population's curve.
        """
        forecasts, columns, samples, models, size = {}, {}, {}, [], 0
        for name, given in sorted(fits.items()):
            projection = given if isinstance(given, Projection) else given.projection()
            fit, year = projection.fit, projection.first_year
            outlook = outlook_of(fit)
            terms, first = outlook.terms, outlook.indexes(np.array([year]))[:, 0]
            alpha = terms.alpha + fit.jump_off_shift
            pattern = AgePattern(fit.ages, alpha, terms.beta, fit.link, terms.cohort)
            forecasts[name] = IndexForecast(
                pattern, year, outlook.series.expected(first, YEARS_AHEAD)
            )
            columns[name], size = size + np.arange(len(first)), size + len(first)
            if fit.bootstrap:
                samples[name] = _errors_of_samples(fit)
            models.append(fit)
        drift, persistence, spreads = (
            np.concatenate([getattr(outlook_of(fit).series, name) for fit in models])
            for name in ("drift", "persistence", "volatility")
        )
        root = spreads[:, None] * symmetric_root(shock_correlation(models))
        # A fit has no noise, so the whole of a surprise stays in the level.
        surprise = Surprise(root, np.eye(2 * size, size))
        return cls(
            forecasts,
            columns,
            IndexSeries(drift, persistence, root @ root.T),
            surprise,
            surprise,
            samples=samples,
        )

    def rolled_on(self, year: int, unseen_years: int) -> "IndexModel":
        """The same model with its time 0 at the start of a later year.

        Nobody has seen the deaths of the last `unseen_years` before that. What they would have
        taught comes out with the first year's news, which is so much the larger.
        """
        forecasts = {name: each.rolled_on(year) for name, each in self.forecasts.items()}
        if not unseen_years:
            return replace(self, forecasts=forecasts)
        unseen = [self.first_surprise, *[self.surprise] * (unseen_years - 1)]
        first_surprise = self.series.surprise_after(unseen, self.surprise)
        return replace(self, forecasts=forecasts, first_surprise=first_surprise)

    def terms(
        self, population: str, surprise: Surprise, correlation: float | None = None
    ) -> list[NewsTerm]:
        """Return a year's news, as it arrives in continuous time.

        News that arrives during a year acts on only a share of that year's deaths, whereas the
        year's surprise acts on them all. The difference passes, and so acts at once. A model
        without `cells` leaves it out.

        With a `correlation`, the terms are those of a fund that follows the population, and there
        are twice the factors. Its lasting news is that share of the population's, and the rest
        comes from the second set of factors. What passes is the population's own.
        """
        on_level, on_slope = surprise.news
        misses = surprise.root
        if correlation is not None:
            shares = [correlation, np.sqrt(1 - correlation**2)]
            passing = np.kron([1, 0], misses - on_level)
            on_level = np.kron(shares, on_level)
            on_slope = np.kron(shares, on_slope)
            misses = passing + on_level

        damping = self.series.damping
        terms = []
        for column, index in enumerate(self.columns[population]):
            a, b, persistence = on_level[index], on_slope[index], self.series.persistence[index]
            share = 0.5
            if decay := -float(np.log(persistence)):
                # The smooth curve gets the yearly one's sum: over the later years, or over all.
                mean = exprel(-decay)
                size = persistence / mean**2 if self.cells else 1 / mean
                terms.append(NewsTerm(column, decay, size * a[None]))
                share = size * (1 - mean) / decay
            elif damping < 1:
                whole = b / (1 - damping)  # what a change of slope adds up to in the end
                terms.append(NewsTerm(column, 0.0, (a + whole)[None]))
                terms.append(NewsTerm(column, -float(np.log(damping)), -whole[None]))
            else:
                terms.append(NewsTerm(column, 0.0, np.array([a, b])))
            if self.cells:
                terms.append(NewsTerm(column, np.inf, (misses[index] - share * a)[None]))
        return terms

    def forecast_spreads(self, weights: Floats, years: int) -> Floats:
        """The standard deviations of some sums of the filtered levels, after 0 to so many years."""
        left, added = self.series.responses(np.arange(years))
        first, later = (
            ((weights @ (left[..., None] * on_level + added[..., None] * on_slope)) ** 2).sum(
                axis=-1
            )
            for on_level, on_slope in (self.first_surprise.news, self.surprise.news)
        )
        # After k years, the first year's news is k − 1 years old, and the others' is newer.
        return np.sqrt(np.insert(first + later.cumsum(axis=0) - later, 0, 0, axis=0))

    @cached_property
    def cell_news(self) -> dict[str, CellNews]:
        """The news of single ages, for each population that has `cells`."""
        return {name: CellNews.of(self.forecasts[name], own) for name, own in self.cells.items()}

    @cached_property
    def cohort_noises(self) -> dict[str, Floats]:
        """For each population with a cohort effect, as `cohort_noise` gives them."""
        effects = {n: c for n, each in self.forecasts.items() if (c := each.pattern.cohort)}
        youngest = max(f.first_year - int(f.pattern.ages[0]) for f in self.forecasts.values())
        noises = cohort_noise(list(effects.values()), youngest) if effects else []
        return dict(zip(effects, noises, strict=True))


class HasIndexModel(ABC):
    """A calibration, as the layers below its own see it."""

    @property
    @abstractmethod
    def _index_model(self) -> IndexModel: ...


def index_model_of(given: object) -> IndexModel | None:
    """Of a calibration, or of fits by the name of their population; and else None."""
    if isinstance(given, HasIndexModel):
        return given._index_model
    fits = given.values() if isinstance(given, Mapping) else []
    if fits and all(isinstance(fit, MortalityFit | Projection) for fit in fits):
        return IndexModel.of_fits(cast(Mapping[str, MortalityFit | Projection], given))
    return None


def _errors_of_samples(fit: MortalityFit) -> Floats:
    volatility, rows = outlook_of(fit).series.volatility, []
    for sample in samples_of(fit):
        last, drawn = sample.terms.kappa[:, -1], sample.series
        own = replace(sample, redrawn=None).series
        error = drawn.drift - own.drift + (drawn.persistence - own.persistence) * last
        rows.append([error, drawn.volatility / np.maximum(volatility, 1e-300)])
    return np.moveaxis(np.array(rows), 0, -1)
