"""One population's deaths and exposures, on the ages and years of a calibration."""

from dataclasses import dataclass, replace

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.data import MortalityData
from dynhedge.mortality import Poisson


@dataclass(frozen=True, eq=False)
class Experience:
    """A population's deaths and exposures, by age and year.

    Two that hold the same numbers are equal, so one can be the key of a cache of fits.

    Attributes:
        deaths, exposures: Arrays (ages, years). Both are 0 in a cell of which nothing is known.
    """

    ages: Ints
    years: Ints
    deaths: Floats
    exposures: Floats

    @classmethod
    def of(cls, data: MortalityData, ages: Ints, years: Ints) -> "Experience":
        """Return the data at these ages and years, which they need not cover."""
        assert data.deaths is not None
        assert data.exposures is not None
        in_data = np.ix_(np.isin(data.ages, ages), np.isin(data.years, years))
        in_grid = np.ix_(np.isin(ages, data.ages), np.isin(years, data.years))
        is_known = ~np.isnan(data.rates[in_data])

        deaths = np.zeros((len(ages), len(years)))
        exposures = np.zeros((len(ages), len(years)))
        deaths[in_grid] = np.where(is_known, data.deaths[in_data], 0)
        exposures[in_grid] = np.where(is_known, data.exposures[in_data], 0)
        return cls(ages, years, deaths, exposures)

    @property
    def observed(self) -> Mask:
        """A mask of the years that have any exposure: (years,)."""
        return self.exposures.sum(axis=0) > 0

    @property
    def exposed_ages(self) -> Ints:
        """The ages that have any exposure."""
        return self.ages[self.exposures.any(axis=1)]

    @property
    def latest_lives(self) -> float:
        """The exposure at all ages, in the last year that has any."""
        yearly_lives = self.exposures.sum(axis=0)
        return float(yearly_lives[self.observed][-1])

    def at_ages(self, ages: Ints) -> "Experience":
        """Return the rows of these ages alone."""
        rows = np.isin(self.ages, ages)
        return Experience(self.ages[rows], self.years, self.deaths[rows], self.exposures[rows])

    def in_years(self, chosen: Mask) -> "Experience":
        """Return the columns of the chosen years alone."""
        return Experience(
            self.ages, self.years[chosen], self.deaths[:, chosen], self.exposures[:, chosen]
        )

    def in_cells(self, chosen: Mask) -> "Experience":
        """Return the same grid, with 0 in every cell but the chosen ones."""
        return replace(self, deaths=self.deaths * chosen, exposures=self.exposures * chosen)

    def likelihood(self, link: str) -> Poisson:
        """Return the Poisson likelihood of the deaths, for a predictor with this link."""
        return Poisson(self.deaths, self.exposures, link)

    def __hash__(self) -> int:
        return hash(self._as_bytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experience) and self._as_bytes() == other._as_bytes()

    def _as_bytes(self) -> tuple[bytes, ...]:
        arrays = [self.ages, self.years, self.deaths, self.exposures]
        return tuple(array.tobytes() for array in arrays)
