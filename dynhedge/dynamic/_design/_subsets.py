"""Searches over the subsets of a menu of `count` candidates.

A choice is a row of places in the menu, in order.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from dynhedge._base.types import Floats, Ints

Score = Callable[[Ints], Floats]
"""A function that gives each choice a score. The lower, the better."""

_MOST_ROUNDS = 10


def ranked(choices: Ints, score: Score) -> Ints:
    """Return the choices, best first."""
    return choices[np.argsort(score(choices), kind="stable")]


def all_ranked(count: int, size: int, score: Score) -> Ints:
    """Return every choice of this size, best first."""
    return ranked(np.array(list(combinations(range(count), size))), score)


def grown(smaller: Ints, count: int, score: Score, width: int) -> Ints:
    """Return good choices with one candidate more than the ranked `smaller` ones, best first.

    It adds one to each of the best smaller choices, and then swaps one at a time while that helps.
    Each step starts from the best `width` choices.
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
    """Return a few of these ranked choices to judge in full: the `most` leading ones.

    An estimate may misjudge what one more does. So the best smaller choice comes too, with the
    addition that should help most, and with the one that should change least.
    """
    shortlist = _leading(choices, estimate, most)
    if not smaller_best.size:
        return shortlist
    longer = _with_one_more(smaller_best, count)
    change = estimate(longer) - estimate(smaller_best)
    most_helpful = longer[change.argmin()]
    least_changed = longer[np.abs(change).argmin()]
    return np.unique([*shortlist, most_helpful, least_changed], axis=0)


def _leading(choices: Ints, score: Score, most: int) -> Ints:
    """Return the first of these ranked choices that do not tie, as those of like instruments do."""
    if most == 1 or len(choices) == 1:
        return choices[:1]
    scores = score(choices[: 100 * most])
    differs = np.append(True, np.diff(scores) > 1e-7 * np.abs(scores[1:]))
    return choices[: len(scores)][differs][:most]


def _with_one_more(choices: Ints, count: int) -> Ints:
    """Return each distinct choice that adds one candidate to one of these."""
    additions = np.tile(np.arange(count), len(choices))
    longer = np.column_stack([np.repeat(choices, count, axis=0), additions])
    longer.sort(axis=1)
    longer = longer[np.lexsort(longer.T[::-1])]
    is_new = np.append(True, np.diff(longer, axis=0).any(axis=1))
    has_no_repeat = np.diff(longer, axis=1).all(axis=1)
    return longer[is_new & has_no_repeat]
