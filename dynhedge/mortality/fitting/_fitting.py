"""From data to a fitted model."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, overload

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Progress
from dynhedge.data import MortalityData
from dynhedge.mortality._index_series import Reversion
from dynhedge.mortality.fitting._bootstrap import Bootstrap, Fitted
from dynhedge.mortality.fitting._cells import (
    checked_group,
    fittable,
    likelihood_for,
    on_shared_cells,
    refuse_cells,
)
from dynhedge.mortality.fitting._fit import MortalityFit, not_converged, outlook_of, parameters_of
from dynhedge.mortality.fitting._likelihoods import LIKELIHOODS, Likelihood, to_predictor
from dynhedge.mortality.fitting._newton import Estimator, Optimum
from dynhedge.mortality.fitting._statement import (
    LI_LEE,
    MortalityModel,
    constraints_of,
    form_of,
    has_age_parameters,
    statement_of,
)
from dynhedge.mortality.fitting._years import FittedYears, span_in

_NO_MORTALITY = -20.0  # a predictor that no real population has


@overload
def fit_mortality(data: MortalityData, **options: Any) -> MortalityFit: ...
@overload
def fit_mortality(data: Mapping[str, MortalityData], **options: Any) -> dict[str, MortalityFit]: ...
def fit_mortality(  # type: ignore[misc]
    data: MortalityData | Mapping[str, MortalityData],
    *,
    model: str | MortalityModel = "lee-carter",
    method: str | None = None,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | str | None = None,
    exclude: Sequence[int] | None = None,
    clip: int = 0,
    reestimate_kappa: bool = False,
    jump_off: str = "fitted",
    bootstrap: int = 0,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> MortalityFit | dict[str, MortalityFit]:
    """Fit a mortality model, and the time series that forecast it. docs/mortality.md has them all.

    Args:
        data: From `read_mortality`; or several populations by name, which give fits by name.
        model: "lee-carter", "cbd", "apc", "renshaw-haberman", "m7", "plat", "li-lee" for several
            populations, or a `MortalityModel` of your own.
        method: "svd" (least squares), "poisson" or "binomial". The default is "svd" for rates and
            for Lee-Carter, "binomial" for CBD and M7, and otherwise "poisson".
        ages: The first and the last age to use. An open group such as 85+ is left out.
        years: The first and the last year to use, or "all". By default it is all of up to
            60 years, and the last 50 of more.
        exclude: Years to treat as missing; by default 2020 to 2022, which a warning names.
        clip: Give no weight to this many cohorts at each end, which have few cells.
        reestimate_kappa: After SVD, match each year's total deaths, as Lee and Carter did.
        jump_off: Forecasts start from the last year's "fitted" or "observed" rates.
        bootstrap: Fit this many samples too, drawn with `seed`. Fans and simulations of the fit
            then include the uncertainty of its parameters.
        executor: Fits those samples, as a cluster's does; by default `threads` do.
        progress: Called with a label, the samples done, and the samples in all.

    Made-up deaths that fall by about 2% a year, with yearly shocks of 1.5%:

    >>> import numpy as np
    >>> import dynhedge as dh
    >>> ages, years = np.arange(60, 90), np.arange(1980, 2020)
    >>> random = np.random.default_rng(0)
    >>> index = np.cumsum(random.normal(-0.02, 0.015, len(years)))
    >>> lives = np.full((len(ages), len(years)), 1e5)
    >>> deaths = random.poisson(lives * np.exp(0.1 * (ages[:, None] - 105) + index))
    >>> men = dh.MortalityData.from_counts(ages, years, deaths, lives)
    >>> fit = dh.fit_mortality(men, method="poisson")
    >>> fit.forecast(10).loc[65, [2020, 2029]].round(4).tolist()
    [0.0077, 0.0064]
    """
    statement, group = statement_of(model), checked_group(data)
    method = method or _default_method(statement, all(has_counts(each) for each in group.values()))
    plan = _Plan(statement, method, ages, years, exclude, clip, reestimate_kappa, jump_off)
    resampling = Bootstrap(bootstrap, seed, threads, executor, progress)
    if statement.name != LI_LEE:
        fits = {}
        for name, each in group.items():
            with located(name):
                [fits[name]] = plan.fits({name: each}, resampling)
        return fits if isinstance(data, Mapping) else fits[""]
    if len(group) < 2:
        raise InputError(
            "li-lee fits two or more populations together. In a script, give their data by name; "
            "in a scenario, list the others as group",
            "model",
        )
    fits = dict(zip(group, plan.fits(group, resampling), strict=True))
    for name, fit in fits.items():
        Reversion.of(fit.kappa[-1]).caution(name)
    return fits


def has_counts(data: MortalityData) -> bool:
    return data.deaths is not None and data.exposures is not None


def on_fitted_years(
    group: Mapping[str, MortalityData],
    ages: tuple[int, int] | None,
    years: tuple[int, int] | str | None,
    exclude: Sequence[int] | None,
) -> tuple[list[MortalityData], FittedYears]:
    """Each population's data on the cells that these options of `fit_mortality` choose."""
    shared = on_shared_cells([data.select(ages, span_in(years)) for data in group.values()])
    fitted = FittedYears.of(shared[0].years, exclude, recent_only=years is None)
    return [data.select(years=fitted.span) for data in shared], fitted


def _default_method(model: MortalityModel, has_deaths: bool) -> str:
    if model.name == "lee-carter" or not (has_deaths or model.cohort):
        return "svd"
    return "binomial" if model.link == "logit" else "poisson"


@dataclass(frozen=True)
class _Plan:
    """The options of a fit."""

    model: MortalityModel
    method: str
    ages: tuple[int, int] | None
    years: tuple[int, int] | str | None
    exclude: Sequence[int] | None
    clip: int
    reestimate_kappa: bool
    jump_off: str

    def __post_init__(self) -> None:
        checks.one_of(self.jump_off, "jump_off", ("fitted", "observed"))
        checks.one_of(self.method, "method", LIKELIHOODS)
        clip = checks.whole_number(self.clip, "clip", at_least=0, at_most=100)
        object.__setattr__(self, "clip", clip)
        if self.method == "svd" and self.model.cohort:
            raise InputError("a cohort effect needs the method poisson or binomial", "method")
        if self.reestimate_kappa and (self.model.name, self.method) != ("lee-carter", "svd"):
            raise InputError("this applies to Lee-Carter by SVD only", "reestimate_kappa")

    def fits(self, group: Mapping[str, MortalityData], bootstrap: Bootstrap) -> list[MortalityFit]:
        for data in group.values():
            self._check_method_suits(data)
        shared, years = on_fitted_years(group, self.ages, self.years, self.exclude)
        chosen = on_shared_cells([self._fittable(data) for data in shared])

        likelihoods = []
        for data in chosen:
            with located(file=data.source):
                likelihoods.append(
                    likelihood_for(data, self.model, self.method, self.clip, years.excluded)
                )
        form, is_li_lee = form_of(self.model, chosen[0].ages), self.model.name == LI_LEE
        years_with_weight = np.setdiff1d(chosen[0].years, years.excluded).astype(int)
        estimator = Estimator(form, years_with_weight, is_li_lee, bool(self.reestimate_kappa))
        with located(file="" if is_li_lee else chosen[0].source):
            estimates = estimator.estimates(likelihoods)

        fits = [
            self._fit(*each, years) for each in zip(chosen, likelihoods, estimates, strict=True)
        ]
        if not all(fit.converged for fit in fits):
            if bootstrap.samples:
                raise InputError(not_converged(self.model.name), "bootstrap")
            warn(not_converged(self.model.name))
        if not bootstrap.samples:
            return fits
        pairs = zip(fits, likelihoods, strict=True)
        found = bootstrap.of(
            estimator, [Fitted(outlook_of(f), each, f.parameters) for f, each in pairs]
        )
        return [replace(fit, _samples=samples) for fit, samples in zip(fits, found, strict=True)]

    def _check_method_suits(self, data: MortalityData) -> None:
        if self.clip and self.method == "svd":
            advice = "choose poisson or binomial"
            advice = advice if has_counts(data) else "it needs deaths and exposures"
            raise InputError(f"SVD weights all cells alike; {advice}", "clip")
        with located(file=data.source):
            if not has_counts(data) and self.model.cohort:
                raise InputError(f"{self.model.name} needs deaths and exposures", "model")
            if not has_counts(data) and (self.method != "svd" or self.reestimate_kappa):
                raise InputError(
                    "this method needs deaths and exposures; svd takes rates", "method"
                )

    def _fittable(self, data: MortalityData) -> MortalityData:
        return fittable(data) if has_age_parameters(self.model) and self.method != "svd" else data

    def _fit(
        self, data: MortalityData, likelihood: Likelihood, found: Optimum, years: FittedYears
    ) -> MortalityFit:
        has_weight = ~np.isin(data.years, years.excluded)
        observed = to_predictor(data.rates[:, has_weight], likelihood.link)
        predictor = found.terms.predictor
        shift, used = np.zeros(len(data.ages)), likelihood.exposures > 0
        if self.jump_off == "observed":
            last_year = ~np.isfinite(observed[:, -1:]) & (data.years == data.years[-1])
            with located(file=data.source):
                refuse_cells(data, last_year, "an observed jump-off needs deaths in the last year")
        if len(wild := data.ages[(used & (predictor < _NO_MORTALITY)).any(axis=1)]):
            warn(
                f"age {', '.join(map(str, wild))} has so few deaths that its estimates run to "
                "infinity; narrow the ages"
            )
        measured = used & np.isfinite(observed)
        squares = np.where(measured, observed - predictor, 0) ** 2
        fit = MortalityFit(
            model=self.model.name,
            method=self.method,
            link=likelihood.link,
            constraints=constraints_of(self.model),
            **parameters_of(found.terms.in_years(data.years), self.model.alpha, self.model.name),
            excluded=years.excluded,
            time_zero=years.time_zero,
            residual_volatility=np.sqrt(squares.sum(axis=1) / np.maximum(measured.sum(axis=1), 1)),
            jump_off=self.jump_off,
            jump_off_shift=shift,
            reestimated_kappa=bool(self.reestimate_kappa),
            clip=self.clip,
            log_likelihood=likelihood.at(predictor),
            parameters=found.parameters + (self.method == "svd"),
            converged=found.converged,
            observations=int(used.sum()),
            empty_cells=int(np.isnan(data.rates).sum()),
            sex=data.sex,
            source=" and ".join(PurePath(file).name for file in data.source.split(" and ")),
        )
        if fit.converged and (cohort := outlook_of(fit).terms.cohort) and cohort.is_steep:
            warn(
                f"in {fit.model}, κ and γ have large opposite trends, which the data can hardly "
                "tell apart; forecasts may change much with the ages and years"
            )
        if self.jump_off == "fitted":
            return fit
        shift = observed[:, -1] - outlook_of(fit).predictor(data.years[-1:])[:, 0]
        return replace(fit, jump_off_shift=shift)
