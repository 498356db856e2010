"""The covariances of all the populations' indexes, estimated by likelihood and a prior.

The indexes follow an `IndexSeries` with no drift and no damping. e₁, e₂ and the noise each have a
full covariance matrix, and the sampling error has each year's known Poisson covariance. Nothing is
assumed of the first level and slope. The slope of a spread that reverts never moves.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from dynhedge._base import checks
from dynhedge._base.errors import InputError, SolverError
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._estimates import Filtered
from dynhedge.mortality import AgePattern, Belief, IndexSeries, Observed, Reversion, Surprise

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
        weights, values = self.observations.weights, self.observations.values
        design, covariance = self._fixed_parts
        for overlap, matrix in zip(self._overlaps, self._acting(covariances), strict=True):
            covariance = covariance + overlap * (weights @ matrix @ weights.T)
        root = np.linalg.cholesky(covariance)
        inverse_root = _inverse_of_triangle(root)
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

    def series(self, covariances: Covariances) -> IndexSeries:
        return IndexSeries(0 * self.persistence, self.persistence, *self._acting(covariances))

    def filtered(self, covariances: Covariances) -> Filtered:
        found, yearly = self.observations, []
        for year in range(len(self.values)):
            now = found.years == year
            sampling = found.known_covariance[np.ix_(now, now)]
            yearly.append(Observed(found.rows[now], found.values[now], sampling))
        variance = np.diag(np.repeat([_UNKNOWN_LEVEL, _UNKNOWN_SLOPE], self.size))
        series = self.series(covariances)
        beliefs = series.filtered(Belief(np.zeros(2 * self.size), variance), yearly)
        return Filtered.of(series, beliefs, self.values, self.sampling, self.used)

    def steady_surprise(self, covariances: Covariances) -> Surprise:
        """When future years have the Poisson covariance of each index's last one."""
        indexes, series = np.arange(self.size), self.series(covariances)
        last = len(self.used) - 1 - self.used[::-1].argmax(axis=0)
        sampling = self.sampling[last[:, None], indexes[:, None], indexes]
        return series.surprise(series.steady_variance(sampling), sampling)

    @cached_property
    def _fixed_parts(self) -> tuple[Floats, Floats]:
        """X, and the part of V that is known."""
        years, weights, of_slopes, _, covariance = self.observations
        still = Covariances(*np.zeros((3, self.size, self.size)))
        left, added = self.series(still).responses(years)
        of_levels = weights * ~of_slopes[:, None] * left
        design = np.hstack([of_levels, weights * np.where(of_slopes[:, None], 1, added)])
        # A variance for the unknown first levels changes nothing, but keeps V regular.
        return design, covariance + 1e-4 * of_levels @ of_levels.T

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
        level, slope, noise = covariances
        return (
            covariances
            if walks.all()
            else Covariances(level, slope * np.outer(walks, walks), noise)
        )


def _inverse_of_triangle(lower: Floats) -> Floats:
    inverse: Floats = lapack.dtrtri(lower.T)[0].T
    return inverse


# --------------------------------------------------------------------------------------------------
# The covariances' prior, their posterior mode, and its uncertainty.
#
# Plain likelihood drives some variances to zero, and gives wild hedge ratios. So each matrix Σ has
# a prior with its mode at Σ₀ and the weight of ν years of data:
#
#     log density = −(ν / 2) (log|Σ| + tr(Σ₀ Σ⁻¹))

_ITERATIONS = 5000
_LARGEST_GRADIENT = 1e-4  # over the curvature: about the relative error in a standard deviation
_STEP = 1e-4  # of finite differences


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Σ₀ by its standard deviations, and its correlations between populations.

    Attributes:
        weight: ν.
        further_indexes: The size of a model's further indexes beside its first.
        book_slope: How far a small book's first slope may lie from its lender's.
    """

    level: float = 0.01
    slope: float = 0.002
    noise: float = 0.01
    level_correlation: float = 0.4
    slope_correlation: float = 0.5
    noise_correlation: float = 0.0
    weight: float = 3.0
    further_indexes: float = 0.4
    book_slope: float = 0.005

    def __post_init__(self) -> None:
        for name in (*Covariances._fields, "book_slope"):
            checks.number(getattr(self, name), name, at_least=1e-6, at_most=1)
        for name in Covariances._fields:
            key = f"{name}_correlation"
            checks.number(getattr(self, key), key, above=-1, below=1)
        checks.number(self.weight, "weight", at_least=0, at_most=1e6)
        checks.number(self.further_indexes, "further_indexes", at_least=1e-3, at_most=100)

    def sizes(self, indexes: int) -> Floats:
        """Of one population's indexes, beside the first."""
        return np.append(1.0, np.full(indexes - 1, self.further_indexes))

    def centre(self, populations: int, indexes: int) -> Covariances:
        matrices = []
        for name in Covariances._fields:
            correlation = getattr(self, f"{name}_correlation")
            if 1 + (populations - 1) * correlation <= 0:
                raise InputError(
                    f"{populations} populations cannot all have a correlation of {correlation:g}",
                    f"prior.{name}_correlation",
                )
            between = correlation + (1 - correlation) * np.eye(populations)
            variances = (getattr(self, name) * self.sizes(indexes)) ** 2
            matrices.append(np.kron(between, np.diag(variances)))
        return Covariances(*matrices)


@dataclass(frozen=True, eq=False)
class CovariancePosterior:
    """Of the matrices in `centre` that are not zero; the others stay zero.

    The search runs over Σ = R M M'R', where R R' = Σ₀ and M is triangular, with the logarithms of
    its diagonal. So every point is a valid covariance, and 0 is the prior's mode.
    """

    history: IndexHistory
    centre: Covariances
    weight: float

    def mode(self, start: Covariances | None = None) -> Covariances:
        from scipy.optimize import minimize

        first = self._point_of(start or self.centre)
        # Each year of data, and each of the prior, adds about 1 to the curvature.
        curvature = self.history.used.sum() / self.history.size / 2 + self.weight
        options = {
            "maxiter": _ITERATIONS,
            "gtol": 1e-5,
            "hess_inv0": np.eye(len(first)) / curvature,
        }
        result = minimize(self._objective, first, jac=True, method="BFGS", options=options)
        if not (
            np.isfinite(result.fun) and np.abs(result.jac).max() < _LARGEST_GRADIENT * curvature
        ):
            raise SolverError(
                f"the estimate of the indexes' covariances did not converge in {result.nit} "
                "iterations; give the prior more weight, or use more years or fewer populations"
            )
        return self._covariances_at(result.x)

    def errors(self, mode: Covariances, figures: Callable[[Covariances], Floats]) -> Floats:
        """The posterior standard deviations of some figures, by Laplace's approximation."""
        point = self._point_of(mode)

        def derivatives(function: Callable[[Floats], Floats]) -> Floats:
            base = function(point)
            return np.array([function(point + step) - base for step in _STEP * np.eye(len(point))])

        hessian = derivatives(lambda at: self._objective(at)[1]) / _STEP
        slopes = derivatives(lambda at: figures(self._covariances_at(at))) / _STEP
        covariance = np.linalg.pinv((hessian + hessian.T) / 2, hermitian=True)
        return np.sqrt(np.abs((slopes * (covariance @ slopes)).sum(axis=0)))

    @cached_property
    def _estimated(self) -> list[str]:
        return [name for name, matrix in self.centre._asdict().items() if matrix.any()]

    @cached_property
    def _roots(self) -> Floats:
        """R of each matrix that is estimated."""
        return np.linalg.cholesky([getattr(self.centre, name) for name in self._estimated])

    @cached_property
    def _lower(self) -> Mask:
        """The entries of each M that a point lists."""
        return np.broadcast_to(np.tri(self.history.size, dtype=bool), self._roots.shape)

    def _triangles(self, point: Floats) -> Floats:
        triangles = np.zeros(self._roots.shape)
        triangles[self._lower] = point
        diagonals = _diagonals(triangles)
        diagonals[:] = np.exp(diagonals.clip(-50, 50))
        return triangles

    def _covariances_at(self, point: Floats) -> Covariances:
        roots = self._roots @ self._triangles(point)
        return self.centre._replace(**dict(zip(self._estimated, roots @ roots.mT, strict=True)))

    def _point_of(self, covariances: Covariances) -> Floats:
        parts = []
        for name, root in zip(self._estimated, self._roots, strict=True):
            scaled = np.linalg.solve(root, np.linalg.solve(root, getattr(covariances, name)).T)
            triangle = np.linalg.cholesky(scaled + 1e-14 * np.trace(scaled) * np.eye(len(root)))
            np.fill_diagonal(triangle, np.log(np.diag(triangle)))
            parts.append(triangle)
        return np.array(parts)[self._lower]

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        try:
            value, gradients = self.history.log_likelihood(self._covariances_at(point))
        except np.linalg.LinAlgError:  # a trial step so wild that V is singular to rounding
            return np.inf, np.zeros_like(point)
        roots, triangles = self._roots, self._triangles(point)
        inverses, diagonals = np.linalg.inv(triangles), _diagonals(triangles)
        value -= self.weight * (np.log(diagonals).sum() + (inverses**2).sum() / 2)
        in_matrices = np.array([getattr(gradients, name) for name in self._estimated])
        slopes = 2 * roots.mT @ in_matrices @ roots @ triangles
        slopes += self.weight * inverses.mT @ inverses @ inverses.mT
        _diagonals(slopes)[:] = _diagonals(slopes) * diagonals - self.weight
        return -value, -slopes[self._lower]


def _diagonals(matrices: Floats) -> Floats:
    """A view, through which they can be set."""
    return np.einsum("mii->mi", matrices)


# --------------------------------------------------------------------------------------------------
# All the populations' indexes side by side, and the posterior of their covariances.

_FEW_DEATHS = 10_000  # a year; Poisson noise is then above 1%
_SPARE_YEARS = 10  # that a sample covariance needs beyond one for each index
_LEAST_PERSISTENCE = 0.05  # so that the decay of a spread's news has a finite rate


@dataclass(frozen=True, eq=False)
class PopulationIndexes:
    """What one population's data say.

    Attributes:
        kappa: (years, indexes), with NaN where there are no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
        excluded: Years that have data, but do not count.
        lender: The population whose age pattern a small book borrows.
    """

    pattern: AgePattern
    kappa: Floats
    sampling: Floats
    excluded: tuple[int, ...]
    lender: str | None
    deaths: float
    source: str


@dataclass(frozen=True, eq=False)
class JointIndexes:
    """With `has_common`, each population has two indexes: one that all share, and its spread.

    `names` say what each of a population's indexes is. One that is alone needs no name.
    """

    populations: Mapping[str, PopulationIndexes]
    years: Ints
    names: tuple[str, ...]
    has_common: bool

    @cached_property
    def columns(self) -> dict[str, Ints]:
        """Where each population's indexes lie among all."""
        count = len(self.names)
        return {
            name: np.array([0, 1 + p]) if self.has_common else p * count + np.arange(count)
            for p, name in enumerate(self.populations)
        }

    @cached_property
    def labels(self) -> list[str]:
        if self.has_common:
            return ["common trend", *(f"{name} (spread)" for name in self.populations)]
        suffixes = [f" ({name})" if len(self.names) > 1 else "" for name in self.names]
        return [name + suffix for name in self.populations for suffix in suffixes]

    @cached_property
    def reversions(self) -> dict[str, Reversion]:
        """Of each spread, allowing for its Poisson noise."""
        found = {}
        for name, part in self.populations.items() if self.has_common else ():
            spread = np.where(np.isin(self.years, part.excluded), np.nan, part.kappa[:, 1])
            found[name] = Reversion.of(spread, part.sampling[np.isfinite(spread), 1, 1].mean())
        return found

    def posterior(self, trend: str, prior: Prior) -> CovariancePosterior:
        size, parts = len(self.labels), self.populations.values()
        values = np.full((len(self.years), size), np.nan)
        sampling, left_out = np.zeros((*values.shape, size)), np.zeros(values.shape, dtype=bool)
        for part, own in zip(parts, self.columns.values(), strict=True):
            values[:, own] = np.fmax(values[:, own], part.kappa)
            sampling[:, own[:, None], own] = part.sampling
            left_out[:, own] |= np.isin(self.years, part.excluded)[:, None]
        used, persistence = ~np.isnan(values) & ~left_out, np.ones(size)
        for name, reversion in self.reversions.items():
            persistence[self.columns[name][1]] = max(reversion.persistence, _LEAST_PERSISTENCE)

        blocks = (1, size) if self.has_common else (len(parts), len(self.names))
        centre, weight = prior.centre(*blocks), prior.weight
        if trend == "fixed":
            centre = centre._replace(slope=0 * centre.slope, noise=0 * centre.noise)
            thin = any(
                p.lender or p.deaths < _FEW_DEATHS * np.isfinite(p.kappa[:, 0]).sum() for p in parts
            )
            if not thin and used.all(axis=1).sum() >= size + _SPARE_YEARS:
                # The textbook's estimate is the covariance of the yearly changes.
                sampling, weight = 0 * sampling, 0.0
        history = IndexHistory(values, sampling, used, persistence, self._links(prior))
        return CovariancePosterior(history, centre, weight)

    def _links(self, prior: Prior) -> tuple[Link, ...]:
        links: list[Link] = []
        for name, part in self.populations.items():
            if part.lender and self.has_common:
                links.append(Link(self.columns[name][1], None, prior.book_slope))
            elif part.lender:
                spreads = prior.book_slope * prior.sizes(len(self.names))
                links += map(Link, self.columns[name], self.columns[part.lender], spreads)
        return tuple(links)
