"""Deaths and exposures to the curves, volatilities and basis risk of several populations."""

from dynhedge.calibration.mortality._calibrating import calibrate_mortality
from dynhedge.calibration.mortality._estimates import MortalityCalibration, first_priced
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._fits import index_names
from dynhedge.calibration.mortality._indexes import li_lee_indexes, yearly_indexes
from dynhedge.calibration.mortality._joint import JointIndexes, PopulationIndexes
from dynhedge.calibration.mortality._pandemics import FIRST_YEAR, LATER_YEARS, LONGEST
from dynhedge.calibration.mortality._posterior import Prior
from dynhedge.calibration.mortality._trend import Covariances
from dynhedge.calibration.mortality._window import DEFAULT_YEARS

__all__ = [
    "DEFAULT_YEARS",
    "FIRST_YEAR",
    "LATER_YEARS",
    "LONGEST",
    "Covariances",
    "Experience",
    "JointIndexes",
    "MortalityCalibration",
    "PopulationIndexes",
    "Prior",
    "calibrate_mortality",
    "first_priced",
    "index_names",
    "li_lee_indexes",
    "yearly_indexes",
]
