"""The thesis's measure of the benchmark's risk on single paths, as in its footnote 52."""

import math

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation._gaussian_world import GaussianWorld
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.strategies import Benchmark, Schedule, on_grid

_PATHS_AT_ONCE = 4096


def benchmark_risk_by_path(
    problem: HedgingProblem, paths: int, seed: int, steps_per_year: float
) -> Floats:
    """Return the root of ∫ ‖unhedged diffusion‖² dt on each path.

    Its mean square is `std_formula`².
    """
    portfolio = portfolio_of(problem)
    schedule = on_grid(portfolio, [Benchmark()], steps_per_year)
    measure = ShockMeasure.of(portfolio.model, problem.horizon, None)
    unhedged_by_step = _unhedged_diffusion(schedule)
    world = GaussianWorld(schedule, measure, Stepping.of(schedule.exposures, steps_per_year))

    variances = np.zeros(paths)
    for chunk in np.array_split(np.arange(paths), math.ceil(paths / _PATHS_AT_ONCE)):
        feed = world.feed(chunk, seed)
        for unhedged in unhedged_by_step:
            variances[chunk] += ((unhedged @ feed.prices) ** 2).sum(axis=0)
            feed.advance()
    return np.sqrt(variances)


def _unhedged_diffusion(schedule: Schedule) -> Floats:
    """Return what, times the prices, is the unhedged diffusion × √Δt: (steps, factors, claims)."""
    portfolio = schedule.portfolio
    exposures = schedule.exposures
    weights = np.where(portfolio.signs < 0, -exposures.benchmark_weights[:, 0], 1.0)
    volatility = exposures.volatility[:][:, 0]
    diffusion = (weights[..., None] * volatility).mT  # of 1 in each entry of Z
    unhedged = schedule.trade_matrices[:][:, 0, 0].before(diffusion)
    return unhedged * portfolio.initial * np.sqrt(schedule.mesh.widths)[:, None, None]
