"""The pooled model: against a separate implementation, against its own world, and on hard data."""

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.calibration import estimates_of
from tests import cases
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings(
    "error::dynhedge.InputWarning", "ignore:this calibration has no cohort offsets"
)
RATES = dh.Rates(volatility=["0"], price_of_risk=[0], curve="log(1.03)")
RULES = [dh.Static(), dh.InterestOnly()]


def pooled(data, **options):
    return dh.calibrate_mortality(data, model="pooled", **options)


def annuity(population="book", age=70, end=15, **keys):
    terms = {"payments": "annual", "timing": "arrears"} | keys
    return dh.Annuity(population=population, age=age, end=end, **terms)


def problem(calibration, *instruments, book=None, horizon=15):
    market = dh.Market(RATES, calibration.to_mortality())
    return dh.HedgingProblem(market, [book or annuity()], instruments, horizon)


def risk(hedge, steps_per_year=1):
    return dh.evaluate(hedge, RULES, steps_per_year=steps_per_year).summary()["std_grid"]


def force(calibration, population, age, year=1):
    """At that age, in that year after time 0."""
    curve = calibration.to_mortality().populations[population].curve
    return curve.cohort_forces(age - year + 1)[year - 1]


# The figures in the next four tests are those of separate programs. In the first three, the model
# has neither cohort offsets nor restlessness.
PLAIN = {"prior": {"cohort_spread": 0, "own_misses": 0}, "trend_correlation": 0.5}


@pytest.fixture(scope="module")
def men(hmd):
    return pooled({"book": hmd("SWE"), "index": hmd("AUS")}, years=(1965, 2009), **PLAIN)


@pytest.mark.parametrize(
    ("name", "winter", "forces", "later", "value", "spreads"),
    [
        ("book", 0.01611, [0.01155, 0.03307, 0.11274], 0.02159, 9.6608, [0.0449, 0.0793, 0.0871]),
        ("index", 0.02641, [0.01068, 0.03029, 0.10106], 0.01956, 9.8382, [0.0425, 0.0754, 0.0832]),
    ],
)
def test_swedish_and_australian_men(men, name, winter, forces, later, value, spreads):
    assert men.summary().loc[name, "passing_year"] == pytest.approx(winter, rel=1e-3)
    assert [force(men, name, age) for age in (65, 75, 85)] == pytest.approx(forces, rel=1e-3)
    assert force(men, name, 75, year=20) == pytest.approx(later, rel=1e-3)
    hedges = [problem(men, book=annuity(name), horizon=years) for years in (1, 5, 15)]
    assert hedges[0].liability_value == pytest.approx(value, rel=1e-4)
    assert [risk(hedge).iloc[1] for hedge in hedges] == pytest.approx(spreads, rel=0.015)


@pytest.mark.parametrize("steps_per_year", [1, 52])
@pytest.mark.parametrize(
    ("forward", "units", "std"),
    [
        (dh.QForward(population="index", age=70, maturity=8), 19.575, 0.0806),
        (dh.QForward(population="index", age=55, maturity=8), 38.782, 0.0855),
        (dh.SForward(population="index", age=70, maturity=10), 5.104, 0.0790),
    ],
)
def test_their_hedges_on_a_yearly_grid_as_on_a_weekly_one(men, forward, units, std, steps_per_year):
    exact = dh.evaluate(problem(men, forward), dh.Static(), steps_per_year=steps_per_year)
    assert exact.holdings()["units"].iloc[0] == pytest.approx(units, rel=0.015)
    assert exact.summary()["std_grid"].item() == pytest.approx(std, rel=0.015)


def test_another_range_of_ages(hmd):
    alone = pooled({"book": hmd("SWE")}, ages=(40, 100), years=(1975, 2009), **PLAIN)
    found = [force(alone, "book", age) for age in (45, 75, 98)]
    assert found == pytest.approx([0.001593, 0.033059, 0.449714], rel=1e-3)
    assert problem(alone).liability_value == pytest.approx(9.6627, rel=1e-4)
    assert risk(problem(alone)).iloc[1] == pytest.approx(0.0872, rel=0.015)


@pytest.mark.parametrize(
    ("index", "book", "last", "rho", "k", "value", "spreads", "units"),
    [
        (("AUS", "male"), "SWE", 2009, 0.590, 1, 9.6326, [0.08061, 0.09107], 5.681),
        (("FIN", "female"), "FIN", 1999, 0.656, 1.1175, 8.5057, [0.10685, 0.12520], 8.250),
    ],
)
def test_the_whole_model(hmd, index, book, last, rho, k, value, spreads, units):
    calibration = pooled({"book": hmd(book), "index": hmd(*index)}, years=(1965, last))
    assert estimates_of(calibration).trend_correlation == pytest.approx(rho, abs=1e-3)
    assert calibration.summary()["restlessness"].tolist() == pytest.approx([1, k], abs=1e-4)
    hedge = problem(calibration, dh.SForward(population="index", age=70, maturity=10))
    assert hedge.liability_value == pytest.approx(value, rel=1e-4)
    assert risk(hedge).tolist() == pytest.approx(spreads, rel=0.02)
    found = dh.evaluate(hedge, dh.Static(), steps_per_year=1).holdings()["units"].iloc[0]
    assert found == pytest.approx(units, rel=0.02)


def test_a_cohort_that_has_always_died_sooner_is_forecast_to_go_on_so():
    calm = simulated.population(simulated.indexes(45, 1)[0])
    is_marked = calm.years - calm.ages[:, None] == 1945
    marked = with_cells(calm, deaths=np.where(is_marked, 1.05, 1))
    with_mark, without = (pooled({"book": data}) for data in (marked, calm))
    gains = [force(with_mark, "book", age) / force(without, "book", age) for age in (74, 75, 76)]
    assert gains == pytest.approx([1, 1.04, 1], abs=0.01)
    later = force(with_mark, "book", 85, year=11) / force(without, "book", 85, year=11)
    assert np.log(later) == pytest.approx(np.log(gains[1]) * 0.97**10, abs=0.005)


def test_a_population_whose_trend_swings_is_restless_and_a_calm_one_is_not():
    calm, wild = (
        pooled(simulated.populations(names=["book"], slope=(size, 0)), exclude=[2019])
        for size in (0.001, 0.008)
    )
    assert calm.summary()["restlessness"].item() < 1.05
    assert wild.summary()["restlessness"].item() > 1.3


def test_the_correlation_of_trends_is_found_unless_it_is_given():
    def found(correlation, **options):
        shocks = {"level": (0.007, correlation), "slope": (0.003, correlation)}
        calibration = pooled(simulated.populations(**shocks), **options)
        return estimates_of(calibration).trend_correlation

    assert found(0.0) + 0.1 < found(0.95)
    assert found(0.95, trend_correlation=0.3) == 0.3


@pytest.mark.parametrize(
    "forwards",
    [
        [{"attained_age": 75, "term": 5}, {"attained_age": 85, "term": 5}],
        [{"age": 70, "term": 5}],
        [{"age": 70, "term": 1}],
    ],
)
def test_rolled_forwards_leave_their_stated_risk_in_its_own_world(forwards):
    calibration = pooled(simulated.populations(names=["book"]))
    rolled = [dh.QForward(population="book", roll_every=1, **keys) for keys in forwards]
    hedge, rule = problem(calibration, *rolled, horizon=10), dh.Constrained(every=1)
    stated = dh.evaluate(hedge, rule, steps_per_year=1).summary()["std_grid"].item()
    world = dh.TrueModel(mortality=calibration)
    real = dh.simulate(hedge, rule, true_model=world, paths=20_000, steps_per_year=1)
    assert real.summary()["std"].item() == pytest.approx(stated, rel=0.03)


def test_a_cohorts_noise_adds_the_same_with_a_factor_of_its_own_as_without():
    """An instrument on the cohort gives it a factor. Otherwise its variance is simply added."""
    calibration = pooled(simulated.populations(names=["book"]), prior={"cohort_spread": 0.1})
    on_its_cohort = problem(calibration, dh.SForward(population="book", age=70, maturity=5))
    parts = dh.evaluate(problem(calibration), dh.InterestOnly(), steps_per_year=1).breakdown()
    assert parts["cells"].item() > 0.05 * parts["total"].item()
    assert risk(on_its_cohort).iloc[1] ** 2 == pytest.approx(parts["total"].item(), rel=1e-3)


@pytest.mark.parametrize("horizon", [1, 15])
@pytest.mark.parametrize("last_years", [[], [2018, 2019]])
def test_in_its_own_world_the_real_error_is_the_stated_one(horizon, last_years):
    """That world is the filter itself, with nothing linearised. Missing years add to the risk."""
    calibration = pooled(simulated.populations(), exclude=last_years)
    forwards = [dh.QForward(population=name, age=70, maturity=8) for name in ("book", "index")]
    hedge = problem(calibration, *forwards, horizon=horizon)
    stated, options = risk(hedge), {"paths": 20_000, "steps_per_year": 1}
    kernel = dh.simulate(hedge, RULES, **options).summary()
    cases.assert_within_errors(kernel["std"], kernel["std_error"], stated)
    real = dh.simulate(hedge, RULES, true_model=dh.TrueModel(mortality=calibration), **options)
    assert real.summary()["std"].tolist() == pytest.approx(stated.tolist(), rel=0.03)


def test_a_forward_on_a_distant_age_removes_little():
    calibration = pooled(simulated.populations())
    near, far = (
        risk(problem(calibration, dh.QForward(population="book", age=age, maturity=8)))
        for age in (70, 55)
    )
    assert near.iloc[0] < 0.6 * near.iloc[1]
    assert far.iloc[0] > 0.85 * far.iloc[1]


def test_the_correlation_of_trends_sets_the_basis_risk_and_not_the_risk_itself():
    data, forward = simulated.populations(), dh.SForward(population="index", age=70, maturity=10)
    low, high = (risk(problem(pooled(data, trend_correlation=r), forward)) for r in (0.35, 0.9))
    assert high.iloc[0] < 0.7 * low.iloc[0]
    assert high.iloc[1] == pytest.approx(low.iloc[1], rel=0.05)
    changed = risk(problem(pooled(data).with_trend_correlation(0.9), forward))
    assert changed.tolist() == pytest.approx(high.tolist(), rel=1e-12)


def test_a_constant_is_an_option():
    data = simulated.populations()
    usual, wilder = (risk(problem(pooled(data, prior=p))) for p in (None, {"slope": 0.0072}))
    assert 1.5 < wilder.iloc[1] / usual.iloc[1] < 2  # the trend is most of the risk


def test_a_saved_one_gives_the_same_numbers(tmp_path):
    calibration = pooled(simulated.populations(), exclude=[2019], prior={"damping": 0.9})
    dh.Calibration(calibration).save(tmp_path / "saved.json")
    forward = dh.QForward(population="index", age=70, maturity=8)
    opened = dh.Calibration.load(tmp_path / "saved.json").mortality
    assert risk(problem(opened, forward)).equals(risk(problem(calibration, forward)))


def with_cells(data, weights=1.0, deaths=1.0):
    return dh.MortalityData.from_counts(
        data.ages, data.years, data.deaths * weights * deaths, data.exposures * weights
    )


def test_gaps_change_little():
    book = simulated.populations()["book"]
    kept = np.random.default_rng(0).random(book.deaths.shape) > 0.3
    kept[:, 10:17] = False
    with pytest.warns(dh.InputWarning, match="under half its ages, in 1998, which it leaves out"):
        whole, holed = (problem(pooled({"book": data})) for data in (book, with_cells(book, kept)))
    assert holed.liability_value == pytest.approx(whole.liability_value, rel=0.002)
    assert risk(holed).iloc[1] == pytest.approx(risk(whole).iloc[1], rel=0.05)


def test_the_pandemic_is_left_out_unless_it_is_kept():
    calm = simulated.population(simulated.indexes(45, 1)[0], last_year=2022)
    struck = {"book": with_cells(calm, deaths=np.where(calm.years >= 2020, 1.15, 1))}
    with pytest.warns(dh.InputWarning, match="leaves out 2020, 2021, 2022 as a pandemic"):
        default = pooled(struck)
    never = pooled({"book": calm}, exclude=[2020, 2021, 2022])
    assert force(default, "book", 75) == pytest.approx(force(never, "book", 75), rel=1e-12)
    with pytest.warns(dh.InputWarning, match="deaths in 2020.* far above the trend"):
        kept = pooled(struck, exclude=[])
    assert force(kept, "book", 75) > 1.1 * force(default, "book", 75)


def test_a_small_book_that_stands_alone_is_warned_of_and_unbiased():
    kappa, values = simulated.indexes(45, 1)[0], []
    nation = simulated.population(kappa)
    for seed in range(1, 9):
        book = simulated.population(kappa[-8:], 120, seed=seed).select(ages=(60, 90))
        with pytest.warns(dh.InputWarning, match="book at time 0 are uncertain.*risk_of"):
            alone = pooled({"book": book, "index": nation}, risk_of={"book": "book"})
        values.append(problem(alone).liability_value)
    expected = problem(pooled({"book": nation})).liability_value
    cases.assert_within_errors(np.mean(values), np.std(values, ddof=1) / np.sqrt(8), expected)


def test_a_book_that_is_older_than_the_data_gets_a_warning():
    calibration = pooled(simulated.populations(), ages=(55, 89))
    with pytest.warns(dh.InputWarning, match="older than the data of book, which end at age 89"):
        problem(calibration, book=annuity(age=92, end=5), horizon=5)


def test_twenty_populations_run_and_their_order_does_not_matter():
    data = simulated.populations(20, ("book", "index", *"abcdefghijklmnopqr"))
    forward = dh.SForward(population="index", age=70, maturity=5)
    one, other = (
        risk(problem(pooled(each, exclude=[]), forward, horizon=5))
        for each in (data, dict(reversed(data.items())))
    )
    assert one.tolist() == pytest.approx(other.tolist())
    assert one.iloc[0] < one.iloc[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": (60, 65)}, "ages"),
        ({"trend": "fixed"}, "trend: the pooled model's trend always moves"),
        ({"prior": {"weight": 3}}, "prior.weight: unknown key"),
        ({"trend_correlation": 1.5}, "trend_correlation"),
        ({"model": "cbd", "trend_correlation": 0.5}, 'goes with model = "pooled"'),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(dh.InputError, match=message):
        dh.calibrate_mortality(simulated.populations(), **{"model": "pooled"} | options)


@pytest.mark.parametrize("model", ["lee-carter", "cbd", "m7"])
def test_an_older_model_keeps_the_noise_of_a_year_and_of_a_cell_and_names_the_pooled_one(model):
    """So a forward on one young cell is mostly noise, and is not bought by the thousand."""
    calibration = dh.calibrate_mortality(simulated.populations(), model=model)
    forward = dh.QForward(population="book", age=60, maturity=1)
    with pytest.warns(dh.InputWarning, match='too few age patterns.*model = "pooled"'):
        hedged, unhedged = risk(problem(calibration, forward))
    assert hedged > 0.95 * unhedged
    poisson = (1e5 * np.exp(simulated.ALPHA[5] - 0.3)) ** -0.5
    assert estimates_of(calibration).cells["book"].sizes[5] == pytest.approx(poisson, rel=0.25)
