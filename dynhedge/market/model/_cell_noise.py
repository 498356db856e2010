"""The noise of single ages in a calibrated population, as volatilities."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sympy

from dynhedge._base import limits
from dynhedge._base.quadrature import SAME_DATE
from dynhedge._base.types import Floats
from dynhedge.market.formulas import AT_ONCE, Lookup, T, Term, t, x
from dynhedge.market.model._tables import VolatilityTable

# What the volatilities call the three tables.
_SIZE_TABLE = "cell_noise"
_REVISION_TABLE = "cohort_news"
_FORCE_TABLE = "best_estimate"

_STEP = 0.25  # years, in the midpoint rule for the lasting part


class CohortNews(NamedTuple):
    """The part of a cell's noise that lasts: revision(t, x) × force(T, x) × exp(−decay (T − t))."""

    revision: VolatilityTable
    force: VolatilityTable
    decay: float

    def exposures(self, age: float, times: Floats, dates: Floats) -> Floats:
        """Return the integral of that volatility from each time to each date: (*times, dates)."""
        edges = np.arange(0, limits.AGE + _STEP, _STEP)
        middles = edges[1:] - _STEP / 2
        faded_forces = np.nan_to_num(self.force(middles, age)) * np.exp(-self.decay * middles)
        from_zero = np.append(0, np.cumsum(faded_forces) * _STEP)
        to_dates = np.interp(dates, edges, from_zero)
        to_times = np.interp(times, edges, from_zero)
        revisions = np.nan_to_num(self.revision(times, age)) * np.exp(self.decay * times)
        return revisions[..., None] * (to_dates - to_times[..., None])


class CellNoise(NamedTuple):
    """The luck of one age in one year, on a factor that other ages do not share.

    Attributes:
        size: The volatility of what acts at once, by (T, x).
        lasting: What it tells of the cohort's later years, if anything.
        mix: A unit vector. At one age, two populations' noises have the correlation mix·mix.
        people: By age, about how many the data count. Their own luck is in the volatilities.
    """

    size: VolatilityTable
    lasting: CohortNews | None
    mix: tuple[float, ...]
    people: Mapping[int, float]

    @property
    def tables(self) -> dict[str, VolatilityTable]:
        """The tables that its `terms` call, by name."""
        tables = {_SIZE_TABLE: self.size}
        if self.lasting:
            tables[_REVISION_TABLE] = self.lasting.revision
            tables[_FORCE_TABLE] = self.lasting.force
        return tables

    def terms(self, loading: float) -> tuple[Term, ...]:
        """Return its volatility on a factor that carries this share of it."""
        share = sympy.Float(loading)
        at_once = Term(AT_ONCE, (share,), Lookup(sympy.Symbol(_SIZE_TABLE), T, x))
        if not self.lasting:
            return (at_once,)
        revision = share * Lookup(sympy.Symbol(_REVISION_TABLE), t, x)
        force = Lookup(sympy.Symbol(_FORCE_TABLE), T, x)
        lasting = Term(sympy.Float(self.lasting.decay), (revision,), force)
        return lasting, at_once

    def exposures(self, age: float, times: Floats, dates: Floats) -> Floats:
        """Return what it takes off a cohort's log survival to each date: (*times.shape, dates)."""
        effects = np.nan_to_num(self.size(times, age))[..., None]
        if self.lasting:
            effects = effects + self.lasting.exposures(age, times, dates)
        is_before_date = times[..., None] < dates - SAME_DATE
        return effects * is_before_date
