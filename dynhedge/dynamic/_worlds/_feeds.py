"""What a world tells the general engine, date by date, about mortality.

A *feed* holds some paths at one date. The engine moves it on, and never sees a later date.
"""

from abc import ABC, abstractmethod

from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge.market import Cohort, Model


class MortalityFeed(ABC):
    """Mortality as it unfolds.

    Attributes:
        is_hedgers_own: Whether it is her Gaussian model, whose forces carry the risk premium.
    """

    is_hedgers_own = False

    @abstractmethod
    def advance(self, time: float) -> bool:
        """Move on to this time, and return whether there was any news."""

    @abstractmethod
    def forces(self, cohort: Cohort, years: int) -> Floats:
        """Return each year's force of mortality from time 0, past or forecast: (years, paths)."""

    def pricing(self) -> tuple[Model, int] | None:
        """Return the hedger's latest model and the year of it, if she makes one anew each year."""
        return None


class YearlyFeed(MortalityFeed):
    """A feed in which a year's deaths become known at its end.

    Attributes:
        year: The number of years whose deaths are known.
    """

    year = 0

    def advance(self, time: float) -> bool:
        known_before = self.year
        while self.year + 1 <= time + SAME_DATE:
            self.year += 1
            self._learn()
        return self.year > known_before

    def _learn(self) -> None:
        """Take in the year that has just ended."""
