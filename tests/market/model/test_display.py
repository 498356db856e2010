"""How a market shows at a prompt and in a notebook."""

import re
from dataclasses import replace

import dynhedge as dh
from dynhedge.market import TabulatedFormula, TabulatedTerm
from tests import cases


def rows_of(market):
    rows = re.findall("<tr>(.*?)</tr>", market._repr_html_(), re.DOTALL)
    return [re.findall("<td>(.*?)</td>", row) for row in rows]


def with_populations(populations, factors):
    mortality = dh.Mortality(price_of_risk=[0.1] * factors, populations=populations)
    return replace(cases.market(), mortality=mortality)


def test_the_table_has_each_factor_of_each_curve():
    market = cases.market(["beta"], ["1e-4", "0"], ["2e-4", 3e-4], parameters={"beta": 0.01})
    assert rows_of(market) == [
        ["rates", "1", "beta", "0.05333"],
        ["reference", "1", "1e-4", "0.3008"],
        ["reference", "2", "0", "0.2898"],
        ["book", "1", "2e-4", "0.3008"],
        ["book", "2", "0.0003", "0.2898"],
    ]
    assert "beta = 0.01" in market._repr_html_()
    assert repr(market).startswith("<Market of 1 rate factor and 2 mortality factors, for refer")


def test_names_are_escaped():
    population = dh.Population(volatility=["1e-4"], curve="0.01")
    html = with_populations({"<b>R&D</b>": population}, 1)._repr_html_()
    assert "<b>" not in html
    assert html.count("&lt;b&gt;R&amp;D&lt;/b&gt;") == 2


def test_a_large_calibrated_market_stays_small():
    table = dh.VolatilityTable([0, 150], [[1e-4, 1e-4]] * 2, [0, 130])
    terms = [TabulatedTerm("response1", k / 10, [0.5], [0.5]) for k in range(1, 31)]
    volatility = [TabulatedFormula.of(terms)] * 20
    population = dh.Population(volatility=volatility, curve="0.01", tables={"response1": table})
    market = with_populations({f"country {i}": population for i in range(40)}, 20)

    rows = rows_of(market)
    assert rows[1] == ["country 0", "1", "calibrated, 30 terms", "0.1"]
    assert rows[6][:2] == ["country 0", "15 more"]
    assert rows[-1][0] == "34 more populations"
    assert len(rows) < 40
    assert len(repr(market)) < 200
