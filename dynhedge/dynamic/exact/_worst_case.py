"""The worst that a wrong mortality trend can do to a strategy.

A quadratic finds the worst trend, and the figure that is reported is the exact one there. In many
dimensions the quadratic is only a start, from which the search climbs on exact figures.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations, combinations_with_replacement
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.exact._moments import moments_of
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.strategies import (
    Constrained,
    Hold,
    Scaled,
    Schedule,
    Strategy,
    in_continuous_time,
    on_grid,
)

# --------------------------------------------------------------------------------------------------
# Figures over a ball of wrong mortality trends.
#
# A shift θ(t) in the trend of the mortality shocks has the Kullback-Leibler divergence ½ ∫ ‖θ‖² dt.
# With θ constant over each of some periods, the shifts within a radius ρ are a ball of radius √(2ρ)
# in the points of `ShockMeasure.with_trend`. The error's moments are very nearly quadratic there.

_MOST_CROSSED = 10  # dimensions; the cross terms' cost grows with their square
_MOST_CLIMBS, _SETTLED = 12, 1e-3  # the second is a share of what the worst case adds


class Quadratic(NamedTuple):
    """centre + slope·x + ½ x'(curvature)x on the unit ball. The last axes list several figures."""

    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def through(
        cls, values_at: Callable[[Floats], Floats], dimensions: int, radius: float
    ) -> "Quadratic":
        """From a few exact values. A point x of the unit ball is the shift √(2 radius) x.

        In many dimensions it curves only along the few directions in which the figures change most.
        """
        axes = np.sqrt(2 * radius) * np.eye(dimensions)
        centre = values_at(0 * axes[0])
        if not radius:
            shape = dimensions, *centre.shape
            return cls(centre, np.zeros(shape), np.zeros((dimensions, *shape)))

        def changes(steps: Floats) -> Floats:
            return np.array([values_at(step) - centre for step in steps])

        ahead, behind = changes(axes), changes(-axes)
        slope, directions = (ahead - behind) / 2, np.eye(dimensions)
        if dimensions > _MOST_CROSSED:
            slopes = slope.reshape(dimensions, -1)
            slopes = slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
            directions = np.linalg.svd(slopes, full_matrices=False).U.T[:_MOST_CROSSED]
            axes = directions @ axes
            ahead, behind = changes(axes), changes(-axes)
        curvature = np.zeros((len(axes), *ahead.shape))
        curvature[np.diag_indices(len(axes))] = ahead + behind
        for i, j in combinations(range(len(axes)), 2):
            crossed = values_at(axes[i] + axes[j]) - centre - ahead[i] - ahead[j]
            curvature[i, j] = curvature[j, i] = crossed
        turned = np.einsum("ia,jb,ij...->ab...", directions, directions, curvature, optimize=True)
        return cls(centre, slope, turned)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Quadratic":
        """That of other figures, which are linear in these. `linear` works on the last axes."""
        return Quadratic(*map(linear, self))

    def highest(self) -> tuple[float, Floats]:
        """One figure's largest value, and where it is."""
        point = _highest(self.slope, self.curvature)
        return float(self.centre + point @ (self.slope + self.curvature @ point / 2)), point


def _highest(slope: Floats, curvature: Floats) -> Floats:
    """The point of the unit ball with the largest slope·x + ½ x'(curvature)x.

    It is (shift − curvature)⁻¹ slope, for the least shift that keeps it within the ball.
    """
    from scipy.optimize import brentq

    if not (scale := np.linalg.norm(slope) + np.linalg.norm(curvature)):
        return 0 * slope
    values, vectors = np.linalg.eigh(curvature / scale)
    along = vectors.T @ slope / scale
    along[-1] += np.copysign(1e-9, along[-1])  # so that with no slope it follows the top curvature

    def excess(shift: float) -> float:
        return float(np.linalg.norm(along / (shift - values)) - 1)

    least = max(values[-1], 0) + 1e-10
    shift = least if excess(least) <= 0 else brentq(excess, least, least + 3, xtol=1e-15)
    point = vectors @ (along / (shift - values))
    return point / max(np.linalg.norm(point), 1)


# --------------------------------------------------------------------------------------------------
# The worst that a wrong mortality trend can do to a strategy.


class WorstCase(NamedTuple):
    mean: float = np.nan
    worst_mean: float = np.nan
    objective: float = np.nan
    worst_objective: float = np.nan
    mean_shift: list[Any] | None = None
    objective_shift: list[Any] | None = None


def checked_ball(radius: float, aversion: float, periods: int) -> tuple[float, float, int]:
    return (
        checks.number(radius, "radius", at_least=0, at_most=limits.RADIUS),
        checks.number(aversion, "aversion", at_least=0),
        checks.whole_number(periods, "periods", at_least=1, at_most=limits.PERIODS),
    )


def worst_cases(
    schedule: Schedule,
    own: ShockMeasure,
    radius: float,
    aversion: float,
    periods: int,
    continuous: bool,
) -> list[WorstCase]:
    """One for each of the schedule's rules."""
    micro = MicroRisk(schedule.portfolio, own)  # which a trend hardly changes

    def losses(rules: Schedule, point: Floats) -> Floats:
        """The mean loss and the objective: (rules, 2)."""
        found = moments_of(rules, own.with_trend(point), continuous=continuous)
        variance = found.variance + micro.left(rules.initial_units).total
        return np.column_stack([-found.mean, aversion * variance - found.mean])

    def shift_of(point: Floats) -> list[Any]:
        rows = own.with_trend(point).shift[:, own.model.trend_factors].tolist()
        return rows if periods > 1 else rows[0]

    def points_of(periods: int) -> Floats:
        """The quadratic's worst: (rules, figures, dimensions)."""
        dimensions = periods * own.mortality_factors
        quadratic = Quadratic.through(partial(losses, schedule), dimensions, radius)
        return np.sqrt(2 * radius) * np.array(
            [
                [quadratic.mapped(itemgetter((..., i, figure))).highest()[1] for figure in (0, 1)]
                for i in range(len(schedule.rules))
            ]
        )

    starts = [points_of(periods)]
    if periods > 1:  # a constant shift is in the larger ball too, which so is never milder
        starts.append(np.tile(points_of(1), periods) / np.sqrt(periods))
    centre, cases = losses(schedule, 0 * starts[0][0, 0]), []
    for i, (loss, objective) in enumerate(centre.tolist()):
        alone, worst = schedule.only(np.arange(len(schedule.rules)) == i), []
        for figure in (0, 1):

            def excess(point: Floats, rule: Schedule = alone, at: Any = (i, figure)) -> float:
                return float(losses(rule, point)[0, at[1]] - centre[at])

            point = max((each[i, figure] for each in starts), key=excess)
            # The mean is so nearly linear that its slope has found it.
            if figure and radius and len(point) > _MOST_CROSSED:
                point = _climbed(excess, point, np.sqrt(2 * radius))
            worst.append((max(excess(point), 0), shift_of(point)))
        (on_mean, mean_shift), (on_objective, objective_shift) = worst
        figures = -loss, -loss - on_mean, objective, objective + on_objective
        cases.append(WorstCase(*figures, mean_shift, objective_shift))
    return cases


def _climbed(excess: Callable[[Floats], float], point: Floats, reach: float) -> Floats:
    """Go again and again to where the gradient points. On a convex figure each step is a gain."""
    value, steps = excess(point), 1e-3 * reach * np.eye(len(point))
    for _ in range(_MOST_CLIMBS):
        gradient = np.array([excess(point + step) - value for step in steps])
        further = reach * gradient / (np.linalg.norm(gradient) + 1e-300)
        if (gain := excess(further) - value) > 0:
            point, value = further, value + gain
        if gain <= _SETTLED * abs(value):
            break
    else:
        warn("the search for the worst case had not settled, so the true one may be a little worse")
    return point


# --------------------------------------------------------------------------------------------------
# The loss of a family of rules, and how a wrong mortality trend changes it.
#
# The loss is linear in the family's position a, so with u = (1, a) its mean is m·u and its variance
# u'V u.

_KNOTS, _MOST_MULTIPLES = 6, 24
_RULES_AT_ONCE = 30


class Family(NamedTuple):
    """`rule_of` takes a position times `sizes`, which make its entries about 1."""

    rule_of: Callable[[Floats], Strategy]
    sizes: Floats


def held_family(problem: HedgingProblem) -> Family:
    """Units that are bought once. A size is the units that are worth as much as the liabilities."""
    portfolio = portfolio_of(problem)
    floating = portfolio.first_values[~portfolio.is_bond] @ portfolio.is_floating
    sizes = np.abs(portfolio.initial).sum() / floating
    return Family(lambda units: Hold(units=units.tolist()), sizes)


def scaled_family(problem: HedgingProblem, every: float) -> Family:
    """Multiples of the positions of `Constrained`, at a few knots in time."""
    portfolio = portfolio_of(problem)
    dates = len(Constrained(every=every).trading_dates(portfolio.horizon))
    if dates > 1 and portfolio.has_random_mix.any():
        raise InputError(
            "an instrument of many payments, such as a swap, has no exact figures if it is traded "
            "after time 0, so it has no robust rule; use forwards or longevity bonds, or leave "
            "this key out",
            "every",
        )
    instruments = int((~portfolio.is_bond).sum())
    knots = min(dates, _KNOTS, max(_MOST_MULTIPLES // instruments, 1))

    def rule_of(multiples: Floats) -> Strategy:
        return Scaled(
            every=every, multiples=tuple(map(tuple, multiples.reshape(knots, -1).tolist()))
        )

    return Family(rule_of, np.ones(knots * instruments))


def position_loss(
    problem: HedgingProblem,
    family: Family,
    radius: float,
    periods: int,
    steps_per_year: float,
    continuous: bool,
) -> Quadratic:
    """Over the ball of trends: a matrix with the row m, and beneath it V."""
    portfolio = portfolio_of(problem)
    own = ShockMeasure.of(portfolio.model, portfolio.horizon, None)

    def quadratic_of(part: Floats) -> Quadratic:
        """The mean loss and the variance of these positions: (2, positions)."""
        rules = [family.rule_of(position * family.sizes) for position in part]
        schedule = (
            in_continuous_time(portfolio, rules)
            if continuous
            else on_grid(portfolio, rules, steps_per_year)
        )
        micro = MicroRisk(portfolio, own).left(schedule.initial_units).total

        def moments_at(point: Floats) -> Floats:
            found = moments_of(schedule, own.with_trend(point), continuous=continuous)
            return np.array([-found.mean, found.variance + micro])

        return Quadratic.through(moments_at, periods * own.mortality_factors, radius)

    # The positions 0, e_i and e_i + e_j fix m and V.
    corners = np.eye(1 + len(family.sizes))[:, 1:]
    positions = np.array([a + b for a, b in combinations_with_replacement(corners, 2)])
    parts = map(quadratic_of, np.array_split(positions, -(-len(positions) // _RULES_AT_ONCE)))
    moments = Quadratic(*(np.concatenate(terms, axis=-1) for terms in zip(*parts, strict=True)))
    extended = np.insert(positions, 0, 1, axis=1)
    to_mean = np.linalg.pinv(extended)
    to_covariance = np.linalg.pinv(np.array([np.outer(u, u).ravel() for u in extended]))

    def matrix_of(found: Floats) -> Floats:
        flat = np.concatenate(
            [found[..., 0, :] @ to_mean.T, found[..., 1, :] @ to_covariance.T], -1
        )
        return flat.reshape(*flat.shape[:-1], -1, len(corners))

    return moments.mapped(matrix_of)
