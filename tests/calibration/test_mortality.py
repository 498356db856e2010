from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import dynhedge as dh
from dynhedge.calibration import Covariances, estimates_of
from dynhedge.calibration.mortality.fitted import _posterior
from dynhedge.calibration.mortality.fitted._likelihood import IndexHistory
from tests import cases
from tests.calibration import simulated
from tests.calibration.simulated import AGES, BETA, figures, problem

pytestmark = pytest.mark.filterwarnings(
    "error::dynhedge.InputWarning", "ignore:this calibration moves all ages:dynhedge.InputWarning"
)


def calibrate(data, **options):
    return dh.calibrate_mortality(data, **{"model": "lee-carter"} | options)


def estimates(calibration, column="estimate"):
    return calibration.estimates().set_index(["shock", "figure"])[column].sort_index()


@pytest.mark.parametrize(
    ("trend", "surprises", "slopes", "correlations", "values", "spreads", "units"),
    [
        (
            "moving",
            [0.0180, 0.0232],
            [-0.0230, -0.0287],
            [0.10, 0.62, -0.44],
            [8.967, 0.2546],
            [0.179, 0.155],
            6.5,
        ),
        (
            "fixed",
            [0.0209, 0.0276],
            [-0.0137, -0.0216],
            [-0.25],
            [8.691, 0.2376],
            [0.130, 0.126],
            -3.5,
        ),
    ],
)
def test_swedish_and_australian_men_give_the_values_of_a_separate_implementation(
    hmd, trend, surprises, slopes, correlations, values, spreads, units
):
    data = {"index": hmd("AUS"), "book": hmd("SWE")}
    calibration = calibrate(data, years=(1965, 2009), trend=trend)
    summary, found = calibration.summary(), calibration.estimates()
    assert summary["surprise_std"].tolist() == pytest.approx(surprises, rel=0.01)
    assert summary["slope"].tolist() == pytest.approx(slopes, rel=0.01)
    found = found.query("figure == 'correlation'")["estimate"][: len(correlations)]
    assert found.tolist() == pytest.approx(correlations, abs=0.01)
    hedge = problem(calibration)
    assert [hedge.liability_value, [*hedge.prices.values()][1]] == pytest.approx(values, rel=0.01)
    assert figures(hedge)[1:] == pytest.approx([*spreads, units], rel=0.05)


def test_the_likelihood_is_that_of_second_differences_and_its_gradient_is_right():
    """They are free of the unknown start, and follow a moving average."""
    kappa = simulated.indexes(12).T
    history = IndexHistory(kappa, np.zeros((12, 2, 2)), np.ones((12, 2), dtype=bool), np.ones(2))

    def direct(covariances):
        first, second = np.diff(np.eye(11), axis=0), np.diff(np.eye(12), 2, axis=0)
        overlaps = first @ first.T, np.eye(10), second @ second.T
        covariance = sum(map(np.kron, overlaps, covariances))
        return multivariate_normal(cov=covariance).logpdf((second @ kappa).ravel())

    a, b = (
        Covariances(*(simulated.covariance([s, 2 * s], rho) for s in sizes))
        for sizes, rho in (((0.01, 0.002, 0.01), 0.3), ((0.004, 0.005, 0.02), -0.5))
    )
    (at_a, gradient), at_b = history.log_likelihood(a), history.log_likelihood(b)[0]
    assert at_a - at_b == pytest.approx(direct(a) - direct(b))
    nearby = Covariances(*(np.array(a) + 1e-7 * np.array(b)))
    assert np.sum(np.multiply(gradient, b)) == pytest.approx(
        (direct(nearby) - direct(a)) / 1e-7, rel=1e-4
    )


def test_known_parameters_are_recovered_and_the_stated_errors_are_true():
    truth = {"level": (0.015, -0.3), "slope": (0.005, 0.8), "noise": (0.02, 0.5)}
    wanted = np.array([[std, std, rho] for std, rho in truth.values()]).ravel()
    found, errors = [], []
    for seed in range(12):
        data = simulated.populations(80, seed=10 * seed, **truth)
        options = {"years": (1940, 2019), "exclude": [], "prior": {"weight": 0.3}}
        table = calibrate(data, **options).estimates()[:9]
        found.append(table["estimate"]), errors.append(table["estimate_error"])
    scatter = np.std(found, axis=0, ddof=1)
    assert (
        np.abs(np.mean(found, axis=0) - wanted) < 3.5 * scatter / np.sqrt(12) + 0.1 * np.abs(wanted)
    ).all()
    misses = np.abs(np.array(found) - wanted) / errors
    assert (misses < 1.96).mean() > 0.85
    assert 0.5 < (misses < 1).mean() < 0.85


def test_the_age_pattern_and_the_index_are_recovered():
    kappa = simulated.indexes(45, 1, slope=(0, 0))[0]
    calibration = calibrate({"men": simulated.population(kappa)})
    pattern = estimates_of(calibration).patterns["men"]
    assert pattern.beta[:, 0] == pytest.approx(BETA, abs=0.05)
    assert pattern.alpha == pytest.approx(simulated.ALPHA, abs=0.01)
    assert calibration.indexes()["kappa"].to_numpy() == pytest.approx(kappa, abs=0.01)


def test_a_fixed_trend_is_the_textbook_random_walk():
    calibration = calibrate(simulated.populations(), trend="fixed")
    changes = calibration.indexes()["kappa"].unstack("index").diff()
    summary = calibration.summary()
    assert summary["slope"].tolist() == pytest.approx(changes.mean().tolist(), rel=1e-4)
    assert summary["surprise_std"].tolist() == pytest.approx(changes.std().tolist(), rel=1e-4)


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
@pytest.mark.parametrize("trend", ["moving", "fixed"])
def test_the_gaussian_annuity_is_as_risky_as_the_fitted_models_own(model, trend):
    calibration = calibrate(simulated.populations(), model=model, trend=trend)
    estimates = estimates_of(calibration)
    (root, gain), own = estimates.surprise, estimates.columns["book"]
    surprise = root @ root.T
    pattern, generator = estimates.patterns["book"], np.random.default_rng(0)
    level, slope = (np.tile(part[-1], (40_000, 1)) for part in estimates.filtered[2:4])
    alive, value = 1.0, 0.0
    for year in range(1, 31):
        level = level + slope
        if year <= 10:
            news = generator.multivariate_normal(0 * level[0], surprise, len(level)) @ gain.T
            level, slope = (
                level + np.split(news, 2, axis=1)[0],
                slope + np.split(news, 2, axis=1)[1],
            )
        predictor = pattern.alpha[year - 1] + level[:, own] @ pattern.beta[year - 1]
        alive = alive * (
            np.exp(-np.exp(predictor)) if model != "cbd" else 1 / (1 + np.exp(predictor))
        )
        value = value + (year > 10) * np.exp(-0.03 * year) * alive
    gaussian = figures(problem(calibration))
    assert gaussian[0] == pytest.approx(value.mean(), rel=0.003)
    assert gaussian[1] == pytest.approx(value.std(), rel=0.03)


def test_no_result_depends_on_the_order_or_the_names_and_a_price_of_risk_makes_annuities_dearer():
    data = simulated.populations(names=("index", "book", "third"), level=(0.02, -0.4))
    base = calibrate(data)
    priced = figures(problem(base, 0.3))
    backwards = calibrate(dict(reversed(data.items())))
    assert figures(problem(backwards, 0.3)).tolist() == priced.tolist()
    renamed = calibrate({"a": data["third"], "b": data["index"], "book": data["book"]})
    assert figures(problem(renamed, 0.3, index="b")) == pytest.approx(priced, rel=1e-4)
    for index in data:
        dear, fair = (problem(base, price, index).prices.values() for price in (0.3, 0))
        assert [*dear][1] > [*fair][1]


def test_six_populations_run_in_both_engines():
    names = ("index", "book", *"abcd")
    hedge = problem(calibrate(simulated.populations(30, names), exclude=[]), 0.2)
    exact = dh.evaluate(hedge, [dh.Static()], steps_per_year=4).summary()
    found = dh.simulate(hedge, [dh.Static()], steps_per_year=4).summary()
    assert abs(found["std"] - exact["std_grid"]).item() < 3.5 * found["std_error"].item()


def long_run_news(calibration):
    """The volatility of the book's forecast for those aged 55, twenty years on."""
    table = calibration.volatilities().query("population == 'book' and maturity == 20.5")
    return table.eval("volatility / force").iloc[0]


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
@pytest.mark.parametrize("lives", [8, 150])
def test_a_small_book_is_not_mistaken_for_a_volatile_one(model, lives):
    """It has six years, fewer ages, empty cells, and four fifths of the nation's mortality."""
    kappa = simulated.indexes(45, 1)[0]
    nation, found, news = simulated.population(kappa), [], []
    for seed in range(1, 9):
        exposures = lives * (np.random.default_rng(seed).random((len(AGES), 6)) > 0.2)
        book = simulated.population(kappa[-6:], exposures, seed=seed, shift=np.log(0.8))
        data = {"index": nation, "book": book.select(ages=(60, 90))}
        with pytest.warns(dh.InputWarning, match="book has too few .* from index"):
            calibration = calibrate(data, model=model, exclude=[])
        found.append(figures(problem(calibration)))
        news.append(long_run_news(calibration))
    large = {"book": simulated.population(kappa, shift=np.log(0.8)), "index": nation}
    known = calibrate(large, model=model)
    expected = figures(problem(known))
    values, unhedged, _, units = np.transpose(found)
    cases.assert_within_errors(values.mean(), values.std(ddof=1) / np.sqrt(8), expected[0])
    assert max(news) < 2 * long_run_news(known)
    # What it adds is the luck of so few lives, which is about 3.5 for one annuitant.
    luck = np.sqrt(np.median(unhedged) ** 2 - expected[1] ** 2)
    assert luck == pytest.approx(3.5 / np.sqrt(lives), rel=0.5)
    assert (units > 0).all()
    assert (estimates(calibration, "prior_share")["slope", "correlation"] > 0.5).all()


def test_a_book_that_starts_late_gives_the_mode_of_the_posterior_written_out():
    """Its slope is tied to the nation's in its first year, so the timing of the shocks matters."""
    years, first, tie = 20, 12, 5e-4
    kappa = simulated.indexes(years, seed=3, slope=(0.01, 0.5), level=(0.003, 0), noise=(0.003, 0))
    data = {
        "all": simulated.population(kappa[0], 1e9),  # so many that Poisson noise is nothing
        "book": simulated.population(kappa[1, first:], 1e9),
    }
    sizes = {"level": 0.003, "slope": 0.01, "noise": 0.003}
    prior = sizes | {f"{name}_correlation": 0 for name in sizes} | {"weight": 3, "book_slope": tie}
    with pytest.warns(dh.InputWarning, match="book has too few"):
        calibration = calibrate(data, exclude=[], prior=prior)

    # Everything as loadings on the first levels and slopes, and then on each kind of shock.
    start, shocks = np.split(np.eye(4 + 6 * years), [4])
    level, slope, rows = start[:2], start[2:], []
    for year, (to_level, to_slope, noise) in enumerate(shocks.reshape(years, 3, 2, -1)):
        rows.append(level + noise)
        if year == first:
            gap = slope[1] - slope[0]
        level, slope = level + slope + to_level, slope + to_slope
    rows = np.vstack([np.array(rows)[:, 0], np.array(rows)[first:, 1], gap])
    free = null_space(rows[:, :4].T).T  # the contrasts that the unknown start does not enter
    seen = free @ np.append(calibration.indexes()["kappa"].dropna(), 0)
    loadings = free @ rows[:, 4:]

    def minus_log_posterior(point):
        matrices = [simulated.covariance(np.exp(p[:2]), np.tanh(p[2])) for p in point.reshape(3, 3)]
        covariance = loadings @ np.kron(np.eye(years), block_diag(*matrices)) @ loadings.T
        covariance += tie**2 * np.outer(free[:, -1], free[:, -1])
        penalty = sum(
            np.log(np.linalg.det(matrix)) + size**2 * np.trace(np.linalg.inv(matrix))
            for matrix, size in zip(matrices, sizes.values(), strict=True)
        )
        misfit = np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen)
        return (3 * penalty + misfit) / 2

    centre = np.ravel([[np.log(size), np.log(size), 0] for size in sizes.values()])
    bounds = np.add.outer(centre, [-2, 2])
    mode = minimize(minus_log_posterior, centre, jac="3-point", bounds=bounds, tol=1e-12).x.reshape(
        3, 3
    )
    found = calibration.estimates()["estimate"][:9].to_numpy().reshape(3, 3)
    assert found[:, :2] == pytest.approx(np.exp(mode[:, :2]), rel=1e-3)
    assert found[:, 2] == pytest.approx(np.tanh(mode[:, 2]), abs=1e-3)


def test_the_pandemic_is_left_out_of_british_mortality(hmd):
    with pytest.warns(
        dh.InputWarning, match=r"2020 is a surprise of [78]\.\d .* 2020, 2021, 2022 as"
    ):
        default = calibrate({"book": hmd("GBR_NP")})
    listed, kept = (
        calibrate({"book": hmd("GBR_NP")}, exclude=years) for years in ([2020, 2021, 2022], [])
    )
    without, same, with_it = (figures(problem(c, index="book")) for c in (default, listed, kept))
    assert same == pytest.approx(without)
    assert with_it[0] < 0.95 * without[0]
    assert with_it[1] > 1.5 * without[1]


@pytest.mark.parametrize("trend", ["moving", "fixed"])
def test_a_shock_is_found_in_its_own_population_and_changes_little(trend):
    kappa = simulated.indexes(45)
    calm = {"index": simulated.population(kappa[0]), "book": simulated.population(kappa[1], seed=1)}
    kappa[1, 20:22] += [0.25, 0.12]
    struck = calm | {"book": simulated.population(kappa[1], seed=1)}
    with pytest.warns(dh.InputWarning, match="for book, 1995 .* leaves out 1995, 1996 as"):
        calibration = calibrate(struck, trend=trend)
    assert calibration.summary()["excluded"].tolist() == ["1995, 1996", ""]
    expected = figures(problem(calibrate(calm, trend=trend)))
    assert figures(problem(calibration))[:3] == pytest.approx(expected[:3], rel=0.06)


def test_a_lasting_break_is_named_and_kept():
    kappa = simulated.indexes(45, 1)[0] + 0.6 * (np.arange(45) >= 20)
    with pytest.warns(dh.InputWarning, match="1995 is a surprise .* and it lasts"):
        calibration = calibrate({"book": simulated.population(kappa)})
    assert calibration.indexes()["used"].all()


def test_an_annuity_for_life_reaches_past_the_data():
    calibration = calibrate(simulated.populations())
    hedge = problem(calibration, age=90, start=0, end=None)
    population = hedge.market.mortality.populations["book"]
    assert 0 < figures(hedge)[1] < 0.1 * hedge.liability_value
    assert (np.diff(population.curve.cohort_forces(90)) > 0).all()
    assert population.tables["response1"](30.5, 90) == 0


DATA = simulated.populations(20)
INDEX, BOOK = DATA.values()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"years": (2012, 2019)}, "years: 2012-2019 is too few years"),
        (DATA, {"years": (1990, 2019)}, "years: 1990-2019 is not within .*book covers 2000-2019"),
        (DATA, {"ages": (50, 95)}, "ages: 50-95 is not within"),
        (DATA, {"exclude": range(2001, 2019)}, "without 2001, .* it has 2 year"),
        (DATA, {"trend": "movin"}, "trend: .*did you mean 'moving'"),
        (DATA, {"prior": {"slop": 1}}, "prior.slop: unknown key"),
        (DATA, {"prior": {"level": 0}}, "prior.level: expected a number of at least"),
        (DATA | {"book": replace(BOOK, years=BOOK.years - 20)}, {}, "no years in common"),
        (DATA | {"book": BOOK.select(years=(2018, 2019))}, {}, "populations.book: found 2 year"),
        (DATA | {"book": INDEX}, {}, "book and index have the same deaths"),
        (DATA | {"book": replace(BOOK, deaths=None)}, {}, "book: .*give deaths and exposures"),
        ({}, {}, "one or more populations"),
        (simulated.populations(12, "abcdefghijk"), {"model": "cbd"}, "22 factors; the limit is 20"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(dh.InputError, match=message):
        calibrate(data, **options)


def test_a_cohort_younger_than_the_data_is_refused():
    with pytest.raises(dh.InputError, match=r"age 40 is younger than .* 55-95.*ages = \[40, 95\]"):
        problem(calibrate(DATA), age=40)


def test_an_estimate_that_did_not_converge_is_not_returned(monkeypatch):
    monkeypatch.setattr(_posterior, "_ITERATIONS", 2)
    with pytest.raises(dh.SolverError, match="did not converge in 2 iterations"):
        calibrate(DATA)
