"""A few moments of a law, and what they say about it: bounds, and a density of maximum entropy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import arrays, checks
from dynhedge._base.errors import InfeasibleError, InputError
from dynhedge._base.types import Floats
from dynhedge.static._maximum_entropy import MaximumEntropy, maximum_entropy
from dynhedge.static._moment_bounds import highest_probability
from dynhedge.static._raw_moments import (
    has_positive_squares,
    least_last_moment,
    mirrored,
    moments_about,
)

_MOST_MOMENTS = 8
_FAR = 1e4  # standard deviations, past which Cantelli's bound is below the solver's precision
_FARTHEST_MODE = 2  # standard deviations; a mode past √3 of them is infeasible in any case


@dataclass(frozen=True)
class Moments:
    """The first two to eight moments of a law on the real line.

    Attributes:
        mean: E[Z].
        variance: E[(Z − mean)²], which must be positive.
        standardised: E[((Z − mean) / std)^k] for k = 3, 4, ...: the skewness, then the kurtosis
            (3 for a normal law), and so on. A last odd one does not tighten any bound.

    >>> low, high = Moments(0, 1).probability_bounds(-2)
    >>> round(low, 6), round(high, 6)
    (0.0, 0.2)
    """

    mean: float
    variance: float
    standardised: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.number(self.mean, "mean")
        if checks.number(self.variance, "variance") <= 0:
            raise InfeasibleError(
                f"a law with a density has a positive one; found {self.variance:g}", "variance"
            )
        higher = checks.numbers(self.standardised, "standardised", at_least=-1e12, at_most=1e12)
        count = 2 + len(higher)
        if count > _MOST_MOMENTS:
            raise InputError(f"found {count} moments; the limit is {_MOST_MOMENTS}", "standardised")
        object.__setattr__(self, "standardised", higher)
        self._refuse_impossible_moments()

    @classmethod
    def from_raw(cls, moments: Sequence[float]) -> "Moments":
        """Return the moments of a law whose raw moments E[Z], E[Z²], ... are these."""
        given = checks.numbers(moments, "moments")
        if len(given) < 2:
            raise InputError("expected at least two", "moments")
        raw = np.array([1, *given])
        mean = raw[1]
        variance = raw[2] - mean**2
        higher = []
        if variance > 0:  # any other is refused by the constructor
            higher = moments_about(raw, mean, np.sqrt(variance))[3:].tolist()
        return cls(mean, variance, higher)

    @classmethod
    def from_sample(cls, sample: ArrayLike, order: int = 4) -> "Moments":
        """Return the first `order` moments of the law that gives each value an equal chance."""
        values = arrays.array(sample, "sample", dimensions=(1,))
        order = checks.whole_number(order, "order", at_least=2, at_most=_MOST_MOMENTS)
        mean = float(values.mean())
        variance = float(values.var())
        higher = []
        if variance > 0:  # any other is refused by the constructor
            z = (values - mean) / values.std()
            higher = [(z**k).mean() for k in range(3, order + 1)]
        return cls(mean, variance, higher)

    def probability_bounds(self, point: float, *, mode: float | None = None) -> tuple[float, float]:
        """Return the lowest and the highest Pr(Z ≤ point) that these moments allow.

        Args:
            point: The value whose probability is bounded.
            mode: If given, only the laws with one peak, at this value, count.
        """
        laws = self._laws(mode)
        z = self._in_deviations(checks.number(point, "point"))
        z = float(np.clip(z, -_FAR, _FAR))
        low = 1 - laws.of_negative().highest_probability(-z)
        high = laws.highest_probability(z)
        return low, high

    def quantile_bounds(self, level: float, *, mode: float | None = None) -> tuple[float, float]:
        """Return the lowest and the highest quantile at `level` that these moments allow.

        Args:
            level: The probability below the quantile, which for a profit is its value at risk.
            mode: If given, only the laws with one peak, at this value, count.
        """
        level = checks.number(level, "level", at_least=1e-6, at_most=1 - 1e-6)
        laws = self._laws(mode)
        low = laws.lowest_quantile(level)
        high = -laws.of_negative().lowest_quantile(1 - level)
        return self.mean + self._spread * low, self.mean + self._spread * high

    def maximum_entropy(self, support: tuple[float, float]) -> MaximumEntropy:
        """Return the density with these moments that assumes least. It has a `pdf` and a `cdf`.

        Args:
            support: The ends of the interval on which it lives, on either side of the mean.
        """
        ends = [self._in_deviations(end) for end in checks.numbers(support, "support")]
        if len(ends) != 2 or not -_FAR < ends[0] < 0 < ends[1] < _FAR:
            raise InputError(
                "expected a lower and an upper end, on either side of the mean", "support"
            )
        low, high = ends
        return maximum_entropy(self._from_order_zero, self.mean, self._spread, low, high)

    @property
    def _spread(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.variance))

    @property
    def _from_order_zero(self) -> Floats:
        """The standardised moments of every order, from 0."""
        return np.array([1, 0, 1, *self.standardised], dtype=float)

    def _in_deviations(self, value: float) -> float:
        """Return a value's distance from the mean, in standard deviations."""
        return (value - self.mean) / self._spread

    def _refuse_impossible_moments(self) -> None:
        """Refuse an even moment that is too small for any density with the lower ones."""
        moments = self._from_order_zero
        for order in range(4, len(moments), 2):
            least = least_last_moment(moments[: order + 1])
            if least >= moments[order] - 1e-9:
                hint = " (kurtosis, not excess kurtosis)" if order == 4 else ""
                raise InfeasibleError(
                    f"given the lower ones, moment {order} must exceed {least:.6g}, but it is "
                    f"{moments[order]:.6g}{hint}",
                    "standardised",
                )

    def _laws(self, mode: float | None) -> "_Laws":
        """Return the standardised laws with these moments, and with this mode if there is one."""
        last_order = 2 + len(self.standardised)
        last_even_order = last_order - last_order % 2
        moments = self._from_order_zero[: last_even_order + 1]
        if mode is None:
            return _Laws(moments, origin=0.0, is_unimodal=False)

        # If Z − mode = U Y with U uniform on [0, 1], then E[Y^k] = (k + 1) E[(Z − mode)^k].
        origin = self._in_deviations(checks.number(mode, "mode"))
        about_mode = moments_about(moments, min(max(origin, -_FARTHEST_MODE), _FARTHEST_MODE))
        moments_of_y = about_mode * np.arange(1, len(moments) + 1)
        if not has_positive_squares(moments_of_y):
            raise InfeasibleError(
                f"no unimodal law with these moments has its mode at {mode:.6g}", "mode"
            )
        return _Laws(moments_of_y, origin, is_unimodal=True)


@dataclass(frozen=True, eq=False)
class _Laws:
    """The laws of a standardised Z over which a bound is taken.

    Attributes:
        moments: The raw moments of the variable Y of `_moment_bounds`, up to an even order.
        origin: The value of Z from which Y is measured: the mode if there is one, or else 0.
        is_unimodal: Whether only the laws with one peak, at the origin, count.
    """

    moments: Floats
    origin: float
    is_unimodal: bool

    def of_negative(self) -> "_Laws":
        """Return the laws of −Z, whose lower tail is the upper tail of Z."""
        return _Laws(mirrored(self.moments), -self.origin, self.is_unimodal)

    def highest_probability(self, z: float) -> float:
        """Return the highest Pr(Z ≤ z) under any of the laws."""
        return highest_probability(self.moments, z - self.origin, unimodal=self.is_unimodal)

    def lowest_quantile(self, level: float) -> float:
        """Return the lowest quantile at `level`, which is where the highest probability is that."""
        from scipy.optimize import brentq

        def excess(z: float) -> float:
            return self.highest_probability(z) - level

        # By Cantelli's inequality, every law's quantile lies well within these ends.
        lower_end = -2 / np.sqrt(level)
        upper_end = 2 / np.sqrt(1 - level)
        return float(brentq(excess, lower_end, upper_end, xtol=1e-8))
