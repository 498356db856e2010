"""The mean and the variance of the hedging error, with no Monte Carlo."""

from dynhedge.dynamic.exact._cautions import warn_of_opposite_positions
from dynhedge.dynamic.exact._evaluation import Evaluation, evaluate
from dynhedge.dynamic.exact._moments import mean_amounts, mean_units
from dynhedge.dynamic.exact._position_loss import (
    Family,
    held_family,
    position_loss,
    scaled_family,
)
from dynhedge.dynamic.exact._trend_ball import Quadratic

__all__ = [
    "Evaluation",
    "Family",
    "Quadratic",
    "evaluate",
    "held_family",
    "mean_amounts",
    "mean_units",
    "position_loss",
    "scaled_family",
    "warn_of_opposite_positions",
]
