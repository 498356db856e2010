"""Strategies that differ only in their longevity positions share their work in bonds.

Such a strategy's bonds are those that hedge the liabilities, plus those that hedge each unit of a
longevity instrument. So the kernel keeps the gains of those few *parts*, and a strategy costs
nothing between its own trades:

    gains = the liabilities' part + Σ units held × what a unit's part gained while they were held.
"""

from collections.abc import Sequence

import numpy as np

from dynhedge._base.types import Ints, Mask
from dynhedge.dynamic.kernel import TIMES, Assembler
from dynhedge.dynamic.simulation._market_writer import MarketWriter
from dynhedge.dynamic.simulation._stepping import on_last_step
from dynhedge.dynamic.strategies import Schedule


def groups_sharing_bonds(schedule: Schedule) -> list[list[int]]:
    """Return the groups of strategies, by number, that are large enough to gain by sharing."""
    portfolio = schedule.portfolio
    is_bond = portfolio.is_bond
    is_running = portfolio.running(schedule.mesh.edges[:-1])

    groups: dict[bytes, list[int]] = {}
    for strategy, rule in enumerate(schedule.rules):
        trades = rule.trades[:, 0]
        money = rule.coefficients[:, 0, is_bond]
        trades_longevity = trades[:, ~is_bond].any(axis=1)
        bonds_follow_every_trade = (trades == is_running)[trades_longevity][:, is_bond].all()
        depends_on_bonds_held = rule.carried is not None or money[..., portfolio.is_bond_leg].any()
        if bonds_follow_every_trade and not depends_on_bonds_held:
            bond_rule = money.tobytes() + trades[:, is_bond].tobytes()
            groups.setdefault(bond_rule, []).append(strategy)

    part_count = 1 + (~is_bond).sum()
    return [group for group in groups.values() if len(group) > part_count]


class SharedBonds:
    """The parts of one group: first the liabilities', and then each longevity instrument's.

    Attributes:
        members: The numbers of the group's strategies.
    """

    def __init__(
        self, assembler: Assembler, schedule: Schedule, market: MarketWriter, members: Sequence[int]
    ) -> None:
        self.members = members
        self._assembler = assembler
        self._schedule = schedule
        self._market = market
        self._is_bond = schedule.portfolio.is_bond
        part_count = 1 + (~self._is_bond).sum()
        self._bond_units = assembler.rows(part_count, self._is_bond.sum())
        self._part_gains = assembler.rows(part_count)

    def trade(self, inverse_prices: Ints) -> None:
        """Write the trades in bonds that hedge each part."""
        portfolio = self._schedule.portfolio
        rule = self._schedule.rules[self.members[0]]
        money = self._schedule.money_on_prices(rule)[:, self._is_bond]
        is_liability = portfolio.signs < 0
        legs_by_instrument = portfolio.unit_values[~self._is_bond] != 0
        for units, claims in zip(
            self._bond_units, [is_liability, *legs_by_instrument], strict=True
        ):
            self._assembler.add(
                units,
                (self._market.prices[claims], money[..., claims]),
                operation=TIMES,
                operand=inverse_prices[self._is_bond],
                when=rule.trades[:, 0, self._is_bond],
            )

    def settle(self, gains: int, units: Ints, sign: int, when: Mask) -> None:
        """Write gains ← gains + sign × Σ units × what their parts have gained so far.

        The sign is 1 before a member trades and −1 after it, so that the member is left with what
        the parts gain while it holds them.
        """
        self._assembler.add(
            gains,
            ([gains], 1.0),
            products=[(units, self._part_gains[1:], sign * when[:, None])],
            when=when.any(axis=1, keepdims=True),
        )

    def earn(self, gains: Ints, units: Ints) -> None:
        """Write the parts' gains from the market's move, and at the horizon pass them to members.

        `gains` and `units` are the rows of all the strategies.
        """
        is_bond = self._is_bond
        changes = self._market.changes
        sizes = self._market.change_sizes
        instrument_in_part = np.eye(len(self._part_gains))[:, 1:]
        self._assembler.add(
            self._part_gains,
            (self._part_gains[:, None], 1.0),
            (changes[~is_bond], instrument_in_part * sizes[~is_bond]),
            products=[(self._bond_units, changes[is_bond], sizes[is_bond])],
        )

        longevity_units = units[self.members][:, ~is_bond]
        self._assembler.add(
            gains[self.members],
            (gains[self.members, None], 1.0),
            (self._part_gains[:1], 1.0),
            products=[(longevity_units, self._part_gains[1:], 1.0)],
            when=on_last_step(self._assembler),
        )
