"""What a world tells the general engine, date by date, about mortality.

A *feed* holds some paths at one date. The engine moves it on, and never sees a later date.
"""

from abc import ABC, abstractmethod

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats, Ints
from dynhedge.market import Cohort
from dynhedge.mortality import IndexModel, carried, to_force, to_predictor

_BLOCK = 256  # paths that share a generator
_COHORT_STREAM = 1000  # beyond those of the shocks


class MortalityFeed(ABC):
    """Mortality as it unfolds.

    Attributes:
        is_hedgers_own: Whether it is her Gaussian model, whose forces carry the risk premium.
    """

    is_hedgers_own = False

    @abstractmethod
    def advance(self, time: float) -> bool:
        """Move on to this time, and say whether there was any news."""

    @abstractmethod
    def forces(self, cohort: Cohort, years: int) -> Floats:
        """The force of mortality in each year from time 0, past or forecast: (years, paths)."""


class YearlyFeed(MortalityFeed):
    """A year's deaths become known at its end. `year` counts those that are."""

    year = 0

    def advance(self, time: float) -> bool:
        before = self.year
        while self.year + 1 <= time + SAME_DATE:
            self.year += 1
            self._learn()
        return self.year > before

    def _learn(self) -> None:
        """Take in the year that has just ended."""


class IndexFeed(YearlyFeed):
    """A fitted or calibrated model as it is, moved by each year's surprises."""

    def __init__(self, model: IndexModel, years: int, paths: int) -> None:
        self._model = model
        # All three count from the forecast made at time 0.
        self._level, self._slope = np.zeros((2, len(model.root), paths))
        self._observed = np.zeros((years, len(model.root), paths))

    def forces(self, cohort: Cohort, years: int) -> Floats:
        own, forecast = (
            self._model.columns[cohort.population],
            self._model.forecasts[cohort.population],
        )
        age, link = whole_age(cohort), forecast.pattern.link
        central = to_predictor(forecast.cohort_forces(age), link)
        rows = np.minimum(np.arange(years), len(central) - 1)
        beta, past = forecast.cohort_loadings(age)[rows], min(self.year, years)
        ahead = np.maximum(np.arange(1, years + 1) - self.year, 0)
        left, added = carried(forecast.persistence, ahead)
        change = (beta * left) @ self._level[own] + (beta * added) @ self._slope[own]
        change[:past] = np.einsum("yi,yip->yp", beta[:past], self._observed[:past, own])
        if self.year and forecast.cohorts_past_estimates(age):
            change += forecast.cohort_effect_loadings(age)[rows, None] * self._cohort_news(cohort)
        return to_force(np.minimum(central[rows, None] + change, 50), link)

    def _learn(self) -> None:
        self._level = self._model.persistence[:, None] * self._level + self._slope
        surprise, news = self._surprise()
        self._observed[self.year - 1] = self._level + surprise
        on_level, on_slope = np.split(self._model.gain @ news, 2)
        self._level, self._slope = self._level + on_level, self._slope + on_slope

    @abstractmethod
    def _surprise(self) -> tuple[Floats, Floats]:
        """This year's, and as much of it as the forecasts take for news."""

    def _cohort_news(self, cohort: Cohort) -> Floats | float:
        """What its first year's deaths show of a γ that had only been forecast."""
        return 0.0


class DrawnFeed(IndexFeed):
    """With random surprises. Paths take a fit's bootstrap samples in turn, unknown to all."""

    def __init__(self, model: IndexModel, years: int, paths: Ints, seed: int) -> None:
        super().__init__(model, years, len(paths))
        self._paths, self._normals = paths, normals_of(paths, seed, 0, years, len(model.root))
        if noises := list(model.cohort_noises.values()):
            self._cohort_normals = normals_of(paths, seed, _COHORT_STREAM, noises[0].shape[1])

    def _surprise(self) -> tuple[Floats, Floats]:
        surprise = self._model.root @ self._normals[self.year - 1]
        for name, samples in self._model.samples.items():
            own = self._model.columns[name]
            error, multiple = samples[..., self._paths % samples.shape[-1]]
            surprise[own] = error + multiple * surprise[own]
        return surprise, surprise

    def _cohort_news(self, cohort: Cohort) -> Floats:
        past = self._model.forecasts[cohort.population].cohorts_past_estimates(int(cohort.age))
        return self._model.cohort_noises[cohort.population][past - 1] @ self._cohort_normals


def normals_of(paths: Ints, seed: int, stream: int, *shape: int) -> Floats:
    """Standard normals (*shape, paths) that depend on the seed and each path's number alone."""
    blocks, position = np.unique(paths // _BLOCK, return_inverse=True)
    generators = (np.random.default_rng([seed, 2, stream, block]) for block in blocks)
    drawn = np.concatenate([each.standard_normal((*shape, _BLOCK)) for each in generators], axis=-1)
    return drawn[..., position * _BLOCK + paths % _BLOCK]


def whole_age(cohort: Cohort) -> int:
    if not cohort.age.is_integer():
        raise InputError(f"a fitted model has whole ages only, found {cohort.age:g}")
    return int(cohort.age)
