"""Values, fixed rates, the stress and costs, against life tables and hand-solved cases."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import dynhedge as dh
from tests.cases import assert_within_errors

TABLE = dh.LifeTable(np.minimum(0.01 * 1.1 ** np.arange(60), 0.6), 60)
STRESSED = dh.LifeTable(0.8 * TABLE.death_probabilities, 60)
MEN = {"population": "men", "age": 60}
PENSION = dh.Annuity(end=30, payments="annual", **MEN)
SIGMA = 4e-4


def problem(
    *instruments, liabilities=(PENSION,), price_of_risk=0.0, rate_volatility=0.0, interest=0.03
):
    rates = dh.Rates(
        volatility=[rate_volatility], price_of_risk=[0.1], curve=f"log(1 + {interest})"
    )
    men = dh.Population(volatility=[SIGMA], curve=TABLE)
    market = dh.Market(rates, dh.Mortality(price_of_risk=[price_of_risk], populations={"men": men}))
    return dh.HedgingProblem(market, liabilities, instruments, 5)


def test_the_best_estimate_the_premium_the_duration_and_the_cash_flows():
    valuation = problem(price_of_risk=0.3, rate_volatility=0.01).valuation()
    years, alive = np.arange(30), TABLE.survival(60, 29)
    assert valuation.best_estimate == pytest.approx(TABLE.annuity(60, 0.03, term=30))
    assert valuation.cash_flows()["expected"].to_numpy() == pytest.approx(alive)
    premium = alive * 1.03**-years @ np.expm1(0.3 * SIGMA * years**2 / 2)
    assert valuation.risk_premium == pytest.approx(premium)
    up, down = (
        problem(price_of_risk=0.3, interest=1.03 * np.exp(h) - 1).liability_value
        for h in (1e-5, -1e-5)
    )
    assert valuation.duration == pytest.approx(np.log(down / up) / 2e-5)


def test_fair_fixed_rates():
    forwards = dh.SForward(maturity=10, **MEN), dh.QForward(maturity=10, **MEN)
    rates = (
        problem(
            *forwards, dh.SurvivorSwap(maturity=10, **MEN), dh.Bond(maturity=5), price_of_risk=0.3
        )
        .valuation()
        .fixed_rates()
    )
    alive, certain = TABLE.survival(60, 10), 1.03 ** -np.arange(10)
    priced = alive * np.exp(0.3 * SIGMA * np.arange(11) ** 2 / 2)
    for column, shares in (("best_estimate", alive), ("fixed_rate", priced)):
        expected = shares[10], 1 - shares[10] / shares[9], certain @ shares[:10] / certain.sum()
        assert rates[column].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_stress_against_a_life_table_with_lower_probabilities():
    cover = dh.Insurance(end=20, amount=10, **MEN)  # it would gain, so it is left out
    hedged = problem(
        dh.LongevityBond(maturity=20, **MEN),
        dh.QForward(maturity=5, **MEN),
        liabilities=[PENSION, cover],
    )
    capital = dh.evaluate(hedged, [dh.Hold(units=[2, 30])], steps_per_year=1).capital()
    loss = STRESSED.annuity(60, 0.03, term=30) - TABLE.annuity(60, 0.03, term=30)
    freed = 2 * 1.03**-20 * (STRESSED.survival(60)[20] - TABLE.survival(60)[20])
    freed += 30 * 1.03**-5 * 0.2 * TABLE.death_probabilities[4]
    assert capital["stress_loss"].tolist() == pytest.approx([loss, loss - freed], rel=1e-5)
    assert capital.loc["Hold", "stress_freed"] == pytest.approx(freed, rel=1e-5)


def test_the_one_year_loss_of_one_payment_is_lognormal_and_its_error_is_true():
    payment = replace(PENSION, start=20, end=21)
    hedged = problem(
        dh.LongevityBond(maturity=20, **MEN),
        liabilities=[payment],
        price_of_risk=0.3,
        rate_volatility=0.01,
    )
    exact = dh.evaluate(hedged, [dh.Hold(units=[0.75])], steps_per_year=1)
    variance, drift = SIGMA**2 * (20**3 - 19**3) / 3, -0.3 * SIGMA * 19.5
    quantile = hedged.liability_value * np.expm1(
        drift - variance / 2 + norm.ppf(0.995) * variance**0.5
    )
    scores = []
    for seed in range(30):
        loss, error = exact.capital(paths=20_000, seed=seed)[
            ["one_year_loss", "one_year_loss_error"]
        ].T.to_numpy()
        assert loss[1] == pytest.approx(loss[0] / 4)
        scores.append((loss[0] - quantile) / error[0])
    assert_within_errors(np.mean(scores), 30**-0.5, 0)
    assert 0.6 < np.std(scores) < 1.5


@pytest.mark.parametrize(
    "rule",
    [dh.Hold(units=[100, 2]), dh.Rule(lambda date: date.held * 0 + [100, 2], name="Hold")],
)
def test_an_instruments_own_cost_is_on_its_quoted_leg(rule):
    hedged = problem(dh.QForward(maturity=10, name="q", **MEN), dh.SForward(maturity=10, **MEN))
    frictions = dh.Frictions(cost=0.001, costs={"q": 0.02})
    found = dh.simulate(hedged, [rule], paths=10, steps_per_year=1, frictions=frictions).summary()
    q, alive = hedged.valuation().fixed_rates()["fixed_rate"]
    assert found["cost"].item() == pytest.approx(1.03**-10 * (0.02 * 100 * q + 0.001 * 2 * alive))
    assert found["turnover"].item() == pytest.approx(1.03**-10 * (100 * q + 2 * alive))
    with pytest.raises(dh.InputError, match="costs.Q: no such instrument; did you mean 'q'"):
        dh.simulate(hedged, [rule], paths=10, frictions=dh.Frictions(costs={"Q": 0.02}))


def test_a_runs_report_has_them_all(tmp_path):
    changes = {
        "instruments[1].kind": "q-forward",
        "strategies": [{"rule": "static"}],
        "simulation.steps_per_year": 1,
    }
    result = dh.run("starter", paths=0, changes=changes)
    content, page = json.loads(result.to_json()), result.save(tmp_path).read_text(encoding="utf-8")
    assert content["best_estimate"] + content["risk_premium"] == pytest.approx(
        content["liability_value"]
    )
    assert [row["name"] for row in content["stress"]] == ["Unhedged", "Static"]
    assert all(words in page for words in ("fair fixed rate", "Solvency II", "Expected payments"))
