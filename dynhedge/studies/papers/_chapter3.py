"""Chapter 3 of the thesis, and its paper: Robust Longevity Risk Management.

In Table 3.1 a number b scales the period shocks of the true laws. The thesis says that it
multiplies their variance, but its figures are near ours only if it multiplies their standard
deviation. The report gives both readings.
"""

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dynhedge.report import Heading, Part, Plot, Report, Table, plot_lines, with_error
from dynhedge.studies._robust import (
    PREMIUM_AXIS,
    RISK_NAMES,
    RobustResult,
    reference_fit,
    with_plot_columns,
)
from dynhedge.studies._scenario import Scenario
from dynhedge.studies._study import brief_of
from dynhedge.studies.papers._chapter3_printed import (
    MOMENTS,
    PREMIUMS,
    SWAPS,
    TABLE_1,
    VALUES_OF_B,
    published_change,
)
from dynhedge.studies.papers._published import Published
from dynhedge.studies.papers._request import HMD_CREDIT, Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Reading(NamedTuple):
    """What b multiplies, in words, and the power of b by which the variance then grows."""

    words: str
    power: int

    def variance_multiple(self, b: int) -> int:
        """Return the multiple of the shocks' variance that b stands for."""
        return int(b**self.power)


_B_ON_VARIANCE = _Reading("the variance", power=1)
_B_ON_STD = _Reading("the standard deviation", power=2)
_READINGS = (_B_ON_VARIANCE, _B_ON_STD)

_TABLE_OF_RISK = {"variance": "3.1a", "cvar": "3.1b"}
_MOMENT_IN_WORDS = {"mean": "mean", "std": "standard deviation"}
_HEADINGS_OF_TABLE_3_1 = {
    "mean published": "Mean, published",
    "mean computed": "Mean, computed",
    "std published": "Std. dev., published",
    "std computed": "Std. dev., computed",
}


def report(request: Request) -> Report:
    """Return the chapter's holdings and tables, beside the published ones."""
    scenario = request.scenario("chapter3")
    if request.quick:
        scenario = scenario.changed({"misspecification.laws": 20, "misspecification.paths": 500})
    result = _run_both_readings(request, scenario)
    close_up = _run_small_premiums(request, scenario)
    over_laws = result.misspecification()
    hedges_table = brief_of(result)[0]

    published = Published()
    table_1 = _table_1(result, published)
    on_variance = [_table_3_1(over_laws, risk, _B_ON_VARIANCE, published) for risk in RISK_NAMES]
    on_std = [_table_3_1(over_laws, risk, _B_ON_STD, published) for risk in RISK_NAMES]

    parts: list[Part] = [
        _introduction(scenario, result, request.quick),
        Heading("Holdings"),
        Plot("figure-3.1", "Figure 3.1. Units of swap, by risk premium", result.plot_holdings),
        Plot(
            "paper-figure-2",
            "The paper's Figure 2. The same for small premiums",
            close_up.plot_holdings,
        ),
        hedges_table,
        Heading("Tables"),
        table_1,
        *on_variance,
        Heading("Where the figures differ"),
        _differences(result, published.frame),
        Heading("Two readings of b"),
        "The thesis says that b multiplies the variance of the period shocks. Read so, the robust "
        "hedge gains far less here than is published. If b multiplies their standard deviation "
        "instead, the gains are close to the published ones. That suggests how the table was made, "
        "but does not prove it, so both readings are shown.",
        _readings_table(over_laws),
        *on_std,
        Heading("Under other laws"),
        "Bars reach two standard errors each way. Those of the two hedges move together, so "
        "their difference, in Table 3.1, is far more precise than the bars suggest.",
        *_figures_over_laws(over_laws),
        HMD_CREDIT,
    ]
    title = "Chapter 3: robust longevity risk management"
    return Report(title, parts, request.record(scenario), published.frame)


def _run_both_readings(request: Request, scenario: Scenario) -> RobustResult:
    """Run the scenario with every multiple of the variance that either reading of b needs."""
    multiples = {reading.variance_multiple(b) for reading, b in product(_READINGS, VALUES_OF_B)}
    return request.run(scenario, {"misspecification.variance_multiples": sorted(multiples)})


def _run_small_premiums(request: Request, scenario: Scenario) -> RobustResult:
    """Run the mean-variance hedges alone, at premiums from 0 to 1%."""
    changes = {
        "swaps.premiums": np.arange(6) / 500,
        "optimiser.risks": ["variance"],
        "misspecification": None,
    }
    return request.run(scenario, changes)


def _introduction(scenario: Scenario, result: RobustResult, is_quick: bool) -> str:
    fit = reference_fit(result)
    residuals = "simulated" if scenario["simulation.age_noise"] else "not simulated"
    text = (
        "An insurer pays 30-year annuities to five Dutch male cohorts aged 64 to 68 in 2009, and "
        "may buy a survivor swap on the youngest: customised to her book, or standardised on the "
        f"nation. The nation follows Lee-Carter, fitted to {fit.years[0]}-{fit.years[-1]} with "
        f"drift {fit.drift:.4f}; the book follows Plat's factor model. Three settings are not "
        f"printed in the sources. Here the fit takes ages {fit.ages[0]}-{fit.ages[-1]}, the "
        f"factor's residual volatility is {scenario['book.residual_volatility']:g}, and "
        f"Lee-Carter's own residuals are {residuals}. The optimiser works on the outcomes "
        "themselves, and not on the paper's 1,000 cells."
    )
    if is_quick:
        text += " This is a quick run, with few laws and paths."
    return text


def _table_1(result: RobustResult, published: Published) -> Table:
    """Return each hedge's objective under the fitted law, beside the paper's."""
    summary = result.summary().sort_index()
    rows = []
    for (risk, hedge), objectives in TABLE_1.items():
        name = f"{RISK_NAMES[risk]}, {hedge}"
        for premium, theirs in zip(PREMIUMS, objectives, strict=True):
            figures = summary.loc[(risk, "customised", premium, hedge)]
            ours = figures["objective"]
            error = figures["objective_error"]
            published.add("paper 1", name, f"{premium:.0%}", theirs, ours, error)
            rows.append((name, f"{premium:.0%}", theirs, ours, error))

    return Table(
        "paper-table-1",
        "The paper's Table 1. The objective when the fitted law is true, with customised swaps",
        pd.DataFrame(rows, columns=["Hedge", "Premium", "published", "computed", "computed_error"]),
        "± one standard error.",
        formats={"published": ".3f"},
    )


def _table_3_1(
    over_laws: pd.DataFrame, risk: str, reading: _Reading, published: Published
) -> Table:
    """Return the robust hedge's changes for one risk and one reading of b, beside the thesis's."""
    number = _TABLE_OF_RISK[risk]
    if reading == _B_ON_VARIANCE:
        file_name = f"table-{number}"
        name_in_csv = number
        values_of_b = list(VALUES_OF_B)
    else:
        file_name = f"table-{number}-std"
        name_in_csv = f"{number}, b on {reading.words}"
        values_of_b = [b for b in VALUES_OF_B if b != 1]  # at b = 1 the readings agree

    changes = over_laws.sort_index()
    rows = []
    for b, premium, swap in product(values_of_b, PREMIUMS, SWAPS):
        figures = changes.loc[(reading.variance_multiple(b), risk, swap, premium)]
        case = f"b = {b}, {premium:.0%}"
        row = {"b": b, "Premium": f"{premium:.0%}", "Swap": swap}
        for moment in MOMENTS:
            theirs = published_change(risk, b, premium, swap, moment)
            ours = figures[f"{moment}_change"]
            error = figures[f"{moment}_change_error"]
            published.add(name_in_csv, case, f"{swap} {moment}", theirs, ours, error)
            row[f"{moment} published"] = theirs
            row[f"{moment} computed"] = ours
            row[f"{moment} computed_error"] = error
        rows.append(row)

    return Table(
        file_name,
        f"Table {number}, with b on {reading.words}. {RISK_NAMES[risk]}: how the robust objective "
        "over the true laws differs from the nominal one, in percent",
        pd.DataFrame(rows),
        f"b multiplies {reading.words} of the period shocks. Below zero, the robust hedge does "
        "better. ± one standard error. The published column for b = 2 seems to have lost decimal "
        "places.",
        formats=dict.fromkeys(_HEADINGS_OF_TABLE_3_1, "g"),
        labels=_HEADINGS_OF_TABLE_3_1,
    )


def _readings_table(over_laws: pd.DataFrame) -> Table:
    """Return one case of Table 3.1a under both readings of b."""
    case = ("variance", "customised", 0.05)
    by_multiple = over_laws.xs(case, level=("risk", "swap", "premium"))
    rows = []
    for b in (3, 4):
        row = {"b": b, "published": published_change("variance", b, 0.05, "customised", "mean")}
        for reading in _READINGS:
            figures = by_multiple.loc[reading.variance_multiple(b)]
            row[f"b on {reading.words}"] = figures["mean_change"]
            row[f"b on {reading.words}_error"] = figures["mean_change_error"]
        rows.append(row)

    return Table(
        "readings",
        "Table 3.1a's change in the mean, in percent: customised swaps at a premium of 5%",
        pd.DataFrame(rows),
        "± one standard error.",
        formats={"published": "g"},
    )


def _differences(result: RobustResult, published: pd.DataFrame) -> str:
    """Return the paragraph on where our figures differ from the published ones."""
    summary = result.summary().sort_index()
    without_premium = _nominal_objective(summary, premium=0)
    with_highest_premium = _nominal_objective(summary, premium=0.05)
    nominal_zero_from = _first_premium_without_swaps(summary, "nominal")
    robust_zero_from = _first_premium_without_swaps(summary, "robust")
    means_agree = _signs_agree(published, "mean")
    stds_agree = _signs_agree(published, "std")
    return (
        "Nothing here was adjusted to match. The nominal mean-variance objective rises from "
        f"{without_premium} to {with_highest_premium}, where the paper has 57.66 to 59.74. The "
        "level is nearly all the annuities' mean value, so the paper's book lives longer than the "
        "one that we read from it. With customised swaps the nominal CVaR holding is zero from a "
        f"premium of {nominal_zero_from:.0%} (published: 3%), and the robust one from "
        f"{robust_zero_from:.0%} (published: 4%). In Table 3.1, the sign agrees in "
        f"{means_agree.sum()} of the {len(means_agree)} changes in the mean that are not printed "
        f"as zero, and in {stds_agree.sum()} of the {len(stds_agree)} changes in the standard "
        "deviation."
    )


def _nominal_objective(summary: pd.DataFrame, premium: float) -> str:
    """Return the nominal mean-variance objective with customised swaps, ± its standard error."""
    figures = summary.loc[("variance", "customised", premium, "nominal")]
    return with_error(figures["objective"], figures["objective_error"])


def _first_premium_without_swaps(summary: pd.DataFrame, hedge: str) -> float:
    """Return the least premium at which a CVaR hedge holds no customised swap."""
    by_premium = summary.xs(("cvar", "customised", hedge), level=("risk", "swap", "hedge"))
    holds_none = by_premium["units_64"] < 1e-6
    return float(by_premium.index[holds_none].min())


def _signs_agree(published: pd.DataFrame, moment: str) -> pd.Series:
    """Return whether ours has the same sign, for each non-zero change in a moment in Table 3.1."""
    in_table = published["table"].isin(_TABLE_OF_RISK.values())
    of_moment = published["column"].str.endswith(moment)
    changes = published[in_table & of_moment & (published["published"] != 0)]
    return np.sign(changes["published"]) == np.sign(changes["computed"].round(6))


def _figures_over_laws(over_laws: pd.DataFrame) -> list[Plot]:
    """Return the paper's Figures 3 to 6: one for each moment and risk."""
    plots = []
    for number, (moment, risk) in enumerate(product(MOMENTS, RISK_NAMES), start=3):
        caption = (
            f"The paper's Figure {number}. {RISK_NAMES[risk]}: the objective's "
            f"{_MOMENT_IN_WORDS[moment]} over the true laws"
        )
        draw = partial(_plot_over_laws, over_laws, risk, moment)
        plots.append(Plot(f"paper-figure-{number}", caption, draw))
    return plots


def _plot_over_laws(over_laws: pd.DataFrame, risk: str, moment: str) -> "Figure":
    """Draw a moment of each hedge's objective against the premium, with b on the variance."""
    table = with_plot_columns(over_laws.reset_index())
    is_drawn = (table["risk"] == risk) & table["variance_multiple"].isin(VALUES_OF_B)
    table = table[is_drawn].copy()
    table["panel"] = "b = " + table["variance_multiple"].map("{:g}".format) + ", " + table["swap"]

    axis = _MOMENT_IN_WORDS[moment].capitalize()
    lines = []
    for hedge in ("nominal", "robust"):
        line = table.assign(hedge=hedge)
        line[axis] = table[f"{moment}_{hedge}"]
        line[f"{axis}_error"] = table[f"{moment}_{hedge}_error"]
        lines.append(line)
    return plot_lines(
        pd.concat(lines), PREMIUM_AXIS, axis, line="hedge", panel="panel", markers=True
    )
