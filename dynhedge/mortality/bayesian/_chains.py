"""Running the Gibbs sampler's chains on one window of years, and what follows from their draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import SolverError
from dynhedge._base.types import Floats, Ints
from dynhedge.mortality.bayesian._diagnostics import split_diagnostics
from dynhedge.mortality.bayesian._noise_peaks import MOST_PEAKS, noise_peaks
from dynhedge.mortality.bayesian._panel import Panel, State

HIGHEST_R_HAT = 1.1  # above this, the chains disagree

# The variances' priors are Jeffreys's, but for this share of one observation at the least-squares
# variances. Without it the posterior is improper, and a chain can stick at zero variance.
_PRIOR_WEIGHT = 0.01


class Mixing(NamedTuple):
    """The worst split R-hat, and the least effective sample size, among some quantities."""

    r_hat: float
    effective_size: float


@dataclass(frozen=True, eq=False)
class Chains:
    """The draws of several chains on one panel.

    Attributes:
        panel: The data.
        draws: The draws along the first axis, one chain after another.
        count: The number of chains.
    """

    panel: Panel
    draws: State
    count: int

    def mixing(self) -> Mixing:
        """Return how well a forecast's level, trend and variance have mixed, at three ages.

        The parameters themselves are not judged: κ and β can trade scale slowly, but that cancels
        in a forecast.
        """
        ages = [0, len(self.panel.ages) // 2, -1]
        draws = self.draws._replace(
            alpha=self.draws.alpha[..., ages],
            loadings=self.draws.loadings[..., ages],
            noise=self.draws.noise[..., ages],
        )
        log_variance = np.log(draws.shock_variance + draws.noise)
        quantities = (draws.level, draws.trend, log_variance)
        columns = np.hstack([quantity.reshape(len(quantity), -1) for quantity in quantities])

        r_hat, effective_size = split_diagnostics(self.by_chain(columns))
        return Mixing(float(r_hat.max()), float(effective_size.min()))

    def by_chain(self, values: Floats) -> Floats:
        """Return values for each draw, (draws, ...), as (chains, draws of a chain, ...)."""
        return values.reshape(self.count, -1, *values.shape[1:])

    def log_densities(self, outcomes: Mapping[int, Floats]) -> Floats:
        """Return the log of each chain's mean predictive density of some outcomes; thesis (2.9).

        Given a draw, y is normal μ years ahead. Its mean is the level + μ × the trend, and its
        variance is μ × the shocks' + the noise's. The result is (outcomes, chains, groups, ages).

        Args:
            outcomes: The y that was seen, as (groups, ages), by its number of years ahead.
        """
        level = self.draws.level
        trend = self.draws.trend
        shock_variance = self.draws.shock_variance

        log_densities = []
        for horizon, outcome in outcomes.items():
            miss = self.by_chain(outcome - level - horizon * trend)
            variance = self.by_chain(horizon * shock_variance + self.draws.noise)
            squared_scores = miss**2 / variance
            # The least is taken out, or far in a tail every draw's density would underflow.
            least = squared_scores.min(axis=1)
            scaled = np.exp((least[:, None] - squared_scores) / 2) / np.sqrt(2 * np.pi * variance)
            log_densities.append(np.log(scaled.mean(axis=1)) - least / 2)
        return np.array(log_densities)

    def dic(self) -> Floats:
        """Return each group's deviance information criterion, given κ, and per observation.

        With the deviance D of the parameters θ, the criterion is 2 E[D(θ)] − D(E[θ]).
        """
        mean = State(*(array.mean(axis=0) for array in self.draws))
        residuals = self.panel.values - mean.alpha - mean.loaded(mean.kappa)
        cell_deviances = np.log(2 * np.pi * mean.noise) + residuals**2 / mean.noise
        deviance_at_mean = cell_deviances.sum(axis=(0, 2))
        observations = len(self.panel.years) * len(self.panel.ages)
        return (2 * mean.deviance - deviance_at_mean) / observations


def checked_iterations(iterations: int) -> int:
    """Return the option `iterations` as a whole number, or refuse it."""
    return checks.whole_number(iterations, "iterations", at_least=40, at_most=limits.ITERATIONS)


def run_chains(panel: Panel, iterations: int, seeds: Sequence[Sequence[int]]) -> Chains:
    """Run a chain of so many iterations from each seed, and return the second half of each."""
    from dynhedge.mortality.bayesian._gibbs_kernel import run_chain  # numba takes long to import

    start = panel.least_squares()
    noise_prior = _PRIOR_WEIGHT * start.noise
    walk_prior = _PRIOR_WEIGHT * start.covariance
    peaks, peak_counts = _peaks_by_group(panel, start, noise_prior)

    kept = iterations // 2
    draws = State(*(np.empty((len(seeds) * kept, *array.shape)) for array in start))
    for chain, seed in enumerate(seeds):
        rows = slice(chain * kept, (chain + 1) * kept)
        run_chain(
            y=panel.values,
            is_lee_carter=panel.model == "lee-carter",
            state=_first_state(start, chain, peaks, peak_counts),
            noise_prior=noise_prior,
            walk_prior=walk_prior,
            peaks=peaks,
            peak_counts=peak_counts,
            warm_up=iterations - kept,
            generator=np.random.default_rng(seed),
            draws=State(*(array[rows] for array in draws)),
        )
    if not np.isfinite(draws.deviance).all():
        raise SolverError(f"the sampler broke down on the years {panel.years[0]}-{panel.years[-1]}")
    return Chains(panel, draws, len(seeds))


def _peaks_by_group(panel: Panel, start: State, noise_prior: Floats) -> tuple[Floats, Ints]:
    """Return each group's `noise_peaks`, padded to one array for numba, and how many it has.

    Only CBD has any.
    """
    groups, per_group, ages = start.loadings.shape
    peaks = np.zeros((groups, MOST_PEAKS, ages + per_group))
    counts = np.zeros(groups, dtype=np.int64)
    if panel.model == "cbd":
        for group in range(groups):
            rows = noise_peaks(panel.values[:, group], start.loadings[group], noise_prior[group])
            counts[group] = len(rows)
            peaks[group, : len(rows)] = rows
    return peaks, counts


def _first_state(start: State, chain: int, peaks: Floats, peak_counts: Ints) -> State:
    """Return a copy of the start for one chain to move.

    The chains take the peaks in turn, so that chains which do not mix will disagree.
    """
    state = State(*map(np.copy, start))
    ages = state.noise.shape[1]
    for group, count in enumerate(peak_counts):
        if count > 0:
            log_noise = peaks[group, chain % count, :ages]
            state.noise[group] = np.exp(log_noise)
    return state
