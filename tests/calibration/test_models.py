"""Each mortality model as a calibration, a world and a curve."""

import json

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

import dynhedge as dh
from dynhedge.calibration import Covariances
from dynhedge.calibration.mortality.fitted._likelihood import IndexHistory
from dynhedge.dynamic import feed_of
from dynhedge.market import Cohort, Model
from tests import cases
from tests.calibration import simulated
from tests.mortality.fitting import made_up

pytestmark = pytest.mark.filterwarnings("ignore:.*fitted up to age")
RULES = [dh.Static(), dh.InterestOnly()]
STRAIGHT = np.linspace(1.5, 0.5, len(made_up.AGES))  # a β that every model can follow
COHORTS = {
    "book": made_up.with_cohorts(0, beta=STRAIGHT),
    "index": made_up.with_cohorts(2, beta=STRAIGHT),
}


def problem(mortality, age=66):
    rates = dh.Rates(volatility=["0"], price_of_risk=[0], curve="0.03")
    annuity = dh.Annuity(population="book", age=age, start=5, end=18)
    bond = dh.LongevityBond(population="index", age=age, maturity=18)
    return dh.HedgingProblem(dh.Market(rates, mortality), [annuity], [bond], horizon=6)


@pytest.mark.parametrize("model", [*made_up.COHORT_MODELS, "li-lee"])
def test_the_gaussian_market_has_the_risk_of_the_model_itself_and_is_saved(model, tmp_path):
    data = made_up.coherent(0.8, 50) if model == "li-lee" else COHORTS
    calibration = dh.calibrate_mortality(data, model=model, exclude=[], trend="fixed")
    dh.Calibration(calibration).save(tmp_path / "saved.json")
    opened = dh.Calibration.load(tmp_path / "saved.json").mortality
    assert opened.volatilities().equals(calibration.volatilities())
    assert opened.summary().equals(calibration.summary())

    hedge, world = problem(opened.to_mortality()), dh.TrueModel(mortality=calibration)
    stated = dh.evaluate(hedge, RULES, steps_per_year=1).summary()["std_grid"]
    found = dh.simulate(hedge, RULES, steps_per_year=1, true_model=world).summary()["std"]
    assert found.tolist() == pytest.approx(stated.tolist(), rel=0.07)


def test_the_likelihood_of_a_reverting_index_is_that_of_its_recursion():
    years, persistence = 9, np.array([1, 0.7])
    kappa = simulated.indexes(years).T
    history = IndexHistory(kappa, np.zeros((years, 2, 2)), np.ones((years, 2), bool), persistence)
    step = np.block([[np.diag(persistence), np.eye(2)], [np.zeros((2, 2)), np.eye(2)]])
    powers = [np.linalg.matrix_power(step, t)[:2] for t in range(years)]
    of_shocks = np.block(
        [[powers[t - s - 1] * (s < t) for s in range(years)] for t in range(years)]
    )
    contrasts = null_space(np.vstack(powers).T).T  # free of the unknown start

    def direct(level, slope, noise):
        shocks = np.kron(np.diag([1, 0]), level) + np.diag([0, 0, slope[0, 0], 0])
        total = of_shocks @ np.kron(np.eye(years), shocks) @ of_shocks.T + np.kron(
            np.eye(years), noise
        )
        return multivariate_normal(cov=contrasts @ total @ contrasts.T).logpdf(
            contrasts @ kappa.ravel()
        )

    a, b = (
        Covariances(*(simulated.covariance([s, 2 * s], rho) for s in sizes))
        for sizes, rho in (((0.01, 0.002, 0.01), 0.3), ((0.004, 0.005, 0.02), -0.5))
    )
    found = history.log_likelihood(a)[0] - history.log_likelihood(b)[0]
    assert found == pytest.approx(direct(*a) - direct(*b))


def test_news_of_a_spread_fades_at_its_rate_and_a_small_book_may_join():
    data = made_up.coherent(0.6, 120)
    small = data["book"].select(years=(2005, 2019))
    deaths = np.random.default_rng(0).poisson(small.deaths / 500)
    data["fund"] = dh.MortalityData.from_counts(
        small.ages, small.years, deaths, small.exposures / 500
    )
    with pytest.warns(dh.InputWarning, match="fund|up to age"):
        calibration = dh.calibrate_mortality(data, model="li-lee", years=(1900, 2019))
    summary = calibration.summary()
    assert summary.index.tolist() == ["common trend", *(f"{n} (spread)" for n in sorted(data))]
    rate = np.log(2) / summary.loc["book (spread)", "half_life"]
    assert rate == pytest.approx(-np.log(0.6), abs=0.3)
    assert f"exp({-rate:.6f}"[:-1] in calibration.to_mortality().populations["book"].volatility[0]
    assert calibration.estimates().query("shock == 'slope'")["of"].tolist() == ["common trend"]


def test_a_cohort_effect_is_in_the_curve_and_a_forecast_one_is_flagged():
    calibration = dh.calibrate_mortality(COHORTS, model="apc", trend="fixed", exclude=[])
    fit = dh.fit_mortality(COHORTS["book"], model="apc", clip=3)
    curve = calibration.to_mortality().populations["book"].curve
    assert curve.cohort_forces(70)[:15] == pytest.approx(fit.cohort_forces(70, 2020), rel=0.02)
    with pytest.warns(
        dh.InputWarning, match="under 64 at time 0 have a cohort effect that is forecast"
    ):
        problem(calibration.to_mortality(), age=62)


@pytest.mark.parametrize("model", ["apc", "m7", "li-lee"])
def test_the_world_of_some_fits_is_that_of_their_simulation(model):
    data = made_up.coherent(0.5) if model == "li-lee" else COHORTS
    fits = dh.fit_mortality(data, model=model, clip=2)
    world = dh.TrueModel(mortality={name: fit.projection(2020) for name, fit in fits.items()})
    feed = feed_of(world, None, Model.of(cases.market()), 10, np.arange(20_000), 0)
    assert feed.forces(Cohort("book", 60.0), 25)[:, 0] == pytest.approx(
        fits["book"].cohort_forces(60, 2020)
    )
    feed.advance(10)
    found = [np.log(feed.forces(Cohort(name, 60.0), 10)[[0, 9]]) for name in fits]
    futures = dh.simulate_mortality(fits, years=10, paths=20_000)
    wanted = np.cov(np.vstack([np.log(each.cohort_forces(60).T[[0, 9]]) for each in futures]))
    assert np.cov(np.vstack(found)) == pytest.approx(wanted, abs=0.04 * wanted.max())


NATIONS = ("d", "b", "e", "a", "c")


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        ("kappa", lambda rows: [[], *rows[1:]], "kappa: expected"),
        ("lender", lambda _: "unknown", "expected one of b, c, d, e"),
    ],
)
def test_a_damaged_saved_population_is_refused(tmp_path, key, damage, message):
    file = tmp_path / "saved.json"
    data = simulated.populations(names=NATIONS)
    dh.Calibration(dh.calibrate_mortality(data, model="lee-carter", trend="fixed")).save(file)
    content = json.loads(file.read_text())
    population = content["mortality"]["populations"]["a"]
    population[key] = damage(population[key])
    file.write_text(json.dumps(content))
    with pytest.raises(dh.InputError, match=message):
        dh.Calibration.load(file)


def test_the_nations_that_a_fund_could_follow_are_listed_in_order():
    with pytest.raises(dh.InputError, match="expected one of b, c, d, e"):
        dh.calibrate_mortality(simulated.populations(names=NATIONS), risk_of={"a": "unknown"})
