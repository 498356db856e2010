"""The samples study: the static hedge on a file of someone's simulated outcomes."""

import re
from typing import Any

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

_NOT_A_HEDGE = re.compile(r"p|prob\w*|weights?")
_COUNTER = re.compile(
    r"(.* )?(id|index|number|nr?\.?|no\.?)|#|row"
    r"|path|scenario|sim\w*|outcome|trial|run|draw|iter\w*"
)
_MANY_ROWS = 20  # a small example may well have the liabilities 1, 2, 3
_OPTIMISER_KEYS = ("risk", "aversion", "level", "radius", "budget", "cells")


@with_options(robust_hedge, *_OPTIMISER_KEYS, filled_in=True)
@with_options(read_outcomes)
class SamplesSpec(StudySpec, OptionKeys):
    file: FileName
    probabilities: str | None = None  # the heading of the nominal law's column


class SamplesResult(Result):
    """A samples scenario's result.

    Attributes:
        hedge: The `RobustHedge`.
    """

    _title, _rows = "Static hedge", "hedges"
    _spec: SamplesSpec

    def __init__(self, spec: SamplesSpec, resources: Resources) -> None:
        super().__init__(spec)
        path = file_of(spec.file)
        names, values = read_outcomes(path, **spec.options_for(read_outcomes))
        with located(file=path):
            columns, law = _roles(names, values, spec.probabilities)
        liability, hedges = values[:, columns[0]], values[:, columns[1:]]
        options = spec.given(*_OPTIMISER_KEYS)
        self.hedge = robust_hedge(liability, hedges, probabilities=law, **options)
        self._liability, *self._names = (names[i] for i in columns)

    def summary(self) -> pd.DataFrame:
        """A row for each hedge: its units, and the objective that they reach together."""
        columns = {"units": self.hedge.holdings, "objective": self.hedge.objective}
        return pd.DataFrame(columns, pd.Index(self._names, name="name"))

    def _facts(self) -> dict[str, Any]:
        names = ("objective", "gap", "divergence", "probabilities")
        facts = {"hedge": self.hedge.holdings, "radius": self._spec.radius}
        return facts | {name: getattr(self.hedge, name) for name in names}

    def _parts(self) -> list[Part]:
        hedge, units = self.hedge, self.summary()[["units"]].reset_index()
        note = (
            f"The objective is {hedge.objective:.10g}, with a duality gap of {hedge.gap:.2g}. The "
            f"worst law lies {hedge.divergence:.4g} from the nominal one, in a ball of radius "
            f"{self._spec.radius:.4g}."
        )
        return [Table("hedge", f"The hedge of {self._liability}", units, note, {"units": ".8g"})]


def _roles(
    names: list[str], values: Floats, probabilities: str | None
) -> tuple[list[int], Floats | None]:
    """The columns of the liability and the hedges, and the nominal law if the file has one."""
    columns, law = list(range(len(names))), None
    if probabilities is not None:
        chosen = names.index(checks.one_of(probabilities, "probabilities", names))
        law = values[:, columns.pop(chosen)]
    if counts_up(values[:, columns[0]]):
        if _COUNTER.fullmatch(normalised(first := names[columns[0]])):
            columns.pop(0)
        elif len(values) > _MANY_ROWS:
            raise InputError(
                "it counts up by one, so it cannot be the liability; if it numbers the rows, call "
                "it id",
                f"column {first!r}",
            )
    for i in columns[1:]:
        if _NOT_A_HEDGE.fullmatch(normalised(names[i])) and abs(values[:, i].sum() - 1) < 1e-3:
            hint = option("probabilities", names[i])
            raise InputError(f"it looks like a law; if so, add {hint}", f"column {names[i]!r}")
    if len(columns) < 2:
        raise InputError("expected a column for the liability, and one or more for hedges")
    return columns, law
