"""Getting and setting a scenario's values by keys such as `strategies[1].every`."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from dynhedge._base.errors import InputError, suggestion

_STEP_OF_A_KEY = re.compile(r'"([^"]*)"|([^.\[\]"]+)')  # in quotes, or bare
_MOST_STEPS = 10
_MOST_DIGITS = 8  # of a place in a list


def value_at(content: Mapping[str, Any], key: str) -> Any:
    """Return the value of a key, or refuse a key that is not there."""
    holder, slot = _holder_and_slot(content, key, create=False)
    _refuse_if_missing(holder, slot, key)
    return holder[slot]


def set_value(content: dict[str, Any], key: str, value: Any) -> None:
    """Set a key, making any tables on the way to it. The value None removes it from its table."""
    holder, slot = _holder_and_slot(content, key, create=True)
    if value is None and isinstance(holder, dict):
        holder.pop(slot, None)
    else:
        holder[slot] = plain(value)


def plain(value: Any) -> Any:
    """Return a value as TOML would hold it, given NumPy numbers, tuples, paths or formulas."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, Path):
        return str(value.absolute())
    if hasattr(value, "free_symbols"):  # an expression of sympy's
        return str(value)
    return value


def check_new_parameters(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """Refuse a new parameter that no formula uses, since a misspelt one would change nothing."""
    old = before.get("parameters", {})
    new = after.get("parameters", {})
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return
    other_keys = {key: value for key, value in after.items() if key != "parameters"}
    words = set(re.findall(r"\w+", json.dumps(other_keys, default=str, ensure_ascii=False)))
    if unused := new.keys() - old.keys() - words:
        name = next(name for name in new if name in unused)
        raise InputError(f"no formula uses it; {suggestion(name, old)}", f"parameters.{name}")


def _holder_and_slot(content: Any, key: str, *, create: bool) -> tuple[Any, str | int]:
    """Return the table or list that holds a key, and the key's name or place in that.

    With `create`, any missing tables on the way are made.
    """
    steps = [quoted or bare.strip() for quoted, bare in _STEP_OF_A_KEY.findall(str(key))]
    if not 0 < len(steps) <= _MOST_STEPS:
        raise InputError(f"expected a key such as parameters.beta, found {key!r}")

    holder = content
    slot: str | int = steps[0]
    for outer_step, step in pairwise(steps):
        if create and isinstance(holder, dict):
            holder.setdefault(slot, {})
        _refuse_if_missing(holder, slot, key)
        holder = holder[slot]
        if isinstance(holder, list):
            slot = _place_in(holder, step, key)
        elif isinstance(holder, dict):
            slot = step
        else:
            raise InputError(f"{outer_step} is a single value, with no {step!r} in it", key)
    return holder, slot


def _refuse_if_missing(holder: Any, slot: str | int, key: str) -> None:
    if isinstance(holder, dict) and slot not in holder:
        raise InputError(f"no such key; {suggestion(str(slot), holder)}", key)


def _place_in(entries: list[Any], step: str, key: str) -> int:
    """Return the place of the entry that a step gives by its name, or by its number from 0."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if step in names:
        return names.index(step)
    if not (step.isdecimal() and len(step) <= _MOST_DIGITS and int(step) < len(entries)):
        raise InputError(
            f"expected a name or a number from 0 to {len(entries) - 1}, found {step!r}", key
        )
    return int(step)
