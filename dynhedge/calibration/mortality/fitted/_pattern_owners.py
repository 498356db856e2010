"""Which populations are large enough to fit an age pattern of their own.

The others are small books, which borrow the pattern of one of these.
"""

from collections.abc import Mapping

import numpy as np

from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Ints
from dynhedge._base.words import counted
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._window import (
    FEWEST_AGES,
    FEWEST_BOOK_YEARS,
    FEWEST_YEARS,
    Window,
    span_text,
)

# A large population has so many deaths and years, and can be fitted up to this age.
LARGE_DEATHS = 100_000
_LARGE_YEARS = 15
_OLD_AGE = 85

# An age can be fitted if it has so many deaths in all, and some in each of so many years.
_DEATHS_AT_AN_AGE = 30
_YEARS_AT_AN_AGE = 3


def pattern_owners(window: Window) -> dict[str, Ints]:
    """Return each population that fits a pattern of its own, with the ages of that pattern.

    The window is refused if there is none, or if a population has too few years in common with
    the other owners.
    """
    owners = _large_populations(window.experiences)
    if not owners:
        raise InputError(
            f"no population has {FEWEST_YEARS} years of data in {span_text(window.years)}, with "
            f"{_DEATHS_AT_AN_AGE} deaths at each of its first {FEWEST_AGES} ages; use more "
            "years or other ages, or add a national population"
        )
    for name in window.experiences:
        _check_shared_years(window, name, [owner for owner in owners if owner != name])
    for name, ages in owners.items():
        if ages[-1] < max(_OLD_AGE, window.ages[-1]):
            warn(f"{name} is fitted up to age {ages[-1]} only, and older ages are extrapolated")
    return owners


def _large_populations(experiences: Mapping[str, Experience]) -> dict[str, Ints]:
    """Return the large populations' ages; or failing those, the largest that can be fitted."""
    years = {name: experience.observed.sum() for name, experience in experiences.items()}
    deaths = {name: experience.deaths.sum() for name, experience in experiences.items()}
    fittable = {}
    for name, experience in experiences.items():
        ages = _fittable_ages(experience)
        if len(ages) >= FEWEST_AGES and years[name] >= FEWEST_YEARS:
            fittable[name] = ages
    if not fittable:
        return {}

    # No population needs more years or older ages than the largest one has.
    largest = max(fittable, key=lambda name: deaths[name])
    years_needed = min(_LARGE_YEARS, years[largest])
    age_needed = min(_OLD_AGE, fittable[largest][-1])
    large = {
        name: ages
        for name, ages in fittable.items()
        if deaths[name] >= LARGE_DEATHS and years[name] >= years_needed and ages[-1] >= age_needed
    }
    if not large:
        return {largest: fittable[largest]}
    return large


def _fittable_ages(experience: Experience) -> Ints:
    """Return the ages from the youngest on, up to the first that has too few deaths."""
    has_enough_deaths = experience.deaths.sum(axis=1) >= _DEATHS_AT_AN_AGE
    has_enough_years = (experience.deaths > 0).sum(axis=1) >= _YEARS_AT_AN_AGE
    return experience.ages[np.logical_and.accumulate(has_enough_deaths & has_enough_years)]


def _check_shared_years(window: Window, name: str, others: list[str]) -> None:
    """Refuse a population that has too few years in common with these others."""
    if not others:
        return
    in_any_other = np.any([window.experiences[other].observed for other in others], axis=0)
    shared = (in_any_other & window.experiences[name].observed).sum()
    if shared < FEWEST_BOOK_YEARS:
        years = counted(shared, "year") if shared else "no years"
        raise InputError(
            f"it has {years} in common with {', '.join(others)}; to measure how they move "
            f"together takes {FEWEST_BOOK_YEARS} at least",
            f"populations.{name}",
        )
