"""The dates of a history of curves: their readings, and a check that they were read rightly."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Mask
from dynhedge.data._sheet import ORDERS, Cell, DateCell, Sheet, readings

_DAYS_AHEAD = 31  # a month stands for its last day, so this month's date may lie ahead
_LEAP_OF_YEARS = 50  # between two rows, which a wrong century gives
_FULL_YEAR = re.compile(r"\d{4}")


class _OddDate(NamedTuple):
    """A date that may have been misread: its row, and what is odd in the words of the warning."""

    row: int
    trouble: str


def with_readings(sheet: Sheet, cells: Sequence[Cell]) -> list[DateCell]:
    """Return each cell with its date under each order. A month stands for its last day."""
    return [DateCell(cell, readings(cell.text, months=True, epoch=sheet.epoch)) for cell in cells]


def warn_of_odd_dates(sheet: Sheet, cells: Sequence[Cell], date_order: str | None) -> None:
    """Warn if, under every order of day and month, some date lies ahead or is out of order."""
    dates = with_readings(sheet, cells)
    orders = [
        order
        for order in ORDERS
        if date_order in (None, order) and all(order in date.readings for date in dates)
    ]
    if not orders:
        return

    reads_two_ways = np.array([len(set(date.readings.values())) > 1 for date in dates])
    has_short_year = np.array([not _FULL_YEAR.search(cell.text) for cell in cells])
    odd_dates = []
    for order in orders:
        in_this_order = [date.readings[order] for date in dates]
        odd_date = _first_odd_date(in_this_order, reads_two_ways, has_short_year)
        if odd_date is None:
            return
        odd_dates.append(odd_date)

    row, trouble = odd_dates[0]
    cell, by_order = dates[row]
    sheet.warn(
        f"{sheet.place(cell.line)}: {cell.text} is read as {by_order[orders[0]]}, which {trouble}. "
        "Check the date; date_order says whether the day or the month comes first, and a year in "
        "four digits settles the century"
    )


def _first_odd_date(
    dates: Sequence[datetime.date], reads_two_ways: Mask, has_short_year: Mask
) -> _OddDate | None:
    """Return the first date that lies ahead, or that is out of order and may have been misread.

    A date that reads only one way cannot have been misread, wherever it stands.

    Args:
        dates: The dates under one order of day and month.
        reads_two_ways: Whether each would be another date under the other order.
        has_short_year: Whether each has a year of two digits.
    """
    days = np.array([date.toordinal() for date in dates])
    is_ahead = days > datetime.date.today().toordinal() + _DAYS_AHEAD
    if is_ahead.any():
        return _OddDate(int(is_ahead.argmax()), "lies in the future")

    # Yearly files may be joined in any order, so only the steps within a year must run one way.
    directions = np.sign(np.diff(days))
    year_steps = np.diff([date.year for date in dates])
    is_within_year = year_steps == 0
    wrong_direction = -1 if directions[is_within_year].sum() > 0 else 1
    turns_back = is_within_year & (directions == wrong_direction)

    years_go_both_ways = (year_steps > 0).any() and (year_steps < 0).any()
    leaps = (np.abs(year_steps) > _LEAP_OF_YEARS) & years_go_both_ways

    # Either end of an odd step may be the date that was misread.
    is_odd_after_step = (turns_back & reads_two_ways[1:]) | (leaps & has_short_year[1:])
    if is_odd_after_step.any():
        return _OddDate(int(is_odd_after_step.argmax()) + 1, "is out of order")
    is_odd_before_step = (turns_back & reads_two_ways[:-1]) | (leaps & has_short_year[:-1])
    if is_odd_before_step.any():
        return _OddDate(int(is_odd_before_step.argmax()), "is out of order")
    return None
