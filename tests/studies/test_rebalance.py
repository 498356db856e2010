"""A hedge in force, against backtests, fresh runs and sums by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
ON_BOOK = {"population": "book", "age": 65}
WIFE = {"population": "book", "age": 62, "fraction": 0.5, "married": 0.8}
PENSION = ON_BOOK | {
    "kind": "annuity",
    "end": 12,
    "payments": "quarterly",
    "spouse": WIFE,
    "indexation": 0.02,
}
DEFERRED = PENSION | {
    "age": 61,
    "start": 2,
    "timing": "arrears",
    "increases": "yearly",
    "deferred_indexation": 0.01,
    "multiplier": 0.9,
}
COVER = ON_BOOK | {"kind": "insurance", "end": 6, "amount": 5, "premium": 0.1}
ROLLED = {"kind": "q-forward", "population": "book", "attained_age": 70, "term": 4}
INSTRUMENTS = {
    "longevity bond": ON_BOOK | {"kind": "longevity-bond", "maturity": 10},
    "quoted forward": ON_BOOK | {"kind": "s-forward", "maturity": 8, "fixed_rate": 0.85},
    "q-forward": ON_BOOK | {"kind": "q-forward", "maturity": 2},
    "rolled yearly": ROLLED | {"roll_every": 1},
    "rolled seldom": ON_BOOK | {"kind": "s-forward", "term": 6, "roll_every": 2},
    "swap": ON_BOOK | {"kind": "survivor-swap", "maturity": 10},
    "indemnity swap": {"kind": "book-swap", "fee": 0.03},
    "index swap": {"kind": "book-swap", "index": "book"},
}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("in-force"), simulated.populations(20)["book"]
    simulated.write_counts(data, folder / "book.csv")
    (folder / "hedge.toml").write_text("format = 1")
    mortality = {
        "calibrate": {"model": "lee-carter", "ages": [60, 85], "years": [2002, 2015]},
        "price_of_risk": 0.2,
        "populations": {"book": {"data": {"file": "book.csv"}}},
    }
    keys = {
        "study": "dynamic",
        "horizon": 5,
        "rates": {
            "volatility": ["0"],
            "price_of_risk": [0],
            "curve": {"forward": "0.02 + 0.002*T"},
        },
        "mortality": mortality,
        "liabilities": [PENSION, DEFERRED, COVER],
        "instruments": [INSTRUMENTS["longevity bond"]],
        "strategies": [
            {"rule": "static"},
            {"rule": "constrained", "every": 2},
            {"rule": "interest-only"},
        ],
        "simulation": {"paths": 0, "steps_per_year": 2},
    }
    return dh.Scenario.load(folder / "hedge.toml").changed(keys)


def chain(scenario, folder, years, changes=None, first=2015, **options):
    """Only the JSON is written, since figures are slow to draw."""
    results = [dh.run(scenario, changes=changes)]
    for year in range(first + 1, first + 1 + years):
        (path := folder / f"{year - 1}.json").write_text(results[-1].to_json())
        results.append(dh.rebalance(path, year, **options))
    return results


def backtest_error(scenario, changes, horizon):
    changes = changes | {"horizon": horizon, "discounted": False}
    return (
        dh.backtest(scenario, 2015, changes=changes, refit=True, one_year=False)
        .cases["error"]
        .iloc[0]
    )


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_the_gain_is_that_of_a_backtest_in_the_first_year_and_over_three(scenario, tmp_path, name):
    changes = {
        "instruments": [INSTRUMENTS[name]],
        "frictions.cost": 1e-4,
        "horizon": 3,
        "simulation.paths": 10,
    }
    changes["strategies"] = [{"rule": "hold", "units": [0.8]}]
    run, *years = chain(scenario, tmp_path, 3, changes)
    size = run.problem.liability_value
    assert years[0].gain == pytest.approx(backtest_error(scenario, changes, 1), abs=1e-9 * size)
    assert years[2].surplus == pytest.approx(backtest_error(scenario, changes, 3), abs=1e-7 * size)
    for before, year in zip([run, *years], years, strict=False):
        assert "revised" not in " ".join(year.warnings)
        totals = year.summary().sum()
        assert totals["net"] == year.gain == pytest.approx(totals["assets"] - totals["liabilities"])
        assert totals["liabilities"] == pytest.approx(
            year.problem.liability_value - before.problem.liability_value
        )


@pytest.mark.parametrize(
    "rule", [{"rule": "static"}, {"rule": "grid-optimal"}, {"rule": "benchmark"}]
)
def test_a_rule_that_works_out_its_units_has_the_backtests_gain(scenario, tmp_path, rule):
    changes = {"strategies": [rule], "horizon": 1, "mortality.calibrate.model": "pooled"}
    changes["instruments"] = [INSTRUMENTS["longevity bond"], ROLLED | {"roll_every": 1}]
    assert chain(scenario, tmp_path, 1, changes)[1].gain == pytest.approx(
        backtest_error(scenario, changes, 1), rel=1e-7
    )


def test_the_new_value_is_a_fresh_runs_for_those_who_are_left(scenario, tmp_path):
    pension = PENSION | {"spouse": WIFE | {"married": 1}}
    _, year = chain(scenario, tmp_path, 1, {"liabilities": [pension]})
    data = simulated.populations(20)["book"]
    him, her = np.exp(-data.rates[np.array([65, 62]) - data.ages[0], 2016 - data.years[0]])
    older = pension | {"age": 66, "end": 11, "spouse": None}
    book = [
        older | {"amount": 1.02 * him * her, "spouse": WIFE | {"age": 63, "married": 1}},
        older | {"amount": 1.02 * him * (1 - her)},
        older | {"amount": 1.02 * 0.5 * (1 - him) * her, "age": 63},
    ]
    changes = {
        "liabilities": book,
        "mortality.calibrate.years": [2003, 2016],
        "rates.curve.forward": "0.022 + 0.002*T",
    }
    fresh = dh.run(scenario, changes=changes).problem.liability_value
    assert year.problem.liability_value == pytest.approx(fresh, rel=1e-9)
    # Unhedged, a cause's net is its change in the liabilities, less any in the year's payments.
    unhedged = dh.rebalance(tmp_path / "2015.json", 2016, strategy="Interest-only").summary()
    assert unhedged.loc["the revised forecast", "assets"] == pytest.approx(0, abs=1e-9)
    assert unhedged.loc["the revised forecast", "net"] != 0


def test_a_rule_keeps_its_calendar_and_a_roll_is_sized_afresh(scenario, tmp_path):
    _, *years = chain(scenario, tmp_path, 3, strategy="2-year")
    assert [year.trades()["trade"].item() != 0 for year in years] == [False, True, False]
    changes = {"instruments": [INSTRUMENTS["longevity bond"], INSTRUMENTS["rolled seldom"]]}
    _, *years = chain(scenario, tmp_path, 2, changes)
    assert [(year.trades()["trade"] != 0).tolist() for year in years] == [
        [False, False],
        [False, True],
    ]
    assert [year.trades()["price"].iloc[1] != 0 for year in years] == [True, False]


def test_the_trades_are_those_of_a_fresh_run(scenario, tmp_path):
    changes = {
        "strategies": [{"rule": "constrained", "every": 1}],
        "instruments": [INSTRUMENTS["rolled yearly"]],
    }
    _, year = chain(scenario, tmp_path, 1, changes)
    fresh = dh.HedgingProblem(
        year.problem.market,
        year.problem.liabilities,
        [dh.QForward(population="book", attained_age=70, term=4, roll_every=1)],
        4,
    )
    units = (
        dh.evaluate(fresh, dh.Constrained(every=1), steps_per_year=2).holdings()["units"].iloc[0]
    )
    assert year.trades()["wanted"].item() == pytest.approx(units, rel=1e-5)


def test_an_indemnity_swap_costs_its_fee_and_then_nothing_whoever_dies(scenario, tmp_path):
    (tmp_path / "members.csv").write_text("population,age,amount\nbook,65,1\nbook,70,2\n")
    (tmp_path / "later.csv").write_text("population,age,amount\nbook,67,1\n")
    changes = {"liabilities": [{"kind": "members", "file": tmp_path / "members.csv"}]}
    changes |= {"instruments": [INSTRUMENTS["indemnity swap"]], "mortality.price_of_risk": 0}
    run, first = chain(scenario, tmp_path, 1, changes)
    assert first.gain == pytest.approx(-0.03 * run.problem.liability_value * np.exp(0.021))
    with pytest.warns(dh.InputWarning, match="a joiner can hide a death"):
        second = dh.rebalance(first, 2017, members=tmp_path / "later.csv")
    assert second.summary().loc["changes of membership", "liabilities"] < -10
    assert second.summary()["net"].to_numpy() == pytest.approx(0, abs=1e-8)


def test_a_model_by_hand_moves_along_its_curves_until_it_is_given_news(scenario, tmp_path):
    changes = {
        "mortality.price_of_risk": [0, 0, 0],
        "simulation": {"paths": 0, "steps_per_year": 2},
    }
    _, *years = chain("starter", tmp_path, 2, changes)
    assert [year.gain for year in years] == pytest.approx([0, 0], abs=1e-9)
    assert "taken to be as expected" in " ".join(years[0].sources)

    data = {"mortality.populations.book.data.file": scenario._folders.scenario / "book.csv"}
    lower = {"rates.curve": {"forward": "0.01"}}
    found = dh.rebalance(tmp_path / "2015.json", 2016, changes=data | lower).summary()
    assert (found["net"] != 0).tolist() == [False, True, True, False, False, False]
    assert abs(found.loc["rates", "net"]) < 0.1 * found.loc["rates", "liabilities"]


def test_a_basis_of_ones_own_moves_with_the_population_whose_risk_it_has(scenario, tmp_path):
    rows = [f"{age},{min(0.004 * 1.105 ** (age - 55), 0.9):.6f}" for age in range(50, 121)]
    (tmp_path / "table.csv").write_text("\n".join(["age,qx", *rows]))
    curve = {"table": tmp_path / "table.csv", "improvement": 0.01, "base_year": 2010, "year": 2016}
    changes = {"mortality.populations.fund": {"risk_of": "book", "curve": curve}}
    changes["liabilities"] = [ON_BOOK | {"kind": "annuity", "population": "fund", "end": 15}]
    for year in chain(scenario, tmp_path, 2, changes)[1:]:
        revised = year.summary().loc["the revised forecast"]
        assert abs(revised["net"]) < 0.3 * abs(revised["liabilities"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2018}, "the next year is 2016; go one year at a time"),
        ({"strategy": "Statik"}, "strategy: .*Static"),
        ({"members": "members.csv"}, "members: it replaces a scenario's one member file"),
        ({"changes": {"instruments[0].maturity": 9}}, "those that are held stay as they are"),
    ],
)
def test_bad_input_is_named(scenario, tmp_path, options, message):
    (tmp_path / "result.json").write_text(dh.run(scenario).to_json())
    with pytest.raises(dh.InputError, match=message):
        dh.rebalance(tmp_path, **{"to": 2016} | options)


def test_a_year_that_the_data_do_not_reach_is_refused(scenario, tmp_path):
    with pytest.raises(dh.InputError, match="the data of book do not reach 2020; they end in 2019"):
        chain(scenario, tmp_path, 1, {"mortality.calibrate.years": [2005, 2019]}, first=2019)


def test_the_command_writes_what_it_can_read_again_and_spares_its_input(scenario, command):
    Path("2015.json").write_text(dh.run(scenario).to_json())
    status, printed, _ = command("rebalance", "2015.json", "--to", "2016", "--out", "2016")
    assert status == 0
    assert "the revised forecast" in printed
    assert Path("2016/waterfall.png").exists()
    again = "rebalance", "2016/result.json", "--to", "2017"
    content = json.loads(command(*again, "--format", "json")[1])
    assert sum(cause["net"] for cause in content["attribution"]) == pytest.approx(content["gain"])
    assert command(*again, "--out", "2016")[0] == 2
    with pytest.raises(dh.InputError, match="rebalance takes its result.json"):
        dh.run("2016/result.json")


def test_a_stored_hedge_of_format_1_goes_on_and_a_newer_one_is_refused(tmp_path):
    stored = Path(__file__).parents[1] / "fixtures/format-1/in-force.json"
    found = dh.rebalance(stored, 2026)
    assert found.warnings == ()  # so it has the value that it was stored with
    content = json.loads(stored.read_text())
    assert found.trades()["held"].tolist()[1:] == [each["wanted"] for each in content["trades"]][1:]
    content["in_force"]["format"] = 4
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match="newer format 4"):
        dh.rebalance(tmp_path, 2026)


def test_with_real_yields_and_deaths_the_gain_is_a_backtests(data_folder, tmp_path):
    changes = {"horizon": 1, "simulation.paths": 0, "strategies": [{"rule": "benchmark"}]}
    hedge = dh.Scenario.load("calibrated").with_data(data_folder).changed(changes)
    _, first, second = chain(hedge, tmp_path, 2, first=2009)
    real = (
        dh.backtest(hedge, 2009, changes={"discounted": False}, refit=True).cases["error"].iloc[0]
    )
    assert first.gain == pytest.approx(real, rel=1e-8)
    assert "revised" not in " ".join(first.warnings + second.warnings)


def by_hand(tmp_path, **changes):
    """The result of a scenario whose volatilities are formulas."""
    quick = {"simulation": {"paths": 0, "steps_per_year": 1}, "strategies": [{"rule": "static"}]}
    dh.run("starter", changes=quick | changes).save(tmp_path, formats="json")
    return tmp_path


def test_one_key_of_a_book_that_has_aged_cannot_be_changed(tmp_path):
    last = by_hand(tmp_path)
    with pytest.raises(dh.InputError, match=r"liabilities\[0\]: the book has aged"):
        dh.rebalance(last, 2020, changes={"liabilities[0].name": "Pensions"})
    same = dh.Scenario.load("starter")["liabilities"]
    later = dh.rebalance(last, 2020, changes={"liabilities": same, "horizon": 10})
    assert (later.problem.liabilities[0].age, later.problem.horizon) == (55, 10)


def test_members_age_by_one_year_and_a_date_that_does_not_fit_is_refused(tmp_path):
    (file := tmp_path / "members.csv").write_text("birth,amount\n1940-01-20,1\n")
    members = {
        "kind": "members",
        "file": file,
        "population": "book",
        "valuation_date": "2023-03-31",
    }
    last = by_hand(tmp_path / "run", liabilities=[members])
    assert dh.rebalance(last, 2023, members=file).problem.liabilities[0].age == 84
    with pytest.raises(dh.InputError, match="stands at the end of 2022, so the next year is 2023"):
        dh.rebalance(last, 2024, members=file)
    stale = {"liabilities": [members | {"valuation_date": "2022-12-31"}]}
    with pytest.raises(
        dh.InputError, match="on 2022-12-31, but the hedge stands at the end of 2023"
    ):
        dh.rebalance(last, 2023, changes=stale)


def test_the_cost_of_an_instrument_that_has_matured_is_no_obstacle(tmp_path):
    forward = INSTRUMENTS["q-forward"] | {"maturity": 1, "name": "Short"}
    last = by_hand(tmp_path, instruments=[forward], frictions={"costs": {"Short": 0.01}})
    later = dh.rebalance(last, 2020)
    assert later.trades().empty
    assert later.summary().loc["costs", "net"] < 0


def test_geared_trades_get_the_warning_that_a_run_gives(tmp_path):
    held = dh.Scenario.load("starter")["instruments"]
    alike = [INSTRUMENTS["longevity bond"] | {"maturity": years} for years in (20, 20.1)]
    later = dh.rebalance(by_hand(tmp_path), 2020, changes={"instruments": [*held, *alike]})
    assert "times the liabilities" in " ".join(later.warnings)


def test_the_record_of_a_rebalancing_does_not_run_as_the_first_years(tmp_path):
    dh.rebalance(by_hand(tmp_path / "run"), 2020).save(tmp_path / "later", formats="json")
    with pytest.raises(dh.InputError, match="a hedge in force, and no scenario"):
        dh.run(tmp_path / "later" / "scenario.resolved.toml")


def test_calibrated_rates_move_their_window_whichever_curve_is_given(data_folder, tmp_path):
    file = data_folder / "treasury" / "yield-curve-rates-1990-2024.csv"
    method = {"years": [2011, 2014], "factors": 1}
    rates = {"calibrate": method, "curve": {"file": file, "date": "2014-12-31"}}
    last = by_hand(tmp_path / "own", rates=rates)
    plain, given = (
        dh.rebalance(last, 2015, changes=changes).trades()
        for changes in ({}, {"rates.curve.date": "2015-12-31"})
    )
    pd.testing.assert_frame_equal(plain, given)

    apart = {"calibrate": method | {"file": file}, "curve": {"forward": "0.04"}}
    later = dh.rebalance(by_hand(tmp_path / "apart", rates=apart), 2015)
    assert later.summary().loc["rates"].tolist() == [0, 0, 0]


def test_an_indemnity_swap_with_a_fee_does_not_fail_on_history(scenario):
    changes = {"instruments": [INSTRUMENTS["indemnity swap"]], "liabilities": [PENSION, DEFERRED]}
    result = dh.backtest(
        scenario, [2013, 2014], changes=changes | {"mortality.price_of_risk": 0}, one_year=False
    )
    assert result.summary().loc["Static", "outside"] == 0
    assert not [text for text in result.warnings if "failed" in text and "Static" in text]


def test_the_record_pins_the_years_that_were_taken_by_default(scenario):
    result = dh.run(scenario, changes={"mortality.calibrate.years": None})
    content = json.loads(result.to_json())
    assert content["scenario"]["mortality"]["calibrate"]["years"] == content["calibrated_on"]
