"""Nominal and robust hedges that trade, in the worst case and in worlds that neither foresaw."""

import numpy as np
import pandas as pd

import dynhedge as dh

from figures import new_axes, save

AVERSION, RADIUS, PATHS = 50, 0.1, 40_000
WORLDS = {
    "Hedger's model": dh.TrueModel(),
    "Longer lives": dh.TrueModel(trend_shift=-0.365),
    "Shorter lives": dh.TrueModel(trend_shift=0.365),
    "Fourfold variance": dh.TrueModel(variance_multiple=4),
    "Faster progress": dh.TrueModel(shocks=[dh.Shock(kind="trend-break", size=-0.01, date=3)]),
    "Pandemic": dh.TrueModel(shocks=[dh.Shock(kind="pandemic", size=0.2, date=3)]),
}


def main() -> None:
    rule = {"rule": "robust", "every": 2, "aversion": AVERSION}
    changes = {
        "parameters.beta": 0,  # still rates, or their convexity would drown the comparison
        "strategies": [rule | {"radius": 0}, rule | {"radius": RADIUS}],
        "true_models": [],
        "simulation": {"paths": 0, "steps_per_year": 12},
    }
    exact = dh.run("robust-vs-dynamic", changes=changes).exact
    worst = exact.worst_case(RADIUS, aversion=AVERSION)["worst_objective"]
    rows = {"Worst in the ball, exact": [*worst, worst.diff().iloc[1], 0.0]}
    for name, world in WORLDS.items():
        simulation = dh.simulate(
            exact.problem, exact.strategies, paths=PATHS, steps_per_year=12, true_model=world
        )
        errors = simulation.errors().to_numpy().T
        terms = AVERSION * (errors - errors.mean(axis=1, keepdims=True)) ** 2 - errors
        change = terms[1] - terms[0]
        rows[name] = [*terms.mean(axis=1), change.mean(), change.std() / np.sqrt(PATHS)]
    table = pd.DataFrame(rows, ["nominal", "robust", "change", "change_error"]).T

    ax = new_axes(3.2)
    ax.barh(table.index, table["change"], xerr=2 * table["change_error"], color="#0072B2")
    ax.set(xlabel="Robust less nominal objective (below 0 favours robust)")
    ax.invert_yaxis()
    save(ax, "robust-trading", table.rename_axis("world"))


if __name__ == "__main__":
    main()
