"""Booth, Maindonald and Smith's (2002) test of how nearly linear Lee-Carter's κ is."""

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._fit import outlook_of
from dynhedge.mortality.fitting._fitting import fit_mortality
from dynhedge.mortality.fitting._likelihoods import Likelihood, Poisson
from dynhedge.mortality.fitting._predictor_terms import Terms

_FEWEST_YEARS = 3


def booth_ratios(
    data: MortalityData,
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    shortest: int = 10,
) -> pd.Series:
    """Return Booth, Maindonald and Smith's ratio for each window, by its first year.

    It is Lee-Carter's mean deviance with a straight κ, over that with κ fitted year by year. A
    ratio near 1 means that a linear trend fits.

    Args:
        data: Deaths and exposures, as `read_mortality` gives them.
        ages: The first and the last age to use.
        years: The first and the last year to use. Each window ends in the last.
        shortest: The fewest years in a window.
    """
    data = data.select(ages, years)
    if data.deaths is None:
        raise InputError("Booth's ratio needs deaths and exposures", file=data.source)

    last = int(data.years[-1])
    latest_start = last - max(shortest, _FEWEST_YEARS) + 1
    starts = range(int(data.years[0]), latest_start + 1)
    ratios = {first: _ratio_in(data, (first, last)) for first in starts}
    return pd.Series(ratios, name="ratio", dtype=float).rename_axis("start")


def _ratio_in(data: MortalityData, years: tuple[int, int]) -> float:
    """Return the ratio for one window of years."""
    window = data.select(years=years)
    terms = outlook_of(fit_mortality(window, years=years, exclude=())).stated
    every_cell = np.ones(window.rates.shape, dtype=bool)
    likelihood = Poisson.of(window, every_cell, "log")

    free_kappa = _likeliest_kappa(terms, likelihood)
    from_middle = np.arange(len(free_kappa)) - (len(free_kappa) - 1) / 2
    straight_kappa = free_kappa.mean() + np.diff(free_kappa).mean() * from_middle
    free_deviance = likelihood.deviance(terms.with_single_index(free_kappa).predictor).sum()
    straight_deviance = likelihood.deviance(terms.with_single_index(straight_kappa).predictor).sum()

    # The degrees of freedom are ages × (years − 2) and (ages − 1) × (years − 2), so years cancel.
    age_count = len(data.ages)
    return (straight_deviance / age_count) / (free_deviance / (age_count - 1))


def _likeliest_kappa(terms: Terms, likelihood: Likelihood) -> Floats:
    """Return the κ that makes each year's deaths most likely, given Lee-Carter's α and β."""
    from scipy.optimize import newton

    def score(kappa: Floats) -> Floats:
        predictor = terms.with_single_index(kappa).predictor
        return terms.beta[:, 0] @ likelihood.derivatives(predictor).score

    return newton(score, terms.kappa[0], tol=1e-9, maxiter=100)
