"""A table of outcomes or margins: a name over each column, and a number in every cell."""

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.data._sheet import MISSING, Row, is_number
from dynhedge.data._sources._columns import Columns, read_columns
from dynhedge.data._sources._opening import Source


def read_outcomes(
    path: Source, *, decimal: str | None = None, sheet: str | None = None
) -> tuple[list[str], Floats]:
    """Return the headings and the numbers (rows, columns) of a table of outcomes.

    Columns of text, units, remarks and totals are left out, with a warning.

    Args:
        path: A file or a frame.
        decimal: The decimal mark, "point" or "comma", where the numbers leave doubt.
        sheet: The sheet of a workbook, or the file in a zip archive.
    """
    table = read_columns(path, sheet, _is_header, "a name over each column of numbers")
    _refuse_numbers_above_headings(table)
    headings = table.header.cells
    headed = [position for position, heading in enumerate(headings) if heading]
    _refuse_unheaded_columns(table, headed)

    with_text = [position for position in headed if _holds_text(table, position)]
    positions = [position for position in headed if position not in with_text]
    if not positions:  # reading the text as numbers then gives an error that names a cell
        positions = headed

    values = table.numbers(positions, decimal)
    table.require(values, positions)
    table.sheet.warn_of_unused([headings[position] for position in with_text], table.notes)
    return [headings[position] for position in positions], values


def counts_up(column: Floats) -> bool:
    """Return whether a column has consecutive whole numbers, as years and row numbers do."""
    starts_whole = column[0] % 1 == 0
    return bool(starts_whole and (np.diff(column) == 1).all())


def _is_header(row: Row, below: Row) -> bool:
    """Return whether a row has a word, over a row of which at least half is numbers or dates."""
    if len(row.cells) < 2 or len(below.cells) < 2:
        return False
    has_word = any(cell.lower() not in MISSING and not is_number(cell) for cell in row.cells)
    number_count = sum(is_number(cell) or cell[:1].isdecimal() for cell in below.cells)
    return has_word and 2 * number_count >= len(below.cells)


def _refuse_numbers_above_headings(table: Columns) -> None:
    """Refuse a table that starts with numbers, so that a later row was taken for its headings."""
    for row in table.sheet.rows:
        if row.line < table.header.line and len(row.cells) > 1 and all(map(is_number, row.cells)):
            raise table.sheet.error("expected a name over each column, found numbers", row.line)


def _refuse_unheaded_columns(table: Columns, headed: list[int]) -> None:
    """Refuse a column with values and no heading, unless it may be R's or pandas's row names."""
    headings = table.header.cells
    later_unheaded = set(range(1, len(headings))) - set(headed)
    for position in sorted(later_unheaded):
        if any(row.cell(position) for row in table.rows):
            raise table.sheet.error(f"column {position + 1} has no heading", table.header.line)

    # Row names come first, and have no decimals.
    if not headings[0] and any("." in row.cell(0) or "," in row.cell(0) for row in table.rows):
        raise table.sheet.error("column 1 has no heading", table.header.line)


def _holds_text(table: Columns, position: int) -> bool:
    """Return whether a column has remarks or names.

    A column with any number, or with nothing at all, is meant to hold numbers.
    """
    cells = [row.cell(position) for row in table.rows]
    if any(map(is_number, cells)):
        return False
    return any(cell[0].isalpha() for cell in cells if cell.lower() not in MISSING)
