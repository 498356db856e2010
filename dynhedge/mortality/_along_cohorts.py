"""Following a cohort through a table by age and year: it is a year older in each column."""

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import warn
from dynhedge._base.types import Floats, Ints

_SPIKE = 2.0  # a spike is this multiple above both its neighbours, or below both
_YOUNGEST_SPIKE = 40
_SURVIVORS_THAT_MATTER = 0.01  # as a share of the cohort


def row_of(age: int, ages: Ints) -> int:
    """Return the position of an age among consecutive ages, or refuse one that is outside them."""
    first = int(ages[0])
    last = int(ages[-1])
    return checks.whole_number(age, "age", at_least=first, at_most=last) - first


def along_cohort(forces: Floats, first_age: int, age: int) -> Floats:
    """Return the forces that a cohort meets, year by year, if it is `age` in the first year.

    Args:
        forces: The forces of mortality from `first_age` on: (ages, years).
    """
    ages = first_age + np.arange(len(forces))
    return forces[row_of(age, ages) :].diagonal().copy()


def warn_of_spikes(forces: Floats, age: int) -> None:
    """Warn if a cohort's forecast force at some age is far from those on both sides of it.

    Each age has a trend of its own, which a few odd years can set.

    Args:
        forces: The cohort's force of mortality in each year, from this `age` on.
    """
    before = forces[:-2]
    middle = forces[1:-1]
    after = forces[2:]
    is_peak = middle > _SPIKE * np.maximum(before, after)
    is_trough = _SPIKE * middle < np.minimum(before, after)

    ages = age + 1 + np.arange(len(middle))
    has_survivors = np.cumsum(before) < -np.log(_SURVIVORS_THAT_MATTER)
    is_spike = (is_peak | is_trough) & (ages >= _YOUNGEST_SPIKE) & has_survivors
    if is_spike.any():
        spike_age = ages[is_spike][0]
        warn(
            f"the forecast has a spike at age {spike_age}, so that age's trend is noise. Fit more "
            f"years; or ages up to {spike_age - 1} only; or the smooth model cbd"
        )
