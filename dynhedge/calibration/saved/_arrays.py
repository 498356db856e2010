"""Arrays to the lists of a saved calibration, and those lists back to checked arrays."""

from typing import Any, TypeAlias

import numpy as np

from dynhedge._base import arrays, checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints

Matrix: TypeAlias = list[list[float]]

FEWEST_SAVED_YEARS = 3
_LAST_YEAR = 2999


def ends_of(labels: Ints) -> list[int]:
    """Return the first and the last of some ages or years, which is all that is saved of them."""
    return labels[[0, -1]].tolist()


def with_nulls(values: Floats) -> Any:
    """Return an array as nested lists, with None for NaN, which JSON lacks."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def ages_between(ends: list[int], fewest: int) -> Ints:
    """Return every age from the first to the last, if that makes at least `fewest`."""
    return _consecutive(ends, "ages", fewest, limits.AGE)


def years_between(ends: list[int], fewest: int = FEWEST_SAVED_YEARS) -> Ints:
    """Return every year from the first to the last, if that makes at least `fewest`."""
    return _consecutive(ends, "years", fewest, _LAST_YEAR)


def checked_array(values: Any, place: str, *shape: int) -> Floats:
    """Return nested lists as an array, if they have this shape."""
    array = arrays.array(values, place, dimensions=(len(shape),))
    if array.shape != shape:
        raise InputError(f"expected {' × '.join(map(str, shape))} numbers", place)
    return array


def checked_matrix_with_gaps(rows: list[list[float | None]], place: str, *shape: int) -> Floats:
    """Return rows as an array with NaN for None, if they have this shape."""
    filled = [[0 if value is None else value for value in row] for row in rows]
    checked_array(filled, place, *shape)
    return np.array(rows, dtype=float)


def checked_covariance(values: Any, place: str, *shape: int) -> Floats:
    """Return a covariance matrix of this shape, or a stack of them, if each is a valid one."""
    matrices = checked_array(values, place, *shape)
    rounding = 1e-12 * max(np.abs(matrices).max(), 1)
    is_symmetric = np.allclose(matrices, matrices.mT)
    if not is_symmetric or np.linalg.eigvalsh(matrices).min() < -rounding:
        raise InputError("expected a covariance matrix: symmetric, and never negative", place)
    return matrices


def counted_years(kappa: Floats, years: Ints, excluded: list[int]) -> int:
    """Return how many years have all a population's indexes, and are not excluded."""
    is_counted = np.isfinite(kappa).all(axis=1) & ~np.isin(years, excluded)
    return int(is_counted.sum())


def _consecutive(ends: list[int], place: str, fewest: int, highest: int) -> Ints:
    first, last = checks.span_within(ends, place, 0, highest, f"0-{highest}")
    if last - first + 1 < fewest:
        raise InputError(f"expected {fewest} or more", place)
    return np.arange(first, last + 1)
