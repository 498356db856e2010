"""Whatever a scenario can do, objects can: each function gives the same numbers either way."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests import cases
from tests.studies.test_calibrated_scenarios import scenario  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
UP_TO_2015 = {
    "mortality.calibrate.years": [2001, 2015],
    "mortality.price_of_risk": 0.2,
    "rates.calibrate.years": [2011, 2015],
    "rates.curve.date": "2015-12-31",
    "horizon": 3,
    "simulation": {"paths": 0, "steps_per_year": 2},
    "strategies": [{"rule": "static"}],
}


@pytest.fixture
def written(scenario):  # noqa: F811
    return dh.Scenario.load(scenario).changed(UP_TO_2015)


@pytest.fixture
def history(scenario, written):  # noqa: F811
    deaths = {
        name: dh.read_mortality(scenario.with_name(f"{name}.csv")) for name in ("book", "index")
    }
    options = {k: v for k, v in written["mortality.calibrate"].items() if k != "years"}
    yields = scenario.with_name("yields.csv")
    return dh.History(
        deaths,
        yields,
        window=15,
        calibrate=options,
        calibrate_rates={"window": 5, "model": "hull-white"},
    )


def test_a_backtest(written, history, tmp_path):
    problem = dh.run(written).problem
    expected = dh.backtest(written, [2013, 2015], one_year=False)
    options = {"strategies": [dh.Static()], "steps_per_year": 2, "one_year": False}
    found = dh.backtest(problem, [2013, 2015], history=history, **options)
    pd.testing.assert_frame_equal(found.cases, expected.cases)
    assert "In this backtest" in found.save(tmp_path / "out", formats="md").read_text()


def test_two_years_of_rebalancing(written, history, tmp_path):
    expected = dh.run(written)
    found = dh.Hedge(expected.problem, dh.Static(), steps_per_year=2)
    for year in (2016, 2017):
        expected = dh.rebalance(expected, year)
        found = dh.rebalance(found, year, history=history)
        pd.testing.assert_frame_equal(found.summary(), expected.summary())
        pd.testing.assert_frame_equal(found.trades(), expected.trades())
    assert "at the end of 2017" in found.save(tmp_path / "out", formats="md").read_text()
    with pytest.raises(dh.InputError, match="starts with 2018; found 2019"):
        dh.rebalance(found.hedge, 2019, history=history)


def test_a_design_with_its_evidence(written, history, tmp_path):
    bonds = [entry for entry in written["instruments"] if entry["kind"] == "bond"]
    on_offer = {"kind": "s-forward", "population": "index", "age": 60, "maturity": [10, 20]}
    changes = {"instruments": bonds, "candidates": [on_offer]}
    expected = dh.design(written, changes=changes)

    problem = dh.run(written, changes=changes).problem
    menu = [dh.SForward(population="index", age=60, maturity=term) for term in (10, 20)]
    found = dh.design(problem, candidates=menu, history=history, steps_per_year=2)
    assert found.instruments() == expected.instruments()
    pd.testing.assert_frame_equal(found.history_cases(), expected.history_cases())
    risk = dh.evaluate(found.problem(), [dh.Static()], steps_per_year=2).summary()["std_grid"]
    assert risk.iloc[0] == pytest.approx(expected.summary()["std_grid"].iloc[0], rel=1e-2)
    assert "In past years" in found.save(tmp_path / "out", formats="md").read_text()
    assert "scenario" not in json.loads(found.to_json())


def test_a_sweep_of_a_function_takes_objects_and_outlives_a_point_that_fails(tmp_path):
    problem = cases.problem()

    def risk(horizon, strategy):
        return dh.evaluate(replace(problem, horizon=horizon), [strategy], steps_per_year=2)

    vary = {"horizon": [4, 8, -1], "strategy": [dh.Static(), dh.InterestOnly()]}
    with pytest.warns(dh.InputWarning, match="2 of 6 points failed"):
        table = dh.sweep(risk, vary, out=tmp_path, formats="csv")
    assert table["strategy"].tolist() == ["Static", "Interest-only"] * 3
    assert table.loc[2, "std_grid"] == risk(8, dh.Static()).summary()["std_grid"].iloc[0]
    assert table["error"].notna().tolist() == [False] * 4 + [True] * 2
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 6


@pytest.mark.parametrize(
    "wrapped", [float, lambda x: {"value": x}, lambda x: pd.Series({"value": x})]
)
def test_a_sweeps_function_may_return_plain_figures(wrapped):
    table = dh.sweep(lambda x: wrapped(x**2), {"x": np.arange(3)})
    assert table[["x", "value"]].to_numpy().tolist() == [[0, 0], [1, 1], [2, 4]]


@pytest.mark.parametrize(
    ("call", "place"),
    [
        (lambda p: dh.design(p), "candidates"),
        (lambda p: dh.design(p, candidates=[cases.BOND], changes={}), "changes"),
        (lambda p: dh.design("starter", frictions=dh.Frictions()), "frictions"),
        (lambda p: dh.backtest(p, 2000, strategies=[dh.Static()]), "history"),
        (lambda p: dh.backtest("starter", 2000, steps_per_year=2), "steps_per_year"),
        (lambda p: dh.rebalance(dh.Hedge(p, dh.Static()), 2000), "history"),
        (lambda p: dh.sweep(lambda x: x, {"x": [1]}, paths=10), "paths"),
        (lambda p: dh.History(), "deaths"),
    ],
)
def test_an_argument_that_is_missing_or_would_be_ignored_is_refused(call, place):
    with pytest.raises(dh.InputError) as refusal:
        call(cases.problem())
    assert refusal.value.place == place


def test_the_robust_strategy_is_the_scenarios_rule_in_both_engines():
    keys = {"strategies": [{"rule": "robust", "radius": 0.2}], "simulation.steps_per_year": 2}
    run = dh.run("starter", changes=keys, paths=500)
    rule = [dh.Robust(radius=0.2)]
    exact = dh.evaluate(run.problem, rule, steps_per_year=2)
    pd.testing.assert_frame_equal(exact.summary(), run.exact.summary())
    assert exact.variance_removed().tolist() == run.overview()["variance_removed"].tolist()
    simulated = dh.simulate(
        run.problem, rule, steps_per_year=2, paths=500, seed=run.simulation.seed
    )
    pd.testing.assert_frame_equal(simulated.errors(), run.simulation.errors())


def test_each_contracts_value_is_that_of_a_problem_that_has_it_alone():
    wife = dh.Spouse(population="reference", age=60, fraction=0.5)
    book = [cases.ANNUITY, dh.Annuity(population="book", age=65, end=15, spouse=wife)]
    market = cases.market(mortality_risk=[0.3, 0.2, 0])
    instruments = [cases.BOND, cases.longevity_bond(), dh.BookSwap(fee=0.03)]
    problem = dh.HedgingProblem(market, book, instruments, 5)
    values = problem.valuation().values()

    alone = [dh.HedgingProblem(market, [policy], [], 5).valuation().summary() for policy in book]
    expected = pd.concat(alone)[values.columns].to_numpy()
    assert values.loc["liabilities"].to_numpy() == pytest.approx(expected, rel=1e-6)
    of_instruments = values.loc["instruments"]
    assert of_instruments["market_value"].to_dict() == pytest.approx(problem.prices, abs=1e-6)
    fee = problem.valuation().fees()["fee_value"].iloc[0]
    assert of_instruments["best_estimate"].iloc[2] == pytest.approx(-fee)


def test_a_problem_and_its_closed_form_show_briefly_and_keep_users_text_as_text():
    bond = dh.Bond(maturity=30, name="<b>Long</b>")
    problem = dh.HedgingProblem(cases.market(), [cases.ANNUITY] * 300, [bond], 5)
    assert repr(problem).startswith("<HedgingProblem: 300 liabilities worth")
    assert "&lt;b&gt;Long" in problem._repr_html_()
    closed_form = cases.problem().closed_form()
    assert len(repr(closed_form)) < 200
    assert "G(t) &=" in closed_form._repr_latex_()


def test_candidates_with_one_label_can_be_told_apart():
    menu = [
        dh.SurvivorSwap(population="book", age=55, maturity=30, start=start) for start in (0, 25)
    ]
    found = dh.design(replace(cases.problem(), instruments=[]), candidates=menu, steps_per_year=1)
    assert found.singles()["instrument"].str[-2:].tolist() == ["#1", "#2"]
    assert list(found.problem().prices) == found.summary()["chosen"].tolist()


def test_frictions_of_nothing_leave_a_backtests_stated_risk_exact(written):
    stated = [
        dh.backtest(written, 2015, changes=changes, one_year=False).cases["std"].tolist()
        for changes in ({}, {"frictions": {"cost": 0}})
    ]
    assert stated[0] == stated[1]


def test_a_funds_own_curve_is_never_lost_as_news_of_the_year(scenario):  # noqa: F811
    deaths = {"book": dh.read_mortality(scenario.with_name("book.csv"))}
    table = dh.LifeTable(np.minimum(0.004 * np.exp(0.08 * (np.arange(121) - 55)), 1))

    def with_fund(calibration):
        return calibration.to_mortality(curves={"fund": table}, risk_of={"fund": "book"})

    rates = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0.03")
    market = dh.Market(rates, with_fund(dh.calibrate_mortality(deaths, years=(2001, 2015))))
    pension = dh.Annuity(population="fund", age=65, end=15, payments="annual")
    hedge = dh.Hedge(dh.HedgingProblem(market, [pension], [], 3), dh.Static(), steps_per_year=1)
    with pytest.raises(dh.InputError, match="a function as its mortality"):
        dh.rebalance(hedge, 2016, history=dh.History(deaths, window=15))

    later = dh.rebalance(hedge, 2016, history=dh.History(deaths, window=15, mortality=with_fund))
    assert later.summary().loc["the revised forecast", "net"] == pytest.approx(0, abs=1e-3)
