"""The Society of Actuaries' XTbML, as the rows that its CSV export would have.

One reader of tables then serves both of the SOA's formats.
"""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge.data._sheet import Exact, Row, Sheet

_CSV_LABEL_BY_TAG = {
    "tablename": "Table Name:",
    "contenttype": "Content Type:",
    "tabledescription": "Table Description:",
    "scalingfactor": "Scaling Factor:",
}
_ONLY_COLUMN = "1"  # the CSV export's heading over the values of a table with one axis


class _TableRow(NamedTuple):
    """A row of a table: the element whose attribute `t` labels it, and its values by column."""

    element: Element
    values: dict[str, str]


def xtbml_sheet(text: str, file: str) -> Sheet:
    """Return XTbML as a sheet: the fields that describe the file, then each of its tables."""
    root = _parsed(text, file)
    if root.tag != "xtbml":
        raise InputError(f"expected XTbML, found XML that opens with <{root.tag[:40]}>", file=file)

    rows = list(_field_rows(root, "contentclassification"))
    for number, table in enumerate(root.iterfind("table"), start=1):
        axis_names = [axis.findtext("axisname", "").strip() for axis in table.iterfind("*/axisdef")]
        rows.append(Row(_line_of(table), ["Table #", str(number)]))
        rows.extend(_field_rows(table, "metadata"))
        rows.append(Row(_line_of(table), ["AxisName:", *axis_names]))
        rows.extend(_value_rows(table, file))
    return Sheet(file, rows, delimiter=",")


def _field_rows(parent: Element, group_tag: str) -> Iterator[Row]:
    """Yield a row with the label and the text of each field of a group that the reader needs."""
    for field in parent.iterfind(f"{group_tag}/*"):
        if field.tag in _CSV_LABEL_BY_TAG:
            words = (field.text or "").split()
            yield Row(_line_of(field), [_CSV_LABEL_BY_TAG[field.tag], " ".join(words)])


def _value_rows(table: Element, file: str) -> Iterator[Row]:
    """Yield a table's headings, and then its rows of values."""
    table_rows = list(_table_rows(table, file))
    columns = list(dict.fromkeys(label for row in table_rows for label in row.values))
    if len(columns) * len(table_rows) > limits.XML_ELEMENTS:
        raise InputError(f"a table is past the limit of {limits.XML_ELEMENTS:,} cells", file=file)

    yield Row(_line_of(table), ["Row\\Column", *columns])
    for row in table_rows:
        label = row.element.get("t", "").strip()
        cells = [Exact(row.values.get(column, "").strip()) for column in columns]
        yield Row(_line_of(row.element), [label, *cells])


def _table_rows(table: Element, file: str) -> Iterator[_TableRow]:
    """Yield a table's rows. Each value is an element <Y>, whose attribute `t` is its label.

    A table by age alone has all its values in one unlabelled <Axis>. One by age and year, or by age
    and duration, has a labelled <Axis> for each row.
    """
    for axis in table.iterfind("values/axis"):
        values = list(axis.iter("y"))
        if axis.get("t") is None:
            for value in values:
                yield _TableRow(value, {_ONLY_COLUMN: value.text or ""})
        else:
            by_column = {value.get("t", ""): value.text or "" for value in values}
            if len(by_column) < len(values):
                raise InputError("two values have the same label", f"line {_line_of(axis)}", file)
            yield _TableRow(axis, by_column)


def _parsed(text: str, file: str) -> Element:
    """Return the root of the XML. Names are in lower case, and each element knows its line.

    A document type is refused. Without one, XML can define no entity, and so can neither swell nor
    fetch.
    """
    parser = expat.ParserCreate()
    builder = TreeBuilder()
    element_count = 0

    def error_here(cause: str) -> InputError:
        return InputError(cause, f"line {parser.CurrentLineNumber}", file)

    def start_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal element_count
        element_count += 1
        if element_count > limits.XML_ELEMENTS:
            raise error_here(f"the file is past the limit of {limits.XML_ELEMENTS:,} elements")
        lowered = {name.lower(): value for name, value in attributes.items()}
        lowered["line"] = str(parser.CurrentLineNumber)
        builder.start(tag.lower(), lowered)

    def end_element(tag: str) -> None:
        builder.end(tag.lower())

    def refuse_document_type(*_declaration: object) -> None:
        raise error_here("expected XTbML, which has no DOCTYPE")

    parser.StartElementHandler = start_element
    parser.CharacterDataHandler = builder.data
    parser.EndElementHandler = end_element
    parser.StartDoctypeDeclHandler = refuse_document_type
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"cannot read it as XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, f"line {error.lineno}", file) from None
    return builder.close()


def _line_of(element: Element) -> int:
    return int(element.attrib["line"])
