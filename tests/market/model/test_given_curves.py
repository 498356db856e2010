"""Curves given as arrays and as Python functions, against the same curves as formulas."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy

import dynhedge as dh
from dynhedge.market import RATES, Cohort, Model

FORWARD = "0.02 + 0.01*min(T, 10)/10"
GOMPERTZ = "0.004*exp(0.09*(x - 55) + 0.08*T)"
AGES = np.arange(121)
FORCES = 0.004 * np.exp(0.09 * (AGES - 55))


def market(rates="0.03", men=GOMPERTZ):
    population = dh.Population(volatility=["3e-4"], curve=men)
    return dh.Market(
        dh.Rates(volatility=["0.01*exp(-0.03*(T - t))"], price_of_risk=[0.05], curve=rates),
        dh.Mortality(price_of_risk=[0.3], populations={"men": population}),
    )


def problem(**curves):
    pension = dh.Annuity(population="men", age=65, end=20)
    bonds = [dh.Bond(maturity=15), dh.LongevityBond(population="men", age=65, maturity=20)]
    return dh.HedgingProblem(market(**curves), [pension], bonds, horizon=3)


def answers(hedge):
    """Return numbers from the valuation, both engines and the closed form."""
    rules = [dh.Static()]
    form = hedge.closed_form()
    closed = sympy.lambdify([form.t, *form.initial], form.G, "scipy")(0, *form.initial.values())
    return [
        hedge.liability_value,
        *hedge.prices.values(),
        *hedge.valuation().deltas().select_dtypes("number").to_numpy().ravel(),
        *dh.evaluate(hedge, rules).summary()["std"],
        *dh.simulate(hedge, rules, paths=200, seed=1).summary()["std"],
        closed,
    ]


@pytest.mark.parametrize(
    ("given", "formulas"),
    [
        (
            {
                "rates": lambda T: 0.02 + 0.01 * np.minimum(T, 10) / 10,
                "men": lambda x, T: 0.004 * np.exp(0.09 * (x - 55) + 0.08 * T),
            },
            {"rates": FORWARD},
        ),
        (
            {
                "rates": lambda T: 0.02 + 0.001 * T if T < 10 else 0.03,
                "men": lambda x, T: 0.004 * math.exp(0.09 * (x - 55) + 0.08 * T),
            },
            {"rates": FORWARD},
        ),
        ({"rates": lambda T: 0.03, "men": lambda x, T: 0.02 if T < 30 else np.nan}, {"men": 0.02}),
        (
            {"rates": pd.Series(0.03, index=[1, 10, 40]), "men": np.full(121, 0.02)},
            {"men": 0.02},
        ),
    ],
    ids=["vectorised", "one at a time", "constant", "arrays"],
)
def test_every_engine_agrees_with_the_formula(given, formulas):
    expected = answers(problem(**formulas))
    assert answers(problem(**given)) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("forces", [FORCES, FORCES.tolist(), pd.Series(FORCES)[50:]])
def test_each_force_holds_for_its_year_of_age(forces):
    # This formula's integral over each year of age is that age's force.
    formula = "0.004*exp(0.09*(x + T - 55))*0.09/(exp(0.09) - 1)"
    years = np.arange(41)
    cohort = Cohort("men", 65)
    expected = Model.of(market(men=formula)).process(cohort).initial.integral(years)
    integrals = Model.of(market(men=forces)).process(cohort).initial.integral(years)
    assert integrals == pytest.approx(expected, rel=1e-12)


def test_a_series_holds_continuously_compounded_zero_rates():
    maturities = np.array([0.5, 2, 10, 30])
    zero_rates = pd.Series(0.02 + 0.0005 * maturities, index=maturities)
    expected = Model.of(market("0.02 + 0.001*T")).process(RATES).initial.integral(maturities)
    assert market(zero_rates).rates.curve.discount(maturities) == pytest.approx(np.exp(-expected))


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (pd.Series([0.02, np.nan], [1, 30]), r"rates.curve.zero_rates\[1\]"),
        (pd.Series([2.0, 3.0], [1, 30]), "rates.curve.zero_rates: found 3; write rates as"),
        (pd.Series([0.02, 0.03], ["1Y", "30Y"]), r"rates.curve.maturities\[0\]"),
        ([0.02, 0.03], "rates.curve: zero rates need their maturities"),
        (lambda T: 3.0, "rates.curve reaches 3; write rates as fractions"),
        (lambda T: np.nan * T, "rates.curve has no finite value"),
        (lambda T: [0.02, 0.03], r"rates.curve: .* one real number at T = 0, .* shape \(2,\)"),
        (lambda T: None, "rates.curve: .* found None"),
        (lambda x, T: 0.03, "rates.curve: the function raised TypeError"),
    ],
)
def test_bad_rates_are_refused(curve, message):
    with pytest.raises(dh.InputError, match=message):
        problem(rates=curve)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (pd.Series([0.01, np.nan], [60, 61]), "curve: .* found nan at age 61"),
        ([0.01, -0.01], "curve: .* found -0.01 at age 1"),
        (100 * FORCES, "curve: .* at age 66; write forces as fractions"),
        (pd.Series([0.01, 0.02], [60, 65]), "curve: expected an index of whole ages"),
        (pd.Series([0.01, 0.02], ["60", "61"]), "curve: expected an index of whole ages"),
        (pd.Series([0.01, 0.02], [2020, 2021]), "curve: its ages run to 2,021"),
        (np.ones((3, 2)), r"curve: .* shape \(3, 2\)"),
        (["low"], "curve: expected forces of mortality as numbers"),
        (pd.Series(FORCES)[70:], "men.curve"),
        (lambda x, T: 0.01 - 0.001 * T, "men.curve is negative"),
        (lambda x, T: np.nan, "men.curve has no finite value"),
        (lambda x, T: 0.4 * np.exp(0.09 * (x + T - 55)), "men.curve: .* forces as fractions"),
        (lambda x, T: np.array([T, T]), "men.curve: .* one real number at x = 6"),
        (lambda x, T: FORCES[int(x + T)], "men.curve: the function raised IndexError .* nan"),
    ],
)
def test_bad_mortality_is_refused(curve, message):
    with pytest.raises(dh.InputError, match=message):
        problem(men=curve)
