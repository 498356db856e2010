"""Minimising the robust problem's dual with SciPy's SLSQP, and proving the result.

The smoothed dual is minimised again and again as the smoothing falls. The true dual at the last
minimum bounds the optimum from above. Planes that lie beneath the dual bound it from below, by a
linear program. As in `_dual`, a point x is the holdings and then the threshold.
"""

from typing import Any, NamedTuple

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.static._dual import Dual, Point

FARTHEST = 1e7
"""The largest scaled holding. One that comes near it is taken for an infinite one."""

_TOLERANCE = 1e-10  # the gap sought, relative to the spread of the outcomes
_ROUNDING = 1e-15
_SMOOTHINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11)
_RESTARTS = 10
_TEMPERATURE_OF_TIES = 1e-5  # a law as cold as this lies on the worst outcomes alone
_OUT_OF_REACH = 1e6  # a distance along the axes, past which SLSQP is not told of a constraint

# A higher caution makes the steps along flat directions shorter.
_LEAST_CAUTION = 1e-3
_MOST_CAUTION = 1e6

# The distances along the axes at which planes are taken for the lower bound, nearest first.
_REACHES = (3e-6, 1e-4, 3e-3, 1e-1)


class Constraints(NamedTuple):
    """The inequalities rows @ x ≤ limits."""

    rows: Floats
    limits: Floats


class Solution(NamedTuple):
    """The minimum of the dual.

    Attributes:
        x: The holdings, and then the threshold.
        upper, lower: Bounds on the optimal value. The upper one is the dual's value at x.
        probabilities: The worst law: (outcomes,).
    """

    x: Floats
    upper: float
    lower: float
    probabilities: Floats


class _LowerBound(NamedTuple):
    """A lower bound on the optimal value, and the mixture of worst laws that proves it."""

    value: float
    mixture: Floats


def is_unbounded(x: Floats) -> bool:
    """Return whether a holding in x is so large as to be taken for an infinite one."""
    return bool(x[:-1].max() > FARTHEST / 2)


def solve(dual: Dual, constraints: Constraints, start: Floats) -> Solution:
    """Return the minimum of the dual, following it as the smoothing falls to next to nothing."""
    x = start
    bound = _LowerBound(-np.inf, dual.nominal)
    minima: list[Floats] = []
    for smoothing in _SMOOTHINGS:
        if len(minima) > 1:
            x = _better_start(dual, constraints, x, minima[-2], smoothing)
        rough_tolerance = max(1e-3 * smoothing**2, _ROUNDING)
        x, smoothed = _descend(dual, constraints, x, smoothing, rough_tolerance)
        minima.append(x)
        exact = dual.unsmoothed_at(x)
        is_smoothing_negligible = exact.value - smoothed.floor < _TOLERANCE
        if not is_smoothing_negligible and smoothing != _SMOOTHINGS[-1]:
            continue

        x, smoothed = _descend(dual, constraints, x, smoothing, _ROUNDING)
        exact = dual.unsmoothed_at(x)
        new_bound = _lower_bound(dual, constraints, x, smoothing, smoothed)
        if new_bound.value > bound.value:
            bound = new_bound
        is_proved = exact.value - bound.value < 10 * _TOLERANCE * max(1, abs(exact.value))
        if is_proved or is_unbounded(x):
            break

    # Where several outcomes tie for the worst, only the linear program shares them out rightly.
    is_free_of_ties = exact.law.temperature > _TEMPERATURE_OF_TIES
    probabilities = exact.law.probabilities if is_free_of_ties else bound.mixture
    return Solution(x, upper=exact.value, lower=bound.value, probabilities=probabilities)


def _better_start(
    dual: Dual, constraints: Constraints, x: Floats, minimum_before: Floats, smoothing: float
) -> Floats:
    """Return the last minimum x, or a guess at the next if the dual is lower there.

    Near the end the minimum moves in proportion to the smoothing, so each of its moves is a tenth
    of the one before.
    """
    guess = _made_feasible(constraints, x + (x - minimum_before) / 10)
    value_at_x = dual.at(x, smoothing).value
    value_at_guess = dual.at(guess, smoothing).value
    return guess if value_at_guess < value_at_x else x


def _descend(
    dual: Dual, constraints: Constraints, x: Floats, smoothing: float, tolerance: float
) -> tuple[Floats, Point]:
    """Return the minimum at one smoothing, and the dual there, by restarting SLSQP till it settles.

    After a run that gains next to nothing, the next takes shorter steps along flat directions.
    """
    point = dual.at(x, smoothing)
    caution = _LEAST_CAUTION
    for _ in range(_RESTARTS):
        axes = _axes(dual, x, smoothing, caution)
        run = _run_slsqp(dual, constraints, x, smoothing, axes, point, tolerance)
        new_x = _made_feasible(constraints, x + axes @ run.x)
        new_point = dual.at(new_x, smoothing)

        fall = point.value - new_point.value
        if fall > -10 * _ROUNDING:
            x = new_x
            point = new_point
            has_settled = run.nit <= 3 or fall < smoothing
            if run.success and has_settled:
                break
        if fall < 1e3 * tolerance:
            caution *= 1e3
            if caution > _MOST_CAUTION:
                break
    return x, point


def _axes(dual: Dual, x: Floats, smoothing: float, caution: float = _LEAST_CAUTION) -> Floats:
    """Return, as columns, steps along which the dual has unit curvature at x.

    Along a flat direction such a step would have no end, so the `caution` sets a least curvature.
    """
    curvatures, directions = np.linalg.eigh(dual.hessian(x, smoothing))
    least_curvature = max(1e-14 * curvatures[-1], caution / (1 + x @ x))
    return directions / np.sqrt(np.maximum(curvatures, least_curvature))


def _along_axes(constraints: Constraints, x: Floats, axes: Floats) -> Constraints:
    """Return the constraints on y, for the point x + axes @ y, with rows of unit length."""
    rows = constraints.rows @ axes
    lengths = np.linalg.norm(rows, axis=1) + 1e-300
    room = np.maximum(constraints.limits - constraints.rows @ x, 0)
    return Constraints(rows / lengths[:, None], room / lengths)


def _run_slsqp(
    dual: Dual,
    constraints: Constraints,
    x: Floats,
    smoothing: float,
    axes: Floats,
    point_at_x: Point,
    tolerance: float,
) -> Any:
    """Return SciPy's result of one run from x, over the coordinates y of the point x + axes @ y.

    In those coordinates the Hessian is the identity, so SLSQP's first step is Newton's.
    """
    from scipy.optimize import minimize

    along_axes = _along_axes(constraints, x, axes)
    is_in_reach = along_axes.limits < _OUT_OF_REACH
    rows = along_axes.rows[is_in_reach]
    limits = along_axes.limits[is_in_reach]

    def rise_and_gradient(y: Floats) -> tuple[float, Floats]:
        point = dual.at(x + axes @ y, smoothing) if y.any() else point_at_x
        return point.value - point_at_x.value, axes.T @ point.gradient

    return minimize(
        rise_and_gradient,
        np.zeros(len(x)),
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda y: limits - rows @ y, "jac": lambda _: -rows},
        options={"ftol": tolerance, "maxiter": 15 + 2 * len(x)},
    )


def _made_feasible(constraints: Constraints, x: Floats) -> Floats:
    """Return x without what rounding may leave: holdings below 0, or spending past the budget."""
    holdings = np.clip(np.nan_to_num(x[:-1]), 0, FARTHEST)
    holdings[holdings < 1e-10] = 0
    spent = constraints.rows[:, :-1] @ holdings
    is_overspent = spent > constraints.limits + 1e-12
    affordable_share = min(constraints.limits[is_overspent] / spent[is_overspent], default=1)
    return np.append(holdings * affordable_share, x[-1])


def _lower_bound(
    dual: Dual, constraints: Constraints, x: Floats, smoothing: float, point_at_x: Point
) -> _LowerBound:
    """Return the best bound that planes around x give, reaching further until it is tight."""
    best = _LowerBound(-np.inf, point_at_x.law.probabilities)
    for reach in _REACHES:
        bound = _bound_from_planes(dual, constraints, x, smoothing, point_at_x, reach)
        if bound is not None and bound.value > best.value:
            best = bound
        if point_at_x.floor - best.value < max(_TOLERANCE, 10 * reach**2):
            break
    return best


def _bound_from_planes(
    dual: Dual,
    constraints: Constraints,
    x: Floats,
    smoothing: float,
    point_at_x: Point,
    reach: float,
) -> _LowerBound | None:
    """Return the lowest feasible point above some planes that lie beneath the dual.

    The planes are taken at x, and at this `reach` either way along each axis. The result is None
    if the linear program finds no lowest point.
    """
    from scipy.optimize import linprog

    size = len(x)
    axes = reach * _axes(dual, x, smoothing)
    steps = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    points = [point_at_x]
    points += [dual.at(x + axes @ step, smoothing) for step in steps[1:]]

    # The curvature is 1, so over this reach the dual changes by about its square.
    unit = reach**2
    slopes = np.array([point.gradient @ axes for point in points]) / unit
    heights = np.array([point.floor - point_at_x.floor for point in points]) / unit

    # The unknowns are a step y and a height z, with z ≥ height + slope·(y − step) for each plane.
    plane_rows = np.column_stack([slopes, -np.ones(len(points))])
    plane_limits = (slopes * steps).sum(axis=1) - heights
    feasible = _along_axes(constraints, x, axes)
    feasible_rows = np.column_stack([feasible.rows, np.zeros(len(feasible.rows))])
    height_alone = np.append(np.zeros(size), 1)
    lowest = linprog(
        height_alone,
        A_ub=np.vstack([plane_rows, feasible_rows]),
        b_ub=np.append(plane_limits, feasible.limits),
        bounds=(None, None),
    )
    if not lowest.success:
        return None

    plane_multipliers = np.abs(lowest.ineqlin.marginals[: len(points)])
    laws = [point.law.probabilities for point in points]
    mixture = np.average(laws, axis=0, weights=plane_multipliers)
    return _LowerBound(point_at_x.floor + unit * lowest.fun, mixture)
