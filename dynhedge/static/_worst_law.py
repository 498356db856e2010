"""The worst law within a Kullback-Leibler ball, and the radius that makes it a confidence set.

Among the laws π with Σ π log(π / p) ≤ radius, the mean of a payoff g is highest under

    π ∝ p exp(g / η).

The *temperature* η is the multiplier of the ball's constraint. A colder law lies further from the
nominal law p, so η is the temperature at which the divergence reaches the radius.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks
from dynhedge._base.types import Floats

_LOWEST_EXPONENT = -600  # keeps the exponentials clear of underflow


class TiltedLaw(NamedTuple):
    """The law that is proportional to nominal × exp(payoff / temperature).

    Attributes:
        probabilities: The law itself: (outcomes,).
        temperature: η. It is infinite for the nominal law.
        divergence: Its Kullback-Leibler divergence from the nominal law.
        divergence_slope: The derivative of that in log η.
    """

    probabilities: Floats
    temperature: float
    divergence: float
    divergence_slope: float


def kl_radius(parameters: int, observations: int, confidence: float = 0.95) -> float:
    """Return the radius of the ball that is an approximate confidence set around a fitted law.

    It is χ²(parameters, confidence) / (2 observations); thesis (3.10).

    Args:
        parameters: The number of parameters that were fitted.
        observations: The number of observations to which they were fitted.
        confidence: The probability that the set holds the true law.

    >>> round(kl_radius(2, 30), 4)
    0.0999
    """
    from scipy.special import chdtri

    parameters = checks.whole_number(parameters, "parameters", at_least=1, at_most=10**9)
    observations = checks.whole_number(observations, "observations", at_least=1, at_most=10**12)
    confidence = checks.number(confidence, "confidence", above=0, below=1)
    chi_squared = float(chdtri(parameters, 1 - confidence))
    return chi_squared / (2 * observations)


def worst_law(
    payoffs: Floats, nominal: Floats, radius: float, *, coldest: float, guess: float
) -> TiltedLaw:
    """Return the law in the ball under which the mean payoff is highest.

    Args:
        payoffs: The payoff g in each outcome: (outcomes,).
        nominal: The law p at the centre of the ball: (outcomes,).
        radius: The radius of the ball.
        coldest: The least temperature that the law may have.
        guess: The temperature from which the search starts.
    """
    from scipy.optimize import brentq, newton

    if radius == 0:
        return TiltedLaw(nominal, temperature=np.inf, divergence=0.0, divergence_slope=0.0)

    # The search runs over log η. By Hoeffding's lemma, the law at its hot end is inside the ball.
    shortfalls = payoffs - payoffs.max()
    hottest = max(-shortfalls.min() / np.sqrt(8 * radius), coldest)
    cold_end, hot_end = np.log([coldest, hottest])

    @cache
    def law_at(log_temperature: float) -> TiltedLaw:
        within_ends = min(max(log_temperature, cold_end), hot_end)
        return _tilted(shortfalls, nominal, np.exp(within_ends))

    def excess(log_temperature: float) -> float:
        return law_at(log_temperature).divergence - radius

    def slope(log_temperature: float) -> float:
        return min(law_at(log_temperature).divergence_slope, -1e-30)  # Newton divides by it

    # Newton's method is the quicker, and Brent's is the surer.
    start = float(np.clip(np.log(guess), cold_end, hot_end))
    if start > cold_end:
        root = newton(excess, start, slope, tol=1e-7, maxiter=6, disp=False)
        if cold_end < root < hot_end and abs(excess(root)) < 1e-12 * radius + 1e-16:
            return law_at(root)
    if excess(cold_end) <= 0:
        return law_at(cold_end)
    if excess(cold_end) > 0 > excess(hot_end):
        return law_at(brentq(excess, cold_end, hot_end, xtol=1e-12))
    return law_at(hot_end)


def _tilted(shortfalls: Floats, nominal: Floats, temperature: float) -> TiltedLaw:
    """Return the law at one temperature. The `shortfalls` are the payoffs less the highest."""
    exponents = np.maximum(shortfalls / temperature, _LOWEST_EXPONENT)
    probabilities = nominal * np.exp(exponents)
    total = probabilities.sum()
    probabilities /= total

    mean_exponent = probabilities @ exponents
    mean_square = (probabilities * exponents) @ exponents
    return TiltedLaw(
        probabilities,
        temperature,
        divergence=mean_exponent - np.log(total),
        divergence_slope=mean_exponent**2 - mean_square,
    )
