"""A fitted mortality model as tables and a page."""

from collections.abc import Sequence

import pandas as pd

from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit
from dynhedge.report._document import Plot, Report
from dynhedge.report._mortality_plots import (
    model_title,
    plot_cohort_effect,
    plot_cohort_residuals,
    plot_fan,
    plot_parameters,
    plot_residuals,
)
from dynhedge.report._table import Table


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
    parts: list[str | Table | Plot] = [
        *(f"Warning: {message}." for message in warnings),
        fit_summary(fit),
        Plot("parameters", "Parameters", lambda: plot_parameters(fit)),
        Plot("residuals", "Residuals", lambda: plot_residuals(fit, data)),
        Plot("cohort-residuals", "Residuals by cohort", lambda: plot_cohort_residuals(fit, data)),
        Plot("fan", f"Fitted and forecast mortality, {bands}", lambda: plot_fan(fit)),
    ]
    if fit.gamma is not None:
        caption = f"The cohort effect and its forecast, {bands}"
        parts.append(Plot("cohort-effect", caption, lambda: plot_cohort_effect(fit)))
    return Report(f"Mortality model: {model_title(fit.model)}", parts)
