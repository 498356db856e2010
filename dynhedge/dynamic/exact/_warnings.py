"""Warns of hedges that look better than they are."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from dynhedge._base.errors import warn
from dynhedge._base.types import Floats
from dynhedge.dynamic._problem import HedgingProblem
from dynhedge.dynamic.exact._moments import grid_moments
from dynhedge.dynamic.portfolio import Portfolio, ShockMeasure
from dynhedge.dynamic.strategies import InterestOnly, Schedule, Strategy, rule_on_grid
from dynhedge.market import BookSwap, CalibratedPopulation, Instrument, by_policy

_LARGE, GEARED = 3.0, 10.0  # gross positions, in multiples of the liabilities
_WORSE = 1.1
_TOO_GOOD = 0.95  # of the variance, for a hedge on another age


def warn_of_geared_positions(
    schedule: Schedule, strategies: Sequence[Strategy], *, on_grid: bool = True
) -> None:
    """Instruments that are nearly alike can span a risk only through huge opposite positions.

    The model's own figures cannot show what those risk, so their size alone is enough to warn of.
    """
    gross, geared = gearing(schedule, size_of(schedule.portfolio)), []
    multiples = _beside_no_longevity_hedge(schedule, strategies, gross) if on_grid else {}
    for i, strategy in enumerate(strategies):
        if i in multiples:
            warn(
                f"on the grid, {strategy.name} leaves {multiples[i]}. It holds opposite positions "
                f"worth up to {gross[i]:,.0f} times the liabilities, which cancel only in "
                "continuous time. Go by std_grid and not std; use the rule grid-optimal, or drop "
                "one of two instruments that are alike"
            )
        elif gross[i] > GEARED and not strategy.users_rule:  # it need not follow its guide
            geared.append(i)
    if geared:
        warn(
            f"the positions of {', '.join(strategies[i].name for i in geared)} are worth up to "
            f"{gross[geared].max():,.0f} times the liabilities. The risks of such large or "
            "opposite positions cancel only if the model is right, so the real risk may be many "
            "times the stated one. Drop one of two instruments that are alike, or choose "
            "maturities and ages that span the payments"
        )


def warn_of_gains_from_quotes(schedule: Schedule, strategies: Sequence[Strategy]) -> None:
    is_gain = schedule.entry_gains > 1e-9 * abs(schedule.portfolio.initial.sum())
    gaining = [strategy.name for strategy in compress(strategies, is_gain)]
    if gaining:
        warn(
            f"for {', '.join(gaining)} the quoted rates are a gain. That is real only if the "
            "model's price is truer than the dealer's"
        )


def gearing(schedule: Schedule, size: float) -> Floats:
    """For each rule, its largest gross position on any date, in multiples of this size."""
    portfolio = schedule.portfolio
    money = np.concatenate(
        [
            block[:, 0].after(portfolio.initial[None])[:, :, 0]
            for _, block in schedule.trade_matrices
        ]
    )
    money *= portfolio.current(schedule.mesh.edges[:-1, None]) * portfolio.is_floating
    at_stake = money[..., portfolio.legs] * _shares_at_stake(portfolio)
    gross = np.abs(at_stake @ portfolio.owns[:, portfolio.legs].T).sum(axis=-1)
    return gross.max(axis=0) / (size or np.inf)


def _shares_at_stake(portfolio: Portfolio) -> Floats:
    """Of the money in each leg. A derivative is a bet on the living or on the dead, whichever are
    fewer: a q-forward's floating leg is nearly 1, and yet little is at stake."""
    legs = portfolio.claims[portfolio.legs]
    if not portfolio.is_derivative.any():
        return np.ones(len(legs))
    survival = np.exp(legs.mean_log_prices(0.0) - legs.certain().mean_log_prices(0.0))
    of_derivatives = np.clip(1 / np.maximum(survival, 0.5) - 1, 0, 1)
    return np.where(portfolio.is_derivative[portfolio.owners], of_derivatives, 1)


def size_of(portfolio: Portfolio) -> float:
    """The liabilities' value. Cover may be worth nothing, so it counts by its sum insured."""
    if not portfolio.books:
        return float(abs(portfolio.initial.sum()))
    sizes = np.abs(by_policy(portfolio.books, lambda claims: claims.values))
    for book in portfolio.books:
        sums = [abs(policy.amount) * policy.pays_on_deaths for policy in book.policies]
        sizes[book.rows] = np.maximum(sizes[book.rows], sums)
    return float(sizes.sum())


def _beside_no_longevity_hedge(
    schedule: Schedule, strategies: Sequence[Strategy], gross: Floats
) -> dict[int, str]:
    """In words, the risk of each geared rule that does worse on the grid than no hedge."""
    suspects = [
        i
        for i, (strategy, is_linear) in enumerate(zip(strategies, schedule.linear, strict=True))
        if gross[i] > _LARGE and strategy.assumes_continuous_bonds and is_linear
    ]
    if not suspects:
        return {}
    [rates_alone] = bonds_alone(schedule).rules
    nothing = replace(rates_alone, trades=np.zeros_like(rates_alone.trades))
    trial = Schedule(
        schedule.exposures, [rates_alone, nothing, *(schedule.rules[i] for i in suspects)]
    )
    own = ShockMeasure.of(schedule.portfolio.model, schedule.portfolio.horizon, None)
    with_bonds, unhedged, *found = np.sqrt(grid_moments(trial, own).variance)
    baseline, what = min((with_bonds, "the bonds alone"), (unhedged, "no hedge at all"))
    return {
        i: f"{std / baseline:.2g} times the risk of {what}"
        for i, std in zip(suspects, found, strict=True)
        if std > _WORSE * baseline > 0
    }


def hedges_across_ages(problem: HedgingProblem, instruments: Sequence[Instrument]) -> bool:
    """Whether hand-written volatilities must say how one age moves with another.

    A calibration gives its own warning, if it needs one.
    """
    populations = problem.market.mortality.populations
    if any(isinstance(item, BookSwap) for item in instruments):  # it is on the book's own ages
        return False
    struck = [each for item in instruments for each in item.series(problem.horizon).values()]
    traded = {cohort.age for item in instruments for cohort in item.cohorts}
    if any(not traded.issuperset(c.age for c in item.cohorts) for item in struck):
        traded = {np.nan}  # it is rolled from cohort to cohort, and so stays on none
    return bool(traded) and any(
        policy.age not in traded
        and not isinstance(populations[policy.population], CalibratedPopulation)
        for policy in problem.liabilities
    )


def warn_of_few_patterns(removed: float) -> None:
    if removed > _TOO_GOOD:
        warn(
            f"a hedge on other ages than the book's is stated to remove over {_TOO_GOOD:.0%} of "
            "the variance. That rests on volatilities with too few age patterns: real ages "
            'improve apart, and one age in one year is noisy. Calibrate with model = "pooled"'
        )


def bonds_alone(schedule: Schedule) -> Schedule:
    """The rule that hedges rates alone, on the same grid."""
    return Schedule(schedule.exposures, [rule_on_grid(InterestOnly(), schedule.exposures)])
