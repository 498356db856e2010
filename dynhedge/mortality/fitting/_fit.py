"""A fitted mortality model: its estimates, its forecasts and its life tables."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, check_format, validated
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData, PathLike, read_json, write_file
from dynhedge.mortality._index_series import IndexSeries, half_life
from dynhedge.mortality._life_table import LifeTable, along_cohort, warn_of_spikes
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality.fitting._cells import FEWEST_COHORTS, check_data, used_cells
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS, to_force
from dynhedge.mortality.fitting._statement import (
    LI_LEE,
    MODELS,
    NO_COHORT_TREND,
    checked_arima,
    constraints_of,
    form_of,
    link_of,
    numbered,
)
from dynhedge.mortality.fitting._terms import CohortEffect, Outlook, Terms


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MortalityFit:
    """The result of `fit_mortality`. It can be a population's curve, from `time_zero` on.

    Attributes:
        excluded: Those of its years that had no weight. Each κ is a straight line across them.
        time_zero: The year with which its cohorts' tables start, unless they are given another. It
            is the last that was asked for, even if that was left out.
        link: What is modelled: the "log" of the force, or the "logit" of the death probability.
        alpha: By age; None if the model has none.
        kappa: By year; with several period indexes, (indexes, years). Li-Lee's are the common trend
            and this population's spread.
        beta: Their loadings, by age in the same way; None for CBD.
        gamma: The cohort effect, by the years of birth in `cohorts`; NaN for one with no weight.
        cohort_beta, cohort_arima: Its loading by age, and the order of its time series.
        residual_volatility: By age, the root mean square of observed less fitted predictors.
        jump_off_shift: By age, what forecasts add to the predictor; zero for a fitted jump-off.
        log_likelihood: For SVD, the Gaussian one of the log rates, with one more parameter for
            their variance. Compare AIC and BIC within one method only.
        parameters: Those that are free. A Li-Lee fit counts the common trend's in full.
        converged: If not, the estimates are only where the search stopped, and it has no forecast.
        observations: The cells with weight.
        empty_cells: The cells with no value or no exposure.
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
        return np.arange(self.years[0] - self.ages[-1], self.years[-1] - self.ages[0] + 1)

    @property
    def drift(self) -> Any:
        """A number for each index. Next year's κ is expected at drift + persistence × κ."""
        return self._outlook.series.drift.reshape(self.kappa.shape[:-1])[()]

    @property
    def persistence(self) -> Any:
        """Likewise: 1 for a random walk, and below 1 for a spread that reverts."""
        return self._outlook.series.persistence.reshape(self.kappa.shape[:-1])[()]

    @property
    def covariance(self) -> Floats:
        """Of the yearly shocks to κ, as a matrix."""
        return self._outlook.series.covariance

    @property
    def bootstrap(self) -> int:
        """The number of its bootstrap samples."""
        return len(self._samples)

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(self.parameters * np.log(self.observations) - 2 * self.log_likelihood)

    def summary(self) -> pd.Series:
        """What was fitted, how, and how well."""
        spans = {n: f"{getattr(self, n)[0]}-{getattr(self, n)[-1]}" for n in ("ages", "years")}
        names = ["model", "method", "link", "constraints", "jump_off", "reestimated_kappa", "sex"]
        entries = {name: getattr(self, name) for name in names} | spans
        if self.excluded:
            entries["excluded"] = ", ".join(map(str, self.excluded))
        if self.time_zero != self.years[-1]:
            entries["time_zero"] = self.time_zero
        series = self._outlook.series
        for i, suffix in enumerate(numbered("", len(series.drift))):
            entries[f"drift{suffix}"] = float(series.drift[i])
            if self._samples:
                drifts = [sample.series.drift[i] for sample in self._samples]
                entries[f"drift{suffix}_error"] = float(np.std(drifts, ddof=1))
            entries[f"volatility{suffix}"] = float(series.volatility[i])
        if self.model == LI_LEE:
            entries["spread_half_life"] = half_life(series.persistence[-1])
        names = [
            "clip",
            "observations",
            "empty_cells",
            "parameters",
            "log_likelihood",
            "aic",
            "bic",
        ]
        names += ["cohort_arima", "converged"] * (self.gamma is not None)
        names += ["bootstrap"] * bool(self._samples)
        return pd.Series(entries | {name: getattr(self, name) for name in names}, name="value")

    def estimates(self) -> pd.DataFrame:
        """A row for each parameter. With a bootstrap, `value_error` is its standard error."""
        frames = []
        labels = {"kappa": self.years, "gamma": self.cohorts}
        samples = [self._estimates_in(sample) for sample in self._samples]
        for name in _ESTIMATES[:-1]:
            if getattr(self, name) is None:
                continue
            rows = np.atleast_2d(getattr(self, name))
            for i, (title, row) in enumerate(zip(numbered(name, len(rows)), rows, strict=True)):
                columns = {"parameter": title, "age_or_year": labels.get(name, self.ages)}
                frames.append(pd.DataFrame(columns | {"value": row}))
                if samples:
                    draws = pd.DataFrame([np.atleast_2d(sample[name])[i] for sample in samples])
                    frames[-1]["value_error"] = draws.std()
        return pd.concat(frames, ignore_index=True).dropna(subset="value")

    def forecast(self, years: int) -> pd.DataFrame:
        """The force of mortality by age, for each of the next years, with κ on its drift."""
        count = checks.years(years)
        ahead = self.years[-1] + np.arange(1, count + 1)
        return self._frame(self._forces(ahead), ahead)

    def fitted(self) -> pd.DataFrame:
        """The fitted force of mortality, by age and year."""
        return self._frame(to_force(self._outlook.terms.predictor, self.link), self.years)

    def residuals(self, data: MortalityData) -> pd.DataFrame:
        """Against the data: deviance residuals, or for SVD the errors in the predictor."""
        check_data(data)
        data = data.select(tuple(self.ages[[0, -1]]), tuple(self.years[[0, -1]]))
        if self.method != "svd" and data.deaths is None:
            raise InputError("deviance residuals need deaths and exposures", "data")
        used = used_cells(data, self.clip, self.excluded, has_cohorts=self.gamma is not None)
        has_weight = ~np.isin(self.years, self.excluded)
        likelihood = LIKELIHOODS[self.method].of(data, used, self.link).in_years(has_weight)
        residuals = np.full(used.shape, np.nan)
        residuals[:, has_weight] = likelihood.residuals(self._terms.predictor[:, has_weight])
        return self._frame(np.where(used, residuals, np.nan), self.years)

    def period_table(self, year: int | None = None, *, extend_to: int | None = None) -> LifeTable:
        """One year's mortality, by default the last fitted. `extend_to` is as in `extended`."""
        chosen = self._year(int(self.years[-1]) if year is None else year)
        table = LifeTable(-np.expm1(-self._forces(np.array([chosen]))[:, 0]), int(self.ages[0]))
        return table if extend_to is None else table.extended(extend_to)

    def cohort_table(
        self, age: int, year: int | None = None, *, extend_to: int | None = None
    ) -> LifeTable:
        """The mortality ahead of those who are `age` as `year` starts, by default `time_zero`.

        Each year's mortality is carried on to the age `extend_to`, by default 120.
        """
        forces = self.projection(year, extend_to=extend_to).cohort_forces(age)
        table = LifeTable(-np.expm1(-forces), age)
        return table if extend_to is None else table.extended(extend_to)

    def cohort_forces(
        self, age: int, year: int | None = None, *, extend_to: int | None = None
    ) -> Floats:
        """As `cohort_table`, as the force in each year; by default, at the fitted ages only."""
        last_age = int(self.ages[-1]) if extend_to is None else extend_to
        return self.projection(year, extend_to=last_age).cohort_forces(age)

    def projection(self, year: int | None = None, *, extend_to: int | None = None) -> "Projection":
        """A population's curve that starts with `year`, and goes on to the age `extend_to`."""
        return Projection(self, self._year(self.time_zero if year is None else year), extend_to)

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON. It holds estimates only, and none of the data."""
        write_file(path, self.to_json())

    def to_json(self) -> str:
        samples = [
            self._estimates_in(each) | {name: getattr(each.series, name) for name in _OF_A_SERIES}
            for each in self._samples
        ]
        return _json_of(self, samples)

    @classmethod
    def load(cls, path: PathLike) -> "MortalityFit":
        """Open a fit that `save` or ``dynhedge fit --out`` wrote."""
        content = read_json(path)
        with located(file=path):
            arguments, saved_samples = _arguments_in(content)
            fit, samples = cls(**arguments), []
            drift = np.ravel(content.get("drift", fit.drift))
            if drift.dtype != float or not (
                drift.size == np.size(fit.drift) and np.allclose(drift, fit.drift, rtol=1e-4)
            ):
                raise InputError("it is not the mean change in kappa, which forecasts use", "drift")
        for sample in saved_samples:
            series = sample.pop("series")
            samples.append(replace(replace(fit, **sample)._outlook, redrawn=series))
        return replace(fit, _samples=tuple(samples))

    @property
    def _terms(self) -> Terms:
        alpha = np.zeros(len(self.ages)) if self.alpha is None else self.alpha
        beta = (
            form_of(MODELS["cbd"], self.ages).period
            if self.beta is None
            else np.atleast_2d(self.beta).T
        )
        cohort = None
        if self.gamma is not None and self.cohort_beta is not None and self.cohort_arima:
            cohort = CohortEffect(
                self.cohort_beta, int(self.cohorts[0]), self.gamma, self.cohort_arima
            )
        return Terms(self.ages, self.years, alpha, beta, np.atleast_2d(self.kappa), cohort)

    @cached_property
    def _outlook(self) -> Outlook:
        has_alpha, has_spread = self.alpha is not None, self.model == LI_LEE
        return Outlook(self._terms, has_alpha, has_spread, self.jump_off_shift, self.excluded)

    def _estimates_in(self, sample: Outlook) -> dict[str, Any]:
        found = parameters_of(sample.stated, sample.has_alpha, self.model)
        found["jump_off_shift"] = sample.jump_off_shift
        return {name: found[name] for name in _ESTIMATES}

    def _year(self, year: int) -> int:
        first, last = int(self.years[0]), int(self.years[-1])
        return checks.whole_number(year, "year", at_least=first, at_most=last + limits.YEARS)

    def _forces(self, years: Ints) -> Floats:
        """The forces (ages, years): fitted within the sample, and forecast after it."""
        if years.max() > self.years[-1]:
            check_can_forecast(self)
        return to_force(np.minimum(self._outlook.predictor(years), 50), self.link)

    def _frame(self, values: Floats, years: Ints) -> pd.DataFrame:
        return pd.DataFrame(values, pd.Index(self.ages, name="age"), pd.Index(years, name="year"))

    def __repr__(self) -> str:
        return str(self.summary().to_string())


@dataclass(frozen=True)
class Projection:
    """A fit's forecast as a population's curve, whose time 0 is the start of `first_year`."""

    fit: MortalityFit
    first_year: int
    extend_to: int | None
    _forces: Floats = field(init=False, repr=False, compare=False)  # (ages, years ahead)

    def __post_init__(self) -> None:
        fitted = self.fit._forces(self.first_year + np.arange(limits.AGE + 1))
        forces = extended_forces(fitted, int(self.fit.ages[0]), self.extend_to)
        object.__setattr__(self, "_forces", forces)

    def cohort_forces(self, age: int) -> Floats:
        forces = along_cohort(self._forces, int(self.fit.ages[0]), age)
        warn_of_spikes(forces, int(age))
        return forces


def check_can_forecast(fit: MortalityFit) -> None:
    """Refuse a fit whose estimates are only where a search stopped."""
    if not fit.converged:
        raise InputError(not_converged(fit.model))


def outlook_of(fit: MortalityFit) -> Outlook:
    return fit._outlook


def samples_of(fit: MortalityFit) -> tuple[Outlook, ...]:
    """Those of its bootstrap."""
    return fit._samples


def parameters_of(terms: Terms, has_alpha: bool, model: str) -> dict[str, Any]:
    """The terms as a fit's fields, in which a single index has one dimension."""
    row, cohort = 0 if len(terms.kappa) == 1 else slice(None), terms.cohort
    return {
        "ages": terms.ages,
        "years": terms.years,
        "alpha": terms.alpha if has_alpha else None,
        "beta": None if model == "cbd" else terms.beta.T[row],
        "kappa": terms.kappa[row],
        "cohort_beta": cohort and cohort.loading,
        "gamma": cohort and cohort.gamma,
        "cohort_arima": cohort and cohort.arima,
    }


def not_converged(model: str) -> str:
    return (
        f"the fit of {model} did not converge: its likelihood keeps rising as the trend moves "
        "between κ and γ, so it gives no forecast. Try other ages or years, or state a "
        f"model with the further constraint {NO_COHORT_TREND}"
    )


# --------------------------------------------------------------------------------------------------
# A fit as a file.
#
# Format 1 holds Lee-Carter or CBD. Format 2 adds the keys that other models and a bootstrap need.
# Format 3 adds `excluded` and `time_zero`.

FORMAT = 3
_FORMAT_1_MODELS = ("lee-carter", "cbd")
_ESTIMATES = ("alpha", "beta", "kappa", "cohort_beta", "gamma", "jump_off_shift")
_OF_A_SERIES = ("drift", "persistence", "covariance")
_DERIVED = ("drift", "covariance", "aic", "bic")  # saved for other readers
_Rows = list[float] | list[list[float]]


class _Sample(Schema):
    alpha: list[float] | None
    beta: _Rows | None
    kappa: _Rows
    cohort_beta: list[float] | None
    gamma: list[float | None] | None
    jump_off_shift: list[float]
    drift: list[float]
    persistence: list[float]
    covariance: list[list[float]]


class _Saved(Schema):
    model: str
    method: Literal["svd", "poisson", "binomial"]
    sex: str | None
    source: str
    ages: list[int]
    years: list[int]
    excluded: list[int] = []  # noqa: RUF012
    time_zero: int | None = None
    alpha: list[float] | None
    beta: _Rows | None
    kappa: _Rows
    residual_volatility: list[float]
    jump_off: Literal["fitted", "observed"]
    jump_off_shift: list[float]
    reestimated_kappa: bool
    clip: int
    log_likelihood: float
    parameters: int
    observations: int
    empty_cells: int
    link: Literal["log", "logit"]
    constraints: str
    cohort_beta: list[float] | None = None
    gamma: list[float | None] | None = None
    cohort_arima: list[int] | None = None
    converged: bool = True
    samples: list[_Sample] = []  # noqa: RUF012


def _json_of(fit: Any, samples: list[dict[str, Any]]) -> str:
    """JSON with a line for each key. `samples` have the keys of `_Sample`."""
    names = [name for name in (*_Saved.model_fields, *_DERIVED) if name != "samples"]
    content = {"format": FORMAT} | {name: _plain(getattr(fit, name)) for name in names}
    content["samples"] = [{k: _plain(v) for k, v in sample.items()} for sample in samples]
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _arguments_in(content: Mapping[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A fit's fields; and its samples, each with the `_ESTIMATES` and a `series`."""
    if "kappa" not in content:
        raise InputError("expected a saved fit, with the key 'kappa'")
    check_format(content, FORMAT)
    kept = {key: value for key, value in content.items() if key not in ("format", *_DERIVED)}
    if content["format"] == 1:
        model = MODELS[checks.one_of(kept.get("model"), "model", _FORMAT_1_MODELS)]
        kept |= {
            "link": link_of(model, str(kept.get("method"))),
            "constraints": constraints_of(model),
        }
    saved = validated(_Saved, kept)
    checks.text(saved.model, "model")
    arguments, shapes = saved.model_dump(), _shapes(saved)
    if saved.gamma is not None:
        arguments["cohort_arima"] = checked_arima(saved.cohort_arima)
    arguments |= {"ages": np.array(saved.ages), "years": np.array(saved.years)}
    arguments |= _excluded_and_time_zero(saved)
    arguments |= _arrays(arguments, shapes | {"residual_volatility": (len(saved.ages),)})
    samples, count = [], len(np.atleast_2d(arguments["kappa"]))
    of_series = dict(zip(_OF_A_SERIES, [(count,), (count,), (count, count)], strict=True))
    for i, sample in enumerate(arguments.pop("samples")):
        with located(f"samples[{i}]"):
            series = IndexSeries(**_arrays(sample, of_series))
            checks.numbers(series.persistence, "persistence", at_least=0, at_most=1)
            checks.numbers(np.diag(series.covariance), "covariance", at_least=0)
            samples.append(_arrays(sample, shapes) | {"series": series})
    return arguments, samples


def _excluded_and_time_zero(saved: _Saved) -> dict[str, Any]:
    """Those two fields of a fit, which formats 1 and 2 lack."""
    inner_years, last = saved.years[1:-1], saved.years[-1]
    if not set(saved.excluded) < set(inner_years):
        raise InputError("expected some of the years between the first and the last", "excluded")
    time_zero = last if saved.time_zero is None else saved.time_zero
    checks.whole_number(time_zero, "time_zero", at_least=last, at_most=last + limits.YEARS)
    return {"excluded": tuple(sorted(set(saved.excluded))), "time_zero": time_zero}


def _shapes(saved: _Saved) -> dict[str, tuple[int, ...]]:
    """Of the `_ESTIMATES`; empty for one that the model lacks."""
    for name, least, most in (("ages", 2, limits.AGE), ("years", 3, 2999)):
        labels = checks.numbers(getattr(saved, name), name, at_least=0, at_most=most)
        if len(labels) < least or (np.diff(labels) != 1).any():
            raise InputError(f"expected {least} or more consecutive numbers", name)
    ages, years = len(saved.ages), len(saved.years)
    count = len(saved.kappa) if saved.kappa and isinstance(saved.kappa[0], list) else 1
    has_alpha, has_cohorts = saved.alpha is not None, saved.gamma is not None
    if model := MODELS.get(saved.model):
        count = len(model.period) + (saved.model == "li-lee")
        has_alpha, has_cohorts = model.alpha, model.cohort is not None
    rows = () if count == 1 else (count,)
    return {
        "alpha": (ages,) * has_alpha,
        "beta": (*rows, ages) * (saved.model != "cbd"),
        "kappa": (*rows, years),
        "cohort_beta": (ages,) * has_cohorts,
        "gamma": (ages + years - 1,) * has_cohorts,
        "jump_off_shift": (ages,),
    }


def _arrays(content: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    found: dict[str, Floats | None] = {}
    for name, shape in shapes.items():
        if np.array(content[name], dtype=object).shape != shape:
            raise InputError(f"expected {' × '.join(map(str, shape)) or 'no'} numbers", name)
        found[name] = np.array(content[name], dtype=float) if shape else None
    if (gamma := found.get("gamma")) is not None and np.isfinite(gamma).sum() < FEWEST_COHORTS:
        raise InputError(f"expected values for {FEWEST_COHORTS} cohorts at least", "gamma")
    return found


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    return (np.where(np.isnan(array), None, array) if array.dtype == float else array).tolist()  # type: ignore[call-overload]
