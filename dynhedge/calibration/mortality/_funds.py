"""Funds: populations that borrow a nation's risk, and test only their level on their own deaths.

A few years of a scheme's deaths say much of the level of its mortality, and nothing of its trend.
Calibrated as a population of its own, it would be given all the doubt of an unknown country.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Floats, Ints
from dynhedge._base.words import joined
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._pooled import POOLED
from dynhedge.calibration.mortality._pooling import is_too_small
from dynhedge.calibration.mortality._window import DEFAULT_AGES, Experience
from dynhedge.data import MortalityData
from dynhedge.mortality import (
    DEFAULT_YEARS,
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
DOUBT = 0.1
_PLAUSIBLE_RATIOS = (0.1, 10)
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
        curve = rolled_on(curve, time_zero)
        forces = first_year_forces(curve, self.ages)
        if curve.own is None:
            multiples = np.where(np.isfinite(forces), 1.0, 0.0)
        else:
            of_nation = curve.forecast.period_forces(np.zeros(1, dtype=int))[self.ages, 0]
            multiples = np.nan_to_num(forces / of_nation, posinf=0)

        is_past = self.years < time_zero
        expected = multiples[:, None] * self.at_nations_rates * is_past
        actual = self.actual * (expected > 0)
        left_out = float(self.actual[:, is_past].sum() - actual.sum())
        _refuse_an_absurd_ratio(actual.sum(), expected.sum())
        return LevelTest(self.ages, self.years, actual, expected, left_out, doubt)


def _nations_rates(estimates: IndexEstimates, nation: str, years: Ints) -> Floats:
    """Return its smoothed death rates (ages from 0, years), or 0 in a year that has none.

    After the calibration's last year they are its forecast, which knows nothing of a pandemic.
    """
    forecast = estimates.index_model.forecasts[nation]
    own = estimates.columns[nation]
    observed = estimates.filtered.kappa[:, own]
    is_observed = np.asarray(np.isfinite(observed).all(axis=1))
    past = np.where(is_observed[:, None], observed, estimates.filtered.levels[:, own])
    indexes = np.vstack([past, forecast.indexes])

    places = np.clip(years[0] + YEARS_AHEAD - estimates.years[0], 0, len(indexes) - 1)
    from_first_year = IndexForecast(forecast.pattern, int(years[0]), indexes[places])
    rates = from_first_year.period_forces(np.arange(len(years)))

    seen = estimates.years[is_observed]
    is_known = np.isin(years, seen) | ((years > seen[0]) & ~np.isin(years, PANDEMIC))
    return rates * is_known


def _refuse_an_absurd_ratio(actual: float, expected: float) -> None:
    least, most = _PLAUSIBLE_RATIOS
    if max(actual, expected) > _TELLING_DEATHS and not least * expected < actual < most * expected:
        raise InputError(
            f"it has {actual:,.0f} deaths where {expected:,.0f} are expected on its curve; check "
            "that the exposures are years lived, and that the curve is the right one",
            "data",
        )


@dataclass(frozen=True)
class Fund:
    """How a population follows a calibrated one.

    Attributes:
        risk_of: The calibrated population.
        correlation: Of their lasting news.
        deaths: The fund's own, if it has any.
        doubt: How far off its curve's level may be, before those.
    """

    risk_of: str
    correlation: float = CORRELATION
    deaths: OwnDeaths | None = None
    doubt: float = DOUBT

    def __post_init__(self) -> None:
        checks.number(self.correlation, "correlation", at_least=0, at_most=1)
        checks.number(self.doubt, "doubt", at_least=0, at_most=1)


# --------------------------------------------------------------------------------------------------
# Which of some populations with data are funds.


def lenders_among(
    populations: Mapping[str, MortalityData],
    risk_of: Mapping[str, str],
    model: Any,
    ages: tuple[int, int] | None,
) -> dict[str, str]:
    """Return, for each fund among these populations, the one whose risk it has.

    A fund is one that `risk_of` gives another's risk. Under the pooled model, a small book that it
    does not name is one too. That does not depend on the years, so a backtest's windows all agree.
    """
    lenders = {name: lender for name, lender in risk_of.items() if lender != name}
    others = {name: data for name, data in populations.items() if name not in lenders}
    small = []
    if model == POOLED:
        first, last = ages or DEFAULT_AGES
        recent = {name: _recent(data, np.arange(first, last + 1)) for name, data in others.items()}
        small = [name for name in others if name not in risk_of and is_too_small(recent[name])]
        large = {name: recent[name].deaths.sum() for name in others if name not in small}
        if not any(not is_too_small(recent[name]) for name in large):
            small = []
        for name in small:
            lenders[name] = _largest_of_its_sex(name, large, populations)

    for name, lender in lenders.items():
        checks.one_of(lender, f"populations.{name}.risk_of", others.keys() - set(small))
    return lenders


def warn_of_small_books(lenders: Mapping[str, str], risk_of: Mapping[str, str]) -> None:
    """Say which populations have been made funds without being asked to be."""
    for name in sorted(lenders.keys() - risk_of.keys()):
        warn(
            f"{name} has too few years or deaths to show a trend of its own. So it takes the risk "
            f"of {lenders[name]}, and its deaths set only its level; risk_of chooses another"
        )


def _recent(data: MortalityData, ages: Ints) -> Experience:
    return Experience.of(data, ages, data.years[-DEFAULT_YEARS:])


def _largest_of_its_sex(
    book: str, deaths: Mapping[str, float], populations: Mapping[str, MortalityData]
) -> str:
    """Return the population that a small book follows, out of those whose deaths are given."""
    sexes = {name: populations[name].sex for name in deaths}
    fitting = [name for name in deaths if sexes[name] == populations[book].sex]
    if not fitting and len(set(sexes.values())) > 1:
        raise InputError(
            "it has too few years or deaths to show a trend of its own, and its sex does not tell "
            f"whose it should take; give it risk_of, as one of {joined(deaths)}",
            f"populations.{book}",
        )
    return max(fitting or deaths, key=lambda name: deaths[name])
