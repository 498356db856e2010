"""Figures of a calibration: its trends, its surprises, its volatilities and its correlations."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration import MortalityCalibration, estimates_of
from dynhedge.mortality import IndexForecast
from dynhedge.report._plots import plot_lines
from dynhedge.report._style import BLUE, VERMILION, legend, panels, series, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The standard deviations on each side of the mean that hold 95% of a normal; and 50%, 80% and 95%.
REACH_OF_95 = 1.960
_REACHES_OF_A_FAN = (0.674, 1.282, REACH_OF_95)
_FAN_YEARS = 20

# The rows of `yearly_falls` that are drawn. The last is the furthest year of the forecast.
_IMPROVEMENT_YEARS = {"At time 0": 0, "After 20 years": 20, "In the long run": -1}
_LARGEST_CORRELATION = 0.9999  # Fisher's transformation is infinite at ±1


@styled
def plot_trends(calibration: MortalityCalibration) -> "Figure":
    """Draw each index's past and its filtered level, and its forecast within bands."""
    estimates = estimates_of(calibration)
    names, weights, past = estimates.for_plots()
    years = calibration.years

    years_ahead = np.arange(_FAN_YEARS + 1)
    last_levels = estimates.filtered.levels[-1]
    last_slopes = estimates.filtered.slopes[-1]
    means = estimates.series.expected(last_levels, years_ahead, last_slopes) @ weights.T
    stds = estimates.index_model.forecast_spreads(weights, _FAN_YEARS)

    figure, axes = panels(len(names), columns=2, height=2.8)
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        _draw_past(panel, years, past.kappa[:, i], past.used[:, i], past.levels[:, i])
        _draw_forecast(panel, years[-1] + years_ahead, means[:, i], stds[:, i])
        panel.set(title=name, xlabel="Year", ylabel="Index κ")
    legend(axes)
    return figure


def _draw_past(panel: "Axes", years: Ints, kappa: Floats, is_used: Mask, levels: Floats) -> None:
    """Draw one index as observed, and its filtered level from the first year that was used."""
    panel.plot(years, np.where(is_used, kappa, np.nan), "k.", label="Observed")
    is_left_out = ~is_used & np.isfinite(kappa)
    if is_left_out.any():
        panel.plot(years[is_left_out], kappa[is_left_out], "x", color=VERMILION, label="Left out")
    has_started = np.logical_or.accumulate(is_used)
    panel.plot(years[has_started], levels[has_started], color=BLUE, label="Filtered level")


def _draw_forecast(panel: "Axes", years: Ints, means: Floats, stds: Floats) -> None:
    """Draw one index's forecast within its 50%, 80% and 95% bands."""
    look = series(1)
    panel.plot(years, means, label="Forecast", **look)
    for reach in _REACHES_OF_A_FAN:
        low = means - reach * stds
        high = means + reach * stds
        panel.fill_between(years, low, high, color=look["color"], alpha=0.14, linewidth=0)


@styled
def plot_surprises(calibration: MortalityCalibration) -> "Figure":
    """Draw each year's forecast error in standard deviations, between the limits of 95%."""
    names, _, past = estimates_of(calibration).for_plots()
    figure, axes = panels(len(names), columns=2, height=2.7, sharey=True, sharex=True)
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        surprises = past.surprises[:, i]
        is_used = past.used[:, i]
        colours = np.where(is_used, BLUE, VERMILION)
        bars = panel.bar(calibration.years, np.nan_to_num(surprises), color=colours)
        for bar, year_is_used in zip(bars, is_used, strict=True):
            bar.set_hatch("" if year_is_used else "////")
        for limit in (-REACH_OF_95, REACH_OF_95):
            panel.axhline(limit, color="black", linewidth=0.8, linestyle="--")

        is_left_out = ~is_used & np.isfinite(surprises)
        title = f"{name} (hatched: left out)" if is_left_out.any() else name
        panel.set(title=title, xlabel="Year", ylabel="Surprise")
    return figure


def plot_volatility(calibration: MortalityCalibration) -> "Figure":
    """Draw the volatility of forward mortality, as a share of its forecast, against maturity."""
    volatilities = calibration.volatilities()
    x = "Maturity (years)"
    y = "% of the force, a year"
    table = pd.DataFrame(
        {
            x: volatilities["maturity"],
            y: 100 * volatilities["volatility"] / volatilities["force"],
            "age": volatilities["age"].map("Age {} at time 0".format),
            "population": volatilities["population"],
        }
    )
    return plot_lines(table, x, y, line="age", panel="population", share_y=True)


def yearly_falls(forecast: IndexForecast) -> Floats:
    """Return the forecast fall in log mortality over each year: (years ahead, ages)."""
    falls_in_indexes = -np.diff(forecast.indexes, axis=0)
    return falls_in_indexes @ forecast.pattern.beta.T


def plot_improvement(calibration: MortalityCalibration) -> "Figure":
    """Draw the yearly fall in mortality against age: at time 0, later, and in the long run."""
    x = "Age"
    y = "Yearly fall in mortality (%)"
    frames = []
    for name, forecast in estimates_of(calibration).index_model.forecasts.items():
        percentages = 100 * yearly_falls(forecast)
        for when, year in _IMPROVEMENT_YEARS.items():
            frame = pd.DataFrame({x: forecast.pattern.ages, y: percentages[year]})
            frames.append(frame.assign(when=when, population=name))
    return plot_lines(pd.concat(frames), x, y, line="when", panel="population", share_y=True)


@styled
def plot_cohort_offsets(calibration: MortalityCalibration) -> "Figure":
    """Draw each population's cohort offsets at time 0 by year of birth, with 95% bands."""
    estimates = estimates_of(calibration)
    figure, axes = panels(len(estimates.offsets), columns=2, height=2.8, sharey=True)
    for panel, (name, offsets) in zip(axes, estimates.offsets.items(), strict=True):
        ages = estimates.patterns[name].ages
        births = calibration.years[-1] + 1 - ages
        means = 100 * offsets.means[ages]
        reach = 100 * REACH_OF_95 * np.sqrt(offsets.variances[ages])
        panel.fill_between(births, means - reach, means + reach, color=BLUE, alpha=0.2, linewidth=0)
        panel.plot(births, means, ".-", color=BLUE)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set(title=name, xlabel="Year of birth", ylabel="Above the smooth curve (%)")
    return figure


@styled
def plot_correlations(correlations: pd.DataFrame) -> "Figure":
    """Draw correlations with their 95% intervals and any priors, in a panel for each shock.

    Args:
        correlations: Rows of `MortalityCalibration.estimates`, with the same pairs for each shock.
    """
    pairs = list(correlations["of"].unique())
    heights = np.arange(len(pairs))
    by_shock = correlations.groupby("shock", sort=False)
    count = len(by_shock)
    figure, axes = panels(count, columns=count, height=1.7 + 0.3 * len(pairs), sharey=True)

    for panel, (shock, rows) in zip(axes, by_shock, strict=True):
        low, high = _correlation_interval(rows["estimate"], rows["estimate_error"])
        panel.hlines(heights, low, high, "black")
        panel.plot(rows["estimate"], heights, "ko", label="Estimate, with its 95% interval")
        if rows["prior"].notna().any():
            panel.plot(rows["prior"], heights, "x", color=VERMILION, label="Prior")
        panel.set(title=shock.capitalize(), xlim=(-1, 1), ylim=(len(pairs) - 0.5, -0.5))
        panel.set_yticks(heights, pairs, parse_math=False)
    legend(axes)
    return figure


def _correlation_interval(estimates: pd.Series, errors: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the low and the high ends of each correlation's 95% interval.

    The interval is symmetric in Fisher's z = artanh(ρ), which keeps it within ±1. The standard
    error of z is that of ρ over 1 − ρ².
    """
    z = np.arctanh(estimates.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION))
    reach = REACH_OF_95 * errors / (1 - np.tanh(z) ** 2)
    return np.tanh(z - reach), np.tanh(z + reach)


def plot_rate_volatility(summary: pd.DataFrame) -> "Figure":
    """Draw the size of a year's change in each zero rate, as observed and in the model.

    Args:
        summary: From `RateCalibration.summary`, with the maturity as a column.
    """
    x = "Maturity (years)"
    y = "Standard deviation of a year's change"
    headings = {"maturity": x, "std_observed": "Observed", "std_model": "Model"}
    wide = summary[list(headings)].rename(columns=headings)
    table = wide.melt(x, var_name="line", value_name=y)
    figure = plot_lines(table, x, y, line="line", markers=True)
    figure.axes[0].set_ylim(0, 1.15 * table[y].max())
    return figure
