"""The general engine: any rule in any world, on NumPy arrays of prices.

On each date every strategy collects its gains and then trades, longevity instruments first:

    gains ← gains + units·(the change in discounted prices),    units ← the rule's.

In the hedger's own world it agrees with the kernel to rounding.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.kernel import WIDTH, Assembler, Stepper
from dynhedge.dynamic.portfolio import (
    Factors,
    KeyAges,
    Portfolio,
    Shocks,
    gain_at_quotes,
    loadings_of,
)
from dynhedge.dynamic.simulation._frictions import (
    Frictions,
    Tariffs,
    account_count,
    arrival_thresholds,
    cost_of,
    tariffs_of,
)
from dynhedge.dynamic.simulation._leaps import Leaps
from dynhedge.dynamic.simulation._price_feeds import PriceFeed, Value, World
from dynhedge.dynamic.simulation._trading_writer import Outcome
from dynhedge.dynamic.strategies import Rule, Schedule, Strategy
from dynhedge.market import RATES, Cohort

# --------------------------------------------------------------------------------------------------
# One strategy's trades and gains in NumPy. The kernel does the same by instructions.


@dataclass(frozen=True)
class TradingTables:
    """A built-in rule, or the guide of a user's, in terms of prices. Tables run by date."""

    portfolio: Portfolio
    strategy: Strategy
    trades: Mask
    money: Floats  # times the prices, and for legs the units too, it gives the money wanted
    carried: Floats | None  # likewise, what bonds keep where they only offset a trade
    unit_prices: Floats  # times the prices, it gives the money in a unit
    tariffs: Tariffs | None
    rolls: Mask
    swap_units: Floats | None

    @classmethod
    def of(
        cls, schedule: Schedule, strategy: Strategy, index: int, frictions: Frictions | None
    ) -> "TradingTables":
        rule = schedule.rules[index]
        return cls(
            schedule.portfolio,
            strategy,
            rule.trades[:, 0],
            schedule.money_on_prices(rule),
            schedule.carried_on_prices(rule),
            schedule.floating_weights(rule),
            tariffs_of(frictions, schedule) if frictions else None,
            schedule.portfolio.rolls(schedule.mesh.edges[:-1]),
            rule.swap_units,
        )


class Account:
    """Amounts are discounted, so cash earns nothing.

    Attributes:
        units: (instruments, paths).
        strikes: Each forward's fixed leg, as a multiple of that of time 0: (forwards, paths).
        turnover: The accounts of `tariffs_of`; kept under frictions.
        trades: How many times a longevity instrument has been traded.
        opening_slots: The `slots` as they stood before this date's trades.
    """

    def __init__(self, tables: TradingTables, frictions: Frictions | None, feed: PriceFeed) -> None:
        self._tables, self._frictions, self._feed = tables, frictions, feed
        self._is_bond, paths = tables.portfolio.is_bond, feed.prices.shape[1]
        self.units = np.zeros((len(self._is_bond), paths))
        self._forwards = np.flatnonzero(tables.portfolio.is_forward)
        self.strikes, self._strikes_at_rolls = np.ones((2, len(self._forwards), paths))
        self._gains, self.trades = np.zeros((2, paths))
        self.turnover = np.zeros((account_count(frictions), paths))
        self.has_chance = np.zeros(paths, dtype=bool)
        self.opening_slots = self.slots.copy()

    @property
    def gains(self) -> Floats:
        """From trading, before costs."""
        return self._gains + sum(self.units[i] * gain for i, gain in self._feed.unbooked().items())

    @property
    def costs(self) -> Floats:
        return cost_of(self._frictions or Frictions(), self.turnover)

    @property
    def slots(self) -> Floats:
        """The units of each of the portfolio's slots."""
        if not len(self._forwards):
            return self.units
        return np.vstack([self.units, self.units[self._forwards] * self.strikes])

    def unit_values(self, *, as_held: bool = False) -> Value:
        """Of each instrument. A forward is the one struck at time 0 or on its last roll; or, if
        `as_held`, on this account's last trade."""
        strikes, parts = self.strikes if as_held else self._strikes_at_rolls, []
        for of_slots in self._feed.slots():
            values, of_fixed_legs = np.split(of_slots, [len(self.units)])
            values[self._forwards] += strikes * of_fixed_legs
            parts.append(values)
        return Value(*parts)

    def leg_multiples(self) -> Floats:
        """How many of each leg a unit has, as in `unit_values`: (legs, paths)."""
        return np.vstack([np.ones(self.units.shape), self._strikes_at_rolls])[
            self._tables.portfolio.slots
        ]

    def collect_gains(self) -> None:
        self._gains += np.einsum("ip,ip->p", self.slots, self._feed.changes)

    def book(self, gains: Floats, turnover: Floats) -> None:
        """Those of bonds that were traded elsewhere."""
        self._gains += gains
        self.turnover += turnover

    def open_date(self) -> None:
        """Before a date's trades: note what is held, and roll the forwards that are due."""
        if self._tables.carried is not None:
            self.opening_slots = self.slots.copy()
        self._roll()

    def _roll(self) -> None:
        """Close each forward that rolls, and strike as many fresh ones."""
        tables, step = self._tables, self._feed.step
        if not (rolled := tables.rolls[step]).any():
            return
        among = rolled[self._forwards]
        self.strikes[among] = self._strikes_at_rolls[among] = self._pars(among)
        if self._frictions and tables.tariffs:
            both = tables.tariffs.closing[:, step, rolled] + tables.tariffs.trading[:, step, rolled]
            self.turnover += (np.abs(self.units[rolled]) * (both @ self._feed.prices)).sum(axis=1)

    def trade_by_rule(self, *, bonds: bool) -> None:
        """Trade the bonds, or the longevity instruments, as the built-in rule has it."""
        tables, step, prices = self._tables, self._feed.step, self._feed.prices
        chosen = np.flatnonzero(tables.trades[step] & (self._is_bond == bonds))
        if not len(chosen):
            return
        portfolio, money = tables.portfolio, tables.money[step, chosen]
        wanted = money[:, portfolio.liabilities] @ prices[portfolio.liabilities]
        if (on_legs := money[:, portfolio.legs]).any():
            wanted += on_legs @ (self.slots[portfolio.slots] * prices[portfolio.legs])
        if bonds and tables.carried is not None:
            carried = tables.carried[step, tables.trades[step, self._is_bond]]
            wanted += carried @ (self.opening_slots[portfolio.slots] * prices[portfolio.legs])
        wanted /= tables.unit_prices[step, chosen, portfolio.legs] @ prices[portfolio.legs]

        if not bonds:
            columns = np.cumsum(~self._is_bond)[chosen] - 1
            wanted = tables.strategy.adjusted(wanted, self.units[chosen], columns, step)
            if tables.swap_units is not None:
                is_set = ~portfolio.is_traded[chosen, None]
                wanted = np.where(is_set, tables.swap_units[chosen, None], wanted)
        self.trade_to(chosen, wanted, bonds=bonds)

    def trade_to(self, chosen: Ints, wanted: Floats, *, bonds: bool) -> None:
        """Move these instruments' units towards those wanted, as far as the frictions allow."""
        frictions, held, step = self._frictions, self.units[chosen], self._feed.step
        if frictions:
            trades = wanted - held
            if not bonds and frictions.trade_limit is not None:
                trades = np.clip(trades, -frictions.trade_limit, frictions.trade_limit)
            if not bonds and frictions.arrival_rate is not None:
                trades *= self.has_chance
                self.has_chance[:] = False
            wanted = held + trades
            # On a roll, the units held have been charged for already, as if they were all struck.
            rolled = self._tables.rolls[step, chosen, None]
            sizes = np.where(rolled, np.abs(wanted) - np.abs(held), np.abs(trades))
            assert self._tables.tariffs is not None
            values = self._tables.tariffs.trading[:, step, chosen] @ self._feed.prices
            self.turnover += (sizes * values).sum(axis=1)
        self.units[chosen] = wanted
        if bonds:
            return
        self.trades += (wanted != held).sum(axis=0)
        is_forward = self._tables.portfolio.is_forward[chosen]
        if step and is_forward.any():
            among, is_traded = np.isin(self._forwards, chosen), (wanted != held)[is_forward]
            self.strikes[among] = np.where(is_traded, self._pars(among), self.strikes[among])
        if not step and (is_quoted := self._tables.portfolio.entry_gains[chosen] != 0).any():
            gains = gain_at_quotes(wanted, np.add(*self.unit_values())[chosen])
            self._gains += gains[is_quoted].sum(axis=0)

    def _pars(self, among: Mask) -> Floats:
        """For these forwards, the multiples of their fixed legs that make their prices 0 now."""
        values = self._feed.slots().outstanding
        return -values[self._forwards[among]] / values[len(self.units) :][among]


# --------------------------------------------------------------------------------------------------
# What a user's rule sees on one date.


class TradingDate:
    """The argument of a `Rule`'s function. Arrays have a row for each path; money is that date's.

    Attributes:
        time: In years.
        instruments: The names of those that the rule trades, which are the columns of its arrays.
        held: The units that it holds.
        target: The units that its guide, run without frictions, holds after this date's trades.
        memory: A dictionary that the rule keeps from date to date, on the same paths.
    """

    def __init__(
        self,
        time: float,
        portfolio: Portfolio,
        columns: Ints,
        feed: PriceFeed,
        accounts: tuple[Account, Account],
        memory: dict[str, Any],
    ) -> None:
        self.time, self.memory = time, memory
        self.instruments = [portfolio.instrument_names[i] for i in columns]
        self.held, self.target = (account.units[columns].T for account in accounts)
        self._portfolio, self._columns, self._account = portfolio, columns, accounts[0]
        self._open_feed: PriceFeed | None = feed

    @cached_property
    def prices(self) -> Floats:
        """Of a unit of each of the `instruments`."""
        return self._all_prices[self._columns].T

    @cached_property
    def liability(self) -> Floats:
        """The value of the payments still to come."""
        return self._feed.liabilities().outstanding * self._feed.bank_account()

    @cached_property
    def wealth(self) -> Floats:
        error = self._account.gains - self._account.costs - self._feed.liability_change()
        return self.liability + error * self._feed.bank_account()

    @cached_property
    def short_rate(self) -> Floats:
        return self._feed.spot(RATES)

    @cached_property
    def state(self) -> dict[str, Floats]:
        """The `state` of the problem's closed form, by name; in another world, its best fit."""
        return self._feed.state()

    def price(self, instrument: str) -> Floats:
        """Of any of the problem's instruments."""
        names = self._portfolio.instrument_names
        if instrument not in names:
            raise InputError(f"there is no instrument {instrument!r}; there are {', '.join(names)}")
        return self._all_prices[names.index(instrument)].copy()

    def force(self, population: str, age: float) -> Floats:
        """The force of mortality of one of the problem's cohorts, by its age at time 0."""
        return self._feed.spot(self._cohort(population, age, self.time)).copy()

    def survivors(self, population: str, age: float) -> Floats:
        """The share of that cohort that is alive."""
        return self._feed.survivors(self._cohort(population, age, 0.0))

    def deltas(self, factors: Sequence[int | str] | None = None) -> pd.DataFrame:
        """As a valuation's, on each path: ``deltas()["liabilities"]`` has a column for each factor,
        and so has each instrument's name."""
        return self._greeks(Factors.of(self._portfolio.model, factors))

    def key_q_durations(self, ages: Sequence[float]) -> pd.DataFrame:
        """As a valuation's, in the form of `deltas`."""
        return self._greeks(KeyAges.of(ages))

    def _greeks(self, shocks: Shocks) -> pd.DataFrame:
        portfolio, prices = self._portfolio, self._feed.prices * self._feed.bank_account()
        prices[portfolio.legs] *= self._account.leg_multiples()
        amounts = np.vstack(
            [portfolio.initial, portfolio.unit_values * portfolio.current(self.time)]
        )
        weights = amounts[:, None] * loadings_of(portfolio, shocks, self.time).T
        names = portfolio.instrument_names
        sides = ["liabilities" + " " * ("liabilities" in names), *names]
        columns = pd.MultiIndex.from_product([pd.Index(sides, name="of"), shocks.labels])
        return pd.DataFrame((np.vstack(weights) @ prices).T, columns=columns)

    @cached_property
    def _all_prices(self) -> Floats:
        return self._feed.bank_account() * self._account.unit_values().outstanding

    @property
    def _feed(self) -> PriceFeed:
        if self._open_feed is None:
            raise InputError(f"time {self.time:g} has passed; keep its arrays, and not the date")
        return self._open_feed

    def _cohort(self, population: str, age: float, since: float) -> Cohort:
        if (cohort := Cohort(population, age)) not in self._portfolio.curves:
            raise InputError(f"no liability or instrument is on {population!r} aged {age}")
        if (known_from := self._portfolio.model.known_from(cohort)) > since:
            raise InputError(f"{cohort.title} is younger than its curve until time {known_from:g}")
        return Cohort(population, float(cohort.age))


def units_wanted(rule: Rule, date: TradingDate) -> Floats:
    """Call the rule, and check what it returns: (instruments, paths)."""
    place, (paths, count) = f"the rule {rule.name!r} at time {date.time:g}", date.held.shape
    function: Callable[[TradingDate], Any] = rule.function
    try:
        returned = function(date)
    except InputError as error:
        raise InputError(str(error), place) from error
    except Exception as error:
        error.add_note(f"This happened in {place}.")
        raise
    finally:
        date._open_feed = None
    try:
        if returned is None or np.iscomplexobj(returned):
            raise TypeError
        units = np.asarray(returned, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"expected units, but it returned {returned!r:.60}", place) from None

    if count == 1 and units.shape == (paths,):
        units = units[:, None]
    if units.shape not in ((), (count,), (paths, count)):
        raise InputError(
            f"it returned the shape {units.shape}; expected ({paths}, {count}), with a row for "
            f"each path and a column for each of: {', '.join(date.instruments)}",
            place,
        )
    units = np.broadcast_to(units, (paths, count))
    if not (finite := np.abs(units) < 1e100).all():
        path, column = np.argwhere(~finite)[0]
        raise InputError(f"it returned {units[path, column]} for {date.instruments[column]}", place)
    return units.T


# --------------------------------------------------------------------------------------------------
# The general engine: any rule in any world, on NumPy arrays of prices.

_MOST_PATHS, _MOST_NUMBERS = 4096, 4_000_000  # in a chunk


class GeneralEngine:
    def __init__(
        self,
        schedule: Schedule,
        strategies: Sequence[Strategy],
        world: World,
        frictions: Frictions | None,
        seed: int,
        leaps: Leaps | None = None,
    ) -> None:
        self._leaps = leaps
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

    def walk(
        self, paths: Ints, held: Floats | None = None
    ) -> Iterator[tuple[PriceFeed, list[Account]]]:
        """The same feed and accounts after each date's trades, and at last at the horizon.

        With leaps, that is on their stops only, and the accounts show no bonds. `held` are the
        units before the first trades, if there are any.
        """
        feed = self._world.feed(paths, self._seed)
        accounts = [Account(tables, self.frictions, feed) for tables in self._tables]
        for account in accounts if held is not None else ():
            account.units += held[:, None]  # type: ignore[index]
        users = {
            i: _UsersTrader(rule, self.schedule, self._tables[i], accounts[i], feed)
            for i, strategy in enumerate(self.strategies)
            if (rule := strategy.users_rule)
        }
        leaps = self._leaps
        moves = np.diff(leaps.stops).tolist() if leaps else [1] * len(self.schedule.mesh)
        for steps, arrived in zip(moves, self._chances(paths), strict=False):
            for i, account in enumerate(accounts):
                if arrived is not None:
                    account.has_chance |= arrived
                account.open_date()
                if i in users:
                    users[i].trade()
                else:
                    account.trade_by_rule(bonds=False)
                if not (leaps or (i in users and users[i].trades_bonds)):
                    account.trade_by_rule(bonds=True)
            yield feed, accounts
            if leaps:
                slots = [(account.opening_slots, account.slots) for account in accounts]
                leaps.hand_over(feed.stepper, feed.prices, slots)
            feed.advance(steps)
            for account in accounts:
                account.collect_gains()
            for account, of_bonds in zip(
                accounts, leaps.collected(feed.stepper) if leaps else (), strict=False
            ):
                account.book(of_bonds[0], of_bonds[1:])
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
        for threshold in arrival_thresholds(self.frictions, mesh.widths):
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
        self.trades_bonds = rule.trades_bonds
        self._account, self._guide = account, Account(tables, None, feed)
        self._dates, self._memory = schedule.mesh.edges, dict[str, Any]()
        self._running = self._portfolio.running(self._dates)
        self._guide.units += account.units  # a hedge in force starts with some
        is_bond = self._portfolio.is_bond
        is_own = Strategy.may_hold(rule, self._portfolio) & self._portfolio.is_traded
        self._left_to_guide = np.flatnonzero(~is_own)
        self._columns = np.flatnonzero(is_own & (~is_bond | rule.trades_bonds))
        # The guide's own bonds matter only if the rule sees them, or its other positions do.
        looks_at_bonds = tables.money[:, ~is_bond][..., self._portfolio.is_bond_leg].any()
        self._guide_needs_bonds = rule.trades_bonds or looks_at_bonds

        if (calendar := rule.calendar(self._portfolio.horizon)) is None:
            self._is_called: Mask = tables.trades.sum(axis=1) > 0
            self._is_called[schedule.exposures.grid] = True
        else:
            self._is_called = np.isin(
                np.arange(len(schedule.mesh)), schedule.mesh.panel_of(calendar)
            )

    def trade(self) -> None:
        step = self._feed.step
        self._guide.open_date()
        self._guide.trade_by_rule(bonds=False)
        if self._guide_needs_bonds:
            self._guide.trade_by_rule(bonds=True)
        if len(self._left_to_guide) and not step:
            units = self._guide.units[self._left_to_guide]
            self._account.trade_to(self._left_to_guide, units, bonds=False)
        if self._is_called[step]:
            self._trade_to(units_wanted(self._rule, self._date()))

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
