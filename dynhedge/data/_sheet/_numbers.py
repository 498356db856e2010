"""Numbers as people write them: decimal commas, thousands separators, and marks for no value."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import option
from dynhedge._base.types import Floats
from dynhedge.data._sheet._rows import Cell, Exact, Sheet, Uncalculated

# What stands for no value, in lower case. The HMD has ".", Eurostat ":", and the H.15 "ND".
MISSING = frozenset(
    ["", ".", "..", "...", "-", "–", "—", ":", "na", "n/a", "n.a.", "nan", "null", "nd", "#n/a"]
)

_MARK_BY_NAME = {"point": ".", "comma": ","}
_DECISIVE_CELLS = 20  # so many cells that fit one decimal mark alone end the search
_LARGEST_NUMBER = 1e100


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number. Blanks and apostrophes may also separate its thousands."""
    whole_part = rf"(\d+|[1-9]\d{{0,2}}([{thousands} '’]\d{{3}})+)"
    digits = rf"({whole_part}([{decimal}]\d*)?|[{decimal}]\d+)"
    exponent = r"([eE][-+]?\d+)?"
    return re.compile(rf"[-+]?{digits}{exponent}", re.ASCII)


_PLAIN_NUMBER = re.compile(r"\d{1,15}(\.\d+)?", re.ASCII)  # which `float` reads as it stands
_NUMBER_BY_MARK = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}
_TO_PYTHON_BY_MARK = {  # each deletes the thousands separators, and leaves a decimal point
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


def is_number(text: str) -> bool:
    """Return whether a cell reads as a number, with either decimal mark.

    A formula with no stored value counts, so that it is refused and not passed over.
    """
    if _PLAIN_NUMBER.fullmatch(text) or isinstance(text, Uncalculated):
        return True
    digits = _without_symbols(text)
    return any(pattern.fullmatch(digits) for pattern in _NUMBER_BY_MARK.values())


def is_percentage(text: str) -> bool:
    """Return whether a cell has a percent sign of its own."""
    return text.endswith("%")


def read_numbers(sheet: Sheet, cells: Sequence[Cell], decimal: str | None = None) -> Floats:
    """Return the cells' values, with NaN where there is none. One decimal mark holds for all."""
    mark = decimal_mark(sheet, cells, decimal)
    return np.array([number_in(sheet, cell, mark) for cell in cells], dtype=float)


def number_in(sheet: Sheet, cell: Cell, mark: str) -> float:
    """Return a cell's value under this decimal mark, or NaN if it has none. 5% is 0.05."""
    if mark == "." and _PLAIN_NUMBER.fullmatch(cell.text):  # nearly every cell of a large file
        return float(cell.text)
    if cell.text.lower() in MISSING:
        return math.nan

    if isinstance(cell.text, Exact):
        mark = "."
    digits = _without_symbols(cell.text)
    if not _NUMBER_BY_MARK[mark].fullmatch(digits):
        expected = f"a number with the decimal mark {mark!r}" if is_number(digits) else "a number"
        raise sheet.unexpected(expected, cell.text, cell.line, cell.column)

    value = float(digits.translate(_TO_PYTHON_BY_MARK[mark]))
    if not math.isfinite(value) or abs(value) > _LARGEST_NUMBER:
        raise sheet.error(f"{cell.text[:40]} is too large", cell.line, cell.column)
    return value / 100 if is_percentage(cell.text) else value


def _without_symbols(text: str) -> str:
    """Return a number without its percent or currency sign, and with any minus as a hyphen."""
    text = text.removesuffix("%").strip(" '$€£").replace("−", "-")
    if text.startswith("(") and text.endswith(")"):  # accounts put a negative sum in brackets
        return f"-{text[1:-1]}"
    return text


def decimal_mark(sheet: Sheet, cells: Iterable[Cell], decimal: str | None) -> str:
    """Return the decimal mark that the option `decimal` names, or else that the cells give away.

    A cell that fits one mark alone, as 0,5 does, is a vote for it. 1,234 and 1.234 fit both.
    """
    if decimal:
        return _MARK_BY_NAME[checks.one_of(decimal, "decimal", _MARK_BY_NAME)]

    votes = dict.fromkeys(_NUMBER_BY_MARK, 0)
    first_in_doubt = None
    for cell in cells:
        if isinstance(cell.text, Exact) or not ("." in cell.text or "," in cell.text):
            continue
        digits = _without_symbols(cell.text)
        fitting = [mark for mark, pattern in _NUMBER_BY_MARK.items() if pattern.fullmatch(digits)]
        if len(fitting) == 1:
            [mark] = fitting
            votes[mark] += 1
            if votes[mark] == _DECISIVE_CELLS:
                break
        elif fitting and first_in_doubt is None:
            first_in_doubt = cell

    if any(votes.values()):
        return "," if votes[","] > votes["."] else "."
    # A locale with decimal commas separates its cells by semicolons.
    if first_in_doubt is None or sheet.delimiter == ",":
        return "."
    raise sheet.error(
        f"{first_in_doubt.text} may have a decimal mark or a thousands separator; say which mark "
        f"is decimal with {option('decimal', 'point')}, or comma",
        first_in_doubt.line,
        first_in_doubt.column,
    )
