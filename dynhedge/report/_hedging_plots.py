"""Figures of dynamic strategies, of their design and of their backtests.

`ax`, where a plot takes it, is the caller's own axes to draw on in place of a new figure.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge.dynamic import Evaluation, Simulation
from dynhedge.report._numbers import amount, share
from dynhedge.report._plots import densities, plot_lines
from dynhedge.report._style import BLUE, VERMILION, label_of, legend, panels, series, styled
from dynhedge.through_time import BAND

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage


_BASELINE_COLOUR = "#999999"
_LONGEST_NAME = 40  # characters, beside a bar
_FAINT_DENSITY = 1e-4  # for each unit of money; below this, the digits tell a reader nothing
_MOST_MAPS = 12
_MOST_LABELS_OF_A_MAP = 12  # on each axis
_NO_AGE = -1  # the row of a candidate that has no age, which a pivot table would drop
_BACKTESTS_IN_A_ROW = 4
_COMPARED_MEASURES = {
    "mean_simulated": "Mean error",
    "std_simulated": "Standard deviation",
    "cvar": "CVaR of the loss",
}


@styled
def plot_risk_left(risks: pd.DataFrame, baseline: object, liability_value: float) -> "Figure":
    """Draw a bar for the risk that each strategy leaves, with two standard errors if it has any.

    Args:
        risks: A row for each strategy, by name, with its `risk_left` and any `risk_left_error`.
        baseline: The name of the strategy to draw in grey.
        liability_value: Each label also gives the risk as a share of this, unless it is 0.
    """
    risks = risks.reindex(columns=["risk_left", "risk_left_error"]).dropna(how="all").fillna(0)
    sizes = risks["risk_left"].to_numpy(float)
    errors = risks["risk_left_error"].to_numpy(float)
    rows = range(len(risks))
    figure, [panel] = panels(1, height=0.6 + 0.24 * len(risks))

    colours = [_BASELINE_COLOUR if name == baseline else BLUE for name in risks.index]
    bars = panel.barh(rows, sizes, height=0.7, color=colours, xerr=2 * errors)
    labels = [
        _risk_label(size, error, liability_value) for size, error in zip(sizes, errors, strict=True)
    ]
    panel.bar_label(bars, labels, padding=4)
    panel.set_yticks(rows, [_shortened(name) for name in risks.index], parse_math=False)

    # The axis runs on past the longest bar to hold its label, which a standard error lengthens.
    longest_bar = sizes.max() if sizes.max() != 0 else 1
    stretch = 1.35
    if errors.any():
        stretch += 0.3
    panel.set(xlim=(0, stretch * longest_bar), ylim=(len(risks) - 0.5, -0.5))
    panel.set_xlabel("Standard deviation (and its share of the liabilities)")
    panel.grid(visible=False)
    return figure


def _risk_label(risk: float, error: float, liability_value: float) -> str:
    label = amount(risk, error)
    if liability_value:
        label += f" ({share(risk / abs(liability_value))})"
    return label


def _shortened(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    return name[: _LONGEST_NAME - 1] + "…"


@styled
def plot_holdings(
    result: Evaluation | Simulation,
    *,
    strategies: Sequence[str] | None = None,
    instrument: str | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw the mean units held over time, with a panel for each instrument.

    A simulation also gives 90% bands.

    Args:
        result: From `evaluate` or `simulate`.
        strategies: The names of those to draw; by default all.
        instrument: The name of the one to draw; by default all, or the last if `ax` is one axes.
        ax: Axes to draw on, in place of a new figure.
    """
    holdings = result.holdings()
    instruments = list(result.problem.prices)
    if not instruments:
        raise InputError("there are none to draw", "instruments")
    if instrument is not None:
        instruments = [checks.one_of(instrument, "instrument", instruments)]
    elif ax is not None and np.size(ax) == 1:
        instruments = instruments[-1:]

    figure, axes = panels(len(instruments), ax, height=3.7)
    chosen = _chosen_strategies(result, strategies)
    for panel, name in zip(axes, instruments, strict=True):
        for i, strategy in enumerate(chosen):
            draw_holding(panel, holdings, strategy, name, i)
    legend(axes, own_figure=ax is None)
    return figure


def draw_holding(
    ax: "Axes", holdings: pd.DataFrame, strategy: str, instrument: str, index: int
) -> None:
    """Draw one strategy's units of one instrument, in the look of the `index`-th series."""
    is_wanted = (holdings["strategy"] == strategy) & (holdings["instrument"] == instrument)
    rows = holdings[is_wanted]
    look = series(index)
    ax.plot(rows["time"], rows["units"], label=label_of(strategy), **look)
    if "lower" in rows:
        ax.fill_between(
            rows["time"], rows["lower"], rows["upper"], color=look["color"], alpha=0.15, linewidth=0
        )
    ax.set(title=instrument, xlabel="Time (years)", ylabel="Units held")


def plot_errors(
    simulation: Simulation, *, strategies: Sequence[str] | None = None, ax: Any = None
) -> "Figure":
    """Draw the density of each strategy's discounted hedging error.

    Args:
        simulation: From `simulate`.
        strategies: The names of those to draw; by default all.
        ax: Axes to draw on, in place of a new figure.
    """
    if not isinstance(simulation, Simulation):
        raise InputError("expected the result of simulate", "simulation")
    errors = simulation.errors()[_chosen_strategies(simulation, strategies)]
    samples = {name: column.to_numpy() for name, column in errors.items()}
    label = "Wealth less liabilities at the horizon (discounted)"
    table = densities(samples, label)
    figure = plot_lines(table, label, "Density", line="line", ax=ax)
    if table["Density"].max() < _FAINT_DENSITY:
        [panel] = figure.axes if ax is None else np.ravel(ax)
        panel.set_yticks([])
    return figure


def _chosen_strategies(result: Evaluation | Simulation, names: Sequence[str] | None) -> list[str]:
    """Return the names that were asked for, once checked; or with none, all the result's."""
    known = [strategy.name for strategy in result.strategies]
    if isinstance(names, str):
        names = [names]
    if not names:
        names = known
    return [checks.one_of(name, "strategies", known) for name in names]


@styled
def plot_comparison(comparison: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw each strategy's mean, standard deviation and CVaR under each true model.

    Args:
        comparison: The simulated figures and their standard errors, by true model and strategy.
    """
    models = comparison.index.unique(level=0)
    strategies = comparison.index.unique(level=1)
    rows = np.arange(len(strategies))
    height = 1.6 + 0.42 * len(strategies)
    figure, axes = panels(len(_COMPARED_MEASURES), ax, height=height, sharey=True)

    for panel, (key, label) in zip(axes, _COMPARED_MEASURES.items(), strict=True):
        for i, model in enumerate(models):
            figures = comparison.loc[model]
            look: dict[str, Any] = series(i, markers=True) | {"linestyle": "none"}
            # The models are spread over each strategy's row, so that their bars do not overlap.
            heights = rows + 0.6 * (i + 0.5) / len(models) - 0.3
            panel.errorbar(figures[key], heights, xerr=2 * figures[f"{key}_error"], **look)
            panel.plot([], [], label=label_of(model), **look)  # `legend` takes only lines
        panel.set_xlabel(label)
        _name_and_rule_rows(panel, list(strategies))
    legend(axes, own_figure=ax is None)
    return figure


def _name_and_rule_rows(panel: "Axes", names: list[str]) -> None:
    """Name a panel's rows from the top down, with grid lines between them and not through them."""
    rows = np.arange(len(names))
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.set_yticks(rows, names, parse_math=False)
    panel.set_yticks(rows + 0.5, minor=True)
    panel.tick_params(axis="y", which="both", length=0)
    panel.grid(axis="y", which="major", visible=False)
    panel.grid(axis="y", which="minor")


@styled
def plot_cash_flows(flows: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw each year's expected payments and their present value, from `Valuation.cash_flows`."""
    figure, [panel] = panels(1, ax, height=3.5)
    mid_years = flows.index + 0.5
    panel.bar(mid_years, flows["expected"], width=0.85, color="#c4d9ea", label="Expected")
    panel.bar(mid_years, flows["best_estimate"], width=0.5, color=BLUE, label="Discounted")
    panel.set(xlabel="Years from time 0", ylabel="Payments in the year", xlim=(0, None))
    panel.legend()
    return figure


@styled
def plot_frontier(frontier: pd.DataFrame, strategies: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw the least expected cost for each risk as a line, and each strategy as a point.

    Both frames have the columns `std_grid` and `expected_cost`.
    """
    figure, [panel] = panels(1, ax, height=3.7)
    panel.plot(frontier["std_grid"], frontier["expected_cost"], color="grey", label="Frontier")
    for i, (name, point) in enumerate(strategies.dropna().iterrows()):
        look: dict[str, Any] = series(i, markers=True) | {"linestyle": "none", "markersize": 7}
        panel.plot(point["std_grid"], point["expected_cost"], label=label_of(name), **look)
    panel.set(xlabel="Standard deviation of the error", ylabel="Expected cost")
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_instrument_map(singles: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw the share of the variance that each candidate removes alone, and star the best.

    Args:
        singles: A row for each candidate, with its `family`, `age`, `maturity` and
            `variance_removed`. Each family gets a map, by age and maturity.
    """
    families = list(singles.groupby("family", sort=False))[:_MOST_MAPS]
    figure, axes = panels(len(families), ax, columns=2, height=3.8)
    percentages = 100 * singles["variance_removed"]
    for panel, (family, candidates) in zip(axes, families, strict=True):
        image = _draw_map(panel, candidates, worst=percentages.min(), best=percentages.max())
        age_label = "Age" if "attained" in str(family) else "Age at time 0"
        panel.set(title=family, xlabel="Maturity (years)", ylabel=age_label)
        panel.grid(visible=False)
    figure.colorbar(image, ax=axes, label="Variance removed (%)")
    return figure


def _draw_map(panel: "Axes", candidates: pd.DataFrame, *, worst: float, best: float) -> "AxesImage":
    """Draw one family's map, coloured on a scale from the `worst` percentage of all to the best."""
    candidates = candidates.fillna({"age": _NO_AGE, "maturity": _NO_AGE})  # as a book swap has none
    grid = 100 * candidates.pivot_table("variance_removed", index="age", columns="maturity")
    image = panel.imshow(
        grid,
        origin="lower",
        aspect="auto",
        cmap="cividis",
        vmin=max(worst, 0),
        vmax=max(best, 1e-9),
    )
    _label_map_axis(panel.xaxis, grid.columns)
    _label_map_axis(panel.yaxis, grid.index)
    best_cells = np.argwhere(grid.to_numpy() == best)
    if len(best_cells) > 0:
        row, column = best_cells[0]
        panel.plot(column, row, "k*", markersize=10)
    return image


def _label_map_axis(axis: "Axis", values: pd.Index) -> None:
    """Label a map's rows or columns with their ages or maturities, at even steps."""
    step = math.ceil(len(values) / _MOST_LABELS_OF_A_MAP)
    positions = np.arange(0, len(values), step)
    labels = ["" if value == _NO_AGE else f"{value:g}" for value in values[positions]]
    axis.set_ticks(positions, labels)


@styled
def plot_risk_by_size(risks: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw the risk against the number of instruments chosen.

    Args:
        risks: A row for each `size`, with its `std_grid`. If that is simulated, `std_grid_error`
            gives bars of two standard errors.
    """
    figure, [panel] = panels(1, ax, height=2.6)
    reach = 2 * risks["std_grid_error"] if "std_grid_error" in risks else None
    panel.errorbar(risks["size"], risks["std_grid"], yerr=reach, fmt="o-", color=BLUE)
    panel.set(xlabel="Instruments chosen", ylabel="Standard deviation", ylim=(0, None))
    panel.locator_params(axis="x", integer=True)
    return figure


@styled
def plot_backtest(cases: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Draw each real error within the 95% band that was stated, with a panel for each strategy.

    Args:
        cases: A row for each `start` and strategy's `name`, with the real `error`, and the stated
            `mean` and `std`.
    """
    by_strategy = cases.groupby("name", sort=False)
    count = len(by_strategy)
    figure, axes = panels(count, ax, columns=_BACKTESTS_IN_A_ROW, height=2.8, sharey=True)
    for panel, (name, rows) in zip(axes, by_strategy, strict=True):
        _draw_errors_in_bands(panel, rows)
        panel.set(title=name, xlabel="Start (end of year)")
        panel.set_xlim(rows["start"].min() - 1, rows["start"].max() + 1)
        panel.locator_params(axis="x", integer=True, nbins=4)
    for leftmost in axes[::_BACKTESTS_IN_A_ROW]:
        leftmost.set_ylabel("Wealth less liabilities")
    legend(axes, own_figure=ax is None)
    return figure


def _draw_errors_in_bands(panel: "Axes", cases: pd.DataFrame) -> None:
    """Draw one strategy's stated bands and real errors, marking those that fell outside."""
    means = cases["mean"]
    reach = BAND * cases["std"]
    band_look: dict[str, Any] = {"color": BLUE, "alpha": 0.3, "linewidth": 6}
    panel.vlines(cases["start"], means - reach, means + reach, **band_look)
    panel.plot([], [], label="Stated 95% band", **band_look)  # `legend` takes only lines
    panel.axhline(0, color="black", linewidth=0.6)

    is_outside = (cases["error"] - means).abs() > reach
    inside = cases[~is_outside]
    outside = cases[is_outside]
    panel.plot(inside["start"], inside["error"], "ko", label="Real error")
    panel.plot(
        outside["start"],
        outside["error"],
        "X",
        markersize=6,
        color=VERMILION,
        label="Real error, outside the band",
    )
