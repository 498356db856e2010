"""The distribution of each strategy's hedging error, by simulating its trades."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dynhedge import _checks, _limits, _sampling
from dynhedge._types import Floats, Ints, Progress
from dynhedge.dynamic._frames import by_date, by_strategy
from dynhedge.dynamic._ledger import ledger
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic._program import SCHEMES, build_program
from dynhedge.dynamic._runner import available_threads, run_paths
from dynhedge.dynamic._schedule import Schedule, check_strategies, on_grid
from dynhedge.dynamic._strategies import Strategy

_BAND_PATHS, _BAND_DATES, _BAND_NUMBERS = 10_000, 60, 25_000_000


def simulate(
    problem: HedgingProblem,
    strategies: Sequence[Strategy],
    *,
    paths: int = 10_000,
    seed: int = 0,
    steps_per_year: float = 52,
    continuous_bonds: bool = False,
    scheme: str = "exponential",
    threads: int | None = None,
    progress: Progress | None = None,
) -> "Simulation":
    """Step the state under P and trade a self-financing portfolio for each strategy.

    All strategies see the same paths. A path depends on the seed and its number alone, so
    results are the same on any number of threads.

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
        threads: By default, one for each core.
        progress: Called with a label, the paths done and the paths in all.
    """
    rules = check_strategies(strategies)
    most_paths = min(_limits.PATHS, _limits.TABLE_ENTRIES // (len(rules) + 2))
    paths = _checks.whole_number(paths, "paths", at_least=2, at_most=most_paths)
    seed = _checks.whole_number(seed, "seed", at_least=0, at_most=_limits.SEED)
    threads = available_threads() if threads is None else threads
    threads = _checks.whole_number(threads, "threads", at_least=1, at_most=_limits.THREADS)
    _checks.one_of(scheme, "scheme", SCHEMES)
    schedule = on_grid(
        portfolio_of(problem), rules, steps_per_year, always_trading=continuous_bonds
    )
    return Simulation(
        problem, rules, schedule, paths, seed, scheme, bool(continuous_bonds), threads, progress
    )


class Simulation:
    """The result of `simulate`. Each figure `x` has its standard error beside it as `x_error`.

    Only the final errors are kept. Holdings and ledgers come from running their paths again.
    """

    def __init__(
        self,
        problem: HedgingProblem,
        strategies: tuple[Strategy, ...],
        schedule: Schedule,
        paths: int,
        seed: int,
        scheme: str,
        continuous_bonds: bool,
        threads: int,
        progress: Progress | None,
    ) -> None:
        self.problem, self.strategies, self.paths, self.seed = problem, strategies, paths, seed
        self.continuous_bonds = continuous_bonds
        self._schedule, self._threads = schedule, threads
        self._program = build_program(schedule, scheme, linear=continuous_bonds)
        layout = self._program.layout
        rows = [0, layout.lowest_force, *range(layout.errors, layout.lowest_force)]
        final = self._run(range(paths), [self._program.steps], rows, progress)[0]
        self._accumulated_rate, self._errors = final[0], final[2:]
        self._negative = _sampling.mean(1.0 * (final[1] < 0))

    @property
    def negative_mortality(self) -> float:
        """The share of paths on which some cohort's force of mortality fell below zero."""
        return float(self._negative.value)

    @property
    def negative_mortality_error(self) -> float:
        return float(self._negative.error)

    def errors(self, *, discounted: bool = True) -> pd.DataFrame:
        """Wealth less liabilities at the horizon: a row for each path, a column per strategy."""
        names = [strategy.name for strategy in self.strategies]
        return pd.DataFrame(self._final(discounted).T, columns=names).rename_axis("path")

    def summary(self, *, level: float = 0.95, discounted: bool = True) -> pd.DataFrame:
        """A row for each strategy: the error's mean and std, and the loss's VaR and CVaR.

        The loss is minus the error. `value_at_risk` is its quantile at `level`, and `cvar` its
        mean beyond that.
        """
        level = _checks.number(level, "level", above=0, below=1)
        rows = [
            _sampling.with_errors(
                {
                    "mean": _sampling.mean(errors),
                    "std": _sampling.standard_deviation(errors),
                    "value_at_risk": _sampling.quantile(-errors, level),
                    "cvar": _sampling.tail_mean(-errors, level),
                }
            )
            for errors in self._final(discounted)
        ]
        return by_strategy(self.strategies, {n: np.array([r[n] for r in rows]) for n in rows[0]})

    def quantiles(
        self, levels: Sequence[float] = (0.01, 0.05, 0.5, 0.95, 0.99), *, discounted: bool = True
    ) -> pd.DataFrame:
        """Quantiles of the error. Columns: strategy, level, quantile, quantile_error."""
        rows = [
            (strategy.name, level, *map(float, _sampling.quantile(errors, level)))
            for strategy, errors in zip(self.strategies, self._final(discounted), strict=True)
            for level in _checks.numbers(levels, "levels", above=0, below=1)
        ]
        return pd.DataFrame(rows, columns=["strategy", "level", "quantile", "quantile_error"])

    def holdings(self, *, band: float = 0.9) -> pd.DataFrame:
        """The units held: their mean, and the quantiles that enclose the central `band`.

        Columns: strategy, instrument, time, units, lower, upper, and their standard errors.
        They come from the first 10,000 paths, on about 60 dates and around the trading dates.
        """
        tail = (1 - _checks.number(band, "band", above=0, below=1)) / 2
        portfolio, layout = self._schedule.portfolio, self._program.layout
        dates, count = self._band_dates(), len(portfolio.prices)
        rows = [*range(layout.carried - count, layout.carried), *range(layout.held, layout.growth)]
        paths = min(
            self.paths, _BAND_PATHS, max(_BAND_NUMBERS // (len(dates) * len(rows) + 1), 100)
        )
        record = self._run(range(paths), dates, rows)
        units = record[:, count:].reshape(len(dates), len(self.strategies), count, paths)
        units /= record[:, None, :count] * portfolio.prices[:, None]
        estimates = {
            "units": _sampling.mean(units),
            "lower": _sampling.quantile(units, tail),
            "upper": _sampling.quantile(units, 1 - tail),
        }
        times = self._schedule.mesh.edges[dates]
        return by_date(times, self.strategies, portfolio, _sampling.with_errors(estimates))

    def ledger(self, strategy: str, path: int = 0) -> pd.DataFrame:
        """One strategy's books on one path, a row for each date, in that date's money.

        For each instrument: its price, the units traded and the units then held. After those:
        the payment to members, cash, wealth, the liability, the error and the bank account.
        """
        names = [rule.name for rule in self.strategies]
        index = names.index(_checks.one_of(strategy, "strategy", names))
        path = _checks.whole_number(path, "path", at_least=0, at_most=self.paths - 1)
        layout = self._program.layout
        record = self._run(
            range(path, path + 1), range(self._program.steps + 1), range(layout.size)
        )
        return ledger(self._schedule, layout, record[..., 0], index)

    def _final(self, discounted: bool) -> Floats:
        if discounted:
            return self._errors
        portfolio = self._schedule.portfolio
        mean = portfolio.claims.model.process(None).mean_integral(portfolio.horizon)
        return self._errors * np.exp(mean + self._accumulated_rate)

    def _band_dates(self) -> Ints:
        """Evenly spread steps, and those on either side of each infrequent trade."""
        mesh, last = self._schedule.mesh, self._program.steps - 1
        dates = [np.linspace(0, last, _BAND_DATES + 1).round().astype(int)]
        for strategy in self.strategies:
            trades = mesh.panel_of(strategy._trading_dates(self.problem.horizon))
            if len(trades) <= _BAND_DATES:
                dates += [trades, np.maximum(trades - 1, 0)]
        return np.unique(np.concatenate(dates))

    def _run(
        self, paths: range, dates: ArrayLike, rows: ArrayLike, progress: Progress | None = None
    ) -> Floats:
        return run_paths(
            self._program, self.seed, paths, dates, rows, threads=self._threads, progress=progress
        )

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().to_html())
