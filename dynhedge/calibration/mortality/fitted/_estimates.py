"""The estimates of a model whose age patterns and covariances all come from the user's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._estimates import (
    Filtered,
    IndexEstimates,
    Learner,
    Lesson,
    figure_rows,
    spreads_and_correlations,
)
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._noise import CELL_NOISE, deaths_behind, variances_by_age
from dynhedge.calibration.mortality._window import span_text, years_text
from dynhedge.calibration.mortality.fitted._indexes import li_lee_indexes, yearly_indexes
from dynhedge.calibration.mortality.fitted._joint import JointIndexes
from dynhedge.calibration.mortality.fitted._likelihood import Covariances
from dynhedge.calibration.mortality.fitted._posterior import CovariancePosterior, Prior
from dynhedge.calibration.mortality.fitted._shocks import (
    LONGEST_SHOCK,
    PROLONGS_A_SHOCK,
    STARTS_A_SHOCK,
)
from dynhedge.mortality import AgePattern, Cells, IndexSeries, Surprise, half_life, symmetric_root


@dataclass(frozen=True, eq=False)
class FittedEstimates(IndexEstimates):
    """The estimates of Lee-Carter, or of any other model that `fit_mortality` takes.

    Attributes:
        trend: "moving" or "fixed".
        joint: Each population's pattern and yearly indexes.
        covariances: The covariances of the indexes' shocks.
        cell_noise: Each population's noise of single ages. Formats 1 and 2 saved none.
    """

    years: Ints
    trend: str
    prior: Prior
    joint: JointIndexes
    covariances: Covariances
    cell_noise: Mapping[str, Cells]

    @property
    def labels(self) -> list[str]:
        return self.joint.labels

    @property
    def columns(self) -> Mapping[str, Ints]:
        return self.joint.columns

    @property
    def patterns(self) -> Mapping[str, AgePattern]:
        return {name: population.pattern for name, population in self.joint.populations.items()}

    @cached_property
    def series(self) -> IndexSeries:
        return self._posterior.history.series(self.covariances)

    @cached_property
    def filtered(self) -> Filtered:
        return self._posterior.history.filtered(self.covariances)

    @cached_property
    def surprise(self) -> Surprise:
        return self._posterior.history.steady_surprise(self.covariances)

    @property
    def cells(self) -> Mapping[str, Cells]:
        return self.cell_noise

    def yearly_deaths(self, population: str) -> Floats:
        indexes = self.joint.populations[population]
        # A cell's whole variance s² is what the indexes' sampling error took, and what it left.
        taken = variances_by_age(indexes.pattern.beta, indexes.last_sampling)
        left = self.cells[population].sizes ** 2
        return deaths_behind(np.sqrt(left + taken), CELL_NOISE)

    @property
    def caution(self) -> str:
        count = len(self.joint.names)
        patterns = "one pattern" if count == 1 else f"only {count} patterns"
        faults = f"this calibration moves all ages in {patterns}"
        if not self.cells:
            faults += ", and as an earlier release saved it, it also lacks passing noise"
        return (
            f"{faults}. With too few age patterns, a model understates the risk of young and of "
            "old books, and flatters a hedge on other ages or dates than the payments; calibrate "
            'with model = "pooled"'
        )

    @property
    def trend_correlation(self) -> float | None:
        populations = len(self.columns)
        if self.joint.has_common or populations < 2:
            return None
        news = self.mean_loadings @ self.long_run_news(self.surprise)
        correlations = spreads_and_correlations(news @ news.T)[populations:]
        return float(correlations.mean())

    def with_trend_correlation(self, correlation: float) -> "FittedEstimates":
        covariances = self.covariances._replace(
            level=self._with_correlation(self.covariances.level, correlation),
            slope=self._with_correlation(self.covariances.slope, correlation),
        )
        return replace(self, covariances=covariances)

    def learner(self, exclude: Sequence[int] | None) -> Learner:
        return _SteadyFilter(self, exclude)

    def indexes_of(self, deaths: Mapping[str, Experience], expected: Floats) -> dict[str, Floats]:
        """Return each population's κ from one later year's deaths; NaN if they do not give one.

        Args:
            expected: The forecast of all the indexes for that year, from which the search starts.
        """
        if self.joint.has_common:
            indexes = li_lee_indexes(deaths, self.patterns, self._large_populations)
        else:
            indexes = {}
            for name, pattern in self.patterns.items():
                start = expected[None, self.columns[name]]
                indexes[name] = yearly_indexes(deaths[name], pattern, start)
        return {name: of_one_year.kappa[0] for name, of_one_year in indexes.items()}

    def summary(self) -> pd.DataFrame:
        table = pd.DataFrame(self._data_of_each_index(), pd.Index(self.labels, name="index"))
        persistence = self.series.persistence
        reversion = (1 - persistence) * self.filtered.levels[-1]
        table["slope"] = self.filtered.slopes[-1] - reversion
        table["surprise_std"] = np.linalg.norm(self.surprise.root, axis=1)
        if self.joint.has_common:
            table["half_life"] = [half_life(kept) if kept < 1 else np.nan for kept in persistence]
        return table

    def figures(self) -> pd.DataFrame:
        return self._figures.copy()

    @cached_property
    def _posterior(self) -> CovariancePosterior:
        return self.joint.posterior(self.trend, self.prior)

    @property
    def _large_populations(self) -> list[str]:
        """The names of the populations that have an age pattern of their own."""
        populations = self.joint.populations
        return [name for name, population in populations.items() if not population.lender]

    def _with_correlation(self, covariance: Floats, correlation: float) -> Floats:
        """Return a covariance with the same block for each population, but so correlated."""
        blocks = [covariance[np.ix_(columns, columns)] for columns in self.columns.values()]
        roots = block_diag(*(symmetric_root(block) for block in blocks))
        between_populations = correlation + (1 - correlation) * np.eye(len(blocks))
        between_indexes = np.kron(between_populations, np.eye(len(self.joint.names)))
        return roots @ between_indexes @ roots

    def _data_of_each_index(self) -> list[dict[str, object]]:
        """Return a row for each index, which describes the data behind it."""
        rows: dict[int, dict[str, object]] = {}
        for name, population in self.joint.populations.items():
            for column in self.columns[name].tolist():
                rows[column] = {
                    "ages": span_text(population.pattern.ages),
                    "years": span_text(self.years[population.observed]),
                    "deaths": population.deaths,
                    "excluded": years_text(population.excluded),
                    "pattern_from": population.lender or "",
                }
        if self.joint.has_common:
            is_observed = ~np.isnan(self._posterior.history.values[:, 0])
            deaths = sum(self.joint.populations[name].deaths for name in self._large_populations)
            rows[0].update(years=span_text(self.years[is_observed]), deaths=deaths, pattern_from="")
        return list(rows.values())

    @cached_property
    def _figures(self) -> pd.DataFrame:
        """The table of `figures`. It is kept, since its errors take many likelihoods."""
        posterior = self._posterior
        shocks = posterior.estimated_shocks
        values = self._figures_at(self.covariances)
        errors = posterior.errors(self.covariances, self._figures_at)

        table = figure_rows([*shocks, "surprise", "ten-year news"], self.labels)
        if posterior.weight:
            # Rounding shows a correlation of 0 as 0, and adding 0 turns −0 into 0.
            table["prior"] = self._figures_at(posterior.centre).round(12) + 0.0
        else:
            table["prior"] = np.nan
        table["estimate"] = values
        table["estimate_error"] = errors

        # One year of data gives these variances, and the prior counts as `weight` years.
        of_one_year = np.where(table["figure"] == "std", values**2 / 2, (1 - values**2) ** 2)
        shares = np.minimum(posterior.weight * errors**2 / np.maximum(of_one_year, 1e-300), 1)
        table["prior_share"] = np.where(table["shock"].isin(shocks), shares, np.nan)
        return self._without_still_slopes(table)

    def _figures_at(self, covariances: Covariances) -> Floats:
        """Return the value for each row of `figures`, if the covariances were these."""
        surprise = self._posterior.history.steady_surprise(covariances)
        news = self.long_run_news(surprise)
        matrices = [getattr(covariances, shock) for shock in self._posterior.estimated_shocks]
        matrices.append(surprise.root @ surprise.root.T)
        matrices.append(news @ news.T)
        return np.concatenate([spreads_and_correlations(matrix) for matrix in matrices])

    def _without_still_slopes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the figures without those of a reverting index's slope, which takes no shocks."""
        index_reverts = (self.series.persistence < 1).tolist()
        pair_reverts = [any(pair) for pair in combinations(index_reverts, 2)]
        row_reverts = np.tile(index_reverts + pair_reverts, table["shock"].nunique())
        is_still = row_reverts & (table["shock"] == "slope")
        return table[~is_still].reset_index(drop=True)


class _SteadyFilter:
    """A filter that learns from later years with the calibration's own α, β, γ and gain."""

    def __init__(self, estimates: FittedEstimates, exclude: Sequence[int] | None) -> None:
        self._estimates = estimates
        self._exclude = exclude
        self._years_of_shock = dict.fromkeys(estimates.columns, 0)  # how long one has lasted so far

    def __call__(self, deaths: Mapping[str, Experience], expected: Floats) -> Lesson:
        """Take in one year's deaths, and return what they teach."""
        estimates = self._estimates
        root, gain = estimates.surprise
        covariance = root @ root.T
        surprise = np.zeros(len(root))
        is_counted = np.ones(len(root), dtype=bool)

        for name, kappa in estimates.indexes_of(deaths, expected).items():
            columns = estimates.columns[name]
            if np.isnan(kappa).any():
                is_counted[columns] = False
                continue
            surprise[columns] = kappa - expected[columns]
            size = self._size_of(name, surprise[columns], covariance[np.ix_(columns, columns)])
            if self._is_passing(name, int(deaths[name].years[0]), size):
                is_counted[columns] = False

        # A surprise that does not count is replaced by its expectation, given the others.
        weights = np.linalg.solve(covariance[np.ix_(is_counted, is_counted)], surprise[is_counted])
        news = gain @ covariance[:, is_counted] @ weights
        return Lesson(surprise, news, offsets={})

    def _size_of(self, population: str, surprise: Floats, covariance: Floats) -> float:
        """Return a population's surprise, as a mean over its ages and in standard deviations."""
        beta = self._estimates.patterns[population].beta
        loadings = beta.mean(axis=0) + 1e-12  # so that the standard deviation is never 0
        return loadings @ surprise / np.sqrt(loadings @ covariance @ loadings)

    def _is_passing(self, population: str, year: int, size: float) -> bool:
        """Return whether a year is part of a passing shock, and count that shock's years."""
        if self._exclude is not None:
            return year in self._exclude
        years_so_far = self._years_of_shock[population]
        threshold = PROLONGS_A_SHOCK if years_so_far else STARTS_A_SHOCK
        if size > threshold:
            self._years_of_shock[population] += 1
            return years_so_far < LONGEST_SHOCK
        self._years_of_shock[population] = 0
        return False
