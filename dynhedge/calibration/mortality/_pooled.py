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

Between populations, e₁ and e₂ have the correlation ρ + (1 − ρ) C, and the noise has W. A
restless population's e₁ and e₂ are k times as large, and each cohort has an offset of its own.
docs/estimation.md has the method, and docs/backtests.md says how it did.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag

from dynhedge._base import checks
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._estimates import (
    Filtered,
    IndexEstimates,
    Learner,
    Lesson,
    figure_rows,
    spreads_and_correlations,
)
from dynhedge.calibration.mortality._noise import (
    CELL_NOISE,
    LogRates,
    cell_sizes,
    deaths_behind,
    regular,
    with_least_eigenvalue,
)
from dynhedge.calibration.mortality._window import Experience, span_text
from dynhedge.mortality import (
    PANDEMIC,
    AgePattern,
    Belief,
    Cells,
    CohortOffsets,
    IndexSeries,
    Observed,
    Surprise,
)

POOLED = "pooled"
FEWEST_POOLED_AGES = 10

_MIDDLE_AGE, _AGE_SCALE = 75, 20
_UNKNOWN_LEVEL = 100.0  # the first variance of the log rates along each polynomial of length 1
_LEAST_EIGENVALUE = 0.001
_INDEX_NAMES = ("level", "age slope", "curve")


@dataclass(frozen=True, kw_only=True)
class PooledPrior:
    """The numbers that come from many countries. The module's docstring places most of them.

    Attributes:
        damping: What is left of a change in the trend a year later.
        least_noise, usual_noise: A floor on w; and w itself where the data cannot measure it.
        cell_noise: Of one cell's log rate, beyond Poisson's.
        old_age_slope: The yearly rise of the log force past the oldest age.
        cohort_spread, cohort_persistence: The long-run standard deviation of a cohort's offset,
            and what is left of one a year later.
        own_misses: The weight of a population's own past misses in its restlessness.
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
    cohort_spread: float = 0.02
    cohort_persistence: float = 0.97
    own_misses: float = 0.5

    def __post_init__(self) -> None:
        for names, least, most in (
            (("drift", "drift_by_age"), -0.1, 0.1),
            (("level", "slope"), 1e-6, 0.1),
            (("slope_by_age", "noise_by_age"), -2, 2),
            (("slope_width",), 1, 1000),
            (("damping", "cohort_persistence"), 0.1, 0.999),
            (("cohort_spread",), 0, 0.2),
            (("own_misses",), 0, 1),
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
        restlessness: k, the multiple of its lasting shocks.
        offsets: Its cohorts' at time 0, unless the prior gives them no spread.
    """

    ages: Ints
    usual: Floats
    spreads: Floats
    winter: float
    excluded: tuple[int, ...]
    deaths: float
    lives: float
    source: str
    restlessness: float = 1.0
    offsets: CohortOffsets | None = None


@dataclass(frozen=True, eq=False)
class PooledEstimates(IndexEstimates):
    """All that the filter needs, so that it can run again with another `correlation`.

    Attributes:
        correlation: ρ.
        correlation_error: Its posterior standard deviation, if it was estimated and not given.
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
    correlation_error: float | None = None

    @property
    def was_tried_on_history(self) -> bool:
        return self.prior == PooledPrior()

    @property
    def caution(self) -> str:
        if self.prior.cohort_spread:
            return ""
        return (
            "this calibration has no cohort offsets, as those of earlier releases have none. It "
            "understates what forwards that are rolled yearly leave"
        )

    @property
    def offsets(self) -> Mapping[str, CohortOffsets]:
        return {name: part.offsets for name, part in self.populations.items() if part.offsets}

    def alone(self, population: str) -> "PooledEstimates":
        """Return the estimates that one population's data give, without the others'."""
        own = self.columns[population]
        return replace(
            self,
            populations={population: self.populations[population]},
            winter_correlation=np.ones((1, 1)),
            cell_correlation=np.ones((1, 1)),
            kappa=self.kappa[:, own],
            sampling=self.sampling[:, own][:, :, own],
        )

    def log_likelihood(self) -> float:
        """Return the log density of all the years' indexes, less a constant."""
        years = map(_observed, self.kappa, self.sampling, self._used)
        pairs = zip(self.beliefs, years, strict=True)
        return sum(self.series.log_density(before, observed) for (before, _), observed in pairs)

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
        restlessness = [part.restlessness for part in self.populations.values()]
        lasting = lasting * np.outer(restlessness, restlessness)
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
        return Filtered.of(self.series, self.beliefs, self.kappa, self.sampling, self._used)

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

    @property
    def is_correlation_assumed(self) -> bool:
        return self.correlation_error is None

    def with_trend_correlation(self, correlation: float) -> "PooledEstimates":
        return replace(self, correlation=correlation, correlation_error=None)

    def learner(self, exclude: Sequence[int] | None) -> Learner:
        belief = self._next_belief
        offsets = dict(self.offsets)
        left_out = PANDEMIC if exclude is None else exclude
        betas = [pattern.beta for pattern in self.patterns.values()]

        def learn(deaths: Mapping[str, Experience], expected: Floats) -> Lesson:
            nonlocal belief
            rates = {
                name: LogRates.of(deaths[name], part.usual, self.prior.cell_noise)
                for name, part in self.populations.items()
            }
            [kappa], [sampling] = pooled_indexes(
                list(rates.values()), betas, self._places, self.cell_correlation
            )
            counts = next(iter(deaths.values())).years[0] not in left_out
            observed = _observed(kappa, sampling, np.isfinite(kappa) & counts)
            informed = self.series.updated(belief, observed)
            news = informed.mean - belief.mean
            belief = self.series.advanced(informed)

            for name, before in offsets.items():
                counted = rates[name].in_years(np.array([counts]))
                own = kappa[None, self.columns[name]]
                offsets[name] = offsets_after(before, self.patterns[name], counted, own)
            return Lesson(np.nan_to_num(kappa - expected), news, dict(offsets))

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
                    "restlessness": part.restlessness,
                }
            )
        return pd.DataFrame(rows, pd.Index(list(self.populations), name="index"))

    def figures(self) -> pd.DataFrame:
        """Of the mean over each population's ages. The lasting shocks are k times the prior's."""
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
        if not self.is_correlation_assumed:
            is_assumed &= table["figure"] == "std"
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
        for (before, _), values, sampling in zip(self.beliefs, kappa, self.sampling, strict=True):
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
        variance = self.beliefs[-1][1].variance[np.ix_(own, own)]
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
    def beliefs(self) -> list[tuple[Belief, Belief]]:
        """For each year, what was known of the state before its data and after them."""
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
        return self.series.advanced(self.beliefs[-1][1])

    @cached_property
    def _next_sampling(self) -> Floats:
        spreads = [part.spreads[:, None] for part in self.populations.values()]
        rates = [LogRates(0 * each, each, each) for each in spreads]
        betas = [pattern.beta for pattern in self.patterns.values()]
        return pooled_indexes(rates, betas, self._places, self.cell_correlation)[1][0]


def _observed(kappa: Floats, sampling: Floats, used: Mask) -> Observed:
    return Observed(
        np.eye(len(kappa), 2 * len(kappa))[used], kappa[used], sampling[np.ix_(used, used)]
    )


def pooled_indexes(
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
        usable = has_indexes(own, count)
        weights = np.nan_to_num(1 / own.spreads.T[usable])
        solutions = np.linalg.pinv(weights[..., None] * beta)
        kappa[usable, p] = np.einsum(
            "tix,tx->ti", solutions, weights * np.nan_to_num(own.values.T[usable])
        )
        effects[usable, p, :, place[0] : place[-1] + 1] = solutions
    flat = effects.reshape(years, len(rates) * count, -1)
    return kappa.reshape(years, -1), flat @ flat.mT * np.kron(correlation, np.ones((count, count)))


def offsets_after(
    offsets: CohortOffsets, pattern: AgePattern, rates: LogRates, kappa: Floats
) -> CohortOffsets:
    """Return the offsets for the year after these, from what their indexes leave of their rates."""
    residuals = rates.values - pattern.beta @ kappa.T
    for year in range(len(kappa)):
        seen = offsets.updated(pattern.ages, residuals[:, year], rates.spreads[:, year] ** 2)
        offsets = seen.later(1)
    return offsets


def has_indexes(rates: LogRates, count: int) -> Mask:
    """Return which years have enough ages for so many indexes."""
    return np.isfinite(rates.values).sum(axis=0) >= max(len(rates.values) / 2, count)
