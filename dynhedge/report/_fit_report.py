"""A fitted mortality model as tables and a page."""

import numpy as np
import pandas as pd

from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit
from dynhedge.report._document import Plot, Report
from dynhedge.report._mortality_plots import plot_fan, plot_parameters, plot_residuals
from dynhedge.report._table import Table


def fit_summary(fit: MortalityFit) -> Table:
    summary = fit.summary().dropna()
    values = [f"{value:.8g}" if isinstance(value, float) else str(value) for value in summary]
    note = "For SVD the likelihood is Gaussian, so AIC and BIC do not compare with other methods'."
    frame = pd.DataFrame({"item": summary.index, "value": values})
    return Table("fit", f"Fit to {fit.source}", frame, note if fit.method == "svd" else "")


def fit_estimates(fit: MortalityFit) -> Table:
    """A row for each parameter, by age or by year."""
    indices = ["kappa"] if fit.model == "lee-carter" else ["kappa_1", "kappa_2"]
    estimates = [("alpha", fit.ages, fit.alpha), ("beta", fit.ages, fit.beta)]
    estimates += [(n, fit.years, k) for n, k in zip(indices, np.atleast_2d(fit.kappa), strict=True)]
    frames = [
        pd.DataFrame({"parameter": name, "age_or_year": labels, "value": values})
        for name, labels, values in estimates
        if values is not None
    ]
    return Table("estimates", "Estimates", pd.concat(frames))


def fit_report(fit: MortalityFit, data: MortalityData) -> Report:
    fan = "Fitted and forecast mortality, with 50%, 80% and 95% bands from 5,000 paths"
    return Report(
        "Mortality model",
        [
            fit_summary(fit),
            Plot("parameters", "Parameters", lambda: plot_parameters(fit)),
            Plot("residuals", "Residuals", lambda: plot_residuals(fit, data)),
            Plot("fan", fan, lambda: plot_fan(fit)),
        ],
    )
