"""The changes in zero rates from each month's yield curve to the next."""

import datetime
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge.data import PathLike, YieldHistory
from dynhedge.market import quoted_curve

FEWEST_CHANGES = 24
# Forward rates are measured between these maturities, whichever ones the file quotes.
LADDER = np.array([1.0, 2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50])

_DAYS_A_YEAR = 365.25


class ZeroRateChanges(NamedTuple):
    """The changes in zero rates from each date to the next, scaled to a year.

    Attributes:
        quoted: Those at the quoted maturities: (changes, maturities). A gap in the quotes is NaN.
        on_ladder: Those at the `LADDER`'s maturities, with NaN past the longest quote.
    """

    quoted: Floats
    on_ladder: Floats


def month_ends_within(
    history: YieldHistory, years: Sequence[int] | None, file: PathLike
) -> YieldHistory:
    """Return the curves from the first to the last of these years, if they have no gap.

    Args:
        years: The first and the last; by default all those of the history.
        file: The history's file, for messages.
    """
    earliest = history.dates[0].year
    latest = history.dates[-1].year
    coverage = f"{file}, which covers {earliest}-{latest}"
    wanted = years or (earliest, latest)
    first, last = checks.span_within(wanted, "years", earliest, latest, coverage)
    _refuse_a_gap(history.dates, first, last, file)
    return history.within(datetime.date(first, 1, 1), datetime.date(last, 12, 31))


def zero_rate_changes(history: YieldHistory) -> ZeroRateChanges:
    """Return the changes from each date to the next: at the quoted maturities, and on the ladder.

    Both curves are bootstrapped from the maturities that both dates quote, so that one that comes
    or goes, as the Treasury's 30 years did, causes no jump.
    """
    quoted_count = len(history.maturities)
    maturities = np.append(history.maturities, LADDER)

    @cache  # most curves end one change and start the next
    def zero_rates(row: int, columns: tuple[int, ...]) -> Floats:
        """Return one date's zero rates at all the `maturities`, from these of its quotes."""
        quoted = history.maturities[list(columns)]
        yields = history.yields[row, list(columns)]
        with located(str(history.dates[row])):
            curve = quoted_curve(quoted, yields, history.convention)
        rungs_reached = np.flatnonzero(quoted[-1] + SAME_DATE >= LADDER)
        known = [*columns, *(quoted_count + rungs_reached)]
        rates = np.full(len(maturities), np.nan)
        rates[known] = curve.integral(maturities[known]) / np.maximum(maturities[known], 1e-9)
        return rates

    is_quoted = np.isfinite(history.yields)
    changes = np.full((len(history.dates) - 1, len(maturities)), np.nan)
    for row, (before, after) in enumerate(pairwise(history.dates)):
        on_both_dates = tuple(np.flatnonzero(is_quoted[row] & is_quoted[row + 1]))
        if on_both_dates:
            change = zero_rates(row + 1, on_both_dates) - zero_rates(row, on_both_dates)
            years_apart = (after - before).days / _DAYS_A_YEAR
            changes[row] = change / np.sqrt(years_apart)
    return ZeroRateChanges(changes[:, :quoted_count], changes[:, quoted_count:])


def _refuse_a_gap(
    dates: Sequence[datetime.date], first_year: int, last_year: int, file: PathLike
) -> None:
    """Refuse a step between dates that is longer than usual, if it skips a month of these years."""
    if len(dates) < 2:
        return
    usual_step = np.median(np.diff([_month_number(date) for date in dates]))
    for before, after in pairwise(dates):
        if _month_number(after) - _month_number(before) <= usual_step:
            continue
        first_year_of_gap = (_month_number(before) + 1) // 12
        last_year_of_gap = (_month_number(after) - 1) // 12
        if first_year_of_gap <= last_year and last_year_of_gap >= first_year:
            raise InputError(
                f"there is a gap: no quotes between {before} and {after}; fill it, or choose "
                "years on one side of it",
                file=str(file),
            )


def _month_number(date: datetime.date) -> int:
    """Return a date's month, counted from January of the year 0."""
    return 12 * date.year + date.month - 1
