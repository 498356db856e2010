"""One population's deaths and exposures, or its rates, by age and year."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats, Ints

_OLD_AGES = range(50, 100)  # past these, an open group is much like its first age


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
        for name, last in (("ages", limits.AGE), ("years", 2999)):
            given = np.ravel(getattr(self, name)).tolist()
            labels = [checks.whole_number(v, name, at_least=0, at_most=last) for v in given]
            if not labels or (np.diff(labels) != 1).any():
                raise InputError("expected consecutive whole numbers", name)
            object.__setattr__(self, name, np.array(labels))
        shape = (len(self.ages), len(self.years))
        for name in ("deaths", "exposures", "rates"):
            if getattr(self, name) is not None:
                values = np.asarray(getattr(self, name), dtype=float)
                if values.shape != shape or (values < 0).any():
                    raise InputError(f"expected an array {shape} with nothing negative", name)
                object.__setattr__(self, name, values)

    @classmethod
    def from_counts(
        cls, ages: ArrayLike, years: ArrayLike, deaths: ArrayLike, exposures: ArrayLike
    ) -> "MortalityData":
        """From arrays (ages, years) of deaths and central exposures."""
        died, exposed = np.asarray(deaths, dtype=float), np.asarray(exposures, dtype=float)
        if died.shape != exposed.shape:
            raise InputError(
                f"found shape {exposed.shape}, but deaths have {died.shape}", "exposures"
            )
        with np.errstate(over="ignore"):
            rates = np.divide(died, exposed, out=np.full(died.shape, np.nan), where=exposed > 0)
        return cls(np.asarray(ages), np.asarray(years), rates, died, exposed)

    def select(
        self, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> "MortalityData":
        """The part from the first to the last age and year, both included.

        An open group such as 85+ is left out, since its mortality is far above that of age 85.
        """
        rows, columns = self._span("ages", ages), self._span("years", years)
        ends_open = self.ends_open and bool(self.ages[rows][-1] == self.ages[-1])
        if ends_open and self.ages[-1] in _OLD_AGES:
            rows, ends_open = slice(rows.start, -1), False
            if not len(self.ages[rows]):
                cause = f"age {self.ages[-1]} is an open group; choose younger ages"
                raise InputError(cause, "ages", self.source)
        arrays = {name: getattr(self, name) for name in ("rates", "deaths", "exposures")}
        parts = {name: a[rows, columns] for name, a in arrays.items() if a is not None}
        return replace(
            self, ages=self.ages[rows], years=self.years[columns], ends_open=ends_open, **parts
        )

    def _span(self, name: str, wanted: tuple[int, int] | None) -> slice:
        if wanted is None:
            return slice(None)
        first, last = getattr(self, name)[[0, -1]]
        whole = f"the data, which cover {first}-{last}"
        with located(file=self.source):
            start, end = checks.span_within(wanted, name, first, last, whole)
        return slice(start - first, end - first + 1)
