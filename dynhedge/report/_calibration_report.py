"""What shows whether to believe a calibration."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats
from dynhedge._base.words import joined, sentence
from dynhedge.calibration import (
    POOLED,
    Calibration,
    MortalityCalibration,
    RateCalibration,
    estimates_of,
)
from dynhedge.mortality import IndexForecast
from dynhedge.report._document import Part, Plot, folded
from dynhedge.report._fit_report import model_title
from dynhedge.report._numbers import share
from dynhedge.report._plots import plot_lines
from dynhedge.report._style import legend, panels, series, styled
from dynhedge.report._table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAN_YEARS = 20
_BANDS = (0.674, 1.282, 1.960)  # 50%, 80% and 95% of a normal
_MOST_CORRELATIONS = 15
_TYPICAL_MATURITY = 10


def calibration_sentence(calibration: Calibration) -> str:
    """What was calibrated on what, for the top of a result."""
    mortality, rates, sentences = calibration.mortality, calibration.rates, []
    if mortality:
        first, last = mortality.years[[0, -1]]
        model = model_title(mortality.model)
        method = (
            "the pooled model"
            if mortality.model == POOLED
            else f"{model} with a {mortality.trend} trend"
        )
        sentences.append(
            f"Mortality is calibrated on {first}-{last}, by {method}. Time 0 is the end of {last}."
        )
    if rates:
        count = rates.loadings.shape[1]
        factors = "one factor" if count == 1 else f"{count} factors"
        model = f"{factors} and local shocks" if rates.local_volatility else factors
        if rates.model == "hull-white":
            model = (
                "Hull-White. One bond hedges all payments perfectly only in that model, and not on "
                "history"
            )
        sentences.append(
            f"Rates are calibrated on month ends from {rates.first_date} to {rates.last_date}, "
            f"with {model}."
        )
    return " ".join(sentences)


def calibration_parts(calibration: Calibration) -> list[Part]:
    """The first screen has mortality's first plot and table; or with no mortality, the rates'."""
    mortality, rates = calibration.mortality, calibration.rates
    sentences, sections = [calibration_sentence(calibration)], {}
    if mortality:
        sentences += _mortality_sentences(mortality)
        sections["Mortality in detail"] = _mortality_parts(mortality)
    if rates:
        sentences.append(_rates_sentence(rates))
        sections["Interest rates"] = _rate_parts(rates)
    sentences[-1] += " Data cannot price a risk: that is the key price_of_risk."
    first = next(iter(sections.values()))
    return [*sentences, first.pop(0), first.pop(0), *folded(sections)]


def _mortality_sentences(calibration: MortalityCalibration) -> list[str]:
    estimates, model = estimates_of(calibration), calibration.model
    *_, past = estimates.for_plots()
    forecasts = estimates.index_model.forecasts.items()
    falls = [f"{share(_yearly_falls(each)[0].mean())} for {name}" for name, each in forecasts]
    trend = f"At time 0, mortality is falling by a yearly {joined(falls, 4)}."
    if estimates.trend_correlation is not None:
        origin = "assumed to be" if estimates.is_correlation_assumed else "loosely estimated at"
        error = getattr(estimates, "correlation_error", None)
        trend += (
            f" Basis risk rests on the correlation of their trends, which is {origin} "
            f"{estimates.trend_correlation:.2g}{f' ± {error:.2f}' if error else ''}."
        )
    if model == POOLED:
        trend += _restlessness_sentence(calibration.summary()["restlessness"])
    surprises = past.surprises[past.used & np.isfinite(past.surprises)]
    outside = int((np.abs(surprises) > _BANDS[-1]).sum())
    check = (
        f"Of {len(surprises):,} past forecasts for one year ahead, {outside:,} fell outside their "
        f"95% band, where about {0.05 * len(surprises):,.0f} should. Only a backtest shows whether "
        "the risk of a long hedge holds."
    )
    return [trend, f"{check} {sentence(estimates.caution)}" if estimates.caution else check]


def _restlessness_sentence(multiples: pd.Series) -> str:
    restless = [f"{k:.2f} for {name}" for name, k in multiples.items() if round(k, 2) > 1]
    if not restless:
        return ""
    return (
        " Past trends changed more than is usual, so lasting shocks are multiplied by "
        f"{joined(restless, 4)}."
    )


def _rates_sentence(calibration: RateCalibration) -> str:
    summary = calibration.summary()
    row = summary.iloc[np.abs(summary.index - _TYPICAL_MATURITY).argmin()]
    moves = (
        f"A year moves the {row.name:g}-year zero rate by about {100 * row['std_model']:.2f} "
        f"percentage points in the model, and by {100 * row['std_observed']:.2f} in the data."
    )
    if not calibration.local_volatility:
        return moves
    return (
        f"{moves} Each maturity also has shocks of its own, of size "
        f"{calibration.local_volatility:.3g}, so a bond hedges only the payments near it."
    )


def _mortality_parts(calibration: MortalityCalibration) -> list[Part]:
    summary, is_pooled = calibration.summary(), calibration.model == POOLED
    estimates = calibration.estimates()
    return [
        Plot(
            "trends",
            "The indexes, their filtered levels, and forecasts with 50%, 80% and 95% bands",
            lambda: plot_trends(calibration),
        ),
        Table(
            "indexes",
            "Each index, and its data",
            summary.loc[:, (summary != "").any()].reset_index(),
            "Each index here is a population's mean log death rate. "
            * is_pooled
            + "A change of 0.01 in an index moves mortality by about 1%. `slope` is the yearly "
            "trend at time 0, and a surprise is next year's forecast error."
            + (" `restlessness` multiplies its lasting shocks." if is_pooled else ""),
            {"half_life": ".1f"}
            | dict.fromkeys(("slope", "surprise_std", "passing_year"), ".4f")
            | {"restlessness": ".2f"},
        ),
        Plot(
            "surprises",
            "Each year's surprise in standard deviations: 19 in 20 should lie between the lines",
            lambda: plot_surprises(calibration),
        ),
        Table(
            "estimates",
            "Standard deviations and correlations"
            + ", ± one posterior standard deviation" * (not is_pooled),
            estimates.dropna(axis="columns", how="all") if is_pooled else estimates,
            "Level shocks last, slope shocks change the trend, and noise passes. Together they "
            "make a year's surprise, and its news about mortality ten years on; the correlation of "
            "that news sets the basis risk. `prior_share` is the part of the precision that the "
            "prior supplies: near 100%, the data say little."
            + " The pooled model takes its lasting shocks from many countries."
            * is_pooled,
            {"prior": ".3g", "estimate": ".3g", "prior_share": ".0%"},
            keys_in=["figure"],
        ),
        *([_improvement_plot(calibration)] if is_pooled else _correlation_plot(calibration)),
        *_offset_plots(calibration),
        Plot(
            "volatility",
            "The volatility of forward mortality at time 0, relative to its forecast",
            lambda: plot_volatility(calibration),
        ),
    ]


def _rate_parts(calibration: RateCalibration) -> list[Part]:
    summary = calibration.summary().reset_index()
    loadings = pd.DataFrame(calibration.loadings.T, columns=["a", "b", "c"])
    caption = "A year's change in zero rates: observed, and in the model"
    return [
        Plot("yield-volatility", caption, lambda: _plot_rates(summary)),
        Table(
            "zero-rates",
            "The same, by maturity",
            summary,
            "`changes` counts each row's months. Correlations are with the longest maturity.",
            {"maturity": "g"} | {name: ".2f" for name in summary if "correlation" in name},
        ),
        Table(
            "rate-factors",
            "Each smooth factor's forward volatility, a + (b + c (T − t)) exp(−k (T − t))",
            loadings.assign(k=calibration.decay)
            .rename(lambda i: i + 1)
            .reset_index(names="factor"),
            "Where that would keep growing past the data's longest maturity, it is levelled off.",
        ),
    ]


@styled
def plot_trends(calibration: MortalityCalibration) -> "Figure":
    estimates, years, ahead = (
        estimates_of(calibration),
        calibration.years,
        np.arange(_FAN_YEARS + 1),
    )
    (names, weights, past), whole = estimates.for_plots(), estimates.filtered
    centres = estimates.series.expected(whole.levels[-1], ahead, whole.slopes[-1]) @ weights.T
    spreads = estimates.index_model.forecast_spreads(weights, _FAN_YEARS)
    figure, axes = panels(len(names), columns=2, height=2.8)
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        kappa, used, colour = past.kappa[:, i], past.used[:, i], series(1)["color"]
        panel.plot(years, np.where(used, kappa, np.nan), "k.", label="Observed")
        if (left_out := ~used & np.isfinite(kappa)).any():
            panel.plot(
                years[left_out], kappa[left_out], "x", color=series(2)["color"], label="Left out"
            )
        started = np.logical_or.accumulate(used)
        panel.plot(years[started], past.levels[started, i], color=colour, label="Filtered level")
        panel.plot(years[-1] + ahead, centres[:, i], label="Forecast", **series(1))
        for reach in _BANDS:
            bounds = centres[:, i] - reach * spreads[:, i], centres[:, i] + reach * spreads[:, i]
            panel.fill_between(years[-1] + ahead, *bounds, color=colour, alpha=0.14, lw=0)
        panel.set(title=name, xlabel="Year", ylabel="Index κ")
    legend(axes)
    return figure


@styled
def plot_surprises(calibration: MortalityCalibration) -> "Figure":
    names, _, past = estimates_of(calibration).for_plots()
    figure, axes = panels(len(names), columns=2, height=2.7, sharey=True, sharex=True)
    for panel, name, used, surprises in zip(
        axes, names, past.used.T, past.surprises.T, strict=True
    ):
        colours = np.where(used, series(1)["color"], series(2)["color"])
        bars = panel.bar(calibration.years, np.nan_to_num(surprises), color=colours)
        for bar, counts in zip(bars, used, strict=True):
            bar.set_hatch("" if counts else "////")
        for limit in (-_BANDS[-1], _BANDS[-1]):
            panel.axhline(limit, color="black", linewidth=0.8, linestyle="--")
        left_out = " (hatched: left out)" * bool((np.isfinite(surprises) & ~used).any())
        panel.set(title=f"{name}{left_out}", xlabel="Year", ylabel="Surprise")
    return figure


def plot_volatility(calibration: MortalityCalibration) -> "Figure":
    table = calibration.volatilities()
    table["age"] = table["age"].map("Age {} at time 0".format)
    names = {"maturity": "Maturity (years)", "relative": "% of the force, a year"}
    table = table.assign(relative=100 * table["volatility"] / table["force"]).rename(columns=names)
    x, y = names.values()
    return plot_lines(table, x, y, line="age", panel="population", share_y=True)


def _yearly_falls(forecast: IndexForecast) -> Floats:
    """In log mortality: (years ahead, ages)."""
    return -np.diff(forecast.indexes, axis=0) @ forecast.pattern.beta.T


def _improvement_plot(calibration: MortalityCalibration) -> Plot:
    x, y, frames = "Age", "Yearly fall in mortality (%)", []
    for name, forecast in estimates_of(calibration).index_model.forecasts.items():
        falls = 100 * _yearly_falls(forecast)
        for line, year in (("At time 0", 0), ("After 20 years", 20), ("In the long run", -1)):
            frames.append(
                pd.DataFrame(
                    {x: forecast.pattern.ages, y: falls[year], "line": line, "population": name}
                )
            )
    table = pd.concat(frames)
    caption = "How fast mortality is forecast to fall at each age"
    return Plot(
        "improvement",
        caption,
        lambda: plot_lines(table, x, y, line="line", panel="population", share_y=True),
    )


def _offset_plots(calibration: MortalityCalibration) -> list[Plot]:
    estimates = estimates_of(calibration)
    if not estimates.offsets:
        return []

    @styled
    def draw() -> "Figure":
        figure, axes = panels(len(estimates.offsets), columns=2, height=2.8, sharey=True)
        colour = series(1)["color"]
        for panel, (name, offsets) in zip(axes, estimates.offsets.items(), strict=True):
            ages = estimates.patterns[name].ages
            births = calibration.years[-1] + 1 - ages
            means = 100 * offsets.means[ages]
            reach = 100 * _BANDS[-1] * np.sqrt(offsets.variances[ages])
            panel.fill_between(births, means - reach, means + reach, color=colour, alpha=0.2, lw=0)
            panel.plot(births, means, ".-", color=colour)
            panel.axhline(0, color="black", linewidth=0.8)
            panel.set(title=name, xlabel="Year of birth", ylabel="Above the smooth curve (%)")
        return figure

    caption = "Cohort offsets at time 0: the luck that a year of birth keeps, with 95% bands"
    return [Plot("cohort-offsets", caption, draw)]


def _correlation_plot(calibration: MortalityCalibration) -> list[Plot]:
    rows = calibration.estimates().query("figure == 'correlation'")
    estimates = estimates_of(calibration)
    # Each population's first index carries the basis risk, unless they all share that one.
    firsts = [estimates.labels[own[0]] for own in estimates.columns.values()]
    if len(set(firsts)) == len(firsts):
        rows = rows[rows["of"].isin([f"{a}, {b}" for a, b in combinations(firsts, 2)])]
    pairs = rows["of"].unique()
    if not 0 < len(pairs) <= _MOST_CORRELATIONS:
        return []

    @styled
    def draw() -> "Figure":
        shocks = rows.groupby("shock", sort=False)
        height = 1.7 + 0.3 * len(pairs)
        figure, axes = panels(len(shocks), columns=len(shocks), height=height, sharey=True)
        for panel, (shock, part) in zip(axes, shocks, strict=True):
            # Fisher's transformation keeps the interval within ±1.
            centre = np.arctanh(part["estimate"].clip(-0.9999, 0.9999))
            reach = _BANDS[-1] * part["estimate_error"] / (1 - np.tanh(centre) ** 2)
            heights = np.arange(len(pairs))
            panel.hlines(heights, np.tanh(centre - reach), np.tanh(centre + reach), "black")
            panel.plot(part["estimate"], heights, "ko", label="Estimate, with its 95% interval")
            if part["prior"].notna().any():
                panel.plot(part["prior"], heights, "x", color=series(2)["color"], label="Prior")
            panel.set(title=shock.capitalize(), xlim=(-1, 1), ylim=(len(pairs) - 0.5, -0.5))
            panel.set_yticks(heights, list(pairs), parse_math=False)
        legend(axes)
        return figure

    return [Plot("correlations", "Correlations between the populations", draw)]


def _plot_rates(summary: pd.DataFrame) -> "Figure":
    x, y = "Maturity (years)", "Standard deviation of a year's change"
    names = {"maturity": x, "std_observed": "Observed", "std_model": "Model"}
    table = summary[list(names)].rename(columns=names).melt(x, var_name="line", value_name=y)
    figure = plot_lines(table, x, y, line="line", markers=True)
    figure.axes[0].set_ylim(0, 1.15 * table[y].max())
    return figure
