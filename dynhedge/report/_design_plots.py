"""What is owed, and what to buy against it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge.report._style import panels, series, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MAPS = 12


@styled
def plot_cash_flows(flows: pd.DataFrame, *, ax: Any = None) -> "Figure":
    figure, [axes] = panels(1, ax, height=3.5)
    middles = flows.index + 0.5
    axes.bar(middles, flows["expected"], 0.85, color="#c4d9ea", label="Expected")
    axes.bar(middles, flows["best_estimate"], 0.5, color=series(1)["color"], label="Discounted")
    axes.set(xlabel="Years from time 0", ylabel="Payments in the year", xlim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.legend()
    return figure


@styled
def plot_instrument_map(singles: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """The share of variance that each candidate removes alone. A map for each `family` of them."""
    families = list(singles.groupby("family", sort=False))[:_MOST_MAPS]
    figure, axes = panels(len(families), ax, columns=2, height=3.8)
    shares = 100 * singles["variance_removed"]
    colours = {"cmap": "cividis", "vmin": max(shares.min(), 0), "vmax": max(shares.max(), 1e-9)}
    for each, (family, rows) in zip(axes, families, strict=True):
        grid = 100 * rows.fillna({"age": -1}).pivot_table("variance_removed", "age", "maturity")
        cells = each.imshow(grid, origin="lower", aspect="auto", **colours)
        for axis, labels in ((each.xaxis, grid.columns), (each.yaxis, grid.index)):
            shown = np.arange(0, len(labels), -(-len(labels) // 12))
            axis.set_ticks(shown, [f"{label:g}" * (label >= 0) for label in labels[shown]])
        if len(row := np.argwhere(grid.to_numpy() == shares.max())):
            each.plot(*row[0, ::-1], "k*", markersize=10)
        each.set(title=family, xlabel="Maturity (years)", ylabel="Age at time 0")
        each.grid(visible=False)
    figure.colorbar(cells, ax=axes, label="Variance removed (%)")
    return figure


@styled
def plot_risk_by_size(risks: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """`std_grid` by `size`, from 0, with bars of two standard errors if it is simulated."""
    figure, [axes] = panels(1, ax, height=3.5)
    bars = 2 * risks["std_grid_error"] if "std_grid_error" in risks else None
    axes.errorbar(risks["size"], risks["std_grid"], bars, fmt="o-", color=series(1)["color"])
    axes.set(xlabel="Instruments chosen", ylabel="Standard deviation of the error", ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    return figure
