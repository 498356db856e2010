"""The saved form of a fitted model's calibration, such as Lee-Carter's."""

from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, from_table
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality import (
    FEWEST_AGES,
    Covariances,
    FittedEstimates,
    JointIndexes,
    MortalityCalibration,
    PopulationIndexes,
    Prior,
    index_names,
)
from dynhedge.calibration.saved._arrays import (
    FEWEST_SAVED_YEARS,
    Matrix,
    ages_between,
    checked_array,
    checked_covariance,
    counted_years,
    ends_of,
    with_nulls,
    years_between,
)
from dynhedge.mortality import (
    FEWEST_COHORTS,
    LI_LEE,
    MODELS,
    AgePattern,
    Cells,
    CohortEffect,
    checked_arima,
    link_of,
)


class _SavedCohort(Schema):
    """A `CohortEffect`. `gamma` runs over the years of birth, from `first` on."""

    loading: list[float]
    first: int
    gamma: list[float | None]
    arima: list[int]

    @staticmethod
    def contents(effect: CohortEffect) -> dict[str, Any]:
        """Return the keys to write."""
        return {
            "loading": effect.loading.tolist(),
            "first": effect.first,
            "gamma": with_nulls(effect.gamma),
            "arima": list(effect.arima),
        }

    def build(self, ages: Ints, years: Ints) -> CohortEffect:
        """Return the cohort effect, if all its cohorts were alive at these ages in these years."""
        gamma = np.array(self.gamma, dtype=float)
        if np.isfinite(gamma).sum() < FEWEST_COHORTS:
            raise InputError(f"expected values for {FEWEST_COHORTS} cohorts at least", "gamma")

        earliest_birth = int(years[0] - ages[-1])
        latest_birth = int(years[-1] - ages[0])
        first = checks.whole_number(
            self.first, "first", at_least=earliest_birth, at_most=latest_birth + 1 - len(gamma)
        )
        loading = checked_array(self.loading, "loading", len(ages))
        return CohortEffect(loading, first, gamma, checked_arima(self.arima))


class _SavedCells(Schema):
    """One population's `Cells`: the noise of its single ages."""

    sizes: list[float]
    mix: list[float]
    lives: float

    @staticmethod
    def contents(cells: Cells) -> dict[str, Any]:
        """Return the keys to write."""
        return {"sizes": cells.sizes.tolist(), "mix": cells.mix.tolist(), "lives": cells.lives}

    def build(self, ages: int, populations: int) -> Cells:
        """Return the noise of a population with so many ages, among so many populations."""
        sizes = checked_array(self.sizes, "sizes", ages)
        mix = checked_array(self.mix, "mix", populations)
        if not np.isclose(mix @ mix, 1):
            raise InputError("expected numbers whose squares sum to 1", "mix")
        return Cells(sizes, mix, self.lives)


class _SavedPopulation(Schema):
    """One population's `PopulationIndexes`, and its cells. A year with no data has a null κ."""

    source: str
    deaths: float
    lender: str | None
    excluded: list[int]
    ages: list[int]
    alpha: list[float]
    beta: Matrix
    kappa: list[list[float] | None]
    sampling: list[Matrix]
    cohort: _SavedCohort | None = None
    cells: _SavedCells | None = None

    @staticmethod
    def contents(population: PopulationIndexes, cells: Cells | None) -> dict[str, Any]:
        """Return the keys to write."""
        pattern = population.pattern
        content = {
            "source": population.source,
            "deaths": population.deaths,
            "lender": population.lender,
            "excluded": population.excluded,
            "ages": ends_of(pattern.ages),
            "alpha": pattern.alpha.tolist(),
            "beta": pattern.beta.tolist(),
            "kappa": [None if np.isnan(row[0]) else row for row in population.kappa.tolist()],
        }
        if pattern.cohort:
            content["cohort"] = _SavedCohort.contents(pattern.cohort)
        content["sampling"] = population.sampling.tolist()
        if cells is not None:
            content["cells"] = _SavedCells.contents(cells)
        return content

    def build(self, link: str, indexes: int, years: Ints) -> PopulationIndexes:
        """Return the population's pattern and indexes, under a model with so many indexes."""
        ages = ages_between(self.ages, FEWEST_AGES)
        with located("cohort"):
            cohort = self.cohort.build(ages, years) if self.cohort else None
        alpha = checked_array(self.alpha, "alpha", len(ages))
        beta = checked_array(self.beta, "beta", len(ages), indexes)
        return PopulationIndexes(
            pattern=AgePattern(ages, alpha, beta, link, cohort),
            kappa=self._checked_kappa(indexes, years),
            sampling=checked_covariance(self.sampling, "sampling", len(years), indexes, indexes),
            excluded=tuple(self.excluded),
            lender=self.lender,
            deaths=self.deaths,
            source=self.source,
        )

    def build_cells(self, populations: int) -> Cells:
        """Return the population's cells, which the file must hold."""
        with located("cells"):
            if self.cells is None:
                raise InputError("this key is missing")
            return self.cells.build(len(self.alpha), populations)

    def _checked_kappa(self, indexes: int, years: Ints) -> Floats:
        """Return κ (years, indexes), with NaN in a year that has no data."""
        filled = [[0] * indexes if row is None else row for row in self.kappa]
        kappa = checked_array(filled, "kappa", len(years), indexes)
        is_missing = [row is None for row in self.kappa]
        kappa[is_missing] = np.nan
        if counted_years(kappa, years, self.excluded) < FEWEST_SAVED_YEARS:
            raise InputError("expected values for three years at least", "kappa")
        return kappa


class SavedFitted(Schema):
    """A calibration with `FittedEstimates`. `level`, `slope` and `noise` are its covariances."""

    model: str
    link: Literal["log", "logit"] | None = None
    indexes: list[str] | None = None
    trend: Literal["moving", "fixed"]
    years: list[int]
    warnings: list[str]
    prior: dict[str, float]
    level: Matrix
    slope: Matrix
    noise: Matrix
    populations: dict[str, _SavedPopulation]

    @staticmethod
    def contents(estimates: FittedEstimates) -> dict[str, Any]:
        """Return the keys to write, beside those that every model of mortality has."""
        [link] = {pattern.link for pattern in estimates.patterns.values()}
        populations = {
            name: _SavedPopulation.contents(population, estimates.cells.get(name))
            for name, population in estimates.joint.populations.items()
        }
        return {
            "prior": asdict(estimates.prior),
            "level": estimates.covariances.level.tolist(),
            "slope": estimates.covariances.slope.tolist(),
            "noise": estimates.covariances.noise.tolist(),
            "link": link,
            "indexes": estimates.joint.names,
            "populations": populations,
        }

    def build(self) -> MortalityCalibration:
        """Return the calibration, if the keys make a valid one."""
        years = years_between(self.years)
        joint, cells = self._indexes_and_cells(years)
        size = len(joint.labels)
        covariances = Covariances(
            level=checked_covariance(self.level, "level", size, size),
            slope=checked_covariance(self.slope, "slope", size, size),
            noise=checked_covariance(self.noise, "noise", size, size),
        )
        with located("prior"):
            prior = from_table(Prior, self.prior)
        estimates = FittedEstimates(years, self.trend, prior, joint, covariances, cells)
        return MortalityCalibration(self.model, self.trend, years, tuple(self.warnings), estimates)

    def _indexes_and_cells(self, years: Ints) -> tuple[JointIndexes, dict[str, Cells]]:
        """Return all the populations' indexes, and their cells: those of all, or of none."""
        count = len(self.populations)
        checks.whole_number(count, "populations", at_least=1, at_most=limits.FACTORS)
        link, names = self._link_and_index_names()
        has_cells = any(saved.cells for saved in self.populations.values())

        populations = {}
        cells = {}
        # The matrices are in the order of the names, whatever the order of the file's keys.
        for name, saved in sorted(self.populations.items()):
            with located(f"populations.{name}"):
                populations[name] = saved.build(link, len(names), years)
                if has_cells:
                    cells[name] = saved.build_cells(count)
                if saved.lender is not None:
                    checks.one_of(saved.lender, "lender", sorted(self.populations.keys() - {name}))
        return JointIndexes(populations, years, names, has_common=self.model == LI_LEE), cells

    def _link_and_index_names(self) -> tuple[str, tuple[str, ...]]:
        """Return a built-in model's own link and names; or for a user's model, the file's."""
        if self.model not in MODELS and self.link and self.indexes:
            return self.link, tuple(self.indexes)
        model = MODELS[checks.one_of(self.model, "model", MODELS)]
        return link_of(model, "poisson"), index_names(model)
