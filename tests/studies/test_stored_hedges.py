"""What a hedge in force stores: nothing of single members in a result, and all that it needs."""

import gzip
import json
from pathlib import Path

import pandas as pd
import pytest

import dynhedge as dh

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
MEMBERS_FILE = "members-in-force.jsonl.gz"
HEADER = "id,age,pension\n"
SCENARIO = """
format = 1
study = "dynamic"
title = "The scheme in 2019"
horizon = 6
rates = { volatility = ["0"], price_of_risk = [0], curve = { forward = "0.01+0.002*T" } }
simulation = { paths = 0, steps_per_year = 1 }
liabilities = [{ kind = "members", file = "members.csv", population = "m", payments = "annual" }]
instruments = [
    { kind = "q-forward", name = "Q", population = "m", age = 72, term = 3, roll_every = 2 },
    { kind = "book-swap", name = "Index", index = "m" },
    { kind = "book-swap", name = "Indemnity", fee = 0.04 },
]
strategies = [{ rule = "hold", units = [1000, 0.25, 0.5] }]
[mortality]
price_of_risk = [0]
populations.m = { volatility = ["4e-4"], curve = { force = "0.005*exp(0.09*(x+T-55))" } }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Has a run, and its rebalancing to 2020 with a newer file, in which Bob has died."""
    folder = tmp_path_factory.mktemp("stored")
    (folder / "members.csv").write_text(HEADER + "ann-1,71,123457\nbob-2,68,9100\ncy-3,68,7000\n")
    (folder / "2020.csv").write_text(HEADER + "ann-1,72,123457\ncy-3,69,7000\n")
    (folder / "2021.csv").write_text(HEADER + "ann-1,73,123457\n")
    (folder / "scheme.toml").write_text(SCENARIO)
    dh.run(folder / "scheme.toml").save(folder / "2019", formats="json")
    later = dh.rebalance(folder / "2019", 2020, members=folder / "2020.csv")
    later.save(folder / "2020", formats="md,csv,html")
    return folder


def test_only_the_members_file_holds_a_member_and_it_says_so(folder):
    for path in (folder / "2020").iterdir():
        if path.suffix in (".json", ".md", ".csv", ".html", ".toml"):
            text = path.read_text()
            assert "ann-1" not in text, path.name
            assert "123457" not in text, path.name
    first, *others = gzip.decompress((folder / "2020" / MEMBERS_FILE).read_bytes()).splitlines()
    assert json.loads(first)["holds"].startswith("Personal data")
    assert b"ann-1" in others[0]


def test_the_files_carry_on_as_the_objects_do(folder):
    first = dh.rebalance(folder / "2019", 2020, members=folder / "2020.csv")
    newer = dh.read_members(folder / "2021.csv", population="m", payments="annual")
    expected = first.hedge.a_year_on(members=newer)
    for last in (folder / "2020", first):
        found = dh.rebalance(last, 2021, members=folder / "2021.csv")
        pd.testing.assert_frame_equal(found.summary(), expected.attribution(), atol=1e-6)
        assert found.surplus == pytest.approx(expected.surplus)
    liabilities, assets, _ = expected.attribution().loc["the members' own deaths"]
    assert assets == pytest.approx(liabilities / 2)  # the indemnity swap's half


def test_the_report_names_its_year_its_largest_cause_and_a_lifetime_fee(folder):
    title, opening, trades = (folder / "2020/report.md").read_text().split("\n\n")[:3]
    assert title.startswith("# A hedge in force at the end of 2020")
    attribution = pd.DataFrame(json.loads((folder / "2020/result.json").read_text())["attribution"])
    largest = attribution.set_index("cause")["net"].abs().idxmax()
    assert opening.startswith("Under Hold, 2020 brought")
    assert f"The largest cause was {largest}" in opening.replace("\\", "")
    assert "lifetime fee of Indemnity" in trades


def test_a_missing_or_a_foreign_file_of_members_is_refused(folder, tmp_path):
    (tmp_path / "result.json").write_bytes((folder / "2020/result.json").read_bytes())
    with pytest.raises(dh.InputError, match="is not beside this file"):
        dh.rebalance(tmp_path, 2021)
    (tmp_path / MEMBERS_FILE).write_bytes(gzip.compress(b"{}\n"))
    with pytest.raises(dh.InputError, match="written with another result"):
        dh.rebalance(tmp_path, 2021)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["dated"], {}),
        (["began"], 2030),
        (["strategy"], "Other"),
        (["members_file", "name"], "../members.csv"),
        (["instruments", 0, "payments"], []),
        (["instruments", 0, "payments"], [[1, "much", []]]),
        (["instruments", 0, "entry"], {"kind": "bond", "maturity": 3}),
        (["instruments", 0, "units"], None),
        (["instruments", 1, "policies"], []),
    ],
)
def test_a_damaged_record_is_refused_with_its_place(folder, path, value):
    content = json.loads((folder / "2020/result.json").read_text())
    holder = content["in_force"]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    damaged = folder / "2020" / "damaged.tmp"
    damaged.write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match="in_force"):
        dh.rebalance(damaged, 2021)


def test_a_curve_that_is_set_is_new_even_if_it_is_spelt_as_the_old_one(folder):
    values = [
        dh.rebalance(folder / "2019", 2020, changes=changes).problem.liability_value
        for changes in (
            {"rates.curve.forward": "0.01+0.002*T"},
            {"rates.curve.forward": "0.01 + 0.002*T"},
            {},
        )
    ]
    assert values[0] == values[1] > 1.01 * values[2]


@pytest.mark.parametrize("stored", ["format-2", "format-3"])
def test_a_stored_hedge_goes_on_as_it_did_when_it_was_written(stored):
    hedge = FIXTURES / stored / "in-force"
    found = dh.rebalance(hedge, 2021)
    expected = json.loads((hedge / "next-year.json").read_text())
    assert found.warnings == ()
    assert found.problem.liability_value == pytest.approx(expected["liability_value"], rel=1e-9)
    assert found.gain == pytest.approx(expected["gain"], rel=1e-6)
    assert found.trades()["wanted"].tolist() == pytest.approx(expected["wanted"], rel=1e-6)
