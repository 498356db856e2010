"""The highest Pr(Z ≤ d) that some moments allow, as a semidefinite program.

By duality it is the least E p(Y) over polynomials p that lie above a function φ of Y (Bertsimas
and Popescu, 2005).

- For any law, Y = Z, and φ is the indicator of the event.
- For a law with its mode at 0, Khintchine's theorem gives Z = U Y with U uniform on [0, 1]. Then
  φ(y) = Pr(U y ≤ d).

On each side of d, the condition p ≥ φ says that some polynomial q is not negative. Polynomials are
written in s = (y − d) / scale, as arrays of their coefficients from the lowest power up. By Markov
and Lukács's theorem, q(s) ≥ 0 for all s ≥ 0 just when q = a + s b, where a and b are sums of
squares. A sum of squares is a quadratic form in the powers of s, with a positive semidefinite
*Gram matrix*. So the unknowns are p's coefficients, and the Gram matrices of each side's a and b.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dynhedge._base.types import Floats
from dynhedge.static._convex import semidefinite_minimum
from dynhedge.static._raw_moments import moments_about


class _Condition(NamedTuple):
    """A polynomial q that must not be negative on one side of d.

    Attributes:
        side: −1 for s ≤ 0, or 1 for s ≥ 0.
        from_p: The matrix that takes p's unknown coefficients to their part of q's.
        fixed: The rest of q's coefficients.
    """

    side: float
    from_p: Floats
    fixed: Floats


class _Equations(NamedTuple):
    """The equations a + s b = q for one side, with one for each power of s.

    Attributes:
        on_p: Their coefficients on p's unknowns.
        on_grams: Their coefficients on the lower triangles of the Gram matrices of a and b.
        values: Their right-hand sides.
        gram_sizes: The sizes of those two matrices.
    """

    on_p: Floats
    on_grams: Floats
    values: Floats
    gram_sizes: list[int]


def highest_probability(moments: Floats, point: float, *, unimodal: bool) -> float:
    """Return the highest Pr(Z ≤ point) among the laws that these moments allow.

    Args:
        moments: The raw moments of Y, from order 0 to an even order.
        point: d.
        unimodal: Whether Z must have one peak, at 0.
    """
    scale = np.sqrt(moments_about(moments, point)[2])  # so that E[s²] = 1
    moments_of_s = moments_about(moments, point, scale)
    units = _units_of_powers(moments_of_s)

    below, above = _conditions(point / scale, units, unimodal=unimodal)
    left = _equations(below, units)
    right = _equations(above, units)
    on_p = np.vstack([left.on_p, right.on_p])
    on_grams = block_diag(left.on_grams, right.on_grams)

    mean_of_p = moments_of_s / units[:-1]
    least_mean = semidefinite_minimum(
        costs=np.append(mean_of_p, np.zeros(on_grams.shape[1])),
        equations=np.hstack([on_p, on_grams]),
        values=np.concatenate([left.values, right.values]),
        sizes=left.gram_sizes + right.gram_sizes,
        what="a moment bound",
    )
    return min(max(least_mean, 0.0), 1.0)


def _units_of_powers(moments_of_s: Floats) -> Floats:
    """Return a typical size for each power of s, up to one past the last moment.

    With heavy tails the moments span many orders of size, so each power needs a unit of its own.
    An even power's unit is its moment, and the others are interpolated in logarithms.
    """
    logs_of_even = np.log(moments_of_s[::2])
    next_log = 2 * logs_of_even[-1] - logs_of_even[-2]
    logs = np.append(logs_of_even, next_log)
    even_powers = 2 * np.arange(len(logs))
    return np.exp(np.interp(np.arange(len(moments_of_s) + 1), even_powers, logs))


def _conditions(d: float, units: Floats, *, unimodal: bool) -> tuple[_Condition, _Condition]:
    """Return what p ≥ φ requires below the point, and above it. Here d and y are over the scale."""
    # These polynomials have room for one power more than p has, since y p needs it.
    length = len(units)
    p = np.eye(length, length - 1) / units[:-1]
    one = np.eye(length)[0]
    y = _times_y(one, d)
    y_times_p = _times_y(p, d)

    if unimodal and d < 0:  # where y < d < 0, φ = 1 − d / y, and q = −y (p − φ)
        below = _Condition(side=-1.0, from_p=-y_times_p, fixed=y - d * one)
    else:  # φ = 1
        below = _Condition(side=-1.0, from_p=p[:-1], fixed=-one[:-1])

    if unimodal and d > 0:  # where y > d > 0, φ = d / y, and q = y (p − φ)
        above = _Condition(side=1.0, from_p=y_times_p, fixed=-d * one)
    else:  # φ = 0
        above = _Condition(side=1.0, from_p=p[:-1], fixed=np.zeros(length - 1))
    return below, above


def _times_y(polynomial: Floats, d: float) -> Floats:
    """Return a polynomial times y = s + d. Its last coefficient must be 0, to leave room."""
    times_s = np.roll(polynomial, 1, axis=0)
    return times_s + d * polynomial


def _equations(condition: _Condition, units: Floats) -> _Equations:
    """Return the equations that make one side's q equal to a + s b, each in its power's unit."""
    length = len(condition.fixed)
    degree = length - 1
    # On the lower side s is replaced by −s, which turns the sign of each odd power.
    multiples = condition.side ** np.arange(length) * units[:length]

    size_of_a = degree // 2 + 1
    size_of_b = (degree - 1) // 2 + 1
    from_a = _gram_to_coefficients(units, size_of_a, length, times_power=0)
    from_b = _gram_to_coefficients(units, size_of_b, length, times_power=1)
    return _Equations(
        on_p=-multiples[:, None] * condition.from_p,
        on_grams=np.hstack([from_a, from_b]),
        values=multiples * condition.fixed,
        gram_sizes=[size_of_a, size_of_b],
    )


def _gram_to_coefficients(units: Floats, size: int, length: int, *, times_power: int) -> Floats:
    """Return the matrix from a Gram matrix's lower triangle to a polynomial: (length, entries).

    The polynomial is the Gram matrix's sum of squares, times s to the power `times_power`.
    """
    rows, columns = np.tril_indices(size)
    powers = rows + columns + times_power
    occurrences = np.where(rows == columns, 1, 2)  # the upper triangle repeats the lower
    units_of_rows = np.sqrt(units[2 * np.arange(size) + times_power])
    entries = occurrences * units[powers] / (units_of_rows[rows] * units_of_rows[columns])

    matrix = np.zeros((length, len(entries)))
    matrix[powers, np.arange(len(entries))] = entries
    return matrix
