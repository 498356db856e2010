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
    """Return whether a day is over half a year from the start of the year `time_zero`."""
    return abs(_in_years(day) - time_zero) > _HALF_A_YEAR


def common_time_zero(mortality: Mortality, days: Iterable[datetime.date]) -> int | None:
    """Return the year at whose start this mortality, and members valued on these days, can stand.

    It is None if nothing has a date. A forecast can be rolled on, but not back.
    """
    mortality_year = mortality.time_zero
    days = sorted(days)
    if not days:
        return mortality_year

    first_day = days[0]
    last_day = days[-1]
    if is_apart(first_day, _in_years(last_day)):
        raise InputError(
            f"some members are valued on {first_day} and others on {last_day}; give them one "
            "valuation_date",
            "liabilities",
        )

    members_year = round(_in_years(last_day))
    if mortality_year is None:
        return members_year
    if not is_apart(last_day, mortality_year):
        return mortality_year
    if members_year < mortality_year:
        raise InputError(
            f"the members are valued on {last_day}, but mortality's time 0 is "
            f"{time_zero_in_words(mortality_year)}. Give a later valuation_date; or calibrate on "
            f"years up to {members_year - 1}, and give any curve the year {members_year}",
            "liabilities",
        )
    return members_year


def market_for(market: Market, liabilities: Sequence[Liability]) -> Market:
    """Return the market with each forecast rolled on to the latest date of a member or a curve."""
    year = common_time_zero(market.mortality, valuation_dates_of(liabilities))
    if year is None:
        return market
    mortality = market.mortality.rolled_on(year)
    if mortality is market.mortality:
        return market

    populations = market.mortality.populations.values()
    curve_years = [time_zero_of(population.curve) for population in populations]
    earliest = min(curve_year for curve_year in curve_years if curve_year)
    if year - earliest > 1:  # a fit starts a year before its data end, which is no news
        warn(
            f"time 0 is {time_zero_in_words(year)}, so mortality from "
            f"{time_zero_in_words(earliest)} is forecast {counted(year - earliest, 'year')} on"
        )
    return replace(market, mortality=mortality)


def valuation_dates_of(liabilities: Iterable[Liability]) -> set[datetime.date]:
    """Return the distinct days on which these policies are valued."""
    days = (policy.valuation_date for policy in liabilities)
    return {day for day in days if isinstance(day, datetime.date)}


def undated(liabilities: Iterable[Liability]) -> list[Liability]:
    """Return the same policies with no valuation date, so that they suit any market's time 0."""
    return [
        replace(policy, valuation_date=None) if policy.valuation_date else policy
        for policy in liabilities
    ]


def _in_years(day: datetime.date) -> float:
    """Return the end of a day as a year with a fraction: about 2025.0 for 31 December 2024."""
    return day.year + day.timetuple().tm_yday / 366
