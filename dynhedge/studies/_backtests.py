"""A scenario's hedge, started in each of several past years."""

import re
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.parallel import thread_count
from dynhedge._base.types import Progress
from dynhedge._base.words import counted, joined, sentence
from dynhedge.data import PathLike
from dynhedge.dynamic import (
    Strategy,
    check_strategies,
)
from dynhedge.report import Part, Plot, Table, amount, folded, plot_backtest
from dynhedge.studies._history import (
    SCORE_FORMATS,
    Attempt,
    History,
    Start,
    attempted,
    failures,
    independent_cases,
    scores,
    stated_and_real,
)
from dynhedge.studies._run import dynamic_spec_of, prepared, with_warnings
from dynhedge.studies._scenario import Scenario
from dynhedge.studies._study import Resources, Result
from dynhedge.studies.dynamic import (
    DynamicSpec,
    Pricing,
    amount_in_words,
    baseline_of,
    instrument_from,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def backtest(
    scenario: PathLike | Scenario,
    starts: str | int | Iterable[int],
    *,
    changes: Mapping[str, Any] | None = None,
    data: PathLike | None = None,
    strategies: Sequence[Strategy] | None = None,
    refit: bool = False,
    one_year: bool = True,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> "BacktestResult":
    """Calibrate on the years up to each start, and then walk the hedge through what happened.

    The scenario's `years` set the length of each window. docs/backtests.md has the method.

    Args:
        scenario: A dynamic one with `mortality.calibrate`, `rates.calibrate` or both.
        starts: The years at whose end a hedge starts: a list, or text such as "1982-2006",
            "1982-2006/2" for every second year, or "1990,2000".
        strategies: In place of the scenario's; these may be rules of your own.
        refit: Calibrate again each year, and not only update the filter.
        one_year: Also start the hedge in every year that those starts live through, and judge it
            after one year. Such errors are many, and nearly independent.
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
    [[0.15, 0.09], [0.12, 0.21]]
    """
    chosen, years = prepared(scenario, changes, data=data), _years(starts)
    spec, workers = dynamic_spec_of(chosen), thread_count(1 if threads is None else threads)
    rules: list[Any] = list(check_strategies(strategies)) if strategies else spec.build_strategies()
    baseline = baseline_of(rules)
    if all(rule.holds_longevity for rule in rules):
        rules.append(baseline)

    def compute() -> BacktestResult:
        history, resources = _history(spec, refit), Resources(workers, executor, progress)
        spec.warn_of_unused(
            "a backtest",
            "true_models",
            "worst_case",
            "breakdown",
            "pandemic",
            "simulation.continuous_bonds",
        )
        attempts = attempted(partial(_case, history, rules), years, "Backtesting", resources)
        cases, skipped = _collected(attempts)
        yearly = _one_year_cases(history, rules, cases, resources) if one_year else {}
        return BacktestResult(history, cases, yearly, skipped, baseline.name)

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


def _history(spec: DynamicSpec, refit: bool) -> History:
    if spec.mortality.calibrate is None and spec.rates.calibrate is None:
        raise InputError(
            "a backtest calibrates on each window, so it needs this key and each population's data "
            "(for a built-in scenario, --data DIR); or rates.calibrate, to try the bonds alone",
            "mortality.calibrate",
        )
    history = History.of(spec, refit=refit)
    if spec.mortality.calibrate:
        for name in spec.mortality.own_curves().keys() - history.lenders.keys():
            cause = "a backtest estimates each start's curves from the years before it"
            raise InputError(f"{cause}; leave this one out", f"mortality.populations.{name}.curve")
    for caution in history.cautions:
        warn(caution)
    return history


class Case(NamedTuple):
    figures: pd.DataFrame  # by strategy
    holdings: pd.DataFrame


def _case(history: History, rules: Sequence[Any], year: int) -> Case:
    start = Start(history, year)
    return Case(*start.walk(start.problem, rules, history.spec.build_frictions()))


def _one_year_cases(
    history: History, rules: Sequence[Any], cases: Mapping[int, Case], resources: Resources
) -> Mapping[int, Case]:
    if history.years == 1:
        return cases
    years = sorted({start + year for start in cases for year in range(history.years)})
    work = partial(_case, history.over(1), [rule for rule in rules if _can_stop_in_a_year(rule)])
    attempts = attempted(work, years, "Scoring single years", resources)
    if failed := {year: each.failure for year, each in attempts.items() if each.failure}:
        first = min(failed)
        warn(
            f"{len(failed)} of {len(years)} single years are left out. For {first}: {failed[first]}"
        )
    return {year: each.outcome for year, each in attempts.items() if not each.failure}


def _can_stop_in_a_year(rule: Any) -> bool:
    """One with a list of later dates cannot."""
    try:
        rule.trading_dates(1.0)
    except InputError:
        return False
    return True


def _collected(attempts: Mapping[int, Attempt]) -> tuple[dict[int, Case], dict[int, str]]:
    """The cases, and why each other start has none. It passes their warnings on."""
    cases = {start: each.outcome for start, each in attempts.items() if not each.failure}
    skipped = {start: each.failure for start, each in attempts.items() if each.failure}
    if not cases:
        start, reason = next(iter(skipped.items()))
        raise InputError(f"no start can be run. For {start}: {reason}")
    for start, reason in skipped.items():
        warn(f"the start {start} is left out: {reason}")
    starts_of: dict[str, list[int]] = {}
    for start, attempt in attempts.items():
        for message in attempt.warnings:
            starts_of.setdefault(message, []).append(start)
    for message, starts in starts_of.items():
        warn(
            message
            if len(starts) == len(cases)
            else f"from {', '.join(map(str, starts))}: {message}"
        )
    return cases, skipped


def _stacked(cases: Mapping[int, Case]) -> pd.DataFrame:
    if not cases:
        return pd.DataFrame(columns=["start", "name", "error", "std", "mean", "liability_value"])
    return pd.concat(
        {start: case.figures for start, case in cases.items()}, names=["start"]
    ).reset_index()


# --------------------------------------------------------------------------------------------------
# What a backtest found.


class BacktestResult(Result):
    """The result of `backtest`.

    Attributes:
        cases: A row for each start and strategy: the real `error`, the `std` and `mean` that were
            stated at the start, and the liabilities' value then.
        one_year_cases: The same for a horizon of one year, from each year that those cover.
        skipped: Why each other start could not be run.
    """

    _title, _rows = "Backtest", "strategies"
    _spec: DynamicSpec

    def __init__(
        self,
        history: History,
        cases: Mapping[int, Case],
        yearly: Mapping[int, Case],
        skipped: dict[int, str],
        baseline: str,
    ) -> None:
        super().__init__(history.spec)
        self.cases: pd.DataFrame = _stacked(cases)
        self.one_year_cases: pd.DataFrame = _stacked(yearly)
        self.skipped, self._cases, self._unhedged = skipped, cases, baseline
        self._method, horizon = _method(history), history.spec.horizon
        self._failures = _failures(
            self.cases, horizon, f"{horizon:g} years" if horizon != 1 else "one year"
        )
        if history.years > 1:
            self._failures += _failures(self.one_year_cases, 1, "one year")
        for message in self._failures:
            warn(message)

    def summary(self) -> pd.DataFrame:
        """A row for each strategy. Sizes are root mean squares over the starts.

        Columns:
            std_stated, std_real: The stated std, and the real error less its stated mean.
            mean_real: The mean of the real errors.
            outside: The share of them outside the stated 95% band.
            removed_stated, removed_real: The share of the interest-only variance that is removed.
        """
        return scores(self.cases, "name", self._unhedged)

    def one_year_summary(self) -> pd.DataFrame:
        """The same for the `one_year_cases`."""
        if self.one_year_cases.empty:
            raise InputError("this backtest scored no single years", "one_year")
        return scores(self.one_year_cases, "name", self._unhedged)

    def holdings(self) -> pd.DataFrame:
        """The units really held. Columns: start, strategy, instrument, time, units."""
        frames = {start: case.holdings for start, case in self._cases.items()}
        return pd.concat(frames, names=["start"]).reset_index("start").reset_index(drop=True)

    def plot_errors(self, *, ax: Any = None) -> "Figure":
        """Each strategy's errors by start, within their stated bands."""
        return plot_backtest(self.cases, ax=ax)

    def _facts(self) -> dict[str, Any]:
        return {
            "cases": self.cases.to_dict("records"),
            "skipped": [{"start": start, "reason": why} for start, why in self.skipped.items()],
            "note": self._caution,
            "failures": self._failures,
            "one_year": self._one_year_records,
            "one_year_cases": self.one_year_cases.to_dict("records"),
        }

    @property
    def _one_year_records(self) -> list[Any]:
        return (
            []
            if self.one_year_cases.empty
            else self.one_year_summary().reset_index().to_dict("records")
        )

    @property
    def _verdict(self) -> str:
        if self._failures:
            return " ".join(map(sentence, self._failures))
        return "No strategy's real errors are larger than chance allows, given the stated risk."

    def _one_year_parts(self) -> list[Table]:
        if self.one_year_cases.empty or self._spec.horizon <= 1:
            return []
        summary = self.one_year_summary()
        note = (
            "The same book and instruments, hedged for one year from the end of each year. These "
            "errors do not overlap, so they test the stated risk far better than the long ones."
        )
        if missing := [name for name in self.summary().index if name not in summary.index]:
            note += f" {', '.join(missing)} has later dates of its own, and is left out."
        caption = "Stated and real risk over one year"
        return [
            Table(
                "one-year",
                caption,
                summary.reset_index(),
                note,
                SCORE_FORMATS,
                {"name": "Strategy"},
            )
        ]

    @property
    def _caution(self) -> str:
        apart = independent_cases(self._cases, self._spec.horizon)
        return (
            "Overlapping windows are not independent: of "
            f"{counted(len(self._cases), 'start')}, {apart} can be counted separately. No market "
            "quotes longevity instruments, so their prices are the model's, on each year's deaths."
        )

    def _sentences(self) -> list[str]:
        """They speak of the first strategy that hedges: picking the best would be hindsight."""
        spec, summary, values = self._spec, self.summary(), self.cases["liability_value"]
        first, last = min(self._cases), max(self._cases)
        starts = f"{len(self._cases)} starts, {first} to {last}" if last > first else str(first)
        worth = " to ".join(dict.fromkeys([amount(values.min()), amount(values.max())]))
        held = joined(self._cases[first].holdings["instrument"].unique(), 4) or "nothing"
        name = next((name for name in summary.index if name != self._unhedged), self._unhedged)
        row, typical = summary.loc[name], float((values**2).mean() ** 0.5)
        outcome = (
            f"For {name} the stated risk was "
            f"{amount_in_words(row, 'std_stated', typical, ' of the liabilities')}, and the real "
            f"one {amount_in_words(row, 'std_real', typical)}."
        )
        if name != self._unhedged:
            outcome += f" It {stated_and_real(row)}."
            if spec.horizon > 1 and name in self.one_year_cases["name"].to_numpy():
                single = self.one_year_summary().loc[name]
                years = counted(single["starts"], "single year")
                outcome += f" Over {years}, it {stated_and_real(single)}."
        has_quotes = any(instrument_from(entry).is_quoted for entry in spec.instruments)
        pricing = Pricing.of(spec, spec.build_frictions(), quotes=has_quotes)
        costs = (
            f"The errors count {pricing.in_words}."
            if any(pricing)
            else "The hedges' cost is not priced, so the errors count none."
        )
        return [
            f"In this backtest, liabilities worth {worth} were hedged with {held} for "
            f"{counted(spec.horizon, 'year')}, from {starts}.",
            f"{outcome} {costs}",
            f"{self._verdict} {self._caution}",
        ]

    def _parts(self) -> list[Part]:
        note = (
            "`std_stated` and `std_real` are root mean squares over the starts. The variance "
            f"removed is a share of that of {self._unhedged}."
        )
        caption = "Real errors, and the bands of 95% that were stated at each start"
        labels = {"name": "Strategy", "std": "Stated risk", "mean": "Stated mean"}
        summary = self.summary().reset_index()
        sections: dict[str, Sequence[Part]] = {
            "Single years": self._one_year_parts(),
            "The method, and each start": [
                self._method,
                Table("cases", "Each start", self.cases, labels=labels),
            ],
        }
        return [
            *self._sentences(),
            Plot("errors", caption, self.plot_errors),
            Table("backtest", "Stated and real risk", summary, note, SCORE_FORMATS, labels),
            *folded(sections),
        ]


def _method(history: History) -> str:
    spec = history.spec
    run = (
        f"runs for {counted(spec.horizon, 'year')} on a grid of "
        f"{counted(history.steps_per_year, 'step')} a year"
    )
    if spec.mortality.calibrate is None:
        return (
            f"Each hedge has its rates calibrated up to the end of its start year, and {run}. "
            "Rates replay their month ends, and deaths are as expected."
        )
    news = (
        "A new calibration follows each year."
        if history.refit
        else "Each year's deaths update the forecasts."
    )
    rates = "replay their month ends" if history.yields else "follow the initial curve"
    return (
        f"Each hedge is calibrated on the {history.window} years up to the end of its start year, "
        f"and {run}. {news} Rates {rates}."
    )


def _failures(cases: pd.DataFrame, horizon: float, period: str) -> list[str]:
    if not (found := failures(cases, "name", horizon)):
        return []
    multiples = ", ".join(f"{ratio:.3g} times it for {name}" for name, ratio in found.items())
    return [f"the stated risk failed over {period}: real errors were {multiples}"]
