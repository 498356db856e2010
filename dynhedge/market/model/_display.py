"""How a market shows at a prompt and in a notebook."""

import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from dynhedge._base.words import counted, joined
from dynhedge.market.formulas import Formula, TabulatedFormula
from dynhedge.market.model._parts import Mortality, Rates

# A calibration may have dozens of populations and factors, and thousands of signs in a formula.
_MOST_POPULATIONS = 6
_MOST_FACTORS = 5
_LONGEST_TEXT = 80
_LONG_DECIMAL = re.compile(r"\d+\.\d{10,}(e[-+]?\d+)?")  # an estimate, to more digits than are read


class _Row(NamedTuple):
    """One line of the table: as a rule, one factor of one curve."""

    curve: str
    factor: str = ""
    volatility: str = ""
    price_of_risk: str = ""


def market_in_words(rates: Rates, mortality: Mortality) -> str:
    """Return one line with the numbers of factors and the names of the populations."""
    rate_factors = counted(len(rates.price_of_risk), "rate factor")
    mortality_factors = counted(len(mortality.price_of_risk), "mortality factor")
    words = f"Market of {rate_factors} and {mortality_factors}"
    if mortality.populations:
        words += f", for {joined(_shortened(name) for name in mortality.populations)}"
    return words


def market_as_html(rates: Rates, mortality: Mortality, parameters: Mapping[str, float]) -> str:
    """Return a small table of each curve's factors, with their volatilities and prices of risk."""
    rows = _rows_of("rates", rates.volatility, rates.price_of_risk)
    if rates.local_volatility:
        rows.append(_Row("rates", "local shocks", f"{float(rates.local_volatility):.4g}", "0"))
    populations = list(mortality.populations.items())
    for name, population in populations[:_MOST_POPULATIONS]:
        rows += _rows_of(_shortened(name), population.volatility, mortality.price_of_risk)
    if len(populations) > _MOST_POPULATIONS:
        rows.append(_Row(counted(len(populations) - _MOST_POPULATIONS, "more population")))

    table = pd.DataFrame(rows, columns=["curve", "factor", "volatility", "price of risk"])
    blocks = [
        f"<p>{escape(market_in_words(rates, mortality))}</p>",
        table.to_html(index=False, escape=True),
    ]
    if parameters:
        values = [f"{_shortened(name)} = {value:.4g}" for name, value in parameters.items()]
        blocks.append(f"<p>Parameters: {escape(joined(values, most=12))}</p>")
    return "\n".join(blocks)


def _rows_of(curve: str, volatility: Sequence[Formula], prices: Sequence[float]) -> list[_Row]:
    """Return a row for each of a curve's first factors, and one that counts the rest."""
    factors = list(zip(volatility, prices, strict=True))
    rows = [
        _Row(curve, str(number), _volatility_in_words(formula), f"{float(price):.4g}")
        for number, (formula, price) in enumerate(factors[:_MOST_FACTORS], 1)
    ]
    if len(factors) > _MOST_FACTORS:
        rows.append(_Row(curve, f"{len(factors) - _MOST_FACTORS} more"))
    return rows


def _volatility_in_words(formula: Formula) -> str:
    if isinstance(formula, TabulatedFormula):
        return f"calibrated, {counted(len(formula.terms), 'term')}"
    return _shortened(_LONG_DECIMAL.sub(lambda number: f"{float(number[0]):.4g}", str(formula)))


def _shortened(value: object) -> str:
    """Return the value as one line of text, cut short if it is long."""
    text = " ".join(str(value).split())
    if len(text) <= _LONGEST_TEXT:
        return text
    return text[: _LONGEST_TEXT - 1] + "…"
