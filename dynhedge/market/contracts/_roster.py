"""The rows of a member file that stand behind one liability."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dynhedge._base.types import Floats, Mask


@dataclass(frozen=True, eq=False)
class Roster:
    """The members of one liability, as a file last listed them. Each array has an entry a row.

    No figure at one date depends on it. It lets a newer file show who has died, who has joined,
    and whose pension has been raised.

    Attributes:
        ids: Each row's id, or "" where it has none.
        heads: How many members each row stands for.
        pensions: The amount of one of them, on the terms of the liability's own `amount`.
        is_dependant: Whether the row is of someone who is paid because a member has died.
        is_from_file: If not, its one row only stands for a liability that was written by hand.
    """

    ids: NDArray[np.object_]
    heads: Floats
    pensions: Floats
    is_dependant: Mask
    is_from_file: bool = True

    @classmethod
    def of_nobody(cls) -> "Roster":
        """Return the roster of spouses who are expected to be paid, but whom no file names."""
        return cls(np.empty(0, object), np.empty(0), np.empty(0), np.empty(0, bool), False)

    @classmethod
    def of_whole(cls, amount: float) -> "Roster":
        """Return the roster of a liability that was written by hand."""
        ids = np.array([""], dtype=object)
        return cls(ids, np.ones(1), np.array([amount], float), np.zeros(1, bool), False)

    def __len__(self) -> int:
        return len(self.heads)

    @property
    def total(self) -> float:
        """The sum of all the members' amounts."""
        return float(self.heads @ self.pensions)

    @property
    def equal_lives(self) -> float:
        """The number of equal lives whose deaths have the same variance."""
        return self.total**2 / float(self.heads @ self.pensions**2)

    def raised(self, multiple: float) -> "Roster":
        """Return the roster with every pension multiplied."""
        return replace(self, pensions=self.pensions * multiple)

    def only(self, shares: Floats) -> "Roster":
        """Return the roster with these shares of each row's members, and no rows that have none."""
        kept = shares > 0
        heads = self.heads * shares
        return replace(
            self,
            ids=self.ids[kept],
            heads=heads[kept],
            pensions=self.pensions[kept],
            is_dependant=self.is_dependant[kept],
        )
