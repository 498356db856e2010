"""Deaths and exposures to the curves, volatilities and basis risk of several populations.

`pooled` and `fitted` are the two kinds of model. Each turns a `Window` of data into
`IndexEstimates`, which a `MortalityCalibration` then turns into the mortality of a market.
"""

from dynhedge.calibration.mortality._calibrating import (
    calibrate_mortality,
    check_factors,
    usual_model,
)
from dynhedge.calibration.mortality._calibration import (
    MortalityCalibration,
    estimates_of,
    funds_of,
    prices_by_factor,
)
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._funds import CORRELATION, OwnDeaths
from dynhedge.calibration.mortality._lenders import lenders_among
from dynhedge.calibration.mortality._window import FEWEST_AGES, checked_data
from dynhedge.calibration.mortality.fitted import (
    Covariances,
    FittedEstimates,
    JointIndexes,
    PopulationIndexes,
    Prior,
    index_names,
)
from dynhedge.calibration.mortality.pooled import (
    FEWEST_POOLED_AGES,
    POOLED,
    PooledEstimates,
    PooledPopulation,
    PooledPrior,
    checked_trend_correlation,
    index_count,
)
