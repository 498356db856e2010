"""Work that may fail without stopping the work beside it, such as one point of a sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dynhedge._base.errors import InputError, SolverError, recorded_warnings
from dynhedge._base.paths import without_folders

EXPECTED_ERRORS = (InputError, SolverError)


class Attempt(NamedTuple):
    """What came of one piece of work.

    Attributes:
        outcome: What it returned, or None if it failed.
        failure: The reason that it failed, or "" if it did not.
        warnings: The messages that it gave. They are held back, for the caller to pass on.
    """

    outcome: Any
    failure: str
    warnings: list[str]

    @classmethod
    def of(
        cls,
        work: Callable[[Any], Any],
        task: Any,
        catching: tuple[type[Exception], ...] = EXPECTED_ERRORS,
    ) -> "Attempt":
        """Return what comes of doing the work on one task."""
        try:
            with recorded_warnings(quiet=True) as messages:
                outcome = work(task)
        except catching as error:
            return cls.failed(error)
        return cls(outcome, "", messages)

    @classmethod
    def failed(cls, error: Exception) -> "Attempt":
        """Return the attempt that ended in this error. Its reason names no folder."""
        reason = str(error)
        if not isinstance(error, EXPECTED_ERRORS):
            reason = f"{type(error).__name__}: {reason}"
        return cls(None, without_folders(reason), [])
