"""The general engine: any rule in any world, on NumPy arrays of prices.

On each date every strategy collects its gains and then trades, longevity instruments first:

    gains ← gains + units·(the change in discounted prices),    units ← the rule's.

In the hedger's own world it agrees with the kernel to rounding.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.kernel import WIDTH, Assembler, Stepper
from dynhedge.dynamic.simulation._frictions import Frictions
from dynhedge.dynamic.simulation._outcome import Outcome
from dynhedge.dynamic.simulation.general._account import Account, TradingTables
from dynhedge.dynamic.simulation.general._price_feed import PriceFeed, World
from dynhedge.dynamic.simulation.general._trading_date import TradingDate, units_wanted
from dynhedge.dynamic.strategies import Rule, Schedule, Strategy

_MOST_PATHS, _MOST_NUMBERS = 4096, 4_000_000  # in a chunk


class GeneralEngine:
    def __init__(
        self,
        schedule: Schedule,
        strategies: Sequence[Strategy],
        world: World,
        frictions: Frictions | None,
        seed: int,
    ) -> None:
        self.schedule, self.strategies, self.frictions = schedule, strategies, frictions
        self._world, self._seed = world, seed
        self._tables = [
            TradingTables.of(schedule, rule, i, frictions) for i, rule in enumerate(strategies)
        ]

    def chunks(self, paths: Ints) -> list[Ints]:
        """Few enough at a time to keep memory small. They do not depend on the threads."""
        groups = min(_MOST_PATHS, _MOST_NUMBERS // self._world.rows) // WIDTH
        return np.split(paths, range(0, len(paths), WIDTH * max(groups, 4))[1:])

    def outcome(self, paths: Ints, micro_weights: Floats) -> Outcome:
        *_, (feed, accounts) = self.walk(paths)
        return Outcome(
            gains=np.array([account.gains for account in accounts]) - feed.liability_change(),
            turnover=np.stack([account.turnover for account in accounts], axis=1),
            trades=np.array([account.trades for account in accounts]),
            micro_scale=micro_weights @ feed.prices,
            negative_paths=feed.negative_paths(),
        )

    def walk(self, paths: Ints) -> Iterator[tuple[PriceFeed, list[Account]]]:
        """The same feed and accounts after each date's trades, and at last at the horizon."""
        feed = self._world.feed(paths, self._seed)
        accounts = [Account(tables, self.frictions, feed) for tables in self._tables]
        users = {
            i: _UsersTrader(rule, self.schedule, self._tables[i], accounts[i], feed)
            for i, rule in enumerate(self.strategies)
            if isinstance(rule, Rule)
        }
        for arrived in self._chances(paths):
            for i, account in enumerate(accounts):
                if arrived is not None:
                    account.has_chance |= arrived
                if i in users:
                    users[i].trade()
                else:
                    account.trade_by_rule(bonds=False)
                    account.trade_by_rule(bonds=True)
            yield feed, accounts
            feed.advance()
            for account in accounts:
                account.collect_gains()
        yield feed, accounts

    def _chances(self, paths: Ints) -> Iterator[Mask | None]:
        """For each trading date, the paths on which a chance to trade has just arrived."""
        mesh = self.schedule.mesh
        if not self.frictions or self.frictions.arrival_rate is None:
            yield from [None] * len(mesh)
            return
        assembler = Assembler(len(mesh))
        draw = assembler.normals(1, stream=1)
        assembler.mark_trades_done()
        stepper = Stepper(assembler.program(), self._seed, paths)
        for threshold in self.frictions._arrival_thresholds(mesh.widths):
            yield stepper[draw][0] < threshold
            stepper.advance()


class _UsersTrader:
    """Trades an account by a user's rule, beside its guide's own account."""

    def __init__(
        self,
        rule: Rule,
        schedule: Schedule,
        tables: TradingTables,
        account: Account,
        feed: PriceFeed,
    ) -> None:
        self._rule, self._feed, self._portfolio = rule, feed, schedule.portfolio
        self._account, self._guide = account, Account(tables, None, feed)
        self._dates, self._memory = schedule.mesh.edges, dict[str, Any]()
        self._running = self._portfolio.running(self._dates)
        is_bond = self._portfolio.is_bond
        self._columns = np.flatnonzero(~is_bond | rule.trades_bonds)
        # The guide's own bonds matter only if the rule sees them, or its other positions do.
        looks_at_bonds = tables.money[:, ~is_bond][..., self._portfolio.is_bond_leg].any()
        self._guide_needs_bonds = rule.trades_bonds or looks_at_bonds

        if (calendar := rule._calendar(self._portfolio.horizon)) is None:
            self._is_called: Mask = tables.trades.sum(axis=1) > 0
            self._is_called[schedule.exposures.grid] = True
        else:
            self._is_called = np.isin(
                np.arange(len(schedule.mesh)), schedule.mesh.panel_of(calendar)
            )

    def trade(self) -> None:
        step = self._feed.step
        self._guide.trade_by_rule(bonds=False)
        if self._guide_needs_bonds:
            self._guide.trade_by_rule(bonds=True)
        if self._is_called[step]:
            self._trade_to(units_wanted(self._rule, self._date()))
        if not self._rule.trades_bonds:
            self._account.trade_by_rule(bonds=True)

    def _date(self) -> TradingDate:
        time, accounts = float(self._dates[self._feed.step]), (self._account, self._guide)
        return TradingDate(time, self._portfolio, self._columns, self._feed, accounts, self._memory)

    def _trade_to(self, wanted: Floats) -> None:
        """An instrument that has matured stays as it is."""
        running, is_bond = (
            mask[self._columns]
            for mask in (self._running[self._feed.step], self._portfolio.is_bond)
        )
        for bonds in (False, True):
            if (chosen := running & (is_bond == bonds)).any():
                self._account.trade_to(self._columns[chosen], wanted[chosen], bonds=bonds)
