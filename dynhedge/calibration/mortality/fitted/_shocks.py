"""The search for years that are a passing shock, and would be misread as news about the trend.

A year counts if its surprise is beyond 4 standard deviations, and those after it while they stay
beyond 2. A shock inflates the variances that measure it, so each is judged by a fit without it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats, Mask
from dynhedge.calibration.mortality.fitted._likelihood import Covariances, IndexHistory
from dynhedge.calibration.mortality.fitted._posterior import CovariancePosterior

# The surprises, in standard deviations, that start a shock and that keep one going.
STARTS_A_SHOCK = 4.0
PROLONGS_A_SHOCK = 2.0
LONGEST_SHOCK = 6  # years; what lasts longer is a break, and not a passing shock

_SUSPECT = 2.5  # a surprise in a fit that includes it
_TRIAL_YEARS = 3  # the fit that judges a suspect leaves out so many, from that year on
_FEWEST_YEARS = 3  # that must remain of each index


class ShockYear(NamedTuple):
    """A run of years in which one population's mortality was far from its forecast.

    Attributes:
        population: Its place among the populations.
        years: The run, counted from 0.
        size: The first year's surprise, in standard deviations.
        has_passed: Whether it is a passing shock. If not, it is a break, and stays in the data.
    """

    population: int
    years: range
    size: float
    has_passed: bool


def find_shocks(
    posterior: CovariancePosterior, mode: Covariances, populations: int
) -> list[ShockYear]:
    """Return the shocks in order of their first years. A population is judged by its first index.

    Args:
        mode: The posterior's mode, with all the years.
    """
    history = posterior.history
    indexes = history.size // populations  # of each population
    shocks: dict[tuple[int, int], ShockYear] = {}  # by population and first year

    year = _next_suspect(history, mode, indexes, start=0)
    while year is not None:
        is_on_trial = np.zeros_like(history.used)
        is_on_trial[year : year + _TRIAL_YEARS] = True
        trial_mode = replace(posterior, history=_without(history, is_on_trial)).mode(mode)

        is_struck = np.zeros_like(history.used)
        for shock in _shocks_from(year, history, trial_mode, indexes):
            shocks[shock.population, year] = shock
            if shock.has_passed:
                first_index = shock.population * indexes
                is_struck[shock.years, first_index : first_index + indexes] = True

        cleaned = _without(history, is_struck)
        if np.array_equal(cleaned.used, history.used):
            start = year + 1
        else:
            history = cleaned
            mode = replace(posterior, history=history).mode(trial_mode)
            start = 0  # this shock may have hidden an earlier one
        year = _next_suspect(history, mode, indexes, start)
    return sorted(shocks.values(), key=lambda shock: shock.years.start)


def _next_suspect(history: IndexHistory, mode: Covariances, indexes: int, start: int) -> int | None:
    """Return the first year from `start` on in which some population has a large surprise."""
    surprises = np.where(history.used, history.filtered(mode).surprises, 0)
    of_first_indexes = surprises[:, ::indexes]
    for year in range(start, len(surprises)):
        if (np.abs(of_first_indexes[year]) > _SUSPECT).any():
            return year
    return None


def _shocks_from(
    year: int, history: IndexHistory, mode: Covariances, indexes: int
) -> list[ShockYear]:
    """Return the shocks that start in this year, judged by forecasts from the years before it."""
    earlier_only = history.used.copy()
    earlier_only[year:] = False
    surprises = replace(history, used=earlier_only).filtered(mode).surprises

    shocks = []
    for population, first_index in enumerate(range(0, history.size, indexes)):
        size = surprises[year, first_index]
        if history.used[year, first_index] and abs(size) > STARTS_A_SHOCK:
            later = surprises[year + 1 :, first_index]
            length = 1 + _years_prolonged(np.sign(size) * later)
            has_ended = year + length < len(surprises)
            # A rise may be a pandemic that is not yet over, but a fall must be seen to end.
            has_passed = length <= LONGEST_SHOCK and (size > 0 or has_ended)
            shocks.append(ShockYear(population, range(year, year + length), size, has_passed))
    return shocks


def _years_prolonged(surprises: Floats) -> int:
    """Return how many of these surprises in a row, from the first, keep a shock going."""
    return int(np.logical_and.accumulate(surprises > PROLONGS_A_SHOCK).sum())


def _without(history: IndexHistory, values: Mask) -> IndexHistory:
    """Return the history without these values, except in an index that would have too few left."""
    remaining = history.used & ~values
    has_enough = remaining.sum(axis=0) >= _FEWEST_YEARS
    return replace(history, used=np.where(has_enough, remaining, history.used))
