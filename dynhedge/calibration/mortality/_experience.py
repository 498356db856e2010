"""One population's deaths and exposures on the calibration's grid."""

from dataclasses import dataclass, replace

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.data import MortalityData
from dynhedge.mortality import Poisson


@dataclass(frozen=True, eq=False)
class Experience:
    """Deaths and exposures (ages, years); 0 where nothing is known. Like numbers compare equal."""

    ages: Ints
    years: Ints
    deaths: Floats
    exposures: Floats

    @classmethod
    def of(cls, data: MortalityData, ages: Ints, years: Ints) -> "Experience":
        assert data.deaths is not None
        assert data.exposures is not None
        given = np.ix_(np.isin(data.ages, ages), np.isin(data.years, years))
        place = np.ix_(np.isin(ages, data.ages), np.isin(years, data.years))
        deaths, exposures = np.zeros((2, len(ages), len(years)))
        known = ~np.isnan(data.rates[given])
        deaths[place] = np.where(known, data.deaths[given], 0)
        exposures[place] = np.where(known, data.exposures[given], 0)
        return cls(ages, years, deaths, exposures)

    @property
    def observed(self) -> Mask:
        """By year."""
        return self.exposures.sum(axis=0) > 0

    def at_ages(self, ages: Ints) -> "Experience":
        rows = np.isin(self.ages, ages)
        return Experience(self.ages[rows], self.years, self.deaths[rows], self.exposures[rows])

    def in_years(self, chosen: Mask) -> "Experience":
        return Experience(
            self.ages, self.years[chosen], self.deaths[:, chosen], self.exposures[:, chosen]
        )

    def in_cells(self, chosen: Mask) -> "Experience":
        return replace(self, deaths=self.deaths * chosen, exposures=self.exposures * chosen)

    def __hash__(self) -> int:
        return hash(self._numbers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experience) and self._numbers == other._numbers

    @property
    def _numbers(self) -> tuple[bytes, ...]:
        return tuple(a.tobytes() for a in (self.ages, self.years, self.deaths, self.exposures))

    def likelihood(self, link: str) -> Poisson:
        return Poisson(self.deaths, self.exposures, link)
