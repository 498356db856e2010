"""Each year's log death rates y, split into a smooth curve in age and the cohorts' offsets.

The curve is a polynomial, β·κ. Its coefficients κ are the pooled model's indexes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._noise import LogRates
from dynhedge.mortality import AgePattern, CohortOffsets


def index_count(age_count: int) -> int:
    """Return the number of a population's indexes, in a calibration on so many ages."""
    degree = max(2, (age_count + 4) // 10)  # a tenth of the ages, rounded
    return degree + 1


def polynomials(ages: Ints) -> Floats:
    """Return β: orthogonal polynomials in age, each with a mean square of 1: (ages, indexes)."""
    degree = index_count(len(ages)) - 1
    legendre = legvander(np.linspace(-1, 1, len(ages)), degree)
    orthonormal = np.linalg.qr(legendre).Q
    positive_at_oldest = orthonormal * np.sign(orthonormal[-1])
    return positive_at_oldest * np.sqrt(len(ages))


def years_with_indexes(rates: LogRates, indexes: int) -> Mask:
    """Return which years have rates at half the ages or more, and at one for each index."""
    known_ages = np.isfinite(rates.values).sum(axis=0)
    return known_ages >= max(len(rates.values) / 2, indexes)


def pooled_indexes(
    populations: Sequence[LogRates], beta: Floats, age_rows: Sequence[Ints], correlation: Floats
) -> tuple[Floats, Floats]:
    """Return all the populations' κ by weighted least squares, and its sampling covariance.

    Args:
        populations: The log rates of each, at its own ages.
        beta: The polynomials at all the calibration's ages: (ages, one population's indexes).
        age_rows: For each population, the rows of β that are its ages.
        correlation: C, the correlation between the populations of the noise in one cell.

    Returns:
        Arrays (years, all indexes) and (years, all indexes, all indexes). κ is NaN in a year in
        which its population has under half its ages.
    """
    years = populations[0].values.shape[1]
    indexes = beta.shape[1]
    ages = 1 + max(rows[-1] for rows in age_rows)
    kappa = np.full((years, len(populations), indexes), np.nan)
    # What a unit of each cell's standardised noise adds to κ.
    effects = np.zeros((years, len(populations), indexes, ages))

    for population, (rates, rows) in enumerate(zip(populations, age_rows, strict=True)):
        usable = years_with_indexes(rates, indexes)
        weights = np.nan_to_num(1 / rates.spreads.T[usable])
        standardised = weights * np.nan_to_num(rates.values.T[usable])
        least_squares = np.linalg.pinv(weights[..., None] * beta[rows])
        kappa[usable, population] = np.einsum("tix,tx->ti", least_squares, standardised)
        effects[usable, population, :, rows[0] : rows[-1] + 1] = least_squares

    effects_by_index = effects.reshape(years, len(populations) * indexes, ages)
    correlation_by_index = np.kron(correlation, np.ones((indexes, indexes)))
    sampling = (effects_by_index @ effects_by_index.mT) * correlation_by_index
    return kappa.reshape(years, -1), sampling


def offsets_after(
    offsets: CohortOffsets, pattern: AgePattern, rates: LogRates, kappa: Floats
) -> CohortOffsets:
    """Return the offsets for the year after these, from what their indexes leave of their rates.

    Args:
        offsets: Those for the first of the years, before its data.
        kappa: One population's indexes: (years, indexes).
    """
    residuals = rates.values - pattern.beta @ kappa.T
    variances = rates.spreads**2
    for year in range(len(kappa)):
        informed = offsets.updated(pattern.ages, residuals[:, year], variances[:, year])
        offsets = informed.later(1)
    return offsets
