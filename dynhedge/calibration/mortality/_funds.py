"""Funds: populations that borrow a nation's risk, and test only their level on their own deaths.

A few years of a scheme's deaths say much of the level of its mortality, and nothing of its trend.
Calibrated as a population of its own, it would be given all the doubt of an unknown country.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.data import MortalityData
from dynhedge.mortality import (
    PANDEMIC,
    YEARS_AHEAD,
    CalibratedCurve,
    IndexForecast,
    LevelTest,
    first_year_forces,
    rolled_on,
    time_zero_of,
)

CORRELATION = 0.85  # about what regions show with their nations
_DOUBT = 0.1  # how far off a curve's level may be, before a fund's deaths test it
_PLAUSIBLE_RATIOS = (0.1, 10)  # of actual to expected deaths
_TELLING_DEATHS = 50  # so many actual or expected ones put an absurd ratio beyond chance


@dataclass(frozen=True, eq=False)
class OwnDeaths:
    """A fund's deaths, beside those that it would have had at its nation's real mortality.

    Attributes:
        risk_of: That nation.
        actual, at_nations_rates: Arrays (ages, years). The second is 0 where the fund has no
            exposure, or the nation's mortality is not known.
    """

    risk_of: str
    ages: Ints
    years: Ints
    actual: Floats
    at_nations_rates: Floats

    @classmethod
    def of(cls, data: MortalityData, estimates: IndexEstimates, risk_of: str) -> Self:
        """Return a fund's data, set against one population of a calibration."""
        data = data.select()  # without an open age group
        years = data.years[-limits.AGE :]
        experience = Experience.of(data, data.ages, years)
        rates = _nations_rates(estimates, risk_of, years)[data.ages]
        return cls(risk_of, data.ages, years, experience.deaths, experience.exposures * rates)

    def test_of(self, curve: CalibratedCurve, doubt: float) -> LevelTest:
        """Return the test of a curve on the deaths before its time 0.

        The curve is carried back to each year in proportion to the nation's mortality.
        """
        time_zero = time_zero_of(curve)
        assert time_zero is not None
        multiples = _multiples_of_nation(rolled_on(curve, time_zero), self.ages)

        is_past = self.years < time_zero
        expected = multiples[:, None] * self.at_nations_rates * is_past
        actual = self.actual * (expected > 0)
        left_out = float(self.actual[:, is_past].sum() - actual.sum())
        _refuse_an_absurd_ratio(actual.sum(), expected.sum())
        return LevelTest(self.ages, self.years, actual, expected, left_out, doubt)


def _multiples_of_nation(curve: CalibratedCurve, ages: Ints) -> Floats:
    """Return a curve's first-year forces over its nation's, or 0 at an age that it lacks."""
    forces = first_year_forces(curve, ages)
    if curve.own is None:
        return np.where(np.isfinite(forces), 1.0, 0.0)
    of_nation = curve.forecast.period_forces(np.zeros(1, dtype=int))[ages, 0]
    return np.nan_to_num(forces / of_nation, posinf=0)


def _nations_rates(estimates: IndexEstimates, nation: str, years: Ints) -> Floats:
    """Return a nation's smoothed death rates (ages from 0, years), or 0 in a year that has none.

    After the calibration's last year they are its forecast, which knows nothing of a pandemic.
    """
    forecast = estimates.index_model.forecasts[nation]
    columns = estimates.columns[nation]
    kappa = estimates.filtered.kappa[:, columns]
    is_observed = np.asarray(np.isfinite(kappa).all(axis=1))
    past = np.where(is_observed[:, None], kappa, estimates.filtered.levels[:, columns])
    past_and_future = np.vstack([past, forecast.indexes])

    # A forecast turns indexes into rates at every age, so one is made that starts in the past.
    rows = np.clip(years[0] + YEARS_AHEAD - estimates.years[0], 0, len(past_and_future) - 1)
    from_first_year = IndexForecast(forecast.pattern, int(years[0]), past_and_future[rows])
    rates = from_first_year.period_forces(np.arange(len(years)))

    observed_years = estimates.years[is_observed]
    can_be_forecast = (years > observed_years[0]) & ~np.isin(years, PANDEMIC)
    return rates * (np.isin(years, observed_years) | can_be_forecast)


def _refuse_an_absurd_ratio(actual: float, expected: float) -> None:
    least, most = _PLAUSIBLE_RATIOS
    is_plausible = least * expected < actual < most * expected
    if max(actual, expected) > _TELLING_DEATHS and not is_plausible:
        raise InputError(
            f"it has {actual:,.0f} deaths where {expected:,.0f} are expected on its curve; check "
            "that the exposures are years lived, and that the curve is the right one",
            "data",
        )


@dataclass(frozen=True)
class Fund:
    """The way in which a population follows a calibrated one.

    Attributes:
        risk_of: The calibrated population.
        correlation: The correlation of their lasting news.
        deaths: The fund's own deaths, if it has any.
        doubt: How far off its curve's level may be, before those.
    """

    risk_of: str
    correlation: float = CORRELATION
    deaths: OwnDeaths | None = None
    doubt: float = _DOUBT

    def __post_init__(self) -> None:
        checks.number(self.correlation, "correlation", at_least=0, at_most=1)
        checks.number(self.doubt, "doubt", at_least=0, at_most=1)
