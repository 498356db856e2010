"""Rules that trade between the grid's dates, and rules that are listed together."""

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.dynamic.simulation._stepping import _bridge
from tests import cases

ROLLED = dh.QForward(population="reference", age=65, term=5, roll_every=0.7)
MEMBERS = dh.Annuity(population="book", age=65, end=20, lives=200)
OTHERS = [
    dh.Constrained(every=0.3),
    dh.GridOptimal(every=0.45, aversion=30),
    dh.Band(width=0.1),
    dh.Static(),
]


def test_trading_less_often_leaves_more_risk():
    intervals = [1 / 52, 1 / 12, 0.1, 0.25, 1 / 3, 1]
    rules = [dh.Benchmark(), *(dh.Constrained(every=years) for years in intervals)]
    risks = dh.evaluate(cases.problem(), rules).summary()["std_grid"]
    assert risks.is_monotonic_increasing


def test_off_the_grid_the_bonds_offset_the_longevity_trade_and_nothing_else():
    """A bond and a longevity bond of one maturity have the same rate risk, pound for pound."""
    simulation = dh.simulate(
        cases.problem(horizon=2), dh.Constrained(every=0.4, name="a"), paths=2, steps_per_year=1
    )
    ledger = simulation.ledger("a").iloc[:-1]
    spent = ledger.filter(like="traded").to_numpy() * ledger.filter(like="price").to_numpy()
    on_grid = ledger.index.isin([0, 1])
    assert np.count_nonzero(spent[~on_grid, 1]) == 4
    np.testing.assert_allclose(spent[~on_grid].sum(axis=1), 0, atol=1e-12)
    assert (np.abs(spent[on_grid].sum(axis=1)) > 1e-3).all()


@pytest.mark.parametrize("instrument", [cases.longevity_bond(), ROLLED])
def test_dates_on_which_nothing_can_be_traded_do_not_help_the_bonds(instrument):
    problem = cases.problem(instruments=[cases.BOND, instrument], horizon=3)
    rules = [dh.Constrained(every=0.1, instruments=[]), dh.Static(instruments=[])]
    risks = dh.evaluate(problem, rules, steps_per_year=2).summary()["std_grid"]
    alone = cases.problem(instruments=[cases.BOND], horizon=3)
    [expected] = dh.evaluate(alone, dh.InterestOnly(), steps_per_year=2).summary()["std_grid"]
    np.testing.assert_allclose(risks, expected, rtol=1e-8)


@pytest.mark.parametrize("instrument", [cases.longevity_bond(), ROLLED])
@pytest.mark.parametrize("scheme", ["exponential", "euler"])
def test_bridged_steps_agree_with_the_exact_engine(instrument, scheme):
    problem = cases.problem(instruments=[cases.BOND, instrument], horizon=2, rates=["0.002"])
    rules = [dh.Constrained(dates=[0.15, 0.2, 1.3]), dh.ConstrainedExact(every=0.11)]
    steps = 2 if scheme == "exponential" else 50
    exact = dh.evaluate(problem, rules, steps_per_year=steps).summary()
    found = dh.simulate(problem, rules, paths=40_000, steps_per_year=steps, scheme=scheme).summary()
    for figure in ("mean", "std"):
        cases.assert_within_errors(found[figure], found[f"{figure}_error"], exact[f"{figure}_grid"])


@pytest.mark.parametrize("instrument", [cases.longevity_bond(), ROLLED])
@pytest.mark.parametrize("frictions", [None, dh.Frictions(bond_cost=1e-3, trade_limit=5)])
def test_the_kernel_the_general_engine_and_its_leaps_offset_alike(instrument, frictions):
    problem = cases.problem(instruments=[cases.BOND, instrument], horizon=2)
    rule = dh.Constrained(every=0.33, name="a")
    options = {"paths": 40, "steps_per_year": 24, "frictions": frictions}
    in_kernel = dh.simulate(problem, rule, **options)
    follower = dh.Rule(lambda date: date.target, every=0.33, guide=rule, name="b")
    leaping = dh.simulate(problem, [rule, follower], **options)
    assert leaping._runs[0].engines._leaps is not None
    expected = in_kernel.errors()["a"]
    np.testing.assert_allclose(leaping.errors()["a"], expected, atol=1e-10)
    last = in_kernel.ledger("a", path=3).iloc[-1]
    assert last["error"] / last["bank_account"] == pytest.approx(expected[3], abs=1e-10)


@pytest.mark.parametrize("rule", [dh.InterestOnly(), dh.Constrained(every=0.25)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frictions": dh.Frictions(cost=0.01, arrival_rate=1)},
        {"true_model": dh.TrueModel(shocks=[dh.Shock(kind="jump", size=0.1, date=0.6)])},
        {"continuous_bonds": True},
    ],
)
def test_a_rule_has_the_same_paths_whichever_others_are_listed(rule, options):
    problem = cases.problem([MEMBERS], horizon=2)
    others = [s for s in OTHERS if s.in_continuous_time or "continuous_bonds" not in options]
    alone, beside = (
        dh.simulate(problem, rules, paths=64, steps_per_year=2, **options).errors()[rule.name]
        for rules in ([rule], [*others, rule])
    )
    np.testing.assert_allclose(beside, alone, atol=1e-10)


def test_a_rule_has_the_same_exact_figures_whichever_others_are_listed():
    problem, rule = cases.problem([MEMBERS], horizon=2), dh.Constrained(every=0.25)
    alone, beside = (
        dh.evaluate(problem, rules, steps_per_year=2).summary().loc[rule.name]
        for rules in ([rule], [*OTHERS, rule])
    )
    pd.testing.assert_series_equal(beside, alone, rtol=1e-7)


def test_rules_with_different_dates_see_the_same_market():
    problem = cases.problem(horizon=2)
    rules = [dh.InterestOnly(), dh.Constrained(every=0.03, instruments=[], name="Idle")]
    errors = dh.simulate(problem, rules, paths=2000, steps_per_year=12).errors()
    # They differ by what a step's one normal may miss, which is a thousandth of the variance.
    assert (errors["Idle"] - errors["Interest-only"]).var() < 1e-3 * errors["Idle"].var()


def test_tables_keep_the_order_of_the_strategies_across_calendars():
    rules = [dh.Static(), dh.Constrained(every=0.3), dh.InterestOnly()]
    names = [rule.name for rule in rules]
    simulation = dh.simulate(cases.problem(horizon=1), rules, paths=100, steps_per_year=2)
    assert simulation.holdings()["strategy"].unique().tolist() == names
    frame = simulation.trajectories(paths=3)
    assert frame["wealth"].columns.tolist() == names
    assert frame.index.unique("time").tolist() == [0, 0.5, 1]
    wealth = simulation.ledger("0.3-year", path=2)["wealth"]
    assert frame.loc[(2, 1.0), ("wealth", "0.3-year")] == pytest.approx(wealth.iloc[-1])


def test_the_bridge_splits_the_mean_and_the_trend_of_a_brownian_path():
    """A fine path gives the normals of a step and of its parts by their definitions."""
    moves = np.random.default_rng(0).standard_normal(10_000)

    def normals(part):
        times = (np.arange(len(part)) + 0.5) / len(part)
        return np.array([part.sum(), np.sqrt(3) * (2 * times - 1) @ part]) / np.sqrt(len(part))

    [rotation] = _bridge(np.array([0.3]), orders=2)
    of_parts = np.append(normals(moves[:3000]), normals(moves[3000:]))
    np.testing.assert_allclose((rotation.T @ of_parts)[:2], normals(moves))
    np.testing.assert_allclose(rotation.T @ rotation, np.eye(4), atol=1e-12)
