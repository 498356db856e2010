"""Plots that many studies share: grids of lines, heat maps, densities and waterfalls.

Each takes as `ax` the caller's own axes to draw on, in place of a new figure.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats
from dynhedge.report._numbers import amount
from dynhedge.report._style import (
    BLACK,
    BLUE,
    VERMILION,
    label_of,
    legend,
    panels,
    plain_log_ticks,
    series,
    styled,
)
from dynhedge.report._table import ERROR_SUFFIX

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUANTILES_SHOWN = (0.002, 0.998)  # of a density
_FEWEST_BINS, _MOST_BINS = 5, 100
_TOO_MANY_FOR_MARKERS = 20  # points on a line


@styled
def plot_lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    line: str | None = None,
    panel: str | None = None,
    columns: int = 2,
    markers: bool = False,
    log: str = "",
    share_y: bool = False,
    ax: Any = None,
) -> "Figure":
    """Draw one column of a long table against another, as a grid of line plots.

    Args:
        table: A row for each point. A column `y` + "_error" gives bars of two standard errors.
        x, y: The columns to draw. Their names label the axes.
        line: A column with a line for each of its values.
        panel: A column with a panel for each of its values.
        columns: The most panels in a row.
        markers: Whether to mark each point.
        log: The axes that are logarithmic: "x", "y" or "xy".
        share_y: Whether all the panels have one vertical scale.
    """
    groups = list(table.groupby(panel, sort=False)) if panel else [("", table)]
    line_names = list(table[line].unique()) if line else [None]
    height = 3.7 if len(groups) <= columns else 2.7
    figure, axes = panels(len(groups), ax, columns=columns, height=height, sharey=share_y)

    for position, (subplot, (title, rows)) in enumerate(zip(axes, groups, strict=True)):
        for i, name in enumerate(line_names):
            points = rows[rows[line] == name] if line else rows
            _draw_line(subplot, points, x, y, name, series(i, markers=markers))

        is_lowest = position >= len(axes) - columns
        is_leftmost = position % columns == 0
        subplot.set(title=title, xlabel=x if is_lowest else "", ylabel=y if is_leftmost else "")
        if pd.api.types.is_integer_dtype(rows[x]):
            subplot.locator_params(axis="x", integer=True)
        if "x" in log:
            subplot.set_xscale("log")
            plain_log_ticks(subplot.xaxis)
        if "y" in log:
            subplot.set_yscale("log")
            plain_log_ticks(subplot.yaxis)
    if line:
        legend(axes, own_figure=ax is None)
    return figure


def _draw_line(
    panel: "Axes", points: pd.DataFrame, x: str, y: str, name: object, look: dict[str, Any]
) -> None:
    """Draw one line, with bars of two standard errors if its points have any."""
    panel.plot(points[x], points[y], label=label_of(name), **look)
    if y + ERROR_SUFFIX in points:
        reach = 2 * points[y + ERROR_SUFFIX]
        panel.vlines(points[x], points[y] - reach, points[y] + reach, look["color"], linewidth=0.8)


@styled
def plot_columns(
    frame: pd.DataFrame, quantity: str, *, logarithmic: bool = False, ax: Any = None
) -> "Figure":
    """Draw a line for each column of a frame, against its index. `quantity` labels the values."""
    figure, [panel] = panels(1, ax)
    for i, (name, column) in enumerate(frame.items()):
        drawable = column[np.isfinite(column)]
        if logarithmic:
            drawable = drawable[drawable > 0]
        look = series(i, markers=len(drawable) < _TOO_MANY_FOR_MARKERS)
        panel.plot(drawable, label=label_of(name), **look)
    panel.set(xlabel=str(frame.index.name).capitalize(), ylabel=quantity)
    if logarithmic:
        panel.set_yscale("log")
        plain_log_ticks(panel.yaxis)
    legend([panel], own_figure=ax is None)
    return figure


@styled
def plot_window_posteriors(tables: Mapping[str, pd.DataFrame], *, ax: Any = None) -> "Figure":
    """Draw heat maps of the probability of each first year of the window, at each age.

    Args:
        tables: Tables from `WindowPosterior.probabilities`, by name. Each gets a row of maps, with
            one for each horizon.
    """
    maps = []
    for name, table in tables.items():
        for horizon, rows in table.groupby("horizon"):
            probabilities = rows.pivot(index="age", columns="start", values="probability")
            maps.append((f"{name}, μ = {horizon}", probabilities))
    columns = len(maps) // len(tables)
    figure, axes = panels(len(maps), ax, columns=columns, height=2.7, sharey="row")

    for position, (panel, (title, grid)) in enumerate(zip(axes, maps, strict=True)):
        cells = panel.pcolormesh(
            grid.columns, grid.index, grid, cmap="Greys", vmin=0, vmax=0.3, rasterized=True
        )
        is_leftmost = position % columns == 0
        panel.set(title=title, xlabel="First year", ylabel="Age" if is_leftmost else "")
        panel.locator_params(integer=True, nbins=4)
        panel.grid(visible=False)
    figure.colorbar(cells, ax=axes, label="Probability", extend="max", aspect=15 * len(tables))
    return figure


def densities(samples: Mapping[str, Floats], label: str) -> pd.DataFrame:
    """Return the samples' histograms on common bins, less the far tails, for `plot_lines`.

    The columns are "line" for the sample's name, `label` for the bin's middle, and "Density".
    """
    edges = _common_bin_edges(samples)
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    tables = []
    for name, sample in samples.items():
        counts, _ = np.histogram(sample, edges)
        density = counts / (len(sample) * widths)
        tables.append(pd.DataFrame({"line": name, label: middles, "Density": density}))
    return pd.concat(tables)


def _common_bin_edges(samples: Mapping[str, Floats]) -> Floats:
    ends = np.array([np.quantile(sample, _QUANTILES_SHOWN) for sample in samples.values()])
    low = ends.min()
    high = ends.max()
    high += 1e-12 * (1 + abs(high))  # so that the bins have a width even if nothing varies
    smallest_sample = min(len(sample) for sample in samples.values())
    bins = int(np.clip(np.sqrt(smallest_sample) / 2, _FEWEST_BINS, _MOST_BINS))
    return np.linspace(low, high, bins + 1)


@styled
def plot_waterfall(steps: pd.Series, total: str, *, ax: Any = None) -> "Figure":
    """Draw a bar for each step, from where the one before ended, and then one for their sum.

    Args:
        steps: The changes in wealth less liabilities, by name.
        total: The name of their sum.
    """
    figure, [panel] = panels(1, ax, height=2.5)
    ends = steps.cumsum().to_numpy()
    names = [str(name).capitalize() for name in steps.index]
    colours = [BLUE if step > 0 else VERMILION for step in steps]
    starts = np.append(ends - steps.to_numpy(), 0)
    sizes = np.append(steps, ends[-1])
    bars = panel.barh([*names, total], sizes, left=starts, color=[*colours, BLACK], height=0.6)
    panel.bar_label(bars, [_signed_amount(size) for size in sizes], padding=3)

    rows = np.arange(len(ends))
    panel.vlines(ends, rows + 0.3, rows + 0.7, color="grey", linewidth=0.8)
    panel.axvline(0, color="grey", linewidth=0.8)
    panel.use_sticky_edges = False  # or the margin, which holds the labels, would stop at a bar
    panel.margins(x=0.3)
    panel.invert_yaxis()
    panel.grid(visible=False, axis="y")
    panel.set_xlabel("Change in wealth less liabilities")
    return figure


def _signed_amount(change: float) -> str:
    return f"+{amount(change)}" if change > 0 else amount(change)
