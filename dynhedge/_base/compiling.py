"""The one way in which the package compiles a kernel with numba."""

from collections.abc import Callable
from pickle import UnpicklingError
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Return the function as a kernel, which is compiled on first use and may run on threads.

    The machine code is cached on disk where that is possible.

    Args:
        function: The Python function to compile.
        options: Further options for `numba.njit`. With ``_nrt=False`` the kernel does without
            numba's runtime, and so can allocate nothing.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # there is nowhere to write a cache
        return njit(**options)(function)

    cache = compiled._cache
    if options.get("_nrt") is False and hasattr(cache, "_load_overload"):
        # The usual way first loads all of numba's library, of which such a kernel calls nothing.
        cache.load_overload = cache._load_overload

    # numba lets a full disk or a damaged cache stop the run, though it could simply compile.
    cache.load_overload = _ignoring_file_errors(cache.load_overload)
    cache.save_overload = _ignoring_file_errors(cache.save_overload)
    return compiled


def _ignoring_file_errors(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function like this one, which gives None if a file cannot be read or written."""

    def attempt(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (OSError, EOFError, UnpicklingError):
            return None

    return attempt
