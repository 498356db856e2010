"""The pooled model: ages improve apart, bad winters pass, and one age in one year is noisy.

Forty years of one country cannot say how often trends change. So the few numbers that say it are
*pooled* from many countries, and only the noise is estimated from the user's data. There is no
optimiser. docs/estimation.md has the method, and docs/backtests.md says how it did.
"""

from dynhedge.calibration.mortality.pooled._estimates import PooledEstimates, PooledPopulation
from dynhedge.calibration.mortality.pooled._estimating import FEWEST_POOLED_AGES, pooled_estimates
from dynhedge.calibration.mortality.pooled._indexes import index_count
from dynhedge.calibration.mortality.pooled._prior import (
    POOLED,
    PooledPrior,
    checked_trend_correlation,
)
from dynhedge.calibration.mortality.pooled._winters import is_too_small
