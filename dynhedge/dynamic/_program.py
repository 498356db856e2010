"""A schedule and the derived dynamics, turned into the tables that the kernel runs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynhedge._quadrature import SAME_DATE
from dynhedge._types import Floats, Ints
from dynhedge.dynamic._moments import mean_amounts
from dynhedge.dynamic._schedule import Schedule
from dynhedge.market import Cohort, curves_of

SCHEMES = ("exponential", "euler")
_MISSED_VARIANCE = 1e-3  # the share of an error's variance that one normal a step may miss


class Layout(NamedTuple):
    """Where each block of the work array starts. Row 0 starts the state, less its P-mean."""

    normals: int
    prices: int  # of each claim, discounted, relative to time 0
    carried: int  # money in each strategy's instruments before trading
    held: int  # and after
    growth: int  # of each instrument's price over the step
    returns: int  # on money held in it
    errors: int
    lowest_force: int  # of mortality so far, or 0
    size: int


class Combinations(NamedTuple):
    """For each step, `per_step` affine functions of the work array, as a CSR matrix."""

    per_step: int
    constants: Floats
    starts: NDArray[np.uint32]
    rows: NDArray[np.uint32]
    coefficients: Floats


class Program(NamedTuple):
    layout: Layout
    steps: int
    trades: Combinations
    moves: Combinations
    spot_forces: Combinations
    log_prices: Combinations  # to base 2, which saves the kernel a multiplication
    paid_by: Ints  # the number of steps until each claim pays
    liability_values: Floats
    linear: bool  # book `returns` and not price changes, as if trading went on within a step
    returns: Combinations


class _Block(NamedTuple):
    """Part of a table: functions `outputs` of the work array's `rows`."""

    outputs: ArrayLike
    rows: ArrayLike  # broadcast against the last two axes of `coefficients`
    coefficients: Floats  # (steps, outputs, rows)


def state_rows(schedule: Schedule) -> dict[Cohort | None, Ints]:
    """The rows of the work array that hold each curve's state."""
    portfolio = schedule.portfolio
    sizes = [portfolio.claims.model.process(curve).size for curve in portfolio.curves]
    blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return dict(zip(portfolio.curves, blocks, strict=True))


def build_program(schedule: Schedule, scheme: str, *, linear: bool) -> Program:
    portfolio, mesh = schedule.portfolio, schedule.mesh
    states = state_rows(schedule)
    strategies, instruments = schedule.tables.shape[2:4]
    factors = len(schedule.exposures.price_of_risk)
    trend = scheme == "exponential" and not linear and _one_normal_misses_variance(schedule)
    normals = 2 * factors if trend else factors + factors % 2
    positions = strategies * instruments
    sizes = [normals, portfolio.size, positions, positions, instruments, instruments, strategies, 1]
    layout = Layout(*np.cumsum([sum(map(len, states.values())), *sizes]).tolist())
    return Program(
        layout=layout,
        steps=len(mesh),
        trades=_trades(schedule, layout),
        moves=_moves(schedule, layout, states, scheme, trend),
        spot_forces=_spot_forces(schedule, states),
        log_prices=_log_prices(schedule, states),
        paid_by=portfolio.outstanding(mesh.edges[:-1]).sum(axis=0),
        liability_values=portfolio.initial[portfolio.liabilities],
        linear=linear,
        returns=_returns(schedule, layout) if linear else _combinations(np.zeros((0, 0)), []),
    )


def _trades(schedule: Schedule, layout: Layout) -> Combinations:
    portfolio, tables = schedule.portfolio, schedule.tables[:, 0]
    steps, strategies, instruments, _ = tables.shape
    values = portfolio.initial[portfolio.liabilities]
    unpaid = portfolio.outstanding(schedule.mesh.edges[:-1])[:, None, portfolio.liabilities]
    blocks = []
    for s in range(strategies):
        own = s * instruments + np.arange(instruments)
        on_prices = tables[:, s, :, portfolio.liabilities] * values * unpaid
        blocks.append(_Block(own, layout.prices + np.arange(len(values)), on_prices))
        blocks.append(_Block(own, layout.carried + own, tables[:, s, :, portfolio.instruments]))
    return _combinations(np.zeros((steps, strategies * instruments)), blocks)


def _moves(
    schedule: Schedule, layout: Layout, states: dict[Cohort | None, Ints], scheme: str, trend: bool
) -> Combinations:
    model, lengths = schedule.portfolio.claims.model, schedule.mesh.widths
    blocks = []
    for curve, rows in states.items():
        process = model.process(curve)
        normals = layout.normals + np.arange(len(model.price_of_risk))[model.factors(curve)]
        if scheme == "euler":
            transition, shock = process.euler_step(lengths)
        else:
            transition, shock, trend_shock = process.exact_step(lengths)
        blocks += [_Block(rows, rows, transition), _Block(rows, normals, shock)]
        if trend:
            blocks.append(_Block(rows, normals + len(model.price_of_risk), trend_shock))
    return _combinations(np.zeros((len(lengths), layout.normals)), blocks)


def _spot_forces(schedule: Schedule, states: dict[Cohort | None, Ints]) -> Combinations:
    """Each cohort's force of mortality, for as long as a claim depends on it."""
    claims, dates = schedule.portfolio.claims, schedule.mesh.edges
    cohorts = [(cohort, members) for cohort, members in claims.by_cohort() if cohort]
    means, blocks = np.zeros((len(dates) - 1, len(cohorts))), []
    for i, (cohort, members) in enumerate(cohorts):
        matters = dates[:-1] < claims.maturities[members].max() - SAME_DATE
        means[matters, i] = claims.model.process(cohort).mean_spot(dates[1:][matters])
        blocks.append(_Block([i], states[cohort][1:2], 1.0 * matters[:, None, None]))
    return _combinations(means, blocks)


def _log_prices(schedule: Schedule, states: dict[Cohort | None, Ints]) -> Combinations:
    claims = schedule.portfolio.claims
    constants, blocks = np.empty((len(schedule.mesh), len(claims))), []
    for cohort, members in claims.by_cohort():
        maturities = claims.maturities[members]
        dates = np.minimum(schedule.mesh.edges[:, None], maturities)
        means = claims.model.mean_log_price(cohort, dates, maturities)
        constants[:, members] = (means[1:] - means[0]) / np.log(2)
        for curve in curves_of(cohort):
            loadings = claims.model.process(curve).loadings(dates[1:], maturities)
            blocks.append(_Block(members, states[curve], loadings / np.log(2)))
    return _combinations(constants, blocks)


def _returns(schedule: Schedule, layout: Layout) -> Combinations:
    """v(t)·(ΔW + λ Δt): the Euler scheme for the gains of continuous trading."""
    volatility, lengths = schedule.exposures.volatility[:, 0], schedule.mesh.widths[:, None]
    _, claims, factors = volatility.shape
    shocks = volatility * np.sqrt(lengths)[..., None]
    block = _Block(np.arange(claims), layout.normals + np.arange(factors), shocks)
    return _combinations(volatility @ schedule.exposures.price_of_risk * lengths, [block])


def _combinations(constants: Floats, blocks: Iterable[_Block]) -> Combinations:
    lines, rows, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for block in blocks:
        step, output, entry = where = np.nonzero(block.coefficients)
        lines.append(step * constants.shape[1] + np.asarray(block.outputs)[output])
        rows.append(np.asarray(block.rows)[entry])
        values.append(block.coefficients[where])
    line = np.concatenate(lines)
    order = np.argsort(line, kind="stable")
    starts = np.cumsum(np.append(0, np.bincount(line, minlength=constants.size)))
    return Combinations(
        constants.shape[1],
        constants.ravel(),
        starts.astype(np.uint32),
        np.concatenate(rows)[order].astype(np.uint32),
        np.concatenate(values)[order],
    )


def _one_normal_misses_variance(schedule: Schedule) -> bool:
    """Whether a hedge drifts out of line within a step enough to matter.

    One normal for each factor sees only a step's mean exposure. That is nearly always enough,
    but not when an instrument runs off, or when little else is left unhedged. The variances
    here are rough ones, at the mean of Z.
    """
    mesh, volatility = schedule.mesh, schedule.exposures.volatility
    amounts = mean_amounts(schedule) * schedule.portfolio.signs
    exposure = amounts[:, None] @ volatility
    mean = mesh.over_panels(exposure) / mesh.widths[:, None, None]
    missed = mesh.over_panels((exposure - mean[:, None]) ** 2).sum(axis=(0, 2))
    curvature = (amounts[..., None] * volatility[:, :1]).mT @ volatility[:, :1]
    convexity = mesh.widths**2 @ (curvature**2).sum(axis=(2, 3)) / 2
    total = mesh.over_panels(exposure**2).sum(axis=(0, 2)) + convexity
    return bool((missed > _MISSED_VARIANCE * total).any())
