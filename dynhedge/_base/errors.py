"""The one error for bad input, which says where the trouble is, and the one warning."""

import inspect
import json
import shlex
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache, wraps
from typing import Any, TypeVar

from dynhedge._base.paths import without_folders


class InputError(ValueError):
    """Input that cannot be used.

    Attributes:
        cause: What was found and what was expected.
        place: The key (``instruments[1].maturity``), argument or line, if known.
        file: The file that holds it, if any.
    """

    def __init__(self, cause: str, place: str = "", file: str = "") -> None:
        super().__init__(cause, place, file)
        self.cause, self.place, self.file = cause, place, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class InfeasibleError(InputError):
    """A target that nothing can meet. The message says what can be met."""


class InputWarning(UserWarning):
    """Input that was used, with something about it that the user should know."""


_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_Work = TypeVar("_Work", bound=Callable[..., Any])
_FILTERS = threading.RLock()
_quiet = ContextVar("quiet", default=False)


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the user's own line, and record it for reports.

    Within a record, it is given once.
    """
    message = without_folders(message)
    is_repeated = any(message in record for record in _records.get())
    for record in _records.get():
        if message not in record:
            record.append(message)
    if is_repeated or _quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("dynhedge."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def recorded_warnings(*, quiet: bool = False) -> Iterator[list[str]]:
    """What `warn` says inside, on this thread. If `quiet`, it says it to this record alone."""
    record: list[str] = []
    records = _records.set((record,) if quiet else (*_records.get(), record))
    quietness = _quiet.set(quiet or _quiet.get())
    try:
        yield record
    finally:
        _records.reset(records)
        _quiet.reset(quietness)


def remembered_by(key_of: Callable[..., Hashable], size: int) -> Callable[[_Work], _Work]:
    """Keep a function's last results by a key of its arguments. Its warnings are given each time.

    A call whose key is None is not remembered.
    """

    def decorated(work: Any) -> Any:
        @lru_cache(maxsize=size)
        def cached(_key: Hashable, arguments: _Ignored) -> tuple[Any, list[str]]:
            try:
                with recorded_warnings(quiet=True) as messages:
                    return work(*arguments.value), messages
            except InputError:
                for message in messages:
                    warn(message)
                raise

        @wraps(work)
        def wrapper(*arguments: Any) -> Any:
            if (key := key_of(*arguments)) is None:
                return work(*arguments)
            result, messages = cached(key, _Ignored(arguments))
            for message in messages:
                warn(message)
            return result

        return wrapper

    return decorated


@dataclass(frozen=True)
class _Ignored:
    """An argument that takes no part in a cache's key."""

    value: Any = field(compare=False)


@contextmanager
def ignoring(**which: Any) -> Iterator[None]:
    """Hide a library's warnings, named as for `warnings.filterwarnings`.

    Python's filters belong to the whole process, so threads take turns here.
    """
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", **which)
        yield


@contextmanager
def located(place: str = "", *, file: object = "") -> Iterator[None]:
    """Put an outer key, or a file, in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if error.file:  # another file's error stays whole, behind the key that named that file
            raise InputError(str(error), place, str(file)) if place or file else error from None
        joint = "." if place and error.place and not error.place.startswith("[") else ""
        raise type(error)(error.cause, place + joint + error.place, str(file)) from None


def suggestion(found: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(map(str, known))
    if close := get_close_matches(str(found).lower(), names, n=1):
        return f"did you mean '{close[0]}'?"
    return f"expected one of {', '.join(names)}" if names else "there are none to choose from"


def option(name: str, value: str) -> str:
    """An option that would settle a doubt, as the command line and a scenario spell it."""
    flag, text = name.replace("_", "-"), json.dumps(value, ensure_ascii=False)
    return f"--{flag} {shlex.quote(value)} (in a scenario or script, {name} = {text})"


@contextmanager
def renamed(places: Mapping[str, str]) -> Iterator[None]:
    """Give an argument's errors the key or the flag by which the user knows it."""
    try:
        yield
    except InputError as error:
        head, dot, rest = error.place.partition(".")
        place = places.get(error.place) or places.get(head, head) + dot + rest
        raise type(error)(error.cause, place, error.file) from None


class SolverError(RuntimeError):
    """A numerical method failed on input that is valid."""
