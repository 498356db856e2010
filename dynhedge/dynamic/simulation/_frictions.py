"""Frictions: the costs and limits that stand between a rule and its trades.

Both engines count the value traded in a few *accounts* of turnover, and price them at the end.
"""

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

# The accounts of turnover.
LONGEVITY_ACCOUNT = 0  # the value traded in longevity instruments
BOND_ACCOUNT = 1  # the value traded in bonds
SURCHARGE_ACCOUNT = 2  # what `costs` add to the shared rates; it is kept only if there are some

_BEYOND_ANY_NORMAL = 99  # stands for infinity, as the threshold of a chance that is sure


@dataclass(frozen=True, kw_only=True)
class Frictions:
    """The costs of trading and the limits on it, for `simulate`.

    The rules do not plan for them, but bonds hedge the position really held.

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
        for name, cost in _single_costs(self).items():
            checks.number(cost, f"costs.{name}", at_least=0, below=0.5)
        for name in ("cost", "bond_cost"):
            checks.number(getattr(self, name), name, at_least=0, below=0.5)
        for name in ("trade_limit", "arrival_rate"):
            if getattr(self, name) is not None:
                checks.number(getattr(self, name), name, at_least=0)


def check_frictions(frictions: object) -> None:
    """Refuse an argument `frictions` that is neither `Frictions` nor None."""
    if not isinstance(frictions, Frictions | None):
        raise InputError(f"expected Frictions, found {frictions!r:.60}", "frictions")


def limits_trades(frictions: Frictions | None) -> bool:
    """Return whether the frictions can keep a rule from holding what it wants."""
    if frictions is None:
        return False
    return frictions.trade_limit is not None or frictions.arrival_rate is not None


def changes_anything(frictions: Frictions | None) -> bool:
    """Return whether the frictions charge for any trade, or limit one."""
    if frictions is None:
        return False
    rates = [frictions.cost, frictions.bond_cost, *_single_costs(frictions).values()]
    return any(rates) or limits_trades(frictions)


def check_costs(frictions: Frictions, instruments: Collection[str]) -> None:
    """Refuse any of the `costs` that names none of these instruments."""
    for name in _single_costs(frictions):
        if name not in instruments:
            cause = f"no such instrument; {suggestion(name, instruments)}"
            raise InputError(cause, f"frictions.costs.{name}")


def with_costs_of(frictions: Frictions, instruments: Collection[str]) -> Frictions:
    """Return the frictions with the `costs` of these instruments only."""
    costs = {name: cost for name, cost in _single_costs(frictions).items() if name in instruments}
    return replace(frictions, costs=costs)


def _single_costs(frictions: Frictions) -> Mapping[str, float]:
    """Return the costs of single instruments by name, of which there may be none."""
    return {} if frictions.costs is None else frictions.costs


def first_trade(frictions: Frictions | None, wanted: Floats) -> Floats:
    """Return the units of longevity instruments that can be bought at time 0, of those wanted."""
    if frictions is None or frictions.trade_limit is None:
        return wanted
    return np.clip(wanted, -frictions.trade_limit, frictions.trade_limit)


def cost_of(frictions: Frictions, turnover: Floats) -> Floats:
    """Return the cost of some turnover, which has the accounts on its first axis."""
    longevity_cost = frictions.cost * turnover[LONGEVITY_ACCOUNT]
    bond_cost = frictions.bond_cost * turnover[BOND_ACCOUNT]
    surcharge = turnover[SURCHARGE_ACCOUNT:].sum(axis=0)
    return longevity_cost + bond_cost + surcharge


def account_count(frictions: Frictions | None) -> int:
    """Return the number of accounts of turnover that are kept under these frictions."""
    if frictions and frictions.costs:
        return 3
    return 2


class Tariffs(NamedTuple):
    """The tables that, times the prices, give what a unit adds to each account of turnover.

    Both have the shape (accounts, steps, instruments, claims).

    Attributes:
        trading: The table for a unit that is traded; or on a roll, struck.
        closing: The table for a unit that a roll closes. One that has just settled costs nothing.
    """

    trading: Floats
    closing: Floats


def tariffs_of(frictions: Frictions, schedule: Schedule) -> Tariffs:
    """Return the tariffs on each of a schedule's trading dates."""
    portfolio = schedule.portfolio
    tariffs = _tariffs_of_every_leg(frictions, portfolio)[:, None]

    dates = schedule.mesh.edges[:-1]
    previous_dates = np.insert(dates[:-1], 0, 0)
    is_just_rolled = portfolio.current(previous_dates) & ~portfolio.current(dates)
    is_closed_early = is_just_rolled & portfolio.outstanding(dates)
    return Tariffs(
        trading=tariffs * portfolio.in_force(dates)[:, None],
        closing=tariffs * is_closed_early[:, None],
    )


def _tariffs_of_every_leg(frictions: Frictions, portfolio: Portfolio) -> Floats:
    """Return the tariffs as if every leg were in force: (accounts, instruments, claims)."""
    quoted = _quoted_legs(portfolio)
    is_bond = portfolio.is_bond[:, None]
    tariffs = np.zeros((account_count(frictions), *quoted.shape))
    tariffs[LONGEVITY_ACCOUNT] = quoted * ~is_bond
    tariffs[BOND_ACCOUNT] = quoted * is_bond

    check_costs(frictions, portfolio.instrument_names)
    for name, cost in _single_costs(frictions).items():
        instrument = portfolio.instrument_names.index(name)
        shared_cost = frictions.bond_cost if portfolio.is_bond[instrument] else frictions.cost
        tariffs[SURCHARGE_ACCOUNT, instrument] = (cost - shared_cost) * quoted[instrument]
    return tariffs


def _quoted_legs(portfolio: Portfolio) -> Floats:
    """Return what, times the prices, values the leg that quotes a unit: (instruments, claims)."""
    quoted = portfolio.unit_values * portfolio.is_floating
    for i, instrument in enumerate(portfolio.instruments):
        if instrument.pays_on_deaths:  # it is quoted as q: a sure 1, less its survival
            sure_values = portfolio.claims.certain().paying_one().values
            quoted[i] = sure_values * (portfolio.unit_values[i] < 0) - quoted[i]
    return quoted


def arrival_thresholds(frictions: Frictions, widths: Floats) -> Floats:
    """Return, for each trading date, the bound below which a normal means a new chance to trade.

    A chance arrives within a step of width Δt with the probability 1 − exp(−arrival_rate Δt).
    """
    rate = 0 if frictions.arrival_rate is None else frictions.arrival_rate
    within_steps = -np.expm1(-rate * widths[:-1])
    probabilities = np.append(1, within_steps)  # time 0 is a chance
    return np.clip(ndtri(probabilities), -_BEYOND_ANY_NORMAL, _BEYOND_ANY_NORMAL)
