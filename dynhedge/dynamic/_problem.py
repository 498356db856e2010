"""What is to be hedged, with what, and until when."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.words import counted
from dynhedge.dynamic._bucket_dates import with_buckets_for
from dynhedge.dynamic._closed_form import ClosedForm, closed_form
from dynhedge.dynamic.portfolio import Portfolio, Valuation, warn_of_far_quotes
from dynhedge.market import (
    RATES,
    Book,
    Claims,
    Instrument,
    Liability,
    Market,
    Model,
    books_of,
    check_contracts,
    check_curve,
    liability_claims,
    market_for,
    warn_of_calibration,
    warn_of_excess_premium,
    with_spouses,
)

WEEKLY = 52
"""The steps a year of the trading grid, unless another is asked for."""
USUAL_PATHS = 10_000
"""The paths of a simulation, unless another number is asked for."""
MOST_POLICIES = 2 * limits.LIABILITIES
"""As a book ages, each group of members can gain one of spouses in payment."""


@dataclass(frozen=True)
class HedgingProblem:
    """Liabilities, and the instruments that may hedge them.

    The hedger starts with the liabilities' market value. The hedging error is her wealth less
    the liabilities' value at `horizon`, in years. Payments that fall due earlier come out of
    her wealth. If the liabilities or some of the curves have a later date than the rest, the
    problem's `market` has each forecast rolled on to that date.

    A pension of 1 a year from age 65 to 85, for men who are now 55, and two bonds to hedge it:

    >>> import dynhedge as dh
    >>> rates = dh.Rates(volatility=["0.01*exp(-0.03*(T - t))"], price_of_risk=[0], curve="0.03")
    >>> men = dh.Population(volatility=["3e-4"], curve="0.004*exp(0.09*(x + T - 55))")
    >>> market = dh.Market(rates, dh.Mortality(price_of_risk=[0.3], populations={"men": men}))
    >>> pension = dh.Annuity(population="men", age=55, start=10, end=30)
    >>> assets = [dh.Bond(maturity=30), dh.LongevityBond(population="men", age=55, maturity=30)]
    >>> problem = dh.HedgingProblem(market, [pension], assets, horizon=10)
    >>> round(problem.liability_value, 2)
    9.03
    """

    market: Market
    liabilities: Sequence[Liability]
    instruments: Sequence[Instrument]
    horizon: float
    _portfolio: Portfolio = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        Model.of(self.market)  # which refuses anything else
        horizon = checks.number(self.horizon, "horizon", at_least=1e-3, at_most=limits.YEARS)
        liabilities = checks.listed(self.liabilities, "liabilities", Liability, MOST_POLICIES)
        instruments = checks.listed(
            self.instruments, "instruments", Instrument, limits.INSTRUMENTS, may_be_empty=True
        )
        market = market_for(self.market, liabilities)
        portfolio = portfolio_for(Model.of(market), liabilities, instruments, horizon)
        object.__setattr__(self, "market", market)
        object.__setattr__(self, "liabilities", liabilities)
        object.__setattr__(self, "instruments", instruments)
        object.__setattr__(self, "_portfolio", portfolio)
        struck = [item for _, item in in_series(by_place([], instruments), horizon)]
        policies = [policy for _, policy in by_place(liabilities, [])]
        warn_of_excess_premium(portfolio.model, [*policies, *struck])
        warn_of_far_quotes(portfolio)
        warn_of_calibration(portfolio.model, portfolio.books)

    def __repr__(self) -> str:
        return f"<HedgingProblem: {self._in_words}>"

    def _repr_html_(self) -> str:
        heading = f"<p>Hedging problem: {escape(self._in_words)}</p>"
        if not self.instruments:
            return heading + self.market._repr_html_()
        rows = {
            "instrument": list(self.prices),
            "hedges": [item.hedges for item in self.instruments],
            "price": [f"{round(price, 12) + 0.0:.5g}" for price in self.prices.values()],
        }
        return heading + pd.DataFrame(rows).to_html(index=False) + self.market._repr_html_()

    @property
    def _in_words(self) -> str:
        # A member file makes thousands of liabilities, and each may be one person's.
        count = len(self.liabilities)
        owed = "1 liability" if count == 1 else f"{count:,} liabilities"
        return (
            f"{owed} worth {self.liability_value:,.6g}, "
            f"{counted(len(self.instruments), 'instrument')}, "
            f"and a horizon of {counted(self.horizon, 'year')}"
        )

    @property
    def liability_value(self) -> float:
        """Y(0), the market value of the liabilities."""
        return float(self._portfolio.initial.sum())

    @property
    def prices(self) -> dict[str, float]:
        """The price of each instrument at time 0, by name. A quote is not priced at 0."""
        prices = map(math.fsum, self._portfolio.first_values)
        return dict(zip(self._portfolio.instrument_names, prices, strict=True))

    def valuation(self) -> Valuation:
        """The best estimate, risk premium and duration; cash flows, fixed rates and Greeks."""
        return Valuation(self._portfolio)

    def closed_form(self) -> ClosedForm:
        """The state, its dynamics, the prices, G(t) and ∂G/∂X as sympy expressions."""
        return closed_form(self._portfolio, self.liabilities)


def portfolio_of(problem: HedgingProblem) -> Portfolio:
    if not isinstance(problem, HedgingProblem):
        raise InputError(f"expected a HedgingProblem, found {type(problem).__name__}", "problem")
    return problem._portfolio


def instruments_of(problem: HedgingProblem) -> Sequence[Instrument]:
    """With each book swap as it is for the problem's liabilities."""
    return problem._portfolio.instruments


def portfolio_for(
    model: Model,
    liabilities: Sequence[Liability],
    instruments: Sequence[Instrument],
    horizon: float,
    candidates: Sequence[tuple[str, Instrument]] = (),
) -> Portfolio:
    """Its model can price the `candidates` too."""
    placed = by_place([], instruments)
    for place, item in [*placed, *candidates]:
        with located(place):
            item.check_role()

    # A swap on books settles on too many cohorts to give each a factor for its cell noise.
    # `MicroRisk` adds that noise instead, and the books have been checked already.
    struck = in_series([*placed, *candidates], horizon)
    settled = [cohort for _, item in struck if not item.books for cohort in item.cohorts]
    model = model.settling_on(settled)
    traded = [(place, item) for place, item in in_series(placed, horizon) if not item.books]
    policies = by_place(liabilities, [])
    check_contracts(model, [*policies, *traded])
    check_curve(model, RATES, horizon, "horizon")
    if model.rates.local_volatility:
        held = [item for _, item in traded]
        on_offer = [item for _, item in candidates]
        model = with_buckets_for(model, [each for _, each in policies], held, on_offer, horizon)

    books = books_of(model, liabilities, horizon)
    owed = liability_claims(model, books, horizon)
    placed = written_on(books, owed, placed)
    legs = [legs_of(model, item, horizon, place) for place, item in placed]
    return assembled(owed, books, [item for _, item in placed], legs, horizon)


def written_on(
    books: Sequence[Book], owed: Claims, placed: Sequence[tuple[str, Instrument]]
) -> list[tuple[str, Instrument]]:
    """With each book swap as it is for these liabilities."""
    found = []
    for place, item in placed:
        with located(place):
            found.append((place, item.written_on(books, owed)))
    return found


def in_series(
    placed: Sequence[tuple[str, Instrument]], horizon: float
) -> list[tuple[str, Instrument]]:
    """With each rolled forward as the forwards that it is in turn."""
    found = []
    for place, item in placed:
        with located(place):
            found += [(place, each) for each in item.series(horizon).values()]
    return found


def by_place(
    liabilities: Sequence[Liability], instruments: Sequence[Instrument]
) -> list[tuple[str, Any]]:
    """Each contract, after the words by which an error names it."""
    policies = [
        (f"liabilities ({policy.name})" if policy.name else f"liabilities[{i}]", policy)
        for i, policy in enumerate(liabilities)
    ]
    return [
        *with_spouses(policies),
        *((f"instruments[{i}]", item) for i, item in enumerate(instruments)),
    ]


def legs_of(model: Model, instrument: Instrument, horizon: float, place: str) -> Claims:
    legs = [each.legs(model, horizon) for each in instrument.series(horizon).values()]
    if not all((each.values > 1e-100).any() for each in legs):
        raise InputError("nobody is left alive by then", f"{place}.maturity")
    return Claims.joined(model, legs)


def with_portfolio(problem: HedgingProblem, portfolio: Portfolio) -> HedgingProblem:
    """The same liabilities with this portfolio's instruments, and nothing condensed again."""
    other = copy.copy(problem)
    object.__setattr__(other, "instruments", tuple(portfolio.instruments))
    object.__setattr__(other, "_portfolio", portfolio)
    return other


def assembled(
    owed: Claims,
    books: Sequence[Book],
    instruments: Sequence[Instrument],
    legs: Sequence[Claims],
    horizon: float,
) -> Portfolio:
    claims = Claims.joined(owed.model, [owed, *legs])
    if len(claims) > limits.CLAIMS:
        raise InputError(
            f"they need {len(claims):,} claims; the limit is {limits.CLAIMS:,}", "liabilities"
        )
    return Portfolio(
        claims=claims,
        owners=np.repeat(np.arange(len(legs)), np.array([len(each) for each in legs], dtype=int)),
        books=books,
        horizon=horizon,
        instruments=instruments,
        instrument_names=names_of(instruments),
    )


def names_of(instruments: Sequence[Instrument]) -> tuple[str, ...]:
    """Return the instruments' labels, with numbers after those that are not unique."""
    labels = [instrument.label for instrument in instruments]
    return tuple(
        f"{label} #{labels[: i + 1].count(label)}" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    )
