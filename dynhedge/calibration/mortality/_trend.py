"""The joint model of all the indexes, its likelihood, and its Kalman filter.

    κ = level + noise,    level′ = level + slope + e₁,    slope′ = slope + e₂

e₁, e₂ and the noise each have a full covariance matrix, and the noise also has each year's known
Poisson covariance. Nothing is assumed of the first level and slope.

A spread that reverts has level′ = persistence × level + slope + e₁, and its slope never moves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from dynhedge._base.errors import SolverError
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.mortality import carried

_UNKNOWN_LEVEL, _UNKNOWN_SLOPE = 100.0, 1.0  # the filter's first variances


class Covariances(NamedTuple):
    level: Floats
    slope: Floats
    noise: Floats


class Link(NamedTuple):
    """A small book's index starts with about the slope of another, whose data are better."""

    follower: int
    leader: int | None  # none for a spread, whose slope starts near 0
    spread: float


class Observations(NamedTuple):
    """Each one is a weighted sum of one year's κ, or of its slopes."""

    years: Ints  # from 0
    weights: Floats  # (observations, indexes)
    of_slopes: Mask
    values: Floats
    known_covariance: Floats

    @property
    def rows(self) -> Floats:
        """Their weights on the state: the levels, then the slopes."""
        of_slopes = self.of_slopes[:, None]
        return np.hstack([self.weights * ~of_slopes, self.weights * of_slopes])


class Filtered(NamedTuple):
    """Arrays (years, indexes), given the data up to each year."""

    levels: Floats
    slopes: Floats
    surprises: Floats  # κ less its forecast, in standard deviations; also where κ was not used


@dataclass(frozen=True, eq=False)
class IndexHistory:
    """All populations' indexes side by side.

    Attributes:
        values: κ: (years, indexes), with NaN where a population has no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
        used: Which values count. A pandemic's do not.
        persistence: Of each index's level.
    """

    values: Floats
    sampling: Floats
    used: Mask
    persistence: Floats
    links: tuple[Link, ...] = ()

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @cached_property
    def observations(self) -> Observations:
        years, indexes = np.nonzero(self.used)
        unit = np.eye(self.size)
        sampling = self.sampling[years[:, None], indexes[:, None], indexes]
        starts = [self.used[:, link.follower].argmax() for link in self.links]
        return Observations(
            years=np.append(years, starts).astype(int),
            weights=np.vstack(
                [
                    unit[indexes],
                    *(unit[a] - (0 if b is None else unit[b]) for a, b, _ in self.links),
                ]
            ),
            of_slopes=np.arange(len(years) + len(starts)) >= len(years),
            values=np.append(self.values[self.used], np.zeros(len(starts))),
            known_covariance=block_diag(
                sampling * (years[:, None] == years), *(link.spread**2 for link in self.links)
            ),
        )

    def log_likelihood(self, covariances: Covariances) -> tuple[float, Covariances]:
        """Up to a constant, and its gradient in each matrix.

        The observations y are normal with a covariance V, and a mean X b that is linear in the
        first state b. With b unknown, the likelihood is the restricted one:

            −(log|V| + log|X'V⁻¹X| + y'P y) / 2,    P = V⁻¹ − V⁻¹X (X'V⁻¹X)⁻¹ X'V⁻¹.
        """
        years, weights, of_slopes, values, covariance = self.observations
        for overlap, matrix in zip(self._overlaps, self._acting(covariances), strict=True):
            covariance = covariance + overlap * (weights @ matrix @ weights.T)
        left, added = carried(self.persistence, years)
        of_levels = weights * ~of_slopes[:, None] * left
        design = np.hstack([of_levels, weights * np.where(of_slopes[:, None], 1, added)])
        # A variance for the unknown first levels changes nothing, but keeps V regular.
        root = np.linalg.cholesky(covariance + 1e-4 * of_levels @ of_levels.T)
        inverse_root = np.linalg.inv(root)
        explained, triangle = np.linalg.qr(inverse_root @ design)
        whitening = inverse_root - explained @ (explained.T @ inverse_root)  # P is its square
        residuals = whitening @ values
        log_determinants = np.log(np.diag(root)).sum() + np.log(np.abs(np.diag(triangle))).sum()

        scores = residuals @ whitening
        in_v = (np.outer(scores, scores) - whitening.T @ whitening) / 2
        gradient = [weights.T @ (in_v * overlap) @ weights for overlap in self._overlaps]
        return float(-log_determinants - residuals @ residuals / 2), self._acting(
            Covariances(*gradient)
        )

    def filtered(self, covariances: Covariances) -> Filtered:
        observations, size = self.observations, self.size
        transition, shocks = self._dynamics(covariances)
        state = np.zeros(2 * size)
        variance = np.diag(np.repeat([_UNKNOWN_LEVEL, _UNKNOWN_SLOPE], size))
        states, surprises = [], []
        for year, (values, sampling) in enumerate(zip(self.values, self.sampling, strict=True)):
            spreads = np.sqrt(np.diag(variance[:size, :size] + covariances.noise + sampling))
            surprises.append((values - state[:size]) / spreads)

            now = observations.years == year
            rows = observations.rows[now]
            noise = rows[:, :size] @ covariances.noise @ rows[:, :size].T
            noise += observations.known_covariance[np.ix_(now, now)]
            gain = np.linalg.solve(rows @ variance @ rows.T + noise, rows @ variance).T
            state = state + gain @ (observations.values[now] - rows @ state)
            kept = np.eye(2 * size) - gain @ rows  # Joseph's form keeps the variance positive
            variance = kept @ variance @ kept.T + gain @ noise @ gain.T
            states.append(state)
            state, variance = transition @ state, transition @ variance @ transition.T + shocks

        earlier_values: Ints = np.cumsum(self.used, axis=0) - self.used
        forecastable = np.where(earlier_values >= 2, surprises, np.nan)
        levels, slopes = np.split(np.array(states), 2, axis=1)
        return Filtered(levels, slopes, forecastable)

    def steady_state(self, covariances: Covariances) -> tuple[Floats, Floats]:
        """The filter's gain K (levels and slopes, indexes), and the covariance of its surprises.

        Future years have the Poisson covariance of each index's last one. Where slopes never
        move, they count as known.
        """
        size, indexes = self.size, np.arange(self.size)
        last = len(self.used) - 1 - self.used[::-1].argmax(axis=0)
        noise = covariances.noise + self.sampling[last[:, None], indexes[:, None], indexes]
        moving = np.append(np.ones(size, bool), (self.persistence == 1) & covariances.slope.any())
        transition, shocks = (matrix[moving][:, moving] for matrix in self._dynamics(covariances))
        try:
            variance = solve_discrete_are(transition.T, np.eye(len(shocks), size), shocks, noise)
        except (np.linalg.LinAlgError, ValueError):
            raise SolverError(
                "the filter has no steady state; give the prior more weight"
            ) from None
        surprise = variance[:size, :size] + noise
        gain = np.zeros((2 * size, size))
        gain[moving] = np.linalg.solve(surprise, variance[:size]).T
        return gain, surprise

    @cached_property
    def _overlaps(self) -> tuple[Floats, Floats, Floats]:
        """For e₁, e₂ and the noise: how much of it each two observations have in common."""
        years, of_slopes = self.observations.years[:, None], self.observations.of_slopes[:, None]
        since = years - np.arange(len(self.values))
        persistence = self.persistence[self.observations.weights.argmax(axis=1), None]
        of_level_shocks = persistence ** np.maximum(since - 1, 0) * (since > 0) * ~of_slopes
        of_slope_shocks = np.where(of_slopes, 1.0, since - 1) * (since > 0)
        of_noise = 1.0 * (since == 0) * ~of_slopes
        return (
            of_level_shocks @ of_level_shocks.T,
            of_slope_shocks @ of_slope_shocks.T,
            of_noise @ of_noise.T,
        )

    def _acting(self, covariances: Covariances) -> Covariances:
        """Without the shocks to the slopes that never move."""
        walks = self.persistence == 1
        return covariances._replace(slope=covariances.slope * np.outer(walks, walks))

    def _dynamics(self, covariances: Covariances) -> tuple[Floats, Floats]:
        """The state's transition, and the covariance of its shocks."""
        transition = np.kron([[0.0, 1], [0, 1]], np.eye(self.size))
        transition[: self.size, : self.size] = np.diag(self.persistence)
        return transition, block_diag(covariances.level, self._acting(covariances).slope)
