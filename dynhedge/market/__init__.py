"""Curves, volatility formulas, their derivation, and the contracts that they price."""

from dynhedge.market._cir import CIR
from dynhedge.market._claims import Claims
from dynhedge.market._contracts import (
    Annuity,
    Bond,
    Instrument,
    Insurance,
    Liability,
    LongevityBond,
    QForward,
    SForward,
    SurvivorSwap,
    cohort_of,
    instrument_label,
)
from dynhedge.market._curves import YieldCurve
from dynhedge.market._decay import Decay
from dynhedge.market._derivation import unfold
from dynhedge.market._formula import T, t
from dynhedge.market._legs import Coverage, books_of, instrument_legs, last_date, liability_claims
from dynhedge.market._market import Market, Model
from dynhedge.market._members import read_members
from dynhedge.market._parts import Cohort, CohortForecast, Mortality, Population, Rates
from dynhedge.market._payments import Book, end_of, is_continuous, separate_payments
from dynhedge.market._symbolic import Names, SymbolicCurve, numeric_function, symbolic_curves
from dynhedge.market._volatility import exponential_factors, hull_white

__all__ = [
    "CIR",
    "Annuity",
    "Bond",
    "Book",
    "Claims",
    "Cohort",
    "CohortForecast",
    "Coverage",
    "Decay",
    "Instrument",
    "Insurance",
    "Liability",
    "LongevityBond",
    "Market",
    "Model",
    "Mortality",
    "Names",
    "Population",
    "QForward",
    "Rates",
    "SForward",
    "SurvivorSwap",
    "SymbolicCurve",
    "T",
    "YieldCurve",
    "books_of",
    "cohort_of",
    "end_of",
    "exponential_factors",
    "hull_white",
    "instrument_label",
    "instrument_legs",
    "is_continuous",
    "last_date",
    "liability_claims",
    "numeric_function",
    "read_members",
    "separate_payments",
    "symbolic_curves",
    "t",
    "unfold",
]
