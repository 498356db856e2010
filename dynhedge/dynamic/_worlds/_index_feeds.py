"""Feeds in which a fitted or calibrated index model unfolds as it is, without being linearised.

The *predictor* is the log force of mortality, or the logit of q, which is linear in the indexes.
"""

from abc import abstractmethod

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic._worlds._feeds import YearlyFeed
from dynhedge.dynamic._worlds._normals import COHORT_STREAM, FIRST_CELL_STREAM, normals_of
from dynhedge.market import Cohort
from dynhedge.mortality import IndexModel, to_force, to_predictor

_LARGEST_PREDICTOR = 50  # keeps a force finite


class IndexFeed(YearlyFeed):
    """An index model that is moved by each year's surprises, which a subclass supplies.

    Args:
        model: The fitted or calibrated model.
        years: The most years that will pass.
        paths: The number of paths.
    """

    def __init__(self, model: IndexModel, years: int, paths: int) -> None:
        self._model = model
        indexes = len(model.series)
        # All three count from the forecast made at time 0.
        self._state = np.zeros((2 * indexes, paths))  # each index's level, and then its slope
        self._observed = np.zeros((years, indexes, paths))  # each past year's indexes
        self._levels = np.zeros_like(self._observed)  # the part of those that lasted

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forecast = self._model.forecasts[cohort.population]
        age = whole_age(cohort)
        link = forecast.pattern.link
        central = to_predictor(forecast.forces_of_any_cohort(age), link)
        rows = np.minimum(np.arange(years), len(central) - 1)

        # The predictor is built in place, since this is most of a world's work.
        predictor = self._change(cohort, years, self._observed)
        if self.year and forecast.cohorts_past_estimates(age):
            loadings = forecast.cohort_effect_loadings(age)[rows, None]
            predictor += loadings * self._cohort_news(cohort)
        predictor += central[rows, None]
        np.minimum(predictor, _LARGEST_PREDICTOR, out=predictor)
        return to_force(predictor, link)

    def lasting_change(self, cohort: Cohort, years: int) -> Floats:
        """Return what lasting news has added to each year's log force, or logit: (years, paths)."""
        return self._change(cohort, years, self._levels)

    def _change(self, cohort: Cohort, years: int, past_indexes: Floats) -> Floats:
        """Return the predictor less its forecast at time 0, with these indexes for the past."""
        series = self._model.series
        columns = self._model.columns[cohort.population]
        by_year = self._model.forecasts[cohort.population].cohort_loadings(whole_age(cohort))
        loadings = by_year[np.minimum(np.arange(years), len(by_year) - 1)]

        years_ahead = np.maximum(np.arange(1, years + 1) - self.year, 0)
        from_level, from_slope = series.responses(years_ahead)
        on_state = np.hstack([loadings * from_level[:, columns], loadings * from_slope[:, columns]])
        levels_and_slopes = np.append(columns, columns + len(series))
        change = on_state @ self._state[levels_and_slopes]

        past = min(self.year, years)
        change[:past] = np.einsum("yi,yip->yp", loadings[:past], past_indexes[:past, columns])
        return change

    def _learn(self) -> None:
        self._state = self._model.series.transition @ self._state
        surprise, news = self._surprise()
        levels = slice(len(surprise))
        self._observed[self.year - 1] = self._state[levels] + surprise
        self._state += news
        self._levels[self.year - 1] = self._state[levels]

    @abstractmethod
    def _surprise(self) -> tuple[Floats, Floats]:
        """Return this year's surprise in the indexes, and the change that it brings to the state.

        They are (indexes, paths) and (2 × indexes, paths).
        """

    def _cohort_news(self, cohort: Cohort) -> Floats | float:
        """Return what a cohort's first deaths show of an effect γ that had only been forecast."""
        return 0.0


class DrawnFeed(IndexFeed):
    """An index model with random surprises.

    Paths take a fit's bootstrap samples in turn, and nobody knows which sample a path has.

    Args:
        model: The fitted or calibrated model.
        years: The most years that will pass.
        paths: Each path's number in the whole simulation.
        seed: The simulation's seed.
        stream: The stream of random numbers from which the indexes' surprises come.
    """

    def __init__(
        self, model: IndexModel, years: int, paths: Ints, seed: int, stream: int = 0
    ) -> None:
        super().__init__(model, years, len(paths))
        self._paths = paths
        self._seed = seed
        self._normals = normals_of(paths, seed, stream, years, len(model.series))
        self._cell_normals: dict[int, Floats] = {}  # by age
        if cohort_noises := list(model.cohort_noises.values()):
            sources = cohort_noises[0].shape[1]
            self._cohort_normals = normals_of(paths, seed, COHORT_STREAM, sources)

    def forces(self, cohort: Cohort, years: int) -> Floats:
        forces = super().forces(cohort, years)
        past = min(self.year, years)
        if past and cohort.population in self._model.cells:
            self._add_cell_noise(forces, cohort, past)
        return forces

    def _add_cell_noise(self, forces: Floats, cohort: Cohort, past: int) -> None:
        """Multiply the forces, in place, by the past years' noise and the revisions it brings."""
        news = self._model.cell_news[cohort.population]
        age = whole_age(cohort)
        normals = self._normals_of_cells(cohort)[:past]
        columns = np.minimum(np.arange(past), news.surprises.shape[1] - 1)

        # A multiple with a mean of 1 and this size, which in a small book can be far above 1.
        spreads = np.sqrt(np.log1p(news.surprises[age, columns, None] ** 2))
        forces[:past] *= np.exp(spreads * normals - spreads**2 / 2)

        if news.revisions[age].any():
            years_since = np.arange(len(forces))[:, None] - np.arange(past)
            effects = news.revisions[age, columns] * news.persistence ** np.abs(years_since)
            effects_on_later_years = effects * (years_since > 0)
            forces *= np.exp(effects_on_later_years @ normals)

    def _normals_of_cells(self, cohort: Cohort) -> Floats:
        """Return the standard normals behind a cohort's cell noise: (years, paths)."""
        age = whole_age(cohort)
        mix = self._model.cells[cohort.population].mix
        if age not in self._cell_normals:
            years = len(self._normals)
            stream = FIRST_CELL_STREAM + age
            self._cell_normals[age] = normals_of(self._paths, self._seed, stream, years, len(mix))
        return mix @ self._cell_normals[age]

    def _surprise(self) -> tuple[Floats, Floats]:
        root, gain = self._model.surprise if self.year > 1 else self._model.first_surprise
        surprise = root @ self._normals[self.year - 1]
        for population, samples in self._model.samples.items():
            columns = self._model.columns[population]
            sample_of_path = self._paths % samples.shape[-1]
            error, multiple = samples[..., sample_of_path]
            surprise[columns] = error + multiple * surprise[columns]
        return surprise, gain @ surprise

    def _cohort_news(self, cohort: Cohort) -> Floats:
        forecast = self._model.forecasts[cohort.population]
        cohorts_past = forecast.cohorts_past_estimates(int(cohort.age))
        noises = self._model.cohort_noises[cohort.population]
        return noises[min(cohorts_past, len(noises)) - 1] @ self._cohort_normals


def whole_age(cohort: Cohort) -> int:
    """Return a cohort's age as an integer, and refuse one that is not whole."""
    if not cohort.age.is_integer():
        raise InputError(f"a fitted model has whole ages only, found {cohort.age:g}")
    return int(cohort.age)
