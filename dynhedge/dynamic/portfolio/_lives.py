"""Draws of the total gain from many independent lives, with its true tails.

The work for each path does not grow with the lives. They fall into three sets:

- The riskiest groups draw their numbers of deaths.
- Lives that each matter little add up to a gamma variable with their variance and skewness.
- The others' total gets its whole law, by Fourier transforms, and is drawn from that.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynhedge._base.types import Floats

_DRAWN_GROUPS = 20
_PATHS_AT_ONCE = 100_000
_SLIGHT = 1 / 30  # of the total's standard deviation: a death that matters little
_GRID = 2**16
_POOLING = 1.2  # lives whose chances and sizes lie within this factor share a transform


class Lives(NamedTuple):
    """A group of independent lives that are all alike.

    Attributes:
        number: How many there are.
        chances: The chance of each outcome for one life.
        gains: The gain in each outcome. Their mean is 0.
        variance: The variance of the whole group's gain.
    """

    number: int
    chances: Floats
    gains: Floats
    variance: float

    @property
    def unusual_chance(self) -> float:
        """The chance of any outcome but the likeliest."""
        return float(max(1 - self.chances.max(), 1e-300))

    @property
    def unusual_size(self) -> float:
        """The typical size of the gain in any outcome but the likeliest."""
        return float(np.sqrt(self.variance / self.number / self.unusual_chance))


def standardised_total(groups: Sequence[Lives], paths: int, seed: Sequence[int]) -> Floats:
    """Return draws of the groups' total gain, scaled to a variance of 1: (paths,)."""
    groups = sorted(groups, key=lambda group: -group.variance)
    spread = np.sqrt(sum(group.variance for group in groups))
    riskiest = groups[:_DRAWN_GROUPS]
    rest = groups[_DRAWN_GROUPS:]
    slight = [group for group in rest if group.unusual_size < _SLIGHT * spread]
    others = [group for group in rest if group.unusual_size >= _SLIGHT * spread]

    generators = np.random.default_rng(seed).spawn(_DRAWN_GROUPS + 2)
    *of_riskiest, of_slight, of_others = generators
    total = np.zeros(paths)
    for group, generator in zip(riskiest, of_riskiest, strict=False):
        for batch in np.array_split(total, 1 + paths // _PATHS_AT_ONCE):
            counts = generator.multinomial(group.number, group.chances, len(batch))
            batch += counts @ group.gains
    if slight:
        total += _drawn_as_gamma(slight, of_slight, paths)
    if others:
        values, chances = _law_of_total(others)
        total += values[np.searchsorted(chances.cumsum()[:-1], of_others.random(paths))]
    return total / spread if spread else total


def _drawn_as_gamma(groups: Sequence[Lives], generator: np.random.Generator, paths: int) -> Floats:
    """Return draws of a gamma variable with the mean, variance and skewness of the total."""
    spread = np.sqrt(sum(group.variance for group in groups))
    skewness = sum(group.number * group.chances @ (group.gains / spread) ** 3 for group in groups)
    shape = 4 / max(skewness**2, 1e-10)  # a gamma variable's skewness is 2 / √shape
    standardised = (generator.standard_gamma(shape, paths) - shape) / np.sqrt(shape)
    return np.copysign(spread, skewness) * standardised


def _law_of_total(groups: Sequence[Lives]) -> tuple[Floats, Floats]:
    """Return a grid of values of the groups' total gain, and the chance of each."""
    variance = sum(group.variance for group in groups)
    largest_gain = max(np.abs(group.gains).max() for group in groups)
    reach = 12 * np.sqrt(variance) + 4 * largest_gain
    step = 2 * reach / _GRID

    pools, mean = _pools_of_similar_lives(groups)
    transform = np.ones(_GRID // 2 + 1, dtype=complex)
    for pool in pools:
        transform *= _transform_of_pool(pool, step)

    # The grid is a circle, which we turn until the mean is in the middle.
    turn = _GRID // 2 - round(mean / step)
    chances = np.maximum(np.roll(np.fft.irfft(transform), turn), 0)
    chances /= chances.sum()
    values = step * np.arange(_GRID)
    values -= chances @ values

    # Sharing each gain between two cells adds a little variance, which is taken out again.
    variance_on_grid = chances @ values**2
    return values * np.sqrt(variance / variance_on_grid), chances


def _pools_of_similar_lives(groups: Sequence[Lives]) -> tuple[list[list[Lives]], float]:
    """Return the groups in pools of similar ones, with their gains shifted, and the total's mean.

    Gains count from each life's likeliest outcome, so that pooling does not blur the case in which
    nobody dies.
    """
    pools = defaultdict(list)
    mean = 0.0
    for group in groups:
        likeliest_gain = group.gains[group.chances.argmax()]
        logs = np.log([group.unusual_chance, group.unusual_size])
        chance_band, size_band = logs // np.log(_POOLING)
        kind = (likeliest_gain > 0, chance_band, size_band)
        pools[kind].append(group._replace(gains=group.gains - likeliest_gain))
        mean -= group.number * likeliest_gain
    return list(pools.values()), mean


def _transform_of_pool(pool: Sequence[Lives], step: float) -> np.ndarray:
    """Return the Fourier transform of a pool's total, as if each life were of their mixture."""
    lives = sum(group.number for group in pool)
    chances = np.concatenate([group.chances * group.number / lives for group in pool])
    gains = np.concatenate([group.gains for group in pool])

    # A gain's chance is shared between the cells on either side of it, which keeps its mean.
    cell_below, share_above = np.divmod(gains / step, 1)
    cells = np.append(cell_below, cell_below + 1).astype(int) % _GRID
    cell_chances = np.append(chances * (1 - share_above), chances * share_above)
    law_of_one_life = np.bincount(cells, cell_chances, _GRID)
    return np.fft.rfft(law_of_one_life) ** lives
