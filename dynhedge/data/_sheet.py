"""A sheet of cells, and what its cells say: numbers, headings and dates as people write them."""

import calendar
import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, option, suggestion, warn
from dynhedge._base.types import Floats

# --------------------------------------------------------------------------------------------------
# Rows of cells that remember their line. Every kind of source becomes this.

_SHOWN = 12  # names in one message
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


class Exact(str):
    """A number from a workbook or a frame, whose decimal mark is beyond doubt."""


class Uncalculated(str):
    """The address of a workbook's cell that has a formula, and no calculated value."""


class NoTable(InputError):
    """The file has no table of the kind that was looked for."""


class Several(InputError):
    """The `option` must pick one of the file's `choices`, of which the first is the likeliest."""

    option = ""
    choices: Sequence[str] = ()

    @classmethod
    def of(cls, error: InputError, name: str, choices: Sequence[str]) -> "Several":
        several = cls(error.cause, error.place, error.file)
        several.option, several.choices = name, choices
        return several


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank, without their trailing empty cells.

    Attributes:
        delimiter: None for a workbook or a frame.
        name: Of a workbook's sheet.
        frame_headings: How many rows a frame's headings take.
        epoch: The day from which it counts, where a date is a number of days.
    """

    file: str
    rows: list[Row]
    delimiter: str | None
    name: str = ""
    frame_headings: int = 0
    epoch: datetime.date = _SPREADSHEET_EPOCH

    def place(self, line: int) -> str:
        if self.frame_headings:
            position = line - self.frame_headings - 1
            return f"row {position}" if position >= 0 else "the headings"
        return f"{'line' if self.delimiter else 'row'} {line}"

    def error(self, cause: str, line: int | None = None, column: str = "") -> InputError:
        parts = [self.place(line) if line else "", f"column {column!r}" if column else ""]
        return InputError(cause, ", ".join(filter(None, parts)), self.file)

    def unexpected(self, expected: str, found: str, line: int, column: str = "") -> InputError:
        if isinstance(found, Uncalculated):
            cause = (
                f"cell {found} has a formula that was never calculated; open the workbook in a "
                "spreadsheet, and save it"
            )
            return self.error(cause, line, column)
        return self.error(f"expected {expected}, found {found[:40]!r}", line, column)

    def check_width(self, row: Row, header: Row) -> None:
        """Refuse a row whose cells may have slipped from under their headings."""
        found, expected = len(row.cells), len(header.cells)
        if found > expected or (found < expected and self.delimiter == " "):
            raise self.error(f"found {found} cells under {expected} headings", row.line)

    def warn(self, message: str) -> None:
        warn(f"{self.file}: {message}")

    def warn_of_unused(self, columns: Sequence[str], rows: Sequence[Row]) -> None:
        names = [f"the column {heading!r}" for heading in dict.fromkeys(columns)]
        for row in {row.line: row for row in rows}.values():
            is_label = len(row.cells[0]) > 2 and row.cells[0][0].isalpha()
            start = (row.cells[0] if is_label else " ".join(filter(None, row.cells)))[:30]
            names.append(f"{self.place(row.line)} ({start!r})")
        if names:
            self.warn(f"not used: {listing(names)}")


def listing(names: Sequence[str]) -> str:
    more = len(names) - _SHOWN
    return ", ".join(names[:_SHOWN]) + f" and {more:,} more" * (more > 0)


def normalised(text: str) -> str:
    """A heading or label without case, accents, or runs of blanks and underscores."""
    letters = unicodedata.normalize("NFKD", text).casefold().replace("_", " ")
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def rows_of(line: int, cells: list[str]) -> Iterator[Row]:
    """One row, or none if it is blank."""
    while cells and not cells[-1]:
        cells.pop()
    if cells:
        yield Row(line, cells)


def cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", re.sub("[\xa0\u202f\u2009]", " ", cell))
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # how exports make Excel keep text
        return cell[2:-1]
    return cell


def text_of(value: object) -> str:
    """A workbook's or a frame's value, as a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(str(value).removesuffix(".0"))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else cleaned(str(value))


# --------------------------------------------------------------------------------------------------
# Numbers as people write them: decimal commas, thousands separators, marks for no value.

MISSING = frozenset(
    ["", ".", "..", "...", "-", "–", "—", ":", "na", "n/a", "n.a.", "nan", "null", "nd", "#n/a"]
)
_DECIMAL_MARKS = {"point": ".", "comma": ","}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    return re.compile(rf"[-+]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?", re.ASCII)


_PLAIN = re.compile(r"\d{1,15}(\.\d+)?", re.ASCII)
_READS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


class Cell(NamedTuple):
    text: str
    line: int
    column: str


def is_number(text: str) -> bool:
    """A formula with no stored value counts, so that it is refused and not passed over."""
    if _PLAIN.fullmatch(text) or isinstance(text, Uncalculated):
        return True
    return any(pattern.fullmatch(_bare(text)) for pattern in _READS.values())


def is_percentage(text: str) -> bool:
    return text.endswith("%")


def read_numbers(sheet: Sheet, cells: Sequence[Cell], decimal: str | None = None) -> Floats:
    """The cells' values, NaN where there is none. One decimal mark holds for them all."""
    mark = decimal_mark(sheet, cells, decimal)
    return np.array([number_in(sheet, cell, mark) for cell in cells], dtype=float)


def number_in(sheet: Sheet, cell: Cell, mark: str) -> float:
    if mark == "." and _PLAIN.fullmatch(cell.text):  # nearly every cell of a large file
        return float(cell.text)
    if cell.text.lower() in MISSING:
        return math.nan
    own, text = "." if isinstance(cell.text, Exact) else mark, _bare(cell.text)
    if not _READS[own].fullmatch(text):
        how = f" with the decimal mark {own!r}" if is_number(text) else ""
        raise sheet.unexpected(f"a number{how}", *cell)
    value = float(text.translate(_TO_PYTHON[own]))
    if not math.isfinite(value) or abs(value) > 1e100:
        raise sheet.error(f"{cell.text[:40]} is too large", *cell[1:])
    return value / 100 if is_percentage(cell.text) else value


def _bare(text: str) -> str:
    text = text.removesuffix("%").strip(" '$€£").replace("−", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def decimal_mark(sheet: Sheet, cells: Iterable[Cell], decimal: str | None) -> str:
    """The one that is named, or else that the cells give away. 1,234 and 1.234 alone give none."""
    if decimal:
        return _DECIMAL_MARKS[checks.one_of(decimal, "decimal", _DECIMAL_MARKS)]
    doubtful = None
    votes = dict.fromkeys(_READS, 0)
    for cell in cells:
        if isinstance(cell.text, Exact) or not ("." in cell.text or "," in cell.text):
            continue
        fits = [mark for mark, pattern in _READS.items() if pattern.fullmatch(_bare(cell.text))]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if votes[fits[0]] == 20:
                break
        elif fits:
            doubtful = doubtful or cell
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if doubtful is None or sheet.delimiter == ",":  # locales with decimal commas use semicolons
        return "."
    raise sheet.error(
        f"{doubtful.text} may have a decimal mark or a thousands separator; say which mark is "
        f"decimal with {option('decimal', 'point')}, or comma",
        *doubtful[1:],
    )


# --------------------------------------------------------------------------------------------------
# What all tables' headings share: footnote marks, rows that span columns, and picking by name.

TITLE_ROWS, _HEADING_ROWS, _TITLE_KEPT = 60, 4, 40
_JOINT = " / "
# In brackets, x and y are ages, and m, f, t and v are sexes.
_NOTE = (
    r"[a-eg-ln-su]|\d\d?|\*+|(foot|see )?notes? ?\w{0,2}|table \d+"
    r"|(prov|prel|est|rev|proj|voorl)[a-z]*\.?"
)
_FOOTNOTE_MARKS = re.compile(rf"(?<=\S)( ?([*†‡§¶#]|\(({_NOTE})\)|\[({_NOTE})\])| \d\)){{1,4}}$")
_TOTAL = re.compile(r"(grand |sub)?tota+l\b.*|sum|all( ages)?|average|mean")


class Labelled(Protocol):
    """Something to choose. Its last labels, `places`, say where it stands, as "column 3" does."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    @property
    def places(self) -> tuple[str, ...]: ...


Choice = TypeVar("Choice", bound=Labelled)


@lru_cache(maxsize=4096)
def unmarked(heading: str) -> str:
    """Normalised, and without a footnote mark or a flag, as in "Female*" and "2022 (p)"."""
    lowered = (c for c in heading[:500] if not unicodedata.decomposition(c).startswith("<super>"))
    return _FOOTNOTE_MARKS.sub("", normalised("".join(lowered))).lstrip("*†‡ ")


def is_total(label: str) -> bool:
    """Whether a label marks a row that sums up the others."""
    return label[:1].isalpha() and bool(_TOTAL.fullmatch(normalised(label)))


def is_prose(row: Row) -> bool:
    words = " ".join(row.cells).split()
    return sum(len(word) > 2 and word[:3].isalpha() for word in words) >= max(3, len(words) / 2)


def holds_numbers(row: Row) -> bool:
    """Whether a row outside the tables looks like data, and not like a title or a note."""
    numbers = sum(map(is_number, row.cells))
    return numbers >= 2 and 2 * numbers > sum(map(bool, row.cells))


def title_of(rows: Iterable[Row]) -> str:
    """A line for each row."""
    return "\n".join(normalised(" ".join(row.cells)) for row in rows)


def labels_and_title(
    sheet: Sheet, above: Sequence[Row], positions: Sequence[int]
) -> tuple[dict[int, list[str]], list[Row]]:
    """What the rows over the headings say of each column, nearest first; and the title's rows.

    A cell spans the empty ones to its right. A row that says the same of all is only a title.
    """
    labels: dict[int, list[str]] = {position: [] for position in positions}
    title, width = list(above), max(positions, default=0) + 1
    for row in [] if sheet.delimiter == " " else reversed(above[-_HEADING_ROWS:]):
        spans = [row.cell(0)]
        for position in range(1, width):
            is_unit = re.match(r"\W*units? ?:", row.cell(position), re.IGNORECASE)  # of them all
            spans.append(spans[-1] if is_unit else row.cell(position) or spans[-1])
        is_wordy = " " in row.cells[0] and not re.search(r"\bage\b", normalised(row.cells[0]))
        is_sentence = all(row.cells) and (len(row.cells) < width or is_wordy)  # split at commas
        if len({spans[position] for position in positions}) > 1 and not is_sentence:
            for position in positions:
                labels[position] += filter(None, [spans[position]])
            if 1 < sum(map(bool, row.cells)) < len(row.cells):
                title.remove(row)
    return labels, title


def picked(choices: Sequence[Choice], column: str) -> list[Choice]:
    """Those that bear this label, or all of several such as "NL / M", or else these words."""
    parts = {normalised(part) for part in column.split(_JOINT)}
    words = re.compile(rf"(?<!\w){re.escape(normalised(column))}(?!\w)")
    whole, partly = [], []
    for choice in choices:
        labels = {normalised(label) for label in (*choice.labels, *choice.places)}
        if normalised(column) in labels or parts <= labels:
            whole.append(choice)
        elif any(map(words.search, labels)):
            partly.append(choice)
    if column.isdecimal() and not whole:
        return picked(choices, f"column {column}") or partly
    return whole or partly


def no_such_column(sheet: Sheet, choices: Sequence[Labelled], column: str) -> InputError:
    known = dict.fromkeys(label for choice in choices for label in choice.labels or choice.places)
    return sheet.error(f"found no column {column!r}; {suggestion(column, known)}")


def the_only(
    sheet: Sheet, choices: Sequence[Choice], everything: Sequence[Choice], doubt: str = ""
) -> Choice:
    """Or an error that lists them, with a `column` that picks the first from `everything`."""
    if len(choices) == 1:
        return choices[0]
    shared = set.intersection(*(set(choice.labels) for choice in choices))
    own = [[label for label in choice.labels if label not in shared] for choice in choices]
    names = [
        _JOINT.join(labels or choice.labels[:1] or choice.places[:1])
        for labels, choice in zip(own, choices, strict=True)
    ]
    first = choices[0]
    for name in (*own[0], names[0], *first.places, _JOINT.join([*own[0], *first.places])):
        found = {*map(id, picked(everything, name))}
        if [choice for choice in choices if id(choice) in found] == [first]:
            break
    error = sheet.error(
        f"{doubt}the values could be in any of {listing([repr(name[:150]) for name in names])}; "
        f"choose one with {option('column', name)}"
    )
    raise Several.of(error, "column", [name, *names[1:]])


def as_told(
    sheet: Sheet,
    heading_row: int | None,
    keys: Mapping[str, str | int | None],
    is_key: Callable[[str], object],
) -> Sheet:
    """With its headings where the user says they are, and each of the `keys` so headed.

    A key's column is given by its heading or its number. `is_key` knows the headings that would
    otherwise be taken for a key's. A `heading_row` of 0 means that there are no headings.
    """
    told = {key: str(column) for key, column in keys.items() if column is not None}
    if heading_row is None and not told:
        return sheet
    at = _heading_row(sheet, heading_row, told)
    above, body = sheet.rows[: max(at, 0)], sheet.rows[at + 1 :]
    width = max((len(row.cells) for row in body), default=0)
    header = sheet.rows[at] if at >= 0 else Row(1, [f"column {i + 1}" for i in range(width)])
    headings = [header.cell(i) for i in range(max(width, len(header.cells)))]
    positions = {}
    for key, column in told.items():
        if (position := _position_of(column, headings)) is None or position in positions:
            hint = suggestion(column, filter(None, headings))
            cause = f"found no column {column!r} of its own; {hint}"
            raise InputError(cause, f"{key}_column", sheet.file)
        positions[position] = key
    for i, heading in enumerate(headings):
        if i in positions:  # a maturity's heading may name its unit
            headings[i] = f"maturity {heading}"[:28] if positions[i] == "maturity" else positions[i]
        elif is_key(heading) in told:
            headings[i] = f"the other {heading}"
    last_table = max(
        (i for i, row in enumerate(above) if sum(map(is_number, row.cells)) == len(row.cells) > 1),
        default=-1,
    )
    above = above[last_table + 1 :][-_TITLE_KEPT:]
    return replace(sheet, rows=[*above, Row(header.line, headings), *body])


def _heading_row(sheet: Sheet, line: int | None, told: Mapping[str, str]) -> int:
    """Its place among the rows, or −1 for none."""
    if line is not None:
        line = checks.whole_number(line, "heading_row", at_least=0, at_most=limits.FILE_LINES)
        if line and line not in (lines := [row.line for row in sheet.rows[:-1]]):
            raise InputError(
                f"{sheet.place(line)} is blank, or has nothing under it", "heading_row", sheet.file
            )
        return lines.index(line) if line else -1
    top = sheet.rows[: 10 * TITLE_ROWS]
    for column in told.values():
        if named := [
            i
            for i, row in enumerate(top)
            if normalised(column) in map(normalised, row.cells) and not column.isdecimal()
        ]:
            return named[0]
    # Else it is the last wide row of words above the first row of numbers.
    widths = [sum(map(bool, row.cells)) for row in top]
    first = next((i for i, row in enumerate(top) if row.cells[0] and holds_numbers(row)), len(top))
    return max((i for i in range(first) if widths[i] > 1), default=-1)


def _position_of(column: str, headings: Sequence[str]) -> int | None:
    if found := re.fullmatch(r"(?:column )?([1-9]\d{0,3})", normalised(column)):
        return int(found[1]) - 1 if int(found[1]) <= len(headings) else None
    alike = [i for i, heading in enumerate(headings) if normalised(heading) == normalised(column)]
    return alike[0] if alike else None


# --------------------------------------------------------------------------------------------------
# Calendar dates as people write them.

ORDERS = ("month-first", "day-first")
Readings = Mapping[str, datetime.date]  # the date under each order that makes sense of a text

_MONTHS = (  # in English, Dutch, German and French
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
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d\d?)[-/. ] ?(\d{1,4})\.?", re.ASCII)
_MONTH = re.compile(
    r"(\d{4}(?=[-m/])|(?:1[89]|20)\d\d)(?:[-m/]?(\d\d)|[-m/](\d)|[- ]?q([1-4]))", re.ASCII
)
_EXTRAS = re.compile(
    r"[ t]\d{1,2}:\d\d.*|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b"
)


@lru_cache(maxsize=2**15)
def readings(
    text: str, *, months: bool = False, epoch: datetime.date = _SPREADSHEET_EPOCH
) -> Readings:
    """With `months`, one such as 2024-03 or 2024-Q1 stands for its last day."""
    if found := _NUMERIC.fullmatch(text):  # nearly every date of a long file
        return _from_numbers(*found.groups())
    text = _EXTRAS.sub("", unmarked(text[:60])).strip(" '")
    if re.fullmatch(r"[1-7]\d{4}", text, re.ASCII):
        return dict.fromkeys(ORDERS, epoch + datetime.timedelta(int(text)))
    if found := _NUMERIC.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text, re.ASCII):
        return _from_numbers(*found.groups())
    if months and (found := _MONTH.fullmatch(text)):
        return _month_end(found[1], int(found[2] or found[3] or 3 * int(found[4])))
    return _with_month_name(text, months)


def _with_month_name(text: str, months: bool) -> Readings:
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    named = [i for i, name in enumerate(_MONTHS, 1) if re.fullmatch(name, " ".join(words))]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _dated(ORDERS, year, named[0], int(day))
    return _month_end(numbers[0], named[0]) if months and named and len(numbers) == 1 else {}


def _from_numbers(first: str, second: str, third: str) -> Readings:
    if len(first) == 4:
        return _dated(ORDERS, first, int(second), int(third))
    month_first = _dated(ORDERS[:1], third, int(first), int(second))
    return {**month_first, **_dated(ORDERS[1:], third, int(second), int(first))}


def _month_end(year: str, month: int) -> Readings:
    return {
        order: first.replace(day=calendar.monthrange(first.year, month)[1])
        for order, first in _dated(ORDERS, year, month, 1).items()
    }


def _dated(orders: Sequence[str], year: str, month: int, day: int) -> Readings:
    if len(year) in (2, 4):
        # Two digits stand for the latest such year that has begun, since data are of the past.
        century = 0 if len(year) == 4 else (datetime.date.today().year - int(year)) // 100 * 100
        with suppress(ValueError, OverflowError):
            return dict.fromkeys(orders, datetime.date(century + int(year), month, day))
    return {}


def one_date(date: str | datetime.date, date_order: str | None, name: str) -> datetime.date:
    """The value of an option."""
    found = readings(str(date), months=True)
    candidates = {day for order, day in found.items() if date_order in (None, order)}
    if len(candidates) != 1:
        trouble = "may have the month or the day first" if candidates else "is not a date"
        raise InputError(f"{date!r} {trouble}; write it as YYYY-MM-DD", name)
    return candidates.pop()


def possible_orders(
    sheet: Sheet, dates: Sequence[tuple[Cell, Readings]], date_order: str | None
) -> list[str]:
    """The orders of day and month that make sense of every date."""
    orders = [checks.one_of(date_order, "date_order", ORDERS)] if date_order else list(ORDERS)
    for cell, found in dates:
        if not found:
            raise sheet.unexpected("a date", *cell)
        if not (orders := [order for order in orders if order in found]):
            raise sheet.error(f"{cell.text} has its day and month in another order", cell.line)
    return orders


def order_in_doubt(sheet: Sheet, cell: Cell) -> InputError:
    return sheet.error(
        f"{cell.text} may have the month or the day first; say which with "
        f"{option('date_order', 'month-first')}, or day-first",
        cell.line,
    )


def sure_dates(
    sheet: Sheet, dates: Sequence[tuple[Cell, Readings]], date_order: str | None
) -> list[datetime.date]:
    orders = possible_orders(sheet, dates, date_order)
    for cell, found in dates:
        if found[orders[0]] != found[orders[-1]]:
            raise order_in_doubt(sheet, cell)
    return [found[orders[0]] for _, found in dates]
