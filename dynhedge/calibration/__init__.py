"""Data to a market: the curves and volatilities of mortality and of rates."""

from dynhedge.calibration._history import MortalityHistory, RateHistory, Refit
from dynhedge.calibration._rates import (
    RateCalibration,
    calibrate_rates,
    month_ends_within,
    rates_from,
)
from dynhedge.calibration._saved import Calibration, calibration_text, contents_of
from dynhedge.calibration.mortality import (
    POOLED,
    Covariances,
    MortalityCalibration,
    PooledPrior,
    Prior,
    calibrate_mortality,
    check_factors,
    estimates_of,
    usual_model,
)
