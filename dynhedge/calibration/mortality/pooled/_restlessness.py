"""Restlessness: how much more a population's trend has changed than the pooled constants allow.

The measure is the population's own misses, five years ahead, within the window. If their lasting
part m is larger than the variance v that the model gives them, its lasting shocks are multiplied by

    k,    where k² = max(1, 1 + weight × (m / v − 1)).

A calm past is no reason to expect a calm future, so k is never below 1.
"""

from collections.abc import Iterator

import numpy as np

from dynhedge.calibration.mortality._noise import LogRates
from dynhedge.calibration.mortality.pooled._estimates import PooledEstimates
from dynhedge.mortality import Belief

_BANDS = (range(55, 65), range(65, 75), range(75, 85))
_YEARS_AHEAD = 5
_YEARS_TO_SETTLE = 4  # the filter's first states know too little of the trend


def restlessness(alone: PooledEstimates, rates: LogRates) -> float:
    """Return k for the one population of these estimates, whose log death rates are given."""
    [pattern] = alone.patterns.values()
    size = len(alone.series)
    noise = np.asarray(alone.series.noise)
    bands = [np.isin(pattern.ages, band) for band in _BANDS if np.isin(band, pattern.ages).all()]

    lasting = 0.0
    stated = 0.0
    for target, forecast in _past_forecasts(alone):
        for band in bands:
            cells = band & np.isfinite(rates.values[:, target])
            if not cells.any():
                continue
            loadings = pattern.beta[cells].mean(axis=0)
            miss = rates.values[cells, target].mean() - loadings @ forecast.mean[:size]
            cell_variance = np.mean(rates.spreads[cells, target] ** 2) / cells.sum()
            winter_variance = loadings @ noise @ loadings
            lasting += miss**2 - cell_variance - winter_variance
            stated += loadings @ forecast.variance[:size, :size] @ loadings
    if not stated:
        return 1.0
    return float(np.sqrt(max(1, 1 + alone.prior.own_misses * (lasting / stated - 1))))


def _past_forecasts(alone: PooledEstimates) -> Iterator[tuple[int, Belief]]:
    """Yield each year that can test a forecast, counted from 0, and the forecast of its state."""
    years_used = np.flatnonzero(alone.filtered.used[:, 0])
    for year in years_used[_YEARS_TO_SETTLE:]:
        target = year + _YEARS_AHEAD
        if target not in years_used:
            continue
        forecast = alone.beliefs[year].after
        for _ in range(_YEARS_AHEAD):
            forecast = alone.series.advanced(forecast)
        yield target, forecast
