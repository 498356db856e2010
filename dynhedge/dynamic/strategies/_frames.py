"""Arrays of results as labelled tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio import Portfolio
from dynhedge.dynamic.strategies._rules import Strategy


def by_strategy(strategies: Sequence[Strategy], columns: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.Index([s.name for s in strategies], name="name"))


def by_date(
    dates: Floats,
    strategies: Sequence[Strategy],
    portfolio: Portfolio,
    columns: Mapping[str, Floats],
) -> pd.DataFrame:
    """A long table from arrays (dates, strategies, instruments)."""
    index = pd.MultiIndex.from_product(
        [[s.name for s in strategies], portfolio.instrument_names, dates],
        names=["strategy", "instrument", "time"],
    )
    flat = {name: np.moveaxis(values, 0, -1).ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index=index).reset_index()
