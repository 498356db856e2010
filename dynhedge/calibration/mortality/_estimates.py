"""What any calibration of mortality knows of its indexes, and the index model that follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._window import Experience
from dynhedge.mortality import (
    YEARS_AHEAD,
    AgePattern,
    Belief,
    Cells,
    CohortOffsets,
    IndexForecast,
    IndexModel,
    IndexSeries,
    Surprise,
)

LONG_RUN = 10  # years ahead, at which news is compared across populations


class Filtered(NamedTuple):
    """Arrays (years, indexes). The last three are given the data up to each year."""

    kappa: Floats  # NaN where there are no data
    used: Mask
    levels: Floats
    slopes: Floats
    surprises: Floats  # κ less its forecast, in standard deviations; also where κ was not used

    @classmethod
    def of(
        cls,
        series: IndexSeries,
        beliefs: Iterable[tuple[Belief, Belief]],
        kappa: Floats,
        sampling: Floats,
        used: Mask,
    ) -> "Filtered":
        """From a pass of the filter."""
        states, surprises = [], []
        for (before, after), values, errors in zip(beliefs, kappa, sampling, strict=True):
            spreads = np.sqrt(np.diag(series.miss_covariance(before.variance, errors)))
            surprises.append((values - before.mean[: len(series)]) / spreads)
            states.append(after.mean)
        earlier_values: Ints = np.cumsum(used, axis=0) - used  # it takes two to see a slope
        levels, slopes = np.split(np.array(states), 2, axis=1)
        return cls(kappa, used, levels, slopes, np.where(earlier_values >= 2, surprises, np.nan))


class Lesson(NamedTuple):
    """What one more year of deaths teaches a filter.

    Attributes:
        surprise: The year's indexes, less those that were expected.
        news: The change that this brings to the state.
        offsets: The cohorts' offsets for the year after, of each population that has them.
    """

    surprise: Floats
    news: Floats
    offsets: Mapping[str, CohortOffsets]


Learner: TypeAlias = Callable[[Mapping[str, Experience], Floats], Lesson]
"""A filter that takes each year's deaths in turn, and the indexes that were expected of it."""


class IndexEstimates(ABC):
    """One model's estimates, as `MortalityCalibration` asks for them."""

    years: Ints

    @property
    @abstractmethod
    def labels(self) -> list[str]:
        """Of all the indexes."""

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, Ints]:
        """Where each population's indexes lie among all."""

    @property
    @abstractmethod
    def patterns(self) -> Mapping[str, AgePattern]: ...

    @property
    @abstractmethod
    def series(self) -> IndexSeries: ...

    @property
    @abstractmethod
    def filtered(self) -> Filtered: ...

    @property
    @abstractmethod
    def surprise(self) -> Surprise:
        """Of a year to come, after the first."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def figures(self) -> pd.DataFrame:
        """The table of `MortalityCalibration.estimates`."""

    @abstractmethod
    def learner(self, exclude: Sequence[int] | None) -> Learner:
        """A filter for the years after its last. It takes no news from those in `exclude`.

        If that is None, it treats a pandemic as this model's calibration does.
        """

    @abstractmethod
    def with_trend_correlation(self, correlation: float) -> "IndexEstimates":
        """The same, with this correlation of lasting news between the populations."""

    @property
    @abstractmethod
    def trend_correlation(self) -> float | None:
        """The one that it has, on average; None if the model has no such thing."""

    @property
    @abstractmethod
    def cells(self) -> Mapping[str, Cells]: ...

    @abstractmethod
    def yearly_deaths(self, population: str) -> Floats:
        """By age, those expected in a year of the data of a population that has `cells`."""

    @property
    def offsets(self) -> Mapping[str, CohortOffsets]:
        """The cohorts' offsets at time 0, of each population that has them."""
        return {}

    @property
    def is_correlation_assumed(self) -> bool:
        """Whether its `trend_correlation` was given, and not estimated."""
        return False

    @property
    def first_surprise(self) -> Surprise:
        return self.surprise

    @property
    def mean_loadings(self) -> Floats:
        """The weights on the indexes that stand for each population as a whole."""
        return np.eye(len(self.series))[[own[0] for own in self.columns.values()]]

    def for_plots(self) -> tuple[list[str], Floats, Filtered]:
        """The few series that a reader should see: their names, their weights, and their past."""
        return self.labels, np.eye(len(self.series)), self.filtered

    @property
    def caution(self) -> str:
        """What any result that rests on it must warn of."""
        return ""

    @property
    def was_tried_on_history(self) -> bool:
        """Whether it is the model whose stated risk held, with the constants that it then had."""
        return False

    @cached_property
    def index_model(self) -> IndexModel:
        levels, slopes = self.filtered.levels[-1], self.filtered.slopes[-1]
        ahead, year = self.series.expected(levels, 1 + YEARS_AHEAD, slopes), int(self.years[-1]) + 1
        forecasts = {
            name: IndexForecast(self.patterns[name], year, ahead[:, own], self.offsets.get(name))
            for name, own in self.columns.items()
        }
        return IndexModel(
            forecasts,
            self.columns,
            self.series,
            self._turned(self.first_surprise),
            self._turned(self.surprise),
            self.cells,
        )

    def long_run(self, surprise: Surprise) -> Floats:
        """What each factor's news adds to the levels `LONG_RUN` years on: (indexes, factors)."""
        (on_level, on_slope), (left, added) = surprise.news, self.series.responses(LONG_RUN)
        return left[:, None] * on_level + added[:, None] * on_slope

    def _turned(self, surprise: Surprise) -> Surprise:
        """With a first factor that is the sum of all the populations' long-run news.

        Any turn gives the same model. This one lets one price of risk price what they share.
        """
        news = self.mean_loadings @ self.long_run(surprise)
        common = (news / np.linalg.norm(news, axis=1, keepdims=True)).sum(axis=0)
        rotation, triangle = np.linalg.qr(np.column_stack([common, np.eye(len(common))]))
        return surprise._replace(root=surprise.root @ rotation * np.copysign(1, np.diag(triangle)))


def spreads_and_correlations(covariance: Floats) -> Floats:
    """The standard deviations, and then the correlation of each pair."""
    spreads = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(spreads, spreads)
    return np.append(spreads, correlations[np.triu_indices(len(spreads), 1)])


def figure_rows(shocks: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    """What those are, for each of some shocks."""
    kinds = [("std", label) for label in labels]
    kinds += [("correlation", f"{a}, {b}") for a, b in combinations(labels, 2)]
    return pd.DataFrame(
        [(name, *kind) for name in shocks for kind in kinds], columns=["shock", "figure", "of"]
    )
