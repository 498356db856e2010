"""Arrays laid out in memory as the compiled loop needs them."""

import numpy as np

from dynhedge.dynamic.kernel._program import Program

_CACHE_LINE = 64  # bytes


def aligned(array: np.ndarray) -> np.ndarray:
    """Return a copy that starts on a cache line, so that no vector straddles two."""
    buffer = np.empty(array.nbytes + _CACHE_LINE, dtype=np.uint8)
    bytes_to_next_line = -buffer.ctypes.data % _CACHE_LINE
    aligned_bytes = buffer[bytes_to_next_line : bytes_to_next_line + array.nbytes]
    copy = aligned_bytes.view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def writable(array: np.ndarray) -> np.ndarray:
    """Return the array, or a copy if it is not contiguous, aligned and writable.

    An array that came through a network is read-only. To numba that is another type, for which it
    would compile a second kernel.
    """
    return np.require(array, requirements=("C", "A", "W"))


def with_writable_arrays(program: Program) -> Program:
    """Return the program with each of its arrays made `writable`."""
    return program._replace(entries=writable(program.entries), stops=writable(program.stops))
