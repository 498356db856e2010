"""Spouses' pensions and the rest of an ordinary basis, against sums by hand and real lives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sympy

import dynhedge as dh
from dynhedge.market.contracts import _books
from tests.cases import assert_within_errors

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
AGEING = "*exp(0.08*(x + T - 55))"
FORCES = {"men": (0.0042, 0.098), "women": (0.0028, 0.102)}
WIFE = dh.Spouse(population="women", age=62, fraction=0.5)
PENSION = dh.Annuity(
    population="men", age=65, end=25, payments="annual", timing="arrears", spouse=WIFE
)


def market(size=1.0, rates="0", price_of_risk=0.0):
    sizes = {
        "men": ["1e-4", "1.5e-5*(T - t)", "0"],
        "women": ["5e-5", "0.8e-5*(T - t)", "0.6e-5*(T - t)"],
    }
    populations = {
        name: dh.Population(
            volatility=[f"{size}*{each}{AGEING}" for each in sizes[name]],
            curve=f"{level}*exp({slope}*(x + T - 55))",
        )
        for name, (level, slope) in FORCES.items()
    }
    return dh.Market(
        dh.Rates(volatility=[rates], price_of_risk=[0], curve="0.03"),
        dh.Mortality(price_of_risk=[price_of_risk, 0, 0], populations=populations),
    )


def alive(population, age, dates):
    level, slope = FORCES[population]
    return np.exp(-level * np.exp(slope * (age - 55)) * np.expm1(slope * dates) / slope)


def value_of(policy, size=0.0):
    return dh.HedgingProblem(market(size), [policy], [], 10).liability_value


def test_the_reference_value_and_risk():
    problem = dh.HedgingProblem(market(), [PENSION], [], 10)
    assert problem.liability_value == pytest.approx(14.590478, abs=1e-6)
    exact = dh.evaluate(problem, dh.InterestOnly(), steps_per_year=1).summary()
    assert exact["std_grid"].item() == pytest.approx(0.151926, rel=1e-4)
    found = dh.simulate(problem, dh.InterestOnly(), paths=20_000, steps_per_year=4).summary()
    assert_within_errors(found["std"].item(), found["std_error"].item(), 0.151926)
    assert_within_errors(found["mean"].item(), found["mean_error"].item(), 0)


@pytest.mark.parametrize(("payments", "step"), [("monthly", 1 / 12), ("continuous", 1 / 500)])
def test_a_pension_for_life_runs_until_the_younger_spouse_has_died(payments, step):
    wife = replace(WIFE, age=40, married=0.8)
    policy = dh.Annuity(
        population="men", age=60, start=5, payments=payments, spouse=wife, multiplier=1.3
    )
    dates = np.arange(5, 80 - 1e-9, step) + step / 2 * (payments == "continuous")
    him, her = alive("men", 60, dates) ** 1.3, alive("women", 40, dates)
    by_hand = step * np.exp(-0.03 * dates) @ (him + 0.4 * her * (1 - him))
    assert value_of(policy) == pytest.approx(by_hand, rel=1e-7)


def test_increases_once_a_year_and_at_another_rate_in_deferment():
    policy = dh.Annuity(
        population="men",
        age=60,
        start=3,
        end=6,
        payments="monthly",
        timing="arrears",
        indexation=0.05,
    )
    dates = 3 + np.arange(1, 37) / 12
    unit = np.exp(-0.03 * dates) * alive("men", 60, dates) / 12
    steps = np.repeat([1, 1.05, 1.05**2], 12)
    for keys, amounts in (
        ({"increases": "yearly"}, 1.05**3 * steps),
        ({"increases": "yearly", "deferred_indexation": 0.01}, 1.01**3 * steps),
        ({"deferred_indexation": 0.0}, 1.05 ** (dates - 3)),
    ):
        assert value_of(replace(policy, **keys)) == pytest.approx(unit @ amounts, rel=1e-10)


def test_a_multiplier_gives_the_risk_of_a_population_with_that_mortality():
    base, scaled = market(price_of_risk=0.2), market(size=1.4, price_of_risk=0.2)
    heavier = replace(
        scaled.mortality.populations["men"], curve="1.4*0.0042*exp(0.098*(x + T - 55))"
    )
    both = dh.Market(
        base.rates,
        replace(base.mortality, populations={**base.mortality.populations, "rated": heavier}),
    )
    policy, figures = replace(PENSION, spouse=None, lives=300), []
    for each in (replace(policy, multiplier=1.4), replace(policy, population="rated")):
        bond = dh.LongevityBond(population="men", age=65, maturity=15)
        problem = dh.HedgingProblem(both, [each], [bond], 10)
        row = dh.evaluate(problem, dh.Static(), steps_per_year=1).summary().iloc[0]
        figures.append([problem.liability_value, row["std_grid"], row["std_micro"]])
    # The two differ by Jensen's term alone, which is of the order of a variance.
    assert figures[0] == pytest.approx(figures[1], rel=1e-3)


@pytest.mark.parametrize(("couples", "levels"), [(10, [0.005, 0.05, 0.95]), (6, [0.005, 0.05])])
def test_micro_risk_is_that_of_real_couples(couples, levels):
    """The draws pick at random who is married. That blurs the case in which none of ten dies."""
    lives, paths = 10, 200_000
    policy = replace(
        PENSION, spouse=replace(WIFE, fraction=0.9, married=couples / lives), lives=lives
    )
    random, dates = np.random.default_rng(1), np.arange(1.0, 26)

    def still_alive(population, age, count):
        """Up to the horizon each life is drawn. After it, a survivor is worth her chances."""
        chances = alive(population, age, dates)
        lasts = (
            random.random((paths, count, 1)).astype("f4") < chances[np.minimum(np.arange(25), 9)]
        )
        return lasts * (chances / chances[np.minimum(np.arange(25), 9)]).astype("f4")

    him, her = still_alive("men", 65, lives), still_alive("women", 62, couples)
    paid = him.sum(axis=1) + 0.9 * (her * (1 - him[:, :couples])).sum(axis=1)
    losses = paid @ np.exp(-0.03 * dates) / lives
    losses -= losses.mean()

    problem = dh.HedgingProblem(market(0), [policy], [], 10)
    exact = dh.evaluate(problem, dh.InterestOnly(), steps_per_year=1).summary()
    assert exact["std_micro"].item() == pytest.approx(losses.std(), rel=0.005)
    drawn = (
        -dh.simulate(problem, dh.InterestOnly(), paths=paths, steps_per_year=1).errors().to_numpy()
    )
    assert np.quantile(drawn, levels) == pytest.approx(np.quantile(losses, levels), rel=0.04)


def scheme(count=60):
    random = np.random.default_rng(0)
    return [
        dh.Annuity(
            population="men",
            age=age,
            amount=random.lognormal(),
            payments="annual",
            end=30,
            spouse=replace(WIFE, age=age - round(random.normal(3, 4))),
        )
        for age in random.integers(62, 68, count).tolist()
    ]


def test_few_couples_stand_for_many(monkeypatch):
    forward = dh.QForward(population="women", age=65, maturity=10)

    def figures():
        rates = "0.008*exp(-0.04*(T - t))"
        problem = dh.HedgingProblem(
            market(rates=rates, price_of_risk=0.2), scheme(), [dh.Bond(maturity=20), forward], 10
        )
        exact = dh.evaluate(problem, [dh.Static(), dh.InterestOnly()], steps_per_year=2)
        return exact.summary()[["std", "mean"]].to_numpy(), len(
            problem._portfolio.books[-1].streams
        )

    few, streams = figures()
    monkeypatch.setattr(_books, "with_few_couples", lambda claims: claims)
    every, all_streams = figures()
    assert streams < all_streams / 2
    assert few == pytest.approx(every, abs=1e-4 * every[1, 0])  # of the unhedged risk


def test_many_couples_are_priced_as_each_alone():
    policies = [replace(policy, payments="quarterly") for policy in scheme(12)]
    together = dh.HedgingProblem(market(), policies, [], 10).liability_value
    assert together == pytest.approx(sum(value_of(policy, 1) for policy in policies), rel=1e-6)


def test_the_stress_counts_a_member_and_his_spouse_as_one_policy():
    problem, dates = dh.HedgingProblem(market(0), [PENSION], [], 10), np.arange(26.0)

    def value(share):
        him, her = (
            np.cumprod(1 - share * (1 - s[1:] / s[:-1]))
            for s in (alive("men", 65, dates), alive("women", 62, dates))
        )
        return np.exp(-0.03 * dates[1:]) @ (him + 0.5 * her * (1 - him))

    loss = dh.evaluate(problem, dh.InterestOnly()).capital(paths=1000)["stress_loss"].iloc[0]
    assert loss == pytest.approx(value(0.8) - value(1))
    assert len(problem.valuation().deltas()) == 1


def test_the_closed_form_has_the_spouse_and_the_increases():
    flat = {
        name: dh.Population(volatility=[size], curve=f"{FORCES[name][0]}*exp(0.1*(x + T - 55))")
        for name, size in (("men", "2e-3"), ("women", "1e-3"))
    }
    simple = dh.Market(market().rates, dh.Mortality(price_of_risk=[0], populations=flat))
    policy = replace(PENSION, start=10, end=14, indexation=0.03, increases="yearly", multiplier=0.8)
    problem = dh.HedgingProblem(simple, [policy], [], 10)
    form = problem.closed_form()
    at_first = form.G.subs({form.t: 0, **form.initial}).doit(integrals=False)
    assert -sympy.lambdify([], at_first, "scipy", docstring_limit=0)() == pytest.approx(
        problem.liability_value, rel=1e-9
    )


@pytest.mark.parametrize(
    ("spouse", "message"),
    [
        ({"age": 62, "fraction": 0.5}, "spouse.population: this key is missing"),
        ({"population": "women", "age": 62, "fraction": 50}, "spouse.fraction: .* 0.5 for 50%"),
        (
            {"population": "wives", "age": 62, "fraction": 0.5},
            r"liabilities\[0\].spouse.population",
        ),
    ],
)
def test_a_bad_spouse_is_named(spouse, message):
    with pytest.raises(dh.InputError, match=message):
        value_of(replace(PENSION, spouse=spouse))


def members(text, **options):
    rows = [line.split(",") for line in text.split()]
    frame = pd.DataFrame(rows[1:], columns=[name.replace("_", " ") for name in rows[0]])
    return dh.read_members(frame, **{"population": {"M": "men", "F": "women"}} | options)


def test_a_file_gives_spouses_by_age_or_by_birth_and_a_blank_gives_none():
    by_age = members("sex,age,amount,spouse_age,spouse_fraction M,65,1,62,50% F,70,1,,")
    assert [policy.spouse for policy in by_age] == [WIFE, None]
    by_birth = "sex,age,amount,Spouse's_DOB M,65,1,1961-11-20 F,70,1,"
    assert members(by_birth, valuation_date="2023-12-31", spouse={"fraction": 0.5}) == by_age


def test_assumed_spouses_are_of_the_other_sex_and_dependants_have_none():
    text = "sex,age,amount,status,married M,65,1,p, F,65,1,p,yes F,80,1,widow, M,70,1,p,no"
    found = members(text, spouse={"fraction": 0.5, "married": 0.8, "age_gap": 3})
    husband = dh.Spouse(population="men", age=68, fraction=0.5)
    assert [policy.spouse for policy in found] == [replace(WIFE, married=0.8), husband, None, None]


def test_a_file_gives_multipliers_and_increases_in_deferment():
    text = "sex,age,amount,start_age,indexation,revaluation,multiplier M,60,1,65,3%,1%,90%"
    [policy] = members(text, increases="yearly")
    assert (policy.deferred_indexation, policy.multiplier, policy.increases) == (
        0.01,
        0.9,
        "yearly",
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "sex,age,amount,spouse_age,spouse_fraction M,65,1,62,0.5 M,66,1,62,50",
            {},
            "row 1.*0.5 or 50%",
        ),
        (
            "sex,age,amount M,65,1",
            {"population": "men", "spouse": {"fraction": 0.5, "age_gap": 3}},
            "row 0.*no population",
        ),
        ("sex,age,amount M,65,1", {"spouse": {"fraction": 0.5}}, "row 0.*age_gap"),
        ("sex,age,amount M,65,1", {"spouse": {"fractoin": 0.5}}, "spouse.fractoin: unknown key"),
        ("sex,age,amount,multiplier M,65,1,95", {}, "row 0.*0.95 for 95%"),
        ("sex,age,amount,married M,65,1,perhaps", {}, "yes, no or a share"),
    ],
)
def test_a_bad_row_is_named(text, options, message):
    with pytest.raises(dh.InputError, match=message):
        members(text, **options)


def test_half_a_spouse_is_refused():
    with pytest.raises(dh.InputError, match="needs both an age and a fraction"):
        members("sex,age,amount,spouse_age M,65,1,62")


def test_a_curve_takes_a_multiplier_and_an_age_shift(tmp_path):
    ages = np.arange(50, 111)
    q = np.minimum(0.003 * 1.1 ** (ages - 50), 0.9)
    pd.DataFrame({"age": ages, "qx": q}).to_csv(tmp_path / "table.csv", index=False)
    keys = {"multiplier": 0.95, "age_shift": -2}

    def expected(scenario, curve):
        changes = {"mortality.populations.book.curve": curve, "instruments": []}
        changes["liabilities"] = [
            {"kind": "annuity", "population": "book", "age": 65, "end": 20, "payments": "annual"}
        ]
        problem = dh.run(scenario, changes=changes, paths=0).problem
        return problem.valuation().cash_flows()["expected"].to_numpy()

    by_hand = np.append(1, np.cumprod(1 - 0.95 * q[13:32]))
    assert expected("starter", {"table": tmp_path / "table.csv"} | keys) == pytest.approx(by_hand)
    of_formula = expected("starter", {"force": "0.0042*exp(0.098*(x + T - 55))"} | keys)
    assert of_formula == pytest.approx(alive("men", 63, np.arange(20)) ** 0.95)
    plain, halved = (expected("calibrated", curve) for curve in (None, {"multiplier": 0.5}))
    assert 1 - halved[1:] / halved[:-1] == pytest.approx((1 - plain[1:] / plain[:-1]) / 2)
