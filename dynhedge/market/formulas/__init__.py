"""Users' formulas, and what sympy derives from a volatility's form."""

from dynhedge.market.formulas._decay import Decay, convolved_exponentials
from dynhedge.market.formulas._derivation import (
    Derivation,
    VolatilityForm,
    derive,
    derive_separable,
    initial_integral,
    initial_rate,
    intercept,
    mean_spot,
    u,
    unfold,
    with_calls_replaced,
)
from dynhedge.market.formulas._formula import (
    Formula,
    Lookup,
    T,
    check_name,
    check_parameters,
    formula_value,
    t,
    to_expression,
    x,
)
from dynhedge.market.formulas._volatility import (
    AT_ONCE,
    FIRST_YEAR_TABLE,
    Component,
    TabulatedFormula,
    TabulatedTerm,
    Term,
    components_of,
    exponential_factors,
    hull_white,
    terms_at,
    volatility_terms,
)
