"""The static hedge on a file of someone's simulated outcomes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from dynhedge import _checks
from dynhedge._errors import InputError, located
from dynhedge.data import PathLike, normalised, read_outcomes
from dynhedge.report import Plot, Table
from dynhedge.static import robust_hedge
from dynhedge.studies._result import Result, StudySpec

_NOT_A_HEDGE = re.compile(r"p|prob\w*|weights?")
_COUNTER = re.compile(r"id|index|path|scenario|sim\w*|outcome|#|nr?\.?|no\.?")


class _Settings(StudySpec):
    file: str
    probabilities: str | None
    options: dict[str, Any]


class SampleHedge(Result):
    """`reading` goes to the file's reader, and `options` to `robust_hedge`."""

    _title, _rows = "Static hedge", "hedges"

    def __init__(
        self,
        path: PathLike,
        probabilities: str | None,
        reading: dict[str, Any],
        options: dict[str, Any],
    ) -> None:
        given = {key: value for key, value in (reading | options).items() if value is not None}
        super().__init__(
            _Settings(
                format=1,
                study="samples",
                file=str(path),
                probabilities=probabilities,
                options=given,
            )
        )
        names, values = read_outcomes(path, **reading)
        columns, law = list(range(len(names))), None
        with located(file=path):
            if probabilities is not None:
                law = values[
                    :,
                    columns.pop(
                        names.index(_checks.one_of(probabilities, "--probabilities", names))
                    ),
                ]
            counts = np.array_equal(np.diff(values[:, columns[0]]), np.ones(len(values) - 1))
            if counts and _COUNTER.fullmatch(normalised(names[columns[0]])):
                columns.pop(0)
            for i in columns[1:]:
                if (
                    _NOT_A_HEDGE.fullmatch(normalised(names[i]))
                    and abs(values[:, i].sum() - 1) < 1e-3
                ):
                    raise InputError(
                        f"it looks like a law; if so, add --probabilities {names[i]}",
                        f"column {names[i]!r}",
                    )
            if len(columns) < 2:
                raise InputError("expected a column for the liability, and one or more for hedges")
            self.hedge = robust_hedge(
                values[:, columns[0]], values[:, columns[1:]], probabilities=law, **options
            )
        self._liability, *self._names = (names[i] for i in columns)
        self._radius = options["radius"]

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame({"units": self.hedge.holdings}, pd.Index(self._names, name="name"))

    def _facts(self) -> dict[str, Any]:
        hedge = self.hedge
        facts = {"hedge": hedge.holdings, "objective": hedge.objective, "gap": hedge.gap}
        return facts | {
            "radius": self._radius,
            "divergence": hedge.divergence,
            "probabilities": hedge.probabilities,
        }

    def _parts(self) -> list[str | Table | Plot]:
        hedge = self.hedge
        note = (
            f"The objective is {hedge.objective:.10g}, with a duality gap of {hedge.gap:.2g}. The "
            f"worst law lies {hedge.divergence:.4g} from the nominal one, in a ball of radius "
            f"{self._radius:.4g}."
        )
        return [
            Table(
                "hedge",
                f"The hedge of {self._liability}",
                self.summary().reset_index(),
                note,
                {"units": ".8g"},
            )
        ]
