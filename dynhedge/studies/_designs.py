"""The search for a scenario's best instruments."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, recorded_warnings, renamed, warn
from dynhedge._base.parallel import thread_count
from dynhedge._base.types import Progress
from dynhedge._base.words import counted, joined
from dynhedge.data import SCENARIO_FILE, PathLike
from dynhedge.dynamic import (
    Design,
    HedgingProblem,
    Menu,
    Strategy,
    Trial,
    best_designs,
    by_place,
    hedges_across_ages,
    in_series,
    warn_of_few_patterns,
)
from dynhedge.market import Instrument, Model, check_cohorts
from dynhedge.report import (
    Part,
    Plot,
    Table,
    calibration_sentence,
    folded,
    plot_instrument_map,
    plot_risk_by_size,
)
from dynhedge.studies._evidence import Evidence, evidence_of
from dynhedge.studies._run import dynamic_spec_of, prepared, with_warnings
from dynhedge.studies._scenario import Scenario, kept_in
from dynhedge.studies._study import Resources, Result
from dynhedge.studies.dynamic import (
    REMOVED_FORMATS,
    Basis,
    DynamicSpec,
    Pricing,
    amount_in_words,
    basis_sentence,
    instrument_from,
    level_sentence,
    model_sentence,
    owed_sentence,
    removed_clause,
    trained,
    units_in_words,
    with_share,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# --------------------------------------------------------------------------------------------------
# A scenario's `candidates`, with their lists written out.

_LISTED = ("population", "age", "attained_age", "maturity", "term", "roll_every")


class Candidate(NamedTuple):
    place: str
    entry: dict[str, Any]  # as it would stand among the instruments
    instrument: Instrument


def candidates_of(spec: DynamicSpec) -> list[Candidate]:
    """Each once."""
    if not spec.candidates:
        raise InputError(
            "there are none to choose from; write them like instruments, with lists for age, "
            "maturity or population",
            "candidates",
        )
    lists = [_lists(entry, f"candidates[{i}]") for i, entry in enumerate(spec.candidates)]
    if (count := sum(prod(map(len, each.values())) for each in lists)) > limits.CANDIDATES:
        raise InputError(
            f"they make {count:,} instruments; the limit is {limits.CANDIDATES:,}", "candidates"
        )
    found: dict[Instrument, Candidate] = {}
    rolled_too_seldom = 0
    for i, (entry, listed) in enumerate(zip(spec.candidates, lists, strict=True)):
        for values in product(*listed.values()):
            one, place = entry | dict(zip(listed, values, strict=True)), f"candidates[{i}]"
            if isinstance(one.get("name"), str) and listed:
                one["name"] += f" ({', '.join(f'{key} {one[key]}' for key in listed)})"
            if {"term", "roll_every"} <= listed.keys() and _outlasts_its_term(one):
                rolled_too_seldom += 1
                continue
            with located(place):
                if "fixed_rate" in one and prod(map(len, listed.values())) > 1:
                    raise InputError("a quote is for one instrument; list each apart", "fixed_rate")
                instrument = instrument_from(one)
            found.setdefault(instrument, Candidate(place, one, instrument))
    if not found:
        raise InputError("every roll_every is longer than every term", "candidates")
    if rolled_too_seldom:
        warn(f"{rolled_too_seldom} candidates are left out: roll_every exceeds their term")
    return list(found.values())


def _outlasts_its_term(entry: dict[str, Any]) -> bool:
    with suppress(TypeError):  # the instrument itself refuses what is no number
        return bool(entry["roll_every"] > entry["term"])
    return False


def _lists(entry: dict[str, Any], place: str) -> dict[str, Sequence[Any]]:
    lists = {key: entry[key] for key in _LISTED if isinstance(entry.get(key), list)}
    for key, values in lists.items():
        if not values:
            raise InputError("this list is empty", f"{place}.{key}")
    return lists


# --------------------------------------------------------------------------------------------------
# The search for a scenario's best instruments.


def design(
    scenario: PathLike | Scenario,
    choose: int = 1,
    *,
    max_units: float | None = None,
    exhaustive: bool | None = None,
    history: bool = True,
    changes: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    data: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> "DesignResult":
    """For each size, find the candidates that leave the least `std_grid` under the first strategy.

    It judges them under the scenario's frictions.

    Args:
        scenario: A dynamic one with `candidates`. Its own instruments are always held.
        choose: The most to choose.
        max_units: Leave out any choice that needs more units than this of one candidate.
        exhaustive: Whether to try every choice. By default it does where that is cheap.
        history: If the scenario has the data, also calibrate and choose in past years, and settle
            those choices on the real deaths.

    The other arguments are those of `run`.

    Of two longevity bonds, the one that is better to buy and hold:

    >>> import dynhedge as dh
    >>> bond = {"kind": "bond", "maturity": 30}
    >>> menu = {"kind": "longevity-bond", "population": "book", "age": 55, "maturity": [20, 30]}
    >>> changes = {"instruments": [bond], "candidates": [menu], "strategies": [{"rule": "static"}]}
    >>> dh.design("starter", 1, changes=changes).instruments()[0]["maturity"]
    20
    """
    chosen = prepared(scenario, changes, paths, seed, data)
    spec, workers = dynamic_spec_of(chosen), thread_count(threads)
    limit = float("inf") if max_units is None else checks.number(max_units, "max_units", above=0)

    def compute() -> DesignResult:
        candidates = candidates_of(spec)
        most = min(len(candidates), limits.CHOSEN, limits.INSTRUMENTS - len(spec.instruments))
        sizes = checks.whole_number(choose, "choose", at_least=1, at_most=most)
        market = spec.build_market()
        # Together, so that advice on ages serves the book and the menu at once.
        placed = in_series([(each.place, each.instrument) for each in candidates], spec.horizon)
        check_cohorts(Model.of(market), [*by_place(spec.build_liabilities(), []), *placed])
        spec.warn_of_unused(
            "a design",
            "true_models",
            "pandemic",
            "worst_case",
            "breakdown",
            "simulation.continuous_bonds",
        )
        search = partial(_search, spec, candidates, sizes, limit, exhaustive, workers)
        with renamed(
            {key: f"simulation.{key}" for key in ("paths", "seed", "scheme", "steps_per_year")}
        ):
            trial, found = search(spec.build_problem(market), progress or (lambda *_: None))
        result = DesignResult(chosen, spec, candidates, trial, found, max_units)
        if history:  # only now, since a search that finds nothing should fail at once
            result._evidence = evidence_of(
                spec, partial(_best_problems, search), Resources(1, None, progress)
            )
        return result

    return with_warnings(chosen, compute)


def _search(
    spec: DynamicSpec,
    candidates: list[Candidate],
    most: int,
    max_units: float,
    exhaustive: bool | None,
    threads: int,
    problem: HedgingProblem,
    progress: Progress,
) -> tuple[Trial, list[Design]]:
    trial = _trial(spec, problem, candidates, threads)
    return trial, list(best_designs(trial, most, max_units, exhaustive, progress))


def _best_problems(
    search: Callable[..., tuple[Trial, list[Design]]], problem: HedgingProblem
) -> dict[int, HedgingProblem]:
    """By size, from 0: the problem with the best choice among its instruments."""
    trial, designs = search(problem, lambda *_: None)
    choices = [(), *(each.choices[0] for each in designs if each.choices)]
    return {len(choice): trial.menu.whole_problem_with(choice) for choice in choices}


def _trial(
    spec: DynamicSpec, problem: HedgingProblem, candidates: list[Candidate], threads: int
) -> Trial:
    rules = spec.build_strategies()[:1]
    has_bonds = any(each.instrument.is_bond for each in candidates)
    if not (rules and rules[0].chooses_units and (rules[0].holds_longevity or has_bonds)):
        raise InputError(
            "a design needs a first strategy that works out its own positions in the candidates, "
            "such as static",
            "strategies",
        )
    if getattr(rules[0], "instruments", None) is not None:
        raise InputError("a design chooses them; leave this key out", "strategies[0].instruments")
    options = spec.simulation.model_dump(include={"seed", "steps_per_year", "scheme"})
    options |= {"paths": spec.paths_where_needed, "threads": threads}
    training = options | {"continuous_bonds": spec.simulation.continuous_bonds}  # as `run` has it

    def strategy_for(problem: HedgingProblem) -> Strategy:
        return trained(rules, problem, training)[0][0]

    menu = Menu(problem, [(each.place, each.instrument) for each in candidates])
    return Trial(menu, strategy_for, options, spec.build_frictions(), spec.discounted)


# --------------------------------------------------------------------------------------------------
# The best instruments of each size, their runners-up, and the winner as a scenario.

_HEADING = "# Written by dynhedge design. Its last instruments are the chosen ones.\n"
_RISK = {"std_grid": "Risk left"}
_OPPOSITE = 5.0  # the positions' separate risks, in multiples of their joint one


class DesignResult(Result):
    """The result of `design`. Where a `size` is not given, it is the one with the least risk."""

    _title, _rows = "What to buy", "designs"
    _spec: DynamicSpec
    _evidence = Evidence()

    def __init__(
        self,
        scenario: Scenario,
        spec: DynamicSpec,
        candidates: list[Candidate],
        trial: Trial,
        designs: list[Design],
        max_units: float | None,
    ) -> None:
        with recorded_warnings(quiet=True):  # the search has given them
            self._calibration = spec.calibration()
        super().__init__(spec.with_years_of(self._calibration.mortality))
        self._scenario, self._candidates, self._trial = scenario, candidates, trial
        self._max_units, self._estimates = max_units, designs[0].estimates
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
        self._basis = Basis.of(spec, trial.menu.problem, hedges)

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
        if self._evidence.cases is None:
            raise InputError(self._evidence.note or "it was not tried on history", "history")
        return self._evidence.summary()

    def history_cases(self) -> pd.DataFrame:
        """By start and size: what was `chosen`, the risk that was stated, and the real `error`."""
        self.history()
        return pd.DataFrame(self._evidence.cases).copy()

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
        size = self._best_size if size is None else size
        size = checks.whole_number(size, "size", at_least=1, at_most=max(self._designs))
        if size not in self._designs:
            raise InputError("no choice of this size keeps to max_units", "size")
        return self._entries(self._designs[size].choices[0])

    def scenario(self, size: int | None = None) -> Scenario:
        """The scenario with the chosen instruments after its own, and no candidates."""
        return self._scenario.changed(self._changes(size))

    def plot_map(self, *, ax: Any = None) -> "Figure":
        """The share of variance that each candidate removes alone, by age and maturity."""
        return plot_instrument_map(self.singles(), ax=ax)

    def plot_risk(self, *, ax: Any = None) -> "Figure":
        """The least risk against the number of instruments chosen."""
        choices = [(), *(each.choices[0] for each in self._designs.values())]
        return plot_risk_by_size(pd.DataFrame([*map(self._row, choices)]), ax=ax)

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
            candidates, threads = (
                [self._candidates[i] for i in self._chosen],
                self._trial.options["threads"],
            )
            spec = spec.model_copy(update={"frictions": self._frictions_for(candidates)})
            return shares(_trial(spec, spec.build_problem(), candidates, threads), self._chosen)

        return self._basis.range_of(shares(self._trial, range(len(self._candidates))), again)

    def _entries(self, choice: Sequence[int]) -> list[dict[str, Any]]:
        return [dict(self._candidates[i].entry) for i in choice]

    def _changes(self, size: int | None) -> dict[str, Any]:
        """A rule that holds given units holds none of the new instruments."""
        added = self.instruments(size)
        none = [0 for entry in added if not instrument_from(entry).is_bond]
        strategies = [
            entry | {"units": [*entry["units"], *none]} if entry["rule"] == "hold" else entry
            for entry in self._spec.strategies
        ]
        instruments = [*self._spec.instruments, *added]
        changes: dict[str, Any] = {"instruments": instruments, "strategies": strategies}
        changes["candidates"] = None
        if self._spec.frictions:
            chosen = [each for each in self._candidates if each.entry in added]
            changes["frictions"] = self._frictions_for(chosen)
        return changes

    def _frictions_for(self, chosen: Sequence[Candidate]) -> dict[str, Any] | None:
        """The scenario's, without the costs of the other candidates."""
        frictions = self._spec.frictions
        if not (frictions and frictions.get("costs")):
            return frictions
        names = {*self._trial.menu.problem.prices, *(each.instrument.label for each in chosen)}
        costs = {name: cost for name, cost in frictions["costs"].items() if name in names}
        return frictions | {"costs": costs}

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
        return Pricing.of(self._spec, self._trial.frictions, quotes=self._has_quotes)

    def _facts(self) -> dict[str, Any]:
        return {
            "strategy": self._trial.strategy.name,
            "engine": "simulator" if self._trial.is_simulated else "exact",
            "max_units": self._max_units,
            "std_grid_without": self._without.std,
            "singles": self.singles().to_dict("records"),
            "trend_correlation": self._basis.of_trends,
            "history": self._evidence.facts(),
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

    def _files(self, folder: Path) -> dict[str, str]:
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
            model_sentence(self._calibration.mortality),
            level_sentence(problem),
            basis_sentence(self._basis, row),
            self._evidence.sentence(size),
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
        tables = self._designs_table(), self._units_table(), *self._evidence.tables()[:1]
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
            "The same advice on history": self._evidence.tables(),
            "The other candidates": others,
        }
        return [
            *self._sentences(),
            Plot("risk", "Risk against the number of instruments", self.plot_risk),
            self._designs_table(),
            *folded(sections),
        ]
