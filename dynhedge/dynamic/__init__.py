"""Dynamic strategies, their exact moments, and the simulator."""

from dynhedge.dynamic._closed_form import ClosedForm, Outline, outline_of
from dynhedge.dynamic._exact import Evaluation, evaluate
from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic._program import SCHEMES
from dynhedge.dynamic._simulation import Simulation, simulate
from dynhedge.dynamic._strategies import Benchmark, Constrained, InterestOnly, Static, Strategy

__all__ = [
    "SCHEMES",
    "Benchmark",
    "ClosedForm",
    "Constrained",
    "Evaluation",
    "HedgingProblem",
    "InterestOnly",
    "Outline",
    "Simulation",
    "Static",
    "Strategy",
    "evaluate",
    "outline_of",
    "simulate",
]
