"""Every feature in every command: it changes the figures, or a message says that it is not used.

A new feature gets a row in `EXPECTED`, and a new command a column.
"""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
BOND = {"kind": "longevity-bond", "population": "book", "age": 60, "maturity": 15}
SWAP = BOND | {"kind": "survivor-swap"}
ROLLED = {"kind": "q-forward", "population": "book", "attained_age": 70, "term": 4, "roll_every": 1}
PENSION = {"kind": "annuity", "population": "book", "age": 65, "end": 20, "payments": "annual"}
FEATURES = {
    "frictions": {"frictions": {"cost": 0.01, "trade_limit": 1}},
    "worlds": {"true_models": [{"name": "Longer lives", "trend_shift": -1}]},
    "member file": {"liabilities": [{"kind": "members", "file": "members.csv"}]},
    "micro risk": {"liabilities[0].lives": 100},
    "derivatives": {"instruments[0]": SWAP},
    "rolled forward": {"instruments[0]": ROLLED},
    "quote": {"instruments[0]": SWAP | {"fixed_rate": 0.9}},
    "aversion": {
        "strategies": [{"rule": "grid-optimal", "aversion": 50}],
        "mortality.price_of_risk": 0.2,
    },
    "matching rule": {"strategies": [{"rule": "delta", "factors": ["level"]}]},
    "spouse": {"liabilities[0].spouse": {"population": "book", "age": 62, "fraction": 0.5}},
    "multiplier": {"liabilities[0].multiplier": 0.8},
    "yearly increases": {"liabilities[0].indexation": 0.02, "liabilities[0].increases": "yearly"},
    "book swap": {"instruments[0]": {"kind": "book-swap", "index": "book", "fee": 0.02}},
    "undiscounted": {"discounted": False},
}
USED = None
COMMANDS = ("run", "sweep", "design", "backtest", "capital", "worst case", "rebalance")
EXPECTED = dict.fromkeys(FEATURES, (USED,) * 7) | {
    "worlds": (
        USED,
        USED,
        *["not use true_models"] * 2,
        *["under the hedger's own model"] * 2,
        "not use true_models",
    ),
    "micro risk": (USED, USED, USED, "own are left out", USED, USED, "age as their populations"),
    "undiscounted": (
        *[USED] * 4,
        "",  # capital is money of today by its nature
        "discounted to time 0",
        "money of the new date",
    ),
}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    folder = tmp_path_factory.mktemp("together")
    data = simulated.populations(20)["book"]
    simulated.write_counts(data, folder / "book.csv")
    (folder / "members.csv").write_text("population,age,amount\nbook,65,1\nbook,70,2\n")
    (folder / "hedge.toml").write_text("format = 1")
    method = {"model": "pooled", "ages": [60, 85], "years": [2005, 2019]}
    keys = {
        "study": "dynamic",
        "horizon": 2,
        "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
        "mortality": {"calibrate": method, "populations": {"book": {"data": {"file": "book.csv"}}}},
        "liabilities": [PENSION],
        "instruments": [BOND],
        "candidates": [BOND | {"kind": "q-forward", "age": 75, "maturity": [3, 6]}],
        "strategies": [{"rule": "static"}],
        "simulation": {"paths": 400, "steps_per_year": 1},
    }
    return dh.Scenario.load(folder / "hedge.toml").changed(keys)


@pytest.fixture(scope="module")
def outcome(scenario):
    """A command's figures as text, and all that it said."""

    @cache
    def of_run(feature):
        changes = FEATURES.get(feature, {}) | {"worst_case": {}}
        result = dh.run(scenario, changes=changes)
        return result, json.loads(result.to_json())

    @cache
    def find(command, feature):
        changes = FEATURES.get(feature, {})
        if command in ("capital", "worst case"):
            key, content = "stress" if command == "capital" else "worst_case", of_run(feature)[1]
            return repr(content[key]), content["notes"].get(key, "")
        if command == "rebalance":
            earlier = changes | {"mortality.calibrate.years": [2004, 2018], "simulation.paths": 0}
            (path := scenario._folders.scenario / "last.json").write_text(
                dh.run(scenario, changes=earlier).to_json()
            )
            found = dh.rebalance(path, 2019)
            return found.summary().to_csv(), " ".join([*found.warnings, *found.sources])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figures = {
                "run": lambda: of_run(feature)[0].comparison(),
                "sweep": lambda: dh.sweep(scenario, {"horizon": [2]}, changes=changes),
                "design": lambda: dh.design(scenario, changes=changes, history=False).summary(),
                "backtest": lambda: (
                    dh.backtest(scenario, 2016, changes=changes, one_year=False).cases
                ),
            }[command]()
        return figures.to_csv(), " ".join(str(each.message) for each in caught)

    return find


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_changes_the_figures_or_is_said_to_be_unused(outcome, feature, command):
    (plain, _), (figures, said) = outcome(command, None), outcome(command, feature)
    if (message := EXPECTED[feature][COMMANDS.index(command)]) is USED:
        assert figures != plain
    else:
        assert message in said
        assert figures == plain


def test_a_rule_of_ones_own_is_run_and_backtested_and_is_named_where_it_is_blank(scenario):
    half = dh.Rule(lambda date: date.target / 2, guide=dh.Static(), name="Half")
    rules, problem = [half, dh.Static(), dh.InterestOnly()], dh.run(scenario, paths=0).problem
    simulated_errors = dh.simulate(problem, rules, paths=10, steps_per_year=1).errors().to_numpy().T
    real = dh.backtest(scenario, 2016, strategies=rules, one_year=False).cases["error"]
    for halved, whole, none in (simulated_errors, real):
        assert halved == pytest.approx((whole + none) / 2)
    exact = dh.evaluate(problem, rules, steps_per_year=1)
    for figures in (exact.capital, exact.worst_case):
        with pytest.warns(dh.InputWarning, match="is blank for Half"):
            assert figures().loc["Half"].isna().all()


def test_capital_follows_the_true_model_and_the_trade_limit():
    still = {"parameters.beta": 0, "rates.price_of_risk": [0], "horizon": 1}
    problem = dh.run("starter", paths=0, changes=still).problem
    options = {"steps_per_year": 1, "true_model": dh.TrueModel(variance_multiple=4, trend_shift=-1)}
    found = dh.evaluate(problem, dh.Static(), **options).capital(trade_limit=5).iloc[1]
    limited = dh.Frictions(trade_limit=5)
    brute = dh.simulate(problem, dh.Static(), paths=100_000, frictions=limited, **options).summary()
    error = np.hypot(found["one_year_loss_error"], brute["capital_error"].item())
    assert abs(found["one_year_loss"] - brute["capital"].item()) < 3.5 * error


def test_a_sweep_has_the_figures_that_a_run_gives_for_its_worlds_and_worst_case(scenario):
    changes = FEATURES["worlds"] | {"worst_case": {}, "simulation.paths": 0}
    vary = {"true_models[0].trend_shift": [0, 1], "worst_case.radius": [0.1, 2]}
    last = dh.sweep(scenario, vary, changes=changes).iloc[-1]
    run = dh.run(scenario, changes=changes | {key: values[-1] for key, values in vary.items()})
    assert last["mean (Longer lives)"] == run.comparison().loc["Longer lives", "mean"].item()
    assert last["worst_mean"] == run.exact.worst_case(2)["worst_mean"].item()


def test_a_sweep_says_when_a_key_changes_nothing(scenario):
    with pytest.warns(dh.InputWarning) as caught:
        dh.sweep(scenario, {"simulation.seed": [1, 2], "horizon": [1, 2]}, paths=0)
    idle = [str(each.message) for each in caught if "no figure" in str(each.message)]
    assert idle == ["no figure in the sweep's table changes with simulation.seed"]


def test_the_baseline_removes_nothing_of_itself_and_others_share_its_paths(scenario):
    changes = {
        "frictions.cost": 0.01,
        "strategies": [{"rule": "static"}, {"rule": "interest-only"}],
    }
    result = dh.run(scenario, changes=changes)
    overview, errors = result.overview(), result.simulation.errors()
    assert overview.loc["Interest-only", ["variance_removed", "expected_cost"]].tolist() == [0, 0]
    removed = 1 - errors["Static"].var() / errors["Interest-only"].var()
    assert overview.loc["Static", "variance_removed"] == pytest.approx(removed)
    alone = dh.run(scenario, changes={"frictions.cost": 0.01}).overview()
    pd.testing.assert_series_equal(alone.loc["Static"], overview.loc["Static"])


def test_screened_candidates_are_undiscounted_if_the_others_are():
    menu = {"kind": "q-forward", "population": "book", "age": [*range(55, 66)]}
    changes = {
        "discounted": False,
        "horizon": 6,
        "candidates": [menu | {"maturity": [*range(1, 7)]}],
    }
    changes["liabilities"] = [PENSION]
    screened = dh.design("what-to-buy", 2, changes=changes).singles()
    judged = dh.design("what-to-buy", 1, changes=changes, exhaustive=True).singles()
    assert screened["screened"].sum() > 50
    assert screened["std_grid"].tolist() == pytest.approx(judged["std_grid"].tolist(), rel=0.01)


def test_a_yield_curve_of_another_date_is_named(scenario):
    with_fund = with_a_fund(scenario)
    curve = "Date,1 Yr,10 Yr,30 Yr\n2022-12-30,4.7,3.9,4.0\n"
    (with_fund._folders.scenario / "curve.csv").write_text(curve)
    assert dh.run(with_fund).warnings == ()
    with pytest.warns(dh.InputWarning, match="of 2022-12-30, but time 0 is the end of 2019"):
        dh.run(with_fund, changes={"rates.curve": {"file": "curve.csv"}})


def with_a_fund(scenario):
    table = scenario._folders.scenario / "table.csv"
    rows = [f"{age},{min(0.002 * 1.105 ** (age - 55), 0.9):.6f}" for age in range(50, 121)]
    table.write_text("\n".join(["age,qx", *rows]))
    curve = {"table": table, "improvement": 0.01, "base_year": 2010, "year": 2020}
    fund = {"risk_of": "book", "curve": curve}
    return scenario.changed(
        {"mortality.populations.fund": fund, "liabilities[0].population": "fund"}
    )


def test_a_fund_that_borrows_its_risk_moves_with_its_lender_in_another_world(scenario):
    changes = {"true_models": [{"name": "Its own", "calibrate": {}}], "simulation.paths": 10_000}
    changes["strategies"] = [{"rule": "static"}, {"rule": "interest-only"}]
    figures = dh.run(with_a_fund(scenario), changes=changes).comparison()
    stated, real = (
        figures.loc["Hedger's model", "std_grid"],
        figures.loc["Its own", "std_simulated"],
    )
    assert real.tolist() == pytest.approx(stated.tolist(), rel=0.04)


def test_a_calibration_saves_its_worlds_too(scenario, tmp_path):
    fit = {"file": "book.csv", "ages": [60, 95]}
    worlds = [{"name": "CBD", "calibrate": {"model": "cbd"}}, {"fits": {"book": fit}}]
    dh.calibrate(scenario, changes={"true_models": worlds}).save(tmp_path)
    assert "book.csv" not in (tmp_path / "scenario.toml").read_text()
    expected = dh.run(scenario, changes={"true_models": worlds}).comparison()
    pd.testing.assert_frame_equal(dh.run(tmp_path / "scenario.toml").comparison(), expected)


def test_advice_on_ages_serves_the_whole_book_and_the_menu(scenario):
    book = [PENSION | {"age": age} for age in (59, 57, 58)]
    with pytest.raises(dh.InputError, match=r"ages = \[57, 85\], for liabilities\[1\]"):
        dh.run(scenario, changes={"liabilities": book})
    menu = {"candidates": [BOND | {"age": [56, 70]}]}
    with pytest.raises(dh.InputError, match=r"ages = \[56, 85\], for candidates\[0\]"):
        dh.design(scenario, changes={"liabilities": book} | menu)


def test_a_forward_on_an_age_in_the_data_may_be_on_a_cohort_that_is_still_younger(scenario):
    forward = BOND | {"kind": "q-forward", "age": 45, "maturity": 21}
    changes = {"instruments": [forward], "true_models": [{"name": "Its own", "calibrate": {}}]}
    result = dh.run(scenario, changes=changes, paths=4000)
    calibration = dh.calibrate(scenario).calibration.mortality
    forecast = calibration._index_model.forecasts["book"]
    at_65 = np.exp(forecast.pattern.beta[5] @ forecast.indexes[20])
    fixed_rate = result.problem.valuation().fixed_rates()["best_estimate"].item()
    assert fixed_rate == pytest.approx(1 - np.exp(-at_65))
    stated, real = result.comparison()[["std_grid", "std_simulated"]].to_numpy().diagonal()
    assert real == pytest.approx(stated, rel=0.05)
    assert result.simulation.trajectories(1, [1])["survivors", "book 45"].isna().all()
    assert np.isfinite(
        dh.backtest(scenario, 2016, changes=changes, refit=True).cases["error"]
    ).all()
    with pytest.raises(dh.InputError, match=r"ages = \[54, 85\]"):
        dh.run(scenario, changes={"instruments": [forward | {"maturity": 10}]})


def test_a_rolled_forward_in_its_own_world_leaves_the_risk_that_is_stated(scenario):
    changes = {"instruments": [ROLLED | {"attained_age": 62}], "horizon": 5}
    changes["true_models"] = [{"name": "Its own", "calibrate": {}}]
    figures = dh.run(scenario, changes=changes, paths=20_000).comparison()
    stated, real = figures[["std_grid", "std_simulated"]].to_numpy().diagonal()
    assert real == pytest.approx(stated, rel=0.03)


def test_a_menu_of_rolled_forwards_and_quotes_gives_what_each_would_in_a_run(scenario):
    quoted = BOND | {"kind": "s-forward", "fixed_rate": 0.7}
    menu = [ROLLED | {"term": [1, 6], "roll_every": [1, 2]}, quoted]
    with pytest.warns(dh.InputWarning, match="1 candidates are left out: roll_every exceeds"):
        advice = dh.design(
            scenario, 4, changes={"instruments": [], "candidates": menu}, history=False
        )
    overview = dh.run(advice.scenario(4), paths=0).overview().iloc[0]
    columns = ["variance_removed", "expected_cost", "quote_cost"]
    assert advice.summary().loc[4, columns].tolist() == pytest.approx(overview[columns].tolist())
    assert overview["quote_cost"] == pytest.approx(overview["expected_cost"]) != 0


def test_a_design_weighs_book_swaps_against_forwards_with_the_members_own_deaths(scenario):
    swaps = [{"kind": "book-swap", "index": "book"}, {"kind": "book-swap", "fee": 0.03}]
    changes = {"instruments": [], "candidates": [*swaps, ROLLED], "liabilities[0].lives": 2000}
    advice = dh.design(scenario, changes=changes, history=False)
    of_index, of_indemnity, of_forward = advice.singles()["variance_removed"]
    assert of_forward < of_index < 0.95 < of_indemnity == pytest.approx(1)
    best = dh.run(advice.scenario(), paths=0)
    fee = 0.03 * best.problem.liability_value
    assert best.fees_and_risk()["fee_value"].item() == pytest.approx(fee)
    assert advice.summary()["expected_cost"].item() == pytest.approx(fee)
