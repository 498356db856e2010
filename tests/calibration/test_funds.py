"""A fund's own basis: its correlation with a nation, and its own deaths as a test of its level."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dynhedge as dh
from tests import cases
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings(
    "error::dynhedge.InputWarning", "ignore:a fund's real deaths hold its members' luck"
)
RATES = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0.02")
KAPPA = simulated.indexes(45, 1, slope=(0.0005, 0))[0]
NATION = simulated.population(KAPPA)
SWAPS = [dh.BookSwap(index="nation", name="Index"), dh.BookSwap(name="Indemnity")]
RULES = [
    dh.Static(instruments=["Index"], name="Index"),
    dh.Static(instruments=["Indemnity"], name="Indemnity"),
    dh.InterestOnly(),
]


def fund_data(share=0.8, lives=20, years=5, ages=(60, 90)):
    """Its deaths are exactly this share of those at the nation's rates."""
    part = NATION.select(ages, (2020 - years, 2019))
    exposures = np.full(part.rates.shape, lives)
    return dh.MortalityData.from_counts(
        part.ages, part.years, share * part.rates * exposures, exposures
    )


@pytest.fixture(scope="module")
def nation():
    return dh.calibrate_mortality({"nation": NATION})


def problem(calibration, age=70, horizon=10, **basis):
    mortality = calibration.to_mortality(risk_of={"fund": "nation"}, **basis)
    pension = dh.Annuity(population="fund", age=age, payments="annual", end=30)
    return dh.HedgingProblem(dh.Market(RATES, mortality), [pension], SWAPS, horizon)


def exact(hedge):
    return dh.evaluate(hedge, RULES, steps_per_year=1)


@pytest.mark.parametrize("correlation", [None, 0.5, 1])
def test_an_index_swap_removes_about_the_square_of_the_correlation(nation, correlation):
    risk = exact(problem(nation, correlation=correlation)).summary()["std_grid"]
    removed = 1 - (risk["Index"] / risk["Interest-only"]) ** 2
    # The noise of single ages is the nation's, and so is removed in full.
    assert (correlation or 0.85) ** 2 - 1e-3 < removed < (correlation or 0.85) ** 2 + 0.06
    without = exact(problem(nation, correlation=1)).summary()["std_grid"]
    assert risk["Interest-only"] == pytest.approx(without["Interest-only"], rel=0.01)


def test_funds_on_one_nation_share_their_own_news(nation):
    mortality = nation.to_mortality(risk_of={"fund": "nation", "twin": "nation"})
    pension = dh.Annuity(population="fund", age=70, payments="annual", end=30)
    swap = dh.BookSwap(index="twin", name="Index")
    hedge = dh.HedgingProblem(dh.Market(RATES, mortality), [pension], [swap], 10)
    assert dh.evaluate(hedge, RULES[0], steps_per_year=1).summary()["std_grid"].item() < 1e-6


@pytest.mark.parametrize("own_world", [False, True])
def test_the_simulated_risk_is_the_stated_one(nation, own_world):
    hedge = problem(nation, data={"fund": fund_data(lives=200)})
    world = dh.TrueModel(mortality=nation) if own_world else None
    found = dh.simulate(hedge, RULES, true_model=world, paths=20_000, steps_per_year=1).summary()
    stated = exact(hedge).summary()["std_grid"]
    assert found["std"].tolist() == pytest.approx(stated.tolist(), rel=0.03, abs=1e-9)


@pytest.mark.parametrize("doubt", [0.05, 0.1])
def test_the_level_and_its_doubt_are_the_gamma_posteriors(nation, doubt):
    data = fund_data()
    hedge = problem(nation, data={"fund": data}, doubt=doubt)
    total = hedge.market.mortality.actual_and_expected().loc["fund", "all", "all"]
    actual, expected = total[["actual_deaths", "expected_deaths"]]
    assert [actual, expected] == pytest.approx([data.deaths.sum(), data.deaths.sum() / 0.8], 0.002)
    assert stats.poisson.cdf(round(actual), total["ratio_high"] * expected) == pytest.approx(
        0.025, abs=0.003
    )

    level = stats.gamma(doubt**-2 + actual, scale=1 / (doubt**-2 + expected))
    forces = nation.to_mortality().populations["nation"].curve.cohort_forces(70)

    def value(multiple):
        alive = np.exp(-multiple * np.append(0, np.cumsum(forces[:29])))
        return alive @ np.exp(-0.02 * np.arange(30))

    assert hedge.liability_value == pytest.approx(value(level.mean()))
    by_brute_force = np.std([value(m) for m in level.ppf((np.arange(999) + 0.5) / 999)])
    figures = exact(hedge)
    assert figures.summary()["std_level"].tolist() == pytest.approx(
        [by_brute_force, 0, by_brute_force], rel=0.01, abs=1e-6
    )
    parts = figures.breakdown()
    assert parts["level"].tolist() == pytest.approx((figures.summary()["std_level"] ** 2).tolist())
    assert parts["total"].tolist() == pytest.approx((figures.summary()["std_grid"] ** 2).tolist())


def test_expected_deaths_follow_the_nation_back_in_time(nation):
    """The curve is of time 0, and the nation's mortality has fallen far in these 30 years."""
    table = dh.LifeTable(-np.expm1(-0.9 * np.exp(simulated.ALPHA + simulated.BETA * KAPPA[-1])), 55)
    hedge = problem(nation, curves={"fund": table}, data={"fund": fund_data(0.9, years=30)}, age=60)
    ratios = hedge.market.mortality.actual_and_expected().loc["fund"]["ratio"]
    assert ratios["year"].std() < 0.003
    assert ratios.tolist() == pytest.approx([1] * len(ratios), abs=0.04)


def test_members_may_be_younger_than_the_experience(nation):
    data = {"fund": fund_data(ages=(75, 90), lives=500)}
    tested, untested = (problem(nation, age=56, **keys) for keys in ({"data": data}, {}))
    assert tested.liability_value > 1.01 * untested.liability_value


def test_a_small_book_follows_the_largest_population_of_its_sex():
    data = {
        "men": replace(NATION, sex="male"),
        "fewer men": replace(simulated.population(KAPPA, 5e4, seed=1), sex="male"),
        "women": replace(simulated.population(KAPPA, 2e5, seed=2), sex="female"),
    }
    with pytest.warns(dh.InputWarning, match="fund has too few.*the risk of men"):
        calibration = dh.calibrate_mortality(data | {"fund": replace(fund_data(), sex="male")})
    assert list(calibration.summary().index) == ["fewer men", "men", "women"]
    assert calibration.to_mortality().populations["fund"].risk_of == "men"
    with pytest.raises(dh.InputError, match="populations.fund: .*give it risk_of"):
        dh.calibrate_mortality(data | {"fund": fund_data()})


def test_a_saved_fund_gives_the_same_numbers_and_holds_no_cell_of_its_data(tmp_path):
    data = {"nation": NATION, "fund": fund_data()}
    calibration = dh.calibrate_mortality(data, risk_of={"fund": "nation"})
    dh.Calibration(calibration).save(tmp_path / "saved.json")
    opened = dh.Calibration.load(tmp_path / "saved.json").mortality
    curves = {"fund": dh.LifeTable(np.geomspace(0.005, 0.5, 56), 55)}
    before, after = (exact(problem(c, curves=curves)).summary() for c in (calibration, opened))
    assert after.to_numpy() == pytest.approx(before.to_numpy(), rel=1e-9, abs=1e-8)
    saved = json.loads((tmp_path / "saved.json").read_text())["mortality"]["funds"]["fund"]
    assert all(np.ndim(value) < 2 for value in saved.values())


def test_later_deaths_count_once_time_0_has_passed_them_but_not_in_an_unseen_pandemic(nation):
    ages, years = np.arange(60, 90), np.arange(2018, 2025)
    exposures = np.full((30, 7), 100.0)
    data = dh.MortalityData.from_counts(ages, years, exposures * 0.03, exposures)
    mortality = nation.to_mortality(risk_of={"fund": "nation"}, data={"fund": data})
    for year, used in ((2020, ["2018", "2019"]), (2024, ["2018", "2019", "2023"])):
        table = mortality.rolled_on(year).actual_and_expected()
        assert list(table.loc["fund"].loc["year"].index) == used


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ({"correlation": 85}, "populations.fund.correlation: .*1"),
        ({"correlation": {"nation": 0.5}}, "populations.nation.correlation: .*risk_of"),
        ({"doubt": 10}, "populations.fund.doubt"),
        ({"data": {"nation": NATION}}, "populations.nation.data: .*risk_of"),
        ({"data": {"fund": fund_data(12)}}, "fund.data: .* deaths where .* are expected"),
    ],
)
def test_a_bad_basis_is_refused(nation, basis, message):
    with pytest.raises(dh.InputError, match=message):
        problem(nation, **basis)


# --------------------------------------------------------------------------------------------------
# In scenarios.

SCENARIO = """
format = 1
study = "dynamic"
horizon = 3
rates = { volatility = ["0"], price_of_risk = [0], curve = { forward = "0.02" } }
liabilities = [{ kind = "annuity", population = "fund", age = 70, payments = "annual", end = 25 }]
instruments = [{ kind = "book-swap", index = "nation" }]
strategies = [{ rule = "static" }, { rule = "interest-only" }]
simulation = { paths = 0, steps_per_year = 1 }

[mortality]
calibrate = { years = [1990, 2015] }
populations.nation.data = { file = "nation.csv" }
populations.fund = { risk_of = "nation", data = { file = "fund.csv" } }
"""


@pytest.fixture
def scheme(tmp_path):
    simulated.write_counts(NATION, tmp_path / "nation.csv")
    simulated.write_counts(fund_data(years=9), tmp_path / "fund.csv")
    (tmp_path / "scheme.toml").write_text(SCENARIO)
    return tmp_path / "scheme.toml"


def test_the_report_sets_actual_against_expected_and_gives_the_range(scheme, tmp_path):
    result = dh.run(scheme, changes={"breakdown": True})
    result.save(tmp_path / "out", formats=cases.ALL_FORMATS)
    page = (tmp_path / "out/report.md").read_text()
    assert "In 2011-2015, fund had" in page
    assert "80% of those expected" in page
    assert "Doubt about the level" in page
    assert {"actual-and-expected.png", "experience.csv"} <= cases.kept_in_git(tmp_path / "out")
    assert json.loads(result.to_json())["experience"]["fund"]["multiplier"] < 0.9

    key = "mortality.populations.fund.correlation"
    ends = dh.sweep(scheme, {key: [0.7, 0.95]}).pivot(index=key, columns="name", values="std_grid")
    removed = 1 - (ends["Static"] / ends["Interest-only"]) ** 2
    found = result.overview().loc["Static", ["removed_low", "removed_high"]]
    assert found.tolist() == pytest.approx(removed.tolist())


def test_with_no_data_the_level_is_the_users_word(scheme):
    result = dh.run(scheme, changes={"mortality.populations.fund": {"risk_of": "nation"}})
    assert "std_level" not in result.summary()
    assert "is your word" in " ".join(result._overview.sentences())


def test_calibrate_writes_a_scenario_that_needs_neither_file(scheme, tmp_path):
    expected = dh.run(scheme).summary()
    dh.calibrate(scheme).save(tmp_path / "saved", formats=["md"])
    assert "In 2011-2015, fund had" in (tmp_path / "saved/report.md").read_text()
    for name in ("nation.csv", "fund.csv"):
        (tmp_path / name).rename(tmp_path / f"moved-{name}")
    found = dh.run(tmp_path / "saved/scenario.toml").summary()
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)


def test_a_design_counts_the_doubt_as_a_run_does(scheme):
    menu = [{"kind": "s-forward", "population": "nation", "age": 70, "maturity": [5, 10]}]
    advice = dh.design(scheme, 1, changes={"instruments": [], "candidates": menu}, history=False)
    overview = dh.run(advice.scenario(1)).overview().loc["Static"]
    columns = ["variance_removed", "removed_low", "removed_high"]
    assert advice.summary().loc[1, columns].tolist() == pytest.approx(overview[columns].tolist())


def test_a_backtest_meets_the_funds_own_deaths_where_it_has_them(scheme, tmp_path):
    def case(start):
        return dh.backtest(scheme, start, one_year=False).cases.set_index("name")

    steady = case(2015)
    assert steady["std"].tolist() == pytest.approx(dh.run(scheme).summary()["std_grid"].tolist())
    with pytest.warns(dh.InputWarning, match="no deaths of fund .* left out of both"):
        before_its_data = case(2005)
    assert before_its_data.loc["Static", "std"] < 1e-6

    data = fund_data(years=9)
    data.deaths[:, data.years > 2015] /= 2
    simulated.write_counts(data, tmp_path / "fund.csv")
    with pytest.warns(dh.InputWarning, match="the stated risk failed"):
        healthier = case(2015)
    assert healthier["std"].tolist() == pytest.approx(steady["std"].tolist())
    assert (healthier["error"] < steady["error"] - 2 * steady["std"]).all()


def test_each_years_deaths_update_the_level_in_a_rebalancing(scheme, tmp_path):
    def year_with(share):
        data = fund_data(years=9)
        data.deaths[:, data.years == 2016] *= share
        simulated.write_counts(data, tmp_path / "fund.csv")
        dh.run(scheme).save(tmp_path / "out", formats=["json"])
        later = dh.rebalance(tmp_path / "out", 2016)
        return later.summary()["liabilities"], json.loads(later.to_json())["experience"]["fund"]

    (usual, test), (light, after_light) = year_with(1), year_with(0.5)
    assert [row["group"] for row in test["deaths"]][-2:] == ["2016", "all"]
    assert after_light["multiplier"] < test["multiplier"] - 0.03
    for cause in ("the year's deaths", "the revised forecast"):
        assert light[cause] > usual[cause] + 0.05
