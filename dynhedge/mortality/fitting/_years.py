"""Which years of the data a model is fitted to: by default recent ones, without the pandemic."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Ints

DEFAULT_YEARS = 50  # a trend over wars and the conquest of infections is not today's
_RECENT_ENOUGH = 60  # years of data that are all fitted
PANDEMIC = (2020, 2021, 2022)
ALL_YEARS = "all"


def years_left_out(exclude: Sequence[int] | None, years: Ints, what: str) -> tuple[int, ...]:
    """Return those of the `years` that are to get no weight.

    Args:
        exclude: The years to leave out. It may hold other years too, so that one list can serve
            many windows. By default they are the pandemic's, and a warning says so.
        years: The years of the data.
        what: The word for the fit or the calibration in that warning.
    """
    listed = checks.numbers(PANDEMIC if exclude is None else exclude, "exclude")
    whole_years = [
        checks.whole_number(year, "exclude", at_least=1000, at_most=2999) for year in listed
    ]
    left_out = np.intersect1d(whole_years, years).astype(int).tolist()
    if exclude is None and left_out:
        warn(
            f"the {what} leaves out {', '.join(map(str, left_out))} as a pandemic; list other "
            "years in exclude, or keep them all with exclude = []"
        )
    return tuple(left_out)


def span_in(years: tuple[int, int] | str | None) -> tuple[int, int] | None:
    """Return the first and the last year in the option `years`, or None if it names none."""
    if isinstance(years, str):
        checks.one_of(years, "years", [ALL_YEARS])
        return None
    return years


class FittedYears(NamedTuple):
    """The years of a fit.

    Attributes:
        span: The first and the last year that have weight.
        excluded: The years between those that have none.
        time_zero: The last year that was asked for, even if it is left out.
    """

    span: tuple[int, int]
    excluded: tuple[int, ...]
    time_zero: int

    @classmethod
    def of(cls, years: Ints, exclude: Sequence[int] | None, *, recent_only: bool) -> "FittedYears":
        """Choose the years of a fit among these years of data.

        Args:
            exclude: The years to leave out, as in `years_left_out`.
            recent_only: Whether to cut a long series to its last `DEFAULT_YEARS`.
        """
        left_out = years_left_out(exclude, years, "fit")
        kept = np.setdiff1d(years, left_out)
        if len(kept) == 0:
            raise InputError("every year is left out; keep them with exclude = []", "exclude")
        if recent_only and len(kept) > _RECENT_ENOUGH:
            kept = kept[kept > kept[-1] - DEFAULT_YEARS]

        first = int(kept[0])
        last = int(kept[-1])
        between = tuple(year for year in left_out if first < year < last)
        return cls(span=(first, last), excluded=between, time_zero=int(years[-1]))
