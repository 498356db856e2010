"""Chapter 4's Figures 4.1 to 4.5: mortality, survival, and the strategies' holdings."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dynhedge.dynamic import HedgingProblem
from dynhedge.market import CohortForecast
from dynhedge.report import Part, Plot, draw_holding, legend, panels, series, styled
from dynhedge.studies.dynamic import DynamicResult
from dynhedge.studies.papers._request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN_STRATEGIES = ["Benchmark", "2-year", "Static"]
_COUNTRIES = {"USA": "United States", "NLD": "Netherlands", "AUS": "Australia", "SWE": "Sweden"}
_POPULATIONS = {"reference": "Australia (reference)", "book": "Sweden (book)"}
_AGE = 55
_YEARS_OF_SURVIVAL = 30


def figure_parts(request: Request, base: DynamicResult) -> list[Part]:
    """Return the five figures of the base case, after a paragraph on how they differ."""
    assert base.simulation is not None
    holdings = base.simulation.holdings()
    bond, longevity_bond = base.problem.prices.keys()
    worst_error = holdings[["units_error", "lower_error", "upper_error"]].to_numpy().max()
    bands = f"with 5% and 95% quantiles; simulated, standard errors at most {worst_error:.2f} units"
    at_horizon = holdings.query("strategy == 'Benchmark'").iloc[-1]

    return [
        "The thesis draws the benchmark's longevity holding as falling throughout, within narrow "
        "bands. Here interest rates spread the units that are needed: by the horizon, 90% of paths "
        f"hold between {at_horizon['lower']:.0f} and {at_horizon['upper']:.0f}.",
        _figure_4_1(request),
        Plot(
            "figure-4.2",
            "Figure 4.2. Best-estimate survival of men aged 55 in 2009",
            lambda: _plot_survival(base.problem),
        ),
        Plot(
            "figure-4.3",
            "Figure 4.3. Mean holdings, exact",
            lambda: base.plot_holdings(strategies=_DRAWN_STRATEGIES),
        ),
        Plot(
            "figure-4.4",
            f"Figure 4.4. Mean holding of the interest-only strategy, {bands}",
            lambda: _plot_bands(holdings, ["Interest-only"], [bond]),
        ),
        Plot(
            "figure-4.5",
            f"Figure 4.5. Mean holdings, {bands}",
            lambda: _plot_bands(holdings, _DRAWN_STRATEGIES, [longevity_bond, bond]),
        ),
    ]


def _figure_4_1(request: Request) -> Part:
    """Return the figure of raw death probabilities, or a sentence on why there is none."""
    if request.data is None:
        return "Figure 4.1 shows raw mortality data, so it is drawn only with --data."
    caption = "Figure 4.1. One-year death probability at age 65, relative to 1960"
    return Plot("figure-4.1", caption, lambda: _plot_death_probabilities(request))


@styled
def _plot_death_probabilities(request: Request) -> "Figure":
    figure, axes = panels(2, sharey=True, height=3.7)
    for ax, sex in zip(axes, ("male", "female"), strict=True):
        for i, (code, country) in enumerate(_COUNTRIES.items()):
            data = request.hmd(code, sex).select(ages=(65, 65), years=(1960, 2009))
            probabilities = -np.expm1(-data.rates[0])
            ax.plot(data.years, probabilities / probabilities[0], label=country, **series(i))
        ax.set(title=f"{sex.capitalize()}s", xlabel="Year")
    axes[0].set_ylabel("Death probability (1960 = 1)")
    legend(axes)
    return figure


@styled
def _plot_survival(problem: HedgingProblem) -> "Figure":
    figure, [ax] = panels(1, height=3.7)
    ages = _AGE + np.arange(_YEARS_OF_SURVIVAL + 1)
    for i, (population, label) in enumerate(_POPULATIONS.items()):
        curve = problem.market.mortality.populations[population].curve
        assert isinstance(curve, CohortForecast)
        forces = curve.cohort_forces(_AGE)[:_YEARS_OF_SURVIVAL]
        survival = np.exp(-np.cumsum(np.append(0, forces)))
        ax.plot(ages, survival, label=label, **series(i))
    ax.set(xlabel="Age", ylabel="Probability of being alive")
    legend([ax])
    return figure


@styled
def _plot_bands(holdings: pd.DataFrame, strategies: list[str], instruments: list[str]) -> "Figure":
    """Draw the mean holding and its quantiles, in a panel for each strategy and instrument."""
    pairs = list(product(strategies, instruments))
    height = 3.4 if len(pairs) == 1 else 2.7
    figure, axes = panels(len(pairs), columns=2, height=height, sharey="col")
    for ax, (strategy, instrument) in zip(axes, pairs, strict=True):
        draw_holding(ax, holdings, strategy, instrument, 0)
        ax.set_title(f"{strategy}: {instrument.lower()}")
    return figure
