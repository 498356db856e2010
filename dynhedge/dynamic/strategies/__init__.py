"""Hedging rules, their common linear form, and the dates on which they trade."""

from dynhedge.dynamic.strategies._linear_rules import LinearRule
from dynhedge.dynamic.strategies._rules import (
    Band,
    Benchmark,
    Constrained,
    ConstrainedExact,
    DeltaHedge,
    GridOptimal,
    Hold,
    InterestOnly,
    KeyQHedge,
    Rule,
    Scaled,
    Static,
    Strategy,
    dates_of,
    is_on,
)
from dynhedge.dynamic.strategies._schedule import (
    CalendarGroup,
    Schedule,
    baseline_of,
    by_calendar,
    by_date,
    by_strategy,
    check_strategies,
    grid_dates,
    grid_mesh,
    in_continuous_time,
    in_order_of,
    on_grid,
    rule_on_grid,
    trained,
)
from dynhedge.dynamic.strategies._training import Training
