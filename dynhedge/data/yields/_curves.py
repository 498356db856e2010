"""The curves that a sheet holds, as cells that are not yet read. Both layouts end in these."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from dynhedge.data._sheet import Cell, Row, readings

NO_DATE = Cell("", 0, "")  # the date of a curve that the file does not date

_SHORT_NUMBER = re.compile(r"\d{1,5}")


class Quote(NamedTuple):
    """The cells of one quoted rate. The maturity's `column` is a heading that may name its unit."""

    date: Cell
    maturity: Cell
    value: Cell


@dataclass(eq=False)
class CurveCells:
    """The quotes of one curve, on any number of dates.

    Attributes:
        labels: The file's words for this curve, by which the option `column` picks it.
        places: Its place, such as "curve 2" or "column 3", which picks it too.
        title: What the sheet says of it, normalised.
        has_dates_in_rows: Whether each date has a row, under headings such as "10 Yr", as in the
            US Treasury's files.
        quotes: Its quotes, in the file's order.
        convergence_point: The maturity by which EIOPA has it reach its ultimate forward rate.
    """

    labels: tuple[str, ...]
    places: tuple[str, ...]
    title: str
    has_dates_in_rows: bool
    quotes: list[Quote] = field(default_factory=list)
    convergence_point: float | None = None


class SheetCurves(NamedTuple):
    """The curves of a sheet, with the columns and the rows of numbers that belong to none."""

    curves: list[CurveCells]
    unused_headings: list[str]
    unused_rows: list[Row]


def is_date(text: str) -> bool:
    """Return whether a cell is a date, even where no heading says that it is.

    A spreadsheet's day number is not, since it could be any number.
    """
    return not _SHORT_NUMBER.fullmatch(text) and bool(readings(text, months=True))
