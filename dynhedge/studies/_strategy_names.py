"""Keeps a name such as "1-year" true when a change or a sweep moves its strategy's calendar."""

import re
from collections.abc import Mapping
from typing import Any


def with_names_that_follow_calendars(
    content: dict[str, Any], as_written: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a scenario's keys, with a new name for each strategy that has lost its interval.

    Args:
        content: The scenario's keys after the changes.
        as_written: Its keys before them.
    """
    written: Any = as_written.get("strategies")
    changed: Any = content.get("strategies")
    if not (_is_list_of_tables(written) and _is_list_of_tables(changed)):
        return content  # its study will say what is wrong, if anything
    old_intervals = {str(strategy.get("name")): strategy.get("every") for strategy in written}

    # All outdated names go first, so that one strategy can take the name that another gives up.
    strategies = [dict(strategy) for strategy in changed]
    to_rename = []
    for strategy in strategies:
        name = strategy.get("name")
        if not isinstance(name, str) or name not in old_intervals:
            continue
        new_name = _name_after_change(name, old_intervals[name], strategy.get("every"))
        if new_name == name:
            continue
        del strategy["name"]
        if new_name is not None:
            to_rename.append((strategy, new_name))

    for strategy, new_name in to_rename:
        taken = [other.get("name") for other in strategies]
        strategy["name"] = _numbered_if_taken(new_name, taken)
    return content | {"strategies": strategies}


def _name_after_change(name: str, old_interval: Any, new_interval: Any) -> str | None:
    """Return the name with the new interval in place of the old one.

    If the name tells an interval and there is no new one, return None: the rule will name itself.
    """
    if not isinstance(old_interval, int | float) or new_interval == old_interval:
        return name

    # The look-behind keeps "1-year" from matching within "11-year" or "0.1-year".
    old_digits = re.escape(f"{old_interval:.4g}")
    old_label = re.compile(rf"(?<![\d.]){old_digits}-year")
    if not old_label.search(name):
        return name
    if isinstance(new_interval, int | float):
        return old_label.sub(f"{new_interval:.4g}-year", name)
    return None


def _numbered_if_taken(name: str, taken: list[Any]) -> str:
    """Return the first of "name", "name #2", "name #3" and so on that is free."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} #{number}"
    return candidate


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(entry, dict) for entry in value)
