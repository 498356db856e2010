"""Several models on the same data: how well they fit, and how well they forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, recorded_warnings, warn
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._cells import (
    checked_group,
    has_counts,
    on_shared_cells,
    without_sparse_old_ages,
)
from dynhedge.mortality.fitting._fit import MortalityFit
from dynhedge.mortality.fitting._fitting import fit_mortality, on_fitted_years
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS
from dynhedge.mortality.fitting._statement import LI_LEE, MODELS, MortalityModel, statement_of
from dynhedge.mortality.fitting._years import FittedYears

_FROM_LIKELIHOOD = ("log_likelihood", "aic", "bic")
_COLUMNS = ["parameters", *_FROM_LIKELIHOOD, "held_out_rmse", "held_out_bias", "converged"]
_FEWEST_YEARS_LEFT = 3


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
    """Return a row for each model, with how well it fits and how well it forecasts.

    Lower is better for AIC, BIC and the error on the years that are held out.

    AIC and BIC come from a fit to all the years. Each model is then fitted without the last
    `hold_out` years, and forecasts them. `held_out_rmse` is the root mean square of the log of
    observed over forecast death rates, and `held_out_bias` its mean: below 0, deaths were fewer
    than forecast. A model that cannot be fitted has blanks and a warning.

    Args:
        data: One population, or several by name, whose figures are then pooled.
        models: The models to compare; by default, every built-in model that the data allow.
        method: The one method for all, so that likelihoods compare: by default "poisson", or for
            rates "svd".
        hold_out: The number of years to forecast; 0 for no test of the forecasts.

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
    if not method:
        method = "poisson" if all(map(has_counts, group)) else "svd"
    method = checks.one_of(method, "method", LIKELIHOODS)
    if models is None:
        statements = _built_in_models(method, len(group))
    else:
        statements = _checked_statements(models)

    # Old ages are cut once for all the models, since likelihoods compare only on the same cells.
    group, fitted_years = on_fitted_years(group, ages, years, exclude)
    if method != "svd":
        group = [without_sparse_old_ages(population) for population in group]
    group = on_shared_cells(group)
    hold_out = _checked_hold_out(hold_out, fitted_years)

    names = list(data) if isinstance(data, Mapping) else None
    contest = _Contest(group, names, method, clip, fitted_years, hold_out)
    return _table_of([contest.score_of(statement) for statement in statements])


@dataclass
class _Score:
    """The record of one model, as far as it could be fitted.

    Attributes:
        model: Its name.
        figures: Its row of the table, by column.
        observations: The cells that had weight, or None if even the fit to all the years failed.
        failure: The error that stopped one of its fits.
    """

    model: str
    figures: dict[str, Any] = field(default_factory=lambda: {"converged": False})
    observations: int | None = None
    failure: InputError | None = None


@dataclass(frozen=True)
class _Contest:
    """The data and the options that all the models share.

    Attributes:
        names: The names of the populations in `group`, or None if one was given alone.
    """

    group: list[MortalityData]
    names: list[str] | None
    method: str
    clip: int
    years: FittedYears
    hold_out: int

    def score_of(self, model: MortalityModel) -> _Score:
        """Return how well a model fits all the years, and how well it forecasts the last ones."""
        score = _Score(model.name)
        try:
            fits = self._fits(model, years_held_out=0)
            score.figures |= _criteria(fits)
            score.observations = sum(fit.observations for fit in fits)
            converged = all(fit.converged for fit in fits)

            if self.hold_out:
                with recorded_warnings(quiet=True):
                    earlier_fits = self._fits(model, self.hold_out)
                if all(fit.converged for fit in earlier_fits):
                    score.figures |= self._forecast_errors(earlier_fits)
                else:
                    warn(f"without the last {self.hold_out} years, {model.name} did not converge")
                    converged = False
            score.figures["converged"] = converged
        except InputError as error:
            score.failure = error
        return score

    def _fits(self, model: MortalityModel, years_held_out: int) -> list[MortalityFit]:
        """Return each population's fit to all but so many of the last years."""
        first, last = self.years.span
        options = {
            "model": model,
            "method": self.method,
            "clip": self.clip,
            "years": (first, last - years_held_out),
            "exclude": self.years.excluded,
        }
        if self.names is None:
            return [fit_mortality(self.group[0], **options)]
        by_name = dict(zip(self.names, self.group, strict=True))
        return list(fit_mortality(by_name, **options).values())

    def _forecast_errors(self, fits: Sequence[MortalityFit]) -> dict[str, float]:
        """Return the errors in the years after the fits', in cells that have deaths and weight."""
        log_errors = []
        for fit, data in zip(fits, self.group, strict=True):
            is_later = data.years > fit.years[-1]
            later_years = data.years[is_later]
            observed = data.rates[: len(fit.ages), is_later]
            forecast = fit.forecast(len(later_years)).to_numpy()
            is_scored = (observed > 0) & ~np.isin(later_years, self.years.excluded)
            log_errors += np.log((observed / forecast)[is_scored]).tolist()
        return {
            "held_out_rmse": np.sqrt(np.mean(np.square(log_errors))),
            "held_out_bias": np.mean(log_errors),
        }


def _built_in_models(method: str, populations: int) -> list[MortalityModel]:
    """Return the built-in models that can be fitted by this method to so many populations."""
    statements = list(MODELS.values())
    if method == "svd":
        statements = [statement for statement in statements if statement.cohort is None]
    if populations == 1:
        statements = [statement for statement in statements if statement.name != LI_LEE]
    return statements


def _checked_statements(models: Sequence[str | MortalityModel]) -> list[MortalityModel]:
    """Return the statements of the user's models, and refuse two of one name."""
    listed = checks.listed(models, "models", str | MortalityModel, limits.STRATEGIES)
    by_name = {}
    for i, model in enumerate(listed):
        with located(f"models[{i}]"):
            statement = statement_of(model)
            if statement.name in by_name:
                raise InputError(f"{statement.name} is given twice")
        by_name[statement.name] = statement
    return list(by_name.values())


def _checked_hold_out(hold_out: int, years: FittedYears) -> int:
    """Return the number of years to hold out, if it leaves enough to fit."""
    hold_out = checks.whole_number(hold_out, "hold_out", at_least=0, at_most=limits.YEARS)
    first, last = years.span
    years_left = last - first + 1 - hold_out
    if years_left < _FEWEST_YEARS_LEFT:
        raise InputError(f"{first}-{last} is too few years to hold out {hold_out}", "hold_out")
    return hold_out


def _criteria(fits: Sequence[MortalityFit]) -> dict[str, float]:
    """Return the parameters, the log-likelihood, AIC and BIC of a group's fits together."""
    parameters = sum(fit.parameters for fit in fits)
    if fits[0].model == LI_LEE:
        # Each fit counts the common trend: B by age and K by year, less a constraint on each.
        common_parameters = len(fits[0].ages) + len(fits[0].years) - 2
        parameters -= (len(fits) - 1) * common_parameters

    log_likelihood = sum(fit.log_likelihood for fit in fits)
    observations = sum(fit.observations for fit in fits)
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": parameters * np.log(observations) - 2 * log_likelihood,
    }


def _table_of(scores: Sequence[_Score]) -> pd.DataFrame:
    """Return the scores as a table, and warn of its blanks. Refuse one with nothing but blanks."""
    failures = {score.model: score.failure for score in scores if score.failure is not None}
    observations = {
        score.model: score.observations for score in scores if score.observations is not None
    }
    if not observations:
        raise failures[scores[0].model]
    for model, failure in failures.items():
        warn(f"{model} could not be fitted: {failure}")

    rows = {score.model: dict(score.figures) for score in scores}
    most_observations = max(observations.values())
    for model, count in observations.items():
        if count < most_observations:  # a likelihood of fewer cells only looks better
            rows[model] |= dict.fromkeys(_FROM_LIKELIHOOD, np.nan)
            warn(f"{model} leaves out cohorts with no deaths, so it has no AIC or BIC; clip those")
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"))
    return table.reindex(columns=_COLUMNS)
