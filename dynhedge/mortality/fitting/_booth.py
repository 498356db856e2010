"""Booth, Maindonald and Smith's (2002) test of how nearly linear Lee-Carter's κ is."""

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._fitting import fit_mortality
from dynhedge.mortality.fitting._likelihoods import Poisson
from dynhedge.mortality.fitting._terms import Terms


def booth_ratios(
    data: MortalityData,
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    shortest: int = 10,
) -> pd.Series:
    """By first year: the mean deviance with a straight κ, over that with κ fitted year by year.

    Each window ends in the last of `years`. A ratio near 1 means that a linear trend fits.
    """
    from scipy.optimize import newton

    data = data.select(ages, years)
    if data.deaths is None:
        raise InputError("Booth's ratio needs deaths and exposures", file=data.source)
    last, ratios = int(data.years[-1]), {}
    for first in range(int(data.years[0]), last - max(shortest, 3) + 2):
        window = data.select(years=(first, last))
        terms = fit_mortality(window)._terms
        likelihood = Poisson.of(window, np.ones(window.rates.shape, dtype=bool), "log")
        kappa = newton(_score, terms.kappa[0], args=(terms, likelihood), tol=1e-9, maxiter=100)
        time = np.arange(len(kappa)) - (len(kappa) - 1) / 2
        straight = kappa.mean() + np.diff(kappa).mean() * time
        base, total = (
            likelihood.deviance(terms._replace(kappa=k[None]).predictor).sum()
            for k in (kappa, straight)
        )
        ratios[first] = total / len(data.ages) / (base / (len(data.ages) - 1))
    return pd.Series(ratios, name="ratio", dtype=float).rename_axis("start")


def _score(kappa: Floats, terms: Terms, likelihood: Poisson) -> Floats:
    return terms.beta[:, 0] @ likelihood.derivatives(terms._replace(kappa=kappa[None]).predictor)[0]
