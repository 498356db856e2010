"""The strategies on one given path, such as history's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic._worlds import MortalityFeed
from dynhedge.dynamic.exact import warn_of_geared_positions
from dynhedge.dynamic.simulation._frictions import Frictions, cost_of, tariffs_of
from dynhedge.dynamic.simulation._general_engine import Account, GeneralEngine
from dynhedge.dynamic.simulation._price_feeds import PriceFeed
from dynhedge.dynamic.simulation._repricing import CashFlows, RateFeed, RepricedFeed
from dynhedge.dynamic.strategies import (
    Strategy,
    by_calendar,
    by_date,
    check_strategies,
    in_order_of,
    on_grid,
)

Rates = Callable[[Floats, Floats], RateFeed]
"""It makes a feed for some dates and maturities."""


class Replay(NamedTuple):
    errors: Floats  # discounted, by strategy
    bank_account: float  # at the horizon
    holdings: pd.DataFrame


def replay(
    problem: HedgingProblem,
    strategies: Sequence[Strategy],
    rates: Rates,
    mortality: Callable[[], MortalityFeed],
    *,
    steps_per_year: float,
    frictions: Frictions | None,
    seed: int,
) -> Replay:
    """`mortality` makes a fresh feed of the path. The seed picks any chances to trade."""
    rules, portfolio = check_strategies(strategies), portfolio_of(problem)
    errors, holdings = np.empty(len(rules)), []
    for places, own, schedule in by_calendar(portfolio, rules, steps_per_year):
        flows = CashFlows(schedule.portfolio, schedule.mesh.edges)
        feed = RepricedFeed(flows, rates(flows.dates, flows.maturities), mortality())
        engine = GeneralEngine(schedule, own, _OnePath(feed), frictions, seed)
        units = []
        for _, accounts in engine.walk(np.zeros(1, dtype=np.int64)):
            units.append([account.units[:, 0].copy() for account in accounts])

        gains = np.array([account.gains - account.costs for account in accounts])
        errors[places] = (gains - feed.liability_change())[:, 0]
        held = np.array(units) * portfolio.running(flows.dates)[:, None]
        holdings.append(by_date(flows.dates[:-1], own, portfolio, {"units": held[:-1]}))
    return Replay(errors, float(feed.bank_account()[0]), in_order_of(rules, holdings))


class Walk(NamedTuple):
    """A hedge after a year, before that day's trades. Money is of that day.

    Attributes:
        slots: What was held over each step.
        strikes: By instrument, the multiple of its first fixed leg that a unit now has.
        closing_costs: Of a unit of each.
    """

    gain: float
    bank_account: float
    slots: list[Floats]
    units: Floats
    strikes: Floats
    closing_costs: Floats


class HeldYear:
    """The first year of a strategy that already holds some `units`. `resting` is a portfolio's."""

    def __init__(
        self,
        problem: HedgingProblem,
        strategy: Strategy,
        units: Floats,
        resting: Mask | None,
        *,
        steps_per_year: float,
        frictions: Frictions | None,
        seed: int,
    ) -> None:
        portfolio = replace(portfolio_of(problem), resting=resting, other_dates=(1.0,))
        self._schedule, self.model = on_grid(portfolio, [strategy], steps_per_year), portfolio.model
        self._strategy, self._units, self._frictions, self._seed = strategy, units, frictions, seed
        self._steps = int(self._schedule.mesh.panel_of(1.0))
        self._flows = CashFlows(
            self._schedule.portfolio, self._schedule.mesh.edges[: self._steps + 1]
        )

    def first_trades(self, rates: Rates, mortality: MortalityFeed) -> tuple[Floats, Floats]:
        """The units that it holds after those of time 0, and the price of each."""
        _, [account] = next(self._walk(rates, mortality))
        prices = account.unit_values().outstanding[:, 0]
        legs = np.abs(self._schedule.portfolio.first_values).sum(axis=1)
        return account.units[:, 0], np.where(np.abs(prices) > 1e-9 * legs, prices, 0.0)

    def through(self, rates: Rates, mortality: MortalityFeed) -> Walk:
        slots, portfolio = [], self._schedule.portfolio
        for feed, [account] in islice(self._walk(rates, mortality), self._steps):  # noqa: B007
            slots.append(account.slots[:, 0].copy())
        feed.advance()
        account.collect_gains()
        bank_account, strikes = float(feed.bank_account()[0]), np.ones(len(self._units))
        strikes[portfolio.is_forward] = account.strikes[:, 0]
        gain = (account.gains - account.costs - feed.liability_change())[0] * bank_account
        closing = self._costs(
            self._steps - 1, feed.prices[:, 0] * portfolio.outstanding(1.0) * bank_account
        )
        return Walk(float(gain), bank_account, slots, account.units[:, 0], strikes, closing)

    def revalued(self, walk: Walk, rates: Rates, mortality: MortalityFeed) -> tuple[float, float]:
        """A walk's holdings in another world: what is still to pay, and the gain before costs."""
        feed, gain = self._feed(rates, mortality), 0.0
        for slots in walk.slots:
            feed.advance()
            gain += slots @ feed.changes[:, 0]
        gain += sum(walk.units[i] * each[0] for i, each in feed.unbooked().items())
        owed, gain = feed.liabilities().outstanding, gain - feed.liability_change()[0]
        return float(owed[0] * feed.bank_account()[0]), float(gain * feed.bank_account()[0])

    def warn_of_geared_positions(self) -> None:
        warn_of_geared_positions(self._schedule, [self._strategy], on_grid=False)

    def striking_costs(self) -> Floats:
        """Of a unit of each, at time 0."""
        return self._costs(0, np.ones(self._schedule.portfolio.size))

    def _costs(self, step: int, prices: Floats) -> Floats:
        frictions = self._frictions or Frictions()
        return cost_of(frictions, tariffs_of(frictions, self._schedule).trading[:, step] @ prices)

    def _feed(self, rates: Rates, mortality: MortalityFeed) -> RepricedFeed:
        return RepricedFeed(
            self._flows, rates(self._flows.dates, self._flows.maturities), mortality
        )

    def _walk(
        self, rates: Rates, mortality: MortalityFeed
    ) -> Iterator[tuple[PriceFeed, list[Account]]]:
        world = _OnePath(self._feed(rates, mortality))
        engine = GeneralEngine(self._schedule, [self._strategy], world, self._frictions, self._seed)
        return engine.walk(np.zeros(1, dtype=np.int64), self._units)


@dataclass
class _OnePath:
    given: RepricedFeed
    rows: int = 1

    def feed(self, paths: Ints, seed: int) -> RepricedFeed:
        return self.given
