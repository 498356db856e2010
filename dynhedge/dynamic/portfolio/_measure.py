"""The measure under which moments are taken, which need not be the hedger's P.

    dW = shift dt + scale dW̃

A true model shifts and scales the mortality shocks. Undiscounted figures weight each path by a
power n of the bank account at the horizon, which by Girsanov's theorem adds −n v to the shift,
where v is the volatility of the bond that matures then.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.dynamic.worlds import TrueModel
from dynhedge.market import Claims, Cohort, Model


class Motion(NamedTuple):
    """dV / V = returns dt + volatility·dW̃, with W̃ a standard Brownian motion."""

    returns: Floats
    volatility: Floats


@dataclass(frozen=True)
class ShockMeasure:
    """`shift` and `scale` are by factor, and `power` is that of the bank account.

    For the exact engine, `shift` may have a row for each of some equal periods up to the horizon.
    """

    model: Model
    horizon: float
    shift: Floats
    scale: Floats
    power: int = 0

    @classmethod
    def of(cls, model: Model, horizon: float, true_model: TrueModel | None) -> "ShockMeasure":
        shift, scale = np.zeros_like(model.price_of_risk), np.ones_like(model.price_of_risk)
        if true_model is not None:
            if not isinstance(true_model, TrueModel):
                raise InputError(f"expected a TrueModel, found {true_model!r}", "true_model")
            mortality, found = model.factors(Cohort("", 0)), np.size(true_model.trend_shift)
            if np.ndim(true_model.trend_shift) and found != len(shift[mortality]):
                raise InputError(
                    f"found {found} for {len(shift[mortality])} factor(s)", "trend_shift"
                )
            shift[mortality] = true_model.trend_shift
            scale[mortality] = np.sqrt(true_model.variance_multiple)
        return cls(model, horizon, shift, scale)

    def with_trend(self, point: Floats) -> "ShockMeasure":
        """With mortality's trend shifted, at a Kullback-Leibler divergence of ½ ‖point‖².

        The point has an entry for each mortality factor in each period.
        """
        rows = point.reshape(-1, self.mortality_factors)
        shift = np.zeros((len(rows), len(self.scale)))
        shift[:, -self.mortality_factors :] = rows * np.sqrt(len(rows) / self.horizon)
        return replace(self, shift=shift)

    @property
    def mortality_factors(self) -> int:
        return len(self.scale[self.model.factors(Cohort("", 0))])

    def motion(self, volatility: Floats, times: Floats) -> Motion:
        """Of prices with this volatility (..., claims, factors) in the hedger's model."""
        shifts = np.atleast_2d(self.shift)
        period = np.minimum(times * len(shifts) // self.horizon, len(shifts) - 1).astype(int)
        drift = self.model.price_of_risk + shifts[period]
        if self.power:  # Girsanov's theorem
            drift = drift - self.power * self._bond(times)
        returns = np.einsum("...cf,...f->...c", volatility, drift)
        if (self.scale == 1).all():
            return Motion(returns, volatility)
        return Motion(returns + volatility**2 @ (self.scale**2 - 1) / 2, volatility * self.scale)

    def mean_weight(self, times: Floats, weights: Floats) -> float:
        """E[B^power] for the bank account B at the horizon, by this quadrature rule."""
        variance = (weights[..., None] * self._bond(times) ** 2).sum()
        mean = self.model.process(None).mean_integral(self.horizon)
        return float(np.exp(self.power * mean + self.power**2 * variance / 2))

    def _bond(self, times: Floats) -> Floats:
        return Claims.paying_one(self.model, None, self.horizon).exposures(times)[..., 0, :]
