"""The worst that a wrong mortality trend can do to a strategy.

A quadratic finds the worst trend, and the figure that is reported is the exact one there. In many
dimensions the quadratic is only a start, from which the search climbs on exact figures.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import warn
from dynhedge._base.types import Floats
from dynhedge.dynamic.exact._moments import moments_of
from dynhedge.dynamic.exact._quadratic import MOST_CROSSED, Quadratic
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.strategies import (
    Schedule,
)

_MOST_CLIMBS = 12
_SETTLED = 1e-3  # a share of what the worst case adds

# The places of the two figures whose worst is sought.
_MEAN_LOSS = 0
_OBJECTIVE = 1


class WorstCase(NamedTuple):
    """A row of `Evaluation.worst_case`, which explains its columns. By default it is blank."""

    mean: float = np.nan
    worst_mean: float = np.nan
    objective: float = np.nan
    worst_objective: float = np.nan
    mean_shift: list[Any] | None = None
    objective_shift: list[Any] | None = None


def checked_ball(radius: float, aversion: float, periods: int) -> tuple[float, float, int]:
    """Return the options of a worst case as numbers, and refuse any that is out of range."""
    return (
        checks.number(radius, "radius", at_least=0, at_most=limits.RADIUS),
        checks.number(aversion, "aversion", at_least=0),
        checks.whole_number(periods, "periods", at_least=1, at_most=limits.PERIODS),
    )


def worst_cases(
    schedule: Schedule,
    measure: ShockMeasure,
    radius: float,
    aversion: float,
    periods: int,
    continuous: bool,
) -> list[WorstCase]:
    """Return the worst case of each of the schedule's rules, around the hedger's `measure`."""
    search = _Search(schedule, measure, radius, aversion, periods, continuous)
    return [search.worst_case(place) for place in range(len(schedule.rules))]


class _Search:
    """The search for the worst trends of a schedule's rules, which share their starting work."""

    def __init__(
        self,
        schedule: Schedule,
        measure: ShockMeasure,
        radius: float,
        aversion: float,
        periods: int,
        continuous: bool,
    ) -> None:
        self._schedule = schedule
        self._measure = measure
        self._radius = radius
        self._aversion = aversion
        self._periods = periods
        self._continuous = continuous
        self._micro = MicroRisk(schedule.portfolio, measure)  # which a trend hardly changes

        self._starts = [self._worst_points_of_quadratic(periods)]
        if periods > 1:  # a constant shift is in the larger ball too, which so is never milder
            constant = self._worst_points_of_quadratic(1)
            self._starts.append(np.tile(constant, periods) / np.sqrt(periods))
        self._centre = self._losses(schedule, np.zeros(periods * measure.mortality_factors))

    def worst_case(self, place: int) -> WorstCase:
        """Return the worst case of the rule at this place in the schedule."""
        alone = self._schedule.only(np.arange(len(self._schedule.rules)) == place)
        mean_loss, objective = self._centre[place].tolist()
        added_loss, mean_shift = self._worst_excess(alone, place, _MEAN_LOSS)
        added_objective, objective_shift = self._worst_excess(alone, place, _OBJECTIVE)
        return WorstCase(
            mean=-mean_loss,
            worst_mean=-mean_loss - added_loss,
            objective=objective,
            worst_objective=objective + added_objective,
            mean_shift=mean_shift,
            objective_shift=objective_shift,
        )

    def _losses(self, schedule: Schedule, point: Floats) -> Floats:
        """Return the mean loss and the objective under the trend at this point: (rules, 2)."""
        moments = moments_of(schedule, self._measure.with_trend(point), continuous=self._continuous)
        variance = moments.variance + self._micro.left(schedule.initial_units).total
        return np.column_stack([-moments.mean, self._aversion * variance - moments.mean])

    def _worst_points_of_quadratic(self, periods: int) -> Floats:
        """Return where each figure's quadratic is highest: (rules, figures, dimensions)."""
        dimensions = periods * self._measure.mortality_factors
        losses = partial(self._losses, self._schedule)
        quadratic = Quadratic.through(losses, dimensions, self._radius)
        points = np.empty((*quadratic.centre.shape, dimensions))
        for place, figure in np.ndindex(quadratic.centre.shape):
            of_one_figure = quadratic.mapped(itemgetter((..., place, figure)))
            _, points[place, figure] = of_one_figure.highest()
        return np.sqrt(2 * self._radius) * points

    def _worst_excess(self, alone: Schedule, place: int, figure: int) -> tuple[float, list[Any]]:
        """Return the most that a trend adds to one rule's figure, and that trend's shift."""

        def excess(point: Floats) -> float:
            return float(self._losses(alone, point)[0, figure] - self._centre[place, figure])

        point = max((start[place, figure] for start in self._starts), key=excess)
        # The mean is so nearly linear that its slope has found it.
        if figure == _OBJECTIVE and self._radius and len(point) > MOST_CROSSED:
            point = _climbed(excess, point, np.sqrt(2 * self._radius))
        return max(excess(point), 0), self._trend_shift(point)

    def _trend_shift(self, point: Floats) -> list[Any]:
        """Return a point's `trend_shift` by factor; with several periods, a list of those."""
        shift = self._measure.with_trend(point).shift
        by_period = shift[:, self._measure.model.trend_factors].tolist()
        return by_period if self._periods > 1 else by_period[0]


def _climbed(excess: Callable[[Floats], float], point: Floats, reach: float) -> Floats:
    """Return a higher point of the ball of radius `reach`, if climbing from this one finds any.

    Each step goes to the edge where the gradient points. On a convex figure that is a gain.
    """
    value = excess(point)
    steps = 1e-3 * reach * np.eye(len(point))
    for _ in range(_MOST_CLIMBS):
        gradient = np.array([excess(point + step) - value for step in steps])
        further = reach * gradient / (np.linalg.norm(gradient) + 1e-300)
        gain = excess(further) - value
        if gain > 0:
            point = further
            value += gain
        if gain <= _SETTLED * abs(value):
            return point
    warn("the search for the worst case had not settled, so the true one may be a little worse")
    return point
