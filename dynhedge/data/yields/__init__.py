"""Yield curves and their histories, from tables by date and maturity."""

from dynhedge.data.yields._options import YieldOptions
from dynhedge.data.yields._reading import (
    YieldHistory,
    date_of_only_curve,
    read_every_date,
    read_month_ends,
    read_yields,
)
from dynhedge.data.yields._units import Convention
from dynhedge.data.yields._words import COMPOUNDINGS
