"""Liabilities and instruments as claims."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.parallel import one_blas_thread
from dynhedge._base.quadrature import SAME_DATE, gauss_legendre, merged_dates
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.contracts._condensing import across_cohorts, along_maturities
from dynhedge.market.contracts._contracts import (
    Bond,
    Instrument,
    Liability,
    LongevityBond,
    QForward,
    SurvivorSwap,
    cohort_of,
    floating_leg,
)
from dynhedge.market.contracts._payments import (
    Book,
    book_of,
    end_of,
    is_continuous,
    separate_payments,
)
from dynhedge.market.model import Cohort, Model, curve_key, curves_of


def books_of(model: Model, liabilities: Sequence[Liability], horizon: float) -> list[Book]:
    groups: dict[Cohort, list[Liability]] = {}
    for policy in liabilities:
        groups.setdefault(Cohort(policy.population, float(policy.age)), []).append(policy)
    return [book_of(model, cohort, policies, horizon) for cohort, policies in groups.items()]


def liability_claims(model: Model, books: Sequence[Book], horizon: float) -> Claims:
    with one_blas_thread:
        claims = Claims.joined(model, [along_maturities(book, horizon) for book in books])
        return across_cohorts(claims, horizon)


def instrument_legs(
    model: Model, instrument: Instrument, horizon: float, *, condensed: bool = True
) -> Claims:
    """A unit of the instrument. Floating legs have a positive value, and fixed ones a negative."""
    if isinstance(instrument, SurvivorSwap):
        [book] = books_of(model, [floating_leg(instrument)], horizon)
        floating = along_maturities(book, horizon) if condensed else book.netted
    else:
        since = instrument.maturity - 1 if isinstance(instrument, QForward) else 0
        floating = Claims.paying_one(model, cohort_of(instrument), instrument.maturity, since=since)
    if isinstance(instrument, Bond | LongevityBond):
        return floating
    fixed = replace(floating, cohorts=(None,) * len(floating), values=-floating.values)
    return Claims.joined(model, [floating, fixed])


def last_date(model: Model, contract: Liability | Instrument) -> tuple[float, str]:
    """When a contract last pays, and the key that says so."""
    policy = floating_leg(contract) if isinstance(contract, SurvivorSwap) else contract
    place = "end" if isinstance(contract, Liability) else "maturity"
    if not isinstance(policy, Liability):
        return policy.maturity, place
    if is_continuous(policy):
        return end_of(model, policy), place
    return float(separate_payments(model, policy).dates.max()), place


class Coverage:
    """Refuses dates past the end of a curve, or past where its formula holds."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._checked: dict[Cohort | None, float] = {}

    def check(self, cohort: Cohort | None, date: float, place: str) -> None:
        for curve in curves_of(cohort):
            if date > self._checked.get(curve, 0):
                self._check_curve(curve, date, place)
                self._checked[curve] = date

    def _check_curve(self, cohort: Cohort | None, date: float, place: str) -> None:
        initial, key = self._model.process(cohort).initial, f"{curve_key(cohort)}.curve"
        if date > initial.end + SAME_DATE:
            whom = f" for age {cohort.age:g}" if cohort else ""
            raise InputError(
                f"{date:g} years is past the end of {key}, which reaches {initial.end:g} "
                f"years{whom}; extend_to lengthens a curve",
                place,
            )
        try:
            self._model.process(cohort).check_up_to(date)
        except InputError as error:
            raise InputError(f"in {curve_key(cohort)}.volatility, {error.cause}", place) from None
        edges = merged_dates([initial.knots], 0, date)
        dates = gauss_legendre(edges[:-1], edges[1:], 2)[0].ravel()
        rates = initial.rate(dates)
        if (broken := ~np.isfinite(rates)).any():
            raise InputError(f"{key} has no finite value near T = {dates[broken][0]:.2g}", place)
        if cohort and (rates < 0).any():
            raise InputError(f"{key} is negative near T = {dates[rates < 0][0]:.2g}", place)
        if not cohort and np.abs(rates).max(initial=0) > 1:
            raise InputError(
                f"{key} reaches {rates[np.abs(rates).argmax()]:.3g}; write rates as fractions, "
                "0.03 for 3%",
                place,
            )
