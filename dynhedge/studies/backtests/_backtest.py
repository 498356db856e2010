"""A scenario's hedge, started in each of several past years."""

import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, SolverError, recorded_warnings, warn
from dynhedge._base.parallel import completed, thread_count
from dynhedge._base.types import Progress
from dynhedge.data import PathLike
from dynhedge.dynamic import InterestOnly, Strategy, check_strategies
from dynhedge.studies._run import dynamic_spec_of, prepared, with_warnings
from dynhedge.studies.backtests._case import Case, Settings, run_case
from dynhedge.studies.backtests._result import BacktestResult
from dynhedge.studies.dynamic import DynamicSpec
from dynhedge.studies.scenario import Scenario


def backtest(
    scenario: PathLike | Scenario,
    starts: str | int | Iterable[int],
    *,
    changes: Mapping[str, Any] | None = None,
    data: PathLike | None = None,
    strategies: Sequence[Strategy] | None = None,
    refit: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Calibrate on the years up to each start, and then walk the hedge through what happened.

    The scenario's `years` set the length of each window. docs/backtests.md has the method.

    Args:
        scenario: A dynamic one with `mortality.calibrate`.
        starts: The years at whose end a hedge starts: a list, or text such as "1982-2006",
            "1982-2006/2" for every second year, or "1990,2000".
        strategies: In place of the scenario's; these may be rules of your own.
        refit: Calibrate again each year, and not only update the filter.
        threads: By default one, since a start is mostly Python code, on which threads take turns.
        executor: Runs the starts, as a cluster's does. It must see the scenario's files.

    The other arguments are those of `run`.

    A backtest reads files, so this example first writes one of made-up deaths. Each case then has
    the risk that was stated at its start, and the error that came:

    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dynhedge as dh
    >>> random = np.random.default_rng(0)
    >>> age, year = np.mgrid[55:96, 1970:2020]
    >>> index = np.cumsum(random.normal(-0.02, 0.015, 50))
    >>> deaths = random.poisson(1e5 * np.exp(0.1 * (age - 105) + index))
    >>> table = pd.DataFrame({"age": age.ravel(), "year": year.ravel(), "deaths": deaths.ravel()})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.assign(exposure=1e5).to_csv(f"{folder}/men.csv", index=False)
    ...     men = {"data": {"file": f"{folder}/men.csv"}}
    ...     changes = {
    ...         "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
    ...         "mortality": {"calibrate": {"years": [1990, 2019]}, "populations": {"book": men}},
    ...         "instruments[1].population": "book",
    ...         "simulation.steps_per_year": 1,
    ...     }
    ...     result = dh.backtest("starter", [2000, 2009], changes=changes)
    >>> result.cases.query("name == 'Interest-only'")[["std", "error"]].round(2).values.tolist()
    [[0.17, 0.13], [0.17, 0.22]]
    """
    chosen, years = prepared(scenario, changes, data=data), _years(starts)
    spec, workers = dynamic_spec_of(chosen), thread_count(1 if threads is None else threads)
    rules: list[Any] = list(check_strategies(strategies)) if strategies else spec.build_strategies()
    if not any(isinstance(rule, InterestOnly) for rule in rules):
        taken = InterestOnly.name in [rule.name for rule in rules]
        rules.append(InterestOnly(name="No longevity hedge") if taken else InterestOnly())

    def compute() -> BacktestResult:
        settings, outcomes = _settings(spec, rules, refit), {}
        work = partial(_attempt, settings)
        for start, outcome in completed(
            work, years, threads=workers, executor=executor, if_lost=lambda error: (error, [])
        ):
            outcomes[start] = outcome
            if progress:
                progress("Backtesting", len(outcomes), len(years))
        return _collected(spec, settings, dict(sorted(outcomes.items())))

    return with_warnings(chosen, compute)


def _years(starts: str | int | Iterable[int]) -> list[int]:
    if isinstance(starts, str):
        listed: list[int] = []
        for part in starts.split(","):
            if not (
                found := re.fullmatch(r"(\d{4})(?:[-–](\d{4})(?:/([1-9]\d?))?)?", part.strip())
            ):
                raise InputError(
                    f"expected years as in 1982-2006, 1982-2006/2 or 1990,2000; found {part!r}",
                    "starts",
                )
            first, last = int(found[1]), int(found[2] or found[1])
            if last < first:
                raise InputError(f"{part.strip()} runs backwards", "starts")
            listed += range(first, last + 1, int(found[3] or 1))
        starts = listed
    given = list(islice(starts, limits.STARTS + 1)) if isinstance(starts, Iterable) else [starts]
    if not 1 <= len(given) <= limits.STARTS:
        raise InputError(f"expected 1 to {limits.STARTS:,} years", "starts")
    return sorted({checks.whole_number(y, "starts", at_least=1000, at_most=2999) for y in given})


def _settings(spec: DynamicSpec, rules: list[Any], refit: bool) -> Settings:
    if spec.mortality.calibrate is None:
        raise InputError(
            "a backtest calibrates on each window, so it needs this key and each population's data "
            "(for a built-in scenario, --data DIR)",
            "mortality.calibrate",
        )
    settings = Settings.of(spec, rules, refit)
    if spec.rates.calibrate is None and spec.rates.is_random:
        warn(
            "rates are not calibrated, so in history they follow the initial curve; the stated "
            "standard deviations include a rate risk that the real errors cannot show"
        )
    return settings


def _attempt(settings: Settings, start: int) -> tuple[Case | Exception, list[str]]:
    with recorded_warnings(quiet=True) as messages:
        try:
            return run_case(settings, start), messages
        except (InputError, SolverError) as error:
            return error, []


def _collected(
    spec: DynamicSpec,
    settings: Settings,
    outcomes: Mapping[int, tuple[Case | Exception, list[str]]],
) -> BacktestResult:
    cases = {start: case for start, (case, _) in outcomes.items() if isinstance(case, Case)}
    skipped = {start: str(case) for start, (case, _) in outcomes.items() if start not in cases}
    if not cases:
        start, reason = next(iter(skipped.items()))
        raise InputError(f"no start can be run. For {start}: {reason}")
    for start, reason in skipped.items():
        warn(f"the start {start} is left out: {reason}")
    starts_of: dict[str, list[int]] = {}
    for start, (_, messages) in outcomes.items():
        for message in messages:
            starts_of.setdefault(message, []).append(start)
    for message, starts in starts_of.items():
        warn(
            message
            if len(starts) == len(cases)
            else f"from {', '.join(map(str, starts))}: {message}"
        )
    return BacktestResult(spec, settings, cases, skipped)
