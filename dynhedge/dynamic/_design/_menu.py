"""Candidates for a hedge, and the problem that holds some of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dynhedge.dynamic._problem import (
    HedgingProblem,
    assembled,
    in_series,
    legs_of,
    portfolio_for,
    portfolio_of,
    with_portfolio,
    written_on,
)
from dynhedge.dynamic.portfolio import Portfolio
from dynhedge.market import (
    Instrument,
    Model,
    cell_noise_of,
    check_contracts,
    warn_of_excess_premium,
)


class Menu:
    """The candidates for a hedge, beside the problem's own instruments, which are always held.

    Args:
        problem: The problem without any candidate.
        placed: Each candidate, after the place by which an error names it.

    Attributes:
        problem: That problem, in a model that serves every candidate.
        held: Its portfolio.
        owed: The liabilities' claims.
        held_legs: The legs of each of the problem's own instruments.
        candidates: The instruments to choose from.
        legs: The legs of each candidate.
        has_book_swaps: Whether any instrument, held or a candidate, is a book swap.
    """

    def __init__(self, problem: HedgingProblem, placed: Sequence[tuple[str, Instrument]]) -> None:
        self.held = _portfolio_beside(problem, placed)
        self.problem = with_portfolio(problem, self.held)
        self.owed = self.held.claims[self.held.liabilities]
        self.held_legs = [self.held.claims[values != 0] for values in self.held.unit_values]
        model = self.held.model
        horizon = self.held.horizon

        contracts = in_series(placed, horizon)
        check_contracts(model, contracts)
        placed = written_on(self.held.books, self.owed, placed)
        self.candidates = [candidate for _, candidate in placed]
        self.has_book_swaps = any(
            not instrument.is_traded for instrument in (*self.held.instruments, *self.candidates)
        )
        self.legs = [legs_of(model, candidate, horizon, place) for place, candidate in placed]
        warn_of_excess_premium(model, [contract for _, contract in contracts])

        kinks = [legs.dates.ravel() for legs in self.legs]
        rolls = [list(candidate.series(horizon)) for candidate in self.candidates]
        self._dates = tuple(np.unique(np.concatenate([*kinks, *rolls])).tolist())

    def __len__(self) -> int:
        return len(self.candidates)

    def problem_with(self, chosen: Sequence[int], *, common_paths: bool = False) -> HedgingProblem:
        """Return the problem that holds the candidates at these places too.

        It has no micro risk, which adds the same to every choice, unless book swaps take it on.
        A path depends on its steps, so for `common_paths` all choices step at all their dates.
        """
        instruments = [*self.held.instruments, *(self.candidates[i] for i in chosen)]
        legs = [*self.held_legs, *(self.legs[i] for i in chosen)]
        books = self.held.books if self.has_book_swaps else []
        portfolio = assembled(self.owed, books, instruments, legs, self.held.horizon)
        dates = self._dates if common_paths else ()
        portfolio = replace(portfolio, other_dates=dates, condensed_from=self.held.books)
        return with_portfolio(self.problem, portfolio)

    def whole_problem_with(self, chosen: Sequence[int]) -> HedgingProblem:
        """Return the problem of `problem_with`, but with its books, as a backtest needs."""
        portfolio = replace(portfolio_of(self.problem_with(chosen)), books=self.held.books)
        return with_portfolio(self.problem, portfolio)


def _portfolio_beside(
    problem: HedgingProblem, placed: Sequence[tuple[str, Instrument]]
) -> Portfolio:
    """Return the problem's own portfolio, in a model with any factors that the candidates need."""
    portfolio = portfolio_of(problem)
    model = Model.of(problem.market)
    has_cells = any(map(cell_noise_of, model.mortality.populations.values()))
    if not (has_cells or model.rates.local_volatility):
        return portfolio
    # A candidate's cell and its maturity need factors, which the liabilities must share.
    return portfolio_for(model, problem.liabilities, problem.instruments, portfolio.horizon, placed)
