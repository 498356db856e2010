"""What really happened after a calibration's last year, as feeds for the general engine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality import (
    Experience,
    MortalityCalibration,
    estimates_of,
)
from dynhedge.data import MortalityData
from dynhedge.dynamic import IndexFeed, RateFeed
from dynhedge.market import Cohort, InitialCurve, Market, Model
from dynhedge.mortality import IndexModel


class Refit(NamedTuple):
    """How to calibrate up to a given year, and to make a market of that."""

    calibration: Callable[[int], MortalityCalibration]
    market: Callable[[MortalityCalibration], Market]


class MortalityHistory(IndexFeed):
    """Each year's real deaths give the survivors, and update the forecasts.

    The calibration's filter takes no news from the years in `exclude`. With `refit`, the forecasts
    and the prices are those of a new calibration instead.
    """

    def __init__(
        self,
        calibration: MortalityCalibration,
        data: Mapping[str, MortalityData],
        years: int,
        exclude: Sequence[int] | None,
        refit: Refit | None = None,
    ) -> None:
        estimates = estimates_of(calibration)
        super().__init__(estimates.index_model, years, paths=1)
        self._start = int(calibration.years[-1])
        self._data = {name: each.select() for name, each in data.items()}  # no open age groups
        self._learner, self._refit = estimates.learner(exclude), refit
        self._refitted: IndexModel | None = None
        self._pricing = Model.of(refit.market(calibration)) if refit else None

    def pricing(self) -> tuple[Model, int] | None:
        return (self._pricing, self.year) if self._pricing else None

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces, age, data = (
            super().forces(cohort, years),
            int(cohort.age),
            self._data[cohort.population],
        )
        if self._refitted and self.year < years:
            forecast = self._refitted.forecasts[cohort.population].forces_of_any_cohort(
                age + self.year
            )
            forces[self.year :, 0] = np.pad(forecast, (0, years), "edge")[: years - self.year]
        # An age or a cell with no data keeps its fitted force.
        for j in range(min(self.year, years)):
            row, column = age + j - data.ages[0], self._start + j + 1 - data.years[0]
            if 0 <= row < len(data.ages) and np.isfinite(data.rates[row, column]):
                forces[j] = data.rates[row, column]
        return forces

    def _surprise(self) -> tuple[Floats, Floats]:
        year, expected = self._start + self.year, self._state[: len(self._model.series), 0].copy()
        central, deaths = np.zeros_like(expected), {}
        for name, forecast in self._model.forecasts.items():
            central[self._model.columns[name]] = forecast.indexes[self.year - 1]
            deaths[name] = Experience.of(self._data[name], forecast.pattern.ages, np.array([year]))
        surprise, news = self._learner(deaths, central + expected)
        if self._refit:
            calibration = self._refit.calibration(year)
            self._refitted = estimates_of(calibration).index_model
            self._pricing = Model.of(self._refit.market(calibration))
        return surprise[:, None], news[:, None]


class RateHistory(RateFeed):
    """Rates that follow each curve from its time until the next one's. Cash earns those rates."""

    def __init__(
        self, times: Floats, curves: Sequence[InitialCurve], dates: Floats, maturities: Floats
    ) -> None:
        self._times, self._curves, self._maturities = times, curves, maturities
        earned = [curve.integral(gap) for curve, gap in zip(curves, np.diff(times), strict=False)]
        self._earned, self._dates = np.append(0.0, np.cumsum(earned)), iter(dates)
        self.advance()

    def advance(self, steps: int = 1) -> None:
        for _ in range(steps):
            self._now = next(self._dates)

    def log_discounts(self, columns: Ints) -> Floats:
        return -self._integrals(self._maturities[columns])[:, None]

    def bank_account(self) -> Floats:
        return np.exp(self._integrals(np.array([self._now])))

    def short_rate(self) -> Floats:
        latest = self._latest(np.array([self._now]))[0]
        return self._curves[latest].rate(np.array([max(self._now - self._times[latest], 0)]))

    def _latest(self, dates: Floats) -> Ints:
        """The last curve that is known both now and on each of these dates."""
        return np.searchsorted(self._times, np.minimum(dates, self._now) + SAME_DATE) - 1

    def _integrals(self, dates: Floats) -> Floats:
        latest = self._latest(dates)
        integrals = self._earned[latest]
        for i in np.unique(latest):
            ahead = np.maximum(dates[latest == i] - self._times[i], 0)
            integrals[latest == i] += self._curves[i].integral(ahead)
        return integrals
