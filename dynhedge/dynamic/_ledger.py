"""One path's record from the kernel, written up as a book of trades."""

import numpy as np
import pandas as pd

from dynhedge._types import Floats
from dynhedge.dynamic._program import Layout
from dynhedge.dynamic._schedule import Schedule


def ledger(schedule: Schedule, layout: Layout, record: Floats, strategy: int) -> pd.DataFrame:
    """`record` is the work array on every date: (dates, rows)."""
    portfolio, dates = schedule.portfolio, schedule.mesh.edges
    bank = np.exp(portfolio.claims.model.process(None).mean_integral(dates) + record[:, 0])
    values = record[:, layout.prices : layout.carried] * portfolio.claims.values
    unpaid = portfolio.outstanding(dates)

    count = len(portfolio.prices)
    own = strategy * count + np.arange(count)
    held = record[:, layout.held + own]
    held[-1] = record[-1, layout.carried + own] * unpaid[-1, portfolio.instruments]
    prices = values[:, portfolio.instruments]
    units = held / prices
    traded = np.diff(units, axis=0, prepend=0)
    traded[np.abs(traded) < 1e-12 * np.abs(units)] = 0  # rounding, where the position was kept

    owed = (values * unpaid)[:, portfolio.liabilities].sum(axis=1)
    paid = (values * ~unpaid)[:, portfolio.liabilities].sum(axis=1)
    error = record[:, layout.errors + strategy]
    # An instrument is redeemed at its price on the day it matures, and has none after.
    quoted = np.vstack([unpaid[:1], unpaid[:-1]])[:, portfolio.instruments]
    columns = {}
    for i, name in enumerate(portfolio.instrument_names):
        columns[f"price: {name}"] = prices[:, i] * bank * quoted[:, i]
        columns[f"traded: {name}"] = traded[:, i]
        columns[f"units: {name}"] = units[:, i]
    discounted = {
        "payment": np.diff(paid, prepend=0),
        "cash": owed + error - held.sum(axis=1),
        "wealth": owed + error,
        "liability": owed,
        "error": error,
    }
    columns |= {name: amount * bank for name, amount in discounted.items()} | {"bank_account": bank}
    return pd.DataFrame(columns, index=pd.Index(dates, name="time"))
