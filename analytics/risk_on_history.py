"""Is the risk that dynhedge states the risk that happens? Each kind of book and hedge, on history.

    python analytics/risk_on_history.py DATA    # the folder that holds hmd/ and treasury/

It takes both sexes of every country in that folder, so it can be tried on others. Each case is
calibrated on ages 55-95 and the 35 years up to its start, or on as many as there are. The bonds
hedge a pension with no longevity risk for one year, with rates calibrated on all earlier years.
"""

import sys
from functools import cache
from itertools import product
from pathlib import Path

import pandas as pd

import dynhedge as dh

from figures import hmd_countries, hmd_files, in_processes, new_axes, read_hmd, save

MODELS, SEXES = ("pooled", "lee-carter"), ("male", "female")
STARTS, SINGLE_YEARS, WINDOW = (1984, 1989, 1994, 1999), range(1984, 2014), 35
SOUND_RATIOS = (0.6, 1.3)
MENU = {"kind": "q-forward", "population": "book", "age": [55, 60, 65, 70, 75, 80]}
MENU |= {"maturity": [2, 4, 6, 8, 10, 12, 14]}
RATE_MODELS, YEARS_OF_RATES = ("factors", "hull-white"), range(1999, 2024)
BONDS = ((), (12,), (5, 20), (5, 15, 30), (11, 18, 30), (2, 5, 10, 20, 30))
YIELDS = "treasury/yield-curve-rates-1990-2024.csv"
YEARLY_ROLLS = {"kind": "q-forward", "population": "book", "roll_every": 1}
ROLLED = {
    "Rolled: 5 years at 75": [{"term": 5, "attained_age": 75}],
    "Rolled: 5 years at 75 and 85": [{"term": 5, "attained_age": age} for age in (75, 85)],
    "Rolled: 5 years on its own cohort": [{"term": 5, "age": 70}],
    "Rolled: 1 year on its own cohort": [{"term": 1, "age": 70}],
}
TITLES = {
    "pooled": "Pooled",
    "lee-carter": "Lee-Carter",
    "factors": "Factors and local shocks",
    "hull-white": "Hull-White",
}


@cache
def span(country: str) -> tuple[int, int]:
    years = read_hmd(country, "total").years
    return int(years[0]), int(years[-1])


def forward(kind: str, population: str, age: int = 70, maturity: int = 10) -> dict:
    return {"kind": kind, "population": population, "age": age, "maturity": maturity}


def cases_of(model: str, country: str, sex: str) -> pd.DataFrame:
    """The book is an annuity of 1 a year in arrears; unless a row says so, 15 years from age 70."""
    following = hmd_countries()[(hmd_countries().index(country) + 1) % len(hmd_countries())]
    rows = []

    def scenario(start, *instruments, age=70, term=15, horizon=None, index=None) -> dh.Scenario:
        sources = {"book": (country, sex)} | ({"index": index} if index else {})
        first = max(start - WINDOW + 1, *(span(code)[0] for code, _ in sources.values()))
        annuity = {"kind": "annuity", "population": "book", "age": age, "end": term}
        changes = {
            "horizon": horizon or term,
            "rates.curve.forward": "log(1.03)",
            "mortality": {
                "calibrate": {"model": model, "ages": [55, 95], "years": [first, start]},
                "populations": {name: {"data": hmd_files(*each)} for name, each in sources.items()},
            },
            "liabilities": [annuity | {"payments": "annual", "timing": "arrears"}],
            "instruments": list(instruments),
            "candidates": [MENU],
        }
        return dh.Scenario.load("what-to-buy").changed(changes)

    def score(row: str, start: int, hedge: dh.Scenario, rule=None) -> None:
        """A rule that trades meets a new calibration each year, as a real hedger would."""
        rules = [rule or dh.Static()]
        try:
            result = dh.backtest(hedge, [start], strategies=rules, refit=bool(rule), one_year=False)
        except (dh.InputError, dh.SolverError) as error:
            print(f"Left out: {model}, {country}, {sex}, {row}. {error}", file=sys.stderr)
            return
        hedged, unhedged = (each for _, each in result.cases[["error", "std"]].iterrows())
        labels = {"row": row, "model": model, "country": country, "start": start}
        rows.append(labels | dict(hedged) | dict(unhedged.add_prefix("unhedged_")))

    for start in STARTS:
        longest = min(20, span(country)[1] - start)
        for age, term in ((55, 15), (65, 15), (75, longest), (85, 10)):
            score(f"Annuity from {age}", start, scenario(start, age=age, term=term))
        advice = dh.design(scenario(start), 3, history=False, threads=1)
        score("One q-forward by design", start, advice.scenario(1))
        score("Three q-forwards by design", start, advice.scenario(3))
        score(
            "q-forward on those aged 55",
            start,
            scenario(start, forward("q-forward", "book", 55, 8)),
        )
        for row, index in (
            ("country's total", (country, "total")),
            ("next country", (following, sex)),
        ):
            score(
                f"S-forward on the {row}",
                start,
                scenario(start, forward("s-forward", "index"), index=index),
            )
        for row, terms in ROLLED.items():
            forwards = [YEARLY_ROLLS | each for each in terms]
            score(row, start, scenario(start, *forwards, horizon=10), dh.Constrained(every=1))
    for start in SINGLE_YEARS:
        score("One year: unhedged", start, scenario(start, horizon=1))
        for name, kind in (("q-forward", "q-forward"), ("S-forward", "s-forward")):
            score(f"One year: own {name}", start, scenario(start, forward(kind, "book"), horizon=1))
    return pd.DataFrame(rows)


def cases_of_bonds(model: str, maturities: tuple[int, ...]) -> pd.DataFrame:
    """Errors are shares of the pension's value. The unhedged ones are added later."""
    file = Path(sys.argv[1], YIELDS)
    pensioners = {"volatility": ["0"], "curve": {"force": "0.012*exp(0.1*(x + T - 65))"}}
    pension = {"kind": "annuity", "population": "book", "age": 65, "end": 40}
    changes = {
        "horizon": 1,
        "rates": {
            "curve": {"file": file, "date": "2009-12-31", "extend_to": 40},
            "calibrate": {"model": model},
        },
        "mortality": {"price_of_risk": [0], "populations": {"book": pensioners}},
        "liabilities": [pension | {"payments": "annual"}],
        "instruments": [{"kind": "bond", "maturity": maturity} for maturity in maturities],
        "strategies": [{"rule": "interest-only"}],
        "simulation.steps_per_year": 12,
    }
    cases = dh.backtest("what-to-buy", YEARS_OF_RATES, changes=changes).cases
    shares = cases[["error", "std"]].div(cases["liability_value"], axis="index")
    row = f"Bonds: {', '.join(map(str, maturities)) or 'none'}"
    return shares.assign(row=row, model=model, country="USA", start=cases["start"])


def with_unhedged(bonds: pd.DataFrame) -> pd.DataFrame:
    keys = ["model", "start"]
    unhedged = bonds[bonds["row"] == "Bonds: none"].set_index(keys)[["error", "std"]]
    return bonds.join(unhedged.add_prefix("unhedged_"), on=keys)


def summary(cases: pd.DataFrame) -> pd.DataFrame:
    def figures(rows: pd.DataFrame) -> pd.Series:
        squares = (rows[["error", "std", "unhedged_error", "unhedged_std"]] ** 2).mean()
        by_country = (rows[["error", "std"]] ** 2).groupby(rows["country"]).mean()
        ratios = (by_country["error"] / by_country["std"]) ** 0.5
        return pd.Series(
            {
                "cases": len(rows),
                "stated": squares["std"] ** 0.5,
                "real": squares["error"] ** 0.5,
                "real_over_stated": (squares["error"] / squares["std"]) ** 0.5,
                "outside": (rows["error"].abs() > 1.96 * rows["std"]).mean(),
                "mean_in_stds": (rows["error"] / rows["std"]).mean(),
                "lowest_country": ratios.min(),
                "highest_country": ratios.max(),
                "removed_stated": 1 - squares["std"] / squares["unhedged_std"],
                "removed_real": 1 - squares["error"] / squares["unhedged_error"],
            }
        )

    return cases.groupby(["model", "row"], sort=False)[cases.columns].apply(figures)


def main() -> None:
    mortality = in_processes(cases_of, product(MODELS, hmd_countries(), SEXES))
    bonds = pd.concat(in_processes(cases_of_bonds, product(RATE_MODELS, BONDS)))
    table = summary(pd.concat([*mortality, with_unhedged(bonds)], ignore_index=True))

    ax = new_axes(7)
    ax.axvspan(*SOUND_RATIOS, color="#0072B2", alpha=0.15, linewidth=0)
    looks = [("o", "black"), ("x", "#D55E00"), ("s", "black"), ("+", "#D55E00")]
    for (model, title), (marker, colour) in zip(TITLES.items(), looks, strict=True):
        ratios = table.loc[model, "real_over_stated"]
        ax.plot(ratios, ratios.index, marker, linestyle="", color=colour, label=title)
    ax.set(xlabel="Real error over stated risk", xscale="log")
    ax.invert_yaxis()
    ax.figure.legend(loc="outside lower center", ncols=2)
    save(ax, "risk-on-history", table)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main()
