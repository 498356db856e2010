"""Theorem 2, and the optimum on a grid."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.dynamic import Strategy
from tests import cases
from tests.cases import BOND, longevity_bond

TWO_OF_EACH = [BOND, dh.Bond(maturity=15), longevity_bond(), longevity_bond(16)]


def test_reference_values_of_constrained_exact():
    rules = [dh.ConstrainedExact(every=years) for years in (1, 2, 5, 10)]
    summary = dh.evaluate(cases.problem(), rules, steps_per_year=1).summary()
    assert summary["std"].tolist() == pytest.approx(
        [0.0115641, 0.0131575, 0.0172949, 0.0228497], rel=2e-5
    )
    assert summary["std_formula"].tolist() == pytest.approx(summary["std"].tolist(), rel=1e-8)


@pytest.mark.parametrize("dates", [[0, 4, 8], [3, 5]])
def test_the_grid_optimum_tends_to_theorem_2_with_several_instruments(dates):
    """Two recursions that share no code: one in closed form, one on the variance's own matrix."""
    problem = cases.problem(instruments=TWO_OF_EACH)
    rules = [dh.ConstrainedExact(dates=dates), dh.GridOptimal(every=dates)]
    steps = np.array([20, 40, 80])
    results = [dh.evaluate(problem, rules, steps_per_year=n).summary() for n in steps]
    at_step_zero = np.polyfit(
        1 / steps, [result["std_grid"].iloc[1] ** 2 for result in results], 2
    )[-1]
    assert np.sqrt(at_step_zero) == pytest.approx(results[0]["std"].iloc[0], rel=1e-5)


def test_a_second_bond_removes_the_convexity_error_on_the_grid():
    problem = cases.problem(instruments=TWO_OF_EACH[:3])
    figures = dh.evaluate(problem, dh.GridOptimal()).summary().iloc[0]
    assert 0.0097 < figures["std_grid"] <= 0.0105
    assert figures[["std", "std_formula", "mean"]].isna().all()


def test_one_trade_is_the_regression_of_the_liability_on_the_instruments():
    problem = cases.problem(horizon=2, rates=["0.001"])
    books = dh.simulate(problem, dh.InterestOnly(), paths=100_000, seed=1, steps_per_year=2)
    prices = [*books._runs[0].engines.general.walk(np.arange(books.paths))][-1][0].prices.T
    portfolio = problem._portfolio
    regressors = np.column_stack([np.ones(len(prices)), prices @ portfolio.unit_values.T])
    slopes, [squares], *_ = np.linalg.lstsq(regressors, prices @ portfolio.initial)
    result = dh.evaluate(problem, dh.GridOptimal(every=[0], bonds_every=[0]), steps_per_year=2)
    assert result.holdings().query("time == 1")["units"].tolist() == pytest.approx(
        slopes[1:], rel=0.02
    )
    assert result.summary()["std_grid"].item() == pytest.approx(
        np.sqrt(squares / len(prices)), rel=0.02
    )


@dataclass(frozen=True, kw_only=True)
class FirstTradeScaled(Strategy):
    rule: Strategy
    instrument: int
    scale: float
    in_continuous_time = False

    def trading_dates(self, horizon):
        return self.rule.trading_dates(horizon)

    def linear_rule(self, exposures):
        rule = self.rule.linear_rule(exposures)
        rows = rule.coefficients.copy()
        rows[0, 0, self.instrument] *= self.scale
        return replace(rule, coefficients=rows)


@pytest.mark.parametrize("instrument", range(4))
def test_no_change_to_the_first_trade_lowers_the_grid_variance(instrument):
    rule = dh.GridOptimal(bonds_every=0.5, every=2, calendars={"Bond 15y": [0, 1, 7]})
    shifts = [
        FirstTradeScaled(name=str(s), rule=rule, instrument=instrument, scale=s)
        for s in (0.99, 1.01)
    ]
    problem = cases.problem(instruments=TWO_OF_EACH)
    best, *others = (
        dh.evaluate(problem, [rule, *shifts], steps_per_year=2).summary()["std_grid"] ** 2
    )
    assert min(others) > best
    assert others[0] - best == pytest.approx(others[1] - best, rel=1e-3)


def test_each_instrument_keeps_to_its_own_calendar():
    rule = dh.GridOptimal(bonds_every=1.25, every=4, calendars={"Bond 15y": [0.5, 7]})
    books = dh.simulate(
        cases.problem(instruments=TWO_OF_EACH), rule, paths=2, steps_per_year=4
    ).ledger(rule.name)
    dates = [books.index[trades != 0].tolist() for _, trades in books.filter(like="traded").items()]
    assert dates == [list(np.arange(8) * 1.25), [0.5, 7], [0, 4, 8], [0, 4, 8]]


def test_the_breakdown_adds_up_and_starts_from_the_reference_values():
    result = dh.evaluate(cases.problem(), [*cases.SIX, dh.GridOptimal(every=2)])
    parts = result.breakdown()
    assert parts.drop(columns="total").sum(axis=1).tolist() == pytest.approx(
        (result.summary()["std_grid"] ** 2).tolist()
    )
    running = np.sqrt(parts.loc["2-year"].cumsum().iloc[:4])
    assert running.tolist() == pytest.approx([0.0009958, 0.0097945, 0.0134898, 0.042935], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: dh.evaluate(cases.problem(), dh.GridOptimal(calendars={"Bond 30": 1})),
            "did you mean 'Bond 30y'",
        ),
        (lambda: dh.GridOptimal(bonds_every=-1), "bonds_every: expected a number above 0"),
        (
            lambda: dh.simulate(cases.problem(), dh.GridOptimal(), continuous_bonds=True),
            "on the grid only",
        ),
        (
            lambda: dh.evaluate(cases.problem(), dh.Hold(units=[1, 2])),
            r"strategies\[0\].units: found 2 for 1",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(dh.InputError, match=message):
        make()
