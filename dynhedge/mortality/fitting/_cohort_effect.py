"""A cohort effect γ, and the time series that carries it into the future."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.fitting._correlation import correlation_of, symmetric_root

_STEEPEST_TREND = 0.05  # in the predictor, from one year of birth to the next


class _Recursion(NamedTuple):
    """The rule γ[c] = constant + weights · (γ[c − 1], γ[c − 2], ...) + a shock."""

    constant: float
    weights: Floats

    def continued(self, history: list[float], count: int) -> Floats:
        """Return the history, followed by so many further values with no shocks."""
        values = list(history)
        weights = self.weights.tolist()
        for _ in range(count):
            nearest_first = zip(weights, reversed(values), strict=False)
            values.append(self.constant + sum(weight * value for weight, value in nearest_first))
        return np.array(values)


@dataclass(frozen=True, eq=False)
class CohortEffect:
    """The term β₀[x] γ[t − x] of a predictor, with the forecast of γ.

    After the last estimate, γ follows an ARIMA(p, d, 0) with a constant.

    Attributes:
        loading: β₀, by age.
        first: The year of birth of `gamma[0]`.
        gamma: γ, by year of birth. It is NaN for a cohort with no estimate.
        arima: The order (p, d, 0).
    """

    loading: Floats
    first: int
    gamma: Floats
    arima: tuple[int, ...]

    @property
    def births(self) -> Ints:
        """The year of birth of each entry of `gamma`."""
        return self.first + np.arange(len(self.gamma))

    @cached_property
    def last(self) -> int:
        """The year of birth of the youngest cohort with an estimate."""
        return int(self.births[np.isfinite(self.gamma)][-1])

    @property
    def is_steep(self) -> bool:
        """Whether γ has a trend that no mortality has, so that κ must have the opposite one."""
        slope, _ = np.polyfit(np.arange(len(self._history)), self._history, 1)
        return bool(abs(slope * self.loading.mean()) > _STEEPEST_TREND)

    def at(self, ages: Ints, years: Ints) -> Floats:
        """Return β₀[x] γ[t − x] at the loading's ages, in these years: (ages, years)."""
        births = years - ages[:, None]
        return self.loading[:, None] * self.values(births)

    def values(self, births: Ints) -> Floats:
        """Return γ for these years of birth: estimated, or forecast.

        A cohort that is older than all those with an estimate has the γ of the oldest.
        """
        cohorts_to_forecast = max(int(births.max()) - self.last, 0)
        series = self._recursion.continued(self._history.tolist(), cohorts_to_forecast)
        oldest = self.last - len(self._history) + 1
        return series[np.maximum(births - oldest, 0)]

    def responses(self, count: int) -> Floats:
        """Return what a shock of one standard deviation adds to γ, for `count` cohorts.

        The first of them is the cohort that takes the shock.
        """
        weights = self._recursion.weights
        shock = float(np.sqrt(np.mean(self.shocks**2)))
        before_shock = [0.0] * len(weights)
        path = _Recursion(0.0, weights).continued([*before_shock, shock], count)
        return path[len(before_shock) :][:count]

    @cached_property
    def shocks(self) -> Floats:
        """The past shocks to γ, up to the cohort `last`."""
        lag_polynomial = np.append(1, -self._recursion.weights)
        return np.convolve(self._history, lag_polynomial, "valid") - self._recursion.constant

    @cached_property
    def _history(self) -> Floats:
        """The values of γ from its first estimate to its last, with straight lines across gaps."""
        is_estimated = np.isfinite(self.gamma)
        births = self.births[is_estimated]
        every_birth = np.arange(births[0], births[-1] + 1)
        return np.interp(every_birth, births, self.gamma[is_estimated])

    @cached_property
    def _recursion(self) -> _Recursion:
        """The fitted ARIMA, written as a rule for γ itself."""
        order, differences, _ = self.arima
        series = np.diff(self._history, differences)
        weights = _yule_walker_weights(series, order)
        constant = float(series.mean() * (1 - weights.sum()))

        lag_polynomial = np.append(1, -weights)
        if differences:
            # A rule for the changes becomes one for the values if it is multiplied by 1 − lag.
            lag_polynomial = np.convolve(lag_polynomial, [1, -1])
        return _Recursion(constant, -lag_polynomial[1:])


def _yule_walker_weights(series: Floats, order: int) -> Floats:
    """Return the weights of an autoregression, nearest lag first; a constant series has none.

    Yule and Walker's equations give them, since their solution never explodes.
    """
    centred = series - series.mean()
    lagged_products = np.correlate(centred, centred, "full")[len(series) - 1 :]
    moments = lagged_products[: order + 1]
    if order == 0 or moments[0] == 0:
        return np.zeros(0)
    return solve_toeplitz(moments[:-1], moments[1:])


def cohort_noise(effects: Sequence[CohortEffect], youngest: int) -> list[Floats]:
    """Return how each population's γ departs from its forecast, as weights on standard normals.

    Each matrix is (the cohorts after its `last` up to the year of birth `youngest`, normals), and
    all share the normals. One cohort's shocks are correlated between the populations as were those
    of the past cohorts that all of them have.
    """
    last_shared = min(effect.last for effect in effects)
    shared_shocks = []
    for effect in effects:
        later_estimates = effect.last - last_shared
        shared_shocks.append(effect.shocks[: len(effect.shocks) - later_estimates])
    root = symmetric_root(correlation_of(shared_shocks))

    count = max(youngest - last_shared, 0)
    cohorts = np.arange(count)  # those after the last shared one
    lags = np.subtract.outer(cohorts, cohorts)
    noises = []
    for effect, mix in zip(effects, root, strict=True):
        later_estimates = effect.last - last_shared
        is_forecast = cohorts >= later_estimates
        # The rows are the cohorts that respond, and the columns are those that take a shock.
        responses = np.tril(effect.responses(count)[lags]) * is_forecast
        noises.append(np.kron(responses[later_estimates:], mix))
    return noises
