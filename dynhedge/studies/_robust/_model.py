"""Simulated present values of a book of annuities, and of survivor swaps' floating legs.

The book's mortality is a multiple of its reference population's, as in Plat (2009):

    q_book = q_reference × (1 + weight × factor + residual).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError, located
from dynhedge._base.sampling import chunk_sizes
from dynhedge._base.types import Floats
from dynhedge.mortality import (
    AveragedForecast,
    AveragedPaths,
    MortalityFit,
    MortalityPaths,
    outlook_of,
    simulate_mortality,
)
from dynhedge.studies._robust._spec import RobustSpec

_CELLS_AT_ONCE = 2_000_000  # a cell is one cohort in one year of one path


class PresentValues(NamedTuple):
    """The present values on each path.

    Attributes:
        liability: That of all the annuities together: (paths,).
        floating: By kind of swap, those of the floating legs: (paths, swaps).
    """

    liability: Floats
    floating: dict[str, Floats]


class EstimationErrors(NamedTuple):
    """The gaps between a true law and the fitted one.

    Attributes:
        drift: That in the drift of each of the reference's period indexes: (indexes,).
        factor_mean: That in the mean of Plat's factor.
    """

    drift: Floats
    factor_mean: float


class Doubt(NamedTuple):
    """The number of parameters that were estimated, and the years of data behind them."""

    parameters: int
    years: int


@dataclass(frozen=True)
class Draws:
    """One draw of everything random, from which the values under many laws can be made.

    Attributes:
        reference: The reference population's paths under the fitted law.
        age_noise: Standard normals for the fit's residuals, if wanted: (cohorts, paths, years).
        factor_shocks: Plat's factor, less its mean: (paths, years).
        residuals: Plat's residuals (paths, cohorts, years), or 0 if the book has none.
    """

    reference: MortalityPaths | AveragedPaths
    age_noise: Floats | None
    factor_shocks: Floats
    residuals: Floats | float


class SwapModel:
    """The annuities and swaps of a robust scenario, and the mortality that they depend on.

    A cohort is named by its age in the fit's last year, and is first paid a year later.
    """

    def __init__(self, spec: RobustSpec) -> None:
        self._spec = spec
        with located("reference"):
            self._reference = spec.reference.forecast()
        if spec.misspecification and isinstance(self._reference, AveragedForecast):
            raise InputError("it varies one fit's drift, so it needs one fit", "misspecification")
        amounts = self._checked_amounts()
        self._refuse_ages_outside_the_fit(spec.annuities.ages, "annuities.ages")
        self._refuse_ages_outside_the_fit(spec.swaps.ages, "swaps.ages")

        self._cohort_ages = np.union1d(spec.annuities.ages, spec.swaps.ages)
        self._cohort_of_swap = np.searchsorted(self._cohort_ages, spec.swaps.ages)
        cohort_of_annuity = np.searchsorted(self._cohort_ages, spec.annuities.ages)
        self._amount_by_cohort = np.bincount(cohort_of_annuity, amounts, len(self._cohort_ages))

        self._years_ahead = np.arange(1, spec.term + 1)
        self._discounts = (1 + spec.interest) ** -self._years_ahead
        self._weights = self._weights_of_the_factor()

    @property
    def fit(self) -> MortalityFit:
        """The reference's fit. An averaged forecast has none."""
        assert isinstance(self._reference, MortalityFit)
        return self._reference

    def doubt(self, kind_of_swap: str) -> Doubt:
        """Return how many parameters a hedge with this kind of swap rests on, and their years."""
        if isinstance(self._reference, AveragedForecast):
            indexes = self._reference.indexes
            years = round(self._reference.mean_length)
        else:
            indexes = len(self.fit.covariance)
            years = len(self.fit.years)

        drifts = indexes
        covariances = indexes * (indexes + 1) // 2
        parameters = drifts + covariances
        if kind_of_swap == "standardised":
            parameters += 1  # basis risk adds the factor's mean
        return Doubt(parameters, years)

    def nominal_values(self, paths: int, generator: np.random.Generator) -> PresentValues:
        """Return the present values on new paths of the fitted law."""
        cells_per_path = len(self._cohort_ages) * self._spec.term
        paths_at_once = max(_CELLS_AT_ONCE // cells_per_path, 1)
        chunks = [
            self.values(self.draw(count, generator)) for count in chunk_sizes(paths, paths_at_once)
        ]

        liability = np.concatenate([chunk.liability for chunk in chunks])
        floating = {}
        for kind in chunks[0].floating:
            floating[kind] = np.vstack([chunk.floating[kind] for chunk in chunks])
        return PresentValues(liability, floating)

    def draw(self, paths: int, generator: np.random.Generator) -> Draws:
        """Draw the reference's future, and the book's departures from it."""
        book = self._spec.book
        years = self._spec.term
        by_cohort = (len(self._cohort_ages), paths, years)

        reference = self._simulate_reference(paths, seed=int(generator.integers(2**62)))
        factor_shocks = book.volatility * generator.standard_normal((paths, years))

        residuals: Floats | float = 0.0
        if book.residual_volatility:
            normals = generator.standard_normal(by_cohort)
            residuals = book.residual_volatility * normals.swapaxes(0, 1)

        age_noise = None
        if self._spec.simulation.age_noise:
            age_noise = generator.standard_normal(by_cohort)
        return Draws(reference, age_noise, factor_shocks, residuals)

    def draw_estimation_errors(self, generator: np.random.Generator) -> EstimationErrors:
        """Draw errors in the reference's drift and the factor's mean, from their sampling laws."""
        years = len(self.fit.years)
        covariance = self.fit.covariance
        drift = generator.multivariate_normal(np.zeros(len(covariance)), covariance / years)
        factor_mean = generator.normal(0, self._spec.book.volatility / np.sqrt(years))
        return EstimationErrors(drift, factor_mean)

    def values(
        self, draws: Draws, errors: EstimationErrors | None = None, variance_multiple: float = 1
    ) -> PresentValues:
        """Return the present values on the drawn paths, under the fitted law or another.

        Args:
            errors: How far the other law is from the fitted one. Without them it is the fitted one.
            variance_multiple: The other law's variance of the period shocks, over the fitted one.
        """
        reference = draws.reference
        factor_mean = self._spec.book.mean
        if errors is not None and isinstance(reference, MortalityPaths):
            reference = self._under_another_law(reference, errors.drift, variance_multiple)
            factor_mean += errors.factor_mean

        forces = self._cohort_forces(reference, draws.age_noise)
        factor = factor_mean + draws.factor_shocks
        book_multiples = 1 + self._weights * factor[:, None] + draws.residuals
        book_annuities = _book_survival(forces, book_multiples) @ self._discounts

        reference_survival = np.exp(-np.cumsum(forces[:, self._cohort_of_swap], axis=-1))
        floating = {
            "customised": book_annuities[:, self._cohort_of_swap],
            "standardised": reference_survival @ self._discounts,
        }
        return PresentValues(book_annuities @ self._amount_by_cohort, floating)

    def _checked_amounts(self) -> list[float]:
        """Return each annuity's amount, and refuse a list that does not match the ages."""
        ages = self._spec.annuities.ages
        amounts = self._spec.annuities.amounts
        if not amounts:
            return [1.0] * len(ages)
        if len(amounts) != len(ages):
            raise InputError(f"found {len(amounts)} for {len(ages)} ages", "annuities.amounts")
        return amounts

    def _refuse_ages_outside_the_fit(self, cohort_ages: list[int], key: str) -> None:
        youngest = min(cohort_ages) + 1
        oldest = max(cohort_ages) + self._spec.term
        fitted_ages = self._reference.ages
        if youngest < fitted_ages[0] or oldest > fitted_ages[-1]:
            raise InputError(
                f"over the term they need ages {youngest}-{oldest}, but the fit has "
                f"{fitted_ages[0]}-{fitted_ages[-1]}",
                key,
            )

    def _weights_of_the_factor(self) -> Floats:
        """Return Plat's weights: (cohorts, years) by attained age, or (cohorts, 1) by cohort."""
        ages = self._cohort_ages[:, None]
        if self._spec.book.weight_ages:
            youngest, oldest = self._spec.book.weight_ages
            ages = ages + self._years_ahead
        else:
            youngest = min(self._spec.annuities.ages)
            oldest = max(self._spec.annuities.ages)
        span = max(oldest - youngest, 1)
        return np.clip(1 - (ages - youngest) / span, 0, 1)

    def _simulate_reference(self, paths: int, seed: int) -> MortalityPaths | AveragedPaths:
        years = self._spec.term
        if isinstance(self._reference, AveragedForecast):
            return self._reference.simulate(years=years, paths=paths, seed=seed)
        [future] = simulate_mortality([self.fit], years=years, paths=paths, seed=seed)
        return future

    def _under_another_law(
        self, reference: MortalityPaths, drift_error: Floats, variance_multiple: float
    ) -> MortalityPaths:
        """Return the same paths with another drift, and with their shocks scaled."""
        fitted_trend = outlook_of(self.fit).indexes(self.fit.years[-1] + self._years_ahead)
        true_trend = fitted_trend + np.outer(drift_error, self._years_ahead)
        shocks = np.sqrt(variance_multiple) * (reference.kappa - fitted_trend)
        return replace(reference, kappa=true_trend + shocks)

    def _cohort_forces(
        self, reference: MortalityPaths | AveragedPaths, age_noise: Floats | None
    ) -> Floats:
        """Return the reference's forces of mortality: (paths, cohorts, years)."""
        forces = []
        for cohort, age in enumerate(self._cohort_ages.tolist()):
            noise = None if age_noise is None else age_noise[cohort]
            forces.append(reference.cohort_forces(age + 1, noise))
        return np.stack(forces, axis=1)


def _book_survival(reference_forces: Floats, multiples: Floats) -> Floats:
    """Return the share alive at each year's end, if q_book = multiple × q_reference.

    Years lie on the last axis.
    """
    death_probabilities = np.clip(-np.expm1(-reference_forces) * multiples, 0, 1)
    return np.cumprod(1 - death_probabilities, axis=-1)
