"""Counts the members' luck once, where a calibration's volatilities already hold some of it.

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
    """For each book, what multiplies the `variances` that its policies would have on one life."""
    weights = [
        np.array([1 / (policy.lives or np.inf) for policy in book.policies]) for book in books
    ]
    if not (books and in_calibrated_world):
        return weights

    # A death is a gain on an annuity and a loss on cover, so the two offset within a cohort.
    totals: dict[Cohort, Floats] = defaultdict(lambda: np.zeros(2))
    for book, of_one_life, own_weights in zip(books, variances, weights, strict=True):
        signs = np.array([-1 if policy.pays_on_deaths else 1 for policy in book.policies])
        spreads = signs * np.sqrt(np.abs(of_one_life)) * (own_weights > 0)
        for cohort, spread, weight in zip(_cohorts_of(book), spreads, own_weights, strict=True):
            totals[cohort] += spread, weight * spread**2

    model, to_add = books[0].claims.model, {}
    for cohort, (spread, variance) in totals.items():
        equal_lives = spread**2 / variance if variance else 0
        to_add[cohort] = max(1 - equal_lives / _people_in_data(model, cohort), 0)
    return [
        own_weights * [to_add[cohort] for cohort in _cohorts_of(book)]
        for book, own_weights in zip(books, weights, strict=True)
    ]


def _cohorts_of(book: Book) -> list[Cohort]:
    """For each policy, that of the people whom this book pays."""
    if not book.is_of_spouses:
        return [book.cohort] * len(book.policies)
    return [pension.cohort for policy in book.policies if (pension := policy.spouses_pension)]


def _people_in_data(model: Model, cohort: Cohort) -> float:
    """Of the cohort's age. Where no data lie behind the volatilities, there is no end to them."""
    noise = cell_noise_of(model.part(cohort))
    return noise.people.get(int(cohort.age), np.inf) if noise else np.inf
