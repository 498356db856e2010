"""What really happened after a calibration's last year, as feeds for the general engine."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality import (
    FIRST_YEAR,
    LATER_YEARS,
    LONGEST,
    Experience,
    MortalityCalibration,
    li_lee_indexes,
    yearly_indexes,
)
from dynhedge.data import MortalityData
from dynhedge.dynamic import IndexFeed, RateFeed
from dynhedge.market import Cohort, InitialCurve


class MortalityHistory(IndexFeed):
    """Each year's real deaths give the survivors, and update the forecasts.

    The filter keeps its α, β, γ and K. It takes no news from the years in `exclude`; if that is
    None, from a pandemic's, which it finds as a calibration does. With `refit`, which calibrates up
    to a given year, the forecasts are those of a new calibration instead.
    """

    def __init__(
        self,
        calibration: MortalityCalibration,
        data: Mapping[str, MortalityData],
        years: int,
        exclude: Sequence[int] | None,
        refit: Callable[[int], MortalityCalibration] | None = None,
    ) -> None:
        super().__init__(calibration._index_model, years, paths=1)
        self._joint = calibration._joint
        self._start, self._data, self._exclude = int(calibration.years[-1]), data, exclude
        self._refit = refit
        self._refitted: MortalityCalibration | None = None
        self._years_of_shock = dict.fromkeys(data, 0)  # how long one has lasted so far

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces, age, data = (
            super().forces(cohort, years),
            int(cohort.age),
            self._data[cohort.population],
        )
        if self._refitted and self.year < years:
            forecast = self._refitted._forecasts[cohort.population].cohort_forces(age + self.year)
            forces[self.year :, 0] = np.pad(forecast, (0, years), "edge")[: years - self.year]
        for j in range(
            min(self.year, years)
        ):  # an age or a cell with no data keeps its fitted force
            row, column = age + j - data.ages[0], self._start + j + 1 - data.years[0]
            if 0 <= row < len(data.ages) and np.isfinite(data.rates[row, column]):
                forces[j] = data.rates[row, column]
        return forces

    def _surprise(self) -> tuple[Floats, Floats]:
        model, year = self._model, self._start + self.year
        expected = {
            name: forecast.indexes(np.array([year])) + self._level[model.columns[name], 0]
            for name, forecast in model.forecasts.items()
        }
        covariance, surprise = model.root @ model.root.T, np.zeros(len(model.root))
        counts = np.ones(len(surprise), dtype=bool)
        for name, kappa in self._indexes_in(year, expected).items():
            own = model.columns[name]
            if np.isnan(kappa).any():
                counts[own] = False
                continue
            surprise[own] = (kappa - expected[name])[0]
            average = model.forecasts[name].pattern.beta.mean(axis=0) + 1e-12  # over the ages
            spread = np.sqrt(average @ covariance[np.ix_(own, own)] @ average)
            counts[own] &= not self._is_passing(name, year, average @ surprise[own] / spread)
        if self._refit:
            self._refitted = self._refit(year)
        # A surprise that does not count is replaced by its expectation, given the others.
        weights = np.linalg.solve(covariance[np.ix_(counts, counts)], surprise[counts])
        return surprise[:, None], covariance[:, counts] @ weights[:, None]

    def _indexes_in(self, year: int, expected: Mapping[str, Floats]) -> dict[str, Floats]:
        parts = self._joint.populations
        patterns = {name: part.pattern for name, part in parts.items()}
        deaths = {
            n: Experience.of(self._data[n], p.ages, np.array([year])) for n, p in patterns.items()
        }
        if self._joint.has_common:
            large = [name for name, part in parts.items() if not part.lender]
            found = li_lee_indexes(deaths, patterns, large)
        else:
            found = {n: yearly_indexes(deaths[n], p, expected[n]) for n, p in patterns.items()}
        return {name: kappa for name, (kappa, _) in found.items()}

    def _is_passing(self, population: str, year: int, size: float) -> bool:
        if self._exclude is not None:
            return year in self._exclude
        so_far = self._years_of_shock[population]
        lasts = size > (LATER_YEARS if so_far else FIRST_YEAR)
        self._years_of_shock[population] = so_far + 1 if lasts else 0
        return lasts and so_far < LONGEST


class RateHistory(RateFeed):
    """Rates that follow each curve from its time until the next one's. Cash earns those rates."""

    def __init__(
        self, times: Floats, curves: Sequence[InitialCurve], dates: Floats, maturities: Floats
    ) -> None:
        self._times, self._curves, self._maturities = times, curves, maturities
        earned = [curve.integral(gap) for curve, gap in zip(curves, np.diff(times), strict=False)]
        self._earned, self._dates = np.append(0.0, np.cumsum(earned)), iter(dates)
        self.advance()

    def advance(self) -> None:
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
