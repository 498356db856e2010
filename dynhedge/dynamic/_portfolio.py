"""A hedging problem as the engines see it: one vector of lognormal amounts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynhedge import _limits
from dynhedge._errors import InputError
from dynhedge._quadrature import SAME_DATE, Mesh, merged_dates, subdivided
from dynhedge._types import Floats, Mask
from dynhedge.market import Claims, Cohort

_WIDEST_PANEL, _NARROWEST_PANEL = 0.5, 0.02  # years


@dataclass(frozen=True)
class Portfolio:
    """The vector Z: the value of each liability claim, then the money in each instrument.

    All amounts are discounted to time 0. Between trades, entry c moves as claim c does.
    """

    claims: Claims
    horizon: float
    instrument_names: tuple[str, ...]
    is_bond: Mask  # by instrument

    @property
    def size(self) -> int:
        return len(self.claims)

    @property
    def liabilities(self) -> slice:
        return slice(0, self.size - len(self.is_bond))

    @property
    def instruments(self) -> slice:
        return slice(self.size - len(self.is_bond), self.size)

    @property
    def prices(self) -> Floats:
        return self.claims.values[self.instruments]

    @property
    def signs(self) -> Floats:
        """How a gain in each entry counts in the hedging error."""
        return np.where(np.arange(self.size) < self.liabilities.stop, -1.0, 1.0)

    @property
    def initial(self) -> Floats:
        """Z before the first trade."""
        return np.where(self.signs < 0, self.claims.values, 0.0)

    @property
    def curves(self) -> list[Cohort | None]:
        """The rates (None), then the cohorts in use, in the market's order of populations."""
        order = list(self.claims.model.mortality.populations)
        cohorts = {cohort for cohort in self.claims.cohorts if cohort}
        return [None, *sorted(cohorts, key=lambda c: (order.index(c.population), c.age))]

    def outstanding(self, times: ArrayLike) -> Mask:
        """Which claims have yet to pay: (..., size)."""
        return self.claims.maturities - np.asarray(times)[..., None] > SAME_DATE

    def mesh(self, dates: Iterable[ArrayLike], order: int, start: float = 0.0) -> Mesh:
        """Panels up to the horizon that break at these dates and at every payment."""
        fastest = max(self.claims.model.process(curve).fastest_decay for curve in self.curves)
        widest = max(_WIDEST_PANEL / max(fastest, 1), _NARROWEST_PANEL)
        edges = merged_dates([self.claims.maturities, *dates], start, self.horizon)
        if len(edges) - 1 > _limits.STEPS:
            raise InputError(
                f"the grid and the trading dates make {len(edges) - 1:,} steps; "
                f"the limit is {_limits.STEPS:,}"
            )
        return Mesh(subdivided(edges, widest), order)
