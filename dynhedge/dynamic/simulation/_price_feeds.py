"""What the general engine needs to know of a world: its prices, date by date."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel import Assembler, Stepper
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation._leaps import Leaps
from dynhedge.dynamic.simulation._market_writer import MarketWriter
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.strategies import Schedule
from dynhedge.market import RATES, Cohort, Curve, state_names


class Value(NamedTuple):
    """Of some cash flows, discounted to time 0. A flow is `paid` from its date on."""

    outstanding: Floats
    paid: Floats


class PriceFeed(ABC):
    """Some paths at the date numbered `step`. Arrays have the paths on their last axis.

    Attributes:
        prices: Of each claim of Z, discounted, and relative to the hedger's price at time 0.
        changes: What a unit of each of the portfolio's slots gained in the last move, discounted.
    """

    step: int
    prices: Floats
    changes: Floats

    @abstractmethod
    def advance(self, steps: int = 1) -> None: ...

    @property
    @abstractmethod
    def stepper(self) -> Stepper:
        """The kernel's, on these paths."""

    @abstractmethod
    def slots(self) -> Value:
        """Of a unit of each."""

    @abstractmethod
    def liabilities(self) -> Value: ...

    @abstractmethod
    def liability_change(self) -> Floats:
        """In their whole value, since time 0."""

    @abstractmethod
    def bank_account(self) -> Floats: ...

    @abstractmethod
    def spot(self, curve: Curve) -> Floats:
        """A cohort's force of mortality, or the short rate."""

    @abstractmethod
    def survivors(self, cohort: Cohort) -> Floats: ...

    @abstractmethod
    def state(self) -> dict[str, Floats]: ...

    def unbooked(self) -> dict[int, Floats]:
        """By instrument, what a unit has gained since time 0 beyond its `changes`."""
        return {}

    def negative_paths(self) -> int:
        """On how many a force of mortality has fallen below zero."""
        return 0


class World(Protocol):
    rows: int  # about how many numbers it keeps for a path

    def feed(self, paths: Ints, seed: int) -> PriceFeed: ...


# --------------------------------------------------------------------------------------------------
# The hedger's own kind of world. The kernel steps it, so its paths are the kernel's.


class GaussianWorld:
    """With `leaps` it steps the rates' state alone, since a rule seldom asks for more.

    With `rates_only` it serves another world's rates.
    """

    def __init__(
        self,
        schedule: Schedule,
        measure: ShockMeasure,
        stepping: Stepping,
        *,
        rates_only: bool = False,
        leaps: Leaps | None = None,
    ) -> None:
        self.portfolio, self.dates = schedule.portfolio, schedule.mesh.edges
        self._settings = schedule, measure, stepping
        self.state_of = [RATES] if leaps or rates_only else self.portfolio.curves
        assembler = Assembler(len(schedule.mesh))
        self.market = MarketWriter(
            assembler, schedule, measure, state_of=self.state_of, rates_only=rates_only
        )
        assembler.mark_trades_done()
        if leaps:
            leaps.write_trades(assembler, self.market)
        self.market.move(stepping)
        if leaps:
            leaps.write_gains(assembler, self.market)
        self.program, self.continuous = assembler.program(), stepping.continuous
        self.rows, self.unpaid = self.program.size, self.portfolio.outstanding(self.dates)
        self._means: dict[tuple[Curve, str], Floats] = {}

    @cached_property
    def with_whole_state(self) -> "GaussianWorld":
        is_whole = len(self.state_of) == len(self.portfolio.curves)
        return self if is_whole else GaussianWorld(*self._settings)

    def feed(self, paths: Ints, seed: int) -> "GaussianFeed":
        return GaussianFeed(self, paths, seed)

    def on_each_date(self, curve: Curve, method: str) -> Floats:
        """One of the tables of a curve's process."""
        if (curve, method) not in self._means:
            world = self if curve in self.state_of else self.with_whole_state
            self._means[curve, method] = getattr(world.market.processes[curve], method)(self.dates)
        return self._means[curve, method]

    @cached_property
    def state_names(self) -> dict[Curve, tuple[list[str], str]]:
        return state_names(self.portfolio.model, self.portfolio.curves)


class GaussianFeed(PriceFeed):
    def __init__(self, world: GaussianWorld, paths: Ints, seed: int) -> None:
        self.world, self._stepper, self.step = world, Stepper(world.program, seed, paths), 0
        self._paths, self._seed = paths, seed
        self.prices = self._stepper[world.market.prices]
        self.changes = np.zeros((len(world.market.changes), len(paths)))

    @property
    def stepper(self) -> Stepper:
        return self._stepper

    def advance(self, steps: int = 1) -> None:
        market, date, before = self.world.market, self.world.dates[self.step], self.prices
        self._stepper.advance(steps)
        self.step, self.prices = self._stepper.step, self._stepper[market.prices]
        if steps == 1:
            self.changes = self._stepper[market.changes] * market.change_sizes[:, None]
        else:
            self.changes = self.world.portfolio.slot_values(date) @ (self.prices - before)

    def slots(self) -> Value:
        return self._value(self.world.portfolio.slot_values(self.world.dates[self.step]))

    def liabilities(self) -> Value:
        return self._value(self.world.portfolio.initial)

    def liability_change(self) -> Floats:
        if self.world.continuous:
            return self._stepper[np.array([self.world.market.liability_change])][0]
        return self.world.portfolio.initial @ (self.prices - 1)

    def bank_account(self) -> Floats:
        return np.exp(self._integral(RATES))

    def spot(self, curve: Curve) -> Floats:
        mean, loadings = (
            self.world.on_each_date(curve, name)[self.step]
            for name in ("mean_spot", "spot_loadings")
        )
        return mean + loadings @ self.departures(curve)

    def survivors(self, cohort: Cohort) -> Floats:
        return np.exp(-self._integral(cohort))

    def state(self) -> dict[str, Floats]:
        state: dict[str, Floats] = {}
        for curve, (names, spot) in self.world.state_names.items():
            state |= zip(names, self.departures(curve)[1:], strict=True)
            if spot:
                state[spot] = self.spot(curve)
        return state

    def negative_paths(self) -> int:
        return int((self._stepper[np.array([self.world.market.lowest_force])] < 0).sum())

    def departures(self, curve: Curve) -> Floats:
        """A curve's state less its mean."""
        if curve in self.world.state_of:
            return self._stepper[self.world.market.states[curve]]
        if behind := self.step - self._whole.step:
            self._whole.advance(behind)
        return self._whole[self.world.with_whole_state.market.states[curve]]

    @cached_property
    def _whole(self) -> Stepper:
        """The same paths again, with the whole state."""
        return Stepper(self.world.with_whole_state.program, self._seed, self._paths)

    def _value(self, amounts: Floats) -> Value:
        unpaid = self.world.unpaid[self.step]
        return Value((amounts * unpaid) @ self.prices, (amounts * ~unpaid) @ self.prices)

    def _integral(self, curve: Curve) -> Floats:
        return (
            self.world.on_each_date(curve, "mean_integral")[self.step] + self.departures(curve)[0]
        )


class CurveTable:
    """Tables that give one Gaussian curve's log prices at any maturities, past ones included.

    A price that has matured is the spot's integral up to then. Between two dates of the mesh,
    that integral's departure from its mean is interpolated.
    """

    def __init__(self, world: GaussianWorld, curve: Curve, maturities: Floats) -> None:
        process, dates = world.market.processes[curve], world.dates[:, None]
        until = np.minimum(dates, maturities)
        self.curve, self.matured = curve, maturities <= dates + SAME_DATE
        self.means = process.mean_log_price(until, maturities)
        self.loadings = process.loadings(until, maturities) * ~self.matured[..., None]
        self.positions = np.interp(maturities, world.dates, np.arange(len(dates)))


class CurveRecord:
    """Those log prices on a feed's paths. Call `update` on the dates around each maturity."""

    def __init__(self, table: CurveTable, feed: GaussianFeed) -> None:
        self._table, self._feed, self._step = table, feed, 0
        self._integral = np.zeros(feed.prices.shape[1])
        self._realised = np.zeros((table.matured[-1].sum(), len(self._integral)))

    def update(self) -> None:
        table, step, before = self._table, self._feed.step, self._integral
        self._integral = self._feed.departures(table.curve)[0]
        due, self._step = np.flatnonzero(table.matured[step] & ~table.matured[self._step]), step
        short_of_now = (step - table.positions[due])[:, None]
        self._realised[due] = self._integral - short_of_now * (self._integral - before)

    def log_prices(self, columns: Ints) -> Floats:
        table, step = self._table, self._feed.step
        logs = table.loadings[step, columns] @ self._feed.departures(table.curve)
        past = table.matured[step, columns]
        logs[past] = -self._realised[columns[past]]
        return logs + table.means[step, columns, None]
