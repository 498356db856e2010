"""Deaths and exposures to the curves, volatilities and basis risk of several populations."""

from dynhedge.calibration.mortality._calibrating import (
    calibrate_mortality,
    check_factors,
    usual_model,
)
from dynhedge.calibration.mortality._calibration import (
    MortalityCalibration,
    estimates_of,
    first_priced,
    funds_of,
)
from dynhedge.calibration.mortality._fitted import FittedEstimates
from dynhedge.calibration.mortality._funds import CORRELATION, OwnDeaths, lenders_among
from dynhedge.calibration.mortality._patterns import index_names
from dynhedge.calibration.mortality._pooled import (
    FEWEST_POOLED_AGES,
    POOLED,
    PooledEstimates,
    PooledPopulation,
    PooledPrior,
    checked_trend_correlation,
    polynomials,
)
from dynhedge.calibration.mortality._trend import (
    Covariances,
    JointIndexes,
    PopulationIndexes,
    Prior,
)
from dynhedge.calibration.mortality._window import Experience, checked_data
