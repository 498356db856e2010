"""Shocks that each maturity has to itself: against hand-solved cases, and engine against engine."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

import dynhedge as dh
from dynhedge.dynamic import portfolio_of
from dynhedge.market import RATES
from dynhedge.market.model import _local_shocks
from dynhedge.market.model._local_shocks import Buckets
from tests import cases

pytestmark = pytest.mark.filterwarnings("error::dynhedge.InputWarning")
SIZE = 0.008
NOBODY_DIES = dh.Mortality(
    price_of_risk=[0], populations={"all": dh.Population(volatility=["0"], curve="0")}
)


def only_local(liabilities, bonds, horizon):
    rates = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0", local_volatility=SIZE)
    instruments = [dh.Bond(maturity=maturity) for maturity in bonds]
    return dh.HedgingProblem(dh.Market(rates, NOBODY_DIES), liabilities, instruments, horizon)


def payment(date):
    return dh.Annuity(population="all", age=0, start=date, end=date + 1, payments="annual")


def with_local(bonds=(3, 12, 30), horizon=5):
    problem = cases.problem(instruments=[*(dh.Bond(maturity=m) for m in bonds)], horizon=horizon)
    market = replace(problem.market, rates=replace(problem.market.rates, local_volatility=SIZE))
    return replace(
        problem, market=market, instruments=[*problem.instruments, cases.longevity_bond()]
    )


@pytest.mark.parametrize(("before", "after"), [(5, 20), (9.9, 10.3)])
def test_a_payment_between_two_bonds_leaves_a_brownian_bridge(before, after):
    exact = dh.evaluate(only_local([payment(10)], [before, after], 1), dh.InterestOnly())
    bridge = (10 - before) * (after - 10) / (after - before)
    assert exact.summary()["std"].item() == pytest.approx(SIZE * np.sqrt(bridge), rel=2e-3)
    units = exact.holdings().query("time == 0")["units"]
    line = np.array([after - 10, 10 - before]) / (after - before)
    assert units.tolist() == pytest.approx(line, rel=1e-3)


def test_an_unhedged_payment_has_the_variance_of_its_years_to_run():
    exact = dh.evaluate(only_local([payment(20)], [], 10), dh.InterestOnly())
    variance = SIZE**2 * (20 * 10 - 10**2 / 2)
    assert exact.summary()["std"].item() == pytest.approx(np.sqrt(np.expm1(variance)), rel=0.01)


@pytest.mark.parametrize("bonds", [(12,), (5, 20), (11, 18, 30), (2, 5, 10, 20, 30)])
def test_the_buckets_miss_under_three_per_cent_of_the_risk(bonds, monkeypatch):
    def risk():
        pension = dh.Annuity(population="all", age=0, end=40, indexation=-0.08, payments="annual")
        exact = dh.evaluate(only_local([pension], bonds, 10), dh.InterestOnly(), steps_per_year=4)
        return exact.summary()["std_grid"].item()

    usual = risk()
    for name, value in {
        "_WIDTH": 0.5,
        "_WIDENING": 0.02,
        "_NARROW": 0.5,
        "_MOST_NARROW": 20,
    }.items():
        monkeypatch.setattr(_local_shocks, name, value)
    assert 0.97 < usual / risk() <= 1.001


def test_the_closed_integrals_are_those_of_quadrature():
    buckets = Buckets(np.array([0, 1.3, 4, 9]), SIZE)
    steps = (np.arange(60_000) + 0.5) / 10_000
    assert buckets.integrals(6.0) == pytest.approx(
        buckets.volatility(steps).mean(axis=0) * 6, abs=1e-6
    )
    squares = (buckets.loadings(steps, 7.5) ** 2).sum(axis=1)
    assert buckets.variance(6.0, 7.5) == pytest.approx(squares.mean() * 6, rel=1e-6)
    slope = (buckets.variance(2.001, 2.001) - buckets.variance(1.999, 1.999)) / 0.004
    assert buckets.spot_drift(2.0) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("scheme", ["exponential", "euler"])
@pytest.mark.parametrize("discounted", [True, False])
def test_the_simulator_agrees_with_the_exact_engine(scheme, discounted):
    problem, options = with_local(), {"steps_per_year": 26}
    exact = dh.evaluate(problem, cases.FOUR, **options).summary(discounted=discounted)
    paths = dh.simulate(problem, cases.FOUR, paths=20_000, scheme=scheme, **options)
    found = paths.summary(discounted=discounted)
    for name in ("std", "mean"):
        cases.assert_within_errors(found[name], found[f"{name}_error"], exact[f"{name}_grid"])


def test_another_world_has_the_same_rates():
    problem, options = with_local(), {"paths": 200, "steps_per_year": 4}
    nothing = dh.TrueModel(shocks=[dh.Shock(kind="jump", size=0, date=1)])
    own, other = (
        dh.simulate(problem, cases.FOUR, true_model=world, **options).errors().to_numpy()
        for world in (None, nothing)
    )
    assert other == pytest.approx(own, abs=0.02 * own.std())


def test_the_closed_form_has_the_engines_prices_and_volatilities():
    problem = with_local(bonds=(12,))
    form, process = problem.closed_form(), portfolio_of(problem).model.process(RATES)
    variables = [*form.state, *form.accumulated]
    log_price = sympy.log(form.prices["Bond 12y"])
    gradient = [log_price.diff(entry) for entry in form.state]
    numbers = sympy.lambdify([form.t, *variables], [log_price, *gradient], "scipy")

    values = dict.fromkeys(variables, 0.0) | {form.accumulated[0]: process.mean_integral(2.0)}
    at_mean, *slopes = numbers(2.0, *values.values())
    assert at_mean == pytest.approx(process.mean_log_price(2.0, 12.0), rel=1e-8)
    volatility = np.array(slopes) @ np.array(form.diffusion, dtype=float)
    expected = process.exposure(2.0, 12.0)
    assert volatility[: len(expected)] == pytest.approx(expected, abs=1e-10)


def test_with_no_price_of_risk_G_starts_at_the_liabilities_value():
    problem = only_local([payment(10)], [5, 20], 1)
    problem = replace(
        problem, market=replace(problem.market, rates=replace(problem.market.rates, curve="0.03"))
    )
    form = problem.closed_form()
    at_first = sympy.lambdify([form.t, *form.initial], form.G, "scipy")(0, *form.initial.values())
    assert -at_first == pytest.approx(np.exp(-0.3))


def test_deltas_name_the_users_factors_only():
    with_them, without = (p.valuation().deltas() for p in (with_local((30,), 10), cases.problem()))
    assert with_them.to_numpy() == pytest.approx(without.to_numpy(), rel=1e-6)


def test_a_menu_of_bonds_picks_those_that_flank_the_payment():
    changes = {
        "horizon": 1,
        "rates.local_volatility": SIZE,
        "mortality": {
            "price_of_risk": [0],
            "populations": {"all": {"volatility": ["0"], "curve": {"force": "0"}}},
        },
        "liabilities": [{"kind": "annuity", "population": "all", "age": 0, "start": 11, "end": 12}],
        "candidates": [{"kind": "bond", "maturity": [2, 5, 10, 13, 20]}],
    }
    advice = dh.design("what-to-buy", 2, changes=changes)
    assert [entry["maturity"] for entry in advice.instruments(2)] == [10, 13]
