"""One strategy's trades and gains in NumPy. The kernel does the same by instructions."""

from dataclasses import dataclass

import numpy as np

from dynhedge._base.types import Floats, Mask
from dynhedge.dynamic.portfolio import Portfolio
from dynhedge.dynamic.simulation._frictions import Frictions
from dynhedge.dynamic.simulation.general._price_feed import PriceFeed
from dynhedge.dynamic.strategies import Band, Hold, Rule, Schedule, Strategy


@dataclass(frozen=True)
class TradingTables:
    """A built-in rule, or the guide of a user's, in terms of prices. Tables run by date."""

    portfolio: Portfolio
    strategy: Strategy
    trades: Mask
    money: Floats  # times the prices, and for legs the units too, it gives the money wanted
    unit_prices: Floats  # times the prices, it gives the money in a unit
    tariffs: Floats  # likewise what a unit's trade adds to each account of turnover

    @classmethod
    def of(
        cls, schedule: Schedule, strategy: Strategy, index: int, frictions: Frictions | None
    ) -> "TradingTables":
        rule = schedule.rules[index]
        return cls(
            schedule.portfolio,
            strategy.guide if isinstance(strategy, Rule) else strategy,
            rule.trades[:, 0],
            schedule.money_on_prices(rule),
            schedule.floating_weights(rule),
            frictions._tariffs(schedule) if frictions else np.empty(0),
        )


class Account:
    """Amounts are discounted, so cash earns nothing.

    Attributes:
        units: (instruments, paths).
        gains: From trading, before costs.
        turnover: The accounts of `Frictions._tariffs`; kept under frictions.
        trades: How many times a longevity instrument has been traded.
    """

    def __init__(self, tables: TradingTables, frictions: Frictions | None, feed: PriceFeed) -> None:
        self._tables, self._frictions, self._feed = tables, frictions, feed
        self._is_bond, paths = tables.portfolio.is_bond, feed.prices.shape[1]
        self.units = np.zeros((len(self._is_bond), paths))
        self.gains, self.trades = np.zeros((2, paths))
        self.turnover = np.zeros(((frictions or Frictions())._accounts, paths))
        self.has_chance = np.zeros(paths, dtype=bool)

    @property
    def costs(self) -> Floats:
        return (self._frictions or Frictions())._cost_of(self.turnover)

    def collect_gains(self) -> None:
        self.gains += np.einsum("ip,ip->p", self.units, self._feed.changes)

    def trade_by_rule(self, *, bonds: bool) -> None:
        """Trade the bonds, or the longevity instruments, as the built-in rule has it."""
        tables, step, prices = self._tables, self._feed.step, self._feed.prices
        chosen = np.flatnonzero(tables.trades[step] & (self._is_bond == bonds))
        if not len(chosen):
            return
        portfolio, money = tables.portfolio, tables.money[step, chosen]
        wanted = money[:, portfolio.liabilities] @ prices[portfolio.liabilities]
        if (on_legs := money[:, portfolio.legs]).any():
            wanted += on_legs @ (self.units[portfolio.owners] * prices[portfolio.legs])
        wanted /= tables.unit_prices[step, chosen, portfolio.legs] @ prices[portfolio.legs]

        if isinstance(rule := tables.strategy, Hold) and not bonds:
            # Its coefficients give these units at the hedger's own first prices only.
            wanted[:] = np.array(rule.units)[np.cumsum(~self._is_bond)[chosen] - 1, None]
        if isinstance(rule, Band) and not bonds and step:
            held, reach = self.units[chosen], rule.width * np.abs(wanted)
            at_edge = np.clip(held, wanted - reach, wanted + reach)
            wanted = at_edge if rule.trade_to == "edge" else np.where(at_edge == held, held, wanted)
        self.trade_to(chosen, wanted, bonds=bonds)

    def trade_to(self, chosen: Floats, wanted: Floats, *, bonds: bool) -> None:
        """Move these instruments' units towards those wanted, as far as the frictions allow."""
        frictions, held = self._frictions, self.units[chosen]
        if frictions:
            trades = wanted - held
            if not bonds and frictions.trade_limit is not None:
                trades = np.clip(trades, -frictions.trade_limit, frictions.trade_limit)
            if not bonds and frictions.arrival_rate is not None:
                trades *= self.has_chance
                self.has_chance[:] = False
            values = self._tables.tariffs[:, self._feed.step, chosen] @ self._feed.prices
            self.turnover += (np.abs(trades) * values).sum(axis=1)
            wanted = held + trades
        if not bonds:
            self.trades += (wanted != held).sum(axis=0)
        self.units[chosen] = wanted
