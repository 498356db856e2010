"""Calendar dates as people write them.

A text such as 1/2/2020 is two dates: one with the month first, and one with the day first. So a
text is first turned into its readings, and the other dates of the file then settle the order.
"""

import calendar
import datetime
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from dynhedge._base import checks
from dynhedge._base.errors import InputError, option
from dynhedge.data._sheet._rows import SPREADSHEET_EPOCH, Cell, Sheet
from dynhedge.data._sheet._words import unmarked

_MONTH_FIRST = "month-first"
_DAY_FIRST = "day-first"
ORDERS = (_MONTH_FIRST, _DAY_FIRST)
Readings = Mapping[str, datetime.date]  # the date under each order that makes sense of a text

_LONGEST_DATE = 60  # characters; the rest is not looked at
_MONTH_NAMES = (  # in English, Dutch, German and French
    r"jan(uary|uari|uar|v|vier)?",
    r"feb(r|ruary|ruari|ruar)?|fev(r|rier)?",
    r"mar(ch|s|z)?|maart|mrt|mrz",
    r"apr(il)?|avr(il)?",
    r"ma[yi]|mei",
    r"jun[ei]?|juin",
    r"jul[yi]?|juil(let)?",
    r"aug(ust|ustus)?|aout",
    r"sep(t|tember|tembre)?",
    r"o[ck]t(ober|obre)?",
    r"nov(ember|embre)?",
    r"de[cz](ember|embre)?",
)
# As in 9/30/14, 2014-09-30 and 30.09.2014.
_THREE_NUMBERS = re.compile(r"(\d{1,4})[-/. ] ?(\d\d?)[-/. ] ?(\d{1,4})\.?", re.ASCII)
_EIGHT_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)  # as in 20140930
_DAY_NUMBER = re.compile(r"[1-7]\d{4}", re.ASCII)  # a spreadsheet's, from 1927 to 2119
# As in 2014-09, 201409, 2014M9 and 2014-Q3. With nothing between it and the month, the year must
# be from 1800 to 2099, or any six digits would pass.
_MONTH_OR_QUARTER = re.compile(
    r"(?P<year>\d{4}(?=[-m/])|(?:1[89]|20)\d\d)"
    r"(?:[-m/]?(?P<month>\d\d)|[-m/](?P<short_month>\d)|[- ]?q(?P<quarter>[1-4]))",
    re.ASCII,
)
_TRIMMINGS = re.compile(
    r"[ t]\d{1,2}:\d\d.*"  # a time of day
    r"|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+"
    r"|(?<=\d)(st|nd|rd|th)\b"
)
_RUN_OF_LETTERS = re.compile(r"[^\W\d]+")
_RUN_OF_DIGITS = re.compile(r"[0-9]+")


class DateCell(NamedTuple):
    """A cell that should hold a date, with its readings."""

    cell: Cell
    readings: Readings


@lru_cache(maxsize=2**15)
def readings(
    text: str, *, months: bool = False, epoch: datetime.date = SPREADSHEET_EPOCH
) -> Readings:
    """Return the date that a text is under each order of day and month. A non-date has none.

    Args:
        text: A cell's text, or an option's.
        months: Whether a month or a quarter, such as 2024-03 or 2024-Q1, stands for its last day.
        epoch: The day from which a spreadsheet's day numbers count.
    """
    if numbers := _THREE_NUMBERS.fullmatch(text):  # nearly every date of a long file
        return _from_numbers(*numbers.groups())

    text = _TRIMMINGS.sub("", unmarked(text[:_LONGEST_DATE])).strip(" '")
    if _DAY_NUMBER.fullmatch(text):
        return _in_either_order(epoch + datetime.timedelta(days=int(text)))
    if numbers := _THREE_NUMBERS.fullmatch(text) or _EIGHT_DIGITS.fullmatch(text):
        return _from_numbers(*numbers.groups())
    if months and (period := _MONTH_OR_QUARTER.fullmatch(text)):
        if period["quarter"]:
            month = 3 * int(period["quarter"])
        else:
            month = int(period["month"] or period["short_month"])
        return _in_either_order(_month_end(period["year"], month))
    return _in_either_order(_date_with_month_name(text, months))


def _in_either_order(date: datetime.date | None) -> Readings:
    """Return the readings of a text that leaves no doubt which is the day and which the month."""
    return {} if date is None else dict.fromkeys(ORDERS, date)


def _from_numbers(first: str, second: str, third: str) -> Readings:
    """Return the readings of three numbers. After a year of four digits, the month comes next."""
    if len(first) == 4:
        return _in_either_order(_date(year=first, month=int(second), day=int(third)))
    dates = {
        _MONTH_FIRST: _date(year=third, month=int(first), day=int(second)),
        _DAY_FIRST: _date(year=third, month=int(second), day=int(first)),
    }
    return {order: date for order, date in dates.items() if date is not None}


def _date_with_month_name(text: str, months: bool) -> datetime.date | None:
    """Return the date of a text such as "30 sep 2014"; with `months`, also of "sep 2014"."""
    month = _month_named(" ".join(_RUN_OF_LETTERS.findall(text)))
    if month is None:
        return None
    numbers = _RUN_OF_DIGITS.findall(text)
    if len(numbers) == 2:
        if len(numbers[0]) == 4:
            year, day = numbers
        else:
            day, year = numbers
        return _date(year, month, int(day))
    if months and len(numbers) == 1:
        return _month_end(numbers[0], month)
    return None


def _month_named(name: str) -> int | None:
    """Return the number of the month that has this name, from 1."""
    for month, pattern in enumerate(_MONTH_NAMES, start=1):
        if re.fullmatch(pattern, name):
            return month
    return None


def _month_end(year: str, month: int) -> datetime.date | None:
    """Return the last day of a month, if there is such a month."""
    first_day = _date(year, month, 1)
    if first_day is None:
        return None
    _, days_in_month = calendar.monthrange(first_day.year, month)
    return first_day.replace(day=days_in_month)


def _date(year: str, month: int, day: int) -> datetime.date | None:
    """Return the date, if there is such a day. The year is as written, in two digits or four."""
    if len(year) == 4:
        century = 0
    elif len(year) == 2:
        # Two digits stand for the latest such year that has begun, since data are of the past.
        century = (datetime.date.today().year - int(year)) // 100 * 100
    else:
        return None
    try:
        return datetime.date(century + int(year), month, day)
    except (ValueError, OverflowError):
        return None


def one_date(date: str | datetime.date, date_order: str | None, name: str) -> datetime.date:
    """Return the date that an option gives, and refuse one that reads two ways or not at all.

    Args:
        date: The option's value. A month stands for its last day.
        date_order: "month-first" or "day-first", if the user says.
        name: The option's name, for the error.
    """
    by_order = readings(str(date), months=True)
    candidates = {day for order, day in by_order.items() if date_order in (None, order)}
    if len(candidates) != 1:
        trouble = "may have the month or the day first" if candidates else "is not a date"
        raise InputError(f"{date!r} {trouble}; write it as YYYY-MM-DD", name)
    return candidates.pop()


def possible_orders(
    sheet: Sheet, dates: Sequence[tuple[Cell, Readings]], date_order: str | None
) -> list[str]:
    """Return the orders of day and month that make sense of every date. At least one must."""
    orders = [checks.one_of(date_order, "date_order", ORDERS)] if date_order else list(ORDERS)
    for cell, by_order in dates:
        if not by_order:
            raise sheet.unexpected("a date", cell.text, cell.line, cell.column)
        orders = [order for order in orders if order in by_order]
        if not orders:
            raise sheet.error(f"{cell.text} has its day and month in another order", cell.line)
    return orders


def sure_dates(
    sheet: Sheet, dates: Sequence[tuple[Cell, Readings]], date_order: str | None
) -> list[datetime.date]:
    """Return the date of each cell, and refuse any that depends on an order that is in doubt."""
    orders = possible_orders(sheet, dates, date_order)
    for cell, by_order in dates:
        if len({by_order[order] for order in orders}) > 1:
            raise order_in_doubt(sheet, cell)
    return [by_order[orders[0]] for _, by_order in dates]


def order_in_doubt(sheet: Sheet, cell: Cell) -> InputError:
    """Return the error for a date that reads two ways, with the option that settles it."""
    return sheet.error(
        f"{cell.text} may have the month or the day first; say which with "
        f"{option('date_order', 'month-first')}, or day-first",
        cell.line,
    )
