"""The history of all the populations' indexes, and the likelihood of their shocks' covariances.

The indexes follow an `IndexSeries` with no drift and no damping:

    κ = level + noise + sampling error
    level⁺ = persistence × level + slope + e₁
    slope⁺ = slope + e₂

e₁, e₂ and the noise each have a full covariance matrix, and the sampling error has each year's
known Poisson covariance. Nothing is assumed of the first level and slope. The slope of a spread
that reverts never moves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._estimates import Filtered
from dynhedge.mortality import Belief, IndexSeries, Observed, Surprise

# The filter's first variances.
_UNKNOWN_LEVEL = 100.0
_UNKNOWN_SLOPE = 1.0

# The likelihood is blind to any variance of the unknown first levels. This one keeps V invertible.
_FIRST_LEVEL_VARIANCE = 1e-4


class Covariances(NamedTuple):
    """The covariance matrices of e₁, of e₂ and of the noise. Each is (indexes, indexes)."""

    level: Floats
    slope: Floats
    noise: Floats


class SlopeTie(NamedTuple):
    """The belief that a small book's index starts with about the slope of a better known one.

    Attributes:
        follower: The book's index.
        leader: The other index; or None for a spread, whose slope starts near 0.
        gap_std: The standard deviation of the gap between their slopes, in the book's first year.
    """

    follower: int
    leader: int | None
    gap_std: float


class Observations(NamedTuple):
    """The numbers that the likelihood explains: each value of κ that counts, and each tie.

    A tie is an observation that a gap between slopes is 0, with an error of the size `gap_std`.

    Attributes:
        years: The year of each, counted from 0.
        weights: Each one's weights on that year's κ, or on its slopes: (observations, indexes).
        is_of_slopes: Which ones are ties, and so weigh the slopes.
        known_covariance: The covariance of the Poisson errors and the ties' errors.
    """

    years: Ints
    weights: Floats
    is_of_slopes: Mask
    values: Floats
    known_covariance: Floats

    @property
    def on_levels(self) -> Floats:
        """The weights on the levels: (observations, indexes)."""
        return self.weights * ~self.is_of_slopes[:, None]

    @property
    def on_state(self) -> Floats:
        """The weights on the levels, and then on the slopes: (observations, 2 × indexes)."""
        on_slopes = self.weights * self.is_of_slopes[:, None]
        return np.hstack([self.on_levels, on_slopes])

    def in_year(self, year: int) -> Observed:
        """Return one year's observations, as the filter takes them."""
        chosen = self.years == year
        errors = self.known_covariance[np.ix_(chosen, chosen)]
        return Observed(self.on_state[chosen], self.values[chosen], errors)


@dataclass(frozen=True, eq=False)
class IndexHistory:
    """All the populations' indexes side by side.

    Attributes:
        values: κ: (years, indexes), with NaN where a population has no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
        used: Which values count. A pandemic's do not.
        persistence: What is left of each index's level a year later.
        ties: What is believed of small books' first slopes.
    """

    values: Floats
    sampling: Floats
    used: Mask
    persistence: Floats
    ties: tuple[SlopeTie, ...] = ()

    @property
    def size(self) -> int:
        """The number of indexes."""
        return self.values.shape[1]

    def log_likelihood(self, covariances: Covariances) -> tuple[float, Covariances]:
        """Return the log likelihood, less a constant, and its gradient in each of the matrices.

        The observations y are normal with a covariance V, and a mean X b that is linear in the
        first state b. With b unknown, the likelihood is the restricted one:

            −(log|V| + log|X'V⁻¹X| + y'P y) / 2,    P = V⁻¹ − V⁻¹X (X'V⁻¹X)⁻¹ X'V⁻¹.

        Its gradient in V is (P y y'P − P) / 2.
        """
        root = np.linalg.cholesky(self._covariance_of_observations(covariances))
        inverse_root = _inverse_of_triangle(root)
        explained, triangle = np.linalg.qr(inverse_root @ self._design)
        root_of_p = inverse_root - explained @ (explained.T @ inverse_root)
        residuals = root_of_p @ self._observations.values

        # Each triangle is a root of its matrix, so these are half of log|V| and of log|X'V⁻¹X|.
        of_covariance = np.log(np.diag(root)).sum()
        of_design = np.log(np.abs(np.diag(triangle))).sum()
        value = -(of_covariance + of_design) - residuals @ residuals / 2

        p_times_y = residuals @ root_of_p
        gradient_in_v = (np.outer(p_times_y, p_times_y) - root_of_p.T @ root_of_p) / 2
        weights = self._observations.weights
        gradients = [weights.T @ (gradient_in_v * overlap) @ weights for overlap in self._overlaps]
        return float(value), self._without_still_slopes(Covariances(*gradients))

    def series(self, covariances: Covariances) -> IndexSeries:
        """Return the time series that the indexes follow, if they have these covariances."""
        level, slope, noise = self._without_still_slopes(covariances)
        return IndexSeries(
            drift=np.zeros(self.size),
            persistence=self.persistence,
            covariance=level,
            slope_covariance=slope,
            noise=noise,
        )

    def filtered(self, covariances: Covariances) -> Filtered:
        """Return one pass of the Kalman filter through the history, from a vague start."""
        first_variances = np.repeat([_UNKNOWN_LEVEL, _UNKNOWN_SLOPE], self.size)
        first_belief = Belief(np.zeros(2 * self.size), np.diag(first_variances))
        yearly = [self._observations.in_year(year) for year in range(len(self.values))]
        series = self.series(covariances)
        beliefs = series.filtered(first_belief, yearly)
        return Filtered.of(series, beliefs, self.values, self.sampling, self.used)

    def steady_surprise(self, covariances: Covariances) -> Surprise:
        """Return the steady state's surprise, if each index keeps its last Poisson covariance."""
        indexes = np.arange(self.size)
        last_years = len(self.used) - 1 - self.used[::-1].argmax(axis=0)
        sampling = self.sampling[last_years[:, None], indexes[:, None], indexes]
        series = self.series(covariances)
        return series.surprise(series.steady_variance(sampling), sampling)

    @cached_property
    def _observations(self) -> Observations:
        """The values that count, year by year, and then the ties."""
        years, indexes = np.nonzero(self.used)
        is_same_year = years[:, None] == years
        sampling = self.sampling[years[:, None], indexes[:, None], indexes] * is_same_year

        tie_years = [self.used[:, tie.follower].argmax() for tie in self.ties]
        tie_variances = [tie.gap_std**2 for tie in self.ties]
        tie_weights = np.zeros((len(self.ties), self.size))
        for row, tie in enumerate(self.ties):
            tie_weights[row, tie.follower] = 1
            if tie.leader is not None:
                tie_weights[row, tie.leader] = -1

        return Observations(
            years=np.append(years, tie_years).astype(int),
            weights=np.vstack([np.eye(self.size)[indexes], tie_weights]),
            is_of_slopes=np.repeat([False, True], [len(years), len(self.ties)]),
            values=np.append(self.values[self.used], np.zeros(len(self.ties))),
            known_covariance=block_diag(sampling, *tie_variances),
        )

    def _covariance_of_observations(self, covariances: Covariances) -> Floats:
        """Return V: (observations, observations)."""
        weights = self._observations.weights
        acting = self._without_still_slopes(covariances)
        total = self._fixed_covariance
        for overlap, covariance in zip(self._overlaps, acting, strict=True):
            total = total + overlap * (weights @ covariance @ weights.T)
        return total

    @cached_property
    def _design(self) -> Floats:
        """The matrix X: what the first levels, and then the first slopes, add to an observation."""
        observations = self._observations
        no_shocks = Covariances(*np.zeros((3, self.size, self.size)))
        per_level, per_slope = self.series(no_shocks).responses(observations.years)

        of_first_levels = observations.on_levels * per_level
        # A first slope stays whole in every later slope, whereas it accumulates in the levels.
        per_slope = np.where(observations.is_of_slopes[:, None], 1, per_slope)
        return np.hstack([of_first_levels, observations.weights * per_slope])

    @cached_property
    def _fixed_covariance(self) -> Floats:
        """The part of V that does not depend on the covariances."""
        of_first_levels = self._design[:, : self.size]
        from_first_levels = _FIRST_LEVEL_VARIANCE * of_first_levels @ of_first_levels.T
        return self._observations.known_covariance + from_first_levels

    @cached_property
    def _overlaps(self) -> list[Floats]:
        """The sums over years of e₁, of e₂ and of the noise that each two observations share."""
        observations = self._observations
        is_of_slopes = observations.is_of_slopes[:, None]
        persistence = self.persistence[observations.weights.argmax(axis=1), None]

        # What a unit of each year's shock adds to each observation: (observations, years).
        lags = observations.years[:, None] - np.arange(len(self.values))
        is_earlier = lags > 0
        of_level_shocks = persistence ** np.maximum(lags - 1, 0) * is_earlier * ~is_of_slopes
        of_slope_shocks = np.where(is_of_slopes, 1.0, lags - 1) * is_earlier
        of_noise = ((lags == 0) & ~is_of_slopes).astype(float)
        return [effects @ effects.T for effects in (of_level_shocks, of_slope_shocks, of_noise)]

    def _without_still_slopes(self, covariances: Covariances) -> Covariances:
        """Return the matrices with no shocks to the slope of an index that reverts."""
        slope_moves = self.persistence == 1
        if slope_moves.all():
            return covariances
        return covariances._replace(slope=covariances.slope * np.outer(slope_moves, slope_moves))


def _inverse_of_triangle(lower: Floats) -> Floats:
    """Return the inverse of a lower triangular matrix."""
    inverse_of_upper, _ = lapack.dtrtri(lower.T)
    return inverse_of_upper.T
