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
    """Those of the `years` that are in `exclude`; or by default, those of the pandemic.

    `exclude` may hold other years too, so that one list can serve many windows. `what` names the
    fit or calibration in the warning that the default gives.
    """
    listed = checks.numbers(PANDEMIC if exclude is None else exclude, "exclude")
    whole = [checks.whole_number(year, "exclude", at_least=1000, at_most=2999) for year in listed]
    left_out = tuple(np.intersect1d(whole, years).astype(int).tolist())
    if exclude is None and left_out:
        warn(
            f"the {what} leaves out {', '.join(map(str, left_out))} as a pandemic; list other "
            "years in exclude, or keep them all with exclude = []"
        )
    return left_out


def span_in(years: tuple[int, int] | str | None) -> tuple[int, int] | None:
    """The first and the last year in the option `years`, if it names them."""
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
        """The choice among these years of data."""
        left_out = years_left_out(exclude, years, "fit")
        kept = np.setdiff1d(years, left_out)
        if not len(kept):
            raise InputError("every year is left out; keep them with exclude = []", "exclude")
        if recent_only and len(kept) > _RECENT_ENOUGH:
            kept = kept[kept > kept[-1] - DEFAULT_YEARS]

        first, last = int(kept[0]), int(kept[-1])
        between = tuple(year for year in left_out if first < year < last)
        return cls((first, last), between, int(years[-1]))
