"""The estimates of a model whose age patterns and covariances all come from the user's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, takewhile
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
    figure_rows,
    spreads_and_correlations,
)
from dynhedge.calibration.mortality._noise import CELL_NOISE, deaths_behind
from dynhedge.calibration.mortality._patterns import li_lee_indexes, yearly_indexes
from dynhedge.calibration.mortality._trend import (
    CovariancePosterior,
    Covariances,
    JointIndexes,
    Prior,
)
from dynhedge.calibration.mortality._window import Experience, span_text
from dynhedge.mortality import AgePattern, Cells, IndexSeries, Surprise, half_life, symmetric_root


@dataclass(frozen=True, eq=False)
class FittedEstimates(IndexEstimates):
    """Of Lee-Carter, or any other model that `fit_mortality` takes."""

    years: Ints
    trend: str
    prior: Prior
    joint: JointIndexes
    covariances: Covariances
    noise: Mapping[str, Cells]  # empty in formats 1 and 2

    @property
    def labels(self) -> list[str]:
        return self.joint.labels

    @property
    def columns(self) -> Mapping[str, Ints]:
        return self.joint.columns

    @property
    def patterns(self) -> Mapping[str, AgePattern]:
        return {name: part.pattern for name, part in self.joint.populations.items()}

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
        return self.noise

    def yearly_deaths(self, population: str) -> Floats:
        part = self.joint.populations[population]
        beta, sampling = part.pattern.beta, part.sampling[np.isfinite(part.kappa[:, 0])][-1]
        in_indexes = np.einsum("xi,ij,xj->x", beta, sampling, beta)
        return deaths_behind(np.sqrt(self.noise[population].sizes ** 2 + in_indexes), CELL_NOISE)

    @property
    def caution(self) -> str:
        count = len(self.joint.names)
        patterns = "one pattern" if count == 1 else f"only {count} patterns"
        dropped = ", and as an earlier release saved it, it also lacks passing noise" * (
            not self.noise
        )
        return (
            f"this calibration moves all ages in {patterns}{dropped}. With too few age patterns, "
            "a model understates the risk of young and of old books, and flatters a hedge on other "
            'ages or dates than the payments; calibrate with model = "pooled"'
        )

    @property
    def trend_correlation(self) -> float | None:
        if self.joint.has_common or len(self.columns) < 2:
            return None
        news = self.mean_loadings @ self.long_run(self.surprise)
        return float(spreads_and_correlations(news @ news.T)[len(news) :].mean())

    def with_trend_correlation(self, correlation: float) -> "FittedEstimates":
        between = correlation + (1 - correlation) * np.eye(len(self.columns))

        def linked(covariance: Floats) -> Floats:
            own = block_diag(
                *(symmetric_root(covariance[np.ix_(c, c)]) for c in self.columns.values())
            )
            return own @ np.kron(between, np.eye(len(self.joint.names))) @ own

        level, slope, noise = self.covariances
        return replace(self, covariances=Covariances(linked(level), linked(slope), noise))

    def learner(self, exclude: Sequence[int] | None) -> Learner:
        return _SteadyFilter(self, exclude)

    def indexes_of(
        self, deaths: Mapping[str, Experience], expected: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Each population's κ from one later year's deaths; NaN if they do not give one."""
        if self.joint.has_common:
            large = [name for name, part in self.joint.populations.items() if not part.lender]
            found = li_lee_indexes(deaths, self.patterns, large)
        else:
            found = {
                n: yearly_indexes(deaths[n], p, expected[n][None]) for n, p in self.patterns.items()
            }
        return {name: kappa[0] for name, (kappa, _) in found.items()}

    def summary(self) -> pd.DataFrame:
        rows: dict[int, dict[str, object]] = {}
        for name, part in self.joint.populations.items():
            years = self.years[~np.isnan(part.kappa[:, 0])]
            row = {
                "ages": span_text(part.pattern.ages),
                "years": span_text(years),
                "deaths": part.deaths,
                "excluded": ", ".join(map(str, part.excluded)),
                "pattern_from": part.lender or "",
            }
            rows |= dict.fromkeys(self.joint.columns[name].tolist(), row)
        if self.joint.has_common:
            large = [part for part in self.joint.populations.values() if not part.lender]
            years = self.years[~np.isnan(self._posterior.history.values[:, 0])]
            deaths = sum(part.deaths for part in large)
            rows[0] = rows[0] | {"years": span_text(years), "deaths": deaths, "pattern_from": ""}
        table = pd.DataFrame(list(rows.values()), pd.Index(self.joint.labels, name="index"))
        levels, slopes = self.filtered.levels[-1], self.filtered.slopes[-1]
        table["slope"] = slopes - (1 - self.series.persistence) * levels
        table["surprise_std"] = np.linalg.norm(self.surprise.root, axis=1)
        if self.joint.has_common:
            table["half_life"] = [
                half_life(p) if p < 1 else np.nan for p in self.series.persistence
            ]
        return table

    def figures(self) -> pd.DataFrame:
        return self._figures.copy()

    @cached_property
    def _figures(self) -> pd.DataFrame:
        posterior, labels = self._posterior, self.joint.labels
        shocks = [name for name, matrix in posterior.centre._asdict().items() if matrix.any()]

        def figures(covariances: Covariances) -> Floats:
            surprise = posterior.history.steady_surprise(covariances)
            matrices = [getattr(covariances, name) for name in shocks]
            matrices += [root @ root.T for root in (surprise.root, self.long_run(surprise))]
            return np.concatenate([spreads_and_correlations(matrix) for matrix in matrices])

        table = figure_rows([*shocks, "surprise", "ten-year news"], labels)
        table["prior"] = figures(posterior.centre).round(12) + 0.0 if posterior.weight else np.nan
        table["estimate"] = value = figures(self.covariances)
        table["estimate_error"] = error = posterior.errors(self.covariances, figures)
        # One year of data gives these variances, and the prior counts as `weight` years.
        of_one_year = np.where(table["figure"] == "std", value**2 / 2, (1 - value**2) ** 2)
        share = np.minimum(posterior.weight * error**2 / np.maximum(of_one_year, 1e-300), 1)
        table["prior_share"] = np.where(table["shock"].isin(shocks), share, np.nan)
        reverts = (self.series.persistence < 1).tolist()  # such an index has no shocks to its slope
        still = np.tile([*reverts, *map(any, combinations(reverts, 2))], len(shocks) + 2)
        return table[~(still & (table["shock"] == "slope"))].reset_index(drop=True)

    @cached_property
    def _posterior(self) -> CovariancePosterior:
        return self.joint.posterior(self.trend, self.prior)


class _SteadyFilter:
    """Learns from later years with the calibration's own α, β, γ and gain."""

    def __init__(self, estimates: FittedEstimates, exclude: Sequence[int] | None) -> None:
        self._estimates, self._exclude = estimates, exclude
        self._years_of_shock = dict.fromkeys(estimates.columns, 0)  # how long one has lasted so far

    def __call__(self, deaths: Mapping[str, Experience], expected: Floats) -> Lesson:
        estimates, (root, gain) = self._estimates, self._estimates.surprise
        covariance, surprise = root @ root.T, np.zeros(len(root))
        counts = np.ones(len(surprise), dtype=bool)
        starts = {name: expected[own] for name, own in estimates.columns.items()}
        for name, kappa in estimates.indexes_of(deaths, starts).items():
            own = estimates.columns[name]
            if np.isnan(kappa).any():
                counts[own] = False
                continue
            surprise[own] = kappa - expected[own]
            average = estimates.patterns[name].beta.mean(axis=0) + 1e-12  # over the ages
            spread = np.sqrt(average @ covariance[np.ix_(own, own)] @ average)
            year = int(deaths[name].years[0])
            counts[own] &= not self._is_passing(name, year, average @ surprise[own] / spread)
        # A surprise that does not count is replaced by its expectation, given the others.
        weights = np.linalg.solve(covariance[np.ix_(counts, counts)], surprise[counts])
        return Lesson(surprise, gain @ covariance[:, counts] @ weights, offsets={})

    def _is_passing(self, population: str, year: int, size: float) -> bool:
        if self._exclude is not None:
            return year in self._exclude
        so_far = self._years_of_shock[population]
        lasts = size > (LATER_YEARS if so_far else FIRST_YEAR)
        self._years_of_shock[population] = so_far + 1 if lasts else 0
        return lasts and so_far < LONGEST


# --------------------------------------------------------------------------------------------------
# Finds the years that are a passing shock, and would be misread as news about the trend.
#
# A year counts if its surprise is beyond 4 standard deviations, and those after it while they stay
# beyond 2. A shock inflates the variances that measure it, so each is judged by a fit without it.

FIRST_YEAR, LATER_YEARS = 4.0, 2.0
LONGEST = 6  # years; what lasts longer is a break, and not a passing shock
_SUSPECT = 2.5  # a surprise in a fit that includes it
_TRIAL_YEARS = 3
_FEWEST_YEARS = 3  # that must remain of each index


class Outlier(NamedTuple):
    population: int
    years: range  # from 0
    size: float  # of the first surprise
    passed: bool  # or else it is a break, and stays in the data


def find_shocks(
    posterior: CovariancePosterior, mode: Covariances, populations: int
) -> list[Outlier]:
    """Each population is judged by its first index."""
    history, years = posterior.history, np.arange(len(posterior.history.values))
    indexes, examined = history.size // populations, -1
    shocks: dict[tuple[int, int], Outlier] = {}
    while True:
        surprises = np.where(history.used, history.filtered(mode).surprises, 0)[:, ::indexes]
        suspects = years[(np.abs(surprises) > _SUSPECT).any(axis=1) & (years > examined)]
        if not len(suspects):
            return sorted(shocks.values(), key=lambda shock: shock.years[0])
        examined = suspects[0]

        trial_years = (years >= examined) & (years < examined + _TRIAL_YEARS)
        trial = replace(history, used=_without(history.used, trial_years[:, None]))
        mode_without = replace(posterior, history=trial).mode(mode)
        before = replace(history, used=history.used & (years < examined)[:, None])
        unforeseen = before.filtered(mode_without).surprises[examined:, ::indexes]
        struck = np.zeros_like(history.used)
        for p, (first, *later) in enumerate(unforeseen.T):
            if abs(first) > FIRST_YEAR and history.used[examined, p * indexes]:
                lasting = len([*takewhile(bool, np.sign(first) * np.array(later) > LATER_YEARS)])
                # A rise may be a pandemic that is not yet over, but a fall must be seen to end.
                passed = lasting < LONGEST and (first > 0 or lasting < len(later))
                shock = Outlier(p, range(examined, examined + 1 + lasting), first, passed)
                shocks[p, examined] = shock
                struck[shock.years, p * indexes : (p + 1) * indexes] = shock.passed
        if ((used := _without(history.used, struck)) != history.used).any():
            history = replace(history, used=used)
            mode = replace(posterior, history=history).mode(mode_without)
            examined = -1  # this shock may have hidden an earlier one


def _without(used: Mask, cells: Mask) -> Mask:
    left = used & ~cells
    return np.where(left.sum(axis=0) >= _FEWEST_YEARS, left, used)
