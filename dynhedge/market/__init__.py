"""Curves, volatility formulas, their derivation, and the contracts that they price."""

from dynhedge.market._claims import Claims, check_covered, check_curve, to_claims
from dynhedge.market._contracts import (
    Annuity,
    Bond,
    Instrument,
    Liability,
    LongevityBond,
    cohort_of,
    instrument_label,
    payment_schedule,
)
from dynhedge.market._curves import YieldCurve
from dynhedge.market._decay import Decay
from dynhedge.market._derivation import unfold
from dynhedge.market._formula import T, t
from dynhedge.market._market import Market, Model, curves_of
from dynhedge.market._parts import Cohort, CohortForecast, Mortality, Population, Rates
from dynhedge.market._symbolic import Names, SymbolicCurve, numeric_function, symbolic_curves
from dynhedge.market._volatility import exponential_factors, hull_white

__all__ = [
    "Annuity",
    "Bond",
    "Claims",
    "Cohort",
    "CohortForecast",
    "Decay",
    "Instrument",
    "Liability",
    "LongevityBond",
    "Market",
    "Model",
    "Mortality",
    "Names",
    "Population",
    "Rates",
    "SymbolicCurve",
    "T",
    "YieldCurve",
    "check_covered",
    "check_curve",
    "cohort_of",
    "curves_of",
    "exponential_factors",
    "hull_white",
    "instrument_label",
    "numeric_function",
    "payment_schedule",
    "symbolic_curves",
    "t",
    "to_claims",
    "unfold",
]
