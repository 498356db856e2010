"""The loss of a family of rules, and how a wrong mortality trend changes it.

The loss is linear in the family's position a, so with u = (1, a) its mean is m·u and its variance
u'V u.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.exact._moments import moments_of
from dynhedge.dynamic.exact._trend_ball import Quadratic
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.strategies import (
    Constrained,
    Hold,
    Scaled,
    Strategy,
    in_continuous_time,
    on_grid,
)

_KNOTS, _MOST_MULTIPLES = 6, 24
_RULES_AT_ONCE = 30


class Family(NamedTuple):
    """`rule_of` takes a position times `sizes`, which make its entries about 1."""

    rule_of: Callable[[Floats], Strategy]
    sizes: Floats


def held_family(problem: HedgingProblem) -> Family:
    """Units that are bought once. A size is the units that are worth as much as the liabilities."""
    portfolio = portfolio_of(problem)
    floating = np.maximum(portfolio.unit_values[~portfolio.is_bond], 0).sum(axis=1)
    sizes = np.abs(portfolio.initial).sum() / floating
    return Family(lambda units: Hold(units=units.tolist()), sizes)


def scaled_family(problem: HedgingProblem, every: float) -> Family:
    """Multiples of the positions of `Constrained`, at a few knots in time."""
    portfolio = portfolio_of(problem)
    dates = len(Constrained(every=every)._trading_dates(portfolio.horizon))
    if dates > 1 and portfolio.is_derivative.any():
        raise InputError(
            "a forward or a swap that is traded after time 0 has no exact figures, so it has no "
            "robust rule; use longevity bonds, or leave this key out",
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

        def moments_at(point: Floats) -> Floats:
            found = moments_of(schedule, own.with_trend(point), continuous=continuous)
            return np.array([-found.mean, found.variance])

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

    loss = moments.mapped(matrix_of)
    loss.centre[1, 0] += MicroRisk(portfolio, own).variance
    return loss
