"""What a design found: the best instruments of each size, and their runners-up."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import tomli_w

from dynhedge._base import checks
from dynhedge._base.errors import InputError, recorded_warnings, warn
from dynhedge._base.types import Progress
from dynhedge._base.words import counted, joined
from dynhedge.calibration import Calibration
from dynhedge.data import SCENARIO_FILE
from dynhedge.dynamic import (
    Design,
    HedgingProblem,
    Trial,
    hedges_across_ages,
    warn_of_few_patterns,
    with_costs_of,
)
from dynhedge.market import CalibratedPopulation
from dynhedge.report import (
    REMOVED_FORMATS,
    Part,
    Plot,
    Pricing,
    Table,
    amount_in_words,
    calibration_sentence,
    evidence_method,
    evidence_sentence,
    evidence_tables,
    folded,
    level_sentence,
    model_sentence,
    owed_sentence,
    plot_instrument_map,
    plot_risk_by_size,
    removed_clause,
    units_in_words,
    with_share,
)
from dynhedge.studies._scenario import Scenario, kept_in
from dynhedge.studies._search import Candidate, Search
from dynhedge.studies._study import Result
from dynhedge.studies.dynamic import Basis, DynamicSpec, instrument_from
from dynhedge.through_time import Evidence, Setting, evidence_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADING = "# Written by dynhedge design. Its last instruments are the chosen ones.\n"
_RISK = {"std_grid": "Risk left"}
_OPPOSITE = 5.0  # the positions' separate risks, in multiples of their joint one


class DesignResult(Result):
    """The result of `design`. Where a `size` is not given, it is the one with the least risk."""

    _title = "What to buy"
    _rows = "designs"
    _spec: DynamicSpec | None

    def __init__(
        self,
        search: Search,
        trial: Trial,
        designs: list[Design],
        scenario: Scenario | None = None,
        spec: DynamicSpec | None = None,
    ) -> None:
        """The design of a problem has no `scenario` and no `spec`."""
        self._calibration = Calibration(None, None)
        if spec:
            with recorded_warnings(quiet=True):  # the search has given them
                self._calibration = spec.calibration()
        super().__init__(spec and spec.with_years_of(self._calibration.mortality))
        self._scenario = scenario
        self._search = search
        self._candidates = candidates = search.candidates
        self._trial = trial
        self._evidence: Evidence | None = None
        self._method_on_history = ""
        self._why_untried = ""
        self._estimates = designs[0].estimates
        self._designs = {size: each for size, each in enumerate(designs, 1) if each.choices}
        if not self._designs:
            least = min(verdict.largest for verdict in trial.verdicts.values())
            raise InputError(
                f"every choice needs more; the least is about {least:.3g}", "max_units"
            )
        self._without = trial.verdict(())
        self._best = {size: trial.verdict(each.choices[0]) for size, each in self._designs.items()}
        if missing := [
            str(size) for size in range(1, len(designs) + 1) if size not in self._designs
        ]:
            warn(f"no choice of size {', '.join(missing)} was found within max_units")
        if opposite := [
            size for size, best in self._best.items() if best.offset > _OPPOSITE or best.is_geared
        ]:
            warn(
                f"the best choice of size {', '.join(map(str, opposite))} holds large opposite "
                "positions, whose risks cancel only if the model is right; limit them with "
                "--max-units (in a script, max_units)"
            )
        self._chosen = sorted({i for each in self._designs.values() for i in each.choices[0]})
        for size, each in self._designs.items():
            instruments = [candidates[i].instrument for i in each.choices[0]]
            if hedges_across_ages(trial.menu.problem, instruments):
                warn_of_few_patterns(self._share_removed(self._best[size].std))
        own = trial.menu.problem.instruments
        best = (each.choices[0] for each in self._designs.values())
        hedges = [[*own, *(candidates[i].instrument for i in choice)] for choice in best]
        self._basis = Basis.of(spec, trial.menu.problem, hedges) if spec else Basis()

    def summary(self) -> pd.DataFrame:
        """By size: the best choice, its risk, and the share of the variance that it removes.

        That share is of what the scenario's own instruments leave. `exhaustive` says whether every
        choice of that size was judged in full. Where a calibrated book and its index differ,
        `removed_low` and `removed_high` are the share over their plausible correlations.
        """
        rows = [
            self._row(each.choices[0]) | {"exhaustive": each.is_exhaustive}
            for each in self._designs.values()
        ]
        return pd.DataFrame(rows).set_index("size").join(self._basis_range)

    def history(self) -> pd.DataFrame:
        """By size, how the same procedure did in past years. Size 0 buys none of the candidates.

        The columns are those of a backtest's summary, and the number of `independent` starts.
        """
        return self._tried().summary()

    def history_cases(self) -> pd.DataFrame:
        """By start and size: what was `chosen`, the risk that was stated, and the real `error`."""
        return self._tried().cases.copy()

    def runners_up(self) -> pd.DataFrame:
        """The next best choices of each size, with their `rank`."""
        rows = [
            {"size": size, "rank": rank} | self._row(choice)
            for size, each in self._designs.items()
            for rank, choice in enumerate(each.choices[1:], 2)
        ]
        return pd.DataFrame(rows, columns=list(dict.fromkeys(["size", "rank", *self._row(())])))

    def units(self) -> pd.DataFrame:
        """What each best choice buys at time 0, the scenario's own instruments included."""
        rows = [(size, *pair) for size, best in self._best.items() for pair in best.units.items()]
        return pd.DataFrame(rows, columns=["size", "instrument", "units"])

    def singles(self) -> pd.DataFrame:
        """Each candidate alone. Where it was only `screened`, its risk is a close estimate."""
        rows = []
        for i, (_, entry, instrument) in enumerate(self._candidates):
            verdict = self._trial.verdicts.get((i,))
            std = verdict.std if verdict else np.asarray(self._estimates)[i]
            family = " on ".join(entry[key] for key in ("kind", "population") if key in entry)
            family += ", by attained age" * ("attained_age" in entry)
            family += f", rolled {entry['roll_every']:g}y" if "roll_every" in entry else ""
            age = entry.get("age", entry.get("attained_age", np.nan))
            rows.append(
                {"instrument": instrument.label, "family": family}
                | {
                    "age": age,
                    "maturity": entry.get("maturity", entry.get("term", np.nan)),
                    "std_grid": std,
                }
                | {"variance_removed": self._share_removed(std), "screened": verdict is None}
            )
        return pd.DataFrame(rows)

    def instruments(self, size: int | None = None) -> list[dict[str, Any]]:
        """The chosen ones, as entries of a scenario."""
        return self._entries(self._choice_of(size))

    def problem(self, size: int | None = None) -> HedgingProblem:
        """Return the problem with the chosen instruments after its own."""
        own = self._trial.menu.problem
        chosen = [self._candidates[i].instrument for i in self._choice_of(size)]
        with recorded_warnings(quiet=True):  # the search has given them
            return replace(own, instruments=[*own.instruments, *chosen])

    def scenario(self, size: int | None = None) -> Scenario:
        """Return the scenario with the chosen instruments after its own, and no candidates."""
        if self._scenario is None:
            raise InputError("this design was of a problem, so ask for its problem")
        return self._scenario.changed(self._changes(size))

    def plot_map(self, *, ax: Any = None) -> "Figure":
        """The share of variance that each candidate removes alone, by age and maturity."""
        return plot_instrument_map(self.singles(), ax=ax)

    def plot_risk(self, *, ax: Any = None) -> "Figure":
        """The least risk against the number of instruments chosen."""
        choices = [(), *(each.choices[0] for each in self._designs.values())]
        return plot_risk_by_size(pd.DataFrame([*map(self._row, choices)]), ax=ax)

    def _try_on_history(self, setting: Setting, progress: Progress | None) -> None:
        """Repeat the whole search in past years, and keep what came of it."""
        search = self._search
        if not setting.past.calibrates_mortality:
            self._why_untried = "that needs deaths"
            return
        evidence = evidence_of(setting, search.strategy, search.best_problems, progress)
        if isinstance(evidence, str):
            self._why_untried = evidence
            return
        self._evidence = evidence
        cautions = setting.cautions([candidate.instrument for candidate in self._candidates])
        self._method_on_history = evidence_method(evidence, cautions)

    def _tried(self) -> Evidence:
        if self._evidence is None:
            raise InputError(self._why_untried or "it was not tried on history", "history")
        return self._evidence

    def _history_facts(self) -> dict[str, Any]:
        if self._evidence is None:
            return {"note": self._why_untried}
        return {
            "note": self._method_on_history,
            "sizes": self.history().reset_index().to_dict("records"),
            "cases": self._evidence.cases.to_dict("records"),
        }

    def _history_sentence(self, size: int) -> str:
        if self._evidence:
            return evidence_sentence(self._evidence, size)
        return self._why_untried and f"This advice was not tried on history: {self._why_untried}."

    def _history_tables(self) -> list[Table]:
        return evidence_tables(self._evidence, self._method_on_history) if self._evidence else []

    def _model_sentence(self) -> str:
        """Return how far the model can be trusted. A problem does not keep its calibration."""
        populations = self._trial.menu.problem.market.mortality.populations.values()
        if self._spec is None and any(isinstance(p, CalibratedPopulation) for p in populations):
            return "Any basis risk rests on the correlations that the market was given."
        return model_sentence(self._calibration.mortality)

    def _choice_of(self, size: int | None) -> tuple[int, ...]:
        """Return the places among the candidates of the best choice of one size."""
        size = self._best_size if size is None else size
        size = checks.whole_number(size, "size", at_least=1, at_most=max(self._designs))
        if size not in self._designs:
            raise InputError("no choice of this size keeps to max_units", "size")
        return self._designs[size].choices[0]

    @property
    def _best_size(self) -> int:
        return min(self._best, key=lambda size: self._best[size].std)

    @cached_property
    def _basis_range(self) -> pd.DataFrame:
        """The same instruments, in the units that each correlation calls for."""
        best = {size: each.choices[0] for size, each in self._designs.items()}

        def shares(trial: Trial, places: Sequence[int]) -> pd.DataFrame:
            verdicts = [trial.verdict(tuple(map(places.index, choice))) for choice in best.values()]
            std, error = np.transpose([(each.std, each.removed_error) for each in verdicts])
            variance = trial.verdict(()).std ** 2 or np.nan
            columns = {
                "variance_removed": 1 - std**2 / variance,
                "variance_removed_error": error,
            }
            return pd.DataFrame(columns, list(best))

        def again(spec: DynamicSpec) -> pd.DataFrame:
            candidates = [self._candidates[i] for i in self._chosen]
            frictions = self._search.frictions
            if frictions:
                frictions = with_costs_of(frictions, self._names_with(candidates))
            search = replace(self._search, candidates=candidates, frictions=frictions)
            return shares(search.trial(spec.build_problem()), self._chosen)

        return self._basis.range_of(shares(self._trial, range(len(self._candidates))), again)

    def _entries(self, choice: Sequence[int]) -> list[dict[str, Any]]:
        return [dict(self._candidates[i].entry) for i in choice]

    def _changes(self, size: int | None) -> dict[str, Any]:
        """A rule that holds given units holds none of the new instruments."""
        assert self._spec is not None
        added = self.instruments(size)
        none = [0 for entry in added if not instrument_from(entry).is_bond]
        strategies = [
            entry | {"units": [*entry["units"], *none]} if entry["rule"] == "hold" else entry
            for entry in self._spec.strategies
        ]
        instruments = [*self._spec.instruments, *added]
        changes: dict[str, Any] = {"instruments": instruments, "strategies": strategies}
        changes["candidates"] = None
        if frictions := self._spec.frictions:
            names = self._names_with([each for each in self._candidates if each.entry in added])
            if costs := frictions.get("costs"):  # those of the other candidates must go
                frictions = frictions | {"costs": {n: c for n, c in costs.items() if n in names}}
            changes["frictions"] = frictions
        return changes

    def _names_with(self, chosen: Sequence[Candidate]) -> set[str]:
        """Return the names of the problem's own instruments, and of these candidates."""
        return {*self._trial.menu.problem.prices, *(each.instrument.label for each in chosen)}

    def _share_removed(self, std: float) -> float:
        return 1 - (std / self._without.std) ** 2 if self._without.std else np.nan

    def _row(self, choice: tuple[int, ...]) -> dict[str, Any]:
        verdict = self._trial.verdict(choice)
        names = [self._candidates[i].instrument.label for i in choice]
        row = {"size": len(choice), "chosen": "; ".join(names), "std_grid": verdict.std}
        if self._trial.is_simulated:
            row["std_grid_error"] = verdict.std_error
        row["variance_removed"] = self._share_removed(verdict.std)
        if self._trial.is_simulated:
            row["variance_removed_error"] = verdict.removed_error
        if self._is_priced:
            row["expected_cost"] = verdict.cost
            if self._trial.is_simulated:
                row["expected_cost_error"] = verdict.cost_error
        if self._has_quotes:
            row["quote_cost"] = verdict.quote_cost - self._without.quote_cost
        return row

    @property
    def _has_quotes(self) -> bool:
        return any(each.instrument.is_quoted for each in self._candidates)

    @property
    def _is_priced(self) -> bool:
        return any(self._pricing)

    @property
    def _pricing(self) -> Pricing:
        prices_of_risk = self._trial.menu.problem.market.mortality.price_of_risk
        return Pricing.of(prices_of_risk, self._trial.frictions, quotes=self._has_quotes)

    def _facts(self) -> dict[str, Any]:
        return {
            "strategy": self._trial.strategy.name,
            "engine": "simulator" if self._trial.is_simulated else "exact",
            "max_units": self._search.max_units,
            "std_grid_without": self._without.std,
            "singles": self.singles().to_dict("records"),
            "trend_correlation": self._basis.of_trends,
            "history": self._history_facts(),
        }

    def _records(self) -> list[dict[str, Any]]:
        def record(choice: tuple[int, ...]) -> dict[str, Any]:
            units = self._trial.verdict(choice).units
            return self._row(choice) | {"instruments": self._entries(choice), "units": units}

        return [
            record(each.choices[0])
            | {"exhaustive": each.is_exhaustive}
            | self._basis_range.loc[size].to_dict()
            | {"runners_up": [*map(record, each.choices[1:])]}
            for size, each in self._designs.items()
        ]

    def _files(self, folder: Path) -> dict[str, Any]:
        if self._spec is None:
            return super()._files(folder)
        content = self._spec.resolved | self._changes(None)
        del content["candidates"]
        return super()._files(folder) | {
            SCENARIO_FILE: _HEADING + tomli_w.dumps(kept_in(folder, content))
        }

    def _sentences(self) -> list[str]:
        problem, size = self._trial.menu.problem, self._best_size
        value, row = problem.liability_value, self.summary().loc[size]
        without = amount_in_words(self._row(()), "std_grid", value, " of that value")
        own = f"With {joined(problem.prices, 3)} alone" if problem.instruments else "Unhedged"
        names = [self._candidates[i].instrument.label for i in self._designs[size].choices[0]]
        units = list(self._best[size].units.values())[-size:]
        trust = [
            calibration_sentence(self._calibration),
            self._model_sentence(),
            level_sentence(problem),
            self._basis.sentence(row),
            self._history_sentence(size),
        ]
        return [
            f"{owed_sentence(problem)} {own}, the risk over {counted(problem.horizon, 'year')} "
            f"is {without}.",
            f"The best choice from {counted(len(self._candidates), 'candidate')} is "
            f"{units_in_words(dict(zip(names, units, strict=True)), 5)}. It leaves a risk of "
            f"{amount_in_words(row, 'std_grid', value)}{removed_clause(row)}. "
            + self._pricing.sentence(row, value),
            " ".join(filter(None, trust)),
        ]

    def _designs_table(self) -> Table:
        trial, summary = self._trial, self.summary().reset_index()
        notes = [
            "Risk is the standard deviation of wealth less liabilities at the horizon. The "
            "variance removed is a share of what is left with none of the candidates."
        ]
        if self._basis.has_range:
            notes.append(self._basis.range_note)
        if self._is_priced:
            notes.append(
                "`expected_cost` is the mean wealth given up. It plays no part in the choice."
            )
        if self._has_quotes:
            notes.append("`quote_cost` is its part from quotes that differ from the model's rates.")
        if trial.is_simulated:
            notes.append(
                f"All choices share {trial.options['paths']:,} paths with seed "
                f"{trial.options['seed']}, ± one standard error."
            )
        if shortcuts := summary.loc[~summary["exhaustive"], "size"].tolist():
            notes.append(
                f"The search was not exhaustive for size {joined(shortcuts)}, so a slightly better "
                "choice may exist; --exhaustive tries all."
            )
        caption = f"The best choice of each size, under {trial.strategy.name}"
        table = summary.drop(columns=["exhaustive", "chosen"])
        shown = with_share(table, "std_grid", "risk_share", trial.menu.problem.liability_value)
        return Table(
            "designs", caption, table, " ".join(notes), REMOVED_FORMATS, _RISK, shown=shown
        )

    def _units_table(self) -> Table:
        return Table("units", "What each buys at time 0", self.units())

    def _brief(self) -> list[str | Table]:
        tables = self._designs_table(), self._units_table(), *self._history_tables()[:1]
        return [*self._sentences(), *tables]

    def _parts(self) -> list[Part]:
        caption = "What each candidate removes alone; a star marks the best"
        others: list[Part] = [Plot("map", caption, self.plot_map)]
        if len(runners_up := self.runners_up()):
            formats = {"variance_removed": ".2%"}  # they are often that close
            caption = "The next best choices"
            others.append(Table("runners-up", caption, runners_up, "", formats, _RISK, digits=4))
        sections: dict[str, Sequence[Part]] = {
            "What each choice buys": [self._units_table()],
            "The same advice on history": self._history_tables(),
            "The other candidates": others,
        }
        return [
            *self._sentences(),
            Plot("risk", "Risk against the number of instruments", self.plot_risk),
            self._designs_table(),
            *folded(sections),
        ]
