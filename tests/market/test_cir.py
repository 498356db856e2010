import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import dynhedge as dh
from tests.cases import assert_within_errors

MODEL = dh.CIR(speed=0.2, mean=0.03, volatility=0.08, initial=0.06, price_of_risk=1.5)


@pytest.mark.parametrize("maturity", [0.1, 5, 20, 100])
def test_bond_prices_agree_with_quantlib(maturity):
    theirs = ql.CoxIngersollRoss(0.06, 0.03, 0.2, 0.08)
    assert MODEL.bond_price(maturity, 0.011) == pytest.approx(
        theirs.discountBond(0, maturity, 0.011), rel=1e-11
    )


def test_paths_under_q_price_the_bond():
    rates = MODEL.sample(5, paths=20_000, seed=1, steps_per_year=12, measure="Q")
    discounts = np.exp(-np.trapezoid(rates, dx=1 / 12))
    assert_within_errors(discounts.mean(), discounts.std() / np.sqrt(20_000), MODEL.bond_price(5))


def test_yearly_steps_under_p_have_the_exact_law():
    speed = 0.2 + 1.5 * 0.08
    scale = 0.08**2 * (1 - np.exp(-3 * speed)) / (4 * speed)
    law = stats.ncx2(4 * 0.2 * 0.03 / 0.08**2, 0.06 * np.exp(-3 * speed) / scale, scale=scale)
    assert stats.kstest(MODEL.sample(3, paths=20_000, seed=1)[:, -1], law.cdf).pvalue > 1e-3
