"""The smooth factors of forward rates, and what they do past the longest maturity in the data.

With a slow decay the fitted shapes nearly cancel within the data, and part beyond them: Treasury
curves would give the 90-year forward rate five times the volatility of the 20-year one. A deferred
pension would then be mostly that invented risk. So past the data the volatility is levelled off,
much as a curve is extended by its last forward rate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import factorial, hyp1f1

from dynhedge._base import limits
from dynhedge._base.types import Floats

_RUNAWAY = 1.25  # the multiple of its last value at which a far volatility must be levelled off
_LAST_STRETCH = 1 / 3  # of the data's maturities: the mean over this is the last value

# The levelled volatility is fitted by such shapes. The data's range weighs far more than the rest.
_DEGREE = 5
_DECAY_BY_THE_END = 4.5
_WEIGHT_BEYOND = 0.015


class SmoothFactors(NamedTuple):
    """Forward volatilities of the form a + (b₀ + b₁ τ + b₂ τ² + ...) exp(−decay τ), τ = T − t.

    Attributes:
        coefficients: A row for a, and then one for each b: (rows, factors).
    """

    decay: float
    coefficients: Floats

    def formulas(self) -> list[str]:
        """Return each factor's volatility as text."""
        formulas = []
        for level, *polynomial in self.coefficients.T.tolist():
            terms = [repr(b) + _power_of_time_left(power) for power, b in enumerate(polynomial)]
            formulas.append(f"{level!r} + ({' + '.join(terms)})*exp({-self.decay!r}*(T - t))")
        return formulas

    def on_zero_rates(self, maturities: Floats) -> Floats:
        """Return what each factor does to the zero rate of each maturity: (maturities, factors)."""
        degree = len(self.coefficients) - 2
        return zero_rate_shapes(self.decay, maturities, degree) @ self.coefficients

    def levelled_past(self, longest: float) -> "SmoothFactors":
        """Return factors that are these up to the `longest` maturity, and level off beyond it."""
        start = longest * (1 - _LAST_STRETCH)
        last_value = self._mean_between(start, longest)
        far_value = self._mean_between(2 * longest, 3 * longest)
        if np.linalg.norm(far_value) <= _RUNAWAY * np.linalg.norm(last_value):
            return self

        maturities = np.linspace(0, limits.YEARS, 601)[1:]
        within = np.minimum(maturities, longest)
        log_prices = self._on_log_prices(within) + np.outer(maturities - within, last_value)
        wanted = log_prices / maturities[:, None]

        decay = float(_DECAY_BY_THE_END / longest)
        weights = np.where(maturities <= longest, 1, _WEIGHT_BEYOND)[:, None]
        powers = np.arange(_DEGREE + 1)
        scales = np.append(1, decay**powers / factorial(powers))  # so that all are of a like size
        shapes = zero_rate_shapes(decay, maturities, _DEGREE) * scales
        fitted = np.linalg.lstsq(weights * shapes, weights * wanted)[0]
        return SmoothFactors(decay, scales[:, None] * fitted)

    def _on_log_prices(self, maturities: Floats) -> Floats:
        """Return what each factor takes off the log price of a bond: (maturities, factors)."""
        return self.on_zero_rates(maturities) * maturities[:, None]

    def _mean_between(self, start: float, end: float) -> Floats:
        """Return each factor's mean forward volatility between two maturities."""
        at_start, at_end = self._on_log_prices(np.array([start, end]))
        return (at_end - at_start) / (end - start)


def zero_rate_shapes(decay: float, maturities: Floats, degree: int = 1) -> Floats:
    """Return the means of 1, and of each τⁿ exp(−decay τ), up to each maturity."""
    powers = np.arange(degree + 1)
    ends = maturities[:, None]
    # Kummer's function gives this integral for any decay, even 0 or a negative one.
    means = ends**powers / (powers + 1) * hyp1f1(powers + 1, powers + 2, -decay * ends)
    return np.column_stack([np.ones_like(maturities), means])


def _power_of_time_left(power: int) -> str:
    """Return the text that multiplies a coefficient by this power of T − t."""
    if power == 0:
        return ""
    return "*(T - t)" if power == 1 else f"*(T - t)**{power}"
