"""A world in which the hedger's model of mortality is wrong."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, suggestion
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Ints
from dynhedge.dynamic.worlds._curve_paths import CurveFeed, CurvePaths
from dynhedge.dynamic.worlds._feeds import DrawnFeed, MortalityFeed, whole_age
from dynhedge.dynamic.worlds._shocks import Shock, ShockedFeed
from dynhedge.market import Cohort
from dynhedge.mortality import IndexModel, MortalityFit, Projection


@dataclass(frozen=True, kw_only=True)
class TrueModel:
    """How mortality really moves, while the hedger's own model still sets her holdings.

    `trend_shift` and `variance_multiple` change only the shocks of her model,

        dW = trend_shift dt + √variance_multiple dW̃,

    and prices stay the same functions of the state, so the exact engine serves them. With
    `mortality` or `shocks`, prices follow that world's own forecasts, and it takes `simulate`.

    Attributes:
        trend_shift: In standard deviations a year; one number, or one for each mortality
            factor. Where volatilities are positive, a negative shift means longer lives.
        variance_multiple: Of every mortality shock.
        name: Labels it in results.
        mortality: In place of her model: the result of `calibrate_mortality`, a `MortalityFit`
            for each population by name, or `CurvePaths`. None of them is linearised.
        shocks: Pandemics, jumps and breaks in the trend, on top of either.

    >>> cure = Shock(kind="trend-break", size=-0.01, date=3)
    >>> faster_progress = TrueModel(shocks=[cure], name="Faster progress")
    """

    trend_shift: float | Sequence[float] = 0.0
    variance_multiple: float = 1.0
    name: str = "True model"
    mortality: Any = None
    shocks: Sequence[Shock] = ()

    def __post_init__(self) -> None:
        check = checks.number if isinstance(self.trend_shift, Real | str) else checks.numbers
        check(self.trend_shift, "trend_shift", at_least=-10, at_most=10)
        checks.number(self.variance_multiple, "variance_multiple", at_least=0, at_most=100)
        checks.text(self.name, "name")
        shocks = checks.listed(self.shocks, "shocks", Shock, limits.STRATEGIES, may_be_empty=True)
        object.__setattr__(self, "shocks", shocks)
        if self._source and (np.any(self.trend_shift) or self.variance_multiple != 1):
            raise InputError(
                "trend_shift and variance_multiple change the hedger's own model, and do not go "
                "with another; a trend-break among the shocks does",
                "mortality",
            )

    @property
    def _is_gaussian(self) -> bool:
        return self.mortality is None and not self.shocks

    @cached_property
    def _source(self) -> IndexModel | CurvePaths | None:
        given = self.mortality
        if isinstance(given, CurvePaths | None):
            return given
        if hasattr(given, "_index_model"):  # a calibration, which lies in a later layer
            return given._index_model
        if (
            isinstance(given, Mapping)
            and given
            and all(isinstance(fit, MortalityFit | Projection) for fit in given.values())
        ):
            return IndexModel.of_fits(given)
        raise InputError(
            "expected a calibration of mortality, fits by the name of their population, or "
            f"CurvePaths; found {type(given).__name__}",
            "mortality",
        )

    def _check(
        self, years_of: Mapping[Cohort, int], populations: Sequence[str], horizon: float, paths: int
    ) -> None:
        """That it can serve these cohorts, each for so many years."""
        for i, shock in enumerate(self.shocks):
            for name in shock.populations or ():
                checks.one_of(name, f"shocks[{i}].populations", populations)
            if shock.date is not None and shock.date > horizon - SAME_DATE:
                raise InputError(
                    f"{shock.date:g} is not before the horizon, {horizon:g}", f"shocks[{i}].date"
                )
        with located("mortality"):
            if isinstance(source := self._source, CurvePaths):
                source._check(years_of, horizon)
                if paths > source.paths:
                    raise InputError(f"it has {source.paths:,} paths; simulate no more than those")
            elif source:
                for cohort in years_of:
                    if (name := cohort.population) not in source.forecasts:
                        hint = suggestion(name, source.forecasts)
                        raise InputError(f"it has no population {name!r}; {hint}")
                    source.forecasts[name].cohort_forces(whole_age(cohort))

    def _feed(self, own: MortalityFeed, horizon: float, paths: Ints, seed: int) -> MortalityFeed:
        """`own` is that of the hedger's model."""
        feed = own
        if isinstance(source := self._source, CurvePaths):
            feed = CurveFeed(source, paths)
        elif source:
            feed = DrawnFeed(source, math.ceil(horizon), paths, seed)
        return ShockedFeed(feed, self.shocks, horizon, paths, seed) if self.shocks else feed
