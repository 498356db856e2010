"""The prior of the indexes' covariances, their posterior mode, and its uncertainty.

Plain likelihood drives some variances to zero, and gives wild hedge ratios. So each matrix Σ has a
prior with its mode at Σ₀ and the weight of ν years of data:

    log density = −(ν / 2) (log|Σ| + tr(Σ₀ Σ⁻¹))
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, SolverError
from dynhedge._base.types import Floats, Mask
from dynhedge.calibration.mortality.fitted._likelihood import Covariances, IndexHistory

_ITERATIONS = 5000
_LARGEST_GRADIENT = 1e-4  # over the curvature: about the relative error in a standard deviation
_STEP = 1e-4  # of finite differences
_LARGEST_LOG = 50  # on the diagonal of M, so that no trial step overflows


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The prior of a fitted model's covariances: each mode Σ₀, and their weight.

    Attributes:
        level, slope, noise: The standard deviations of e₁, e₂ and the noise, for a first index.
        level_correlation, slope_correlation, noise_correlation: Those shocks' correlations between
            populations.
        weight: ν, the years of data that the prior counts for.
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
        for name in ("level", "slope", "noise", "book_slope"):
            checks.number(getattr(self, name), name, at_least=1e-6, at_most=1)
        for name in ("level_correlation", "slope_correlation", "noise_correlation"):
            checks.number(getattr(self, name), name, above=-1, below=1)
        checks.number(self.weight, "weight", at_least=0, at_most=1e6)
        checks.number(self.further_indexes, "further_indexes", at_least=1e-3, at_most=100)

    def sizes(self, indexes: int) -> Floats:
        """Return the size of each of one population's indexes, as a multiple of the first's."""
        return np.append(1.0, np.full(indexes - 1, self.further_indexes))

    def centre(self, populations: int, indexes: int) -> Covariances:
        """Return each shock's Σ₀, for so many populations that each have so many indexes."""

        def matrix(shock: str, std: float, correlation: float) -> Floats:
            eigenvalue_of_their_sum = 1 + (populations - 1) * correlation
            if eigenvalue_of_their_sum <= 0:
                raise InputError(
                    f"{populations} populations cannot all have a correlation of {correlation:g}",
                    f"prior.{shock}_correlation",
                )
            between_populations = correlation + (1 - correlation) * np.eye(populations)
            variances = (std * self.sizes(indexes)) ** 2
            return np.kron(between_populations, np.diag(variances))

        return Covariances(
            level=matrix("level", self.level, self.level_correlation),
            slope=matrix("slope", self.slope, self.slope_correlation),
            noise=matrix("noise", self.noise, self.noise_correlation),
        )


@dataclass(frozen=True, eq=False)
class CovariancePosterior:
    """The posterior of the covariances. A matrix whose Σ₀ is zero stays zero.

    The search runs over Σ = R M M'R', where R R' = Σ₀ and M is lower triangular. A *point* lists
    the entries of each M, with logarithms on the diagonal. So every point is a valid covariance,
    and 0 is the prior's mode.

    Attributes:
        centre: Each shock's Σ₀.
        weight: ν.
    """

    history: IndexHistory
    centre: Covariances
    weight: float

    @cached_property
    def estimated_shocks(self) -> list[str]:
        """The names of the matrices that are not held at zero."""
        return [shock for shock, matrix in self.centre._asdict().items() if matrix.any()]

    def mode(self, start: Covariances | None = None) -> Covariances:
        """Return the most probable covariances. The search starts from Σ₀, unless told where."""
        from scipy.optimize import minimize

        first_point = self._point_of(self.centre if start is None else start)
        # Each year of data, and each of the prior, adds about 1 to the curvature.
        years = self.history.used.sum() / self.history.size
        curvature = years / 2 + self.weight
        options = {
            "maxiter": _ITERATIONS,
            "gtol": 1e-5,
            "hess_inv0": np.eye(len(first_point)) / curvature,
        }
        result = minimize(self._objective, first_point, jac=True, method="BFGS", options=options)

        is_flat = np.abs(result.jac).max() < _LARGEST_GRADIENT * curvature
        if not (np.isfinite(result.fun) and is_flat):
            raise SolverError(
                f"the estimate of the indexes' covariances did not converge in {result.nit} "
                "iterations; give the prior more weight, or use more years or fewer populations"
            )
        return self._covariances_at(result.x)

    def errors(self, mode: Covariances, figures: Callable[[Covariances], Floats]) -> Floats:
        """Return the posterior standard deviations of some figures, by Laplace's approximation."""

        def gradient_at(point: Floats) -> Floats:
            _, gradient = self._objective(point)
            return gradient

        def figures_at(point: Floats) -> Floats:
            return figures(self._covariances_at(point))

        at_mode = self._point_of(mode)
        hessian = _derivatives(gradient_at, at_mode)
        sensitivities = _derivatives(figures_at, at_mode)
        covariance = np.linalg.pinv((hessian + hessian.T) / 2, hermitian=True)
        variances = (sensitivities * (covariance @ sensitivities)).sum(axis=0)
        return np.sqrt(np.abs(variances))

    @cached_property
    def _roots(self) -> Floats:
        """The root R of each estimated matrix's Σ₀: (matrices, indexes, indexes)."""
        return np.linalg.cholesky([getattr(self.centre, shock) for shock in self.estimated_shocks])

    @cached_property
    def _lower(self) -> Mask:
        """A mask of the entries of each M that a point lists."""
        return np.broadcast_to(np.tri(self.history.size, dtype=bool), self._roots.shape)

    def _triangles_at(self, point: Floats) -> Floats:
        """Return each M: (matrices, indexes, indexes)."""
        triangles = np.zeros(self._roots.shape)
        triangles[self._lower] = point
        diagonals = _diagonals(triangles)
        diagonals[:] = np.exp(diagonals.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return triangles

    def _covariances_at(self, point: Floats) -> Covariances:
        roots = self._roots @ self._triangles_at(point)
        estimated = dict(zip(self.estimated_shocks, roots @ roots.mT, strict=True))
        return self.centre._replace(**estimated)

    def _point_of(self, covariances: Covariances) -> Floats:
        triangles = []
        for shock, root in zip(self.estimated_shocks, self._roots, strict=True):
            half_scaled = np.linalg.solve(root, getattr(covariances, shock))
            scaled = np.linalg.solve(root, half_scaled.T)  # R⁻¹ Σ R'⁻¹, which is M M'
            jitter = 1e-14 * np.trace(scaled) * np.eye(len(root))  # Σ may be singular to rounding
            triangle = np.linalg.cholesky(scaled + jitter)
            np.fill_diagonal(triangle, np.log(np.diag(triangle)))
            triangles.append(triangle)
        return np.array(triangles)[self._lower]

    def _objective(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior at a point, and its gradient.

        In terms of M, the prior's log density is a constant − ν (Σᵢ log Mᵢᵢ + ‖M⁻¹‖² / 2).
        """
        try:
            log_likelihood, gradients = self.history.log_likelihood(self._covariances_at(point))
        except np.linalg.LinAlgError:  # a trial step so wild that V is singular to rounding
            return np.inf, np.zeros_like(point)

        triangles = self._triangles_at(point)
        inverses = np.linalg.inv(triangles)
        diagonals = _diagonals(triangles)
        log_prior = -self.weight * (np.log(diagonals).sum() + (inverses**2).sum() / 2)

        in_sigma = np.array([getattr(gradients, shock) for shock in self.estimated_shocks])
        gradient = 2 * self._roots.mT @ in_sigma @ self._roots @ triangles
        gradient += self.weight * inverses.mT @ inverses @ inverses.mT
        # A point holds log Mᵢᵢ: hence the factor Mᵢᵢ, and the −ν from the prior's first term.
        on_diagonals = _diagonals(gradient)
        on_diagonals[:] = on_diagonals * diagonals - self.weight
        return -(log_likelihood + log_prior), -gradient[self._lower]


def _derivatives(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Return a function's derivatives by forward differences: (coordinates, values)."""
    at_point = function(point)
    differences = [function(point + step) - at_point for step in _STEP * np.eye(len(point))]
    return np.array(differences) / _STEP


def _diagonals(matrices: Floats) -> Floats:
    """Return a view of the diagonals of some matrices, through which they can be set."""
    return np.einsum("mii->mi", matrices)
