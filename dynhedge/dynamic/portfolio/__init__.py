"""A problem as one vector Z of lognormal amounts, and how that vector moves."""

from dynhedge.dynamic.portfolio._exposures import NEGLIGIBLE, Exposures
from dynhedge.dynamic.portfolio._measure import Motion, ShockMeasure
from dynhedge.dynamic.portfolio._micro import MicroRisk
from dynhedge.dynamic.portfolio._portfolio import Portfolio
from dynhedge.dynamic.portfolio._valuation import Valuation, stress_changes

__all__ = [
    "NEGLIGIBLE",
    "Exposures",
    "MicroRisk",
    "Motion",
    "Portfolio",
    "ShockMeasure",
    "Valuation",
    "stress_changes",
]
