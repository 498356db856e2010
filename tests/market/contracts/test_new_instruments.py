"""Instruments of a user's own, in both engines, in another world, and through a year."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.market import RATES, Claims, Cohort, Instrument
from tests import cases

PENSION = dh.Annuity(population="book", age=60, end=20, payments="annual")
GRID = {"steps_per_year": 4}
NO_SHOCK = dh.TrueModel(shocks=[dh.Shock(kind="jump", size=0, date=1)])


@dataclass(frozen=True, kw_only=True)
class Payments(Instrument):
    """Pays 1 on each date, times any further terms. It declares no role."""

    dates: tuple
    terms: tuple = ()
    name: str = "Own"

    title: ClassVar[str] = "Own"

    @property
    def maturity(self):
        return max(self.dates)

    def floating_legs(self, model, horizon, *, condensed):
        terms = [(curve, date or self.dates, power) for curve, date, power in self.terms]
        return Claims.of(model, self.dates, *terms).paying_one()


ALIVE = ((Cohort("book", 60.0), None, 1),)
COUPON_BOND = Payments(dates=(2, 4, 12, 20))
COUPON_LONGEVITY_BOND = Payments(dates=(2, 4, 12, 20), terms=ALIVE)
ROLLED_UP = Payments(dates=(20,), terms=((RATES, 3, -1),))  # the bank account of year 3


def problem(*instruments, market=None):
    return dh.HedgingProblem(market or cases.market(), [PENSION], instruments, 5)


def test_an_instrument_on_a_cohort_hedges_longevity_without_saying_so():
    rules = [dh.Static(), dh.InterestOnly()]
    own = problem(cases.BOND, Payments(dates=(20,), terms=ALIVE))
    built_in = problem(cases.BOND, dh.LongevityBond(population="book", age=60, maturity=20))
    expected = dh.evaluate(built_in, rules, **GRID).summary().to_numpy()
    assert dh.evaluate(own, rules, **GRID).summary().to_numpy() == pytest.approx(expected)


def test_the_price_of_several_payments_is_the_sum_of_the_single_ones():
    singles = [dh.LongevityBond(population="book", age=60, maturity=T) for T in (2, 4, 12, 20)]
    expected = sum(problem(*singles).prices.values())
    assert problem(COUPON_LONGEVITY_BOND).prices["Own"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "instruments", [[COUPON_BOND], [ROLLED_UP], [cases.BOND, COUPON_LONGEVITY_BOND]]
)
def test_the_kernel_and_a_world_that_is_priced_afresh_agree_path_by_path(instruments):
    rules = [dh.Constrained(every=0.6), dh.Benchmark()]
    hedge = problem(*instruments)
    in_kernel = dh.simulate(hedge, rules, paths=200, **GRID).errors()
    repriced = dh.simulate(hedge, rules, paths=200, true_model=NO_SHOCK, **GRID).errors()
    assert (repriced - in_kernel).abs().max().max() < 0.01 * in_kernel.std().min()


@pytest.mark.parametrize("instruments", [[ROLLED_UP], [cases.BOND, COUPON_LONGEVITY_BOND]])
def test_the_simulated_risk_is_the_exact_one(instruments):
    hedge = problem(*instruments)
    exact = dh.evaluate(hedge, [dh.Static()], **GRID).summary()
    found = dh.simulate(hedge, [dh.Static()], paths=4000, **GRID).summary()
    cases.assert_within_errors(found["std"], found["std_error"], exact["std_grid"])


def test_a_coupon_bond_that_pays_as_the_liability_does_leaves_no_risk_of_rates():
    sure = cases.market(book=["0"] * 3, reference=["0"] * 3)
    immortal = dh.Annuity(population="book", age=0, start=1, end=9, payments="annual")
    hedge = dh.HedgingProblem(sure, [immortal], [Payments(dates=tuple(range(1, 9)))], 5)
    assert dh.evaluate(hedge, [dh.InterestOnly()], **GRID).needs_simulation == ["Interest-only"]
    errors = dh.simulate(hedge, [dh.InterestOnly()], paths=200, **GRID).errors()
    unhedged = dh.HedgingProblem(sure, [immortal], [], 5)
    risk = dh.evaluate(unhedged, [dh.InterestOnly()], **GRID).summary()["std_grid"].iloc[0]
    assert errors.std().iloc[0] < 0.02 * risk


def test_a_year_on_a_payment_keeps_what_the_year_has_earned_and_what_its_cohort_has_lost():
    still = cases.market(rates=["0"], book=["0"] * 3, reference=["0"] * 3)
    on_both = Payments(dates=(20,), terms=((RATES, 3, -1), *ALIVE))
    hedge = dh.Hedge(problem(on_both, market=still), dh.Hold(units=[1]), **GRID)
    higher_rates = cases.market(rates=["0"], curve="0.05").rates
    moved_along = hedge.a_year_on().problem.market
    market = dh.Market(higher_rates, moved_along.mortality)
    later = hedge.a_year_on(lambda population, age: 0.1, market)

    survivor = dh.LongevityBond(population="book", age=61, maturity=19, name="Plain")
    plain = problem(survivor, market=market).prices["Plain"]
    bank_account = np.exp(0.03 + 2 * 0.05)
    assert later.problem.prices["Own"] == pytest.approx(np.exp(-0.1) * bank_account * plain)


def test_a_role_that_the_legs_contradict_is_refused():
    @dataclass(frozen=True, kw_only=True)
    class Mislabelled(Payments):
        hedges: ClassVar[str] = "rates"

    with pytest.raises(dh.InputError, match=r"instruments\[0\].hedges: it pays on a cohort"):
        problem(Mislabelled(dates=(20,), terms=ALIVE))


def test_an_instrument_that_is_not_traded_is_bought_once_even_by_the_benchmark():
    @dataclass(frozen=True, kw_only=True)
    class Illiquid(Payments):
        is_traded: ClassVar[bool] = False

    hedge = problem(cases.BOND, Illiquid(dates=(20,), terms=ALIVE))
    held = dh.simulate(hedge, [dh.Benchmark()], paths=50, **GRID).holdings()
    units = held.query("instrument == 'Own'")["units"]
    assert units.iloc[0] > 1
    assert units.to_numpy() == pytest.approx(units.iloc[0])
