"""Powers of two, log, sin and cos on vectors of paths, in double precision.

The C library's versions take one number at a time, which would cost most of the simulator's speed.
These are polynomials on a reduced range, and the tests hold them to a few units in the last place.

The ranges are reduced by working on a float's bits: from the top, a sign, 11 bits of exponent with
a bias of 1023, and 52 bits of fraction.
"""

import math
from collections.abc import Callable
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from dynhedge.dynamic.kernel._vectors import full, inlined, reinterpret

# The bits of the floats 1, √½ and 2⁵².
ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000

_FRACTION_MASK = 2**52 - 1
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN_2 = math.log(2)


def _economised(
    taylor: Callable[[int], float], domain: tuple[float, float], degree: int
) -> tuple[float, ...]:
    """Return the coefficients of a short polynomial for a function, highest power first.

    It is a longer Taylor series, less its Chebyshev terms past `degree`. That spreads the error
    evenly over the domain, where cutting the series itself short would leave it at the ends.

    Args:
        taylor: Returns the Taylor coefficient of each power.
        domain: The range on which the polynomial is used.
        degree: The degree of the polynomial.
    """
    series = Polynomial([taylor(power) for power in range(degree + 8)])
    high_terms = series.convert(domain=domain, kind=Chebyshev)
    high_terms.coef[: degree + 1] = 0
    shortened = series - high_terms.convert(kind=Polynomial)
    return tuple(shortened.coef[degree::-1].tolist())


def _exp2_taylor(n: int) -> float:
    """Return the coefficient of xⁿ in 2^x."""
    return _LN_2**n / math.factorial(n)


def _atanh_taylor(n: int) -> float:
    """Return the coefficient of (x²)ⁿ in 2 atanh(x) / x."""
    return 2 / (2 * n + 1)


def _sin_taylor(n: int) -> float:
    """Return the coefficient of (x²)ⁿ in sin(x) / x."""
    return (-1) ** n / math.factorial(2 * n + 1)


def _cos_taylor(n: int) -> float:
    """Return the coefficient of (x²)ⁿ in cos(x)."""
    return (-1) ** n / math.factorial(2 * n)


_LARGEST_RATIO = 3 - 8**0.5  # of (m − 1) / (m + 1), for m from √½ to √2
_LARGEST_ANGLE_SQUARED = math.pi**2 / 16

_EXP2 = _economised(_exp2_taylor, (-0.5, 0.5), degree=10)
_EXP2_NEAR_ZERO = _economised(_exp2_taylor, (-0.3, 0.3), degree=8)
_ATANH = _economised(_atanh_taylor, (0, _LARGEST_RATIO**2), degree=7)
_SIN = _economised(_sin_taylor, (0, _LARGEST_ANGLE_SQUARED), degree=6)
_COS = _economised(_cos_taylor, (0, _LARGEST_ANGLE_SQUARED), degree=6)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Return a polynomial's value by Horner's rule. The highest power's coefficient is first."""
    total = full(coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def exp2(x: Any) -> Any:
    """Return 2^x, for |x| < 1021.

    With n the integer nearest to x, it is 2^(x − n) with n added to its bits of exponent.
    """
    n_in_low_bits = x + _ROUNDER
    n = n_in_low_bits - _ROUNDER
    power_of_rest = _polynomial(_EXP2, x - n)
    return reinterpret(reinterpret(power_of_rest) + (reinterpret(n_in_low_bits) << 52))


@inlined
def exp2_near_zero(x: Any) -> Any:
    """Return 2^x, to 1e-14 for |x| < 0.3 and to 1e-9 for |x| < 0.6."""
    return _polynomial(_EXP2_NEAR_ZERO, x)


@inlined
def log(x: Any) -> Any:
    """Return log(x), for a positive x that is not subnormal.

    With x = 2ⁿ m and m in [√½, √2), it is n log 2 + 2 atanh((m − 1) / (m + 1)).
    """
    # After this shift, the bits of exponent step up as m passes √2, and not as it passes 2.
    shifted = reinterpret(x) + (ONE_BITS - _ROOT_HALF_BITS)
    # An integer in the low bits of 2⁵² adds itself to that float.
    n = reinterpret((shifted >> 52) | _TWO_52_BITS) - (2.0**52 + 1023)
    m = reinterpret((shifted & _FRACTION_MASK) + _ROOT_HALF_BITS)
    ratio = (m - 1.0) / (m + 1.0)
    return ratio * _polynomial(_ATANH, ratio * ratio) + n * _LN_2


@inlined
def sin_cos(x: Any) -> tuple[Any, Any]:
    """Return sin(x) and cos(x), for |x| ≤ π/4."""
    square = x * x
    sine = x * _polynomial(_SIN, square)
    cosine = _polynomial(_COS, square)
    return sine, cosine
