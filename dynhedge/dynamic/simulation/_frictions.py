"""What stands between a rule and its trades."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dynhedge._base import checks
from dynhedge._base.errors import InputError, suggestion
from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio import Portfolio
from dynhedge.dynamic.strategies import Schedule


@dataclass(frozen=True, kw_only=True)
class Frictions:
    """For `simulate`. The rules do not plan for them, but bonds hedge the position really held.

    Attributes:
        cost: The fraction of the value traded in longevity instruments that is lost. For a
            derivative, that value is its quoted leg's, which for a q-forward pays the death
            probability. The first purchase counts, and on a roll so do both the forward that is
            closed and the one that is struck.
        bond_cost: The same for bonds.
        trade_limit: The most units of a longevity instrument in one trade. A roll takes place
            whatever this and the next allow, and they limit the change in its units.
        arrival_rate: Chances to trade longevity instruments arrive at random, this many a year
            on average. A rule's trade happens only if one has come since its last trading
            date. Time 0 is a chance.
        costs: For single instruments, by name, in place of `cost` or `bond_cost`.

    What yearly trading costs, at 0.1% of the value traded:

    >>> import dynhedge as dh
    >>> problem = dh.run("starter", paths=0).problem
    >>> costly = dh.Frictions(cost=0.001)
    >>> simulation = dh.simulate(problem, [dh.Constrained(every=1)], paths=1000, frictions=costly)
    >>> simulation.summary()["cost"].round(3).tolist()
    [0.018]
    """

    cost: float = 0.0
    bond_cost: float = 0.0
    trade_limit: float | None = None
    arrival_rate: float | None = None
    costs: Mapping[str, float] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.costs, Mapping | None):
            raise InputError("expected a table of costs by instrument", "costs")
        for name, cost in (self.costs or {}).items():
            checks.number(cost, f"costs.{name}", at_least=0, below=0.5)
        for name in ("cost", "bond_cost"):
            checks.number(getattr(self, name), name, at_least=0, below=0.5)
        for name in ("trade_limit", "arrival_rate"):
            if getattr(self, name) is not None:
                checks.number(getattr(self, name), name, at_least=0)


def limits_trades(frictions: Frictions | None) -> bool:
    """Whether they keep a rule from holding what it wants, and do not only charge for it."""
    return frictions is not None and (frictions.trade_limit, frictions.arrival_rate) != (None, None)


def changes_anything(frictions: Frictions | None) -> bool:
    if frictions is None:
        return False
    rates = [frictions.cost, frictions.bond_cost, *(frictions.costs or {}).values()]
    return any(rates) or limits_trades(frictions)


def check_costs(frictions: Frictions, instruments: Collection[str]) -> None:
    """That each of the `costs` is of one of these instruments."""
    for name in frictions.costs or {}:
        if name not in instruments:
            cause = f"no such instrument; {suggestion(name, instruments)}"
            raise InputError(cause, f"frictions.costs.{name}")


def with_costs_of(frictions: Frictions, instruments: Collection[str]) -> Frictions:
    """Without the `costs` of any other instruments."""
    costs = {name: cost for name, cost in (frictions.costs or {}).items() if name in instruments}
    return replace(frictions, costs=costs)


def first_trade(frictions: Frictions | None, wanted: Floats) -> Floats:
    """The units of longevity instruments that can be bought at time 0, of those wanted."""
    if frictions is None or frictions.trade_limit is None:
        return wanted
    return np.clip(wanted, -frictions.trade_limit, frictions.trade_limit)


def cost_of(frictions: Frictions, turnover: Floats) -> Floats:
    """From the accounts that `tariffs_of` keep, on the first axis."""
    return (
        frictions.cost * turnover[0] + frictions.bond_cost * turnover[1] + turnover[2:].sum(axis=0)
    )


def account_count(frictions: Frictions | None) -> int:
    return 2 + bool(frictions and frictions.costs)


class Tariffs(NamedTuple):
    """Times the prices, what a unit adds to each account: (accounts, panels, instruments, size).

    The accounts hold the value traded in longevity instruments; that in bonds; and with `costs`,
    what those add to the shared rates.

    Attributes:
        trading: When it is traded; or on a roll, struck.
        closing: When a roll closes it. One that has just settled costs nothing.
    """

    trading: Floats
    closing: Floats


def tariffs_of(frictions: Frictions, schedule: Schedule) -> Tariffs:
    portfolio, dates = schedule.portfolio, schedule.mesh.edges[:-1]
    is_bond, names = portfolio.is_bond[:, None], portfolio.instrument_names
    quoted = _quoted_legs(portfolio)
    tariffs = np.zeros((account_count(frictions), *quoted.shape))
    tariffs[0], tariffs[1] = quoted * ~is_bond, quoted * is_bond
    check_costs(frictions, names)
    for name, cost in (frictions.costs or {}).items():
        i = names.index(name)
        shared = frictions.bond_cost if portfolio.is_bond[i] else frictions.cost
        tariffs[2, i] = (cost - shared) * quoted[i]
    just_closed = portfolio.current(np.insert(dates[:-1], 0, 0)) & ~portfolio.current(dates)
    legs = portfolio.in_force(dates), just_closed & portfolio.outstanding(dates)
    return Tariffs(*(tariffs[:, None] * each[:, None] for each in legs))


def _quoted_legs(portfolio: Portfolio) -> Floats:
    """Times the prices, the value of the leg by which a unit is quoted: (instruments, size)."""
    quoted = portfolio.unit_values * portfolio.is_floating
    for i, item in enumerate(portfolio.instruments):
        if item.pays_on_deaths:  # it is quoted as q: a sure 1, less its survival
            sure = portfolio.claims.certain().paying_one().values
            quoted[i] = sure * (portfolio.unit_values[i] < 0) - quoted[i]
    return quoted


def arrival_thresholds(frictions: Frictions, widths: Floats) -> Floats:
    """For each trading date: a chance has just come if a standard normal lies below this."""
    chance = -np.expm1(-(frictions.arrival_rate or 0) * widths[:-1])
    return np.clip(ndtri(np.append(1, chance)), -99, 99)
