"""The pooled model's constants, and the time series that they give one population's indexes.

The indexes κ follow an `IndexSeries`, with shocks e₁ to their levels and e₂ to their slopes. With
u = (age − 75) / 20, these act on the log rate at each age:

    the drift    drift + drift_by_age × u,    with u held within ±1
    e₁           `level`, the same at all ages
    e₂           slope × exp(slope_by_age × u), correlated as exp(−(gap in age / slope_width)² / 2)
    the noise    w × noise_multiple × exp(noise_by_age × u),    where w is the population's own
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._noise import CELL_NOISE

POOLED = "pooled"

_MIDDLE_AGE = 75
_AGE_SCALE = 20

# The least and the most that each constant may be.
_BOUNDS = {
    "drift": (-0.1, 0.1),
    "drift_by_age": (-0.1, 0.1),
    "level": (1e-6, 0.1),
    "slope": (1e-6, 0.1),
    "slope_by_age": (-2, 2),
    "noise_by_age": (-2, 2),
    "slope_width": (1, 1000),
    "damping": (0.1, 0.999),
    "cohort_persistence": (0.1, 0.999),
    "cohort_spread": (0, 0.2),
    "own_misses": (0, 1),
    "noise_multiple": (0, 10),
    "least_noise": (0, 0.5),
    "usual_noise": (0, 0.5),
    "cell_noise": (0, 0.5),
    "old_age_slope": (0, 0.5),
}


class IndexMoments(NamedTuple):
    """The drift and the shocks of one population's indexes, before its own data scale them.

    Attributes:
        drift: The long-run yearly change: (indexes,).
        level_covariance, slope_covariance: The covariances of e₁ and of e₂: (indexes, indexes).
        noise_covariance: The covariance of the noise, where w is 1.
    """

    drift: Floats
    level_covariance: Floats
    slope_covariance: Floats
    noise_covariance: Floats


@dataclass(frozen=True, kw_only=True)
class PooledPrior:
    """The numbers that come from many countries. The module's docstring gives the formulas.

    Attributes:
        drift, drift_by_age: The long-run yearly change in the log rate at 75, and its tilt.
        level: The standard deviation of a shock to the level.
        slope, slope_by_age: That of a shock to the slope at 75, and its tilt.
        slope_width: The years of age over which a shock to the slope spreads.
        damping: What is left of a change in the trend a year later.
        noise_multiple, noise_by_age: A passing year's effect at 75 over its size w, and its tilt.
        least_noise, usual_noise: A floor on w; and w itself where the data cannot measure it.
        cell_noise: The noise of one cell's log rate, beyond Poisson's.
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
        for name, (least, most) in _BOUNDS.items():
            checks.number(getattr(self, name), name, at_least=least, at_most=most)

    def moments(self, ages: Ints, beta: Floats) -> IndexMoments:
        """Return what the constants mean for indexes with the loadings β: (ages, indexes)."""
        u = (ages - _MIDDLE_AGE) / _AGE_SCALE
        # β's columns are orthogonal with a mean square of 1, so this projects any effect by age.
        to_indexes = beta.T / len(ages)

        drift = to_indexes @ (self.drift + self.drift_by_age * np.clip(u, -1, 1))
        level_shock = to_indexes @ np.full(len(ages), self.level)
        winter = to_indexes @ (self.noise_multiple * np.exp(self.noise_by_age * u))

        slope_shocks = to_indexes * self.slope * np.exp(self.slope_by_age * u)  # (indexes, ages)
        gaps = np.subtract.outer(ages, ages) / self.slope_width
        between_ages = np.exp(-(gaps**2) / 2)
        return IndexMoments(
            drift=drift,
            level_covariance=np.outer(level_shock, level_shock),
            slope_covariance=slope_shocks @ between_ages @ slope_shocks.T,
            noise_covariance=np.outer(winter, winter),
        )


def checked_trend_correlation(value: object) -> float:
    """Return a correlation of lasting news between populations, if it is from 0 to 1."""
    return checks.number(value, "trend_correlation", at_least=0, at_most=1)
