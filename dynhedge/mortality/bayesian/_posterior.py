"""Bayesian Lee-Carter and CBD on one window of years; thesis section 2.9.1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base import checks
from dynhedge._base.display import Summarised
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData
from dynhedge.mortality.bayesian._chains import (
    HIGHEST_R_HAT,
    Chains,
    checked_iterations,
    run_chains,
)
from dynhedge.mortality.bayesian._diagnostics import split_diagnostics
from dynhedge.mortality.bayesian._panel import Panel


def sample_posterior(
    data: Mapping[str, MortalityData],
    *,
    model: str = "lee-carter",
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    iterations: int = 2000,
    chains: int = 4,
    seed: int = 0,
) -> "Posterior":
    """Gibbs-sample a state-space model for groups whose period shocks are correlated.

        y[t] = α + F κ[t] + ε[t],    κ[t] = κ[t − 1] + d + ω[t]

    Each chain starts at the least-squares fit, or for CBD on a peak of its own. A warning says if
    the chains disagree.

    Args:
        data: Up to four groups by name, as in ``{"male": ..., "female": ...}``.
        model: "lee-carter", where y is log m and every draw has Σβ = 1 and Σκ = 0; or "cbd", where
            y is logit q.
        ages: The first and the last age to use.
        years: The first and the last year to use.
        iterations: The length of each chain. Its first half is dropped.
        chains: The number of chains.
        seed: The seed of the random numbers.
    """
    panel = Panel.of(data, model, ages, years)
    if len(panel.years) < panel.fewest_years:
        cause = f"expected at least {panel.fewest_years}, found {len(panel.years)}"
        raise InputError(cause, "years")
    chains = checks.whole_number(chains, "chains", at_least=1, at_most=16)
    seed = checks.seed(seed)
    iterations = checked_iterations(iterations)

    sampled = run_chains(panel, iterations, [[seed, chain] for chain in range(chains)])
    r_hat = sampled.mixing().r_hat
    if r_hat > HIGHEST_R_HAT:
        warn(f"the chains disagree, with an R-hat of {r_hat:.2f}; raise iterations")
    return Posterior(sampled)


class _Parameter(NamedTuple):
    """One parameter's draws, (draws, ...), with a label for each entry of a draw."""

    name: str
    labels: list[str]
    draws: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Summarised):
    """The result of `sample_posterior`."""

    _chains: Chains

    def draws(self) -> pd.DataFrame:
        """Return a row for each draw, chain after chain, and a column for each parameter."""
        names = []
        columns = []
        for parameter in self._parameters():
            names += [f"{parameter.name}[{label}]" for label in parameter.labels]
            columns.append(parameter.draws.reshape(len(parameter.draws), -1))
        return pd.DataFrame(np.hstack(columns), columns=names)

    def summary(self) -> pd.DataFrame:
        """Return a row for each parameter, with its posterior and how well it has mixed.

        The columns are the mean and its standard error, the standard deviation, the ends of a 95%
        interval, split R-hat, and the effective sample size.
        """
        draws = self.draws()
        r_hat, effective_size = split_diagnostics(self._chains.by_chain(draws.to_numpy()))
        columns = {
            "mean": draws.mean(),
            "mean_error": draws.std() / np.sqrt(effective_size),
            "std": draws.std(),
            "lower": draws.quantile(0.025),
            "upper": draws.quantile(0.975),
            "r_hat": r_hat,
            "effective_size": effective_size,
        }
        return pd.DataFrame(columns).rename_axis("parameter")

    def _parameters(self) -> list[_Parameter]:
        """Return the parameters that the model estimates, in the order of the columns."""
        panel = self._chains.panel
        draws = self._chains.draws
        if panel.model == "cbd":
            indexes = [f"{group} {number}" for group in panel.groups for number in (1, 2)]
        else:
            indexes = list(panel.groups)

        rows, columns = np.tril_indices(len(indexes))
        by_pair = [f"{indexes[i]}, {indexes[j]}" for i, j in zip(rows, columns, strict=True)]
        by_year = [f"{index}, {year}" for year in panel.years for index in indexes]
        by_age = [f"{group}, {age}" for group in panel.groups for age in panel.ages]

        parameters = [
            _Parameter("drift", indexes, draws.drift),
            _Parameter("covariance", by_pair, draws.covariance[:, rows, columns]),
            _Parameter("kappa", by_year, draws.kappa),
        ]
        if panel.model == "lee-carter":
            parameters.append(_Parameter("alpha", by_age, draws.alpha))
            parameters.append(_Parameter("beta", by_age, draws.loadings))
        parameters.append(_Parameter("noise", by_age, draws.noise))
        return parameters
