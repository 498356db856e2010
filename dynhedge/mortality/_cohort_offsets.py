"""Cohort offsets: the part of a cell's noise that stays with its year of birth.

If one age's deaths run high this year, the next age's tend to next year, for decades. A forward
that is rolled on one cohort thus meets the same error again and again. So each cohort has an offset
g of its log force of mortality, which a Kalman filter of its own follows:

    g⁺ = persistence × g + a shock,    with the standard deviation `spread` in the long run.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynhedge._base import limits
from dynhedge._base.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class CohortOffsets:
    """The estimate of every cohort's offset in the coming year. Arrays are by age, from 0.

    Attributes:
        spread: The standard deviation of an offset in the long run.
        persistence: The share of an offset that is left a year later.
        means: ĝ, the expected offsets.
        variances: P, the variances of their errors.
    """

    spread: float
    persistence: float
    means: Floats
    variances: Floats

    @classmethod
    def unknown(cls, spread: float, persistence: float) -> Self:
        """Return the offsets of cohorts whose deaths have never been seen."""
        age_count = limits.AGE + 1
        return cls(spread, persistence, np.zeros(age_count), np.full(age_count, spread**2))

    def updated(self, ages: Ints, residuals: Floats, noise: Floats) -> Self:
        """Return the offsets once this year's residuals, with the variance `noise`, are seen.

        A residual that is NaN tells nothing.
        """
        is_seen = np.isfinite(residuals)
        seen_ages = ages[is_seen]
        misses = residuals[is_seen] - self.means[seen_ages]
        gains = self.variances[seen_ages] / (self.variances[seen_ages] + noise[is_seen])

        means = self.means.copy()
        means[seen_ages] += gains * misses
        variances = self.variances.copy()
        variances[seen_ages] *= 1 - gains
        return replace(self, means=means, variances=variances)

    def later(self, years: int) -> Self:
        """Return the offsets so many years on, when all are older and no more has been seen."""
        share_left = self.persistence**years
        means = share_left * self.means
        variances = share_left**2 * self.variances + (1 - share_left**2) * self.spread**2

        # Nothing is known of those born since, who take the youngest ages.
        means = np.append(np.zeros(years), means)
        variances = np.append(np.full(years, self.spread**2), variances)
        age_count = len(self.means)
        return replace(self, means=means[:age_count], variances=variances[:age_count])

    def ahead(self, age: int, years: int) -> Floats:
        """Return the expected offset in each year to come, for those who are now of this age."""
        now = self.means[age] if age < len(self.means) else 0.0
        return now * self.persistence ** np.arange(years)

    def variances_ahead(self, noise: Floats) -> Floats:
        """Return P for each cohort and year to come, if cells have this variance: (ages, years).

        An infinite variance stands for a cell that will not be seen.
        """
        table = np.empty(noise.shape)
        variances = self.variances
        shock_variance = (1 - self.persistence**2) * self.spread**2
        for year in range(noise.shape[1]):
            table[:, year] = variances
            once_seen = variances / (1 + variances / noise[:, year])
            variances = self.persistence**2 * once_seen + shock_variance
        return table
