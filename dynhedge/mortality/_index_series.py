"""How mortality's indexes move from year to year: the one state-space model behind them all.

    κ = level + noise + sampling error
    level⁺ = drift + persistence × level + slope + e₁
    slope⁺ = damping × slope + e₂

The *state* is the levels and then the slopes. Each model only fills in the numbers:

    a fit's random walk    a drift, and no slope or noise
    Li-Lee's spread        the same, with a persistence below 1
    a moving trend         no drift, and a slope that takes shocks
    the pooled model       a drift, and a slope that takes shocks and is damped
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from dynhedge._base.errors import SolverError, warn
from dynhedge._base.types import Floats, Ints

# Dickey and Fuller's 5% point, with a constant, is about the first + the second / the years.
_UNIT_ROOT = (-2.86, -2.9)


class Belief(NamedTuple):
    """What the data so far say of the state."""

    mean: Floats
    variance: Floats


class Observed(NamedTuple):
    """One year's data: `values` = `rows` × the state with its noise + a sampling error."""

    rows: Floats
    values: Floats
    sampling: Floats  # that error's covariance


class Surprise(NamedTuple):
    """How a year's κ misses its forecast, and what the forecasts learn from that."""

    root: Floats  # L: times standard normals, it gives the miss
    gain: Floats  # K: times the miss, it gives the change in the state

    @property
    def news(self) -> list[Floats]:
        """What each of those normals adds to the levels, and to the slopes: (indexes, factors)."""
        return np.split(self.gain @ self.root, 2)


@dataclass(frozen=True, eq=False)
class IndexSeries:
    """Vectors and matrices run over the indexes.

    Attributes:
        covariance, slope_covariance, noise: Of e₁, of e₂ and of the noise.
        damping: Below 1 only if no level reverts.
    """

    drift: Floats
    persistence: Floats
    covariance: Floats
    slope_covariance: Floats | float = 0.0
    noise: Floats | float = 0.0
    damping: float = 1.0

    @classmethod
    def of(cls, kappa: Floats, has_spread: bool) -> "IndexSeries":
        """A fit's, from its indexes (indexes, years). With `has_spread`, the last may revert."""
        persistence = np.ones(len(kappa))
        if has_spread:
            persistence[-1] = Reversion.of(kappa[-1]).persistence
        changes = kappa[:, 1:] - persistence[:, None] * kappa[:, :-1]
        return cls(changes.mean(axis=1), persistence, np.atleast_2d(np.cov(changes)))

    def __len__(self) -> int:
        return len(self.drift)

    @property
    def volatility(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def shocks(self, kappa: Floats) -> Floats:
        """The e₁ behind indexes (indexes, years) that have no slope and no noise."""
        return kappa[:, 1:] - self.persistence[:, None] * kappa[:, :-1] - self.drift[:, None]

    def run(self, start: Floats, shocks: Floats) -> Floats:
        """The reverse: turns shocks (..., indexes, years) into the indexes, in place."""
        for year in range(shocks.shape[-1]):
            shocks[..., year] += self.drift + self.persistence * start
            start = shocks[..., year]
        return shocks

    def responses(self, years: Ints | int) -> tuple[Floats, Floats]:
        """What 1 in a level, and 1 in a slope, add to that level so many years later."""
        left = self.persistence ** np.asarray(years)[..., None]
        return left, geometric_sums(self.persistence * self.damping, years)

    def expected(self, level: Floats, years: Ints | int, slope: Floats | float = 0.0) -> Floats:
        """The levels so many years after this state: (*years.shape, indexes)."""
        left, added = self.responses(years)
        return left * level + added * slope + geometric_sums(self.persistence, years) * self.drift

    @cached_property
    def transition(self) -> Floats:
        matrix = np.kron([[0.0, 1], [0, self.damping]], np.eye(len(self)))
        matrix[: len(self), : len(self)] = np.diag(self.persistence)
        return matrix

    @cached_property
    def state_covariance(self) -> Floats:
        return block_diag(self.covariance, self._square(self.slope_covariance))

    def advanced(self, belief: Belief) -> Belief:
        """A year on, with no new data."""
        mean = self.transition @ belief.mean + np.append(self.drift, 0 * self.drift)
        variance = self.transition @ belief.variance @ self.transition.T + self.state_covariance
        return Belief(mean, variance)

    def updated(self, belief: Belief, observed: Observed) -> Belief:
        """Kalman's update, in Joseph's form, which keeps the variance positive."""
        (mean, variance), rows = belief, observed.rows
        on_levels = rows[:, : len(self)]
        errors = on_levels @ self._square(self.noise) @ on_levels.T + observed.sampling
        gain = np.linalg.solve(rows @ variance @ rows.T + errors, rows @ variance).T
        kept = np.eye(len(mean)) - gain @ rows
        return Belief(
            mean + gain @ (observed.values - rows @ mean),
            kept @ variance @ kept.T + gain @ errors @ gain.T,
        )

    def filtered(self, first: Belief, years: Iterable[Observed]) -> Iterator[tuple[Belief, Belief]]:
        """For each year, the belief before its data and after them."""
        belief = first
        for observed in years:
            informed = self.updated(belief, observed)
            yield belief, informed
            belief = self.advanced(informed)

    def log_density(self, belief: Belief, observed: Observed) -> float:
        """Return the log density of a year's data given the belief before them, less a constant."""
        rows = observed.rows
        on_levels = rows[:, : len(self)]
        errors = on_levels @ self._square(self.noise) @ on_levels.T + observed.sampling
        covariance = rows @ belief.variance @ rows.T + errors
        miss = observed.values - rows @ belief.mean
        distance = miss @ np.linalg.solve(covariance, miss)
        return -float(np.linalg.slogdet(covariance).logabsdet + distance) / 2

    def miss_covariance(self, variance: Floats, sampling: Floats) -> Floats:
        """Of κ about its forecast, when the state has this variance beforehand."""
        return variance[: len(self), : len(self)] + self.noise + sampling

    def surprise(self, variance: Floats, sampling: Floats) -> Surprise:
        """Of a year in which every κ is seen."""
        covariance = self.miss_covariance(variance, sampling)
        gain = np.linalg.solve(covariance, variance[: len(self)]).T
        return Surprise(np.linalg.cholesky(covariance), gain)

    def surprise_after(self, unseen: Iterable[Surprise], usual: Surprise) -> Surprise:
        """The surprise of a `usual` year, if those of the years before it have not been seen."""
        size = len(self)
        unknown = np.zeros((2 * size, 2 * size))  # the variance of the news that was missed
        for root, gain in unseen:
            news = gain @ root
            unknown = self.transition @ (unknown + news @ news.T) @ self.transition.T

        # The root is stretched and not turned, so that each factor keeps its meaning and its price.
        inverse = np.linalg.pinv(usual.root)
        values, vectors = np.linalg.eigh(inverse @ unknown[:size, :size] @ inverse.T)
        root = usual.root @ (vectors * np.sqrt(1 + values)) @ vectors.T
        with_state = unknown[:, :size] + usual.gain @ usual.root @ usual.root.T
        return Surprise(root, with_state @ np.linalg.pinv(root @ root.T))

    def steady_variance(self, sampling: Floats) -> Floats:
        """Of the state before a year's data, after many such years.

        A slope that never moves counts as known, though the filter would learn it only slowly.
        """
        size, slopes = len(self), np.diag(self._square(self.slope_covariance))
        moving = np.append(np.ones(size, bool), slopes > 0)
        own, variance = np.ix_(moving, moving), np.zeros((2 * size, 2 * size))
        try:
            variance[own] = solve_discrete_are(
                self.transition[own].T,
                np.eye(moving.sum(), size),
                self.state_covariance[own],
                self.noise + sampling,
            )
        except (np.linalg.LinAlgError, ValueError):
            raise SolverError(
                "the filter has no steady state; give the prior more weight"
            ) from None
        return variance

    def _square(self, matrix: Floats | float) -> Floats:
        return np.broadcast_to(matrix, self.covariance.shape)


def geometric_sums(ratios: Floats, counts: Ints | int) -> Floats:
    """1 + r + r² + ..., to so many terms: (*counts.shape, ratios)."""
    count, is_one = np.asarray(counts)[..., None], ratios == 1
    return np.where(is_one, count, (1 - ratios**count) / np.where(is_one, 1, 1 - ratios))


class Reversion(NamedTuple):
    """A spread's regression on its value a year before."""

    persistence: float  # from 0 to 1
    is_proven: bool  # by Dickey and Fuller's test

    @classmethod
    def of(cls, spread: Floats, noise: float = 0.0) -> "Reversion":
        """Years may be NaN. `noise` is a known variance of the values, which would pass for it."""
        pairs = np.array([spread[:-1], spread[1:]])
        pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
        if (count := pairs.shape[1]) < 3 or not pairs[0].std():
            return cls(1.0, False)
        before, after = pairs - pairs.mean(axis=1, keepdims=True)
        signal = max(before @ before - count * noise, 0.1 * before @ before)
        slope = before @ after / signal
        error = np.sqrt(((after - slope * before) ** 2).sum() / (count - 2) * (before @ before))
        is_proven = slope - 1 < (_UNIT_ROOT[0] + _UNIT_ROOT[1] / count) * error / signal
        return cls(float(np.clip(slope, 0, 1)), bool(is_proven))

    def caution(self, population: str) -> None:
        if self.persistence == 1:
            warn(
                f"the spread of {population} does not revert, so it keeps a trend of its own, and "
                "the populations drift apart"
            )
        elif not self.is_proven:
            warn(
                f"the spread of {population} is forecast to revert with a half-life of "
                f"{half_life(self.persistence):.3g} years, but the data cannot tell it from one "
                "that does not revert (Dickey-Fuller test, 5%); basis risk may be understated"
            )


def half_life(persistence: float) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(2) / np.abs(np.log(persistence)))
