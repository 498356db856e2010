"""Writes the data of the built-in scenario chapter2: mortality that falls faster from 1965."""

import numpy as np
import pandas as pd

from figures import ROOT

AGES, YEARS, BREAK, EXPOSURE = np.arange(60, 70), np.arange(1940, 2010), 1965, 50_000


def main() -> None:
    generator = np.random.default_rng(2)
    shocks = generator.multivariate_normal([0, 0], [[4e-4, 3e-4], [3e-4, 4e-4]], len(YEARS))
    index = np.cumsum(np.where(YEARS > BREAK, -0.02, -0.005) + shocks.T, axis=1)
    logs = np.array([-4.0, -4.5])[:, None, None] + index[..., None] + 0.1 * (AGES - 60)
    cells = pd.MultiIndex.from_product(
        [["male", "female"], YEARS, AGES], names=["sex", "year", "age"]
    )
    deaths = generator.poisson(EXPOSURE * np.exp(logs)).ravel()
    table = pd.DataFrame({"deaths": deaths, "exposure": EXPOSURE}, cells)
    table.to_csv(ROOT / "scenarios/inputs/made-up-mortality.csv")


if __name__ == "__main__":
    main()
