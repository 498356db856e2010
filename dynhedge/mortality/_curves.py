"""What a market may ask of any population's curve, beyond its cohorts' forces.

A forward on one year's deaths may be on a cohort that is still younger than the curve's ages. Its
payment is a ratio of two survivals, in which the years before cancel. So for those years any force
will do, and the first known one stands in.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, recorded_warnings, warn
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._generational import GenerationalTable, from_a_later_year
from dynhedge.mortality._index_model import IndexForecast
from dynhedge.mortality._life_table import LifeTable, warn_of_spikes
from dynhedge.mortality.fitting import MortalityFit, Projection

_LEAST_MULTIPLIER, _MOST_MULTIPLIER = 0.1, 10
_NEARLY_ALL = 1 - 1e-9  # a death probability of 1 has no force


@dataclass(frozen=True)
class CalibratedCurve:
    """A calibration's forecast; or the user's `own` curve, for the ages whose risk it gives.

    Its forces are multiplied by `level`, which a scheme's own deaths may call for.
    """

    forecast: IndexForecast
    own: Any = None
    level: float = 1.0

    def cohort_forces(self, age: int) -> Floats:
        forces = self.forecast.cohort_forces(age)  # which refuses other ages
        if self.own is not None:
            return self.level * np.asarray(self.own.cohort_forces(age))
        warn_of_spikes(forces, age)
        cohort = self.forecast.pattern.cohort
        if cohort and self.forecast.cohorts_past_estimates(age):
            warn(
                f"those under {self.forecast.first_year - cohort.last} at time 0 have a cohort "
                "effect that is forecast and not estimated, and the volatilities leave out that "
                "risk; calibrate from younger ages"
            )
        return self.level * forces


@dataclass(frozen=True)
class AdjustedTable:
    """A table or a forecast as an actuary's basis has it: "95% of the table, a year younger".

    Attributes:
        table: Anything that a population may have as its curve, but a formula.
        multiplier: Of each death probability.
        age_shift: Those of age x have the mortality of those who are x + age_shift at time 0.

    >>> table = LifeTable([0.02, 0.03, 0.04], first_age=70)
    >>> forces = AdjustedTable(table, multiplier=0.5, age_shift=-1).cohort_forces(72)
    >>> (1 - np.exp(-forces)).round(3).tolist()
    [0.015, 0.02]
    """

    table: Any
    multiplier: float = 1.0
    age_shift: int = 0

    def __post_init__(self) -> None:
        if not hasattr(self.table, "cohort_forces"):
            raise InputError(f"expected a table or a forecast, found {self.table!r:.60}", "table")
        checked_multiplier(self.multiplier)
        shift = checks.whole_number(self.age_shift, "age_shift", at_least=-30, at_most=30)
        object.__setattr__(self, "age_shift", shift)

    def cohort_forces(self, age: int) -> Floats:
        """The force of mortality in each year ahead, for those of this age at time 0."""
        return self.scaled(self.table.cohort_forces(age + self.age_shift))

    def scaled(self, forces: Floats) -> Floats:
        deaths = -np.expm1(-np.asarray(forces))
        return -np.log1p(-np.minimum(self.multiplier * deaths, _NEARLY_ALL))


@dataclass(frozen=True)
class LaterCurve:
    """A table or a forecast, so many years on.

    If it has the risk of a calibration, it has moved as that one's forecast has, from `before` to
    `after`. It takes the share `correlation` of that move, which is what is to be expected of it.
    """

    table: Any
    years: int
    before: IndexForecast | None = None
    after: IndexForecast | None = None
    correlation: float = 1.0

    def cohort_forces(self, age: int) -> Floats:
        forces = forces_of_any_cohort(self.table, age - self.years)[self.years :]
        if self.before is None or self.after is None:
            return forces
        before = self.before.forces_of_any_cohort(age - self.years)[self.years :]
        after = self.after.forces_of_any_cohort(age)
        moves = (after[: len(before)] / before[: len(after)]) ** self.correlation
        return forces * np.pad(moves, (0, len(forces)), "edge")[: len(forces)]


def checked_multiplier(multiplier: object) -> float:
    if (
        not _LEAST_MULTIPLIER
        <= (found := checks.number(multiplier, "multiplier"))
        <= _MOST_MULTIPLIER
    ):
        raise InputError(
            f"expected {_LEAST_MULTIPLIER:g} to {_MOST_MULTIPLIER:g}, as 0.95 for 95%; "
            f"found {found:g}",
            "multiplier",
        )
    return found


def has_uniform_deaths(curve: Any) -> bool:
    """Within each year, as an actuary's basis has; other curves have a constant force instead."""
    if isinstance(curve, CalibratedCurve):
        return has_uniform_deaths(curve.own)
    if isinstance(curve, AdjustedTable | LaterCurve):
        return has_uniform_deaths(curve.table)
    return isinstance(curve, GenerationalTable)


def first_age_of(curve: Any) -> int:
    """Or 0, for a curve that refuses young cohorts by itself."""
    match curve:
        case CalibratedCurve():
            return max(int(curve.forecast.pattern.ages[0]), first_age_of(curve.own))
        case LaterCurve():
            return first_age_of(curve.table)
        case AdjustedTable():
            return first_age_of(curve.table) - curve.age_shift
        case Projection():
            return first_age_of(curve.fit)
        case LifeTable() | GenerationalTable() | MortalityFit():
            return int(curve.ages[0])
    return 0


def forces_of_any_cohort(curve: Any, age: int) -> Floats:
    if isinstance(curve, MortalityFit):
        curve = curve.projection()
    if (wait := first_age_of(curve) - age) <= 0:
        return np.asarray(curve.cohort_forces(age))
    match curve:
        case CalibratedCurve(own=None):
            curve.cohort_forces(age + wait)  # for its warning
            return curve.level * curve.forecast.forces_of_any_cohort(age)
        case CalibratedCurve():
            return curve.level * forces_of_any_cohort(curve.own, age)
        case LaterCurve():
            return curve.cohort_forces(age)
        case AdjustedTable():
            return curve.scaled(forces_of_any_cohort(curve.table, age + curve.age_shift))
        case Projection():
            curve = replace(curve, first_year=curve.first_year + wait)
        case GenerationalTable():
            curve = from_a_later_year(curve, wait)
    return np.pad(curve.cohort_forces(age + wait), (wait, 0), "edge")


def first_year_forces(curve: Any, ages: Ints) -> Floats:
    """Return a curve's force at each age in the year after time 0, or NaN where it has none."""
    forces = np.full(len(ages), np.nan)
    for i, age in enumerate(ages.tolist()):
        with suppress(InputError, IndexError), recorded_warnings(quiet=True):
            forces[i] = curve.cohort_forces(age)[0]
    return forces
