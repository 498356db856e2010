"""The fit of forward rates' volatilities to the changes in zero rates.

Free exponentials fit badly: two decay rates merge while their loadings grow without bound. So
the forward volatilities are combinations of three shapes with one decay rate,

    1,    exp(−k τ),    τ exp(−k τ),    where τ = T − t.

Each month's change in forward rates is regressed on them. What they leave is the *local shocks*,
which are white noise in maturity, of size ε. The decay k minimises ε, and the smooth factors are
the principal components of the fitted changes.

Hull and White's model has the second shape alone, and no local shocks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import exprel

from dynhedge._base.errors import InputError, SolverError, warn
from dynhedge._base.types import Floats
from dynhedge.calibration._rate_changes import FEWEST_CHANGES, LADDER
from dynhedge.calibration._rate_shapes import zero_rate_shapes

SHAPE_COUNT = 3

# The range in which the decay is searched for, and the points of the first, coarse search.
_SLOWEST_DECAY = 0.05
_SLOWEST_HULL_WHITE_DECAY = -0.1
_FASTEST_DECAY = 3.0
_GRID_POINTS = 41


class RateFit(NamedTuple):
    """The fitted volatility of forward rates.

    Attributes:
        decay: k.
        loadings: Each smooth factor's weights on the three shapes: (3, factors).
        local_volatility: ε.
    """

    decay: float
    loadings: Floats
    local_volatility: float


class _Regression(NamedTuple):
    """The months' weights on the shapes (3, months), and ε², the variance of the residuals."""

    weights: Floats
    residual_variance: float


def fit_factors(ladder_changes: Floats, maturities: Floats, factors: int) -> RateFit:
    """Return so many smooth factors, and the local shocks beside them.

    Args:
        ladder_changes: The changes in zero rates on the `LADDER`: (months, rungs).
        maturities: Those of the zero rates whose principal components the factors are.
    """
    changes = pd.DataFrame(ladder_changes)
    centred = (changes - changes.mean()).to_numpy()
    steps = _whitened_steps(centred * LADDER)

    # A month leaves a residual only if its curve reaches more rungs than there are shapes.
    steps = steps[np.isfinite(steps).sum(axis=1) > SHAPE_COUNT]
    if len(steps) < FEWEST_CHANGES:
        raise InputError(
            f"the model 'factors' needs {FEWEST_CHANGES} monthly changes of curves that reach "
            f"{LADDER[SHAPE_COUNT]:g} years"
        )

    def misfit(decay: float) -> float:
        return _regression(steps, decay).residual_variance

    # With local shocks beside them, the three shapes often do best with the slowest decay.
    decay = _best_decay(misfit, _SLOWEST_DECAY, warn_at_slowest=False)
    weights, residual_variance = _regression(steps, decay)
    loadings = _principal_components(decay, np.cov(weights), maturities, factors)
    return RateFit(decay, loadings, float(np.sqrt(residual_variance)))


def fit_hull_white(maturities: Floats, spreads: Floats) -> RateFit:
    """Return the one factor β exp(−k τ), by least squares on the zero rates' standard deviations.

    Its effect on the zero rate of maturity τ is β (1 − exp(−k τ)) / (k τ).
    """

    def best_size(decay: float) -> float:
        shape = exprel(-decay * maturities)
        return shape @ spreads / (shape @ shape)

    def misfit(decay: float) -> float:
        fitted = best_size(decay) * exprel(-decay * maturities)
        return ((fitted - spreads) ** 2).sum()

    decay = _best_decay(misfit, _SLOWEST_HULL_WHITE_DECAY, warn_at_slowest=True)
    loadings = np.array([[0], [best_size(decay)], [0]])
    return RateFit(decay, loadings, local_volatility=0.0)


def _whitened_steps(log_prices: Floats) -> Floats:
    """Return the steps up the ladder (..., rungs), scaled so that local shocks are alike in all."""
    gaps = np.diff(LADDER, prepend=0)
    return np.diff(log_prices, prepend=0) / np.sqrt(gaps)


def _regression(steps: Floats, decay: float) -> _Regression:
    """Return the regression of each month's whitened steps on the shapes with this decay."""
    on_log_prices = zero_rate_shapes(decay, LADDER).T * LADDER
    shapes = _whitened_steps(on_log_prices).T  # (rungs, 3)
    rungs_of_month = np.isfinite(steps).sum(axis=1)

    # The months whose curves are equally long have the same regressors, and are solved together.
    all_weights = []
    squares = 0.0
    for rungs in np.unique(rungs_of_month):
        observed = steps[rungs_of_month == rungs, :rungs].T
        weights = np.linalg.lstsq(shapes[:rungs], observed)[0]
        all_weights.append(weights)
        squares += ((observed - shapes[:rungs] @ weights) ** 2).sum()
    degrees_of_freedom = (rungs_of_month - SHAPE_COUNT).sum()
    return _Regression(np.hstack(all_weights), squares / degrees_of_freedom)


def _principal_components(
    decay: float, weight_covariance: Floats, maturities: Floats, factors: int
) -> Floats:
    """Return the loadings of the factors that move these zero rates most: (3, factors)."""
    shapes = zero_rate_shapes(decay, maturities)
    variances, directions = np.linalg.eigh(shapes @ weight_covariance @ shapes.T)
    smallest_first = directions * np.sqrt(np.maximum(variances, 0))
    effects = smallest_first[:, ::-1][:, :factors]
    raising_long_rates = effects * np.copysign(1, effects[-1])
    return np.linalg.lstsq(shapes, raising_long_rates)[0]


def _best_decay(misfit: Callable[[float], float], slowest: float, warn_at_slowest: bool) -> float:
    """Return the decay with the least misfit: first on a grid, and then near its best point."""
    from scipy.optimize import minimize_scalar

    grid = slowest + (_FASTEST_DECAY - slowest) * np.linspace(0, 1, _GRID_POINTS) ** 2
    best = int(np.argmin([misfit(decay) for decay in grid]))
    last = len(grid) - 1
    if best == last or (best == 0 and warn_at_slowest):
        warn(f"the rates' decay is best at {grid[best]:g}, the end of the range that is searched")

    neighbours = (grid[max(best - 1, 0)], grid[min(best + 1, last)])
    result = minimize_scalar(misfit, bounds=neighbours, options={"xatol": 1e-7})
    if not result.success:
        raise SolverError("the search for the rates' decay did not converge")
    return float(result.x)
