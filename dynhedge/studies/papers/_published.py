"""A paper's published figures, each beside the one that was computed here."""

import math
from typing import NamedTuple

import pandas as pd


class _Entry(NamedTuple):
    """A row of published.csv."""

    table: str
    row: str
    column: str
    published: float
    computed: float
    computed_error: float


class Published:
    """A list of published figures and ours, for published.csv and for tables that show both."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []

    def add(
        self,
        table: str,
        row: str,
        column: str,
        published: float,
        computed: float,
        error: float = math.nan,
    ) -> None:
        """Note one cell of a paper's table, and our figure for it.

        Args:
            error: The standard error of our figure, if it is simulated.
        """
        self._entries.append(_Entry(table, row, column, published, float(computed), float(error)))

    @property
    def frame(self) -> pd.DataFrame:
        """The figures so far, with the columns of published.csv."""
        return pd.DataFrame(self._entries, columns=list(_Entry._fields))

    def side_by_side(self, table: str, heading: str) -> pd.DataFrame:
        """Return each row of a paper's table twice: as published, and as computed.

        Args:
            heading: That of the column which names the rows.
        """
        entries = self.frame.query("table == @table")
        rows = []
        for name, cells in entries.groupby("row", sort=False):
            for source in ("published", "computed"):
                figures = dict(zip(cells["column"], cells[source], strict=True))
                rows.append({heading: name, "Source": source} | figures)
        return pd.DataFrame(rows)
