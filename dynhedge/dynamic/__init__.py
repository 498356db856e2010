"""Dynamic strategies, their exact moments, and the simulator."""

from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic.design import Design, Menu, Trial, best_designs
from dynhedge.dynamic.exact import (
    Evaluation,
    Family,
    Quadratic,
    evaluate,
    held_family,
    position_loss,
    scaled_family,
)
from dynhedge.dynamic.portfolio import Valuation
from dynhedge.dynamic.simulation import (
    SCHEMES,
    Frictions,
    RateFeed,
    Simulation,
    TradingDate,
    benchmark_risk_by_path,
    replay,
    simulate,
    static_outcomes,
)
from dynhedge.dynamic.strategies import (
    Band,
    Benchmark,
    Constrained,
    ConstrainedExact,
    GridOptimal,
    Hold,
    InterestOnly,
    Rule,
    Static,
    Strategy,
    check_strategies,
)
from dynhedge.dynamic.symbolic import ClosedForm, Outline, outline_of
from dynhedge.dynamic.worlds import CurvePaths, IndexFeed, MortalityFeed, Shock, TrueModel

__all__ = [
    "SCHEMES",
    "Band",
    "Benchmark",
    "ClosedForm",
    "Constrained",
    "ConstrainedExact",
    "CurvePaths",
    "Design",
    "Evaluation",
    "Family",
    "Frictions",
    "GridOptimal",
    "HedgingProblem",
    "Hold",
    "IndexFeed",
    "InterestOnly",
    "Menu",
    "MortalityFeed",
    "Outline",
    "Quadratic",
    "RateFeed",
    "Rule",
    "Shock",
    "Simulation",
    "Static",
    "Strategy",
    "TradingDate",
    "Trial",
    "TrueModel",
    "Valuation",
    "benchmark_risk_by_path",
    "best_designs",
    "check_strategies",
    "evaluate",
    "held_family",
    "outline_of",
    "position_loss",
    "replay",
    "scaled_family",
    "simulate",
    "static_outcomes",
]
