"""One population's deaths and exposures, or its rates, by age and year."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats, Ints

_LAST_YEAR = 2999
# An open group that starts at one of these ages is left out. An older one is much like its
# first age.
_AGES_OF_WIDE_GROUPS = range(50, 100)


@dataclass(frozen=True, eq=False)
class MortalityData:
    """One population's experience. Arrays are (ages, years), with NaN for an empty cell.

    Attributes:
        ages: Consecutive whole ages.
        years: Consecutive calendar years.
        rates: Central death rates, taken as the force of mortality within a cell.
        deaths: None if the source gave rates or probabilities only.
        exposures: Central exposures in person-years; None likewise.
        sex: "male", "female" or "total", if known.
        source: The files, for messages.
        ends_open: Whether the last age stands for all older ones too, as 85+ does.

    >>> import dynhedge as dh
    >>> dh.MortalityData.from_counts([65, 66], [2020], [[10], [12]], [[1000], [800]]).rates.tolist()
    [[0.01], [0.015]]
    """

    ages: Ints
    years: Ints
    rates: Floats
    deaths: Floats | None = None
    exposures: Floats | None = None
    sex: str | None = None
    source: str = ""
    ends_open: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "ages", _consecutive(self.ages, "ages", at_most=limits.AGE))
        object.__setattr__(self, "years", _consecutive(self.years, "years", at_most=_LAST_YEAR))
        shape = (len(self.ages), len(self.years))
        for name in ("deaths", "exposures", "rates"):
            given = getattr(self, name)
            if given is None:
                continue
            values = np.asarray(given, dtype=float)
            if values.shape != shape or (values < 0).any():
                raise InputError(f"expected an array {shape} with nothing negative", name)
            object.__setattr__(self, name, values)

    @classmethod
    def from_counts(
        cls, ages: ArrayLike, years: ArrayLike, deaths: ArrayLike, exposures: ArrayLike
    ) -> "MortalityData":
        """Return the experience with these deaths D and exposures E, and the rates m = D / E.

        Args:
            ages: Consecutive whole ages.
            years: Consecutive calendar years.
            deaths: The numbers of deaths (ages, years).
            exposures: The central exposures in person-years (ages, years). A cell with none has no
                rate.
        """
        died = np.asarray(deaths, dtype=float)
        exposed = np.asarray(exposures, dtype=float)
        if died.shape != exposed.shape:
            cause = f"found shape {exposed.shape}, but deaths have {died.shape}"
            raise InputError(cause, "exposures")
        rates = np.full(died.shape, np.nan)
        with np.errstate(over="ignore"):
            np.divide(died, exposed, out=rates, where=exposed > 0)
        return cls(np.asarray(ages), np.asarray(years), rates, died, exposed)

    def select(
        self, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> "MortalityData":
        """Return the part of the data in a span of ages and a span of years.

        An open group such as 85+ is left out, since its mortality is far above that of age 85.

        Args:
            ages: The first and the last age, both included. By default all.
            years: The first and the last year, both included. By default all.
        """
        rows = self._slice_of(self.ages, ages, "ages")
        columns = self._slice_of(self.years, years, "years")

        last_age = self.ages[-1]
        ends_open = self.ends_open and bool(self.ages[rows][-1] == last_age)
        if ends_open and last_age in _AGES_OF_WIDE_GROUPS:
            rows = slice(rows.start, -1)
            ends_open = False
            if len(self.ages[rows]) == 0:
                cause = f"age {last_age} is an open group; choose younger ages"
                raise InputError(cause, "ages", self.source)

        return replace(
            self,
            ages=self.ages[rows],
            years=self.years[columns],
            rates=self.rates[rows, columns],
            deaths=None if self.deaths is None else self.deaths[rows, columns],
            exposures=None if self.exposures is None else self.exposures[rows, columns],
            ends_open=ends_open,
        )

    def _slice_of(self, labels: Ints, wanted: tuple[int, int] | None, name: str) -> slice:
        """Return the positions of a span of the ages or the years, which must lie in the data."""
        if wanted is None:
            return slice(None)
        first = labels[0]
        last = labels[-1]
        coverage = f"the data, which cover {first}-{last}"
        with located(file=self.source):
            start, end = checks.span_within(wanted, name, first, last, coverage)
        return slice(start - first, end - first + 1)


def _consecutive(given: ArrayLike, name: str, at_most: int) -> Ints:
    """Return ages or years as an array, and refuse any but consecutive whole numbers."""
    labels = [
        checks.whole_number(label, name, at_least=0, at_most=at_most)
        for label in np.ravel(given).tolist()
    ]
    if not labels or (np.diff(labels) != 1).any():
        raise InputError("expected consecutive whole numbers", name)
    return np.array(labels)
