"""A fund of made-up members: what a longevity bond can do for it, by the size of the fund.

With --members it first rewrites the member file of the built-in scenario pension-fund.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import dynhedge as dh

from figures import ROOT, new_axes, save

MEMBERS = 2000


def made_up_members() -> pd.DataFrame:
    generator = np.random.default_rng(2014)
    age = generator.triangular(45, 62, 96, MEMBERS).astype(int)
    accrued = np.minimum((age - 25) / 40, 1) * generator.lognormal(9.6, 0.6, MEMBERS)
    insured = (age < 60) & (generator.random(MEMBERS) < 0.15)
    return pd.DataFrame(
        {
            "sex": generator.choice(["male", "female"], MEMBERS, p=[0.55, 0.45]),
            "age": age,
            "kind": np.where(insured, "term", "annuity"),
            "amount": (100 * np.round(np.where(insured, 8, 1) * accrued / 100)).astype(int),
            "start_age": np.where(insured, "", "65"),
            "end_age": np.where(insured, "65", ""),
            "indexation": np.where(~insured & (generator.random(MEMBERS) < 0.6), "0.02", ""),
        }
    ).sort_values(["sex", "age", "kind", "amount"])


def main() -> None:
    if "--members" in sys.argv:
        made_up_members().to_csv(ROOT / "scenarios/inputs/members.csv", index=False)
    result = dh.run("pension-fund", paths=0)
    problem, rows = result.problem, {}
    for size in (200, 2000, 20_000, 200_000, 2_000_000):
        scaled = [replace(p, lives=p.lives * size / MEMBERS) for p in problem.liabilities]
        rules = [dh.InterestOnly(), dh.Static(), dh.Benchmark()]
        summary = dh.evaluate(
            replace(problem, liabilities=scaled), rules, steps_per_year=1
        ).summary()
        rows[size] = {**summary["std"], "Members' own deaths": summary["std_micro"].iloc[0]}
    table = 100 * pd.DataFrame(rows).T.rename_axis("members") / problem.liability_value
    ax = new_axes()
    table.plot(ax=ax, loglog=True)
    ax.set(xlabel="Members", ylabel="Standard deviation (% of the liabilities)")
    save(ax, "pension-fund", table)


if __name__ == "__main__":
    main()
