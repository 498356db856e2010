"""The steps from a window of data to the pooled model's estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Ints, Mask
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._noise import LogRates, cell_correlation, usual_rates
from dynhedge.calibration.mortality._window import FEWEST_BOOK_YEARS, Window, span_text, years_text
from dynhedge.calibration.mortality.pooled._estimates import PooledEstimates, PooledPopulation
from dynhedge.calibration.mortality.pooled._indexes import (
    index_count,
    offsets_after,
    polynomials,
    pooled_indexes,
    years_with_indexes,
)
from dynhedge.calibration.mortality.pooled._prior import PooledPrior
from dynhedge.calibration.mortality.pooled._restlessness import restlessness
from dynhedge.calibration.mortality.pooled._winters import Winters, winter_correlation
from dynhedge.mortality import CohortOffsets

FEWEST_POOLED_AGES = 10

_CORRELATIONS = np.linspace(0.2, 0.9, 8)  # the values of ρ that are equally likely beforehand
_ANY_CORRELATION = 0.5  # for a single population, and until ρ has been estimated
_UNCERTAIN_CURVE = 0.04  # the standard deviation of a log rate at time 0, at the typical age


class _Measurements(NamedTuple):
    """The measurements of one population that need no filter.

    Attributes:
        population: Its estimates, still without restlessness and offsets.
        rates: Its log rates at its own ages, in all the years.
        comparable_rates: Its log rates at all the window's ages, in the years that it uses. The
            cells' correlation needs these, since it compares populations age by age.
    """

    population: PooledPopulation
    rates: LogRates
    comparable_rates: LogRates
    winters: Winters


def pooled_estimates(
    window: Window, prior: PooledPrior, correlation: float | None, excluded: Sequence[int]
) -> PooledEstimates:
    """Return the pooled model's estimates from the data of a window.

    Args:
        correlation: ρ, or None to estimate it.
        excluded: The years that do not count.
    """
    is_counted = ~np.isin(window.years, excluded)
    measured = {name: _measured(window, name, prior, is_counted) for name in window.experiences}

    first_correlation = _ANY_CORRELATION if correlation is None else correlation
    estimates = _side_by_side(window, prior, first_correlation, measured)
    populations = {
        name: _with_restlessness_and_offsets(estimates.alone(name), measurements, is_counted)
        for name, measurements in measured.items()
    }
    estimates = replace(estimates, populations=populations)

    if correlation is None and len(populations) > 1:
        estimates = _with_estimated_correlation(estimates)
    for name in populations:
        _warn_of_uncertain_curve(estimates, name)
    return estimates


def _measured(window: Window, name: str, prior: PooledPrior, is_counted: Mask) -> _Measurements:
    """Return one population's measurements, and warn of its doubtful years."""
    at_all_ages = window.experiences[name]
    indexes = index_count(len(window.ages))
    with located(f"populations.{name}"):
        ages = _ages_with_data(at_all_ages.in_years(is_counted), indexes)
        experience = at_all_ages.at_ages(ages)
        usual = usual_rates(experience.in_years(is_counted))
        rates = LogRates.of(experience, usual, prior.cell_noise)
        has_indexes = years_with_indexes(rates, indexes)
        is_used = has_indexes & is_counted
        _refuse_too_few_years(is_used)
    _warn_of_thin_years(name, window.years[experience.observed & is_counted & ~has_indexes])

    used_rates = rates.in_years(is_used)
    winters = Winters.of(used_rates, ages, prior)
    _warn_of_shocks(name, winters.shock_years(window.years))

    population = PooledPopulation(
        ages=ages,
        usual=usual,
        spreads=used_rates.next_spreads,
        winter=winters.size,
        excluded=tuple(window.years[has_indexes & ~is_counted].tolist()),
        deaths=float(experience.deaths.sum()),
        lives=experience.latest_lives,
        source=window.source(name),
    )
    usual_at_all_ages = np.interp(window.ages, ages, usual)
    rates_at_all_ages = LogRates.of(at_all_ages, usual_at_all_ages, prior.cell_noise)
    return _Measurements(population, rates, rates_at_all_ages.in_years(is_used), winters)


def _ages_with_data(experience: Experience, indexes: int) -> Ints:
    """Return the ages from the youngest to the oldest with data.

    A polynomial says nothing outside them.
    """
    exposed = experience.exposed_ages
    fewest = max(FEWEST_POOLED_AGES, 2 * indexes)
    if len(exposed) < fewest:
        raise InputError(
            f"it has data at {len(exposed)} of the ages {span_text(experience.ages)}, and the "
            f"pooled model needs {fewest}; give it more ages, or calibrate on fewer"
        )
    return np.arange(exposed[0], exposed[-1] + 1)


def _side_by_side(
    window: Window, prior: PooledPrior, correlation: float, measured: Mapping[str, _Measurements]
) -> PooledEstimates:
    """Return estimates with all the populations' indexes, and the noise that they share."""
    of_cells = cell_correlation([measured[name].comparable_rates for name in measured])
    of_winters = winter_correlation([measured[name].winters for name in measured])

    populations = {name: measured[name].population for name in measured}
    rates = [measured[name].rates for name in measured]
    age_rows = [population.ages - window.ages[0] for population in populations.values()]
    kappa, sampling = pooled_indexes(rates, polynomials(window.ages), age_rows, of_cells)
    return PooledEstimates(
        years=window.years,
        ages=window.ages,
        prior=prior,
        correlation=correlation,
        populations=populations,
        winter_correlation=of_winters,
        cell_correlation=of_cells,
        kappa=kappa,
        sampling=sampling,
    )


def _with_restlessness_and_offsets(
    alone: PooledEstimates, measurements: _Measurements, is_counted: Mask
) -> PooledPopulation:
    """Return a population's estimates, completed by what its own filter finds."""
    rates = measurements.rates.in_years(is_counted)
    multiple = restlessness(alone, rates) if measurements.winters.are_measured else 1.0
    return replace(measurements.population, restlessness=multiple, offsets=_offsets(alone, rates))


def _offsets(alone: PooledEstimates, rates: LogRates) -> CohortOffsets | None:
    """Return what one population's years say of its cohorts' offsets at time 0."""
    prior = alone.prior
    if not prior.cohort_spread:
        return None
    [pattern] = alone.patterns.values()
    unknown = CohortOffsets.unknown(prior.cohort_spread, prior.cohort_persistence)
    return offsets_after(unknown, pattern, rates, alone.kappa)


def _with_estimated_correlation(estimates: PooledEstimates) -> PooledEstimates:
    """Return the estimates with ρ at its posterior mean."""
    trials = [estimates.with_trend_correlation(rho) for rho in _CORRELATIONS]
    chances = softmax([trial.log_likelihood() for trial in trials])
    mean = float(chances @ _CORRELATIONS)
    spread = float(np.sqrt(chances @ (_CORRELATIONS - mean) ** 2))
    return replace(estimates, correlation=mean, correlation_error=spread)


def _refuse_too_few_years(is_used: Mask) -> None:
    if is_used.sum() < FEWEST_BOOK_YEARS:
        raise InputError(
            f"{is_used.sum()} of its years count, and have deaths and at least half its ages; it "
            f"needs {FEWEST_BOOK_YEARS}"
        )


def _warn_of_thin_years(name: str, years: Ints) -> None:
    if len(years):
        warn(
            f"{name} has no deaths, or under half its ages, in {years_text(years)}, which it "
            "leaves out"
        )


def _warn_of_shocks(name: str, years: Sequence[int]) -> None:
    if years:
        warn(
            f"for {name}, deaths in {years_text(years)} lie far above the trend of the years "
            "before. If that was a passing shock, list it in exclude, beside any of 2020 to 2022"
        )


def _warn_of_uncertain_curve(estimates: PooledEstimates, name: str) -> None:
    population = estimates.populations[name]
    errors = estimates.curve_errors(name)
    typical = np.median(errors)
    if typical > _UNCERTAIN_CURVE:
        warn(
            f"with {population.deaths:,.0f} deaths, the death rates of {name} at time 0 are "
            f"uncertain by {typical:.0%} at a typical age, and by {errors.max():.0%} at "
            f"{population.ages[errors.argmax()]}. Calibrate a nation beside it, and give it "
            "that one's risk with risk_of"
        )
