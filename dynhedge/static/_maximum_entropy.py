"""The density of maximum entropy on an interval, with given moments.

It is the exponential of a polynomial, whose coefficients are the Lagrange multipliers of the
moments. All the work is in the standardised variable z = (point − mean) / spread.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from dynhedge._base.errors import InfeasibleError, SolverError
from dynhedge._base.quadrature import gauss_legendre, merged_dates
from dynhedge._base.types import Floats
from dynhedge.static._raw_moments import has_positive_squares

_NODES_A_PANEL = 8


@dataclass(frozen=True, eq=False)
class MaximumEntropy:
    """A density that is the exponential of a polynomial on an interval, and 0 outside it."""

    _mean: float
    _spread: float
    _log_density: Polynomial  # of z
    _edges: Floats  # of the panels of quadrature in z, from one end of the interval to the other

    def pdf(self, points: ArrayLike) -> Floats:
        """Return the density at each point."""
        z = self._standardised(points)
        nearest_inside = np.clip(z, self._edges[0], self._edges[-1])
        is_inside = np.abs(z - nearest_inside) < 1e-9
        return np.exp(self._log_density(nearest_inside)) * is_inside / self._spread

    def cdf(self, points: ArrayLike) -> Floats:
        """Return the probability of a value at or below each point."""
        edges = self._edges
        z = np.clip(self._standardised(points), edges[0], edges[-1])
        panel = np.searchsorted(edges, z, side="right") - 1
        mass_of_panels = self._mass_between(edges[:-1], edges[1:])
        mass_below_edges = np.append(0, np.cumsum(mass_of_panels))
        return mass_below_edges[panel] + self._mass_between(edges[panel], z)

    def _standardised(self, points: ArrayLike) -> Floats:
        return (np.asarray(points, dtype=float) - self._mean) / self._spread

    def _mass_between(self, start: Floats, end: Floats) -> Floats:
        """Return the probability between two values of z that lie in one panel."""
        nodes, weights = gauss_legendre(start, end, _NODES_A_PANEL)
        return (np.exp(self._log_density(nodes)) * weights).sum(axis=-1)


def maximum_entropy(
    moments: Floats, mean: float, spread: float, low: float, high: float
) -> MaximumEntropy:
    """Return the density of maximum entropy with these moments.

    Args:
        moments: The raw moments of z, from order 0.
        mean, spread: The mean and the standard deviation, which define z.
        low, high: The ends of the interval, as values of z.
    """
    from scipy.special import logsumexp

    _check_support(moments, low, high)
    edges = _panel_edges(low, high)
    nodes, weights = gauss_legendre(edges[:-1], edges[1:], _NODES_A_PANEL)
    nodes = nodes.ravel()
    weights = weights.ravel()

    exponent = _exponent_with_moments(moments, nodes, weights)
    log_total = logsumexp(exponent(nodes), b=weights)
    return MaximumEntropy(mean, spread, exponent - log_total, edges)


def _check_support(moments: Floats, low: float, high: float) -> None:
    """Refuse an interval on which no density has these moments.

    Hausdorff's conditions are that E[w(Z) q(Z)²] > 0 for every polynomial q, and for certain
    weights w that are positive inside the interval.
    """
    last_order = len(moments) - 1
    if last_order % 2 == 0:  # w = (z − low) (high − z)
        times_both = -moments[2:] + (low + high) * moments[1:-1] - low * high * moments[:-2]
        is_possible = has_positive_squares(times_both)
    else:  # w = z − low, and w = high − z
        times_lower = moments[1:] - low * moments[:-1]
        times_upper = high * moments[:-1] - moments[1:]
        is_possible = has_positive_squares(times_lower) and has_positive_squares(times_upper)
    if not is_possible:
        raise InfeasibleError("no density on it has these moments; widen it", "support")


def _panel_edges(low: float, high: float) -> Floats:
    """Return the edges of panels that cover the interval, and are finer where mass may lie."""
    throughout = np.linspace(low, high, 300)
    around_mean = np.linspace(-8, 8, 161)
    from_an_end = (high - low) * np.geomspace(1e-7, 1e-2, 30)  # mass can pile up against an end
    return merged_dates([throughout, around_mean, low + from_an_end, high - from_an_end], low, high)


def _exponent_with_moments(moments: Floats, nodes: Floats, weights: Floats) -> Polynomial:
    """Return the polynomial whose exponential, once it is scaled to a density, has these moments.

    The search starts from the normal density, and minimises the dual of the entropy:

        log ∫ exp(−z² / 2 + Σ_k multiplier_k (z^k − moment_k)) dz.

    Its gradient is the error in the moments, and its Hessian is the covariance of the powers.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    log_normal_masses = np.log(weights) - nodes**2 / 2
    excess_powers = nodes[:, None] ** np.arange(1, len(moments)) - moments[1:]

    # Powers of z are far from orthogonal, so the search is over orthonormal combinations of them.
    weighted_powers = np.sqrt(softmax(log_normal_masses))[:, None] * excess_powers
    whitening = np.linalg.inv(np.linalg.qr(weighted_powers, mode="r"))
    features = excess_powers @ whitening

    def log_masses(multipliers: Floats) -> Floats:
        return log_normal_masses + features @ multipliers

    def dual(multipliers: Floats) -> float:
        return logsumexp(log_masses(multipliers))

    def gradient(multipliers: Floats) -> Floats:
        return softmax(log_masses(multipliers)) @ features

    def hessian(multipliers: Floats) -> Floats:
        law = softmax(log_masses(multipliers))
        centred = features - law @ features
        return (centred.T * law) @ centred

    minimum = minimize(
        dual,
        np.zeros(features.shape[1]),
        jac=gradient,
        hess=hessian,
        method="trust-exact",
        options={"gtol": 1e-10, "maxiter": 2000},
    )
    has_converged = np.abs(minimum.jac).max() < 1e-6
    if not has_converged:
        raise SolverError("no maximum-entropy density was found; try a narrower support")
    multipliers_of_powers = whitening @ minimum.x
    return Polynomial([0, *multipliers_of_powers]) - Polynomial([0, 0, 0.5])
