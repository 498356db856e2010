"""Static hedges that are best under the worst law near a nominal one, as in thesis Chapter 3.

Here a table of *outcomes* is an array (outcomes, 1 + hedges). Its first column is the liability,
and each of the others is the net cost of a unit of one hedge.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div, rel_entr

from dynhedge._base import arrays, checks, limits, sampling
from dynhedge._base.errors import InputError, SolverError, recorded_warnings, warn
from dynhedge._base.types import Floats
from dynhedge._base.words import counted
from dynhedge.static._dual import Dual
from dynhedge.static._dual_solver import FARTHEST, Constraints, Solution, is_unbounded, solve
from dynhedge.static._risk import RISKS

# Beyond these radii, double precision sees no change.
_NARROWEST_RADIUS = 1e-16
_WIDEST_RADIUS = 1e3

_WORST_GAP = 1e-4  # relative to the outcomes' spread; past it the answer is not returned
_LARGEST_SCALED_BUDGET = 1e15
_SMALLEST_SAMPLE = 100  # a table of fewer outcomes is taken to be the whole law
_FEW_OUTCOMES = 5
_BATCHES = 10


@dataclass(frozen=True, eq=False)
class RobustHedge:
    """The result of `robust_hedge`.

    Attributes:
        holdings: The units of each hedge.
        objective: Mean + aversion × risk of the hedged loss, under the worst law.
        gap: A duality gap: no holdings have an objective lower by more than this.
        probabilities: The worst law, by outcome or by cell.
        losses: The hedged loss in each of those.
        divergence: The worst law's divergence from the nominal one. It is the radius, unless the
            law already lies on the worst outcomes alone.
    """

    holdings: Floats
    objective: float
    gap: float
    probabilities: Floats
    losses: Floats
    divergence: float


def robust_hedge(
    liability: ArrayLike,
    hedges: ArrayLike,
    *,
    risk: str = "variance",
    aversion: float = 5.0,
    level: float = 0.95,
    radius: float = 0.0,
    probabilities: ArrayLike | None = None,
    budget: float | None = None,
    prices: ArrayLike | None = None,
    cells: int | None = None,
) -> RobustHedge:
    """Return the hedge that is best under the worst law near the nominal one.

    The holdings a ≥ 0 minimise the worst E[L] + aversion × risk(L), where the loss L is
    liability + hedges @ a. The worst is over laws π with Σ π log(π / p) ≤ radius; thesis (3.5)
    and (3.9).

    Args:
        liability: Its value in each outcome: (outcomes,).
        hedges: The net cost of a unit of each hedge in each outcome: (outcomes, hedges).
        risk: "variance" or "cvar".
        aversion: The weight on risk.
        level: CVaR is the mean of the worst 1 − level.
        radius: The radius of the ball of laws; 0 gives the nominal hedge. See `kl_radius`.
        probabilities: The nominal law p; by default all outcomes are alike.
        budget: The most that may be spent on the hedges.
        prices: What a unit of each takes from the budget; by default its mean cost under p.
        cells: First merge the outcomes into this many equal ranges of the liability, as the
            paper does. That hides the risk within a range, basis risk among it.

    Take a liability, and a swap that costs 0.5 on average and pays when the liability is high.
    Doubt about the law makes more of the swap worth buying:

    >>> import numpy as np
    >>> import dynhedge as dh
    >>> shocks = np.random.default_rng(1).standard_normal((5000, 2))
    >>> liability, swap = 10 + shocks @ [1, 0.3], 0.5 - shocks[:, 0]
    >>> dh.robust_hedge(liability, swap, aversion=1).holdings.round(2).tolist()
    [0.74]
    >>> dh.robust_hedge(liability, swap, aversion=1, radius=0.1).holdings.round(2).tolist()
    [0.86]
    """
    checks.one_of(risk, "risk", RISKS)
    aversion = checks.number(aversion, "aversion", at_least=0, at_most=1e12)
    level = checks.number(level, "level", above=0, below=1)
    radius = _checked_radius(radius)
    outcomes = _checked_outcomes(liability, hedges)
    nominal = arrays.distribution(probabilities, len(outcomes))
    if cells is not None:
        outcomes, nominal = _merged_into_cells(outcomes, nominal, cells)

    problem = _ScaledProblem(outcomes, nominal)
    if budget is not None:
        problem.add_budget(budget, prices)
    return problem.best_hedge(risk, aversion, level, radius)


def hedges_by_batch(liability: Floats, hedges: Floats, **options: Any) -> Floats:
    """Return the robust holdings on each tenth of a sample: (10, hedges).

    Their scatter gives the holdings' standard errors. The options are those of `robust_hedge`.
    """
    liability_batches = np.array_split(liability, _BATCHES)
    hedge_batches = np.array_split(hedges, _BATCHES)
    holdings = []
    with recorded_warnings(quiet=True):  # a tenth always rests on fewer outcomes
        for liability_batch, hedge_batch in zip(liability_batches, hedge_batches, strict=True):
            holdings.append(robust_hedge(liability_batch, hedge_batch, **options).holdings)
    return np.array(holdings)


def _checked_radius(radius: float) -> float:
    """Return the radius, brought within the range in which it makes a difference."""
    if radius == np.inf:
        return _WIDEST_RADIUS
    radius = checks.number(radius, "radius", at_least=0)
    if radius <= _NARROWEST_RADIUS:
        return 0.0
    return min(radius, _WIDEST_RADIUS)


def _checked_outcomes(liability: ArrayLike, hedges: ArrayLike) -> Floats:
    """Return the liability and the hedges as one table of outcomes."""
    losses = arrays.array(liability, "liability", dimensions=(1,))
    costs = arrays.array(hedges, "hedges", dimensions=(1, 2))
    if len(costs) != len(losses):
        raise InputError(f"found {len(costs):,} rows for {len(losses):,} outcomes", "hedges")
    outcomes = np.column_stack([losses, costs])
    hedge_count = outcomes.shape[1] - 1
    checks.whole_number(hedge_count, "the number of hedges", at_least=1, at_most=limits.HEDGES)
    return outcomes


def _merged_into_cells(outcomes: Floats, nominal: Floats, cells: int) -> tuple[Floats, Floats]:
    """Return the mean outcome and the probability in each of some equal ranges of the liability.

    A range with no probability is left out.
    """
    cells = checks.whole_number(cells, "cells", at_least=2, at_most=10**7)
    liability = outcomes[:, 0]
    edges = np.linspace(liability.min(), liability.max(), cells + 1)
    cell_of_outcome = np.digitize(liability, edges[1:-1])
    masses = np.bincount(cell_of_outcome, nominal)
    sums = np.column_stack(
        [np.bincount(cell_of_outcome, nominal * column) for column in outcomes.T]
    )
    has_mass = masses > 0
    return sums[has_mass] / masses[has_mass, None], masses[has_mass]


class _ScaledProblem:
    """The robust problem in units of each column's size, so that one tolerance suits any money.

    The liability is centred first. Outcomes with no probability are left out, since no law in the
    ball can give them any.
    """

    def __init__(self, outcomes: Floats, nominal: Floats) -> None:
        self._outcomes = outcomes
        self._nominal = nominal
        self._is_possible = nominal > 0
        self._weights = nominal[self._is_possible]
        means = nominal @ outcomes
        self._mean_liability = means[0]
        self._mean_costs = means[1:]

        centred = outcomes[self._is_possible]
        centred[:, 0] -= self._mean_liability
        scales = _column_sizes(centred, self._weights)
        self._liability_scale = scales[0]
        self._hedge_scales = scales[1:]
        self._liability = centred[:, 0] / self._liability_scale
        self._hedges = np.asfortranarray(centred[:, 1:] / self._hedge_scales)

        self._hedge_count = len(self._hedge_scales)
        picks_holdings = np.eye(self._hedge_count, self._hedge_count + 1)
        self._constraints = Constraints(
            rows=np.vstack([-picks_holdings, picks_holdings]),
            limits=np.repeat([0, FARTHEST], self._hedge_count),
        )

    def add_budget(self, budget: float, prices: ArrayLike | None) -> None:
        """Limit the spending on the hedges, at these prices or else at their mean costs."""
        scaled_prices = self._scaled_prices(prices)
        budget = checks.number(budget, "budget", at_least=0)
        if budget == 0 and scaled_prices.min() >= 0:
            # The solver needs room inside its constraints. So a hedge that cannot be bought is
            # instead made free, and of no effect.
            self._hedges[:, scaled_prices > 0] = 0
            scaled_prices[:] = 0

        scaled_budget = min(budget / self._liability_scale, _LARGEST_SCALED_BUDGET)
        self._constraints = Constraints(
            rows=np.vstack([self._constraints.rows, np.append(scaled_prices, 0)]),
            limits=np.append(self._constraints.limits, scaled_budget),
        )

    def best_hedge(self, risk: str, aversion: float, level: float, radius: float) -> RobustHedge:
        """Solve the problem, and return its result in the user's own units."""
        if risk == "variance":
            scaled_aversion = aversion * self._liability_scale  # a variance is in money squared
            first_threshold = 0.0
            lost_by_centring = self._mean_liability
        else:
            scaled_aversion = aversion
            first_threshold = float(sampling.value_at_risk(self._liability, level, self._weights))
            lost_by_centring = self._mean_liability * (1 + aversion)  # a shift moves CVaR too

        dual = Dual(
            liability=self._liability,
            hedges=self._hedges,
            nominal=self._weights,
            risk=risk,
            aversion=scaled_aversion,
            level=level,
            radius=radius,
        )
        start = np.append(np.zeros(self._hedge_count), first_threshold)
        solution = solve(dual, self._constraints, start)
        _refuse_unbounded(solution)
        gap = _checked_gap(solution)
        _warn_of_few_outcomes(solution.probabilities, self._weights)

        has_effect = self._hedges.any(axis=0)
        holdings = solution.x[:-1] * self._liability_scale / self._hedge_scales * has_effect
        worst_law = np.zeros(len(self._nominal))
        worst_law[self._is_possible] = solution.probabilities
        unit_of_dual = self._liability_scale * (1 + scaled_aversion)
        return RobustHedge(
            holdings=holdings,
            objective=float(lost_by_centring + unit_of_dual * solution.upper),
            gap=float(unit_of_dual * gap),
            probabilities=worst_law,
            losses=self._outcomes[:, 0] + self._outcomes[:, 1:] @ holdings,
            divergence=float(rel_entr(worst_law, self._nominal).sum()),
        )

    def _scaled_prices(self, prices: ArrayLike | None) -> Floats:
        """Return the price of a scaled unit of each hedge, or 0 where that is only rounding."""
        if prices is None:
            costs = self._mean_costs
        else:
            costs = arrays.array(prices, "prices", dimensions=(1,))
        if len(costs) != self._hedge_count:
            hedges = counted(self._hedge_count, "hedge")
            raise InputError(f"found {len(costs)} for {hedges}", "prices")
        has_price = np.abs(costs) > 1e-12 * self._hedge_scales
        return np.where(has_price, costs / self._hedge_scales, 0)


def _column_sizes(table: Floats, weights: Floats) -> Floats:
    """Return each column's root mean square. A column of zeros gets the largest, or else 1."""
    sizes = np.sqrt(weights @ table**2)
    largest = sizes.max()
    sizes[sizes == 0] = largest if largest > 0 else 1.0
    return sizes


def _refuse_unbounded(solution: Solution) -> None:
    """Refuse a problem in which more of some hedge is always better."""
    if is_unbounded(solution.x):
        hedge_number = solution.x[:-1].argmax() + 1
        raise InputError(
            f"the objective falls without end as hedge {hedge_number} grows, since "
            "its gain outweighs its risk; check its sign, or set a budget",
            "hedges",
        )


def _checked_gap(solution: Solution) -> float:
    """Return the duality gap in scaled units, or raise `SolverError` if it is too wide to trust."""
    gap = max(solution.upper - solution.lower, 0)
    is_narrow = gap < _WORST_GAP * max(1, abs(solution.upper))  # false of NaN too
    if not is_narrow:
        raise SolverError(f"the robust hedge did not converge: the relative gap is {gap:.2g}")
    return gap


def _warn_of_few_outcomes(worst: Floats, nominal: Floats) -> None:
    """Warn if a handful of a sample's outcomes carry the worst law's divergence.

    In a sample from heavy tails, the worst law piles on to the few most extreme outcomes.
    """
    effective_sample_size = 1 / (nominal @ nominal)
    contributions = kl_div(worst, nominal)
    divergence = contributions.sum()
    if effective_sample_size < _SMALLEST_SAMPLE or divergence < 1e-9:
        return
    carriers = divergence**2 / (contributions @ contributions)
    if carriers < _FEW_OUTCOMES:
        warn(
            f"the worst law rests on about {carriers:.0f} of {len(worst):,} outcomes, so another "
            "sample may give another hedge; with heavy tails it has no limit. Use a smaller "
            "radius, or outcomes that hold only the risk in doubt"
        )
