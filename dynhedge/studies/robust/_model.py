"""Simulated present values of a book of annuities, and of survivor swaps' floating legs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError, located
from dynhedge._base.sampling import chunk_sizes
from dynhedge._base.types import Floats
from dynhedge.mortality import (
    AveragedForecast,
    AveragedPaths,
    MortalityFit,
    MortalityPaths,
    book_survival,
    plat_factors,
    simulate_mortality,
)
from dynhedge.studies.robust._spec import RobustSpec

_CELLS_AT_ONCE = 2_000_000


class Values(NamedTuple):
    liability: Floats  # (paths,)
    floating: dict[str, Floats]  # by kind of swap: (paths, swaps)


@dataclass(frozen=True)
class Shocks:
    """One draw of everything random, from which the values under many laws can be made."""

    reference: MortalityPaths | AveragedPaths
    age_noise: Floats | None  # (cohorts, paths, years)
    common: Floats  # (paths, years)
    residuals: Floats | float


class SwapModel:
    """A cohort is named by its age in the fit's last year, and is first paid a year later."""

    def __init__(self, spec: RobustSpec) -> None:
        self.spec, annuities = spec, spec.annuities
        with located("reference"):
            self.reference = spec.reference.forecast()
        if spec.misspecification and isinstance(self.reference, AveragedForecast):
            raise InputError("it varies one fit's drift, so it needs one fit", "misspecification")
        amounts = annuities.amounts or [1.0] * len(annuities.ages)
        if len(amounts) != len(annuities.ages):
            raise InputError(
                f"found {len(amounts)} for {len(annuities.ages)} ages", "annuities.amounts"
            )
        for key, ages in (("annuities", annuities.ages), ("swaps", spec.swaps.ages)):
            if (
                min(ages) + 1 < self.reference.ages[0]
                or max(ages) + spec.term > self.reference.ages[-1]
            ):
                raise InputError(
                    f"over the term they need ages {min(ages) + 1}-{max(ages) + spec.term}, but "
                    f"the fit has {self.reference.ages[0]}-{self.reference.ages[-1]}",
                    f"{key}.ages",
                )
        self._ages = np.union1d(annuities.ages, spec.swaps.ages)
        self._amounts = np.bincount(
            np.searchsorted(self._ages, annuities.ages), amounts, len(self._ages)
        )
        self._swaps = np.searchsorted(self._ages, spec.swaps.ages)
        self._discount = (1 + spec.interest) ** -np.arange(1, spec.term + 1)
        youngest, oldest = spec.book.weight_ages or (min(annuities.ages), max(annuities.ages))
        age = self._ages[:, None] + (np.arange(1, spec.term + 1) if spec.book.weight_ages else 0)
        self._weights = np.clip(1 - (age - youngest) / max(oldest - youngest, 1), 0, 1)

    @property
    def fit(self) -> MortalityFit:
        assert isinstance(self.reference, MortalityFit)
        return self.reference

    @property
    def doubt(self) -> tuple[int, int]:
        """How many of the reference's parameters are in doubt, and the years behind them."""
        if isinstance(self.reference, AveragedForecast):
            indices, years = self.reference.indices, round(self.reference.mean_length)
        else:
            indices, years = len(self.fit.covariance), len(self.fit.years)
        return indices * (indices + 3) // 2, years  # the drifts, and the shocks' covariance

    def nominal(self, paths: int, generator: np.random.Generator) -> Values:
        size = max(_CELLS_AT_ONCE // (len(self._ages) * self.spec.term), 1)
        counts = chunk_sizes(paths, size)
        parts = [self.values(self.draw(count, generator)) for count in counts]
        floating = {
            kind: np.vstack([p.floating[kind] for p in parts]) for kind in parts[0].floating
        }
        return Values(np.concatenate([part.liability for part in parts]), floating)

    def draw(self, paths: int, generator: np.random.Generator) -> Shocks:
        spec, shape = self.spec, (len(self._ages), paths, self.spec.term)
        seed = int(generator.integers(2**62))
        reference: MortalityPaths | AveragedPaths
        if isinstance(self.reference, AveragedForecast):
            reference = self.reference.simulate(years=spec.term, paths=paths, seed=seed)
        else:
            [reference] = simulate_mortality([self.fit], years=spec.term, paths=paths, seed=seed)
        common = spec.book.volatility * generator.standard_normal(shape[1:])
        spread = spec.book.residual_volatility
        residuals = spread * generator.standard_normal(shape).swapaxes(0, 1) if spread else 0.0
        noise = generator.standard_normal(shape) if spec.simulation.age_noise else None
        return Shocks(reference, noise, common, residuals)

    def estimation_errors(self, generator: np.random.Generator) -> tuple[Floats, float]:
        """A draw of the errors in the reference's drift and in the factor's mean."""
        count, covariance = len(self.fit.years), self.fit.covariance
        drift = generator.multivariate_normal(np.zeros(len(covariance)), covariance / count)
        return drift, generator.normal(0, self.spec.book.volatility / np.sqrt(count))

    def values(
        self,
        shocks: Shocks,
        errors: tuple[Floats, float] | None = None,
        variance_multiple: float = 1,
    ) -> Values:
        """Under the fitted law, or one with its drifts off by `errors` and a larger variance."""
        paths, factor_mean = shocks.reference, self.spec.book.mean
        if errors is not None and isinstance(paths, MortalityPaths):
            years = np.arange(1, self.spec.term + 1)
            trend = self.fit._outlook.indices(self.fit.years[-1] + years)
            kappa = (
                trend
                + np.outer(errors[0], years)
                + np.sqrt(variance_multiple) * (paths.kappa - trend)
            )
            paths, factor_mean = replace(paths, kappa=kappa), factor_mean + errors[1]
        noises = [None] * len(self._ages) if shocks.age_noise is None else list(shocks.age_noise)
        pairs = zip(self._ages.tolist(), noises, strict=True)
        forces = np.stack([paths.cohort_forces(age + 1, noise) for age, noise in pairs], axis=1)
        factors = plat_factors(self._weights, factor_mean + shocks.common, shocks.residuals)
        book = book_survival(forces, factors) @ self._discount
        reference = np.exp(-np.cumsum(forces[:, self._swaps], axis=-1)) @ self._discount
        return Values(
            book @ self._amounts, {"customised": book[:, self._swaps], "standardised": reference}
        )
