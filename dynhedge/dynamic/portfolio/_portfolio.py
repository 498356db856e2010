"""A hedging problem as the engines see it: one vector Z of lognormal amounts.

    Z = (the value of each liability claim, the money in each leg of each instrument)
    dZ_c / Z_c = v_c(t)·(dW + λ dt)    between trades

The hedging error is the sum of the gains in Z, with those of the liabilities counted as losses.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.quadrature import SAME_DATE, Mesh, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints, Mask
from dynhedge.market import Book, Claims, Cohort, Instrument, Model

_WIDEST_PANEL, _NARROWEST_PANEL = 0.5, 0.02  # years


@dataclass(frozen=True)
class Portfolio:
    """The vector Z: the value of each liability claim, then the money in each instrument's legs.

    All amounts are discounted to time 0. Between trades, entry c moves as claim c does. A bond
    or a longevity bond has one leg; a derivative has floating and fixed ones.
    """

    claims: Claims
    owners: Ints  # the instrument of each leg
    books: Sequence[Book]
    horizon: float
    instruments: Sequence[Instrument]
    instrument_names: tuple[str, ...]
    is_bond: Mask  # by instrument
    other_dates: tuple[float, ...] = ()  # at which meshes break too, to share another's paths

    @property
    def model(self) -> Model:
        return self.claims.model

    @property
    def size(self) -> int:
        return len(self.claims)

    @property
    def liabilities(self) -> slice:
        return slice(0, self.size - len(self.owners))

    @property
    def legs(self) -> slice:
        return slice(self.size - len(self.owners), self.size)

    @cached_property
    def unit_values(self) -> Floats:
        """What a unit of each instrument puts into Z at time 0: (instruments, size)."""
        table = np.zeros((len(self.is_bond), self.size))
        table[self.owners, np.arange(self.size)[self.legs]] = self.claims.values[self.legs]
        return table

    @property
    def is_derivative(self) -> Mask:
        return np.bincount(self.owners, minlength=len(self.is_bond)) > 1

    @property
    def is_bond_leg(self) -> Mask:
        """Which entries of Z are money in a bond."""
        return np.any(self.unit_values[self.is_bond] != 0, axis=0)

    @property
    def is_longevity_leg(self) -> Mask:
        """Which are money in any other instrument."""
        return np.any(self.unit_values[~self.is_bond] != 0, axis=0)

    @cached_property
    def signs(self) -> Floats:
        """How a gain in each entry counts in the hedging error."""
        return np.where(np.arange(self.size) < self.liabilities.stop, -1.0, 1.0)

    @property
    def initial(self) -> Floats:
        """Z before the first trade."""
        return np.where(self.signs < 0, self.claims.values, 0.0)

    @cached_property
    def curves(self) -> list[Cohort | None]:
        """The rates (None), then the cohorts in use, in the market's order of populations."""
        order = list(self.model.mortality.populations)
        cohorts = {*self.claims.by_cohort, *(book.cohort for book in self.books)}
        return [None, *sorted(cohorts, key=lambda c: (order.index(c.population), c.age))]

    def outstanding(self, times: ArrayLike) -> Mask:
        """Which claims have yet to pay: (..., size)."""
        return self.claims.maturities - np.asarray(times)[..., None] > SAME_DATE

    def running(self, times: ArrayLike) -> Mask:
        """Which instruments have yet to mature: (..., instruments)."""
        return self.outstanding(times) @ (self.unit_values > 0).T

    def mesh(self, dates: Iterable[ArrayLike], order: int, start: float = 0.0) -> Mesh:
        """Panels up to the horizon that break at these dates and wherever a claim changes."""
        fastest = max(self.model.process(curve).fastest_decay for curve in self.curves)
        widest = max(_WIDEST_PANEL / max(fastest, 1), _NARROWEST_PANEL)
        kinks = [self.claims.maturities, self.claims.observed, self.claims.since]
        edges = merged_dates([*kinks, self.other_dates, *dates], start, self.horizon)
        if len(edges) - 1 > limits.STEPS:
            raise InputError(
                f"the grid and the trading dates make {len(edges) - 1:,} steps; "
                f"the limit is {limits.STEPS:,}"
            )
        return Mesh(subdivided(edges, widest), order)
