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
from dynhedge.mortality._along_cohorts import warn_of_spikes
from dynhedge.mortality._generational import GenerationalTable, from_a_later_year
from dynhedge.mortality._index_forecast import IndexForecast
from dynhedge.mortality._life_table import LifeTable, death_probabilities_of
from dynhedge.mortality.fitting import MortalityFit, Projection

_LEAST_MULTIPLIER = 0.1
_MOST_MULTIPLIER = 10
_NEARLY_ALL = 1 - 1e-9  # a death probability of 1 has no force


@dataclass(frozen=True)
class CalibratedCurve:
    """The curve of a population that has a calibration's risk.

    Attributes:
        forecast: The calibration's forecast. Only its ages have a risk, so others are refused.
        own: The user's own curve, if she gives one in place of that forecast.
        level: A multiple of all the forces, which a scheme's own deaths may call for.
    """

    forecast: IndexForecast
    own: Any = None
    level: float = 1.0

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality in each year ahead, for those of this age at time 0."""
        # The forecast is asked even under the user's own curve, since it refuses other ages.
        forces = self.forecast.cohort_forces(age)
        if self.own is not None:
            return self.level * np.asarray(self.own.cohort_forces(age))

        warn_of_spikes(forces, age)
        self._warn_of_forecast_cohort_effect(age)
        return self.level * forces

    def _warn_of_forecast_cohort_effect(self, age: int) -> None:
        """Warn if those of this age were born after the last cohort that has an estimated γ."""
        effect = self.forecast.pattern.cohort
        if effect is not None and self.forecast.cohorts_past_estimates(age) > 0:
            youngest_estimated = self.forecast.first_year - effect.last
            warn(
                f"those under {youngest_estimated} at time 0 have a cohort effect that is forecast "
                "and not estimated, and the volatilities leave out that risk; calibrate from "
                "younger ages"
            )


@dataclass(frozen=True)
class AdjustedTable:
    """A table or a forecast as an actuary's basis has it: "95% of the table, a year younger".

    Attributes:
        table: Anything that a population may have as its curve, but a formula.
        multiplier: The number by which each death probability is multiplied.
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
        """Return the force of mortality in each year ahead, for those of this age at time 0."""
        return self.scaled(self.table.cohort_forces(age + self.age_shift))

    def scaled(self, forces: Floats) -> Floats:
        """Return −log(1 − multiplier × q), where q is the death probability under each force."""
        probabilities = self.multiplier * death_probabilities_of(np.asarray(forces))
        return -np.log1p(-np.minimum(probabilities, _NEARLY_ALL))


@dataclass(frozen=True)
class LaterCurve:
    """A table or a forecast, so many years on.

    If it has the risk of a calibration, it has moved as that calibration's forecast has. Its forces
    are then multiplied by (after / before)^correlation, which is what is to be expected of it.

    Attributes:
        table: The curve as it was.
        years: How far its time 0 has moved.
        before, after: The calibration's forecast at the old time 0, and at the new one.
        correlation: The share of that forecast's move which the curve takes.
    """

    table: Any
    years: int
    before: IndexForecast | None = None
    after: IndexForecast | None = None
    correlation: float = 1.0

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality in each year ahead, for those who are now of this age."""
        earlier_age = age - self.years
        forces = forces_of_any_cohort(self.table, earlier_age)[self.years :]
        if self.before is None or self.after is None:
            return forces

        before = self.before.forces_of_any_cohort(earlier_age)[self.years :]
        after = self.after.forces_of_any_cohort(age)
        shared_years = min(len(before), len(after))
        moves = (after[:shared_years] / before[:shared_years]) ** self.correlation
        # The table may outlast the forecast, whose last move then holds.
        moves = np.pad(moves, (0, len(forces)), "edge")
        return forces * moves[: len(forces)]


def checked_multiplier(multiplier: object) -> float:
    """Return a multiplier of mortality as a number, or refuse one that is far from 1."""
    number = checks.number(multiplier, "multiplier")
    if not _LEAST_MULTIPLIER <= number <= _MOST_MULTIPLIER:
        raise InputError(
            f"expected {_LEAST_MULTIPLIER:g} to {_MOST_MULTIPLIER:g}, as 0.95 for 95%; "
            f"found {number:g}",
            "multiplier",
        )
    return number


def has_uniform_deaths(curve: Any) -> bool:
    """Say whether a curve spreads each year's deaths evenly, as an actuary's basis does.

    Other curves have a constant force within each year.
    """
    if isinstance(curve, CalibratedCurve):
        return has_uniform_deaths(curve.own)
    if isinstance(curve, AdjustedTable | LaterCurve):
        return has_uniform_deaths(curve.table)
    return isinstance(curve, GenerationalTable)


def first_age_of(curve: Any) -> int:
    """Return a curve's youngest age, or 0 for a curve that refuses young cohorts by itself."""
    match curve:
        case CalibratedCurve():
            first_calibrated = int(curve.forecast.pattern.ages[0])
            return max(first_calibrated, first_age_of(curve.own))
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
    """Return a cohort's force in each year ahead, even if it is younger than the curve's ages."""
    if isinstance(curve, MortalityFit):
        curve = curve.projection()
    years_too_young = first_age_of(curve) - age
    if years_too_young <= 0:
        return np.asarray(curve.cohort_forces(age))

    first_age = age + years_too_young
    match curve:
        case CalibratedCurve(own=None):
            curve.cohort_forces(first_age)  # for its warning
            return curve.level * curve.forecast.forces_of_any_cohort(age)
        case CalibratedCurve():
            return curve.level * forces_of_any_cohort(curve.own, age)
        case LaterCurve():
            return curve.cohort_forces(age)
        case AdjustedTable():
            return curve.scaled(forces_of_any_cohort(curve.table, age + curve.age_shift))
        case Projection():
            on_arrival = replace(curve, first_year=curve.first_year + years_too_young)
            forces = on_arrival.cohort_forces(first_age)
        case GenerationalTable():
            forces = from_a_later_year(curve, years_too_young).cohort_forces(first_age)
        case _:
            forces = curve.cohort_forces(first_age)
    return np.pad(forces, (years_too_young, 0), "edge")


def first_year_forces(curve: Any, ages: Ints) -> Floats:
    """Return a curve's force at each age in the year after time 0, or NaN where it has none."""
    forces = np.full(len(ages), np.nan)
    for row, age in enumerate(ages.tolist()):
        with suppress(InputError, IndexError), recorded_warnings(quiet=True):
            forces[row] = curve.cohort_forces(age)[0]
    return forces
