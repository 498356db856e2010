"""Buying assets to hedge a surplus, by mean-variance, VaR or CTE."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import arrays, checks
from dynhedge._base.errors import InputError, renamed
from dynhedge._base.types import Floats
from dynhedge.static._robust import robust_hedge

_OBJECTIVES = ("mean-variance", "var", "cte")
_RISK_ALONE = 1e9  # an aversion beside which the mean does not count
_WIDER_TAILS = (2, 4)  # multiples of 1 − level, at which CTE hedges also start the search for VaR
_FIRST_STEP = 0.05  # of that search, in standard deviations of the unhedged loss


def hedge_profit(
    surplus: ArrayLike,
    assets: ArrayLike,
    *,
    objective: str = "mean-variance",
    aversion: float = 1.0,
    level: float = 0.95,
    budget: float | None = None,
    prices: ArrayLike | None = None,
) -> Floats:
    """Return the units u ≥ 0 of each asset that do most for the profit surplus + assets @ u.

    "mean-variance" maximises its mean − aversion × variance, and "cte" (or "cvar") minimises the
    loss's mean beyond its quantile at `level`. Both are convex, and solved to proven optima.

    "var" minimises that quantile, which is not convex. The search improves on the CTE hedges
    at three levels, so on these outcomes it is no worse than they are. It may miss the best,
    and it fits noise: judge it on fresh outcomes.

    Args:
        surplus: The profit with no hedge: (outcomes,).
        assets: The profit on a unit of each asset, net of its price: (outcomes, assets).
        objective: "mean-variance", "cte" or "var".
        aversion: The weight on the variance, for "mean-variance".
        level: The level of the loss's quantile, for "cte" and "var".
        budget: The most that may be spent. What is left stays in cash.
        prices: The price of a unit of each asset, which a budget needs: (assets,).
    """
    if objective == "cvar":
        objective = "cte"
    checks.one_of(objective, "objective", _OBJECTIVES)
    if budget is not None and prices is None:
        raise InputError("a budget needs the assets' prices", "prices")
    purchase = _Purchase(
        losses=-arrays.array(surplus, "surplus", dimensions=(1,)),
        costs=-arrays.array(assets, "assets", dimensions=(2,)),
        budget=budget,
        prices=prices,
    )

    if objective == "mean-variance":
        return purchase.best_mean_variance(aversion)
    if objective == "cte":
        return purchase.least_cte(level)
    return purchase.least_value_at_risk(level)


def outcomes_with_moments(mean: ArrayLike, covariance: ArrayLike) -> Floats:
    """Return equally likely outcomes that have just this mean and covariance: (2 n, n).

    They lie on either side of the mean along each of the n principal axes. A mean-variance hedge
    on them is that of any law with these two moments.
    """
    variances, axes = np.linalg.eigh(np.asarray(covariance, dtype=float))
    distances = np.sqrt(len(variances) * np.maximum(variances, 0))
    steps = (axes * distances).T
    return np.asarray(mean) + np.vstack([steps, -steps])


@dataclass(frozen=True, eq=False)
class _Purchase:
    """The choice of assets, stated in losses. Each objective's method returns units: (assets,).

    Attributes:
        losses: Minus the surplus: (outcomes,).
        costs: Minus the profit on a unit of each asset: (outcomes, assets).
        budget, prices: As `hedge_profit` takes them.
    """

    losses: Floats
    costs: Floats
    budget: float | None
    prices: ArrayLike | None

    def best_mean_variance(self, aversion: float) -> Floats:
        """Return the units that minimise the loss's mean + aversion × variance."""
        return self._nominal_hedge(risk="variance", aversion=aversion)

    def least_cte(self, level: float) -> Floats:
        """Return the units that minimise the mean loss beyond its quantile at `level`."""
        return self._nominal_hedge(risk="cvar", aversion=_RISK_ALONE, level=level)

    def least_value_at_risk(self, level: float) -> Floats:
        """Return the units with the least quantile that a local search from CTE hedges finds."""
        starts = [self.least_cte(level)]
        for multiple in _WIDER_TAILS:  # the mean of a wider tail is nearer the quantile
            with suppress(InputError):  # so wide a tail may not exist, or its hedge be unbounded
                starts.append(self.least_cte(1 - multiple * (1 - level)))
        improved = [self._search_from(start, level) for start in starts]
        return min([*starts, *improved], key=lambda units: self._value_at_risk(units, level))

    def _nominal_hedge(self, **options: Any) -> Floats:
        """Return the holdings of `robust_hedge` at a radius of 0."""
        with renamed({"liability": "surplus", "hedges": "assets"}):
            hedge = robust_hedge(
                self.losses, self.costs, budget=self.budget, prices=self.prices, **options
            )
        return hedge.holdings

    def _value_at_risk(self, units: Floats, level: float) -> float:
        hedged_losses = self.losses + self.costs @ units
        return float(np.quantile(hedged_losses, level, method="inverted_cdf"))

    def _search_from(self, start: Floats, level: float) -> Floats:
        """Return the units at which Nelder and Mead's search for a lower quantile ends."""
        from scipy.optimize import minimize

        units_a_step = self._units_a_step()

        def units_after(step: Floats) -> Floats:
            return self._within_budget(np.maximum(start + units_a_step * step, 0))

        no_step = np.zeros(len(start))
        simplex = np.vstack([no_step, _FIRST_STEP * np.eye(len(start))])
        search = minimize(
            lambda step: self._value_at_risk(units_after(step), level),
            no_step,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf},
        )
        return units_after(search.x)

    def _units_a_step(self) -> Floats:
        """Return the units of each asset that vary as much as the loss; 0 for one with no risk."""
        spread_of_loss = self.losses.std()
        if spread_of_loss == 0:
            spread_of_loss = 1.0
        spreads_of_assets = self.costs.std(axis=0)
        return spread_of_loss / np.where(spreads_of_assets > 0, spreads_of_assets, np.inf)

    def _within_budget(self, units: Floats) -> Floats:
        """Return the units, all scaled down alike if they cost more than the budget."""
        if self.budget is None:
            return units
        spent = np.asarray(self.prices) @ units
        if spent > self.budget:
            return units * self.budget / spent
        return units
