"""Each cell's log death rate, how noisy it is, and how much of that noise populations share.

A *cell* is one age in one year. Its deaths are Poisson, and beyond that its rate is off by a per
cent or two for reasons that no smooth curve follows: a cohort's own history, errors in the census.
With deaths D, expected deaths D̂ and exposure E, its log rate and that rate's variance are

    y = log((D + ½) / E),    s² = 1 / (D̂ + ½) + cell_noise².
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Mask
from dynhedge.calibration.mortality._experience import Experience

CELL_NOISE = 0.016  # the noise beyond Poisson's, as measured on eight countries
_FEW_EXPECTED = 5  # deaths in a cell, below which the logarithm of those that came is biased

# An age with so few deaths in all the years shares its usual rate with so many ages on each side.
_FEW_AT_AN_AGE = 20
_NEIGHBOURS = 2

_FEWEST_SHARED_CELLS = 100  # two populations with fewer count as uncorrelated
_SHRINKAGE = 0.99  # towards the identity, which keeps a matrix of correlations invertible


@dataclass(frozen=True, eq=False)
class LogRates:
    """A population's log death rates. Arrays are (ages, years), with NaN in a cell of no weight.

    Attributes:
        values: y.
        spreads: s, the standard deviation of y.
        expected: D̂, the deaths that the cell should have had. They set s, since weights from the
            deaths that came would favour cells with too many.
    """

    values: Floats
    spreads: Floats
    expected: Floats

    @classmethod
    def of(cls, experience: Experience, usual: Floats, cell_noise: float) -> "LogRates":
        """Return the log rates of an experience.

        Args:
            usual: Death rates by age. Once rescaled to each year's total deaths, they give D̂.
        """
        deaths = experience.deaths
        exposures = np.where(experience.exposures > 0, experience.exposures, np.nan)
        expected = exposures * usual[:, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            expected *= deaths.sum(axis=0) / np.nansum(expected, axis=0)
            has_weight = expected > 0
            expected[~has_weight] = np.nan
            logarithm = np.log((deaths + 0.5) / exposures)
            # The logarithm's tangent at D̂ is linear in the deaths, and so has no such bias.
            tangent = np.log(expected / exposures) + deaths / expected - 1

        has_few = expected < _FEW_EXPECTED
        values = np.where(has_few, tangent, logarithm)
        values[~has_weight] = np.nan
        poisson_variances = 1 / np.where(has_few, expected, expected + 0.5)
        return cls(values, np.sqrt(poisson_variances + cell_noise**2), expected)

    def in_years(self, chosen: Mask) -> "LogRates":
        """Return the same rates, with no weight in the other years."""
        return LogRates(
            values=np.where(chosen, self.values, np.nan),
            spreads=np.where(chosen, self.spreads, np.nan),
            expected=np.where(chosen, self.expected, np.nan),
        )

    @property
    def next_spreads(self) -> Floats:
        """The s of a year to come: each age's latest, or else one between its neighbours'."""
        latest = pd.DataFrame(self.spreads).ffill(axis="columns").iloc[:, -1]
        return latest.interpolate(limit_direction="both").to_numpy()

    @property
    def rough_parts(self) -> Floats:
        """The rest of y without the trends of ages, years and cohorts, in units of s.

        The differences that remove those trends leave an array (ages − 2, years − 1).
        """
        along_cohorts = self.values[1:, 1:] - self.values[:-1, :-1]
        across_ages = pd.DataFrame(np.diff(along_cohorts, axis=0))
        centred = across_ages.sub(across_ages.mean(axis="columns"), axis="index")
        return centred.to_numpy() / self.spreads[2:, 1:]


def usual_rates(experience: Experience) -> Floats:
    """Return each age's death rate over all the years: (ages,)."""
    ages = experience.ages
    deaths = experience.deaths.sum(axis=1)
    exposures = experience.exposures.sum(axis=1)
    is_near = np.abs(np.subtract.outer(ages, ages)) <= _NEIGHBOURS
    with np.errstate(invalid="ignore", divide="ignore"):
        alone = deaths / exposures
        with_neighbours = (is_near @ deaths + 0.5) / (is_near @ exposures)

    rates = np.where(deaths < _FEW_AT_AN_AGE, with_neighbours, alone)
    is_known = np.isfinite(rates)
    return np.interp(ages, ages[is_known], rates[is_known])


def cell_correlation(populations: Sequence[LogRates]) -> Floats:
    """Return C, the correlation of the cells' noise: (populations, populations).

    It shows how far the populations share their lives, or the errors in their data.
    """
    rough_parts = np.column_stack([rates.rough_parts.ravel() for rates in populations])
    pairwise = pd.DataFrame(rough_parts).corr(min_periods=_FEWEST_SHARED_CELLS)
    return invertible_correlations(pairwise.fillna(0).to_numpy())


def invertible_correlations(pairwise: Floats) -> Floats:
    """Return a correlation matrix that can be inverted, near to one estimated pair by pair."""
    valid = with_least_eigenvalue(pairwise, 0)
    return _SHRINKAGE * valid + (1 - _SHRINKAGE) * np.eye(len(pairwise))


def with_least_eigenvalue(correlations: Floats, least: float) -> Floats:
    """Return the matrix with its eigenvalues raised to `least`, then scaled to a diagonal of 1."""
    matrix = correlations.copy()
    np.fill_diagonal(matrix, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    raised = (eigenvectors * np.maximum(eigenvalues, least)) @ eigenvectors.T
    variances = np.diag(raised)
    return raised / np.sqrt(np.outer(variances, variances))


def variances_by_age(beta: Floats, covariance: Floats) -> Floats:
    """Return the variance of β·κ at each age, for loadings (ages, indexes) and κ's covariance."""
    return np.einsum("xi,ij,xj->x", beta, covariance, beta)


def cell_sizes(spreads: Floats, beta: Floats, sampling: Floats) -> Floats:
    """Return r: what is left of s by age, once the indexes' sampling error has taken its part."""
    return np.sqrt(np.maximum(spreads**2 - variances_by_age(beta, sampling), 0))


def deaths_behind(spreads: Floats, cell_noise: float) -> Floats:
    """Return about how many deaths are expected in cells that have these standard deviations."""
    poisson_variances = np.maximum(spreads**2 - cell_noise**2, 1e-12)
    return 1 / poisson_variances
