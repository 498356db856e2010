"""Risk by the longevity bond's maturity and the time between its trades."""

import numpy as np

import dynhedge as dh

from figures import new_axes, save

MATURITY, INTERVAL = "instruments[1].maturity", "strategies[0].every"


def main() -> None:
    one_rule = {"strategies": [{"rule": "constrained"}], "simulation.steps_per_year": 1}
    grid = {MATURITY: [12, 15, 18, 20, 22, 25, 30, 35], INTERVAL: [0.25, 0.5, 1, 2, 5, 10]}
    results = dh.sweep("starter", grid, changes=one_rule, paths=0)
    table = results.pivot(index=MATURITY, columns=INTERVAL, values="std")
    ax = new_axes()
    cells = ax.imshow(table, cmap="cividis", origin="lower", aspect="auto", norm="log")
    for (row, column), value in np.ndenumerate(table):
        colour = "black" if cells.norm(value) > 0.55 else "white"
        ax.text(column, row, f"{value:.4f}", ha="center", va="center", color=colour)
    ax.set_xticks(
        range(table.shape[1]), [*(f"{years:g}" for years in table.columns[:-1]), "bought once"]
    )
    ax.set_yticks(range(len(table)), table.index)
    ax.set(xlabel="Years between trades", ylabel="Maturity of the longevity bond (years)")
    ax.set_title("Standard deviation of the hedging error, bonds traded continuously")
    ax.grid(visible=False)
    save(ax, "maturity-heat-map", table)


if __name__ == "__main__":
    main()
