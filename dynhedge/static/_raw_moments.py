"""Arithmetic on a law's raw moments, which are an array of E[Z^k] for k = 0, 1, 2, ..."""

from math import comb

import numpy as np

from dynhedge._base.types import Floats

_LEAST_EIGENVALUE = 1e-9


def moments_about(moments: Floats, centre: float, scale: float = 1.0) -> Floats:
    """Return the moments of (Z − centre) / scale, from those of Z, by the binomial theorem."""
    about_centre = []
    for k in range(len(moments)):
        terms = [comb(k, j) * moments[j] * (-centre) ** (k - j) for j in range(k + 1)]
        about_centre.append(sum(terms))
    return np.array(about_centre) / scale ** np.arange(len(moments))


def mirrored(moments: Floats) -> Floats:
    """Return the moments of −Z, from those of Z."""
    return moments * (-1.0) ** np.arange(len(moments))


def has_positive_squares(moments: Floats) -> bool:
    """Return whether E[q(Z)²] > 0 for every polynomial q, as it is for any law with a density."""
    least_eigenvalue = np.linalg.eigvalsh(_hankel(moments))[0]
    return not least_eigenvalue <= _LEAST_EIGENVALUE


def least_last_moment(moments: Floats) -> float:
    """Return the value that the last moment, of an even order, must exceed given the others.

    Below it, their Hankel matrix is not positive definite.
    """
    matrix = _hankel(moments)
    without_last = matrix[:-1, :-1]
    return float(matrix[-1, :-1] @ np.linalg.solve(without_last, matrix[:-1, -1]))


def _hankel(moments: Floats) -> Floats:
    """Return the largest square matrix of E[Z^(i + j)] that these moments fill."""
    orders = np.arange((len(moments) + 1) // 2)
    return moments[np.add.outer(orders, orders)]
