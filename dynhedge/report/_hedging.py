"""Tables and figures of dynamic strategies, of their design and of their backtests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.words import counted
from dynhedge.dynamic import Evaluation, Shock, Simulation, Valuation
from dynhedge.report._headings import SOURCES
from dynhedge.report._numbers import NOT_PRICED, amount, share
from dynhedge.report._plots import densities, plot_lines
from dynhedge.report._style import label_of, legend, panels, series, styled
from dynhedge.report._table import ERROR_SUFFIX, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# --------------------------------------------------------------------------------------------------
# Tables of dynamic strategies.

MEASURES = (
    "`std_grid` is the risk of trading on the grid's dates, and usually the one to quote. `std` is "
    "the risk if bonds traded continuously. `std_formula` misses the random drift of a position "
    "that is held, and is for comparison with the thesis."
)
MEASURE_LABELS = {"std": "Std. dev., continuous", "mean": "Mean, continuous"}
_FAINT = 1e-4  # a density for each unit of money, whose digits tell a reader nothing
_STRATEGY = {"name": "Strategy"}


def exact_table(exact: Evaluation, discounted: bool, steps_per_year: float) -> Table:
    summary = exact.summary(discounted=discounted)
    notes = [MEASURES, f"The grid has {counted(steps_per_year, 'step')} a year."]
    if parts := [f"`{key}`" for key in ("std_micro", "std_level") if key in summary]:
        notes.append(f"Both true measures include {' and '.join(parts)}.")
    if names := exact.needs_simulation:
        notes.append(
            f"Only the simulator serves {', '.join(names)}: a rule has no exact figures if it "
            "looks at what it holds, or trades a swap after time 0."
        )
    money = "discounted to time 0" if discounted else "not discounted"
    caption = (
        f"Hedging error after {counted(exact.problem.horizon, 'year')} (wealth less liabilities, "
        f"{money}): exact"
    )
    labels = MEASURE_LABELS | _STRATEGY
    return Table("exact", caption, summary.reset_index(), " ".join(notes), labels=labels, digits=4)


def simulated_tables(simulation: Simulation, level: float, discounted: bool) -> list[Table]:
    """The error's distribution and, with frictions, what was traded."""
    summary = simulation.summary(level=level, discounted=discounted)
    trading = summary.filter(regex="turnover|cost|trades")
    negative = simulation.negative_mortality, simulation.negative_mortality_error
    estimates = f"Bonds trade {'continuously' if simulation.continuous_bonds else 'on the grid'}."
    if "cost" in trading:
        estimates = "These figures include the frictions; the exact ones do not."
    if summary.filter(like="_error").isna().any(axis=None):
        estimates += " A figure with no ± has too few paths beyond it to be trusted."
    tables = [
        Table(
            "simulated",
            f"The same from {simulation.paths:,} paths with seed {simulation.seed}, ± one "
            "standard error",
            summary.drop(columns=trading.columns).reset_index(),
            f"{estimates} `value_at_risk` is the {100 * level:g}% quantile of the loss, `cvar` the "
            "mean loss beyond that, and `capital` its 99.5% quantile. A force of mortality went "
            f"negative on {share(*negative) if any(negative) else 'none'} of the paths.",
            labels=_STRATEGY,
        )
    ]
    if not trading.empty:
        frame = summary[["std", "std_error"]].join(trading).reset_index()
        note = "`trades` counts those in longevity instruments, the first purchase among them."
        if "cost" in trading:
            note += " Then the mean value traded in those and in bonds, and its cost; discounted."
        is_free = "cost" in trading and not trading["cost"].any()
        shown = frame.assign(cost=NOT_PRICED) if is_free else frame
        caption = "Risk beside trading"
        tables.append(Table("trading", caption, frame, note, labels=_STRATEGY, shown=shown))
    return tables


def pairs_table(pairs: pd.DataFrame, baseline: str) -> Table:
    return Table(
        "pairs",
        f"Each strategy against {baseline}, on the same paths",
        pairs.reset_index(),
        "± one standard error of the pair.",
        labels=_STRATEGY,
        keys_in=["figure"],
    )


def quantile_table(quantiles: pd.DataFrame) -> Table:
    """People see a column for each level."""
    shown: dict[str, pd.Series] = {}
    for level, rows in quantiles.set_index("strategy").groupby("level"):
        name = f"{100 * level:g}%"
        shown |= {name: rows["quantile"], name + ERROR_SUFFIX: rows["quantile_error"]}
    return Table(
        "quantiles", "Quantiles of the error", quantiles, shown=pd.DataFrame(shown).reset_index()
    )


def breakdown_table(variances: pd.DataFrame, negligible: float) -> Table:
    """Its CSV has the variances. People see their shares, since money squared means little."""
    sources = [key for key in SOURCES if key in variances]
    totals = variances["total"].where(variances["total"] > negligible**2)
    shares = variances[sources].div(totals, axis="index")
    note = "Each share adds one imperfection to those on its left, so another order would differ."
    if variances["basis"].isna().any():
        shares.insert(0, "together", 1 - shares.sum(axis="columns", min_count=1))
        note += " With a swap the benchmark is not exact, so the first part cannot be split."
    stds = variances["total"].mask(variances["total"] <= negligible**2, 0) ** 0.5
    shown = variances[["name"]].assign(std_grid=stds).join(shares)
    if "frictions" in variances:
        note += " The total, and so the part of the frictions, is simulated, ± one standard error."
        shown["std_grid_error"] = variances["total_error"] / (2 * stds)
        shown["frictions_error"] = (1 - shares["frictions"]) * variances["total_error"] / totals
    labels = SOURCES | _STRATEGY | {"together": "Instruments, basis risk and trading"}
    caption, formats = "Where the discounted variance comes from", dict.fromkeys(shares, ".1%")
    return Table("breakdown", caption, variances, note, formats, labels, shown=shown)


def valuation_table(valuation: Valuation, is_priced: bool) -> Table:
    note = (
        "The best estimate discounts the expected payments on the yield curve. The market value "
        "adds the premium for mortality risk."
    )
    frame = valuation.summary()
    shown = frame if is_priced else frame.assign(risk_premium=NOT_PRICED)
    caption, formats = "What the liabilities are worth", {"duration": ".1f"}
    return Table("valuation", caption, frame, note, formats, shown=shown, digits=4)


def cash_flow_table(valuation: Valuation) -> Table:
    flows = valuation.cash_flows().reset_index()
    note = "Year 0 starts at time 0. Premiums that come in are taken off."
    negligible = 1e-3 * flows["expected"].abs().max()  # the last few survivors'
    caption = "Expected payments and their values"
    return Table("cash-flows", caption, flows, note, negligible=negligible)


def fixed_leg_tables(valuation: Valuation) -> list[Table]:
    tables = []
    if len(rates := valuation.fixed_rates()):
        note = (
            "The rate that makes each price 0, and what it would be with no risk premium. It is a "
            "death probability for a q-forward, a share alive for an S-forward, and for a swap the "
            "level share that is worth as much as its fixed amounts."
        )
        if "quoted" in rates:
            note += (
                " `quote_cost` is what a unit loses at once by its quote, against the fair rate."
            )
        tables.append(Table("fixed-rates", "Fair fixed rates", rates.reset_index(), note, digits=5))
    if len(fees := valuation.fees()):
        note = (
            "A fee is the share by which the fixed amounts exceed the expected payments. At the "
            "fair one the swap's price is 0."
        )
        formats = dict.fromkeys(("fee", "fair_fee"), ".2%")
        tables.append(Table("fees", "The book swaps' fees", fees.reset_index(), note, formats))
    return tables


def fees_table(figures: pd.DataFrame, shown: pd.DataFrame) -> Table:
    return Table(
        "fees-and-risk",
        "What each hedge costs, and the risk and the capital that it removes",
        figures.reset_index(),
        "`fee_value` is the present value of all the fees, and buys cover for life. "
        "`expected_cost` is the mean wealth given up by the horizon, fees included. Stress capital "
        "is the loss in Solvency II's stress, and one-year capital the model's 99.5% loss in a "
        "year.",
        {"variance_removed": ".1%"},
        _STRATEGY,
        shown=shown.drop(columns=["one_year_loss", "one_year_loss_error"]).reset_index(),
    )


def capital_table(capital: pd.DataFrame) -> Table:
    return Table(
        "capital",
        "Stress capital and one-year capital, for mortality alone and the holdings of time 0",
        capital,
        "`stress_loss` is the loss in Solvency II's lasting 20% fall in death probabilities. If it "
        "is negative, the hedge is too large for that stress. `one_year_loss` is the model's own "
        "99.5% loss in a year, ± one standard error.",
        labels=_STRATEGY,
    )


def pandemic_note(pandemic: Shock | None) -> str:
    """Return what the one-year capital assumes of a pandemic, if it draws one."""
    if pandemic is None:
        return ""
    return (
        f"The one-year capital counts a pandemic, which has a chance of {pandemic.chance:.1%} and "
        f"raises mortality by {pandemic.size:.1%} on average."
    )


def positions_table(positions: pd.DataFrame) -> Table:
    note = "The best against the worst mortality trend within the radius."
    if positions["units_error"].any():
        note += " CVaR comes from other paths, ± one standard error."
    return Table("positions", "Optimised static positions", positions, note, labels=_STRATEGY)


def worst_case_table(figures: pd.DataFrame, radius: float, aversion: float, periods: int) -> Table:
    shifts = "constant" if periods == 1 else f"constant over each of {periods} periods"
    return Table(
        "worst-case",
        f"The worst mortality trend within a Kullback-Leibler radius of {radius:g}: exact",
        figures.drop(columns=["mean_shift", "objective_shift"]),
        f"The mean is of the discounted error. The objective is the mean loss + {aversion:g} × its "
        f"variance. The shifts in the trend are {shifts}.",
        labels=_STRATEGY,
    )


# --------------------------------------------------------------------------------------------------
# Figures of dynamic strategies.


@styled
def plot_risk_left(risks: pd.DataFrame, baseline: object, liability_value: float) -> "Figure":
    """A bar for each strategy's `risk_left`, with two standard errors if it has any."""
    risks = risks.reindex(columns=["risk_left", "risk_left_error"]).dropna(how="all").fillna(0)
    figure, [axes] = panels(1, height=0.6 + 0.24 * len(risks))
    sizes, errors = risks.to_numpy(float).T
    colours = ["#999999" if name == baseline else series(1)["color"] for name in risks.index]
    bars = axes.barh(range(len(risks)), sizes, 0.7, color=colours, xerr=2 * errors)
    labels = [
        amount(size, error)
        + (f" ({share(size / abs(liability_value))})" if liability_value else "")
        for size, error in zip(sizes, errors, strict=True)
    ]
    axes.bar_label(bars, labels, padding=4)
    names = [name if len(name) <= 40 else f"{name[:39]}…" for name in risks.index]
    axes.set_yticks(range(len(risks)), names, parse_math=False)
    axes.set(
        xlim=(0, (1.35 + 0.3 * errors.any()) * (sizes.max() or 1)), ylim=(len(risks) - 0.5, -0.5)
    )
    axes.set_xlabel("Standard deviation (and its share of the liabilities)")
    axes.grid(visible=False)
    return figure


@styled
def plot_holdings(
    result: Evaluation | Simulation,
    *,
    strategies: Sequence[str] | None = None,
    instrument: str | None = None,
    ax: Any = None,
) -> "Figure":
    """Mean units held over time, a panel for each instrument; from a simulation, with 90% bands.

    Args:
        result: From `evaluate` or `simulate`.
        strategies: The names of those to draw; by default all.
        instrument: The name of the one to draw; by default all, or the last if `ax` is one axes.
        ax: Axes to draw on, in place of a new figure.
    """
    holdings, instruments = result.holdings(), list(result.problem.prices)
    if not instruments:
        raise InputError("there are none to draw", "instruments")
    if instrument is not None:
        instruments = [checks.one_of(instrument, "instrument", instruments)]
    elif ax is not None and np.size(ax) == 1:
        instruments = instruments[-1:]
    figure, axes = panels(len(instruments), ax, height=3.7)
    for panel, name in zip(axes, instruments, strict=True):
        for i, strategy in enumerate(_chosen(result, strategies)):
            draw_holding(panel, holdings, strategy, name, i)
    legend(axes, own_figure=ax is None)
    return figure


def draw_holding(
    ax: "Axes", holdings: pd.DataFrame, strategy: str, instrument: str, index: int
) -> None:
    rows = holdings[(holdings["strategy"] == strategy) & (holdings["instrument"] == instrument)]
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
    """The density of each strategy's discounted hedging error."""
    if not isinstance(simulation, Simulation):
        raise InputError("expected the result of simulate", "simulation")
    errors = simulation.errors()[_chosen(simulation, strategies)]
    label = "Wealth less liabilities at the horizon (discounted)"
    table = densities({name: column.to_numpy() for name, column in errors.items()}, label)
    figure = plot_lines(table, label, "Density", line="line", ax=ax)
    if table["Density"].max() < _FAINT:
        _, [axes] = panels(1, figure.axes if ax is None else ax)
        axes.set_yticks([])
    return figure


def _chosen(result: Evaluation | Simulation, names: Sequence[str] | None) -> list[str]:
    known = [strategy.name for strategy in result.strategies]
    wanted = [names] if isinstance(names, str) else names or known
    return [checks.one_of(name, "strategies", known) for name in wanted]


@styled
def plot_comparison(comparison: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Simulated figures, indexed by true model and strategy."""
    measures = {
        "mean_simulated": "Mean error",
        "std_simulated": "Standard deviation",
        "cvar": "CVaR of the loss",
    }
    models, names = (comparison.index.unique(level) for level in (0, 1))
    figure, axes = panels(len(measures), ax, height=1.6 + 0.42 * len(names), sharey=True)
    for panel, (column, label) in zip(axes, measures.items(), strict=True):
        for i, model in enumerate(models):
            rows, look = comparison.loc[model], series(i, markers=True)
            look["linestyle"] = "none"
            heights = np.arange(len(names)) + 0.6 * (i + 0.5) / len(models) - 0.3
            panel.errorbar(rows[column], heights, xerr=2 * rows[f"{column}_error"], **look)
            panel.plot([], [], label=label_of(model), **look)
        panel.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
        panel.set_yticks(np.arange(len(names)), list(names), parse_math=False)
        panel.set_yticks(np.arange(len(names)) + 0.5, minor=True)
        panel.tick_params(axis="y", which="both", length=0)
        panel.grid(axis="y", which="major", visible=False)
        panel.grid(axis="y", which="minor")
    legend(axes, own_figure=ax is None)
    return figure


# --------------------------------------------------------------------------------------------------
# What is owed, and what to buy against it.

_MOST_MAPS = 12


@styled
def plot_cash_flows(flows: pd.DataFrame, *, ax: Any = None) -> "Figure":
    figure, [axes] = panels(1, ax, height=3.5)
    middles = flows.index + 0.5
    axes.bar(middles, flows["expected"], 0.85, color="#c4d9ea", label="Expected")
    axes.bar(middles, flows["best_estimate"], 0.5, color=series(1)["color"], label="Discounted")
    axes.set(xlabel="Years from time 0", ylabel="Payments in the year", xlim=(0, None))
    axes.legend()
    return figure


@styled
def plot_frontier(frontier: pd.DataFrame, strategies: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """Both have a `std_grid` and an `expected_cost`."""
    figure, [axes] = panels(1, ax, height=3.7)
    axes.plot(frontier["std_grid"], frontier["expected_cost"], color="grey", label="Frontier")
    for i, (name, row) in enumerate(strategies.dropna().iterrows()):
        look: dict[str, Any] = series(i, markers=True) | {"linestyle": "none", "markersize": 7}
        axes.plot(row["std_grid"], row["expected_cost"], label=label_of(name), **look)
    axes.set(xlabel="Standard deviation of the error", ylabel="Expected cost")
    legend([axes], own_figure=ax is None)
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
        each.set(
            title=family,
            xlabel="Maturity (years)",
            ylabel="Age" if "attained" in str(family) else "Age at time 0",
        )
        each.grid(visible=False)
    figure.colorbar(cells, ax=axes, label="Variance removed (%)")
    return figure


@styled
def plot_risk_by_size(risks: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """`std_grid` by `size`, from 0, with bars of two standard errors if it is simulated."""
    figure, [axes] = panels(1, ax, height=2.6)
    bars = 2 * risks["std_grid_error"] if "std_grid_error" in risks else None
    axes.errorbar(risks["size"], risks["std_grid"], bars, fmt="o-", color=series(1)["color"])
    axes.set(xlabel="Instruments chosen", ylabel="Standard deviation", ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    return figure


# --------------------------------------------------------------------------------------------------
# A backtest's errors within their bands.

BAND = 1.959964  # standard deviations, for 95% of a normal


@styled
def plot_backtest(cases: pd.DataFrame, *, ax: Any = None) -> "Figure":
    """A panel for each strategy."""
    groups = cases.groupby("name", sort=False)
    figure, axes = panels(len(groups), ax, columns=4, height=2.8, sharey=True)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        reach = BAND * rows["std"]
        outside = (rows["error"] - rows["mean"]).abs() > reach
        band = {"color": series(1)["color"], "alpha": 0.3, "linewidth": 6}
        panel.vlines(rows["start"], rows["mean"] - reach, rows["mean"] + reach, **band)
        panel.plot([], [], label="Stated 95% band", **band)
        panel.axhline(0, color="black", linewidth=0.6)
        panel.plot(*rows.loc[~outside, ["start", "error"]].T.to_numpy(), "ko", label="Real error")
        look = {"color": series(2)["color"], "label": "Real error, outside the band"}
        panel.plot(*rows.loc[outside, ["start", "error"]].T.to_numpy(), "X", markersize=6, **look)
        panel.set(title=name, xlabel="Start (end of year)")
        panel.set_xlim(rows["start"].min() - 1, rows["start"].max() + 1)
        panel.locator_params(axis="x", integer=True, nbins=4)
    for panel in axes[::4]:
        panel.set_ylabel("Wealth less liabilities")
    legend(axes, own_figure=ax is None)
    return figure
