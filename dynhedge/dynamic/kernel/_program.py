"""The programs that the kernel runs: straight lists of instructions on the rows of a work array.

A row holds one quantity on `WIDTH` paths. An instruction forms a *sum*, and applies an operation:

    work[target] = operation( constant + Σ a work[i] + Σ b work[j] work[k] )

A model, a strategy or a friction is thus data, and compiles nothing. A program is one array of
*entries*: an instruction's own, then one for each of its terms, and then one for each product.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynhedge._base.types import Ints

WIDTH = 32
"""The number of paths in a row of the work array. They make a *group*."""

# The operations, each with what it leaves in the target. Some also use the row `operand`.
SET = 0  # the sum
TIMES = 1  # the sum times the operand
GROW = 2  # the target times 2 to the power of the sum; any operand but row 0 gets the change
INVERT = 3  # 1 over the sum
MINIMUM = 4  # the lesser of the sum and the operand
CLIP = 5  # the sum, clipped to ± the operand
ABSOLUTE = 6  # the size of the sum
IS_NEGATIVE = 7  # 1 if the sum is below 0, or else 0
BEYOND = 8  # the part of the sum that lies beyond ± the operand
COUNT = 9  # the target, plus 1 unless the sum is 0
NORMALS = 10  # a new normal from the stream numbered `operand`; the next row gets another
GROW_SLIGHTLY = 11  # as GROW, and faster, for a sum that never exceeds SLIGHT in size

# The kinds of entry that follow an instruction's own.
TERM = 12
PRODUCT = 13

SLIGHT = 0.6
"""The largest size of a sum that GROW_SLIGHTLY may be given."""

LARGEST_NORMAL = 8.5
"""A bound on the length of a pair of normals, as a vector, and so on each of the two."""

ENTRY = np.dtype([("number", "f8"), ("kind", "u4"), ("row", "u4"), ("other", "u4")])
"""One entry of a program. What its fields hold depends on its kind:

                  number       kind       row     other
    instruction   constant     operation  target  operand
    term          coefficient  TERM       i       0
    product       coefficient  PRODUCT    j       k
"""


class Program(NamedTuple):
    """The instructions of every step, in the form that the kernel takes.

    Attributes:
        size: The number of rows in the work array, all of which start at zero.
        streams: The number of independent streams of normals on each path.
        entries: The entries, of the type `ENTRY`. The last is an instruction that is never run. It
            marks the end of the terms of the one before.
        stops: For each date, the number of entries up to and including its trades: (steps + 1,).
    """

    size: int
    streams: int
    entries: NDArray[np.void]
    stops: Ints
