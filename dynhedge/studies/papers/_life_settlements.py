"""莊晉國 (2012), Hedging Strategy against Mortality Risk for Insurance Company.

As in the paper, θ is the aversion of a mean-variance hedge.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import sampling
from dynhedge._base.types import Floats
from dynhedge.report import Heading, Part, Plot, Report, Table, densities, plain_number, plot_lines
from dynhedge.static import hedge_profit, outcomes_with_moments
from dynhedge.studies._settlements import SettlementsResult, cost_shares
from dynhedge.studies.papers._published import Published
from dynhedge.studies.papers._request import HMD_CREDIT, Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Holding(NamedTuple):
    """The units of an asset, and their cost as a share of the liabilities' value."""

    units: float
    weight: float


# The paper's Tables 2 and 3. Profits run: the two settlements, the two life policies, the two
# annuities.
_SETTLEMENT_COUNT = 2
_MALE_SETTLEMENT, _MALE_LIFE_POLICY = 0, 3
_MEANS = np.array([0.016953, 0.008119, -0.29314, -0.75086, 0.598889, 0.852789])
_COVARIANCE = np.array(
    [
        [0.006401, 0.004383, 0.055503, 0.117803, -0.00458, -0.01429],
        [0.004383, 0.01301, 0.136444, 0.075508, 0.001919, 0.006579],
        [0.055503, 0.136444, 3.080249, 1.234243, 0.035585, 0.11696],
        [0.117803, 0.075508, 1.234243, 2.376275, -0.099, -0.3025],
        [-0.00458, 0.001919, 0.035585, -0.099, 0.054546, 0.098543],
        [-0.01429, 0.006579, 0.11696, -0.3025, 0.098543, 0.308113],
    ]
)

# Its Tables 4 and 5. Each hedge holds the male and the female settlement, and in Table 5 the bond.
_PRINTED_HEDGES = {
    "4": {
        "Mean-variance 1": [_Holding(17.7247, 0.1010), _Holding(11.2857, 0.0746)],
        "Mean-variance 2": [_Holding(17.0029, 0.0969), _Holding(11.3729, 0.0752)],
        "VaR": [_Holding(22.2499, 0.1268), _Holding(11.8484, 0.0783)],
        "CTE": [_Holding(21.9820, 0.1253), _Holding(13.8237, 0.0914)],
    },
    "5": {
        "Mean-variance 1": [
            _Holding(20.1810, 0.1151),
            _Holding(12.7361, 0.0842),
            _Holding(183.5250, 0.8008),
        ],
        "Mean-variance 2": [
            _Holding(19.7923, 0.1128),
            _Holding(13.1131, 0.0867),
            _Holding(183.4617, 0.8005),
        ],
        "VaR": [_Holding(24.4197, 0.1392), _Holding(6.0362, 0.0399), _Holding(188.1349, 0.8209)],
        "CTE": [_Holding(20.0600, 0.1144), _Holding(9.0111, 0.0596), _Holding(189.3252, 0.8261)],
    },
}


def report(request: Request) -> Report:
    """Return the paper's tables beside ours, with constant interest and then with CIR rates."""
    scenario = request.scenario("life-settlements")
    constant_interest: dict[str, object] = {"cir": None, "interest": 0.03, "bonds": []}
    constant: SettlementsResult = request.run(scenario, constant_interest)
    cir: SettlementsResult = request.run(scenario)

    published = Published()
    parts: list[Part] = [
        "An insurer has sold two life policies and two annuities, and may buy life settlements on "
        "a man and a woman aged 65, each with ten years to live. The paper does not say which four "
        "populations it fitted. National ones stand in for them here: the United States for the "
        "life policies and the settlements, and Sweden for the annuities, ages 40-100 in "
        "1970-2009. So our figures cannot be the paper's. One calculation can, since it needs "
        "only the paper's own moments.",
        _table_from_printed_moments(list(constant.units.columns), published),
        Heading("Constant interest of 3%"),
        _means_table(constant, published),
        _covariances_table(constant, published),
        _hedges_table("4", constant, published),
        *_outcome_parts("constant", constant),
        Heading("CIR interest rates"),
        _hedges_table("5", cir, published),
        *_outcome_parts("cir", cir),
        Heading("Where the figures differ"),
        _differences(constant, cir),
        "Four readings are ours. A settlement pays at death, and its table is the cohort's "
        "forecast, tilted so that death comes in ten years on average. On every path its "
        "mortality keeps the ratio that this table has to the forecast. Prices and reference "
        "values use the bond prices of time 0. And the budget is a ceiling, with the rest in cash.",
        HMD_CREDIT,
    ]
    title = "Hedging mortality risk with life settlements"
    return Report(title, parts, request.record(scenario), published.frame)


def printed_hedge(aversion: float) -> Floats:
    """Return the mean-variance units that the paper's Tables 2 and 3 imply, with no budget."""
    profits = outcomes_with_moments(_MEANS, _COVARIANCE)
    settlements, excess_costs = np.hsplit(profits, [_SETTLEMENT_COUNT])
    surplus = -excess_costs.sum(axis=1)
    return hedge_profit(surplus, settlements, aversion=aversion)


def _table_from_printed_moments(assets: list[str], published: Published) -> Table:
    name_in_csv = "4 from the printed moments"
    for aversion in (1, 2):
        holdings = _PRINTED_HEDGES["4"][f"Mean-variance {aversion}"]
        for asset, theirs, ours in zip(assets, holdings, printed_hedge(aversion), strict=True):
            published.add(name_in_csv, f"θ = {aversion}", asset, theirs.units, ours)
    return Table(
        "table-4-printed",
        "Table 4's mean-variance units, from the paper's Tables 2 and 3",
        published.side_by_side(name_in_csv, "Aversion"),
        "The budget that the paper states is not imposed: its own weights sum to less than a "
        "fifth.",
        formats=dict.fromkeys(assets, ".4f"),
    )


def _comparison_table(
    number: str, caption: str, headings: list[str], rows: Sequence[tuple[object, ...]], note: str
) -> Table:
    """Return a table whose rows have labels, then the paper's figure, ours and our error."""
    return Table(
        f"table-{number}",
        f"Table {number}. {caption}",
        pd.DataFrame(rows, columns=[*headings, "published", "computed", "computed_error"]),
        f"± one standard error. {note}",
        formats={"published": "g"},
    )


def _mean_and_error(samples: pd.Series) -> tuple[float, float]:
    estimate = sampling.mean(samples.to_numpy())
    return float(estimate.value), float(estimate.error)


def _means_table(result: SettlementsResult, published: Published) -> Table:
    rows = []
    for contract, theirs in zip(result.profits.columns, _MEANS, strict=True):
        ours, error = _mean_and_error(result.profits[contract])
        published.add("2", "Mean", contract, theirs, ours, error)
        rows.append((contract, theirs, ours, error))
    note = "For a liability it is the excess of its cost."
    return _comparison_table("2", "Means of the profit functions", ["Contract"], rows, note)


def _covariances_table(result: SettlementsResult, published: Published) -> Table:
    centred = result.profits - result.profits.mean()
    rows = []
    for (i, first), (j, second) in combinations_with_replacement(enumerate(centred.columns), 2):
        theirs = _COVARIANCE[i, j]
        ours, error = _mean_and_error(centred[first] * centred[second])
        published.add("3", first, second, theirs, ours, error)
        rows.append((first, second, theirs, ours, error))
    caption = "Covariances of the profit functions"
    note = "The printed table's seventh row, a stray copy of its first, is left out."
    return _comparison_table("3", caption, ["Contract", "With"], rows, note)


def _hedges_table(number: str, result: SettlementsResult, published: Published) -> Table:
    """Return the units and the weights of the paper's Table 4 or 5, beside ours."""
    weights = cost_shares(result)
    rows = []
    for hedge, holdings in _PRINTED_HEDGES[number].items():
        for asset, printed in zip(result.units.columns, holdings, strict=True):
            units = result.units.loc[hedge, asset]
            units_error = result.unit_errors.loc[hedge, asset]
            unit_weight = weights.loc[hedge, asset] / units if units else 0
            figures = {
                "units": (printed.units, units, units_error),
                "weight": (printed.weight, unit_weight * units, unit_weight * units_error),
            }
            for figure, (theirs, ours, error) in figures.items():
                published.add(number, f"{hedge}, {figure}", asset, theirs, ours, error)
                rows.append((hedge, asset, figure, theirs, ours, error))
    note = "There is none where a constraint binds."
    return _comparison_table(number, "Optimal hedges", ["Hedge", "Asset", "Figure"], rows, note)


def _outcome_parts(case: str, result: SettlementsResult) -> list[Part]:
    """Return a table and two plots of the profits, with `case` in the names of their files."""
    return [
        Table(
            f"hedged-{case}",
            "The profit on fresh paths, ± one standard error",
            result.summary().reset_index(),
            "The hedges were chosen on other paths. `value_at_risk` and `cte` are of the loss, at "
            "95%.",
            labels={"name": "Hedge"},
        ),
        Plot(
            f"contracts-{case}",
            "The profit function of each contract",
            lambda: _plot_contracts(result),
        ),
        Plot(f"hedged-{case}", "The profit before and after each hedge", result.plot_profits),
    ]


def _plot_contracts(result: SettlementsResult) -> "Figure":
    """Draw the density of each contract's profit, in a panel of its own."""
    tables = [
        densities({contract: profits.to_numpy()}, "Profit function")
        for contract, profits in result.profits.items()
    ]
    return plot_lines(pd.concat(tables), "Profit function", "Density", panel="line", columns=3)


def _differences(constant: SettlementsResult, cir: SettlementsResult) -> str:
    """Return the paragraph on where our figures differ from the paper's."""
    settlement_variances = _variance_against_ours(constant, _MALE_SETTLEMENT)
    policy_variances = _variance_against_ours(constant, _MALE_LIFE_POLICY)
    their_mean = _MEANS[_MALE_SETTLEMENT]
    our_mean = constant.profits.mean().iloc[_MALE_SETTLEMENT]
    share_spent = cost_shares(constant).loc["Mean-variance 1"].sum()
    return (
        "The paper's mortality varies far more than that of these nations. Its settlement on a "
        f"man has a variance of {settlement_variances} here, and its life policy on a man "
        f"{policy_variances}. The settlement's mean profit is alike, {their_mean:.3f} against "
        f"{our_mean:.3f}: a price set at the expected time of death is below the expected present "
        "value. Beside so little risk that profit is nearly sure, so with constant interest the "
        f"mean-variance hedge at θ = 1 spends {share_spent:.0%} of the budget, where the paper's "
        f"spends 18%. It removes {_risk_removed(constant):.0%} of the standard deviation, and "
        f"{_risk_removed(cir):.0%} with CIR rates, where the bond takes the larger part of the "
        "budget, as in the paper."
    )


def _variance_against_ours(result: SettlementsResult, contract: int) -> str:
    """Return the paper's variance of a contract's profit and ours, as "0.5 against 0.2"."""
    theirs = _COVARIANCE[contract, contract]
    ours = result.profits.var().iloc[contract]
    return f"{plain_number(theirs, '.2g')} against {plain_number(ours, '.2g')}"


def _risk_removed(result: SettlementsResult) -> float:
    """Return the share of the standard deviation that the mean-variance hedge at θ = 1 removes."""
    deviations = result.summary()["std"]
    return float(1 - deviations["Mean-variance 1"] / deviations["Unhedged"])
