"""The pandemic in the one-year capital of life cover."""

import json

import numpy as np
import pytest
from scipy import stats

import dynhedge as dh

FORCE = 0.01
STILL = dh.Market(
    dh.Rates(volatility=["0"], price_of_risk=[0], curve="0"),
    dh.Mortality(
        price_of_risk=[0], populations={"all": dh.Population(volatility=["0"], curve=str(FORCE))}
    ),
)
COVER = dh.Insurance(population="all", age=60, end=1)


def capital(liability, instruments=(), rule=None, **options):
    problem = dh.HedgingProblem(STILL, [liability], instruments, horizon=1)
    exact = dh.evaluate(problem, rule or dh.InterestOnly(), steps_per_year=1)
    return exact.capital(paths=400_000, **options).iloc[-1]


@pytest.mark.parametrize(
    ("pandemic", "chance", "size", "size_std"),
    [
        (None, 0.035, 0.152, 0.044),
        (dh.Shock(kind="pandemic", chance=0.1, size=0.5, size_std=0.2), 0.1, 0.5, 0.2),
    ],
)
def test_cover_with_no_other_risk_loses_the_pandemics_quantile(pandemic, chance, size, size_std):
    found = capital(COVER, pandemic=pandemic)
    one_in_200 = stats.norm(size, size_std).isf(0.005 / chance)
    expected = np.exp(-FORCE) - np.exp(-FORCE * (1 + one_in_200))
    assert abs(found["one_year_loss"] - expected) < 3.5 * found["one_year_loss_error"]
    assert found["one_year_loss_error"] < 0.01 * expected


def test_a_forward_on_the_same_deaths_takes_it_away():
    forward = dh.QForward(population="all", age=60, maturity=1)
    hedged = capital(COVER, [forward], dh.Hold(units=[-1]))
    assert hedged["one_year_loss"] == pytest.approx(0, abs=1e-12)


def test_a_book_without_cover_gets_none_unless_it_asks():
    owing_on_deaths = dh.Annuity(population="all", age=60, end=5, amount=-1)
    assert capital(owing_on_deaths)["one_year_loss"] == pytest.approx(0, abs=1e-12)
    asked = dh.Shock(kind="pandemic", chance=0.1, size=0.5)
    assert capital(owing_on_deaths, pandemic=asked)["one_year_loss"] > 0.01


def test_a_scenario_states_it_and_can_change_it():
    def run(**changes):
        cover = {"kind": "insurance", "population": "book", "age": 60, "end": 1}
        changes |= {"horizon": 1, "liabilities": [cover]}
        return json.loads(dh.run("what-to-buy", changes=changes).to_json())

    usual, without = run(), run(pandemic={"chance": 0})
    assert "a chance of 3.5% and raises mortality by 15.2%" in usual["notes"]["stress"]
    assert usual["stress"][0]["one_year_loss"] > 1.3 * without["stress"][0]["one_year_loss"]
    with pytest.raises(dh.InputError, match="pandemic.chance"):
        run(pandemic={"chance": 3.5})
