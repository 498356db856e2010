"""Strategies laid out on one time axis, for the exact engine and the simulator alike."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.memory import InBlocks, check_memory
from dynhedge._base.quadrature import SAME_DATE, Mesh, merged_dates
from dynhedge._base.types import Floats, Mask
from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic.portfolio import Exposures, Portfolio, gain_at_quotes
from dynhedge.dynamic.strategies._linear_rules import LinearRule, TradeMatrices, is_linear
from dynhedge.dynamic.strategies._off_grid import with_offsets_off_the_grid
from dynhedge.dynamic.strategies._rules import InterestOnly, Strategy, dates_of
from dynhedge.dynamic.strategies._set_aside import rule_for
from dynhedge.dynamic.strategies._training import Training


@dataclass(frozen=True)
class Schedule:
    """A linear rule for each strategy."""

    exposures: Exposures
    rules: Sequence[LinearRule]

    @property
    def portfolio(self) -> Portfolio:
        return self.exposures.portfolio

    @property
    def mesh(self) -> Mesh:
        return self.exposures.mesh

    def only(self, chosen: Mask) -> "Schedule":
        return Schedule(self.exposures, list(compress(self.rules, chosen)))

    @cached_property
    def trade_matrices(self) -> InBlocks[TradeMatrices]:
        """(panels, rule points, strategies)."""
        shape = *self.rules[0].coefficients.shape, len(self.rules)
        return InBlocks(partial(TradeMatrices.of, self.rules, self.exposures), shape)

    @property
    def linear(self) -> Mask:
        """Which strategies those matrices describe exactly."""
        return np.array([is_linear(rule, self.exposures) for rule in self.rules])

    @cached_property
    def initial_units(self) -> Floats:
        """What each rule buys at time 0: (strategies, instruments)."""
        portfolio = self.portfolio
        [money] = self.trade_matrices.row(0)[0].after(portfolio.initial[None]).swapaxes(0, 1)
        floating = portfolio.floating_values(0.0)
        return portfolio.without_rounding(
            money @ (floating != 0).T / (floating.sum(axis=1) + 1e-300)
        )

    @cached_property
    def entry_gains(self) -> Floats:
        """What each rule gains at once by buying at quoted rates."""
        return gain_at_quotes(self.initial_units, self.portfolio.entry_gains).sum(axis=1)

    def money_on_prices(self, rule: LinearRule) -> Floats:
        """A rule's coefficients for prices that start at 1, in place of Z."""
        counts = self._in_force | (np.arange(self.portfolio.size) == self.portfolio.cash)
        return rule.coefficients[:, 0] * self.portfolio.claims.values * counts

    def carried_on_prices(self, rule: LinearRule) -> Floats | None:
        """The same for what its bonds carry across a trade off the grid: (panels, bonds, legs)."""
        if rule.carried is None:
            return None
        portfolio = self.portfolio
        unpaid_values = portfolio.claims.values * portfolio.outstanding(self.mesh.edges[:-1])
        return (rule.carried * unpaid_values[:, None])[..., portfolio.legs]

    def floating_weights(self, rule: LinearRule) -> Floats:
        """Times the prices, the money in a unit: (panels, instruments, size).

        Where prices are at their mean, that is its floating legs' value. Legs count by the rule's
        weights, so that a swap on the book's own payments is held one for one on every path.
        """
        portfolio, weights = self.portfolio, rule.leg_weights + 1e-100
        totals = (self.exposures.shares[:, 0] * portfolio.is_floating * weights) @ portfolio.owns.T
        values = portfolio.floating_values(self.mesh.edges[:-1])
        return values * weights[:, None] / (totals[..., None] + 1e-300)

    @cached_property
    def _in_force(self) -> Mask:
        return self.portfolio.in_force(self.mesh.edges[:-1])[:, None]


def check_strategies(strategies: Sequence[Strategy]) -> tuple[Strategy, ...]:
    checked = checks.listed(strategies, "strategies", Strategy, limits.STRATEGIES)
    names = [strategy.name for strategy in checked]
    for i, name in enumerate(names):
        if checks.text(name, f"strategies[{i}].name") in names[:i]:
            raise InputError(f"two strategies are called {name!r}", f"strategies[{i}].name")
    return checked


def trained(
    strategies: Sequence[Strategy], problem: HedgingProblem, options: Mapping[str, Any]
) -> tuple[Strategy, ...]:
    """Return the strategies, checked, as they are for a problem. `options` are `simulate`'s."""
    training = Training(problem, options)
    ready = []
    for i, strategy in enumerate(check_strategies(strategies)):
        with located(f"strategies[{i}]"):
            ready.append(strategy.trained(training))
    return tuple(ready)


def baseline_of(strategies: Sequence[Strategy]) -> Strategy:
    """Return the first strategy that hedges interest rates alone; or a new one with a free name."""
    for strategy in strategies:
        if not strategy.holds_longevity:
            return strategy
    is_taken = InterestOnly.name in [strategy.name for strategy in strategies]
    return InterestOnly(name="No longevity hedge") if is_taken else InterestOnly()


def in_continuous_time(portfolio: Portfolio, strategies: Sequence[Strategy]) -> Schedule:
    own_dates = _own_dates(portfolio, dict(enumerate(strategies)))
    mesh = portfolio.mesh(own_dates.values(), order=6)
    _check_size(portfolio, len(strategies), mesh, mesh.points.size)
    exposures = Exposures(portfolio, mesh)
    return Schedule(exposures, [rule_for(strategy, exposures) for strategy in strategies])


def grid_dates(steps_per_year: float, horizon: float) -> Floats:
    interval = 1 / checks.number(steps_per_year, "steps_per_year", at_least=1e-3)
    return dates_of(interval, horizon, "steps_per_year")


def grid_mesh(portfolio: Portfolio, steps_per_year: float) -> Mesh:
    """The steps that a problem has on a grid, before any rule adds dates of its own."""
    return portfolio.mesh([grid_dates(steps_per_year, portfolio.horizon)], order=3)


def on_grid(
    portfolio: Portfolio, strategies: Sequence[Strategy], steps_per_year: float
) -> Schedule:
    """Each strategy trades on the grid and on its own dates, and sits out other steps."""
    return _on_grid(portfolio, dict(enumerate(strategies)), steps_per_year, always_trading=False)


class CalendarGroup(NamedTuple):
    """Strategies that add the same dates to the grid, with their places in the whole list."""

    places: list[int]
    strategies: tuple[Strategy, ...]
    schedule: Schedule


def by_calendar(
    portfolio: Portfolio,
    strategies: Sequence[Strategy],
    steps_per_year: float,
    *,
    always_trading: bool = False,
) -> list[CalendarGroup]:
    """As `on_grid`, in groups, so that no strategy has a step at another's date.

    Random numbers are drawn step by step, so such a step would change its paths. If the strategies
    are `always_trading`, every step counts as a date of the grid.
    """
    shared = grid_mesh(portfolio, steps_per_year).edges
    by_dates: dict[bytes, dict[int, Strategy]] = defaultdict(dict)
    for i, own in _own_dates(portfolio, dict(enumerate(strategies))).items():
        edges = merged_dates([shared, own], 0, portfolio.horizon)
        in_ticks = np.rint(edges / (100 * SAME_DATE))  # so that rounding errors split no group
        by_dates[in_ticks.tobytes()][i] = strategies[i]
    return [
        CalendarGroup(
            list(group),
            tuple(group.values()),
            _on_grid(portfolio, group, steps_per_year, always_trading=always_trading),
        )
        for group in by_dates.values()
    ]


def _on_grid(
    portfolio: Portfolio,
    strategies: Mapping[int, Strategy],
    steps_per_year: float,
    *,
    always_trading: bool,
) -> Schedule:
    """The strategies come under the numbers by which an error names them."""
    shared = grid_mesh(portfolio, steps_per_year)
    mesh = portfolio.mesh([shared.edges, *_own_dates(portfolio, strategies).values()], order=3)
    if any(strategy.needs_cash for strategy in strategies.values()):
        portfolio = portfolio.with_cash()
    _check_size(portfolio, len(strategies), mesh, len(mesh))

    grid = mesh.edges[:-1] if always_trading else grid_dates(steps_per_year, portfolio.horizon)
    exposures = Exposures(portfolio, mesh, mesh.panel_of(grid))
    rules = []
    for i, strategy in strategies.items():
        with located(f"strategies[{i}]"):
            rules.append(rule_on_grid(strategy, exposures))
    return Schedule(exposures, rules)


def rule_on_grid(strategy: Strategy, exposures: Exposures) -> LinearRule:
    """The strategy's rule, which trades on the grid's dates and on its own, and on no others."""
    portfolio, mesh = exposures.portfolio, exposures.mesh
    is_on_grid = np.isin(np.arange(len(mesh)), exposures.grid)
    is_own = np.zeros(len(mesh), dtype=bool)
    is_own[mesh.panel_of(strategy.trading_dates(portfolio.horizon))] = True
    is_own[mesh.panel_of(portfolio.roll_dates)] |= strategy.holds_longevity

    rule = rule_for(strategy, exposures)
    rule.trades[:, 0] &= portfolio.running(mesh.edges[:-1]) & (is_on_grid | is_own)[:, None]
    if not strategy.in_continuous_time:  # it gives the bonds calendars of their own
        return rule
    return with_offsets_off_the_grid(rule, exposures, is_own & ~is_on_grid)


def _own_dates(portfolio: Portfolio, strategies: Mapping[int, Strategy]) -> dict[int, Floats]:
    dates = {}
    for i, strategy in strategies.items():
        with located(f"strategies[{i}]"):
            dates[i] = strategy.trading_dates(portfolio.horizon)
    return dates


def _check_size(portfolio: Portfolio, strategies: int, mesh: Mesh, tables: int) -> None:
    held, factors = len(portfolio.instruments), len(portfolio.model.price_of_risk)
    entries = portfolio.size * (mesh.points.size * (factors + held) + tables * strategies * held)
    if entries > limits.TABLE_ENTRIES:
        raise InputError(
            f"{len(mesh):,} steps, {portfolio.size:,} claims and {strategies} strategies need "
            f"{entries:.2g} coefficients; the limit is {limits.TABLE_ENTRIES:.0g}"
        )
    # A few figures for each claim at each point, and each rule's coefficients.
    numbers = portfolio.size * (4 * mesh.points.size + tables * strategies * (held + 1))
    check_memory(
        8 * numbers,
        f"{len(mesh):,} steps, {portfolio.size:,} claims and {strategies} strategies",
        "lower steps_per_year, or take fewer strategies or instruments at a time",
    )


# --------------------------------------------------------------------------------------------------
# Arrays of results as labelled tables.


def by_strategy(strategies: Sequence[Strategy], columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index([s.name for s in strategies], name="name"))


def by_date(
    dates: Floats,
    strategies: Sequence[Strategy],
    portfolio: Portfolio,
    columns: Mapping[str, Floats],
) -> pd.DataFrame:
    """A long table from arrays (dates, strategies, instruments)."""
    index = pd.MultiIndex.from_product(
        [[s.name for s in strategies], portfolio.instrument_names, dates],
        names=["strategy", "instrument", "time"],
    )
    flat = {name: np.moveaxis(values, 0, -1).ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index=index).reset_index()


def in_order_of(strategies: Sequence[Strategy], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One long table from those of some `CalendarGroup`s."""
    places = {strategy.name: i for i, strategy in enumerate(strategies)}
    return pd.concat(tables).sort_values(
        "strategy", key=lambda names: names.map(places), kind="stable", ignore_index=True
    )
