"""The report on a design: what to buy, what it leaves, and how the advice did on history."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from dynhedge._base.words import counted, joined
from dynhedge.calibration import Calibration
from dynhedge.dynamic import HedgingProblem
from dynhedge.market import CalibratedPopulation
from dynhedge.report._basis_risk import BasisWords
from dynhedge.report._calibration_report import calibration_sentence
from dynhedge.report._document import Part, Plot, folded
from dynhedge.report._hedging_plots import plot_instrument_map, plot_risk_by_size
from dynhedge.report._history import evidence_sentence, evidence_tables
from dynhedge.report._sentences import (
    REMOVED_FORMATS,
    Pricing,
    amount_in_words,
    level_sentence,
    model_sentence,
    owed_sentence,
    removed_clause,
    units_in_words,
    with_share,
)
from dynhedge.report._table import Table
from dynhedge.through_time import Evidence

_LABELS = {"std_grid": "Risk left"}


@dataclass(frozen=True, kw_only=True)
class DesignReport:
    """The report on a search for the best instruments.

    Attributes:
        problem: The problem, with none of the candidates.
        calibration: What was estimated from data; None if that is not known.
        strategy: The name of the rule under which the choices were judged.
        candidates: How many were on offer.
        summary: The figures of the best choice, by size.
        without: The same figures with none of the candidates.
        units: What the best choice of each size buys at time 0.
        best_size: The size that leaves the least risk.
        best_units: The units of each candidate that is chosen at that size, by name.
        pricing: What the expected costs count.
        basis: The words for any basis risk.
        simulation: The `paths` and the `seed`, if the choices were simulated.
        evidence: How the same search did in past years, if it was tried.
        method_on_history: The note on how it was tried.
        why_untried: The reason that it was not, if one is to be given.
    """

    problem: HedgingProblem
    calibration: Calibration | None
    strategy: str
    candidates: int
    summary: pd.DataFrame
    without: Mapping[str, Any]
    units: pd.DataFrame
    best_size: int
    best_units: Mapping[str, float]
    pricing: Pricing
    basis: BasisWords
    simulation: Mapping[str, Any] | None
    evidence: Evidence | None
    method_on_history: str
    why_untried: str

    def brief(self) -> list[str | Table]:
        """Return the sentences and tables that a terminal shows."""
        return [
            *self._sentences(),
            self._designs_table(),
            self._units_table(),
            *self._history_tables()[:1],
        ]

    def parts(
        self, risk_by_size: pd.DataFrame, singles: pd.DataFrame, runners_up: pd.DataFrame
    ) -> list[Part]:
        """Return the whole report.

        Args:
            risk_by_size: The figures of the best choice of each size, from size 0.
            singles: Those of each candidate alone.
            runners_up: Those of the next best choices.
        """
        sections: dict[str, Sequence[Part]] = {
            "What each choice buys": [self._units_table()],
            "The same advice on history": self._history_tables(),
            "The other candidates": _other_candidates(singles, runners_up),
        }
        caption = "Risk against the number of instruments"
        return [
            *self._sentences(),
            Plot("risk", caption, partial(plot_risk_by_size, risk_by_size)),
            self._designs_table(),
            *folded(sections),
        ]

    def _sentences(self) -> list[str]:
        """Return three paragraphs: what is owed, the best choice, and how far to trust it."""
        best = self.summary.loc[self.best_size]
        trust = [
            calibration_sentence(self.calibration or Calibration(None, None)),
            self._model_sentence(),
            level_sentence(self.problem),
            self.basis.sentence(best),
            self._history_sentence(),
        ]
        return [self._owed_sentences(), self._choice_sentences(best), " ".join(filter(None, trust))]

    def _owed_sentences(self) -> str:
        """Return what is owed, and its risk with none of the candidates."""
        problem = self.problem
        held = f"With {joined(problem.prices, 3)} alone" if problem.instruments else "Unhedged"
        horizon = counted(problem.horizon, "year")
        risk = amount_in_words(self.without, "std_grid", problem.liability_value, " of that value")
        return f"{owed_sentence(problem)} {held}, the risk over {horizon} is {risk}."

    def _choice_sentences(self, best: pd.Series) -> str:
        """Return what the best choice buys, the risk that it leaves, and its cost."""
        value = self.problem.liability_value
        menu = counted(self.candidates, "candidate")
        risk = amount_in_words(best, "std_grid", value)
        cost = self.pricing.sentence(best, value)
        return (
            f"The best choice from {menu} is {units_in_words(self.best_units, 5)}. "
            f"It leaves a risk of {risk}{removed_clause(best)}. {cost}"
        )

    def _model_sentence(self) -> str:
        """Return how far the model can be trusted."""
        if self.calibration is not None:
            return model_sentence(self.calibration.mortality)
        populations = self.problem.market.mortality.populations.values()
        if any(isinstance(population, CalibratedPopulation) for population in populations):
            return "Any basis risk rests on the correlations that the market was given."
        return model_sentence(None)

    def _history_sentence(self) -> str:
        if self.evidence:
            return evidence_sentence(self.evidence, self.best_size)
        if self.why_untried:
            return f"This advice was not tried on history: {self.why_untried}."
        return ""

    def _history_tables(self) -> list[Table]:
        return evidence_tables(self.evidence, self.method_on_history) if self.evidence else []

    def _designs_table(self) -> Table:
        figures = self.summary.reset_index().drop(columns=["exhaustive", "chosen"])
        return Table(
            "designs",
            f"The best choice of each size, under {self.strategy}",
            figures,
            self._designs_note(),
            REMOVED_FORMATS,
            _LABELS,
            shown=with_share(figures, "std_grid", "risk_share", self.problem.liability_value),
        )

    def _designs_note(self) -> str:
        notes = [
            "Risk is the standard deviation of wealth less liabilities at the horizon. The "
            "variance removed is a share of what is left with none of the candidates."
        ]
        if self.basis.has_range:
            notes.append(self.basis.range_note)
        if any(self.pricing):
            notes.append(
                "`expected_cost` is the mean wealth given up. It plays no part in the choice."
            )
        if self.pricing.quotes:
            notes.append("`quote_cost` is its part from quotes that differ from the model's rates.")
        if self.simulation is not None:
            notes.append(
                f"All choices share {self.simulation['paths']:,} paths with seed "
                f"{self.simulation['seed']}, ± one standard error."
            )
        if sizes := self.summary.index[~self.summary["exhaustive"]].tolist():
            notes.append(
                f"The search was not exhaustive for size {joined(sizes)}, so a slightly better "
                "choice may exist; --exhaustive tries all."
            )
        return " ".join(notes)

    def _units_table(self) -> Table:
        return Table("units", "What each buys at time 0", self.units)


def _other_candidates(singles: pd.DataFrame, runners_up: pd.DataFrame) -> list[Part]:
    """Return the map of single candidates, and the table of any runners-up."""
    caption = "What each candidate removes alone; a star marks the best"
    parts: list[Part] = [Plot("map", caption, partial(plot_instrument_map, singles))]
    if len(runners_up):
        formats = {"variance_removed": ".2%"}  # they are often that close
        caption = "The next best choices"
        parts.append(Table("runners-up", caption, runners_up, "", formats, _LABELS, digits=4))
    return parts
