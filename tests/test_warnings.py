"""Results that a user would misread get a warning everywhere, and ordinary ones get none."""

import html
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests import cases

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")
COVER = {"kind": "insurance", "population": "book", "age": 20, "end": 20, "amount": 1e5}
SECOND_BOND = {"kind": "longevity-bond", "population": "reference", "age": 55, "maturity": 20}


@pytest.mark.parametrize(
    "name", ["starter", "chapter4", "calibrated", "pension-fund", "robust-vs-dynamic"]
)
def test_the_built_in_scenarios_are_quiet(name):
    assert dh.run(name, paths=0, changes={"simulation.steps_per_year": 12}).warnings == ()


def test_cover_at_an_ordinary_age_is_quiet():
    changes = {"liabilities": [COVER | {"age": 50}], "instruments[1].age": 50}
    assert dh.run("starter", paths=0, changes=changes).warnings == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"liabilities": [COVER], "instruments": [{"kind": "bond", "maturity": 20}]},
            "book aged 20, the risk premium exceeds the force of mortality",
        ),
        (
            {"instruments": [*dh.Scenario.load("starter")["instruments"], SECOND_BOND]},
            "Benchmark leaves .* times the risk of the bonds alone.*grid-optimal",
        ),
        (
            {"liabilities": [COVER | {"age": 50}]},
            'other ages than the book.*over 95%.*model = "pooled"',
        ),
    ],
)
def test_a_misleading_result_is_flagged_in_python_the_terminal_and_the_report(
    changes, message, command
):
    changes = changes | {"strategies": [{"rule": "benchmark"}]}
    with pytest.warns(dh.InputWarning, match=message) as caught:
        result = dh.run("starter", paths=0, changes=changes)
    assert caught[0].filename == __file__
    [warning] = result.warnings
    assert warning in html.unescape(result.save("out").read_text(encoding="utf-8"))
    outcome = command("run", "out/result.json", "--format", "json")
    assert outcome.err.count(f"warning: {warning}") == 1
    assert json.loads(outcome.out)["warnings"] == [warning]
    for _ in range(2):  # also when its points are read back
        swept = command("sweep", "out/result.json", "--vary", "horizon=10", "--out", Path("grid"))
        assert warning in swept.err


def test_the_simulator_warns_of_opposite_positions_too_and_the_remedy_is_quiet():
    problem = cases.problem(instruments=[cases.BOND, *map(cases.longevity_bond, (20, 30))])
    with pytest.warns(dh.InputWarning, match="opposite positions"):
        dh.simulate(problem, dh.Benchmark(), paths=10)
    assert dh.evaluate(problem, dh.GridOptimal()).summary()["std_grid"].item() < 0.02


def test_a_worst_law_on_a_few_outcomes_is_flagged():
    shocks = np.random.default_rng(0).standard_normal((20_000, 2))
    options = {"aversion": 5, "radius": 0.1}
    dh.robust_hedge(shocks @ [1, 0.3], 0.1 - shocks[:, 0], **options)
    with pytest.warns(dh.InputWarning, match=r"worst law rests on about \d of 20,000 outcomes"):
        dh.robust_hedge(shocks[:, 0] + np.exp(shocks[:, 1]), 0.1 - shocks[:, 0], **options)


def test_threads_that_hide_a_librarys_warnings_leave_ours_alone():
    def work(i):
        dh.Moments(0, 1).probability_bounds(-i)
        return cases.market(rates=[f"0.0{i}"])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(1, 40)))
    with pytest.raises(dh.InputWarning):
        dh.read_members(pd.DataFrame({"age": [60], "amount": 1, "shoe": 9}), population="men")


@pytest.mark.parametrize("engine", [dh.evaluate, partial(dh.simulate, paths=10)])
@pytest.mark.parametrize(
    "instruments",
    [
        [dh.SForward(population="book", age=55, maturity=years) for years in (2, 3, 4)],
        [dh.Bond(maturity=years) for years in (28, 29, 30)],
    ],
)
def test_geared_positions_in_any_instrument_are_flagged(engine, instruments):
    rates = dh.exponential_factors([0.01, 0.005, 0.005], [0, 0.1, 0.4])
    problem = cases.problem(instruments=instruments, horizon=2, rates=rates)
    with pytest.warns(dh.InputWarning, match=r"worth up to [\d,]+ times the liabilities"):
        engine(problem, dh.GridOptimal(), steps_per_year=4)


def test_a_warning_is_printed_once_however_often_it_arises(command):
    changes = ["--set", "mortality.calibration=builtin:calibration", "--set", "breakdown=true"]
    outcome = command("run", "calibrated", *changes, "--paths", 100, "--out", "out")
    assert outcome.err.count("too few age patterns") == 1
