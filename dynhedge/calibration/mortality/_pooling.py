"""From a window of data to the pooled model's estimates."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._noise import (
    LogRates,
    cell_correlation,
    usual_rates,
    yearly_lives,
)
from dynhedge.calibration.mortality._pooled import (
    FEWEST_POOLED_AGES,
    PooledEstimates,
    PooledPopulation,
    PooledPrior,
    has_indexes,
    offsets_after,
    polynomials,
    pooled_indexes,
)
from dynhedge.calibration.mortality._restlessness import restlessness
from dynhedge.calibration.mortality._window import FEWEST_BOOK_YEARS, Experience, Window, span_text
from dynhedge.mortality import CohortOffsets

_CORRELATIONS = np.linspace(0.2, 0.9, 8)  # the values of ρ that are equally likely beforehand
_ANY_CORRELATION = 0.5  # for a single population, and until ρ has been estimated

_WINTER_AGE, _WINTER_AGES = 77.5, 26  # the ages nearest to this one measure a passing year
_FEWEST_WINTERS = 8
_TREND_YEARS, _LEAST_SHOCK, _SHOCK_MULTIPLE = 10, 0.07, 2.4
_UNCERTAIN_CURVE = 0.04  # the standard deviation of a log rate at time 0, at the typical age


def pooled_estimates(
    window: Window, prior: PooledPrior, correlation: float | None, excluded: Sequence[int]
) -> PooledEstimates:
    """Return the estimates from these data. With no `correlation`, they give that too."""
    ages = next(iter(window.experiences.values())).ages
    beta, counted = polynomials(ages), ~np.isin(window.years, excluded)

    parts, all_rates, rough, winters = {}, [], [], []
    for name, everything in window.experiences.items():
        with located(f"populations.{name}"):
            own = _own_ages(everything.in_years(counted), beta.shape[1])
            experience = everything.at_ages(own)
            usual = usual_rates(experience.in_years(counted))
            rates = LogRates.of(experience, usual, prior.cell_noise)
            is_whole = has_indexes(rates, beta.shape[1])
            if (found := (used := is_whole & counted).sum()) < FEWEST_BOOK_YEARS:
                raise InputError(
                    f"{found} of its years count, and have deaths and at least half its ages; it "
                    f"needs {FEWEST_BOOK_YEARS}"
                )
        if len(thin := window.years[experience.observed & counted & ~is_whole]):
            warn(
                f"{name} has no deaths, or under half its ages, in {_listed(thin)}, which it "
                "leaves out"
            )
        winter = _Winters.of(rates.in_years(used), own, prior)
        _warn_of_shocks(name, winter, window.years)
        all_rates.append(rates)
        winters.append(winter)
        # The cells' correlation compares populations age by age, so it needs all the ages.
        whole = LogRates.of(everything, np.interp(ages, own, usual), prior.cell_noise)
        rough.append(whole.in_years(used))
        parts[name] = PooledPopulation(
            ages=own,
            usual=usual,
            spreads=rates.in_years(used).next_spreads,
            winter=winter.size,
            excluded=tuple(window.years[is_whole & ~counted].tolist()),
            deaths=float(experience.deaths.sum()),
            lives=yearly_lives(experience),
            source=window.source(name),
        )

    shared_cells = cell_correlation(rough)
    changes = pd.DataFrame(np.column_stack([winter.changes for winter in winters]))
    shared_winters = changes.corr(min_periods=_FEWEST_WINTERS).to_numpy()
    places = [part.ages - ages[0] for part in parts.values()]
    betas = [beta[place] for place in places]
    kappa, sampling = pooled_indexes(all_rates, betas, places, shared_cells)
    estimates = PooledEstimates(
        years=window.years,
        ages=ages,
        prior=prior,
        correlation=_ANY_CORRELATION if correlation is None else correlation,
        populations=parts,
        winter_correlation=shared_winters,
        cell_correlation=shared_cells,
        kappa=kappa,
        sampling=sampling,
    )

    completed = {}
    for (name, part), rates, winter in zip(parts.items(), all_rates, winters, strict=True):
        alone = estimates.alone(name)
        counted_rates = rates.in_years(counted)
        completed[name] = replace(
            part,
            restlessness=restlessness(alone, counted_rates) if winter.are_measured else 1.0,
            offsets=_offsets(alone, counted_rates),
        )
    estimates = replace(estimates, populations=completed)
    if correlation is None and len(parts) > 1:
        estimates = _with_likeliest_correlation(estimates)
    for name in parts:
        _warn_of_uncertain_curve(name, estimates.curve_errors(name), parts[name])
    return estimates


def is_too_small(experience: Experience) -> bool:
    """Return whether a book has too few years or deaths for its winters to be measured."""
    ages = experience.ages[experience.exposures.any(axis=1)]
    if not (len(ages) and experience.deaths.any()):
        return True
    prior = PooledPrior()
    own = experience.at_ages(ages)
    rates = LogRates.of(own, usual_rates(own), prior.cell_noise)
    return not _Winters.of(rates, ages, prior).are_measured


def _offsets(alone: PooledEstimates, rates: LogRates) -> CohortOffsets | None:
    """Return what one population's years say of its cohorts' offsets at time 0."""
    prior = alone.prior
    if not prior.cohort_spread:
        return None
    [pattern] = alone.patterns.values()
    unknown = CohortOffsets.unknown(prior.cohort_spread, prior.cohort_persistence)
    return offsets_after(unknown, pattern, rates, alone.kappa)


def _with_likeliest_correlation(estimates: PooledEstimates) -> PooledEstimates:
    """Return the estimates with ρ at its posterior mean."""
    trials = [estimates.with_trend_correlation(rho) for rho in _CORRELATIONS]
    chances = softmax([trial.log_likelihood() for trial in trials])
    mean = float(chances @ _CORRELATIONS)
    spread = float(np.sqrt(chances @ (_CORRELATIONS - mean) ** 2))
    return replace(estimates, correlation=mean, correlation_error=spread)


def _own_ages(experience: Experience, indexes: int) -> Ints:
    """From its youngest to its oldest with data. A polynomial says nothing outside them."""
    exposed = experience.ages[experience.exposures.any(axis=1)]
    if len(exposed) < (fewest := max(FEWEST_POOLED_AGES, 2 * indexes)):
        raise InputError(
            f"it has data at {len(exposed)} of the ages {span_text(experience.ages)}, and the "
            f"pooled model needs {fewest}; give it more ages, or calibrate on fewer"
        )
    return np.arange(exposed[0], exposed[-1] + 1)


class _Winters(NamedTuple):
    """How one population's years differ from their neighbours, at the ages where most die.

    Attributes:
        departures: By year, the mean of y less each age's own mean.
        changes: d, its second differences; all NaN if the book is too small for them to tell.
        size: w.
    """

    departures: Floats
    changes: Floats
    size: float

    @property
    def are_measured(self) -> bool:
        """Whether the book is large enough to tell them from chance."""
        return bool(np.isfinite(self.changes).any())

    @classmethod
    def of(cls, rates: LogRates, ages: Ints, prior: PooledPrior) -> "_Winters":
        rows = np.argsort(np.abs(ages - _WINTER_AGE), kind="stable")[:_WINTER_AGES]
        values = pd.DataFrame(rates.values[rows].T)
        departures = (values - values.mean()).mean(axis="columns").to_numpy()
        # Age by age, so that a missing cell does not pass for a good year.
        by_age = values.diff().diff()
        changes, counts = (
            by_age.mean(axis="columns").to_numpy(),
            by_age.count(axis="columns").to_numpy(),
        )
        if np.count_nonzero(counts) >= _FEWEST_WINTERS:
            poisson = np.nanmean(1 / (rates.expected[rows] + 0.5)) * np.mean(1 / counts[counts > 0])
            if poisson <= prior.usual_noise**2:
                # A second difference of independent years has 1 + 4 + 1 times their variance.
                variance = max(np.nanmean(changes**2) / 6 - poisson, 0) + prior.least_noise**2
                return cls(departures, changes, float(np.sqrt(variance)))
        return cls(departures, np.full(len(changes), np.nan), prior.usual_noise)


def _warn_of_shocks(name: str, winters: _Winters, years: Ints) -> None:
    """Of years far above the line through those before. Such a test misses some pandemics."""
    departures = winters.departures
    if np.isnan(changes := np.diff(departures, 2)).all():
        return
    limit, struck = max(_LEAST_SHOCK, _SHOCK_MULTIPLE * np.nanmedian(np.abs(changes))), []
    for i in range(_TREND_YEARS, len(years)):
        before = np.arange(i - _TREND_YEARS, i)
        if len(before := before[np.isfinite(departures[before])]) > _TREND_YEARS / 2:
            line = np.polyfit(before, departures[before], 1)
            struck += [years[i]] * bool(departures[i] - np.polyval(line, i) > limit)
    if struck:
        warn(
            f"for {name}, deaths in {_listed(struck)} lie far above the trend of the years before. "
            "If that was a passing shock, list it in exclude, beside any of 2020 to 2022"
        )


def _warn_of_uncertain_curve(name: str, errors: Floats, part: PooledPopulation) -> None:
    if (typical := np.median(errors)) > _UNCERTAIN_CURVE:
        warn(
            f"with {part.deaths:,.0f} deaths, the death rates of {name} at time 0 are uncertain by "
            f"{typical:.0%} at a typical age, and by {errors.max():.0%} at "
            f"{part.ages[errors.argmax()]}. Calibrate a nation beside it, and give it "
            "that one's risk with risk_of"
        )


def _listed(years: Iterable[int]) -> str:
    return ", ".join(map(str, years))
