"""Results to tables, figures and pages. matplotlib is imported only when something is drawn."""

from dynhedge.report._document import Heading, Plot, Report
from dynhedge.report._equations import derivation_latex, derivation_text
from dynhedge.report._fit_report import fit_estimates, fit_report, fit_summary
from dynhedge.report._hedging_plots import draw_holding, plot_errors, plot_holdings
from dynhedge.report._mortality_plots import plot_fan, plot_parameters, plot_residuals
from dynhedge.report._style import legend, panels, plain_log_ticks, saved, series, styled
from dynhedge.report._table import Table, with_error

__all__ = [
    "Heading",
    "Plot",
    "Report",
    "Table",
    "derivation_latex",
    "derivation_text",
    "draw_holding",
    "fit_estimates",
    "fit_report",
    "fit_summary",
    "legend",
    "panels",
    "plain_log_ticks",
    "plot_errors",
    "plot_fan",
    "plot_holdings",
    "plot_parameters",
    "plot_residuals",
    "saved",
    "series",
    "styled",
    "with_error",
]
