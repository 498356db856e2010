"""One strategy on one path, written up as a book of trades.

The columns are tied together by

    error = gains − costs − the liabilities' change in value,
    wealth = liability + error,    cash = wealth − Σ units × price.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats
from dynhedge.dynamic.simulation._general_engine import GeneralEngine

_DIGITS = 12  # of the largest amount; beyond them an income is rounding error


class _History(NamedTuple):
    """One account after each date's trades. Amounts are discounted, and arrays run by date.

    Attributes:
        prices: The price of a unit as it is held: (dates, instruments).
        units: The units, with those that have matured: (dates, instruments).
        gains: The gains so far, before costs.
        costs: The costs so far.
        error: The hedging error so far.
        liability: The value of the payments still to come.
        paid: The value of the payments made so far.
        bank_account: What 1 at time 0 has grown to.
    """

    prices: Floats
    units: Floats
    gains: Floats
    costs: Floats
    error: Floats
    liability: Floats
    paid: Floats
    bank_account: Floats


def ledger(engine: GeneralEngine, strategy: int, path: int) -> pd.DataFrame:
    """Return the books of one of an engine's strategies on one path, in each date's money."""
    portfolio = engine.schedule.portfolio
    dates = engine.schedule.mesh.edges
    history = _history(engine, strategy, path)
    traded = np.diff(history.units, axis=0, prepend=0)
    held = history.units * portfolio.running(dates)
    money_held = held * history.prices
    wealth = history.liability + history.error

    columns = {}
    for i, name in enumerate(portfolio.instrument_names):
        columns[f"price: {name}"] = history.prices[:, i] * history.bank_account
        columns[f"traded: {name}"] = traded[:, i]
        columns[f"units: {name}"] = held[:, i]
    discounted = {
        "income": _income(history, traded, money_held),
        "cost": np.diff(history.costs, prepend=0),
        "payment": np.diff(history.paid, prepend=0),
        "cash": wealth - money_held.sum(axis=1),
        "wealth": wealth,
        "liability": history.liability,
        "error": history.error,
    }
    for name, amounts in discounted.items():
        columns[name] = amounts * history.bank_account
    columns["bank_account"] = history.bank_account
    return pd.DataFrame(columns, index=pd.Index(dates, name="time"))


def _history(engine: GeneralEngine, strategy: int, path: int) -> _History:
    """Walk one path, and return the history of one strategy's account."""
    by_date = []
    for feed, accounts in engine.walk(np.array([path])):
        account = accounts[strategy]
        liabilities = feed.liabilities()
        today = _History(
            prices=account.unit_values(as_held=True).outstanding,
            units=account.units,
            gains=account.gains,
            costs=account.costs,
            error=account.gains - account.costs - feed.liability_change(),
            liability=liabilities.outstanding,
            paid=liabilities.paid,
            bank_account=feed.bank_account(),
        )
        # The account is changed in place as the walk goes on, so the one path's figures are copied.
        by_date.append([figure[..., 0].copy() for figure in today])
    by_figure = zip(*by_date, strict=True)
    return _History._make(np.array(figure) for figure in by_figure)


def _income(history: _History, traded: Floats, money_held: Floats) -> Floats:
    """Return what the instruments paid out on each date, or were settled for.

    That is the part of their gains that they no longer hold.
    """
    units_before = history.units - traded
    price_changes = np.diff(history.prices, axis=0, prepend=0)
    revalued = (units_before * price_changes).sum(axis=1)
    income = np.diff(history.gains, prepend=0) - revalued

    largest = np.abs(money_held).max(initial=0) + np.abs(history.liability).max()
    decimals = _DIGITS - int(np.log10(largest + 1e-300))
    return np.round(income, decimals) + 0.0  # adding 0 turns −0 into 0
