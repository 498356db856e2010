"""How a simulation steps through time, and the normals that drive each step.

Nothing here depends on which strategies are listed, so neither do any strategy's paths. Normals
are drawn for the steps of the grid. Where a strategy's own date cuts a step in two, a Brownian
bridge shares that step's normals out between the parts. Strategies with different dates thus see
the same moves from one date of the grid to the next.
"""

from dataclasses import dataclass

import numpy as np

from dynhedge._base.quadrature import SAME_DATE, Mesh
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.exact import mean_amounts
from dynhedge.dynamic.kernel import Assembler
from dynhedge.dynamic.portfolio import Exposures, ShockMeasure
from dynhedge.dynamic.strategies import (
    Benchmark,
    InterestOnly,
    Schedule,
    grid_dates,
    grid_mesh,
    rule_on_grid,
)

SCHEMES = ("exponential", "euler")
# Stream 0 has the means of dW, and 1 the chances to trade. Problems that differ in their need of
# trends or bridges thus still share their paths.
_TREND_STREAM = 2
_BRIDGE_STREAM = 3
_MISSED_VARIANCE = 1e-3  # the share of an error's variance that one normal a step may miss


@dataclass(frozen=True)
class Stepping:
    """What all the strategies of a simulation have in common.

    Attributes:
        scheme: One of `SCHEMES`.
        continuous: Whether trading goes on within the steps.
        edges: The dates of the steps, before any strategy adds its own.
        with_trend: Whether a factor gets a second normal in each step: the linear trend of dW.
    """

    scheme: str
    continuous: bool
    edges: Floats
    with_trend: bool

    @classmethod
    def of(
        cls,
        exposures: Exposures,
        steps_per_year: float,
        scheme: str = "exponential",
        continuous: bool = False,
    ) -> "Stepping":
        """For the problem of these exposures, whose mesh may have strategies' dates in it."""
        portfolio = exposures.portfolio
        mesh = grid_mesh(portfolio, steps_per_year)
        if continuous or scheme == "euler":
            return cls(scheme, continuous, mesh.edges, with_trend=False)
        if len(exposures.mesh) > len(mesh):
            grid = mesh.panel_of(grid_dates(steps_per_year, portfolio.horizon))
            exposures = Exposures(portfolio, mesh, grid)
        return cls(scheme, continuous, mesh.edges, _one_normal_misses_variance(exposures))

    def normals(self, assembler: Assembler, mesh: Mesh, factors: int) -> Ints:
        """The rows of each step's normals: every factor's mean of dW, and then any trends."""
        orders = 1 + self.with_trend
        starts, ends = mesh.edges[:-1], mesh.edges[1:]
        whole_step = np.searchsorted(self.edges, starts + 2 * SAME_DATE, "right") - 1
        is_first = np.diff(whole_step, prepend=-1) > 0
        is_last = np.append(is_first[1:], True)
        streams = (0, _TREND_STREAM)[:orders]
        drawn = [assembler.normals(factors, stream=s, when=is_first[:, None]) for s in streams]
        normals = np.concatenate(drawn)
        if is_last.all():
            return normals

        # `rest` holds the normals of what remains of the grid's step.
        rest = assembler.rows(len(normals))
        fresh = assembler.normals(len(normals), stream=_BRIDGE_STREAM, when=~is_last[:, None])
        assembler.add(rest, (normals[:, None], 1.0), when=(is_first & ~is_last)[:, None])

        shares = (ends - starts) / (self.edges[whole_step + 1] - starts)
        weights = np.repeat(_bridge(np.minimum(shares, 1), orders), factors, axis=1)
        by_factor = np.concatenate([rest, fresh]).reshape(-1, factors).T
        sources = np.tile(by_factor, (2 * orders, 1))
        # `rest` can be set in place, since no row of it depends on an earlier one.
        assembler.add([*normals, *rest], (sources, weights), when=~is_last[:, None])
        assembler.add(normals, (rest[:, None], 1.0), when=(is_last & ~is_first)[:, None])
        return normals


def _bridge(shares: Floats, orders: int) -> Floats:
    """Rotations from a step's normals and as many fresh ones, to those of its two parts.

    The first part takes these shares of the step. The result is (steps, 2 × orders, 2 × orders).
    """
    first, second, zero = shares, 1 - shares, np.zeros_like(shares)
    # The step's mean and trend of dW, in terms of the mean and the trend in each part.
    mean = [np.sqrt(first), zero, np.sqrt(second), zero]
    trend = [-second * np.sqrt(3 * first), first**1.5, first * np.sqrt(3 * second), second**1.5]
    of_step = np.array([mean, trend]).T if orders == 2 else np.array([mean[::2]]).T
    rotations, _ = np.linalg.qr(of_step, mode="complete")
    rotations[..., :orders] = of_step
    return rotations


def _one_normal_misses_variance(exposures: Exposures) -> bool:
    """Whether a hedge of this problem drifts out of line within a step enough to matter.

    One normal for each factor sees only a step's mean exposure. That is nearly always enough, but
    not when an instrument runs off, or when little else is left unhedged. The benchmark and the
    bonds alone stand for all hedges. Their variances here are rough ones, at the mean of Z.
    """
    portfolio, mesh = exposures.portfolio, exposures.mesh
    rules = [rule_on_grid(strategy, exposures) for strategy in (Benchmark(), InterestOnly())]
    own_measure = ShockMeasure.of(portfolio.model, portfolio.horizon, None)
    amounts = mean_amounts(Schedule(exposures, rules), own_measure)
    amounts *= portfolio.signs_at(mesh.edges[:-1, None])

    slopes, curvatures = [], []
    for panels, volatility in exposures.volatility:
        slopes.append(amounts[panels, None] @ volatility)
        curvature = (amounts[panels, ..., None] * volatility[:, :1]).mT @ volatility[:, :1]
        curvatures.append((curvature**2).sum(axis=(2, 3)))
    slope = np.concatenate(slopes)
    mean_slope = mesh.over_panels(slope) / mesh.widths[:, None, None]
    missed = mesh.over_panels((slope - mean_slope[:, None]) ** 2).sum(axis=(0, 2))
    total = mesh.over_panels(slope**2).sum(axis=(0, 2))

    # With two instruments of a kind, some other rule may remove the risk of convexity.
    if max(portfolio.is_bond.sum(), (~portfolio.is_bond).sum()) <= 1:
        total += mesh.widths**2 @ np.concatenate(curvatures) / 2
    return bool((missed > _MISSED_VARIANCE * total).any())
