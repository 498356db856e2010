"""Writes the kernel's instructions that trade each strategy and keep its accounts.

On each date a rule's coefficients give the money K·Z in an instrument, and so its units. Frictions
may cut the trade short. The market then moves, and

    gains ← gains + Σ units × the change in the discounted price.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.dynamic.kernel import (
    ABSOLUTE,
    BEYOND,
    CLIP,
    COUNT,
    INVERT,
    IS_NEGATIVE,
    TIMES,
    Assembler,
    Term,
    run_paths,
)
from dynhedge.dynamic.portfolio import ShockMeasure, gain_at_quotes
from dynhedge.dynamic.simulation._frictions import (
    Frictions,
    account_count,
    arrival_thresholds,
    tariffs_of,
)
from dynhedge.dynamic.simulation._market_writer import MarketWriter
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.strategies import Band, Schedule, Strategy

# --------------------------------------------------------------------------------------------------
# What either engine reports of some paths at the horizon.


class Outcome(NamedTuple):
    """Arrays end in (strategies, paths), and amounts are discounted."""

    gains: Floats  # from trading, before costs, less the liabilities' change in value
    turnover: Floats  # by account, as in `tariffs_of`
    trades: Floats  # of longevity instruments
    micro_scale: Floats  # by path alone
    negative_paths: int


# --------------------------------------------------------------------------------------------------
# Writes the kernel's instructions that trade each strategy and keep its accounts.


class TradingWriter:
    """A whole simulation as a `program`. Amounts are discounted, so cash earns nothing."""

    def __init__(
        self,
        schedule: Schedule,
        strategies: Sequence[Strategy],
        measure: ShockMeasure,
        stepping: Stepping,
        frictions: Frictions | None,
        micro_weights: Floats,
    ) -> None:
        self._schedule, self._strategies, self._frictions = schedule, strategies, frictions
        self._assembler = assembler = Assembler(len(schedule.mesh))
        market = MarketWriter(assembler, schedule, measure)
        self._prices, instruments = market.prices, len(schedule.portfolio.is_bond)
        portfolio = schedule.portfolio
        self._slots = assembler.rows(len(strategies), len(portfolio.slot_owners))
        self._units, self._fixed_legs = np.split(self._slots, [instruments], axis=1)
        self._rolls = portfolio.rolls(schedule.mesh.edges[:-1])
        accounts = assembler.rows(2 + account_count(frictions), len(strategies))
        gains, self._trades, self._turnover = accounts[0], accounts[1], accounts[2:]
        self._shared_sums: dict[bytes, Ints] = {}
        can_share = portfolio.has_zero_coupon_bonds_only and not portfolio.is_forward.any()
        groups = groups_sharing_bonds(schedule) if can_share and not frictions else []
        self._groups = [SharedBonds(assembler, schedule, market, group) for group in groups]
        self._group_of = {s: group for group in self._groups for s in group.members}
        self._trade(gains)
        if portfolio.entry_gains.any():
            sides = np.sign(schedule.initial_units)  # which frictions do not change
            of_a_unit = sides * gain_at_quotes(sides, portfolio.entry_gains)
            at_once = (gains[:, None], 1.0), (self._units, of_a_unit)
            assembler.add(gains, *at_once, when=np.arange(assembler.steps)[:, None] == 0)
        assembler.mark_trades_done()
        market.move(stepping)
        ever_held = np.array([rule.trades.any(axis=(0, 1)) for rule in schedule.rules])
        earned = (
            self._slots,
            market.changes,
            market.change_sizes * ever_held[:, portfolio.slot_owners],
        )
        alone = [s not in self._group_of for s in range(len(strategies))]
        assembler.add(gains, (gains[:, None], 1.0), products=[earned], when=alone)
        for group in self._groups:
            group.earn(gains, self._units)
        micro_scale, last = int(assembler.rows()), np.arange(assembler.steps) == assembler.steps - 1
        assembler.add(micro_scale, (market.prices, micro_weights), when=last[:, None])
        self.program = assembler.program()
        self._reported = [
            market.lowest_force,
            market.liability_change,
            micro_scale,
            *accounts.ravel(),
        ]

    def outcomes(
        self, seed: int, paths: int, threads: int, executor: Executor | None
    ) -> Iterator[tuple[slice, Outcome]]:
        """Parts of the paths, in any order."""
        # Without frictions, a linear rule's trades are known beforehand, and need no counting.
        planned = [
            0
            if self._counts(strategy)
            else rule.trades[:, 0, ~self._schedule.portfolio.is_bond].sum()
            for strategy, rule in zip(self._strategies, self._schedule.rules, strict=True)
        ]
        for part, [final] in run_paths(
            self.program,
            seed,
            range(paths),
            [-1],
            self._reported,
            threads=threads,
            executor=executor,
        ):
            (lowest_force, liability_change, scale), rest = np.split(final, [3])
            accounts = rest.reshape(-1, len(planned), rest.shape[-1])
            trades = accounts[1] + np.array(planned)[:, None]
            gains = accounts[0] - liability_change
            yield part, Outcome(gains, accounts[2:], trades, scale, (lowest_force < 0).sum())

    def _counts(self, strategy: Strategy) -> bool:
        return bool(self._frictions or strategy.band)

    def _trade(self, gains: Ints) -> None:
        portfolio, assembler = self._schedule.portfolio, self._assembler
        self._inverse_prices, self._work, self._spare = assembler.rows(3, len(portfolio.is_bond))
        self._chances, self._limit = assembler.rows(len(self._units)), int(assembler.rows())
        trading = np.any([rule.trades[:, 0] for rule in self._schedule.rules], axis=0)
        assembler.add(
            self._inverse_prices,
            (self._prices, portfolio.unit_values),
            operation=INVERT,
            when=trading & portfolio.is_single_claim,
        )
        self._find_pars(trading[:, portfolio.is_forward])
        if self._frictions:
            self._prepare_frictions(self._frictions)
        for group in self._groups:
            group.trade(self._inverse_prices)
        self._carried = [self._find_carried(s) for s in range(len(self._strategies))]
        stages = list(self._stages())
        self._uses = Counter(self._key_of(s, stage, when) for s, _, stage, when in stages)
        for s, bonds, stage, when in stages:
            strategy, units = self._strategies[s], self._units[s, stage]
            band = None if bonds else strategy.band
            if s in self._group_of:
                self._group_of[s].settle(gains[s], units, 1, when)
            if band or self._frictions:
                self._set_units(self._work[stage], s, bonds, when)
                self._plan_trades(band, s, stage, when)
                self._execute(s, bonds, stage, when)
            else:
                self._set_units(units, s, bonds, when)
                if not bonds:
                    self._strike(s, when[:, portfolio.is_forward[stage]], always=True)
            if s in self._group_of:
                self._group_of[s].settle(gains[s], units, -1, when)

    def _find_carried(self, s: int) -> Term | None:
        """Before any trade: the money that a strategy's bonds keep if they only offset one."""
        portfolio = self._schedule.portfolio
        money = self._schedule.carried_on_prices(self._schedule.rules[s])
        if money is None:
            return None
        rows, when = self._assembler.rows(money.shape[1]), np.abs(money).sum(axis=-1) > 0
        held = self._slots[s, portfolio.slots], self._prices[portfolio.legs], money
        self._assembler.add(rows, products=[held], when=when)
        return rows[:, None], when[..., None]

    def _find_pars(self, when: Mask) -> None:
        """For each forward, the multiple of its fixed leg that makes its price 0 now."""
        portfolio, add = self._schedule.portfolio, self._assembler.add
        self._pars, inverse = self._assembler.rows(2, when.shape[1])
        values = portfolio.slot_values(self._schedule.mesh.edges[:-1])
        floating, fixed = np.split(values, [len(portfolio.is_bond)], axis=1)
        later = np.arange(self._assembler.steps)[:, None] > 0
        add(self._pars, constant=1.0, when=~later)
        add(inverse, (self._prices, -fixed), operation=INVERT, when=when & later)
        term = self._prices, floating[:, portfolio.is_forward]
        add(self._pars, term, operation=TIMES, operand=inverse, when=when & later)

    def _strike(self, s: int, when: Mask, *, always: bool) -> None:
        """Strike each forward afresh: always, or where it rolls or its work row has a trade."""
        add, is_forward = self._assembler.add, self._schedule.portfolio.is_forward
        fixed, units = self._fixed_legs[s], self._units[s, is_forward]
        if always:
            add(fixed, (units[:, None], 1.0), operation=TIMES, operand=self._pars, when=when)
            return
        is_struck, gap = self._assembler.rows(2, len(fixed))
        add(is_struck, constant=self._rolls[:, is_forward], when=when)
        unrolled = when & ~self._rolls[:, is_forward]
        add(is_struck, (self._work[is_forward, None], 1.0), operation=COUNT, when=unrolled)
        at_par = units[:, None], self._pars[:, None], 1.0
        add(
            gap,
            (fixed[:, None], -1.0),
            products=[at_par],
            operation=TIMES,
            operand=is_struck,
            when=when,
        )
        add(fixed, (fixed[:, None], 1.0), (gap[:, None], 1.0), when=when)

    def _stages(self) -> Iterator[tuple[int, bool, Mask, Mask]]:
        """For each strategy, its longevity instruments and then its bonds, and when they trade."""
        for s, rule in enumerate(self._schedule.rules):
            for bonds in (False,) if s in self._group_of else (False, True):
                stage = self._schedule.portfolio.is_bond == bonds
                if (when := rule.trades[:, 0, stage]).any():
                    yield s, bonds, stage, when

    def _set_units(self, rows: Ints, s: int, bonds: bool, when: Mask) -> None:
        """Put the units that a linear rule wants in these rows."""
        portfolio, prices, rule = self._schedule.portfolio, self._prices, self._schedule.rules[s]
        liabilities, legs = portfolio.liabilities, portfolio.legs
        stage = portfolio.is_bond == bonds
        money = self._schedule.money_on_prices(rule)[:, stage]
        inverse = np.where(portfolio.is_single_claim, self._inverse_prices, self._work)[stage]
        if (has_legs := ~portfolio.is_single_claim[stage]).any():
            weights = (prices, self._schedule.floating_weights(rule)[:, stage])
            self._assembler.add(self._work[stage], weights, operation=INVERT, when=when & has_legs)
        terms = [self._summed((prices[liabilities], money[..., liabilities]), s, stage, when)]
        if bonds and (carried := self._carried[s]):
            terms.append(carried)
        self._assembler.add(
            rows,
            *terms,
            products=[(self._slots[s, portfolio.slots], prices[legs], money[..., legs])],
            operation=TIMES,
            operand=inverse,
            when=when,
        )

    def _summed(self, term: Term, s: int, stage: Mask, when: Mask) -> Term:
        """A sum over the liabilities, worked out once if several strategies need it."""
        if self._uses[key := self._key_of(s, stage, when)] == 1:
            return term
        if key not in self._shared_sums:
            self._shared_sums[key] = self._assembler.rows(when.shape[1])
            self._assembler.add(self._shared_sums[key], term, when=when)
        return self._shared_sums[key][:, None], 1.0

    def _key_of(self, s: int, stage: Mask, when: Mask) -> bytes:
        owed = self._schedule.rules[s].coefficients[
            :, 0, stage, self._schedule.portfolio.liabilities
        ]
        return owed.tobytes() + when.tobytes()

    def _prepare_frictions(self, frictions: Frictions) -> None:
        assembler, self._tariffs = self._assembler, tariffs_of(frictions, self._schedule)
        if frictions.trade_limit is not None:
            assembler.add(self._limit, constant=frictions.trade_limit)
        if frictions.arrival_rate is not None:
            threshold = arrival_thresholds(frictions, self._schedule.mesh.widths)[:, None]
            draw = assembler.normals(1, stream=1)  # its own stream leaves the market's paths alone
            own = (self._chances[:, None], -1000.0)  # a chance that has come stays
            assembler.add(
                self._chances, (draw, 1.0), own, constant=-threshold, operation=IS_NEGATIVE
            )

    def _plan_trades(self, band: Band | None, s: int, stage: Mask, when: Mask) -> None:
        """Turn the units wanted, which are in the work rows, into the trades wanted."""
        add, work, spare = self._assembler.add, self._work[stage], self._spare[stage]
        gap = (work[:, None], 1.0), (self._units[s, stage, None], -1.0)
        if band is None:
            add(work, *gap, when=when)
            return
        width = band.width * (np.arange(self._assembler.steps) > 0)[:, None, None]
        add(spare, (work[:, None], width), operation=ABSOLUTE, when=when)
        if band.trade_to == "edge":
            add(work, *gap, operation=BEYOND, operand=spare, when=when)
        else:
            outside = self._assembler.rows(len(work))
            add(spare, *gap, operation=BEYOND, operand=spare, when=when)
            add(outside, when=when)
            add(outside, (spare[:, None], 1.0), operation=COUNT, when=when)
            add(work, *gap, operation=TIMES, operand=outside, when=when)

    def _execute(self, s: int, bonds: bool, stage: Mask, when: Mask) -> None:
        """Make the trades in the work rows, as far as the frictions allow, and count them."""
        add, trades, units = self._assembler.add, self._work[stage], self._units[s, stage]
        frictions = self._frictions or Frictions()
        itself, any_trade = (trades[:, None], 1.0), when.any(axis=1, keepdims=True)
        if not bonds and frictions.trade_limit is not None:
            add(trades, itself, operation=CLIP, operand=self._limit, when=when)
        if not bonds and frictions.arrival_rate is not None:
            add(trades, itself, operation=TIMES, operand=self._chances[s], when=when)
            add(self._chances[s], when=any_trade)
        rolls, position = when & self._rolls[:, stage], (units[:, None], 1.0)
        if self._frictions and rolls.any():
            add(self._spare[stage], position, operation=ABSOLUTE, when=rolls)
            self._charge(s, bonds, self._spare[stage], self._tariffs.closing[:, :, stage], rolls)
        add(units, itself, position, when=when)
        if not bonds:
            add(np.full(len(trades), self._trades[s]), itself, operation=COUNT, when=when)
            self._strike(s, when[:, self._schedule.portfolio.is_forward[stage]], always=False)
        if self._frictions:
            add(trades, itself, operation=ABSOLUTE, when=when & ~rolls)
            add(trades, position, operation=ABSOLUTE, when=rolls)
            self._charge(s, bonds, trades, self._tariffs.trading[:, :, stage], when)

    def _charge(self, s: int, bonds: bool, sizes: Ints, tariffs: Floats, when: Mask) -> None:
        for account in (int(bonds), *range(2, len(tariffs))):
            total = np.full(len(sizes), self._turnover[account, s])
            traded = (sizes[:, None], self._prices, tariffs[account])
            self._assembler.add(total, (total[:, None], 1.0), products=[traded], when=when)


# --------------------------------------------------------------------------------------------------
# Strategies that differ only in their longevity positions share their work in bonds.
#
# Such a strategy's bonds are those that hedge the liabilities, plus those that hedge each unit of a
# longevity instrument. So the kernel keeps the gains of those few *parts*, and a strategy costs
# nothing between its own trades:
#
#     its gains = the liabilities' part + Σ units held × what a unit's part gained while they were
#     held.


def groups_sharing_bonds(schedule: Schedule) -> list[list[int]]:
    """Those that are large enough to gain by it."""
    portfolio = schedule.portfolio
    groups: dict[bytes, list[int]] = {}
    is_bond, running = portfolio.is_bond, portfolio.running(schedule.mesh.edges[:-1])
    for s, rule in enumerate(schedule.rules):
        trades, money = rule.trades[:, 0], rule.coefficients[:, 0, is_bond]
        follows = (trades == running)[trades[:, ~is_bond].any(axis=1)][:, is_bond].all()
        if follows and rule.carried is None and not money[..., portfolio.is_bond_leg].any():
            groups.setdefault(money.tobytes() + trades[:, is_bond].tobytes(), []).append(s)
    return [group for group in groups.values() if len(group) > 1 + (~is_bond).sum()]


class SharedBonds:
    """The parts of one group of strategies, which are numbered `members`."""

    def __init__(
        self, assembler: Assembler, schedule: Schedule, market: MarketWriter, members: Sequence[int]
    ) -> None:
        self._assembler, self._schedule, self._market = assembler, schedule, market
        self.members, self._is_bond = members, schedule.portfolio.is_bond
        parts = 1 + (~self._is_bond).sum()
        self._units, self._gains = assembler.rows(parts, self._is_bond.sum()), assembler.rows(parts)

    def trade(self, inverse_prices: Ints) -> None:
        portfolio, rule = self._schedule.portfolio, self._schedule.rules[self.members[0]]
        money = self._schedule.money_on_prices(rule)[:, self._is_bond]
        hedged = [portfolio.signs < 0, *(portfolio.unit_values[~self._is_bond] != 0)]
        for rows, claims in zip(self._units, hedged, strict=True):
            self._assembler.add(
                rows,
                (self._market.prices[claims], money[..., claims]),
                operation=TIMES,
                operand=inverse_prices[self._is_bond],
                when=rule.trades[:, 0, self._is_bond],
            )

    def settle(self, gains: int, units: Ints, sign: int, when: Mask) -> None:
        """Add the units' parts so far before a member trades, and take them off after it."""
        self._assembler.add(
            gains,
            ([gains], 1.0),
            products=[(units, self._gains[1:], sign * when[:, None])],
            when=when.any(axis=1, keepdims=True),
        )

    def earn(self, gains: Ints, units: Ints) -> None:
        """After the market has moved. The arguments are the rows of all the strategies."""
        changes, sizes, is_bond = self._market.changes, self._market.change_sizes, self._is_bond
        steps, own = self._assembler.steps, np.eye(len(self._gains))[:, 1:] * sizes[~is_bond]
        self._assembler.add(
            self._gains,
            (self._gains[:, None], 1.0),
            (changes[~is_bond], own),
            products=[(self._units, changes[is_bond], sizes[is_bond])],
        )
        self._assembler.add(
            gains[self.members],
            (gains[self.members, None], 1.0),
            (self._gains[:1], 1.0),
            products=[(units[self.members][:, ~is_bond], self._gains[1:], 1.0)],
            when=np.arange(steps)[:, None] == steps - 1,
        )
