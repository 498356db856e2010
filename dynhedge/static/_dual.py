"""The robust problem's dual, in a few variables: thesis (3.17) and (3.19), reduced.

Take the loss L = liability + hedges @ a, the aversion λ, and one more variable, the *threshold* ξ.
Both objectives are then the minimum over ξ of the mean of a *payoff*:

    variance    g = L + λ (L − ξ)²
    CVaR        g = L + λ ξ + λ max(L − ξ, 0) / (1 − level)

The worst mean of g in the ball of radius ρ is the minimum over η of

    η ρ + η log Σ p exp(g / η).

That is the dual, and it is convex in x = (a, ξ): the holdings, and then the threshold. A
`smoothing` rounds the kink of the max, and keeps the temperature η away from 0.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from dynhedge._base.types import Floats
from dynhedge.static._worst_law import TiltedLaw, worst_law

_NO_SMOOTHING = 1e-14
_REACH_OF_SMOOTHING = 40  # smoothings from the kink, past which the rounded max is the true one
_POINTS_KEPT = 3


class Point(NamedTuple):
    """The smoothed dual at one x.

    Attributes:
        value: Its value.
        gradient: Its gradient in x: (hedges + 1,).
        floor: A height such that the plane floor + gradient·(y − x) lies beneath the true,
            unsmoothed dual at every y.
        law: The worst law there.
    """

    value: float
    gradient: Floats
    floor: float
    law: TiltedLaw


class _Payoffs(NamedTuple):
    """The payoff g in each outcome, with its derivatives. Each is an array (outcomes,).

    Attributes:
        values: The smoothed g.
        floors: The value of a line with the same slope that lies beneath the unsmoothed g.
        slopes: The first derivative of g's term in L − ξ.
        bends: The second derivative of that term.
    """

    values: Floats
    floors: Floats
    slopes: Floats
    bends: Floats


@dataclass(kw_only=True)
class Dual:
    """The dual of one robust problem, as a function of x. Its values are divided by 1 + λ.

    The liability should be centred, and it and the hedges should be of about unit size.

    Attributes:
        liability: Its value in each outcome: (outcomes,).
        hedges: The net cost of a unit of each hedge: (outcomes, hedges).
        nominal: The law p: (outcomes,).
        risk: "variance" or "cvar".
        aversion: λ.
        level: The level of the CVaR.
        radius: ρ.
    """

    liability: Floats
    hedges: Floats
    nominal: Floats
    risk: str
    aversion: float
    level: float
    radius: float
    _last_temperature: float = field(default=1.0, init=False)
    _recent_points: dict[tuple[bytes, float], Point] = field(default_factory=dict, init=False)

    def at(self, x: Floats, smoothing: float) -> Point:
        """Return the smoothed dual at x. The last few points are remembered."""
        key = (x.tobytes(), smoothing)
        if key not in self._recent_points:
            if len(self._recent_points) == _POINTS_KEPT:
                oldest = next(iter(self._recent_points))
                del self._recent_points[oldest]
            self._recent_points[key] = self._evaluated(x, smoothing)
        return self._recent_points[key]

    def unsmoothed_at(self, x: Floats) -> Point:
        """Return the true dual at x, whose value bounds the optimum from above."""
        return self.at(x, _NO_SMOOTHING)

    def hessian(self, x: Floats, smoothing: float) -> Floats:
        """Return the second derivatives of the smoothed dual: (hedges + 1, hedges + 1)."""
        payoffs = self._payoffs(x, smoothing)
        law = self.at(x, smoothing).law
        excess_gradients = np.column_stack([self.hedges, -np.ones(len(self.hedges))])  # of L − ξ
        hessian = (excess_gradients.T * (law.probabilities * payoffs.bends)) @ excess_gradients
        if self.radius > 0:
            hessian += self._hessian_from_law(payoffs, excess_gradients, law, smoothing)
        return hessian

    def _hessian_from_law(
        self, payoffs: _Payoffs, excess_gradients: Floats, law: TiltedLaw, smoothing: float
    ) -> Floats:
        """Return what the Hessian gains because the worst law moves with x: Cov(∇g) / η."""
        payoff_gradients = excess_gradients * payoffs.slopes[:, None]
        payoff_gradients[:, :-1] += self._weight_on_mean * self.hedges
        gradients_and_payoff = np.column_stack([payoff_gradients, payoffs.values])
        gradients_and_payoff -= law.probabilities @ gradients_and_payoff
        covariances = (gradients_and_payoff.T * law.probabilities) @ gradients_and_payoff

        of_gradients = covariances[:-1, :-1]
        if law.temperature > 1.001 * smoothing:
            # Off its floor, η also moves with x, which takes away the part that g explains.
            with_payoff = covariances[-1, :-1]
            payoff_variance = covariances[-1, -1] + 1e-300
            of_gradients = of_gradients - np.outer(with_payoff, with_payoff) / payoff_variance
        return of_gradients / law.temperature

    @property
    def _weight_on_risk(self) -> float:
        """The aversion once values are divided by 1 + λ."""
        return self.aversion / (1 + self.aversion)

    @property
    def _weight_on_mean(self) -> float:
        """The weight on L itself once values are divided by 1 + λ."""
        return 1 - self._weight_on_risk

    def _evaluated(self, x: Floats, smoothing: float) -> Point:
        """Work out the smoothed dual at x."""
        payoffs = self._payoffs(x, smoothing)
        law = worst_law(
            payoffs.values,
            self.nominal,
            self.radius,
            coldest=smoothing,
            guess=self._last_temperature,
        )
        self._last_temperature = law.temperature

        # Under the tilted law π, η log Σ p exp(g / η) is E_π[g] − η KL(π ‖ p).
        value = float(law.probabilities @ payoffs.values)
        if self.radius > 0:
            value += law.temperature * (self.radius - law.divergence)
        floor = float(law.probabilities @ payoffs.floors)
        return Point(value, self._gradient(payoffs, law.probabilities), floor, law)

    def _gradient(self, payoffs: _Payoffs, probabilities: Floats) -> Floats:
        """Return the dual's gradient, which is the mean of g's gradient under the worst law."""
        weighted_slopes = probabilities * payoffs.slopes
        in_holdings = (probabilities * self._weight_on_mean + weighted_slopes) @ self.hedges
        in_threshold = -weighted_slopes.sum()
        if self.risk == "cvar":
            in_threshold += self._weight_on_risk
        return np.append(in_holdings, in_threshold)

    def _payoffs(self, x: Floats, smoothing: float) -> _Payoffs:
        holdings = x[:-1]
        threshold = x[-1]
        losses = self.liability + self.hedges @ holdings
        if self.risk == "variance":
            return self._variance_payoffs(losses, threshold)
        return self._cvar_payoffs(losses, threshold, smoothing)

    def _variance_payoffs(self, losses: Floats, threshold: float) -> _Payoffs:
        """Return the payoffs for the variance, which have no kink to smooth."""
        weight = self._weight_on_risk
        excess = losses - threshold
        values = self._weight_on_mean * losses + weight * excess**2
        return _Payoffs(
            values=values,
            floors=values,
            slopes=2 * weight * excess,
            bends=np.full(len(excess), 2 * weight),
        )

    def _cvar_payoffs(self, losses: Floats, threshold: float, smoothing: float) -> _Payoffs:
        """Return the payoffs for CVaR, with max(z, 0) rounded to s log(1 + exp(z / s))."""
        excess = losses - threshold
        hinge = np.maximum(excess, 0)
        hinge_slopes = (excess > 0).astype(float)
        near_kink = np.flatnonzero(np.abs(excess) < _REACH_OF_SMOOTHING * smoothing)
        in_smoothings = excess[near_kink] / smoothing
        hinge[near_kink] = smoothing * np.logaddexp(0, in_smoothings)
        hinge_slopes[near_kink] = expit(in_smoothings)

        linear_part = self._weight_on_mean * losses
        linear_part += self._weight_on_risk * threshold
        steepness = self._weight_on_risk / (1 - self.level)
        slopes = steepness * hinge_slopes
        return _Payoffs(
            values=linear_part + steepness * hinge,
            floors=linear_part + slopes * excess,
            slopes=slopes,
            bends=slopes * (1 - hinge_slopes) / smoothing,
        )
