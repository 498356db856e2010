"""The risk of single ages in single years, which a population's indexes do not carry.

A cell's log force has noise of the size r, and its cohort's offset is in doubt with the variance P.
So the cell's surprise has the size √(P + r²), and it revises the offset by P / √(P + r²).
"""

from typing import NamedTuple

import numpy as np

from dynhedge._base import limits
from dynhedge._base.types import Floats
from dynhedge.mortality._index_forecast import IndexForecast

_LEAST_VARIANCE = 1e-12  # the offsets' filter divides by a cell's variance


class Cells(NamedTuple):
    """The noise of one population's single ages in single years.

    Attributes:
        sizes: r at each fitted age, as a share of the force.
        mix: A unit vector. At one age, two populations' noises have the correlation mix·mix.
        lives: The exposure behind a year of its data.
    """

    sizes: Floats
    mix: Floats
    lives: float


class CellNews(NamedTuple):
    """The effects on a cohort's log force of its standard normal for one year.

    Arrays are (ages at time 0, years ahead). Past the fitted ages, they fade as β does.

    Attributes:
        surprises: √(P + r²), the effect in that year.
        revisions: P / √(P + r²), the effect on the cohort's offset.
        persistence: The share of an offset that is left a year later.
    """

    surprises: Floats
    revisions: Floats
    persistence: float

    @classmethod
    def of(cls, forecast: IndexForecast, cells: Cells) -> "CellNews":
        """Return the news of a population with this forecast, and this noise in its cells."""
        fitted_ages = forecast.pattern.ages
        ages = np.arange(limits.AGE + 1)
        years_ahead = np.arange(limits.AGE + 1)
        attained_ages = np.minimum(ages[:, None] + years_ahead, limits.AGE)

        sizes = np.interp(attained_ages, fitted_ages, cells.sizes)
        fading_by_age = forecast.along_cohort(np.ones(len(fitted_ages)), 0)
        fading = fading_by_age[attained_ages]
        offsets = forecast.offsets
        if offsets is None:
            return cls(surprises=fading * sizes, revisions=np.zeros(sizes.shape), persistence=1.0)

        is_seen = attained_ages >= fitted_ages[0]
        cell_variances = np.maximum(sizes**2, _LEAST_VARIANCE)
        offset_variances = offsets.variances_ahead(np.where(is_seen, cell_variances, np.inf))
        surprises = np.sqrt(offset_variances + cell_variances)
        return cls(
            surprises=fading * surprises,
            revisions=fading * is_seen * offset_variances / surprises,
            persistence=offsets.persistence,
        )
