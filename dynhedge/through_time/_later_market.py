"""A market a year on, if the year brought no news: next year's forwards are this year's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from dynhedge.market import CohortForecast, Market, YieldCurve, is_function, later_formula
from dynhedge.mortality import LaterCurve


def market_a_year_on(market: Market) -> Market:
    """Return the market with each curve moved along by a year. Volatilities stay as written."""
    rates = replace(market.rates, curve=rates_curve_later(market.rates.curve, 1))
    populations = {
        name: replace(population, curve=_mortality_a_year_on(population.curve))
        for name, population in market.mortality.populations.items()
    }
    return Market(rates, replace(market.mortality, populations=populations), market.parameters)


def rates_curve_later(curve: Any, years: int) -> Any:
    """Return the yield curve that a curve's forward rates imply after so many years."""
    if isinstance(curve, YieldCurve):
        return curve.later(years)
    if is_function(curve):
        return partial(_rate_later, curve, years)
    return later_formula(str(curve), years)


def _mortality_a_year_on(curve: Any) -> Any:
    if isinstance(curve, CohortForecast):
        return LaterCurve(curve, 1)
    if is_function(curve):
        return partial(_force_a_year_on, curve)
    return later_formula(str(curve), 1)


def _rate_later(rate: Callable[[Any], Any], years: int, maturity: Any) -> Any:
    return rate(maturity + years)


def _force_a_year_on(force: Callable[[Any, Any], Any], age: Any, maturity: Any) -> Any:
    return force(age - 1, maturity + 1)
