"""What the doubt about the level of a fund's curve does to the value of its books.

If every force is higher by the share d, a log survival falls by d times its integrated force.
"""

from collections.abc import Sequence

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.market import Book, level_test_of

_STEP = 2.0  # years between the dates on which the effects are gathered


def effects_of_doubt(books: Sequence[Book], covered_shares: Floats) -> tuple[Floats, Floats]:
    """Return some dates, and what a level one standard deviation higher saves of each one's value.

    The effects are (funds in doubt, 2, dates): first of what no indemnity swap covers, and then of
    what one does. `covered_shares` has that share of each policy.
    """
    model = books[0].claims.model
    tests = {name: level_test_of(each) for name, each in model.mortality.populations.items()}
    doubts = {name: test.doubt_left for name, test in tests.items() if test and test.doubt}
    last = max(book.claims.maturities.max(initial=0) for book in books)
    dates = np.arange(0, last + _STEP, _STEP)
    effects = np.zeros((len(doubts), 2, len(dates)))
    if not doubts:
        return dates, effects

    funds = list(doubts)
    for book in books:
        claims = book.claims
        places = np.round(claims.maturities / _STEP).astype(int)
        covered = covered_shares[book.rows]
        sides = np.array([1 - covered, covered])
        values = sides @ book.amounts * claims.values
        for cohort, members, observed, power in claims.survivals:
            if cohort.population in doubts:
                forces = power * model.process(cohort).initial.integral(observed)
                saved = doubts[cohort.population] * forces * values[:, members]
                np.add.at(effects[funds.index(cohort.population)].T, places[members], saved.T)
    return dates, effects
