"""A scheme's actual deaths against those expected on its curve, and the level that follows.

The curve is taken to be right in shape, and off in level by a multiple with a mean of 1 and the
standard deviation `doubt`. That gamma prior weighs as much as n = 1 / doubt² deaths. After A deaths
where E were expected, the multiple has the mean (n + A) / (n + E), and the standard deviation
√(n + A) / (n + E).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from dynhedge._base.types import Floats, Ints

_BAND_OF_AGES = 10
_TAIL = 0.025


@dataclass(frozen=True, eq=False)
class LevelTest:
    """A test of a curve's level on a scheme's own deaths before time 0.

    Attributes:
        ages, years: The labels of the cells.
        actual, expected: The deaths (ages, years). Both are 0 in a cell that cannot be used.
        left_out: The deaths in such cells.
        doubt: How far off the level may have been, before these data.
    """

    ages: Ints
    years: Ints
    actual: Floats
    expected: Floats
    left_out: float
    doubt: float

    @property
    def multiplier(self) -> float:
        """The multiple of the curve's force of mortality that the data call for."""
        return self.multiplier_after(0.0, 0.0)

    def multiplier_after(self, actual: float, expected: float) -> float:
        """Return the multiplier once there have been these further deaths, and expected ones."""
        weight = self.doubt**2  # of one death, against the prior's 1
        all_actual = self.actual.sum() + actual
        all_expected = self.expected.sum() + expected
        return float((1 + weight * all_actual) / (1 + weight * all_expected))

    @property
    def doubt_left(self) -> float:
        """The standard deviation of the level, as a share of the curve once it is multiplied."""
        return float(self.doubt / np.sqrt(1 + self.doubt**2 * self.actual.sum()))

    @property
    def years_used(self) -> Ints:
        """The years in which any deaths were expected."""
        return self.years[self.expected.any(axis=0)]

    def table(self) -> pd.DataFrame:
        """Return the deaths by band of age, by year and in all, with each ratio's 95% interval."""
        totals = self._totals()
        index = pd.MultiIndex.from_tuples(totals, names=["by", "group"])
        table = pd.DataFrame(list(totals.values()), index, ["actual_deaths", "expected_deaths"])
        actual = table["actual_deaths"]
        expected = table["expected_deaths"].replace(0, np.nan)

        # Garwood's exact interval for the mean of a Poisson count.
        fewest = np.where(actual > 0, gammaincinv(np.maximum(actual, 1e-9), _TAIL), 0)
        most = gammaincinv(actual + 1, 1 - _TAIL)
        return table.assign(
            ratio=actual / expected, ratio_low=fewest / expected, ratio_high=most / expected
        )

    def _totals(self) -> dict[tuple[str, str], tuple[float, float]]:
        """Return the actual and the expected deaths for each row of `table`, by its two labels."""
        is_used = self.expected.any(axis=1)
        bands = self.ages // _BAND_OF_AGES
        totals = {}
        for band in np.unique(bands[is_used]):
            rows = is_used & (bands == band)
            first, last = self.ages[rows][[0, -1]]
            totals["age", f"{first}-{last}"] = self.actual[rows].sum(), self.expected[rows].sum()
        for year in self.years_used:
            column = self.years == year
            totals["year", str(year)] = self.actual[:, column].sum(), self.expected[:, column].sum()
        totals["all", "all"] = self.actual.sum(), self.expected.sum()
        return totals
