"""The sentences, tables and plots that show whether to believe a calibration."""

from itertools import combinations

import numpy as np
import pandas as pd

from dynhedge._base.words import joined, sentence
from dynhedge.calibration import (
    POOLED,
    Calibration,
    MortalityCalibration,
    RateCalibration,
    estimates_of,
)
from dynhedge.report._calibration_plots import (
    REACH_OF_95,
    plot_cohort_offsets,
    plot_correlations,
    plot_improvement,
    plot_rate_volatility,
    plot_surprises,
    plot_trends,
    plot_volatility,
    yearly_falls,
)
from dynhedge.report._document import Part, Plot, folded
from dynhedge.report._fit_report import model_title
from dynhedge.report._numbers import share
from dynhedge.report._table import Table

_MOST_CORRELATIONS = 15  # in a plot
_MOST_POPULATIONS_NAMED = 4  # in a sentence
_TYPICAL_MATURITY = 10


def calibration_sentence(calibration: Calibration) -> str:
    """Return the words that say what was calibrated on what, for the top of a result."""
    sentences = []
    if calibration.mortality:
        sentences.append(_mortality_origin(calibration.mortality))
    if calibration.rates:
        sentences.append(_rates_origin(calibration.rates))
    return " ".join(sentences)


def calibration_parts(calibration: Calibration) -> list[Part]:
    """Return a calibration's report: its findings, one plot, one table, and the folded detail.

    The plot and the table are mortality's; or with no mortality, those of the rates.
    """
    paragraphs = [calibration_sentence(calibration)]
    sections = {}
    if mortality := calibration.mortality:
        paragraphs.append(_trend_paragraph(mortality))
        paragraphs.append(_surprise_paragraph(mortality))
        sections["Mortality in detail"] = _mortality_parts(mortality)
    if rates := calibration.rates:
        paragraphs.append(_rates_paragraph(rates))
        sections["Interest rates"] = _rate_parts(rates)
    paragraphs[-1] += " Data cannot price a risk: that is the key price_of_risk."

    first_title = next(iter(sections))
    plot, table, *detail = sections[first_title]
    sections[first_title] = detail
    return [*paragraphs, plot, table, *folded(sections)]


def _mortality_origin(calibration: MortalityCalibration) -> str:
    """Return the words that say on which years, and by which model, mortality is calibrated."""
    first, last = calibration.years[[0, -1]]
    if calibration.model == POOLED:
        method = "the pooled model"
    else:
        method = f"{model_title(calibration.model)} with a {calibration.trend} trend"
    return f"Mortality is calibrated on {first}-{last}, by {method}. Time 0 is the end of {last}."


def _rates_origin(calibration: RateCalibration) -> str:
    """Return the words that say on which dates, and with which model, rates are calibrated."""
    if calibration.model == "hull-white":
        model = (
            "Hull-White. One bond hedges all payments perfectly only in that model, and not on "
            "history"
        )
    else:
        factors = calibration.loadings.shape[1]
        model = "one factor" if factors == 1 else f"{factors} factors"
        if calibration.local_volatility:
            model += " and local shocks"
    return (
        f"Rates are calibrated on month ends from {calibration.first_date} to "
        f"{calibration.last_date}, with {model}."
    )


def _trend_paragraph(calibration: MortalityCalibration) -> str:
    """Return the words on how fast mortality is falling, and on what its risk rests."""
    estimates = estimates_of(calibration)
    falls = []
    for name, forecast in estimates.index_model.forecasts.items():
        first_year_falls = yearly_falls(forecast)[0]
        falls.append(f"{share(first_year_falls.mean())} for {name}")
    text = f"At time 0, mortality is falling by a yearly {joined(falls, _MOST_POPULATIONS_NAMED)}."

    if estimates.trend_correlation is not None:
        origin = "assumed to be" if estimates.is_correlation_assumed else "loosely estimated at"
        correlation = f"{estimates.trend_correlation:.2g}"
        if error := getattr(estimates, "correlation_error", None):
            correlation += f" ± {error:.2f}"
        text += (
            " Basis risk rests on the correlation of their trends, which is "
            f"{origin} {correlation}."
        )
    if calibration.model == POOLED and (multiples := _restless_multiples(calibration)):
        text += (
            " Past trends changed more than is usual, so lasting shocks are multiplied by "
            f"{joined(multiples, _MOST_POPULATIONS_NAMED)}."
        )
    return text


def _restless_multiples(calibration: MortalityCalibration) -> list[str]:
    """Return words such as "1.25 for book", for each population whose shocks are multiplied."""
    restlessness = calibration.summary()["restlessness"]
    return [
        f"{multiple:.2f} for {name}"
        for name, multiple in restlessness.items()
        if round(multiple, 2) > 1
    ]


def _surprise_paragraph(calibration: MortalityCalibration) -> str:
    """Return the words on how often past forecasts missed their band, with any caution."""
    estimates = estimates_of(calibration)
    _, _, past = estimates.for_plots()
    surprises = past.surprises[past.used & np.isfinite(past.surprises)]
    outside = np.count_nonzero(np.abs(surprises) > REACH_OF_95)
    expected_outside = 0.05 * len(surprises)
    text = (
        f"Of {len(surprises):,} past forecasts for one year ahead, {outside:,} fell outside their "
        f"95% band, where about {expected_outside:,.0f} should. Only a backtest shows whether "
        "the risk of a long hedge holds."
    )
    if estimates.caution:
        text += f" {sentence(estimates.caution)}"
    return text


def _rates_paragraph(calibration: RateCalibration) -> str:
    """Return the words on how far a year moves a typical zero rate, in the model and the data."""
    summary = calibration.summary()
    nearest = np.abs(summary.index - _TYPICAL_MATURITY).argmin()
    maturity = summary.index[nearest]
    in_model = 100 * summary["std_model"].iloc[nearest]
    in_data = 100 * summary["std_observed"].iloc[nearest]
    text = (
        f"A year moves the {maturity:g}-year zero rate by about {in_model:.2f} "
        f"percentage points in the model, and by {in_data:.2f} in the data."
    )
    if calibration.local_volatility:
        text += (
            " Each maturity also has shocks of its own, of size "
            f"{calibration.local_volatility:.3g}, so a bond hedges only the payments near it."
        )
    return text


def _mortality_parts(calibration: MortalityCalibration) -> list[Part]:
    """Return mortality's plots and tables. The first two suit the top of a report."""
    parts: list[Part] = []

    caption = "The indexes, their filtered levels, and forecasts with 50%, 80% and 95% bands"
    parts.append(Plot("trends", caption, lambda: plot_trends(calibration)))
    parts.append(_index_table(calibration))

    caption = "Each year's surprise in standard deviations: 19 in 20 should lie between the lines"
    parts.append(Plot("surprises", caption, lambda: plot_surprises(calibration)))
    parts.append(_estimate_table(calibration))

    if calibration.model == POOLED:
        caption = "How fast mortality is forecast to fall at each age"
        parts.append(Plot("improvement", caption, lambda: plot_improvement(calibration)))
    else:
        correlations = _main_correlations(calibration)
        if 0 < correlations["of"].nunique() <= _MOST_CORRELATIONS:
            caption = "Correlations between the populations"
            parts.append(Plot("correlations", caption, lambda: plot_correlations(correlations)))

    if estimates_of(calibration).offsets:
        caption = "Cohort offsets at time 0: the luck that a year of birth keeps, with 95% bands"
        parts.append(Plot("cohort-offsets", caption, lambda: plot_cohort_offsets(calibration)))

    caption = "The volatility of forward mortality at time 0, relative to its forecast"
    parts.append(Plot("volatility", caption, lambda: plot_volatility(calibration)))
    return parts


def _index_table(calibration: MortalityCalibration) -> Table:
    """Return the table of each index's data, its trend, and the size of its surprises."""
    summary = calibration.summary()
    is_filled = (summary != "").any()
    frame = summary.loc[:, is_filled].reset_index()
    note = (
        "A change of 0.01 in an index moves mortality by about 1%. `slope` is the yearly "
        "trend at time 0, and a surprise is next year's forecast error."
    )
    if calibration.model == POOLED:
        note = (
            f"Each index here is a population's mean log death rate. {note} "
            "`restlessness` multiplies its lasting shocks."
        )
    formats = {
        "half_life": ".1f",
        "slope": ".4f",
        "surprise_std": ".4f",
        "passing_year": ".4f",
        "restlessness": ".2f",
    }
    return Table("indexes", "Each index, and its data", frame, note, formats)


def _estimate_table(calibration: MortalityCalibration) -> Table:
    """Return the table of the shocks' standard deviations and correlations."""
    frame = calibration.estimates()
    caption = "Standard deviations and correlations"
    note = (
        "Level shocks last, slope shocks change the trend, and noise passes. Together they "
        "make a year's surprise, and its news about mortality ten years on; the correlation of "
        "that news sets the basis risk. `prior_share` is the part of the precision that the "
        "prior supplies: near 100%, the data say little."
    )
    if calibration.model == POOLED:
        frame = frame.dropna(axis="columns", how="all")
        note += " The pooled model takes its lasting shocks from many countries."
    else:
        caption += ", ± one posterior standard deviation"
    formats = {"prior": ".3g", "estimate": ".3g", "prior_share": ".0%"}
    return Table("estimates", caption, frame, note, formats, keys_in=["figure"])


def _main_correlations(calibration: MortalityCalibration) -> pd.DataFrame:
    """Return the rows of the estimates that hold the correlations on which basis risk rests.

    Each population's first index carries that risk, unless they all share that one.
    """
    correlations = calibration.estimates().query("figure == 'correlation'")
    estimates = estimates_of(calibration)
    first_indexes = [estimates.labels[columns[0]] for columns in estimates.columns.values()]
    is_shared = len(set(first_indexes)) < len(first_indexes)
    if is_shared:
        return correlations
    pairs = [f"{one}, {other}" for one, other in combinations(first_indexes, 2)]
    return correlations[correlations["of"].isin(pairs)]


def _rate_parts(calibration: RateCalibration) -> list[Part]:
    """Return the rates' plot and tables. The first two suit the top of a report."""
    summary = calibration.summary().reset_index()
    caption = "A year's change in zero rates: observed, and in the model"
    return [
        Plot("yield-volatility", caption, lambda: plot_rate_volatility(summary)),
        _zero_rate_table(summary),
        _rate_factor_table(calibration),
    ]


def _zero_rate_table(summary: pd.DataFrame) -> Table:
    note = "`changes` counts each row's months. Correlations are with the longest maturity."
    formats = {key: ".2f" for key in summary if "correlation" in key}
    formats["maturity"] = "g"
    return Table("zero-rates", "The same, by maturity", summary, note, formats)


def _rate_factor_table(calibration: RateCalibration) -> Table:
    frame = pd.DataFrame(calibration.loadings.T, columns=["a", "b", "c"])
    frame.insert(0, "factor", frame.index + 1)
    frame["k"] = calibration.decay
    caption = "Each smooth factor's forward volatility, a + (b + c (T − t)) exp(−k (T − t))"
    note = "Where that would keep growing past the data's longest maturity, it is levelled off."
    return Table("rate-factors", caption, frame, note)
