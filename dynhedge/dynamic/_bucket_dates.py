"""Chooses the edges of the buckets that carry the rates' local shocks, to suit one problem.

Within a bucket, the factors catch an exposure that is a straight line in maturity. So an edge
belongs wherever an exposure jumps or bends sharply: at a bond's maturity above all.
"""

from collections.abc import Sequence

import numpy as np

from dynhedge._base.quadrature import SAME_DATE
from dynhedge.market import Instrument, Liability, Model

_FEW_DATES = 8  # past this, no one liability's start or end stands out
_MANY_DATES = 60
_LAST_STRETCH = 0.25  # years


def with_buckets_for(
    model: Model,
    policies: Sequence[Liability],
    held: Sequence[Instrument],
    candidates: Sequence[Instrument],
    horizon: float,
) -> Model:
    """Return the model with buckets for these liabilities, instruments and candidates."""
    starts = {policy.first_date() for policy in policies}
    ends = {policy.last_date(model) for policy in policies}
    dates = _maturities(model, held)
    # In a wide bucket, a bond about to mature would seem free of local shocks, and be geared up.
    dates |= {date - _LAST_STRETCH for date in dates if date < horizon + SAME_DATE}
    if len(starts | ends) <= _FEW_DATES:
        dates |= starts | ends

    on_offer = _maturities(model, candidates)
    if len(on_offer) > _MANY_DATES:
        on_offer = set(np.ceil(list(on_offer)).tolist())

    last = max([*ends, *on_offer, *(item.last_date(model) for item in held)])
    return model.with_buckets(dates | on_offer, horizon, last)


def _maturities(model: Model, instruments: Sequence[Instrument]) -> set[float]:
    """Return the maturities of those that are paid for. A derivative's legs offset each other."""
    return {item.last_date(model) for item in instruments if not item.is_derivative}
