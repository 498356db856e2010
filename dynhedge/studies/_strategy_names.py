"""Keeps a name such as "1-year" true when a change or a sweep moves its strategy's calendar."""

import re
from collections.abc import Mapping
from itertools import count
from typing import Any


def with_names_that_follow_calendars(
    content: dict[str, Any], as_written: Mapping[str, Any]
) -> dict[str, Any]:
    """A scenario's keys, with each strategy renamed whose name tells an interval it has lost."""
    before, now = as_written.get("strategies"), content.get("strategies")
    if not (_is_list_of_tables(before) and _is_list_of_tables(now)):
        return content  # its study will say what is wrong, if anything
    intervals = {str(entry.get("name")): entry.get("every") for entry in before or ()}

    strategies = [dict(entry) for entry in now or ()]
    renamed = {}
    for i, entry in enumerate(strategies):
        name = entry.get("name")
        if isinstance(name, str) and name in intervals:
            fresh = _name_for(name, intervals[name], entry)
            if fresh != name:
                renamed[i] = fresh
                del entry["name"]

    for i, fresh in renamed.items():
        if fresh:
            taken = [entry.get("name") for entry in strategies]
            numbered = (fresh if n == 1 else f"{fresh} #{n}" for n in count(1))
            strategies[i]["name"] = next(name for name in numbered if name not in taken)
    return content | {"strategies": strategies}


def _name_for(name: str, old_interval: Any, entry: Mapping[str, Any]) -> str:
    """The name with the entry's own interval in it; or "", to let the rule name itself."""
    interval = entry.get("every")
    if not isinstance(old_interval, int | float) or interval == old_interval:
        return name
    old_label = re.compile(rf"(?<![\d.]){re.escape(f'{old_interval:.4g}')}-year")
    if isinstance(interval, int | float):
        return old_label.sub(f"{interval:.4g}-year", name)
    return "" if old_label.search(name) else name


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
