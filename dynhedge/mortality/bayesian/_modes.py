"""The peaks of CBD's posterior for the noise.

CBD's straight line cannot follow every age. It can pass close to some ages, whose noise is then
small, and miss the others. Each choice is a separate peak, and a Gibbs sampler alone never leaves
the one that it is on. So the peaks are found first, and the sampler is offered jumps between them.
"""

from itertools import combinations

import numpy as np

from dynhedge._base.types import Floats

_ANCHORS = 8  # the searches start from lines through each two of so many ages
_STEPS = 60
_SAME = 1.0  # peaks whose log variances all lie this close are one
_NEGLIGIBLE = 25.0  # in log density below the highest
MOST_MODES = 6


def noise_modes(values: Floats, loadings: Floats, prior: Floats) -> Floats:
    """A row for each peak, highest first: the log noise, then the drift. Values are (years, ages).

    They come from the EM algorithm with each year's indices left free, which is near enough.
    """
    years, ages = values.shape
    squares = values.T @ values
    anchors = np.unique(np.linspace(0, ages - 1, _ANCHORS).round().astype(int))
    pairs = np.array([*combinations(anchors, 2)])
    weights = np.full((1 + len(pairs), ages), 1.0)
    weights[np.arange(1, len(weights))[:, None], pairs] = 100.0 * ages
    weights /= prior.mean()

    for _ in range(_STEPS):
        weighted = weights[:, None] * loadings
        covariance = np.linalg.inv(weighted @ loadings.T)
        fitting = covariance @ loadings  # its transpose times `weighted` is the hat matrix
        crossed = weighted @ squares
        gaps = crossed @ weighted.mT @ fitting - 2 * crossed
        residuals = np.diag(squares) + (fitting * gaps).sum(axis=1)
        uncertainty = years * (fitting * loadings).sum(axis=1)
        before, weights = weights, years / (np.maximum(residuals, 0) + uncertainty + prior)

    heights = years * (np.log(before).sum(axis=1) + np.linalg.slogdet(covariance)[1]) / 2
    heights -= ((residuals + prior) * before).sum(axis=1) / 2
    drifts = covariance @ weighted @ (values[-1] - values[0]) / (years - 1)
    modes: list[Floats] = []
    for i in np.argsort(-heights):
        is_new = all(np.abs(np.log(weights[i]) + mode[:ages]).max() > _SAME for mode in modes)
        if is_new and heights[i] > heights.max() - _NEGLIGIBLE:
            modes.append(np.append(-np.log(weights[i]), drifts[i]))
    return np.array(modes[:MOST_MODES])
