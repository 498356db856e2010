"""Strategies laid out on one time axis, for the exact engine and the simulator alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.memory import InBlocks, check_memory
from dynhedge._base.quadrature import Mesh
from dynhedge._base.types import Floats, Mask
from dynhedge.dynamic.portfolio import Exposures, Portfolio
from dynhedge.dynamic.strategies._linear_rules import LinearRule, TradeMatrices, is_linear
from dynhedge.dynamic.strategies._rules import Strategy, dates_of
from dynhedge.dynamic.strategies._set_aside import rule_for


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
        return money @ (floating != 0).T / (floating.sum(axis=1) + 1e-300)

    @cached_property
    def entry_gains(self) -> Floats:
        """What each rule gains at once by buying at quoted rates."""
        return self.initial_units @ self.portfolio.entry_gains

    def money_on_prices(self, rule: LinearRule) -> Floats:
        """A rule's coefficients for prices that start at 1, in place of Z."""
        counts = self._in_force | (np.arange(self.portfolio.size) == self.portfolio.cash)
        return rule.coefficients[:, 0] * self.portfolio.claims.values * counts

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


def in_continuous_time(portfolio: Portfolio, strategies: Sequence[Strategy]) -> Schedule:
    mesh = portfolio.mesh(_own_dates(portfolio, strategies), order=6)
    _check_size(portfolio, len(strategies), mesh, mesh.points.size)
    exposures = Exposures(portfolio, mesh)
    return Schedule(exposures, [rule_for(strategy, exposures) for strategy in strategies])


def grid_dates(steps_per_year: float, horizon: float) -> Floats:
    interval = 1 / checks.number(steps_per_year, "steps_per_year", at_least=1e-3)
    return dates_of(interval, horizon, "steps_per_year")


def on_grid(
    portfolio: Portfolio,
    strategies: Sequence[Strategy],
    steps_per_year: float,
    *,
    always_trading: bool = False,
) -> Schedule:
    """Each strategy trades on the grid and on its own dates, and sits out other steps."""
    grid = grid_dates(steps_per_year, portfolio.horizon)
    own_dates = _own_dates(portfolio, strategies)
    if any(strategy.needs_cash for strategy in strategies):
        portfolio = portfolio.with_cash()
    mesh = portfolio.mesh([grid, *own_dates], order=3)
    _check_size(portfolio, len(strategies), mesh, len(mesh))
    exposures, rules = Exposures(portfolio, mesh, mesh.panel_of(grid)), []
    running = portfolio.running(mesh.edges[:-1])
    for i, (strategy, dates) in enumerate(zip(strategies, own_dates, strict=True)):
        with located(f"strategies[{i}]"):
            rules.append(rule_for(strategy, exposures))
        active = np.full(len(mesh), always_trading)
        active[exposures.grid] = active[mesh.panel_of(dates)] = True
        active[mesh.panel_of(portfolio.roll_dates)] |= strategy.holds_longevity
        rules[i].trades[:, 0] &= running & active[:, None]
    return Schedule(exposures, rules)


def _own_dates(portfolio: Portfolio, strategies: Sequence[Strategy]) -> list[Floats]:
    dates = []
    for i, strategy in enumerate(strategies):
        with located(f"strategies[{i}]"):
            dates.append(strategy.trading_dates(portfolio.horizon))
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
