"""The thesis's measure of the benchmark's risk on single paths, as in its footnote 52."""

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation.general import GaussianWorld
from dynhedge.dynamic.strategies import Benchmark, on_grid

_PATHS_AT_ONCE = 4096


def benchmark_risk_by_path(
    problem: HedgingProblem, paths: int, seed: int, steps_per_year: float
) -> Floats:
    """The root of ∫ ‖unhedged diffusion‖² dt on each path. Its mean square is `std_formula`²."""
    portfolio = portfolio_of(problem)
    schedule = on_grid(portfolio, [Benchmark()], steps_per_year)
    exposures, measure = schedule.exposures, ShockMeasure.of(portfolio.model, problem.horizon, None)
    weights = np.where(portfolio.signs < 0, -exposures.benchmark_weights[:, 0], 1.0)
    diffusion = (weights[..., None] * exposures.volatility[:, 0]).mT  # of 1 in each entry of Z
    unhedged = diffusion + diffusion[..., portfolio.legs] @ schedule.trade_matrices[:, 0, 0]
    on_prices = unhedged * portfolio.initial * np.sqrt(schedule.mesh.widths)[:, None, None]

    world, variances = GaussianWorld(schedule, measure, "exponential", False), np.zeros(paths)
    for chunk in np.array_split(np.arange(paths), -(-paths // _PATHS_AT_ONCE)):
        feed = world.feed(chunk, seed)
        for table in on_prices:
            variances[chunk] += ((table @ feed.prices) ** 2).sum(axis=0)
            feed.advance()
    return np.sqrt(variances)
