import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.dynamic import Menu
from dynhedge.dynamic._design._screen import Screen
from tests import cases

BOND = {"kind": "bond", "maturity": 30}
BONDS = {"kind": "longevity-bond", "population": "reference", "age": 55, "maturity": [12, 20, 30]}
FORWARDS = BONDS | {"kind": "q-forward", "age": [55, 65], "maturity": [3, 6, 10, 15, 25]}


def design(choose, *candidates, rule=None, changes=None, **options):
    keys = {"instruments": [BOND], "candidates": list(candidates), "simulation.steps_per_year": 2}
    keys["strategies"] = [rule or {"rule": "static"}, {"rule": "hold", "units": []}]
    return dh.design("starter", choose, changes=keys | (changes or {}), **options)


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize(
    ("entry", "rule"),
    [({"rule": "static"}, dh.Static()), ({"rule": "grid-optimal"}, dh.GridOptimal())],
)
def test_each_size_has_the_least_risk_that_evaluate_finds(entry, rule):
    result = design(2, BONDS, BOND | {"maturity": 15}, rule=entry)
    menu = [*map(cases.longevity_bond, (12, 20, 30)), dh.Bond(maturity=15)]
    for size in (1, 2):
        problems = [
            cases.problem(instruments=[cases.BOND, *some]) for some in combinations(menu, size)
        ]
        risks = sorted(
            dh.evaluate(p, [rule], steps_per_year=2).summary()["std_grid"].item() for p in problems
        )
        assert result.summary().loc[size, "std_grid"] == pytest.approx(risks[0])
        assert result.runners_up().query("size == @size")["std_grid"].tolist() == pytest.approx(
            risks[1:5]
        )
    assert result.summary()["exhaustive"].all()


def test_the_screen_is_exact_on_a_coarse_grid_where_the_weights_are_1():
    problem = dh.run("starter", paths=0, changes={"mortality.price_of_risk": [0, 0, 0]}).problem
    terms = {"population": "reference", "age": 55}
    items = [dh.QForward(maturity=6, **terms), dh.SurvivorSwap(maturity=20, **terms)]
    held = replace(problem, instruments=[cases.BOND, cases.longevity_bond(25)])
    screen = Screen.of(Menu(held, [("", item) for item in items]), 4)
    variances, units = screen.figures(np.array([[0], [1]]), None)
    for item, variance, most in zip(items, variances, units, strict=True):
        exact = dh.evaluate(
            replace(held, instruments=[*held.instruments, item]), [dh.Static()], steps_per_year=4
        )
        assert variance**0.5 == pytest.approx(exact.summary()["std_grid"].item(), rel=2e-3)
        assert most == pytest.approx(
            abs(exact.holdings().query("time == 0")["units"].iloc[-1]), rel=0.01
        )


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize(
    ("menu", "options"),
    [
        (FORWARDS, {}),
        (FORWARDS, {"max_units": 300}),
        (BONDS | {"age": [50, 55], "maturity": [12, 16, 20, 30]}, {}),
        (
            BONDS | {"maturity": [12, 15, 18, 21, 25, 30]},
            {"rule": {"rule": "constrained", "every": 5}},
        ),
    ],
)
def test_the_shortcut_against_the_full_search(menu, options):
    full, short = (design(3, menu, exhaustive=each, **options) for each in (True, False))
    assert short.summary()["std_grid"].tolist() == pytest.approx(
        full.summary()["std_grid"].tolist(), rel=1e-3
    )
    assert short.singles()["std_grid"].tolist() == pytest.approx(
        full.singles()["std_grid"].tolist(), rel=0.04
    )
    assert not short.summary().loc[3, "exhaustive"]
    assert "not exhaustive" in short._report()._designs_table().note


def test_a_limit_keeps_huge_opposite_positions_from_winning():
    menu = {"kind": "s-forward", "population": "index", "age": [55, 70], "maturity": [3, 6, 9, 30]}
    bonds = dh.Scenario.load("calibrated")["instruments"][:3]
    changes = {
        "mortality.calibration": "builtin:calibration",  # with few factors, forwards are alike
        "instruments": bonds,
        "candidates": [menu],
        "strategies": [{"rule": "static"}],
        "simulation.steps_per_year": 2,
    }
    with pytest.warns(dh.InputWarning, match="large opposite positions.*max_units"):
        free = dh.design("calibrated", 3, changes=changes)
    limited = dh.design("calibrated", 2, changes=changes, max_units=20)
    largest = [
        each.units().query("instrument.str.startswith('S')")["units"].abs().max()
        for each in (free, limited)
    ]
    assert largest[0] > 100 > 20 >= largest[1]


def test_a_rule_that_needs_the_simulator_is_compared_on_common_paths():
    rule, changes = {"rule": "constrained", "every": 5}, {"simulation.continuous_bonds": False}
    twins = [BONDS | {"kind": "survivor-swap", "maturity": 19.5 + shift} for shift in (0, 1e-4)]
    result = design(1, *twins, BONDS | {"maturity": 7.3}, rule=rule, changes=changes, paths=2000)
    first, second, _ = result.singles()["std_grid"]
    assert abs(first - second) < 0.01 * result.summary()["std_grid_error"].item()
    assert json.loads(result.to_json())["engine"] == "simulator"


def test_the_winner_runs_as_a_scenario_with_the_same_figures(command):
    lives = {"liabilities[0].lives": 5000, "discounted": False}
    design(2, BONDS | {"name": "Bond on men"}, changes=lives).save("first")
    outcome = command(
        "design", "first/result.json", "--choose", "2", "--format", "json", "--out", "out"
    )
    best = min(json.loads(outcome.out)["designs"], key=lambda each: each["std_grid"])
    assert len(best["instruments"]) == best["size"]
    run = json.loads(command("run", "out/scenario.toml", "--paths", "0", "--format", "json").out)
    assert run["strategies"][0]["std_grid"] == pytest.approx(best["std_grid"])
    assert run["strategies"][0]["initial_units"] == pytest.approx(best["units"])
    assert {"map.png", "risk.png"} <= {path.name for path in Path("out").iterdir()}
    Path("out/scenario.toml").write_text("# mine")
    assert "has been changed since" in command("design", "first/result.json", "--out", "out").err


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ([], {}, "candidates: there are none"),
        ([BONDS | {"age": []}], {}, r"candidates\[0\].age: this list is empty"),
        ([BONDS | {"age": list(range(100)), "maturity": list(range(1, 99))}], {}, "limit is 2,000"),
        (
            [BOND, BONDS | {"population": ["book", "boek"]}],
            {},
            r"candidates\[1\].population: there",
        ),
        ([BONDS], {"choose": 4}, "choose: .*3"),
        ([BONDS], {"max_units": 1e-3}, "max_units: every choice needs more"),
        ([BONDS], {"rule": {"rule": "interest-only"}}, "works out its own positions"),
        (
            [BONDS | {"maturity": list(range(1, 41))}],
            {"choose": 5, "exhaustive": True},
            "limit is 100,000",
        ),
    ],
)
def test_bad_menus(candidates, options, message):
    with pytest.raises(dh.InputError, match=message):
        design(options.pop("choose", 1), *candidates, **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"age": [55, 40]}, "age 40 is younger"), ({"maturity": 45}, "past the end")],
)
def test_a_candidate_outside_the_data(keys, message):
    with pytest.raises(dh.InputError, match=message) as caught:
        dh.design("calibrated", changes={"candidates": [BONDS | {"population": "index"} | keys]})
    assert "candidates[0]" in str(caught.value)
