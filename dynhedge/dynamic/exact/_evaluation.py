"""What each strategy leaves unhedged, without Monte Carlo."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, recorded_warnings, warn
from dynhedge._base.types import Floats
from dynhedge._base.words import joined
from dynhedge.dynamic._problem import HedgingProblem, portfolio_of
from dynhedge.dynamic._worlds import Shock, TrueModel, is_gaussian
from dynhedge.dynamic.exact._capital import capital_figures, has_basis_risk
from dynhedge.dynamic.exact._moments import (
    continuous_moments,
    grid_moments,
    mean_amounts,
    mean_units,
)
from dynhedge.dynamic.exact._warnings import (
    bonds_alone,
    hedges_across_ages,
    warn_of_few_patterns,
    warn_of_gains_from_quotes,
    warn_of_geared_positions,
)
from dynhedge.dynamic.exact._worst_case import WorstCase, checked_ball, worst_cases
from dynhedge.dynamic.portfolio import (
    NEGLIGIBLE,
    MicroRisk,
    ShockMeasure,
)
from dynhedge.dynamic.strategies import (
    Benchmark,
    GridOptimal,
    InterestOnly,
    Schedule,
    Strategy,
    baseline_of,
    by_date,
    by_strategy,
    in_continuous_time,
    on_grid,
    trained,
)
from dynhedge.market import level_test_of

ROUNDING = 1e-7
"""An amount this small, as a share of the liabilities' value, is rounding error."""

_UNHEDGED = "Unhedged"
_FRONTIER_STEPS = 8 / np.arange(8.0, 0, -1)  # even steps in the mean


def evaluate(
    problem: HedgingProblem,
    strategies: Sequence[Strategy],
    *,
    steps_per_year: float = 52,
    true_model: TrueModel | None = None,
) -> "Evaluation":
    """The exact mean and standard deviation of each strategy's hedging error.

    Args:
        problem: The market, liabilities, instruments and horizon.
        strategies: The rules to compare.
        steps_per_year: The trading grid behind `std_grid`, `mean_grid` and the holdings.
        true_model: How mortality moves, if it is not the hedger's.

    What a longevity bond that is bought once takes off the risk of the reference case:

    >>> import dynhedge as dh
    >>> problem = dh.run("starter", paths=0).problem
    >>> exact = dh.evaluate(problem, [dh.Static(), dh.InterestOnly()])
    >>> exact.summary()["std_grid"].round(3).to_dict()
    {'Static': 0.048, 'Interest-only': 0.083}
    """
    rules = trained(strategies, problem, {"steps_per_year": steps_per_year})
    return Evaluation(problem, rules, steps_per_year, true_model)


def evaluate_on_grid(
    problem: HedgingProblem, strategies: Sequence[Strategy], steps_per_year: float
) -> "Evaluation":
    """As `evaluate`, in half the time, for a caller who needs no figures of continuous trading."""
    rules = trained(strategies, problem, {"steps_per_year": steps_per_year})
    exact = Evaluation(problem, rules, steps_per_year, None, grid_only=True)
    exact._warn_of_hedges()
    return exact


class Evaluation(Summarised):
    """The result of `evaluate`. A figure is NaN where it has no meaning or needs `simulate`."""

    def __init__(
        self,
        problem: HedgingProblem,
        strategies: tuple[Strategy, ...],
        steps_per_year: float,
        true_model: TrueModel | None,
        *,
        grid_only: bool = False,
    ) -> None:
        self.problem, self.strategies = problem, strategies
        portfolio, self._options = portfolio_of(problem), (steps_per_year, true_model)
        self._measure = ShockMeasure.of(portfolio.model, portfolio.horizon, true_model)
        if not is_gaussian(true_model):
            raise InputError(
                "a world with mortality or shocks of its own has no exact figures; simulate it",
                "true_model",
            )
        self._grid = on_grid(portfolio, strategies, steps_per_year)
        self._is_linear = self._grid.linear & [rule.is_linear for rule in strategies]
        self._has_std = self._is_linear & [rule.in_continuous_time for rule in strategies]
        self._has_std &= not grid_only
        rules = [rule for rule, has in zip(strategies, self._has_std, strict=True) if has]
        self._continuous = in_continuous_time(portfolio, rules) if rules else None
        self._discounted = self._moments(power=0)
        if not grid_only:
            self._warn_of_hedges()

    @property
    def needs_simulation(self) -> list[str]:
        """The names of the strategies that have no exact figures.

        They are bands, users' rules, and those that trade an instrument of many payments, such as
        a swap or a coupon bond, after time 0.
        """
        pairs = zip(self.strategies, self._is_linear, strict=True)
        return [strategy.name for strategy, linear in pairs if not linear]

    def summary(self, *, discounted: bool = True) -> pd.DataFrame:
        """A row for each strategy. The error is wealth less liabilities, at the horizon.

        Columns:
            std, mean: The true moments when bonds, and the benchmark's longevity instruments,
                trade continuously.
            std_formula: The thesis's integral of the squared unhedged diffusion. It misses the
                random drift of a stale position.
            std_grid, mean_grid: The true moments when nothing trades between grid dates.
            std_micro: If liabilities count their lives, the part of `std` and `std_grid` that
                the members' own deaths cause.
            std_level: If a fund has deaths of its own, the part from the doubt about the level of
                its mortality that they leave.

        Args:
            discounted: Whether the error is discounted to time 0 along each path.
        """
        first, second = (self._discounted,) * 2 if discounted else self._compounded
        variances = {
            "std": second["variance"],
            "std_formula": second["variance_formula"] + second["cells"] + second["level"],
        }
        variances["std_grid"] = second["variance_grid"]
        for name, mean in (("std", "mean"), ("std_grid", "mean_grid")):
            variances[name] = (
                variances[name]
                + (second[mean] ** 2 - first[mean] ** 2)
                + second["micro"]
                + second["cells"]
                + second["level"]
            )
        columns = {name: np.sqrt(np.maximum(variance, 0)) for name, variance in variances.items()}
        columns |= {name: first[name] for name in ("mean", "mean_grid")}
        if any(policy.lives is not None for policy in self.problem.liabilities):
            columns["std_micro"] = np.sqrt(second["micro"])
        if self._has_level_in_doubt:
            columns["std_level"] = np.sqrt(second["level"])
        return by_strategy(self.strategies, columns)

    def variance_removed(self, *, discounted: bool = True) -> pd.Series:
        """Return the share of the variance that each strategy removes, on the trading grid.

        It is 1 − (std_grid / std_grid of `InterestOnly`)², so that strategy has 0 and a perfect
        hedge has 1. The baseline need not be among the strategies. The share is NaN if there is no
        risk to remove.

        >>> import dynhedge as dh
        >>> problem = dh.run("starter", paths=0).problem
        >>> dh.evaluate(problem, [dh.Static()]).variance_removed().round(2).to_dict()
        {'Static': 0.66}
        """
        risks = self.summary(discounted=discounted)["std_grid"]
        baseline = baseline_of(self.strategies)
        if baseline in self.strategies:
            unhedged = risks[baseline.name]
        else:
            alone = Evaluation(self.problem, (baseline,), *self._options, grid_only=True)
            unhedged = alone.summary(discounted=discounted)["std_grid"].iloc[0]
        if unhedged <= ROUNDING * abs(self.problem.liability_value):
            unhedged = np.nan
        return (1 - (risks / unhedged) ** 2).rename("variance_removed")

    def holdings(self) -> pd.DataFrame:
        """Mean holdings after each grid date's trades.

        Columns: strategy, instrument, time, units, and value (discounted to time 0).
        """
        portfolio, dates = self._grid.portfolio, self._grid.mesh.edges[:-1]
        unpaid = mean_amounts(self._grid, self._measure) * portfolio.in_force(dates)[:, None]
        units = portfolio.without_rounding(mean_units(self._grid, self._measure))
        columns = {
            "units": units * portfolio.running(dates)[:, None],
            "value": unpaid @ (portfolio.unit_values != 0).T,
        }
        for values in columns.values():
            values[1:, ~self._is_linear] = np.nan
            values[:, [bool(rule.users_rule) for rule in self.strategies]] = np.nan
        return by_date(dates, self.strategies, portfolio, columns)

    def breakdown(self) -> pd.DataFrame:
        """The square of `std_grid`, split by adding one imperfection at a time, in this order.

        Columns:
            instruments: The benchmark's variance if the liabilities were on the population of
                the first longevity instrument. Those on any instrument's population stay there.
            basis: What their true populations add.
            frequency: What the strategy's calendar adds to the benchmark. For a rule that
                exists on a grid only, this includes the next part.
            convexity: What trading on the grid adds to trading continuously.
            micro: What the members' own deaths add.
            cells: With a calibration, what the noise of single ages adds, where no instrument
                settles on them.
            level: What the doubt about the level of a fund's mortality adds.
            total: The sum. Another order would split it otherwise, and a part may be negative.
        """
        problem, figures = self.problem, self._discounted
        traded = [
            cohort.population
            for item in self._grid.portfolio.instruments
            for cohort in item.cohorts
        ]
        others = [name for name in problem.market.mortality.populations if name not in traded]
        to_first = dict.fromkeys(others, traded[0]) if traded else {}
        moved = [policy.moved_to(to_first) for policy in problem.liabilities]
        with recorded_warnings(quiet=True):  # they would be about a problem that nobody posed
            held = [item.moved_to(to_first) for item in problem.instruments]
            no_basis = self._benchmark_variance(
                replace(problem, liabilities=moved, instruments=held)
            )
        benchmark = self._benchmark_variance(problem)
        continuous = np.where(self._has_std, figures["variance"], figures["variance_grid"])
        parts = {
            "instruments": np.full(len(continuous), no_basis),
            "basis": np.full(len(continuous), benchmark - no_basis),
            "frequency": continuous - benchmark,
            "convexity": figures["variance_grid"] - figures["variance"],
            "micro": figures["micro"],
            **({"cells": figures["cells"]} if figures["cells"].any() else {}),
            **({"level": figures["level"]} if self._has_level_in_doubt else {}),
            "total": figures["variance_grid"] + _untradable(figures),
        }
        return by_strategy(self.strategies, parts)

    def worst_case(
        self,
        radius: float = 0.1,
        *,
        aversion: float = 5.0,
        periods: int = 1,
        continuous_bonds: bool = False,
    ) -> pd.DataFrame:
        """The worst discounted figures over shifts of the mortality trend, on the grid.

        Columns:
            mean, worst_mean: Of the error: under the hedger's model, and at its lowest.
            objective, worst_objective: The mean loss + aversion × its variance, likewise.
            mean_shift, objective_shift: The `trend_shift` of each worst case, by factor; with
                several periods, a list of those.

        Args:
            radius: The largest Kullback-Leibler divergence, ½ ∫ ‖shift‖² dt.
            aversion: The weight on the variance.
            periods: The shift is constant over each of so many equal periods.
            continuous_bonds: Take `mean` and `std` in place of the grid's figures.
        """
        radius, aversion, periods = checked_ball(radius, aversion, periods)
        if not self._measure.is_hedgers_own:
            raise InputError("the worst case is taken around the hedger's own model", "true_model")
        served = self._has_std if continuous_bonds else self._is_linear
        schedule = self._continuous if continuous_bonds else self._grid.only(served)
        rows = iter(
            worst_cases(schedule, self._measure, radius, aversion, periods, continuous_bonds)
            if schedule and served.any()
            else []
        )
        names = [strategy.name for strategy in self.strategies]
        _warn_of_blanks("the worst case", [*compress(names, ~served)])
        figures = [next(rows) if has else WorstCase() for has in served]
        return by_strategy(self.strategies, pd.DataFrame(figures).to_dict("list"))

    def frontier(self, aversions: Sequence[float] | None = None) -> pd.DataFrame:
        """Expected cost against risk: `GridOptimal` at each aversion, and last with none.

        It has the calendars of the first such strategy, if there is one. Figures are discounted.

        Columns:
            std_grid, mean_grid: As in `summary`.
            expected_cost: The mean wealth given up, against hedging interest rates alone.

        Args:
            aversions: By default a few, up to about where the risk is that of no longevity hedge.
        """
        plain: Any = next(
            (s for s in self.strategies if not s.in_continuous_time and s.is_linear), GridOptimal()
        )

        def figures(chosen: Sequence[float]) -> pd.DataFrame:
            rules = [
                replace(
                    plain,
                    aversion=each if np.isfinite(each) else None,
                    discounted=True,
                    name=str(i),
                )
                for i, each in enumerate(chosen)
            ]
            exact = Evaluation(
                self.problem, (*rules, InterestOnly()), *self._options, grid_only=True
            )
            if exact.needs_simulation:
                raise InputError(
                    "a swap that is traded after time 0 has no exact figures; give it the "
                    "calendar [0]"
                )
            return exact.summary()[["std_grid", "mean_grid"]]

        if aversions is None:
            # The variance is the least one, plus a multiple of 1 / aversion².
            probe = 1 / (abs(self.problem.liability_value) or 1)
            least, probed, unhedged = figures([np.inf, probe])["std_grid"] ** 2
            if probed <= least * (1 + 1e-9):
                warn("no risk that can be traded has a price, so the frontier is one point")
            lowest = probe * np.sqrt(
                max(probed - least, 0) / (max(unhedged - least, least / 10) or 1)
            )
            aversions = lowest * _FRONTIER_STEPS if probed > least * (1 + 1e-9) else []
        chosen = checks.numbers(aversions, "aversions", above=0)
        checks.listed(chosen, "aversions", float, limits.STRATEGIES, may_be_empty=True)
        table = figures([*chosen, np.inf])
        table["expected_cost"] = table["mean_grid"].iloc[-1] - table["mean_grid"]
        return table.iloc[:-1].set_axis(pd.Index([*chosen, np.inf], name="aversion"))

    def capital(
        self,
        *,
        fall: float = 0.2,
        paths: int = 50_000,
        seed: int = 0,
        trade_limit: float | None = None,
        pandemic: Shock | None = None,
    ) -> pd.DataFrame:
        """Losses in market value from mortality alone: with no hedge, then with time 0's holdings.

        Columns:
            stress_loss: If every death probability falls at once and for good, by the share
                `fall`. That is Solvency II's longevity stress (Regulation 2015/35, Article 138).
            stress_freed: How much of the unhedged loss is gone. A gain frees no more than all. It
                is blank for a hedge on another population, whose basis risk the stress cannot see.
            one_year_loss: The model's 99.5% quantile over the first year, with rates still. It
                counts the members' own deaths, and follows any true model. It comes from `paths`
                draws, and has an error.

        `trade_limit` caps the units of each longevity instrument, as it does among frictions.

        `pandemic` is drawn in the one-year loss, with its `chance`. By default a book with life
        cover gets one that is estimated from history, and any other book gets none.
        """
        fall = checks.number(fall, "fall", above=0, below=1)
        paths = checks.whole_number(paths, "paths", at_least=1000, at_most=limits.CAPITAL_PATHS)
        units = np.insert(self._grid.initial_units, 0, 0, axis=0)
        if trade_limit is not None:  # the bonds' units do not matter, since rates are still
            limit = checks.number(trade_limit, "trade_limit", at_least=0)
            units = np.clip(units, -limit, limit)
        portfolio, seed = self._grid.portfolio, checks.seed(seed)
        figures = capital_figures(
            portfolio, self._measure, units, fall=fall, pandemic=pandemic, paths=paths, seed=seed
        )
        _warn_of_blanks("capital", [rule.name for rule in self.strategies if rule.users_rule])
        names = [strategy.name for strategy in self.strategies]
        if with_basis := [*compress(names, has_basis_risk(portfolio, units[1:]))]:
            warn(
                "the stress moves all populations alike and cannot see basis risk, so stress_freed "
                f"is blank where a hedge is on another population: {joined(with_basis)}"
            )
        unhedged = _UNHEDGED + " " * names.count(_UNHEDGED)
        table = pd.DataFrame(figures, pd.Index([unhedged, *names], name="name"))
        table.loc[[False, *(bool(rule.users_rule) for rule in self.strategies)]] = np.nan
        return table

    def _warn_of_hedges(self) -> None:
        warn_of_geared_positions(self._grid, self.strategies)
        warn_of_gains_from_quotes(self._grid, self.strategies)
        portfolio, figures = self._grid.portfolio, self._discounted
        if hedges_across_ages(self.problem, self.problem.instruments) and self._is_linear.any():
            [unhedged] = grid_moments(bonds_alone(self._grid), self._measure).variance
            left, micro = np.nanmin(figures["variance_grid"]), figures["micro"][0]
            if unhedged > (NEGLIGIBLE * portfolio.initial.sum()) ** 2:
                warn_of_few_patterns(1 - (left + micro) / (unhedged + micro))

    def _benchmark_variance(self, problem: HedgingProblem) -> float:
        schedule = in_continuous_time(portfolio_of(problem), [Benchmark()])
        if not schedule.linear[0]:
            return np.nan
        return float(continuous_moments(schedule, self._measure)[0].variance[0])

    @cached_property
    def _compounded(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        return self._moments(power=1), self._moments(power=2)

    def _moments(self, power: int) -> dict[str, Floats]:
        """Moments with paths weighted by the bank account B at the horizon, to a power.

        They are scaled by E[B^power], so that power 1 gives the undiscounted mean, and power 2
        gives variance + mean² = the undiscounted second moment.
        """
        measure, mesh = replace(self._measure, power=power), self._grid.mesh
        grid = grid_moments(self._grid, measure)
        on_grid = np.where(self._is_linear, [grid.mean, grid.variance], np.nan)
        continuous = np.full((3, len(self.strategies)), np.nan)
        if self._continuous:
            true, formula = continuous_moments(self._continuous, measure)
            continuous[:, self._has_std] = true.mean, true.variance, formula
        scale = measure.mean_weight(mesh.points, mesh.weights)
        micro = MicroRisk(self._grid.portfolio, measure).left(self._grid.initial_units)
        mean_scale = scale ** (1 / max(power, 1))
        return {
            "mean": mean_scale * continuous[0],
            "mean_grid": mean_scale * on_grid[0],
            "variance": scale * continuous[1],
            "variance_formula": scale * continuous[2],
            "variance_grid": scale * on_grid[1],
            "micro": scale * micro.deaths,
            "cells": scale * micro.cells,
            "level": scale * micro.level,
        }

    @property
    def _has_level_in_doubt(self) -> bool:
        portfolio = self._grid.portfolio
        tests = (level_test_of(portfolio.model.part(cohort)) for cohort in portfolio.cohorts)
        return any(test and test.doubt for test in tests)


def _untradable(figures: dict[str, Floats]) -> Floats:
    """Return the variance that no trade can touch."""
    return figures["micro"] + figures["cells"] + figures["level"]


def _warn_of_blanks(what: str, names: Sequence[str]) -> None:
    if names:
        warn(f"{what} needs exact figures, so it is blank for {', '.join(names)}")


def grid_of(evaluation: Evaluation) -> tuple[Schedule, ShockMeasure]:
    return evaluation._grid, evaluation._measure


def micro_std(evaluation: Evaluation, discounted: bool) -> float:
    """Return the risk that no trade can touch: members' deaths, cells' noise, a level in doubt."""
    figures = evaluation._discounted if discounted else evaluation._compounded[1]
    return float(np.sqrt(_untradable(figures))[0])
