"""What any calibration of mortality knows of its indexes, and the index model that follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.calibration.mortality._experience import Experience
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

_LONG_RUN = 10  # years ahead, at which news is compared across populations


class Filtered(NamedTuple):
    """The past of the indexes, as the Kalman filter saw it. Each array is (years, indexes).

    Attributes:
        kappa: The observed indexes κ, with NaN where there are no data.
        used: Which of those the filter took in.
        levels, slopes: The state, given the data up to each year.
        surprises: κ less its forecast, in standard deviations, even where κ was not used.
    """

    kappa: Floats
    used: Mask
    levels: Floats
    slopes: Floats
    surprises: Floats

    @classmethod
    def of(
        cls,
        series: IndexSeries,
        beliefs: Iterable[tuple[Belief, Belief]],
        kappa: Floats,
        sampling: Floats,
        used: Mask,
    ) -> "Filtered":
        """Return the record of one pass of the filter.

        Args:
            beliefs: For each year, what was known of the state before its data and after them.
            sampling: The sampling covariance of κ: (years, indexes, indexes).
        """
        states = []
        surprises = []
        for (before, after), observed, errors in zip(beliefs, kappa, sampling, strict=True):
            misses = observed - before.mean[: len(series)]
            spreads = np.sqrt(np.diag(series.miss_covariance(before.variance, errors)))
            surprises.append(misses / spreads)
            states.append(after.mean)
        levels, slopes = np.split(np.array(states), 2, axis=1)

        earlier_values: Ints = np.cumsum(used, axis=0) - used
        has_forecast = earlier_values >= 2  # it takes two values to see a slope
        return cls(kappa, used, levels, slopes, np.where(has_forecast, surprises, np.nan))


class PlottedSeries(NamedTuple):
    """The few series that a reader should see. Each is a weighted sum of the indexes.

    Attributes:
        weights: An array (series, indexes).
        past: Their history, with a column for each series.
    """

    names: list[str]
    weights: Floats
    past: Filtered


class Lesson(NamedTuple):
    """The lesson that a filter draws from one more year of deaths.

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
        """The name of each index, for all the populations."""

    @property
    @abstractmethod
    def columns(self) -> Mapping[str, Ints]:
        """The places of each population's indexes among all."""

    @property
    @abstractmethod
    def patterns(self) -> Mapping[str, AgePattern]:
        """The age pattern of each population, which turns its indexes into death rates."""

    @property
    @abstractmethod
    def series(self) -> IndexSeries:
        """The time series that all the indexes follow together."""

    @property
    @abstractmethod
    def filtered(self) -> Filtered:
        """The past of the indexes. Its last levels and slopes are the state at time 0."""

    @property
    @abstractmethod
    def surprise(self) -> Surprise:
        """The surprise of any year to come but the first."""

    @property
    @abstractmethod
    def trend_correlation(self) -> float | None:
        """The mean correlation of lasting news between populations; None if the model has none."""

    @property
    @abstractmethod
    def cells(self) -> Mapping[str, Cells]:
        """The noise of single ages in single years, for each population that has it."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the table of `MortalityCalibration.summary`."""

    @abstractmethod
    def figures(self) -> pd.DataFrame:
        """Return the table of `MortalityCalibration.estimates`."""

    @abstractmethod
    def learner(self, exclude: Sequence[int] | None) -> Learner:
        """Return a filter for the years after the last one of the calibration.

        It takes no news from the years in `exclude`. If that is None, it treats a pandemic as this
        model's calibration does.
        """

    @abstractmethod
    def with_trend_correlation(self, correlation: float) -> "IndexEstimates":
        """Return the estimates with this correlation of lasting news between the populations."""

    @abstractmethod
    def yearly_deaths(self, population: str) -> Floats:
        """Return the deaths by age in a year of the data, for a population that has `cells`."""

    @property
    def offsets(self) -> Mapping[str, CohortOffsets]:
        """The cohorts' offsets at time 0, of each population that has them."""
        return {}

    @property
    def is_correlation_assumed(self) -> bool:
        """Whether the `trend_correlation` was given, and not estimated."""
        return False

    @property
    def first_surprise(self) -> Surprise:
        """The surprise of the first year after time 0."""
        return self.surprise

    @property
    def mean_loadings(self) -> Floats:
        """The weights on the indexes that stand for each whole population: (populations, indexes).

        Unless a model says otherwise, a population's first index stands for it.
        """
        return np.eye(len(self.series))[self._first_columns]

    @property
    def caution(self) -> str:
        """The warning that any result on these estimates must give; empty if there is none."""
        return ""

    @property
    def was_tried_on_history(self) -> bool:
        """Whether this is the model whose stated risk held, with the constants that it then had."""
        return False

    def for_plots(self) -> PlottedSeries:
        """Return the few series that a reader should see: by default, every index."""
        return PlottedSeries(self.labels, np.eye(len(self.series)), self.filtered)

    @cached_property
    def index_model(self) -> IndexModel:
        """The index model that starts at time 0, from the filter's last state."""
        levels = self.filtered.levels[-1]
        slopes = self.filtered.slopes[-1]
        expected = self.series.expected(levels, 1 + YEARS_AHEAD, slopes)
        first_year = int(self.years[-1]) + 1

        forecasts = {}
        for name, columns in self.columns.items():
            forecasts[name] = IndexForecast(
                self.patterns[name], first_year, expected[:, columns], self.offsets.get(name)
            )
        return IndexModel(
            forecasts,
            self.columns,
            self.series,
            self._with_common_factor_first(self.first_surprise),
            self._with_common_factor_first(self.surprise),
            self.cells,
        )

    def long_run_news(self, surprise: Surprise) -> Floats:
        """Return what each factor's news adds to the levels ten years on: (indexes, factors)."""
        on_level, on_slope = surprise.news
        per_level, per_slope = self.series.responses(_LONG_RUN)
        return per_level[:, None] * on_level + per_slope[:, None] * on_slope

    @property
    def _first_columns(self) -> list[int]:
        """The place of each population's first index among all."""
        return [columns[0] for columns in self.columns.values()]

    def _with_common_factor_first(self, surprise: Surprise) -> Surprise:
        """Return the surprise, turned so that its first factor is what the populations share.

        That factor is the sum of their standardised long-run news. Any rotation gives the same
        model, but this one lets a single price of risk price what they have in common.
        """
        news = self.mean_loadings @ self.long_run_news(surprise)
        standardised = news / np.linalg.norm(news, axis=1, keepdims=True)
        common = standardised.sum(axis=0)

        # QR completes that direction to an orthonormal basis, but may reverse any of its vectors.
        rotation, triangle = np.linalg.qr(np.column_stack([common, np.eye(len(common))]))
        signs = np.copysign(1, np.diag(triangle))
        return surprise._replace(root=(surprise.root @ rotation) * signs)


def spreads_and_correlations(covariance: Floats) -> Floats:
    """Return a covariance matrix's standard deviations, and then the correlation of each pair."""
    spreads = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(spreads, spreads)
    pairs = np.triu_indices(len(spreads), 1)
    return np.append(spreads, correlations[pairs])


def figure_rows(shocks: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    """Return a row that names each of the `spreads_and_correlations` of each of these shocks."""
    rows = []
    for shock in shocks:
        for label in labels:
            rows.append((shock, "std", label))
        for first, second in combinations(labels, 2):
            rows.append((shock, "correlation", f"{first}, {second}"))
    return pd.DataFrame(rows, columns=["shock", "figure", "of"])
