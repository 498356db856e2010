"""The two ways to run a simulation's paths.

The kernel is the fast one, for built-in rules in a Gaussian world. The general engine takes the
rest, and also retraces any simulation's paths for a closer look.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.parallel import completed
from dynhedge._base.types import Floats
from dynhedge.dynamic._worlds import TrueModel, check_world, is_gaussian
from dynhedge.dynamic.kernel import run_paths
from dynhedge.dynamic.portfolio import MicroRisk, ShockMeasure
from dynhedge.dynamic.simulation._frictions import Frictions
from dynhedge.dynamic.simulation._general_engine import GeneralEngine
from dynhedge.dynamic.simulation._leaps import Leaps
from dynhedge.dynamic.simulation._price_feeds import GaussianWorld
from dynhedge.dynamic.simulation._repricing import CashFlows, OtherWorld, dates_of_news
from dynhedge.dynamic.simulation._stepping import Stepping
from dynhedge.dynamic.simulation._trading_writer import Outcome, TradingWriter
from dynhedge.dynamic.strategies import Schedule, Strategy
from dynhedge.market import RATES
from dynhedge.mortality import index_model_of


@dataclass(frozen=True, kw_only=True)
class Engines:
    """Everything that is needed to run the paths of one `CalendarGroup`, and to run them again."""

    schedule: Schedule
    strategies: tuple[Strategy, ...]
    measure: ShockMeasure
    true_model: TrueModel | None
    stepping: Stepping
    frictions: Frictions | None
    paths: int
    seed: int
    threads: int

    def outcomes(self, executor: Executor | None) -> Iterator[tuple[slice, Outcome]]:
        """Parts of the paths, in any order."""
        if not (self._other_world or any(rule.users_rule for rule in self.strategies)):
            settings = (
                self.measure,
                self.stepping,
                self.frictions,
                self.micro.scale_weights,
            )
            writer = TradingWriter(self.schedule, self.strategies, *settings)
            yield from writer.outcomes(self.seed, self.paths, self.threads, executor)
            return
        engine = self._general(self._leaps) if self._leaps else self.general
        chunks = engine.chunks(np.arange(self.paths))
        run = partial(engine.outcome, micro_weights=self.micro.scale_weights)
        for chunk, outcome in completed(run, chunks, threads=self.threads, executor=executor):
            yield slice(chunk[0], chunk[-1] + 1), outcome

    def final_bank_account(self) -> Floats:
        """In every world, rates follow the hedger's model."""
        world, departures = self._gaussian(rates_only=True), np.empty(self.paths)
        row, paths = world.market.states[RATES][:1], range(self.paths)
        for part, values in run_paths(
            world.program, self.seed, paths, [-1], row, threads=self.threads
        ):
            departures[part] = values[0, 0]
        return np.exp(departures + world.on_each_date(RATES, "mean_integral")[-1])

    @cached_property
    def micro(self) -> MicroRisk:
        return self.micro_under(self.measure)

    def micro_under(self, measure: ShockMeasure) -> MicroRisk:
        own = self.true_model.mortality if self.true_model else None
        of_indexes = index_model_of(own)
        return MicroRisk(
            self.schedule.portfolio,
            measure,
            with_cells=own is None,
            in_calibrated_world=own is None or bool(of_indexes and of_indexes.cells),
        )

    @cached_property
    def general(self) -> GeneralEngine:
        """One that stops on every date."""
        return self._general(None)

    def _general(self, leaps: Leaps | None) -> GeneralEngine:
        other = self._other_world
        gaussian = self._gaussian(
            rates_only=bool(other and other.mortality is not None), leaps=leaps
        )
        world = OtherWorld(self._flows, gaussian, other) if other else gaussian
        return GeneralEngine(
            self.schedule, self.strategies, world, self.frictions, self.seed, leaps
        )

    def _gaussian(self, **options: Any) -> GaussianWorld:
        return GaussianWorld(self.schedule, self.measure, self.stepping, **options)

    @cached_property
    def _leaps(self) -> Leaps | None:
        dates, other = self.schedule.mesh.edges, self._other_world
        if self.stepping.continuous or (other and other.mortality is None):
            return None
        news = dates_of_news(self._flows, other) if other else np.zeros(len(dates), dtype=bool)
        drifts = self._flows.condensed.premiums if other else np.zeros((len(dates), 1))
        return Leaps.of(self.schedule, self.strategies, self.frictions, news, drifts)

    @cached_property
    def _flows(self) -> CashFlows:
        if self.stepping.continuous:
            raise InputError(
                "a world with mortality or shocks of its own has prices on the grid only; turn "
                "this off, and raise steps_per_year or add a bond",
                "continuous_bonds",
            )
        assert self._other_world
        portfolio = self.schedule.portfolio
        flows = CashFlows(portfolio, self.schedule.mesh.edges)
        check_world(
            self._other_world, flows.years_of, portfolio.model, portfolio.horizon, self.paths
        )
        return flows

    @property
    def _other_world(self) -> TrueModel | None:
        return None if is_gaussian(self.true_model) else self.true_model
