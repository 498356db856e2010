"""Results to tables, figures and pages. matplotlib is imported only when something is drawn."""

from dynhedge.report._backtest_plot import BAND, plot_backtest
from dynhedge.report._calibration_report import (
    calibration_sentence,
    mortality_calibration_parts,
    rate_calibration_parts,
)
from dynhedge.report._design_plots import plot_cash_flows, plot_instrument_map, plot_risk_by_size
from dynhedge.report._distribution_plots import densities, plot_window_posteriors
from dynhedge.report._document import Heading, Plot, Report
from dynhedge.report._equations import derivation_latex, derivation_text
from dynhedge.report._fit_report import comparison_table, fit_report, fit_summary
from dynhedge.report._hedging_plots import draw_holding, plot_comparison, plot_errors, plot_holdings
from dynhedge.report._hedging_tables import (
    MEASURE_LABELS,
    MEASURES,
    breakdown_table,
    capital_table,
    exact_table,
    simulated_tables,
    valuation_tables,
    worst_case_table,
)
from dynhedge.report._line_plots import plot_lines
from dynhedge.report._mix_plots import (
    Profile,
    plot_bounds_and_normal,
    plot_frontiers,
    plot_histograms,
    plot_laws,
)
from dynhedge.report._mortality_plots import (
    model_title,
    plot_cohort_effect,
    plot_cohort_residuals,
    plot_fan,
    plot_parameters,
    plot_residuals,
)
from dynhedge.report._style import (
    compact_png,
    legend,
    panels,
    plot_style,
    saved,
    series,
    styled,
)
from dynhedge.report._table import Table, plain_number, with_error

__all__ = [
    "BAND",
    "MEASURES",
    "MEASURE_LABELS",
    "Heading",
    "Plot",
    "Profile",
    "Report",
    "Table",
    "breakdown_table",
    "calibration_sentence",
    "capital_table",
    "compact_png",
    "comparison_table",
    "densities",
    "derivation_latex",
    "derivation_text",
    "draw_holding",
    "exact_table",
    "fit_report",
    "fit_summary",
    "legend",
    "model_title",
    "mortality_calibration_parts",
    "panels",
    "plain_number",
    "plot_backtest",
    "plot_bounds_and_normal",
    "plot_cash_flows",
    "plot_cohort_effect",
    "plot_cohort_residuals",
    "plot_comparison",
    "plot_errors",
    "plot_fan",
    "plot_frontiers",
    "plot_histograms",
    "plot_holdings",
    "plot_instrument_map",
    "plot_laws",
    "plot_lines",
    "plot_parameters",
    "plot_residuals",
    "plot_risk_by_size",
    "plot_style",
    "plot_window_posteriors",
    "rate_calibration_parts",
    "saved",
    "series",
    "simulated_tables",
    "styled",
    "valuation_tables",
    "with_error",
    "worst_case_table",
]
