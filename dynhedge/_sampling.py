"""Statistics of simulated samples, each with its standard error. Samples lie on the last axis."""

from typing import NamedTuple

import numpy as np

from dynhedge._types import Floats


class Estimate(NamedTuple):
    value: Floats
    error: Floats


def mean(samples: Floats) -> Estimate:
    return Estimate(
        samples.mean(axis=-1), samples.std(axis=-1, ddof=1) / np.sqrt(samples.shape[-1])
    )


def standard_deviation(samples: Floats) -> Estimate:
    """The error comes from the fourth moment, since hedging errors are far from normal."""
    count = samples.shape[-1]
    variance = mean((samples - samples.mean(axis=-1, keepdims=True)) ** 2)
    value = np.sqrt(variance.value * count / (count - 1))
    return Estimate(value, variance.error / np.where(value > 0, 2 * value, 1))


def quantile(samples: Floats, level: float) -> Estimate:
    """The error is a quarter of the gap between order statistics two binomial deviations off."""
    reach = 2 * np.sqrt(level * (1 - level) / samples.shape[-1])
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, value, high = np.quantile(samples, levels, axis=-1, method="inverted_cdf")
    return Estimate(value, (high - low) * reach / (2 * (levels[2] - levels[0])))


def tail_mean(losses: Floats, level: float) -> Estimate:
    """CVaR: the mean of the worst 1 − level of losses, in Rockafellar and Uryasev's form."""
    threshold = np.asarray(quantile(losses, level).value)
    excess = mean(np.maximum(losses - threshold[..., None], 0) / (1 - level))
    return Estimate(threshold + excess.value, excess.error)


def with_errors(estimates: dict[str, Estimate]) -> dict[str, Floats]:
    """Columns `name` and `name_error` for each estimate."""
    return {
        name + suffix: part
        for name, estimate in estimates.items()
        for suffix, part in zip(("", "_error"), estimate, strict=True)
    }
