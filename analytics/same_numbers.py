"""Shows that a change to the code moved no number, over a broad set of cases.

    python analytics/same_numbers.py record DATA FILE [GROUP ...]     # before the change
    python analytics/same_numbers.py compare DATA FILE [GROUP ...]    # after it

DATA is the folder of raw files. Numbers must agree to 1e-9, and words exactly. A case may gain new
keys. Record and compare on one machine, since processors round differently.
"""

import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dynhedge as dh

TOLERANCE = 1e-9
NEGLIGIBLE = 1e-7  # of a case's largest number; a standard deviation of 0 is the root of rounding
Cases = dict[str, Callable[[], Any]]


def raw(name: str) -> Path:
    return Path(sys.argv[2]).resolve() / name


def hmd(country: str, sex: str = "male") -> dict[str, Any]:
    files = {key: raw(f"hmd/{country}.{key.title()}_1x1.txt") for key in ("deaths", "exposures")}
    return files | {"sex": sex}


def read_hmd(country: str, sex: str = "male") -> dh.MortalityData:
    files = hmd(country, sex)
    return dh.read_mortality(files["deaths"], files["exposures"], sex=sex)


def figures_of(result: Any) -> dict[str, Any]:
    """A study's JSON, without the scenario, which holds paths."""
    content = json.loads(result.to_json())
    for key in ("scenario", "version", "inputs", "in_force"):
        content.pop(key, None)
    return content


def ran(name: str, paths: int | None = None, **changes: Any) -> Callable[[], Any]:
    options = {} if paths is None else {"paths": paths}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return lambda: figures_of(dh.run(name, changes=changes, threads=1, **options))


def page_of(result: Any) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder, formats=["md"])
        return Path(folder, "report.md").read_text(encoding="utf-8").splitlines()


def readers() -> Cases:
    def rates(*files: str, **options: Any) -> Any:
        data = dh.read_mortality(*map(raw, files), **options)
        return [data.ages[[0, -1]], data.years[[0, -1]], data.rates[::7, ::5]]

    def table(file: str, **options: Any) -> Any:
        return dh.read_life_table(raw(file), **options).cohort_forces(65)

    def curve(file: str, *date: str, **options: Any) -> Any:
        return dh.YieldCurve.from_file(raw(file), *date, **options).discount(np.arange(1.0, 26))

    def members() -> Any:
        file = Path(__file__).parents[1] / "scenarios/inputs/members.csv"
        return [[each.age, each.amount, each.start, each.lives] for each in dh.read_members(file)]

    eiopa = "curves/EIOPA_RFR_20221231_Term_Structures.xlsx"
    return {
        "hmd": partial(rates, "hmd/NLD.Deaths_1x1.txt", "hmd/NLD.Exposures_1x1.txt", sex="female"),
        "wide": partial(rates, "tables/EWMale_deaths_wide.csv", "tables/EWMale_exposures_wide.csv"),
        "ssa": partial(rates, "ssa/PerLifeTables_M_Hist_TR2020.csv"),
        "xtbml": partial(table, "soa/t3534.xml"),
        "soa-csv": partial(table, "soa/t17.csv"),
        "ssa-table": partial(table, "ssa/PerLifeTables_M_Hist_TR2020.csv", year=2000),
        "treasury": partial(curve, "treasury/yield-curve-rates-2014.csv", "2014-09-30"),
        "eiopa": partial(curve, eiopa, sheet="RFR_spot_no_VA", column="Euro"),
        "members": members,
    }


def mortality() -> Cases:
    window = {"ages": (55, 89), "years": (1975, 2009)}

    def fitted(model: str, **options: Any) -> Any:
        fit = dh.fit_mortality(read_hmd("NLD"), model=model, **window, **options)
        return [json.loads(fit.to_json()), fit.converged and fit.projection().cohort_forces(65)]

    def li_lee() -> Any:
        data = {name: read_hmd(name) for name in ("NLD", "SWE")}
        fits = dh.fit_mortality(data, model="li-lee", **window)
        return {name: fit.projection().cohort_forces(65) for name, fit in fits.items()}

    def generational() -> Any:
        base = dh.read_life_table(raw("soa/t3534.xml"))
        scale = dh.read_improvement_scale(raw("soa/t3610.xml"))
        table = dh.GenerationalTable.from_base(base, scale, base_year=2012, year=2021)
        return dh.AdjustedTable(table, multiplier=0.9, age_shift=-1).cohort_forces(65)

    models = ("lee-carter", "cbd", "apc", "renshaw-haberman", "m7", "plat")
    short_study = {"updates": [1998, 1999], "length_step": 20, "simulation__iterations": 400}
    return {model: partial(fitted, model) for model in models} | {
        "bootstrap": partial(fitted, "lee-carter", bootstrap=20, seed=1),
        "li-lee": li_lee,
        "generational": generational,
        "window": ran("chapter2", **short_study),
        "window-cbd": ran("chapter2", model="cbd", **short_study),
    }


def calibrations() -> Cases:
    def calibrated(model: str, **options: Any) -> Any:
        data = {"book": read_hmd("FIN"), "index": read_hmd("FIN", "female")}
        found = dh.calibrate_mortality(data, model=model, years=(1965, 1999), **options)
        return [found.summary(), found.estimates(), found.volatilities(), found.warnings]

    def rates(**options: Any) -> Any:
        file = raw("treasury/yield-curve-rates-1990-2024.csv")
        return dh.calibrate_rates(file, years=(1995, 2014), **options).summary()

    return {model: partial(calibrated, model) for model in ("pooled", "lee-carter", "cbd")} | {
        "fixed": partial(calibrated, "lee-carter", trend="fixed"),
        "apc": partial(calibrated, "apc"),
        "li-lee": partial(calibrated, "li-lee"),
        "rates": rates,
        "hull-white": partial(rates, model="hull-white"),
        "page": lambda: page_of(dh.calibrate("calibrated")),
    }


def one_period() -> Cases:
    small = {"misspecification": {"laws": 20, "paths": 500}, "swaps__premiums": [0, 0.02]}
    return {
        "chapter3": ran("chapter3", 3000, **small),
        "product-mix": ran("product-mix"),
        "life-settlements": ran("life-settlements", 3000),
        "page": lambda: page_of(dh.run("product-mix")),
    }


def forward(kind: str, **terms: Any) -> dict[str, Any]:
    return {"kind": kind, "population": "book", **terms}


EVERY_RULE = [
    {"rule": "benchmark"},
    {"rule": "constrained", "every": 0.7},
    {"rule": "constrained-exact", "every": 2},
    {"rule": "grid-optimal", "every": 1, "aversion": 20},
    {"rule": "delta", "every": 1},
    {"rule": "band", "width": 0.1},
    {"rule": "robust", "radius": 0.05},
    {"rule": "static"},
    {"rule": "interest-only"},
]
MENU = [
    {"kind": "bond", "maturity": 30},
    forward("q-forward", attained_age=70, term=4, roll_every=2),
    forward("s-forward", age=55, maturity=15),
    forward("survivor-swap", age=55, start=10, maturity=25),
]
COUPLE = {
    "kind": "annuity",
    "population": "fund",
    "age": 68,
    "payments": "semiannual",
    "lives": 500,
    "indexation": 0.02,
    "spouse": {"population": "fund", "age": 65, "fraction": 0.5},
}
COVER = {"kind": "insurance", "population": "fund", "age": 60, "end": 10, "lives": 2000}
FUND = {
    "horizon": 5,
    "rates": {"volatility": ["0.008"], "price_of_risk": [0.05], "curve": {"forward": "0.02"}},
    "mortality.populations": {"fund": {"risk_of": "book", "curve": {"multiplier": 0.9}}},
    "mortality.price_of_risk": 0.1,
    "liabilities": [COUPLE, COVER],
    "instruments": [
        {"kind": "bond", "maturity": 15},
        {"kind": "book-swap", "name": "Index", "index": "book", "fee": 0.02},
        {"kind": "book-swap", "name": "Indemnity", "fee": 0.04},
        forward("q-forward", name="Rolled", attained_age=78, term=4, roll_every=1),
    ],
    "strategies": [
        {"rule": "static", "name": name, "instruments": [name]}
        for name in ("Rolled", "Index", "Indemnity")
    ],
    "simulation.steps_per_year": 2,
    "breakdown": True,
}


def hedges() -> Cases:
    coarse = {"simulation__steps_per_year": 6}
    frictions = {"cost": 0.01, "bond_cost": 0.001, "trade_limit": 5, "arrival_rate": 3}
    cure = {"kind": "trend-break", "size": -0.01, "date": 3}
    worlds = [{"name": "Wider", "variance_multiple": 2}, {"name": "Cure", "shocks": [cure]}]
    own_world = [{"name": "Own", "calibration": "builtin:pooled"}]

    def closed_form() -> Any:
        form = dh.run("starter", paths=0).problem.closed_form()
        return [str(form.prices), str(form.drift), str(form.G)]

    def own_rule() -> Any:
        problem = dh.run("starter", paths=0).problem
        rule = dh.Rule(function=lambda date: 0.9 * date.target, every=1)
        found = dh.simulate(problem, [rule], paths=300, steps_per_year=4, threads=1)
        return [found.summary(), found.ledger(rule.name, path=3), found.holdings()]

    return {
        "starter": ran("starter", 1000),
        "chapter4": ran("chapter4", 500),
        "rules": ran("starter", 500, strategies=EVERY_RULE, worst_case={}, **coarse),
        "undiscounted": ran("starter", 500, discounted=False, simulation__scheme="euler", **coarse),
        "frictions": ran("starter", 500, frictions=frictions, breakdown=True, **coarse),
        "worlds": ran("starter", 300, true_models=worlds, **coarse),
        "forwards": ran("starter", 300, instruments=MENU, true_models=worlds, **coarse),
        "calibrated": ran("calibrated", 300, true_models=own_world, **coarse),
        "fund": ran("calibrated", 300, true_models=own_world, **FUND),
        "members": ran("pension-fund", 300, simulation__steps_per_year=2),
        "closed-form": closed_form,
        "own-rule": own_rule,
        "page": lambda: page_of(dh.run("starter", paths=300, changes={"breakdown": True})),
    }


def through_time() -> Cases:
    with_data = dh.Scenario.load("calibrated").with_data(raw(""))
    nation = {"book": {"data": hmd("SWE")}, "fund": FUND["mortality.populations"]["fund"]}
    fund = with_data.changed(FUND | {"mortality.populations": nation})
    short = {"horizon": 3, "rates.calibrate.years": [2000, 2009], "frictions": {"cost": 0.002}}

    def carried(scenario: dh.Scenario, strategy: str) -> Any:
        results = [dh.run(scenario, paths=0)]
        with tempfile.TemporaryDirectory() as folder:
            for year in (2010, 2011, 2012):
                results[-1].save(Path(folder, str(year)), formats=["json"])
                results.append(dh.rebalance(Path(folder, str(year)), year, strategy=strategy))
        return [[each.summary(), each.trades(), each.surplus] for each in results[1:]]

    def designed(name: str, size: int, **options: Any) -> Any:
        return figures_of(dh.design(name, size, threads=1, **options))

    def backtested(scenario: dh.Scenario, **options: Any) -> Any:
        return figures_of(dh.backtest(scenario, [2003, 2006], **options))

    bonds = [forward("longevity-bond", age=55, maturity=[15, 20, 30])]
    return {
        "design": partial(designed, "what-to-buy", 3, max_units=500),
        "design-on-history": partial(designed, "what-to-buy", 1, data=raw("")),
        "design-bonds": partial(designed, "starter", 2, changes={"candidates": bonds}),
        "backtest": partial(backtested, with_data.changed(short), one_year=False),
        "backtest-fund": partial(backtested, fund.changed({"horizon": 2}), refit=True),
        "sweep": lambda: dh.sweep("starter", {"strategies[1].every": [1, 3]}, paths=100),
        "rebalance": partial(carried, with_data, "1-year"),
        "rebalance-rolled": partial(carried, fund, "Rolled"),
        "rebalance-index": partial(carried, fund, "Index"),
    }


GROUPS = (readers, mortality, calibrations, one_period, hedges, through_time)


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each number or text within a value, after the path that leads to it."""
    if isinstance(value, pd.DataFrame):
        value = value.reset_index().rename(columns=str).to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, part in value.items():
            yield from leaves(part, f"{path}/{key}")
    else:
        yield path, value


def differences(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    numbers = [abs(x) for x in before.values() if isinstance(x, float) and np.isfinite(x)]
    noise = NEGLIGIBLE * min(max(numbers, default=0), 1)
    for path, old in before.items():
        new = after.get(path, "(missing)")
        if isinstance(old, float) and isinstance(new, float):
            is_noise = max(abs(old), abs(new)) < noise
            is_same = is_noise or np.isclose(new, old, TOLERANCE, 1e-12, equal_nan=True)
        else:
            is_same = old == new
        if not is_same:
            yield f"{path}: {old!r:.150} became {new!r:.150}"


def main() -> None:
    action, _, file, *chosen = sys.argv[1:]
    kept = json.loads(Path(file).read_text()) if Path(file).exists() else {}
    changed = 0
    warnings.simplefilter("ignore", dh.InputWarning)
    for group in GROUPS:
        if chosen and group.__name__ not in chosen:
            continue
        for name, case in group().items():
            key = f"{group.__name__}/{name}"
            found = dict(leaves(case()))
            if action == "record":
                kept[key] = found
                continue
            moved = list(differences(kept[key], found))
            changed += len(moved)
            print(f"{key}: {len(moved)} of {len(kept[key]):,} moved", *moved[:5], sep="\n    ")
    if action == "record":
        Path(file).write_text(json.dumps(kept))
        print(f"Recorded {sum(map(len, kept.values())):,} values of {len(kept)} cases")
    sys.exit(bool(changed))


if __name__ == "__main__":
    if len(sys.argv) < 4 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    main()
