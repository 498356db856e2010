"""From a scenario of any study to its result."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

from dynhedge import _checks
from dynhedge._errors import InputError, located
from dynhedge._parallel import thread_count
from dynhedge._schema import check_format, validated
from dynhedge._types import Progress
from dynhedge.data import PathLike
from dynhedge.dynamic import HedgingProblem
from dynhedge.studies._dynamic import DynamicResult
from dynhedge.studies._dynamic_spec import DynamicSpec
from dynhedge.studies._result import Resources, Result, StudySpec
from dynhedge.studies._robust import RobustResult
from dynhedge.studies._robust_spec import RobustSpec
from dynhedge.studies._scenario import FORMAT, Scenario

_STUDIES: dict[str, tuple[type[StudySpec], Callable[[Any, Resources], Result]]] = {
    "dynamic": (DynamicSpec, DynamicResult),
    "robust": (RobustSpec, RobustResult),
}


def run(
    scenario: PathLike | Scenario,
    *,
    changes: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    data: PathLike | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Any:
    """Run a scenario, and return its study's `Result`.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        changes: Keys to set first, as in ``{"parameters.beta": 0}``.
        paths: In place of ``simulation.paths``.
        seed: In place of ``simulation.seed``.
        data: A folder of raw files, from which a built-in scenario refits its inputs.
        threads: By default, one for each core. The numbers do not depend on it.
        executor: Runs the simulation in place of those threads, as a cluster's does.
        progress: Called with a label, the work done and the work in all.

    >>> run("chapter4", paths=0, changes={"parameters.beta": 0}).summary().index[0]
    'Benchmark'
    """
    resources = Resources(thread_count(threads), executor, progress)
    chosen = prepared(scenario, changes, paths, seed, data)
    spec = spec_of(chosen)
    with located(file=chosen._source):
        return _STUDIES[spec.study][1](spec, resources)


def prepared(
    scenario: PathLike | Scenario,
    changes: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    data: PathLike | None = None,
) -> Scenario:
    """A scenario with the options of `run` worked into it."""
    chosen = Scenario.load(scenario)
    if data is not None:
        chosen = chosen.with_data(data)
    settings = {"simulation.paths": paths, "simulation.seed": seed}
    return chosen.changed(
        {**(changes or {}), **{k: v for k, v in settings.items() if v is not None}}
    )


def spec_of(scenario: Scenario) -> Any:
    """The scenario's keys, checked against those of its study."""
    content = {key: value for key, value in scenario._content.items() if key != "with_data"}
    with located(file=scenario._source):
        check_format(content, FORMAT)
        if "study" not in content:
            raise InputError(f"this key is missing; expected one of {', '.join(_STUDIES)}", "study")
        schema, _ = _STUDIES[_checks.one_of(content["study"], "study", _STUDIES)]
        return validated(schema, content, scenario._folders)


def problem_of(scenario: Scenario) -> HedgingProblem:
    spec = spec_of(scenario)
    with located(file=scenario._source):
        if not isinstance(spec, DynamicSpec):
            raise InputError(f"expected a dynamic scenario, found {spec.study!r}", "study")
        spec.build_strategies()  # so that a file passes or fails alike under every command
        return spec.build_problem()
