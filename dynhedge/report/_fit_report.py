"""Fitted mortality models as tables and a page."""

from collections.abc import Sequence

import pandas as pd

from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit
from dynhedge.report._document import Part, Plot, Report
from dynhedge.report._fit_plots import (
    plot_cohort_effect,
    plot_cohort_residuals,
    plot_fan,
    plot_parameters,
    plot_residuals,
)
from dynhedge.report._table import Table

_MODEL_TITLES = {
    "pooled": "Pooled",
    "lee-carter": "Lee-Carter",
    "cbd": "CBD",
    "apc": "APC",
    "m7": "M7",
    "plat": "Plat",
    "renshaw-haberman": "Renshaw-Haberman",
    "li-lee": "Li-Lee",
}


def model_title(name: str) -> str:
    """Return a mortality model's name as people write it. A user's own name stays as it is."""
    return _MODEL_TITLES.get(name, name)


def fit_summary(fit: MortalityFit) -> Table:
    """Return the table of how a model was fitted, and how well it fits."""
    summary = fit.summary().dropna()
    values = [f"{value:.8g}" if isinstance(value, float) else str(value) for value in summary]
    frame = pd.DataFrame({"item": summary.index, "value": values})
    note = ""
    if fit.method == "svd":
        note = (
            "For SVD the likelihood is Gaussian, so AIC and BIC do not compare with other methods'."
        )
    return Table("fit", f"Fit to {fit.source}", frame, note, keys_in=["item"])


def comparison_table(comparison: pd.DataFrame) -> Table:
    """Return the table of several models' scores, from `compare_mortality`."""
    note = (
        "Lower is better for AIC, BIC and `held_out_rmse`, the root mean square of the log of "
        "observed over forecast death rates in the years held out. A negative bias means fewer "
        "deaths than forecast."
    )
    formats = {
        "parameters": ",.0f",
        "log_likelihood": ",.0f",
        "aic": ",.0f",
        "bic": ",.0f",
        "held_out_rmse": ".4f",
        "held_out_bias": ".4f",
    }
    return Table("models", "Models compared", comparison.reset_index(), note, formats)


def fit_report(fit: MortalityFit, data: MortalityData, warnings: Sequence[str] = ()) -> Report:
    """Return a report of a fit's parameters and residuals; and if it converged, its forecasts."""
    parts: list[Part] = [
        fit_summary(fit),
        Plot("parameters", "Parameters", lambda: plot_parameters(fit)),
        Plot("residuals", "Residuals", lambda: plot_residuals(fit, data)),
        Plot("cohort-residuals", "Residuals by cohort", lambda: plot_cohort_residuals(fit, data)),
    ]
    if fit.converged:
        parts += _forecast_plots(fit)
    report = Report(f"Mortality model: {model_title(fit.model)}", parts)
    return report.with_warnings(warnings)


def _forecast_plots(fit: MortalityFit) -> list[Plot]:
    """Return the plots of the forecast of mortality, and of any cohort effect."""
    bands = "with 50%, 80% and 95% bands from 5,000 paths"
    if fit.bootstrap:
        bands += f", which take {fit.bootstrap:,} bootstrap samples in turn"
    plots = [Plot("fan", f"Fitted and forecast mortality, {bands}", lambda: plot_fan(fit))]
    if fit.gamma is not None:
        caption = f"The cohort effect and its forecast, {bands}"
        plots.append(Plot("cohort-effect", caption, lambda: plot_cohort_effect(fit)))
    return plots
