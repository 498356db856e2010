"""Figures over a ball of wrong mortality trends.

A shift θ(t) in the trend of the mortality shocks has the Kullback-Leibler divergence ½ ∫ ‖θ‖² dt.
With θ constant over each of some periods, the shifts within a radius ρ are a ball of radius √(2ρ)
in the points of `ShockMeasure.with_trend`. The error's moments are very nearly quadratic there.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats

_MOST_CROSSED = 8  # dimensions, beyond which the quadratic has no cross terms


class Quadratic(NamedTuple):
    """centre + slope·x + ½ x'(curvature)x on the unit ball. The last axes list several figures."""

    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def through(
        cls, values_at: Callable[[Floats], Floats], dimensions: int, radius: float
    ) -> "Quadratic":
        """From a few exact values. A point x of the unit ball is the shift √(2 radius) x."""
        axes = np.sqrt(2 * radius) * np.eye(dimensions)
        centre = values_at(0 * axes[0])
        slope, curvature = (
            np.zeros((dimensions, *centre.shape)),
            np.zeros((*axes.shape, *centre.shape)),
        )
        if not radius:
            return cls(centre, slope, curvature)
        ahead, behind = (
            np.array([values_at(sign * axis) - centre for axis in axes]) for sign in (1, -1)
        )
        curvature[np.diag_indices(dimensions)] = ahead + behind
        for i, j in combinations(range(dimensions if dimensions <= _MOST_CROSSED else 0), 2):
            crossed = values_at(axes[i] + axes[j]) - centre - ahead[i] - ahead[j]
            curvature[i, j] = curvature[j, i] = crossed
        return cls(centre, (ahead - behind) / 2, curvature)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Quadratic":
        """That of other figures, which are linear in these. `linear` works on the last axes."""
        return Quadratic(*map(linear, self))

    def highest(self) -> tuple[float, Floats]:
        """One figure's largest value, and where it is."""
        point = _highest(self.slope, self.curvature)
        return float(self.centre + point @ (self.slope + self.curvature @ point / 2)), point


def _highest(slope: Floats, curvature: Floats) -> Floats:
    """The point of the unit ball with the largest slope·x + ½ x'(curvature)x.

    It is (shift − curvature)⁻¹ slope, for the least shift that keeps it within the ball.
    """
    from scipy.optimize import brentq

    if not (scale := np.linalg.norm(slope) + np.linalg.norm(curvature)):
        return 0 * slope
    values, vectors = np.linalg.eigh(curvature / scale)
    along = vectors.T @ slope / scale
    along[-1] += np.copysign(1e-9, along[-1])  # so that with no slope it follows the top curvature

    def excess(shift: float) -> float:
        return float(np.linalg.norm(along / (shift - values)) - 1)

    least = max(values[-1], 0) + 1e-10
    shift = least if excess(least) <= 0 else brentq(excess, least, least + 3, xtol=1e-15)
    point = vectors @ (along / (shift - values))
    return point / max(np.linalg.norm(point), 1)
