"""Mortality at ages past a table's last, by Kannisto's law: logit(force) is linear in age."""

import numpy as np
from scipy.special import expit, logit

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats

USUAL_LAST_AGE = 120
_FITTED_AGES = 15  # the law is fitted to so many of the oldest ages that are given
_FEWEST_AGES = 5
_YOUNGEST_END = 75  # mortality at working ages says too little of old age


def extended_forces(forces: Floats, first_age: int, to_age: int | None = None) -> Floats:
    """Return the forces of mortality with older ages added.

    Args:
        forces: By age, and perhaps by year: (ages, ...).
        first_age: The age of the first row.
        to_age: The last age that is wanted. By default the forces go on to 120 if they are fit for
            that, and otherwise stay as they are.
    """
    last_age = first_age + len(forces) - 1
    oldest = forces[-_FITTED_AGES:]
    have_logits = ((oldest > 0) & (oldest < 1)).all()
    can_fit_the_law = len(oldest) >= _FEWEST_AGES and have_logits
    if to_age is None:
        if not can_fit_the_law or last_age < _YOUNGEST_END:
            return forces
        to_age = USUAL_LAST_AGE

    added_ages = checked_last_age(to_age) - last_age
    if added_ages <= 0:
        return forces
    if not can_fit_the_law:
        raise InputError(
            "to extend mortality, it must have five ages or more, the last 15 of them with a "
            "force between 0 and 1",
            "extend_to",
        )
    return np.concatenate([forces, _by_kannistos_law(oldest, added_ages)])


def checked_last_age(to_age: int) -> int:
    """Return the option `extend_to` as a whole age, or refuse it."""
    return checks.whole_number(to_age, "extend_to", at_least=0, at_most=limits.AGE)


def _by_kannistos_law(oldest: Floats, added_ages: int) -> Floats:
    """Return the forces at so many ages past the `oldest` ones: (added ages, ...).

    Each column has a line of its own: logit(force) = level + slope × (age − the last given age).
    """
    given_offsets = np.arange(1 - len(oldest), 1)
    logits = logit(oldest.reshape(len(oldest), -1))
    slope, level = np.polyfit(given_offsets, logits, 1)

    added_offsets = np.arange(1, added_ages + 1)
    older = expit(level + slope * added_offsets[:, None])
    return older.reshape(added_ages, *oldest.shape[1:])
