"""The index model: mortality as age patterns, and a few indexes that change with the news.

Each population has an `IndexForecast`, and all their indexes κ follow one `IndexSeries`.

Fits and calibrations alike come down to this. It gives the central forecast, it is what a world
simulates and a backtest filters, and its `terms` are the hedger's volatilities.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel

from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._cell_news import CellNews, Cells
from dynhedge.mortality._index_forecast import YEARS_AHEAD, AgePattern, IndexForecast
from dynhedge.mortality._index_series import IndexSeries, Surprise
from dynhedge.mortality.fitting import (
    MortalityFit,
    Projection,
    cohort_noise,
    outlook_of,
    samples_of,
    shock_correlation,
    symmetric_root,
)

_SHARE_OF_THE_YEAR = 0.5  # of a year's deaths, on which news that arrives during it acts


class NewsTerm(NamedTuple):
    """One effect of news at t on one index at T: (c₀ + c₁ τ + ...) exp(−decay τ), with τ = T − t.

    Attributes:
        column: The index's position among its population's indexes.
        decay: The yearly rate at which the effect fades. An infinite one stands for news that acts
            at once, with the whole effect c₀.
        coefficients: c₀, c₁, ..., as (powers, factors).
    """

    column: int
    decay: float
    coefficients: Floats

    def at(self, lags: Floats) -> Floats:
        """Return the effect after each lag τ, which must be above 0: (lags, factors)."""
        polynomial = polyval(lags, self.coefficients)
        return (polynomial * np.exp(-self.decay * lags)).T


class _YearlyNews(NamedTuple):
    """The effects of a year's standard normals on the indexes. Each is (indexes, factors).

    Attributes:
        on_level, on_slope: The two parts of K L, which revise the state.
        misses: L, by which that year's own κ miss their forecasts.
    """

    on_level: Floats
    on_slope: Floats
    misses: Floats

    def for_a_fund(self, correlation: float) -> "_YearlyNews":
        """Return the news of a fund that follows the population, with twice the factors."""
        # The Kronecker product with two shares sets so much of each set of factors side by side.
        shares = [correlation, np.sqrt(1 - correlation**2)]
        on_level = np.kron(shares, self.on_level)
        on_slope = np.kron(shares, self.on_slope)
        passing = np.kron([1, 0], self.misses - self.on_level)
        return _YearlyNews(on_level, on_slope, misses=passing + on_level)


@dataclass(frozen=True, eq=False)
class IndexModel:
    """Several populations' indexes, side by side.

    Attributes:
        forecasts: Each population's central forecast.
        columns: Where each population's indexes lie among all. Populations may share one.
        series: How all the indexes move from year to year.
        first_surprise, surprise: The first year's surprise, and each later year's. The first is the
            larger if the data's last years are missing.
        cells: Each population's cell noise. Fits have none, nor have calibrations of formats 1
            and 2.
        samples: For a fit with a bootstrap: each sample's error in the expected yearly change of
            each index, and its volatility as a multiple of the fit's. It is (2, indexes, samples).
    """

    forecasts: Mapping[str, IndexForecast]
    columns: Mapping[str, Ints]
    series: IndexSeries
    first_surprise: Surprise
    surprise: Surprise
    cells: Mapping[str, Cells] = field(default_factory=dict)
    samples: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_fits(cls, fits: Mapping[str, MortalityFit | Projection]) -> "IndexModel":
        """Return the model of these fits' indexes, correlated as `simulate_mortality` has them.

        Each forecast is the fit's own as a population's curve.
        """
        forecasts = {}
        columns = {}
        samples = {}
        fits_in_order = []
        index_count = 0
        for name, curve in sorted(fits.items()):
            projection = curve if isinstance(curve, Projection) else curve.projection()
            fit = projection.fit
            fits_in_order.append(fit)
            forecasts[name] = _forecast_of(projection)
            columns[name] = index_count + np.arange(len(fit.covariance))
            index_count += len(columns[name])
            if fit.bootstrap:
                samples[name] = _errors_of_samples(fit)

        series, surprise = _joint_series(fits_in_order)
        return cls(
            forecasts, columns, series, first_surprise=surprise, surprise=surprise, samples=samples
        )

    def rolled_on(self, year: int, unseen_years: int) -> "IndexModel":
        """Return the same model with its time 0 at the start of a later year.

        Nobody has seen the deaths of the last `unseen_years` before that. What they would have
        taught comes out with the first year's news, which is so much the larger.
        """
        forecasts = {name: forecast.rolled_on(year) for name, forecast in self.forecasts.items()}
        if unseen_years == 0:
            return replace(self, forecasts=forecasts)

        later_surprises = [self.surprise] * (unseen_years - 1)
        unseen = [self.first_surprise, *later_surprises]
        first_surprise = self.series.surprise_after(unseen, self.surprise)
        return replace(self, forecasts=forecasts, first_surprise=first_surprise)

    def terms(
        self, population: str, surprise: Surprise, correlation: float | None = None
    ) -> list[NewsTerm]:
        """Return a year's news about a population's indexes, as it arrives in continuous time.

        Let a and b be the level's and the slope's rows of K L, and τ = T − t. What lasts is

            a + b τ                                  under a trend that is not damped,
            a + b (1 − damping^τ) / (1 − damping)    under one that is, and
            a multiple of a φ^τ                      for a spread with the persistence φ.

        News that arrives during a year acts on only a share of that year's deaths, whereas the
        year's surprise acts on them all. The difference, c = L − share × a, passes, and so acts at
        once. A model without `cells` leaves it out.

        Args:
            population: Its name.
            surprise: The year's L and K.
            correlation: If given, the terms are those of a fund that follows the population, and
                there are twice the factors. Its lasting news is that share of the population's, and
                the rest comes from the second set of factors. What passes is the population's own.
        """
        on_level, on_slope = surprise.news
        news = _YearlyNews(on_level, on_slope, misses=surprise.root)
        if correlation is not None:
            news = news.for_a_fund(correlation)

        terms = []
        for column, index in enumerate(self.columns[population]):
            a = news.on_level[index]
            b = news.on_slope[index]
            persistence = self.series.persistence[index]
            if persistence == 1:
                terms += self._trend_terms(column, a, b)
                share = _SHARE_OF_THE_YEAR
            else:
                term, share = self._spread_term(column, a, persistence)
                terms.append(term)
            if self.cells:
                c = news.misses[index] - share * a
                terms.append(NewsTerm(column, np.inf, np.array([c])))
        return terms

    def forecast_spreads(self, weights: Floats, years: int) -> Floats:
        """Return the standard deviations of some sums of the filtered levels, as the years pass.

        The result has a row for each of 0, 1, ..., `years` years on: (years + 1, sums).

        Args:
            weights: Each level's weight in each sum: (sums, indexes).
        """
        first = self._variances_from(self.first_surprise, weights, years)
        later = self._variances_from(self.surprise, weights, years)
        # After k years, the first year's news is k − 1 years old, and the others' is newer.
        variances = first + later.cumsum(axis=0) - later
        return np.sqrt(np.insert(variances, 0, 0, axis=0))

    @cached_property
    def cell_news(self) -> dict[str, CellNews]:
        """The news of single ages, for each population that has `cells`."""
        return {
            name: CellNews.of(self.forecasts[name], cells) for name, cells in self.cells.items()
        }

    @cached_property
    def cohort_noises(self) -> dict[str, Floats]:
        """The risk of γ in each population with a cohort effect, as `cohort_noise` gives it."""
        effects = {
            name: forecast.pattern.cohort
            for name, forecast in self.forecasts.items()
            if forecast.pattern.cohort is not None
        }
        if not effects:
            return {}
        last_birth_year = max(
            forecast.first_year - int(forecast.pattern.ages[0])
            for forecast in self.forecasts.values()
        )
        noises = cohort_noise(list(effects.values()), last_birth_year)
        return dict(zip(effects, noises, strict=True))

    def _trend_terms(self, column: int, a: Floats, b: Floats) -> list[NewsTerm]:
        """Return the terms of an index whose level gains a for good, and whose slope gains b."""
        damping = self.series.damping
        if damping >= 1:
            return [NewsTerm(column, 0.0, np.array([a, b]))]

        in_the_end = b / (1 - damping)  # what the change of slope adds up to
        decay = -float(np.log(damping))
        return [
            NewsTerm(column, 0.0, np.array([a + in_the_end])),
            NewsTerm(column, decay, np.array([-in_the_end])),
        ]

    def _spread_term(self, column: int, a: Floats, persistence: float) -> tuple[NewsTerm, float]:
        """Return the term of an index that reverts, and the share of a that acts within the year.

        The smooth curve is scaled to the same sum as the yearly model's. That is the sum over the
        later years if the year's own surprise has a term of its own, and otherwise over all years.
        """
        decay = -float(np.log(persistence))
        mean_in_year = exprel(-decay)  # of exp(−decay τ), for τ from 0 to 1
        scale = persistence / mean_in_year**2 if self.cells else 1 / mean_in_year
        share = scale * (1 - mean_in_year) / decay
        return NewsTerm(column, decay, np.array([scale * a])), share

    def _variances_from(self, surprise: Surprise, weights: Floats, years: int) -> Floats:
        """Return the variance that one year's news gives each sum of the levels: (years, sums).

        The rows are for news that is 0, 1, ... years old.
        """
        on_level, on_slope = surprise.news
        from_level, from_slope = self.series.responses(np.arange(years))
        on_indexes = from_level[..., None] * on_level + from_slope[..., None] * on_slope
        on_sums = weights @ on_indexes  # (years, sums, factors)
        return (on_sums**2).sum(axis=-1)


class HasIndexModel(ABC):
    """A calibration, as the layers below its own see it."""

    @property
    @abstractmethod
    def _index_model(self) -> IndexModel:
        """The index model that was calibrated."""


def index_model_of(given: object) -> IndexModel | None:
    """Return the index model of a calibration, or of fits by population; for all else, None."""
    if isinstance(given, HasIndexModel):
        return given._index_model
    if not isinstance(given, Mapping) or not given:
        return None
    if all(isinstance(fit, MortalityFit | Projection) for fit in given.values()):
        return IndexModel.of_fits(cast(Mapping[str, MortalityFit | Projection], given))
    return None


def _forecast_of(projection: Projection) -> IndexForecast:
    """Return a fit's forecast as an age pattern and expected indexes."""
    fit = projection.fit
    outlook = outlook_of(fit)
    alpha = outlook.terms.alpha + fit.jump_off_shift
    pattern = AgePattern(fit.ages, alpha, outlook.terms.beta, fit.link, outlook.terms.cohort)

    first_indexes = outlook.indexes(np.array([projection.first_year]))[:, 0]
    indexes = outlook.series.expected(first_indexes, YEARS_AHEAD)
    return IndexForecast(pattern, projection.first_year, indexes)


def _joint_series(fits: Sequence[MortalityFit]) -> tuple[IndexSeries, Surprise]:
    """Return the series of all these fits' indexes together, and its yearly surprise."""
    separate = [outlook_of(fit).series for fit in fits]
    drift = np.concatenate([series.drift for series in separate])
    persistence = np.concatenate([series.persistence for series in separate])
    volatility = np.concatenate([series.volatility for series in separate])
    root = volatility[:, None] * symmetric_root(shock_correlation(fits))

    # A fit has no noise, so the whole of a surprise stays in the level.
    gain = np.eye(2 * len(drift), len(drift))
    return IndexSeries(drift, persistence, root @ root.T), Surprise(root, gain)


def _errors_of_samples(fit: MortalityFit) -> Floats:
    """Return a fit's entry in `IndexModel.samples`: (2, indexes, samples)."""
    fitted_volatility = np.maximum(outlook_of(fit).series.volatility, 1e-300)
    errors = []
    volatility_multiples = []
    for sample in samples_of(fit):
        redrawn = sample.series
        estimated = replace(sample, redrawn=None).series
        drift_error = redrawn.drift - estimated.drift
        persistence_error = redrawn.persistence - estimated.persistence
        last_kappa = sample.terms.kappa[:, -1]
        errors.append(drift_error + persistence_error * last_kappa)
        volatility_multiples.append(redrawn.volatility / fitted_volatility)
    return np.array([np.transpose(errors), np.transpose(volatility_multiples)])
