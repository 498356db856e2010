"""From the text of a scenario, or of one value, to its keys."""

import json
import re
import tomllib
from typing import Any

from dynhedge._base.errors import InputError
from dynhedge.studies._migrations import as_stored_by

IN_FORCE = "in_force"  # the key of a rebalanced hedge in its result
RESOLVED_BY = "# Resolved by dynhedge "  # opens a result's record, before the version

_NUMBER_THAT_TOML_REFUSES = re.compile(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?")  # as .5 or 5.
_LONGEST_QUOTATION = 80  # characters of a faulty line that a message shows


def parse_value(text: str) -> Any:
    """Return a value from the command line: TOML where it reads as such, and otherwise text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if _NUMBER_THAT_TOML_REFUSES.fullmatch(text) else text


def keys_in(text: str) -> dict[str, Any]:
    """Return the keys of a scenario's TOML, or of the scenario in a result's JSON.

    One that a result recorded gets the defaults of the release that wrote it.
    """
    content = _parsed(text)
    if IN_FORCE in content:
        raise InputError(
            "this is a hedge in force, and no scenario; rebalance takes its result.json"
        )
    if isinstance(recorded := content.get("scenario"), dict):
        return as_stored_by(content.get("version"), recorded)
    if text.startswith(RESOLVED_BY):
        return as_stored_by(text.removeprefix(RESOLVED_BY), content)
    return content


def _parsed(text: str) -> dict[str, Any]:
    """Return the content of some JSON or TOML."""
    is_json = text.lstrip().startswith("{")
    try:
        content: dict[str, Any] = json.loads(text) if is_json else tomllib.loads(text)
        json.dumps(content, default=str, indent=0)  # fails here, and not later, if it nests deeply
    except RecursionError:
        raise InputError("its brackets or keys nest too deeply") from None
    except ValueError as error:
        raise _syntax_error(str(error), text) from None
    return content


def _syntax_error(complaint: str, text: str) -> InputError:
    """Return a parser's complaint as an error that quotes the line, with any hint."""
    cause = re.sub(r" \(at .*", "", complaint).lower()
    place = re.search(r"line (?P<number>\d+)", complaint)
    if not place:
        return InputError(cause, "the end")
    line = text.split("\n")[int(place["number"]) - 1].strip()
    if line:
        cause += f" in {line[:_LONGEST_QUOTATION]!r}"
    return InputError(cause + _hint_for(line), f"line {place['number']}")


def _hint_for(line: str) -> str:
    """Return advice to end a message with, if a faulty line shows a common slip."""
    if re.search("[“”‘’]", line):
        return '; use straight quotes, "like these"'
    if re.search(r"=\s*\d+[/.]\d+[/.]\d+", line):
        return "; write a date as 2014-09-30, or put it in quotes"
    if re.search(r'"[^"]*\\', line):
        return "; write a path with / or in single quotes"
    return ""
