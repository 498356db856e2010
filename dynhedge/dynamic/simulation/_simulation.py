"""The distribution of each strategy's hedging error, by simulating its trades."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits, sampling
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, located
from dynhedge._base.memory import check_memory
from dynhedge._base.parallel import thread_count
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.sampling import Influence
from dynhedge._base.schema import Schema, check_format, validated
from dynhedge._base.types import Floats, Progress
from dynhedge._version import __version__
from dynhedge.data import PathLike, read_arrays, write_arrays
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic._worlds import TrueModel
from dynhedge.dynamic.exact import warn_of_gains_from_quotes, warn_of_geared_positions
from dynhedge.dynamic.portfolio import ShockMeasure
from dynhedge.dynamic.simulation._engines import Engines
from dynhedge.dynamic.simulation._frictions import Frictions
from dynhedge.dynamic.simulation._group_run import GroupRun
from dynhedge.dynamic.simulation._records import (
    QUANTITIES,
    check_recorded,
    ledger,
    trajectories,
)
from dynhedge.dynamic.simulation._stepping import SCHEMES, Stepping
from dynhedge.dynamic.strategies import (
    Hold,
    Strategy,
    by_calendar,
    by_strategy,
    check_strategies,
    in_order_of,
    trained,
)

_CAPITAL_LEVEL = 0.995


def simulate(
    problem: HedgingProblem,
    strategies: Sequence[Strategy],
    *,
    paths: int = 10_000,
    seed: int = 0,
    steps_per_year: float = 52,
    continuous_bonds: bool = False,
    scheme: str = "exponential",
    frictions: Frictions | None = None,
    true_model: TrueModel | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> "Simulation":
    """Step the state under P and trade a self-financing portfolio for each strategy.

    All strategies see the same paths. A path depends on the seed and its number alone, so a
    strategy's results are the same whichever others are listed, on any number of threads and on
    any executor.

    Args:
        problem: The market, liabilities, instruments and horizon.
        strategies: The rules to compare.
        paths: The number of paths.
        seed: Picks the random numbers.
        steps_per_year: The trading grid. The standard deviation estimates `std_grid`.
        continuous_bonds: Trade within the steps too, so that it estimates `std`, with a bias
            in proportion to the step.
        scheme: "exponential" is the Euler scheme with the state's linear drift integrated
            exactly, which suits any decay rate. "euler" is plain Euler-Maruyama.
        frictions: Costs and limits on trading.
        true_model: How mortality moves, if it is not the hedger's.
        threads: By default one for each core, or one if there is a `Rule` of your own.
        executor: Runs the paths in place of those threads, as a cluster's does.
        progress: Called with a label, the paths done and the paths in all.

    The tail of a static hedge's loss on the reference case, with its standard error:

    >>> import dynhedge as dh
    >>> problem = dh.run("starter", paths=0).problem
    >>> simulation = dh.simulate(problem, [dh.Static()], paths=5000, seed=1)
    >>> simulation.summary().loc["Static", ["cvar", "cvar_error"]].round(3).to_dict()
    {'cvar': 0.109, 'cvar_error': 0.004}
    """
    rules, portfolio = check_strategies(strategies), portfolio_of(problem)
    paths, seed = checked_paths(paths, len(rules)), checks.seed(seed)
    checks.one_of(scheme, "scheme", SCHEMES)
    if not isinstance(frictions, Frictions | None):
        raise InputError(f"expected Frictions, found {frictions!r}", "frictions")
    options: dict[str, Any] = {
        "steps_per_year": steps_per_year,
        "continuous_bonds": continuous_bonds,
    }
    rules = trained(rules, problem, options | {"seed": seed, "scheme": scheme, "threads": threads})
    for rule in rules:
        if continuous_bonds and not rule.in_continuous_time:
            raise InputError(f"{rule.name} trades on the grid only", "continuous_bonds")
    measure = ShockMeasure.of(portfolio.model, portfolio.horizon, true_model)
    groups = by_calendar(portfolio, rules, steps_per_year, always_trading=continuous_bonds)
    for group in groups:
        warn_of_geared_positions(group.schedule, group.strategies, on_grid=not continuous_bonds)
        warn_of_gains_from_quotes(group.schedule, group.strategies)
    if threads is None and any(rule.users_rule for rule in rules):
        threads = 1  # a user's function need not be safe on threads

    coarsest = min((group.schedule.exposures for group in groups), key=lambda each: len(each.mesh))
    engines_for = partial(
        Engines,
        measure=measure,
        true_model=true_model,
        stepping=Stepping.of(coarsest, steps_per_year, scheme, bool(continuous_bonds)),
        frictions=frictions,
        paths=paths,
        seed=seed,
        threads=thread_count(threads),
    )
    counts_trades = bool(frictions) or not all(rule.is_linear for rule in rules)
    runs = [
        GroupRun(engines_for(schedule=schedule, strategies=own), counts_trades=counts_trades)
        for _, own, schedule in groups
    ]
    _run_all(runs, paths, executor, progress or (lambda *_: None))
    return Simulation(problem, rules, runs)


def _run_all(
    runs: Sequence[GroupRun], paths: int, executor: Executor | None, progress: Progress
) -> None:
    done = 0
    progress("Simulating", done, paths)
    for run in runs:
        for count in run.run(executor):
            done += count
            progress("Simulating", done // len(runs), paths)


def checked_paths(paths: float, strategies: int) -> int:
    most = min(limits.PATHS, limits.TABLE_ENTRIES // strategies)
    paths = checks.whole_number(paths, "paths", at_least=2, at_most=most)
    with located("paths"):  # each strategy's errors, and two more arrays for their statistics
        check_memory(
            8 * paths * (strategies + 2),
            f"{paths:,} paths of {strategies} strategies",
            "take fewer",
        )
    return paths


class Simulation(Summarised):
    """The result of `simulate`. Each figure `x` has its standard error beside it as `x_error`.

    Only the final errors are kept. Holdings, ledgers, trajectories and undiscounted figures come
    from running their paths again.
    """

    def __init__(
        self, problem: HedgingProblem, strategies: tuple[Strategy, ...], runs: Sequence[GroupRun]
    ) -> None:
        first = runs[0].engines
        self.problem = problem
        self.strategies = strategies
        self.paths = first.paths
        self.seed = first.seed
        self.continuous_bonds = first.stepping.continuous
        self._runs = runs
        self._negative_paths = runs[0].negative_paths

    @property
    def negative_mortality(self) -> float:
        """The share of paths on which a cohort's force of mortality fell below zero."""
        return self._negative_paths / self.paths

    @property
    def negative_mortality_error(self) -> float:
        return (self.negative_mortality * (1 - self.negative_mortality) / (self.paths - 1)) ** 0.5

    def errors(self, *, discounted: bool = True) -> pd.DataFrame:
        """Wealth less liabilities at the horizon: a row for each path, a column per strategy."""
        columns = dict(zip((s.name for s in self.strategies), self._final(discounted), strict=True))
        return pd.DataFrame(columns).rename_axis("path")

    def summary(self, *, level: float = 0.95, discounted: bool = True) -> pd.DataFrame:
        """A row for each strategy. The loss is minus the error.

        Columns:
            mean, std: Of the error, after costs.
            value_at_risk, cvar: The loss's quantile at `level`, and its mean beyond that.
            capital: Its 99.5% quantile.
            turnover, bond_turnover, cost: With frictions, the mean value traded in longevity
                instruments and in bonds, and the mean cost of that; all discounted.
            trades: With frictions, a band or a user's rule, the mean number of trades in
                longevity instruments.
        """
        level, rows = checks.number(level, "level", above=0, below=1), []
        for s, errors in enumerate(self._final(discounted)):
            estimates = {
                "mean": sampling.mean(errors),
                "std": sampling.standard_deviation(errors),
            }
            losses = -errors
            estimates["value_at_risk"] = sampling.quantile(losses, level, reorder=True)
            estimates["cvar"] = sampling.cvar(losses, level, reorder=True)
            estimates["capital"] = sampling.quantile(losses, _CAPITAL_LEVEL, reorder=True)
            del losses
            estimates |= {name: sampling.mean(values) for name, values in self._trading(s).items()}
            rows.append(sampling.with_errors(estimates))
        return by_strategy(self.strategies, {n: np.array([r[n] for r in rows]) for n in rows[0]})

    def compare(
        self, baseline: str, *, level: float = 0.95, discounted: bool = True
    ) -> pd.DataFrame:
        """Each other strategy's figures against this one's: a row for each strategy and figure.

        They share their paths, so the `difference` and the `ratio` have the standard error of the
        pair. That is often far below the errors in `summary`.
        """
        names, level = (
            [rule.name for rule in self.strategies],
            checks.number(level, "level", above=0, below=1),
        )
        place = names.index(checks.one_of(baseline, "baseline", names))

        def figures(strategy: int, errors: Floats) -> Iterator[tuple[str, Influence]]:
            yield "mean", Influence.of_mean(errors)
            yield "std", Influence.of_std(errors)
            yield "value_at_risk", Influence.of_quantile(-errors, level)
            yield "cvar", Influence.of_cvar(-errors, level)
            yield "capital", Influence.of_quantile(-errors, _CAPITAL_LEVEL)
            yield from (
                (name, Influence.of_mean(each)) for name, each in self._trading(strategy).items()
            )

        of_baseline, rows = (
            dict(figures(place, next(islice(self._final(discounted), place, None)))),
            {},
        )
        for s, errors in enumerate(self._final(discounted)):
            for figure, own in figures(s, errors) if s != place else ():
                pair = {
                    "difference": own.less(of_baseline[figure]),
                    "ratio": own.over(of_baseline[figure]),
                }
                rows[names[s], figure] = list(sampling.with_errors(pair).values())
        index = pd.MultiIndex.from_tuples(list(rows), names=["name", "figure"])
        columns = ["difference", "difference_error", "ratio", "ratio_error"]
        return pd.DataFrame(list(rows.values()), index, columns, float)

    def save(self, path: PathLike) -> None:
        """Write every path's final figures, as a NumPy archive that `load` opens."""
        trading = [self._trading(s) for s in range(len(self.strategies))]
        arrays = {name: np.array([each[name] for each in trading]) for name in trading[0]}
        arrays |= {
            name: np.array(list(self._final(is_discounted)))
            for is_discounted, name in _ERRORS.items()
        }
        facts = {name: getattr(self, name) for name in ("seed", "continuous_bonds")}
        facts |= {
            "names": [rule.name for rule in self.strategies],
            "negative_paths": self._negative_paths,
        }
        write_arrays(
            path,
            {"format": _FORMAT, "content": "simulation", "version": __version__} | facts,
            arrays,
        )

    @staticmethod
    def load(path: PathLike) -> "Simulation":
        """One that was saved. It has its errors and their statistics, and retraces no path."""
        facts, arrays = read_arrays(path)
        with located(file=path):
            if facts.get("content") != "simulation":
                raise InputError("expected a saved simulation")
            check_format(facts, _FORMAT)
            return _SavedSimulation(validated(_Facts, facts), arrays)

    def quantiles(
        self, levels: Sequence[float] = (0.01, 0.05, 0.5, 0.95, 0.99), *, discounted: bool = True
    ) -> pd.DataFrame:
        """Quantiles of the error. Columns: strategy, level, quantile, quantile_error."""
        rows = [
            (strategy.name, level, *map(float, sampling.quantile(errors, level)))
            for strategy, errors in zip(self.strategies, self._final(discounted), strict=True)
            for level in checks.numbers(levels, "levels", above=0, below=1)
        ]
        return pd.DataFrame(rows, columns=["strategy", "level", "quantile", "quantile_error"])

    def holdings(self, *, band: float = 0.9) -> pd.DataFrame:
        """The units held: their mean, and the quantiles that enclose the central `band`.

        Columns: strategy, instrument, time, units, lower, upper, and their standard errors.
        They come from at most 10,000 paths, on about 60 dates and around the trading dates.
        """
        tail = (1 - checks.number(band, "band", above=0, below=1)) / 2
        return in_order_of(self.strategies, [run.holdings(tail) for run in self._runs])

    def ledger(self, strategy: str, path: int = 0) -> pd.DataFrame:
        """One strategy's books on one path, a row for each date, in that date's money.

        For each instrument: its price, the units traded and the units then held. After those:
        the instruments' income, the trading cost, the payment to members, cash, wealth, the
        liability, the error and the bank account. Micro-longevity risk is left out.
        """
        names = [rule.name for rule in self.strategies]
        index = names.index(checks.one_of(strategy, "strategy", names))
        path = checks.whole_number(path, "path", at_least=0, at_most=self.paths - 1)
        run, place = self._run_of(index)
        return ledger(run.engines.general, place, path)

    def trajectories(
        self,
        paths: int | Iterable[int] = 10,
        times: Iterable[float] | None = None,
        quantities: Sequence[str] = QUANTITIES,
    ) -> pd.DataFrame:
        """What happened on some paths: a row for each path and time, after that date's trades.

        Columns have two levels: the quantity, and what it is of. Money is that date's, and
        micro-longevity risk is left out. For an array (paths, times), take
        ``frame["wealth", "Static"].unstack().to_numpy()``.

        Args:
            paths: How many, from the first on; or their numbers.
            times: Dates of the simulation's grid; by default all. A date off the grid counts only
                if every strategy trades on it.
            quantities: Any of state, short_rate, bank_account, force, survivors, price, units,
                wealth and liability.
        """
        names = checks.listed(quantities, "quantities", str, len(QUANTITIES))
        chosen = [checks.one_of(name, "quantities", QUANTITIES) for name in names]
        dates, last = self._dates_at(times), self.paths - 1
        if not isinstance(paths, Iterable):
            count = checks.whole_number(paths, "paths", at_least=1, at_most=limits.PATHS)
            paths = range(min(count, self.paths))
        if isinstance(paths, range):  # before the numbers themselves take any room
            check_recorded(len(paths), len(dates), len(chosen))
        numbers = np.unique(
            np.arange(paths.start, paths.stop, paths.step) if isinstance(paths, range) else [*paths]
        )
        if (
            numbers.dtype.kind not in "iu"
            or not len(numbers)
            or not 0 <= numbers[0] <= numbers[-1] <= last
        ):
            raise InputError(f"expected whole numbers from 0 to {last:,}", "paths")
        engines = [run.engines.general for run in self._runs]
        return trajectories(engines, self.strategies, numbers.astype(np.int64), dates, chosen)

    def _run_of(self, strategy: int) -> tuple[GroupRun, int]:
        """The run that has a strategy, and its place there."""
        name = self.strategies[strategy].name
        return next(
            (run, place)
            for run in self._runs
            for place, own in enumerate(run.engines.strategies)
            if own.name == name
        )

    def _final(self, discounted: bool) -> Iterator[Floats]:
        """Each strategy's errors in turn."""
        for strategy in range(len(self.strategies)):
            run, place = self._run_of(strategy)
            yield run.errors(place, self._micro_draws, discounted)

    def _trading(self, strategy: int) -> dict[str, Floats]:
        run, place = self._run_of(strategy)
        return run.trading(place)

    @cached_property
    def _micro_draws(self) -> dict[int, Floats]:
        return self._runs[0].engines.micro.draws(self.paths, self.seed)

    def _dates_at(self, times: Iterable[float] | None) -> Floats:
        """Of the dates that every strategy has, those that are asked for."""
        dates, *others = (run.engines.schedule.mesh.edges for run in self._runs)
        for edges in others:
            next_edges = edges[np.searchsorted(edges, dates - SAME_DATE)]
            dates = dates[next_edges < dates + SAME_DATE]
        if times is None:
            return dates
        steps = set()
        for time in checks.numbers(times, "times"):
            steps.add(nearest := int(np.abs(dates - time).argmin()))
            if abs(dates[nearest] - time) > 1000 * SAME_DATE:
                cause = f"{time:g} is not a date of the grid; the nearest is {dates[nearest]:.8g}"
                raise InputError(cause, "times")
        if not steps:
            raise InputError("expected at least one, found none", "times")
        return dates[sorted(steps)]


# --------------------------------------------------------------------------------------------------
# A simulation as a file. A problem may hold users' own functions, so it is not saved.

_FORMAT = 1
_ERRORS = {True: "errors", False: "undiscounted_errors"}
_TRADING = ("turnover", "bond_turnover", "cost", "trades")


class _Facts(Schema):
    format: int
    content: str
    version: str
    seed: int
    continuous_bonds: bool
    names: list[str]
    negative_paths: int


class _SavedSimulation(Simulation):
    def __init__(self, facts: _Facts, arrays: dict[str, Floats]) -> None:
        # Only the rules' names were saved, and any rule can bear one.
        self.strategies = check_strategies([Hold(units=[], name=name) for name in facts.names])
        self.seed, self.continuous_bonds = facts.seed, facts.continuous_bonds
        self._arrays, self._negative_paths = arrays, facts.negative_paths
        self.paths = arrays.get("errors", np.empty(0)).size // len(facts.names)
        for name in arrays.keys() | _ERRORS.values():
            checks.one_of(name, "arrays", [*_ERRORS.values(), *_TRADING])
            if name not in arrays or arrays[name].shape != (len(facts.names), max(self.paths, 2)):
                raise InputError("expected a row of paths for each strategy", name)

    def __getattr__(self, name: str) -> Any:
        if name in ("problem", "_runs"):
            raise InputError(
                "a saved simulation has only its final figures; to retrace its paths, simulate "
                f"the problem again with seed {self.seed}"
            )
        raise AttributeError(name)

    def _final(self, discounted: bool) -> Iterator[Floats]:
        return iter(self._arrays[_ERRORS[bool(discounted)]])

    def _trading(self, strategy: int) -> dict[str, Floats]:
        return {name: self._arrays[name][strategy] for name in _TRADING if name in self._arrays}


# --------------------------------------------------------------------------------------------------
# Outcomes of a dynamic model, in the form that a one-period optimiser takes.


def static_outcomes(problem: HedgingProblem, **options: Any) -> tuple[Floats, Floats]:
    """Simulate buying longevity instruments once, with rates hedged as for `Static`.

    `options` go to `simulate`. The loss of ``Hold(units=a)`` on those paths is
    ``liability + hedges @ a``.

    Returns:
        liability: The discounted loss with no longevity position: (paths,).
        hedges: What a unit of each longevity instrument adds to it: (paths, instruments).
    """
    portfolio = portfolio_of(problem)
    floating = portfolio.first_values[~portfolio.is_bond] @ portfolio.is_floating
    sizes = np.abs(portfolio.initial).sum() / floating  # so that differences keep their digits
    positions = np.vstack([0 * sizes, np.diag(sizes)])
    rules = [Hold(units=units, name=str(i)) for i, units in enumerate(positions)]
    losses = -simulate(problem, rules, **options).errors().to_numpy()
    return losses[:, 0], (losses[:, 1:] - losses[:, :1]) / sizes
