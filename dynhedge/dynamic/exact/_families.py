"""The loss of a family of rules, and how a wrong mortality trend changes it.

The loss is linear in the family's position a, so with u = (1, a) its mean is m·u and its variance
u'V u.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.exact._moments import moments_of
from dynhedge.dynamic.exact._quadratic import Quadratic
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.strategies import (
    Constrained,
    Hold,
    Scaled,
    Strategy,
    in_continuous_time,
    on_grid,
)

_MOST_KNOTS = 6
_MOST_MULTIPLES = 24
_RULES_AT_ONCE = 30


class Family(NamedTuple):
    """Rules whose loss is linear in a position.

    Attributes:
        rule_of: Makes the rule from a position times `sizes`.
        sizes: The scales that make a position's entries about 1.
    """

    rule_of: Callable[[Floats], Strategy]
    sizes: Floats


def held_family(problem: HedgingProblem) -> Family:
    """Return the family that buys units once, and holds them.

    An instrument's size is the units that are worth as much as the liabilities.
    """
    portfolio = portfolio_of(problem)
    floating = portfolio.first_values[~portfolio.is_bond] @ portfolio.is_floating
    sizes = np.abs(portfolio.initial).sum() / floating
    return Family(lambda units: Hold(units=units.tolist()), sizes)


def scaled_family(problem: HedgingProblem, every: float) -> Family:
    """Return the family that scales the positions of `Constrained`, at a few knots in time."""
    portfolio = portfolio_of(problem)
    date_count = len(Constrained(every=every).trading_dates(portfolio.horizon))
    if date_count > 1 and portfolio.has_random_mix.any():
        raise InputError(
            "an instrument of many payments, such as a swap, has no exact figures if it is traded "
            "after time 0, so it has no robust rule; use forwards or longevity bonds, or leave "
            "this key out",
            "every",
        )
    instruments = int((~portfolio.is_bond).sum())
    knots = min(date_count, _MOST_KNOTS, max(_MOST_MULTIPLES // instruments, 1))

    def rule_of(multiples: Floats) -> Strategy:
        by_knot = multiples.reshape(knots, -1).tolist()
        return Scaled(every=every, multiples=tuple(tuple(row) for row in by_knot))

    return Family(rule_of, np.ones(knots * instruments))


def position_loss(
    problem: HedgingProblem,
    family: Family,
    radius: float,
    periods: int,
    steps_per_year: float,
    continuous: bool,
) -> Quadratic:
    """Return a matrix with the row m and beneath it V, as a quadratic over the ball of trends."""
    portfolio = portfolio_of(problem)
    measure = ShockMeasure.of(portfolio.model, portfolio.horizon, None)

    def quadratic_of(positions: Floats) -> Quadratic:
        """Return the quadratic of these positions' mean loss and variance: (2, positions)."""
        rules = [family.rule_of(position * family.sizes) for position in positions]
        if continuous:
            schedule = in_continuous_time(portfolio, rules)
        else:
            schedule = on_grid(portfolio, rules, steps_per_year)
        micro = MicroRisk(portfolio, measure).left(schedule.initial_units).total

        def moments_at(point: Floats) -> Floats:
            moments = moments_of(schedule, measure.with_trend(point), continuous=continuous)
            return np.array([-moments.mean, moments.variance + micro])

        return Quadratic.through(moments_at, periods * measure.mortality_factors, radius)

    # The positions 0, e_i and e_i + e_j fix m and V.
    corners = np.eye(1 + len(family.sizes))[:, 1:]
    pairs = combinations_with_replacement(corners, 2)
    positions = np.array([first + second for first, second in pairs])
    batches = np.array_split(positions, math.ceil(len(positions) / _RULES_AT_ONCE))
    quadratics = [quadratic_of(batch) for batch in batches]
    of_all_positions = Quadratic(
        centre=np.concatenate([quadratic.centre for quadratic in quadratics], axis=-1),
        slope=np.concatenate([quadratic.slope for quadratic in quadratics], axis=-1),
        curvature=np.concatenate([quadratic.curvature for quadratic in quadratics], axis=-1),
    )

    extended = np.insert(positions, 0, 1, axis=1)  # a row u for each position
    to_mean = np.linalg.pinv(extended)
    to_covariance = np.linalg.pinv(np.array([np.outer(u, u).ravel() for u in extended]))

    def matrix_of(moments: Floats) -> Floats:
        """Return m above V, from the mean losses and the variances (..., 2, positions)."""
        mean = moments[..., 0, :] @ to_mean.T
        covariance = moments[..., 1, :] @ to_covariance.T
        flat = np.concatenate([mean, covariance], axis=-1)
        return flat.reshape(*flat.shape[:-1], -1, len(corners))

    return of_all_positions.mapped(matrix_of)
