"""A curve's formula at a later time 0."""

import numpy as np
import pytest

from dynhedge import InputError
from dynhedge.market import later_formula
from dynhedge.market.formulas import formula_value, to_expression

PARAMETERS = {"lambda": 0.09, "µ": 0.004, "xT": 2.0, "T_x": 0.5, "E": 1.5}


def value(formula, age, maturity):
    expression = to_expression(formula, ["x", "T", *PARAMETERS])
    return formula_value(expression, {**PARAMETERS, "x": age, "T": maturity})


@pytest.mark.parametrize(
    "formula",
    [
        "0.004*exp(0.09*(x + T - 55))",
        "µ*exp(lambda*x - T_x*T/50)/xT",
        "µ×x^2·E−T/1e3",
        "max(0.01, abs(x-T)/1e3)\n + min(T,3)**2 - -x",
        "0.02",
    ],
)
def test_the_same_people_have_the_same_rate_on_the_same_date(formula):
    maturities = np.linspace(0, 30, 7)
    later = value(later_formula(formula, 4), 64, maturities)
    assert later == pytest.approx(value(formula, 60, maturities + 4), rel=1e-12)


def test_the_users_names_are_kept():
    assert later_formula("µ*exp(lambda*x) + xT*T", 2) == "µ*exp(lambda*(x - 2)) + xT*(T + 2)"
    assert later_formula("x^T", 0) == "x^T"


@pytest.mark.parametrize(
    ("formula", "years", "message"),
    [
        ("exp(T", 1, "cannot read"),
        ("x.T", 1, "is not allowed"),
        ("T - t", 1, "the current time"),
        (0.02, 1, "formula: expected a formula as text"),
        ("T", 1.5, "years"),
        ("T", -1, "years"),
    ],
)
def test_bad_input_is_refused(formula, years, message):
    with pytest.raises(InputError, match=message):
        later_formula(formula, years)
