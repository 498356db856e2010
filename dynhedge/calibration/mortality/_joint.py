"""All the populations' indexes side by side, and the posterior of their covariances."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._posterior import Posterior, Prior
from dynhedge.calibration.mortality._trend import IndexHistory, Link
from dynhedge.mortality import AgePattern, Reversion

_FEW_DEATHS = 10_000  # a year; Poisson noise is then above 1%
_SPARE_YEARS = 10  # that a sample covariance needs beyond one for each index
_LEAST_PERSISTENCE = 0.05  # so that the decay of a spread's news has a finite rate


@dataclass(frozen=True, eq=False)
class PopulationIndexes:
    """What one population's data say.

    Attributes:
        kappa: (years, indexes), with NaN where there are no data.
        sampling: Its Poisson covariance: (years, indexes, indexes).
        excluded: Years that have data, but do not count.
        lender: The population whose age pattern a small book borrows.
    """

    pattern: AgePattern
    kappa: Floats
    sampling: Floats
    excluded: tuple[int, ...]
    lender: str | None
    deaths: float
    source: str


@dataclass(frozen=True, eq=False)
class JointIndexes:
    """With `has_common`, each population has two indexes: one that all share, and its spread.

    `names` say what each of a population's indexes is. One that is alone needs no name.
    """

    populations: Mapping[str, PopulationIndexes]
    years: Ints
    names: tuple[str, ...]
    has_common: bool

    @cached_property
    def columns(self) -> dict[str, Ints]:
        """Where each population's indexes lie among all."""
        count = len(self.names)
        return {
            name: np.array([0, 1 + p]) if self.has_common else p * count + np.arange(count)
            for p, name in enumerate(self.populations)
        }

    @cached_property
    def labels(self) -> list[str]:
        if self.has_common:
            return ["common trend", *(f"{name} (spread)" for name in self.populations)]
        suffixes = [f" ({name})" if len(self.names) > 1 else "" for name in self.names]
        return [name + suffix for name in self.populations for suffix in suffixes]

    @cached_property
    def reversions(self) -> dict[str, Reversion]:
        """Of each spread, allowing for its Poisson noise."""
        found = {}
        for name, part in self.populations.items() if self.has_common else ():
            spread = np.where(np.isin(self.years, part.excluded), np.nan, part.kappa[:, 1])
            found[name] = Reversion.of(spread, part.sampling[np.isfinite(spread), 1, 1].mean())
        return found

    def posterior(self, trend: str, prior: Prior) -> Posterior:
        size, parts = len(self.labels), self.populations.values()
        values = np.full((len(self.years), size), np.nan)
        sampling, left_out = np.zeros((*values.shape, size)), np.zeros(values.shape, dtype=bool)
        for part, own in zip(parts, self.columns.values(), strict=True):
            values[:, own] = np.fmax(values[:, own], part.kappa)
            sampling[:, own[:, None], own] = part.sampling
            left_out[:, own] |= np.isin(self.years, part.excluded)[:, None]
        used, persistence = ~np.isnan(values) & ~left_out, np.ones(size)
        for name, reversion in self.reversions.items():
            persistence[self.columns[name][1]] = max(reversion.persistence, _LEAST_PERSISTENCE)

        blocks = (1, size) if self.has_common else (len(parts), len(self.names))
        centre, weight = prior.centre(*blocks), prior.weight
        if trend == "fixed":
            centre = centre._replace(slope=0 * centre.slope, noise=0 * centre.noise)
            thin = any(
                p.lender or p.deaths < _FEW_DEATHS * np.isfinite(p.kappa[:, 0]).sum() for p in parts
            )
            if not thin and used.all(axis=1).sum() >= size + _SPARE_YEARS:
                # The textbook's estimate is the covariance of the yearly changes.
                sampling, weight = 0 * sampling, 0.0
        history = IndexHistory(values, sampling, used, persistence, self._links(prior))
        return Posterior(history, centre, weight)

    def _links(self, prior: Prior) -> tuple[Link, ...]:
        links: list[Link] = []
        for name, part in self.populations.items():
            if part.lender and self.has_common:
                links.append(Link(self.columns[name][1], None, prior.book_slope))
            elif part.lender:
                spreads = prior.book_slope * prior.sizes(len(self.names))
                links += map(Link, self.columns[name], self.columns[part.lender], spreads)
        return tuple(links)
