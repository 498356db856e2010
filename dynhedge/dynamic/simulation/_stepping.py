"""How a simulation steps through time, and the normals that drive each step.

Nothing here depends on which strategies are listed, so neither do any strategy's paths. Normals
are drawn for the steps of the grid. Where a strategy's own date cuts a step in two, a Brownian
bridge shares that step's normals out between the parts. Strategies with different dates thus see
the same moves from one date of the grid to the next.
"""

from dataclasses import dataclass

import numpy as np

from dynhedge._base.quadrature import SAME_DATE, Mesh
from dynhedge._base.types import Floats, Ints, Mask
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

# Each use of random numbers has a stream of its own. Problems that differ in their need of
# chances to trade, trends or bridges thus still share their paths.
_MEAN_STREAM = 0
CHANCE_STREAM = 1
_TREND_STREAM = 2
_BRIDGE_STREAM = 3

_MISSED_VARIANCE = 1e-3  # the share of an error's variance that one normal a step may miss


@dataclass(frozen=True)
class Stepping:
    """The steps through time that all the strategies of a simulation have in common.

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
        """Return the stepping for the problem of these exposures.

        Their mesh may have strategies' dates in it, which are left out.
        """
        portfolio = exposures.portfolio
        mesh = grid_mesh(portfolio, steps_per_year)
        if continuous or scheme == "euler":
            return cls(scheme, continuous, mesh.edges, with_trend=False)
        if len(exposures.mesh) > len(mesh):
            grid = mesh.panel_of(grid_dates(steps_per_year, portfolio.horizon))
            exposures = Exposures(portfolio, mesh, grid)
        return cls(scheme, continuous, mesh.edges, _one_normal_misses_variance(exposures))

    def normals(self, assembler: Assembler, mesh: Mesh, factors: int) -> Ints:
        """Write the draws for each step of a mesh, and return the rows that hold them.

        Every factor's mean of dW comes first, and then any trends.
        """
        starts = mesh.edges[:-1]
        grid_step = np.searchsorted(self.edges, starts + 2 * SAME_DATE, "right") - 1
        # A step of the mesh may be the first part of the grid's step, the last, both or neither.
        is_first = (np.diff(grid_step, prepend=-1) > 0)[:, None]
        is_last = np.vstack([is_first[1:], [True]])

        streams = [_MEAN_STREAM, _TREND_STREAM] if self.with_trend else [_MEAN_STREAM]
        normals = np.concatenate(
            [assembler.normals(factors, stream=stream, when=is_first) for stream in streams]
        )
        if is_last.all():
            return normals

        # `rest` holds the normals of what remains of the grid's step.
        rest = assembler.rows(len(normals))
        fresh = assembler.normals(len(normals), stream=_BRIDGE_STREAM, when=~is_last)
        assembler.add(rest, (normals[:, None], 1.0), when=is_first & ~is_last)

        orders = len(streams)
        time_left = self.edges[grid_step + 1] - starts
        shares = np.minimum((mesh.edges[1:] - starts) / time_left, 1)
        weights = np.repeat(_bridge(shares, orders), factors, axis=1)
        by_factor = np.concatenate([rest, fresh]).reshape(-1, factors).T
        sources = np.tile(by_factor, (2 * orders, 1))
        # `rest` can be set in place, since no row of it depends on an earlier one.
        assembler.add([*normals, *rest], (sources, weights), when=~is_last)
        assembler.add(normals, (rest[:, None], 1.0), when=is_last & ~is_first)
        return normals


def on_first_step(assembler: Assembler) -> Mask:
    """Return the `when` of an instruction that runs at time 0 only: (steps, 1)."""
    return np.arange(assembler.steps)[:, None] == 0


def on_last_step(assembler: Assembler) -> Mask:
    """Return the `when` of an instruction that runs in the last step only: (steps, 1)."""
    return np.arange(assembler.steps)[:, None] == assembler.steps - 1


def _bridge(shares: Floats, orders: int) -> Floats:
    """Return the rotations from a step's normals, and as many fresh ones, to those of two parts.

    The first part takes these shares of the step. `orders` is 1 for the mean of dW alone, and 2
    with its trend. The result is (steps, 2 × orders, 2 × orders).
    """
    first = shares
    second = 1 - shares
    if orders == 1:
        of_step = np.array([[np.sqrt(first), np.sqrt(second)]]).T
    else:
        # The step's mean and trend of dW, in terms of the mean and the trend in each part.
        zero = np.zeros_like(shares)
        mean = [np.sqrt(first), zero, np.sqrt(second), zero]
        trend = [-second * np.sqrt(3 * first), first**1.5, first * np.sqrt(3 * second), second**1.5]
        of_step = np.array([mean, trend]).T
    rotations, _ = np.linalg.qr(of_step, mode="complete")
    rotations[..., :orders] = of_step  # the factorisation may have changed their signs
    return rotations


def _one_normal_misses_variance(exposures: Exposures) -> bool:
    """Return whether a hedge of this problem drifts out of line within a step enough to matter.

    One normal for each factor sees only a step's mean exposure. That is nearly always enough, but
    not when an instrument runs off, or when little else is left unhedged. The benchmark and the
    bonds alone stand for all hedges. Their variances here are rough ones, at the mean of Z.
    """
    portfolio = exposures.portfolio
    mesh = exposures.mesh
    slopes, squared_curvatures = _slopes_and_squared_curvatures(exposures)

    mean_slopes = mesh.over_panels(slopes) / mesh.widths[:, None, None]
    missed = mesh.over_panels((slopes - mean_slopes[:, None]) ** 2).sum(axis=(0, 2))
    total = mesh.over_panels(slopes**2).sum(axis=(0, 2))

    # With two instruments of a kind, some other rule may remove the risk of convexity.
    if max(portfolio.is_bond.sum(), (~portfolio.is_bond).sum()) <= 1:
        total += mesh.widths**2 @ squared_curvatures / 2
    return bool((missed > _MISSED_VARIANCE * total).any())


def _slopes_and_squared_curvatures(exposures: Exposures) -> tuple[Floats, Floats]:
    """Return how the errors of the benchmark and of the bonds alone respond to the factors.

    Returns:
        slopes: The first derivatives: (steps, points, 2, factors).
        squared_curvatures: The sum of the squared second derivatives: (steps, 2).
    """
    portfolio = exposures.portfolio
    rules = [rule_on_grid(strategy, exposures) for strategy in (Benchmark(), InterestOnly())]
    hedgers_measure = ShockMeasure.of(portfolio.model, portfolio.horizon, None)
    amounts = mean_amounts(Schedule(exposures, rules), hedgers_measure)
    amounts *= portfolio.signs_at(exposures.mesh.edges[:-1, None])

    slopes = []
    squared_curvatures = []
    for panels, volatility in exposures.volatility:
        slopes.append(amounts[panels, None] @ volatility)
        at_first_point = volatility[:, :1]
        curvature = (amounts[panels, ..., None] * at_first_point).mT @ at_first_point
        squared_curvatures.append((curvature**2).sum(axis=(2, 3)))
    return np.concatenate(slopes), np.concatenate(squared_curvatures)
