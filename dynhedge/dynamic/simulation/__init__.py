"""The hedging error path by path: the kernel's instructions, frictions and ledgers."""

from dynhedge.dynamic.simulation._frictions import Frictions
from dynhedge.dynamic.simulation._market_writer import SCHEMES
from dynhedge.dynamic.simulation._path_risk import benchmark_risk_by_path
from dynhedge.dynamic.simulation._replay import replay
from dynhedge.dynamic.simulation._simulation import Simulation, simulate
from dynhedge.dynamic.simulation._static_outcomes import static_outcomes
from dynhedge.dynamic.simulation.general import RateFeed, TradingDate

__all__ = [
    "SCHEMES",
    "Frictions",
    "RateFeed",
    "Simulation",
    "TradingDate",
    "benchmark_risk_by_path",
    "replay",
    "simulate",
    "static_outcomes",
]
