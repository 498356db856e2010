"""Hedging rules. Each comes out as a `LinearRule`, so one engine serves them all.

Those that match Greeks are in `_matching`, and those that are not linear in `_nonlinear`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, suggestion
from dynhedge._base.quadrature import merged_dates
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.dynamic.portfolio import (
    Exposures,
    Portfolio,
    undiscounted_aversion,
)
from dynhedge.dynamic.strategies._calendars import (
    Calendar,
    calendar_after,
    checked_dates,
    dates_of,
    is_on,
)
from dynhedge.dynamic.strategies._grid_optimal import grid_optimal_rule
from dynhedge.dynamic.strategies._held_positions import (
    Trades,
    held_rule,
    time_consistent_rule,
    tracking_rule,
)
from dynhedge.dynamic.strategies._linear_rules import (
    LinearRule,
    idle_rule,
    sensitivities_of,
    with_bonds,
    worth_one,
)
from dynhedge.dynamic.strategies._training import Training

if TYPE_CHECKING:
    from dynhedge.dynamic.strategies._nonlinear import Band, Rule

_MOST_DATES_IN_A_NAME = 6


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    """A rule for trading the instruments. `name` labels it in results.

    `instruments` names the longevity instruments that it may hold; by default it may hold all.
    The other members tell the engines what it needs, and are not for users' programs.

    Attributes:
        rule: Its name in a scenario, which thereby knows it.
        is_linear: If not, its linear rule is only what it steers by, and it needs the simulator.
        assumes_continuous_bonds: Whether its positions are worked out as if bonds never rested.
        holds_longevity: Whether it buys any longevity instrument.
        chooses_units: Whether it works out its own positions, whatever the instruments are.
        can_be_screened: Whether a design can estimate its risk from one covariance matrix.
    """

    name: str = ""
    instruments: Sequence[str] | None = None

    rule: ClassVar[str]
    is_linear: ClassVar[bool] = True
    assumes_continuous_bonds: ClassVar[bool] = True
    holds_longevity: ClassVar[bool] = True
    chooses_units: ClassVar[bool] = True
    can_be_screened: ClassVar[bool] = False

    @abstractmethod
    def linear_rule(self, exposures: Exposures) -> LinearRule:
        """Return the strategy as coefficients on Z, on the mesh of these exposures."""

    def trained(self, training: Training) -> "Strategy":
        """Return the strategy that it comes to for one problem. Most need no training."""
        return self

    def may_hold(self, portfolio: Portfolio) -> Mask:
        """Return which instruments the strategy may hold. It may always hold the bonds."""
        names = portfolio.instrument_names
        is_new_hedge = portfolio.resting is None
        if not self.holds_longevity:
            # Its rule buys no traded instrument, so those need barring only if some are held.
            return portfolio.is_bond | (portfolio.is_traded & is_new_hedge)
        if self.instruments is None:
            return np.ones(len(names), dtype=bool)

        given = [self.instruments] if isinstance(self.instruments, str) else self.instruments
        listed = checks.listed(given, "instruments", str, limits.INSTRUMENTS, may_be_empty=True)
        if is_new_hedge:  # in a hedge in force, one that is named may have matured
            for name in listed:
                checks.one_of(name, "instruments", names)
        return portfolio.is_bond | np.isin(names, listed)

    def given_units(self, portfolio: Portfolio) -> Floats | None:
        """Return each instrument's units at time 0, if the user has set the longevity ones."""
        return None

    def trading_dates(self, horizon: float) -> Floats:
        """Return the rule's own dates, on which it trades whatever the grid."""
        return np.empty(0)

    def after(self, years: int, horizon: float, held: Sequence[float]) -> "Strategy":
        """Return the strategy as it goes on after so many years.

        `held` has the units of the longevity instruments at that time.
        """
        return self

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        """Return whether the strategy trades an instrument after so many years.

        `is_rolled` says whether the instrument is rolled just then.
        """
        return True

    def adjusted(self, wanted: Floats, held: Floats, columns: Ints, step: int) -> Floats:
        """Return the units to hold, given those that its linear rule wants: (columns, paths).

        `columns` are places among the longevity instruments.
        """
        return wanted

    @property
    def in_continuous_time(self) -> bool:
        """Whether the rule exists in continuous time, and not on a grid only."""
        return True

    @property
    def needs_cash(self) -> bool:
        """Whether the rule's positions have a constant term."""
        return False

    @property
    def band(self) -> "Band | None":
        """The band within which the rule leaves its units alone, if it has one."""
        return None

    @property
    def users_rule(self) -> "Rule | None":
        """The user's rule that sets the units, if any. Only the general engine can call one."""
        return None


@dataclass(frozen=True, kw_only=True)
class Benchmark(Strategy):
    """The rule that trades everything all the time; the thesis's Theorem 1.

    The money h in longevity instruments is the least-squares fit of Σ m_j V_j v_j⊥ by h·a⊥,
    where ⊥ is the part of a volatility that the bonds do not span. Bonds hedge what is left.
    """

    name: str = "Benchmark"

    rule: ClassVar[str] = "benchmark"

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        weights = exposures.benchmark_weights
        is_longevity = ~exposures.portfolio.is_bond
        owns = exposures.portfolio.owns[is_longevity]
        rule = idle_rule(exposures)
        rule.trades[:, :, is_longevity] = True
        for panels, volatility in exposures.volatility_of(points=exposures.rule_points):
            points = panels, exposures.rule_points
            unhedged = exposures.beyond_bonds(volatility, points)
            fit = weights[points][..., None] * (unhedged @ exposures.longevity_hedge[points])
            rule.coefficients[panels, :, is_longevity] = fit.mT
            risk_of_owners = owns.T @ exposures.longevity[panels, 0]
            rule.leg_weights[panels] = np.abs((risk_of_owners * unhedged[:, 0]).sum(axis=-1))
        return with_bonds(exposures, sensitivities_of(exposures, weights), rule)


@dataclass(frozen=True, kw_only=True)
class Constrained(Strategy):
    """The rule that trades longevity instruments on set dates only; the thesis's Proposition 2.

    On each date t_i the units minimise E ∫ ‖h(s)·a⊥ − Σ m_j V_j(s) v_j⊥‖² ds up to the next
    date, with the benchmark's m_j. Bonds trade all the time.

    Attributes:
        every: Years between trades, starting at 0. The last period may be short.
        dates: The dates themselves, in place of `every`. Nothing is held before the first.
    """

    every: float | None = None
    dates: Sequence[float] | None = None
    rule: ClassVar[str] = "constrained"
    _suffix: ClassVar[str] = ""

    def __post_init__(self) -> None:
        if (self.every is None) == (self.dates is None):
            raise InputError("give either every (years between trades) or dates", "every")
        if self.every is not None:
            every = checks.number(self.every, "every", above=0)
            label = f"{every:.4g}-year"
        else:
            dates = checked_dates(self.dates, "dates")
            object.__setattr__(self, "dates", dates)
            if len(dates) <= _MOST_DATES_IN_A_NAME:
                label = "Trades at " + ", ".join(f"{date:g}" for date in dates)
            else:
                label = f"{len(dates)} trades"
        if not self.name:
            object.__setattr__(self, "name", label + self._suffix)

    def trading_dates(self, horizon: float) -> Floats:
        place = "dates" if self.every is None else "every"
        return dates_of(self._calendar, horizon, place)

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        return replace(self, every=None, dates=calendar_after(self._calendar, years, horizon))

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return is_bond or is_on(self._calendar, years, is_rolled)

    @property
    def _calendar(self) -> Calendar:
        """The rule's calendar. A subclass that is given none trades at time 0 only."""
        if self.every is not None:
            return self.every
        return (0.0,) if self.dates is None else self.dates

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        return tracking_rule(exposures, self.trading_dates(exposures.portfolio.horizon))


@dataclass(frozen=True, kw_only=True)
class ConstrainedExact(Constrained):
    """The time-consistent optimum on the dates of `Constrained`; the thesis's Theorem 2.

    It also hedges the random drift of held and of future positions, so `std_formula` is `std`.
    """

    rule: ClassVar[str] = "constrained-exact"
    _suffix: ClassVar[str] = " exact"

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        return time_consistent_rule(exposures, self.trading_dates(exposures.portfolio.horizon))


@dataclass(frozen=True, kw_only=True)
class Scaled(Constrained):
    """The positions of `Constrained`, each times a multiple that changes with the date.

    `multiples` has a row for each of some knots, spread evenly over the trading dates, and a
    column for each longevity instrument. Between knots a multiple is linear.
    """

    multiples: Sequence[Sequence[float]]

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        dates = self.trading_dates(exposures.portfolio.horizon)
        table = np.array(self.multiples)
        knots = np.linspace(0, len(dates) - 1, len(table))
        on_dates = [np.interp(np.arange(len(dates)), knots, column) for column in table.T]
        return tracking_rule(exposures, dates, np.transpose(on_dates))


@dataclass(frozen=True, kw_only=True)
class Static(Strategy):
    """The rule that buys longevity instruments at time 0 and holds them.

    It is `Constrained` with one trade.
    """

    name: str = "Static"

    rule: ClassVar[str] = "static"
    can_be_screened: ClassVar[bool] = True

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return is_bond or is_rolled

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        return tracking_rule(exposures, np.zeros(1))


@dataclass(frozen=True, kw_only=True)
class InterestOnly(Strategy):
    """The rule that hedges with the bonds alone; the thesis's Proposition 3."""

    name: str = "Interest-only"

    rule: ClassVar[str] = "interest-only"
    holds_longevity: ClassVar[bool] = False

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        return time_consistent_rule(exposures, np.empty(0))


@dataclass(frozen=True, kw_only=True)
class GridOptimal(Strategy):
    """The time-consistent minimum-variance rule in discrete time, which has `std_grid` only.

    Each instrument has its own calendar: years between trades, or a list of dates. One without
    a calendar trades on every date of the grid.

    Attributes:
        every: The calendar of the longevity instruments.
        bonds_every: The calendar of the bonds.
        calendars: The calendars of single instruments, by name.
        aversion: With this, it minimises the mean loss + aversion × the variance. It then buys
            less of what is dear, book swaps included. Its bonds only hedge.
        discounted: Whether that aversion weighs the discounted loss.
    """

    every: Calendar | None = None
    bonds_every: Calendar | None = None
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    aversion: float | None = None
    discounted: bool = True
    name: str = "Grid-optimal"
    rule: ClassVar[str] = "grid-optimal"
    assumes_continuous_bonds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not isinstance(self.calendars, Mapping):
            raise InputError("expected a table of calendars by instrument", "calendars")
        for place, calendar in self._calendars.items():
            if isinstance(calendar, Real | str):
                checks.number(calendar, place, above=0)
            else:
                checked_dates(calendar, place)
        if self.aversion is not None:
            checks.number(self.aversion, "aversion", at_least=1e-30)

    @property
    def needs_cash(self) -> bool:
        return self.aversion is not None

    @property
    def in_continuous_time(self) -> bool:
        return False

    @property
    def _calendars(self) -> dict[str, Calendar]:
        """The calendars that are given, by the key under which an error names each."""
        calendars = {"every": self.every, "bonds_every": self.bonds_every}
        for name, calendar in self.calendars.items():
            calendars[f"calendars.{name}"] = calendar
        return {place: calendar for place, calendar in calendars.items() if calendar is not None}

    def trading_dates(self, horizon: float) -> Floats:
        dates = [dates_of(calendar, horizon, place) for place, calendar in self._calendars.items()]
        return merged_dates(dates, 0, horizon)[:-1]

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        later = {
            place: calendar_after(calendar, years, horizon)
            for place, calendar in self._calendars.items()
        }
        named = {name: later[f"calendars.{name}"] for name in self.calendars}
        return replace(
            self, every=later.get("every"), bonds_every=later.get("bonds_every"), calendars=named
        )

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        calendar = self.calendars.get(name, self.bonds_every if is_bond else self.every)
        return calendar is None or is_on(calendar, years, is_rolled)

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        portfolio = exposures.portfolio
        names = portfolio.instrument_names
        unknown = [name for name in self.calendars if name not in names]
        # In a hedge in force, one that is named may have matured.
        if unknown and portfolio.resting is None:
            name = unknown[0]
            raise InputError(f"no such instrument; {suggestion(name, names)}", f"calendars.{name}")

        trades = np.zeros((len(exposures.mesh), len(names)), dtype=bool)
        for column, name in enumerate(names):
            trades[self._trading_panels(exposures, name, portfolio.is_bond[column]), column] = True
        aversion = self.aversion
        if aversion is not None and not self.discounted:
            aversion = undiscounted_aversion(aversion, portfolio)
        return grid_optimal_rule(exposures, trades, aversion)

    def _trading_panels(self, exposures: Exposures, name: str, is_bond: bool) -> Ints:
        """Return the panels of an instrument's own calendar, or its kind's, or else the grid."""
        calendars = self._calendars
        for place in (f"calendars.{name}", "bonds_every" if is_bond else "every"):
            if place in calendars:
                dates = dates_of(calendars[place], exposures.portfolio.horizon, place)
                return exposures.mesh.panel_of(dates)
        return exposures.grid


@dataclass(frozen=True, kw_only=True)
class Hold(Strategy):
    """The rule that buys these `units` of the longevity instruments at time 0, and holds them.

    Bonds trade as for `Static`. A rolled forward keeps its units from one roll to the next.
    """

    units: Sequence[float]
    name: str = "Hold"

    rule: ClassVar[str] = "hold"
    assumes_continuous_bonds: ClassVar[bool] = False
    chooses_units: ClassVar[bool] = False

    def __post_init__(self) -> None:
        units = checks.numbers(self.units, "units", at_least=-1e20, at_most=1e20)
        object.__setattr__(self, "units", units)
        if self.instruments is not None:
            raise InputError("this rule has units for all; give the others 0", "instruments")

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        return replace(self, units=held)

    def given_units(self, portfolio: Portfolio) -> Floats:
        units = np.zeros(len(portfolio.is_bond))
        units[~portfolio.is_bond] = self.units
        return units

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        portfolio = exposures.portfolio
        legs = portfolio.floating_values(0.0)[~portfolio.is_bond]
        if len(self.units) != len(legs):
            raise InputError(
                f"found {len(self.units)} for {counted(len(legs), 'longevity instrument')}", "units"
            )
        money = np.multiply(self.units, legs.sum(axis=1))
        trades = Trades.of(exposures, np.zeros(1))
        # A roll takes over the money that stands ready.
        coefficients = trades.mixes(exposures) * portfolio.is_floating
        coefficients[0] = np.outer(money, worth_one(portfolio))

        sensitivities = sensitivities_of(exposures, exposures.benchmark_weights)
        rule = held_rule(exposures, sensitivities, trades, coefficients, np.ones_like(coefficients))
        return replace(rule, keeps_units=True)

    def adjusted(self, wanted: Floats, held: Floats, columns: Ints, step: int) -> Floats:
        if step > 0:
            return held
        # Its coefficients give these units at the hedger's own first prices only.
        return np.broadcast_to(np.array(self.units)[columns, None], wanted.shape)
