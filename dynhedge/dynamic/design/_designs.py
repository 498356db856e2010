"""The best choice of each size: by trying all where that is cheap, and else by a shortcut."""

from collections.abc import Iterator
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats, Ints, Progress
from dynhedge.dynamic.design._screen import Screen
from dynhedge.dynamic.design._search import Score, all_ranked, grown, ranked, shortlisted
from dynhedge.dynamic.design._trial import Choice, Trial
from dynhedge.dynamic.strategies import Static

_CHEAP = 300  # choices to judge in full
_FEW, _CHEAP_TO_SCREEN = 60, 30_000  # of one size: too few to screen, and few enough to screen all
_KEPT = 5  # the best choice and its runners-up
_WIDTH_ON_SCREEN = 20
_PAST_THE_LIMIT, _DOUBT = 1e200, 0.02


class Design(NamedTuple):
    """The choices of one size that were judged and keep to the limit, best first.

    For size 1, `estimates` has the screen's variance for each candidate, if there is a screen.
    """

    choices: list[Choice]
    is_exhaustive: bool
    estimates: Floats | None


def best_designs(
    trial: Trial, most: int, max_units: float, exhaustive: bool | None, progress: Progress
) -> Iterator[Design]:
    count = len(trial.menu)
    total = sum(comb(count, size) for size in range(1, most + 1))
    if exhaustive and total > limits.FULL_SEARCH:
        raise InputError(
            f"that makes {total:,} choices; the limit is {limits.FULL_SEARCH:,}", "exhaustive"
        )
    tries_all = total <= _CHEAP if exhaustive is None else exhaustive
    has_screen = isinstance(trial.strategy, Static) and not tries_all
    screen = Screen.of(trial.menu, trial.options["steps_per_year"]) if has_screen else None

    def penalised(risks: Floats, largest: Floats) -> Floats:
        """A choice past the limit stays in the search, since one more may bring it within."""
        return np.where(largest > max_units, _PAST_THE_LIMIT * largest, risks)

    def judged(choices: Ints) -> Floats:
        verdicts = []
        for i, choice in enumerate(choices.tolist()):
            progress(f"Choosing {len(choice)}", i, len(choices))
            verdicts.append(trial.verdict(tuple(choice)))
        return penalised(*np.transpose([(each.std, each.largest) for each in verdicts]))

    def screened(choices: Ints, doubt: float = -_DOUBT) -> Floats:
        """Its units are a little off, so by default a choice near the limit gets the benefit."""
        assert screen is not None
        variances, largest = screen.figures(choices)
        return penalised(variances, largest * (1 + doubt))

    def shortlist_of(choices: Ints, smaller_best: Ints) -> Ints:
        shortlist = shortlisted(choices, smaller_best, count, screened, _KEPT)
        if np.isinf(max_units):
            return shortlist
        safe = partial(screened, doubt=_DOUBT)
        within = shortlisted(ranked(choices, safe), smaller_best, count, safe, _KEPT)
        return np.unique([*shortlist, *within], axis=0)

    score: Score = screened if screen else judged
    choices = finalists = np.empty((1, 0), dtype=int)
    for size in range(1, most + 1):
        number = comb(count, size) if exhaustive is None else np.inf
        if is_whole := tries_all or size == 1 or number <= (_CHEAP_TO_SCREEN if screen else _CHEAP):
            choices = all_ranked(count, size, score)
        else:
            choices = grown(choices, count, score, _WIDTH_ON_SCREEN if screen else 1)
        is_screened = screen is not None and number > _FEW
        finalists = ranked(
            shortlist_of(choices, finalists[:1]) if is_screened else choices, judged
        )[:_KEPT]
        yield Design(
            [c for c in map(tuple, finalists.tolist()) if trial.verdict(c).largest <= max_units],
            is_whole and not is_screened,
            screen.figures(np.arange(count)[:, None])[0] if screen and size == 1 else None,
        )
