"""A fitted mortality model: its estimates, its forecasts and its life tables."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData, PathLike, read_json, write_file
from dynhedge.mortality._along_cohorts import along_cohort, warn_of_spikes
from dynhedge.mortality._life_table import LifeTable, death_probabilities_of
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality._reversion import half_life
from dynhedge.mortality.fitting._cells import checked_data, used_cells
from dynhedge.mortality.fitting._cohort_effect import CohortEffect
from dynhedge.mortality.fitting._fit_file import (
    ESTIMATES,
    PARAMETERS,
    SavedSample,
    check_saved_drift,
    json_of,
    saved_fit_in,
)
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS, to_force
from dynhedge.mortality.fitting._outlook import Outlook
from dynhedge.mortality.fitting._predictor_terms import Terms
from dynhedge.mortality.fitting._statement import LI_LEE, MODELS, NO_COHORT_TREND, form_of, numbered

HIGHEST_PREDICTOR = 50  # a forecast that keeps rising is cut off here, so that its force is finite


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MortalityFit:
    """The result of `fit_mortality`. It can be a population's curve, from `time_zero` on.

    Its predictor, at age x in year t, is η = α[x] + Σ_i β_i[x] κ_i[t] + β_0[x] γ[t − x].

    Attributes:
        model: The model's name.
        method: "svd", "poisson" or "binomial".
        sex: The sex of the data, if they have one.
        source: The names of the data's files.
        ages: The ages that were fitted.
        years: The years from the first that had weight to the last.
        excluded: Those of its years that had no weight. Each κ is a straight line across them.
        time_zero: The year with which its cohorts' tables start, unless they are given another. It
            is the last that was asked for, even if that was left out.
        alpha: α, by age; None if the model has none.
        beta: β, by age; with several period indexes, (indexes, ages). It is None for CBD.
        kappa: κ, by year; with several period indexes, (indexes, years). Li-Lee's are the common
            trend and this population's spread.
        residual_volatility: The root mean square of observed less fitted predictors, by age.
        jump_off: Whether forecasts start from the last year's "fitted" or "observed" rates.
        jump_off_shift: What forecasts add to the predictor, by age; zero for a fitted jump-off.
        reestimated_kappa: Whether κ was chosen to give each year's total deaths.
        clip: The number of cohorts at each end that had no weight.
        log_likelihood: The log-likelihood. For SVD it is the Gaussian one of the log rates, with
            one more parameter for their variance. Compare AIC and BIC within one method only.
        parameters: The number of free parameters. A Li-Lee fit counts the common trend's in full.
        observations: The number of cells with weight.
        empty_cells: The number of cells with no value or no exposure.
        link: What η is: the "log" of the force, or the "logit" of the death probability.
        constraints: The constraints that identify the parameters, as text.
        cohort_beta: β_0, the loading of the cohort effect by age.
        gamma: γ, the cohort effect, by the years of birth in `cohorts`; NaN for one with no weight.
        cohort_arima: The order (p, d, 0) of the time series that forecasts γ.
        converged: If not, the estimates are only where the search stopped, and it has no forecast.
    """

    model: str
    method: str
    sex: str | None
    source: str
    ages: Ints
    years: Ints
    excluded: tuple[int, ...]
    time_zero: int
    alpha: Floats | None
    beta: Floats | None
    kappa: Floats
    residual_volatility: Floats
    jump_off: str
    jump_off_shift: Floats
    reestimated_kappa: bool
    clip: int
    log_likelihood: float
    parameters: int
    observations: int
    empty_cells: int
    link: str
    constraints: str
    cohort_beta: Floats | None = None
    gamma: Floats | None = None
    cohort_arima: tuple[int, ...] | None = None
    converged: bool = True
    _samples: tuple[Outlook, ...] = ()

    @property
    def cohorts(self) -> Ints:
        """The years of birth: each year less each age."""
        oldest = self.years[0] - self.ages[-1]
        youngest = self.years[-1] - self.ages[0]
        return np.arange(oldest, youngest + 1)

    @property
    def drift(self) -> Any:
        """The drift of each index, or one number if there is only one.

        Next year's κ is expected at drift + persistence × κ.
        """
        return self._by_index(self._outlook.series.drift)

    @property
    def persistence(self) -> Any:
        """The persistence of each index, or one number if there is only one.

        It is 1 for a random walk, and below 1 for a spread that reverts.
        """
        return self._by_index(self._outlook.series.persistence)

    @property
    def covariance(self) -> Floats:
        """The covariance of the yearly shocks to κ: (indexes, indexes)."""
        return self._outlook.series.covariance

    @property
    def bootstrap(self) -> int:
        """The number of its bootstrap samples."""
        return len(self._samples)

    @property
    def aic(self) -> float:
        """Akaike's information criterion: 2 × parameters − 2 × log-likelihood."""
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: parameters × log(cells) − 2 × log-likelihood."""
        return float(self.parameters * np.log(self.observations) - 2 * self.log_likelihood)

    def summary(self) -> pd.Series:
        """Return what was fitted, how it is forecast, and how well it fits."""
        entries = self._summary_of_choices() | self._summary_of_indexes() | self._summary_of_fit()
        return pd.Series(entries, name="value")

    def estimates(self) -> pd.DataFrame:
        """Return a row for each parameter, with the columns parameter, age_or_year and value.

        With a bootstrap, `value_error` is its standard error.
        """
        samples = [self._estimates_in(sample) for sample in self._samples]
        frames = []
        for name in PARAMETERS:
            if getattr(self, name) is not None:
                frames += self._frames_of(name, [sample[name] for sample in samples])
        return pd.concat(frames, ignore_index=True).dropna(subset="value")

    def forecast(self, years: int) -> pd.DataFrame:
        """Return the force of mortality by age, in each of the next years, with κ on its drift."""
        coming_years = self.years[-1] + np.arange(1, checks.years(years) + 1)
        return self._by_age_and_year(self._forces(coming_years), coming_years)

    def fitted(self) -> pd.DataFrame:
        """Return the fitted force of mortality, by age and year."""
        forces = to_force(self._outlook.terms.predictor, self.link)
        return self._by_age_and_year(forces, self.years)

    def residuals(self, data: MortalityData) -> pd.DataFrame:
        """Return the residuals against the data, by age and year; NaN in a cell with no weight.

        They are deviance residuals, or for SVD the errors in the predictor.
        """
        age_span = (self.ages[0], self.ages[-1])
        year_span = (self.years[0], self.years[-1])
        data = checked_data(data).select(age_span, year_span)
        if self.method != "svd" and data.deaths is None:
            raise InputError("deviance residuals need deaths and exposures", "data")

        used = used_cells(data, self.clip, self.excluded, has_cohorts=self.gamma is not None)
        is_kept_year = ~np.isin(self.years, self.excluded)
        likelihood = LIKELIHOODS[self.method].of(data, used, self.link).in_years(is_kept_year)
        predictor = self._stated_terms.predictor[:, is_kept_year]

        residuals = np.full(used.shape, np.nan)
        residuals[:, is_kept_year] = likelihood.residuals(predictor)
        residuals[~used] = np.nan
        return self._by_age_and_year(residuals, self.years)

    def period_table(self, year: int | None = None, *, extend_to: int | None = None) -> LifeTable:
        """Return the life table of one year's mortality.

        Args:
            year: A fitted year or a later one; by default, the last that was fitted.
            extend_to: The table's last age, as in `LifeTable.extended`.
        """
        year = self._checked_year(int(self.years[-1]) if year is None else year)
        forces = self._forces(np.array([year]))[:, 0]
        table = LifeTable(death_probabilities_of(forces), int(self.ages[0]))
        return table if extend_to is None else table.extended(extend_to)

    def cohort_table(
        self, age: int, year: int | None = None, *, extend_to: int | None = None
    ) -> LifeTable:
        """Return the life table of the mortality that lies ahead of one cohort.

        Args:
            age: The cohort's age as `year` starts.
            year: The table's first year; by default, `time_zero`.
            extend_to: The age to which each year's mortality is carried on; by default, 120.
        """
        forces = self.projection(year, extend_to=extend_to).cohort_forces(age)
        table = LifeTable(death_probabilities_of(forces), age)
        return table if extend_to is None else table.extended(extend_to)

    def cohort_forces(
        self, age: int, year: int | None = None, *, extend_to: int | None = None
    ) -> Floats:
        """Return the force of mortality in each year ahead of one cohort.

        The arguments are those of `cohort_table`, but by default it stops at the last fitted age.
        """
        last_age = int(self.ages[-1]) if extend_to is None else extend_to
        return self.projection(year, extend_to=last_age).cohort_forces(age)

    def projection(self, year: int | None = None, *, extend_to: int | None = None) -> "Projection":
        """Return the forecast as a population's curve.

        Args:
            year: The year with which it starts; by default, `time_zero`.
            extend_to: The age to which it goes on; by default, 120.
        """
        first_year = self._checked_year(self.time_zero if year is None else year)
        return Projection(self, first_year, extend_to)

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON. It holds estimates only, and none of the data."""
        write_file(path, self.to_json())

    def to_json(self) -> str:
        """Return the text that `save` writes."""
        samples = [
            SavedSample(self._estimates_in(sample), sample.series) for sample in self._samples
        ]
        return json_of(self, samples)

    @classmethod
    def load(cls, path: PathLike) -> "MortalityFit":
        """Open a fit that `save` or ``dynhedge fit --out`` wrote."""
        content = read_json(path)
        with located(file=path):
            saved = saved_fit_in(content)
            fit = cls(**saved.fields)
            check_saved_drift(content, fit.drift)

        samples = []
        for sample in saved.samples:
            refit = replace(fit, **sample.estimates)
            samples.append(replace(refit._outlook, redrawn=sample.series))
        return replace(fit, _samples=tuple(samples))

    @property
    def _stated_terms(self) -> Terms:
        """The fields as the terms of a predictor: the inverse of `fields_of`."""
        alpha = np.zeros(len(self.ages)) if self.alpha is None else self.alpha
        if self.beta is None:
            beta = form_of(MODELS["cbd"], self.ages).period
        else:
            beta = np.atleast_2d(self.beta).T

        cohort = None
        if self.gamma is not None and self.cohort_beta is not None and self.cohort_arima:
            first_birth = int(self.cohorts[0])
            cohort = CohortEffect(self.cohort_beta, first_birth, self.gamma, self.cohort_arima)
        return Terms(self.ages, self.years, alpha, beta, np.atleast_2d(self.kappa), cohort)

    @cached_property
    def _outlook(self) -> Outlook:
        """The fit's own estimates, with what it takes to forecast."""
        return Outlook(
            stated=self._stated_terms,
            has_alpha=self.alpha is not None,
            has_spread=self.model == LI_LEE,
            jump_off_shift=self.jump_off_shift,
            excluded=self.excluded,
        )

    def _by_index(self, values: Floats) -> Any:
        """Return a value for each index as it is, or as one number if κ has a single row."""
        return values[0] if self.kappa.ndim == 1 else values

    def _summary_of_choices(self) -> dict[str, Any]:
        """Return the summary's entries on what was fitted, and by which method."""
        entries: dict[str, Any] = {
            "model": self.model,
            "method": self.method,
            "link": self.link,
            "constraints": self.constraints,
            "jump_off": self.jump_off,
            "reestimated_kappa": self.reestimated_kappa,
            "sex": self.sex,
            "ages": f"{self.ages[0]}-{self.ages[-1]}",
            "years": f"{self.years[0]}-{self.years[-1]}",
        }
        if self.excluded:
            entries["excluded"] = ", ".join(map(str, self.excluded))
        if self.time_zero != self.years[-1]:
            entries["time_zero"] = self.time_zero
        return entries

    def _summary_of_indexes(self) -> dict[str, Any]:
        """Return the summary's entries on the time series of κ."""
        series = self._outlook.series
        drift_names = numbered("drift", len(series))
        volatility_names = numbered("volatility", len(series))

        entries = {}
        for index in range(len(series)):
            entries[drift_names[index]] = float(series.drift[index])
            if self._samples:
                drifts = [sample.series.drift[index] for sample in self._samples]
                entries[f"{drift_names[index]}_error"] = float(np.std(drifts, ddof=1))
            entries[volatility_names[index]] = float(series.volatility[index])
        if self.model == LI_LEE:
            entries["spread_half_life"] = half_life(series.persistence[-1])
        return entries

    def _summary_of_fit(self) -> dict[str, Any]:
        """Return the summary's entries on how well the model fits."""
        entries: dict[str, Any] = {
            "clip": self.clip,
            "observations": self.observations,
            "empty_cells": self.empty_cells,
            "parameters": self.parameters,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "bic": self.bic,
        }
        if self.gamma is not None:
            entries["cohort_arima"] = self.cohort_arima
            entries["converged"] = self.converged
        if self._samples:
            entries["bootstrap"] = self.bootstrap
        return entries

    def _frames_of(self, parameter: str, samples: list[Floats]) -> list[pd.DataFrame]:
        """Return the rows of `estimates` for one parameter, with a frame for each of its indexes.

        Args:
            samples: Its values in each bootstrap sample.
        """
        labels = {"kappa": self.years, "gamma": self.cohorts}.get(parameter, self.ages)
        by_index = np.atleast_2d(getattr(self, parameter))
        frames = []
        for index, name in enumerate(numbered(parameter, len(by_index))):
            columns = {"parameter": name, "age_or_year": labels, "value": by_index[index]}
            frame = pd.DataFrame(columns)
            if samples:
                draws = pd.DataFrame([np.atleast_2d(sample)[index] for sample in samples])
                frame["value_error"] = draws.std()
            frames.append(frame)
        return frames

    def _estimates_in(self, sample: Outlook) -> dict[str, Any]:
        """Return a bootstrap sample's `ESTIMATES`, in the shapes of the fit's own fields."""
        fields = fields_of(sample.stated, sample.has_alpha, self.model)
        fields["jump_off_shift"] = sample.jump_off_shift
        return {name: fields[name] for name in ESTIMATES}

    def _checked_year(self, year: int) -> int:
        """Return a year that is fitted or can be forecast, and refuse any other."""
        first = int(self.years[0])
        latest = int(self.years[-1]) + limits.YEARS
        return checks.whole_number(year, "year", at_least=first, at_most=latest)

    def _forces(self, years: Ints) -> Floats:
        """Return the forces, as fitted within the sample and forecast after it: (ages, years)."""
        if years.max() > self.years[-1]:
            check_can_forecast(self)
        predictor = np.minimum(self._outlook.predictor(years), HIGHEST_PREDICTOR)
        return to_force(predictor, self.link)

    def _by_age_and_year(self, values: Floats, years: Ints) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.ages, name="age"), pd.Index(years, name="year"))

    def __repr__(self) -> str:
        return str(self.summary().to_string())


@dataclass(frozen=True)
class Projection:
    """A fit's forecast as a population's curve.

    Attributes:
        fit: The fit.
        first_year: The year that starts at time 0.
        extend_to: The age to which each year's mortality is carried on; by default, 120.
    """

    fit: MortalityFit
    first_year: int
    extend_to: int | None
    _forces: Floats = field(init=False, repr=False, compare=False)  # (ages, years ahead)

    def __post_init__(self) -> None:
        years = self.first_year + np.arange(limits.AGE + 1)
        forces = extended_forces(self.fit._forces(years), int(self.fit.ages[0]), self.extend_to)
        object.__setattr__(self, "_forces", forces)

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality in each year ahead, for those of this age at time 0."""
        forces = along_cohort(self._forces, int(self.fit.ages[0]), age)
        warn_of_spikes(forces, int(age))
        return forces


def check_can_forecast(fit: MortalityFit) -> None:
    """Refuse a fit whose estimates are only where a search stopped."""
    if not fit.converged:
        raise InputError(not_converged(fit.model))


def outlook_of(fit: MortalityFit) -> Outlook:
    """Return a fit's own estimates, with what it takes to forecast."""
    return fit._outlook


def samples_of(fit: MortalityFit) -> tuple[Outlook, ...]:
    """Return a fit's bootstrap samples, of which a plain fit has none."""
    return fit._samples


def fields_of(terms: Terms, has_alpha: bool, model: str) -> dict[str, Any]:
    """Return the terms as a fit's fields, in which a single index has one dimension."""
    beta = terms.beta.T
    kappa = terms.kappa
    if len(kappa) == 1:
        beta = beta[0]
        kappa = kappa[0]

    cohort = terms.cohort
    return {
        "ages": terms.ages,
        "years": terms.years,
        "alpha": terms.alpha if has_alpha else None,
        "beta": None if model == "cbd" else beta,
        "kappa": kappa,
        "cohort_beta": None if cohort is None else cohort.loading,
        "gamma": None if cohort is None else cohort.gamma,
        "cohort_arima": None if cohort is None else cohort.arima,
    }


def not_converged(model: str) -> str:
    """Return the message for a fit of this model that did not converge."""
    return (
        f"the fit of {model} did not converge: its likelihood keeps rising as the trend moves "
        "between κ and γ, so it gives no forecast. Try other ages or years, or state a "
        f"model with the further constraint {NO_COHORT_TREND}"
    )
