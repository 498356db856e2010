"""Candidates for a hedge, and the problem that holds some of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dynhedge.dynamic._problem import (
    HedgingProblem,
    assembled,
    check_contracts,
    legs_of,
    portfolio_of,
    with_portfolio,
)
from dynhedge.market import Instrument, warn_of_excess_premium


class Menu:
    """The problem's own instruments are always held. Each candidate comes with its place."""

    def __init__(self, problem: HedgingProblem, placed: Sequence[tuple[str, Instrument]]) -> None:
        self.problem, self.held = problem, portfolio_of(problem)
        model, horizon = self.held.model, self.held.horizon
        check_contracts(model, placed)
        self.candidates = [item for _, item in placed]
        self.legs = [legs_of(model, item, horizon, place) for place, item in placed]
        warn_of_excess_premium(model, self.candidates)

        entries = np.arange(self.held.size)
        self.owed = self.held.claims[entries[self.held.liabilities]]
        self.held_legs = [self.held.claims[row != 0] for row in self.held.unit_values]
        kinks = [[*legs.maturities, *legs.since] for legs in self.legs]
        self._dates = tuple(np.unique(np.concatenate(kinks)).tolist())

    def __len__(self) -> int:
        return len(self.candidates)

    def problem_with(self, chosen: Sequence[int], *, common_paths: bool = False) -> HedgingProblem:
        """Without the members' own deaths, which add the same to every choice.

        A path depends on its steps, so for `common_paths` all choices step at all their dates.
        """
        instruments = [*self.held.instruments, *(self.candidates[i] for i in chosen)]
        legs = [*self.held_legs, *(self.legs[i] for i in chosen)]
        portfolio = assembled(self.owed, [], instruments, legs, self.held.horizon)
        if common_paths:
            portfolio = replace(portfolio, other_dates=self._dates)
        return with_portfolio(self.problem, portfolio)
