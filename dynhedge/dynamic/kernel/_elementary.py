"""Powers of two, log, sin and cos on vectors of paths, in double precision.

The C library's versions take one number at a time, which would cost most of the simulator's
speed. These are polynomials on a reduced range; the tests hold them to a few ulps.
"""

import math
from collections.abc import Callable
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from dynhedge.dynamic.kernel._vectors import full, inlined, reinterpret

ONE_BITS = 0x3FF0000000000000
_HALF_ROOT_TWO_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000
_FRACTION_MASK = 2**52 - 1
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LN_2 = math.log(2)


def _economised(
    taylor: Callable[[int], float], domain: tuple[float, float], degree: int
) -> tuple[float, ...]:
    """A Taylor series less its Chebyshev terms past `degree`, highest power first."""
    series = Polynomial([taylor(n) for n in range(degree + 8)])
    tail = series.convert(domain=domain, kind=Chebyshev)
    tail.coef[: degree + 1] = 0
    return tuple((series - tail.convert(kind=Polynomial)).coef[degree::-1].tolist())


_EXP2 = _economised(lambda n: _LN_2**n / math.factorial(n), (-0.5, 0.5), 10)
_EXP2_NEAR_ZERO = _economised(lambda n: _LN_2**n / math.factorial(n), (-0.3, 0.3), 8)
# These three are series in the square of the argument.
_ATANH = _economised(lambda n: 2 / (2 * n + 1), (0, (3 - 8**0.5) ** 2), 7)
_SIN = _economised(lambda n: (-1) ** n / math.factorial(2 * n + 1), (0, math.pi**2 / 16), 6)
_COS = _economised(lambda n: (-1) ** n / math.factorial(2 * n), (0, math.pi**2 / 16), 6)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    total = full(coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def exp2(x: Any) -> Any:
    """2^x for |x| < 1021."""
    rounded = x + _ROUNDER
    fraction = _polynomial(_EXP2, x - (rounded - _ROUNDER))
    return reinterpret(reinterpret(fraction) + (reinterpret(rounded) << 52))


@inlined
def exp2_near_zero(x: Any) -> Any:
    """2^x, to 1e-14 for |x| < 0.3 and to 1e-9 for |x| < 0.6."""
    return _polynomial(_EXP2_NEAR_ZERO, x)


@inlined
def log(x: Any) -> Any:
    """log(x) for a positive, normal x."""
    shifted = reinterpret(x) + (ONE_BITS - _HALF_ROOT_TWO_BITS)
    twos = reinterpret((shifted >> 52) | _TWO_52_BITS) - (2.0**52 + 1023)
    fraction = reinterpret((shifted & _FRACTION_MASK) + _HALF_ROOT_TWO_BITS)  # in [√½, √2)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return ratio * _polynomial(_ATANH, ratio * ratio) + twos * _LN_2


@inlined
def sin_cos(x: Any) -> tuple[Any, Any]:
    """For |x| ≤ π/4."""
    square = x * x
    return x * _polynomial(_SIN, square), _polynomial(_COS, square)
