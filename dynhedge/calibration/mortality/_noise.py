"""Each cell's log death rate, how noisy it is, and how much of that noise populations share.

A *cell* is one age in one year. Its deaths are Poisson, and beyond that its rate is off by a per
cent or two for reasons that no smooth curve follows: a cohort's own history, errors in the census.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Mask
from dynhedge.calibration.mortality._window import Experience

CELL_NOISE = 0.016  # that further noise, as measured on eight countries
_FEW_EXPECTED = 5  # deaths in a cell, below which the logarithm of those that came is biased
_FEW_AT_AN_AGE, _NEIGHBOURS = 20, 2  # deaths in all years; and the ages on each side that then help
_FEWEST_SHARED_CELLS = 100
_SHRINKAGE = 0.99  # keeps a matrix of correlations regular


@dataclass(frozen=True, eq=False)
class LogRates:
    """Arrays (ages, years), with NaN where a cell has no weight.

    Attributes:
        values: y.
        spreads: s, its standard deviation.
        expected: The deaths that the cell should have had. They set s, since weights from the
            deaths that came would favour cells with too many.
    """

    values: Floats
    spreads: Floats
    expected: Floats

    @classmethod
    def of(cls, experience: Experience, usual: Floats, cell_noise: float) -> "LogRates":
        """`usual` are rates by age, which are rescaled to each year's deaths."""
        deaths = experience.deaths
        exposures = np.where(experience.exposures > 0, experience.exposures, np.nan)
        expected = exposures * usual[:, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            expected *= deaths.sum(axis=0) / np.nansum(expected, axis=0)
            expected[~(expected > 0)] = np.nan
            few = expected < _FEW_EXPECTED
            linear = np.log(expected / exposures) + deaths / expected - 1
            values = np.where(few, linear, np.log((deaths + 0.5) / exposures) + 0 * expected)
        return cls(values, np.sqrt(1 / (expected + 0.5 * ~few) + cell_noise**2), expected)

    def in_years(self, chosen: Mask) -> "LogRates":
        """Return the same rates, with no weight in the other years."""
        return LogRates(
            *(np.where(chosen, part, np.nan) for part in (self.values, self.spreads, self.expected))
        )

    @property
    def next_spreads(self) -> Floats:
        """By age, s of a year to come: that age's latest, or else its neighbours'."""
        latest = pd.DataFrame(self.spreads).ffill(axis="columns").iloc[:, -1]
        return latest.interpolate(limit_direction="both").to_numpy()

    @property
    def rough_parts(self) -> Floats:
        """What is left of y without the trends of ages, years and cohorts, in units of s."""
        along_cohorts = self.values[1:, 1:] - self.values[:-1, :-1]
        rough = pd.DataFrame(np.diff(along_cohorts, axis=0))
        return rough.sub(rough.mean(axis="columns"), axis="index").to_numpy() / self.spreads[2:, 1:]


def usual_rates(experience: Experience) -> Floats:
    """By age, over all the years."""
    deaths, exposures = experience.deaths.sum(axis=1), experience.exposures.sum(axis=1)
    near = np.abs(np.subtract.outer(experience.ages, experience.ages)) <= _NEIGHBOURS
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = np.where(
            deaths < _FEW_AT_AN_AGE, (near @ deaths + 0.5) / (near @ exposures), deaths / exposures
        )
    known = np.isfinite(rates)
    return np.interp(experience.ages, experience.ages[known], rates[known])


def cell_correlation(rates: Sequence[LogRates]) -> Floats:
    """C: how far the populations share their lives, or the errors in their data."""
    rough = pd.DataFrame(np.column_stack([each.rough_parts.ravel() for each in rates]))
    return regular(rough.corr(min_periods=_FEWEST_SHARED_CELLS).fillna(0).to_numpy())


def regular(correlations: Floats) -> Floats:
    """Estimates from pairs of series as a correlation matrix that can be inverted."""
    return _SHRINKAGE * with_least_eigenvalue(correlations, 0) + (1 - _SHRINKAGE) * np.eye(
        len(correlations)
    )


def with_least_eigenvalue(correlations: Floats, least: float) -> Floats:
    matrix = correlations.copy()
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    matrix = vectors * np.maximum(values, least) @ vectors.T
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def cell_sizes(spreads: Floats, beta: Floats, sampling: Floats) -> Floats:
    """r: what is left of s once the indexes, with this sampling covariance, have taken theirs."""
    return np.sqrt(np.maximum(spreads**2 - np.einsum("xi,ij,xj->x", beta, sampling, beta), 0))


def deaths_behind(spreads: Floats, cell_noise: float) -> Floats:
    """The expected deaths of cells that have these spreads: the reverse of `LogRates.of`."""
    return 1 / np.maximum(spreads**2 - cell_noise**2, 1e-12)


def yearly_lives(experience: Experience) -> float:
    """The exposure in its last year of data."""
    return float(experience.exposures.sum(axis=0)[experience.observed][-1])
