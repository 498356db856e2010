"""What the liabilities are worth at time 0, and what a lasting fall in mortality would cost.

A population's curve is its best estimate, so a payment is expected to be its amount times the
survival on that curve. Its market value adds the premium for mortality risk.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base.display import Summarised
from dynhedge._base.errors import warn
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio._greeks import Factors, KeyAges, Shocks
from dynhedge.dynamic.portfolio._portfolio import Portfolio
from dynhedge.market import Claims, Instrument, by_policy

_FAR_QUOTE = 0.3  # of the living or the dead, whichever are fewer


class Valuation(Summarised):
    """The result of `HedgingProblem.valuation`.

    Attributes:
        best_estimate: The expected payments, discounted on the yield curve.
        market_value: Y(0), which is what the hedger starts with.
        risk_premium: The second less the first.
        duration: The mean date of the payments, weighted by market value. It is the share of that
            value that a rise in all rates takes, for each unit of the rise.
    """

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._payments = Claims.joined(portfolio.model, [book.netted for book in portfolio.books])
        self._expected = np.concatenate([book.expected for book in portfolio.books])
        dates, values = self._payments.maturities, self._payments.values
        self.best_estimate = float(self._expected @ self._payments.discounts())
        self.market_value = float(portfolio.initial.sum())
        self.risk_premium = self.market_value - self.best_estimate
        if not portfolio.model.price_of_risk[portfolio.model.blocks["mortality"]].any():
            self.best_estimate, self.risk_premium = self.market_value, 0.0  # but for rounding
        self.duration = float(dates @ values) / self.market_value if self.market_value else np.nan

    def summary(self) -> pd.DataFrame:
        """Those four figures, as one row."""
        names = ("best_estimate", "market_value", "risk_premium", "duration")
        return pd.DataFrame({name: getattr(self, name) for name in names}, ["Liabilities"])

    def values(self) -> pd.DataFrame:
        """Return the value of each liability, and of one unit of each instrument.

        The rows are those of `deltas`, and the columns are `best_estimate` and `market_value`. A
        liability's value includes its spouses' pensions. A derivative at the fair rate has a market
        value of 0, and its best estimate is then less by the risk premium.
        """

        def of_each_claim(claims: Claims) -> Floats:
            survival = claims.expected_shares() * np.exp(claims.convexities(0.0))
            best_estimate = claims.amounts * survival * claims.discounts()
            return np.column_stack([best_estimate, claims.values])

        return self._by_contract(of_each_claim, ["best_estimate", "market_value"])

    def cash_flows(self) -> pd.DataFrame:
        """By year from time 0: the `expected` payments, less any premiums, and their values.

        Year 0 runs from time 0 up to, and not including, time 1.
        """
        years = np.floor(self._payments.maturities + SAME_DATE).astype(int)
        columns = {
            "expected": self._expected,
            "best_estimate": self._expected * self._payments.discounts(),
            "market_value": self._payments.values,
        }
        table = pd.DataFrame({name: np.bincount(years, flows) for name, flows in columns.items()})
        return table.rename_axis("year")

    def fixed_rates(self) -> pd.DataFrame:
        """Each forward's and swap's fair `fixed_rate`, and its `best_estimate` with no premium.

        An S-forward's is a share alive, and a q-forward's a death probability. A swap's is the
        level share alive that is worth as much as its fixed amounts. A rolled forward's is that of
        the first. If some are `quoted`, `quote_cost` is what buying a unit at that rate loses.
        """
        portfolio, rows = self._portfolio, {}
        for i, item in enumerate(portfolio.instruments):
            if item.is_derivative and not item.books:
                cost = np.nan if item.fixed_rate is None else -portfolio.entry_gains[i]
                rows[portfolio.instrument_names[i]] = [
                    *_fixed_rates(portfolio, item),
                    item.fixed_rate,
                    cost,
                ]
        columns = ["fixed_rate", "best_estimate", "quoted", "quote_cost"]
        table = pd.DataFrame(list(rows.values()), list(rows), columns, float)
        has_quotes = table["quoted"].notna().any()
        return table[columns if has_quotes else columns[:2]].rename_axis("instrument")

    def fees(self) -> pd.DataFrame:
        """For each book swap, the `best_estimate` of what it pays, and its fixed amounts' excess.

        `fee` is that excess as a fraction, and `fee_value` its present value. `fair_fee` is the
        fraction at which its price is 0: the model's risk premium.
        """
        portfolio, rows = self._portfolio, {}
        for i, item in enumerate(portfolio.instruments):
            if not (books := item.books):
                continue
            values = portfolio.unit_values[i]
            expected = sum(book.expected @ book.claims.discounts() for book in books)
            floating, fixed = values @ portfolio.is_floating, -values @ ~portfolio.is_floating
            shares = np.round(np.array([fixed, floating]) / expected - 1, 12) + 0.0
            rows[portfolio.instrument_names[i]] = [
                expected,
                shares[0],
                shares[0] * expected,
                shares[1],
            ]
        columns = ["best_estimate", "fee", "fee_value", "fair_fee"]
        return pd.DataFrame(list(rows.values()), list(rows), columns, float).rename_axis(
            "instrument"
        )

    def deltas(self, factors: Sequence[int | str] | None = None) -> pd.DataFrame:
        """What each liability, and a unit of each instrument, gains from a shock to each factor.

        A model's factor is shocked by 1, which is a year's standard deviation.

        Args:
            factors: By default all the model's. A number is that of a mortality factor, from 1;
                "rates 1" is the first of the rates. Two more serve any model: "level" raises every
                force of mortality in proportion, and "trend" does so by the years until it acts.
        """
        return self._greeks(Factors.of(self._portfolio.model, factors))

    def key_q_durations(self, ages: Sequence[float]) -> pd.DataFrame:
        """Li and Luo's: what they gain for each unit that the death probability at a key age rises.

        The rise falls in a straight line to 0 at the next key age on each side, and is level
        beyond the first and the last. It strikes every population, in every year.
        """
        return self._greeks(KeyAges.of(ages))

    def _greeks(self, shocks: Shocks) -> pd.DataFrame:
        def of_each_claim(claims: Claims) -> Floats:
            return claims.values[:, None] * shocks.loadings(claims, 0.0)

        return self._by_contract(of_each_claim, shocks.labels)

    def _by_contract(
        self, of_each_claim: Callable[[Claims], Floats], columns: Sequence[Any]
    ) -> pd.DataFrame:
        """Return some figures of claims, summed for each liability and each instrument's unit."""
        portfolio = self._portfolio
        policies = {
            row: policy
            for book in portfolio.books
            for row, policy in zip(book.rows, book.policies, strict=True)
            if not book.is_of_spouses
        }
        owed = by_policy(portfolio.books, of_each_claim)
        rows = [owed[row] for row in policies]
        names = [("liabilities", policy.label) for policy in policies.values()]
        for name, item in zip(portfolio.instrument_names, portfolio.instruments, strict=True):
            rows.append(of_each_claim(_every_leg(portfolio, item)).sum(axis=0))
            names.append(("instruments", name))
        index = pd.MultiIndex.from_tuples(names, names=["side", "name"])
        return pd.DataFrame(np.array(rows) + 0.0, index, columns)  # adding 0 turns −0 into 0


def _fixed_rates(portfolio: Portfolio, item: Instrument) -> Floats:
    """At the market's prices, and on the best estimate."""
    first, model = item.series(portfolio.horizon)[0.0], portfolio.model
    fair, certain = first.fair_shares(model, portfolio.horizon)
    survival = first.floating_legs(model, portfolio.horizon, condensed=False).expected_shares()
    shares = np.array([fair, certain @ survival / certain.sum()])
    return 1 - shares if item.pays_on_deaths else shares


def warn_of_far_quotes(portfolio: Portfolio) -> None:
    for name, item in zip(portfolio.instrument_names, portfolio.instruments, strict=True):
        if item.fixed_rate is not None:
            fair = _fixed_rates(portfolio, item)[0]
            if abs(item.fixed_rate - fair) > _FAR_QUOTE * min(fair, 1 - fair):
                what = "death probability" if item.pays_on_deaths else "share alive"
                warn(
                    f"{name} is quoted at {item.fixed_rate:g}, far from the model's {fair:.4g}. "
                    f"Check that it is a {what}; if so, the quote's cost rests on your forecast"
                )


def stress_changes(portfolio: Portfolio, fall: float) -> tuple[float, Floats]:
    """What the liabilities, and a unit of each instrument, gain in value if every q falls for good.

    As in Solvency II, a policy that the fall would make cheaper is left as it is.
    """

    def changes(claims: Claims) -> Floats:
        before = claims.expected_shares()
        ratios = np.divide(
            claims.expected_shares(fall), before, out=np.ones(len(claims)), where=before > 0
        )
        return claims.values * (ratios - 1)

    owed, of_a_unit = value_changes(portfolio, changes)
    return float(np.maximum(owed, 0).sum()), of_a_unit


def value_changes(
    portfolio: Portfolio, changes: Callable[[Claims], Floats]
) -> tuple[Floats, Floats]:
    """Return what each liability, and a unit of each instrument, gains on all its real payments.

    `changes` gives each claim's gain, on its first axis.
    """
    owed = by_policy(portfolio.books, changes)
    of_a_unit = np.zeros((len(portfolio.instruments), *owed.shape[1:]))
    for i, item in enumerate(portfolio.instruments):
        gains = (
            by_policy(item.books, changes) if item.books else changes(_every_leg(portfolio, item))
        )
        of_a_unit[i] = gains.sum(axis=0)
    return owed, of_a_unit


def _every_leg(portfolio: Portfolio, item: Instrument) -> Claims:
    return item.series(portfolio.horizon)[0.0].legs(
        portfolio.model, portfolio.horizon, condensed=False
    )
