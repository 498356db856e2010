"""The kernel trades the bonds between the dates on which the general engine has work to do.

A rule that trades yearly, in a world whose news comes yearly, needs Python only yearly. Between
those dates nothing but bonds is traded. Each claim's value is then the kernel's price times a fixed
*weight*: its units, and what the world has made of its survival. So the engine hands the weights
over, *leaps* to its next date, and collects what the bonds have gained.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.kernel import ABSOLUTE, INVERT, TIMES, Assembler, Product, Stepper
from dynhedge.dynamic.simulation._frictions import Frictions, account_count, tariffs_of
from dynhedge.dynamic.simulation._market_writer import MarketWriter
from dynhedge.dynamic.strategies import LinearRule, Schedule, Strategy

_WORTH_IT = 0.6  # of the dates: with more to stop on, leaps save nothing


class Leaps:
    """`stops` are the steps on which the engine works, the first and the horizon among them.

    `drifts` (dates, size) is what the world's log prices gain on the kernel's with time alone.
    """

    def __init__(
        self, schedule: Schedule, frictions: Frictions | None, stops: Ints, drifts: Floats
    ) -> None:
        self._schedule, self._frictions, self.stops = schedule, frictions, stops
        last_stop = stops[np.searchsorted(stops, np.arange(len(schedule.mesh)), "right") - 1]
        self._growth = np.exp(drifts[:-1] - drifts[last_stop])

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        strategies: Sequence[Strategy],
        frictions: Frictions | None,
        news: Mask,
        drifts: Floats,
    ) -> "Leaps | None":
        """None if they cannot serve. `news` marks the dates on which the world must be seen."""
        portfolio, mesh, is_stop = schedule.portfolio, schedule.mesh, news.copy()
        # The kernel prices each claim as a sure payment on its date.
        if portfolio.claims.has_more_rate_terms or not portfolio.has_zero_coupon_bonds_only:
            return None
        is_stop[[0, -1]] = True
        is_stop[mesh.panel_of(portfolio.roll_dates)] = True
        for strategy, rule in zip(strategies, schedule.rules, strict=True):
            is_stop[:-1] |= rule.trades[:, 0, ~portfolio.is_bond].any(axis=1)
            if rule.carried is not None:
                is_stop[:-1] |= rule.carried.any(axis=(1, 2))
            if rule.coefficients[..., portfolio.is_bond_leg].any():
                return None
            if users := strategy.users_rule:
                if users.trades_bonds or (calendar := users.calendar(portfolio.horizon)) is None:
                    return None
                is_stop[mesh.panel_of(calendar)] = True
        if is_stop.mean() > _WORTH_IT or (frictions and frictions.arrival_rate is not None):
            return None
        return cls(schedule, frictions, np.flatnonzero(is_stop), drifts)

    def write_trades(self, assembler: Assembler, market: MarketWriter) -> None:
        portfolio, rules, add = self._schedule.portfolio, self._schedule.rules, assembler.add
        is_bond, self._hedged = portfolio.is_bond, ~portfolio.is_bond_leg
        self._prices, bonds = market.prices[self._hedged], int(is_bond.sum())
        # For each strategy, the weights before its last longevity trade and after it.
        self._weights = assembler.rows(len(rules), 2, len(self._prices))
        self._units = assembler.rows(len(rules), bonds)
        self._accounts = assembler.rows(len(rules), 1 + account_count(self._frictions))
        inverse, wanted, sizes = assembler.rows(3, bonds)
        any_trade = np.any([rule.trades[:, 0, is_bond] for rule in rules], axis=0)
        add(
            inverse,
            (market.prices, portfolio.unit_values[is_bond]),
            operation=INVERT,
            when=any_trade,
        )
        tariffs: Any = (
            tariffs_of(self._frictions, self._schedule).trading[:, :, is_bond]
            if self._frictions
            else []
        )
        for rule, (opening, weights), units, accounts in zip(
            rules, self._weights, self._units, self._accounts, strict=True
        ):
            money = self._schedule.money_on_prices(rule)[:, is_bond] * self._growth[:, None]
            products: list[Product] = [(weights, self._prices, money[..., self._hedged])]
            products += self._carried(rule, opening, units, market)
            when = rule.trades[:, 0, is_bond]
            add(
                wanted if len(tariffs) else units,
                products=products,
                operation=TIMES,
                operand=inverse,
                when=when,
            )
            if len(tariffs):
                add(
                    sizes,
                    (wanted[:, None], 1.0),
                    (units[:, None], -1.0),
                    operation=ABSOLUTE,
                    when=when,
                )
                add(units, (wanted[:, None], 1.0), when=when)
            for account, tariff in zip(accounts[1:], tariffs, strict=False):
                total, traded = np.full(bonds, account), (sizes[:, None], market.prices, tariff)
                add(total, (total[:, None], 1.0), products=[traded], when=when)

    def _carried(
        self, rule: LinearRule, opening: Ints, units: Ints, market: MarketWriter
    ) -> list[Product]:
        """The money that a rule's bonds keep where they only offset a longevity trade."""
        portfolio, money = self._schedule.portfolio, self._schedule.carried_on_prices(rule)
        if money is None:
            return []
        prices, is_bond_leg = market.prices[portfolio.legs], portfolio.is_bond_leg[portfolio.legs]
        longevity_weights = opening[portfolio.liabilities.stop :]
        return [
            (units, prices[is_bond_leg], money[..., is_bond_leg]),
            (longevity_weights, prices[~is_bond_leg], money[..., ~is_bond_leg]),
        ]

    def write_gains(self, assembler: Assembler, market: MarketWriter) -> None:
        """After the market has moved."""
        bonds, gains = np.flatnonzero(self._schedule.portfolio.is_bond), self._accounts[:, 0]
        earned = self._units, market.changes[bonds], market.change_sizes[bonds]
        assembler.add(gains, (gains[:, None], 1.0), products=[earned])

    def hand_over(
        self, stepper: Stepper, prices: Floats, slots: Sequence[tuple[Floats, Floats]]
    ) -> None:
        """`prices` are the world's. `slots` are each strategy's, before its trades and after."""
        portfolio = self._schedule.portfolio
        ratios = prices[self._hedged] / stepper[self._prices]
        of_legs = portfolio.slots[self._hedged[portfolio.legs]]
        for both_rows, both_units in zip(self._weights, slots, strict=True):
            for rows, units in zip(both_rows, both_units, strict=True):
                weights = ratios.copy()
                weights[portfolio.liabilities.stop :] *= units[of_legs]
                stepper[rows] = weights

    def collected(self, stepper: Stepper) -> Floats:
        """Since the last stop, each strategy's gain on bonds and then its accounts of turnover."""
        rows = self._accounts.ravel()
        found = stepper[rows]
        stepper[rows] = np.zeros_like(found)
        return found.reshape(*self._accounts.shape, -1)
