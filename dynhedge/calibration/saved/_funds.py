"""The saved form of the funds that were calibrated beside their nations."""

from typing import Any

import numpy as np

from dynhedge._base import checks
from dynhedge._base.schema import Schema
from dynhedge._base.types import Floats
from dynhedge.calibration.mortality import OwnDeaths
from dynhedge.calibration.saved._arrays import ages_between, checked_array, ends_of, years_between


class SavedFund(Schema):
    """A fund's deaths, as totals by age and by year. One cell's might point to one member."""

    risk_of: str
    ages: list[int]
    years: list[int]
    actual_by_age: list[float]
    actual_by_year: list[float]
    expected_by_age: list[float]
    expected_by_year: list[float]

    @staticmethod
    def contents(deaths: OwnDeaths) -> dict[str, Any]:
        """Return the totals over those cells in which some deaths are expected."""
        expected = deaths.at_nations_rates
        actual = deaths.actual * (expected > 0)
        return {
            "risk_of": deaths.risk_of,
            "ages": ends_of(deaths.ages),
            "years": ends_of(deaths.years),
            "actual_by_age": actual.sum(axis=1).tolist(),
            "actual_by_year": actual.sum(axis=0).tolist(),
            "expected_by_age": expected.sum(axis=1).tolist(),
            "expected_by_year": expected.sum(axis=0).tolist(),
        }

    def build(self) -> OwnDeaths:
        """Return the fund's deaths, spread over the cells in proportion to both totals."""
        ages = ages_between(self.ages, fewest=1)
        years = years_between(self.years, fewest=1)
        actual = _in_proportion(
            _checked_totals(self.actual_by_age, "actual_by_age", len(ages)),
            _checked_totals(self.actual_by_year, "actual_by_year", len(years)),
        )
        expected = _in_proportion(
            _checked_totals(self.expected_by_age, "expected_by_age", len(ages)),
            _checked_totals(self.expected_by_year, "expected_by_year", len(years)),
        )
        return OwnDeaths(self.risk_of, ages, years, actual, expected)


class SavedFunds(Schema):
    """The key `funds`, which may stand beside those of any model of mortality."""

    funds: dict[str, SavedFund]


def _checked_totals(totals: list[float], place: str, count: int) -> Floats:
    return checked_array(checks.numbers(totals, place, at_least=0), place, count)


def _in_proportion(by_age: Floats, by_year: Floats) -> Floats:
    """Return the table (ages, years) that has these totals, and the same shape in every year."""
    products = np.outer(by_age, by_year)
    total = by_year.sum()
    return products / total if total else products
