"""Winters: how a population's years differ from their neighbours, at the ages where most die.

A hard winter passes by the next year. Second differences in time remove a smooth trend, and keep
such noise. With d their mean over those ages, a passing year has the size w, where

    w² = max(mean(d²) / 6 − the Poisson part, 0) + least_noise².
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._noise import LogRates, usual_rates
from dynhedge.calibration.mortality.pooled._prior import PooledPrior

# So many ages, the nearest to this one, measure a passing year.
_WINTER_AGE_COUNT = 26
_WINTER_AGE = 77.5
_FEWEST_WINTERS = 8

# A year is a shock if it lies above the line through the `_TREND_YEARS` before it, both by
# `_LEAST_SHOCK` and by `_SHOCK_MULTIPLE` times the median size of a second difference.
_TREND_YEARS = 10
_LEAST_SHOCK = 0.07
_SHOCK_MULTIPLE = 2.4


class Winters(NamedTuple):
    """The passing years of one population.

    Attributes:
        departures: The mean over ages of the log rate, less each age's own mean: (years,).
        changes: d by year; all NaN if the book is too small for them to tell.
        size: w.
    """

    departures: Floats
    changes: Floats
    size: float

    @classmethod
    def of(cls, rates: LogRates, ages: Ints, prior: PooledPrior) -> "Winters":
        """Return the winters in these rates. Those of too small a book have the usual size."""
        rows = np.argsort(np.abs(ages - _WINTER_AGE), kind="stable")[:_WINTER_AGE_COUNT]
        log_rates = pd.DataFrame(rates.values[rows].T)  # (years, ages)
        departures = (log_rates - log_rates.mean()).mean(axis="columns").to_numpy()
        unmeasured = cls(departures, np.full(len(departures), np.nan), prior.usual_noise)

        # The differences come before the mean, so that a missing cell cannot pass for a good year.
        changes_by_age = log_rates.diff().diff()
        changes = changes_by_age.mean(axis="columns").to_numpy()
        age_counts = changes_by_age.count(axis="columns").to_numpy()
        if np.count_nonzero(age_counts) < _FEWEST_WINTERS:
            return unmeasured

        poisson_of_cell = np.nanmean(1 / (rates.expected[rows] + 0.5))
        poisson_of_mean = poisson_of_cell * np.mean(1 / age_counts[age_counts > 0])
        if poisson_of_mean > prior.usual_noise**2:
            return unmeasured

        # A second difference of independent years has 1 + 4 + 1 times their variance.
        of_one_year = np.nanmean(changes**2) / 6
        variance = max(of_one_year - poisson_of_mean, 0) + prior.least_noise**2
        return cls(departures, changes, float(np.sqrt(variance)))

    @property
    def are_measured(self) -> bool:
        """Whether the book is large enough to tell its winters from chance."""
        return bool(np.isfinite(self.changes).any())

    def shock_years(self, years: Ints) -> list[int]:
        """Return the years far above the line through those before. Some pandemics escape this."""
        second_differences = np.diff(self.departures, 2)
        if np.isnan(second_differences).all():
            return []
        limit = max(_LEAST_SHOCK, _SHOCK_MULTIPLE * np.nanmedian(np.abs(second_differences)))

        shock_years = []
        for current in range(_TREND_YEARS, len(years)):
            earlier = np.arange(current - _TREND_YEARS, current)
            earlier = earlier[np.isfinite(self.departures[earlier])]
            if len(earlier) <= _TREND_YEARS / 2:
                continue
            line = np.polyfit(earlier, self.departures[earlier], 1)
            if self.departures[current] - np.polyval(line, current) > limit:
                shock_years.append(int(years[current]))
        return shock_years


def winter_correlation(populations: Sequence[Winters]) -> Floats:
    """Return W, the correlation of d between populations, with NaN where too few years tell it."""
    changes = pd.DataFrame(np.column_stack([winters.changes for winters in populations]))
    return changes.corr(min_periods=_FEWEST_WINTERS).to_numpy()


def is_too_small(experience: Experience) -> bool:
    """Return whether a book has too few years or deaths for its winters to be measured."""
    ages = experience.exposed_ages
    if len(ages) == 0 or not experience.deaths.any():
        return True
    prior = PooledPrior()
    exposed = experience.at_ages(ages)
    rates = LogRates.of(exposed, usual_rates(exposed), prior.cell_noise)
    return not Winters.of(rates, ages, prior).are_measured
