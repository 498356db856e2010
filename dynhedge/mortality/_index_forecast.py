"""One population's central forecast, from its age pattern and its expected indexes.

The predictor is η[x] = α[x] + β[x]·κ, plus any cohort effect. In the year j after time 0, those
aged x at time 0 have the mortality of age x + j − 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._along_cohorts import along_cohort
from dynhedge.mortality._cohort_offsets import CohortOffsets
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality.fitting import CohortEffect, to_force, to_predictor

YEARS_AHEAD = np.arange(limits.YEARS + 1)

# Past the data, β fades in a straight line to 0 at this age, but over no fewer than these years.
_STILL_AGE = 120
_FEWEST_FADING_YEARS = 10

_LOWEST_PREDICTOR, _HIGHEST_PREDICTOR = -50, 2
_HIGHEST_KANNISTO_FORCE = 0.99  # the law takes the logit of the force, which must be below 1


@dataclass(frozen=True, eq=False)
class AgePattern:
    """How a population's mortality depends on age: η[x, t] = α[x] + β[x]·κ[t] + β₀[x] γ[t − x].

    Attributes:
        ages: The consecutive ages x that were fitted.
        alpha: α, by age.
        beta: β, as (ages, indexes).
        link: What η is: the "log" of the force, or the "logit" of the death probability.
        cohort: β₀ and γ, if there is a cohort effect.
        old_age_slope: The yearly rise of the log force past these ages, until the force is 1.
            Without one, Kannisto's law gives the older ages.
    """

    ages: Ints
    alpha: Floats
    beta: Floats
    link: str
    cohort: CohortEffect | None = None
    old_age_slope: float | None = None

    def base(self, years: Ints) -> Floats:
        """Return η with the indexes at zero: (ages, years)."""
        if self.cohort is None:
            return np.repeat(self.alpha[:, None], len(years), axis=1)
        return self.alpha[:, None] + self.cohort.at(self.ages, years)

    def predictor(self, kappa: Floats, years: Ints) -> Floats:
        """Return η, as (ages, years), for the indexes κ, which are (years, indexes)."""
        return self.base(years) + self.beta @ kappa.T


@dataclass(frozen=True, eq=False)
class IndexForecast:
    """A population's central forecast.

    A cohort's arrays have an entry for each year from time 0 until it passes the oldest age. Ages
    under the pattern's first have the values of that first age; only `cohort_forces` refuses them.

    Attributes:
        pattern: The age pattern.
        first_year: The year that starts at time 0.
        indexes: The expected κ, with a row for each of the `YEARS_AHEAD` of `first_year`.
        offsets: What the log force of each cohort gains. Only the pooled model has them.
    """

    pattern: AgePattern
    first_year: int
    indexes: Floats
    offsets: CohortOffsets | None = None

    def rolled_on(self, year: int) -> "IndexForecast":
        """Return the same forecast with its time 0 at the start of a later year."""
        years = year - self.first_year
        if years == 0:
            return self

        last_change = self.indexes[-1] - self.indexes[-2]
        beyond = self.indexes[-1] + np.outer(np.arange(1, years + 1), last_change)
        indexes = np.vstack([self.indexes, beyond])[years:]
        offsets = None if self.offsets is None else self.offsets.later(years)
        return IndexForecast(self.pattern, year, indexes, offsets)

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality in each year ahead, for those of this age at time 0."""
        first = self.pattern.ages[0]
        last = self.pattern.ages[-1]
        if age < first:
            raise InputError(
                f"age {age} is younger than the calibrated ages, {first}-{last}; calibrate with "
                f"ages = [{age}, {last}]"
            )
        return self.forces_of_any_cohort(age)

    def forces_of_any_cohort(self, age: int) -> Floats:
        """Return a cohort's force in each year ahead, even if it is younger than the first age."""
        forces = along_cohort(self._forces, 0, age)
        if self.offsets is None:
            return forces
        return forces * np.exp(self.offsets.ahead(age, len(forces)))

    def period_forces(self, years_ahead: Ints) -> Floats:
        """Return the forces that the indexes give, without any offsets: (ages from 0, years)."""
        return self._forces[:, years_ahead]

    def cohort_loadings(self, age: int) -> Floats:
        """Return the β that a cohort meets in each year ahead: (years, indexes)."""
        return self._beta[age:]

    def cohort_effect_loadings(self, age: int) -> Floats:
        """Return the loading of γ that a cohort meets in each year ahead."""
        assert self.pattern.cohort is not None
        return self.along_cohort(self.pattern.cohort.loading, age)

    def along_cohort(self, by_age: Floats, age: int) -> Floats:
        """Return any loading as a cohort meets it. Past the fitted ages it fades as β does."""
        return self._at_every_age(by_age[:, None])[age:, 0]

    def cohorts_past_estimates(self, age: int) -> int:
        """Return how many years after the last cohort with an estimated γ these were born, or 0."""
        if self.pattern.cohort is None:
            return 0
        birth_year = self.first_year - age
        return max(birth_year - self.pattern.cohort.last, 0)

    def cohort_responses(self, age: int, forces: Floats | None = None) -> Floats:
        """Return ∂μ/∂κ for a cohort in each year ahead: (years, indexes).

        It is μ β under the log link, and q β under the logit.

        Args:
            forces: The cohort's forces μ at which to take it; by default, the forecast ones.
        """
        if forces is None:
            forces = self.forces_of_any_cohort(age)
        link = self.pattern.link
        force_per_predictor = forces if link == "log" else expit(to_predictor(forces, link))
        return force_per_predictor[:, None] * self.cohort_loadings(age)

    @cached_property
    def _forces(self) -> Floats:
        """The forces from birth to the oldest age, without any offsets: (ages, years ahead)."""
        ahead = np.arange(limits.AGE + 1)
        predictor = self.pattern.predictor(self.indexes[ahead], self.first_year + ahead)
        predictor = np.clip(predictor, _LOWEST_PREDICTOR, _HIGHEST_PREDICTOR)
        fitted = to_force(predictor, self.pattern.link)

        younger = np.tile(fitted[0], (self.pattern.ages[0], 1))
        return np.vstack([younger, fitted, self._forces_past(fitted)])

    def _forces_past(self, fitted: Floats) -> Floats:
        """Return the forces at all the ages past the `fitted` ones: (older ages, years ahead)."""
        first_age = int(self.pattern.ages[0])
        if self.pattern.old_age_slope is None:
            capped = np.minimum(fitted, _HIGHEST_KANNISTO_FORCE)
            return extended_forces(capped, first_age, limits.AGE)[len(fitted) :]

        rises = np.exp(self.pattern.old_age_slope * self._years_past_last_age)
        return np.minimum(np.outer(rises, fitted[-1]), 1)

    @cached_property
    def _beta(self) -> Floats:
        """The loadings β from birth to the oldest age: (ages, indexes)."""
        return self._at_every_age(self.pattern.beta)

    def _at_every_age(self, loadings: Floats) -> Floats:
        """Return loadings (fitted ages, columns), held level back to birth and faded in old age."""
        younger = np.tile(loadings[0], (self.pattern.ages[0], 1))
        fading_years = max(_STILL_AGE - self.pattern.ages[-1], _FEWEST_FADING_YEARS)
        shares_left = np.maximum(1 - self._years_past_last_age / fading_years, 0)
        older = np.outer(shares_left, loadings[-1])
        return np.vstack([younger, loadings, older])

    @property
    def _years_past_last_age(self) -> Ints:
        """The distance of each older age from the last fitted one: 1, 2, ..."""
        return np.arange(1, limits.AGE - self.pattern.ages[-1] + 1)
