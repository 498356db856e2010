"""The market with numbers in it: initial curves, and the process that each one follows."""

from dynhedge.market.model._cell_noise import CellNoise, CohortNews
from dynhedge.market.model._curve_names import RATES, Cohort, Curve
from dynhedge.market.model._given_curves import is_function
from dynhedge.market.model._initial_curves import InitialCurve, deaths_put_off
from dynhedge.market.model._later_formula import later_formula
from dynhedge.market.model._market import Market, Model
from dynhedge.market.model._parts import (
    CalibratedPopulation,
    CohortForecast,
    Mortality,
    Population,
    Rates,
    cell_noise_of,
    level_test_of,
)
from dynhedge.market.model._process import CurveProcess
from dynhedge.market.model._symbolic import (
    Names,
    SymbolicCurve,
    numeric_function,
    state_names,
    symbolic_curves,
)
from dynhedge.market.model._tables import VolatilityTable
from dynhedge.market.model._yield_curve import YieldCurve, quoted_curve
