"""Mortality at ages past a table's last, by Kannisto's law: logit(force) is linear in age."""

import numpy as np
from scipy.special import expit, logit

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats

USUAL_LAST_AGE = 120
_FITTED_AGES, _FEWEST_AGES = 15, 5  # the law is fitted to the oldest ages that are given
_YOUNGEST_END = 75  # mortality at working ages says too little of old age


def extended_forces(forces: Floats, first_age: int, to_age: int | None = None) -> Floats:
    """Forces (ages, ...) with older ages added.

    With no `to_age` they go on to 120 if they are fit for that, and otherwise stay as they are.
    """
    last_age = first_age + len(forces) - 1
    oldest = forces[-_FITTED_AGES:]
    follows_the_law = len(oldest) >= _FEWEST_AGES and ((oldest > 0) & (oldest < 1)).all()
    if to_age is None and not (follows_the_law and last_age >= _YOUNGEST_END):
        return forces

    added = checked_last_age(USUAL_LAST_AGE if to_age is None else to_age) - last_age
    if added <= 0:
        return forces
    if not follows_the_law:
        raise InputError(
            "to extend mortality, it must have five ages or more, the last 15 of them with a "
            "force between 0 and 1",
            "extend_to",
        )

    years_past_the_end = np.arange(1 - len(oldest), 1)
    slope, level = np.polyfit(years_past_the_end, logit(oldest.reshape(len(oldest), -1)), 1)
    older = expit(level + slope * np.arange(1, added + 1)[:, None])
    return np.concatenate([forces, older.reshape(added, *forces.shape[1:])])


def checked_last_age(to_age: int) -> int:
    """The option `extend_to` as a whole age, or an error."""
    return checks.whole_number(to_age, "extend_to", at_least=0, at_most=limits.AGE)
