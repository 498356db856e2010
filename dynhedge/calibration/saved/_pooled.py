"""The saved form of the pooled model's calibration."""

from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, from_table
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality import (
    FEWEST_POOLED_AGES,
    MortalityCalibration,
    PooledEstimates,
    PooledPopulation,
    PooledPrior,
    checked_trend_correlation,
    index_count,
)
from dynhedge.calibration.saved._arrays import (
    FEWEST_SAVED_YEARS,
    Matrix,
    ages_between,
    checked_array,
    checked_covariance,
    checked_matrix_with_gaps,
    counted_years,
    ends_of,
    with_nulls,
    years_between,
)
from dynhedge.mortality import CohortOffsets


class _SavedPopulation(Schema):
    """A `PooledPopulation`. Format 3 lacks the last three keys."""

    source: str
    deaths: float
    lives: float
    excluded: list[int]
    ages: list[int]
    winter: float
    usual: list[float]
    spreads: list[float]
    restlessness: float = 1.0
    offsets: list[float] | None = None
    offset_variances: list[float] | None = None

    @staticmethod
    def contents(population: PooledPopulation) -> dict[str, Any]:
        """Return the keys to write."""
        content = {
            "source": population.source,
            "deaths": population.deaths,
            "lives": population.lives,
            "excluded": population.excluded,
            "winter": population.winter,
            "restlessness": population.restlessness,
            "ages": ends_of(population.ages),
            "usual": population.usual.tolist(),
            "spreads": population.spreads.tolist(),
        }
        if population.offsets:
            content["offsets"] = population.offsets.means.tolist()
            content["offset_variances"] = population.offsets.variances.tolist()
        return content

    def build(self, all_ages: Ints, prior: PooledPrior) -> PooledPopulation:
        """Return the population's estimates, in a calibration with these ages and this prior."""
        checks.span_within(self.ages, "ages", all_ages[0], all_ages[-1], "the calibration's ages")
        fewest_ages = max(FEWEST_POOLED_AGES, index_count(len(all_ages)))
        ages = ages_between(self.ages, fewest_ages)
        return PooledPopulation(
            ages=ages,
            usual=_positive_by_age(self.usual, "usual", ages),
            spreads=_positive_by_age(self.spreads, "spreads", ages),
            winter=checks.number(self.winter, "winter", at_least=0, at_most=10),
            excluded=tuple(self.excluded),
            deaths=self.deaths,
            lives=self.lives,
            source=self.source,
            restlessness=checks.number(self.restlessness, "restlessness", at_least=1, at_most=100),
            offsets=self._checked_offsets(prior) if prior.cohort_spread else None,
        )

    def _checked_offsets(self, prior: PooledPrior) -> CohortOffsets:
        """Return the cohorts' offsets, if there is one for every age of a life."""
        means = checks.numbers(self.offsets or [], "offsets", at_least=-10, at_most=10)
        variances = checks.numbers(
            self.offset_variances or [], "offset_variances", at_least=0, at_most=1
        )
        return CohortOffsets(
            prior.cohort_spread,
            prior.cohort_persistence,
            checked_array(means, "offsets", limits.AGE + 1),
            checked_array(variances, "offset_variances", limits.AGE + 1),
        )


class SavedPooled(Schema):
    """A calibration with `PooledEstimates`. A null stands for a value that the data do not give."""

    model: Literal["pooled"]
    trend: Literal["moving"]
    warnings: list[str]
    years: list[int]
    ages: list[int]
    prior: dict[str, float]
    trend_correlation: float
    trend_correlation_error: float | None = None
    winter_correlation: list[list[float | None]]
    cell_correlation: Matrix
    populations: dict[str, _SavedPopulation]
    kappa: list[list[float | None]]
    sampling: list[Matrix]

    @staticmethod
    def contents(estimates: PooledEstimates) -> dict[str, Any]:
        """Return the keys to write, beside those that every model of mortality has."""
        populations = {
            name: _SavedPopulation.contents(population)
            for name, population in estimates.populations.items()
        }
        return {
            "ages": ends_of(estimates.ages),
            "prior": asdict(estimates.prior),
            "trend_correlation": estimates.correlation,
            "trend_correlation_error": estimates.correlation_error,
            "winter_correlation": with_nulls(estimates.winter_correlation),
            "cell_correlation": estimates.cell_correlation.tolist(),
            "populations": populations,
            "kappa": with_nulls(estimates.kappa),
            "sampling": estimates.sampling.tolist(),
        }

    def build(self) -> MortalityCalibration:
        """Return the calibration, if the keys make a valid one."""
        years = years_between(self.years)
        ages = ages_between(self.ages, FEWEST_POOLED_AGES)
        count = len(self.populations)
        indexes = index_count(len(ages))
        most_populations = limits.POOLED_FACTORS // indexes
        checks.whole_number(count, "populations", at_least=1, at_most=most_populations)

        size = count * indexes
        kappa = checked_matrix_with_gaps(self.kappa, "kappa", len(years), size)
        with located("prior"):
            prior = from_table(PooledPrior, self.prior)
        estimates = PooledEstimates(
            years=years,
            ages=ages,
            prior=prior,
            populations=self._checked_populations(ages, years, prior, kappa),
            winter_correlation=self._checked_winter_correlation(),
            cell_correlation=self._checked_cell_correlation(),
            correlation=checked_trend_correlation(self.trend_correlation),
            correlation_error=self.trend_correlation_error,
            kappa=kappa,
            sampling=checked_covariance(self.sampling, "sampling", len(years), size, size),
        )
        return MortalityCalibration(self.model, self.trend, years, tuple(self.warnings), estimates)

    def _checked_populations(
        self, ages: Ints, years: Ints, prior: PooledPrior, kappa: Floats
    ) -> dict[str, PooledPopulation]:
        """Return each population's estimates, if enough years of its indexes count."""
        # The columns of κ are in the order of the names, whatever the order of the file's keys.
        names = sorted(self.populations)
        populations = {}
        for name, its_kappa in zip(names, np.split(kappa, len(names), axis=1), strict=True):
            saved = self.populations[name]
            with located(f"populations.{name}"):
                populations[name] = saved.build(ages, prior)
            if counted_years(its_kappa, years, saved.excluded) < FEWEST_SAVED_YEARS:
                raise InputError(f"expected values of {name} for three years at least", "kappa")
        return populations

    def _checked_winter_correlation(self) -> Floats:
        place = "winter_correlation"
        count = len(self.populations)
        matrix = checked_matrix_with_gaps(self.winter_correlation, place, count, count)
        checks.numbers(matrix[np.isfinite(matrix)], place, at_least=-1.001, at_most=1.001)
        return matrix

    def _checked_cell_correlation(self) -> Floats:
        place = "cell_correlation"
        count = len(self.populations)
        matrix = checked_covariance(self.cell_correlation, place, count, count)
        if not np.allclose(np.diag(matrix), 1) or np.linalg.eigvalsh(matrix).min() < 1e-6:
            raise InputError("expected a correlation matrix that can be inverted", place)
        return matrix


def _positive_by_age(values: list[float], place: str, ages: Ints) -> Floats:
    """Return the values as an array, if there is a positive one for each of these ages."""
    return checked_array(checks.numbers(values, place, above=0), place, len(ages))
