"""Tables of dynamic strategies."""

import pandas as pd

from dynhedge.dynamic import Evaluation, Simulation, Valuation
from dynhedge.report._table import Table, with_error

MEASURES = (
    "`std_grid` is the risk of trading on the grid's dates, and usually the one to quote. `std` is "
    "the risk if bonds traded continuously. `std_formula` misses the random drift of a position "
    "that is held, and is for comparison with the thesis."
)
MEASURE_LABELS = {"std": "Std. dev., continuous", "mean": "Mean, continuous"}
_STRATEGY = {"name": "Strategy"}
_SOURCES = {
    "instruments": "Too few instruments",
    "basis": "Basis risk",
    "frequency": "Trading seldom",
    "convexity": "Trading on a grid",
    "micro": "Members' own deaths",
}


def exact_table(exact: Evaluation, discounted: bool, steps_per_year: float) -> Table:
    summary = exact.summary(discounted=discounted)
    notes = [MEASURES, f"The grid has {steps_per_year:g} steps a year."]
    if "std_micro" in summary:
        notes.append("Both true measures include `std_micro`.")
    if names := exact.needs_simulation:
        notes.append(
            f"Only the simulator serves {', '.join(names)}: a rule has no exact figures if it "
            "looks at what it holds, or trades a derivative after time 0."
        )
    money = "discounted to time 0" if discounted else "not discounted"
    caption = (
        f"Hedging error after {exact.problem.horizon:g} years (wealth less liabilities, "
        f"{money}): exact"
    )
    return Table(
        "exact", caption, summary.reset_index(), " ".join(notes), labels=MEASURE_LABELS | _STRATEGY
    )


def simulated_tables(simulation: Simulation, level: float, discounted: bool) -> list[Table]:
    """The error's distribution and, with frictions, what was traded."""
    summary = simulation.summary(level=level, discounted=discounted)
    trading = summary.filter(regex="turnover|cost|trades")
    share, error = simulation.negative_mortality, simulation.negative_mortality_error
    negative = f"{with_error(100 * share, 100 * error)}%" if share else "none"
    estimates = f"Bonds trade {'continuously' if simulation.continuous_bonds else 'on the grid'}."
    if "cost" in trading:
        estimates = "These figures include the frictions; the exact ones do not."
    tables = [
        Table(
            "simulated",
            f"The same from {simulation.paths:,} paths with seed {simulation.seed}, ± one "
            "standard error",
            summary.drop(columns=trading.columns).reset_index(),
            f"{estimates} `value_at_risk` is the {100 * level:g}% quantile of the loss, `cvar` the "
            "mean loss beyond that, and `capital` its 99.5% quantile. A force of mortality went "
            f"negative on {negative} of the paths.",
            labels=_STRATEGY,
        )
    ]
    if not trading.empty:
        frame = summary[["std", "std_error"]].join(trading).reset_index()
        note = "`trades` counts those in longevity instruments, the first purchase among them."
        if "cost" in trading:
            note += " Then the mean value traded in those and in bonds, and its cost; discounted."
        tables.append(Table("trading", "Risk beside trading", frame, note, labels=_STRATEGY))
    return tables


def breakdown_table(variances: pd.DataFrame) -> Table:
    """Its CSV has the variances. People see their shares, since money squared means little."""
    shares = variances[list(_SOURCES)].div(variances["total"], axis="index")
    shown = variances[["name"]].assign(std_grid=variances["total"] ** 0.5).join(shares)
    note = "Each share adds one imperfection to those on its left, so another order would differ."
    if variances["basis"].isna().any():
        note += " Blank parts need the benchmark, which with a derivative is not exact."
    caption, formats = "Where the discounted variance comes from", dict.fromkeys(_SOURCES, ".1%")
    return Table("breakdown", caption, variances, note, formats, _SOURCES | _STRATEGY, shown=shown)


def valuation_tables(valuation: Valuation) -> list[Table]:
    note = (
        "The best estimate discounts the expected payments on the yield curve. The market value "
        "adds the premium for mortality risk."
    )
    tables = [Table("valuation", "What the liabilities are worth", valuation.summary(), note)]
    if len(rates := valuation.fixed_rates()):
        note = (
            "The rate that makes each price 0, and what it would be with no risk premium. It is a "
            "death probability for a q-forward, a share alive for an S-forward, and for a swap the "
            "level share that is worth as much as its fixed amounts."
        )
        tables.append(Table("fixed-rates", "Fair fixed rates", rates.reset_index(), note))
    flows = valuation.cash_flows().reset_index()
    note = "Year 0 starts at time 0. Premiums that come in are taken off."
    return [*tables, Table("cash-flows", "Expected payments and their values", flows, note)]


def capital_table(capital: pd.DataFrame) -> Table:
    return Table(
        "capital",
        "Losses from mortality alone, with the holdings of time 0",
        capital,
        "`stress_loss` follows Solvency II's lasting 20% fall in death probabilities, and "
        "`stress_freed` is what the hedge takes off it. A negative loss means that the hedge is "
        "too large for this stress. `one_year_loss` is the model's own figure, "
        "± one standard error. The stress moves all populations alike, so it sees "
        "no basis risk; the model's figure does.",
        labels=_STRATEGY,
    )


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
