"""Text, a workbook, the SOA's XML or a pandas frame, as one kind of sheet."""

import csv
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, pairwise, zip_longest
from typing import TYPE_CHECKING, Any, TypeAlias
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError, ignoring, option, suggestion
from dynhedge._base.types import Floats
from dynhedge.data._files import PathLike, decode, read_bytes
from dynhedge.data._sheet import (
    MISSING,
    TITLE_ROWS,
    Cell,
    Exact,
    NoTable,
    Row,
    Several,
    Sheet,
    Uncalculated,
    cleaned,
    decimal_mark,
    holds_numbers,
    is_number,
    is_total,
    listing,
    normalised,
    number_in,
    rows_of,
    text_of,
)

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "PathLike | pd.DataFrame"
_OLD_EXCEL, _ZIP, _GZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b"\x1f\x8b"
_NO_DATA = re.compile(
    r"/$|(^|/)(\.|__MACOSX|read.?me|licen[cs]e)|\.(pdf|docx?|html?|png)$", re.IGNORECASE
)


def name_of(source: Source) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "the frame"


def read_sheet(source: Source, sheet: str | None = None) -> Sheet:
    is_file = isinstance(source, str | os.PathLike)
    result = _file_sheet(name_of(source), sheet) if is_file else _frame_sheet(source)
    if not result.rows:
        raise result.error("the file is empty")
    return result


def _file_sheet(file: str, sheet: str | None) -> Sheet:
    content = read_bytes(file)
    if content.startswith(_ZIP) and (member := _from_archive(content, file, sheet)):
        name, content = member
        found = _sheet_of(
            content, file, None if name == sheet or not content.startswith(_ZIP) else sheet
        )
        return replace(found, name=found.name or name)
    return _sheet_of(content, file, sheet)


def _sheet_of(content: bytes, file: str, sheet: str | None) -> Sheet:
    if content.startswith(_GZIP):
        content = _unpacked(content, file)
    if content.startswith(_OLD_EXCEL):
        raise InputError("this is an old or encrypted Excel file; save it as xlsx", file=file)
    if content.startswith(_ZIP):
        return workbook_sheet(content, file, sheet)
    text = decode(content, file)
    is_xml = text[:200].lstrip().lower().startswith(("<?xml", "<xtbml", "<!doctype", "<html"))
    return xtbml_sheet(text, file) if is_xml else text_sheet(text, file)


def _from_archive(content: bytes, file: str, name: str | None) -> tuple[str, bytes] | None:
    """A zip archive's one file, or the one that is named. None if it is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "[Content_Types].xml" in archive.namelist() or file.lower().endswith(".xlsx"):
                return None
            files = {n: n for n in archive.namelist() if not _NO_DATA.search(n)}
            if not files:
                raise InputError("the archive holds no data file", file=file)
            if len(files) > 1 and name is None:
                cause = f"the archive holds {listing([*map(repr, files)])}; choose one with "
                error = InputError(cause + option("sheet", next(iter(files))), file=file)
                raise Several.of(error, "sheet", list(files))
            chosen = next(iter(files)) if len(files) == 1 else _named(files, str(name), file)
            with archive.open(chosen) as member:
                return chosen, _within_limit(member.read(limits.FILE_BYTES + 1), file)
    except InputError:
        raise
    except Exception as error:  # whatever the zip reader raises
        raise InputError(
            f"cannot read it as an xlsx workbook or a zip archive: {error}", file=file
        ) from None


def _unpacked(content: bytes, file: str) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack it: {error}", file=file) from None
    return _within_limit(unpacked, file)


def _within_limit(unpacked: bytes, file: str) -> bytes:
    if len(unpacked) > limits.FILE_BYTES:
        raise InputError("it unpacks to more than the limit of 64 MB", file=file)
    return unpacked


def _frame_sheet(source: object) -> Sheet:
    """Laid out as `to_csv` would, with the index first."""
    import pandas as pd

    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if not isinstance(frame, pd.DataFrame):
        found = type(source).__name__
        raise InputError(f"expected the path of a file, or a pandas frame; found a {found}")
    levels, index = frame.columns.nlevels, frame.index.to_frame()
    names = [None if name in frame.columns else name for name in frame.index.names]
    grid = [[None] * len(names) + frame.columns.get_level_values(i).tolist() for i in range(levels)]
    grid[-1][: len(names)] = names
    labels, values = (
        part.astype(object).where(part.notna(), None).to_numpy().tolist() for part in (index, frame)
    )
    for label, row in zip(labels, values, strict=True):
        grid.append(label + row if any(value is not None for value in row) else [])
    rows = [row for i, cells in enumerate(grid, 1) for row in rows_of(i, [*map(text_of, cells)])]
    return Sheet(name_of(frame), rows, None, frame_headings=levels)


# --------------------------------------------------------------------------------------------------
# Delimited text as rows of cells.

_DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of preference; " " is any run of blanks
_WORDS = r"[^\d;,\t|]"
_ONE_VALUE = re.compile(
    rf"[-+−(]?[\d.,'’/:\-–]*\d([ ]\d{{3}}[\d.,]*)*([eE][-+]?\d+)?[+*%) ]*{_WORDS}*"
)
_LABEL = re.compile(  # such as "Year 10", "65 to 66", "14 Mar 2024" and "March 14, 2024"
    rf"{_WORDS}+\d+{_WORDS}*|\d+ to \d+|\d\d?(\.|st|nd|rd|th)?[ -][^\W\d]{{3,9}}\.?[ -]\d{{2,4}}"
    r"|[^\W\d]{3,9}\.? \d\d?,? \d{4}"
)
_BLANKS = str.maketrans("\t\xa0", "  ")


def text_sheet(text: str, file: str) -> Sheet:
    if (lines := text.count("\n")) > limits.FILE_LINES:
        raise InputError(f"it has {lines:,} lines; the limit is {limits.FILE_LINES:,}", file=file)
    delimiter = _delimiter(text)
    return Sheet(file, list(_text_rows(text, delimiter, file)), delimiter)


def _text_rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    if delimiter == " ":
        text = text.translate(_BLANKS)
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))  # with no copy of the text
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    # Most cells of a long file repeat, and so can share one string.
    line, clean = 1, lru_cache(maxsize=2**16)(cleaned)
    try:
        for cells in reader:
            if reader.line_num - line > 10:
                raise csv.Error("a quotation mark opens here and does not close")
            yield from rows_of(line, list(map(clean, cells)).copy())  # a copy has no spare room
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"cannot split it into cells: {error}", f"line {line}", file) from None


def _delimiter(text: str) -> str:
    """The one that leaves the most whole numbers and dates; `csv.Sniffer` trips on titles."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return declared[1]
    numbered = [line for line in text[:200_000].split("\n")[:300] if re.search(r"\d", line)]
    sample = [line for line in numbered if re.match(r"\W*\d", line)]  # not titles, as a rule
    if len(sample) <= len(numbered) / 20:
        sample = numbered

    def score(delimiter: str) -> float:
        lines = [line.translate(_BLANKS) for line in sample] if delimiter == " " else sample
        total = 0.0
        for line in lines:
            cells = next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True))
            with_digits = [cleaned(cell) for cell in cells if re.search(r"\d", cell)]
            if len(cells) > 1 and with_digits:
                whole = sum(_is_whole(cell[:60], delimiter) for cell in with_digits)
                total += whole / len(with_digits) - 0.5 * any(c.endswith(",") for c in with_digits)
        return total

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    return next(d for d in _DELIMITERS if scores[d] >= 0.9 * max(*scores.values(), 0))


def _is_whole(cell: str, delimiter: str) -> bool:
    return bool(_ONE_VALUE.fullmatch(cell) or (delimiter != " " and _LABEL.fullmatch(cell)))


# --------------------------------------------------------------------------------------------------
# One sheet of an xlsx workbook as rows of cells.

_STRICT = b"http://purl.oclc.org/ooxml/"
_FORMULA = rb"(</(\w+:)?f>|<(\w+:)?f [^<>]*/>)"
_FORMULA_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?!\s*<(\w+:)?v>[^<])")
_FORMULA_OF_ZERO = re.compile(_FORMULA + rb"\s*<(\w+:)?v>0<")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def workbook_sheet(content: bytes, file: str, name: str | None) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 8 * limits.FILE_BYTES:
                raise InputError("the workbook unpacks to more than 512 MB", file=file)
            stand_ins = _stand_ins_for_values(archive)
            content = _transitional(archive) or content
        with ignoring(module="openpyxl"):  # about styles and extensions
            values = _sheets(content, stored_values=True)
            # Reading the formulas as well takes twice as long, and is seldom needed.
            formulas = _sheets(content, stored_values=False) if stand_ins else {}
            name = _only_table(values, file) if name is None else _named(values, str(name), file)
            rows = list(_rows(values[name], formulas.get(name), stand_ins))
            return Sheet(file, rows, None, name, epoch=values[name].parent.epoch.date())
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"cannot read it as an xlsx workbook: {error}", file=file) from None


def _stand_ins_for_values(archive: zipfile.ZipFile) -> set[int | None]:
    """What this workbook stores for a formula that was never calculated, if it has any such.

    Programs that cannot calculate store nothing; or they store 0, and ask to be recalculated.
    """
    names, found = archive.namelist(), set[int | None]()
    books = (archive.read(name) for name in names if name.endswith("workbook.xml"))
    asks_for_it = any(map(_NEVER_CALCULATED.search, books))
    for sheet in (archive.read(name) for name in names if "worksheets/" in name):
        if _FORMULA_WITHOUT_VALUE.search(sheet):
            found.add(None)
        if asks_for_it and _FORMULA_OF_ZERO.search(sheet):
            found.add(0)
    return found


def _transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A strict workbook in the usual namespaces, which are all that openpyxl knows."""
    if _STRICT not in archive.read("_rels/.rels"):
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as usual:
        for name in archive.namelist():
            part = re.sub(
                _STRICT + rb"(\w+)/",
                rb"http://schemas.openxmlformats.org/\1/2006/",
                archive.read(name),
            )
            usual.writestr(name, part)
    return content.getvalue()


def _sheets(content: bytes, *, stored_values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored_values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write them wrongly
    return {sheet.title: sheet for sheet in book.worksheets}


def _named(sheets: dict[str, Any], name: str, file: str) -> str:
    alike = [title for title in sheets if normalised(title) == normalised(name)]
    if name not in sheets and len(alike) != 1:
        raise InputError(f"no sheet {name!r}; {suggestion(name, sheets)}", file=file)
    return name if name in sheets else alike[0]


def _only_table(sheets: dict[str, Any], file: str) -> str:
    def rows_of_numbers(sheet: Any) -> int:
        rows = (row.cells for row in islice(_rows(sheet), 100) if len(row.cells) > 1)
        return sum(sum(map(is_number, cells)) > 1 or is_number(cells[-1]) for cells in rows)

    visible = {name: sheet for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
    tables = {name: count for name, sheet in visible.items() if (count := rows_of_numbers(sheet))}
    if len(tables) > 1:
        likely = next(name for name, count in tables.items() if count >= 0.8 * max(tables.values()))
        error = InputError(
            f"the sheets {listing([*map(repr, tables)])} all hold numbers; "
            f"choose one with {option('sheet', likely)}",
            file=file,
        )
        raise Several.of(error, "sheet", sorted(tables, key=lambda name: name != likely))
    return next(iter(tables or sheets))


def _rows(values: Any, formulas: Any = None, stand_ins: Collection[object] = ()) -> Iterator[Row]:
    pairs = zip_longest(values.iter_rows(), formulas.iter_rows() if formulas else (), fillvalue=())
    for line, (cells, sources) in enumerate(pairs, 1):
        texts = [
            _cell_text(cell, source, stand_ins) for cell, source in zip_longest(cells, sources)
        ]
        yield from rows_of(line, texts)


def _cell_text(cell: Any, source: Any, stand_ins: Collection[object]) -> str:
    # A formula that gave an empty text has the type "str".
    if source and source.data_type == "f" and cell.value in stand_ins and cell.data_type != "str":
        return Uncalculated(source.coordinate)
    text = text_of(cell.value)
    if isinstance(text, Exact) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Exact(f"{100 * cell.value:.15g}%")
    return text


# --------------------------------------------------------------------------------------------------
# The Society of Actuaries' XTbML, as the rows that its CSV export would have.

_FIELDS = {
    "tablename": "Table Name:",
    "contenttype": "Content Type:",
    "tabledescription": "Table Description:",
    "scalingfactor": "Scaling Factor:",
}


def xtbml_sheet(text: str, file: str) -> Sheet:
    root = _parsed(text, file)
    if root.tag != "xtbml":
        raise InputError(f"expected XTbML, found XML that opens with <{root.tag[:40]}>", file=file)
    rows = list(_fields(root, "contentclassification"))
    for number, table in enumerate(root.iterfind("table"), 1):
        rows += [Row(_line(table), ["Table #", str(number)]), *_fields(table, "metadata")]
        axes = [axis.findtext("axisname", "").strip() for axis in table.iterfind("*/axisdef")]
        rows += [Row(_line(table), ["AxisName:", *axes]), *_values(table, file)]
    return Sheet(file, rows, ",")


def _fields(parent: Element, group: str) -> Iterator[Row]:
    for field in parent.iterfind(f"{group}/*"):
        if field.tag in _FIELDS:
            yield Row(_line(field), [_FIELDS[field.tag], " ".join((field.text or "").split())])


def _values(table: Element, file: str) -> Iterator[Row]:
    """Values lie in one axis, or in an axis for each row."""
    grid: list[tuple[Element, dict[str, str]]] = []
    for axis in table.iterfind("values/axis"):
        if axis.get("t") is None:
            grid += [(value, {"1": value.text or ""}) for value in axis.iter("y")]
            continue
        values = [(value.get("t", ""), value.text or "") for value in axis.iter("y")]
        if len(dict(values)) < len(values):
            raise InputError("two values have the same label", f"line {_line(axis)}", file)
        grid.append((axis, dict(values)))
    columns = list({label: None for _, values in grid for label in values})
    if len(columns) * len(grid) > limits.XML_ELEMENTS:
        raise InputError(f"a table is past the limit of {limits.XML_ELEMENTS:,} cells", file=file)
    yield Row(_line(table), ["Row\\Column", *columns])
    for element, row in grid:
        cells = [Exact(row.get(label, "").strip()) for label in columns]
        yield Row(_line(element), [element.get("t", "").strip(), *cells])


def _parsed(text: str, file: str) -> Element:
    """With no document type, XML can define no entity, and so can neither swell nor fetch."""
    parser, builder, count = expat.ParserCreate(), TreeBuilder(), 0

    def refuse(cause: str) -> None:
        raise InputError(cause, f"line {parser.CurrentLineNumber}", file)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > limits.XML_ELEMENTS:
            refuse(f"the file is past the limit of {limits.XML_ELEMENTS:,} elements")
        known = {name.lower(): value for name, value in attributes.items()}
        builder.start(tag.lower(), known | {"line": str(parser.CurrentLineNumber)})

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda tag: builder.end(tag.lower())
    parser.StartDoctypeDeclHandler = lambda *_: refuse("expected XTbML, which has no DOCTYPE")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"cannot read it as XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, f"line {error.lineno}", file) from None
    return builder.close()


def _line(element: Element) -> int:
    return int(element.attrib["line"])


# --------------------------------------------------------------------------------------------------
# A plain table: one row of headings, then a row for each record.


@dataclass(frozen=True)
class Columns:
    """`notes` are the rows left out: numbers above the headings, remarks, and totals."""

    sheet: Sheet
    header: Row
    rows: list[Row]
    notes: list[Row]

    def numbers(self, positions: list[int], decimal: str | None) -> Floats:
        """(rows, positions), with NaN for an empty cell."""
        headings = [(i, self.header.cell(i)) for i in positions]

        def cells() -> Iterator[Cell]:  # never all at once, since a file may have millions
            return (Cell(row.cell(i), row.line, name) for row in self.rows for i, name in headings)

        mark = decimal_mark(self.sheet, cells(), decimal)
        values = np.fromiter((number_in(self.sheet, cell, mark) for cell in cells()), float)
        return values.reshape(len(self.rows), len(positions))

    def require(self, values: Floats, positions: list[int]) -> None:
        if len(gaps := np.argwhere(np.isnan(values))):
            row, column = self.rows[gaps[0, 0]], self.header.cell(positions[gaps[0, 1]])
            raise self.sheet.error("expected a number, found none", row.line, column)


def _has_units(row: Row) -> bool:
    """As under the headings, where a row may have (years) and (EUR), or dashes."""
    return all(re.fullmatch(r"\(\D*\)|\[\D*\]|-*", cell) for cell in row.cells)


def read_columns(
    path: Source, sheet: str | None, is_header: Callable[[Row, Row], bool], expected: str
) -> Columns:
    """`is_header` judges a row, given the one beneath it."""
    table = read_sheet(path, sheet)
    top = [row for row in table.rows[: TITLE_ROWS + 1] if not _has_units(row)]
    start = next(
        (table.rows.index(row) for row, below in pairwise(top) if is_header(row, below)), None
    )
    if start is None:
        cause = f"found no row of headings with data under it; expected {expected}"
        raise NoTable(cause, file=table.file)
    header, rows = table.rows[start], list[Row]()
    notes = [row for row in table.rows[:start] if holds_numbers(row)]
    labels = 1 if header.cells[0] else 2  # the first column may be R's or pandas's row names
    for row in table.rows[start + 1 :]:
        remark = len(row.cells) == 1 < len(header.cells) and " " in row.cells[0]
        if not rows and _has_units(row):
            notes.append(row)
            continue
        if (remark and not is_number(row.cells[0])) or any(map(is_total, row.cells[:labels])):
            notes.append(row)
        elif row.cells != header.cells:
            table.check_width(row, header)
            rows.append(row)
    if not rows:
        raise table.error("found no data under the headings", header.line)
    return Columns(table, header, rows, notes)


def read_outcomes(
    path: Source, *, decimal: str | None = None, sheet: str | None = None
) -> tuple[list[str], Floats]:
    """The headings and the numbers of a table with a number in every cell."""

    def is_header(row: Row, below: Row) -> bool:
        words = [cell for cell in row.cells if cell.lower() not in MISSING and not is_number(cell)]
        numbers = sum(is_number(cell) or cell[:1].isdecimal() for cell in below.cells)
        return bool(words) and len(row.cells) > 1 and 2 * numbers >= len(below.cells) > 1

    table = read_columns(path, sheet, is_header, "a name over each column of numbers")
    for row in table.sheet.rows:
        if row.line < table.header.line and len(row.cells) > 1 and all(map(is_number, row.cells)):
            raise table.sheet.error("expected a name over each column, found numbers", row.line)
    positions = [i for i, heading in enumerate(table.header.cells) if heading]
    for i in set(range(1, len(table.header.cells))) - set(positions):
        if any(row.cell(i) for row in table.rows):  # the first may be R's or pandas's row names
            raise table.sheet.error(f"column {i + 1} has no heading", table.header.line)
    if positions[0] > 0 and any("." in row.cell(0) or "," in row.cell(0) for row in table.rows):
        raise table.sheet.error("column 1 has no heading", table.header.line)
    texts = [i for i in positions if _is_text([row.cell(i) for row in table.rows])]
    positions = [i for i in positions if i not in texts] or positions
    values = table.numbers(positions, decimal)
    table.require(values, positions)
    table.sheet.warn_of_unused([table.header.cells[i] for i in texts], table.notes)
    return [table.header.cells[i] for i in positions], values


def _is_text(cells: list[str]) -> bool:
    """Remarks or names. A column with any number, or with nothing, is meant to hold numbers."""
    return not any(map(is_number, cells)) and any(
        cell[0].isalpha() for cell in cells if cell.lower() not in MISSING
    )


def counts_up(column: Floats) -> bool:
    """Whether a column runs through consecutive whole numbers, as years and row numbers do."""
    return bool(column[0] % 1 == 0 and (np.diff(column) == 1).all())
