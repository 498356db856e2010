"""A calibrated population for a market: on its own forecast, or on the user's curve."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from dynhedge._base import limits
from dynhedge._base.errors import InputError, recorded_warnings, warn
from dynhedge._base.types import Floats
from dynhedge.market import CohortForecast, Population, VolatilityTable
from dynhedge.mortality import IndexForecast


@dataclass(frozen=True)
class _OwnCurve:
    """The user's curve, for the ages whose risk is calibrated."""

    curve: CohortForecast
    forecast: IndexForecast

    def cohort_forces(self, age: int) -> Floats:
        self.forecast.cohort_forces(age)  # which refuses other ages
        return self.curve.cohort_forces(age)

    @property
    def _has_uniform_deaths(self) -> bool:
        return getattr(self.curve, "_has_uniform_deaths", False)


@dataclass(frozen=True)
class _CohortCurve:
    """A forecast with a cohort effect, which says when that of a cohort in use is a guess."""

    forecast: IndexForecast

    def cohort_forces(self, age: int) -> Floats:
        forces, cohort = self.forecast.cohort_forces(age), self.forecast.pattern.cohort
        if cohort and self.forecast.cohorts_past_estimates(age):
            warn(
                f"those under {self.forecast.first_year - cohort.last} at time 0 have a cohort "
                "effect that is forecast and not estimated, and the volatilities leave out that "
                "risk; calibrate from younger ages"
            )
        return forces


def calibrated_population(
    forecast: IndexForecast, curve: CohortForecast | None, on_level: Floats, on_slope: Floats
) -> Population:
    """The news about the level and the slope is (indexes, factors)."""
    if not isinstance(curve, CohortForecast | None):
        raise InputError(
            "calibrated volatilities need a table or a forecast, not a formula", "curve"
        )
    tables = {f"response{i}": h for i, h in enumerate(_response_tables(forecast, curve), 1)}
    volatility = [
        " + ".join(map(_term, tables, levels, slopes, forecast.persistence.tolist()))
        for levels, slopes in zip(on_level.T.tolist(), on_slope.T.tolist(), strict=True)
    ]
    calibrated = _CohortCurve(forecast) if forecast.pattern.cohort else forecast
    best_estimate = calibrated if curve is None else _OwnCurve(curve, forecast)
    return Population(volatility=volatility, curve=best_estimate, tables=tables)


def _term(response: str, on_level: float, on_slope: float, persistence: float) -> str:
    if persistence == 1:
        return f"{response}(T, x)*({on_level!r} + {on_slope!r}*(T - t))"
    size, decay = fading(persistence)
    return f"{response}(T, x)*{float(on_level * size)!r}*exp(-{float(decay)!r}*(T - t))"


def fading(persistence: Floats | float) -> tuple[Floats, Floats]:
    """News that fades year by year, as size × exp(−decay × time) with the same sum."""
    decay = -np.log(persistence)
    return 1 / exprel(-decay), decay


def _response_tables(
    forecast: IndexForecast, curve: CohortForecast | None
) -> list[VolatilityTable]:
    """For each index, ∂μ/∂κ by maturity T and age x; a year's value holds at its middle."""
    ages = np.arange(forecast.pattern.ages[0], limits.AGE + 1)
    responses = np.zeros((len(forecast.first), len(ages) + 2, len(ages)))
    for column, age in enumerate(ages.tolist()):
        forces = forecast.cohort_forces(age)
        if curve is not None:
            # An age that the curve lacks is refused later, if it is used.
            with suppress(InputError, IndexError), recorded_warnings(quiet=True):
                own = curve.cohort_forces(age)
                forces = own[np.minimum(np.arange(len(forces)), len(own) - 1)]
        responses[:, 1 : len(forces) + 1, column] = forecast.cohort_responses(age, forces).T
    responses[:, 0] = 1.5 * responses[:, 1] - 0.5 * responses[:, 2]
    maturities = np.append(0, np.arange(len(ages) + 1) + 0.5)
    return [VolatilityTable(maturities, response, ages) for response in responses]
