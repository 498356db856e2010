"""What a few moments say about a law."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from dynhedge._base import arrays, checks
from dynhedge._base.errors import InfeasibleError, InputError, SolverError
from dynhedge._base.quadrature import gauss_legendre, merged_dates
from dynhedge._base.types import Floats
from dynhedge.static._convex import semidefinite_minimum

# --------------------------------------------------------------------------------------------------
# The highest Pr(Z ≤ d) that some moments allow, as a semidefinite program.
#
# By duality it is the least E p(Y) over polynomials p that lie above a function φ of Y
# (Bertsimas and Popescu, 2005). For any law, Y = Z and φ is the event's indicator. For a law
# with its mode at 0, Khintchine's Z = U Y with U uniform, and φ(y) = Pr(U y ≤ d).


def moved(moments: Floats, shift: float, scale: float = 1.0) -> Floats:
    """E[((Z − shift) / scale)^k] from E[Z^k], for k = 0, 1, ..."""
    orders = range(len(moments))
    sums = [
        sum(comb(k, j) * moments[j] * (-shift) ** (k - j) for j in range(k + 1)) for k in orders
    ]
    return np.array(sums) / scale ** np.arange(len(moments))


def hankel(moments: Floats) -> Floats:
    size = (len(moments) + 1) // 2
    return moments[np.add.outer(np.arange(size), np.arange(size))]


def highest_probability(moments: Floats, point: float, *, unimodal: bool) -> float:
    """`moments` are Y's, from order 0 to an even one."""
    scale = np.sqrt(moved(moments, point)[2])  # polynomials in s = (y − d) / scale are well scaled
    own = moved(moments, point, scale)
    # With heavy tails the moments span many orders of size, so each power of s has its own unit.
    orders = np.arange(len(own) + 1)
    even = np.log(own[::2])
    units = np.exp(
        np.interp(orders, 2 * np.arange(len(even) + 1), [*even, 2 * even[-1] - even[-2]])
    )

    p, one = np.eye(len(own) + 1, len(own)) / units[:-1], np.eye(len(own) + 1)[0]
    d = point / scale
    y, y_times_p = np.roll(one, 1) + d * one, np.roll(p, 1, axis=0) + d * p
    # Each side's polynomial that must not be negative, as a matrix on p's coefficients and a rest.
    left, right = (p[:-1], -one[:-1]), (p[:-1], 0 * one[:-1])
    if unimodal and point < 0:  # where y < d < 0, φ = 1 − d / y
        left = -y_times_p, y - d * one
    if unimodal and point > 0:  # where y > d > 0, φ = d / y
        right = y_times_p, -d * one

    # Markov and Lukács: q(s) ≥ 0 for s ≥ 0 just when q = a + s b, with a and b sums of squares.
    # So the unknowns are p's coefficients, and a Gram matrix for each side's a and b.
    on_p, on_grams, rests, sizes = [], [], [], []
    for (matrix, rest), sign in ((left, -1.0), (right, 1.0)):
        rows = (sign**orders * units)[: len(rest)]
        halves = [(len(rest) - 1 - power) // 2 + 1 for power in (0, 1)]
        on_p.append(-rows[:, None] * matrix)
        on_grams.append(np.hstack([_squares(units, n, halves[n], len(rest)) for n in (0, 1)]))
        rests.append(rows * rest)
        sizes += halves
    equations = np.hstack([np.vstack(on_p), block_diag(*on_grams)])
    costs = np.pad(own / units[:-1], (0, equations.shape[1] - len(own)))
    least = semidefinite_minimum(costs, equations, np.concatenate(rests), sizes, "a moment bound")
    return min(max(least, 0.0), 1.0)


def _squares(units: Floats, power: int, size: int, length: int) -> Floats:
    """From a Gram matrix's lower triangle to the coefficients of s^power times its squares' sum."""
    rows, columns = np.nonzero(np.tri(size))
    degrees, own = rows + columns + power, np.sqrt(units[2 * np.arange(size) + power])
    entries = np.where(rows == columns, 1, 2) * units[degrees] / (own[rows] * own[columns])
    return (np.arange(length)[:, None] == degrees) * entries


# --------------------------------------------------------------------------------------------------
# The density of maximum entropy with given moments.

_ORDER = 8


@dataclass(frozen=True, eq=False)
class MaximumEntropy:
    """The exponential of a polynomial on an interval."""

    _mean: float
    _spread: float
    _exponent: Polynomial  # in the standardised variable
    _edges: Floats

    def pdf(self, points: ArrayLike) -> Floats:
        z = (np.asarray(points, dtype=float) - self._mean) / self._spread
        inside = np.clip(z, self._edges[0], self._edges[-1])
        return np.exp(self._exponent(inside)) * (np.abs(z - inside) < 1e-9) / self._spread

    def cdf(self, points: ArrayLike) -> Floats:
        edges = self._edges
        z = np.clip(
            (np.asarray(points, dtype=float) - self._mean) / self._spread, edges[0], edges[-1]
        )
        panel = np.searchsorted(edges, z, side="right") - 1
        return np.append(0, np.cumsum(self._mass(edges[:-1], edges[1:])))[panel] + self._mass(
            edges[panel], z
        )

    def _mass(self, start: Floats, end: Floats) -> Floats:
        nodes, weights = gauss_legendre(start, end, _ORDER)
        return (np.exp(self._exponent(nodes)) * weights).sum(axis=-1)


def maximum_entropy(
    moments: Floats, mean: float, spread: float, low: float, high: float
) -> MaximumEntropy:
    """`moments` are the standardised ones, from order 0, and `low` and `high` standardised too."""
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    _check_support(moments, low, high)
    ends = (high - low) * np.geomspace(1e-7, 1e-2, 30)  # mass can pile up against an end
    edges = merged_dates(
        [np.linspace(low, high, 300), np.linspace(-8, 8, 161), low + ends, high - ends], low, high
    )
    nodes, weights = map(np.ravel, gauss_legendre(edges[:-1], edges[1:], _ORDER))
    powers = nodes[:, None] ** np.arange(1, len(moments)) - moments[1:]
    start = np.log(weights) - nodes**2 / 2
    whitening = np.linalg.inv(np.linalg.qr(np.sqrt(softmax(start))[:, None] * powers, mode="r"))
    features = powers @ whitening

    def hessian(multipliers: Floats) -> Floats:
        law = softmax(start + features @ multipliers)
        centred = features - law @ features
        return (centred.T * law) @ centred

    result = minimize(
        lambda multipliers: logsumexp(start + features @ multipliers),
        np.zeros(features.shape[1]),
        jac=lambda multipliers: softmax(start + features @ multipliers) @ features,
        hess=hessian,
        method="trust-exact",
        options={"gtol": 1e-10, "maxiter": 2000},
    )
    if not np.abs(result.jac).max() < 1e-6:
        raise SolverError("no maximum-entropy density was found; try a narrower support")
    exponent = Polynomial([0, *whitening @ result.x]) - Polynomial([0, 0, 0.5])
    return MaximumEntropy(mean, spread, exponent - logsumexp(exponent(nodes), b=weights), edges)


def _check_support(moments: Floats, low: float, high: float) -> None:
    """Hausdorff's conditions: E[w(Z) q(Z)²] > 0 for each weight w that is positive inside."""
    if len(moments) % 2:
        weighted = [-moments[2:] + (low + high) * moments[1:-1] - low * high * moments[:-2]]
    else:
        weighted = [moments[1:] - low * moments[:-1], high * moments[:-1] - moments[1:]]
    if any(np.linalg.eigvalsh(hankel(each))[0] <= 1e-9 for each in weighted):
        raise InfeasibleError("no density on it has these moments; widen it", "support")


# --------------------------------------------------------------------------------------------------
# The moments themselves, which offer those bounds and that density.

_MOST = 8
_FAR = 1e4  # standard deviations, past which Cantelli's bound is below the solver's precision


@dataclass(frozen=True)
class Moments:
    """The first two to eight moments of a law on the real line.

    Attributes:
        standardised: E[((Z − mean) / std)^k] for k = 3, 4, ...: the skewness, then the kurtosis
            (3 for a normal law), and so on. A last odd one does not tighten any bound.

    >>> low, high = Moments(0, 1).probability_bounds(-2)
    >>> round(low, 6), round(high, 6)
    (0.0, 0.2)
    """

    mean: float
    variance: float
    standardised: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.number(self.mean, "mean")
        if not checks.number(self.variance, "variance") > 0:
            raise InfeasibleError(
                f"a law with a density has a positive one; found {self.variance:g}", "variance"
            )
        higher = checks.numbers(self.standardised, "standardised", at_least=-1e12, at_most=1e12)
        if len(higher) > _MOST - 2:
            raise InputError(
                f"found {len(higher) + 2} moments; the limit is {_MOST}", "standardised"
            )
        object.__setattr__(self, "standardised", higher)
        for order in range(4, len(self._all), 2):
            if (least := _least_moment(self._all[: order + 1])) >= self._all[order] - 1e-9:
                raise InfeasibleError(
                    f"given the lower ones, moment {order} must exceed {least:.6g}, but it is "
                    f"{self._all[order]:.6g}" + " (kurtosis, not excess kurtosis)" * (order == 4),
                    "standardised",
                )

    @classmethod
    def from_raw(cls, moments: Sequence[float]) -> "Moments":
        """From E[Z], E[Z²], ..."""
        raw = np.array([1, *checks.numbers(moments, "moments")])
        if len(raw) < 3:
            raise InputError("expected at least two", "moments")
        variance = raw[2] - raw[1] ** 2
        return cls(
            raw[1],
            variance,
            moved(raw, raw[1], np.sqrt(variance))[3:].tolist() if variance > 0 else (),
        )

    @classmethod
    def from_sample(cls, sample: ArrayLike, order: int = 4) -> "Moments":
        """The first `order` moments of the sample's own law."""
        values = arrays.array(sample, "sample", dimensions=(1,))
        order = checks.whole_number(order, "order", at_least=2, at_most=_MOST)
        z = (values - values.mean()) / (values.std() or 1)
        return cls(
            float(values.mean()), float(values.var()), [(z**k).mean() for k in range(3, order + 1)]
        )

    def probability_bounds(self, point: float, *, mode: float | None = None) -> tuple[float, float]:
        """Sharp bounds on Pr(Z ≤ point): for any law, or for unimodal ones with this mode."""
        moments, origin = self._representation(mode)
        z = (
            float(np.clip((checks.number(point, "point") - self.mean) / self._spread, -_FAR, _FAR))
            - origin
        )
        mirrored, unimodal = moments * (-1.0) ** np.arange(len(moments)), mode is not None
        low = 1 - highest_probability(mirrored, -z, unimodal=unimodal)
        return low, highest_probability(moments, z, unimodal=unimodal)

    def quantile_bounds(self, level: float, *, mode: float | None = None) -> tuple[float, float]:
        """Sharp bounds on the quantile at `level`, which for a profit is its value at risk."""
        from scipy.optimize import brentq

        level = checks.number(level, "level", at_least=1e-6, at_most=1 - 1e-6)
        moments, origin = self._representation(mode)

        def lowest(moments: Floats, level: float, origin: float) -> float:
            def excess(z: float) -> float:
                return highest_probability(moments, z - origin, unimodal=mode is not None) - level

            return float(brentq(excess, -2 / np.sqrt(level), 2 / np.sqrt(1 - level), xtol=1e-8))

        mirrored = moments * (-1.0) ** np.arange(len(moments))
        low, high = lowest(moments, level, origin), -lowest(mirrored, 1 - level, -origin)
        return self.mean + self._spread * low, self.mean + self._spread * high

    def maximum_entropy(self, support: tuple[float, float]) -> MaximumEntropy:
        """The density on an interval with these moments that assumes least: a pdf and a cdf."""
        ends = (np.array(checks.numbers(support, "support")) - self.mean) / self._spread
        if len(ends) != 2 or not -_FAR < ends[0] < 0 < ends[1] < _FAR:
            raise InputError(
                "expected a lower and an upper end, on either side of the mean", "support"
            )
        return maximum_entropy(self._all, self.mean, self._spread, *ends)

    @property
    def _spread(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def _all(self) -> Floats:
        return np.array([1, 0, 1, *self.standardised], dtype=float)

    def _representation(self, mode: float | None) -> tuple[Floats, float]:
        """The moments of Y up to an even order, and the standardised point that is Y's origin."""
        moments = self._all[: (len(self._all) - 1) // 2 * 2 + 1]
        if mode is None:
            return moments, 0.0
        origin = (checks.number(mode, "mode") - self.mean) / self._spread
        khintchine = moved(moments, min(max(origin, -2), 2)) * np.arange(1, len(moments) + 1)
        if np.linalg.eigvalsh(hankel(khintchine))[0] <= 1e-9:
            raise InfeasibleError(
                f"no unimodal law with these moments has its mode at {mode:.6g}", "mode"
            )
        return khintchine, origin


def _least_moment(moments: Floats) -> float:
    """The last, even moment's floor: below it the Hankel matrix is not positive definite."""
    matrix = hankel(moments)
    return float(matrix[-1, :-1] @ np.linalg.solve(matrix[:-1, :-1], matrix[:-1, -1]))
