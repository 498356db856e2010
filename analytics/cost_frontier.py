"""Trading cost against risk, and the best interval at each cost.

Best means the least cost + AVERSION × variance, the trade-off of the scenario robust-vs-dynamic.
"""

import pandas as pd

import dynhedge as dh

from figures import INTERVALS, new_axes, save

COSTS, AVERSION = (0.0001, 0.0003, 0.001, 0.003, 0.01), 50


def main() -> None:
    problem = dh.run("starter", paths=0).problem
    rules = [dh.ConstrainedExact(every=years, name=name) for name, years in INTERVALS.items()]
    ax, tables = new_axes(4.4), {}
    for cost in COSTS:
        options = {"paths": 100_000, "seed": 1, "continuous_bonds": True}
        summary = dh.simulate(
            problem, rules, frictions=dh.Frictions(cost=cost), **options
        ).summary()
        table = summary.filter(regex="^(std|cost|turnover)").copy()
        table["best"] = table.index == (table["cost"] + AVERSION * table["std"] ** 2).idxmin()
        tables[cost], best = table, table[table["best"]]
        ax.plot(table["cost"], table["std"], label=f"{cost:.2%}: {best.index[0]}")
        ax.scatter(best["cost"], best["std"], s=110, facecolor="none", edgecolor="black", zorder=3)
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="Mean trading cost",
        ylabel="Standard deviation of the error",
    )
    ax.set_yticks([0.01, 0.02, 0.05, 0.1])
    ax.set_title("Each line runs from never trading (left) to weekly; the best is ringed")
    ax.legend(title="Cost of a trade: best interval")
    save(ax, "cost-frontier", pd.concat(tables, names=["cost rate", "interval"]))


if __name__ == "__main__":
    main()
