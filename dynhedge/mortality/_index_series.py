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

from dynhedge._base.errors import SolverError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._reversion import Reversion


class Belief(NamedTuple):
    """The normal distribution that the data so far give the state.

    Attributes:
        mean: The expected levels, and then the expected slopes: (state,).
        variance: The covariance of their errors: (state, state).
    """

    mean: Floats
    variance: Floats


class Observed(NamedTuple):
    """One year's data: values = rows × the state with its noise + a sampling error.

    Attributes:
        rows: What each value measures: (values, state).
        values: What was seen: (values,).
        sampling: The covariance of the sampling error: (values, values).
    """

    rows: Floats
    values: Floats
    sampling: Floats


class Surprise(NamedTuple):
    """The miss of a year's κ about its forecast, and what the forecasts learn from that.

    Attributes:
        root: L, which times standard normals gives the miss: (indexes, factors).
        gain: K, which times the miss gives the change in the state: (state, indexes).
    """

    root: Floats
    gain: Floats

    @property
    def news(self) -> list[Floats]:
        """The two halves of K L: what each normal adds to the levels, and to the slopes.

        Each half is (indexes, factors).
        """
        return np.split(self.gain @ self.root, 2)


@dataclass(frozen=True, eq=False)
class IndexSeries:
    """The time series of some indexes, with its Kalman filter.

    Vectors and matrices run over the indexes. The module's docstring has the equations.

    Attributes:
        drift: What each level gains in a year, besides its slope.
        persistence: The share of each level that is left a year later; 1 for a random walk.
        covariance: The covariance of e₁.
        slope_covariance: The covariance of e₂, or 0.
        noise: The covariance of the noise, or 0.
        damping: The share of a slope that is left a year later. It is below 1 only if no level
            reverts.
    """

    drift: Floats
    persistence: Floats
    covariance: Floats
    slope_covariance: Floats | float = 0.0
    noise: Floats | float = 0.0
    damping: float = 1.0

    @classmethod
    def of(cls, kappa: Floats, has_spread: bool) -> "IndexSeries":
        """Estimate the series of a fit's indexes, which have no slope and no noise.

        Args:
            kappa: The indexes: (indexes, years).
            has_spread: Whether the last index is a spread, which may revert.
        """
        persistence = np.ones(len(kappa))
        if has_spread:
            persistence[-1] = Reversion.of(kappa[-1]).persistence
        steps = drifts_and_shocks(kappa, persistence)
        return cls(steps.mean(axis=1), persistence, np.atleast_2d(np.cov(steps)))

    def __len__(self) -> int:
        """Return the number of indexes."""
        return len(self.drift)

    @property
    def volatility(self) -> Floats:
        """The standard deviation of each index's e₁."""
        return np.sqrt(np.diag(self.covariance))

    def shocks(self, kappa: Floats) -> Floats:
        """Return the e₁ behind indexes that have no slope and no noise: (indexes, years − 1)."""
        return drifts_and_shocks(kappa, self.persistence) - self.drift[:, None]

    def run(self, start: Floats, shocks: Floats) -> Floats:
        """Turn shocks e₁ into the indexes that they give, in place, and return those.

        Args:
            start: The indexes in the year before the first shock: (..., indexes).
            shocks: The shocks: (..., indexes, years).
        """
        year_before = start
        for year in range(shocks.shape[-1]):
            shocks[..., year] += self.drift + self.persistence * year_before
            year_before = shocks[..., year]
        return shocks

    def responses(self, years: Ints | int) -> tuple[Floats, Floats]:
        """Return what 1 in a level, and 1 in a slope, add to that level so many years later.

        Each is (*years.shape, indexes).
        """
        from_level = self.persistence ** np.asarray(years)[..., None]
        # The two never both fall short of 1, so their product is whichever does.
        from_slope = _geometric_sums(self.persistence * self.damping, years)
        return from_level, from_slope

    def expected(self, level: Floats, years: Ints | int, slope: Floats | float = 0.0) -> Floats:
        """Return the expected levels so many years after this state: (*years.shape, indexes)."""
        from_level, from_slope = self.responses(years)
        from_drift = _geometric_sums(self.persistence, years)
        return from_level * level + from_slope * slope + from_drift * self.drift

    @cached_property
    def transition(self) -> Floats:
        """The matrix that takes the state a year on, before drift and shocks: (state, state)."""
        identity = np.eye(len(self))
        to_levels = [np.diag(self.persistence), identity]
        to_slopes = [np.zeros_like(identity), self.damping * identity]
        return np.block([to_levels, to_slopes])

    @cached_property
    def state_covariance(self) -> Floats:
        """The covariance of e₁ and e₂ together: (state, state)."""
        return block_diag(self.covariance, self._as_matrix(self.slope_covariance))

    def advanced(self, belief: Belief) -> Belief:
        """Return the belief a year on, with no new data."""
        state_drift = np.append(self.drift, np.zeros(len(self)))
        mean = self.transition @ belief.mean + state_drift
        variance = self.transition @ belief.variance @ self.transition.T + self.state_covariance
        return Belief(mean, variance)

    def updated(self, belief: Belief, observed: Observed) -> Belief:
        """Return the belief once a year's data are seen, by Kalman's update."""
        rows = observed.rows
        errors = self._error_covariance(observed)
        miss = observed.values - rows @ belief.mean
        miss_covariance = rows @ belief.variance @ rows.T + errors
        gain = np.linalg.solve(miss_covariance, rows @ belief.variance).T

        # This is Joseph's form of the variance, which stays positive despite rounding.
        kept = np.eye(len(belief.mean)) - gain @ rows
        variance = kept @ belief.variance @ kept.T + gain @ errors @ gain.T
        return Belief(belief.mean + gain @ miss, variance)

    def filtered(self, first: Belief, years: Iterable[Observed]) -> Iterator[tuple[Belief, Belief]]:
        """Yield, for each year, the belief before its data and the belief after them."""
        before = first
        for observed in years:
            after = self.updated(before, observed)
            yield before, after
            before = self.advanced(after)

    def log_density(self, belief: Belief, observed: Observed) -> float:
        """Return the log density of a year's data given the belief before them, less a constant."""
        rows = observed.rows
        miss = observed.values - rows @ belief.mean
        miss_covariance = rows @ belief.variance @ rows.T + self._error_covariance(observed)
        squared_distance = miss @ np.linalg.solve(miss_covariance, miss)
        log_determinant = np.linalg.slogdet(miss_covariance).logabsdet
        return -float(log_determinant + squared_distance) / 2

    def miss_covariance(self, variance: Floats, sampling: Floats) -> Floats:
        """Return L L′, the covariance of a year's κ about its forecast: (indexes, indexes).

        Args:
            variance: The variance of the state before that year's data.
            sampling: The covariance of κ's sampling error.
        """
        level_variance = variance[: len(self), : len(self)]
        return level_variance + self.noise + sampling

    def surprise(self, variance: Floats, sampling: Floats) -> Surprise:
        """Return the surprise of a year in which every κ is seen.

        The arguments are those of `miss_covariance`.
        """
        miss_covariance = self.miss_covariance(variance, sampling)
        covariance_with_state = variance[: len(self)]
        gain = np.linalg.solve(miss_covariance, covariance_with_state).T
        return Surprise(np.linalg.cholesky(miss_covariance), gain)

    def surprise_after(self, unseen: Iterable[Surprise], usual: Surprise) -> Surprise:
        """Return the surprise of a `usual` year, if those of the years before it were not seen."""
        size = len(self)
        missed = self._variance_of_missed_news(unseen)

        # The root is stretched and not turned, so that each factor keeps its meaning and its price.
        to_factors = np.linalg.pinv(usual.root)
        missed_in_factors = to_factors @ missed[:size, :size] @ to_factors.T
        extra_variances, directions = np.linalg.eigh(missed_in_factors)
        root = usual.root @ (directions * np.sqrt(1 + extra_variances)) @ directions.T

        covariance_with_state = missed[:, :size] + usual.gain @ usual.root @ usual.root.T
        gain = covariance_with_state @ np.linalg.pinv(root @ root.T)
        return Surprise(root, gain)

    def steady_variance(self, sampling: Floats) -> Floats:
        """Return the state's variance before a year's data, after many years with this `sampling`.

        It solves the filter's Riccati equation. A slope that never moves counts as known, though
        the filter would learn it only slowly.
        """
        size = len(self)
        slope_variances = np.diag(self._as_matrix(self.slope_covariance))
        is_moving = np.append(np.ones(size, bool), slope_variances > 0)
        moving = np.ix_(is_moving, is_moving)
        picks_levels = np.eye(is_moving.sum(), size)

        variance = np.zeros((2 * size, 2 * size))
        try:
            variance[moving] = solve_discrete_are(
                self.transition[moving].T,
                picks_levels,
                self.state_covariance[moving],
                self.noise + sampling,
            )
        except (np.linalg.LinAlgError, ValueError):
            raise SolverError(
                "the filter has no steady state; give the prior more weight"
            ) from None
        return variance

    def _error_covariance(self, observed: Observed) -> Floats:
        """Return the covariance of a year's values, given the state: noise and sampling error."""
        on_levels = observed.rows[:, : len(self)]
        return on_levels @ self._as_matrix(self.noise) @ on_levels.T + observed.sampling

    def _variance_of_missed_news(self, unseen: Iterable[Surprise]) -> Floats:
        """Return the variance that these years' news would have given the next year's state."""
        variance = np.zeros((2 * len(self), 2 * len(self)))
        for surprise in unseen:
            news = surprise.gain @ surprise.root
            variance = self.transition @ (variance + news @ news.T) @ self.transition.T
        return variance

    def _as_matrix(self, covariance: Floats | float) -> Floats:
        """Return a covariance as (indexes, indexes), even if it is given as 0."""
        return np.broadcast_to(covariance, self.covariance.shape)


def drifts_and_shocks(kappa: Floats, persistence: Floats) -> Floats:
    """Return κ⁺ − persistence × κ, which is each year's drift + e₁: (indexes, years − 1)."""
    return kappa[:, 1:] - persistence[:, None] * kappa[:, :-1]


def _geometric_sums(ratios: Floats, counts: Ints | int) -> Floats:
    """Return 1 + r + r² + ..., to so many terms, for each ratio r: (*counts.shape, ratios)."""
    count = np.asarray(counts)[..., None]
    is_one = ratios == 1
    denominators = np.where(is_one, 1, 1 - ratios)
    return np.where(is_one, count, (1 - ratios**count) / denominators)
