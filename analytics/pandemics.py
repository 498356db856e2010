"""How often does an epidemic strike, and how hard? And would capital for cover have met 2020?

    python analytics/pandemics.py DATA    # the folder that holds hmd/ and ssa/

The estimate uses the long series up to 2019, so 2020 is a test of it. The one-year capital takes
its chance, its size and that size's standard deviation from here.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import dynhedge as dh

from figures import hmd_countries, new_axes, read_hmd, save

AGES, YEARS = (40, 79), (1850, 2019)
LEAST_EXCESS = 0.1  # a year that is less far above its neighbours may be a hard winter
WARS = {"NLD": range(1940, 1946), "FIN": [1917, 1918, *range(1939, 1945)]}
COVERED_AGES = (45, 55, 65, 75)
NO_PANDEMIC = dh.Shock(kind="pandemic", chance=0, size=0)


def long_series() -> dict[str, dh.MortalityData]:
    series = {country: read_hmd(country, "total") for country in ("SWE", "NLD", "FIN")}
    american_men = Path(sys.argv[1], "ssa", "PerLifeTables_M_Hist_TR2023.xlsx")
    return series | {"USA": dh.read_mortality(american_men)}


def excess_deaths(name: str, data: dh.MortalityData) -> pd.Series:
    """By year: the share by which mortality lay above the median of the 11 years around it."""
    data = data.select(ages=AGES)
    levels = pd.Series(np.log(data.rates).mean(axis=0), data.years).loc[slice(*YEARS)].dropna()
    excess = np.expm1(levels - levels.rolling(11, center=True).median()).dropna()
    return excess.drop(WARS.get(name, []))


def loss_in_2020(country: str, sex: str, age: int) -> dict[str, float] | None:
    """The real loss on a year's cover, and its capital with and without a pandemic."""
    data = read_hmd(country, sex)
    if 2020 not in data.years or np.isnan(data.select((age, age), (2020, 2020)).rates).any():
        return None
    calibration = dh.calibrate_mortality({"book": data}, ages=(40, 95), years=(1985, 2019))
    rates = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0")
    ages = range(age - 2, age + 3)
    cover = [dh.Insurance(population="book", age=each, end=1) for each in ages]
    problem = dh.HedgingProblem(dh.Market(rates, calibration.to_mortality()), cover, [], horizon=1)
    exact = dh.evaluate(problem, [dh.InterestOnly()], steps_per_year=1)
    paid = -np.expm1(-data.select((ages[0], ages[-1]), (2020, 2020)).rates).sum()
    figures = {
        "loss": paid - problem.liability_value,
        "capital": exact.capital()["one_year_loss"].iloc[0],
        "without_pandemic": exact.capital(pandemic=NO_PANDEMIC)["one_year_loss"].iloc[0],
    }
    return {name: figure / problem.liability_value for name, figure in figures.items()}


def main() -> None:
    excess = {name: excess_deaths(name, data) for name, data in long_series().items()}
    years = pd.concat(excess)
    struck = years[years > LEAST_EXCESS]

    with warnings.catch_warnings(action="ignore", category=dh.InputWarning):
        grid = product(hmd_countries(), ("male", "female"), COVERED_AGES)
        books = pd.DataFrame(filter(None, (loss_in_2020(*book) for book in grid)))
    figures = {
        "years": len(years),
        "epidemics": len(struck),
        "chance": len(struck) / len(years),
        "size": struck.mean(),
        "size_std": struck.std(),
        "books_in_2020": len(books),
        "past_capital_without_pandemic": (books["loss"] > books["without_pandemic"]).sum(),
        "past_capital": (books["loss"] > books["capital"]).sum(),
        "largest_loss": books["loss"].max(),
        "mean_capital_without_pandemic": books["without_pandemic"].mean(),
        "mean_capital": books["capital"].mean(),
    }

    ax = new_axes()
    for name, own in excess.items():
        ax.plot(own.index, 100 * own, linestyle="", markersize=3, label=name)
    ax.axhline(100 * LEAST_EXCESS, color="black", linewidth=0.8)
    ax.set(xlabel="Year", ylabel="Deaths at ages 40-79 above the usual (%)")
    ax.legend()
    save(ax, "pandemics", pd.Series(figures, name="value").rename_axis("figure").to_frame())


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main()
