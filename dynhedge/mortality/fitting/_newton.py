"""The one fitter of the age-period-cohort family: Newton's method under linear constraints.

Each term of η is a loading by age times a *series* over ages (α), years (κ) or cohorts (γ). Given
the loadings, the model is linear and its likelihood has one maximum. So after each step in free
loadings the series are fitted again, which keeps the search in Renshaw and Haberman's curved
valley.

The *unknowns* of a step are all the series end to end, and then any free loadings that it moves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, orth

from dynhedge._base.errors import InputError
from dynhedge._base.parallel import one_blas_thread
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge._base.words import counted
from dynhedge.mortality.fitting._cohort_effect import CohortEffect
from dynhedge.mortality.fitting._likelihoods import Derivatives, Likelihood
from dynhedge.mortality.fitting._predictor_terms import Terms, least_squares
from dynhedge.mortality.fitting._statement import Constraint, ModelForm, numbered

_MOST_STEPS = 200
_SETTLED = 1e-12  # a gain in the deviance that is small enough to stop at
_ROUNDING = 1e-6  # one that is too small to see
_LEVEL = 1e-3  # a gradient, in standard errors, that leaves nothing worth gaining
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e6
_SINGULAR = 1e-12
_NO_LOADINGS = np.zeros(0, dtype=np.int64)  # for a step in the series alone


class Optimum(NamedTuple):
    """The end of a search for the highest likelihood.

    Attributes:
        terms: The estimates. The search leaves their free loadings at no particular scale.
        parameters: The number of parameters, less the number of constraints on them.
        converged: If not, the estimates are only where the search stopped.
    """

    terms: Terms
    parameters: int
    converged: bool


def maximum_likelihood(
    form: ModelForm,
    likelihood: Likelihood,
    years: Ints,
    offset: Floats | float = 0.0,
    start: Terms | None = None,
) -> Optimum:
    """Return the terms of a model that make the deaths most likely.

    Only a model with a cohort effect can come back without having converged. Any other is refused.

    Args:
        years: The years of the likelihood's columns.
        offset: A part of η that is known: (ages, years).
        start: Terms that give the free loadings to begin with.
    """
    search = _Search(form, likelihood, years, offset)
    has_cohorts = form.cohort is not None
    if start is None and has_cohorts and search.has_free_loadings:
        start = _simpler_fit(form, likelihood, years, offset)
    if start is None:
        start = least_squares(form, years, likelihood.rough_predictor() - offset)

    with np.errstate(all="ignore"), one_blas_thread:
        point, converged = search.climb(search.first_point(start))
        if not (converged or has_cohorts):
            # Where an estimate is infinite, the fit can be good all the same.
            if not search.is_level_at(point):
                raise InputError(
                    "the likelihood has no maximum that could be found; this happens when an age "
                    "has next to no deaths, so narrow the ages"
                )
            converged = True
    return Optimum(search.terms_at(point), search.parameters, converged)


def _simpler_fit(
    form: ModelForm, likelihood: Likelihood, years: Ints, offset: Floats | float
) -> Terms | None:
    """Return the fit of a simpler model to start from, or None if that cannot be fitted.

    It has a level loading of γ in place of a free one, or else no cohort effect at all.
    """
    if form.is_cohort_free:
        simpler = form._replace(cohort=np.ones(len(form.ages)))
    else:
        kept = [constraint for constraint in form.constraints if constraint.parameter != "gamma"]
        simpler = form._replace(cohort=None, constraints=tuple(kept))
    try:
        return maximum_likelihood(simpler, likelihood, years, offset).terms
    except InputError:  # the simpler model may need other constraints
        return None


class _Point(NamedTuple):
    """A value for every parameter.

    Attributes:
        series: α, each κ and γ, end to end.
        loadings: The loading of each of those: (terms, ages). That of α is 1.
    """

    series: Floats
    loadings: Floats


class _Step(NamedTuple):
    """A move that Newton's equations propose.

    Attributes:
        change: What it adds to each unknown.
        gain: The fall in the deviance that it promises; NaN if the surface does not bend down.
    """

    change: Floats
    gain: float


class _Equations:
    """Newton's equations within the constraints, in units of rough standard errors.

    Args:
        gradient: The gradient of the log-likelihood: (unknowns,).
        hessian: Minus its second derivatives: (unknowns, unknowns).
        constraints: The directions in which a step must not move: (constraints, unknowns).

    Attributes:
        gradient: The gradient in those units, without its part in the forbidden directions.
    """

    def __init__(self, gradient: Floats, hessian: Floats, constraints: Floats) -> None:
        self._units = 1 / np.sqrt(np.diag(hessian) + 1e-8)
        gradient = self._units * gradient
        hessian = hessian * np.outer(self._units, self._units)
        forbidden = np.linalg.qr((constraints * self._units).T).Q

        self.gradient = gradient - forbidden @ (gradient @ forbidden)
        self._hessian = _projected(hessian, forbidden)

    @property
    def flat_directions(self) -> int:
        """The number of allowed directions in which the likelihood does not bend at all."""
        _, _, rank, _ = lapack.dpstrf(self._hessian, tol=_SINGULAR)
        return len(self._hessian) - int(rank)

    def step(self, damping: float = 0.0) -> _Step:
        """Return the step that solves (Hessian + damping × I) step = gradient."""
        matrix = self._hessian
        if damping:
            matrix = matrix + damping * np.eye(len(matrix))
        _, solution, failed = lapack.dposv(matrix, self.gradient)
        if failed or not np.isfinite(solution).all():
            return _Step(change=np.zeros_like(self.gradient), gain=np.nan)
        return _Step(change=self._units * solution, gain=float(solution @ self.gradient))


def _projected(hessian: Floats, forbidden: Floats) -> Floats:
    """Return the Hessian H projected off some directions, along which it is made the identity.

    With those directions as the orthonormal columns of Q, that is (I − QQ′) H (I − QQ′) + QQ′. It
    equals H − AQ′ − QA′ for A = HQ − Q (Q′HQ + I) / 2, which multiplies no two large matrices.
    """
    along = hessian @ forbidden
    along -= forbidden @ (forbidden.T @ along + np.eye(forbidden.shape[1])) / 2
    crossed = along @ forbidden.T
    return hessian - crossed - crossed.T


class _SeriesLayout:
    """The places of α, each κ and γ in the one vector that holds them end to end.

    Args:
        has_weight: The cells that count: (ages, years). Only a cohort with such a cell has a γ.

    Attributes:
        labels: The ages, years or years of birth of each series, by its name.
        places: The positions of each series in the vector, by its name.
        size: The length of the vector.
        places_of_cells: Where each cell finds its value in each series: (terms, ages, years).
    """

    def __init__(self, form: ModelForm, years: Ints, has_weight: Mask) -> None:
        age_of_cell, year_of_cell = np.meshgrid(form.ages, years, indexing="ij")
        self.labels: dict[str, Ints] = {}
        self.places: dict[str, Ints] = {}
        self.size = 0

        places_of_cells = []
        if form.has_alpha:
            places_of_cells.append(self._add_series("alpha", form.ages, age_of_cell))
        for name in numbered("kappa", form.period.shape[1]):
            places_of_cells.append(self._add_series(name, years, year_of_cell))
        if form.cohort is not None:
            birth_of_cell = year_of_cell - age_of_cell
            births = np.unique(birth_of_cell[has_weight])
            places_of_cells.append(self._add_series("gamma", births, birth_of_cell))
        self.places_of_cells = np.array(places_of_cells)

    def rows_of(self, constraints: Sequence[Constraint]) -> Floats:
        """Return orthonormal rows that span these constraints: (independent constraints, size)."""
        rows = np.zeros((len(constraints), self.size))
        if not constraints:
            return rows
        for row, constraint in zip(rows, constraints, strict=True):
            weights = constraint.weights(self.labels[constraint.parameter])
            row[self.places[constraint.parameter]] = weights / np.linalg.norm(weights)
        return orth(rows.T).T

    def _add_series(self, name: str, labels: Ints, label_of_cell: Ints) -> Ints:
        """Put a series at the vector's end, and return where each cell finds its value in it."""
        self.labels[name] = labels
        self.places[name] = self.size + np.arange(len(labels))
        self.size += len(labels)
        # A cell with no weight may have a label that the series lacks. Any value will do for it.
        return self.places[name].take(np.searchsorted(labels, label_of_cell), mode="clip")


class _Search:
    """The search for the highest likelihood of one model on one population's deaths."""

    def __init__(
        self, form: ModelForm, likelihood: Likelihood, years: Ints, offset: Floats | float
    ) -> None:
        self._form = form
        self._likelihood = likelihood
        self._years = years
        self._offset = offset
        self._layout = _SeriesLayout(form, years, has_weight=likelihood.exposures > 0)
        self._series_constraints = self._layout.rows_of(form.constraints)

        loadings = []
        if form.has_alpha:
            loadings.append(np.ones(len(form.ages)))
        self._period_terms = slice(len(loadings), len(loadings) + form.period.shape[1])
        loadings.extend(form.period.T)
        if form.cohort is not None:
            loadings.append(form.cohort)
        self._stated_loadings = np.array(loadings)
        self._free_terms = np.flatnonzero(np.isnan(self._stated_loadings[:, 0]))

    @property
    def has_free_loadings(self) -> bool:
        """Whether any loading is to be estimated, so that the model is not linear."""
        return len(self._free_terms) > 0

    @property
    def parameters(self) -> int:
        """The number of unknowns, less the number of constraints on them."""
        constraints, unknowns = self._constraints(self._stated_loadings, self._free_terms).shape
        return int(unknowns - constraints)

    def first_point(self, start: Terms) -> _Point:
        """Return the start's loadings, with the series that best fit the rough predictor."""
        loadings = np.nan_to_num(self._stated_loadings, nan=1.0)
        loadings[self._period_terms] = start.beta.T
        if start.cohort is not None:
            loadings[-1] = start.cohort.loading
        origin = _Point(np.zeros(self._layout.size), loadings)

        # From series of zeros, one step with these derivatives solves weighted least squares.
        rough = self._likelihood.rough_predictor()
        weights = self._likelihood.derivatives(rough).information
        of_squares = Derivatives(score=weights * (rough - self._offset), information=weights)
        equations = self._equations_from(of_squares, origin, _NO_LOADINGS)
        if flat := equations.flat_directions:
            raise InputError(
                f"the parameters are not identified: they can move in {counted(flat, 'direction')} "
                "with no change in the fit. Use more ages and years, or give the model more "
                "constraints"
            )
        return self._with_best_series(self._moved(origin, equations.step()))

    def climb(self, point: _Point) -> tuple[_Point, bool]:
        """Return the point at which the search stops, and whether that is a maximum.

        A step that does not help is damped and tried again, as by Levenberg and Marquardt.
        """
        deviance = self._deviance(point)
        damping = 0.0
        for _ in range(_MOST_STEPS):
            equations = self._equations_at(point, self._free_terms)
            while True:
                step = equations.step(damping)
                if step.gain < _SETTLED:
                    # Damping alone can make a gain small, so the plain step has the last word.
                    is_maximum = equations.step().gain < _ROUNDING
                    return self._moved(point, step), is_maximum
                if not np.isnan(step.gain):
                    trial = self._with_best_series(self._moved(point, step))
                    trial_deviance = self._deviance(trial)
                    if trial_deviance < deviance + _ROUNDING:
                        break
                damping = max(10 * damping, _LEAST_DAMPING)
                if damping > _MOST_DAMPING:
                    return point, False

            point = trial
            deviance = trial_deviance
            damping = damping / 10 if damping > _LEAST_DAMPING else 0.0
        return point, False

    def is_level_at(self, point: _Point) -> bool:
        """Say whether the likelihood has next to no slope at this point, within the constraints."""
        gradient = self._equations_at(point, self._free_terms).gradient
        return bool(np.abs(gradient).max() < _LEVEL)

    def terms_at(self, point: _Point) -> Terms:
        """Return a point as the terms of a predictor."""
        form = self._form
        series = {name: point.series[places] for name, places in self._layout.places.items()}
        alpha = series["alpha"] if form.has_alpha else np.zeros(len(form.ages))
        beta = point.loadings[self._period_terms].T
        kappa = np.array([series[name] for name in numbered("kappa", beta.shape[1])])
        if form.cohort is None:
            return Terms(form.ages, self._years, alpha, beta, kappa)

        first_birth = int(self._years[0] - form.ages[-1])
        last_birth = int(self._years[-1] - form.ages[0])
        gamma = np.full(last_birth - first_birth + 1, np.nan)
        gamma[self._layout.labels["gamma"] - first_birth] = series["gamma"]
        cohort = CohortEffect(point.loadings[-1], first_birth, gamma, form.cohort_arima)
        return Terms(form.ages, self._years, alpha, beta, kappa, cohort)

    def _predictor(self, point: _Point) -> Floats:
        """Return η at this point: (ages, years)."""
        series_in_cells = point.series[self._layout.places_of_cells]
        return self._offset + np.einsum("jx,jxt->xt", point.loadings, series_in_cells)

    def _deviance(self, point: _Point) -> float:
        return float(self._likelihood.deviance(self._predictor(point)).sum())

    def _moved(self, point: _Point, step: _Step) -> _Point:
        """Return the point after a step in the series, and perhaps in all the free loadings."""
        of_series = step.change[: self._layout.size]
        of_loadings = step.change[self._layout.size :]
        loadings = point.loadings.copy()
        if len(of_loadings):
            loadings[self._free_terms] += of_loadings.reshape(len(self._free_terms), -1)
        return _Point(point.series + of_series, loadings)

    def _with_best_series(self, point: _Point) -> _Point:
        """Return the point after a step in the series alone, if that step helps."""
        if not self.has_free_loadings:  # every step is then such a one
            return point
        refitted = self._moved(point, self._equations_at(point, _NO_LOADINGS).step())
        return min(point, refitted, key=self._deviance)

    def _equations_at(self, point: _Point, moving: Ints) -> _Equations:
        """Return Newton's equations in the series, and in the loadings of the `moving` terms."""
        derivatives = self._likelihood.derivatives(self._predictor(point))
        return self._equations_from(derivatives, point, moving)

    def _equations_from(self, derivatives: Derivatives, point: _Point, moving: Ints) -> _Equations:
        """Return Newton's equations, from each cell's derivatives in η, by the chain rule.

        A cell's η depends on only a few of the unknowns: one value of each series, and one of each
        moving loading. So each cell lists those, and their shares are summed by place.
        """
        score, information = derivatives
        age_count, year_count = score.shape
        size = self._layout.size + len(moving) * age_count

        # These arrays are (the unknowns of a cell, ages, years).
        series_places = self._layout.places_of_cells
        loading_places = np.arange(self._layout.size, size).reshape(len(moving), age_count, 1)
        loading_places = np.repeat(loading_places, year_count, axis=2)
        places = np.concatenate([series_places, loading_places])

        # The slope of η in a series is its loading, and its slope in a loading is its series.
        series_slopes = np.repeat(point.loadings[..., None], year_count, axis=2)
        loading_slopes = point.series[series_places[moving]]
        slopes = np.concatenate([series_slopes, loading_slopes])

        gradient = np.bincount(places.ravel(), (slopes * score).ravel(), size)
        products = (slopes * information)[:, None] * slopes
        hessian = _summed_into_matrix(products, places[:, None], places, size)
        if len(moving):
            # η is a product of a free loading and its series, so it bends in the two together.
            scores = np.repeat(score[None], len(moving), axis=0)
            bend = _summed_into_matrix(scores, series_places[moving], loading_places, size)
            hessian -= bend + bend.T
        return _Equations(gradient, hessian, self._constraints(point.loadings, moving))

    def _constraints(self, loadings: Floats, moving: Ints) -> Floats:
        """Return the directions in which a step must not move: (constraints, unknowns).

        The model's own constraints come first. Besides those, a free loading does not move along
        itself, or along another whose series could undo that move.
        """
        if len(moving) == 0:
            return self._series_constraints

        age_count = len(self._form.ages)
        loading_count = len(moving) * age_count
        on_loadings = np.zeros((len(self._series_constraints), loading_count))
        rows = [np.hstack([self._series_constraints, on_loadings])]
        for position, term in enumerate(moving):
            is_period = term < self._period_terms.stop
            forbidden = loadings[self._period_terms] if is_period else loadings[[term]]
            start = self._layout.size + position * age_count
            block = np.zeros((len(forbidden), self._layout.size + loading_count))
            block[:, start : start + age_count] = forbidden
            rows.append(block)
        return np.vstack(rows)


def _summed_into_matrix(values: Floats, rows: Ints, columns: Ints, size: int) -> Floats:
    """Return the square matrix in which each value is added at its row and its column."""
    flat_places = (rows * size + columns).ravel()
    return np.bincount(flat_places, values.ravel(), size**2).reshape(size, size)
