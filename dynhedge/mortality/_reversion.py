"""Whether a population's spread about a common trend reverts, and how fast."""

from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import warn
from dynhedge._base.types import Floats

# Dickey and Fuller's 5% point, with a constant, is about the first + the second / the years.
_CRITICAL_VALUE = -2.86
_SMALL_SAMPLE_SHIFT = -2.9

_FEWEST_PAIRS = 3  # a line through fewer leaves no residuals
_LEAST_SIGNAL = 0.1  # the share of a spread's sum of squares that is never put down to noise


class Reversion(NamedTuple):
    """A spread's regression on its value a year before: k⁺ = a constant + φ k + a shock.

    Attributes:
        persistence: φ, held within 0 and 1.
        is_proven: Whether Dickey and Fuller's test rules out φ = 1, at 5%.
    """

    persistence: float
    is_proven: bool

    @classmethod
    def of(cls, spread: Floats, noise: float = 0.0) -> "Reversion":
        """Estimate how a spread reverts.

        Args:
            spread: k in consecutive years. It is NaN in a year that has no value.
            noise: The known variance of the errors in those values. If it were not allowed for, it
                would pass for reversion.
        """
        pairs = np.array([spread[:-1], spread[1:]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        count = pairs.shape[1]
        if count < _FEWEST_PAIRS or pairs[0].std() == 0:
            return cls(persistence=1.0, is_proven=False)

        before, after = pairs - pairs.mean(axis=1, keepdims=True)
        squares = before @ before
        signal = max(squares - count * noise, _LEAST_SIGNAL * squares)
        phi = before @ after / signal

        residual_variance = ((after - phi * before) ** 2).sum() / (count - 2)
        standard_error = np.sqrt(residual_variance * squares) / signal
        critical_value = _CRITICAL_VALUE + _SMALL_SAMPLE_SHIFT / count
        is_proven = phi - 1 < critical_value * standard_error
        return cls(float(np.clip(phi, 0, 1)), bool(is_proven))

    def caution(self, population: str) -> None:
        """Warn if this population's spread does not revert, or is not proven to."""
        if self.persistence == 1:
            warn(
                f"the spread of {population} does not revert, so it keeps a trend of its own, and "
                "the populations drift apart"
            )
        elif not self.is_proven:
            warn(
                f"the spread of {population} is forecast to revert with a half-life of "
                f"{half_life(self.persistence):.3g} years, but the data cannot tell it from one "
                "that does not revert (Dickey-Fuller test, 5%); basis risk may be understated"
            )


def half_life(persistence: float) -> float:
    """Return log 2 / |log φ|, the years in which half of a shock fades; infinite if φ is 1."""
    with np.errstate(divide="ignore"):
        return float(np.log(2) / np.abs(np.log(persistence)))
