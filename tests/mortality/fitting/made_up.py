"""Deaths from a known model with a cohort effect, and from a known Li-Lee model."""

import numpy as np

import dynhedge as dh

AGES, YEARS = np.arange(60, 85), np.arange(1980, 2020)
ALPHA, BETA = -4.5 + 0.1 * (AGES - 60), 1 + 0.5 * np.sin(AGES / 4)
COHORT_MODELS = ["apc", "renshaw-haberman", "m7", "plat"]


def from_predictor(predictor, seed=0, lives=1e5, years=YEARS):
    exposures = np.full(predictor.shape, lives)
    deaths = np.random.default_rng(seed).poisson(exposures * np.exp(predictor))
    return dh.MortalityData.from_counts(AGES, years, deaths, exposures)


def with_cohorts(seed=0, lives=1e5, beta=BETA):
    generator, births = np.random.default_rng(seed), YEARS - AGES[:, None]
    kappa = (
        np.cumsum(generator.normal(-0.015, 0.03, len(YEARS))) - 0.2 * np.linspace(-1, 1, 40) ** 2
    )
    gamma = np.cumsum(generator.normal(0, 0.02, len(AGES) + len(YEARS)))
    predictor = ALPHA[:, None] + np.outer(beta, kappa) + gamma[births - births.min()]
    return from_predictor(predictor, seed, lives)


def coherent(persistence, years=60, seed=0):
    """Two populations whose spreads are opposite."""
    generator, spread = np.random.default_rng(seed), [0.05]
    common = np.cumsum(generator.normal(-0.01, 0.02, years))
    for shock in generator.normal(0, 0.01, years - 1):
        spread.append(persistence * spread[-1] + shock)
    labels = np.arange(2020 - years, 2020)
    return {
        name: from_predictor(
            ALPHA[:, None] + np.outer(BETA, common) + sign * np.array(spread), seed + i, 1e6, labels
        )
        for i, (name, sign) in enumerate([("book", 1), ("index", -1)])
    }
