"""A design's evidence: its whole procedure in past years, settled on the real deaths.

An optimiser finds a model's flaws first. So what it picks must be tried where the model is not the
judge.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dynhedge._base.errors import InputError, warn
from dynhedge._base.words import counted, sentence
from dynhedge.dynamic import HedgingProblem, with_costs_of
from dynhedge.report import Table
from dynhedge.studies._history import (
    SCORE_FORMATS,
    History,
    Start,
    attempted,
    failures,
    independent_cases,
    scores,
    stated_and_real,
)
from dynhedge.studies._study import Resources
from dynhedge.studies.dynamic import DynamicSpec

_MOST_STARTS = 6  # each repeats the search; more would overlap, and add little
_SHORTEST_WINDOW = 10

Procedure: TypeAlias = Callable[[HedgingProblem], Mapping[int, HedgingProblem]]
"""From a problem to the same with the best choice of each size, from 0."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """`cases` has a row for each start and size. Without it, the `note` says why there is none."""

    note: str = ""
    cases: pd.DataFrame | None = None
    horizon: float = 0.0

    def summary(self) -> pd.DataFrame:
        assert self.cases is not None
        table = scores(self.cases, "size", 0)
        starts = self.cases.groupby("size", sort=False)["start"]
        table.insert(1, "independent", starts.agg(independent_cases, self.horizon))
        return table

    def facts(self) -> dict[str, Any]:
        if self.cases is None:
            return {"note": self.note}
        sizes = self.summary().reset_index().to_dict("records")
        return {"note": self.note, "sizes": sizes, "cases": self.cases.to_dict("records")}

    def sentence(self, size: int) -> str:
        if self.cases is None:
            return f"This advice was not tried on history: {self.note}." if self.note else ""
        if size not in (summary := self.summary()).index:
            return "No past year had a choice of this size."
        row = summary.loc[size]
        return (
            f"In past years, the same procedure {stated_and_real(row)}. But that is only "
            f"{counted(row['independent'], 'independent case')}."
        )

    def tables(self) -> list[Table]:
        """The summary, and then each case."""
        if self.cases is None:
            return []
        summary = self.summary().drop(columns="mean_real").reset_index()
        labels = {"std": "Stated risk", "mean": "Stated mean"}
        return [
            Table("history", "The same procedure in past years", summary, self.note, SCORE_FORMATS),
            Table("history-cases", "What each past year chose", self.cases, labels=labels),
        ]


def evidence_of(spec: DynamicSpec, procedure: Procedure, resources: Resources) -> Evidence:
    if spec.mortality.calibrate is None:
        needs = "that needs mortality.calibrate and the data (for a built-in scenario, --data DIR)"
        return Evidence(needs if spec.mortality.calibration else "")
    history, starts, reason = _possible_starts(History.of(spec))
    if not starts:
        return Evidence(reason)
    evenly = np.unique(np.linspace(0, len(starts) - 1, _MOST_STARTS).round().astype(int))
    work = partial(_cases, history, procedure)
    attempts = attempted(work, [starts[i] for i in evenly], "Trying it on history", resources)
    frames = [each.outcome for each in attempts.values() if not each.failure]
    failed = [f"for {start}, {each.failure}" for start, each in attempts.items() if each.failure]
    if not frames:
        return Evidence(failed[0])
    cases = pd.concat(frames, ignore_index=True)
    if found := failures(cases, "size", spec.horizon):
        multiples = ", ".join(
            f"{ratio:.3g} times it for size {size}" for size, ratio in found.items()
        )
        warn(f"on history the stated risk of this procedure failed: real errors were {multiples}")
    return Evidence(_method(history, cases["start"].unique().tolist(), failed), cases, spec.horizon)


def _possible_starts(history: History) -> tuple[History, list[int], str]:
    """On the scenario's own window, or else the longest that leaves some. If none, the reason."""
    last = min(int(data.years[-1]) for data in history.nations.values()) - history.years
    first = min(int(data.years[0]) for data in history.nations.values())
    reason = f"the data are too short for {_SHORTEST_WINDOW} years of calibration and the horizon"
    for window in range(history.window, min(history.window, _SHORTEST_WINDOW) - 1, -1):
        shorter, starts = replace(history, window=window), []
        for start in range(first + window - 1, last + 1):
            try:
                shorter.check(start)
                shorter.check_yields(start)
                starts.append(start)
            except InputError as error:
                reason = f"for the latest start, {start}, {error}"
        if starts:
            return shorter, starts, ""
    return history, [], reason


def _cases(history: History, procedure: Procedure, year: int) -> pd.DataFrame:
    start, rule, frames = Start(history, year), history.spec.build_strategies()[:1], []
    for size, problem in procedure(start.problem).items():
        chosen = "; ".join(
            item.label for item in problem.instruments[len(start.problem.instruments) :]
        )
        frictions = history.spec.build_frictions()
        figures, _ = start.walk(
            problem, rule, frictions and with_costs_of(frictions, problem.prices)
        )
        frames.append(
            pd.DataFrame([{"start": year, "size": size, "chosen": chosen, **figures.iloc[0]}])
        )
    return pd.concat(frames)


def _method(history: History, starts: list[int], failed: list[str]) -> str:
    count = independent_cases(starts, history.spec.horizon)
    sentences = [
        f"At the end of {', '.join(map(str, starts))}, it calibrated on the {history.window} years "
        "before, chose afresh, and settled on the real deaths. Size 0 buys none of the candidates. "
        f"The starts overlap, so they make only {counted(count, 'independent case')}: "
        "enough to expose a gross error, and not to confirm a figure."
    ]
    has_own_deaths = set(history.lenders)
    for start in starts:
        has_own_deaths &= history.funds_seen_after(start).keys()
    policies = history.spec.build_liabilities()
    if any(p.lives is not None and p.population not in has_own_deaths for p in policies):
        sentences.append("The members' own deaths are left out.")
    if history.lenders.keys() - has_own_deaths:
        sentences.append(
            "Where a fund has no deaths of its own, its basis risk is left out of both figures, so "
            "the variance removed is the most that it could have been."
        )
    sentences += map(sentence, history.cautions)
    if failed:
        sentences.append(f"{len(failed)} more could not be run: {failed[0]}.")
    return " ".join(sentences)
