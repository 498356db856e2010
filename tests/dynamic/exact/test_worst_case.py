"""The worst trend, and the rule that is best against it, by brute force over true models."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import dynhedge as dh
from dynhedge.dynamic.exact import grid_of
from dynhedge.dynamic.exact._moments import grid_moments
from tests import cases

RULES = [dh.Constrained(every=2), dh.Static(), dh.InterestOnly()]
ANGLES = np.linspace(0, 2 * np.pi, 72, endpoint=False)  # the third factor is all but nil
EDGE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]) * np.sqrt(2 * 0.1 / 10)


def figures(problem, rules, shift):
    world = dh.TrueModel(trend_shift=list(shift))
    summary = dh.evaluate(problem, rules, steps_per_year=1, true_model=world).summary()
    return summary["mean_grid"], 50 * summary["std_grid"] ** 2 - summary["mean_grid"]


def test_the_worst_case_against_shifts_all_round_the_ball():
    problem = cases.problem()
    worst = dh.evaluate(problem, RULES, steps_per_year=1).worst_case(0.1, aversion=50)
    means, objectives = np.transpose([figures(problem, RULES, shift) for shift in EDGE], (1, 0, 2))
    for ours, nominal, found in (
        (-worst["worst_mean"], -worst["mean"], (-means).max(axis=0)),
        (worst["worst_objective"], worst["objective"], objectives.max(axis=0)),
    ):
        assert (ours >= found - 1e-12).all()
        assert (ours - nominal).tolist() == pytest.approx((found - nominal).tolist(), rel=3e-3)
    again = figures(problem, RULES, worst.loc["Static", "objective_shift"])[1]["Static"]
    assert again == pytest.approx(worst.loc["Static", "worst_objective"])


def test_a_trend_that_changes_by_hand():
    """One payment at the horizon, whose log value has the volatility σ (10 − t)."""
    men = dh.Population(volatility=[1e-4], curve="0")
    market = dh.Market(
        dh.Rates(volatility=[0], price_of_risk=[0], curve="0"),
        dh.Mortality(price_of_risk=[0], populations={"men": men}),
    )
    payment = dh.Annuity(population="men", age=60, start=10, end=11, payments="annual")
    exact = dh.evaluate(
        dh.HedgingProblem(market, [payment], [], 10), [dh.InterestOnly()], steps_per_year=2
    )
    for periods, mean_square in ((1, 100 / 4), (20, 100 / 3 - 0.5**2 / 12)):
        expected = -np.expm1(1e-4 * np.sqrt(2 * 0.1 * 10 * mean_square))
        assert exact.worst_case(0.1, periods=periods)["worst_mean"].item() == pytest.approx(
            expected
        )


def test_no_radius_and_no_exact_figures():
    rules = [dh.Band(width=0.1), dh.GridOptimal(), dh.Static()]
    exact = dh.evaluate(cases.problem(), rules, steps_per_year=1)
    worst = exact.worst_case(0)
    assert worst["worst_mean"].tolist() == pytest.approx(
        exact.summary()["mean_grid"].tolist(), nan_ok=True
    )
    assert exact.worst_case(continuous_bonds=True)["worst_mean"].isna().tolist() == [
        True,
        True,
        False,
    ]


def robust(*rules, **changes):
    entries = [{"rule": "robust", "aversion": 50} | rule for rule in rules]
    keys = {"strategies": entries, "true_models": [], "simulation.steps_per_year": 1}
    keys |= {"simulation.continuous_bonds": False, "worst_case": {"radius": 0.1, "aversion": 50}}
    return dh.run("robust-vs-dynamic", paths=0, changes=keys | changes)


@pytest.mark.parametrize(("radius", "column"), [(0, "objective"), (0.1, "worst_objective")])
def test_no_other_multiples_do_better_than_the_dynamic_robust_rule(radius, column):
    result = robust({"every": 5, "radius": radius})
    [rule] = result.exact.strategies

    def objective(multiples):
        other = replace(rule, multiples=multiples[:, None].tolist())
        return (
            dh.evaluate(result.problem, [other], steps_per_year=1)
            .worst_case(radius, aversion=50)[column]
            .item()
        )

    best = minimize(
        objective, [1.0, 1.0], method="Nelder-Mead", options={"xatol": 2e-3, "fatol": 1e-7}
    )
    assert np.ravel(rule.multiples) == pytest.approx(best.x, abs=0.01)
    assert objective(np.ravel(rule.multiples)) <= best.fun + 1e-6


def test_the_robust_rule_has_the_better_worst_case_and_the_nominal_one_the_better_objective():
    result = robust(
        {"every": 1},
        {"every": 1, "radius": 0},
        {"every": 10},
        {},
        **{"simulation.continuous_bonds": True},
    )
    worst = result.exact.worst_case(0.1, aversion=50, continuous_bonds=True)
    assert worst["worst_objective"].idxmin() == "Robust 1-year"
    assert worst["objective"].idxmin() == "Nominal 1-year"
    once, held = worst["worst_objective"].iloc[2:]
    assert once == pytest.approx(held, rel=1e-6)
    assert "worst_objective" in result.to_json()


def test_what_a_trading_robust_rule_cannot_serve():
    with pytest.raises(
        dh.InputError, match=r"strategies\[0\].every: an instrument of many payments"
    ):
        robust({"every": 1}, **{"instruments[1].kind": "survivor-swap"})
    with pytest.raises(dh.InputError, match="variance only"):
        robust({"every": 1, "risk": "cvar"})


def test_in_many_dimensions_the_worst_case_is_that_of_a_general_optimiser():
    problem = cases.problem([replace(cases.ANNUITY, amount=1000)], horizon=4, rates=["0"])
    exact, radius = dh.evaluate(problem, dh.Static(), steps_per_year=1), 2
    one, four = (exact.worst_case(radius, periods=n).iloc[0] for n in (1, 4))
    schedule, own = grid_of(exact)

    def objective(direction):
        point = np.sqrt(2 * radius) * direction / np.linalg.norm(direction)
        found = grid_moments(schedule, own.with_trend(point))
        return (5 * found.variance - found.mean).item()

    starts = np.random.default_rng(0).standard_normal((2, 12))
    best = max(-minimize(lambda x: -objective(x), start, tol=1e-3).fun for start in starts)
    assert four["worst_objective"] > one["worst_objective"]
    excess = four["worst_objective"] - four["objective"]
    assert excess == pytest.approx(best - four["objective"], rel=0.005)
