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
_AT_ONCE, _REVISION, _FORCE = "cell_noise", "cohort_news", "best_estimate"
_STEP = 0.25  # years


class CohortNews(NamedTuple):
    """The part of a cell's noise that lasts: revision(t, x) × force(T, x) × exp(−decay (T − t))."""

    revision: VolatilityTable
    force: VolatilityTable
    decay: float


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
        tables = {_AT_ONCE: self.size}
        if self.lasting:
            tables |= {_REVISION: self.lasting.revision, _FORCE: self.lasting.force}
        return tables

    def terms(self, loading: float) -> tuple[Term, ...]:
        """Return its volatility on a factor that carries this share of it."""
        share = sympy.Float(loading)
        at_once = Term(AT_ONCE, (share,), Lookup(sympy.Symbol(_AT_ONCE), T, x))
        if not self.lasting:
            return (at_once,)
        revision = share * Lookup(sympy.Symbol(_REVISION), t, x)
        force = Lookup(sympy.Symbol(_FORCE), T, x)
        return Term(sympy.Float(self.lasting.decay), (revision,), force), at_once

    def exposures(self, age: float, times: Floats, dates: Floats) -> Floats:
        """Return what it takes off a cohort's log survival to each date: (*times.shape, dates)."""
        effects = np.nan_to_num(self.size(times, age))[..., None]
        if self.lasting:
            revision, force, decay = self.lasting
            edges = np.arange(0, limits.AGE + _STEP, _STEP)
            middles = edges[1:] - _STEP / 2
            faded = np.nan_to_num(force(middles, age)) * np.exp(-decay * middles)
            so_far = np.append(0, np.cumsum(faded) * _STEP)
            to_come = np.interp(dates, edges, so_far) - np.interp(times, edges, so_far)[..., None]
            revisions = np.nan_to_num(revision(times, age)) * np.exp(decay * times)
            effects = effects + revisions[..., None] * to_come
        return effects * (times[..., None] < dates - SAME_DATE)
