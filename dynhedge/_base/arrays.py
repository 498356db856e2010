"""Checks of array arguments, and a quick way to pick entries."""

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints


def array(values: ArrayLike, place: str, *, dimensions: tuple[int, ...]) -> Floats:
    """Finite numbers, at least one, in one of these numbers of dimensions."""
    try:
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("expected an array of numbers", place) from None
    if result.ndim not in dimensions or not result.size:
        wanted = " or ".join(map(str, dimensions))
        noun = "dimension" if wanted == "1" else "dimensions"
        raise InputError(f"expected {wanted} {noun}, found the shape {result.shape}", place)
    if len(wrong := np.argwhere(~(np.abs(result) < 1e100))):
        found = result[tuple(wrong[0])]
        raise InputError(f"expected a finite number, found {found}", f"{place}{wrong[0].tolist()}")
    return result


def distribution(probabilities: ArrayLike | None, outcomes: int) -> Floats:
    """Probabilities that sum to 1 but for rounding; by default equal ones."""
    if probabilities is None:
        return np.full(outcomes, 1 / outcomes)
    weights = array(probabilities, "probabilities", dimensions=(1,))
    if len(weights) != outcomes:
        raise InputError(f"found {len(weights):,} for {outcomes:,} outcomes", "probabilities")
    if weights.min() < 0 or abs(weights.sum() - 1) > 1e-3:
        raise InputError(
            f"expected none below 0 and a sum of 1; the least is {weights.min():g} and the sum "
            f"{weights.sum():g}",
            "probabilities",
        )
    return weights / weights.sum()


def as_index(places: Ints) -> Ints | slice:
    """Rising places, as a slice if they have no gaps: NumPy then copies nothing."""
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return slice(places[0], places[-1] + 1)
    return places
