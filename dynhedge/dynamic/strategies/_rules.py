"""Hedging rules. Each comes out as a `LinearRule`, so one engine serves them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, suggestion, warn
from dynhedge._base.quadrature import SAME_DATE, merged_dates
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.dynamic.portfolio import (
    Exposures,
    Factors,
    KeyAges,
    Portfolio,
    Shocks,
    checked_factors,
    undiscounted_aversion,
)
from dynhedge.dynamic.strategies._grid_optimal import grid_optimal_rule
from dynhedge.dynamic.strategies._linear_rules import (
    LinearRule,
    Trades,
    held_rule,
    idle_rule,
    matching_rule,
    sensitivities_of,
    time_consistent_rule,
    tracking_rule,
    with_bonds,
    worth_one,
)
from dynhedge.dynamic.strategies._training import Training

Calendar = float | Sequence[float]
"""Years between trades, from 0; or the dates themselves."""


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
    def linear_rule(self, exposures: Exposures) -> LinearRule: ...

    def trained(self, training: Training) -> "Strategy":
        """Return the strategy that it comes to for one problem. Most need no training."""
        return self

    def may_hold(self, portfolio: Portfolio) -> Mask:
        names = portfolio.instrument_names
        if not self.holds_longevity:
            # Its rule buys no traded instrument, so those need barring only if some are held.
            return portfolio.is_bond | (portfolio.is_traded & (portfolio.resting is None))
        if self.instruments is None:
            return np.ones(len(names), dtype=bool)
        given = [self.instruments] if isinstance(self.instruments, str) else self.instruments
        listed = checks.listed(given, "instruments", str, limits.INSTRUMENTS, may_be_empty=True)
        for name in listed if portfolio.resting is None else ():  # later, it may have matured
            checks.one_of(name, "instruments", names)
        return portfolio.is_bond | np.isin(names, listed)

    def given_units(self, portfolio: Portfolio) -> Floats | None:
        """Of each instrument at time 0, if the user has set those of the longevity instruments."""
        return None

    def trading_dates(self, horizon: float) -> Floats:
        """The rule's own dates, on which it trades whatever the grid."""
        return np.empty(0)

    def after(self, years: int, horizon: float, held: Sequence[float]) -> "Strategy":
        """As it goes on after so many years, with these units of the longevity instruments."""
        return self

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        """Whether it trades an instrument just then, where it may also be rolled."""
        return True

    def adjusted(self, wanted: Floats, held: Floats, columns: Ints, step: int) -> Floats:
        """The units to hold, given those that its linear rule wants: (columns, paths).

        `columns` are places among the longevity instruments.
        """
        return wanted

    @property
    def in_continuous_time(self) -> bool:
        """Whether it exists there, and not on a grid only."""
        return True

    @property
    def needs_cash(self) -> bool:
        """Whether its positions have a constant term."""
        return False

    @property
    def band(self) -> "Band | None":
        """The band within which it leaves its units alone."""
        return None

    @property
    def users_rule(self) -> "Rule | None":
        """The user's function that sets its units. Only the general engine can call one."""
        return None


@dataclass(frozen=True, kw_only=True)
class Benchmark(Strategy):
    """Trade everything all the time; the thesis's Theorem 1.

    The money h in longevity instruments is the least-squares fit of Σ m_j V_j v_j⊥ by h·a⊥,
    where ⊥ is the part of a volatility that the bonds do not span. Bonds hedge what is left.
    """

    name: str = "Benchmark"

    rule: ClassVar[str] = "benchmark"

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        weights, rule = exposures.benchmark_weights, idle_rule(exposures)
        longevity = ~exposures.portfolio.is_bond
        rule.trades[:, :, longevity] = True
        for panels, volatility in exposures.volatility_of(points=exposures.rule_points):
            at = panels, exposures.rule_points
            unhedged = exposures.beyond_bonds(volatility, at)
            fit = weights[at][..., None] * (unhedged @ exposures.longevity_hedge[at])
            rule.coefficients[panels, :, longevity] = fit.mT
            of_owners = exposures.portfolio.owns[longevity].T @ exposures.longevity[panels, 0]
            rule.leg_weights[panels] = np.abs((of_owners * unhedged[:, 0]).sum(axis=-1))
        return with_bonds(exposures, sensitivities_of(exposures, weights), rule)


@dataclass(frozen=True, kw_only=True)
class Constrained(Strategy):
    """Trade longevity instruments on set dates only; the thesis's Proposition 2.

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
            label = f"{checks.number(self.every, 'every', above=0):.4g}-year"
        else:
            dates = checked_dates(self.dates, "dates")
            object.__setattr__(self, "dates", dates)
            listed = "Trades at " + ", ".join(f"{date:g}" for date in dates)
            label = listed if len(dates) <= 6 else f"{len(dates)} trades"
        object.__setattr__(self, "name", self.name or label + self._suffix)

    def trading_dates(self, horizon: float) -> Floats:
        return dates_of(self.every or self.dates or (), horizon, "every" if self.every else "dates")

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        return replace(self, every=None, dates=_from_year(self._calendar, years, horizon))

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return is_bond or is_on(self._calendar, years, is_rolled)

    @property
    def _calendar(self) -> Calendar:
        return self.every or self.dates or (0.0,)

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
        dates, table = self.trading_dates(exposures.portfolio.horizon), np.array(self.multiples)
        knots = np.linspace(0, len(dates) - 1, len(table))
        on_dates = [np.interp(np.arange(len(dates)), knots, column) for column in table.T]
        return tracking_rule(exposures, dates, np.transpose(on_dates))


@dataclass(frozen=True, kw_only=True)
class Static(Strategy):
    """Buy longevity instruments at time 0 and hold them: `Constrained` with one trade."""

    name: str = "Static"

    rule: ClassVar[str] = "static"
    can_be_screened: ClassVar[bool] = True

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return is_bond or is_rolled

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        return tracking_rule(exposures, np.zeros(1))


@dataclass(frozen=True, kw_only=True)
class InterestOnly(Strategy):
    """Hedge with the bonds alone; the thesis's Proposition 3."""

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
        bonds_every: That of the bonds.
        calendars: Those of single instruments, by name.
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
        shared = {"every": self.every, "bonds_every": self.bonds_every}
        named = {f"calendars.{name}": calendar for name, calendar in self.calendars.items()}
        return {place: each for place, each in (shared | named).items() if each is not None}

    def trading_dates(self, horizon: float) -> Floats:
        dates = [dates_of(calendar, horizon, place) for place, calendar in self._calendars.items()]
        return merged_dates(dates, 0, horizon)[:-1]

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        later = {place: _from_year(each, years, horizon) for place, each in self._calendars.items()}
        named = {name: later[f"calendars.{name}"] for name in self.calendars}
        return replace(
            self, every=later.get("every"), bonds_every=later.get("bonds_every"), calendars=named
        )

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        calendar = self.calendars.get(name, self.bonds_every if is_bond else self.every)
        return calendar is None or is_on(calendar, years, is_rolled)

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        portfolio, calendars = exposures.portfolio, self._calendars
        names = portfolio.instrument_names
        # In a hedge in force, one that is named may have matured.
        for name in self.calendars.keys() - set(names) if portfolio.resting is None else ():
            raise InputError(f"no such instrument; {suggestion(name, names)}", f"calendars.{name}")
        trades = np.zeros((len(exposures.mesh), len(names)), dtype=bool)
        for i, name in enumerate(names):
            places = (f"calendars.{name}", "bonds_every" if portfolio.is_bond[i] else "every")
            own = [dates_of(calendars[p], portfolio.horizon, p) for p in places if p in calendars]
            trades[exposures.mesh.panel_of(own[0]) if own else exposures.grid, i] = True
        aversion = self.aversion
        if aversion is not None and not self.discounted:
            aversion = undiscounted_aversion(aversion, portfolio)
        return grid_optimal_rule(exposures, trades, aversion)


@dataclass(frozen=True, kw_only=True)
class Hold(Strategy):
    """Buy these `units` of the longevity instruments at time 0. Bonds trade as for `Static`.

    A rolled forward keeps its units from one roll to the next.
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
        # Its coefficients give these units at the hedger's own first prices only.
        return held if step else np.broadcast_to(np.array(self.units)[columns, None], wanted.shape)


# --------------------------------------------------------------------------------------------------
# Rules that match Greeks. Papers compare against them; they minimise nothing.


@dataclass(frozen=True, kw_only=True)
class Matching(Constrained):
    """With no calendar it trades once, and whenever a forward is rolled."""

    def __post_init__(self) -> None:
        if (self.every, self.dates) != (None, None):
            super().__post_init__()

    def trading_dates(self, horizon: float) -> Floats:
        return super().trading_dates(horizon) if self.every or self.dates else np.zeros(1)

    @abstractmethod
    def shocks(self, portfolio: Portfolio) -> Shocks: ...

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        portfolio = exposures.portfolio
        shocks, count = self.shocks(portfolio), _traded_count(portfolio)
        if 0 < count < len(shocks.labels):
            warn(
                f"{self.name} has {len(shocks.labels)} Greeks to match, but only "
                f"{counted(count, 'longevity instrument')}; it comes as near as it can, by least "
                "squares"
            )
        return matching_rule(exposures, self.trading_dates(portfolio.horizon), shocks)


@dataclass(frozen=True, kw_only=True)
class DeltaHedge(Matching):
    """Match the liabilities' deltas to some factors, on the dates of `every` or `dates`.

    With no calendar it trades at time 0, and whenever a forward is rolled. Bonds hedge the rates.

    Attributes:
        factors: As for a valuation's `deltas`. "level" gives Cairns's delta hedge, and "level" with
            "trend" his delta and nuga hedge. By default the first of the model's mortality factors,
            as many as there are longevity instruments.
    """

    factors: Sequence[int | str] | None = None
    name: str = "Delta"

    rule: ClassVar[str] = "delta"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factors is not None:
            object.__setattr__(self, "factors", checked_factors(self.factors))

    def shocks(self, portfolio: Portfolio) -> Shocks:
        block = portfolio.model.trend_factors
        count = np.clip(_traded_count(portfolio), 1, block.stop - block.start)
        return Factors.of(portfolio.model, self.factors or range(1, count + 1))


@dataclass(frozen=True, kw_only=True)
class KeyQHedge(Matching):
    """Match the liabilities' key q-durations, as Li and Luo do. It trades as `DeltaHedge` does.

    Attributes:
        ages: The key ages. By default those on whose deaths the q-forwards pay.
    """

    ages: Sequence[float] | None = None
    name: str = "Key q"

    rule: ClassVar[str] = "key-q"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ages is not None:
            object.__setattr__(self, "ages", KeyAges.of(self.ages).ages)

    def shocks(self, portfolio: Portfolio) -> Shocks:
        if self.ages is not None:
            return KeyAges.of(self.ages)
        traded = compress(portfolio.instruments, portfolio.running(0.0))
        firsts = [item.series(portfolio.horizon)[0.0] for item in traded]
        ages = {i.cohorts[0].age + i.first_date() for i in firsts if i.pays_on_deaths}
        if not ages and any(item.cohorts for item in firsts):
            raise InputError(
                "this key is missing, and there is no q-forward to take it from", "ages"
            )
        return KeyAges.of(sorted(ages) or [0])


def _traded_count(portfolio: Portfolio) -> int:
    return int((portfolio.running(0.0) & ~portfolio.is_bond).sum())


def dates_of(calendar: Calendar, horizon: float, place: str) -> Floats:
    """A calendar's dates before the horizon."""
    if np.ndim(calendar):
        dates = np.array(calendar, dtype=float)
        if dates[-1] > horizon + SAME_DATE:
            raise InputError(f"{dates[-1]:g} is past the horizon, {horizon:g}", place)
        return dates[dates < horizon - SAME_DATE]
    interval = np.asarray(calendar, dtype=float).item()
    if horizon > limits.STEPS * interval:
        raise InputError(
            f"that makes {horizon / interval:.3g} steps; the limit is {limits.STEPS:,}", place
        )
    return merged_dates([np.arange(0, horizon, interval)], 0, horizon)[:-1]


def is_on(calendar: Calendar, date: float, is_rolled: bool) -> bool:
    """Whether a rule trades then. Once it has begun, it sizes each forward that is rolled."""
    dates = _up_to(calendar, date + 1)
    return bool(np.isclose(dates, date).any() or (is_rolled and dates.min(initial=np.inf) < date))


def _from_year(calendar: Calendar, years: int, horizon: float) -> tuple[float, ...]:
    """Its dates from then on. If it has begun, the first is 0, on which instruments may rest."""
    dates = _up_to(calendar, years + horizon) - years
    return (
        *[0.0] * int((dates < 4 * SAME_DATE).any()),
        *dates[dates > 4 * SAME_DATE].tolist(),
    ) or (horizon,)


def _up_to(calendar: Calendar, end: float) -> Floats:
    dates = (
        np.array(calendar, dtype=float) if np.ndim(calendar) else dates_of(calendar, end, "every")
    )
    return dates[dates < end - SAME_DATE]


def checked_dates(dates: object, place: str) -> tuple[float, ...]:
    checked = checks.numbers(dates, place, at_least=0)
    if not checked or (np.diff(checked) <= 4 * SAME_DATE).any():
        raise InputError("expected one or more dates, each later than the last", place)
    return checked


# --------------------------------------------------------------------------------------------------
# Rules that look at what they already hold. They are not linear, so they need `simulate`.


@dataclass(frozen=True, kw_only=True)
class Band(Benchmark):
    """Leave a longevity instrument alone while its units are near the benchmark's.

    The first trade buys the benchmark's units. Bonds hedge what is held, on every date.

    Attributes:
        width: How far the units may lie from the benchmark's, as a share of those.
        trade_to: Beyond that, trade to the band's nearest "edge", or back to the "target".
    """

    width: float
    trade_to: str = "edge"
    name: str = ""
    rule: ClassVar[str] = "band"
    is_linear: ClassVar[bool] = False

    def __post_init__(self) -> None:
        width = checks.number(self.width, "width", at_least=0, at_most=1)
        to_target = checks.one_of(self.trade_to, "trade_to", ("edge", "target")) == "target"
        label = f"{100 * width:.4g}% band" + ", to target" * to_target
        object.__setattr__(self, "name", self.name or label)

    @property
    def band(self) -> "Band":
        return self

    def adjusted(self, wanted: Floats, held: Floats, columns: Ints, step: int) -> Floats:
        if not (step or held.any()):
            return wanted
        reach = self.width * np.abs(wanted)
        at_edge = np.clip(held, wanted - reach, wanted + reach)
        return at_edge if self.trade_to == "edge" else np.where(at_edge == held, held, wanted)


@dataclass(frozen=True)
class Rule(Strategy):
    """A strategy of your own: a function from a `TradingDate` to the units to hold.

    The function sees many paths at once, and returns an array (paths, instruments) like
    ``date.held``. One number, or one for each instrument, stands for all paths. Paths come in
    chunks, each from time 0 on, so keep what you must remember in ``date.memory``.

    Attributes:
        function: The rule.
        every: Years between its trades; by default it trades on every date of the grid.
        dates: The dates themselves, in place of `every`.
        guide: The built-in rule whose holdings it sees as ``date.target``. It buys any book swap.
        trades_bonds: Whether it sets the bonds' units too. By default it sets the longevity
            instruments', and bonds hedge the rest as the guide's do.

    Trade half the way to the benchmark each year:

    >>> import dynhedge as dh
    >>> halfway = Rule(lambda date: (date.held + date.target) / 2, every=1, name="Halfway")
    >>> problem = dh.run("starter", paths=0).problem
    >>> dh.simulate(problem, [halfway, dh.Static()], paths=2000).summary()["std"].round(3).tolist()
    [0.046, 0.05]
    """

    function: Callable[[Any], ArrayLike]
    every: float | None = field(default=None, kw_only=True)
    dates: Sequence[float] | None = field(default=None, kw_only=True)
    guide: Strategy = field(default=Benchmark(), kw_only=True)
    trades_bonds: bool = field(default=False, kw_only=True)
    is_linear: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"expected a function, found {self.function!r}", "function")
        if not isinstance(self.guide, Strategy) or isinstance(self.guide, Rule):
            raise InputError(f"expected a built-in rule, found {self.guide!r}", "guide")
        if self.every is not None:
            checks.number(self.every, "every", above=0)
        if self.dates is not None:
            if self.every is not None:
                raise InputError("give every or dates, and not both", "every")
            object.__setattr__(self, "dates", checked_dates(self.dates, "dates"))
        called = getattr(self.function, "__name__", "")
        object.__setattr__(self, "name", self.name or (called if called.isidentifier() else "Rule"))

    @property
    def in_continuous_time(self) -> bool:
        return self.guide.in_continuous_time

    @property
    def needs_cash(self) -> bool:
        return self.guide.needs_cash

    @property
    def users_rule(self) -> "Rule":
        return self

    def adjusted(self, wanted: Floats, held: Floats, columns: Ints, step: int) -> Floats:
        return self.guide.adjusted(wanted, held, columns, step)

    def trained(self, training: Training) -> Strategy:
        with located("guide"):
            guide = self.guide.trained(training)
        return self if guide is self.guide else replace(self, guide=guide)

    def after(self, years: int, horizon: float, held: Sequence[float]) -> Strategy:
        calendar = self.every or self.dates
        dates = _from_year(calendar, years, horizon) if calendar else None
        if calendar and dates and not is_on(calendar, years, is_rolled=False):
            dates = tuple(date for date in dates if date) or (horizon,)
        return replace(self, every=None, dates=dates, guide=self.guide.after(years, horizon, held))

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return self.guide.is_due(years, name, is_bond, is_rolled)

    def may_hold(self, portfolio: Portfolio) -> Mask:
        return super().may_hold(portfolio) & self.guide.may_hold(portfolio)

    def given_units(self, portfolio: Portfolio) -> Floats | None:
        return self.guide.given_units(portfolio)

    def calendar(self, horizon: float) -> Floats | None:
        """The dates on which the function is called, unless that is on all."""
        calendar = self.every or self.dates
        return dates_of(calendar, horizon, "every" if self.every else "dates") if calendar else None

    def trading_dates(self, horizon: float) -> Floats:
        with located("guide"):
            dates = self.guide.trading_dates(horizon)
        own = self.calendar(horizon)
        return dates if own is None else merged_dates([dates, own], 0, horizon)[:-1]

    def linear_rule(self, exposures: Exposures) -> LinearRule:
        with located("guide"):
            return self.guide.linear_rule(exposures)
