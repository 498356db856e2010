"""The worst that a wrong mortality trend can do to a strategy.

A quadratic finds the worst trend, and the figure that is reported is the exact one there.
"""

from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.dynamic.exact._moments import moments_of
from dynhedge.dynamic.exact._trend_ball import Quadratic
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.strategies import Schedule


class WorstCase(NamedTuple):
    mean: float = np.nan
    worst_mean: float = np.nan
    objective: float = np.nan
    worst_objective: float = np.nan
    mean_shift: list[Any] | None = None
    objective_shift: list[Any] | None = None


def worst_cases(
    schedule: Schedule,
    own: ShockMeasure,
    radius: float,
    aversion: float,
    periods: int,
    continuous: bool,
) -> list[WorstCase]:
    """One for each of the schedule's rules."""
    micro = MicroRisk(schedule.portfolio, own).variance  # which a trend hardly changes

    def losses(rules: Schedule, point: Floats) -> Floats:
        """The mean loss and the objective: (rules, 2)."""
        found = moments_of(rules, own.with_trend(point), continuous=continuous)
        return np.column_stack([-found.mean, aversion * (found.variance + micro) - found.mean])

    def shift_of(point: Floats) -> list[Any]:
        rows = own.with_trend(point).shift[:, -own.mortality_factors :].tolist()
        return rows if periods > 1 else rows[0]

    dimensions, cases = periods * own.mortality_factors, []
    quadratic = Quadratic.through(lambda point: losses(schedule, point), dimensions, radius)
    for i, (loss, objective) in enumerate(quadratic.centre.tolist()):
        alone = schedule.only(np.arange(len(schedule.rules)) == i)
        for_mean, for_objective = (
            np.sqrt(2 * radius) * quadratic.mapped(itemgetter((..., i, figure))).highest()[1]
            for figure in (0, 1)
        )
        cases.append(
            WorstCase(
                mean=-loss,
                worst_mean=-max(losses(alone, for_mean)[0, 0], loss),
                objective=objective,
                worst_objective=max(losses(alone, for_objective)[0, 1], objective),
                mean_shift=shift_of(for_mean),
                objective_shift=shift_of(for_objective),
            )
        )
    return cases
