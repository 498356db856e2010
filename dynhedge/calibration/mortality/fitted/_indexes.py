"""Each year's indexes κ, given the age patterns, with their Poisson covariance."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.mortality import AgePattern, Poisson

_MANY_DEATHS = 50  # a year with fewer gets the linear estimate of κ, which exists even at none
_SCORING_STEPS = 8
_LONGEST_STEP = 0.7
_RIDGE = 0.01  # stands for "unknown" where a year's ages cannot tell two indexes apart


class YearlyIndexes(NamedTuple):
    """One population's indexes in each year.

    Attributes:
        kappa: κ: (years, indexes), with NaN in a year that has no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
    """

    kappa: Floats
    sampling: Floats


def yearly_indexes(
    experience: Experience, pattern: AgePattern, start: Floats | None = None
) -> YearlyIndexes:
    """Return the indexes that fit each year's deaths best, on this pattern.

    Args:
        start: A first guess at κ: (years, indexes). By default it is 0.
    """
    likelihood = experience.at_ages(pattern.ages).likelihood(pattern.link)
    return _by_fisher_scoring(likelihood, pattern.base(experience.years), pattern.beta, start)


def li_lee_indexes(
    experiences: Mapping[str, Experience],
    patterns: Mapping[str, AgePattern],
    large: Collection[str],
) -> dict[str, YearlyIndexes]:
    """Return each population's two indexes: the common one, and its spread from that.

    Only the `large` populations have a say in the common index.
    """
    experiences = {name: experiences[name].at_ages(patterns[name].ages) for name in patterns}
    common = _common_index(experiences, patterns, sorted(large))

    indexes = {}
    for name, pattern in patterns.items():
        base = pattern.alpha[:, None] + pattern.beta[:, :1] @ np.nan_to_num(common.kappa).T
        likelihood = experiences[name].likelihood("log")
        spread = _by_fisher_scoring(likelihood, base, pattern.beta[:, 1:])

        is_unknown = np.isnan(common.kappa) | np.isnan(spread.kappa)
        kappa = np.where(is_unknown, np.nan, np.hstack([common.kappa, spread.kappa]))
        variances = np.hstack([common.sampling, spread.sampling])  # (years, 2, 1)
        indexes[name] = YearlyIndexes(kappa, variances * np.eye(2))
    return indexes


def _common_index(
    experiences: Mapping[str, Experience], patterns: Mapping[str, AgePattern], names: list[str]
) -> YearlyIndexes:
    """Return the one index that fits these populations together, with their ages stacked."""
    deaths = np.vstack([experiences[name].deaths for name in names])
    exposures = np.vstack([experiences[name].exposures for name in names])
    alpha = np.vstack([patterns[name].alpha[:, None] for name in names])
    beta = np.vstack([patterns[name].beta[:, :1] for name in names])
    return _by_fisher_scoring(Poisson(deaths, exposures, "log"), alpha, beta)


def _by_fisher_scoring(
    likelihood: Poisson, base: Floats, beta: Floats, start: Floats | None = None
) -> YearlyIndexes:
    """Return each year's κ in the predictor η = base + β·κ."""
    is_observed = likelihood.exposures.sum(axis=0) > 0
    has_many_deaths = likelihood.deaths.sum(axis=0) >= _MANY_DEATHS
    kappa = np.zeros((len(is_observed), beta.shape[1])) if start is None else start.copy()

    for _ in range(_SCORING_STEPS):
        step, _covariance = _scoring_step(likelihood, base + beta @ kappa.T, beta)
        kappa[has_many_deaths] += np.clip(step[has_many_deaths], -_LONGEST_STEP, _LONGEST_STEP)

    # Every year takes the last step. For one with few deaths, it is the only one.
    step, covariance = _scoring_step(likelihood, base + beta @ kappa.T, beta)
    return YearlyIndexes(np.where(is_observed[:, None], kappa + step, np.nan), covariance)


def _scoring_step(likelihood: Poisson, predictor: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Return each year's step in κ from this predictor, and the inverse of its information."""
    score, information = likelihood.derivatives(predictor)
    precision = np.einsum("xi,xt,xj->tij", beta, information, beta) + _RIDGE * np.eye(beta.shape[1])
    covariance = np.linalg.inv(precision)
    return np.einsum("tij,xj,xt->ti", covariance, beta, score), covariance
