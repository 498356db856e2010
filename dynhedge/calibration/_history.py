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
from dynhedge.dynamic import IndexFeed, MortalityFeed, RateFeed
from dynhedge.market import Cohort, InitialCurve, Market, Model, level_test_of
from dynhedge.mortality import CohortOffsets, IndexModel, first_age_of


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
        self._offsets: Mapping[str, CohortOffsets] = {}
        self._pricing = Model.of(refit.market(calibration)) if refit else None

    def pricing(self) -> tuple[Model, int] | None:
        return (self._pricing, self.year) if self._pricing else None

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces, age, data = (
            super().forces(cohort, years),
            int(cohort.age),
            self._data[cohort.population],
        )
        if offsets := self._offsets.get(cohort.population):
            forces[self.year :, 0] *= self._revision(cohort, offsets, years)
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

    def _revision(self, cohort: Cohort, offsets: CohortOffsets, years: int) -> Floats:
        """Return what the deaths so far have made of a cohort's offset, in each year to come."""
        at_start = self._model.forecasts[cohort.population].offsets
        assert at_start is not None
        age = int(cohort.age)
        expected = at_start.ahead(age, years)[self.year :]
        return np.exp(offsets.ahead(age + self.year, len(expected)) - expected)

    def _surprise(self) -> tuple[Floats, Floats]:
        year, expected = self._start + self.year, self._state[: len(self._model.series), 0].copy()
        central, deaths = np.zeros_like(expected), {}
        for name, forecast in self._model.forecasts.items():
            central[self._model.columns[name]] = forecast.indexes[self.year - 1]
            deaths[name] = Experience.of(self._data[name], forecast.pattern.ages, np.array([year]))
        surprise, news, self._offsets = self._learner(deaths, central + expected)
        if self._refit:
            calibration = self._refit.calibration(year)
            self._refitted = estimates_of(calibration).index_model
            self._pricing = Model.of(self._refit.market(calibration))
        return surprise[:, None], news[:, None]


class DeathsAsExpected(MortalityFeed):
    """Mortality that follows the hedger's own curves, for a history of rates alone."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def advance(self, time: float) -> bool:
        return False

    def pricing(self) -> tuple[Model, int]:
        return self._model, 0

    def forces(self, cohort: Cohort, years: int) -> Floats:
        curve = self._model.process(cohort).initial
        return np.diff(curve.integral(np.arange(years + 1.0)))[:, None]


class FundHistory(MortalityFeed):
    """A history of nations, corrected by the real deaths of some funds that follow them.

    A year's forces are scaled by the fund's actual over expected deaths in that year. The same
    deaths join the test of its level, which revises its forecast.

    Args:
        base: The history in which each fund keeps its proportion to its nation.
        data: Each fund's deaths, which must cover all the years after `start`.
    """

    def __init__(
        self, base: MortalityFeed, model: Model, data: Mapping[str, MortalityData], start: int
    ) -> None:
        self._base = base
        self._model = model
        self._data = {name: each.select() for name, each in data.items()}  # no open age groups
        self._start = start
        self._years_known = 0
        # For each fund and each year so far: its actual deaths, and those expected in `base`.
        self._deaths: dict[str, list[tuple[float, float]]] = {name: [] for name in data}

    def advance(self, time: float) -> bool:
        has_news = self._base.advance(time)
        while self._years_known + 1 <= time + SAME_DATE:
            for name, years in self._deaths.items():
                years.append(self._deaths_in(name, self._years_known))
            self._years_known += 1
        return has_news

    def pricing(self) -> tuple[Model, int] | None:
        return self._base.pricing()

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces = self._base.forces(cohort, years)
        if not (so_far := self._deaths.get(cohort.population)):
            return forces
        test = level_test_of(self._model.part(cohort))
        assert test is not None
        actual, expected = np.transpose(so_far)
        level = test.multiplier_after(actual.sum(), expected.sum() / test.multiplier)
        ratios = np.divide(actual, expected, out=np.ones(len(actual)), where=expected > 0)
        multiples = np.append(ratios, np.full(years, level / test.multiplier))
        return forces * multiples[:years, None]

    def _deaths_in(self, fund: str, year: int) -> tuple[float, float]:
        """Return the actual and the expected deaths of one year, which is counted from 0."""
        data = self._data[fund]
        first_age = first_age_of(self._model.mortality.populations[fund].curve)
        ages = data.ages[data.ages >= max(first_age, year)]
        experience = Experience.of(data, ages, np.array([self._start + year + 1]))
        expected = 0.0
        for age, exposure in zip(ages.tolist(), experience.exposures[:, 0], strict=True):
            if exposure:
                cohort = Cohort(fund, float(age - year))
                expected += exposure * self._base.forces(cohort, year + 1)[year, 0]
        return float(experience.deaths.sum()), expected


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
