"""The deaths of one real year, for the cohorts of a hedge."""

import numpy as np

from dynhedge.calibration import Experience, MortalityCalibration, MortalityHistory, estimates_of
from dynhedge.market import Cohort, Market, Model
from dynhedge.mortality import first_year_forces
from dynhedge.through_time._history import Past, years_with
from dynhedge.through_time._year import expected_force


class RealDeaths:
    """A function of a population and an age, which gives the force of mortality in one year.

    Where nothing is known of a cohort, its deaths are as were expected.

    Args:
        past: The data.
        year: The year of the deaths.
        market: The market at that year's start.
        calibration: The one behind that market, if there is any.
    """

    def __init__(
        self, past: Past, year: int, market: Market, calibration: MortalityCalibration | None
    ) -> None:
        self._data = {name: data.select() for name, data in past.deaths.items()}  # no open groups
        self._lenders = past.lenders
        self._year = year
        self._model = Model.of(market)
        self._calibration = calibration
        self._ratios_of_funds: dict[str, float] = {}

        # A calibration's filter also serves the ages that have no data, if the year is its next.
        self._filtered: MortalityHistory | None = None
        if calibration and calibration.years[-1] == year - 1:
            self._filtered = MortalityHistory(calibration, self._data, 1, past.excluded_years)
            self._filtered.advance(1.0)

    def __call__(self, population: str, age: float) -> float:
        """Return the force of those who had this age at the year's start."""
        expected = expected_force(self._model, Cohort(population, age))
        if population in self._lenders and self.has_data(population):
            return expected * self._actual_over_expected(population)

        nation = Cohort(self._lenders.get(population, population), age)
        real = self._observed(nation)
        if not np.isfinite(real):
            return expected
        if not self._calibration:
            return real

        # A curve of the user's own moves in proportion to the population whose risk it has.
        forecast = estimates_of(self._calibration).index_model.forecasts[nation.population]
        central = forecast.rolled_on(self._year).forces_of_any_cohort(int(age))[0]
        return float(expected * real / central)

    def has_data(self, population: str) -> bool:
        """Return whether the year's deaths of this population are known."""
        return population in self._data and self._year in years_with(self._data[population])

    def _actual_over_expected(self, fund: str) -> float:
        """Return a fund's ratio for the year. Its single ages have too few deaths to go by."""
        if fund not in self._ratios_of_funds:
            data = self._data[fund]
            forces = first_year_forces(self._model.mortality.populations[fund].curve, data.ages)
            is_known = np.isfinite(forces)
            year = Experience.of(data, data.ages[is_known], np.array([self._year]))
            expected = forces[is_known] @ year.exposures[:, 0]
            self._ratios_of_funds[fund] = float(year.deaths.sum() / expected) if expected else 1.0
        return self._ratios_of_funds[fund]

    def _observed(self, cohort: Cohort) -> float:
        """Return a cohort's force in the year, or NaN if nothing tells it."""
        if self._filtered:
            return float(self._filtered.forces(cohort, 1)[0, 0])
        if not self.has_data(cohort.population):
            return np.nan
        data = self._data[cohort.population]
        age = int(cohort.age)
        if age not in data.ages:
            return np.nan
        return float(data.rates[age - data.ages[0], self._year - data.years[0]])
