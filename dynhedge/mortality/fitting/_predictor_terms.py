"""The estimates of η[x, t] = α[x] + Σ_i β[x, i] κ[i, t] + β₀[x] γ[t − x].

Many sets of terms give one surface η. The functions here move between them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.fitting._cohort_effect import CohortEffect
from dynhedge.mortality.fitting._statement import ModelForm

_HIGHEST_TREND = 4  # the degree of a polynomial in the year of birth
_EXACT_FIT = 1e-10  # the largest error, as a share of the surface, that is put down to rounding
_CANCELLING = 1e-8  # a loading's sum is taken for 0 if it is this small a share of Σ|β|


class Terms(NamedTuple):
    """The terms of a predictor: η[x, t] = α[x] + Σ_i β[x, i] κ[i, t] + β₀[x] γ[t − x].

    Attributes:
        ages, years: The values of x, and those of t.
        alpha: α, by age. It is 0 in a model that has none.
        beta: β, as (ages, indexes).
        kappa: κ, as (indexes, years).
        cohort: β₀ and γ, if there is a cohort effect.
    """

    ages: Ints
    years: Ints
    alpha: Floats
    beta: Floats
    kappa: Floats
    cohort: CohortEffect | None = None

    @property
    def predictor(self) -> Floats:
        """The surface η: (ages, years)."""
        predictor = self.alpha[:, None] + self.beta @ self.kappa
        if self.cohort is None:
            return predictor
        return predictor + self.cohort.at(self.ages, self.years)

    def with_single_index(self, kappa: Floats) -> "Terms":
        """Return the terms of a model with one index, with this κ by year in place of its own."""
        return self._replace(kappa=kappa[None])

    def in_years(self, years: Ints) -> "Terms":
        """Return the terms in other years of their span. Across a gap, κ is a straight line."""
        kappa = np.array([np.interp(years, self.years, index) for index in self.kappa])
        return self._replace(years=years, kappa=kappa)


def least_squares(form: ModelForm, years: Ints, observed: Floats) -> Terms:
    """Fit a model's α, β and κ to an observed predictor (ages, years), with no cohort effect.

    The free loadings are the singular vectors of what the other terms leave.
    """
    alpha = observed.mean(axis=1) if form.has_alpha else np.zeros(len(observed))
    residuals = observed - alpha[:, None]

    is_free = form.is_period_free
    is_given = ~is_free
    beta = form.period.copy()
    kappa = np.empty((len(is_free), len(years)))
    kappa[is_given] = np.linalg.lstsq(beta[:, is_given], residuals)[0]

    free_count = is_free.sum()
    if free_count:
        residuals = residuals - beta[:, is_given] @ kappa[is_given]
        by_age, singular_values, by_year = np.linalg.svd(residuals, full_matrices=False)
        beta[:, is_free] = by_age[:, :free_count]
        kappa[is_free] = singular_values[:free_count, None] * by_year[:free_count]
    return Terms(form.ages, years, alpha, beta, kappa)


def scaled(terms: Terms, form: ModelForm, *, is_spread: bool = False) -> Terms:
    """Return the same surface, with each free loading at its standard scale.

    A free β has Σβ = 1 if its index is the model's only one. Among several, or for one of Li and
    Lee's spreads, it has Σ|β| = 1 and a positive sum. A free β₀ has a mean |β₀| of 1.
    """
    sums = terms.beta.sum(axis=0)
    absolute_sums = np.abs(terms.beta).sum(axis=0)
    is_alone = len(sums) == 1 and not is_spread
    free_scales = sums if is_alone else np.copysign(absolute_sums, sums)
    is_cancelling = np.abs(free_scales) < _CANCELLING * absolute_sums
    if (is_cancelling & form.is_period_free).any():
        raise InputError("mortality rises at some ages as it falls at others, so Σβ cannot be 1")
    scales = np.where(form.is_period_free, free_scales, 1)

    cohort = terms.cohort
    if cohort is not None and form.is_cohort_free:
        scale = np.copysign(np.abs(cohort.loading).mean(), cohort.loading.sum())
        cohort = replace(cohort, loading=cohort.loading / scale, gamma=cohort.gamma * scale)
    return terms._replace(
        beta=terms.beta / scales, kappa=terms.kappa * scales[:, None], cohort=cohort
    )


def centred(terms: Terms) -> Terms:
    """Return the same surface with Σκ = 0 for each index. α takes up their means."""
    means = terms.kappa.mean(axis=1)
    alpha = terms.alpha + terms.beta @ means
    return terms._replace(alpha=alpha, kappa=terms.kappa - means[:, None])


class _MovableTrend(NamedTuple):
    """A trend in γ, and the α and κ that give the very same surface."""

    gamma: Floats
    alpha: Floats
    kappa: Floats


def without_cohort_trend(terms: Terms, has_alpha: bool) -> Terms:
    """Return the same surface, with every trend in γ that the other terms can take moved into them.

    No data can say to which terms such a trend belongs, and constraints settle it at will.
    Forecasts start from this one split, so they do not depend on the constraints.
    """
    cohort = terms.cohort
    if cohort is None:
        return terms
    trends = _movable_trends(terms, cohort, has_alpha)
    if not trends:
        return terms

    in_gamma = np.array([trend.gamma for trend in trends])
    in_alpha = np.array([trend.alpha for trend in trends])
    in_kappa = np.array([trend.kappa for trend in trends])
    is_estimated = np.isfinite(cohort.gamma)
    amounts = np.linalg.lstsq(in_gamma.T[is_estimated], cohort.gamma[is_estimated])[0]
    return terms._replace(
        alpha=terms.alpha + amounts @ in_alpha,
        kappa=terms.kappa + np.tensordot(amounts, in_kappa, 1),
        cohort=replace(cohort, gamma=cohort.gamma - amounts @ in_gamma),
    )


def _movable_trends(terms: Terms, cohort: CohortEffect, has_alpha: bool) -> list[_MovableTrend]:
    """Return the powers 0, 1, ... of the year of birth, up to the first that α and κ cannot fit."""
    # Years of birth are mapped to about [−1, 1], so that their powers are of a like size.
    middle = cohort.births[np.isfinite(cohort.gamma)].mean()
    half_span = len(cohort.gamma) / 2
    by_cohort = (cohort.births - middle) / half_span
    by_cell = (terms.years - terms.ages[:, None] - middle) / half_span

    without_cohort = ModelForm(
        terms.ages, has_alpha, period=terms.beta, cohort=None, constraints=(), cohort_arima=()
    )
    trends = []
    for degree in range(_HIGHEST_TREND + 1):
        surface = cohort.loading[:, None] * by_cell**degree
        fitted = least_squares(without_cohort, terms.years, surface)
        largest_error = np.abs(fitted.predictor - surface).max()
        if largest_error > _EXACT_FIT * np.abs(surface).max():
            break
        trends.append(_MovableTrend(by_cohort**degree, fitted.alpha, fitted.kappa))
    return trends
