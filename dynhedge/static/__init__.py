"""Risk measures and one-period optimisers, on arrays of outcomes from any model."""

from dynhedge.static._ball import kl_radius
from dynhedge.static._mix import Mix, best_mix, highest_cvar, mix_frontier, statistics
from dynhedge.static._moments import Moments
from dynhedge.static._profit import hedge_profit, outcomes_with_moments
from dynhedge.static._risk import RISKS, mean_plus_risk, risk_of
from dynhedge.static._robust import RobustHedge, hedges_by_batch, robust_hedge

__all__ = [
    "RISKS",
    "Mix",
    "Moments",
    "RobustHedge",
    "best_mix",
    "hedge_profit",
    "hedges_by_batch",
    "highest_cvar",
    "kl_radius",
    "mean_plus_risk",
    "mix_frontier",
    "outcomes_with_moments",
    "risk_of",
    "robust_hedge",
    "statistics",
]
