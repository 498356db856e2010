"""Advice with its evidence: designs on history, single years, and the range of basis risk."""

import json

import numpy as np
import pytest

import dynhedge as dh
from tests.studies.test_backtests import STILL, hedge  # noqa: F401
from tests.studies.test_calibrated_scenarios import scenario  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
POOLED = STILL | {
    "mortality.calibrate.model": "pooled",
    "mortality.calibrate.exclude": [2007],
    "mortality.price_of_risk": 0,
    "simulation": {"paths": 0, "steps_per_year": 1},
}
MENU = {"kind": "q-forward", "population": "book", "age": [60, 70], "maturity": [2, 3]}


def swedish(data_folder, **method):
    files = {k: data_folder / f"hmd/SWE.{k.title()}_1x1.txt" for k in ("deaths", "exposures")}
    populations = {"book": {"data": files | {"sex": "male"}}}
    method = {"ages": [55, 95], "years": [1975, 2009]} | method
    return {"mortality": {"calibrate": method, "populations": populations}}


def test_a_design_is_repeated_in_past_years_as_a_user_would_have_run_it(hedge):  # noqa: F811
    changes = POOLED | {"instruments": [], "candidates": [MENU]}
    advice = dh.design(hedge, 1, changes=changes)
    case = advice.history_cases().query("size == 1").iloc[-1]
    then = changes | {"mortality.calibrate.years": [case["start"] - 14, case["start"]]}
    earlier = dh.design(hedge, 1, changes=then, history=False)
    assert [case["chosen"], case["std"]] == [
        earlier.summary().loc[1, "chosen"],
        pytest.approx(earlier.summary().loc[1, "std_grid"]),
    ]
    settled = dh.backtest(earlier.scenario(), case["start"], one_year=False).cases
    assert case["error"] == pytest.approx(settled["error"][0])
    assert advice.history().loc[1, ["starts", "independent"]].tolist() == [6, 3]
    with pytest.raises(dh.InputError, match="not tried on history"):
        earlier.history()


def test_a_design_without_data_says_that_it_has_no_evidence(command):
    design = "design", "what-to-buy", "--set", "candidates[0].maturity=[10]"
    assert "was not tried on history" in " ".join(command(*design).out.split())
    assert "tried" not in command(*design, "--no-history").out


def test_single_years_are_the_same_hedge_over_one_year(hedge):  # noqa: F811
    result = dh.backtest(hedge, 2010, changes=POOLED)
    alone = dh.backtest(hedge, "2010-2012", changes=POOLED | {"horizon": 1})
    assert result.one_year_cases.equals(alone.cases)
    assert result.one_year_summary().equals(alone.summary())


def test_a_backtest_says_when_the_stated_risk_failed(data_folder):
    book = {"kind": "annuity", "population": "book", "age": 65, "end": 15}
    changes = {"horizon": 15, "liabilities": [book]}
    sound, timid = (
        dh.backtest(
            "what-to-buy",
            "1985,2000",
            changes=changes | swedish(data_folder, model="pooled", prior=prior),
            one_year=False,
        )
        for prior in ({}, {"slope": 1e-4, "level": 1e-3, "own_misses": 0, "cohort_spread": 0})
    )
    assert not json.loads(sound.to_json())["failures"]
    assert any("the stated risk failed over 15 years" in text for text in timid.warnings)


def test_a_refit_changes_the_prices_along_the_way_and_not_what_was_stated(hedge):  # noqa: F811
    kept, refitted = (
        dh.backtest(hedge, 2012, changes=POOLED, refit=refit, one_year=False).cases
        for refit in (False, True)
    )
    assert refitted["std"].equals(kept["std"])
    assert 0 < np.abs(refitted["error"] - kept["error"]).max() < 0.3 * kept["std"].max()


def test_the_headline_gives_the_range_of_basis_risk_and_names_the_value_used():
    def run(**changes):
        plain = {"simulation.steps_per_year": 1, "strategies": [{"rule": "static"}]}
        changes = {f"mortality.{key}": value for key, value in changes.items()}
        return dh.run("calibrated", paths=0, changes=plain | changes)

    result = run()
    ends = [run(trend_correlation=r).overview()["variance_removed"].item() for r in (0.35, 0.9)]
    assert result.overview().loc["Static", ["removed_low", "removed_high"]].tolist() == ends
    assert ends[0] < result.overview()["variance_removed"].item() < ends[1]
    assert json.loads(result.to_json())["trend_correlation"] == pytest.approx(0.59, abs=0.005)


def test_a_hedge_on_the_books_own_population_has_no_such_range():
    changes = {"instruments[3].population": "book", "simulation.steps_per_year": 1}
    assert "removed_low" not in dh.run("calibrated", paths=0, changes=changes).overview()


def test_one_strategys_own_index_does_not_hide_anothers_basis_risk():
    forward = {"kind": "q-forward", "age": 55, "maturity": 20}
    names = ("index", "book")
    changes = {
        "instruments": [forward | {"population": name, "name": name} for name in names],
        "strategies": [{"rule": "static", "name": name, "instruments": [name]} for name in names],
        "simulation.steps_per_year": 1,
    }
    on_index = dh.run("what-to-buy", changes=changes).overview().loc["index"]
    assert on_index["removed_low"] < on_index["variance_removed"] < on_index["removed_high"]
