"""Greeks against bumped curves, the rules that match them, and the trade of cost against risk."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import dynhedge as dh
from dynhedge.dynamic import evaluate_on_grid
from tests.dynamic.test_rolled_forwards import BUSY, PENSION, problem, q_forward, s_forward

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
AGES = np.arange(60, 100)
Q = 0.01 * 1.1 ** (AGES - 60)


def on_a_table(q, *instruments):
    men = dh.Population(volatility=["1e-9"], curve=dh.LifeTable(q, 60))
    mortality = dh.Mortality(price_of_risk=[0], populations={"men": men})
    market = dh.Market(problem().market.rates, mortality)
    cover = dh.Insurance(population="men", age=70, end=15, amount=5)
    return dh.HedgingProblem(market, [PENSION, cover], instruments, 10)


def test_key_q_durations_are_what_a_bumped_table_gives():
    keys = [70, 75, 85]
    found = on_a_table(Q, q_forward(maturity=8)).valuation().key_q_durations(keys)
    for key, peak in zip(keys, np.eye(3), strict=True):
        up, down = (on_a_table(Q + h * np.interp(AGES, keys, peak)) for h in (1e-6, -1e-6))
        slope = (up.liability_value - down.liability_value) / 2e-6
        assert found.loc["liabilities", key].sum() == pytest.approx(slope, rel=1e-5)
    assert found.loc["instruments"].iloc[0].tolist() == pytest.approx([0, -np.exp(-0.24), 0])


@pytest.mark.parametrize(("factor", "shape"), [("level", "1"), ("trend", "T")])
def test_the_level_and_trend_deltas_are_what_a_bumped_curve_gives(factor, shape):
    def value(size):
        men = problem().market.mortality.populations["men"]
        bumped = replace(men, curve=f"{men.curve}*(1 + {size}*{shape})", volatility=["0", "0"])
        mortality = dh.Mortality(price_of_risk=[0, 0], populations={"men": bumped})
        return replace(problem(), market=replace(problem().market, mortality=mortality))

    slope = (value(1e-6).liability_value - value(-1e-6).liability_value) / 2e-6
    assert value(0).valuation().deltas([factor]).iloc[0, 0] == pytest.approx(slope, rel=1e-4)


def test_a_factors_delta_is_the_value_times_the_integrated_volatility():
    hedge = problem(dh.Bond(maturity=20), s_forward(maturity=10), rates="0.01")
    deltas = hedge.valuation().deltas().loc["instruments"]
    assert list(deltas) == ["rates 1", "mortality 1", "mortality 2"]
    assert deltas.iloc[0].tolist() == pytest.approx([-0.01 * 20 * np.exp(-0.6), 0, 0])
    floating = hedge.valuation().fixed_rates()["fixed_rate"].item() * np.exp(-0.3)
    integral = 1e-4 / 0.08 * (np.exp(1.6) - np.exp(0.8))
    assert deltas.iloc[1, :2].tolist() == pytest.approx([0, -floating * integral])


@pytest.mark.parametrize(
    ("rule", "greeks"),
    [
        (dh.DeltaHedge(every=1), lambda of: of.deltas([1, 2])),
        (
            dh.DeltaHedge(factors=["level", "trend"], every=1),
            lambda of: of.deltas(["level", "trend"]),
        ),
        (dh.KeyQHedge(ages=[75, 85], every=1), lambda of: of.key_q_durations([75, 85])),
    ],
)
def test_a_matching_rule_leaves_no_greek_and_a_users_rule_can_do_the_same(rule, greeks):
    def by_hand(date):
        seen = greeks(date)
        of_units = np.stack([seen[name] for name in date.instruments], axis=-1)
        if date.time == 0:
            at_start = greeks(BUSY.valuation())
            assert seen["liabilities"].iloc[0].tolist() == pytest.approx(at_start.iloc[0].tolist())
            assert pytest.approx(at_start.iloc[2:].to_numpy()) == of_units[0].T
        return np.linalg.solve(of_units, seen["liabilities"].to_numpy()[..., None])[..., 0]

    rules = [rule, dh.Rule(by_hand, every=1, guide=rule)]
    built_in, own = dh.simulate(BUSY, rules, paths=16, steps_per_year=2).errors().T.values
    assert own == pytest.approx(built_in, abs=1e-8)


def test_key_q_takes_its_ages_from_the_forwards_and_a_delta_hedge_is_near_the_optimum():
    ladder = [dh.QForward(population="men", age=65, maturity=years) for years in (5, 10, 15, 20)]
    hedge = problem(*ladder, horizon=25)
    exact = dh.evaluate(hedge, [dh.KeyQHedge(), dh.InterestOnly()], steps_per_year=1)
    durations = hedge.valuation().key_q_durations([69, 74, 79, 84]).to_numpy()
    units = exact.holdings().query("time == 0")["units"][:4]
    assert units.tolist() == pytest.approx(durations[0] / durations[1:].diagonal())
    assert np.divide(*exact.summary()["std_grid"]) < 0.2

    rules = [dh.GridOptimal(), dh.DeltaHedge()]
    rolled = problem(q_forward(term=10, roll_every=1))
    best, delta = dh.evaluate(rolled, rules, steps_per_year=1).summary()["std_grid"]
    assert best < delta < 2 * best


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (dh.DeltaHedge(factors=[3]), "factors: found 'mortality 3'"),
        (dh.KeyQHedge(), "no q-forward to take it from"),
    ],
)
def test_greeks_that_do_not_exist_are_refused(rule, message):
    with pytest.raises(dh.InputError, match=message):
        dh.evaluate(problem(s_forward(maturity=10)), rule)


def objective(hedge, rule, aversion):
    figures = evaluate_on_grid(hedge, [rule], 1).summary().iloc[0]
    return aversion * figures["std_grid"] ** 2 - figures["mean_grid"]


@pytest.mark.parametrize("quote", [None, 0.6])
def test_with_one_trade_mean_and_variance_is_the_best_hold(quote):
    hedge = problem(
        s_forward(maturity=20, fixed_rate=quote and 0.5), q_forward(maturity=6), risk=(-0.3, 0.1)
    )
    best = minimize(
        lambda units: objective(hedge, dh.Hold(units=units), 8), [0, 0], method="Powell"
    )
    rule = dh.GridOptimal(every=[0], aversion=8)
    units = dh.evaluate(hedge, rule, steps_per_year=1).holdings().query("time == 0")["units"]
    assert objective(hedge, rule, 8) == pytest.approx(best.fun, rel=1e-6)
    assert units.tolist() == pytest.approx(best.x, rel=1e-2)


def test_with_later_trades_no_change_to_the_first_does_better():
    hedge, rule = (
        problem(q_forward(term=5, roll_every=1), risk=(0.3, 0.1), horizon=3),
        dh.GridOptimal(aversion=20),
    )

    def shifted(by):
        return dh.Rule(lambda date: date.target + by * (date.time == 0), guide=rule, name=str(by))

    errors = dh.simulate(
        hedge, [*map(shifted, (-20, 0, 20))], paths=40_000, steps_per_year=1
    ).errors()
    below, at, above = 20 * errors.var() - errors.mean()
    assert (
        abs(20 * (below - above) / (2 * (below + above - 2 * at))) < 2
    )  # the parabola's lowest point


def test_the_frontier_falls_in_cost_as_it_rises_in_risk_and_no_rule_lies_below_it():
    hedge = problem(s_forward(maturity=20), risk=(0.3, 0.1))
    exact = dh.evaluate(
        hedge, [dh.GridOptimal(every=[0]), dh.Hold(units=[3]), dh.InterestOnly()], steps_per_year=1
    )
    frontier, figures = exact.frontier(), exact.summary()
    assert (np.diff(frontier["std_grid"]) < 0).all()
    assert (np.diff(frontier["expected_cost"]) > 0).all()
    assert frontier.loc[np.inf, "std_grid"] == pytest.approx(figures["std_grid"].iloc[0])
    # One instrument and one trade: every smaller position is on it, down to none at all.
    assert frontier.iloc[0][["std_grid", "expected_cost"]].tolist() == pytest.approx(
        [figures.loc["Interest-only", "std_grid"], 0], abs=1e-6
    )
    with pytest.warns(dh.InputWarning, match="the frontier is one point"):
        assert len(dh.evaluate(problem(s_forward(maturity=20)), dh.Static()).frontier()) == 1
