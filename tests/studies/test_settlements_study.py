from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import dynhedge as dh
from dynhedge.studies.papers._life_settlements import printed_hedge
from tests.cases import assert_within_errors

STILL = {"cir": None, "interest": 0.03, "bonds": []}
ONE_HEDGE = {"hedges": [{"name": "CTE", "objective": "cte"}]}
INPUTS = Path(__file__).parents[2] / "scenarios" / "inputs"
# The built-in scenario's lives: the fit, the age, what death pays, and what a year survived does.
LIVES = {
    "Settlement, male 65": ("us-males", 65, 1, 0),
    "Settlement, female 65": ("us-females", 65, 1, 0),
    "Life, female 50": ("us-females", 50, 100, 0),
    "Life, male 65": ("us-males", 65, 100, 0),
    "Annuity, female 55": ("sweden-females-40", 55, 0, 1),
    "Annuity, male 65": ("sweden-males-40", 65, 0, 1),
}


@cache
def fit_of(name):
    return dh.MortalityFit.load(INPUTS / f"{name}.json")


def year_by_year(forces, at_death, if_alive, discount):
    """The present value of one life's payments. Whoever reaches the last year dies in it."""
    alive, value = 1.0, 0.0
    for year, force in enumerate(forces, 1):
        survivors = alive * np.exp(-force) * (year < len(forces))
        value += discount(year) * (at_death * (alive - survivors) + if_alive * survivors)
        alive = survivors
    return value


def static_value(name, discount):
    fit, age, *payments = LIVES[name]
    return year_by_year(fit_of(fit).fitted().loc[age:, 2009], *payments, discount)


def at_three_percent(year):
    return 1.03**-year


def profits_by_brute_force(paths):
    """With Lee-Carter's indexes drawn here, as random walks whose steps are those of the fits."""
    names = list(dict.fromkeys(fit for fit, *_ in LIVES.values()))
    steps = np.diff([fit_of(name).kappa for name in names])
    draws = np.random.default_rng(5).multivariate_normal(steps.mean(1), np.cov(steps), (51, paths))
    profits = {}
    for name, (population, age, *payments) in LIVES.items():
        fit, years = fit_of(population), 101 - age
        kappa = fit.kappa[-1] + draws[:years, :, names.index(population)].cumsum(axis=0)
        forces = np.exp(fit.alpha[-years:, None] + fit.beta[-years:, None] * kappa)
        if name.startswith("Settlement"):
            central = fit.cohort_table(age, 2010, extend_to=100).death_probabilities[-years:-1]
            tilted = dh.LifeTable([*central, 1], age).tilted(age, 10).death_probabilities[:-1]
            forces[:-1] *= (np.log1p(-tilted) / np.log1p(-central))[:, None]
            value = year_by_year(forces, *payments, lambda year: at_three_percent(year - 0.5))
            profits[name] = value - at_three_percent(10)
        else:
            value = year_by_year(forces, *payments, at_three_percent)
            profits[name] = value - static_value(name, at_three_percent)
    return pd.DataFrame(profits)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    dh.reproduce("life-settlements", folder, paths=1000)
    return folder


@pytest.fixture(scope="module")
def published(report):
    return dict(list(pd.read_csv(report / "published.csv").groupby("table")))


def test_the_printed_moments_give_the_printed_units():
    assert printed_hedge(1) == pytest.approx([17.723, 11.286], abs=1e-3)
    assert printed_hedge(2) == pytest.approx([17.001, 11.373], abs=1e-3)


def test_mean_profits_are_those_of_the_life_tables():
    """Lee-Carter's mean mortality is a little above its central forecast, hence the tolerances."""
    means = dh.run("life-settlements", paths=4000, changes=STILL | ONE_HEDGE).profits.mean()
    fit = dh.MortalityFit.load(INPUTS / "us-males.json")
    cohort, period = (
        dh.LifeTable([*table.death_probabilities[-36:-1], 1], 65)
        for table in (fit.cohort_table(65, 2010), fit.period_table())
    )
    gap = cohort.insurance(65, 0.03) - period.insurance(65, 0.03)
    assert means["Life, male 65"] == pytest.approx(100 * gap, abs=0.03)
    value = cohort.tilted(65, 10).insurance(65, 0.03) * 1.03**0.5
    assert means["Settlement, male 65"] == pytest.approx(value - 1.03**-10, abs=3e-4)


def test_risks_are_those_of_the_units_and_the_budget_holds():
    changes = ONE_HEDGE | {"cir.price_of_risk": 0, "budget": 100, "settlements[0].price": 0.7}
    result = dh.run("life-settlements", paths=4000, changes=changes)
    bond, units = result.profits["Bond, 20 years"], result.units.loc["CTE"]
    assert_within_errors(bond.mean(), bond.sem(), 0)  # with no price of risk, P is Q
    rates = dh.CIR(speed=0.2, mean=0.03, volatility=0.04, initial=0.03)
    assert units @ [0.7, *rates.bond_price([10, 20])] == pytest.approx(100)

    row, outcomes = result.summary().loc["CTE"], result.outcomes()["CTE"]
    worst = np.sort(-outcomes)[-201:]
    assert [row["std"], row["value_at_risk"], row["cte"]] == pytest.approx(
        [outcomes.std(), worst[0], worst[1:].mean()]
    )
    trained = result.profits[units.index] @ units - result.profits.iloc[:, 3:].sum(axis=1)
    assert_within_errors(row["std"], np.sqrt(2) * row["std_error"], trained.std())
    assert row["cte"] < result.summary().loc["Unhedged", "cte"] / 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settlements[1].life_expectancy": 40}, r"settlements\[1\].life_expectancy: found 40"),
        ({"liabilities[0].population": "life"}, r"liabilities\[0\].population: found 'life'"),
        ({"liabilities[0].age": 20}, r"liabilities\[0\].age: expected a whole number from 40"),
        ({"interest": 0.03}, "one of the keys interest and cir"),
        (STILL | ONE_HEDGE | {"budget": None}, r"hedges\[0\]: .*set a budget"),
    ],
)
def test_bad_keys(changes, message):
    with pytest.raises(dh.InputError, match=message):
        dh.run("life-settlements", paths=200, changes=changes)


def test_the_report_is_whole(report, published):
    counts = {"2": 6, "3": 21, "4": 16, "5": 24, "4 from the printed moments": 4}
    assert {name: table["computed"].count() for name, table in published.items()} == counts
    printed = published["4 from the printed moments"]
    assert printed["published"].tolist() == [17.7247, 11.2857, 17.0029, 11.3729]
    assert printed["computed"].tolist() == pytest.approx(printed["published"].tolist(), abs=2e-3)
    assert {path.stem for path in report.glob("*.png")} == {
        f"{what}-{case}" for what in ("contracts", "hedged") for case in ("constant", "cir")
    }


def test_the_reports_means_and_covariances_are_those_of_a_brute_force(published):
    profits, means, covariances = profits_by_brute_force(50_000), published["2"], published["3"]
    assert_within_errors(
        means["computed"], means["computed_error"], profits.mean()[means["column"]]
    )
    pairs = list(zip(covariances["row"], covariances["column"], strict=True))
    assert_within_errors(
        covariances["computed"], covariances["computed_error"], profits.cov().stack()[pairs]
    )
    # Errors that were too wide would let any figure pass.
    errors = profits.std()[means["column"]] / np.sqrt(1000)
    assert means["computed_error"].tolist() == pytest.approx(errors.tolist(), rel=0.1)


@pytest.mark.parametrize("table", ["4", "5"])
def test_the_reports_hedges_cost_what_the_liabilities_are_worth(published, table):
    rates = ql.CoxIngersollRoss(0.03, 0.03, 0.2, 0.04)
    discount = at_three_percent if table == "4" else lambda year: rates.discountBond(0, year, 0.03)
    budget = sum(static_value(name, discount) for name in LIVES if "Settlement" not in name)
    figures = published[table].set_index(["row", "column"])["computed"].sort_index()
    for hedge in ("Mean-variance 1", "Mean-variance 2", "VaR", "CTE"):
        units, weights = figures[f"{hedge}, units"], figures[f"{hedge}, weight"]
        costs = units * [discount(20 if "Bond" in asset else 10) for asset in units.index]
        assert weights.tolist() == pytest.approx((costs / budget).tolist())
        assert costs.sum() == pytest.approx(budget, rel=1e-3)


def test_on_a_sure_path_of_rates_a_bond_earns_nothing():
    """The rate falls from 10% towards 3%, so discounts that lead or lag it would show."""
    changes = ONE_HEDGE | {"cir.volatility": 1e-4, "cir.initial": 0.1, "cir.price_of_risk": 0}
    profits = dh.run("life-settlements", paths=200, changes=changes).profits
    assert profits["Bond, 20 years"].mean() == pytest.approx(0, abs=1e-4)


def test_with_no_interest_a_settlement_is_riskless_and_is_not_bought():
    result = dh.run("life-settlements", paths=200, changes=STILL | {"interest": 0})
    assert not result.units.to_numpy().any()
    assert not result.unit_errors.to_numpy().any()
