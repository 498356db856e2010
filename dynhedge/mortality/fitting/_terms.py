"""The estimates of η[x, t] = α[x] + Σ_i β[x, i] κ[i, t] + β₀[x] γ[t − x], and their forecast."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.fitting._series import CohortEffect, IndexSeries
from dynhedge.mortality.fitting._statement import Form

_HIGHEST_TREND = 4  # the degree of a polynomial in the year of birth


class Terms(NamedTuple):
    ages: Ints
    years: Ints
    alpha: Floats
    beta: Floats  # (ages, indices)
    kappa: Floats  # (indices, years)
    cohort: CohortEffect | None = None

    @property
    def predictor(self) -> Floats:
        predictor = self.alpha[:, None] + self.beta @ self.kappa
        return predictor + self.cohort.at(self.ages, self.years) if self.cohort else predictor


def least_squares(form: Form, years: Ints, observed: Floats) -> Terms:
    """With no cohort effect. The free loadings are the singular vectors of what the rest leave."""
    free = np.isnan(form.period[0])
    alpha = observed.mean(axis=1) * form.has_alpha
    beta, kappa = form.period.copy(), np.empty((len(free), len(years)))
    left_over = observed - alpha[:, None]
    kappa[~free] = np.linalg.lstsq(beta[:, ~free], left_over)[0]
    if count := free.sum():
        left_over = left_over - beta[:, ~free] @ kappa[~free]
        left, singular, right = np.linalg.svd(left_over, full_matrices=False)
        beta[:, free], kappa[free] = left[:, :count], singular[:count, None] * right[:count]
    return Terms(form.ages, years, alpha, beta, kappa)


def scaled(terms: Terms, form: Form, *, alone: bool = True) -> Terms:
    """The same surface, with Σβ = 1 for a free loading that is alone, and else with Σ|β| = 1."""
    sums, sizes = terms.beta.sum(axis=0), np.abs(terms.beta).sum(axis=0)
    scales = sums if alone and len(sums) == 1 else np.copysign(sizes, sums)
    scales = np.where(np.isnan(form.period[0]), scales, 1)
    if (np.abs(scales) < 1e-8 * sizes)[np.isnan(form.period[0])].any():
        raise InputError("mortality rises at some ages as it falls at others, so Σβ cannot be 1")
    if (cohort := terms.cohort) and form.cohort is not None and np.isnan(form.cohort[0]):
        scale = np.copysign(np.abs(cohort.loading).mean(), cohort.loading.sum())
        cohort = replace(cohort, loading=cohort.loading / scale, gamma=cohort.gamma * scale)
    return terms._replace(
        beta=terms.beta / scales, kappa=terms.kappa * scales[:, None], cohort=cohort
    )


def centred(terms: Terms) -> Terms:
    """The same surface with Σκ = 0."""
    level = terms.kappa.mean(axis=1)
    return terms._replace(
        alpha=terms.alpha + terms.beta @ level, kappa=terms.kappa - level[:, None]
    )


def without_cohort_trend(terms: Terms, has_alpha: bool) -> Terms:
    """The same surface, with every trend in γ that the other terms can take moved into them.

    No data can say to which terms such a trend belongs, and constraints settle it at will.
    Forecasts start from this one split, so they do not depend on the constraints.
    """
    if (cohort := terms.cohort) is None:
        return terms
    known = np.isfinite(cohort.gamma)
    middle, reach = cohort.births[known].mean(), len(cohort.gamma) / 2
    others = Form(terms.ages, has_alpha, terms.beta, None, (), ())
    trends, takers = [], []
    for degree in range(_HIGHEST_TREND + 1):
        births = terms.years - terms.ages[:, None]
        surface = cohort.loading[:, None] * ((births - middle) / reach) ** degree
        taker = least_squares(others, terms.years, surface)
        if np.abs(taker.predictor - surface).max() > 1e-10 * np.abs(surface).max():
            break
        trends.append(((cohort.births - middle) / reach) ** degree)
        takers.append(taker)
    if not trends:
        return terms
    sizes = np.linalg.lstsq(np.transpose(trends)[known], cohort.gamma[known])[0]
    return terms._replace(
        alpha=terms.alpha + sizes @ [taker.alpha for taker in takers],
        kappa=terms.kappa + np.tensordot(sizes, [taker.kappa for taker in takers], 1),
        cohort=replace(cohort, gamma=cohort.gamma - sizes @ trends),
    )


@dataclass(frozen=True, eq=False)
class Outlook:
    """One set of estimates, with what it takes to forecast: a fit's own, or a bootstrap sample's.

    Attributes:
        stated: Under the model's constraints.
        jump_off_shift: By age, what forecasts add to the predictor.
        redrawn: A bootstrap sample's series, in place of the one that its indices give.
    """

    stated: Terms
    has_alpha: bool
    has_spread: bool
    jump_off_shift: Floats
    redrawn: IndexSeries | None = None

    @cached_property
    def terms(self) -> Terms:
        return without_cohort_trend(self.stated, self.has_alpha)

    @cached_property
    def series(self) -> IndexSeries:
        return self.redrawn or IndexSeries.of(self.terms.kappa, self.has_spread)

    def indices(self, years: Ints) -> Floats:
        """(indices, years): fitted within the sample, and then expected."""
        kappa, ahead = self.terms.kappa, years - self.terms.years[-1]
        expected = self.series.expected(kappa[:, -1], np.maximum(ahead, 0))
        return np.where(ahead > 0, expected, kappa[:, np.minimum(ahead, 0) - 1])

    def predictor(self, years: Ints) -> Floats:
        """(ages, years). The jump-off counts from the last year of the sample on."""
        predictor = self.terms._replace(years=years, kappa=self.indices(years)).predictor
        return predictor + np.outer(self.jump_off_shift, years >= self.terms.years[-1])
