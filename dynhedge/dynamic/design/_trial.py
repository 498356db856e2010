"""The true figures of one choice: exact, or simulated on paths that all choices share."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base.errors import recorded_warnings
from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic.design._menu import Menu
from dynhedge.dynamic.exact import Evaluation, mean_units
from dynhedge.dynamic.simulation import simulate
from dynhedge.dynamic.strategies import Schedule, Strategy

Choice = tuple[int, ...]  # places in the menu, in order


class Verdict(NamedTuple):
    """One choice's figures.

    Attributes:
        std: `std_grid`; with `std_error` if it is simulated.
        units: Of every instrument at time 0, by name.
        largest: The most units of one chosen instrument, on any date with exact holdings.
        offset: The positions' separate mortality risks, summed, over that of them together.
    """

    std: float
    std_error: float
    units: dict[str, float]
    largest: float
    offset: float


class Trial:
    """Judges choices, each once. `options` are those of `simulate`."""

    def __init__(
        self,
        menu: Menu,
        strategy_for: Callable[[HedgingProblem], Strategy],
        options: Mapping[str, Any],
        discounted: bool,
    ) -> None:
        self.menu, self.options = menu, options
        self._strategy_for, self._discounted = strategy_for, discounted
        self.verdicts: dict[Choice, Verdict] = {}
        self.strategy = strategy_for(menu.problem)
        own = self._evaluated(menu.problem).summary(discounted=discounted)
        self.micro = float(own["std_micro"].item()) if "std_micro" in own else 0.0
        kinds = {type(item): i for i, item in enumerate(menu.candidates)}
        self.is_simulated = any(
            self._evaluated(menu.problem_with([i])).needs_simulation for i in kinds.values()
        )

    def verdict(self, choice: Choice) -> Verdict:
        if choice not in self.verdicts:
            with recorded_warnings(quiet=True):  # they would be of hedges that nobody chose
                self.verdicts[choice] = self._judged(choice)
        return self.verdicts[choice]

    def _evaluated(self, problem: HedgingProblem) -> Evaluation:
        rules, steps = (self._strategy_for(problem),), self.options["steps_per_year"]
        return Evaluation(problem, rules, steps, None, grid_only=True)

    def _judged(self, choice: Choice) -> Verdict:
        problem = self.menu.problem_with(choice, common_paths=self.is_simulated)
        exact = self._evaluated(problem)
        if self.is_simulated:
            found = simulate(problem, exact.strategies, **self.options)
            std, error = found.summary(discounted=self._discounted)[["std", "std_error"]].iloc[0]
        else:
            std, error = exact.summary(discounted=self._discounted)["std_grid"].item(), np.nan
        total = float(np.hypot(std, self.micro))

        schedule = exact._grid
        held = units = schedule.initial_units
        if schedule.rules[0].trades[1:, 0, -len(choice) :].any() and not exact.needs_simulation:
            running = schedule.portfolio.running(schedule.mesh.edges[:-1])
            held = mean_units(schedule, exact._measure)[:, 0] * running
        return Verdict(
            std=total,
            std_error=float(error * std / (total or 1)),
            units=dict(zip(problem.prices, units[0].tolist(), strict=True)),
            largest=float(np.abs(held[:, len(self.menu.held.instruments) :]).max(initial=0)),
            offset=_offset(schedule),
        )


def _offset(schedule: Schedule) -> float:
    portfolio, exposures = schedule.portfolio, schedule.exposures
    money = (schedule.initial_units[0, :, None] * portfolio.unit_values)[~portfolio.is_bond]
    risks = money @ exposures.beyond_bonds

    def size(squares: Any) -> Any:
        return np.sqrt(schedule.mesh.over_panels(squares.sum(axis=-1)).sum(axis=0))

    return float(size(risks**2).sum() / (size(risks.sum(axis=2) ** 2) + 1e-300))
