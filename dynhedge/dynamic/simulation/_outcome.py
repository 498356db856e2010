"""What either engine reports of some paths at the horizon."""

from typing import NamedTuple

from dynhedge._base.types import Floats


class Outcome(NamedTuple):
    """The final figures of some paths. Amounts are discounted.

    Attributes:
        gains: The gains from trading, before costs, less the liabilities' change in value:
            (strategies, paths).
        turnover: The accounts of turnover: (accounts, strategies, paths).
        trades: The number of trades in longevity instruments: (strategies, paths).
        micro_scale: The multiple by which micro-longevity risk counts on each path: (paths,).
        negative_paths: The number of paths on which a force of mortality fell below zero.
    """

    gains: Floats
    turnover: Floats
    trades: Floats
    micro_scale: Floats
    negative_paths: int
