"""Whether chains have mixed: split R-hat and effective sample sizes (Gelman et al., BDA3)."""

import numpy as np

from dynhedge._base.types import Floats


def split_diagnostics(draws: Floats) -> tuple[Floats, Floats]:
    """Return R-hat and the effective sample size of each parameter.

    Each chain is split into two halves of n draws, so that one that still drifts disagrees with
    itself. With W the mean variance within the halves, and B / n the variance of their means,

        V = W (n − 1) / n + B / n,    R-hat = √(V / W).

    Args:
        draws: The draws, as (chains, draws, parameters).
    """
    n = draws.shape[1] // 2
    first_halves = draws[:, :n]
    second_halves = draws[:, draws.shape[1] - n :]
    halves = np.concatenate([first_halves, second_halves])

    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-300  # a parameter may never move
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    pooled = within * (n - 1) / n + between
    r_hat = np.sqrt(pooled / within)

    autocorrelation = 1 - (within - _autocovariance(halves)) / pooled
    effective_size = len(halves) * n / np.maximum(_autocorrelation_time(autocorrelation), 0.1)
    return r_hat, effective_size


def _autocovariance(chains: Floats) -> Floats:
    """Return the autocovariance at each lag, averaged over the chains: (lags, parameters)."""
    length = chains.shape[1]
    centred = chains - chains.mean(axis=1, keepdims=True)
    # The transform is twice as long as a chain, so that its end does not wrap round to its start.
    spectrum = np.fft.rfft(centred, 2 * length, axis=1)
    lagged_products = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length]
    return lagged_products.mean(axis=0) / length


def _autocorrelation_time(autocorrelation: Floats) -> Floats:
    """Return 1 + 2 (ρ₁ + ρ₂ + ...), the number of draws that are worth one independent draw.

    Far lags are mostly noise. So, by Geyer's rule, lags are summed in pairs, which are made to fall
    and count only while they stay positive.
    """
    pair_count = len(autocorrelation) // 2
    pairs = autocorrelation[: 2 * pair_count].reshape(pair_count, 2, -1).sum(axis=1)
    falling = np.minimum.accumulate(pairs)
    return 2 * np.maximum(falling, 0).sum(axis=0) - 1
