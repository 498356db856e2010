"""Users' formulas, and what sympy derives from a volatility's form."""

from dynhedge.market.formulas._components import Component, components_of, terms_at
from dynhedge.market.formulas._decay import Decay, convolved_exponentials
from dynhedge.market.formulas._derivation import Derivation, VolatilityForm, derive
from dynhedge.market.formulas._formula import (
    Formula,
    Lookup,
    T,
    check_name,
    check_parameters,
    t,
    to_expression,
    x,
)
from dynhedge.market.formulas._separable_derivation import derive_separable
from dynhedge.market.formulas._short_names import (
    initial_integral,
    initial_rate,
    intercept,
    mean_spot,
    u,
    unfold,
    with_calls_replaced,
)
from dynhedge.market.formulas._tabulated import FIRST_YEAR_TABLE, TabulatedFormula, TabulatedTerm
from dynhedge.market.formulas._term import AT_ONCE, Term
from dynhedge.market.formulas._values import formula_value
from dynhedge.market.formulas._volatility import exponential_factors, hull_white, volatility_terms
