"""Figures of fitted mortality models: their parameters, their residuals and their forecasts."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit, outlook_of, simulate_mortality
from dynhedge.report._style import BLUE, VERMILION, legend, panels, plain_log_ticks, series, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEANINGS_BY_MODEL = {
    "lee-carter": {"beta": "response to κ", "kappa": "period index"},
    "cbd": {"kappa_1": "logit q at the mean age", "kappa_2": "its slope per year of age"},
    "li-lee": {"kappa_1": "common trend", "kappa_2": "this population's spread"},
}
_SYMBOLS = {"alpha": "α", "cohort_beta": "β₀", "beta": "β", "kappa": "κ", "gamma": "γ"}
_AXIS_LABELS = {
    "alpha": "Age",
    "cohort_beta": "Age",
    "beta": "Age",
    "kappa": "Year",
    "gamma": "Year of birth",
}
_AS_SUBSCRIPT = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "_")  # which drops the underscore
_TAILS = (0.25, 0.1, 0.025)  # on each side of the 50%, 80% and 95% bands
_USUAL_AGE_QUANTILES = (0.45, 0.65, 0.85)


@styled
def plot_parameters(fit: MortalityFit, *, ax: Any = None) -> "Figure":
    """Draw a fit's parameters, with a panel for each of α, the estimated βs, the κs and γ.

    That makes three panels for Lee-Carter, and two for CBD.

    Args:
        fit: From `fit_mortality`. If it has a bootstrap, bands show two standard errors.
        ax: Axes to draw on, one for each panel, in place of a new figure.
    """
    estimates = {
        name: rows
        for name, rows in fit.estimates().groupby("parameter", sort=False)
        if _is_estimated(name, fit)
    }
    columns = 2 if len(estimates) == 4 else 3
    figure, axes = panels(len(estimates), ax, height=3, columns=columns)

    for panel, (name, rows) in zip(axes, estimates.items(), strict=True):
        ages_or_years = rows["age_or_year"]
        values = rows["value"]
        panel.plot(ages_or_years, values, **series(0))
        if fit.bootstrap:
            reach = 2 * rows["value_error"]
            panel.fill_between(
                ages_or_years, values - reach, values + reach, color=BLUE, alpha=0.3, linewidth=0
            )
        title = f"{_symbol_of(name)}: {_meaning_of(name, fit)}"
        panel.set(title=title, xlabel=_AXIS_LABELS[_kind_of(name)])
        panel.locator_params(axis="x", integer=True, nbins=5)
    return figure


def _is_estimated(parameter: str, fit: MortalityFit) -> bool:
    """Return whether a parameter is estimated, and is not a loading that the model prescribes."""
    if "beta" not in parameter:
        return True
    # Only a free loading needs a constraint on its scale, as in sum(beta) or sum(|beta_2|).
    return re.search(rf"[(|]{parameter}[|)]", fit.constraints) is not None


def _kind_of(parameter: str) -> str:
    """Return a parameter's name without its number: kappa for kappa_2."""
    return parameter.rstrip("_0123456789")


def _symbol_of(parameter: str) -> str:
    """Return a parameter's symbol: κ₂ for kappa_2."""
    kind = _kind_of(parameter)
    number = parameter.removeprefix(kind)
    return _SYMBOLS[kind] + number.translate(_AS_SUBSCRIPT)


def _meaning_of(parameter: str, fit: MortalityFit) -> str:
    """Return a few words on what a parameter stands for in this fit's model."""
    if parameter == "alpha":
        return "mean log death rate" if fit.link == "log" else "mean logit q"
    if parameter == "gamma":
        return "cohort effect"
    usual = "period index" if _kind_of(parameter) == "kappa" else "loading"
    in_this_model = _MEANINGS_BY_MODEL.get(fit.model, {})
    return in_this_model.get(parameter, usual)


@styled
def plot_cohort_effect(
    fit: MortalityFit, *, years: int = 30, paths: int = 5000, seed: int = 0, ax: Any = None
) -> "Figure":
    """Draw γ by year of birth, as forecasts use it, and its forecast with 50%, 80% and 95% bands.

    Args:
        fit: A fit of a model that has a cohort effect.
        years: How far ahead to forecast.
        paths: The number of simulated paths that give the bands.
        seed: The seed of those paths.
        ax: Axes to draw on, in place of a new figure.
    """
    effect = outlook_of(fit).terms.cohort
    if effect is None:
        raise InputError(f"{fit.model} has no cohort effect", "fit")
    [future] = simulate_mortality([fit], years=years, paths=paths, seed=seed)
    assert future.gamma is not None
    is_forecast = future.cohorts >= effect.last
    births = future.cohorts[is_forecast]

    figure, [panel] = panels(1, ax, height=3.6)
    panel.plot(effect.births, effect.gamma, label="Estimated", **series(0))
    look = series(1)
    panel.plot(births, effect.values(births), label="Forecast", **look)
    _draw_fan(panel, births, future.gamma[:, is_forecast], look["color"])
    panel.set(xlabel="Year of birth", ylabel="Cohort effect γ")
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_cohort_residuals(fit: MortalityFit, data: MortalityData, *, ax: Any = None) -> "Figure":
    """Draw a fit's residuals by year of birth.

    Where their mean strays from zero, the model misses a cohort effect.

    Args:
        fit: From `fit_mortality`.
        data: The data that it was fitted to.
        ax: Axes to draw on, in place of a new figure.
    """
    residuals = fit.residuals(data).to_numpy()
    births = fit.years - fit.ages[:, None]
    is_known = np.isfinite(residuals)
    by_birth = pd.Series(residuals[is_known], index=births[is_known])
    cohort_means = by_birth.groupby(level=0).mean()

    figure, [panel] = panels(1, ax, height=3.6)
    panel.plot(by_birth, ".", color="grey", markersize=2, label="A cell", rasterized=True)
    panel.plot(cohort_means, color=VERMILION, label="The cohort's mean")
    panel.set(xlabel="Year of birth", ylabel=_residual_label(fit))
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_residuals(fit: MortalityFit, data: MortalityData, *, ax: Any = None) -> "Figure":
    """Draw a fit's residuals as a heat map, by age and year.

    Diagonal streaks are cohort effects that the model lacks.

    Args:
        fit: From `fit_mortality`.
        data: The data that it was fitted to.
        ax: Axes to draw on, in place of a new figure.
    """
    residuals = fit.residuals(data).to_numpy()
    reach = float(np.nanquantile(np.abs(residuals), 0.99))
    reach = max(reach, 1e-12)  # so that even a perfect fit has a scale

    figure, [panel] = panels(1, ax, height=4.2)
    # One run from dark to light keeps the sign legible in grey.
    cells = panel.pcolormesh(
        fit.years, fit.ages, residuals, cmap="cividis", vmin=-reach, vmax=reach, rasterized=True
    )
    figure.colorbar(cells, ax=panel, label=_residual_label(fit), extend="both")
    panel.set(xlabel="Year", ylabel="Age")
    panel.locator_params(integer=True)
    panel.grid(visible=False)
    return figure


@styled
def plot_fan(
    fit: MortalityFit,
    ages: Sequence[int] | None = None,
    *,
    years: int = 30,
    paths: int = 5000,
    seed: int = 0,
    ax: Any = None,
) -> "Figure":
    """Draw fitted and forecast mortality at some ages, with 50%, 80% and 95% simulated bands.

    Args:
        fit: From `fit_mortality`. If it has a bootstrap, the bands include the uncertainty of its
            parameters.
        ages: The ages to draw; by default three, from the middle and the upper part of the fit's.
        years: How far ahead to forecast.
        paths: The number of simulated paths that give the bands.
        seed: The seed of those paths.
        ax: Axes to draw on, in place of a new figure.
    """
    if ages is None:
        usual_ages = np.quantile(fit.ages, _USUAL_AGE_QUANTILES).astype(int)
        ages = np.unique(usual_ages).tolist()
    [future] = simulate_mortality([fit], years=years, paths=paths, seed=seed)
    central = fit.fitted().join(fit.forecast(years))

    figure, [panel] = panels(1, ax, height=4.2)
    for i, age in enumerate(np.ravel(ages).tolist()):
        forces = future.forces(age)  # first, since it refuses an age that the fit lacks
        look = series(i)
        panel.plot(central.columns, central.loc[age], label=f"Age {age}", **look)
        _draw_fan(panel, future.years, forces, look["color"])
    panel.set(xlabel="Year", ylabel="Force of mortality (a year)", yscale="log")
    plain_log_ticks(panel.yaxis)
    legend([panel], own_figure=ax is None)
    return figure


def _draw_fan(panel: "Axes", years: Ints, paths: Floats, colour: str) -> None:
    """Shade the central 50%, 80% and 95% of some paths (paths, years)."""
    for tail in _TAILS:
        low, high = np.quantile(paths, [tail, 1 - tail], axis=0)
        panel.fill_between(years, low, high, color=colour, alpha=0.14, linewidth=0)


def _residual_label(fit: MortalityFit) -> str:
    return f"Observed less fitted {fit.link}" if fit.method == "svd" else "Deviance residual"
