"""Stated risk against real risk, over some past cases.

A table of cases has a row for each: its `start`, the real `error`, the `mean` and the `std` that
were stated, and the `liability_value`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from dynhedge.dynamic import ROUNDING

BAND = 1.959964
"""The standard deviations on each side of the mean that hold 95% of a normal law."""

_RESOLUTION = 2e-4  # of the liabilities' value
_CHANCE = 0.01  # of calling a sound model a failure
_WORTH_SAYING = 1.25  # real errors in multiples of the stated risk


def scores(cases: pd.DataFrame, key: str, baseline: object) -> pd.DataFrame:
    """Return the stated and the real risk for each value of the column `key`.

    The variance removed is a share of that of the value `baseline`.
    """

    def mean_of(figures: Any) -> Any:
        return figures.groupby(cases[key], sort=False).mean()

    misses = cases["error"] - cases["mean"]
    variances = mean_of(pd.DataFrame({"stated": cases["std"], "real": misses}) ** 2)
    removed = 1 - variances / variances.loc[baseline]
    return pd.DataFrame(
        {
            "starts": cases.groupby(key, sort=False).size(),
            "std_stated": np.sqrt(variances["stated"]),
            "std_real": np.sqrt(variances["real"]),
            "mean_real": mean_of(cases["error"]),
            "outside": mean_of(misses.abs() > BAND * _risk_to_judge_by(cases)),
            "removed_stated": removed["stated"],
            "removed_real": removed["real"],
        }
    )


def independent_cases(starts: Iterable[int], horizon: float) -> int:
    """Return the most of these starts whose years do not overlap."""
    count = 0
    free_from = -np.inf
    for start in sorted(set(starts)):
        if start >= free_from:
            count += 1
            free_from = start + horizon
    return count


def failures(cases: pd.DataFrame, key: str, horizon: float) -> dict[Any, float]:
    """Return each `key` whose errors are too large for chance, with their multiple of the risk.

    In a sound model the squares of independent errors, in stated standard deviations, add up to a
    χ². Overlapping cases are given only the degrees of freedom of the independent ones.
    """
    multiples = {}
    for name, rows in cases.groupby(key, sort=False):
        real = ((rows["error"] - rows["mean"]) ** 2).sum()
        stated = (_risk_to_judge_by(rows) ** 2).sum()
        multiple = float(np.sqrt(real / stated))

        count = independent_cases(rows["start"], horizon)
        most_by_chance = np.sqrt(chdtri(count, _CHANCE) / count)
        if multiple > max(most_by_chance, _WORTH_SAYING):
            multiples[name] = multiple
    return multiples


def _risk_to_judge_by(cases: pd.DataFrame) -> pd.Series:
    """Return the stated risk. A perfect hedge states none, and is held to what history resolves.

    History's forces are level within a year, and have no covariances. So it values a book a little
    otherwise than the model does, and a swap's fee with it.
    """
    size = cases["liability_value"].abs()
    return cases["std"].where(cases["std"] > ROUNDING * size, _RESOLUTION * size)
