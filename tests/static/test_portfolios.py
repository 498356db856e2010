"""The product mix, and hedges of a surplus."""

import cvxpy as cp
import numpy as np
import pytest

import dynhedge as dh
from dynhedge.static import outcomes_with_moments

_SHOCKS = np.random.default_rng(0).standard_normal((60, 4))
MARGINS = np.array([0.03, 0.05, 0.06, 0.08]) + np.column_stack(
    [0.02 * _SHOCKS[:, :2], -0.012 * _SHOCKS[:, 2] ** 2, 0.05 * _SHOCKS[:, 3]]
)


def lowest_mean(margins, count=3):
    return np.sort(margins)[:count].mean()


def test_markowitz_by_hand():
    means, inverse = MARGINS.mean(axis=0), np.linalg.inv(np.cov(MARGINS.T))
    rows = np.array([np.ones(4), means])
    expected = inverse @ rows.T @ np.linalg.solve(rows @ inverse @ rows.T, [1, 0.05])
    assert expected.min() > 0
    assert dh.best_mix(MARGINS, 0.05).weights.to_numpy() == pytest.approx(expected, abs=1e-6)


def test_a_cvar_floor_binds_and_risks_are_those_of_the_weights():
    free = dh.best_mix(MARGINS, 0.05)
    floored = dh.best_mix(MARGINS, 0.05, cvar_floor=free.cvar + 0.001)
    assert floored.cvar == pytest.approx(free.cvar + 0.001, abs=1e-8)
    assert floored.variance > free.variance
    for mix in (free, floored):
        margins = MARGINS @ mix.weights.to_numpy()
        assert (mix.mean, mix.variance, mix.cvar) == pytest.approx(
            (0.05, margins.var(ddof=1), lowest_mean(margins))
        )


def test_frontiers():
    plain, floored = (dh.mix_frontier(MARGINS, points=5, cvar_gain=gain) for gain in (None, 0.05))
    assert (np.diff(plain[["mean", "variance"]], axis=0) > 0).all()
    assert plain.iloc[-1]["weight: 3"] == pytest.approx(1)
    assert (floored[["cvar", "variance"]] >= plain[["cvar", "variance"]] - 1e-8).all(axis=None)
    assert floored["cvar"][0] > plain["cvar"][0]


def test_an_infeasible_target_says_what_is_feasible_and_a_failed_solver_is_another_error(
    monkeypatch,
):
    with pytest.raises(
        dh.InfeasibleError, match=f"feasible means run from {MARGINS.mean(axis=0).min():.6g} to"
    ):
        dh.best_mix(MARGINS, 0.5)
    with pytest.raises(dh.InfeasibleError, match="the highest feasible CVaR is"):
        dh.best_mix(MARGINS, 0.05, cvar_floor=0.05)
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: None)
    with pytest.raises(dh.SolverError, match="the solver failed"):
        dh.best_mix(MARGINS, 0.05)


def outcomes(count=2000):
    shocks = np.random.default_rng(1).standard_t(5, (count, 3))
    return -shocks @ [2, 1, 0.5], 0.01 + 0.1 * shocks[:, :2]


@pytest.mark.parametrize("budget", [None, 15])
def test_the_cte_hedge_is_the_linear_programs(budget):
    surplus, assets = outcomes()
    units = cp.Variable(2, nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum_largest(-surplus - assets @ units, 100) / 100),
        [units @ [0.7, 0.8] <= (budget or 1e3)],
    )
    problem.solve(solver=cp.SCIPY)
    found = dh.hedge_profit(surplus, assets, objective="cte", budget=budget, prices=[0.7, 0.8])
    assert -lowest_mean(surplus + assets @ found, 100) == pytest.approx(problem.value, abs=1e-6)


@pytest.mark.parametrize("budget", [None, 15])
def test_the_var_search_is_no_worse_than_the_cte_hedge_and_keeps_to_the_budget(budget):
    surplus, assets = outcomes()
    hedges = [
        dh.hedge_profit(surplus, assets, objective=name, budget=budget, prices=[0.7, 0.8])
        for name in ("var", "cte")
    ]
    searched, convex = (np.sort(-surplus - assets @ units)[1899] for units in hedges)
    assert searched < convex
    assert hedges[0].min() >= 0
    assert hedges[0] @ [0.7, 0.8] <= (budget or 1e3) + 1e-9


def test_outcomes_can_stand_for_a_mean_and_a_covariance():
    rows = outcomes_with_moments([1, 2], [[2, -1], [-1, 3]])
    assert rows.mean(axis=0) == pytest.approx([1, 2])
    assert np.cov(rows.T, bias=True) == pytest.approx(np.array([[2, -1], [-1, 3]]))
