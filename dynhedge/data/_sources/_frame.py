"""A pandas frame as rows of cells."""

from typing import TYPE_CHECKING, Any

from dynhedge._base.errors import InputError
from dynhedge.data._sheet import Row, Sheet, drop_trailing_empties, text_of

if TYPE_CHECKING:
    import pandas as pd

FRAME_NAME = "the frame"  # in messages, where a file would have its path


def frame_sheet(source: object) -> Sheet:
    """Return a frame or a series as a sheet, laid out as `to_csv` would, with the index first."""
    import pandas as pd

    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if not isinstance(frame, pd.DataFrame):
        type_name = type(source).__name__
        raise InputError(f"expected the path of a file, or a pandas frame; found a {type_name}")

    headings = _heading_values(frame)
    rows = []
    for line, values in enumerate([*headings, *_body_values(frame)], start=1):
        cells = [text_of(value) for value in values]
        drop_trailing_empties(cells)
        if cells:
            rows.append(Row(line, cells))
    return Sheet(FRAME_NAME, rows, delimiter=None, frame_headings=len(headings))


def _heading_values(frame: "pd.DataFrame") -> list[list[Any]]:
    """Return a row for each level of the columns. The last one also names the index."""
    # An index that is also a column stays unnamed, or the sheet would have that heading twice.
    index_names = [None if name in frame.columns else name for name in frame.index.names]
    over_the_index = [None] * len(index_names)
    *upper_levels, last_level = [
        frame.columns.get_level_values(level).tolist() for level in range(frame.columns.nlevels)
    ]
    upper_rows = [over_the_index + level for level in upper_levels]
    return [*upper_rows, index_names + last_level]


def _body_values(frame: "pd.DataFrame") -> list[list[Any]]:
    """Return each row's index and values. A row with no values is blank, whatever its index."""
    index_rows = _python_values(frame.index.to_frame())
    value_rows = _python_values(frame)
    rows = []
    for index, values in zip(index_rows, value_rows, strict=True):
        has_values = any(value is not None for value in values)
        rows.append(index + values if has_values else [])
    return rows


def _python_values(frame: "pd.DataFrame") -> list[list[Any]]:
    """Return a frame's rows as Python's own objects, with None for each missing value."""
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
