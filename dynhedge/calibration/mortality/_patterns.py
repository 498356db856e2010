"""Each population's age pattern, in η[x, t] = α[x] + β[x]·κ[t], plus any cohort effect.

η is the log force of mortality, or the logit of the death probability. Each column of β has a mean
square of 1, so that a change of 0.01 in κ moves mortality by about 1%.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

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
    in_deathless_cohorts,
    without_cohort_trend,
)

_SMOOTHING = 100.0  # Whittaker's λ on third differences, for weights with a mean of 1
_CLIP = 3  # cohorts at each end, which have too few cells for a γ of their own
_ADJUSTMENT_SIZES = np.array([2.0, 0.3, 0.1])  # how far a book's level, tilt and bend may differ


@lru_cache(maxsize=64)  # keyed on the numbers, so that a sweep refits only what it changes
def own_pattern(experience: Experience, model: MortalityModel) -> tuple[AgePattern, bool]:
    """Fit the model by Poisson likelihood, and smooth it over age. Also says if it went well.

    If it did not converge, or only with large opposite trends in κ and γ, then γ is held to no
    linear trend, which is Hunt and Villegas's remedy.
    """
    ages, years, link = experience.ages, experience.years, model._link("poisson")
    weights = experience.deaths.sum(axis=1) + 1
    remedy = []
    if model.cohort is not None:
        remedy = [NO_COHORT_TREND]
        used = ~clipped(ages, years, _CLIP)
        used &= ~in_deathless_cohorts(ages, years, used & (experience.deaths > 0))
        check_extent(model, ages, years, used)
        experience = experience.in_cells(used)
    for tried in (model, replace(model, constraints=[*model.constraints, *remedy])):
        [found] = Estimator(tried._on(ages), years).estimates([experience.likelihood(link)])
        terms = centred(without_cohort_trend(found.terms, model.alpha))
        if found.converged and not (terms.cohort and terms.cohort.is_steep):
            break
    else:
        raise SolverError(f"the fit of {model.name} did not converge; try other ages or years")
    smoothing = [weights if loading == FREE else None for loading in model.period]
    return _pattern_of(terms, link, weights if model.alpha else None, smoothing), tried is model


@lru_cache(maxsize=64)
def li_lee_patterns(group: tuple[Experience, ...]) -> list[AgePattern]:
    """Of populations on the same cells. Each β has the common loading, then the spread's."""
    estimator = Estimator(MODELS[LI_LEE]._on(group[0].ages), group[0].years, is_li_lee=True)
    estimates = estimator.estimates([experience.likelihood("log") for experience in group])
    weights = np.array([experience.deaths.sum(axis=1) + 1 for experience in group])
    return [
        _pattern_of(found.terms, "log", own, [weights.sum(axis=0), own])
        for found, own in zip(estimates, weights, strict=True)
    ]


def _pattern_of(
    terms: Terms, link: str, of_alpha: Floats | None, of_beta: list[Floats | None]
) -> AgePattern:
    """α and each β are smoothed, if they have weights."""
    alpha = terms.alpha if of_alpha is None else _smoothed(terms.alpha, of_alpha, terms.ages)
    beta = terms.beta.copy()
    for column, weights in zip(beta.T, of_beta, strict=True):
        if weights is not None:
            column[:] = _smoothed(column, weights, terms.ages)
            column *= np.copysign(1, column.sum())
    return AgePattern(terms.ages, alpha, beta / np.sqrt((beta**2).mean(axis=0)), link, terms.cohort)


def _smoothed(values: Floats, weights: Floats, ages: Ints) -> Floats:
    """Whittaker and Henderson's graduation. Infants' mortality is no neighbour's, and stays."""
    differences = np.diff(np.eye(len(ages))[ages > 0], 3, axis=0)
    closeness = np.diag(weights / weights.mean())
    return np.linalg.solve(closeness + _SMOOTHING * differences.T @ differences, closeness @ values)


def borrowed_pattern(experience: Experience, lender: AgePattern, kappa: Floats) -> AgePattern:
    """The lender's β and γ, and its α plus a parabola in age that fits a small book's deaths.

    `kappa` are the lender's indexes. Past the ages of the book, the parabola stays level.
    """
    from scipy.optimize import minimize

    experience = experience.at_ages(lender.ages)
    exposed = lender.ages[experience.exposures.any(axis=1)]
    scaled = (np.clip(lender.ages, exposed[0], exposed[-1]) - (exposed[0] + exposed[-1]) / 2) / 20
    shapes = np.polynomial.legendre.legvander(scaled, 2) * _ADJUSTMENT_SIZES
    likelihood, base = experience.likelihood(lender.link), lender.predictor(kappa, experience.years)

    def predictor(weights: Floats) -> Floats:
        return base + (shapes @ weights)[:, None]

    def hessian(weights: Floats) -> Floats:
        information = likelihood.derivatives(predictor(weights))[1].sum(axis=1)
        return shapes.T * information @ shapes + np.eye(len(weights))

    result = minimize(
        lambda w: (likelihood.deviance(predictor(w)).sum() + w @ w) / 2,
        np.zeros(len(_ADJUSTMENT_SIZES)),
        jac=lambda w: w - shapes.T @ likelihood.derivatives(predictor(w))[0].sum(axis=1),
        hess=hessian,
        method="trust-exact",
    )
    if not result.jac @ np.linalg.solve(hessian(result.x), result.jac) < 1e-6:
        raise SolverError("the fit of a small book to a larger population did not converge")
    return replace(lender, alpha=lender.alpha + shapes @ result.x)
