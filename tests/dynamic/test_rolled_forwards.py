"""Forwards that are rolled, traded later, or bought at a quote."""

from dataclasses import replace

import numpy as np
import pytest

import dynhedge as dh
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
GROWTH = "*exp(0.08*(x + T - 55))"
PENSION = dh.Annuity(population="men", age=65, end=25, payments="annual", timing="arrears")


def problem(*instruments, rates="0", risk=(0, 0), horizon=10):
    men = dh.Population(
        volatility=["1e-4" + GROWTH, "1.5e-5*(T - t)" + GROWTH],
        curve="0.0042*exp(0.098*(x + T - 55))",
    )
    market = dh.Market(
        dh.Rates(volatility=[rates], price_of_risk=[0.1 * any(risk)], curve="0.03"),
        dh.Mortality(price_of_risk=risk, populations={"men": men}),
    )
    return dh.HedgingProblem(market, [PENSION], instruments, horizon)


def s_forward(**keys):
    return dh.SForward(population="men", age=65, **keys)


def q_forward(**keys):
    return dh.QForward(population="men", attained_age=75, **keys)


# Rates that move, risk with a price, and every kind of forward at once.
BUSY = problem(
    dh.Bond(maturity=20),
    q_forward(term=6, roll_every=2),
    dh.SForward(population="men", age=80, maturity=12, fixed_rate=0.33, name="Quoted"),
    rates="0.01*exp(-0.05*(T - t))",
    risk=(0.2, 0.1),
    horizon=5,
)
RULES = [
    dh.Static(),
    dh.Constrained(every=1.5),
    dh.ConstrainedExact(every=1),
    dh.GridOptimal(every=1),
    dh.GridOptimal(every=2.5, aversion=30, name="Averse"),
    dh.Hold(units=[100, 2]),
    dh.DeltaHedge(factors=["level", "trend"], every=1),
    dh.KeyQHedge(ages=[75, 85]),
    dh.InterestOnly(),
]


@pytest.mark.parametrize(
    ("every", "term", "of_s", "of_q"),
    [
        (1, 1, 0.157112, 0.157112),
        (1, 2, 0.136657, 0.130364),
        (1, 5, 0.100280, 0.066179),
        (1, 10, 0.041726, 0.017305),
        (1, 20, 0.039121, 0.068558),
        (5, 5, 0.128328, 0.106575),
        (5, 10, 0.060488, 0.022483),
    ],
)
def test_the_risk_is_that_of_a_separate_implementation(every, term, of_s, of_q):
    for forward, expected, units in ((s_forward, of_s, 33.275), (q_forward, of_q, 143.927)):
        hedge = problem(forward(term=term, roll_every=every))
        exact = dh.evaluate(
            hedge, [dh.GridOptimal(every=every), dh.InterestOnly()], steps_per_year=1
        )
        assert hedge.liability_value == pytest.approx(12.994783)
        assert exact.summary()["std_grid"].tolist() == pytest.approx([expected, 0.195209], rel=1e-4)
        if (every, term) == (1, 10):
            assert exact.holdings()["units"][0] == pytest.approx(units, rel=1e-4)


def test_the_simulator_agrees_with_the_exact_figures_of_every_rule():
    rules = [*RULES, dh.Benchmark()]
    exact = dh.evaluate(BUSY, rules, steps_per_year=12)
    simulation = dh.simulate(BUSY, rules, paths=30_000, steps_per_year=12)
    found, expected = simulation.summary(), exact.summary()
    assert exact.needs_simulation == []
    cases.assert_within_errors(found["std"], found["std_error"], expected["std_grid"])
    cases.assert_within_errors(found["mean"], found["mean_error"], expected["mean_grid"])
    units = simulation.holdings().merge(exact.holdings(), on=["strategy", "instrument", "time"])
    cases.assert_within_errors(units["units_x"], units["units_error"] + 1e-9, units["units_y"], 4.5)


def test_continuous_time_is_the_limit_of_the_grid():
    rules = [rule for rule in RULES if rule.in_continuous_time]
    coarse, fine = (dh.evaluate(BUSY, rules, steps_per_year=n).summary() for n in (100, 200))
    limit = np.sqrt(2 * fine["std_grid"] ** 2 - coarse["std_grid"] ** 2)
    assert limit.tolist() == pytest.approx(fine["std"].tolist(), rel=2e-3)


def test_the_thesiss_formula_is_right_for_the_time_consistent_rule():
    hedge = replace(BUSY, instruments=BUSY.instruments[:2])
    figures = dh.evaluate(hedge, dh.ConstrainedExact(every=1), steps_per_year=1).summary().iloc[0]
    assert figures["std_formula"] == pytest.approx(figures["std"], rel=1e-6)


@pytest.mark.parametrize(
    "frictions",
    [
        None,
        dh.Frictions(cost=0.001, bond_cost=1e-4, costs={BUSY.instruments[1].label: 0.02}),
        dh.Frictions(cost=0.001, trade_limit=20, arrival_rate=0.7),
    ],
)
def test_both_engines_and_a_world_priced_afresh_agree_on_each_path(frictions):
    rules, own = [*RULES, dh.Band(width=0.1)], dh.Rule(lambda date: date.held)
    options = {"paths": 64, "steps_per_year": 2, "frictions": frictions}
    kernel = dh.simulate(BUSY, rules, **options).errors()
    general = dh.simulate(BUSY, [*rules, own], **options).errors()[kernel.columns]
    assert general.to_numpy() == pytest.approx(kernel.to_numpy(), abs=1e-9)
    nothing = dh.TrueModel(shocks=[dh.Shock(kind="jump", size=0, date=1)])
    afresh = dh.simulate(BUSY, rules, true_model=nothing, **options).errors()
    assert (np.abs(afresh - kernel).max() < 0.05 * kernel.std()).all()


def test_a_rule_that_keeps_its_units_is_rolled_as_hold_is():
    rules = [dh.Hold(units=[100, 2]), dh.Rule(lambda date: [100, 2], dates=[0], guide=dh.Static())]
    frictions = dh.Frictions(cost=0.001)
    held, own = (
        dh.simulate(BUSY, rules, paths=8, steps_per_year=2, frictions=frictions).errors().T.values
    )
    assert own == pytest.approx(held, abs=1e-9)


@pytest.mark.parametrize(("term", "closings"), [(2, 0), (5, 2)])
def test_a_roll_pays_to_close_and_to_strike_but_not_for_a_forward_that_has_settled(term, closings):
    hedge = problem(s_forward(term=term, roll_every=2), horizon=6)
    frictions = dh.Frictions(cost=0.01)
    found = dh.simulate(
        hedge, dh.Hold(units=[3]), paths=4000, steps_per_year=1, frictions=frictions
    )

    def value(struck):
        rise = np.exp(0.098 * (10 + struck + term)) - np.exp(0.098 * (10 + struck))
        return np.exp(-0.03 * (struck + term) - 0.0042 / 0.098 * rise)

    traded = sum(map(value, [0, 2, 4, *[0, 2][:closings]]))
    assert found.summary()["cost"].item() == pytest.approx(0.01 * 3 * traded, rel=1e-3)


def test_a_ledger_balances_through_rolls_and_a_quote():
    frictions = dh.Frictions(cost=0.001)
    simulation = dh.simulate(BUSY, RULES[1], paths=4, steps_per_year=2, frictions=frictions)
    books = simulation.ledger(RULES[1].name, 3)
    money = books.div(books["bank_account"], axis="index")
    spent = sum(books[f"traded: {name}"] * money[f"price: {name}"] for name in BUSY.prices)
    flows = money["income"] - money["cost"] - money["payment"] - spent
    assert (BUSY.liability_value + flows.cumsum()).tolist() == pytest.approx(money["cash"].tolist())
    assert books.loc[[2, 4], f"price: {BUSY.instruments[1].label}"].tolist() == pytest.approx(
        [0, 0]
    )


def test_an_attained_age_names_the_cohort_of_a_forward_that_is_not_rolled():
    by_age = dh.QForward(population="men", age=66, maturity=10)
    one, other = (dh.evaluate(problem(f), dh.Static()) for f in (by_age, q_forward(maturity=10)))
    assert one.holdings().equals(other.holdings())


def test_a_forward_that_is_traded_later_is_a_longevity_bond_when_rates_are_still():
    instruments = s_forward(maturity=15), dh.LongevityBond(population="men", age=65, maturity=15)
    forward, bond = (
        dh.evaluate(
            problem(each, risk=(0.2, 0.1)), [dh.Benchmark(), *RULES[:5]], steps_per_year=2
        ).summary()
        for each in instruments
    )
    assert forward.to_numpy() == pytest.approx(bond.to_numpy(), nan_ok=True)


@pytest.mark.parametrize(
    ("instrument", "payments", "sign"),
    [
        (s_forward(maturity=12), [12], 1),
        (q_forward(maturity=12), [12], -1),
        (dh.SurvivorSwap(population="men", age=65, maturity=12), range(12), 1),
    ],
)
def test_a_quote_costs_its_gap_to_the_fair_rate_on_each_payment(instrument, payments, sign):
    [fair] = problem(instrument, risk=(0.2, 0.1)).valuation().fixed_rates()["fixed_rate"]
    quoted = replace(instrument, fixed_rate=fair + sign * 0.001)
    cost = 0.001 * np.exp(-0.03 * np.array(payments)).sum()
    at_par, at_quote = (problem(each, risk=(0.2, 0.1)) for each in (instrument, quoted))
    assert at_quote.valuation().fixed_rates()["quote_cost"].item() == pytest.approx(cost)
    for engine, column in ((dh.evaluate, "mean_grid"), (dh.simulate, "mean")):
        free, dear = (
            engine(p, dh.Hold(units=[7]), steps_per_year=1).summary() for p in (at_par, at_quote)
        )
        assert (free - dear)[column].item() == pytest.approx(7 * cost)
        assert dear["std"].item() == pytest.approx(free["std"].item())


def test_a_quote_of_the_wrong_kind_is_warned_of():
    with pytest.warns(dh.InputWarning, match="far from the model's .* a death probability"):
        problem(q_forward(maturity=10, fixed_rate=0.97))


def test_a_buyers_quote_is_no_gain_to_a_seller_and_a_cheap_one_is_warned_of():
    def mean(units, **quote):
        hedged = problem(s_forward(maturity=10, **quote))
        return dh.evaluate(hedged, dh.Hold(units=[units])).summary()["mean"].item()

    assert mean(-1, fixed_rate=0.85) == pytest.approx(mean(-1))
    assert mean(1, fixed_rate=0.85) < mean(1)
    fair = problem(s_forward(maturity=10)).valuation().fixed_rates()["fixed_rate"].item()
    with pytest.warns(dh.InputWarning, match="for Hold the quoted rates are a gain"):
        mean(1, fixed_rate=0.99 * fair)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"term": 5}, "roll_every: this key is missing"),
        ({"term": 5, "roll_every": 6}, "roll_every: expected a number of at most 5"),
        ({"term": 5, "maturity": 5}, "found both maturity and term"),
        ({"maturity": 5, "roll_every": 1}, "has a term, and no maturity"),
        ({"maturity": 5, "age": 60}, "found both age and attained_age"),
        ({"term": 5, "roll_every": 1, "fixed_rate": 0.03}, "struck at the model's rate"),
        ({"maturity": 5, "fixed_rate": 3.1}, "as 0.031 for 3.1%"),
        ({"term": 5, "roll_every": 0.01}, r"instruments\[0\].roll_every: that makes 1,000 rolls"),
        ({"term": 70, "roll_every": 1}, "not yet born"),
        ({}, "maturity: this key is missing; or give term"),
    ],
)
def test_bad_terms_are_refused(keys, message):
    with pytest.raises(dh.InputError, match=message):
        problem(q_forward(**keys))
