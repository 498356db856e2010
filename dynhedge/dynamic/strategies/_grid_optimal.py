"""The time-consistent minimum-variance rule in discrete time, by backward induction.

Given later trades, the final error's mean is q·Z and its variance Z'PZ. One step earlier, with the
step's mean growth g and the relative covariance C of its multipliers,

    s = signs + q,    P ← g g' ∘ (s s' ∘ C + P ∘ (1 + C)),    q ← g ∘ s − signs.

The instruments that may trade on that date then minimise Z'PZ, which changes q and P again. With an
aversion a, longevity instruments minimise a Z'PZ − q·Z instead, which adds a constant to each
position. Bonds only ever hedge, so that the rule does not bet on interest rates.
"""

from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats, Mask
from dynhedge.dynamic.portfolio import Exposures
from dynhedge.dynamic.strategies._linear_rules import LinearRule, Objective

_RESOLUTION = 1e-13  # a variance this small, beside an instrument's own, is rounding error


class _Outlook(NamedTuple):
    """The final error's mean and variance as functions of Z: q and P."""

    slopes: Floats
    form: Floats


class _Trade(NamedTuple):
    """The best trade of some instruments on one date, and the outlook just before it.

    Attributes:
        traded: Which instruments trade.
        coefficients: The money in each of those, as coefficients on Z: (traded, size).
        leg_weights: As in `LinearRule`: (size,).
        before: The outlook just before the trade.
    """

    traded: Mask
    coefficients: Floats
    leg_weights: Floats
    before: _Outlook


def grid_optimal_rule(exposures: Exposures, trades: Mask, aversion: float | None) -> LinearRule:
    """Return the best rule that trades where `trades` allows: (panels, instruments).

    Once a rolled forward has traded, it also trades on each later roll.
    """
    portfolio = exposures.portfolio
    dates = exposures.mesh.edges[:-1]
    trades = trades | (portfolio.rolls(dates) & np.logical_or.accumulate(trades))
    trades &= portfolio.running(dates)
    if portfolio.resting is not None:
        trades[0] &= ~portfolio.resting

    signs = portfolio.signs_at(dates)
    growth = np.exp(exposures.mesh.over_panels(exposures.returns))
    coefficients = np.zeros((len(dates), *portfolio.unit_values.shape))
    leg_weights = np.ones((len(dates), portfolio.size))
    outlook = _Outlook(np.zeros(portfolio.size), np.zeros((portfolio.size, portfolio.size)))
    for k in reversed(range(len(dates))):
        roots = exposures.mesh.roots_in(k, exposures.volatility.row(k))
        outlook = _a_step_earlier(outlook, signs[k], growth[k], np.expm1(roots @ roots.T))
        unhedged_variances = np.diag(outlook.form).copy()

        # Bonds trade last, so going backwards they come first.
        for is_in_stage, stage_aversion in (
            (portfolio.is_bond, None),
            (~portfolio.is_bond, aversion),
        ):
            traded = trades[k] & is_in_stage
            if not traded.any():
                continue
            trade = _best_trade(exposures, k, traded, outlook, unhedged_variances, stage_aversion)
            coefficients[k, trade.traded] = trade.coefficients
            is_traded_leg = portfolio.unit_values[trade.traded].any(axis=0)
            leg_weights[k, is_traded_leg] = trade.leg_weights[is_traded_leg]
            outlook = trade.before

    objective = None if aversion is None else Objective(aversion, *outlook)
    return LinearRule(
        trades[:, None], coefficients[:, None], leg_weights, None, objective=objective
    )


def _a_step_earlier(later: _Outlook, signs: Floats, growth: Floats, covariance: Floats) -> _Outlook:
    """Return the outlook at the start of a step in which nothing trades."""
    sensitivities = signs + later.slopes
    form = np.outer(sensitivities, sensitivities) * covariance + later.form * (1 + covariance)
    form *= np.outer(growth, growth)
    return _Outlook(sensitivities * growth - signs, form)


def _best_trade(
    exposures: Exposures,
    k: int,
    traded: Mask,
    after: _Outlook,
    unhedged_variances: Floats,
    aversion: float | None,
) -> _Trade:
    """Return the best trade on the date numbered k, given the outlook just after it.

    `unhedged_variances` are those of Z's entries before any trade of that date.
    """
    portfolio = exposures.portfolio
    mixes = exposures.shares[k, 0] * portfolio.owns[traded]
    kept = ~portfolio.unit_values[traded].any(axis=0)
    gradient = mixes @ after.form
    cutoff = _RESOLUTION * (mixes**2 @ unhedged_variances).max(initial=0)
    inverse = _inverse(gradient @ mixes.T, cutoff)
    best = -inverse @ gradient * kept
    form = (after.form + gradient.T @ best) * np.outer(kept, kept)
    gains = mixes @ after.slopes  # of 1 in each instrument

    if aversion is not None:
        at_quotes = _entry_gains_on_money(exposures)[traded] if k == 0 else 0 * gains
        gains += at_quotes
        best[:, portfolio.cash] += inverse @ gains / (2 * aversion)
        form[portfolio.cash, portfolio.cash] += gains @ inverse @ gains / (2 * aversion) ** 2

        # A quote is a buyer's price, so where it would have the rule sell, the rule stays out.
        sales = np.where(at_quotes != 0, -best @ portfolio.initial, 0)
        if sales.max(initial=0) > 0:
            most_sold = np.flatnonzero(traded)[sales.argmax()]
            others = traded.copy()
            others[most_sold] = False
            return _best_trade(exposures, k, others, after, unhedged_variances, aversion)

    leg_weights = np.abs(gradient * portfolio.owns[traded]).sum(axis=0)
    before = _Outlook(after.slopes * kept + gains @ best, form)
    return _Trade(traded, best, leg_weights, before)


def _entry_gains_on_money(exposures: Exposures) -> Floats:
    """Return what 1 in each instrument gains at once, if it is bought at its quote."""
    portfolio = exposures.portfolio
    floating = portfolio.floating_values(0.0).sum(axis=1)
    return portfolio.entry_gains / (floating + 1e-300)


def _inverse(matrix: Floats, cutoff: float) -> Floats:
    """Return the inverse of a symmetric matrix, without its eigenvalues up to the cut-off."""
    values, vectors = np.linalg.eigh(matrix)
    usable = values > cutoff
    return vectors[:, usable] / values[usable] @ vectors[:, usable].T
