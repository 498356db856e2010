"""The saved form of a calibration of rates."""

import datetime
from typing import Any, Literal

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.schema import Schema
from dynhedge.calibration._rate_fits import SHAPE_COUNT
from dynhedge.calibration._rates import ObservedRates, RateCalibration, observed_rates
from dynhedge.calibration.saved._arrays import Matrix, checked_array


class SavedRates(Schema):
    """A `RateCalibration`. The last three keys are its `ObservedRates`."""

    model: Literal["factors", "hull-white"]
    source: str
    first_date: str
    last_date: str
    warnings: list[str]
    decay: float
    loadings: Matrix
    local_volatility: float = 0.0  # formats 1 to 3 have none
    maturities: list[float]
    changes: list[int]
    covariance: Matrix

    @staticmethod
    def contents(calibration: RateCalibration) -> dict[str, Any]:
        """Return the keys to write."""
        observed = observed_rates(calibration)
        return {
            "model": calibration.model,
            "source": calibration.source,
            "warnings": calibration.warnings,
            "decay": calibration.decay,
            "first_date": str(calibration.first_date),
            "last_date": str(calibration.last_date),
            "loadings": calibration.loadings.tolist(),
            "local_volatility": calibration.local_volatility,
            "maturities": observed.maturities.tolist(),
            "changes": observed.changes.tolist(),
            "covariance": observed.covariance.tolist(),
        }

    def build(self) -> RateCalibration:
        """Return the calibration, if the keys make a valid one."""
        first_date = _checked_date(self.first_date, "first_date")
        last_date = _checked_date(self.last_date, "last_date")
        factors = len(self.loadings[0]) if self.loadings else 0
        return RateCalibration(
            model=self.model,
            decay=checks.number(self.decay, "decay", at_least=-1, at_most=100),
            loadings=checked_array(self.loadings, "loadings", SHAPE_COUNT, factors),
            local_volatility=checks.number(self.local_volatility, "local_volatility", at_least=0),
            first_date=first_date,
            last_date=last_date,
            source=self.source,
            warnings=tuple(self.warnings),
            _observed=self._observed_rates(),
        )

    def _observed_rates(self) -> ObservedRates:
        count = len(self.maturities)
        return ObservedRates(
            maturities=np.array(checks.numbers(self.maturities, "maturities", above=0)),
            changes=checked_array(self.changes, "changes", count).astype(int),
            covariance=checked_array(self.covariance, "covariance", count, count),
        )


def _checked_date(text: str, place: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError("expected dates as YYYY-MM-DD", place) from None
