"""One time 0 for a book and its mortality, so that members meet the mortality of their years."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import replace

from dynhedge._base.errors import InputError, warn
from dynhedge._base.words import counted
from dynhedge.market.contracts._liabilities import Liability
from dynhedge.market.model import Market, Mortality
from dynhedge.mortality import time_zero_in_words, time_zero_of

_HALF_A_YEAR = 0.51  # within this, ages at the nearest birthday are the same


def is_apart(day: datetime.date, time_zero: float) -> bool:
    """Whether a day is over half a year from the start of the year `time_zero`."""
    return abs(_in_years(day) - time_zero) > _HALF_A_YEAR


def common_time_zero(mortality: Mortality, days: Iterable[datetime.date]) -> int | None:
    """The year at whose start members of these valuation dates, and this mortality, can all stand.

    It is None if nothing has a date. A forecast can be rolled on, but not back.
    """
    year = mortality.time_zero
    if not (days := sorted(days)):
        return year
    first, last = days[0], days[-1]
    if is_apart(first, _in_years(last)):
        raise InputError(
            f"some members are valued on {first} and others on {last}; give them one "
            "valuation_date",
            "liabilities",
        )
    if year is not None and not is_apart(last, year):
        return year

    nearest = round(_in_years(last))
    if year is not None and nearest < year:
        raise InputError(
            f"the members are valued on {last}, but mortality's time 0 is "
            f"{time_zero_in_words(year)}. Give a later valuation_date; or calibrate on years up to "
            f"{nearest - 1}, and give any curve the year {nearest}",
            "liabilities",
        )
    return nearest


def market_for(market: Market, liabilities: Sequence[Liability]) -> Market:
    """The market with each forecast rolled on to the latest date: the members', or a curve's."""
    year = common_time_zero(market.mortality, valuation_dates_of(liabilities))
    if year is None or (mortality := market.mortality.rolled_on(year)) is market.mortality:
        return market

    curves = [population.curve for population in market.mortality.populations.values()]
    earliest = min(filter(None, map(time_zero_of, curves)))
    if year - earliest > 1:  # a fit starts a year before its data end, which is no news
        warn(
            f"time 0 is {time_zero_in_words(year)}, so mortality from "
            f"{time_zero_in_words(earliest)} is forecast {counted(year - earliest, 'year')} on"
        )
    return replace(market, mortality=mortality)


def valuation_dates_of(liabilities: Iterable[Liability]) -> set[datetime.date]:
    """The distinct days on which these policies are valued."""
    days = (policy.valuation_date for policy in liabilities)
    return {day for day in days if isinstance(day, datetime.date)}


def undated(liabilities: Iterable[Liability]) -> list[Liability]:
    """The same policies, taken to be of any market's time 0."""
    return [
        replace(policy, valuation_date=None) if policy.valuation_date else policy
        for policy in liabilities
    ]


def _in_years(day: datetime.date) -> float:
    return day.year + day.timetuple().tm_yday / 366
