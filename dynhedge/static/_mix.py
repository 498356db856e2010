"""The mix of product lines with the least variance, and a floor under its CVaR.

The method is that of Cox, Lin, Tian and Zuluaga (2009). Margins are profits, so CVaR here is the
mean of the lowest `tail` of outcomes, and higher is better.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynhedge._base import arrays, checks, limits
from dynhedge._base.errors import InfeasibleError, InputError
from dynhedge._base.types import Floats
from dynhedge.static._convex import cvxpy, one_solver_at_a_time, optimal_value
from dynhedge.static._risk import risk_of

_NEGLIGIBLE_WEIGHT = 1e-8


@dataclass(frozen=True, eq=False)
class Mix:
    """The result of `best_mix`.

    Attributes:
        weights: Each line's share of the premium, by the line's name or number.
        margins: The margin of the mix in each outcome: (outcomes,).
        mean: The mean of those margins.
        variance: Their variance, which divides by the number of outcomes less one.
        cvar: The mean of their lowest `tail`.
    """

    weights: pd.Series
    margins: Floats
    mean: float
    variance: float
    cvar: float


@one_solver_at_a_time()
def best_mix(
    margins: ArrayLike, target: float, *, cvar_floor: float | None = None, tail: float = 0.05
) -> Mix:
    """Return the mix of lines with the least variance at a mean margin of `target`.

    Its weights w satisfy w ≥ 0 and Σ w = 1.

    Args:
        margins: A row for each year or outcome, and a column for each line.
        target: The mean margin that the mix must have.
        cvar_floor: The least CVaR allowed. Without it this is Markowitz's problem.
        tail: The share of the lowest outcomes whose mean is the CVaR.

    Raises:
        InfeasibleError: No mix has that mean, or that CVaR at it.
        SolverError: One has, but the solver did not find it.

    >>> best_mix([[0.1, 0.0], [0.0, 0.1]], 0.05).weights.round(6).tolist()
    [0.5, 0.5]
    """
    return _MixProblem(margins, tail).best(target, cvar_floor)


@one_solver_at_a_time()
def mix_frontier(
    margins: ArrayLike, *, points: int = 20, cvar_gain: float | None = None, tail: float = 0.05
) -> pd.DataFrame:
    """Return efficient mixes, from the one of least variance to the one of highest mean.

    Args:
        margins: A row for each year or outcome, and a column for each line.
        points: The number of mixes. Their means are evenly spaced.
        cvar_gain: If given, each mix must raise the CVaR of Markowitz's mix by this share of its
            size, as in the paper's (17), or else by as much as it can.
        tail: The share of the lowest outcomes whose mean is the CVaR.

    Returns:
        A row for each mix: the columns of `statistics`, and then the weights.
    """
    problem = _MixProblem(margins, tail)
    points = checks.whole_number(points, "points", at_least=2, at_most=1000)
    if cvar_gain is not None:
        cvar_gain = checks.number(cvar_gain, "cvar_gain", at_least=0)

    rows = []
    for target in np.linspace(problem.mean_at_least_variance(), problem.highest_mean, points):
        mix = problem.best(target, cvar_floor=None)
        if cvar_gain is not None:
            wanted_cvar = mix.cvar + cvar_gain * abs(mix.cvar)
            mix = problem.best(target, cvar_floor=min(wanted_cvar, problem.highest_cvar(target)))
        weights = mix.weights.add_prefix("weight: ").to_dict()
        rows.append(statistics(mix.margins, tail) | weights)
    return pd.DataFrame(rows)


@one_solver_at_a_time()
def highest_cvar(margins: ArrayLike, target: float, tail: float) -> float:
    """Return the highest CVaR of any mix whose mean margin is `target`."""
    return _MixProblem(margins, tail).highest_cvar(target)


def statistics(margins: Floats, tail: float) -> dict[str, float]:
    """Return the first four moments of a sample of margins, and the mean of each of its tails.

    The kurtosis is in excess of the normal law's. It and the skewness have the small-sample
    correction. "cvar" is the mean of the lowest `tail`, and "upper_cvar" that of the highest.
    """
    series = pd.Series(margins)
    equal_chances = np.full(len(margins), 1 / len(margins))
    figures = {
        "mean": series.mean(),
        "variance": series.var(),
        "skewness": series.skew(),
        "kurtosis": series.kurt(),
        "cvar": -risk_of(-margins, equal_chances, "cvar", 1 - tail),
        "upper_cvar": risk_of(margins, equal_chances, "cvar", 1 - tail),
    }
    return {name: float(value) for name, value in figures.items()}


class _MixProblem:
    """The choice of a mix, as CVXPY's variables and expressions.

    They are in units of the margins' spread, so that the solver's tolerances mean the same for any
    table. The methods take and return figures in the user's own units.

    Attributes:
        lowest_mean, highest_mean: The range of the mean margins that a mix can have.
    """

    def __init__(self, margins: ArrayLike, tail: float) -> None:
        cp = cvxpy()
        self._margins = arrays.array(margins, "margins", dimensions=(2,))
        outcomes, lines = self._margins.shape
        if outcomes < 2 or lines > limits.HEDGES:
            raise InputError(
                f"expected 2 or more rows and at most {limits.HEDGES} columns", "margins"
            )
        self._line_names = list(getattr(margins, "columns", range(lines)))
        self._tail = checks.number(tail, "tail", at_least=1e-6, below=1)

        self._means = self._margins.mean(axis=0)
        self.lowest_mean = self._means.min()
        self.highest_mean = self._means.max()
        spread = float(self._margins.std())
        self._scale = spread if spread > 0 else 1.0
        scaled = self._margins / self._scale

        self._weights = cp.Variable(lines, nonneg=True)
        covariance_root = np.linalg.qr(scaled - scaled.mean(axis=0), mode="r") / np.sqrt(outcomes)
        self._variance = cp.sum_squares(covariance_root @ self._weights)

        # In Rockafellar and Uryasev's form, the CVaR is the maximum of this over the threshold.
        threshold = cp.Variable()
        shortfalls = cp.pos(threshold - scaled @ self._weights)
        self._cvar = threshold - cp.sum(shortfalls) / (self._tail * outcomes)
        self._weights_sum_to_one = cp.sum(self._weights) == 1

    def best(self, target: float, cvar_floor: float | None) -> Mix:
        """Return the mix with the least variance at this mean, and with at least this CVaR."""
        constraints = [self._mean_constraint(target)]
        if cvar_floor is not None:
            constraints.append(self._cvar_constraint(target, cvar_floor))
        self._solve(cvxpy().Minimize(self._variance), *constraints)

        solved = self._weights.value
        weights = np.where(solved > _NEGLIGIBLE_WEIGHT, solved, 0)
        weights /= weights.sum()
        margins = self._margins @ weights
        figures = statistics(margins, self._tail)
        return Mix(
            weights=pd.Series(weights, self._line_names),
            margins=margins,
            mean=figures["mean"],
            variance=figures["variance"],
            cvar=figures["cvar"],
        )

    def highest_cvar(self, target: float) -> float:
        """Return the highest CVaR of any mix with this mean."""
        scaled_cvar = self._solve(cvxpy().Maximize(self._cvar), self._mean_constraint(target))
        return self._scale * scaled_cvar

    def mean_at_least_variance(self) -> float:
        """Return the mean margin of the mix that has the least variance of all."""
        self._solve(cvxpy().Minimize(self._variance))
        mean = self._means @ self._weights.value
        return float(np.clip(mean, self.lowest_mean, self.highest_mean))

    def _mean_constraint(self, target: float) -> Any:
        """Return the constraint that the mean is `target`, or refuse a target out of reach."""
        rounding = 1e-12 * self._scale
        checked = checks.number(target, "target")
        if not self.lowest_mean - rounding <= checked <= self.highest_mean + rounding:
            raise InfeasibleError(
                f"found {target:.6g}, but the feasible means run from {self.lowest_mean:.6g} to "
                f"{self.highest_mean:.6g}",
                "target",
            )
        reachable = np.clip(target, self.lowest_mean, self.highest_mean)
        excess_means = (self._means - reachable) / self._scale
        return excess_means @ self._weights == 0

    def _cvar_constraint(self, target: float, cvar_floor: float) -> Any:
        """Return the constraint that the CVaR reaches a floor, or refuse a floor out of reach."""
        highest = self.highest_cvar(target)
        if checks.number(cvar_floor, "cvar_floor") > highest + 1e-9 * self._scale:
            raise InfeasibleError(
                f"found {cvar_floor:.6g}, but at a mean of {target:.6g} the highest feasible "
                f"CVaR is {highest:.6g}",
                "cvar_floor",
            )
        # The highest is known only to the solver's tolerance, so a floor at it may be infeasible.
        surely_feasible = highest / self._scale - 1e-8
        return self._cvar >= min(cvar_floor / self._scale, surely_feasible)

    def _solve(self, objective: Any, *constraints: Any) -> float:
        """Return the optimal value, and leave the optimal weights in their variable."""
        problem = cvxpy().Problem(objective, [self._weights_sum_to_one, *constraints])
        return optimal_value(problem, "the product mix")
