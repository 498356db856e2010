"""The quick way to read a long table with nothing odd in it, such as one of the HMD's.

Such a table goes through pandas in one piece. Only its first rows become cells. They settle what
the table means, just as for any other.
"""

import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynhedge._base import limits
from dynhedge._base.types import Floats, Ints
from dynhedge.data._files import read_bytes
from dynhedge.data._sheet import BLANKS, Row, Sheet
from dynhedge.data._sources import Source
from dynhedge.data.mortality._labels import age_of, year_of

if TYPE_CHECKING:
    import pandas as pd

_SMALLEST_FILE = 20_000  # bytes; a smaller one is read quickly enough in the general way
_SAMPLE_BYTES = 2000
_SAMPLE_ROWS = 6
_KEY_COUNT = 2  # the year and the age come first, in either order

_TITLE_AND_HEADINGS = re.compile(
    # Perhaps one line of ASCII without quotation marks, and then blank lines.
    rb"(?P<title>[ -!#-~\t]*\r?\n(?:[ \t]*\r?\n)+)??"
    # The two keys, and then headings of one word each.
    rb"(?P<headings> *(?i:year +age|age +year|year,age|age,year)(?:[ ,]+[A-Za-z]\w*)+) *\r?\n"
)
_PLAIN_CHARACTERS = b"0123456789.+- ,\r\n"
# With three decimals, as in 1.234, the point might separate thousands.
_SURE_DECIMALS = re.compile(rb"\.(\d\d?|\d{4,})\b")


class Labels(NamedTuple):
    """Many labels, of which few differ.

    Attributes:
        distinct: Each label once.
        codes: The index in `distinct` of each of the many.
    """

    distinct: list[str]
    codes: Ints

    @classmethod
    def from_texts(cls, texts: Sequence[str]) -> "Labels":
        """Return the labels that have these texts."""
        code_by_text = {text: code for code, text in enumerate(dict.fromkeys(texts))}
        return cls(list(code_by_text), np.array([code_by_text[text] for text in texts]))

    def mapped(self, read: Callable[[str], Any]) -> Any:
        """Return an array of what `read` makes of each label. It reads each distinct one once."""
        return np.array([read(label) for label in self.distinct])[self.codes]


@dataclass(frozen=True, kw_only=True)
class CleanSheet(Sheet):
    """A sheet whose `rows` are only the first few. Its other attributes cover all the rows.

    Attributes:
        ages, years: The labels of each row.
        lines: The line of each row.
        values: The numbers of each column of values, by its position.
    """

    ages: Labels
    years: Labels
    lines: Ints
    values: dict[int, Floats]


def clean_sheet(source: Source) -> CleanSheet | None:
    """Return a large and plain file, read in one piece; or None, if there is any doubt.

    The general reader then takes the file, and says what is odd.
    """
    if not isinstance(source, str | os.PathLike):
        return None
    content = read_bytes(source)
    if len(content) < _SMALLEST_FILE:
        return None
    top = _TITLE_AND_HEADINGS.match(content)
    if top is None:
        return None

    body = content[top.end() :].rstrip()
    delimiter = "," if b"," in top["headings"] else BLANKS
    if not _has_only_plain_numbers(body, delimiter):
        return None
    headings = _cells_of(top["headings"], delimiter)
    sample_lines = body[:_SAMPLE_BYTES].splitlines()[:_SAMPLE_ROWS]
    sample = [_cells_of(line, delimiter) for line in sample_lines]
    if any(len(cells) != len(headings) for cells in sample):
        return None

    frame = _parsed(body, delimiter, len(headings))
    if frame is None:
        return None
    year_comes_first = headings[0].lower() == "year"
    years = _labels_of(frame[0 if year_comes_first else 1])
    ages = _labels_of(frame[1 if year_comes_first else 0])
    if not _has_sound_keys(ages, years):
        return None

    header_line = top.group().count(b"\n")
    rows = []
    if top["title"] and top["title"].strip():
        rows.append(Row(1, _cells_of(top["title"].splitlines()[0], delimiter)))
    for line, cells in enumerate([headings, *sample], start=header_line):
        rows.append(Row(line, cells))
    value_positions = range(_KEY_COUNT, len(headings))
    return CleanSheet(
        str(source),
        rows,
        delimiter,
        ages=ages,
        years=years,
        lines=header_line + 1 + np.arange(len(frame)),
        values={position: frame[position].to_numpy() for position in value_positions},
    )


def _has_only_plain_numbers(body: bytes, delimiter: str) -> bool:
    """Return whether the lines under the headings are not too many, and leave no doubt."""
    other_characters = body.translate(None, delete=_PLAIN_CHARACTERS)
    if other_characters or body.count(b"\n") > limits.FILE_LINES:
        return False
    if delimiter == BLANKS and b"," in body:  # a decimal comma, or a thousands separator
        return False
    return b"." not in body or bool(_SURE_DECIMALS.search(body[:_SAMPLE_BYTES]))


def _cells_of(line: bytes, delimiter: str) -> list[str]:
    text = line.decode()
    if delimiter == BLANKS:
        return text.split()
    return [cell.strip() for cell in text.split(delimiter)]


def _parsed(body: bytes, delimiter: str, width: int) -> "pd.DataFrame | None":
    """Return the rows as a frame, with the keys as categories; or None if pandas cannot."""
    import pandas as pd

    types = {position: "category" if position < _KEY_COUNT else float for position in range(width)}
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == BLANKS else delimiter,
            header=None,
            dtype=types,
            na_values=["."],
            keep_default_na=False,
            skip_blank_lines=False,  # or the rows would lose count of their lines
        )
    except ValueError:
        return None


def _labels_of(column: "pd.Series") -> Labels:
    """Return a column of categories as labels. A missing one has the code −1."""
    return Labels([str(label) for label in column.cat.categories], column.cat.codes.to_numpy())


def _has_sound_keys(ages: Labels, years: Labels) -> bool:
    """Return whether each row has an age and a year that can be read, and that no other has."""
    if any(age_of(label) is None for label in ages.distinct):
        return False
    if any(year_of(label) is None for label in years.distinct):
        return False
    if ages.codes.min() < 0 or years.codes.min() < 0:
        return False
    pair_codes = ages.codes.astype(int) * len(years.distinct) + years.codes
    return bool(np.bincount(pair_codes).max() == 1)
