"""Hedging rules. Each comes out as a table of coefficients, so one engine serves them all."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynhedge import _checks, _limits
from dynhedge._errors import InputError
from dynhedge._quadrature import SAME_DATE, merged_dates
from dynhedge._types import Floats
from dynhedge.dynamic._exposures import NEGLIGIBLE, Exposures


@dataclass(frozen=True)
class Plan:
    """A rule at the points of a mesh."""

    table: Floats
    """The money in the instruments is table @ Z: (panels, points, instruments, size)."""
    weights: Floats
    """m_j, with which G = −Σ m_j V_j: (panels, points, size)."""


@dataclass(frozen=True, kw_only=True)
class Strategy(ABC):
    """A rule for trading the instruments. `name` labels it in results."""

    name: str = ""

    def _trading_dates(self, horizon: float) -> Floats:
        """The rule's own dates, on which it trades whatever the grid."""
        return np.empty(0)

    @abstractmethod
    def _plan(self, exposures: Exposures) -> Plan: ...


@dataclass(frozen=True, kw_only=True)
class Benchmark(Strategy):
    """Trade everything all the time; the thesis's Theorem 1.

    The money h in longevity instruments is the least-squares fit of Σ m_j V_j v_j⊥ by h·a⊥,
    where ⊥ is the part of a volatility that the bonds do not span. Bonds hedge what is left.
    """

    name: str = "Benchmark"

    def _plan(self, exposures: Exposures) -> Plan:
        weights = exposures.benchmark_weights
        fit = (weights[..., None] * exposures.beyond_bonds) @ exposures.longevity_hedge
        return _with_bonds(exposures, weights, fit.mT)


@dataclass(frozen=True, kw_only=True)
class InterestOnly(Strategy):
    """Hedge with the bonds alone; the thesis's Proposition 3."""

    name: str = "Interest-only"

    def _plan(self, exposures: Exposures) -> Plan:
        weights = exposures.hedge_neutral_weights(exposures.beyond_bonds @ exposures.price_of_risk)
        return _with_bonds(exposures, weights, 0 * _holding_on(exposures))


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

    def __post_init__(self) -> None:
        if (self.every is None) == (self.dates is None):
            raise InputError("give either every (years between trades) or dates", "every")
        if self.every is not None:
            label = f"{_checks.number(self.every, 'every', above=0):.4g}-year"
        else:
            dates = _checks.numbers(self.dates, "dates", at_least=0)
            if not dates or (np.diff(dates) <= SAME_DATE).any():
                raise InputError("expected one or more dates, each later than the last", "dates")
            object.__setattr__(self, "dates", dates)
            listed = "Trades at " + ", ".join(f"{date:g}" for date in dates)
            label = listed if len(dates) <= 6 else f"{len(dates)} trades"
        object.__setattr__(self, "name", self.name or label)

    def _trading_dates(self, horizon: float) -> Floats:
        if self.every is not None:
            return regular_dates(self.every, horizon, "every")
        dates = np.array(self.dates)
        if dates[-1] > horizon + SAME_DATE:
            raise InputError(f"{dates[-1]:g} is past the horizon, {horizon:g}", "dates")
        return dates[dates < horizon - SAME_DATE]

    def _plan(self, exposures: Exposures) -> Plan:
        return _held_between(exposures, self._trading_dates(exposures.portfolio.horizon))


@dataclass(frozen=True, kw_only=True)
class Static(Strategy):
    """Buy longevity instruments at time 0 and hold them: `Constrained` with one trade."""

    name: str = "Static"

    def _plan(self, exposures: Exposures) -> Plan:
        return _held_between(exposures, np.zeros(1))


def regular_dates(interval: float, horizon: float, place: str) -> Floats:
    """0, interval, 2 × interval, ... before the horizon."""
    if horizon / interval > _limits.STEPS:
        raise InputError(
            f"that makes {horizon / interval:,.0f} steps; the limit is {_limits.STEPS:,}", place
        )
    return merged_dates([interval * np.arange(np.ceil(horizon / interval))], 0, horizon)[:-1]


def _holding_on(exposures: Exposures) -> Floats:
    """Rows that leave the longevity positions as they are."""
    rows = np.eye(exposures.portfolio.size)[exposures.longevity]
    return np.tile(rows, (*exposures.mesh.points.shape, 1, 1))


def _with_bonds(exposures: Exposures, weights: Floats, longevity_rows: Floats) -> Plan:
    """Let the bonds hedge what the longevity positions leave of G."""
    volatility, first = exposures.volatility, exposures.portfolio.instruments.start
    left = weights[..., None] * volatility
    left -= longevity_rows.mT @ volatility[..., exposures.longevity, :]
    table = np.empty((*weights.shape[:2], len(exposures.portfolio.is_bond), weights.shape[2]))
    table[..., exposures.bonds - first, :] = (left @ exposures.bond_hedge).mT
    table[..., exposures.longevity - first, :] = longevity_rows
    return Plan(table, weights)


def _held_between(exposures: Exposures, dates: Floats) -> Plan:
    """Solve each period's normal equations, whose terms are means of products of lognormals."""
    mesh, held, volatility = exposures.mesh, exposures.longevity, exposures.volatility
    weights = exposures.benchmark_weights
    rows = _holding_on(exposures)
    if not (len(held) and len(dates)):
        return _with_bonds(exposures, weights, rows)

    trades = mesh.panel_of(dates)
    drift = volatility @ exposures.price_of_risk
    growth_rate = drift[..., held, None] + drift[..., None, :]
    growth_rate += volatility[..., held, :] @ volatility.mT
    to_end = mesh.to_end(growth_rate)
    last_trade = trades[np.maximum(np.searchsorted(trades, np.arange(len(mesh)), "right") - 1, 0)]
    growth = np.exp(to_end[last_trade, :1] - to_end)  # E[h_l Z_c] since the last trade
    products = growth * (exposures.beyond_bonds[..., held, :] @ exposures.beyond_bonds.mT)

    gram = np.add.reduceat(mesh.over_panels(products[..., held]), trades)
    cross = np.add.reduceat(mesh.over_panels(products * weights[..., None, :]), trades)
    scale = np.add.reduceat(mesh.over_panels(volatility[..., held, :] ** 2), trades)
    spans_anything = np.einsum("ill->i", gram) > NEGLIGIBLE**2 * scale.sum(axis=(1, 2))
    inverse = np.linalg.pinv(gram * spans_anything[:, None, None], rcond=1e-14, hermitian=True)
    rows[trades, 0] = inverse @ cross
    return _with_bonds(exposures, weights, rows)
