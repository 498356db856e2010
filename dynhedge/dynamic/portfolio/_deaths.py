"""The risk of one member's death: its variance, and the outcomes that it has.

Two payments that are made while the same life lasts have the covariance of their values times
1/S − 1, where S is the chance that the life lasts to the earlier one. Only deaths before the
horizon count.
"""

from typing import NamedTuple

import numpy as np

from dynhedge._base.quadrature import SAME_DATE, merged_dates
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.portfolio._at_horizon import LARGEST_EXPONENT, AtHorizon, VarianceByDate
from dynhedge.market import Book, Claims

DEATH_PERIODS = 40
"""The most periods before the horizon that are told apart as the time of a death."""
_LATER_STEP = 2.0  # years between the dates that stand for spouses' payments past the horizon


class Outcomes(NamedTuple):
    """The things that may happen to one life, or to one couple.

    Attributes:
        chances: The chance of each: (outcomes,).
        costs: What a policy then costs: (outcomes,), or (policies, outcomes) for a whole book.
    """

    chances: Floats
    costs: Floats


def variance_of_members(book: Book, at_horizon: AtHorizon) -> VarianceByDate:
    """Return each policy's variance if it were on one life: (policies, dates)."""
    values = book.amounts * book.claims.values
    variances = values @ _covariance(book, at_horizon) * values
    return VarianceByDate(book.claims.maturities, variances)


def _covariance(book: Book, at_horizon: AtHorizon) -> Floats:
    """Return E[V_c V_d (1/S − 1)] for each two claims that start at 1: (claims, claims).

    S is the survival to the earlier claim's date, or to the horizon if that comes first.
    """
    observed = np.minimum(book.claims.observed, at_horizon.horizon)
    dates, date_of_claim = np.unique(observed, return_inverse=True)
    earlier_date = np.minimum.outer(date_of_claim, date_of_claim)

    # A claim that pays at time 0 has no rate risk.
    survivals = Claims.of(book.claims.model, 0.0, (book.cohort, dates, book.multiplier))
    prices = at_horizon.law_of(book.claims)
    survival = at_horizon.law_of(survivals)

    # All three are lognormal, so E[V_c V_d / S] is E[V_c V_d] E[1/S] times the exponential of
    # minus the covariances of log V_c and log V_d with log S.
    log_variance = (survival.roots**2).sum(axis=1)
    log_mean_inverse = log_variance - survival.growth - survivals.mean_log_prices(0.0)
    with_survival = np.take_along_axis(prices.roots @ survival.roots.T, earlier_date, axis=1)
    log_ratio = log_mean_inverse[earlier_date] - with_survival - with_survival.T
    return prices.second_moments() * np.expm1(np.minimum(log_ratio, LARGEST_EXPONENT))


def outcomes_of_members(book: Book, horizon: float) -> Outcomes:
    """Return the chance of dying in each period or not at all, and what each policy then costs."""
    curve = book.claims.model.process(book.cohort).initial
    observed = np.minimum(book.claims.observed, horizon)
    edges = np.union1d(0, observed)
    if len(edges) > DEATH_PERIODS + 1:
        edges = np.linspace(0, edges[-1], DEATH_PERIODS + 1)

    alive = np.exp(-book.multiplier * curve.integral(edges))
    chances = -np.diff(alive, append=0)
    middles = (edges[1:] + edges[:-1]) / 2
    times_of_death = np.append(middles, np.inf)

    integrated_force = book.multiplier * curve.integral(observed)
    one_over_survival = np.exp(np.minimum(integrated_force, LARGEST_EXPONENT))
    values_if_alive = book.amounts * book.claims.values * one_over_survival
    is_paid = observed[:, None] <= times_of_death + SAME_DATE
    return Outcomes(chances, values_if_alive @ is_paid)


def fewer_dates(dates: Floats, horizon: float) -> tuple[Floats, Ints]:
    """Return a few dates that stand for many, and the place of the nearest for each of the many.

    Time 0 and the horizon are among the few.
    """
    early = merged_dates([np.unique(dates)], 0, horizon)
    if len(early) > DEATH_PERIODS + 1:
        early = np.linspace(0, horizon, DEATH_PERIODS + 1)
    late = np.arange(horizon + _LATER_STEP, dates.max() + _LATER_STEP, _LATER_STEP)
    fewer = np.append(early, late)
    positions = np.interp(dates, fewer, np.arange(len(fewer)))
    return fewer, np.round(positions).astype(int)
