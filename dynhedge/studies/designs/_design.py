"""The search for a scenario's best instruments."""

from collections.abc import Mapping
from typing import Any

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, renamed
from dynhedge._base.parallel import thread_count
from dynhedge._base.types import Progress
from dynhedge.data import PathLike
from dynhedge.dynamic import HedgingProblem, Hold, InterestOnly, Menu, Strategy, Trial, best_designs
from dynhedge.market import Bond
from dynhedge.studies._run import dynamic_spec_of, prepared, with_warnings
from dynhedge.studies.designs._candidates import Candidate, candidates_of
from dynhedge.studies.designs._result import DesignResult
from dynhedge.studies.dynamic import DynamicSpec, trained
from dynhedge.studies.scenario import Scenario

_PATHS = 10_000  # for a rule that needs the simulator, if the scenario has none


def design(
    scenario: PathLike | Scenario,
    choose: int = 1,
    *,
    max_units: float | None = None,
    exhaustive: bool | None = None,
    changes: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    data: PathLike | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> DesignResult:
    """For each size, find the candidates that leave the least `std_grid` under the first strategy.

    Args:
        scenario: A dynamic one with `candidates`. Its own instruments are always held.
        choose: The most to choose.
        max_units: Leave out any choice that needs more units than this of one candidate.
        exhaustive: Whether to try every choice. By default it does where that is cheap.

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
        with renamed(
            {key: f"simulation.{key}" for key in ("paths", "seed", "scheme", "steps_per_year")}
        ):
            trial = _trial(spec, candidates, workers)
            found = list(
                best_designs(trial, sizes, limit, exhaustive, progress or (lambda *_: None))
            )
        return DesignResult(chosen, spec, candidates, trial, found, max_units)

    return with_warnings(chosen, compute)


def _trial(spec: DynamicSpec, candidates: list[Candidate], threads: int) -> Trial:
    rules = spec.build_strategies()[:1]
    has_bonds = any(isinstance(each.instrument, Bond) for each in candidates)
    if (
        not rules
        or isinstance(rules[0], Hold)
        or (isinstance(rules[0], InterestOnly) and not has_bonds)
    ):
        raise InputError(
            "a design needs a first strategy that works out its own positions in the candidates, "
            "such as static",
            "strategies",
        )
    options = spec.simulation.model_dump(include={"seed", "steps_per_year", "scheme"})
    options |= {"paths": spec.simulation.paths or _PATHS, "threads": threads}
    training = options | {"continuous_bonds": spec.simulation.continuous_bonds}  # as `run` has it

    def strategy_for(problem: HedgingProblem) -> Strategy:
        return trained(rules, problem, training)[0][0]

    menu = Menu(spec.build_problem(), [(each.place, each.instrument) for each in candidates])
    return Trial(menu, strategy_for, options, spec.discounted)
