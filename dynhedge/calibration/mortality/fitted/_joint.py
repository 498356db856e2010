"""All the populations' indexes side by side, from which their covariances are estimated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality.fitted._likelihood import IndexHistory, SlopeTie
from dynhedge.calibration.mortality.fitted._posterior import CovariancePosterior, Prior
from dynhedge.mortality import LI_LEE, AgePattern, MortalityModel, Reversion

_FEW_DEATHS = 10_000  # a year; Poisson noise is then above 1%
_SPARE_YEARS = 10  # that a sample covariance needs beyond one for each index
_LEAST_PERSISTENCE = 0.05  # so that the decay of a spread's news has a finite rate
_SPREAD = 1  # its place among a population's two indexes under Li-Lee

_NAME_OF_LOADING = {"level": "level", "slope": "age slope", "-slope": "age slope", "curve": "curve"}


def index_names(model: MortalityModel) -> tuple[str, ...]:
    """Return a name for each of one population's indexes under this model."""
    if model.name == LI_LEE:
        return "common trend", "spread"
    return tuple(
        _NAME_OF_LOADING.get(str(loading), f"index {number}")
        for number, loading in enumerate(model.period, 1)
    )


@dataclass(frozen=True, eq=False)
class PopulationIndexes:
    """One population's age pattern, and its indexes in each year.

    Attributes:
        kappa: κ: (years, indexes), with NaN where there are no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
        excluded: Years that have data, but do not count.
        lender: The population whose age pattern a small book borrows.
        deaths: Its deaths in all the years, at the ages of the pattern.
        source: The names of its files.
    """

    pattern: AgePattern
    kappa: Floats
    sampling: Floats
    excluded: tuple[int, ...]
    lender: str | None
    deaths: float
    source: str

    @property
    def observed(self) -> Mask:
        """A mask of the years that have indexes: (years,)."""
        return np.isfinite(self.kappa[:, 0])

    @property
    def last_sampling(self) -> Floats:
        """The Poisson covariance in the last year that has indexes: (indexes, indexes)."""
        return self.sampling[self.observed][-1]


@dataclass(frozen=True, eq=False)
class JointIndexes:
    """The indexes of several populations, side by side.

    Attributes:
        names: What each of one population's indexes is.
        has_common: Whether the model is Li-Lee's. Each population then has two indexes: one that
            all share, and its spread.
    """

    populations: Mapping[str, PopulationIndexes]
    years: Ints
    names: tuple[str, ...]
    has_common: bool

    @cached_property
    def columns(self) -> dict[str, Ints]:
        """The places of each population's indexes among all."""
        count = len(self.names)
        columns = {}
        for position, name in enumerate(self.populations):
            if self.has_common:
                columns[name] = np.array([0, 1 + position])
            else:
                columns[name] = position * count + np.arange(count)
        return columns

    @cached_property
    def labels(self) -> list[str]:
        """The name of each index. A population's only index takes the population's name."""
        if self.has_common:
            return ["common trend", *(f"{population} (spread)" for population in self.populations)]
        if len(self.names) == 1:
            return list(self.populations)
        return [f"{population} ({name})" for population in self.populations for name in self.names]

    @cached_property
    def reversions(self) -> dict[str, Reversion]:
        """The reversion of each population's spread, if any, allowing for its Poisson noise."""
        if not self.has_common:
            return {}
        reversions = {}
        for name, population in self.populations.items():
            is_excluded = np.isin(self.years, population.excluded)
            spread = np.where(is_excluded, np.nan, population.kappa[:, _SPREAD])
            poisson_variances = population.sampling[np.isfinite(spread), _SPREAD, _SPREAD]
            reversions[name] = Reversion.of(spread, poisson_variances.mean())
        return reversions

    def posterior(self, trend: str, prior: Prior) -> CovariancePosterior:
        """Return the posterior of the indexes' covariances, for a "moving" or a "fixed" trend."""
        history = self._history(prior)
        if self.has_common:  # the spreads count as further indexes of a single population
            centre = prior.centre(populations=1, indexes=history.size)
        else:
            centre = prior.centre(len(self.populations), len(self.names))
        if trend != "fixed":
            return CovariancePosterior(history, centre, prior.weight)

        centre = centre._replace(slope=0 * centre.slope, noise=0 * centre.noise)
        if not self._has_ample_data(history):
            return CovariancePosterior(history, centre, prior.weight)

        # With no prior and no Poisson noise, the mode is the textbook's estimate: the covariance
        # of the yearly changes.
        noiseless = replace(history, sampling=np.zeros_like(history.sampling))
        return CovariancePosterior(noiseless, centre, weight=0.0)

    def _has_ample_data(self, history: IndexHistory) -> bool:
        """Return whether every population is large, and they have many years in common."""
        for population in self.populations.values():
            if population.lender or population.deaths < _FEW_DEATHS * population.observed.sum():
                return False
        complete_years = history.used.all(axis=1).sum()
        return bool(complete_years >= history.size + _SPARE_YEARS)

    def _history(self, prior: Prior) -> IndexHistory:
        """Return the populations' indexes as one set of arrays."""
        years = len(self.years)
        size = len(self.labels)
        values = np.full((years, size), np.nan)
        sampling = np.zeros((years, size, size))
        is_excluded = np.zeros((years, size), dtype=bool)
        for name, population in self.populations.items():
            columns = self.columns[name]
            # fmax passes over NaN, so a gap in one population does not erase a common index.
            values[:, columns] = np.fmax(values[:, columns], population.kappa)
            sampling[:, columns[:, None], columns] = population.sampling
            is_excluded[:, columns] |= np.isin(self.years, population.excluded)[:, None]
        used = ~np.isnan(values) & ~is_excluded

        persistence = np.ones(size)
        for name, reversion in self.reversions.items():
            spread = self.columns[name][_SPREAD]
            persistence[spread] = max(reversion.persistence, _LEAST_PERSISTENCE)
        return IndexHistory(values, sampling, used, persistence, self._ties(prior))

    def _ties(self, prior: Prior) -> tuple[SlopeTie, ...]:
        """Return the ties of each small book's first slopes to its lender's."""
        ties = []
        for name, population in self.populations.items():
            if not population.lender:
                continue
            followers = self.columns[name]
            if self.has_common:
                ties.append(SlopeTie(followers[_SPREAD], None, prior.book_slope))
                continue
            leaders = self.columns[population.lender]
            gap_stds = prior.book_slope * prior.sizes(len(self.names))
            for follower, leader, gap_std in zip(followers, leaders, gap_stds, strict=True):
                ties.append(SlopeTie(follower, leader, gap_std))
        return tuple(ties)
