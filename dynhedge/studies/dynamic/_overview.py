"""What a reader wants first: how much risk each strategy removes, and at what cost."""

import numpy as np
import pandas as pd

from dynhedge.report import Table

_MOSTLY_CONVEXITY = 2.0  # risk on the grid, as a multiple of that in continuous time
_ROUNDING = 1e-7  # a standard deviation, as a share of the liabilities' value


def overview_table(
    summary: pd.DataFrame,
    unhedged: pd.Series,
    liability_value: float,
    *,
    continuous: bool,
    has_frictions: bool,
) -> Table:
    """`summary` is a dynamic result's, and `unhedged` the exact figures of hedging rates alone."""
    std, mean = ("std", "mean") if continuous else ("std_grid", "mean_grid")
    figures = pd.DataFrame({"std": summary[std], "mean": summary[mean]})
    figures[["std_error", "mean_error"]] = np.nan
    is_simulated = (figures["std"].isna() | has_frictions) & ("std_simulated" in summary)
    if is_simulated.any():
        simulated = [f"{name}_simulated{end}" for end in ("", "_error") for name in ("std", "mean")]
        figures.loc[is_simulated] = summary.loc[is_simulated, simulated].to_numpy()

    has_risk = unhedged[std] > _ROUNDING * abs(liability_value)
    variance = unhedged[std] ** 2 if has_risk else np.nan
    per_10_000 = 1e4 / (abs(liability_value) or np.nan)
    cost = unhedged[mean] - figures["mean"]
    columns = {
        "variance_removed": 1 - figures["std"] ** 2 / variance,
        "variance_removed_error": 2 * figures["std"] * figures["std_error"] / variance,
        "risk_left": figures["std"],
        "risk_left_error": figures["std_error"],
        "expected_cost": cost,
        "expected_cost_error": figures["mean_error"],
        "cost_per_10000": per_10_000 * cost,
        "cost_per_10000_error": per_10_000 * figures["mean_error"],
    }
    frame = pd.DataFrame(columns)
    frame = frame if is_simulated.any() else frame.drop(columns=frame.filter(like="_error"))

    notes = [
        "Each is set against hedging interest rates alone. `risk_left` is the standard deviation "
        "of wealth less liabilities at the horizon, with bonds traded "
        + ("continuously." if continuous else "on the grid's dates."),
        "`expected_cost` is the mean wealth given up: the risk premium in the longevity instruments"
        + (", and the costs of trading." if has_frictions and is_simulated.any() else "."),
        "The last column gives it for each 10,000 that the liabilities are worth.",
    ]
    if is_simulated.any():
        notes.append("Figures with ± one standard error are simulated.")
    if not continuous and (summary["std_grid"] > _MOSTLY_CONVEXITY * summary["std"]).any():
        notes.append(
            "Much of the risk left comes from prices that move between the grid's dates. Another "
            "bond, or a finer grid, may remove it."
        )
    return Table(
        "overview",
        "How much risk each strategy removes, and at what cost",
        frame.reset_index(),
        " ".join(notes),
        {"variance_removed": ".1%", "cost_per_10000": ",.1f"},
        {"name": "Strategy"},
    )
