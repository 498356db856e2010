"""Risk measures and one-period optimisers, on arrays of outcomes from any model."""

from dynhedge.static._mix import best_mix, highest_cvar, mix_frontier, statistics
from dynhedge.static._moments import Moments
from dynhedge.static._profit import hedge_profit, outcomes_with_moments
from dynhedge.static._risk import RISKS, mean_plus_risk, risk_of
from dynhedge.static._robust import RobustHedge, hedges_by_batch, robust_hedge
from dynhedge.static._worst_law import kl_radius
