"""Simulated futures of fitted models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._life_table import row_of
from dynhedge.mortality.fitting._fit import MortalityFit, check_can_forecast, outlook_of, samples_of
from dynhedge.mortality.fitting._likelihoods import to_force
from dynhedge.mortality.fitting._terms import Outlook, cohort_noise, correlation_of, symmetric_root


@dataclass(frozen=True, eq=False)
class MortalityPaths:
    """One population's simulated period indexes, and the mortality that they give.

    Attributes:
        kappa: (paths, indexes, years), from the year after the fit's last.
        gamma: The cohort effect, if there is one: (paths, `cohorts`).
    """

    fit: MortalityFit
    kappa: Floats
    gamma: Floats | None = None

    @property
    def cohorts(self) -> Ints:
        """The years of birth of all who are at the fit's ages in some simulated year."""
        return np.arange(self.years[0] - self.fit.ages[-1], self.years[-1] - self.fit.ages[0] + 1)

    @property
    def years(self) -> Ints:
        return self.fit.years[-1] + 1 + np.arange(self.kappa.shape[-1])

    def forces(self, age: int) -> Floats:
        """The force of mortality at one age: (paths, years)."""
        return self._forces(np.full(len(self.years), row_of(age, self.fit.ages)))

    def cohort_forces(self, age: int, shocks: Floats | None = None) -> Floats:
        """The force of mortality ahead of those aged `age` in the first year: (paths, years).

        It stops early if the cohort passes the fit's oldest age. Standard normal `shocks`, of
        that shape, add the fit's residual noise.
        """
        return self._forces(
            np.arange(row_of(age, self.fit.ages), len(self.fit.ages))[: len(self.years)], shocks
        )

    def cohort_survival(self, age: int) -> Floats:
        """The share of that cohort alive at each year's end: (paths, years)."""
        return np.exp(-np.cumsum(self.cohort_forces(age), axis=1))

    def _forces(self, rows: Ints, shocks: Floats | None = None) -> Floats:
        predictor = np.empty((len(self.kappa), len(rows)))
        for outlook, paths in _shared_out(self.fit):
            terms = outlook.terms
            moving = np.einsum("pit,ti->pt", self.kappa[paths, :, : len(rows)], terms.beta[rows])
            if terms.cohort and self.gamma is not None:
                cohorts = np.arange(len(rows)) - rows + len(terms.ages) - 1
                moving += terms.cohort.loading[rows] * self.gamma[paths][:, cohorts]
            if shocks is not None:
                moving += self.fit.residual_volatility[rows] * shocks[paths]
            predictor[paths] = terms.alpha[rows] + outlook.jump_off_shift[rows] + moving
        return to_force(predictor, self.fit.link)


def _shared_out(fit: MortalityFit) -> list[tuple[Outlook, slice]]:
    """Each bootstrap sample with its paths, which they take in turn; or the fit with them all."""
    outlooks = samples_of(fit) or (outlook_of(fit),)
    return [(outlook, slice(i, None, len(outlooks))) for i, outlook in enumerate(outlooks)]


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
    those in turn. The correlation of the indexes' shocks comes from the years that the fits share,
    unless given, with a row for each index of each fit.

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
    if isinstance(fits, Mapping):
        fits = list(fits.values())
    fits = checks.listed(fits, "fits", MortalityFit, limits.COHORTS)
    for fit in fits:
        check_can_forecast(fit)
    last = int(fits[0].years[-1])
    if any(fit.years[-1] != last for fit in fits):
        ends = ", ".join(str(fit.years[-1]) for fit in fits)
        raise InputError(f"they end in {ends}; fit them up to the same year", "fits")
    sizes = [len(fit.covariance) for fit in fits]
    count, years = sum(sizes), checks.years(years)
    cohorts = sum(len(fit.ages) + years for fit in fits if fit.gamma is not None)
    most = limits.TABLE_ENTRIES // (2 * (count * years + cohorts))
    paths = checks.whole_number(paths, "paths", at_least=1, at_most=most)
    seed = checks.seed(seed)

    matrix = shock_correlation(fits) if correlation is None else _checked(correlation, count)
    generator = np.random.default_rng(seed)
    shocks = symmetric_root(matrix) @ generator.standard_normal((paths, count, years))
    futures = []
    for fit, kappa in zip(fits, np.split(shocks, np.cumsum(sizes)[:-1], axis=1), strict=True):
        for outlook, own in _shared_out(fit):
            kappa[own] *= outlook.series.volatility[:, None]
            outlook.series.run(outlook.terms.kappa[:, -1], kappa[own])
        futures.append(MortalityPaths(fit, kappa))
    return _with_cohort_effects(futures, generator) if cohorts else futures


def _with_cohort_effects(
    futures: list[MortalityPaths], generator: np.random.Generator
) -> list[MortalityPaths]:
    """A sample moves γ's estimates and its forecast. The shocks about that are the fit's own."""
    effects = {i: c for i, each in enumerate(futures) if (c := outlook_of(each.fit).terms.cohort)}
    youngest = max(int(futures[i].cohorts[-1]) for i in effects)
    noises = cohort_noise(list(effects.values()), youngest)
    normals = generator.standard_normal((len(futures[0].kappa), noises[0].shape[1]))
    for (i, effect), noise in zip(effects.items(), noises, strict=True):
        births = futures[i].cohorts
        gamma, ahead = np.zeros((len(normals), len(births))), births > effect.last
        gamma[:, ahead] = normals @ noise[births[ahead] - effect.last - 1].T
        for outlook, own in _shared_out(futures[i].fit):
            assert outlook.terms.cohort is not None
            gamma[own] += outlook.terms.cohort.values(births)
        futures[i] = replace(futures[i], gamma=gamma)
    return futures


def shock_correlation(fits: Sequence[MortalityFit]) -> Floats:
    """Of the indexes' yearly shocks, over the years that all the fits cover."""
    outlooks = [outlook_of(fit) for fit in fits]
    return correlation_of(
        [row for each in outlooks for row in each.series.shocks(each.terms.kappa)]
    )


def _checked(correlation: ArrayLike, count: int) -> Floats:
    matrix = np.asarray(correlation, dtype=float)
    if matrix.shape != (count, count) or not (
        np.allclose(matrix, matrix.T)
        and np.allclose(np.diag(matrix), 1)
        and np.linalg.eigvalsh(matrix)[0] > -1e-10
    ):
        raise InputError(
            f"expected a {count} × {count} correlation matrix: symmetric, positive semidefinite, "
            "and 1 on the diagonal",
            "correlation",
        )
    return matrix
