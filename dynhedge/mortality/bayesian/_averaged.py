"""A forecast averaged over calibration windows, and its simulated futures.

An axis of *estimates* has first the one from all the draws, and then one from each chain alone. The
spread between the chains gives the standard errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits, sampling
from dynhedge._base.types import Floats, Ints
from dynhedge.data import MortalityData
from dynhedge.mortality._along_cohorts import along_cohort, row_of
from dynhedge.mortality._old_ages import extended_forces
from dynhedge.mortality.bayesian._panel import Panel, State
from dynhedge.mortality.fitting import HIGHEST_PREDICTOR, to_force, to_predictor

ALL_DRAWS = 0  # the position, among the estimates, of the one from all the draws
EACH_CHAIN = slice(1, None)


@dataclass(frozen=True, eq=False, repr=False)
class AveragedForecast:
    """One group's forecast from `WindowPosterior.forecast`.

    Its mean of log m or logit q, k years ahead, is Σ_J weight(J) (level(J) + k × trend(J)). The sum
    is over the windows' lengths J, and the weights are those of the horizon nearest to k.

    Attributes:
        first_year: As a population's curve, it has its time 0 at the start of this year. As a rule
            that is the last year learnt from.
    """

    _panel: Panel
    _group: int
    _lengths: Ints
    _horizons: Ints
    _weights: Floats  # (lengths, horizons, estimates, ages)
    _level: Floats  # (lengths, estimates, ages)
    _trend: Floats  # (lengths, estimates, ages)
    _draws: list[State]  # for each length, with the last year's κ alone
    _extend_to: int | None
    first_year: int

    @property
    def ages(self) -> Ints:
        """The ages that were fitted."""
        return self._panel.ages

    @property
    def last_year(self) -> int:
        """The last year that was learnt from."""
        return int(self._panel.years[-1])

    @property
    def indexes(self) -> int:
        """The number of period indexes that drive it."""
        return int(self._draws[0].loadings.shape[-2])

    @property
    def mean_length(self) -> float:
        """The expected length of the window, averaged over ages and horizons."""
        weight_by_length = self._weights[:, :, ALL_DRAWS].mean(axis=(1, 2))
        return float(self._lengths @ weight_by_length)

    def forecast(self, years: int) -> pd.DataFrame:
        """Return the force of mortality at the mean of log m or logit q, by age and coming year."""
        ahead = np.arange(1, checks.years(years) + 1)
        ages = pd.Index(self.ages, name="age")
        coming_years = pd.Index(self.last_year + ahead, name="year")
        return pd.DataFrame(self._forces(ahead), ages, coming_years)

    def cohort_forces(self, age: int) -> Floats:
        """Return the force of mortality in each year ahead, for those of this age at time 0."""
        first_age = int(self.ages[0])
        ahead = self.first_year - self.last_year + np.arange(limits.AGE + 1)
        forces = extended_forces(self._forces(ahead), first_age, self._extend_to)
        return along_cohort(forces, first_age, age)

    def squared_errors(self, data: MortalityData, years: int) -> pd.DataFrame:
        """Return each age's mean squared error in logit q over the coming years; thesis (2.20).

        The columns are `mse` and its standard error, `mse_error`.

        Args:
            data: What happened in those years.
            years: How many years after `last_year` to score.
        """
        years = checks.years(years)
        age_span = (self.ages[0], self.ages[-1])
        outcome = data.select(age_span, (self.last_year + 1, self.last_year + years))
        forces = to_force(self._mean_predictors(np.arange(1, years + 1)), self._panel.link)

        misses = to_predictor(forces, "logit") - to_predictor(outcome.rates, "logit")
        mean_squares = (misses**2).mean(axis=-1)
        return pd.DataFrame(with_error("mse", mean_squares), pd.Index(self.ages, name="age"))

    def simulate(self, *, years: int, paths: int = 10_000, seed: int = 0) -> "AveragedPaths":
        """Draw the window, the parameters and the shocks from the predictive law; thesis (2.15).

        On a path, one uniform number picks the window for every age and year, and all windows
        share the shocks. Each cell thus has its own mixture, and the path hangs together.
        """
        years = checks.years(years)
        most_paths = limits.TABLE_ENTRIES // (10 * years)
        paths = checks.whole_number(paths, "paths", at_least=1, at_most=most_paths)
        generator = np.random.default_rng(checks.seed(seed))

        walks = np.cumsum(generator.standard_normal((paths, years, self.indexes)), axis=1)
        uniforms = generator.random(paths)
        draw_numbers = generator.integers(len(self._draws[0].drift), size=paths)
        return AveragedPaths(self, uniforms, draw_numbers, walks)

    @cached_property
    def _group_draws(self) -> State:
        """The draws for this group alone, with no axis of groups: (lengths, draws, ...)."""
        draws = State(*map(np.stack, zip(*self._draws, strict=True)))
        group = self._group
        own_indexes = slice(group * self.indexes, (group + 1) * self.indexes)
        return State(
            alpha=draws.alpha[:, :, group],
            loadings=draws.loadings[:, :, group],
            noise=draws.noise[:, :, group],
            kappa=draws.kappa[:, :, own_indexes],
            drift=draws.drift[:, :, own_indexes],
            covariance=draws.covariance[:, :, own_indexes, own_indexes],
            deviance=draws.deviance[:, :, group],
        )

    def _nearest_horizons(self, ahead: Ints) -> Ints:
        """Return the position of the horizon that is nearest to each number of years ahead."""
        return np.abs(ahead[:, None] - self._horizons).argmin(axis=1)

    def _mean_predictors(self, ahead: Ints) -> Floats:
        """Return the mean of log m or logit q so many years ahead: (estimates, ages, years)."""
        # The letters stand for the length J, the horizon, the estimate and the age x.
        level = np.einsum("jhex,jex->exh", self._weights, self._level)
        trend = np.einsum("jhex,jex->exh", self._weights, self._trend)
        horizons = self._nearest_horizons(ahead)
        return level[..., horizons] + trend[..., horizons] * ahead

    def _forces(self, ahead: Ints) -> Floats:
        """Return the forces at the mean predictor, so many years ahead: (ages, years)."""
        return to_force(self._mean_predictors(ahead)[ALL_DRAWS], self._panel.link)


@dataclass(frozen=True, eq=False)
class AveragedPaths:
    """Simulated futures of an `AveragedForecast`, from the year after the last one learnt from."""

    _forecast: AveragedForecast
    _uniforms: Floats  # on each path, the number that picks the window
    _draw_numbers: Ints  # on each path, which of that window's draws gives the parameters
    _walks: Floats  # sums of standard normal steps: (paths, years, indexes)

    def cohort_forces(self, age: int, shocks: Floats | None = None) -> Floats:
        """Return the force of mortality that lies ahead of one cohort: (paths, years).

        It stops early if the cohort passes the oldest fitted age.

        Args:
            age: The cohort's age in the first simulated year.
            shocks: Standard normals, of the result's shape, that add the noise ε.
        """
        forecast = self._forecast
        paths, years, _ = self._walks.shape
        rows = np.arange(row_of(age, forecast.ages), len(forecast.ages))[:years]
        horizons = forecast._nearest_horizons(np.arange(1, len(rows) + 1))
        draws = forecast._group_draws
        roots = np.linalg.cholesky(draws.covariance)

        predictors = np.empty((paths, len(rows)))
        for year, (row, horizon) in enumerate(zip(rows, horizons, strict=True)):
            chosen = (self._windows_at(row, horizon), self._draw_numbers)
            kappa = draws.kappa[chosen] + (year + 1) * draws.drift[chosen]
            kappa += np.einsum("pij,pj->pi", roots[chosen], self._walks[:, year])

            alpha = draws.alpha[..., row][chosen]
            beta = draws.loadings[..., row][chosen]
            predictors[:, year] = alpha + (beta * kappa).sum(axis=1)
            if shocks is not None:
                noise = draws.noise[..., row][chosen]
                predictors[:, year] += np.sqrt(noise) * shocks[:, year]
        return to_force(np.minimum(predictors, HIGHEST_PREDICTOR), forecast._panel.link)

    def _windows_at(self, row: int, horizon: int) -> Ints:
        """Return the window that each path picks, under the weights of one age and one horizon."""
        cumulative = np.cumsum(self._forecast._weights[:, horizon, ALL_DRAWS, row])
        # The last sum is left out, since rounding may leave it just short of 1.
        return np.searchsorted(cumulative[:-1], self._uniforms, "right")


def with_error(name: str, estimates: Floats) -> dict[str, Floats]:
    """Return a column for a quantity and one for its standard error, from (estimates, ...)."""
    return {
        name: estimates[ALL_DRAWS].ravel(),
        f"{name}_error": sampling.by_batches(estimates[EACH_CHAIN]).ravel(),
    }
