"""Each population's age pattern, in η[x, t] = α[x] + β[x]·κ[t], plus any cohort effect γ.

η is the log force of mortality, or the logit of the death probability. Each column of β has a mean
square of 1, so that a change of 0.01 in κ moves mortality by about 1%.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from dynhedge._base.errors import SolverError
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.mortality import (
    FREE,
    LI_LEE,
    MODELS,
    NO_COHORT_TREND,
    AgePattern,
    Estimator,
    MortalityModel,
    Terms,
    centred,
    check_extent,
    clipped,
    form_of,
    in_deathless_cohorts,
    link_of,
    without_cohort_trend,
)

_SMOOTHING = 100.0  # Whittaker's λ on third differences, for weights with a mean of 1
_CLIP = 3  # cohorts at each end, which have too few cells for a γ of their own

# How far a book's level, tilt and bend may differ from its lender's.
_ADJUSTMENT_SIZES = np.array([2.0, 0.3, 0.1])
_AGE_SCALE = 20  # the years of age over which the tilt and the bend have those sizes
_LARGEST_NEWTON_DECREMENT = 1e-6


class PatternFit(NamedTuple):
    """A population's own age pattern, and whether its γ had to be held to no linear trend."""

    pattern: AgePattern
    needed_remedy: bool


@lru_cache(maxsize=64)  # keyed on the numbers, so that a sweep refits only what it changes
def own_pattern(experience: Experience, model: MortalityModel) -> PatternFit:
    """Return the model's pattern, fitted by Poisson likelihood and smoothed over age.

    If the fit does not converge, or only with large opposite trends in κ and γ, then γ is held to
    no linear trend, which is Hunt and Villegas's remedy.
    """
    link = link_of(model, "poisson")
    weights = _smoothing_weights(experience)
    alpha_weights = weights if model.alpha else None
    beta_weights = [weights if loading == FREE else None for loading in model.period]

    attempts = [model]
    if model.cohort is not None:
        experience = _without_thin_cohorts(experience, model)
        attempts.append(replace(model, constraints=[*model.constraints, NO_COHORT_TREND]))
    for attempt in attempts:
        terms = _sound_terms(experience, attempt, link)
        if terms is not None:
            pattern = _smoothed_pattern(terms, link, alpha_weights, beta_weights)
            return PatternFit(pattern, needed_remedy=attempt is not model)
    raise SolverError(f"the fit of {model.name} did not converge; try other ages or years")


@lru_cache(maxsize=64)
def li_lee_patterns(group: tuple[Experience, ...]) -> list[AgePattern]:
    """Return Li-Lee's pattern for each of some populations, which have the same ages and years.

    Each β has two columns: the common loading, and then that of the population's spread.
    """
    form = form_of(MODELS[LI_LEE], group[0].ages)
    estimator = Estimator(form, group[0].years, is_li_lee=True)
    optima = estimator.estimates([experience.likelihood("log") for experience in group])

    weights_by_population = np.array([_smoothing_weights(experience) for experience in group])
    common_weights = weights_by_population.sum(axis=0)
    return [
        _smoothed_pattern(optimum.terms, "log", weights, [common_weights, weights])
        for optimum, weights in zip(optima, weights_by_population, strict=True)
    ]


def borrowed_pattern(experience: Experience, lender: AgePattern, kappa: Floats) -> AgePattern:
    """Return the lender's pattern, with a parabola in age added to α to fit a small book's deaths.

    The parabola's three weights have standard normal priors, and take their posterior mode.

    Args:
        kappa: The lender's indexes in the book's years: (years, indexes).
    """
    from scipy.optimize import minimize

    experience = experience.at_ages(lender.ages)
    shapes = _parabola_shapes(lender.ages, experience.exposed_ages)
    likelihood = experience.likelihood(lender.link)
    of_lender = lender.predictor(kappa, experience.years)

    def predictor(weights: Floats) -> Floats:
        return of_lender + (shapes @ weights)[:, None]

    def minus_log_posterior(weights: Floats) -> float:
        return (likelihood.deviance(predictor(weights)).sum() + weights @ weights) / 2

    def gradient(weights: Floats) -> Floats:
        score, _ = likelihood.derivatives(predictor(weights))
        return weights - shapes.T @ score.sum(axis=1)

    def hessian(weights: Floats) -> Floats:
        _, information = likelihood.derivatives(predictor(weights))
        return (shapes.T * information.sum(axis=1)) @ shapes + np.eye(len(weights))

    start = np.zeros(len(_ADJUSTMENT_SIZES))
    result = minimize(minus_log_posterior, start, jac=gradient, hess=hessian, method="trust-exact")
    decrement = result.jac @ np.linalg.solve(hessian(result.x), result.jac)
    has_converged = decrement < _LARGEST_NEWTON_DECREMENT
    if not has_converged:
        raise SolverError("the fit of a small book to a larger population did not converge")
    return replace(lender, alpha=lender.alpha + shapes @ result.x)


def _parabola_shapes(ages: Ints, book_ages: Ints) -> Floats:
    """Return a level, a tilt and a bend, which all stay flat past a book's ages: (ages, 3)."""
    youngest = book_ages[0]
    oldest = book_ages[-1]
    from_middle = np.clip(ages, youngest, oldest) - (youngest + oldest) / 2
    return legvander(from_middle / _AGE_SCALE, 2) * _ADJUSTMENT_SIZES


def _without_thin_cohorts(experience: Experience, model: MortalityModel) -> Experience:
    """Return the experience without the cohorts at each end, and those with no deaths."""
    ages = experience.ages
    years = experience.years
    used = ~clipped(ages, years, _CLIP)
    used &= ~in_deathless_cohorts(ages, years, used & (experience.deaths > 0))
    check_extent(model, ages, years, used)
    return experience.in_cells(used)


def _sound_terms(experience: Experience, model: MortalityModel, link: str) -> Terms | None:
    """Return the fitted terms, or None if the fit did not converge or gave γ a steep trend."""
    estimator = Estimator(form_of(model, experience.ages), experience.years)
    [optimum] = estimator.estimates([experience.likelihood(link)])
    terms = centred(without_cohort_trend(optimum.terms, model.alpha))
    if not optimum.converged:
        return None
    if terms.cohort and terms.cohort.is_steep:
        return None
    return terms


def _smoothing_weights(experience: Experience) -> Floats:
    """Return each age's weight in the smoothing: its deaths, and one more so that none is 0."""
    return experience.deaths.sum(axis=1) + 1


def _smoothed_pattern(
    terms: Terms, link: str, alpha_weights: Floats | None, beta_weights: Sequence[Floats | None]
) -> AgePattern:
    """Return the terms as a pattern, in which α and each β are smoothed if they have weights."""
    alpha = terms.alpha
    if alpha_weights is not None:
        alpha = _smoothed(alpha, alpha_weights, terms.ages)

    beta = terms.beta.copy()
    for index, weights in enumerate(beta_weights):
        if weights is not None:
            loading = _smoothed(beta[:, index], weights, terms.ages)
            beta[:, index] = loading * np.copysign(1, loading.sum())  # so that its sum is positive
    root_mean_squares = np.sqrt((beta**2).mean(axis=0))
    return AgePattern(terms.ages, alpha, beta / root_mean_squares, link, terms.cohort)


def _smoothed(values: Floats, weights: Floats, ages: Ints) -> Floats:
    """Return Whittaker and Henderson's graduation of some values by age.

    Infants' mortality is unlike that of any neighbouring age, so age 0 keeps its value.
    """
    differences = np.diff(np.eye(len(ages))[ages > 0], 3, axis=0)
    roughness = _SMOOTHING * differences.T @ differences
    closeness = np.diag(weights / weights.mean())
    return np.linalg.solve(closeness + roughness, closeness @ values)
