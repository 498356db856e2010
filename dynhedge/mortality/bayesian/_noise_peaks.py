"""The peaks of CBD's posterior for the noise.

CBD's straight line cannot follow every age. It can pass close to some ages, whose noise is then
small, and miss the others. Each choice is a separate peak, and a Gibbs sampler alone never leaves
the one that it is on. So the peaks are found first, and the sampler is offered jumps between them.

They come from the EM algorithm with each year's indexes left free, which is near enough. Several
searches run side by side, along the first axis of the arrays here. A *precision* is 1 over an age's
variance of the noise.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats

MOST_PEAKS = 6
_ANCHORS = 8  # the searches start from lines through each two of so many ages
_ANCHOR_WEIGHT = 100.0  # against all the ages together
_EM_STEPS = 60
_SAME = 1.0  # peaks whose log variances all lie this close are one
_NEGLIGIBLE = 25.0  # in log density below the highest


class _WeightedFit(NamedTuple):
    """Each search's weighted least squares of every year's y on the loadings F.

    Attributes:
        precisions: The weights W: (searches, ages).
        weighted_loadings: F′W, as (searches, indexes, ages).
        covariance: (F′WF)⁻¹, the covariance of a year's κ: (searches, indexes, indexes).
        residual_squares: Each age's sum of squared residuals: (searches, ages).
        fit_variances: The variance of a year's fitted value at each age: (searches, ages).
    """

    precisions: Floats
    weighted_loadings: Floats
    covariance: Floats
    residual_squares: Floats
    fit_variances: Floats

    @classmethod
    def of(cls, squares: Floats, loadings: Floats, precisions: Floats) -> "_WeightedFit":
        """Return the fit to data whose sum over the years of y y′ is S = `squares`.

        With the hat matrix H = F (F′WF)⁻¹ F′W, the residuals' squares are the diagonal of
        S − 2 HS + HSH′. So a fit costs the same however many years there are.
        """
        weighted_loadings = precisions[:, None] * loadings
        covariance = np.linalg.inv(weighted_loadings @ loadings.T)
        hat_factor = covariance @ loadings  # its transpose times F′W is H
        crossed = weighted_loadings @ squares
        corrections = crossed @ weighted_loadings.mT @ hat_factor - 2 * crossed
        residual_squares = np.diag(squares) + (hat_factor * corrections).sum(axis=1)
        fit_variances = (hat_factor * loadings).sum(axis=1)
        return cls(precisions, weighted_loadings, covariance, residual_squares, fit_variances)

    def log_posterior(self, years: int, prior: Floats) -> Floats:
        """Return the log posterior density of each search's log variances, less a constant."""
        log_precisions = np.log(self.precisions).sum(axis=1)
        log_determinant = np.linalg.slogdet(self.covariance).logabsdet
        misfit = ((self.residual_squares + prior) * self.precisions).sum(axis=1)
        return years * (log_precisions + log_determinant) / 2 - misfit / 2


def noise_peaks(y: Floats, loadings: Floats, prior: Floats) -> Floats:
    """Return a row for each peak, highest first: the log noise at every age, and then the drift.

    Args:
        y: One group's data: (years, ages).
        loadings: F′, as (indexes, ages).
        prior: What the prior adds to each age's sum of squares.
    """
    years, ages = y.shape
    squares = y.T @ y
    precisions = _starting_weights(ages) / prior.mean()
    for _ in range(_EM_STEPS):
        fit = _WeightedFit.of(squares, loadings, precisions)
        expected_squares = np.maximum(fit.residual_squares, 0) + years * fit.fit_variances
        precisions = years / (expected_squares + prior)

    log_noises = -np.log(precisions)
    drifts = fit.covariance @ fit.weighted_loadings @ (y[-1] - y[0]) / (years - 1)
    searches = _distinct_peaks(log_noises, fit.log_posterior(years, prior))
    return np.hstack([log_noises[searches], drifts[searches]])


def _starting_weights(ages: int) -> Floats:
    """Return equal weights, and then weights that pin the line to two anchors: (searches, ages)."""
    anchors = np.unique(np.linspace(0, ages - 1, _ANCHORS).round().astype(int))
    pairs = np.array(list(combinations(anchors, 2)))
    pinned = np.ones((len(pairs), ages))
    np.put_along_axis(pinned, pairs, _ANCHOR_WEIGHT * ages, axis=1)
    return np.vstack([np.ones(ages), pinned])


def _distinct_peaks(log_noises: Floats, heights: Floats) -> list[int]:
    """Return a search for each peak that is high enough to matter, highest first."""
    lowest = heights.max() - _NEGLIGIBLE
    kept: list[int] = []
    for search in np.argsort(-heights).tolist():
        distances = [np.abs(log_noises[search] - log_noises[other]).max() for other in kept]
        is_new = all(distance > _SAME for distance in distances)
        if is_new and heights[search] > lowest:
            kept.append(search)
    return kept[:MOST_PEAKS]
