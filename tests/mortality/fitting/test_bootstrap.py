from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.dynamic import feed_of
from dynhedge.market import Model
from tests import cases
from tests.mortality.fitting.made_up import ALPHA, BETA, YEARS, from_predictor, with_cohorts

KAPPA = np.cumsum(np.random.default_rng(0).normal(-0.015, 0.03, len(YEARS)))
PREDICTOR = ALPHA[:, None] + np.outer(BETA, KAPPA)


@pytest.mark.parametrize(
    ("method", "noise"), [("poisson", 0), ("binomial", 0), ("svd", 0), ("poisson", 0.05)]
)
def test_the_errors_are_those_of_repeated_samples_even_with_overdispersion(method, noise):
    def fit(seed, **options):
        extra = np.random.default_rng([1, seed]).normal(0, noise, PREDICTOR.shape)
        data = from_predictor(PREDICTOR + extra, seed, lives=2e4)
        return dh.fit_mortality(data, method=method, **options).estimates()

    scatter = np.std([fit(seed)["value"] for seed in range(60)], axis=0, ddof=1)
    stated = fit(99, bootstrap=100)
    ratios = (stated["value_error"] / scatter).groupby(stated["parameter"]).median()
    assert ratios.tolist() == pytest.approx([1, 1, 1], abs=0.15)


def test_a_small_tables_errors_are_those_of_quasi_poisson_by_hand():
    """With one rate a year, κ is its log, and a third of the cells' freedom goes into fitting."""
    exposures = np.full((3, 8), 1e5)
    deaths = np.round(2000 * np.exp(np.random.default_rng(0).normal(0, 0.1, exposures.shape)))
    data = dh.MortalityData.from_counts(np.arange(60, 63), np.arange(2000, 2008), deaths, exposures)
    model = dh.MortalityModel(name="level", alpha=False, period=["level"])
    stated = dh.fit_mortality(data, model=model, method="poisson", bootstrap=200).estimates()
    expected = deaths.mean(axis=0)
    dispersion = ((deaths - expected) ** 2 / expected).sum() / (24 - 8)
    errors = stated.loc[stated["parameter"] == "kappa", "value_error"]
    ratios = errors / np.sqrt(dispersion / deaths.sum(axis=0))
    assert ratios.mean() == pytest.approx(1, abs=0.06)


def test_fans_and_worlds_widen_by_the_error_of_the_drift():
    """Over h years a walk has the variance h σ², and its drift from n changes adds h² σ² / n."""
    data = from_predictor(PREDICTOR, lives=1e7)
    fits = [dh.fit_mortality(data, bootstrap=count) for count in (0, 400)]
    known, unknown = (
        dh.simulate_mortality([f], years=39, paths=20_000)[0].forces(70) for f in fits
    )
    assert np.log(unknown[:, -1]).var() / np.log(known[:, -1]).var() == pytest.approx(2, rel=0.12)

    def log_force(fit):
        feed = feed_of(
            dh.TrueModel(mortality={"men": fit}),
            None,
            Model.of(cases.market()),
            20,
            np.arange(20_000),
            0,
        )
        feed.advance(20)
        return np.log(feed.forces(dh.market.Cohort("men", 60.0), 20)[-1])

    assert log_force(fits[1]).var() / log_force(fits[0]).var() == pytest.approx(59 / 39, rel=0.1)


def test_a_seed_gives_the_same_samples_on_threads_and_on_processes(new_processes):
    model = dh.MortalityModel(name="mine", alpha=False, period=["level", lambda ages: ages - 70])
    options, calls = {"model": model, "bootstrap": 25, "seed": 3}, []
    alone = dh.fit_mortality(
        with_cohorts(), threads=1, progress=lambda *a: calls.append(a), **options
    )
    assert calls == [("Bootstrapping", done, 25) for done in (10, 20, 25)]
    assert dh.fit_mortality(with_cohorts(), threads=2, **options).to_json() == alone.to_json()
    with ProcessPoolExecutor(1, new_processes) as pool:
        assert (
            dh.fit_mortality(with_cohorts(), executor=pool, **options).to_json() == alone.to_json()
        )
    assert dh.fit_mortality(with_cohorts(), **options | {"seed": 4}).to_json() != alone.to_json()
