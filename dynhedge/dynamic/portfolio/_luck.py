"""The members' luck, counted once where a calibration's volatilities already hold some of it.

Data on N people of one age show their luck as noise, so the model moves a book of that age as if it
were N equal lives. If it is really as n equal lives, the luck still to add has the weight

    1/n − 1/N  =  (1/n) × (1 − n/N).

For a fund that borrows a nation's risk, N is so large that nearly all is added. For a book that was
calibrated on its own deaths, only the part that comes from unequal amounts is.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.market import Book, Cohort, Model, cell_noise_of


def weights_of_luck(
    books: Sequence[Book], variances: Sequence[Floats], *, in_calibrated_world: bool
) -> list[Floats]:
    """Return, for each book, what multiplies the variance that each policy has on one life.

    Args:
        books: The books in which some policies count their lives.
        variances: For each book, its policies' variances if each were on one life.
        in_calibrated_world: Whether mortality already holds the luck of the people in the data.
    """
    full_weights = [_one_over_lives(book) for book in books]
    if not books or not in_calibrated_world:
        return full_weights

    model = books[0].claims.model
    share_to_add = {
        cohort: max(1 - lives / _people_in_data(model, cohort), 0)
        for cohort, lives in _equal_lives(books, variances, full_weights).items()
    }
    return [
        weights * [share_to_add[cohort] for cohort in _cohorts_of(book)]
        for book, weights in zip(books, full_weights, strict=True)
    ]


def _one_over_lives(book: Book) -> Floats:
    """Return 1/n for each policy on n lives, and 0 for one that does not count its lives."""
    return np.array([1 / policy.lives if policy.lives else 0.0 for policy in book.policies])


def _equal_lives(
    books: Sequence[Book], variances: Sequence[Floats], full_weights: Sequence[Floats]
) -> dict[Cohort, float]:
    """Return n for each cohort: the number of equal lives that would have as much luck as it has.

    If a policy on m lives would have the standard deviation s on one, n = (Σ s)² / Σ (s² / m).
    """
    total_spreads: dict[Cohort, float] = defaultdict(float)
    total_variances: dict[Cohort, float] = defaultdict(float)
    for book, of_one_life, weights in zip(books, variances, full_weights, strict=True):
        # A death is a gain on an annuity and a loss on cover, so the two offset within a cohort.
        signs = np.array([-1 if policy.pays_on_deaths else 1 for policy in book.policies])
        spreads = signs * np.sqrt(np.abs(of_one_life)) * (weights > 0)
        for cohort, spread, weight in zip(_cohorts_of(book), spreads, weights, strict=True):
            total_spreads[cohort] += spread
            total_variances[cohort] += weight * spread**2

    return {
        cohort: total_spreads[cohort] ** 2 / variance if variance else 0
        for cohort, variance in total_variances.items()
    }


def _cohorts_of(book: Book) -> list[Cohort]:
    """Return, for each policy, the cohort of the people whom this book pays."""
    if not book.is_of_spouses:
        return [book.cohort] * len(book.policies)
    pensions = [policy.spouses_pension for policy in book.policies]
    return [pension.cohort for pension in pensions if pension]


def _people_in_data(model: Model, cohort: Cohort) -> float:
    """Return N, the people of the cohort's age behind the volatilities; with no data, infinity."""
    noise = cell_noise_of(model.part(cohort))
    return noise.people.get(int(cohort.age), np.inf) if noise else np.inf
