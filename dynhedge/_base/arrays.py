"""Checks of array arguments, and a quick way to pick entries."""

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints

_TAKEN_FOR_INFINITE = 1e100
_ROUNDING_OF_TOTAL = 1e-3  # how far from 1 the sum of given probabilities may be


def array(values: ArrayLike, place: str, *, dimensions: tuple[int, ...]) -> Floats:
    """Return the values as an array of finite floats that is not empty, or refuse them.

    Args:
        values: The argument to check.
        place: Its name in a message.
        dimensions: The numbers of dimensions that it may have.
    """
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("expected an array of numbers", place) from None

    if numbers.ndim not in dimensions or numbers.size == 0:
        allowed = " or ".join(str(count) for count in dimensions)
        noun = "dimension" if dimensions == (1,) else "dimensions"
        raise InputError(f"expected {allowed} {noun}, found the shape {numbers.shape}", place)

    is_finite = np.abs(numbers) < _TAKEN_FOR_INFINITE  # false of NaN too
    if not is_finite.all():
        index = np.argwhere(~is_finite)[0].tolist()
        wrong_number = numbers[tuple(index)]
        its_place = f"{place}{index}" if numbers.ndim else place
        raise InputError(f"expected a finite number, found {wrong_number}", its_place)
    return numbers


def distribution(probabilities: ArrayLike | None, outcomes: int) -> Floats:
    """Return the probabilities of so many outcomes, scaled to sum to 1: (outcomes,).

    Those given must sum to 1 but for rounding. By default all outcomes are alike.
    """
    if probabilities is None:
        return np.full(outcomes, 1 / outcomes)

    weights = array(probabilities, "probabilities", dimensions=(1,))
    if len(weights) != outcomes:
        raise InputError(f"found {len(weights):,} for {outcomes:,} outcomes", "probabilities")
    least = weights.min()
    total = weights.sum()
    if least < 0 or abs(total - 1) > _ROUNDING_OF_TOTAL:
        raise InputError(
            f"expected none below 0 and a sum of 1; the least is {least:g} and the sum {total:g}",
            "probabilities",
        )
    return weights / total


def as_index(places: Ints) -> Ints | slice:
    """Return rising places as a slice if they have no gaps, since NumPy then copies nothing."""
    if len(places) == 0:
        return places
    first = places[0]
    last = places[-1]
    if last - first == len(places) - 1:
        return slice(first, last + 1)
    return places
