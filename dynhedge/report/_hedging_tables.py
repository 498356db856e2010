"""Tables of dynamic strategies."""

import pandas as pd

from dynhedge.dynamic import Evaluation, Simulation, Valuation
from dynhedge.report._table import Table, with_error

MEASURES = (
    "std: the true standard deviation when bonds trade continuously. std_formula: the thesis's "
    "integral, which misses the random drift of a stale position. std_grid: the true standard "
    "deviation when nothing trades between grid dates."
)


def exact_table(exact: Evaluation, discounted: bool, steps_per_year: float) -> Table:
    summary = exact.summary(discounted=discounted)
    notes = [MEASURES, f"The grid has {steps_per_year:g} steps a year."]
    if "std_micro" in summary:
        notes.append("std_micro is the part of std and std_grid from the members' own deaths.")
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
    return Table("exact", caption, summary.reset_index(), " ".join(notes))


def simulated_tables(simulation: Simulation, level: float, discounted: bool) -> list[Table]:
    """The error's distribution and, with frictions, what was traded."""
    summary = simulation.summary(level=level, discounted=discounted)
    trading = summary.filter(regex="turnover|cost|trades")
    share, error = simulation.negative_mortality, simulation.negative_mortality_error
    negative = f"{with_error(100 * share, 100 * error)}%" if share else "none"
    estimates = (
        f"This std estimates the exact {'std' if simulation.continuous_bonds else 'std_grid'}."
    )
    if "cost" in trading:
        estimates = "These figures include the frictions; the exact ones do not."
    tables = [
        Table(
            "simulated",
            f"The same from {simulation.paths:,} paths with seed {simulation.seed}, ± one "
            "standard error",
            summary.drop(columns=trading.columns).reset_index(),
            f"± one standard error. {estimates} "
            f"value_at_risk and cvar are of the loss at {100 * level:g}%, and capital is its "
            f"99.5% quantile. A force of mortality went negative on {negative} of the paths.",
        )
    ]
    if not trading.empty:
        frame = summary[["std", "std_error"]].join(trading).reset_index()
        note = "trades counts those in longevity instruments, the first purchase among them."
        if "cost" in trading:
            note += " Then the mean value traded in those and in bonds, and its cost; discounted."
        tables.append(Table("trading", "Risk beside trading", frame, note))
    return tables


def valuation_tables(valuation: Valuation) -> list[Table]:
    note = (
        "The best estimate discounts the expected payments on the yield curve. The market value "
        "adds the premium for mortality risk. The duration is in years."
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
        "stress_loss follows Solvency II's lasting 20% fall in death probabilities, and "
        "stress_freed is what the hedge takes off it. A negative loss means that the hedge is too "
        "large for this stress. one_year_loss is the model's 99.5% quantile "
        "over one year, ± one standard error. The stress moves all populations alike, so it sees "
        "no basis risk; the model's figure does.",
    )


def worst_case_table(figures: pd.DataFrame, radius: float, aversion: float, periods: int) -> Table:
    shifts = "constant" if periods == 1 else f"constant over each of {periods} periods"
    return Table(
        "worst-case",
        f"The worst mortality trend within a Kullback-Leibler radius of {radius:g}: exact",
        figures.drop(columns=["mean_shift", "objective_shift"]),
        f"The mean is of the discounted error. The objective is the mean loss + {aversion:g} × its "
        f"variance. The shifts in the trend are {shifts}.",
    )
