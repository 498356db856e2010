"""Data to a market: the curves and volatilities of mortality and of rates."""

from dynhedge.calibration._history import (
    DeathsAsExpected,
    FundHistory,
    MortalityHistory,
    RateHistory,
    Refit,
)
from dynhedge.calibration._rate_changes import month_ends_within
from dynhedge.calibration._rates import (
    RateCalibration,
    calibrate_rates,
    rates_from,
)
from dynhedge.calibration.mortality import (
    CORRELATION,
    POOLED,
    Covariances,
    Experience,
    MortalityCalibration,
    PooledPrior,
    Prior,
    calibrate_mortality,
    check_factors,
    checked_data,
    estimates_of,
    funds_of,
    lenders_among,
    usual_model,
)
from dynhedge.calibration.saved import Calibration, calibration_text, contents_of
