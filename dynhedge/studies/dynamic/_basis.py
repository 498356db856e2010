"""Basis risk as the assumption that it is.

How closely a book's trend follows an index's decides what a hedge removes, and data tell it only
loosely, if at all. So a headline gives that share over the correlations that history allows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base.errors import recorded_warnings
from dynhedge._base.words import joined
from dynhedge.calibration import estimates_of
from dynhedge.dynamic import HedgingProblem, by_place
from dynhedge.market import CalibratedPopulation, Instrument
from dynhedge.report import share
from dynhedge.studies.dynamic._market_spec import PopulationSpec
from dynhedge.studies.dynamic._spec import DynamicSpec

# What countries show with each other; and about the most that two populations of one country do.
OF_TRENDS = (0.35, 0.9)
OF_FUNDS = (0.7, 0.95)  # about what regions show with their nations


@dataclass(frozen=True)
class Basis:
    """What a scenario assumes where its book and its index differ.

    Attributes:
        note: What to tell a reader; empty if they do not differ.
        of_trends: The correlation between calibrated populations, if the hedge rests on that.
        of_funds: That of each fund with its nation, if the hedge rests on that.
    """

    spec: DynamicSpec | None = None
    note: str = ""
    of_trends: float | None = None
    of_funds: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, spec: DynamicSpec, problem: HedgingProblem, hedges: Sequence[Sequence[Instrument]]
    ) -> "Basis":
        """Return the basis of these hedges. Each is a set of instruments that are held together."""
        books = {policy.population for _, policy in by_place(problem.liabilities, [])}
        of_hedges = [{name for item in each for name in item.indexes} for each in hedges]
        differing = [indexes for indexes in of_hedges if indexes and books - indexes]
        with recorded_warnings(quiet=True):  # the scenario itself has given them
            calibration = spec.calibration().mortality
        if not (differing and calibration):
            return cls(spec)

        populations = {
            name: each
            for name, each in problem.market.mortality.populations.items()
            if isinstance(each, CalibratedPopulation)
        }

        def nations(names: set[str]) -> set[str]:
            return {populations[name].risk_of for name in names}

        of_funds = {
            name: populations[name].correlation
            for name in sorted(books.union(*differing))
            if populations[name].risk_of != name
        }
        notes = [_note_on_funds(of_funds)] if of_funds else []
        of_trends = None
        if any(nations(books) - nations(indexes) for indexes in differing):
            estimates = estimates_of(calibration)
            of_trends = estimates.trend_correlation
            notes.append(_note_on_trends(of_trends, estimates.is_correlation_assumed))
        return cls(spec, " ".join(notes), of_trends, of_funds)

    @property
    def has_range(self) -> bool:
        """Whether the hedge rests on a correlation that can be varied."""
        return self.of_trends is not None or bool(self.of_funds)

    @property
    def range_note(self) -> str:
        """A note for a table that has the columns of `range_of`."""
        ranges = []
        if self.of_trends is not None:
            ranges.append("a trend_correlation of {:g} to {:g}".format(*OF_TRENDS))
        if self.of_funds:
            ranges.append("a fund's correlation of {:g} to {:g}".format(*OF_FUNDS))
        return f"`removed_low` and `removed_high` are for {joined(ranges)}, or for the one used."

    def sentence(self, row: Mapping[str, Any], hedge: str = "") -> str:
        """Return what one hedge's share rests on, from its row with the columns of `range_of`.

        The hedge is named if its name is given. The text is empty if its share has no range.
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

    def _at(self, of_trends: float, of_funds: float) -> DynamicSpec:
        """Return the scenario with these correlations in place of those that the hedge rests on."""
        assert self.spec is not None
        mortality = self.spec.mortality
        populations = dict(mortality.populations)
        for name in self.of_funds:
            keys = populations.get(name, PopulationSpec())
            populations[name] = keys.model_copy(update={"correlation": of_funds})
        changes: dict[str, object] = {"populations": populations}
        if self.of_trends is not None:
            changes["trend_correlation"] = of_trends
        return self.spec.model_copy(update={"mortality": mortality.model_copy(update=changes)})

    def range_of(
        self, found: pd.DataFrame, again: Callable[[DynamicSpec], pd.DataFrame]
    ) -> pd.DataFrame:
        """Return the least and the most variance removed over the plausible correlations.

        `found` has the `variance_removed` and its error, and `again` gives those of any scenario.
        """
        if not self.has_range:
            return pd.DataFrame(index=found.index)
        frames = [found]
        with recorded_warnings(quiet=True):  # the scenario itself has given them
            for correlations in zip(OF_TRENDS, OF_FUNDS, strict=True):
                frames.append(again(self._at(*correlations)))
        names = ["variance_removed", "variance_removed_error"]
        values, errors = np.array([frame.reindex(columns=names) for frame in frames]).T
        rows, columns = np.arange(len(found)), {}
        for name, chosen in (
            ("removed_low", values.argmin(axis=1)),
            ("removed_high", values.argmax(axis=1)),
        ):
            columns[name] = values[rows, chosen]
            if np.isfinite(errors).any():
                columns[f"{name}_error"] = errors[rows, chosen]
        return pd.DataFrame(columns, found.index)


def _note_on_funds(correlations: Mapping[str, float]) -> str:
    if min(correlations.values()) == 1:
        return "With a correlation of 1, the fund has no basis risk against its nation."
    values = joined(dict.fromkeys(f"{value:.2g}" for value in correlations.values()))
    return (
        f"Basis risk rests on the assumed correlation of {values} between the trends of the fund "
        "and its nation."
    )


def _note_on_trends(correlation: float | None, is_assumed: bool) -> str:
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
