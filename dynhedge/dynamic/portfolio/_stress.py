"""What a sudden change in mortality does to the value of the liabilities and the instruments."""

from collections.abc import Callable

import numpy as np

from dynhedge._base.types import Floats
from dynhedge.dynamic.portfolio._portfolio import Portfolio
from dynhedge.dynamic.portfolio._valuation import every_leg
from dynhedge.market import Claims, by_policy


def stress_changes(portfolio: Portfolio, fall: float) -> tuple[float, Floats]:
    """Return what the liabilities, and a unit of each instrument, gain if every q falls for good.

    As in Solvency II, a policy that the fall would make cheaper is left as it is.

    Args:
        portfolio: The liabilities and the instruments.
        fall: The share by which every death probability falls.
    """

    def changes(claims: Claims) -> Floats:
        before = claims.expected_shares()
        after = claims.expected_shares(fall)
        ratios = np.divide(after, before, out=np.ones(len(claims)), where=before > 0)
        return claims.values * (ratios - 1)

    of_policies, of_a_unit = value_changes(portfolio, changes)
    return float(np.maximum(of_policies, 0).sum()), of_a_unit


def value_changes(
    portfolio: Portfolio, changes: Callable[[Claims], Floats]
) -> tuple[Floats, Floats]:
    """Return what each liability, and a unit of each instrument, gains on all its real payments.

    Args:
        portfolio: The liabilities and the instruments.
        changes: Gives the gain on each of some claims: (claims, ...).

    Returns:
        The arrays (liabilities, ...) and (instruments, ...).
    """
    of_policies = by_policy(portfolio.books, changes)
    of_a_unit = np.zeros((len(portfolio.instruments), *of_policies.shape[1:]))
    for place, instrument in enumerate(portfolio.instruments):
        if instrument.books:
            gains = by_policy(instrument.books, changes)
        else:
            gains = changes(every_leg(portfolio, instrument))
        of_a_unit[place] = gains.sum(axis=0)
    return of_policies, of_a_unit
