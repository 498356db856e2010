"""The simulated paths of the strategies that share a calendar."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.portfolio import MicroRisk
from dynhedge.dynamic.simulation._engines import Engines
from dynhedge.dynamic.simulation._frictions import account_count, cost_of, first_trade
from dynhedge.dynamic.simulation._records import recorded
from dynhedge.dynamic.strategies import by_date

_BAND_PATHS = 10_000
_BAND_DATES = 60
_BAND_NUMBERS = 8_000_000


class GroupRun:
    """Each path's final figures for one `CalendarGroup`. A `strategy` is a place in that group.

    Attributes:
        negative_paths: On how many a force of mortality fell below zero.
    """

    def __init__(self, engines: Engines, *, counts_trades: bool) -> None:
        self.engines = engines
        self.negative_paths = 0
        shape = len(engines.strategies), engines.paths
        self._errors = np.empty(shape)
        self._micro_scales = np.empty(engines.paths) if engines.micro.variance else None
        self._trades = np.empty(shape, dtype=np.float32) if counts_trades else None
        self._turnover = None
        if engines.frictions:
            self._turnover = np.empty((account_count(engines.frictions), *shape))

    def run(self, executor: Executor | None) -> Iterator[int]:
        """Simulate the paths. After each part, it yields how many that was."""
        frictions = self.engines.frictions
        for part, outcome in self.engines.outcomes(executor):
            self.negative_paths += int(outcome.negative_paths)
            self._errors[:, part] = outcome.gains
            if self._micro_scales is not None:
                self._micro_scales[part] = outcome.micro_scale
            if self._trades is not None:
                self._trades[:, part] = outcome.trades
            if self._turnover is not None and frictions:
                self._turnover[..., part] = outcome.turnover
                self._errors[:, part] -= cost_of(frictions, outcome.turnover)
            yield outcome.gains.shape[-1]

    def errors(self, strategy: int, micro_draws: dict[int, Floats], discounted: bool) -> Floats:
        """By path, with the luck of the members and of single ages that these draws give."""
        errors = self._errors[strategy]
        if self._micro_scales is not None:
            errors = errors + self._micro_scales * self._luck(strategy, micro_draws, discounted)
        return errors if discounted else errors * self._bank_account

    def trading(self, strategy: int) -> dict[str, Floats]:
        """By path, the turnover, costs and trades, as far as they were counted."""
        found = {}
        if self._turnover is not None and (frictions := self.engines.frictions):
            turnover = self._turnover[:, strategy]
            found["turnover"], found["bond_turnover"] = turnover[:2]
            found["cost"] = cost_of(frictions, turnover)
        if self._trades is not None:
            found["trades"] = self._trades[strategy].astype(float)
        return found

    def holdings(self, tail: float) -> pd.DataFrame:
        """The mean units, and the quantiles that leave this share of the paths on each side."""
        engines, steps = self.engines, self._band_steps()
        portfolio = engines.schedule.portfolio
        shape = len(steps), len(engines.strategies), len(portfolio.instruments)
        affordable = max(_BAND_NUMBERS // (int(np.prod(shape)) + 1), 100)
        paths = np.arange(min(engines.paths, _BAND_PATHS, affordable))

        _, values = recorded(engines.general, paths, steps, ["units"])
        units = np.moveaxis(values, 0, -1).reshape(*shape, len(paths))
        estimates = {
            "units": sampling.mean(units),
            "lower": sampling.quantile(units, tail, reorder=True),
            "upper": sampling.quantile(units, 1 - tail, reorder=True),
        }
        times = engines.schedule.mesh.edges[steps]
        return by_date(times, engines.strategies, portfolio, sampling.with_errors(estimates))

    def _band_steps(self) -> Ints:
        """Evenly spread steps, and those on either side of each infrequent trade."""
        schedule = self.engines.schedule
        steps = [np.linspace(0, len(schedule.mesh) - 1, _BAND_DATES + 1).round().astype(int)]
        for strategy in self.engines.strategies:
            trades = schedule.mesh.panel_of(strategy.trading_dates(schedule.portfolio.horizon))
            if len(trades) <= _BAND_DATES:
                steps += [trades, np.maximum(trades - 1, 0)]
        return np.unique(np.concatenate(steps))

    def _luck(self, strategy: int, draws: dict[int, Floats], discounted: bool) -> Floats:
        """What the micro risk adds on a path whose scale is 1."""
        own = self.engines.micro
        units = first_trade(self.engines.frictions, self.engines.schedule.initial_units[strategy])
        risk = own if discounted else self._undiscounted_micro
        return risk.multipliers(own.scale_weights, units) * own.standardised(draws, units)

    @cached_property
    def _undiscounted_micro(self) -> MicroRisk:
        return self.engines.micro_under(replace(self.engines.measure, power=2))

    @cached_property
    def _bank_account(self) -> Floats:
        return self.engines.final_bank_account()
