"""What a report says of basis risk: the correlations that it rests on, and how much they matter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynhedge._base.words import joined
from dynhedge.report._numbers import share


@dataclass(frozen=True)
class BasisWords:
    """The words for a hedge whose book and index may differ.

    Attributes:
        note: What is assumed; empty if they do not differ.
        trend_range: The least and the most correlation that was tried between calibrated
            populations, if the hedge rests on one.
        fund_range: The same between a fund and its nation.
    """

    note: str = ""
    trend_range: tuple[float, float] | None = None
    fund_range: tuple[float, float] | None = None

    @property
    def has_range(self) -> bool:
        """Whether the hedge rests on a correlation that can be varied."""
        return bool(self.trend_range or self.fund_range)

    @property
    def range_note(self) -> str:
        """The note for a table that has the columns `removed_low` and `removed_high`."""
        ranges = []
        if self.trend_range:
            ranges.append("a trend_correlation of {:g} to {:g}".format(*self.trend_range))
        if self.fund_range:
            ranges.append("a fund's correlation of {:g} to {:g}".format(*self.fund_range))
        return f"`removed_low` and `removed_high` are for {joined(ranges)}, or for the one used."

    def sentence(self, row: Mapping[str, Any], hedge: str = "") -> str:
        """Return what one hedge's share rests on, from its `removed_low` and `removed_high`.

        The hedge is named if its name is given. The text is empty if the two read the same.
        """
        if not self.has_range or np.isnan(row["removed_low"]):
            return self.note
        low = share(row["removed_low"])
        high = share(row["removed_high"])
        if low == high:
            return ""
        removed = f"that {hedge} removes" if hedge else "removed"
        span = f"Over the plausible ones, the variance {removed} runs from {low} to {high}."
        return f"{self.note} {span}"


def fund_basis_note(correlations: Mapping[str, float]) -> str:
    """Return what is assumed of funds, given the correlation of each with its nation."""
    if min(correlations.values()) == 1:
        return "With a correlation of 1, the fund has no basis risk against its nation."
    values = joined(dict.fromkeys(f"{value:.2g}" for value in correlations.values()))
    return (
        f"Basis risk rests on the assumed correlation of {values} between the trends of the fund "
        "and its nation."
    )


def trend_basis_note(correlation: float | None, is_assumed: bool) -> str:
    """Return what is assumed of the book's trend and the index's. Li-Lee has no `correlation`."""
    if correlation is None:
        return (
            "Li-Lee assumes that the book and the index cannot drift apart, so it counts little "
            "basis risk. The pooled model gives a range."
        )
    origin = "the assumed" if is_assumed else "a loosely estimated"
    return (
        f"Basis risk rests on {origin} correlation of {correlation:.2g} between the trends of the "
        "book and the index."
    )
