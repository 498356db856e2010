"""Chapter 3's hedge in a dynamic scenario: the best against a wrong mortality trend.

The doubt is about mortality, so the ball holds shifts of its trend and nothing else. A ball of all
laws would reweight the lognormal tails of interest rates, where the worst variance has no bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits, sampling
from dynhedge._base.errors import InputError, SolverError, located
from dynhedge._base.types import Floats
from dynhedge.dynamic import (
    Family,
    HedgingProblem,
    Hold,
    Quadratic,
    Strategy,
    dates_of,
    held_family,
    is_on,
    portfolio_of,
    position_loss,
    scaled_family,
    static_outcomes,
    undiscounted_aversion,
)
from dynhedge.static import RISKS

_FARTHEST = 1e4  # a position, in multiples of its size
_BATCHES = 10


@dataclass(frozen=True, kw_only=True)
class RobustRule:
    """Hold the units a ≥ 0 with the least worst mean + aversion × risk of the loss.

    The variance is exact. CVaR comes from `paths` outcomes; a trend moves it as the mean.
    With `every`, it trades, and a holds multiples of the positions of `Constrained`. The trend's
    shift is constant over each of `periods` equal periods.
    """

    name: str = ""
    risk: str = "variance"
    aversion: float = 5.0
    level: float = 0.95
    radius: float = 0.1
    budget: float | None = None
    paths: int = 50_000
    every: float | None = None
    periods: int = 1
    discounted: bool = True

    # It becomes a `Strategy` when it meets its problem, and says this much beforehand.
    holds_longevity: ClassVar[bool] = True
    chooses_units: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.one_of(self.risk, "risk", RISKS)
        checks.number(self.aversion, "aversion", at_least=0)
        checks.number(self.level, "level", above=0, below=1)
        checks.number(self.radius, "radius", at_least=0)
        if self.budget is not None:
            checks.number(self.budget, "budget", at_least=0)
        paths = checks.whole_number(self.paths, "paths", at_least=100, at_most=5_000_000)
        object.__setattr__(self, "paths", paths)
        periods = checks.whole_number(self.periods, "periods", at_least=1, at_most=limits.PERIODS)
        object.__setattr__(self, "periods", periods)
        if self.every is not None:
            checks.number(self.every, "every", above=0)
            if self.risk != "variance":
                raise InputError("a robust rule that trades takes the variance only", "risk")

    @property
    def label(self) -> str:
        calendar = "static" if self.every is None else f"{self.every:.4g}-year"
        return self.name or f"{'Robust' if self.radius else 'Nominal'} {calendar}"

    def trading_dates(self, horizon: float) -> Floats:
        return dates_of(self.every or horizon, horizon, "every")

    def is_due(self, years: int, name: str, is_bond: bool, is_rolled: bool) -> bool:
        return is_bond or self.every is None or is_on(self.every, years, is_rolled)

    def _as_discounted(self, problem: HedgingProblem) -> "RobustRule":
        """The same rule for the discounted loss. CVaR scales as the mean does, so it stays."""
        if self.discounted or self.risk != "variance":
            return self
        aversion = undiscounted_aversion(self.aversion, portfolio_of(problem))
        return replace(self, aversion=aversion, discounted=True)

    def _position(
        self, loss: Quadratic, sizes: Floats, outcomes: Callable[[int], Floats]
    ) -> tuple[Floats, Floats]:
        """With its standard errors. `outcomes` gives losses (paths, 1 + instruments)."""
        if self.risk == "variance":
            return self._best(loss, None) * sizes, 0 * sizes
        sample = outcomes(self.paths) * np.append(1, sizes)
        batches = np.array([self._best(loss, part) for part in np.array_split(sample, _BATCHES)])
        return self._best(loss, sample) * sizes, sampling.by_batches(batches * sizes)

    def _best(self, loss: Quadratic, sample: Floats | None) -> Floats:
        from scipy.optimize import LinearConstraint, minimize

        def objective(position: Floats) -> float:
            u = np.append(1, position)
            if sample is None:
                weights, tail = np.append(1, self.aversion * u), 0.0
            else:
                weights = (1 + self.aversion) * np.eye(1 + len(u))[0]
                tail = self.aversion * (sampling.cvar(sample @ u, self.level).value - mean @ u)
            return loss.mapped(lambda matrix: matrix @ u @ weights).highest()[0] + float(tail)

        mean, spread = loss.centre[0], np.sqrt(np.diag(loss.centre[1:]).max()) + 1e-300
        scale = spread * (1 + self.aversion * (spread if sample is None else 1))
        budget = LinearConstraint(mean[1:] / spread, ub=(self.budget or 0) / spread)
        result = minimize(
            lambda position: objective(position) / scale,
            np.zeros(len(mean) - 1),
            method="SLSQP",
            jac="3-point",
            bounds=[(0, _FARTHEST)] * (len(mean) - 1),
            constraints=[] if self.budget is None else budget,
            options={"ftol": 1e-12 if sample is None else 1e-9, "maxiter": 1000},
        )
        if result.x.max() > _FARTHEST / 2:
            raise InputError(
                "the objective falls without end as the position grows, since its gain outweighs "
                "its risk; raise aversion"
            )
        if not result.success:
            raise SolverError(f"the robust position did not converge: {result.message.lower()}")
        return np.asarray(result.x)


def trained(
    rules: Sequence[Strategy | RobustRule], problem: HedgingProblem, options: dict[str, Any]
) -> tuple[list[Strategy], list[pd.DataFrame]]:
    """The strategies, and the positions that robust ones hold. `options` are `simulate`'s."""

    @cache
    def family_and_loss(
        every: float | None, radius: float, periods: int
    ) -> tuple[Family, Quadratic]:
        family = held_family(problem) if every is None else scaled_family(problem, every)
        grid = options["steps_per_year"], options.get("continuous_bonds", False)
        return family, position_loss(problem, family, radius, periods, *grid)

    @cache
    def outcomes(paths: int) -> Floats:
        fresh = {"paths": paths, "seed": options["seed"] ^ (limits.SEED // 2 + 1)}
        return np.column_stack(static_outcomes(problem, **options | fresh))

    pairs = zip(problem.prices, problem.instruments, strict=True)
    longevity = [name for name, item in pairs if not item.is_bond]
    strategies, positions = [], []
    for i, rule in enumerate(rules):
        if not isinstance(rule, RobustRule):
            strategies.append(rule)
        elif not longevity:
            strategies.append(Hold(units=[], name=rule.label))
        else:
            with located(f"strategies[{i}]"):
                family, loss = family_and_loss(rule.every, rule.radius, rule.periods)
                position, errors = rule._as_discounted(problem)._position(
                    loss, family.sizes, outcomes
                )
            strategies.append(replace(family.rule_of(position), name=rule.label))
            if rule.every is None:
                table = {"instrument": longevity, "units": position, "units_error": errors}
                positions.append(pd.DataFrame({"name": rule.label} | table))
    return strategies, positions
