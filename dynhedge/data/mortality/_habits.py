"""Publishers' habits of layout. A sheet that has one is rewritten as plain tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from dynhedge._base.errors import option
from dynhedge.data._sheet import TITLE_ROWS, Row, Sheet, as_told, unmarked
from dynhedge.data.mortality._labels import AGE_HEADING, age_of, key_of
from dynhedge.data.mortality._options import ReadingOptions
from dynhedge.data.mortality._quantities import meaning_of
from dynhedge.data.mortality._soa import SELECT_TABLE_WARNING, with_plain_soa_tables

_EUROSTAT_CORNER = re.compile(r"\w+(,\w+)+\\time(_period)?", re.IGNORECASE)

# The headings of a select table. British ones are in symbols: [x], q[x], q[x]+1, qx+2, x+2.
_SELECT_HEADING = re.compile(r"dur(ation)?\.? ?\d+|\d\d?|q ?\[.*|sel(ect)?\b.*")
_ULTIMATE_HEADING = re.compile(
    r"ult(\.|imate)?( .*)?"
    r"|dur(ations?)?\.? ?\d+ ?\+"  # "Durations 2+"
    r"|q ?\(?x ?\+ ?(\d+)\)?"
)
_ATTAINED_AGE_HEADING = re.compile(r"att(\.|ained)? age|x ?\+ ?\d+")
_MENTION_OF_ENTRY = re.compile(r"issue|entry|selection|\[x\]")
_MENTION_OF_LATER_AGE = re.compile(r"x ?\+")


class _UltimateColumn(NamedTuple):
    """The ultimate part of a select table.

    Attributes:
        position: The column of its probabilities.
        age_position: The column of ages that goes with it.
        age_shift: What to add to those ages. It is the select period, if they are ages at entry.
    """

    position: int
    age_position: int
    age_shift: int


def in_plain_layout(sheet: Sheet, options: ReadingOptions) -> Sheet:
    """Return a sheet as plain tables, by its publisher's habits and what the user says of it."""
    sheet = _with_eurostat_keys_unpacked(sheet)
    sheet = with_plain_soa_tables(sheet)

    heading_row = options.heading_row
    age_column = options.age_column
    if heading_row is None and age_column is None:
        heading_row = _heading_row_over_unnamed_ages(sheet)
        if heading_row is not None:
            age_column = 1
    sheet = as_told(sheet, heading_row, {"age": age_column, "year": options.year_column}, key_of)
    return _without_select_period(sheet)


def _with_eurostat_keys_unpacked(sheet: Sheet) -> Sheet:
    r"""Return Eurostat's TSV with a column for each key. Any other sheet is left as it is.

    It packs them all into a row's first cell, under "freq,sex,age,geo\TIME_PERIOD".
    """
    for index, header in enumerate(sheet.rows[:TITLE_ROWS]):
        if not _EUROSTAT_CORNER.fullmatch(header.cells[0]):
            continue
        rows = sheet.rows[:index]
        for row in sheet.rows[index:]:
            packed_keys, _, _ = row.cells[0].partition("\\")
            rows.append(Row(row.line, [*packed_keys.split(","), *row.cells[1:]]))
        return replace(sheet, rows=rows)
    return sheet


def _heading_row_over_unnamed_ages(sheet: Sheet) -> int | None:
    """Return the line of the headings, where the first column counts ages but has no heading.

    That is the nearest row above the ages that names death probabilities or survivors.
    """
    top_rows = sheet.rows[:TITLE_ROWS]
    start = _start_of_ages(top_rows)
    if start is None:
        return None
    above = top_rows[:start]
    only_numbers_the_rows = _counts_ages(top_rows[start:], position=1)
    if only_numbers_the_rows or any(key_of(cell) for row in above for cell in row.cells):
        return None

    for row in reversed(above):
        if row.cells[0]:
            continue
        if any(meaning_of(cell).kind in ("probabilities", "survivors") for cell in row.cells):
            if top_rows[start].cells[0] == "1":
                sheet.warn(
                    "the first column has no heading, and may only number the rows; if it has the "
                    f"ages, say {option('age_column', '1')}"
                )
            return row.line
    return None


def _start_of_ages(rows: Sequence[Row]) -> int | None:
    """Return the index of the first row from which the first column counts ages, beside values."""
    for index, row in enumerate(rows):
        if len(row.cells) > 1 and _counts_ages(rows[index:], position=0):
            return index
    return None


def _counts_ages(rows: Sequence[Row], position: int) -> bool:
    """Return whether the first three rows have consecutive ages in a column."""
    ages = [age_of(row.cell(position)) for row in rows[:3]]
    first_age = ages[0]
    return first_age is not None and ages == [first_age, first_age + 1, first_age + 2]


def _without_select_period(sheet: Sheet) -> Sheet:
    """Return only the ultimate part of a select table. Any other sheet is left as it is."""
    for index, (header, below) in enumerate(pairwise(sheet.rows[:TITLE_ROWS])):
        ultimate = _ultimate_column(header)
        if ultimate is None or len(below.cells) < 2:
            continue
        rows = sheet.rows[:index]
        rows.append(Row(header.line, ["age", f"qx {header.cells[ultimate.position]}"]))
        for row in sheet.rows[index + 1 :]:
            label = row.cell(ultimate.age_position)
            age = age_of(label)
            if age is not None:
                sheet.check_width(row, header)
                label = str(age + ultimate.age_shift)
            rows.append(Row(row.line, [label, row.cell(ultimate.position)]))
        sheet.warn(SELECT_TABLE_WARNING)
        return replace(sheet, rows=rows)
    return sheet


def _ultimate_column(header: Row) -> _UltimateColumn | None:
    """Return the ultimate part, if a row heads a select table.

    Such a table has ages, a column for each duration, one ultimate column, and nothing else but
    perhaps the attained ages.
    """
    headings = [unmarked(cell) for cell in header.cells]

    def positions_of(pattern: re.Pattern[str]) -> list[int]:
        return [position for position, text in enumerate(headings) if pattern.fullmatch(text)]

    ages = positions_of(AGE_HEADING)
    durations = positions_of(_SELECT_HEADING)
    ultimates = positions_of(_ULTIMATE_HEADING)
    attained_ages = positions_of(_ATTAINED_AGE_HEADING)
    known = {*ages, *durations, *ultimates, *attained_ages}
    has_others = any(text for position, text in enumerate(headings) if position not in known)
    if not ages or not durations or len(ultimates) != 1 or has_others:
        return None

    [position] = ultimates
    if attained_ages:
        return _UltimateColumn(position, attained_ages[0], age_shift=0)
    # By age at entry, the ultimate value belongs to an age that is older by the select period.
    ages_are_at_entry = _MENTION_OF_ENTRY.search(headings[ages[0]])
    value_is_of_later_age = _MENTION_OF_LATER_AGE.search(headings[position])
    age_shift = len(durations) if ages_are_at_entry or value_is_of_later_age else 0
    return _UltimateColumn(position, ages[0], age_shift)
