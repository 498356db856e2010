import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.studies._scenario import BUILT_IN
from tests import cases

STARTER = (BUILT_IN / "starter.toml").read_text()
TABLES = Path(__file__).parents[1] / "fixtures" / "tables"
QUICK = {"simulation.paths": 0, "simulation.steps_per_year": 1}


def run_edited(tmp_path, old, new):
    assert old in STARTER
    (tmp_path / "mine.toml").write_text(STARTER.replace(old, new, 1), encoding="utf-8")
    return dh.run(tmp_path / "mine.toml", changes=QUICK)


def test_a_scenario_and_a_script_give_the_same_figures():
    expected = dh.evaluate(cases.problem(), cases.SIX, steps_per_year=1).summary()
    assert dh.run("starter", changes=QUICK).summary().to_numpy() == pytest.approx(
        expected.to_numpy()
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_opens_however_it_was_saved(tmp_path, encoding):
    text = STARTER.replace('"Static"', '"Café"').replace("\n", "\r\n")
    (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    assert dh.run(tmp_path / "mine.toml", changes=QUICK).summary().index[4] == "Café"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon =", "horizn =", "horizn: unknown key; did you mean 'horizon'"),
        ("horizon = 10", 'horizon = "10"', "horizon: expected a number, found '10'"),
        ("horizon = 10", "horizon = -1", "horizon: expected a number of at least"),
        ("horizon = 10", "horizon = ", "line 5: invalid value"),
        ("format = 1", "format = 2", "format: this file has the newer format 2"),
        ('"dynamic"', '"dynamc"', "study: found 'dynamc'; did you mean 'dynamic'"),
        ('"dynamic"', "“dynamic”", "line 4: .*straight quotes"),
        ("seed =", "sead =", "simulation.sead: unknown key; did you mean 'seed'"),
        ("every = 2", "evry = 2", r"strategies\[2\].evry: unknown key .*did you mean 'every'"),
        ("every = 2", "every = -2", r"strategies\[2\].every: expected a number above 0, found -2"),
        (
            'rule = "static"',
            'rule = "static"\nevery = 1',
            r"strategies\[4\].every: unknown key for rule 'static'",
        ),
        ('rule = "static"', 'rul = "static"', r"strategies\[4\].rul: .*did you mean 'rule'"),
        ("maturity = 30", "", r"instruments\[0\].maturity: this key is missing"),
        (
            'population = "book"',
            'population = "bok"',
            r"liabilities\[0\].population: .*did you mean 'book'",
        ),
        (
            "[0.05333]",
            "[0.05, 0.1]",
            "rates.volatility: found 1 formula.*rates.price_of_risk has 2",
        ),
        (", 0.2788]", "]", "mortality.populations.reference.volatility: found 3 formula"),
        ("beta*exp", "bta*exp", r"rates.volatility\[0\]: 'bta' .*did you mean 'beta'"),
        ("{ forward", "{ forwrd", "rates.curve.forwrd: unknown key; did you mean 'forward'"),
        (
            '"0.03" }',
            '"0.03", date = 2020-01-01 }',
            "rates.curve.date: this key does not go with forward",
        ),
        (
            'forward = "0.03"',
            'file = "y.csv", date = 9/30/14',
            r"line \d+: .*write a date as 2014-09-30",
        ),
        ('forward = "0.03"', 'file = "absent.csv"', "rates.curve: .*absent.csv: cannot read it"),
        (
            'forward = "0.03"',
            "maturities = [1, 20], zero_rates = [0.01, 0.02]",
            r"liabilities\[0\].end: 30 years is past the end of rates.curve, which reaches 20",
        ),
        (
            "0.0042*exp(0.088",
            "-0.0042*exp(0.088",
            r"instruments\[1\].maturity: .*reference.curve is negative",
        ),
    ],
)
def test_a_mistake_gets_a_message_with_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(dh.InputError, match=f"mine.toml: {message}"):
        run_edited(tmp_path, old, new)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.bta": 0}, "parameters.bta: no formula uses it; did you mean 'beta'"),
        ({"strategies[9].every": 1}, "a number from 0 to 5"),
        ({"horizon.years": 1}, "horizon is a single value"),
        (
            {"instruments[1].maturity": 31},
            r"instruments\[1\].maturity: 31 years is past the end of rates.curve",
        ),
        (
            {"liabilities[0].age": 80, "mortality.populations.book.curve.extend_to": 100},
            "past the end of mortality.populations.book.curve, which reaches 21 years for age 80",
        ),
        ({"simulation.paths": -5}, "simulation.paths: expected a whole number from 2"),
        ({"simulation.steps_per_year": 1e9}, "simulation.steps_per_year: .*the limit is 50,000"),
    ],
)
def test_bad_changes(changes, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run("chapter4", changes=changes)


def test_changes_reach_entries_by_number_or_name_and_leave_the_original():
    original = dh.Scenario.load("starter")
    changed = original.changed({"strategies.1.every": np.float64(3), "strategies[5-year].every": 4})
    assert [changed[f"strategies[{i}].every"] for i in (1, 3)] == [3, 4]
    assert original["strategies[1].every"] == 1


@pytest.mark.parametrize(
    "curve",
    [
        {"table": "files/Mx_1x1.txt", "sex": "male", "year": 2019},
        {"file": "files\\long.csv", "sex": "male", "jump_off": "observed"},
        {
            "deaths": "files/wide_deaths.csv",
            "exposures": "files/wide_exposures.csv",
            "ages": "106-109",
            "jump_off": "observed",
        },
    ],
)
def test_files_are_found_beside_the_scenario(tmp_path, curve):
    shutil.copytree(TABLES, tmp_path / "files")
    (tmp_path / "mine.toml").write_text(STARTER)
    changes = QUICK | {
        "rates.curve": {"file": "files/yields.csv", "date": "9/30/20"},
        "mortality.populations.book.curve": curve,
        "mortality.price_of_risk": [0, 0, 0],
        "liabilities[0]": {
            "kind": "annuity",
            "population": "book",
            "age": 106,
            "end": 1,
            "payments": "annual",
            "timing": "arrears",
        },
    }
    discount = (1 - 0.0075 / 1.0065) / 1.0075
    value = dh.run(tmp_path / "mine.toml", changes=changes).problem.liability_value
    assert value == pytest.approx(discount * np.exp(-1480.25 / 3140.5), rel=1e-6)


def test_a_changed_file_is_read_again(tmp_path):
    curve = {"rates.curve": {"file": tmp_path / "yields.csv"}}
    for rate in (2, 3.5):
        (tmp_path / "yields.csv").write_text(f"Date,30 Yr\n2020-01-31,{rate}\n")
        prices = dh.run("starter", changes=QUICK | curve).problem.prices
        assert prices["Bond 30y"] == pytest.approx((1 + rate / 200) ** -60)


def test_the_record_of_a_run_gives_the_same_numbers(tmp_path):
    changes = {"parameters.beta": 0.004, "simulation.steps_per_year": 2}
    first = dh.run("chapter4", paths=200, seed=9, changes=changes)
    first.save(tmp_path)
    for name in ("result.json", "scenario.resolved.toml"):
        assert json.loads(dh.run(tmp_path / name).to_json()) == json.loads(first.to_json())


def test_refitting_from_the_raw_files_gives_the_built_in_numbers(data_folder):
    built_in, refitted = (
        dh.run("chapter4", changes=QUICK, data=data) for data in (None, data_folder)
    )
    assert "AUS.Deaths_1x1.txt" in refitted.to_json()
    assert refitted.summary().to_numpy() == pytest.approx(built_in.summary().to_numpy(), rel=1e-9)
