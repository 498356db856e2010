"""The pooled model's estimates, and the Kalman filter that turns them into a state at time 0.

The prior gives each population's indexes their shocks e₁ and e₂, and their noise. Between
populations, e₁ and e₂ have the correlation ρ + (1 − ρ) C, and the noise has W. A restless
population's e₁ and e₂ are k times as large, and each cohort has an offset of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._estimates import (
    Filtered,
    IndexEstimates,
    Learner,
    Lesson,
    PlottedSeries,
    figure_rows,
    spreads_and_correlations,
)
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._noise import (
    LogRates,
    cell_sizes,
    deaths_behind,
    invertible_correlations,
    variances_by_age,
    with_least_eigenvalue,
)
from dynhedge.calibration.mortality._window import span_text, years_text
from dynhedge.calibration.mortality.pooled._indexes import (
    offsets_after,
    polynomials,
    pooled_indexes,
)
from dynhedge.calibration.mortality.pooled._prior import PooledPrior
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

_UNKNOWN_LEVEL = 100.0  # the first variance of the log rates along each polynomial of length 1
_LEAST_EIGENVALUE = 0.001  # of the correlation of lasting shocks between populations
_FIRST_INDEX_NAMES = ("level", "age slope", "curve")


@dataclass(frozen=True, eq=False)
class PooledPopulation:
    """The part of the estimates that belongs to one population. Arrays cover its own `ages`.

    Attributes:
        usual: Its death rates over all the years.
        spreads: s of each cell of a year to come.
        winter: w, the size of a passing year.
        excluded: Years that have data, but do not count.
        deaths: Its deaths in all the years.
        lives: The exposure in its last year.
        source: The names of its files.
        restlessness: k, the multiple of its lasting shocks.
        offsets: Its cohorts' offsets at time 0, unless the prior gives them no spread.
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


class YearBeliefs(NamedTuple):
    """The filter's beliefs about one year's state: before that year's data, and after them."""

    before: Belief
    after: Belief


@dataclass(frozen=True, eq=False)
class PooledEstimates(IndexEstimates):
    """The pooled model's estimates.

    They hold all that the filter needs, so that it can run again with another `correlation`.

    Attributes:
        correlation: ρ, the correlation of lasting shocks between populations that share no lives.
        winter_correlation: W, with NaN where the data cannot measure it.
        cell_correlation: C, which measures the lives that populations share.
        kappa: The indexes κ: (years, indexes), with NaN where a population has no data.
        sampling: The sampling covariance of κ: (years, indexes, indexes).
        correlation_error: The posterior standard deviation of ρ, if it was estimated and not given.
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
    def trend_correlation(self) -> float | None:
        return self.correlation

    @property
    def is_correlation_assumed(self) -> bool:
        return self.correlation_error is None

    def with_trend_correlation(self, correlation: float) -> "PooledEstimates":
        return replace(self, correlation=correlation, correlation_error=None)

    def alone(self, population: str) -> "PooledEstimates":
        """Return the estimates that one population's data give, without the others'."""
        columns = self.columns[population]
        return replace(
            self,
            populations={population: self.populations[population]},
            winter_correlation=np.ones((1, 1)),
            cell_correlation=np.ones((1, 1)),
            kappa=self.kappa[:, columns],
            sampling=self.sampling[:, columns][:, :, columns],
        )

    @property
    def labels(self) -> list[str]:
        higher_degrees = range(len(_FIRST_INDEX_NAMES), self._beta.shape[1])
        names = [*_FIRST_INDEX_NAMES, *(f"degree {degree}" for degree in higher_degrees)]
        return [f"{population} ({name})" for population in self.populations for name in names]

    @cached_property
    def columns(self) -> Mapping[str, Ints]:
        count = self._beta.shape[1]
        return {
            name: position * count + np.arange(count)
            for position, name in enumerate(self.populations)
        }

    @cached_property
    def patterns(self) -> Mapping[str, AgePattern]:
        patterns = {}
        for name, population in self.populations.items():
            alpha = np.zeros(len(population.ages))  # the polynomial is the whole log rate
            beta = self._beta[self._age_rows(population)]
            patterns[name] = AgePattern(
                population.ages, alpha, beta, "log", old_age_slope=self.prior.old_age_slope
            )
        return patterns

    @property
    def mean_loadings(self) -> Floats:
        """The weights that give each population's mean log rate: (populations, indexes)."""
        loadings = np.zeros((len(self.populations), len(self.series)))
        for row, (name, columns) in enumerate(self.columns.items()):
            loadings[row, columns] = self.patterns[name].beta.mean(axis=0)
        return loadings

    @property
    def offsets(self) -> Mapping[str, CohortOffsets]:
        return {
            name: population.offsets
            for name, population in self.populations.items()
            if population.offsets
        }

    @cached_property
    def series(self) -> IndexSeries:
        moments = self.prior.moments(self.ages, self._beta)
        drift = np.tile(moments.drift, len(self.populations))
        lasting = self._lasting_between_populations()
        passing = self._passing_between_populations()
        return IndexSeries(
            drift=drift,
            persistence=np.ones(len(drift)),
            covariance=np.kron(lasting, moments.level_covariance),
            slope_covariance=np.kron(lasting, moments.slope_covariance),
            noise=np.kron(passing, moments.noise_covariance),
            damping=self.prior.damping,
        )

    @cached_property
    def beliefs(self) -> list[YearBeliefs]:
        """The filter's beliefs about the state in each year."""
        yearly = self.series.filtered(self._first_belief(), self._observations())
        return [YearBeliefs(before, after) for before, after in yearly]

    @cached_property
    def next_belief(self) -> Belief:
        """The belief about the state of the first year after time 0, before that year's data."""
        return self.series.advanced(self.beliefs[-1].after)

    @cached_property
    def filtered(self) -> Filtered:
        return Filtered.of(self.series, self.beliefs, self.kappa, self.sampling, self._used)

    @cached_property
    def first_surprise(self) -> Surprise:
        return self.series.surprise(self.next_belief.variance, self._next_sampling)

    @cached_property
    def surprise(self) -> Surprise:
        # If the data's last years are missing, the filter takes as many again to settle.
        missing_years = self._used[::-1].argmax(axis=0).max()
        size = len(self.series)
        # Only the variance is wanted, and that does not depend on the values that are seen.
        whole_year = Observed(np.eye(size, 2 * size), np.zeros(size), self._next_sampling)

        belief = self.next_belief
        for _ in range(missing_years):
            belief = self.series.advanced(self.series.updated(belief, whole_year))
        return self.series.surprise(belief.variance, self._next_sampling)

    @cached_property
    def cells(self) -> Mapping[str, Cells]:
        mixes = np.linalg.cholesky(self.cell_correlation)
        cells = {}
        for (name, population), mix in zip(self.populations.items(), mixes, strict=True):
            columns = self.columns[name]
            sampling = self._next_sampling[np.ix_(columns, columns)]
            sizes = cell_sizes(population.spreads, self.patterns[name].beta, sampling)
            cells[name] = Cells(sizes, mix, population.lives)
        return cells

    def yearly_deaths(self, population: str) -> Floats:
        return deaths_behind(self.populations[population].spreads, self.prior.cell_noise)

    def log_likelihood(self) -> float:
        """Return the log density of all the years' indexes, less a constant."""
        return sum(
            self.series.log_density(beliefs.before, observed)
            for beliefs, observed in zip(self.beliefs, self._observations(), strict=True)
        )

    def curve_errors(self, population: str) -> Floats:
        """Return the standard deviation of a population's log death rate at time 0: (ages,)."""
        columns = self.columns[population]
        of_levels = self.beliefs[-1].after.variance[np.ix_(columns, columns)]
        return np.sqrt(variances_by_age(self.patterns[population].beta, of_levels))

    def indexes_of(self, rates: Sequence[LogRates]) -> tuple[Floats, Floats]:
        """Return κ and its sampling covariance by year, from each population's log rates."""
        age_rows = [self._age_rows(population) for population in self.populations.values()]
        return pooled_indexes(rates, self._beta, age_rows, self.cell_correlation)

    def learner(self, exclude: Sequence[int] | None) -> Learner:
        return _ContinuedFilter(self, PANDEMIC if exclude is None else exclude)

    def summary(self) -> pd.DataFrame:
        """Return a row for each population, whose figures are means over its ages."""
        yearly_changes = self.series.drift + self.filtered.slopes[-1]
        rows = []
        for name, loadings in zip(self.populations, self.mean_loadings, strict=True):
            population = self.populations[name]
            has_indexes = np.isfinite(self.kappa[:, self.columns[name][0]])
            rows.append(
                {
                    "ages": span_text(population.ages),
                    "years": span_text(self.years[has_indexes]),
                    "deaths": population.deaths,
                    "excluded": years_text(population.excluded),
                    "pattern_from": "",
                    "slope": loadings @ yearly_changes,
                    "surprise_std": np.linalg.norm(loadings @ self.first_surprise.root),
                    "passing_year": population.winter,
                    "restlessness": population.restlessness,
                }
            )
        return pd.DataFrame(rows, pd.Index(list(self.populations), name="index"))

    def figures(self) -> pd.DataFrame:
        """Return the sizes and correlations of the shocks to each population's mean log rate.

        The lasting shocks count as the prior's, although they are k times as large.
        """
        covariances = self._covariances_by_shock()
        loadings = self.mean_loadings
        of_means = [loadings @ covariance @ loadings.T for covariance in covariances.values()]
        values = np.concatenate([spreads_and_correlations(matrix) for matrix in of_means])

        table = figure_rows(list(covariances), list(self.populations))
        is_assumed = table["shock"].isin(["level", "slope"])
        if not self.is_correlation_assumed:
            is_assumed &= table["figure"] == "std"
        return table.assign(
            prior=np.where(is_assumed, values, np.nan),
            estimate=values,
            estimate_error=np.nan,
            prior_share=np.where(is_assumed, 1.0, np.nan),
        )

    def for_plots(self) -> PlottedSeries:
        """Return each population's mean log death rate."""
        loadings = self.mean_loadings
        filtered = self.filtered
        # A population has all its indexes in a year or none, so its first one speaks for them.
        firsts = self._first_columns

        # One population's NaN would spoil every mean, even with a weight of 0.
        means = np.nan_to_num(filtered.kappa) @ loadings.T
        means[np.isnan(filtered.kappa[:, firsts])] = np.nan
        surprises = self._surprises_of_means(means)
        surprises[np.isnan(filtered.surprises[:, firsts])] = np.nan

        past = Filtered(
            kappa=means,
            used=filtered.used[:, firsts],
            levels=filtered.levels @ loadings.T,
            slopes=filtered.slopes @ loadings.T,
            surprises=surprises,
        )
        return PlottedSeries(list(self.populations), loadings, past)

    @cached_property
    def _beta(self) -> Floats:
        """The polynomials at all the calibration's ages: (ages, one population's indexes)."""
        return polynomials(self.ages)

    def _age_rows(self, population: PooledPopulation) -> Ints:
        """Return the places of a population's ages among all."""
        return population.ages - self.ages[0]

    def _lasting_between_populations(self) -> Floats:
        """Return the multiple of the prior's e₁ and e₂ covariances for each pair of populations."""
        correlations = self.correlation + (1 - self.correlation) * self.cell_correlation
        correlations = with_least_eigenvalue(correlations, _LEAST_EIGENVALUE)
        restlessness = [population.restlessness for population in self.populations.values()]
        return correlations * np.outer(restlessness, restlessness)

    def _passing_between_populations(self) -> Floats:
        """Return the covariance of the populations' winters. ρ stands in for an unknown W."""
        pairwise = np.nan_to_num(self.winter_correlation, nan=self.correlation)
        sizes = [population.winter for population in self.populations.values()]
        return invertible_correlations(pairwise) * np.outer(sizes, sizes)

    @cached_property
    def _used(self) -> Mask:
        """A mask of the values of κ that the filter takes in: (years, indexes)."""
        used = np.isfinite(self.kappa)
        for name, population in self.populations.items():
            is_excluded = np.isin(self.years, population.excluded)
            used[np.ix_(is_excluded, self.columns[name])] = False
        return used

    def _observations(self) -> list[Observed]:
        """Return what the filter sees in each year."""
        yearly = zip(self.kappa, self.sampling, self._used, strict=True)
        return [_observed(kappa, sampling, used) for kappa, sampling, used in yearly]

    def _first_belief(self) -> Belief:
        """Return the filter's start: vague levels, and slopes as uncertain as in the long run."""
        series = self.series
        size = len(series)
        first_years = self._used.argmax(axis=0)
        levels = self.kappa[first_years, np.arange(size)]
        level_variance = _UNKNOWN_LEVEL / len(self.ages) * np.eye(size)
        slope_variance = series.slope_covariance / (1 - series.damping**2)
        return Belief(np.append(levels, np.zeros(size)), block_diag(level_variance, slope_variance))

    @cached_property
    def _next_sampling(self) -> Floats:
        """The sampling covariance of κ in a year to come: (indexes, indexes)."""
        rates = []
        for population in self.populations.values():
            spreads = population.spreads[:, None]
            unused = np.zeros_like(spreads)  # the covariance depends on the spreads alone
            rates.append(LogRates(values=unused, spreads=spreads, expected=unused))
        _, [sampling] = self.indexes_of(rates)
        return sampling

    def _covariances_by_shock(self) -> dict[str, Floats]:
        """Return the indexes' covariance for each shock that `figures` lists."""
        series = self.series
        root = self.surprise.root
        news = self.long_run_news(self.surprise)
        floor = 1e-300 * np.eye(len(series))  # without it, no noise would give correlations of 0/0
        return {
            "level": series.covariance,
            "slope": np.asarray(series.slope_covariance),
            "noise": np.asarray(series.noise) + floor,
            "surprise": root @ root.T,
            "ten-year news": news @ news.T,
        }

    def _surprises_of_means(self, means: Floats) -> Floats:
        """Return mean log rates (years, populations) less their forecasts, standardised."""
        loadings = self.mean_loadings
        surprises = []
        for (before, _), observed, sampling in zip(self.beliefs, means, self.sampling, strict=True):
            forecast = loadings @ before.mean[: len(self.series)]
            covariance = self.series.miss_covariance(before.variance, sampling)
            variances = np.diag(loadings @ covariance @ loadings.T)
            surprises.append((observed - forecast) / np.sqrt(variances))
        return np.array(surprises)


class _ContinuedFilter:
    """The calibration's own filter, which goes on through the years after time 0."""

    def __init__(self, estimates: PooledEstimates, excluded_years: Sequence[int]) -> None:
        self._estimates = estimates
        self._excluded_years = excluded_years
        self._belief = estimates.next_belief
        self._offsets = dict(estimates.offsets)

    def __call__(self, deaths: Mapping[str, Experience], expected: Floats) -> Lesson:
        """Take in one year's deaths, and return what they teach."""
        estimates = self._estimates
        year = next(iter(deaths.values())).years[0]
        is_counted = year not in self._excluded_years
        rates = {
            name: LogRates.of(deaths[name], population.usual, estimates.prior.cell_noise)
            for name, population in estimates.populations.items()
        }
        [kappa], [sampling] = estimates.indexes_of(list(rates.values()))

        observed = _observed(kappa, sampling, used=np.isfinite(kappa) & is_counted)
        informed = estimates.series.updated(self._belief, observed)
        news = informed.mean - self._belief.mean
        self._belief = estimates.series.advanced(informed)

        for name, offsets in self._offsets.items():
            counted_rates = rates[name].in_years(np.array([is_counted]))
            indexes = kappa[None, estimates.columns[name]]
            pattern = estimates.patterns[name]
            self._offsets[name] = offsets_after(offsets, pattern, counted_rates, indexes)
        return Lesson(np.nan_to_num(kappa - expected), news, dict(self._offsets))


def _observed(kappa: Floats, sampling: Floats, used: Mask) -> Observed:
    """Return the used ones among one year's indexes, as observations of their levels."""
    on_levels = np.eye(len(kappa), 2 * len(kappa))
    return Observed(on_levels[used], kappa[used], sampling[np.ix_(used, used)])
