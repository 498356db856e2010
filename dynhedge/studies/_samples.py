"""The samples study: the static hedge on a file of someone's simulated outcomes."""

import re
from typing import Any, NamedTuple

import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, option
from dynhedge._base.options import OptionKeys, with_options
from dynhedge._base.types import Floats
from dynhedge.data import counts_up, normalised, read_outcomes
from dynhedge.report import Part, Table
from dynhedge.static import robust_hedge
from dynhedge.studies._scenario import FileName, file_of
from dynhedge.studies._study import Resources, Result, StudySpec

_HEADING_OF_A_LAW = re.compile(r"p|prob\w*|weights?")
_HEADING_OF_ROW_NUMBERS = re.compile(
    r"(.* )?(id|index|number|nr?\.?|no\.?)|#|row"
    r"|path|scenario|sim\w*|outcome|trial|run|draw|iter\w*"
)
_MANY_ROWS = 20  # a small example may well have the liabilities 1, 2, 3
_OPTIMISER_KEYS = ("risk", "aversion", "level", "radius", "budget", "cells")


@with_options(robust_hedge, *_OPTIMISER_KEYS, filled_in=True)
@with_options(read_outcomes)
class SamplesSpec(StudySpec, OptionKeys):
    """The keys of a samples scenario, with the options of the reader and of `robust_hedge`.

    Attributes:
        file: A row for each outcome, with the liability and then the net cost of each hedge.
        probabilities: The heading of the nominal law's column. By default all rows are alike.
    """

    file: FileName
    probabilities: str | None = None


class SamplesResult(Result):
    """A samples scenario's result.

    Attributes:
        hedge: The `RobustHedge`.
    """

    _title = "Static hedge"
    _rows = "hedges"
    _spec: SamplesSpec

    def __init__(self, spec: SamplesSpec, resources: Resources) -> None:
        super().__init__(spec)
        path = file_of(spec.file)
        headings, outcomes = read_outcomes(path, **spec.options_for(read_outcomes))
        with located(file=path):
            columns = _columns_by_role(headings, outcomes, spec.probabilities)

        nominal_law = None if columns.law is None else outcomes[:, columns.law]
        self.hedge = robust_hedge(
            outcomes[:, columns.liability],
            outcomes[:, columns.hedges],
            probabilities=nominal_law,
            **spec.given(*_OPTIMISER_KEYS),
        )
        self._liability_name = headings[columns.liability]
        self._hedge_names = [headings[column] for column in columns.hedges]

    def summary(self) -> pd.DataFrame:
        """Return a row for each hedge: its units, and the objective that they reach together."""
        columns = {"units": self.hedge.holdings, "objective": self.hedge.objective}
        return pd.DataFrame(columns, pd.Index(self._hedge_names, name="name"))

    def _facts(self) -> dict[str, Any]:
        return {
            "hedge": self.hedge.holdings,
            "radius": self._spec.radius,
            "objective": self.hedge.objective,
            "gap": self.hedge.gap,
            "divergence": self.hedge.divergence,
            "probabilities": self.hedge.probabilities,
        }

    def _parts(self) -> list[Part]:
        hedge = self.hedge
        caption = f"The hedge of {self._liability_name}"
        units = self.summary()[["units"]].reset_index()
        note = (
            f"The objective is {hedge.objective:.10g}, with a duality gap of {hedge.gap:.2g}. The "
            f"worst law lies {hedge.divergence:.4g} from the nominal one, in a ball of radius "
            f"{self._spec.radius:.4g}."
        )
        return [Table("hedge", caption, units, note, formats={"units": ".8g"})]


class _Columns(NamedTuple):
    """The places in a file of the liability, the hedges and, if it has one, the nominal law."""

    liability: int
    hedges: list[int]
    law: int | None


def _columns_by_role(headings: list[str], outcomes: Floats, law_heading: str | None) -> _Columns:
    """Return which columns of the outcomes (rows, columns) hold what."""
    remaining = list(range(len(headings)))
    law = None
    if law_heading is not None:
        law = headings.index(checks.one_of(law_heading, "probabilities", headings))
        remaining.remove(law)

    first = remaining[0]
    if _numbers_the_rows(headings[first], outcomes[:, first]):
        remaining.remove(first)
    if len(remaining) < 2:
        raise InputError("expected a column for the liability, and one or more for hedges")

    liability, *hedges = remaining
    for hedge in hedges:
        _refuse_a_law_as_a_hedge(headings[hedge], outcomes[:, hedge])
    return _Columns(liability, hedges, law)


def _numbers_the_rows(heading: str, values: Floats) -> bool:
    """Return whether a column only numbers the rows, and refuse one that leaves this in doubt."""
    if not counts_up(values):
        return False
    if _HEADING_OF_ROW_NUMBERS.fullmatch(normalised(heading)):
        return True
    if len(values) > _MANY_ROWS:
        raise InputError(
            "it counts up by one, so it cannot be the liability; if it numbers the rows, call "
            "it id",
            f"column {heading!r}",
        )
    return False


def _refuse_a_law_as_a_hedge(heading: str, values: Floats) -> None:
    """Refuse a column that is headed like probabilities, and sums to 1."""
    if _HEADING_OF_A_LAW.fullmatch(normalised(heading)) and abs(values.sum() - 1) < 1e-3:
        hint = option("probabilities", heading)
        raise InputError(f"it looks like a law; if so, add {hint}", f"column {heading!r}")
