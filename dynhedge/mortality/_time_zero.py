"""The date at which a population's curve starts, and the same curve from a later date.

Mortality's dates are new years: a time 0 of 2025 is the end of 2024.
"""

from dataclasses import replace
from typing import Any

from dynhedge._base.errors import InputError
from dynhedge.mortality._curves import AdjustedTable, CalibratedCurve, LaterCurve
from dynhedge.mortality._generational import GenerationalTable, from_a_later_year
from dynhedge.mortality._index_forecast import IndexForecast
from dynhedge.mortality.bayesian import AveragedForecast
from dynhedge.mortality.fitting import MortalityFit, Projection


def time_zero_of(curve: Any) -> int | None:
    """Return the year at whose start a curve begins, or None for a curve that has no date."""
    match curve:
        case CalibratedCurve():
            forecast_year = curve.forecast.first_year
            own_year = time_zero_of(curve.own)
            return forecast_year if own_year is None else max(forecast_year, own_year)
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
    """Return the same forecast with its time 0 in this year. A curve with no date stays as it is.

    A curve that need not move is returned itself, and not as a copy.
    """
    time_zero = time_zero_of(curve)
    if time_zero is None:
        return curve
    if time_zero > year:
        raise InputError(
            f"its time 0 is {time_zero_in_words(time_zero)}, which is after "
            f"{time_zero_in_words(year)}"
        )

    # A calibrated curve has the later date of its two parts, so the other may still have to move.
    if isinstance(curve, CalibratedCurve):
        return _with_both_parts_rolled_on(curve, year)
    if time_zero == year:
        return curve

    match curve:
        case AdjustedTable():
            return replace(curve, table=rolled_on(curve.table, year))
        case LaterCurve():
            return LaterCurve(curve, year - time_zero)
        case MortalityFit():
            return curve.projection(year)
        case GenerationalTable():
            return from_a_later_year(curve, year - time_zero)
        case IndexForecast():
            return curve.rolled_on(year)
    return replace(curve, first_year=year)


def time_zero_in_words(year: int) -> str:
    """Return a time 0 as messages give it, such as "the end of 2024"."""
    return f"the end of {year - 1}"


def _with_both_parts_rolled_on(curve: CalibratedCurve, year: int) -> CalibratedCurve:
    """Return the curve with its forecast, and any curve of the user's, starting in this year."""
    forecast = curve.forecast.rolled_on(year)
    own_curve = rolled_on(curve.own, year)
    if forecast is curve.forecast and own_curve is curve.own:
        return curve
    return replace(curve, forecast=forecast, own=own_curve)
