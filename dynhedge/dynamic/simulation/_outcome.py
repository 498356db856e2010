"""What either engine reports of some paths at the horizon."""

from typing import NamedTuple

from dynhedge._base.types import Floats


class Outcome(NamedTuple):
    """Arrays end in (strategies, paths), and amounts are discounted."""

    gains: Floats  # from trading, before costs, less the liabilities' change in value
    turnover: Floats  # by account, as in `Frictions._tariffs`
    trades: Floats  # of longevity instruments
    micro_scale: Floats  # by path alone
    negative_paths: int
