"""Volatilities that depend on t and T apart."""

import numpy as np
import pytest
from scipy.integrate import quad

import dynhedge as dh
from dynhedge.dynamic import portfolio_of
from dynhedge.market import RATES, Cohort, Model
from tests import cases

ATTAINED_AGE = {
    "reference": ["1e-4*exp(0.075*(x + T - 55))", "0"],
    "book": ["0.7e-4*exp(0.085*(x + T - 55))", "0.7e-4*exp(0.085*(x + T - 55) - 0.05*(T - t))"],
    "mortality_risk": [0.3, 0.1],
}
RULES = [dh.Benchmark(), dh.Constrained(every=2), dh.Static(), dh.InterestOnly()]
AGES = np.arange(50, 111)
TABLES = {"by_age": dh.VolatilityTable(AGES, 1e-4 * np.exp(0.07 * (AGES - 55)))}


def test_the_attained_age_case_has_its_independent_reference_values():
    problem = cases.problem(**ATTAINED_AGE)
    assert problem.liability_value == pytest.approx(8.708142, rel=1e-6)
    assert list(problem.prices.values())[1] == pytest.approx(0.233985, rel=1e-5)
    exact = dh.evaluate(problem, RULES)
    expected = [
        [0.052151, 0.052151, 0.06633],
        [0.052730, 0.052746, 0.06670],
        [0.056060, 0.055239, 0.06909],
        [0.100046, 0.100046, 0.10804],
    ]
    found = exact.summary()[["std", "std_formula", "std_grid"]].to_numpy()
    assert found == pytest.approx(np.array(expected), rel=1e-3)
    units = exact.holdings().query("time == 0 and instrument != 'Bond 30y'")["units"]
    assert units.to_numpy() == pytest.approx([11.423, 11.009, 9.521, 0], rel=1e-3)


@pytest.mark.parametrize("scheme", ["exponential", "euler"])
@pytest.mark.parametrize(
    "parts",
    [
        ATTAINED_AGE,
        {
            "rates": ["0.004*(1 + 0.1*t)*exp(-0.1*(T - t))", "0.003*sqrt(1 + T/30)"],
            "reference": ["by_age(x + T)*(1 + 0.1*(T - t))", "0"],
            "book": ["by_age(x + T)", "0.1*by_age(x + T)*(T - t)*max(1, 3 - t)"],
            "tables": TABLES,
        },
    ],
)
def test_the_simulator_agrees_with_the_exact_engine(parts, scheme):
    forward = dh.QForward(population="reference", age=70, maturity=6)
    cover = dh.Insurance(population="book", age=62, end=20, amount=5)
    instruments = [cases.BOND, cases.longevity_bond(), forward]
    problem = cases.problem([cases.ANNUITY, cover], instruments, **parts)
    rules = [dh.Static(), dh.Hold(units=[8, 50]), dh.InterestOnly()]
    exact = dh.evaluate(problem, rules).summary()
    simulated = dh.simulate(problem, rules, paths=20_000, scheme=scheme).summary()
    for name in ("mean", "std"):
        errors = simulated[f"{name}_error"]
        cases.assert_within_errors(simulated[name], errors, exact[f"{name}_grid"])


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("0.01*exp(-0.1*T)", lambda t, T: 0.01 * np.exp(-0.1 * T)),
        ("0.001*t", lambda t, T: 0.001 * t),
        ("1e-4*t*T", lambda t, T: 1e-4 * t * T),
        ("0.01*exp(0.05*t - 0.1*T)", lambda t, T: 0.01 * np.exp(0.05 * t - 0.1 * T)),
        ("0.01*exp(-9*(T - t))/(1 + T)", lambda t, T: 0.01 * np.exp(-9 * (T - t)) / (1 + T)),
        (
            "1e-4*log(2 + t)*tanh(T/9)*(T - t)**2*exp(-0.2*(T - t)) + 0.002",
            lambda t, T: (
                1e-4 * np.log(2 + t) * np.tanh(T / 9) * (T - t) ** 2 * np.exp(-0.2 * (T - t))
                + 0.002
            ),
        ),
    ],
)
def test_prices_are_those_of_plain_quadrature(formula, function):
    def exposure(time):
        return -quad(lambda maturity: function(time, maturity), time, 17.3, epsabs=1e-14)[0]

    process = Model.of(cases.market(rates=[formula], rate_risk=[0.4])).process(RATES)
    assert process.exposure(4.1, 17.3)[0] == pytest.approx(exposure(4.1), rel=1e-7)
    growth = quad(lambda time: 0.4 * exposure(time) - exposure(time) ** 2 / 2, 0, 4.1)[0]
    assert process.mean_log_price(4.1, 17.3) + 0.03 * 17.3 == pytest.approx(growth, rel=1e-7)


def test_a_flat_table_gives_the_stationary_models_numbers_and_paths():
    flat = {"one": dh.VolatilityTable([0, 200], [1, 1])}
    book = ["2e-4*(1 + 0.2*(T - t))*exp(-0.1*(T - t))", "1e-4"]
    results = []
    for factor in ("1", "one(x + T)"):
        volatility = [f"{factor}*{formula}" for formula in book]
        problem = cases.problem(reference=[volatility[0], "0"], book=volatility, tables=flat)
        errors = dh.simulate(problem, RULES, paths=50, steps_per_year=4).errors()
        results.append(np.append(errors, dh.evaluate(problem, RULES).summary()))
    assert results[1] == pytest.approx(results[0], rel=1e-7, abs=1e-9)


def test_a_table_of_two_arguments_is_linear_in_each():
    table = dh.VolatilityTable([0, 40], [[0, 0], [4e-3, 8e-3]], columns=[40, 80])
    model = Model.of(cases.market(reference=["h(T, x)"], book=["0"], tables={"h": table}))
    exposure = model.process(Cohort("reference", 60)).exposure(2.0, 10.0)[0]
    assert exposure == pytest.approx(-1.5e-4 * (10**2 - 2**2) / 2)


def test_many_cohorts_condense_and_need_the_sum_of_their_hedges():
    def units(policies):
        problem = cases.problem(policies, **ATTAINED_AGE)
        holdings = dh.evaluate(problem, [dh.Benchmark()], steps_per_year=1).holdings()
        return holdings.query("time == 0")["units"].to_numpy()

    book = [dh.Annuity(population="book", age=age, start=10, end=30) for age in range(55, 70)]
    assert units(book) == pytest.approx(sum(units([policy]) for policy in book), rel=1e-5)


def test_a_volatility_too_rough_for_one_gauss_rule_gets_a_rule_for_each_year():
    ages = np.arange(50, 130, 0.25)
    rough = {"h": dh.VolatilityTable(ages, 2e-2 * (-1) ** (np.arange(len(ages)) // 2))}
    annuity = dh.Annuity(population="book", age=55, start=10, end=60, payments="monthly")
    problem = cases.problem([annuity], reference=["0"], book=["h(x + T)"], tables=rough)
    [book] = portfolio_of(problem).books
    assert len(book.condensed) == pytest.approx(100, abs=2)
    assert book.condensed.values.sum() == pytest.approx(book.netted.values.sum())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("by_age(x + T + 40)", "no finite value near T = 15.*by_age covers 50 to 110"),
        ("1e-4*sqrt(20 - T)", "no finite value near T = 20"),
        ("1e-4/(t - 3.1)", "changes too fast to integrate near t = 3"),
        ("by_age(T - t)", "neither a polynomial nor an exponential"),
        ("by_age(T, x)", r"by_age takes 1 argument, found 2"),
        ("1e-4*T*exp(-200*(T - t))", "decay rate of 200.*the limit is 100"),
    ],
)
def test_a_volatility_that_cannot_serve_is_refused(formula, message):
    with pytest.raises(dh.InputError, match=message):
        cases.problem(reference=["0"], book=[formula], tables=TABLES)


def test_a_scenario_takes_tables_and_derive_prints_them(command):
    changes = [
        "mortality.populations.book.volatility[0]=h(x + T)",
        "mortality.populations.book.tables.h={points = [50, 100], values = [1e-4, 1e-3]}",
    ]
    flags = [word for change in changes for word in ("--set", change)]
    assert command("run", "starter", "--paths", 100, *flags).code == 0
    assert "Integral(h_book(u + 55), (u, t, T))" in command("derive", "starter", *flags).out
    assert r"\int" in command("derive", "starter", "--latex", *flags).out
