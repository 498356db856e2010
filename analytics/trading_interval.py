"""Risk against the time between trades in the longevity bond, from weekly to never."""

import pandas as pd

import dynhedge as dh

from figures import INTERVALS, new_axes, save

LABELS = [
    "Weekly bond trades: constrained",
    "Weekly bond trades: grid-optimal",
    "Continuous bond trades: constrained",
    "Continuous bond trades: constrained-exact",
]


def main() -> None:
    problem = dh.run("starter", paths=0).problem
    rows = {}
    for years in INTERVALS.values():
        rules = [
            dh.Constrained(every=years),
            dh.ConstrainedExact(every=years),
            dh.GridOptimal(every=years),
        ]
        summary = dh.evaluate(problem, rules).summary()
        rows[years] = {
            "constrained: std_grid": summary["std_grid"].iloc[0],
            "grid-optimal: std_grid": summary["std_grid"].iloc[2],
            "constrained: std": summary["std"].iloc[0],
            "constrained-exact: std": summary["std"].iloc[1],
        }
    table = pd.DataFrame(rows).T.rename_axis("years between trades")
    ax = new_axes()
    table.set_axis(LABELS, axis="columns").plot(ax=ax, logx=True, ylim=(0, None))
    ax.set_xticks(list(INTERVALS.values()), INTERVALS)
    ax.set(xlabel="Time between trades, after the first", ylabel="Standard deviation of the error")
    save(ax, "trading-interval", table)


if __name__ == "__main__":
    main()
