"""Each year's indexes κ, given the age patterns, with their Poisson covariance."""

from collections.abc import Collection, Mapping

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.mortality import AgePattern, Poisson

_MANY_DEATHS = 50  # a year with fewer gets the linear estimate of κ, which exists even at none
_SCORING_STEPS = 8


def yearly_indexes(
    experience: Experience, pattern: AgePattern, start: Floats | None = None
) -> tuple[Floats, Floats]:
    """Arrays (years, indexes) and (years, indexes, indexes); κ is NaN in a year with no data."""
    likelihood = experience.at_ages(pattern.ages).likelihood(pattern.link)
    return _scored(likelihood, pattern.base(experience.years), pattern.beta, start)


def li_lee_indexes(
    experiences: Mapping[str, Experience],
    patterns: Mapping[str, AgePattern],
    large: Collection[str],
) -> dict[str, tuple[Floats, Floats]]:
    """The same for a group: the common index from the `large` populations, and then each spread."""
    parts = {name: experiences[name].at_ages(pattern.ages) for name, pattern in patterns.items()}
    stacked = [
        (parts[n].deaths, parts[n].exposures, patterns[n].alpha[:, None], patterns[n].beta[:, :1])
        for n in sorted(large)
    ]
    deaths, exposures, alpha, beta = map(np.vstack, zip(*stacked, strict=True))
    common, of_common = _scored(Poisson(deaths, exposures, "log"), alpha, beta)
    found = {}
    for name, pattern in patterns.items():
        base = pattern.alpha[:, None] + pattern.beta[:, :1] @ np.nan_to_num(common).T
        spread, of_spread = _scored(parts[name].likelihood("log"), base, pattern.beta[:, 1:])
        kappa = np.where(np.isnan(common + spread), np.nan, np.hstack([common, spread]))
        found[name] = kappa, np.hstack([of_common, of_spread]) * np.eye(2)
    return found


def _scored(
    likelihood: Poisson, base: Floats, beta: Floats, start: Floats | None = None
) -> tuple[Floats, Floats]:
    """By Fisher scoring, for η = base + β·κ."""
    observed = likelihood.exposures.sum(axis=0) > 0
    kappa = np.zeros((len(observed), beta.shape[1])) if start is None else start.copy()
    many_deaths = likelihood.deaths.sum(axis=0) >= _MANY_DEATHS

    def scoring_step() -> tuple[Floats, Floats]:
        score, information = likelihood.derivatives(base + beta @ kappa.T)
        # The small ridge stands for "unknown" where a year's ages cannot tell two indexes apart.
        precision = np.einsum("xi,xt,xj->tij", beta, information, beta) + 0.01 * np.eye(len(beta.T))
        covariance = np.linalg.inv(precision)
        return np.einsum("tij,xj,xt->ti", covariance, beta, score), covariance

    for _ in range(_SCORING_STEPS):
        kappa[many_deaths] += np.clip(scoring_step()[0][many_deaths], -0.7, 0.7)
    step, covariance = scoring_step()
    return np.where(observed[:, None], kappa + step, np.nan), covariance
