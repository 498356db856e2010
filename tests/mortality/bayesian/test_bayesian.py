import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import dynhedge as dh
from dynhedge.mortality.bayesian._diagnostics import split_diagnostics
from dynhedge.mortality.bayesian._gibbs_kernel import draw_states
from dynhedge.mortality.bayesian._panel import State
from tests.yardsticks.numpy_gibbs import numpy_gibbs

AGES = np.arange(60, 70)
ALPHA, BETA = -4.5 + 0.1 * (AGES - 60), np.linspace(0.13, 0.07, 10)


def as_data(predictor, link="log"):
    rates = np.exp(predictor) if link == "log" else np.logaddexp(0, predictor)
    return dh.MortalityData.from_counts(
        AGES, 1 + np.arange(rates.shape[1]), 1e5 * rates, np.full(rates.shape, 1e5)
    )


@pytest.mark.parametrize("each", [1, 2])
def test_the_filter_and_smoother_agree_with_a_direct_gaussian_computation(each):
    generator, years, size = np.random.default_rng(0), 6, 2 * each
    root = generator.normal(size=(size, size))
    shapes = [(2, 4), (2, each, 4), (2, 4), (years, size), (size,), (size, size), (2,)]
    state = State(*(generator.normal(size=shape) for shape in shapes))
    state = state._replace(noise=np.exp(state.noise), covariance=root @ root.T + np.eye(size))
    y = generator.normal(size=(years, 2, 4))

    design = np.kron(
        np.eye(years),
        np.block(
            [[state.loadings[0].T, np.zeros((4, each))], [np.zeros((4, each)), state.loadings[1].T]]
        ),
    )
    weights = np.tile(1 / state.noise.ravel(), years)
    differences = np.kron(np.diff(np.eye(years), axis=0), np.eye(size))
    shocks = np.kron(np.eye(years - 1), np.linalg.inv(state.covariance))
    covariance = np.linalg.inv(design.T * weights @ design + differences.T @ shocks @ differences)
    mean = covariance @ (
        design.T @ (weights * (y - state.alpha).ravel())
        + differences.T @ shocks @ np.tile(state.drift, years - 1)
    )

    def drawn(normals):
        draw_states(y, state, normals.reshape(years, size))
        return state.kappa.ravel().copy()

    assert drawn(np.zeros(years * size)) == pytest.approx(mean)
    responses = np.array([drawn(unit) - mean for unit in np.eye(years * size)])
    assert responses.T @ responses == pytest.approx(covariance)

    pulled = differences.T @ shocks @ np.tile(state.drift, years - 1)
    explained = mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1]
    explained -= np.kron(np.arange(years), state.drift) @ pulled
    assert draw_states(y, state, np.zeros((years, size))) == pytest.approx(explained / 2)


@pytest.mark.parametrize("model", ["lee-carter", "cbd"])
def test_intervals_cover_known_parameters_at_their_nominal_rate(model):
    generator, covered, years = np.random.default_rng(1), [], 40
    loadings = (
        BETA[:, None]
        if model == "lee-carter"
        else np.column_stack([np.ones(10), AGES - AGES.mean()])
    )
    spreads = np.tile([0.3] if model == "lee-carter" else [0.03, 0.003], 2)
    drift = -spreads / 2
    covariance = np.outer(spreads, spreads) * (0.5 + 0.5 * np.eye(len(spreads)))
    for repeat in range(100):
        kappa = np.cumsum(generator.multivariate_normal(drift, covariance, years), axis=0)
        parts = np.split(kappa - kappa.mean(axis=0), 2, axis=1)
        surfaces = [
            ALPHA[:, None] + loadings @ part.T + generator.normal(0, 0.015, (10, years))
            for part in parts
        ]
        data = dict(
            zip(
                "mf",
                (as_data(s, "log" if model == "lee-carter" else "logit") for s in surfaces),
                strict=True,
            )
        )
        draws = dh.sample_posterior(
            data, model=model, iterations=500, chains=1, seed=repeat
        ).draws()
        truths = {
            "drift": drift,
            "covariance": covariance[np.tril_indices(len(drift))],
            "noise": 0.015**2,
        }
        if model == "lee-carter":
            truths |= {
                "beta": np.tile(BETA, 2),
                "alpha": np.tile(ALPHA, 2),
                "kappa": np.hstack(parts).ravel(),
            }
            assert draws.filter(like="beta[m").sum(axis=1).to_numpy() == pytest.approx(1)
            assert draws.filter(like="kappa[f").sum(axis=1).to_numpy() == pytest.approx(0, abs=1e-9)
        intervals = {
            name: np.quantile(draws.filter(like=name), [0.05, 0.95], axis=0) for name in truths
        }
        covered.append(
            [
                np.mean((low < truths[name]) & (truths[name] < high))
                for name, (low, high) in intervals.items()
            ]
        )
    # Three binomial standard errors for the two drifts; the others have many more trials.
    assert np.mean(covered, axis=0) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 200))


def test_diagnostics_on_chains_of_known_correlation():
    noise = np.random.default_rng(0).standard_normal((4, 20_000, 2))
    chains = np.stack([noise[..., 0], lfilter([1], [1, -0.8], noise[..., 1])], axis=-1)
    r_hat, size = split_diagnostics(chains)
    assert r_hat == pytest.approx(1, abs=2e-3)
    assert size == pytest.approx([80_000, 80_000 / 9], rel=0.1)
    assert split_diagnostics(noise + np.linspace(0, 2, 20_000)[:, None])[0].min() > 1.1


@pytest.fixture(scope="module")
def broken_trend():
    generator = np.random.default_rng(0)
    kappa = np.cumsum(np.where(np.arange(1, 81) <= 30, -0.2, -0.8) + generator.normal(0, 0.2, 80))
    return as_data(ALPHA[:, None] + np.outer(BETA, kappa) + generator.normal(0, 0.02, (10, 80)))


def learn(data, **options):
    settings = {
        "updates": (61, 70),
        "lengths": range(10, 41, 5),
        "horizons": [1, 15],
        "iterations": 400,
    }
    return dh.learn_window({"all": data}, **settings | options)


def test_windows_that_start_well_before_a_break_get_little_weight_at_long_horizons(broken_trend):
    table = learn(broken_trend).probabilities()
    assert table.groupby(["horizon", "age"])["probability"].sum().to_numpy() == pytest.approx(1)
    assert (
        table.query("horizon == 15 and start < 25").groupby("age")["probability"].sum().max() < 0.01
    )


def test_the_update_is_bayes_rule_on_the_predictive_density(broken_trend):
    """By hand from the draws of separate fits, with the density μ years ahead."""
    options = {"updates": (69, 70), "lengths": [10, 30], "horizons": [8], "iterations": 8000}
    found = learn(broken_trend, **options).probabilities(prior_ratio=1.05).query("age == 63")
    weights = []
    for length in (10, 30):
        weight = 1.05**length
        for year in (69, 70):
            draws = dh.sample_posterior(
                {"a": broken_trend}, years=(year - 7 - length, year - 8), chains=2
            ).draws()
            beta = draws["beta[a, 63]"]
            trend = draws[f"kappa[a, {year - 8}]"] + 8 * draws["drift[a]"]
            spread = np.sqrt(8 * beta**2 * draws["covariance[a, a]"] + draws["noise[a, 63]"])
            weight *= stats.norm.pdf(
                np.log(broken_trend.rates[3, year - 1]),
                draws["alpha[a, 63]"] + beta * trend,
                spread,
            ).mean()
        weights.append(weight)
    assert found["probability"].tolist() == pytest.approx(
        np.array(weights) / sum(weights), abs=0.015
    )


def test_the_averaged_forecast_is_the_weighted_mean_and_its_draws_centre_on_it(broken_trend):
    windows = learn(broken_trend)
    weights = (
        windows.probabilities()
        .query("horizon == 15 and age == 67")
        .set_index("length")["probability"]
    )
    logs = [
        np.log(windows.forecast("all", length=j).forecast(4).loc[67, 74]) for j in weights.index
    ]
    forecast = windows.forecast("all", horizon=15)
    assert np.log(forecast.forecast(4).loc[67, 74]) == pytest.approx(weights @ logs)
    assert forecast.cohort_forces(63)[4] == forecast.forecast(4).loc[67, 74]
    drawn = np.log(forecast.simulate(years=4, paths=20_000).cohort_forces(64)[:, -1])
    assert drawn.mean() == pytest.approx(weights @ logs, abs=0.005)
    draws = dh.sample_posterior({"a": broken_trend}, years=(41, 70), chains=1).draws()
    beta, trend = draws["beta[a, 67]"], draws["kappa[a, 70]"] + 4 * draws["drift[a]"]
    variance = (draws["alpha[a, 67]"] + beta * trend).var() + (
        4 * beta**2 * draws["covariance[a, a]"]
    ).mean()
    drawn = windows.forecast("all", length=30).simulate(years=4, paths=20_000).cohort_forces(64)
    assert np.log(drawn[:, -1]).var() == pytest.approx(variance, rel=0.1)
    errors = {
        j: windows.forecast("all", length=j).squared_errors(broken_trend, 10)["mse"]
        for j in (10, 40)
    }
    logit = np.log(
        np.expm1(
            np.array([windows.forecast("all", length=10).forecast(10), broken_trend.rates[:, 70:]])
        )
    )
    assert errors[10].to_numpy() == pytest.approx(((logit[0] - logit[1]) ** 2).mean(axis=1))


def test_threads_do_not_change_the_posterior(broken_trend):
    first, second = (learn(broken_trend, iterations=40, threads=n).probabilities() for n in (1, 3))
    assert first.equals(second)


def test_dic_per_observation_is_near_the_entropy_of_the_noise(broken_trend):
    dic = learn(broken_trend, updates=(70, 70)).dic()["all"]
    assert dic.index.tolist() == list(range(61, 30, -5))
    assert dic.iloc[-1] == pytest.approx(np.log(2 * np.pi * 0.02**2) + 1 + 70 / 400, abs=0.2)


def test_booths_ratio_rises_once_the_window_takes_in_the_break(broken_trend):
    ratios = dh.booth_ratios(broken_trend, years=(1, 70))
    assert ratios[1] > 5 * ratios[31] > 5
    straight = as_data(
        ALPHA[:, None]
        + np.outer(BETA, -0.5 * np.arange(60))
        + np.random.default_rng(0).normal(0, 0.02, (10, 60))
    )
    assert dh.booth_ratios(straight)[1] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"updates": (20, 70)}, "updates: .*needs data from -4"),
        ({"updates": (61, 90)}, "updates: 61-90 is not within the data"),
        ({"lengths": [3]}, "lengths: this model needs at least 4 years"),
        ({"horizons": [0]}, "horizons: expected a whole number from 1"),
    ],
)
def test_bad_input(broken_trend, options, message):
    with pytest.raises(dh.InputError, match=message):
        learn(broken_trend, **options)


def test_a_chain_on_a_weak_trend_and_many_ages_stays_finite():
    generator, ages = np.random.default_rng(0), np.arange(21, 90)
    rates = np.exp(-5 - 0.003 * np.arange(10) + generator.normal(0, 0.08, (len(ages), 10)))
    data = dh.MortalityData.from_counts(ages, np.arange(1, 11), 1e5 * rates, 1e5 + 0 * rates)
    draws = dh.sample_posterior({"a": data}, chains=2).draws()
    trends = draws.filter(like="beta").mul(draws["drift[a]"], axis=0)
    assert trends.mean().abs().max() < 0.02


def test_a_plain_numpy_sampler_finds_the_same_posterior(broken_trend):
    spans = {"f": (21, 35), "m": (41, 55)}
    logs = np.stack([np.log(broken_trend.select(years=s).rates.T) for s in spans.values()], axis=1)
    data = {name: as_data(logs[:, i].T) for i, name in enumerate(spans)}
    draws = dh.sample_posterior(data).draws()
    ours = [draws.filter(like=f"beta[{g}").mul(draws[f"drift[{g}]"], axis=0) for g in spans]
    theirs = numpy_gibbs(logs, 3000).reshape(1500, -1)
    spread = theirs.std(axis=0)
    assert (np.abs(np.hstack(ours).mean(axis=0) - theirs.mean(axis=0)) < 0.15 * spread).all()
    assert np.hstack(ours).std(axis=0) == pytest.approx(spread, rel=0.1)


def test_with_the_indexes_in_plain_sight_their_precision_has_its_wishart_mean():
    """Nine steps, less one for the drift, leave eight degrees of freedom in every direction."""
    generator, names = np.random.default_rng(0), "abc"
    steps = generator.normal(-1, 1, (3, 9))
    data = {}
    for name, kappa in zip(names, np.insert(steps.cumsum(axis=1), 0, 0, axis=1), strict=True):
        noise = generator.normal(0, 1e-5, (len(AGES), len(kappa)))
        data[name] = as_data(ALPHA[:, None] + np.outer(BETA, kappa) + noise)
    draws = dh.sample_posterior(data, iterations=8000).draws().filter(like="covariance").to_numpy()
    covariances, (rows, columns) = np.empty((len(draws), 3, 3)), np.tril_indices(3)
    covariances[:, rows, columns] = covariances[:, columns, rows] = draws
    root = np.linalg.cholesky(8 * np.cov(steps))
    whitened = root.T @ np.linalg.inv(covariances).mean(axis=0) @ root
    assert whitened == pytest.approx(8 * np.eye(3), abs=0.2)


def test_every_cbd_chain_shares_its_time_between_two_peaks_that_are_mirror_images():
    """A line can follow either arm of a V, and these data are the same with the ages reversed."""
    generator, ages, years = np.random.default_rng(0), np.arange(60, 80), np.arange(1990, 2002)
    arm = 0.02 * np.arange(10)[:, None] + generator.normal(0, 0.01, (10, 12)) - 0.02 * np.arange(12)
    rates = np.logaddexp(0, np.vstack([arm[::-1], arm]) - 4)
    data = {"a": dh.MortalityData(ages, years, rates)}
    draws = dh.sample_posterior(data, model="cbd", iterations=8000).draws()
    on_young_arm = (draws["noise[a, 60]"] < draws["noise[a, 79]"]).to_numpy().reshape(4, -1)
    assert np.median(np.abs(np.log(draws["noise[a, 60]"] / draws["noise[a, 79]"]))) > 3
    assert on_young_arm.mean(axis=1) == pytest.approx(0.5, abs=0.1)


def test_cbd_window_probabilities_agree_across_seeds(hmd):
    data = {sex: hmd("USA", sex) for sex in ("male", "female")}
    options = {"model": "cbd", "ages": (60, 89), "updates": (2003, 2005), "horizons": [1]}
    first, second = (
        dh.learn_window(data, lengths=[10, 30], seed=seed, **options).probabilities()
        for seed in (1, 2)
    )
    gaps = (first["probability"] - second["probability"]).abs()
    assert gaps.max() < 0.1
    assert (
        gaps < 3 * np.hypot(first["probability_error"], second["probability_error"]) + 1e-3
    ).mean() > 0.9


def test_chains_that_disagree_get_a_warning(hmd):
    with pytest.warns(dh.InputWarning, match="the chains disagree"):
        dh.sample_posterior(
            {"a": hmd("USA")}, model="cbd", ages=(60, 89), years=(1995, 2004), iterations=40
        )
