"""Composite Gauss-Legendre quadrature, with running integrals."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from dynhedge._base.types import Floats, Ints

SAME_DATE = 1e-9
"""Dates closer than this, in years, are one date."""


def merged_dates(groups: Iterable[ArrayLike], start: float, end: float) -> Floats:
    """`start`, the distinct dates that lie between, and `end`, in order."""
    dates = np.sort(np.concatenate([[start], *(np.ravel(group) for group in groups)]))
    dates = dates[(dates >= start) & (dates < end - SAME_DATE)]
    return np.concatenate([dates[:1], dates[1:][dates[1:] - dates[:-1] > SAME_DATE], [end]])


def subdivided(edges: Floats, widest: float) -> Floats:
    """The edges, with every gap wider than `widest` cut into equal parts."""
    parts = np.maximum(np.ceil(np.diff(edges) / widest - SAME_DATE), 1).astype(int)
    positions = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(positions[-1] + 1), positions, edges)


def gauss_legendre(start: ArrayLike, end: ArrayLike, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on each interval: (..., order)."""
    nodes, weights, _ = _rule(order)
    left = np.asarray(start, dtype=float)[..., None]
    width = np.asarray(end, dtype=float)[..., None] - left
    return left + width * nodes, width * weights


class Mesh:
    """Panels between `edges`. A panel's *points* are its left edge and then its Gauss nodes.

    Integrands are arrays (panels, points, ...). The left edge has no weight, so an integrand
    may jump there.
    """

    def __init__(self, edges: Floats, order: int) -> None:
        self.edges = edges
        self.widths = edges[1:] - edges[:-1]
        self.points, self.weights = np.zeros((2, len(self.widths), 1 + order))
        self.points[:, 0] = edges[:-1]
        self.points[:, 1:], self.weights[:, 1:] = gauss_legendre(edges[:-1], edges[1:], order)
        self.running_weights = _rule(order)[2]
        """Row i integrates from the left edge to point i, on a panel of width 1."""

    def __len__(self) -> int:
        return len(self.widths)

    def part(self, panels: slice) -> "Mesh":
        return Mesh(self.edges[panels.start : panels.stop + 1], self.points.shape[1] - 1)

    def panel_of(self, dates: ArrayLike) -> Ints:
        """The panels that start at these edges."""
        return np.searchsorted(self.edges, np.asarray(dates) - 2 * SAME_DATE)

    def over_panels(self, values: Floats) -> Floats:
        """The integral over each panel: (panels, ...)."""
        return np.einsum("kq,kq...->k...", self.weights, values)

    def within_panels(self, values: Floats) -> Floats:
        """The integral from each panel's left edge to each of its points."""
        flat = values.reshape(*self.points.shape, values[0, 0].size)
        return (self.running_weights @ flat * self.widths[:, None, None]).reshape(values.shape)

    def roots(self, vectors: Floats) -> Floats:
        """R (panels, n, ...) such that R R' integrates the dot products of (..., n, d) vectors."""
        weighted = vectors[:, 1:] * np.sqrt(self.weights[:, 1:, None, None])
        return np.concatenate(weighted.swapaxes(0, 1), axis=-1)

    def roots_in(self, panel: int, vectors: Floats) -> Floats:
        """The same for one panel, from its own vectors."""
        return np.hstack(vectors[1:] * np.sqrt(self.weights[panel, 1:, None, None]))  # type: ignore[call-overload]

    def to_end(self, values: Floats) -> Floats:
        """The integral from each point to the last edge."""
        from_edges = np.cumsum(self.over_panels(values)[::-1], axis=0)[::-1]
        return from_edges[:, None] - self.within_panels(values)


@cache
def _rule(order: int) -> tuple[Floats, Floats, Floats]:
    """On [0, 1]: nodes, weights, and the weights that integrate from 0 to each point."""
    nodes, weights = legendre.leggauss(order)
    lagrange = np.linalg.inv(legendre.legvander(nodes, order - 1))
    running = legendre.legval(nodes, legendre.legint(lagrange, lbnd=-1)).T
    return (nodes + 1) / 2, weights / 2, np.pad(running / 2, ((1, 0), (1, 0)))
