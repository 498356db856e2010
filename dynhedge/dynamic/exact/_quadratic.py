"""Figures over a ball of wrong mortality trends, as quadratics.

A shift θ(t) in the trend of the mortality shocks has the Kullback-Leibler divergence ½ ∫ ‖θ‖² dt.
With θ constant over each of some periods, the shifts within a radius ρ are a ball of radius √(2ρ)
in the points of `ShockMeasure.with_trend`. The error's moments are very nearly quadratic there.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats

MOST_CROSSED = 10
"""The most dimensions that get cross terms, whose cost grows with the square of their number."""


class Quadratic(NamedTuple):
    """The function centre + slope·x + ½ x'(curvature)x on the unit ball.

    Attributes:
        centre: The figures at x = 0. The last axes of all three arrays list these figures.
        slope: Their gradient: (dimensions, ...).
        curvature: Their second derivatives: (dimensions, dimensions, ...).
    """

    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def through(
        cls, values_at: Callable[[Floats], Floats], dimensions: int, radius: float
    ) -> "Quadratic":
        """Return the quadratic through a few exact values.

        A point x of the unit ball is the shift √(2 radius) x. In many dimensions, the quadratic
        curves only along the few directions in which the figures change most.
        """
        centre = values_at(np.zeros(dimensions))
        if not radius:
            shape = dimensions, *centre.shape
            return cls(centre, np.zeros(shape), np.zeros((dimensions, *shape)))

        def changes(steps: Floats) -> Floats:
            return np.array([values_at(step) - centre for step in steps])

        directions = np.eye(dimensions)
        steps = np.sqrt(2 * radius) * directions
        ahead = changes(steps)
        behind = changes(-steps)
        slope = (ahead - behind) / 2
        if dimensions > MOST_CROSSED:
            directions = _steepest_directions(slope)
            steps = directions @ steps
            ahead = changes(steps)
            behind = changes(-steps)

        curvature = np.zeros((len(steps), *ahead.shape))
        curvature[np.diag_indices(len(steps))] = ahead + behind
        for i, j in combinations(range(len(steps)), 2):
            crossed = values_at(steps[i] + steps[j]) - centre - ahead[i] - ahead[j]
            curvature[i, j] = curvature[j, i] = crossed
        on_axes = np.einsum("ia,jb,ij...->ab...", directions, directions, curvature, optimize=True)
        return cls(centre, slope, on_axes)

    def mapped(self, linear: Callable[[Floats], Floats]) -> "Quadratic":
        """Return the quadratic of figures that are `linear` in these, along the last axes."""
        return Quadratic(linear(self.centre), linear(self.slope), linear(self.curvature))

    def highest(self) -> tuple[float, Floats]:
        """Return the largest value of a single figure, and the point at which it is reached."""
        point = _highest_point(self.slope, self.curvature)
        return float(self.centre + point @ (self.slope + self.curvature @ point / 2)), point


def _steepest_directions(slope: Floats) -> Floats:
    """Return the orthogonal directions in which the figures change most: (few, dimensions)."""
    by_figure = slope.reshape(len(slope), -1)
    unit_slopes = by_figure / (np.linalg.norm(by_figure, axis=0) + 1e-300)
    return np.linalg.svd(unit_slopes, full_matrices=False).U.T[:MOST_CROSSED]


def _highest_point(slope: Floats, curvature: Floats) -> Floats:
    """Return the point of the unit ball with the largest slope·x + ½ x'(curvature)x.

    It is (shift − curvature)⁻¹ slope, for the least shift that keeps it within the ball.
    """
    from scipy.optimize import brentq

    scale = np.linalg.norm(slope) + np.linalg.norm(curvature)
    if not scale:
        return np.zeros_like(slope)
    values, vectors = np.linalg.eigh(curvature / scale)
    along = vectors.T @ slope / scale
    along[-1] += np.copysign(1e-9, along[-1])  # so that with no slope it follows the top curvature

    def excess(shift: float) -> float:
        return float(np.linalg.norm(along / (shift - values)) - 1)

    least = max(values[-1], 0) + 1e-10
    shift = least if excess(least) <= 0 else brentq(excess, least, least + 3, xtol=1e-15)
    point = vectors @ (along / (shift - values))
    return point / max(np.linalg.norm(point), 1)
