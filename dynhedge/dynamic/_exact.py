"""What each strategy leaves unhedged, without Monte Carlo."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from dynhedge._types import Floats
from dynhedge.dynamic._frames import by_date, by_strategy
from dynhedge.dynamic._moments import continuous_moments, grid_moments, mean_amounts, mean_units
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic._schedule import Schedule, check_strategies, in_continuous_time, on_grid
from dynhedge.dynamic._strategies import Strategy


def evaluate(
    problem: HedgingProblem, strategies: Sequence[Strategy], *, steps_per_year: float = 52
) -> "Evaluation":
    """The exact mean and standard deviation of each strategy's hedging error.

    Args:
        problem: The market, liabilities, instruments and horizon.
        strategies: The rules to compare.
        steps_per_year: The trading grid behind `std_grid`, `mean_grid` and the holdings.
    """
    return Evaluation(problem, check_strategies(strategies), steps_per_year)


class Evaluation:
    """The result of `evaluate`."""

    def __init__(
        self, problem: HedgingProblem, strategies: tuple[Strategy, ...], steps_per_year: float
    ) -> None:
        self.problem, self.strategies = problem, strategies
        self._grid = on_grid(portfolio_of(problem), strategies, steps_per_year)
        self._continuous = in_continuous_time(portfolio_of(problem), strategies)
        self._discounted = self._moments(power=0)

    def summary(self, *, discounted: bool = True) -> pd.DataFrame:
        """A row for each strategy. The error is wealth less liabilities, at the horizon.

        Columns:
            std, mean: The true moments when bonds, and the benchmark's longevity instruments,
                trade continuously.
            std_formula: The thesis's integral of the squared unhedged diffusion. It misses the
                random drift of a stale position.
            std_grid, mean_grid: The true moments when nothing trades between grid dates.

        Args:
            discounted: Whether the error is discounted to time 0 along each path.
        """
        first, second = (self._discounted,) * 2 if discounted else self._compounded
        columns = {}
        for name in ("", "_formula", "_grid"):
            variance = second[f"variance{name}"]
            if not discounted and name != "_formula":
                variance = variance + second[f"mean{name}"] ** 2 - first[f"mean{name}"] ** 2
            columns[f"std{name}"] = np.sqrt(np.maximum(variance, 0))
        return by_strategy(self.strategies, columns | {n: first[n] for n in ("mean", "mean_grid")})

    def holdings(self) -> pd.DataFrame:
        """Mean holdings after each grid date's trades.

        Columns: strategy, instrument, time, units, and value (discounted to time 0).
        """
        portfolio = self._grid.portfolio
        columns = {
            "units": mean_units(self._grid),
            "value": mean_amounts(self._grid)[..., portfolio.instruments],
        }
        return by_date(self._grid.mesh.edges[:-1], self.strategies, portfolio, columns)

    @cached_property
    def _compounded(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return self._moments(power=1), self._moments(power=2)

    def _moments(self, power: int) -> dict[str, Floats]:
        """Moments under the measure weighted by the bank account B at the horizon, to a power.

        They are scaled by E[B^power], so that power 1 gives the undiscounted mean, and power 2
        gives variance + mean² = the undiscounted second moment.
        """
        drift, scale = _tilted(self._continuous, power)
        true, formula = continuous_moments(self._continuous, drift)
        grid = grid_moments(self._grid, _tilted(self._grid, power)[0])
        mean_scale = scale ** (1 / max(power, 1))
        return {
            "mean": mean_scale * true.mean,
            "mean_grid": mean_scale * grid.mean,
            "variance": scale * true.variance,
            "variance_formula": scale * formula,
            "variance_grid": scale * grid.variance,
        }

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().to_html())


def _tilted(schedule: Schedule, power: int) -> tuple[Floats, float]:
    """By Girsanov's theorem: the drift of dW^Q when B^power weights the paths, and E[B^power]."""
    model, horizon = schedule.portfolio.claims.model, schedule.portfolio.horizon
    bond = model.exposure(None, schedule.mesh.points, horizon)
    variance = schedule.mesh.over_panels(bond**2).sum()
    mean = model.process(None).mean_integral(horizon)
    return model.price_of_risk - power * bond, float(np.exp(power * mean + power**2 * variance / 2))
