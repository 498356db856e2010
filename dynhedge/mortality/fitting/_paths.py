"""Simulated futures of fitted models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._along_cohorts import row_of
from dynhedge.mortality.fitting._cohort_effect import CohortEffect, cohort_noise
from dynhedge.mortality.fitting._correlation import correlation_of, symmetric_root
from dynhedge.mortality.fitting._fit import MortalityFit, check_can_forecast, outlook_of, samples_of
from dynhedge.mortality.fitting._likelihoods import to_force
from dynhedge.mortality.fitting._outlook import Outlook


@dataclass(frozen=True, eq=False)
class MortalityPaths:
    """One population's simulated period indexes, and the mortality that they give.

    Attributes:
        fit: The population's fit.
        kappa: The indexes, from the year after the fit's last: (paths, indexes, years).
        gamma: The cohort effect, if there is one: (paths, `cohorts`).
    """

    fit: MortalityFit
    kappa: Floats
    gamma: Floats | None = None

    @property
    def cohorts(self) -> Ints:
        """The years of birth of all who are at the fit's ages in some simulated year."""
        oldest = self.years[0] - self.fit.ages[-1]
        youngest = self.years[-1] - self.fit.ages[0]
        return np.arange(oldest, youngest + 1)

    @property
    def years(self) -> Ints:
        """The calendar years that are simulated."""
        return self.fit.years[-1] + 1 + np.arange(self.kappa.shape[-1])

    def forces(self, age: int) -> Floats:
        """Return the force of mortality at one age: (paths, years)."""
        rows = np.full(len(self.years), row_of(age, self.fit.ages))
        return self._forces_at(rows)

    def cohort_forces(self, age: int, shocks: Floats | None = None) -> Floats:
        """Return the force of mortality that lies ahead of one cohort: (paths, years).

        It stops early if the cohort passes the fit's oldest age.

        Args:
            age: The cohort's age in the first simulated year.
            shocks: Standard normals, of the result's shape, that add the fit's residual noise.
        """
        rows = np.arange(row_of(age, self.fit.ages), len(self.fit.ages))
        return self._forces_at(rows[: len(self.years)], shocks)

    def cohort_survival(self, age: int) -> Floats:
        """Return the share of a cohort that is alive at each year's end: (paths, years).

        It is exp(−the sum of its `cohort_forces` so far).
        """
        return np.exp(-np.cumsum(self.cohort_forces(age), axis=1))

    def _forces_at(self, rows: Ints, shocks: Floats | None = None) -> Floats:
        """Return the forces in the first years, each at the age in its row: (paths, years)."""
        year_count = len(rows)
        # `cohorts` starts with those who are at the oldest age in the first year.
        cohort_columns = np.arange(year_count) + (len(self.fit.ages) - 1 - rows)

        predictor = np.empty((len(self.kappa), year_count))
        for outlook, paths in _outlooks_with_paths(self.fit):
            terms = outlook.terms
            kappa = self.kappa[paths, :, :year_count]
            varying = np.einsum("pit,ti->pt", kappa, terms.beta[rows])
            if terms.cohort is not None and self.gamma is not None:
                varying += terms.cohort.loading[rows] * self.gamma[paths][:, cohort_columns]
            if shocks is not None:
                varying += self.fit.residual_volatility[rows] * shocks[paths]
            predictor[paths] = terms.alpha[rows] + outlook.jump_off_shift[rows] + varying
        return to_force(predictor, self.fit.link)


def simulate_mortality(
    fits: Sequence[MortalityFit] | Mapping[str, MortalityFit],
    *,
    years: int,
    paths: int = 10_000,
    seed: int = 0,
    correlation: ArrayLike | None = None,
) -> list[MortalityPaths]:
    """Simulate the period indexes and the cohort effects of one or more populations jointly.

    Each fit's parameters are taken as known, unless it has bootstrap samples: the paths then take
    those in turn. The result has an entry for each fit, in their order.

    Args:
        fits: The populations' fits, which must all end in the same year.
        years: The number of years to simulate after that.
        paths: The number of paths.
        seed: The seed of the random numbers.
        correlation: The correlation of the indexes' shocks, with a row for each index of each fit.
            By default it comes from the years that the fits share.

    Made-up deaths that fall by about 2% a year, with yearly shocks of 1.5%:

    >>> import numpy as np
    >>> import dynhedge as dh
    >>> ages, years = np.arange(60, 90), np.arange(1980, 2020)
    >>> random = np.random.default_rng(0)
    >>> index = np.cumsum(random.normal(-0.02, 0.015, len(years)))
    >>> lives = np.full((len(ages), len(years)), 1e5)
    >>> deaths = random.poisson(lives * np.exp(0.1 * (ages[:, None] - 105) + index))
    >>> men = dh.MortalityData.from_counts(ages, years, deaths, lives)
    >>> [future] = dh.simulate_mortality([dh.fit_mortality(men)], years=20, paths=1000)
    >>> future.cohort_survival(65).shape  # paths, years
    (1000, 20)
    """
    fits = _checked_fits(fits)
    years = checks.years(years)
    paths = checks.whole_number(paths, "paths", at_least=1, at_most=_most_paths(fits, years))
    generator = np.random.default_rng(checks.seed(seed))

    index_counts = [len(fit.covariance) for fit in fits]
    all_indexes = sum(index_counts)
    if correlation is None:
        matrix = shock_correlation(fits)
    else:
        matrix = _checked_correlation(correlation, all_indexes)

    normals = symmetric_root(matrix) @ generator.standard_normal((paths, all_indexes, years))
    normals_by_fit = np.split(normals, np.cumsum(index_counts)[:-1], axis=1)
    futures = [
        MortalityPaths(fit, _indexes_from(fit, own_normals))
        for fit, own_normals in zip(fits, normals_by_fit, strict=True)
    ]
    return _with_cohort_effects(futures, generator)


def shock_correlation(fits: Sequence[MortalityFit]) -> Floats:
    """Return the correlation of all the indexes' yearly shocks, over the years that all cover."""
    histories: list[Floats] = []
    for fit in fits:
        outlook = outlook_of(fit)
        histories.extend(outlook.series.shocks(outlook.terms.kappa))
    return correlation_of(histories)


def _checked_fits(
    given: Sequence[MortalityFit] | Mapping[str, MortalityFit],
) -> tuple[MortalityFit, ...]:
    """Return the fits in order, if all can forecast and all end in the same year."""
    if isinstance(given, Mapping):
        given = list(given.values())
    fits = checks.listed(given, "fits", MortalityFit, limits.COHORTS)
    for fit in fits:
        check_can_forecast(fit)

    last_years = [int(fit.years[-1]) for fit in fits]
    if len(set(last_years)) > 1:
        ends = ", ".join(map(str, last_years))
        raise InputError(f"they end in {ends}; fit them up to the same year", "fits")
    return fits


def _most_paths(fits: Sequence[MortalityFit], years: int) -> int:
    """Return the most paths whose κ and γ, with the normals behind them, fit within the limit."""
    kappa_entries = sum(len(fit.covariance) * years for fit in fits)
    gamma_entries = sum(len(fit.ages) + years for fit in fits if fit.gamma is not None)
    return limits.TABLE_ENTRIES // (2 * (kappa_entries + gamma_entries))


def _checked_correlation(correlation: ArrayLike, size: int) -> Floats:
    """Return the user's correlation matrix as an array, or refuse one that is no such matrix."""
    matrix = np.asarray(correlation, dtype=float)
    is_valid = (
        matrix.shape == (size, size)
        and np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
        and np.linalg.eigvalsh(matrix).min() > -1e-10
    )
    if not is_valid:
        raise InputError(
            f"expected a {size} × {size} correlation matrix: symmetric, positive semidefinite, "
            "and 1 on the diagonal",
            "correlation",
        )
    return matrix


def _outlooks_with_paths(fit: MortalityFit) -> list[tuple[Outlook, slice]]:
    """Return each bootstrap sample with the paths that take it, or a plain fit with them all."""
    samples = samples_of(fit)
    if not samples:
        return [(outlook_of(fit), slice(None))]
    return [(sample, slice(first, None, len(samples))) for first, sample in enumerate(samples)]


def _indexes_from(fit: MortalityFit, normals: Floats) -> Floats:
    """Turn standard normals (paths, indexes, years) into a fit's κ, in place, and return that."""
    for outlook, paths in _outlooks_with_paths(fit):
        shocks = normals[paths]  # a view, so that no large array is copied
        shocks *= outlook.series.volatility[:, None]
        outlook.series.run(outlook.terms.kappa[:, -1], shocks)
    return normals


def _with_cohort_effects(
    futures: list[MortalityPaths], generator: np.random.Generator
) -> list[MortalityPaths]:
    """Return the futures, with paths of γ in those whose fit has a cohort effect."""
    effects = {}
    for position, future in enumerate(futures):
        effect = outlook_of(future.fit).terms.cohort
        if effect is not None:
            effects[position] = effect
    if not effects:
        return futures

    youngest = max(int(futures[position].cohorts[-1]) for position in effects)
    noises = cohort_noise(list(effects.values()), youngest)
    path_count = len(futures[0].kappa)
    normals = generator.standard_normal((path_count, noises[0].shape[1]))

    futures = list(futures)
    for (position, effect), noise in zip(effects.items(), noises, strict=True):
        gamma = _cohort_effect_paths(futures[position], effect, noise, normals)
        futures[position] = replace(futures[position], gamma=gamma)
    return futures


def _cohort_effect_paths(
    future: MortalityPaths, effect: CohortEffect, noise: Floats, normals: Floats
) -> Floats:
    """Return one population's γ on each path: (paths, cohorts).

    A bootstrap sample moves γ's estimates and its forecast. The shocks about that are the fit's.

    Args:
        effect: The fit's own cohort effect.
        noise: Its weights on the normals, as `cohort_noise` gives them.
        normals: The standard normals of all the populations: (paths, normals).
    """
    births = future.cohorts
    is_forecast = births > effect.last
    noise_rows = births[is_forecast] - effect.last - 1
    gamma = np.zeros((len(normals), len(births)))
    gamma[:, is_forecast] = normals @ noise[noise_rows].T

    for outlook, paths in _outlooks_with_paths(future.fit):
        assert outlook.terms.cohort is not None
        gamma[paths] += outlook.terms.cohort.values(births)
    return gamma
