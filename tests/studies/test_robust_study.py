import json

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.studies._robust import _hedges
from dynhedge.studies._robust._model import EstimationErrors, SwapModel
from dynhedge.studies._run import spec_of
from tests.cases import assert_within_errors

SMALL = {"swaps.premiums": [0, 0.03], "optimiser.risks": ["variance"], "misspecification": None}


def test_the_books_value_by_hand_when_nothing_is_random():
    model = SwapModel(spec_of(dh.Scenario.load("chapter3").changed({"book.volatility": 0})))
    draws = model.draw(2, np.random.default_rng(0))
    values = model.values(draws, EstimationErrors(np.zeros(1), 0.0), variance_multiple=0)
    annuities = []
    for age, weight in zip(range(65, 70), (1, 0.75, 0.5, 0.25, 0), strict=True):
        deaths = model.fit.cohort_table(age, 2010).death_probabilities * (1 - 0.2497 * weight)
        annuities.append(dh.LifeTable(deaths, age).annuity(age, 0.04, term=30, timing="arrears"))
    assert values.liability == pytest.approx([sum(annuities)] * 2)
    assert values.floating["customised"][0, 0] == pytest.approx(annuities[0])
    reference = model.fit.cohort_table(65, 2010).annuity(65, 0.04, term=30, timing="arrears")
    assert values.floating["standardised"][0, 0] == pytest.approx(reference)


def test_a_customised_swap_on_the_only_cohort_is_held_one_for_one():
    changes = SMALL | {
        "annuities": {"ages": [64], "amounts": [3]},
        "swaps.premiums": [0],
        "swaps.kinds": ["customised"],
    }
    assert dh.run("chapter3", paths=500, changes=changes).summary()[
        "units_64"
    ].tolist() == pytest.approx([3, 3], abs=1e-4)


def test_robust_holdings_fall_more_slowly_with_the_premium_and_refitting_changes_nothing(
    data_folder,
):
    result, refitted = (
        dh.run("chapter3", paths=2000, changes=SMALL, data=data) for data in (None, data_folder)
    )
    assert result.radii == pytest.approx(
        {"customised": 5.9915 / 60, "standardised": 7.8147 / 60}, rel=1e-4
    )
    units = result.summary()["units_64"].sort_index().loc["variance", "customised"]
    assert units[0.03, "nominal"] < units[0.03, "robust"] < units[0, "robust"]
    pd.testing.assert_frame_equal(result.summary(), refitted.summary(), rtol=1e-3)


def test_the_errors_under_other_laws_include_those_of_the_holdings():
    # With few paths behind the holdings, theirs is by far the larger part.
    laws = {"laws": 20, "paths": 1000, "variance_multiples": [4]}
    changes = SMALL | {"swaps.premiums": [0.05], "swaps.kinds": ["customised"]}
    changes |= {"misspecification": laws}
    runs = [dh.run("chapter3", paths=1000, seed=seed, changes=changes) for seed in range(8)]
    table = pd.concat(run.misspecification() for run in runs)
    assert 0.5 < table["mean_change"].std() / table["mean_change_error"].mean() < 2


def test_the_report_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(_hedges, "hedges_by_batch", lambda *_, **__: np.zeros((10, 1)))  # for speed
    dh.reproduce("chapter3", tmp_path, paths=200, quick=True)
    published = pd.read_csv(tmp_path / "published.csv", dtype={"table": str})
    other = ", b on the standard deviation"
    counts = {"3.1a": 96, "3.1b": 96, "3.1a" + other: 72, "3.1b" + other: 72, "paper 1": 24}
    assert published["table"].value_counts().to_dict() == counts
    assert published[["computed", "computed_error"]].notna().all(axis=None)
    # The paper's Table 1. A full run is 0.8% below it, and a tail of ten paths adds as much again.
    table = published[published["table"] == "paper 1"]
    assert table["computed"].tolist() == pytest.approx(table["published"].tolist(), rel=0.02)
    objectives = table.pivot(index="column", columns="row", values="computed")
    robust, nominal = (objectives.filter(like=name).to_numpy() for name in ("robust", "nominal"))
    assert (nominal <= robust + 1e-6).all()  # under the fitted law, nothing beats the nominal hedge
    assert (np.diff(nominal, axis=0) > -1e-6).all()  # which a dearer swap never helps
    # Twice the standard deviation is four times the variance.
    computed = published.set_index(["table", "row", "column"])["computed"].sort_index()
    assert computed["3.1a" + other, "b = 2, 5%"].equals(computed["3.1a", "b = 4, 5%"])
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {
        "figure-3.1",
        *(f"paper-figure-{n}" for n in range(2, 7)),
    }


def test_the_comparison_with_dynamic_strategies():
    changes = {
        "simulation.steps_per_year": 12,
        "strategies[3].paths": 4000,
        "strategies[4].paths": 4000,
        "parameters.beta": 0,
    }
    result = dh.run("robust-vs-dynamic", paths=4000, changes=changes)
    table = result.comparison()
    assert table.shape[0] == 4 * 6
    assert_within_errors(table["std_simulated"], table["std_simulated_error"], table["std"])
    assert_within_errors(table["mean_simulated"], table["mean_simulated_error"], table["mean"])
    rows = {
        row["name"]: row["initial_units"]["Longevity bond"]
        for row in json.loads(result.to_json())["strategies"]
    }
    assert 0 < rows["Nominal static"] < rows["Robust static"] < rows["Static"]
    assert len(result.plot_comparison().axes) == 3


def test_the_pension_fund_runs_and_says_what_each_engine_served():
    changes = {"simulation.steps_per_year": 1, "horizon": 2, "frictions": {"cost": 0.001}}
    changes["instruments[2].kind"], changes["strategies[1].every"] = "survivor-swap", 1
    content = json.loads(dh.run("pension-fund", paths=100, changes=changes).to_json())
    rows = content["strategies"]
    assert [row["engine"] for row in rows] == ["simulator"] * 2 + ["exact"] * 3
    assert [row["std"] is None for row in rows] == [True] * 3 + [False] * 2
    assert all(row["capital"] > 0 for row in rows)
    assert rows[0]["cost"] == pytest.approx(0.001 * rows[0]["turnover"])


def robust_units(**keys):
    rule = {"rule": "robust", "aversion": 50} | keys
    changes = {"strategies": [rule], "true_models": [], "simulation.steps_per_year": 2}
    result = dh.run("robust-vs-dynamic", paths=0, changes=changes)
    return result.exact.strategies[0].units[0], result.problem


def test_the_robust_rule_is_the_best_against_every_trend_shift_on_the_balls_edge():
    units, problem = robust_units(paths=2000)
    assert units == robust_units(paths=400_000)[0] == pytest.approx(35, abs=1)
    rules = [dh.Hold(units=[units + step], name=str(step)) for step in (-1, 0, 1)]
    worst = np.full(3, -np.inf)
    for angle in np.linspace(0, 2 * np.pi, 36, endpoint=False):  # the third factor is all but nil
        shift = np.sqrt(2 * 0.1 / problem.horizon) * np.array([np.cos(angle), np.sin(angle), 0])
        world = dh.TrueModel(trend_shift=shift.tolist())
        moments = dh.evaluate(problem, rules, steps_per_year=1, true_model=world).summary()
        worst = np.maximum(worst, (50 * moments["std"] ** 2 - moments["mean"]).to_numpy())
    assert worst.argmin() == 1


def test_the_rules_other_keys():
    nominal, problem = robust_units(radius=0, risk="cvar", aversion=2, paths=5000)
    options = {"paths": 5000, "steps_per_year": 2, "continuous_bonds": True, "seed": 1 ^ 2**62}
    outcomes = dh.static_outcomes(problem, **options)
    assert nominal == pytest.approx(
        dh.robust_hedge(*outcomes, risk="cvar", aversion=2).holdings[0], rel=0.01
    )
    assert robust_units(risk="cvar", aversion=2, paths=5000)[0] > nominal
    rules = [dh.Hold(units=[robust_units(budget=0.01)[0]]), dh.Hold(units=[0], name="None")]
    assert dh.evaluate(problem, rules).summary()["mean"].diff().iloc[1] == pytest.approx(0.01)
