"""Mortality from any outside model, as arrays of its forecasts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import arrays, checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge._base.words import counted
from dynhedge.dynamic._worlds._feeds import YearlyFeed
from dynhedge.market import Cohort


class CurvePaths:
    """Your own paths of survival curves, as the `mortality` of a `TrueModel`.

    Args:
        forces: For each cohort, as (population, age at time 0), an array (paths, dates, years).
            Entry [p, j, k] is the force of mortality in year k, counted from 0, as it is seen on
            path p at time j: what happened if k < j, and otherwise the forecast. Dates run from 0
            to the horizon, and years to the last payment.

    >>> CurvePaths({("men", 65): np.full((1000, 11, 30), 0.02)})
    <CurvePaths: 1,000 paths of 1 cohort>
    """

    def __init__(self, forces: Mapping[tuple[str, float], ArrayLike]) -> None:
        if not isinstance(forces, Mapping) or not forces:
            raise InputError("expected an array for each (population, age)", "forces")
        self._forces: dict[Cohort, Floats] = {}
        for key, given in forces.items():
            with located(f"forces[{key!r}]"):
                self._add(_checked_cohort(key), given)

    def _add(self, cohort: Cohort, given: ArrayLike) -> None:
        """Keep a cohort's forces, and refuse any that are absurd or unlike the first cohort's."""
        forces = arrays.array(given, "", dimensions=(3,))
        self._forces[cohort] = forces
        if forces.shape[:2] != (self.paths, self._dates):
            raise InputError("expected the same paths and dates for every cohort")
        if not -1 < forces.min() <= forces.max() < 100:
            raise InputError(f"expected forces of mortality, found {np.abs(forces).max():g}")

    @property
    def paths(self) -> int:
        """The number of paths."""
        return len(self._of_first_cohort)

    @property
    def _dates(self) -> int:
        """The number of dates at which the curves are seen."""
        return int(self._of_first_cohort.shape[1])

    @property
    def _of_first_cohort(self) -> Floats:
        return next(iter(self._forces.values()))

    def _check(self, years_of: Mapping[Cohort, int], horizon: float, paths: int) -> None:
        """Refuse a simulation that needs more dates, cohorts, years or paths than there are."""
        if self._dates <= int(horizon + SAME_DATE):
            raise InputError(
                f"the curves are for times 0 to {self._dates - 1}, but the horizon is {horizon:g}"
            )
        for cohort, needed in years_of.items():
            given = self._forces[cohort].shape[2] if cohort in self._forces else 0
            if given < needed:
                raise InputError(
                    f"{cohort.population} aged {cohort.age:g} needs {needed} years of forces, and "
                    f"has {given or 'none'}"
                )
        if paths > self.paths:
            raise InputError(f"it has {self.paths:,} paths; simulate no more than those")

    def __repr__(self) -> str:
        return f"<CurvePaths: {self.paths:,} paths of {counted(len(self._forces), 'cohort')}>"


def _checked_cohort(key: object) -> Cohort:
    """Return the cohort that a key (population, age) names, and refuse any other key."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError("expected the key to be (population, age)")
    population, age = key
    return Cohort(checks.text(population, ""), checks.number(age, ""))


class CurveFeed(YearlyFeed):
    """A feed that reads some of a user's paths, by their numbers."""

    def __init__(self, curves: CurvePaths, paths: Ints) -> None:
        self._curves = curves
        self._paths = paths

    def forces(self, cohort: Cohort, years: int) -> Floats:
        return self._curves._forces[cohort][self._paths, self.year, :years].T
