"""Text cells made to fit a width: that of a terminal, or of a printed page.

Every width here is in characters.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

TERMINAL_WIDTH = 100
_GAP = 2  # between two columns
_WIDEST_TEXT = 44  # past this, a cell of text may be wrapped
_WIDEST_WORD = 26  # past this, a word of a heading may be broken
_MOST_FOR_LABELS = 0.7  # the share of the width that the columns repeated in each block may take


class Column(NamedTuple):
    """One column of a table, as people read it.

    Attributes:
        is_numeric: Whether it holds numbers, which are aligned on the right and never wrapped.
    """

    heading: str
    cells: list[str]
    is_numeric: bool

    @property
    def widest_cell(self) -> int:
        """The length of the longest cell."""
        return max(map(len, self.cells), default=0)

    @property
    def least_width(self) -> int:
        """The width with each word of the heading on its own line, and any long text wrapped."""
        longest_word = max(map(len, self.heading.split()), default=0)
        for_heading = min(longest_word, _WIDEST_WORD)
        for_cells = self.widest_cell
        if not self.is_numeric:
            for_cells = min(for_cells, _WIDEST_TEXT)
        return max(for_heading, for_cells, 1)

    def width_with(self, heading_lines: int) -> int:
        """Return the least width that wraps no cell, and fits the heading on so many lines."""
        width = max(self.least_width, self.widest_cell)
        while len(_wrapped(self.heading, width)) > heading_lines:
            width += 1
        return width

    def aligned(self, text: str, width: int) -> str:
        """Return text padded to a width: on the left for numbers, and otherwise on the right."""
        return text.rjust(width) if self.is_numeric else text.ljust(width)


def rows_of(columns: Sequence[Column]) -> list[tuple[str, ...]]:
    """Return the cells of some columns, row by row."""
    cells_by_column = [column.cells for column in columns]
    return list(zip(*cells_by_column, strict=True))


def width_of(columns: Sequence[Column]) -> int:
    """Return the least width that some columns need side by side."""
    return sum(column.least_width + _GAP for column in columns) - _GAP


def blocks_of(columns: Sequence[Column], width: int) -> list[list[Column]]:
    """Return a table's columns in blocks that fit a width, to be shown one below another.

    Each block repeats the columns that tell the rows apart.
    """
    if width_of(columns) <= width:
        return [list(columns)]
    labels = _label_columns(columns, width)
    others = columns[len(labels) :]
    fullest = _split(labels, others, width, fill_to=width)

    # The narrowest split into that many blocks leaves no column alone in the last.
    for narrower in range(width // 2, width):
        blocks = _split(labels, others, width, fill_to=narrower)
        if len(blocks) <= len(fullest):
            return blocks
    return fullest


def as_text(columns: Sequence[Column]) -> str:
    """Return a table as text that fits a terminal."""
    blocks = blocks_of(columns, TERMINAL_WIDTH)
    return "\n\n".join(_block_as_text(block) for block in blocks)


def paragraph(text: str) -> str:
    """Return text wrapped to fit a terminal."""
    return textwrap.fill(text, TERMINAL_WIDTH, break_on_hyphens=False)


def _label_columns(columns: Sequence[Column], width: int) -> list[Column]:
    """Return the fewest first columns that tell the rows apart, or as many as there is room for."""
    count = 1
    while not _tell_rows_apart(columns[:count]):
        if width_of(columns[: count + 1]) >= _MOST_FOR_LABELS * width:
            break
        count += 1
    return list(columns[:count])


def _tell_rows_apart(columns: Sequence[Column]) -> bool:
    rows = rows_of(columns)
    return len(set(rows)) == len(rows)


def _split(
    labels: list[Column], others: Sequence[Column], width: int, *, fill_to: int
) -> list[list[Column]]:
    """Return blocks that each start with the labels, and are filled up to the width `fill_to`.

    A column that does not fit beside the labels even in the whole `width` goes without them.
    """
    block = labels.copy()
    blocks = [block]
    for column in others:
        if width_of([*block, column]) > fill_to:
            fits_beside_labels = width_of([*labels, column]) <= width
            block = labels.copy() if fits_beside_labels else []
            blocks.append(block)
        block.append(column)
    return blocks


def _block_as_text(columns: Sequence[Column]) -> str:
    """Return the headings, a rule and the rows of columns that fit a terminal side by side."""
    widths = _terminal_widths(columns)
    headings = [column.heading for column in columns]
    lines = _lines_of_row(headings, columns, widths, at_bottom=True)
    rule_length = len(lines[0]) if lines else 0
    lines.append("-" * rule_length)
    for row in rows_of(columns):
        lines += _lines_of_row(row, columns, widths, at_bottom=False)
    return "\n".join(line.rstrip() for line in lines)


def _lines_of_row(
    cells: Sequence[str], columns: Sequence[Column], widths: Sequence[int], *, at_bottom: bool
) -> list[str]:
    """Return the lines that one row takes once its cells are wrapped.

    A cell with fewer lines than the others stands at the top of the row, or else `at_bottom`.
    """
    wrapped_cells = [_wrapped(cell, width) for cell, width in zip(cells, widths, strict=True)]
    height = max(map(len, wrapped_cells), default=0)
    padded_cells = []
    for lines, column, width in zip(wrapped_cells, columns, widths, strict=True):
        blanks = [""] * (height - len(lines))
        filled = blanks + lines if at_bottom else lines + blanks
        padded_cells.append([column.aligned(line, width) for line in filled])
    gap = " " * _GAP
    return [gap.join(pieces) for pieces in zip(*padded_cells, strict=True)]


def _terminal_widths(columns: Sequence[Column]) -> list[int]:
    """Return each column's width in a terminal.

    Headings take as few lines as they can. If three are too few, long text is wrapped as well, and
    the room that is left goes to the first columns that can use it.
    """
    room = TERMINAL_WIDTH - _GAP * (len(columns) - 1)
    for heading_lines in (1, 2, 3):
        widths = [column.width_with(heading_lines) for column in columns]
        if sum(widths) <= room:
            return widths

    widths = [column.least_width for column in columns]
    for i, column in enumerate(columns):
        unwrapped = max(widths[i], column.widest_cell)
        spare = room - sum(widths)
        widths[i] = min(unwrapped, widths[i] + spare)
    return widths


def _wrapped(text: str, width: int) -> list[str]:
    """Return the lines that text takes in a width. Text that fits is left just as it is."""
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, break_on_hyphens=False)
