"""The pooled model: ages improve apart, bad winters pass, and one age in one year is noisy.

Forty years of one country cannot say how often trends change. So the few numbers that say it are
*pooled* from many countries, and only the noise is estimated from the user's data. There is no
optimiser.

Each year's log death rates are fitted by a polynomial in age, whose coefficients are the indexes
κ. They follow an `IndexSeries`. With u = (age − 75) / 20, these act on the log rate at each age:

    the drift    drift + drift_by_age × u,    with u held within ±1
    e₁           `level`, the same at all ages
    e₂           slope × exp(slope_by_age × u), correlated as exp(−(gap in age / slope_width)² / 2)
    the noise    w × noise_multiple × exp(noise_by_age × u),    where w is the population's own

Between populations, e₁ and e₂ have the correlation ρ + (1 − ρ) C, and the noise has W.
docs/estimation.md has the method, and docs/backtests.md says how it did.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._estimates import (
    Filtered,
    IndexEstimates,
    Learner,
    figure_rows,
    spreads_and_correlations,
)
from dynhedge.calibration.mortality._noise import (
    CELL_NOISE,
    LogRates,
    cell_correlation,
    cell_sizes,
    deaths_behind,
    regular,
    usual_rates,
    with_least_eigenvalue,
    yearly_lives,
)
from dynhedge.calibration.mortality._window import FEWEST_BOOK_YEARS, Experience, Window, span_text
from dynhedge.mortality import PANDEMIC, AgePattern, Belief, Cells, IndexSeries, Observed, Surprise

POOLED = "pooled"
TREND_CORRELATION = 0.5
FEWEST_POOLED_AGES = 10

_MIDDLE_AGE, _AGE_SCALE = 75, 20
_WINTER_AGE, _WINTER_AGES = 77.5, 26  # the ages nearest to this one measure a passing year
_FEWEST_WINTERS = 8
_UNKNOWN_LEVEL = 100.0  # the first variance of the log rates along each polynomial of length 1
_LEAST_EIGENVALUE = 0.001
_TREND_YEARS, _LEAST_SHOCK, _SHOCK_MULTIPLE = 10, 0.07, 2.4
_UNCERTAIN_CURVE = 0.04  # the standard deviation of a log rate at time 0, at the typical age
_INDEX_NAMES = ("level", "age slope", "curve")


@dataclass(frozen=True, kw_only=True)
class PooledPrior:
    """The numbers that come from many countries. The module's docstring places most of them.

    Attributes:
        damping: What is left of a change in the trend a year later.
        least_noise, usual_noise: A floor on w; and w itself where the data cannot measure it.
        cell_noise: Of one cell's log rate, beyond Poisson's.
        old_age_slope: The yearly rise of the log force past the oldest age.
    """

    drift: float = -0.016
    drift_by_age: float = 0.009
    level: float = 0.007
    slope: float = 0.0036
    slope_by_age: float = -0.4
    slope_width: float = 11.0
    damping: float = 0.94
    noise_multiple: float = 0.7
    noise_by_age: float = 0.8
    least_noise: float = 0.005
    usual_noise: float = 0.02
    cell_noise: float = CELL_NOISE
    old_age_slope: float = 0.09

    def __post_init__(self) -> None:
        for names, least, most in (
            (("drift", "drift_by_age"), -0.1, 0.1),
            (("level", "slope"), 1e-6, 0.1),
            (("slope_by_age", "noise_by_age"), -2, 2),
            (("slope_width",), 1, 1000),
            (("damping",), 0.1, 0.999),
            (("noise_multiple",), 0, 10),
            (("least_noise", "usual_noise", "cell_noise", "old_age_slope"), 0, 0.5),
        ):
            for name in names:
                checks.number(getattr(self, name), name, at_least=least, at_most=most)


def checked_trend_correlation(value: object) -> float:
    return checks.number(value, "trend_correlation", at_least=0, at_most=1)


def index_count(ages: int) -> int:
    return 1 + max(2, (ages + 4) // 10)


def polynomials(ages: Ints) -> Floats:
    """β: orthogonal polynomials in age, each with a mean square of 1; about one for ten ages."""
    degree = index_count(len(ages)) - 1
    basis = np.linalg.qr(legvander(np.linspace(-1, 1, len(ages)), degree)).Q
    return basis * np.sign(basis[-1]) * np.sqrt(len(ages))


@dataclass(frozen=True, eq=False)
class PooledPopulation:
    """What one population's data say. Arrays by age cover its own `ages`.

    Attributes:
        usual: Its death rates over all the years.
        spreads: s of each cell of a year to come.
        winter: w, the size of a passing year.
        excluded: Years that have data, but do not count.
        lives: The exposure in its last year.
    """

    ages: Ints
    usual: Floats
    spreads: Floats
    winter: float
    excluded: tuple[int, ...]
    deaths: float
    lives: float
    source: str


@dataclass(frozen=True, eq=False)
class PooledEstimates(IndexEstimates):
    """All that the filter needs, so that it can run again with another `correlation`.

    Attributes:
        correlation: ρ.
        winter_correlation: W, with NaN where the data cannot measure it.
        cell_correlation: C.
        kappa: (years, indexes), with NaN where a population has no data.
        sampling: Its covariance V: (years, indexes, indexes).
    """

    years: Ints
    ages: Ints
    prior: PooledPrior
    correlation: float
    populations: Mapping[str, PooledPopulation]
    winter_correlation: Floats
    cell_correlation: Floats
    kappa: Floats
    sampling: Floats

    @property
    def was_tried_on_history(self) -> bool:
        return self.prior == PooledPrior()

    @property
    def labels(self) -> list[str]:
        names = [*_INDEX_NAMES, *(f"degree {n}" for n in range(3, self._beta.shape[1]))]
        return [f"{population} ({name})" for population in self.populations for name in names]

    @cached_property
    def columns(self) -> Mapping[str, Ints]:
        count = self._beta.shape[1]
        return {name: p * count + np.arange(count) for p, name in enumerate(self.populations)}

    @cached_property
    def patterns(self) -> Mapping[str, AgePattern]:
        return {
            name: AgePattern(
                part.ages,
                np.zeros(len(part.ages)),
                self._beta[part.ages - self.ages[0]],
                "log",
                old_age_slope=self.prior.old_age_slope,
            )
            for name, part in self.populations.items()
        }

    @cached_property
    def series(self) -> IndexSeries:
        prior, count = self.prior, len(self.populations)
        u = (self.ages - _MIDDLE_AGE) / _AGE_SCALE
        to_indexes = self._beta.T / len(self.ages)  # of any effect by age

        drift = to_indexes @ (prior.drift + prior.drift_by_age * np.clip(u, -1, 1))
        level = to_indexes @ np.full(len(u), prior.level)
        slopes = to_indexes * prior.slope * np.exp(prior.slope_by_age * u)
        nearness = np.exp(-((np.subtract.outer(self.ages, self.ages) / prior.slope_width) ** 2) / 2)
        winter = to_indexes @ (prior.noise_multiple * np.exp(prior.noise_by_age * u))

        lasting = self.correlation + (1 - self.correlation) * self.cell_correlation
        lasting = with_least_eigenvalue(lasting, _LEAST_EIGENVALUE)
        sizes = [part.winter for part in self.populations.values()]
        passing = regular(np.nan_to_num(self.winter_correlation, nan=self.correlation))
        return IndexSeries(
            drift=np.tile(drift, count),
            persistence=np.ones(count * len(drift)),
            covariance=np.kron(lasting, np.outer(level, level)),
            slope_covariance=np.kron(lasting, slopes @ nearness @ slopes.T),
            noise=np.kron(passing * np.outer(sizes, sizes), np.outer(winter, winter)),
            damping=prior.damping,
        )

    @cached_property
    def filtered(self) -> Filtered:
        return Filtered.of(self.series, self._beliefs, self.kappa, self.sampling, self._used)

    @cached_property
    def first_surprise(self) -> Surprise:
        return self.series.surprise(self._next_belief.variance, self._next_sampling)

    @cached_property
    def surprise(self) -> Surprise:
        """After missing years, the filter takes as many again to settle."""
        belief, size = self._next_belief, len(self.series)
        whole_year = Observed(np.eye(size, 2 * size), np.zeros(size), self._next_sampling)
        for _ in range(self._used[::-1].argmax(axis=0).max()):
            belief = self.series.advanced(self.series.updated(belief, whole_year))
        return self.series.surprise(belief.variance, self._next_sampling)

    @cached_property
    def cells(self) -> Mapping[str, Cells]:
        mixes, found = np.linalg.cholesky(self.cell_correlation), {}
        for (name, part), mix in zip(self.populations.items(), mixes, strict=True):
            own = np.ix_(self.columns[name], self.columns[name])
            sizes = cell_sizes(part.spreads, self.patterns[name].beta, self._next_sampling[own])
            found[name] = Cells(sizes, mix, part.lives)
        return found

    def yearly_deaths(self, population: str) -> Floats:
        return deaths_behind(self.populations[population].spreads, self.prior.cell_noise)

    @property
    def trend_correlation(self) -> float | None:
        return self.correlation

    def with_trend_correlation(self, correlation: float) -> "PooledEstimates":
        return replace(self, correlation=correlation)

    def learner(self, exclude: Sequence[int] | None) -> Learner:
        belief, left_out = self._next_belief, PANDEMIC if exclude is None else exclude

        def learn(deaths: Mapping[str, Experience], expected: Floats) -> tuple[Floats, Floats]:
            nonlocal belief
            rates = [
                LogRates.of(deaths[n], p.usual, self.prior.cell_noise)
                for n, p in self.populations.items()
            ]
            betas = [pattern.beta for pattern in self.patterns.values()]
            [kappa], [sampling] = _indexes(rates, betas, self._places, self.cell_correlation)
            counts = next(iter(deaths.values())).years[0] not in left_out
            informed = self.series.updated(
                belief, _observed(kappa, sampling, np.isfinite(kappa) & counts)
            )
            news, belief = informed.mean - belief.mean, self.series.advanced(informed)
            return np.nan_to_num(kappa - expected), news

        return learn

    def summary(self) -> pd.DataFrame:
        """A row for each population, whose figures are means over its ages."""
        slopes, rows = self.series.drift + self.filtered.slopes[-1], []
        for (name, part), mean in zip(self.populations.items(), self.mean_loadings, strict=True):
            years = self.years[np.isfinite(self.kappa[:, self.columns[name][0]])]
            rows.append(
                {
                    "ages": span_text(part.ages),
                    "years": span_text(years),
                    "deaths": part.deaths,
                    "excluded": ", ".join(map(str, part.excluded)),
                    "pattern_from": "",
                    "slope": mean @ slopes,
                    "surprise_std": np.linalg.norm(mean @ self.first_surprise.root),
                    "passing_year": part.winter,
                }
            )
        return pd.DataFrame(rows, pd.Index(list(self.populations), name="index"))

    def figures(self) -> pd.DataFrame:
        """Of the mean over each population's ages. The lasting shocks are the prior's alone."""
        series, mean = self.series, self.mean_loadings
        news, root = self.long_run(self.surprise), self.surprise.root
        shocks = {
            "level": series.covariance,
            "slope": np.asarray(series.slope_covariance),
            "noise": np.asarray(series.noise) + 1e-300 * np.eye(len(series)),
            "surprise": root @ root.T,
            "ten-year news": news @ news.T,
        }
        table = figure_rows(list(shocks), list(self.populations))
        values = np.concatenate(
            [spreads_and_correlations(mean @ m @ mean.T) for m in shocks.values()]
        )
        is_assumed = table["shock"].isin(["level", "slope"])
        return table.assign(
            prior=np.where(is_assumed, values, np.nan),
            estimate=values,
            estimate_error=np.nan,
            prior_share=np.where(is_assumed, 1.0, np.nan),
        )

    @property
    def mean_loadings(self) -> Floats:
        table = np.zeros((len(self.populations), len(self.series)))
        for row, (name, own) in zip(table, self.columns.items(), strict=True):
            row[own] = self.patterns[name].beta.mean(axis=0)
        return table

    def for_plots(self) -> tuple[list[str], Floats, Filtered]:
        """Each population's mean log death rate."""
        mean, firsts = self.mean_loadings, [own[0] for own in self.columns.values()]
        whole = self.filtered
        kappa = np.where(
            np.isnan(whole.kappa[:, firsts]), np.nan, np.nan_to_num(whole.kappa) @ mean.T
        )
        surprises = []
        for (before, _), values, sampling in zip(self._beliefs, kappa, self.sampling, strict=True):
            variances = np.diag(
                mean @ self.series.miss_covariance(before.variance, sampling) @ mean.T
            )
            surprises.append((values - mean @ before.mean[: len(self.series)]) / np.sqrt(variances))
        surprises = np.where(np.isnan(whole.surprises[:, firsts]), np.nan, surprises).tolist()
        past = Filtered(
            kappa,
            whole.used[:, firsts],
            whole.levels @ mean.T,
            whole.slopes @ mean.T,
            np.array(surprises),
        )
        return list(self.populations), mean, past

    def curve_errors(self, population: str) -> Floats:
        """By age, the standard deviation of its log death rate at time 0."""
        own, beta = self.columns[population], self.patterns[population].beta
        variance = self._beliefs[-1][1].variance[np.ix_(own, own)]
        return np.sqrt(np.einsum("xi,ij,xj->x", beta, variance, beta))

    @cached_property
    def _beta(self) -> Floats:
        return polynomials(self.ages)

    @property
    def _places(self) -> list[Ints]:
        """Of each population's ages among all."""
        return [part.ages - self.ages[0] for part in self.populations.values()]

    @cached_property
    def _used(self) -> Mask:
        used = np.isfinite(self.kappa)
        for name, part in self.populations.items():
            used[np.ix_(np.isin(self.years, part.excluded), self.columns[name])] = False
        return used

    @cached_property
    def _beliefs(self) -> list[tuple[Belief, Belief]]:
        series, size = self.series, len(self.series)
        levels = self.kappa[self._used.argmax(axis=0), np.arange(size)]
        # The slopes start as uncertain as they are in the long run.
        variance = block_diag(
            _UNKNOWN_LEVEL / len(self.ages) * np.eye(size),
            series.slope_covariance / (1 - series.damping**2),
        )
        years = map(_observed, self.kappa, self.sampling, self._used)
        return list(series.filtered(Belief(np.append(levels, 0 * levels), variance), years))

    @cached_property
    def _next_belief(self) -> Belief:
        return self.series.advanced(self._beliefs[-1][1])

    @cached_property
    def _next_sampling(self) -> Floats:
        spreads = [part.spreads[:, None] for part in self.populations.values()]
        rates = [LogRates(0 * each, each, each) for each in spreads]
        betas = [pattern.beta for pattern in self.patterns.values()]
        return _indexes(rates, betas, self._places, self.cell_correlation)[1][0]


def _observed(kappa: Floats, sampling: Floats, used: Mask) -> Observed:
    return Observed(
        np.eye(len(kappa), 2 * len(kappa))[used], kappa[used], sampling[np.ix_(used, used)]
    )


def _indexes(
    rates: Sequence[LogRates], betas: Sequence[Floats], places: Sequence[Ints], correlation: Floats
) -> tuple[Floats, Floats]:
    """All the populations' κ by weighted least squares, and its covariance: by year.

    A year with under half a population's ages has no κ for it.
    """
    years, count = rates[0].values.shape[1], betas[0].shape[1]
    kappa = np.full((years, len(rates), count), np.nan)
    # What a unit of each cell's standardised noise adds to κ.
    effects = np.zeros((years, len(rates), count, 1 + max(place[-1] for place in places)))
    for p, (own, beta, place) in enumerate(zip(rates, betas, places, strict=True)):
        usable = _has_indexes(own, count)
        weights = np.nan_to_num(1 / own.spreads.T[usable])
        solutions = np.linalg.pinv(weights[..., None] * beta)
        kappa[usable, p] = np.einsum(
            "tix,tx->ti", solutions, weights * np.nan_to_num(own.values.T[usable])
        )
        effects[usable, p, :, place[0] : place[-1] + 1] = solutions
    flat = effects.reshape(years, len(rates) * count, -1)
    return kappa.reshape(years, -1), flat @ flat.mT * np.kron(correlation, np.ones((count, count)))


def _has_indexes(rates: LogRates, count: int) -> Mask:
    """By year."""
    return np.isfinite(rates.values).sum(axis=0) >= max(len(rates.values) / 2, count)


# --------------------------------------------------------------------------------------------------
# From a window of data to those estimates.


def pooled_estimates(
    window: Window, prior: PooledPrior, correlation: float, excluded: Sequence[int]
) -> PooledEstimates:
    ages = next(iter(window.experiences.values())).ages
    beta, counted = polynomials(ages), ~np.isin(window.years, excluded)

    parts, all_rates, rough, winters = {}, [], [], []
    for name, everything in window.experiences.items():
        with located(f"populations.{name}"):
            own = _own_ages(everything.in_years(counted), beta.shape[1])
            experience = everything.at_ages(own)
            usual = usual_rates(experience.in_years(counted))
            rates = LogRates.of(experience, usual, prior.cell_noise)
            has_indexes = _has_indexes(rates, beta.shape[1])
            if (found := (used := has_indexes & counted).sum()) < FEWEST_BOOK_YEARS:
                raise InputError(
                    f"{found} of its years count, and have deaths and at least half its ages; it "
                    f"needs {FEWEST_BOOK_YEARS}"
                )
        if len(thin := window.years[experience.observed & counted & ~has_indexes]):
            warn(
                f"{name} has no deaths, or under half its ages, in {_listed(thin)}, which it "
                "leaves out"
            )
        winter = _Winters.of(rates.in_years(used), own, prior)
        _warn_of_shocks(name, winter, window.years)
        all_rates.append(rates)
        winters.append(winter.changes)
        # The cells' correlation compares populations age by age, so it needs all the ages.
        whole = LogRates.of(everything, np.interp(ages, own, usual), prior.cell_noise)
        rough.append(whole.in_years(used))
        parts[name] = PooledPopulation(
            ages=own,
            usual=usual,
            spreads=rates.in_years(used).next_spreads,
            winter=winter.size,
            excluded=tuple(window.years[has_indexes & ~counted].tolist()),
            deaths=float(experience.deaths.sum()),
            lives=yearly_lives(experience),
            source=window.source(name),
        )

    shared_cells = cell_correlation(rough)
    shared_winters = (
        pd.DataFrame(np.column_stack(winters)).corr(min_periods=_FEWEST_WINTERS).to_numpy()
    )
    places = [part.ages - ages[0] for part in parts.values()]
    kappa, sampling = _indexes(all_rates, [beta[place] for place in places], places, shared_cells)
    estimates = PooledEstimates(
        window.years, ages, prior, correlation, parts, shared_winters, shared_cells, kappa, sampling
    )
    for name in parts:
        _warn_of_uncertain_curve(name, estimates.curve_errors(name), parts[name])
    return estimates


def _own_ages(experience: Experience, indexes: int) -> Ints:
    """From its youngest to its oldest with data. A polynomial says nothing outside them."""
    exposed = experience.ages[experience.exposures.any(axis=1)]
    if len(exposed) < (fewest := max(FEWEST_POOLED_AGES, 2 * indexes)):
        raise InputError(
            f"it has data at {len(exposed)} of the ages {span_text(experience.ages)}, and the "
            f"pooled model needs {fewest}; give it more ages, or calibrate on fewer"
        )
    return np.arange(exposed[0], exposed[-1] + 1)


class _Winters(NamedTuple):
    """How one population's years differ from their neighbours, at the ages where most die.

    Attributes:
        departures: By year, the mean of y less each age's own mean.
        changes: d, its second differences; all NaN if the book is too small for them to tell.
        size: w.
    """

    departures: Floats
    changes: Floats
    size: float

    @classmethod
    def of(cls, rates: LogRates, ages: Ints, prior: PooledPrior) -> "_Winters":
        rows = np.argsort(np.abs(ages - _WINTER_AGE), kind="stable")[:_WINTER_AGES]
        values = pd.DataFrame(rates.values[rows].T)
        departures = (values - values.mean()).mean(axis="columns").to_numpy()
        # Age by age, so that a missing cell does not pass for a good year.
        by_age = values.diff().diff()
        changes, counts = (
            by_age.mean(axis="columns").to_numpy(),
            by_age.count(axis="columns").to_numpy(),
        )
        if np.count_nonzero(counts) >= _FEWEST_WINTERS:
            poisson = np.nanmean(1 / (rates.expected[rows] + 0.5)) * np.mean(1 / counts[counts > 0])
            if poisson <= prior.usual_noise**2:
                # A second difference of independent years has 1 + 4 + 1 times their variance.
                variance = max(np.nanmean(changes**2) / 6 - poisson, 0) + prior.least_noise**2
                return cls(departures, changes, float(np.sqrt(variance)))
        return cls(departures, np.full(len(changes), np.nan), prior.usual_noise)


def _warn_of_shocks(name: str, winters: _Winters, years: Ints) -> None:
    """Of years far above the line through those before. Such a test misses some pandemics."""
    departures = winters.departures
    if np.isnan(changes := np.diff(departures, 2)).all():
        return
    limit, struck = max(_LEAST_SHOCK, _SHOCK_MULTIPLE * np.nanmedian(np.abs(changes))), []
    for i in range(_TREND_YEARS, len(years)):
        before = np.arange(i - _TREND_YEARS, i)
        if len(before := before[np.isfinite(departures[before])]) > _TREND_YEARS / 2:
            line = np.polyfit(before, departures[before], 1)
            struck += [years[i]] * bool(departures[i] - np.polyval(line, i) > limit)
    if struck:
        warn(
            f"for {name}, deaths in {_listed(struck)} lie far above the trend of the years before. "
            "If that was a passing shock, list it in exclude, beside any of 2020 to 2022"
        )


def _warn_of_uncertain_curve(name: str, errors: Floats, part: PooledPopulation) -> None:
    if (typical := np.median(errors)) > _UNCERTAIN_CURVE:
        warn(
            f"with {part.deaths:,.0f} deaths, the death rates of {name} at time 0 are uncertain by "
            f"{typical:.0%} at a typical age, and by {errors.max():.0%} at "
            f"{part.ages[errors.argmax()]}. A published table with a multiplier may be a better "
            "best estimate: give it as the population's curve, beside its data"
        )


def _listed(years: Iterable[int]) -> str:
    return ", ".join(map(str, years))
