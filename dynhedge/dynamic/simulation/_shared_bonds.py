"""Strategies that differ only in their longevity positions share their work in bonds.

Such a strategy's bonds are those that hedge the liabilities, plus those that hedge each unit of a
longevity instrument. So the kernel keeps the gains of those few *parts*, and a strategy costs
nothing between its own trades:

    its gains = the liabilities' part + Σ units held × what a unit's part gained while they were
    held.
"""

from collections.abc import Sequence

import numpy as np

from dynhedge._base.types import Ints, Mask
from dynhedge.dynamic.kernel import TIMES, Assembler
from dynhedge.dynamic.simulation._market_writer import MarketWriter
from dynhedge.dynamic.strategies import Schedule


def groups_sharing_bonds(schedule: Schedule) -> list[list[int]]:
    """Those that are large enough to gain by it."""
    portfolio = schedule.portfolio
    groups: dict[bytes, list[int]] = {}
    is_bond, running = portfolio.is_bond, portfolio.running(schedule.mesh.edges[:-1])
    for s, rule in enumerate(schedule.rules):
        trades, money = rule.trades[:, 0], rule.coefficients[:, 0, is_bond]
        follows = (trades == running)[trades[:, ~is_bond].any(axis=1)][:, is_bond].all()
        if follows and not money[..., portfolio.is_bond_leg].any():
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
