"""Risk measures and one-period optimisers, on arrays of outcomes from any model."""

from dynhedge.static._ball import kl_radius
from dynhedge.static._risk import RISKS, mean_plus_risk, risk_of
from dynhedge.static._robust import RobustHedge, hedges_by_batch, robust_hedge

__all__ = [
    "RISKS",
    "RobustHedge",
    "hedges_by_batch",
    "kl_radius",
    "mean_plus_risk",
    "risk_of",
    "robust_hedge",
]
