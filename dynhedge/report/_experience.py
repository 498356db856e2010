"""A fund's own deaths against those expected on its curve: in words, a table and a picture."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge.market import CalibratedPopulation, Mortality, level_test_of
from dynhedge.mortality import LevelTest
from dynhedge.report._document import Part, Plot
from dynhedge.report._numbers import share
from dynhedge.report._style import legend, panels, series, styled
from dynhedge.report._table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXPERIENCE_TITLE = "The fund's own deaths"
_MOST_LABELS = 8  # on one axis


def level_sentences(mortality: Mortality, names: Iterable[str]) -> list[str]:
    """Return what the level of mortality rests on, for each fund among these populations."""
    sentences = []
    untested = []
    for name in names:
        population = mortality.populations[name]
        if not isinstance(population, CalibratedPopulation) or population.risk_of == name:
            continue  # a fund is a population that takes its risk from another
        if population.level_test:
            sentences.append(_test_in_words(name, population.level_test))
        else:
            untested.append(name)
    if untested:
        sentences.append(
            f"The level of mortality of {' and '.join(untested)} is your word: no deaths test it, "
            "and no doubt about it is counted."
        )
    return sentences


def experience_facts(mortality: Mortality) -> dict[str, Any]:
    """Return each fund's deaths and level for a result's JSON; or nothing, if none has deaths."""
    funds = {}
    for name, test in _tests_with_deaths(mortality).items():
        funds[name] = {
            "multiplier": test.multiplier,
            "doubt_left": test.doubt_left,
            "deaths": test.table().reset_index().to_dict("records"),
        }
    return {"experience": funds} if funds else {}


def experience_parts(mortality: Mortality) -> list[Part]:
    """Return a plot and a table of actual over expected deaths; or nothing, if no fund has any."""
    tests = _tests_with_deaths(mortality)
    if not tests:
        return []
    caption = "Actual over expected deaths, with 95% intervals"
    note = (
        "Expected deaths are on the curve as it was given, carried back to each year by the "
        "nation's real mortality. A run of ratios on one side, by age or by year, means that the "
        "curve's shape or its trend is off, which a multiplier cannot mend."
    )
    formats = {
        "actual_deaths": ",.0f",
        "expected_deaths": ",.1f",
        "ratio": ".0%",
        "ratio_low": ".0%",
        "ratio_high": ".0%",
    }
    labels = {"ratio": "Actual over expected"}
    frame = mortality.actual_and_expected().loc[list(tests)].reset_index()
    return [
        Plot("actual-and-expected", caption, lambda: _plot_ratios(tests)),
        Table("experience", caption, frame, note, formats, labels),
    ]


def _tests_with_deaths(mortality: Mortality) -> dict[str, LevelTest]:
    """Return the level test of each fund whose deaths could be compared with its curve."""
    tests = {}
    for name, population in mortality.populations.items():
        test = level_test_of(population)
        if test and len(test.years_used) > 0:
            tests[name] = test
    return tests


def _test_in_words(name: str, test: LevelTest) -> str:
    """Return the sentences that say what a fund's deaths show of its level."""
    doubt = f"{share(test.doubt_left)} of that level"
    years = test.years_used
    if len(years) == 0:
        return (
            f"None of the deaths of {name} can be compared with its curve before time 0, so a "
            f"doubt of {doubt} counts as risk."
        )
    total = test.table().loc["all", "all"]
    span = f"{years[0]}-{years[-1]}" if len(years) > 1 else f"{years[0]}"
    text = (
        f"In {span}, {name} had {total['actual_deaths']:,.0f} deaths, which is "
        f"{total['ratio']:.0%} of those expected ({total['ratio_low']:.0%} to "
        f"{total['ratio_high']:.0%}). So its curve is multiplied by {test.multiplier:.3f}, and "
        f"the doubt that is left, {doubt}, counts as risk."
    )
    if test.left_out >= 1:
        text += (
            f" Another {test.left_out:,.0f} are left out, at ages or in years that the curve or "
            "the calibration does not cover."
        )
    return text


@styled
def _plot_ratios(tests: dict[str, LevelTest]) -> "Figure":
    """Draw each fund's actual over expected deaths in a row of two panels: by age, and by year."""
    figure, axes = panels(2 * len(tests), columns=2, height=2.9, sharey=True)
    for (name, test), by_age, by_year in zip(tests.items(), axes[::2], axes[1::2], strict=True):
        table = test.table()
        _draw_ratios(by_age, table.loc["age"], test.multiplier)
        _draw_ratios(by_year, table.loc["year"], test.multiplier)
        by_age.set(title=f"{name}, by age", xlabel="Ages", ylabel="Actual over expected")
        by_year.set(title=f"{name}, by year", xlabel="Year")

    # A band with hardly any deaths has an interval that would flatten all the others.
    typical_top = max(test.table()["ratio_high"].median() for test in tests.values())
    highest_shown = 2 * max(typical_top, 1)
    _, top = axes[0].get_ylim()
    axes[0].set_ylim(0, min(top, highest_shown))
    legend(axes)
    return figure


def _draw_ratios(panel: "Axes", groups: pd.DataFrame, multiplier: float) -> None:
    """Draw each group's ratio with its interval, and the curve's level before and after."""
    positions = np.arange(len(groups))
    panel.vlines(positions, groups["ratio_low"], groups["ratio_high"], "black", linewidth=1)
    panel.plot(positions, groups["ratio"], "ko", label="The fund's deaths")
    panel.axhline(1, label="The curve as it was given", **series(2))
    panel.axhline(multiplier, label="The curve as it is used", **series(1))
    step = math.ceil(len(groups) / _MOST_LABELS)
    panel.set_xticks(positions[::step], list(groups.index[::step]))
    panel.set_xlim(-0.5, len(groups) - 0.5)
