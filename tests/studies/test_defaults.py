"""With no option set, a scenario's figures count what they should."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.data import locked
from tests.calibration import simulated
from tests.cases import ALL_FORMATS, assert_within_errors

PENSION = {"kind": "annuity", "population": "book", "age": 65, "end": 20, "payments": "annual"}
FORWARD = {"kind": "s-forward", "population": "book", "age": 65, "maturity": 15, "name": "S"}


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "s.toml").write_text("format = 1")
    keys = {
        "study": "dynamic",
        "horizon": 4,
        "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
        "mortality": {"calibration": "builtin:pooled"},
        "liabilities": [PENSION],
        "strategies": [{"rule": "static"}],
        "simulation": {"paths": 0, "steps_per_year": 1},
    }
    return dh.Scenario.load(tmp_path / "s.toml").changed(keys)


def on_own_data(folder, **method):
    """Changes that calibrate on a book of 500 people at each age."""
    kappa = simulated.indexes(25, 1)[0]
    simulated.write_counts(simulated.population(kappa), folder / "nation.csv")
    simulated.write_counts(simulated.population(kappa, lives=500, seed=1), folder / "book.csv")
    populations = {name: {"data": {"file": f"{name}.csv"}} for name in ("nation", "book")}
    return {"mortality": {"calibrate": {"ages": [60, 85]} | method, "populations": populations}}


# --------------------------------------------------------------------------------------------------
# The model, and what an earlier release stored.


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "pooled"),
        ({"trend": "moving", "prior": {"slope": 0.002}}, "pooled"),
        ({"trend": "fixed"}, "lee-carter"),
        ({"prior": {"slope_correlation": 0.3}}, "lee-carter"),
    ],
)
def test_a_calibration_is_pooled_unless_an_option_is_of_the_older_models(options, model):
    data = {"book": simulated.populations(15)["book"]}
    assert dh.calibrate_mortality(data, ages=(60, 80), **options).model == model


def test_a_result_of_an_earlier_release_runs_with_that_releases_defaults(scenario, tmp_path):
    (tmp_path / "m.csv").write_text("age,pension,end\n65,1,20\n")
    members = {"kind": "members", "file": "m.csv", "population": "book"}
    changes = on_own_data(tmp_path, model="lee-carter")
    changes["liabilities"] = [members | {"payments": "annual", "micro_risk": False}]
    result = dh.run(scenario, changes=changes)
    result.save(tmp_path / "out", formats="json")

    content = json.loads((tmp_path / "out/result.json").read_text())
    del content["scenario"]["mortality"]["calibrate"]["model"]
    for key in ("payments", "micro_risk"):
        del content["scenario"]["liabilities"][0][key]
    for version, is_same in (("0.3.0", True), (dh.__version__, False)):
        (tmp_path / "out/old.json").write_text(json.dumps(content | {"version": version}))
        assert dh.run(tmp_path / "out/old.json").summary().equals(result.summary()) == is_same


# --------------------------------------------------------------------------------------------------
# The members' own deaths.


def test_the_one_year_capital_counts_the_members_deaths(scenario):
    changes = {"horizon": 1, "liabilities[0].lives": 300, "instruments": [FORWARD]}
    result = dh.run(scenario, changes=changes, paths=100_000)
    found, brute = result.exact.capital().loc["Static"], result.simulation.summary().iloc[0]
    error = np.hypot(found["one_year_loss_error"], brute["capital_error"])
    assert abs(found["one_year_loss"] - brute["capital"]) < 3.5 * error
    large = dh.run(scenario, changes=changes | {"liabilities[0].lives": None}).exact.capital()
    assert found["one_year_loss"] > 3 * large.loc["Static", "one_year_loss"]


def test_luck_that_a_books_own_data_show_is_not_added_again(scenario, tmp_path):
    def luck(population, lives):
        changes = on_own_data(tmp_path) | {"liabilities[0].population": population}
        changes["mortality.populations.book.risk_of"] = "book"
        changes["liabilities[0].lives"] = lives
        return dh.run(scenario, changes=changes).summary()["std_micro"].item()

    # The data count 500 people of the book's age, and 100,000 of the nation's.
    assert luck("book", 600) == 0
    assert (luck("book", 250) / luck("nation", 250)) ** 2 == pytest.approx(0.5, abs=0.1)


# --------------------------------------------------------------------------------------------------
# Frictions.


def test_a_design_is_judged_under_its_trade_limit(scenario):
    menu = [FORWARD | {"population": "index"}, FORWARD | {"kind": "q-forward", "name": "Q"}]
    free = dh.design(scenario, 1, changes={"candidates": menu}, history=False)
    limit = {"frictions": {"trade_limit": 6}}
    limited = dh.design(scenario, 1, changes=limit | {"candidates": menu}, history=False)
    runs = {
        each["name"]: dh.run(scenario, changes=limit | {"instruments": [each]}).overview().iloc[0]
        for each in menu
    }
    assert [each.instruments()[0]["name"] for each in (free, limited)] == ["Q", "S"]
    assert runs["S"]["variance_removed"] > runs["Q"]["variance_removed"]
    stated, found = limited.summary().iloc[0], runs["S"]
    error = np.hypot(stated["variance_removed_error"], found["variance_removed_error"])
    assert_within_errors(stated["variance_removed"], error, found["variance_removed"])


def test_with_no_paths_capped_units_come_with_their_own_risk(scenario):
    changes = {"instruments": [FORWARD]}
    capped = dh.run(scenario, changes=changes | {"frictions": {"trade_limit": 2}}).overview()
    held = dh.run(scenario, changes=changes | {"strategies": [{"rule": "hold", "units": [2]}]})
    gap = capped["risk_left"].item() - held.overview()["risk_left"].item()
    assert abs(gap) < 3.5 * capped["risk_left_error"].item()


def test_the_cost_for_all_is_that_of_each_on_its_quoted_leg(scenario):
    changes = {"instruments": [FORWARD | {"kind": "q-forward"}]}
    of_all, of_one = (
        dh.run(scenario, changes=changes | {"frictions": keys}, paths=10).summary()["cost"].item()
        for keys in ({"cost": 0.01}, {"costs": {"S": 0.01}})
    )
    assert of_all == pytest.approx(of_one)


# --------------------------------------------------------------------------------------------------
# Capital and aversion.


def test_the_stress_frees_nothing_that_it_cannot_judge(scenario):
    rules = [{"rule": "static", "name": name, "instruments": [name]} for name in ("book", "index")]
    instruments = [FORWARD | {"population": name, "name": name} for name in ("book", "index")]
    result = dh.run(scenario, changes={"instruments": instruments, "strategies": rules})
    with pytest.warns(dh.InputWarning, match="cannot see basis risk.*: index"):
        freed = result.exact.capital()["stress_freed"]
    assert (freed["book"] > 0, np.isnan(freed["index"])) == (True, True)
    assert "basis risk" in json.loads(result.to_json())["notes"]["stress"]


def averse(scenario, aversion, **changes):
    """The rule's first units, and its objective."""
    rule = {"rule": "grid-optimal", "every": 4, "aversion": aversion}
    return outcome(scenario, rule, aversion, changes)


def outcome(scenario, rule, aversion, changes):
    result = dh.run(scenario, changes={"strategies": [rule]} | changes)
    figures = result.summary().iloc[0]
    units = result.exact.holdings().query("time == 0")["units"].tolist()
    return units, aversion * figures["std_grid"] ** 2 - figures["mean_grid"]


def test_an_aversion_weighs_the_error_that_the_scenario_reports(scenario):
    priced = {"instruments": [FORWARD], "mortality.price_of_risk": 0.1}
    undiscounted, _ = averse(scenario, 10, discounted=False, **priced)
    same, _ = averse(scenario, 10 * np.exp(0.03 * 4), **priced)
    assert undiscounted == pytest.approx(same)
    assert undiscounted != pytest.approx(averse(scenario, 10, **priced)[0], rel=0.01)


def test_an_aversion_buys_as_much_of_a_book_swap_as_is_worth_its_fee(scenario):
    changes = {"instruments": [{"kind": "book-swap", "fee": 0.005}], "liabilities[0].lives": 2000}
    [units], best = averse(scenario, 10, **changes)
    assert 0.1 < units < 0.9
    for other in (units - 0.05, units + 0.05):
        assert best < outcome(scenario, {"rule": "hold", "units": [other]}, 10, changes)[1]
    assert averse(scenario, 0.1, **changes)[0] == [0]


def test_an_aversion_neither_bets_on_bonds_nor_sells_at_a_buyers_quote(scenario):
    def bonds_held(price_of_risk):
        rates = {"rates.volatility": ["0.01"], "rates.price_of_risk": [price_of_risk]}
        return averse(scenario, 1, instruments=[{"kind": "bond", "maturity": 20}], **rates)[0]

    assert bonds_held(0.3) == pytest.approx(bonds_held(0), rel=0.25)
    assert averse(scenario, 1, instruments=[FORWARD | {"fixed_rate": 0.9}])[0] == [0]


# --------------------------------------------------------------------------------------------------
# Nothing leaks, and nothing is lost.


def test_no_file_of_a_report_tells_where_the_inputs_are(scenario, tmp_path, monkeypatch):
    (private := tmp_path / "private folder").mkdir()
    (private / "m.csv").write_text("age,pension,shoe size\n65,1,9\n")
    monkeypatch.chdir(tmp_path)
    members = {"kind": "members", "file": private / "m.csv", "population": "book"}
    result = dh.run(scenario, changes={"liabilities": [members], "title": "One\n\n# line"})
    result.save("out", formats=ALL_FORMATS)
    assert "shoe size" in result.warnings[0]
    for path in Path("out").iterdir():
        assert os.fsencode(tmp_path) not in path.read_bytes(), path.name
    assert str(tmp_path) not in result.to_json()
    assert Path("out/report.md").read_text().startswith("# One")
    assert "\n# line" not in Path("out/report.md").read_text()
    assert dh.run("out/result.json").summary().equals(result.summary())


def test_a_run_waits_while_another_writes_to_its_folder(scenario, tmp_path):
    result, out = dh.run(scenario), tmp_path / "out"
    result.to_json()  # so that the thread has little left to do
    saving = threading.Thread(target=result.save, args=[out], kwargs={"formats": "json"})
    with locked(out):
        saving.start()
        saving.join(0.3)
        assert not (out / "result.json").exists()
    saving.join()
    assert {path.name for path in out.iterdir()} == {
        "result.json",
        "written.json",
        "scenario.resolved.toml",
    }
