"""Several models on the same data: how well they fit, and how well they forecast."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, recorded_warnings, warn
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._cells import checked_group, fittable, on_shared_cells
from dynhedge.mortality.fitting._fit import MortalityFit
from dynhedge.mortality.fitting._fitting import fit_mortality, has_counts, on_fitted_years
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS, Poisson
from dynhedge.mortality.fitting._statement import LI_LEE, MODELS, MortalityModel, statement_of
from dynhedge.mortality.fitting._terms import Terms

_COLUMNS = ["parameters", "log_likelihood", "aic", "bic", "held_out_rmse", "held_out_bias"]


def compare_mortality(
    data: MortalityData | Mapping[str, MortalityData],
    models: Sequence[str | MortalityModel] | None = None,
    *,
    method: str | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | str | None = None,
    exclude: Sequence[int] | None = None,
    clip: int = 0,
    hold_out: int = 10,
) -> pd.DataFrame:
    """A row for each model. Lower is better for AIC, BIC and the error on years held out.

    AIC and BIC come from a fit to all the years. Each model is then fitted without the last
    `hold_out` years, and forecasts them. `held_out_rmse` is the root mean square of the log of
    observed over forecast death rates, and `held_out_bias` its mean: below 0, deaths were fewer
    than forecast. A model that cannot be fitted has blanks and a warning.

    Args:
        data: One population, or several by name, whose figures are then pooled.
        models: By default, every built-in model that the data allow.
        method: The same for all, so that likelihoods compare: by default "poisson", or for rates
            "svd".

    The other arguments are those of `fit_mortality`.

    Made-up deaths that fall by about 2% a year, with yearly shocks of 1.5%:

    >>> import numpy as np
    >>> import dynhedge as dh
    >>> ages, years = np.arange(60, 90), np.arange(1980, 2020)
    >>> random = np.random.default_rng(0)
    >>> index = np.cumsum(random.normal(-0.02, 0.015, len(years)))
    >>> lives = np.full((len(ages), len(years)), 1e5)
    >>> deaths = random.poisson(lives * np.exp(0.1 * (ages[:, None] - 105) + index))
    >>> men = dh.MortalityData.from_counts(ages, years, deaths, lives)
    >>> dh.compare_mortality(men, ["lee-carter", "m7"])["bic"].idxmin()
    'lee-carter'
    """
    group = checked_group(data)
    has_deaths = all(map(has_counts, group.values()))
    method = checks.one_of(method or ("poisson" if has_deaths else "svd"), "method", LIKELIHOODS)
    statements = _statements(models, method, len(group))
    chosen, fitted_years = on_fitted_years(group, ages, years, exclude)
    chosen = on_shared_cells(chosen if method == "svd" else list(map(fittable, chosen)))
    (first, last), excluded = fitted_years.span, fitted_years.excluded
    hold_out = checks.whole_number(hold_out, "hold_out", at_least=0, at_most=limits.YEARS)
    if hold_out > last - first - 2:
        raise InputError(f"{first}-{last} is too few years to hold out {hold_out}", "hold_out")

    named = dict(zip(group, chosen, strict=True))
    rows: dict[str, dict[str, Any]] = {}
    failures, observations = [], {}
    for model in statements:
        options = {"model": model, "method": method, "clip": clip, "exclude": excluded}
        row = rows[model.name] = {"converged": False}
        try:
            fits = _fits(named, years=(first, last), **options)
            row |= _criteria(fits)
            observations[model.name] = sum(fit.observations for fit in fits)
            if hold_out:
                with recorded_warnings(quiet=True):
                    earlier = _fits(named, years=(first, last - hold_out), **options)
                if all(fit.converged for fit in earlier):
                    row |= _forecast_errors(earlier, chosen, excluded)
                else:
                    warn(f"without the last {hold_out} years, {model.name} did not converge")
                fits += earlier
            row["converged"] = all(fit.converged for fit in fits)
        except InputError as error:
            failures.append((model.name, error))
    if not observations:
        raise failures[0][1]
    for name, failure in failures:
        warn(f"{name} could not be fitted: {failure}")
    for name, count in observations.items():
        if count < max(observations.values()):  # a likelihood of fewer cells only looks better
            rows[name] |= dict.fromkeys(("log_likelihood", "aic", "bic"), np.nan)
            warn(f"{name} leaves out cohorts with no deaths, so it has no AIC or BIC; clip those")
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"))
    return table.reindex(columns=[*_COLUMNS, "converged"])


def _statements(
    models: Sequence[str | MortalityModel] | None, method: str, populations: int
) -> list[MortalityModel]:
    if models is None:
        able = [each for each in MODELS.values() if not (method == "svd" and each.cohort)]
        return [each for each in able if each.name != LI_LEE or populations > 1]
    statements = []
    for i, model in enumerate(
        checks.listed(models, "models", str | MortalityModel, limits.STRATEGIES)
    ):
        with located(f"models[{i}]"):
            statements.append(statement_of(model))
            if statements[-1].name in [each.name for each in statements[:-1]]:
                raise InputError(f"{statements[-1].name} is given twice")
    return statements


def _fits(group: Mapping[str, MortalityData], **options: Any) -> list[MortalityFit]:
    if "" in group:
        return [fit_mortality(group[""], **options)]
    return list(fit_mortality(group, **options).values())


def _criteria(fits: Sequence[MortalityFit]) -> dict[str, float]:
    parameters = sum(fit.parameters for fit in fits)
    if fits[0].model == LI_LEE:  # each fit counts the common trend
        parameters -= (len(fits) - 1) * (len(fits[0].ages) + len(fits[0].years) - 2)
    log_likelihood = sum(fit.log_likelihood for fit in fits)
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": parameters * np.log(sum(fit.observations for fit in fits)) - 2 * log_likelihood,
    }


def _forecast_errors(
    fits: Sequence[MortalityFit], group: Sequence[MortalityData], excluded: Sequence[int]
) -> dict[str, float]:
    """The errors in the years after the fits', over the cells that have deaths and count."""
    errors = []
    for fit, data in zip(fits, group, strict=True):
        years = int(data.years[-1] - fit.years[-1])
        observed = data.rates[: len(fit.ages), -years:]
        counts = (observed > 0) & ~np.isin(data.years[-years:], excluded)
        errors += np.log((observed / fit.forecast(years).to_numpy())[counts]).tolist()
    return {"held_out_rmse": np.sqrt(np.mean(np.square(errors))), "held_out_bias": np.mean(errors)}


# --------------------------------------------------------------------------------------------------
# Booth, Maindonald and Smith's (2002) test of how nearly linear Lee-Carter's κ is.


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
        terms = fit_mortality(window, years=(first, last), exclude=())._terms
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
