"""Strategies laid out on one time axis, for the exact engine and the simulator alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynhedge import _checks, _limits
from dynhedge._errors import InputError, located
from dynhedge._quadrature import Mesh
from dynhedge._types import Floats
from dynhedge.dynamic._exposures import Exposures
from dynhedge.dynamic._portfolio import Portfolio
from dynhedge.dynamic._strategies import Strategy, regular_dates


@dataclass(frozen=True)
class Schedule:
    """Plans stacked as (panels, points, strategies, ...). On a grid only point 0 is kept."""

    exposures: Exposures
    tables: Floats
    weights: Floats

    @property
    def portfolio(self) -> Portfolio:
        return self.exposures.portfolio

    @property
    def mesh(self) -> Mesh:
        return self.exposures.mesh


def check_strategies(strategies: Sequence[Strategy]) -> tuple[Strategy, ...]:
    checked = _checks.listed(strategies, "strategies", Strategy, _limits.STRATEGIES)
    names = [strategy.name for strategy in checked]
    for i, name in enumerate(names):
        if _checks.text(name, f"strategies[{i}].name") in names[:i]:
            raise InputError(f"two strategies are called {name!r}", f"strategies[{i}].name")
    return checked


def in_continuous_time(portfolio: Portfolio, strategies: Sequence[Strategy]) -> Schedule:
    mesh = portfolio.mesh(_own_dates(portfolio, strategies), order=6)
    return _laid_out(portfolio, strategies, mesh, slice(None))


def on_grid(
    portfolio: Portfolio,
    strategies: Sequence[Strategy],
    steps_per_year: float,
    *,
    always_trading: bool = False,
) -> Schedule:
    """Each strategy trades on the grid and on its own dates, and sits out other steps."""
    interval = 1 / _checks.number(steps_per_year, "steps_per_year", above=0)
    grid = regular_dates(interval, portfolio.horizon, "steps_per_year")
    own_dates = _own_dates(portfolio, strategies)
    mesh = portfolio.mesh([grid, *own_dates], order=3)
    schedule = _laid_out(portfolio, strategies, mesh, slice(1))
    tables = schedule.tables[:, 0]
    for i, dates in enumerate([] if always_trading else own_dates):
        idle = np.setdiff1d(np.arange(len(mesh)), mesh.panel_of(np.append(grid, dates)))
        tables[idle, i] = np.eye(portfolio.size)[portfolio.instruments]
    tables *= portfolio.outstanding(mesh.edges[:-1])[:, None, portfolio.instruments, None]
    return schedule


def _own_dates(portfolio: Portfolio, strategies: Sequence[Strategy]) -> list[Floats]:
    dates = []
    for i, strategy in enumerate(strategies):
        with located(f"strategies[{i}]"):
            dates.append(strategy._trading_dates(portfolio.horizon))
    return dates


def _laid_out(
    portfolio: Portfolio, strategies: Sequence[Strategy], mesh: Mesh, points: slice
) -> Schedule:
    instruments, factors = len(portfolio.is_bond), len(portfolio.claims.model.price_of_risk)
    entries = mesh.points.size * portfolio.size * (factors + len(strategies) * instruments)
    if entries > _limits.TABLE_ENTRIES:
        raise InputError(
            f"{len(mesh):,} steps, {portfolio.size:,} claims, {instruments} instruments and "
            f"{len(strategies)} strategies need {entries:.2g} coefficients; "
            f"the limit is {_limits.TABLE_ENTRIES:.0g}"
        )
    exposures = Exposures(portfolio, mesh)
    plans = [strategy._plan(exposures) for strategy in strategies]
    return Schedule(
        exposures,
        np.stack([plan.table[:, points] for plan in plans], axis=2),
        np.stack([plan.weights[:, points] for plan in plans], axis=2),
    )
