"""Hedging rules, their common linear form, and the dates on which they trade."""

from dynhedge.dynamic.strategies._feedback import Band, Rule
from dynhedge.dynamic.strategies._frames import by_date, by_strategy
from dynhedge.dynamic.strategies._linear_rule import LinearRule
from dynhedge.dynamic.strategies._rules import (
    Benchmark,
    Constrained,
    ConstrainedExact,
    GridOptimal,
    Hold,
    InterestOnly,
    Scaled,
    Static,
    Strategy,
    dates_of,
)
from dynhedge.dynamic.strategies._schedule import (
    Schedule,
    check_strategies,
    in_continuous_time,
    on_grid,
)

__all__ = [
    "Band",
    "Benchmark",
    "Constrained",
    "ConstrainedExact",
    "GridOptimal",
    "Hold",
    "InterestOnly",
    "LinearRule",
    "Rule",
    "Scaled",
    "Schedule",
    "Static",
    "Strategy",
    "by_date",
    "by_strategy",
    "check_strategies",
    "dates_of",
    "in_continuous_time",
    "on_grid",
]
