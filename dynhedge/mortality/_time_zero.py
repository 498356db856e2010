"""The date at which a population's curve starts, and the same curve from a later date.

Mortality's dates are new years: a time 0 of 2025 is the end of 2024.
"""

from dataclasses import replace
from typing import Any

from dynhedge._base.errors import InputError
from dynhedge.mortality._curves import AdjustedTable, CalibratedCurve, LaterCurve
from dynhedge.mortality._generational import GenerationalTable, from_a_later_year
from dynhedge.mortality._index_model import IndexForecast
from dynhedge.mortality.bayesian import AveragedForecast
from dynhedge.mortality.fitting import MortalityFit, Projection


def time_zero_of(curve: Any) -> int | None:
    """The year at whose start a curve begins, or None for a curve that has no date."""
    match curve:
        case CalibratedCurve():
            return max(curve.forecast.first_year, time_zero_of(curve.own) or 0)
        case AdjustedTable():
            return time_zero_of(curve.table)
        case LaterCurve():
            year = time_zero_of(curve.table)
            return None if year is None else year + curve.years
        case IndexForecast() | Projection() | AveragedForecast():
            return curve.first_year
        case MortalityFit():
            return curve.time_zero
        case GenerationalTable():
            return curve.year
    return None


def rolled_on(curve: Any, year: int) -> Any:
    """The same forecast with its time 0 in this year. A curve with no date stays as it is."""
    if (own_year := time_zero_of(curve)) is None:
        return curve
    if own_year > year:
        raise InputError(
            f"its time 0 is {time_zero_in_words(own_year)}, which is after "
            f"{time_zero_in_words(year)}"
        )

    match curve:
        case CalibratedCurve():
            forecast, own = curve.forecast.rolled_on(year), rolled_on(curve.own, year)
            is_same = forecast is curve.forecast and own is curve.own
            return curve if is_same else replace(curve, forecast=forecast, own=own)
        case _ if own_year == year:
            return curve
        case AdjustedTable():
            return replace(curve, table=rolled_on(curve.table, year))
        case LaterCurve():
            return LaterCurve(curve, year - own_year)
        case MortalityFit():
            return curve.projection(year)
        case GenerationalTable():
            return from_a_later_year(curve, year - own_year)
        case IndexForecast():
            return curve.rolled_on(year)
    return replace(curve, first_year=year)


def time_zero_in_words(year: int) -> str:
    """A time 0 as messages give it, such as "the end of 2024"."""
    return f"the end of {year - 1}"
