"""Curves that a user gives as arrays or as Python functions.

An array becomes a `LifeTable` or a `YieldCurve`. A function is integrated as a formula is, by a
`SmoothCurve`. So the engines meet no other kinds of curve.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import sympy
from numpy.typing import ArrayLike

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.market.model._initial_curves import SmoothCurve
from dynhedge.market.model._yield_curve import YieldCurve
from dynhedge.mortality import LifeTable

# Real forces are about a third of this at that age, and forces in per cent pass it in the sixties.
_UNLIKELY_FORCE = 1.0
_VERY_OLD = 95


def is_array(curve: object) -> bool:
    """Return whether a curve is given as a list of numbers, of any kind."""
    if isinstance(curve, Real):  # NumPy's single numbers have __array__ too
        return False
    return isinstance(curve, list | tuple) or hasattr(curve, "__array__")


def is_function(curve: object) -> bool:
    """Return whether a curve is given as a Python function."""
    return callable(curve) and not isinstance(curve, sympy.Basic)


def yield_curve_of(zero_rates: object) -> YieldCurve:
    """Return the curve of a Series of continuously compounded zero rates, indexed by maturity."""
    if not isinstance(zero_rates, pd.Series):
        raise InputError(
            "zero rates need their maturities; give a pandas Series indexed by maturity in years, "
            f"in place of this {type(zero_rates).__name__}"
        )
    return YieldCurve.from_zero_rates(zero_rates.index.tolist(), zero_rates.tolist())


def life_table_of(forces_by_age: Any) -> LifeTable:
    """Return the table in which each of these forces of mortality holds for one year of age.

    A Series is indexed by age. Any other array starts at age 0.
    """
    try:
        forces = np.asarray(forces_by_age, dtype=float)
    except (TypeError, ValueError):
        raise InputError("expected forces of mortality as numbers") from None
    if forces.ndim != 1 or not forces.size:
        raise InputError(
            f"expected one force of mortality for each age, found the shape {forces.shape}"
        )

    first_age = _first_age_in(forces_by_age.index) if isinstance(forces_by_age, pd.Series) else 0
    ages = first_age + np.arange(len(forces))
    if ages[-1] > limits.AGE:
        raise InputError(f"its ages run to {ages[-1]:,}; the limit is {limits.AGE}")

    is_wrong = ~np.isfinite(forces) | (forces < 0)
    if is_wrong.any():
        row = is_wrong.argmax()
        raise InputError(
            f"expected a finite force of mortality of 0 or more, found {forces[row]:g} at age "
            f"{ages[row]}"
        )
    _refuse_percentages(forces, ages)
    return LifeTable(-np.expm1(-forces), first_age)


def forward_rates_by(function: Callable[..., Any]) -> SmoothCurve:
    """Return the curve of a function that gives the forward rate at the maturity T."""
    return SmoothCurve(_FunctionOfMaturity(function, age=None))


def forces_by(function: Callable[..., Any], age: float) -> SmoothCurve:
    """Return one cohort's curve, from a function of (x, T) that gives the force of mortality."""
    curve = SmoothCurve(_FunctionOfMaturity(function, age=float(age)))
    _refuse_percentages(curve.rate(curve.knots), age + curve.knots)
    return curve


def _first_age_in(index: pd.Index) -> int:
    """Return the first age of an index, which must hold consecutive whole ages."""
    if index.dtype.kind in "iuf":
        ages = index.to_numpy(dtype=float, na_value=np.nan)
        if ages[0] >= 0 and ages[0].is_integer() and (np.diff(ages) == 1).all():
            return int(ages[0])
    raise InputError("expected an index of whole ages from 0 or more, each 1 above the one before")


def _refuse_percentages(forces: Floats, ages: np.ndarray) -> None:
    is_unlikely = np.isfinite(forces) & (forces > _UNLIKELY_FORCE) & (ages < _VERY_OLD)
    if is_unlikely.any():
        row = is_unlikely.argmax()
        raise InputError(
            f"found a force of mortality of {forces[row]:.3g} at age {ages[row]:g}; write forces "
            "as fractions, 0.01 for 1%"
        )


class _FunctionOfMaturity:
    """A user's function, made to take maturities of any shape and to fail with an InputError.

    Args:
        function: A function of T, or of (x, T). It may take an array of T, or only one number.
        age: x, if the function takes it.
    """

    def __init__(self, function: Callable[..., Any], age: float | None) -> None:
        self._function = function
        self._age = age
        self._takes_arrays = True
        self(SmoothCurve.knots)  # so that it fails here, where the curve's key is known

    def __call__(self, maturity: ArrayLike) -> Floats:
        maturities = np.asarray(maturity, dtype=float)
        with np.errstate(all="ignore"):  # a function need only hold as far as it is used
            rates = self._all_at_once(maturities.flatten()) if self._takes_arrays else None
            if rates is None:
                self._takes_arrays = False
                rates = np.array([self._at(date) for date in maturities.flat], dtype=float)
        return rates.reshape(maturities.shape)

    def _all_at_once(self, maturities: Floats) -> Floats | None:
        """Return the rates from one call, or None if that does not give one for each maturity."""
        try:
            rates = np.asarray(self._call(maturities))
        except Exception:  # calls with one maturity each will show whether it is really broken
            return None
        if rates.shape != maturities.shape or rates.dtype.kind not in "iuf":
            return None
        return rates.astype(float)

    def _at(self, maturity: float) -> float:
        """Return the rate at one maturity."""
        try:
            result = self._call(maturity)
            rate = np.asarray(result)
        except Exception as error:
            cause = f"the function raised {type(error).__name__} at {self._arguments(maturity)}"
            cause += f": {error}"
            if maturity > 0:
                cause += f". It is called for T up to {limits.YEARS}; return nan where it ends"
            raise InputError(cause) from error
        if rate.ndim or rate.dtype.kind not in "iuf":
            found = f"the shape {rate.shape}" if rate.ndim else f"{result!r:.60}"
            raise InputError(
                f"expected the function to return one real number at {self._arguments(maturity)}, "
                f"found {found}"
            )
        return float(rate)

    def _call(self, maturity: Floats | float) -> Any:
        if self._age is None:
            return self._function(maturity)
        return self._function(self._age, maturity)

    def _arguments(self, maturity: float) -> str:
        """Return the arguments of a call, for a message."""
        if self._age is None:
            return f"T = {maturity:.4g}"
        return f"x = {self._age:g}, T = {maturity:.4g}"
