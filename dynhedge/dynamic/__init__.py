"""Dynamic strategies, their exact moments, and the simulator."""

from dynhedge.dynamic._closed_form import ClosedForm, Outline, outline_of
from dynhedge.dynamic._exact import Evaluation, evaluate
from dynhedge.dynamic._frictions import Frictions
from dynhedge.dynamic._law import TrueModel
from dynhedge.dynamic._market_lines import SCHEMES
from dynhedge.dynamic._outcomes import static_outcomes
from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic._simulation import Simulation, simulate
from dynhedge.dynamic._strategies import (
    Benchmark,
    Constrained,
    ConstrainedExact,
    GridOptimal,
    Hold,
    InterestOnly,
    Static,
    Strategy,
)

__all__ = [
    "SCHEMES",
    "Benchmark",
    "ClosedForm",
    "Constrained",
    "ConstrainedExact",
    "Evaluation",
    "Frictions",
    "GridOptimal",
    "HedgingProblem",
    "Hold",
    "InterestOnly",
    "Outline",
    "Simulation",
    "Static",
    "Strategy",
    "TrueModel",
    "evaluate",
    "outline_of",
    "simulate",
    "static_outcomes",
]
