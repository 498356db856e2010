"""The one fitter of the age-period-cohort family: Newton's method under linear constraints.

Each term of η is a loading by age times a series over ages (α), years (κ) or cohorts (γ). Given
the loadings, the model is linear and its likelihood has one maximum. So after each step in free
loadings the series are fitted again, which keeps the search in Renshaw and Haberman's curved
valley.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, orth

from dynhedge._base.errors import InputError
from dynhedge._base.parallel import one_blas_thread
from dynhedge._base.types import Floats, Ints
from dynhedge._base.words import counted
from dynhedge.mortality.fitting._likelihoods import Likelihood
from dynhedge.mortality.fitting._statement import ModelForm, numbered
from dynhedge.mortality.fitting._terms import CohortEffect, Terms, centred, least_squares, scaled

_MOST_STEPS = 200
_SETTLED, _ROUNDING = 1e-12, 1e-6  # gains in the deviance: small enough to stop; too small to see
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e6
_SINGULAR = 1e-12


class Optimum(NamedTuple):
    """`terms` has its free loadings at no particular scale."""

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
    """`offset` is a part of η that is known. `start` gives the free loadings to begin with."""
    search = _Search(form, likelihood, years, offset)
    if start is None and form.cohort is not None and search.free.size:
        start = _simpler_fit(form, likelihood, years, offset)
    start = start or least_squares(form, years, likelihood.rough_predictor() - offset)
    with np.errstate(all="ignore"), one_blas_thread:
        point, converged = search.climb(search.first_point(start))
        # In standard errors. Where an estimate is infinite, the fit can be good all the same.
        is_level = converged or np.abs(search.system(point, search.free).gradient).max() < 1e-3
    if form.cohort is None and not is_level:
        raise InputError(
            "the likelihood has no maximum that could be found; this happens when an age has "
            "next to no deaths, so narrow the ages"
        )
    return Optimum(search.terms_at(point), search.parameters, converged or form.cohort is None)


def _simpler_fit(
    form: ModelForm, likelihood: Likelihood, years: Ints, offset: Floats | float
) -> Terms | None:
    """With a level cohort loading in place of a free one; or else with no cohort effect."""
    assert form.cohort is not None
    if np.isnan(form.cohort[0]):
        simpler = form._replace(cohort=np.ones(len(form.ages)))
    else:
        kept = tuple(each for each in form.constraints if each.parameter != "gamma")
        simpler = form._replace(cohort=None, constraints=kept)
    try:
        return maximum_likelihood(simpler, likelihood, years, offset).terms
    except InputError:  # the simpler model may need other constraints
        return None


class _Point(NamedTuple):
    series: Floats  # α, each κ and γ, end to end
    loadings: Floats  # (terms, ages)


class _System:
    """Newton's equations within the constraints, in units of rough standard errors."""

    def __init__(self, gradient: Floats, hessian: Floats, constraints: Floats) -> None:
        self._scale = 1 / np.sqrt(np.diag(hessian) + 1e-8)
        forbidden = np.linalg.qr((constraints * self._scale).T).Q
        gradient, hessian = self._scale * gradient, hessian * np.outer(self._scale, self._scale)
        self.gradient = gradient - forbidden @ (gradient @ forbidden)
        # The Hessian projected off the forbidden directions, along which it is made the identity.
        along = hessian @ forbidden
        along -= forbidden @ (forbidden.T @ along + np.eye(len(constraints))) / 2
        crossed = along @ forbidden.T
        self._matrix = hessian - crossed - crossed.T

    @property
    def flat_directions(self) -> int:
        return len(self._matrix) - int(lapack.dpstrf(self._matrix, tol=_SINGULAR)[2])

    def step(self, damping: float) -> tuple[Floats, float]:
        """With the gain that it promises, which is NaN if the surface does not bend down."""
        matrix = self._matrix + damping * np.eye(len(self._matrix)) if damping else self._matrix
        _, step, failed = lapack.dposv(matrix, self.gradient)
        if failed or not np.isfinite(step).all():
            return 0 * self.gradient, np.nan
        return self._scale * step, float(step @ self.gradient)


class _Search:
    def __init__(
        self, form: ModelForm, likelihood: Likelihood, years: Ints, offset: Floats | float
    ) -> None:
        self._form, self._likelihood, self._years, self._offset = form, likelihood, years, offset
        age, year = np.meshgrid(form.ages, years, indexing="ij")
        kappas = numbered("kappa", form.period.shape[1])
        labels_in_cells = ({"alpha": age} if form.has_alpha else {}) | dict.fromkeys(kappas, year)
        self._labels = {name: np.unique(cells) for name, cells in labels_in_cells.items()}
        loadings = [np.ones(len(form.ages))] * form.has_alpha + list(form.period.T)
        self._period = slice(int(form.has_alpha), len(loadings))
        if form.cohort is not None:
            labels_in_cells["gamma"] = year - age
            self._labels["gamma"] = np.unique((year - age)[likelihood.exposures > 0])
            loadings.append(form.cohort)
        self._loadings = np.array(loadings)
        self.free = np.flatnonzero(np.isnan(self._loadings[:, 0]))

        # Where each cell finds its value in each series. A cell with no weight may find any.
        ends = np.cumsum([len(labels) for labels in self._labels.values()])
        self._size, self._places = ends[-1], {}
        for (name, labels), end in zip(self._labels.items(), ends, strict=True):
            self._places[name] = np.arange(end - len(labels), end)
        self._columns = np.array(
            [
                self._places[name].take(np.searchsorted(self._labels[name], cells), mode="clip")
                for name, cells in labels_in_cells.items()
            ]
        )
        rows = np.zeros((len(form.constraints), self._size))
        for row, constraint in zip(rows, form.constraints, strict=True):
            weights = constraint.weights(self._labels[constraint.parameter])
            row[self._places[constraint.parameter]] = weights / np.linalg.norm(weights)
        self._constraints = orth(rows.T).T if len(rows) else rows

    @property
    def parameters(self) -> int:
        constraints = self._all_constraints(self._loadings, self.free)
        return int(constraints.shape[1] - len(constraints))

    def first_point(self, start: Terms) -> _Point:
        """The start's loadings, and the series that fit the rough predictor by weighted squares."""
        loadings = np.nan_to_num(self._loadings, nan=1.0)
        loadings[self._period] = start.beta.T
        if start.cohort:
            loadings[-1] = start.cohort.loading
        point, rough = _Point(np.zeros(self._size), loadings), self._likelihood.rough_predictor()
        weights = self._likelihood.derivatives(rough)[1]
        system = self._system(point, self.free[:0], weights * (rough - self._offset), weights)
        if flat := system.flat_directions:
            raise InputError(
                f"the parameters are not identified: they can move in {counted(flat, 'direction')} "
                "with no change in the fit. Use more ages and years, or give the model more "
                "constraints"
            )
        return self._with_best_series(self._moved(point, system.step(0)[0]))

    def climb(self, point: _Point) -> tuple[_Point, bool]:
        """By Levenberg and Marquardt's damping. Also says whether it reached a maximum."""
        deviance, damping = self._deviance(point), 0.0
        for _ in range(_MOST_STEPS):
            system = self.system(point, self.free)
            while True:
                step, gain = system.step(damping)
                if gain < _SETTLED:
                    return self._moved(point, step), system.step(0)[1] < _ROUNDING
                if gain > 0:
                    trial = self._with_best_series(self._moved(point, step))
                    if (found := self._deviance(trial)) < deviance + _ROUNDING:
                        break
                if (damping := max(10 * damping, _LEAST_DAMPING)) > _MOST_DAMPING:
                    return point, False
            point, deviance = trial, found
            damping = damping / 10 if damping > _LEAST_DAMPING else 0.0
        return point, False

    def system(self, point: _Point, free: Ints) -> _System:
        """In the series, and in the loadings of the terms `free`."""
        return self._system(point, free, *self._likelihood.derivatives(self._predictor(point)))

    def terms_at(self, point: _Point) -> Terms:
        form, values = self._form, {name: point.series[at] for name, at in self._places.items()}
        alpha, cohort = values.pop("alpha", np.zeros(len(form.ages))), None
        if form.cohort is not None:
            first = int(self._years[0] - form.ages[-1])
            gamma = np.full(self._years[-1] - form.ages[0] - first + 1, np.nan)
            gamma[self._labels["gamma"] - first] = values.pop("gamma")
            cohort = CohortEffect(point.loadings[-1], first, gamma, form.cohort_arima)
        beta, kappa = point.loadings[self._period].T, np.array(list(values.values()))
        return Terms(form.ages, self._years, alpha, beta, kappa, cohort)

    def _predictor(self, point: _Point) -> Floats:
        return self._offset + np.einsum("jx,jxt->xt", point.loadings, point.series[self._columns])

    def _deviance(self, point: _Point) -> float:
        return float(self._likelihood.deviance(self._predictor(point)).sum())

    def _moved(self, point: _Point, step: Floats) -> _Point:
        loadings = point.loadings.copy()
        if len(step) > self._size:
            loadings[self.free] += step[self._size :].reshape(len(self.free), -1)
        return _Point(point.series + step[: self._size], loadings)

    def _with_best_series(self, point: _Point) -> _Point:
        if not self.free.size:
            return point
        better = self._moved(point, self.system(point, self.free[:0]).step(0)[0])
        return min(point, better, key=self._deviance)

    def _system(self, point: _Point, free: Ints, score: Floats, information: Floats) -> _System:
        ages = len(self._form.ages)
        size = self._size + len(free) * ages
        of_loadings = np.arange(self._size, size).reshape(len(free), ages, 1) + 0 * self._years
        columns = np.concatenate([self._columns, of_loadings])
        slopes = np.concatenate(  # of η, in the parameter that `columns` names
            [point.loadings[..., None] + 0 * score, point.series[self._columns[free]]]
        )

        def summed(rows: Ints, others: Ints, values: Floats) -> Floats:
            places = (rows * size + others).ravel()
            return np.bincount(places, values.ravel(), size**2).reshape(size, size)

        hessian = summed(columns[:, None], columns, (slopes * information)[:, None] * slopes)
        if len(free):  # η is a product of a free loading and its series
            bend = summed(self._columns[free], of_loadings, score + 0 * of_loadings)
            hessian -= bend + bend.T
        gradient = np.bincount(columns.ravel(), (slopes * score).ravel(), size)
        return _System(gradient, hessian, self._all_constraints(point.loadings, free))

    def _all_constraints(self, loadings: Floats, free: Ints) -> Floats:
        """A free loading does not move along itself, or along one whose series could undo it."""
        if not len(free):
            return self._constraints
        ages, rows = len(self._form.ages), []
        for i, term in enumerate(free):
            for other in loadings[self._period] if term < self._period.stop else loadings[[term]]:
                rows.append(np.zeros(self._size + len(free) * ages))
                rows[-1][self._size + i * ages :][:ages] = other
        on_loadings = np.zeros((len(self._constraints), len(free) * ages))
        return np.vstack([np.hstack([self._constraints, on_loadings]), *rows])


# --------------------------------------------------------------------------------------------------
# From checked data to estimates, for one population or for a group under Li and Lee's model.


@dataclass(frozen=True)
class Estimator:
    """It holds numbers only, so that it can travel to a cluster's workers."""

    form: ModelForm
    years: Ints
    is_li_lee: bool = False
    reestimate_kappa: bool = False

    def estimates(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None = None
    ) -> list[Optimum]:
        """One for each population. `starts` are earlier estimates from like data."""
        if self.is_li_lee:
            return self._with_common_trend(likelihoods, starts)
        [likelihood] = likelihoods
        found = maximum_likelihood(
            self.form, likelihood, self.years, start=starts[0] if starts else None
        )
        terms = (
            _matched_to_deaths(found.terms, likelihood) if self.reestimate_kappa else found.terms
        )
        return [found._replace(terms=scaled(terms, self.form))]

    def _with_common_trend(
        self, likelihoods: Sequence[Likelihood], starts: Sequence[Terms] | None
    ) -> list[Optimum]:
        pooled = maximum_likelihood(self.form, Likelihood.pooled(likelihoods), self.years)
        common, estimates = scaled(pooled.terms, self.form), []
        for i, likelihood in enumerate(likelihoods):
            start = starts[i]._replace(beta=starts[i].beta[:, 1:]) if starts else None
            found = maximum_likelihood(
                self.form, likelihood, self.years, common.beta @ common.kappa, start
            )
            spread = scaled(found.terms, self.form, alone=False)
            if start is not None and spread.beta[:, 0] @ start.beta[:, 0] < 0:
                spread = spread._replace(beta=-spread.beta, kappa=-spread.kappa)
            terms = spread._replace(
                beta=np.hstack([common.beta, spread.beta]),
                kappa=np.vstack([common.kappa, spread.kappa]),
            )
            parameters = found.parameters + pooled.parameters - len(self.form.ages)
            estimates.append(Optimum(terms, parameters, converged=True))
        return estimates


def _matched_to_deaths(terms: Terms, likelihood: Likelihood) -> Terms:
    """Lee and Carter's second stage: each year's κ gives that year's total deaths."""
    from scipy.optimize import newton

    def excess(kappa: Floats) -> Floats:
        expected = likelihood.exposures * np.exp(terms._replace(kappa=kappa[None]).predictor)
        return np.log(expected.sum(axis=0) / likelihood.deaths.sum(axis=0))

    with np.errstate(all="ignore"):
        result = newton(excess, terms.kappa[0], tol=1e-11, maxiter=200, full_output=True)
    if not np.abs(excess(result.root)).max() < 1e-8:
        raise InputError("in some year no κ gives the observed deaths", "reestimate_kappa")
    return centred(terms._replace(kappa=result.root[None]))
