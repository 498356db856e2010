"""A file of members or policies, as checked columns."""

import datetime
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Mask
from dynhedge.data._member_headings import (
    AGES,
    MEANINGS,
    NUMBERS,
    TEXTS,
    is_in_percent,
    keep_one_age,
    mapping,
    meaning_of,
    position_of,
    positions_in,
    times_a_year,
    unused_columns,
)
from dynhedge.data._sheet import (
    MISSING,
    TITLE_ROWS,
    Cell,
    Readings,
    Row,
    Uncalculated,
    is_number,
    is_percentage,
    normalised,
    possible_orders,
    readings,
    sure_dates,
)
from dynhedge.data._sources import Columns, Source, read_columns, read_sheet

_MARRIED = {
    1.0: r"y(es)?|true|m(arried)?|partner(ed)?|civil partner(ship)?",
    0.0: r"no?|false|s(ingle)?|unmarried|w(idow(ed|er)?)?|d(ivorced)?",
}
_YOUNGEST_BY_TWO_DIGITS = 16  # or the birth could as well be a century earlier
_DATES = ("birth", "spouse_birth", "death")
_REQUIRED = (*AGES, "amount", "elapsed", "elapsed_months")
_ERROR_VALUE = re.compile(r"#(n/?[abdv]|[^\W\d][\w/ ]*[!?])|err:\d{3}|#{3,}", re.IGNORECASE)


@dataclass(frozen=True)
class MemberRows:
    """Columns by their meaning. Cells are read only when they are asked for.

    Attributes:
        positions: The column of each meaning that the file has.
        unused: The headings of the other columns, by position.
    """

    table: Columns
    positions: dict[str, int]
    unused: dict[int, str]
    decimal: str | None
    date_order: str | None

    def __len__(self) -> int:
        return len(self.table.rows)

    def only(self, kept: Mask) -> "MemberRows":
        rows = list(compress(self.table.rows, kept))
        return self if kept.all() else replace(self, table=replace(self.table, rows=rows))

    @cached_property
    def numbers(self) -> dict[str, Floats]:
        """Sums for a year, and shares as fractions. An absent or empty cell is NaN."""
        present = [name for name in NUMBERS if name in self.positions]
        for name in present:
            self._check_cells(name)
        columns = self.table.numbers([self.positions[name] for name in present], self.decimal).T

        numbers = dict.fromkeys(NUMBERS, np.broadcast_to(np.nan, len(self)))
        for name, values in zip(present, columns, strict=True):
            if name in _REQUIRED:
                self.table.require(values[:, None], [self.positions[name]])
            numbers[name] = self._in_usual_unit(name, values)
        return numbers | {"married": self._married()}

    @cached_property
    def text(self) -> dict[str, list[str]]:
        """An absent or empty cell is ""."""
        blank = [""] * len(self)
        return {name: self.cells(name) if name in self.positions else blank for name in TEXTS}

    def cells(self, meaning: str) -> list[str]:
        """The text of one column, which the file must have."""
        self._check_cells(meaning)
        return [row.cell(self.positions[meaning]) for row in self.table.rows]

    def is_filled(self, position: int) -> Mask:
        """Which rows have a value in a column."""
        return np.array([row.cell(position).lower() not in MISSING for row in self.table.rows])

    def place(self, row: int) -> str:
        return self.table.sheet.place(self.table.rows[row].line)

    def heading(self, meaning: str) -> str:
        return self.table.header.cell(self.positions[meaning]) if meaning in self.positions else ""

    def error(self, cause: str, row: int, meaning: str = "") -> InputError:
        return self.table.sheet.error(cause, self.table.rows[row].line, self.heading(meaning))

    def refuse(self, wrong: Mask, meaning: str, expected: str) -> None:
        """Name the first row with a wrong number in this column, if there is one."""
        if wrong.any():
            self.refuse_rows(
                wrong, meaning, f"found {self.numbers[meaning][wrong][0]:g}; {expected}"
            )

    def refuse_rows(self, wrong: Mask, meaning: str, cause: str) -> None:
        """Name the first of these rows, if there is one, and count the others."""
        if wrong.any():
            others = f" ({wrong.sum() - 1:,} more rows are alike)" if wrong.sum() > 1 else ""
            raise self.error(cause + others, int(wrong.argmax()), meaning)

    def as_blank(self, meaning: str, row: int) -> str:
        """The option by which a cell's text counts as no value, as a message names it."""
        text = self.table.rows[row].cell(self.positions[meaning])
        return f"blank = {{ {meaning} = {json.dumps(text, ensure_ascii=False)} }}"

    def ages_on(self, day: datetime.date, meaning: str = "birth") -> Floats:
        """From dates of birth, in years with their fraction. A year alone means its middle."""
        ages = {cell.text: self._age(cell, birth, day) for cell, birth in self._dates(meaning)}
        return np.array([ages.get(text, np.nan) for text in self.cells(meaning)])

    def has_died_by(self, day: datetime.date | None) -> Mask:
        """By the column of dates of death. With no day, any date there has passed."""
        if "death" not in self.positions:
            return np.zeros(len(self), dtype=bool)
        if day is None:
            dated = self._readings("death")
            possible_orders(self.table.sheet, dated, None)  # which refuses what is no date
            dead = {cell.text for cell, _ in dated}
        else:
            dead = {cell.text for cell, death in self._dates("death") if death <= day}
        return np.array([text in dead for text in self.cells("death")])

    def _dates(self, meaning: str) -> list[tuple[Cell, datetime.date]]:
        """Each distinct date of a column. Any column may settle the order of day and month."""
        sheet, dated = self.table.sheet, self._readings(meaning)
        orders = possible_orders(sheet, dated, self.date_order)
        for other in _DATES:
            if len(orders) > 1 and other != meaning and other in self.positions:
                readable = [(cell, found) for cell, found in self._readings(other) if found]
                orders = possible_orders(sheet, readable, None)
        dates = sure_dates(sheet, dated, orders[0] if len(orders) == 1 else None)
        return [(cell, date) for (cell, _), date in zip(dated, dates, strict=True)]

    def _readings(self, meaning: str) -> list[tuple[Cell, Readings]]:
        first_lines: dict[str, int] = {}
        for text, row in zip(self.cells(meaning), self.table.rows, strict=True):
            if meaning == "birth" or text.lower() not in MISSING:
                first_lines.setdefault(text, row.line)
        heading, epoch = self.heading(meaning), self.table.sheet.epoch
        return [
            (
                Cell(text, line, heading),
                readings(re.sub(r"^\d{4}$", r"\g<0>-07-02", text), epoch=epoch),
            )
            for text, line in first_lines.items()
        ]

    def _age(self, cell: Cell, birth: datetime.date, day: datetime.date) -> float:
        def in_the_year(date: datetime.date) -> float:
            return (date.replace(year=2000) - datetime.date(2000, 1, 1)).days / 366

        age = day.year - birth.year + (in_the_year(day) - in_the_year(birth))
        if not re.search(r"\d{4}", cell.text) and (age := age % 100) < _YOUNGEST_BY_TWO_DIGITS:
            cause = f"{cell.text} could be in either century; write its year in full"
            raise self.table.sheet.error(cause, *cell[1:])
        if age < 0:
            raise self.table.sheet.error(f"{cell.text} is after the valuation date", *cell[1:])
        return age

    def _check_cells(self, meaning: str) -> None:
        """A formula that failed, or was never worked out, must not pass for an empty cell."""
        position = self.positions[meaning]
        for i, row in enumerate(self.table.rows):
            cell = row.cell(position)
            if isinstance(cell, Uncalculated):
                raise self.table.sheet.unexpected("a value", cell, row.line, self.heading(meaning))
            if cell[:1] in "#Ee" and _ERROR_VALUE.fullmatch(cell):
                cause = f"found {cell}, which is a spreadsheet's error; mend its formula"
                if meaning not in _REQUIRED:
                    cause += f", or if it means no value, say {self.as_blank(meaning, i)}"
                raise self.error(cause, i, meaning)

    def _in_usual_unit(self, meaning: str, values: Floats) -> Floats:
        heading = self.heading(meaning)
        if not is_in_percent(meaning, heading):
            return values * times_a_year(meaning, heading)
        has_own_sign = np.array([is_percentage(cell) for cell in self.cells(meaning)])
        return np.where(has_own_sign, values, values / 100)

    def _married(self) -> Floats:
        """From shares, or from words for yes and no."""
        if "married" not in self.positions:
            return np.broadcast_to(np.nan, len(self))
        texts = self.cells("married")
        if any(is_number(text.rstrip("% ")) for text in set(texts)):
            values = self.table.numbers([self.positions["married"]], self.decimal)[:, 0]
            return self._in_usual_unit("married", values)

        shares = {"": np.nan}
        for text in set(texts):
            for share, words in _MARRIED.items():
                if re.fullmatch(words, normalised(text)):
                    shares[text] = share
        for row, text in enumerate(texts):
            if text not in shares:
                raise self.error(
                    f"expected yes, no or a share, found {text[:40]!r}", row, "married"
                )
        return np.array([shares[text] for text in texts])


def has_members(path: Source, sheet: str | None) -> bool:
    """Whether some row of headings names an age and an amount."""
    top = (
        {meaning_of(cell)[0] for cell in row.cells}
        for row in read_sheet(path, sheet).rows[:TITLE_ROWS]
    )
    return any("amount" in meanings and meanings & {*AGES} for meanings in top)


def read_member_rows(
    path: Source,
    *,
    has_date: bool,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] | None = None,
    blank: Mapping[str, object] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> MemberRows:
    """With `has_date`, ages can come from dates of birth. The rest is as in `read_members`."""
    mapped = _by_meaning(columns, "columns", '{"amount": "Pay"}')
    own = {normalised(heading) for heading in mapped.values()}

    def is_header(row: Row, _: Row) -> bool:
        is_known = (normalised(cell) in own or meaning_of(cell)[0] in AGES for cell in row.cells)
        return len(row.cells) > 1 and any(is_known)

    expected = f"at least the columns age and amount, or the option {mapping('age')}"
    table = read_columns(path, sheet, is_header, expected)
    headings = checks.listed(
        ignore or (), "ignore", str, len(table.header.cells), may_be_empty=True
    )
    ignored = [position_of(table, heading) for heading in headings]
    positions = positions_in(table, mapped, ignored)

    if has_date and "spouse_birth" in positions:
        positions.pop("spouse_age", None)
    elif "spouse_age" in positions:
        positions.pop("spouse_birth", None)
    keep_one_age(table, positions, has_date)
    if "amount" not in positions:
        cause = "expected a column 'amount'; or name the one that holds it, with "
        raise table.sheet.error(cause + mapping("amount"), table.header.line)

    for meaning, text in _by_meaning(blank, "blank", '{"spouse_age": "0"}').items():
        if meaning in positions:
            table = _with_blanks(table, positions[meaning], text)
    unused = unused_columns(table, [*positions.values(), *ignored])
    return MemberRows(table, positions, unused, decimal, date_order)


def _by_meaning(given: Mapping[str, object] | None, option: str, example: str) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"expected a text for each meaning, as in {example}", option)
    return {checks.one_of(key, option, MEANINGS): str(text) for key, text in (given or {}).items()}


def _with_blanks(table: Columns, position: int, text: str) -> Columns:
    """With each cell of a column emptied that has this text."""

    def emptied(row: Row) -> Row:
        if row.cell(position).lower() != text.lower():
            return row
        return Row(row.line, [*row.cells[:position], "", *row.cells[position + 1 :]])

    return replace(table, rows=[emptied(row) for row in table.rows])
