"""The two measures of a loss's risk that the one-period methods use: variance and CVaR."""

from dynhedge._base import sampling
from dynhedge._base.types import Floats

RISKS = ("variance", "cvar")


def risk_of(losses: Floats, probabilities: Floats, risk: str, level: float) -> float:
    """Return the variance of a loss, or its CVaR.

    Args:
        losses: The loss in each outcome: (outcomes,).
        probabilities: The probability of each: (outcomes,).
        risk: "variance" or "cvar".
        level: CVaR is the mean of the worst 1 − level. The variance ignores it.
    """
    if risk == "variance":
        deviations = losses - probabilities @ losses
        return float(probabilities @ deviations**2)
    return float(sampling.cvar(losses, level, probabilities).value)


def mean_plus_risk(
    losses: Floats, probabilities: Floats, risk: str, aversion: float, level: float
) -> float:
    """Return E[L] + aversion × risk(L), with the risk as `risk_of` measures it."""
    mean = float(probabilities @ losses)
    return mean + aversion * risk_of(losses, probabilities, risk, level)
