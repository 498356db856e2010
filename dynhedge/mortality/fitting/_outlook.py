"""From a model's estimates to its forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynhedge._base.types import Floats, Ints
from dynhedge.mortality._index_series import IndexSeries
from dynhedge.mortality.fitting._predictor_terms import Terms, without_cohort_trend


@dataclass(frozen=True, eq=False)
class Outlook:
    """One set of estimates, with what it takes to forecast: a fit's own, or a bootstrap sample's.

    Attributes:
        stated: The terms under the model's constraints.
        has_alpha: Whether the model has an α.
        has_spread: Whether the last index is a spread, which may revert.
        jump_off_shift: What forecasts add to the predictor, by age.
        excluded: The years that had no weight, in which κ is a straight line.
        redrawn: A bootstrap sample's series, in place of the one that its indexes give.
    """

    stated: Terms
    has_alpha: bool
    has_spread: bool
    jump_off_shift: Floats
    excluded: tuple[int, ...] = ()
    redrawn: IndexSeries | None = None

    @cached_property
    def terms(self) -> Terms:
        """The terms from which forecasts start, which do not depend on the constraints."""
        return without_cohort_trend(self.stated, self.has_alpha)

    @cached_property
    def series(self) -> IndexSeries:
        """The time series that forecasts the indexes."""
        if self.redrawn is not None:
            return self.redrawn
        series = IndexSeries.of(self.terms.kappa, self.has_spread)
        return replace(series, covariance=series.covariance * self._gap_factor)

    @property
    def past_shocks(self) -> Floats:
        """The indexes' yearly shocks, at the scale that the series gives them: (indexes, years)."""
        return self.series.shocks(self.terms.kappa) * np.sqrt(self._gap_factor)

    def indexes(self, years: Ints) -> Floats:
        """Return κ, as fitted within the sample and as expected after it: (indexes, years)."""
        kappa = self.terms.kappa
        last_year = self.terms.years[-1]
        fitted = kappa[:, np.minimum(years, last_year) - self.terms.years[0]]
        expected = self.series.expected(kappa[:, -1], np.maximum(years - last_year, 0))
        return np.where(years > last_year, expected.T, fitted)

    def predictor(self, years: Ints) -> Floats:
        """Return η, as (ages, years). The jump-off counts from the last year of the sample on."""
        terms = self.terms._replace(years=years, kappa=self.indexes(years))
        is_shifted = years >= self.terms.years[-1]
        return terms.predictor + np.outer(self.jump_off_shift, is_shifted)

    @property
    def _gap_factor(self) -> float:
        """The multiple of the shocks' sample variance that allows for the excluded years.

        A straight line over a gap has the right sum of squared shocks, but counts too many of them.
        """
        degrees_of_freedom = len(self.terms.years) - 2
        return degrees_of_freedom / (degrees_of_freedom - len(self.excluded))
