"""Searches over the subsets of a menu. A choice is a row of places, in order."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from dynhedge._base.types import Floats, Ints

Score = Callable[[Ints], Floats]  # of each row; the lower the better
_MOST_ROUNDS = 10


def all_ranked(count: int, size: int, score: Score) -> Ints:
    return ranked(np.array(list(combinations(range(count), size))), score)


def grown(smaller: Ints, count: int, score: Score, width: int) -> Ints:
    """Add one to each of the best smaller choices; then swap one at a time, while that helps.

    Each step starts from the best `width` choices. The result is ranked.
    """
    choices = ranked(_with_one_more(_leading(smaller, score, width), count), score)
    for _ in range(_MOST_ROUNDS):
        best = _leading(choices, score, width)
        with_one_out = np.vstack([np.delete(best, i, axis=1) for i in range(best.shape[1])])
        swapped = _with_one_more(np.unique(with_one_out, axis=0), count)
        choices = ranked(swapped, score)
        if np.array_equal(choices[0], best[0]):
            break
    return choices


def shortlisted(choices: Ints, smaller_best: Ints, count: int, estimate: Score, most: int) -> Ints:
    """A few of these ranked choices to judge in full: the leading ones.

    An estimate may misjudge what one more does. So the best smaller choice comes too, with the
    addition that should help most, and with the one that should change least.
    """
    shortlist = _leading(choices, estimate, most)
    if not smaller_best.size:
        return shortlist
    longer = _with_one_more(smaller_best, count)
    change = estimate(longer) - estimate(smaller_best)
    return np.unique([*shortlist, longer[change.argmin()], longer[np.abs(change).argmin()]], axis=0)


def ranked(choices: Ints, score: Score) -> Ints:
    return choices[np.argsort(score(choices), kind="stable")]


def _leading(choices: Ints, score: Score, most: int) -> Ints:
    """The first of these ranked choices that do not tie, as those of like instruments do."""
    if most == 1 or len(choices) == 1:
        return choices[:1]
    scores = score(choices[: 100 * most])
    differs = np.append(True, np.diff(scores) > 1e-7 * np.abs(scores[1:]))
    return choices[: len(scores)][differs][:most]


def _with_one_more(choices: Ints, count: int) -> Ints:
    longer = np.column_stack(
        [np.repeat(choices, count, axis=0), np.tile(np.arange(count), len(choices))]
    )
    longer.sort(axis=1)
    longer = longer[np.lexsort(longer.T[::-1])]
    is_new = np.append(True, np.diff(longer, axis=0).any(axis=1))
    return longer[is_new & np.diff(longer, axis=1).all(axis=1)]
