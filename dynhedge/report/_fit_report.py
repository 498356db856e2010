"""Fitted mortality models as figures, tables and a page."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit, outlook_of, simulate_mortality
from dynhedge.report._document import Part, Plot, Report
from dynhedge.report._style import legend, panels, plain_log_ticks, series, styled
from dynhedge.report._table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# --------------------------------------------------------------------------------------------------
# Figures of fitted mortality models.

_TITLES = {
    "pooled": "Pooled",
    "lee-carter": "Lee-Carter",
    "cbd": "CBD",
    "apc": "APC",
    "m7": "M7",
    "plat": "Plat",
}
_TITLES |= {"renshaw-haberman": "Renshaw-Haberman", "li-lee": "Li-Lee"}
_MEANINGS = {
    "lee-carter": {"beta": "response to κ", "kappa": "period index"},
    "cbd": {"kappa_1": "logit q at the mean age", "kappa_2": "its slope per year of age"},
    "li-lee": {"kappa_1": "common trend", "kappa_2": "this population's spread"},
}
_SYMBOLS = {"alpha": "α", "cohort_beta": "β₀", "beta": "β", "kappa": "κ", "gamma": "γ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "_")
_TAILS = (0.25, 0.1, 0.025)


def model_title(name: str) -> str:
    return _TITLES.get(name, name)


@styled
def plot_parameters(fit: MortalityFit, *, ax: Any = None) -> "Figure":
    """An axis for each of α, the estimated βs, the κs and γ: three for Lee-Carter, two for CBD.

    With a bootstrap, bands show two standard errors.
    """
    modelled = "log death rate" if fit.link == "log" else "logit q"
    meanings = {"alpha": f"mean {modelled}", "gamma": "cohort effect"} | _MEANINGS.get(
        fit.model, {}
    )
    curves = [
        (name, rows)
        for name, rows in fit.estimates().groupby("parameter", sort=False)
        if "beta" not in name or re.search(rf"[(|]{name}[|)]", fit.constraints)  # it has a scale
    ]
    figure, axes = panels(len(curves), ax, height=3, columns=2 if len(curves) == 4 else 3)
    for panel, (name, rows) in zip(axes, curves, strict=True):
        kind = name.rstrip("_0123456789")
        x, y = rows["age_or_year"], rows["value"]
        panel.plot(x, y, **series(0))
        if fit.bootstrap:
            reach = 2 * rows["value_error"]
            panel.fill_between(x, y - reach, y + reach, color=series(1)["color"], alpha=0.3, lw=0)
        symbol = _SYMBOLS[kind] + name.removeprefix(kind).translate(_SUBSCRIPTS)
        meaning = meanings.get(name, "period index" if kind == "kappa" else "loading")
        label = {"kappa": "Year", "gamma": "Year of birth"}.get(kind, "Age")
        panel.set(title=f"{symbol}: {meaning}", xlabel=label)
        panel.locator_params(axis="x", integer=True, nbins=5)
    return figure


@styled
def plot_cohort_effect(
    fit: MortalityFit, *, years: int = 30, paths: int = 5000, seed: int = 0, ax: Any = None
) -> "Figure":
    """γ by year of birth, as forecasts use it, and its forecast with 50%, 80% and 95% bands."""
    if (effect := outlook_of(fit).terms.cohort) is None:
        raise InputError(f"{fit.model} has no cohort effect", "fit")
    [future] = simulate_mortality([fit], years=years, paths=paths, seed=seed)
    assert future.gamma is not None
    ahead = future.cohorts >= effect.last
    births, look = future.cohorts[ahead], series(1)
    figure, [panel] = panels(1, ax, height=3.6)
    panel.plot(effect.births, effect.gamma, label="Estimated", **series(0))
    panel.plot(births, effect.values(births), label="Forecast", **look)
    _fan(panel, births, future.gamma[:, ahead], look["color"])
    panel.set(xlabel="Year of birth", ylabel="Cohort effect γ")
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_cohort_residuals(fit: MortalityFit, data: MortalityData, *, ax: Any = None) -> "Figure":
    """Residuals by year of birth. Where their mean strays from zero, a cohort effect is missed."""
    residuals = fit.residuals(data).to_numpy()
    known = np.isfinite(residuals)
    by_birth = pd.Series(residuals[known], (fit.years - fit.ages[:, None])[known])
    figure, [panel] = panels(1, ax, height=3.6)
    panel.plot(by_birth, ".", color="grey", markersize=2, label="A cell", rasterized=True)
    panel.plot(
        by_birth.groupby(level=0).mean(), color=series(2)["color"], label="The cohort's mean"
    )
    panel.set(xlabel="Year of birth", ylabel=_residual_label(fit))
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_residuals(fit: MortalityFit, data: MortalityData, *, ax: Any = None) -> "Figure":
    """Residuals by age and year. Diagonal streaks are cohort effects that the model lacks."""
    residuals = fit.residuals(data).to_numpy()
    reach = max(float(np.nanquantile(np.abs(residuals), 0.99)), 1e-12)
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
    """Fitted and forecast mortality at some ages, with 50%, 80% and 95% simulated bands.

    The bands include the uncertainty of the parameters if the fit has a bootstrap.
    """
    if ages is None:
        ages = np.unique(np.quantile(fit.ages, [0.45, 0.65, 0.85]).astype(int)).tolist()
    [future] = simulate_mortality([fit], years=years, paths=paths, seed=seed)
    central = fit.fitted().join(fit.forecast(years))
    figure, [panel] = panels(1, ax, height=4.2)
    for i, age in enumerate(np.ravel(ages).tolist()):
        forces, look = future.forces(age), series(i)
        panel.plot(central.columns, central.loc[age], label=f"Age {age}", **look)
        _fan(panel, future.years, forces, look["color"])
    panel.set(xlabel="Year", ylabel="Force of mortality (a year)", yscale="log")
    plain_log_ticks(panel.yaxis)
    legend([panel], own_figure=ax is None)
    return figure


def _fan(panel: Any, x: Ints, paths: Floats, colour: str) -> None:
    for tail in _TAILS:
        low, high = np.quantile(paths, [tail, 1 - tail], axis=0)
        panel.fill_between(x, low, high, color=colour, alpha=0.14, linewidth=0)


def _residual_label(fit: MortalityFit) -> str:
    return f"Observed less fitted {fit.link}" if fit.method == "svd" else "Deviance residual"


# --------------------------------------------------------------------------------------------------
# A fitted mortality model as tables and a page.


def fit_summary(fit: MortalityFit) -> Table:
    summary = fit.summary().dropna()
    values = [f"{value:.8g}" if isinstance(value, float) else str(value) for value in summary]
    note = "For SVD the likelihood is Gaussian, so AIC and BIC do not compare with other methods'."
    frame = pd.DataFrame({"item": summary.index, "value": values})
    return Table(
        "fit", f"Fit to {fit.source}", frame, note if fit.method == "svd" else "", keys_in=["item"]
    )


def comparison_table(comparison: pd.DataFrame) -> Table:
    note = (
        "Lower is better for AIC, BIC and `held_out_rmse`, the root mean square of the log of "
        "observed over forecast death rates in the years held out. A negative bias means fewer "
        "deaths than forecast."
    )
    formats = dict.fromkeys(["parameters", "log_likelihood", "aic", "bic"], ",.0f")
    formats |= dict.fromkeys(["held_out_rmse", "held_out_bias"], ".4f")
    return Table("models", "Models compared", comparison.reset_index(), note, formats)


def fit_report(fit: MortalityFit, data: MortalityData, warnings: Sequence[str] = ()) -> Report:
    bands = "with 50%, 80% and 95% bands from 5,000 paths"
    bands += f", which take {fit.bootstrap:,} bootstrap samples in turn" * bool(fit.bootstrap)
    parts: list[Part] = [
        fit_summary(fit),
        Plot("parameters", "Parameters", lambda: plot_parameters(fit)),
        Plot("residuals", "Residuals", lambda: plot_residuals(fit, data)),
        Plot("cohort-residuals", "Residuals by cohort", lambda: plot_cohort_residuals(fit, data)),
    ]
    if fit.converged:
        parts.append(Plot("fan", f"Fitted and forecast mortality, {bands}", lambda: plot_fan(fit)))
    if fit.converged and fit.gamma is not None:
        caption = f"The cohort effect and its forecast, {bands}"
        parts.append(Plot("cohort-effect", caption, lambda: plot_cohort_effect(fit)))
    return Report(f"Mortality model: {model_title(fit.model)}", parts).with_warnings(warnings)
