"""The search for the best few instruments on a menu."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np

from dynhedge._base import limits, sampling
from dynhedge._base.errors import InputError, recorded_warnings
from dynhedge._base.quadrature import Mesh
from dynhedge._base.sampling import Influence
from dynhedge._base.types import Floats, Ints, Progress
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
from dynhedge.dynamic.exact import (
    GEARED,
    Evaluation,
    gearing,
    grid_of,
    mean_units,
    micro_std,
    size_of,
)
from dynhedge.dynamic.portfolio import Exposures, gain_at_quotes
from dynhedge.dynamic.simulation import (
    Frictions,
    changes_anything,
    check_costs,
    first_trade,
    simulate,
    with_costs_of,
)
from dynhedge.dynamic.strategies import Schedule, Strategy, dates_of
from dynhedge.market import (
    Claims,
    Instrument,
    Model,
    cell_noise_of,
    check_contracts,
    warn_of_excess_premium,
)

# --------------------------------------------------------------------------------------------------
# Candidates for a hedge, and the problem that holds some of them.


class Menu:
    """The problem's own instruments are always held. Each candidate comes with its place."""

    def __init__(self, problem: HedgingProblem, placed: Sequence[tuple[str, Instrument]]) -> None:
        self.held, market = portfolio_of(problem), Model.of(problem.market)
        has_cells = any(map(cell_noise_of, market.mortality.populations.values()))
        if has_cells or market.rates.local_volatility:
            # A candidate's cell and its maturity need factors, which the liabilities must share.
            given = problem.liabilities, problem.instruments, self.held.horizon
            self.held = portfolio_for(market, *given, placed)
        self.problem = with_portfolio(problem, self.held)
        model, horizon = self.held.model, self.held.horizon
        struck = in_series(placed, horizon)
        check_contracts(model, struck)
        self.owed = self.held.claims[self.held.liabilities]
        placed = written_on(self.held.books, self.owed, placed)
        self.candidates = [item for _, item in placed]
        self.has_book_swaps = any(
            not item.is_traded for item in (*self.held.instruments, *self.candidates)
        )
        self.legs = [legs_of(model, item, horizon, place) for place, item in placed]
        warn_of_excess_premium(model, [item for _, item in struck])

        self.held_legs = [self.held.claims[row != 0] for row in self.held.unit_values]
        kinks = [legs.dates.ravel() for legs in self.legs]
        rolls = [list(item.series(horizon)) for item in self.candidates]
        self._dates = tuple(np.unique(np.concatenate([*kinks, *rolls])).tolist())

    def __len__(self) -> int:
        return len(self.candidates)

    def problem_with(self, chosen: Sequence[int], *, common_paths: bool = False) -> HedgingProblem:
        """Without micro risk, which adds the same to every choice, unless book swaps take it on.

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
        """With its books, as a backtest needs."""
        portfolio = replace(portfolio_of(self.problem_with(chosen)), books=self.held.books)
        return with_portfolio(self.problem, portfolio)


# --------------------------------------------------------------------------------------------------
# The true figures of one choice: exact, or simulated on paths that all choices share.

Choice = tuple[int, ...]  # places in the menu, in order


class Verdict(NamedTuple):
    """One choice's figures.

    Attributes:
        std: `std_grid`; with `std_error` if it is simulated.
        removed_error: The standard error of the share of the variance that it removes, likewise.
        cost: The mean wealth given up, against choosing none; likewise.
        quote_cost: What buying at quoted rates loses at time 0.
        units: Of every instrument at time 0, by name.
        largest: The most units of one chosen instrument, on any date with exact holdings.
        offset: The positions' separate mortality risks, summed, over that of them together.
        is_geared: Whether they are many times the size of the liabilities.
    """

    std: float
    std_error: float
    removed_error: float
    cost: float
    cost_error: float
    quote_cost: float
    units: dict[str, float]
    largest: float
    offset: float
    is_geared: bool


class Trial:
    """Judges choices, each once. `options` are those of `simulate`. Frictions need its paths."""

    def __init__(
        self,
        menu: Menu,
        strategy_for: Callable[[HedgingProblem], Strategy],
        options: Mapping[str, Any],
        frictions: Frictions | None,
        discounted: bool,
    ) -> None:
        self.menu, self.options = menu, options
        self.frictions = frictions if changes_anything(frictions) else None
        if self.frictions:
            names = [*menu.held.instrument_names, *(item.label for item in menu.candidates)]
            check_costs(self.frictions, names)
        self._strategy_for, self._discounted = strategy_for, discounted
        self._size = size_of(menu.held)
        self.verdicts: dict[Choice, Verdict] = {}
        self.strategy = strategy_for(menu.problem)
        self.micro = (
            0.0 if menu.has_book_swaps else micro_std(self._evaluated(menu.problem), discounted)
        )
        kinds = {type(item): i for i, item in enumerate(menu.candidates)}
        self.is_simulated = self.frictions is not None or any(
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

    def _errors(self, problem: HedgingProblem, exact: Evaluation) -> Floats:
        frictions = self.frictions and with_costs_of(self.frictions, problem.prices)
        found = simulate(problem, exact.strategies, frictions=frictions, **self.options)
        return found.errors(discounted=self._discounted).to_numpy()[:, 0]

    @cached_property
    def _errors_without(self) -> Floats:
        problem = self.menu.problem_with((), common_paths=True)
        return self._errors(problem, self._evaluated(problem))

    @cached_property
    def _mean_without(self) -> float:
        exact = self._evaluated(self.menu.problem_with(()))
        return float(exact.summary(discounted=self._discounted)["mean_grid"].item())

    def _judged(self, choice: Choice) -> Verdict:
        problem = self.menu.problem_with(choice, common_paths=self.is_simulated)
        exact = self._evaluated(problem)
        if self.is_simulated:
            errors = self._errors(problem, exact)
            std, error = sampling.standard_deviation(errors)
            cost, cost_error = sampling.mean(self._errors_without - errors)
            removed_error = self._error_of_share_removed(errors)
        else:
            figures = exact.summary(discounted=self._discounted).iloc[0]
            std, cost = figures["std_grid"], self._mean_without - figures["mean_grid"]
            error = cost_error = np.array(np.nan)
            removed_error = np.nan
        total = float(np.hypot(std, self.micro))

        schedule, measure = grid_of(exact)
        wanted = schedule.initial_units
        units = np.where(schedule.portfolio.is_bond, wanted, first_trade(self.frictions, wanted))
        held = units
        if schedule.rules[0].trades[1:, 0, -len(choice) :].any() and not exact.needs_simulation:
            running = schedule.portfolio.running(schedule.mesh.edges[:-1])
            held = mean_units(schedule, measure)[:, 0] * running
            if self.frictions and self.frictions.trade_limit is not None:
                within_reach = self.frictions.trade_limit * schedule.rules[0].trades[:, 0].cumsum(0)
                held = np.minimum(np.abs(held), within_reach)
        return Verdict(
            std=total,
            std_error=float(error * std / (total or 1)),
            removed_error=removed_error,
            cost=float(cost),
            cost_error=float(cost_error),
            quote_cost=0.0 - float(gain_at_quotes(units, schedule.portfolio.entry_gains).sum()),
            units=dict(zip(problem.prices, units[0].tolist(), strict=True)),
            largest=float(np.abs(held[:, len(self.menu.held.instruments) :]).max(initial=0)),
            offset=_offset(schedule),
            is_geared=bool(gearing(schedule, self._size)[0] > GEARED),
        )

    def _error_of_share_removed(self, errors: Floats) -> float:
        """From the pair of this choice's errors and those of choosing none."""

        def variance(of_paths: Floats) -> Influence:
            return Influence(
                of_paths.var(ddof=1) + self.micro**2, (of_paths - of_paths.mean()) ** 2
            )

        return float(variance(errors).over(variance(self._errors_without)).error)


def _offset(schedule: Schedule) -> float:
    portfolio, exposures = schedule.portfolio, schedule.exposures
    risks = exposures.of_each_instrument(schedule.initial_units[0] @ portfolio.first_values)

    def size(squares: Any) -> Any:
        return np.sqrt(schedule.mesh.over_panels(squares.sum(axis=-1)).sum(axis=0))

    return float(size(risks**2).sum() / (size(risks.sum(axis=2) ** 2) + 1e-300))


# --------------------------------------------------------------------------------------------------
# The risk of any static hedge from a menu, as a few small matrix products.
#
# Let each claim carry its own hedge in bonds. A static hedge's error is then a fixed sum of those
# hedged claims' gains, so one covariance V of the liabilities (0) and all the instruments serves
# every choice S. `Static` picks its units from a like matrix G, of the risks beyond the bonds:
#
#     a = G_SS⁻¹ G_S0,    variance = V_00 − 2 a·V_S0 + a' V_SS a.
#
# This takes the hedge-neutral weights as 1, and samples the steps of a fine grid. So it only ranks
# choices, and the best of them are then judged in full.

_MOST_CLAIMS, _MOST_NUMBERS = 2500, 20_000_000
_FEWEST_SAMPLES, _SAMPLES_A_YEAR = 40, 4
_ROUNDING = 1e-13


class Screen:
    def __init__(self, menu: Menu, claims: Claims, amounts: Floats, steps_per_year: float) -> None:
        """`amounts` of the claims: a row for the liabilities, then one for each instrument."""
        horizon, factors = menu.held.horizon, len(claims.model.price_of_risk)
        affordable = _MOST_NUMBERS / (4 * len(claims) * factors * horizon)
        dates = dates_of(1 / min(steps_per_year, affordable), horizon, "steps_per_year")
        bonds = Exposures(menu.held, Mesh(np.append(dates, horizon), order=3))
        self._covariance, self._gram = (
            amounts @ part @ amounts.T for part in _by_claim(claims, bonds)
        )
        self._held = np.arange(1, len(amounts) - len(menu))

    @classmethod
    def of(cls, menu: Menu, steps_per_year: float) -> "Screen | None":
        """None if a choice would change the bonds, with rolls, book swaps or too many claims."""
        everything = (*menu.held.instruments, *menu.candidates)
        is_rolled = any(len(item.series(menu.held.horizon)) > 1 for item in everything)
        if is_rolled or menu.has_book_swaps or any(item.is_bond for item in menu.candidates):
            return None
        held = [
            legs for legs, bond in zip(menu.held_legs, menu.held.is_bond, strict=True) if not bond
        ]
        parts = [menu.owed, *held, *menu.legs]
        claims = Claims.joined(menu.held.model, parts)
        keys = list(zip(claims.shapes, map(tuple, claims.dates), strict=True))
        places = {key: i for i, key in enumerate(keys)}  # many instruments share a leg
        if len(places) > _MOST_CLAIMS:
            return None
        kept, columns = np.unique([places[key] for key in keys], return_inverse=True)
        amounts = np.zeros((len(parts), len(kept)))
        np.add.at(
            amounts, (np.repeat(range(len(parts)), [*map(len, parts)]), columns), claims.values
        )
        return cls(menu, claims[kept], amounts, steps_per_year)

    def figures(self, choices: Ints, frictions: Frictions | None) -> tuple[Floats, Floats]:
        """For each row of places in the menu: the variance, and the most units of a chosen one."""
        held = np.broadcast_to(self._held, (len(choices), len(self._held)))
        rows = np.hstack([held, choices + 1 + len(self._held)])
        pairs = rows[:, :, None], rows[:, None]
        sizes = np.sqrt(np.maximum(np.diag(self._gram), 1e-22 * self._gram[0, 0]) + 1e-100)[rows]
        gram = self._gram[pairs] / sizes[:, :, None] / sizes[:, None] + _ROUNDING * np.eye(
            rows.shape[1]
        )
        units = np.linalg.solve(gram, (self._gram[rows, 0] / sizes)[..., None])[..., 0] / sizes
        units = first_trade(frictions, units)

        own = self._covariance[pairs]
        variance = self._covariance[0, 0] - 2 * (units * self._covariance[rows, 0]).sum(axis=1)
        variance += np.einsum("ci,cij,cj->c", units, own, units)
        # Huge opposite positions cancel to rounding error, which must not pass for a good hedge.
        variance += 100 * _ROUNDING * np.einsum("ci,cii->c", units**2, np.abs(own))
        return variance, np.abs(units[:, len(self._held) :]).max(axis=1, initial=0)


def _by_claim(claims: Claims, bonds: Exposures) -> tuple[Floats, Floats]:
    """V and G for claims that are each worth 1, by the recursions of docs/exact-engine.md."""
    mesh, price_of_risk = bonds.mesh, bonds.price_of_risk
    volatility = claims.exposures(mesh.points)
    of_bonds = bonds.of_bonds
    returns = mesh.over_panels(volatility @ price_of_risk)
    bond_growth = np.exp(mesh.over_panels(of_bonds @ price_of_risk))
    # The money sold short: (panels, claims, bonds).
    in_bonds = volatility[:, 0] @ bonds.bond_hedge[:, 0]
    sensitivities, to_come = np.empty_like(returns), np.zeros(len(claims))
    for k in reversed(range(len(mesh))):
        sensitivities[k] = np.exp(returns[k]) * (1 + to_come)
        to_come = sensitivities[k] - 1 - in_bonds[k] @ (bond_growth[k] - 1)

    roots, bond_roots = mesh.roots(volatility), mesh.roots(of_bonds)
    volatility -= volatility @ (bonds.bond_hedge @ of_bonds)
    beyond = mesh.roots(volatility)

    def log_growth(steps: Ints) -> Floats:
        """Of E[Z Z'] over these steps."""
        side_by_side, mean = (
            np.hstack([*roots[steps], np.empty((len(claims), 0))]),
            returns[steps].sum(axis=0),
        )
        return side_by_side @ side_by_side.T + mean + mean[:, None]

    covariance, gram, log_second = np.zeros((3, len(claims), len(claims)))
    samples = max(_FEWEST_SAMPLES, int(_SAMPLES_A_YEAR * mesh.edges[-1]))
    for block in np.array_split(np.arange(len(mesh)), min(len(mesh), samples)):
        k = block[len(block) // 2]
        second = np.exp(log_second + log_growth(block[block < k]))
        step = _step_covariance(
            roots[k], bond_roots[k], sensitivities[k], in_bonds[k] * bond_growth[k]
        )
        covariance += second * step * (mesh.widths[block].sum() / mesh.widths[k])
        growth, unhedged = log_growth(block), np.hstack(list(beyond[block]))
        gram += np.exp(log_second + growth / 2) * (unhedged @ unhedged.T)
        log_second += growth
    return covariance, gram


def _step_covariance(
    roots: Floats, bond_roots: Floats, sensitivities: Floats, short: Floats
) -> Floats:
    """Of the claims' surprises in one step, each less that of its bonds."""
    crossed = sensitivities[:, None] * np.expm1(roots @ bond_roots.T) @ short.T
    own = np.outer(sensitivities, sensitivities) * np.expm1(roots @ roots.T)
    return own - crossed - crossed.T + short @ np.expm1(bond_roots @ bond_roots.T) @ short.T


# --------------------------------------------------------------------------------------------------
# Searches over the subsets of a menu. A choice is a row of places, in order.

Score = Callable[[Ints], Floats]  # of each row; the lower the better
_MOST_ROUNDS = 10


def all_ranked(count: int, size: int, score: Score) -> Ints:
    return ranked(np.array(list(combinations(range(count), size))), score)


def grown(smaller: Ints, count: int, score: Score, width: int) -> Ints:
    """Add one to each of the best smaller choices; then swap one at a time, while that helps.

    Each step starts from the best `width` choices. The result is ranked.
    """
    choices = ranked(_with_one_more(_leading(smaller, score, width), count), score)
    for _ in range(_MOST_ROUNDS):
        best = _leading(choices, score, width)
        with_one_out = np.vstack([np.delete(best, i, axis=1) for i in range(best.shape[1])])
        swapped = _with_one_more(np.unique(with_one_out, axis=0), count)
        choices = ranked(swapped, score)
        if np.array_equal(choices[0], best[0]):
            break
    return choices


def shortlisted(choices: Ints, smaller_best: Ints, count: int, estimate: Score, most: int) -> Ints:
    """A few of these ranked choices to judge in full: the leading ones.

    An estimate may misjudge what one more does. So the best smaller choice comes too, with the
    addition that should help most, and with the one that should change least.
    """
    shortlist = _leading(choices, estimate, most)
    if not smaller_best.size:
        return shortlist
    longer = _with_one_more(smaller_best, count)
    change = estimate(longer) - estimate(smaller_best)
    return np.unique([*shortlist, longer[change.argmin()], longer[np.abs(change).argmin()]], axis=0)


def ranked(choices: Ints, score: Score) -> Ints:
    return choices[np.argsort(score(choices), kind="stable")]


def _leading(choices: Ints, score: Score, most: int) -> Ints:
    """The first of these ranked choices that do not tie, as those of like instruments do."""
    if most == 1 or len(choices) == 1:
        return choices[:1]
    scores = score(choices[: 100 * most])
    differs = np.append(True, np.diff(scores) > 1e-7 * np.abs(scores[1:]))
    return choices[: len(scores)][differs][:most]


def _with_one_more(choices: Ints, count: int) -> Ints:
    longer = np.column_stack(
        [np.repeat(choices, count, axis=0), np.tile(np.arange(count), len(choices))]
    )
    longer.sort(axis=1)
    longer = longer[np.lexsort(longer.T[::-1])]
    is_new = np.append(True, np.diff(longer, axis=0).any(axis=1))
    return longer[is_new & np.diff(longer, axis=1).all(axis=1)]


# --------------------------------------------------------------------------------------------------
# The best choice of each size: by trying all where that is cheap, and else by a shortcut.

_CHEAP = 300  # choices to judge in full
_FEW, _CHEAP_TO_SCREEN = 60, 30_000  # of one size: too few to screen, and few enough to screen all
_KEPT = 5  # the best choice and its runners-up
_WIDTH_ON_SCREEN = 20
_PAST_THE_LIMIT, _DOUBT = 1e200, 0.02


class Design(NamedTuple):
    """The choices of one size that were judged and keep to the limit, best first.

    For size 1, `estimates` has the screen's `std_grid` for each candidate, if there is a screen.
    """

    choices: list[Choice]
    is_exhaustive: bool
    estimates: Floats | None


def best_designs(
    trial: Trial, most: int, max_units: float, exhaustive: bool | None, progress: Progress
) -> Iterator[Design]:
    count = len(trial.menu)
    total = sum(comb(count, size) for size in range(1, most + 1))
    if exhaustive and total > limits.FULL_SEARCH:
        raise InputError(
            f"that makes {total:,} choices; the limit is {limits.FULL_SEARCH:,}", "exhaustive"
        )
    tries_all = total <= _CHEAP if exhaustive is None else exhaustive
    has_screen = trial.strategy.can_be_screened and not tries_all
    screen = Screen.of(trial.menu, trial.options["steps_per_year"]) if has_screen else None

    def penalised(risks: Floats, largest: Floats) -> Floats:
        """A choice past the limit stays in the search, since one more may bring it within."""
        return np.where(largest > max_units, _PAST_THE_LIMIT * largest, risks)

    def judged(choices: Ints) -> Floats:
        verdicts = []
        for i, choice in enumerate(choices.tolist()):
            progress(f"Choosing {len(choice)}", i, len(choices))
            verdicts.append(trial.verdict(tuple(choice)))
        return penalised(*np.transpose([(each.std, each.largest) for each in verdicts]))

    def screened(choices: Ints, doubt: float = -_DOUBT) -> Floats:
        """Its units are a little off, so by default a choice near the limit gets the benefit."""
        assert screen is not None
        variances, largest = screen.figures(choices, trial.frictions)
        return penalised(variances, largest * (1 + doubt))

    def shortlist_of(choices: Ints, smaller_best: Ints) -> Ints:
        shortlist = shortlisted(choices, smaller_best, count, screened, _KEPT)
        if np.isinf(max_units):
            return shortlist
        safe = partial(screened, doubt=_DOUBT)
        within = shortlisted(ranked(choices, safe), smaller_best, count, safe, _KEPT)
        return np.unique([*shortlist, *within], axis=0)

    score: Score = screened if screen else judged
    choices = finalists = np.empty((1, 0), dtype=int)
    for size in range(1, most + 1):
        number = comb(count, size) if exhaustive is None else np.inf
        if is_whole := tries_all or size == 1 or number <= (_CHEAP_TO_SCREEN if screen else _CHEAP):
            choices = all_ranked(count, size, score)
        else:
            choices = grown(choices, count, score, _WIDTH_ON_SCREEN if screen else 1)
        is_screened = screen is not None and number > _FEW
        finalists = ranked(
            shortlist_of(choices, finalists[:1]) if is_screened else choices, judged
        )[:_KEPT]
        yield Design(
            [c for c in map(tuple, finalists.tolist()) if trial.verdict(c).largest <= max_units],
            is_whole and not is_screened,
            _estimates(trial, screen) if screen and size == 1 else None,
        )


def _estimates(trial: Trial, screen: Screen) -> Floats:
    """The screen is discounted. So it gives only each candidate's share of the trial's variance."""
    [with_none], _ = screen.figures(np.empty((1, 0), dtype=int), trial.frictions)
    alone, _ = screen.figures(np.arange(len(trial.menu))[:, None], trial.frictions)
    hedgeable = trial.verdict(()).std ** 2 - trial.micro**2
    return np.sqrt(np.maximum(hedgeable * alone / (with_none or 1), 0) + trial.micro**2)
