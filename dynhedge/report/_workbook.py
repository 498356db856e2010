"""A report's tables as an Excel workbook. openpyxl is imported only when one is written."""

import io
import re
from collections.abc import Sequence
from typing import Any

from dynhedge.report._table import Table

_NOT_ALLOWED_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_SHEET_NAME = 31  # Excel's limit
_COLUMN_WIDTH = 22
_ROW_OF_HEADINGS = 3  # below the caption and a blank row
_LARGE_AMOUNT = 1e4


def workbook(tables: Sequence[Table], inputs: Sequence[str]) -> bytes:
    """Return an xlsx file with a sheet for each table, and a last one with the lines `inputs`."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for table in tables:
        sheet = book.create_sheet(table.name[:_LONGEST_SHEET_NAME])
        _fill(sheet, [[table.caption], [], *table.sheet, [], [table.remark]])
        _format_columns(sheet, table)
    _fill(book.create_sheet("inputs"), [[line] for line in inputs])

    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(sheet: Any, rows: list[list[Any]]) -> None:
    """Write rows to a sheet, keeping all text as text."""
    for row in rows:
        sheet.append([_fit_for_xml(value) for value in row])
    for column in sheet.iter_cols():
        letter = column[0].column_letter
        sheet.column_dimensions[letter].width = _COLUMN_WIDTH
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # or a name that starts with = would become a formula


def _fit_for_xml(value: Any) -> Any:
    """Return a cell's value, with a mark in place of any character that XML cannot hold."""
    if isinstance(value, str):
        return _NOT_ALLOWED_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value)
    return value


def _format_columns(sheet: Any, table: Table) -> None:
    """Show headings in bold, shares as percentages, and large amounts with separators.

    The values themselves keep all their digits.
    """
    from openpyxl.styles import Alignment, Font

    columns = sheet.iter_cols(min_row=_ROW_OF_HEADINGS)
    for key, (heading, *cells) in zip(table.keys, columns, strict=False):
        heading.font = Font(bold=True)
        heading.alignment = Alignment(wrap_text=True)
        form = table.formats.get(table.figure_of(key), "")
        for cell in cells:
            if number_format := _number_format(cell.value, form):
                cell.number_format = number_format


def _number_format(value: Any, form: str) -> str | None:
    """Return any format that Excel needs for a value whose column has the format `form`."""
    if not isinstance(value, float):
        return None
    if form in (".0%", ".1%"):
        return "0.0%"
    if form.endswith("%"):
        return "0.00%"
    if abs(value) >= _LARGE_AMOUNT:
        return "#,##0"
    return None
