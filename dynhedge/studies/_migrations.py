"""Makes a scenario that an earlier release stored mean what it meant then.

A stored scenario leaves out the keys that had their defaults, and some defaults have moved since.
"""

import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any

_DEFAULTS_MOVED_IN = (0, 4)
_DATA_TO_FIT = {"deaths", "file"}
_FITS_BEFORE: dict[str, Any] = {"years": "all", "exclude": []}
_POOLED_BEFORE = {"cohort_spread": 0.0, "own_misses": 0.0}
_MEMBERS_BEFORE = {"payments": "annual", "micro_risk": False}


def as_stored_by(version: object, content: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's keys, with that version's defaults written in where they are not today's."""
    migrated = copy.deepcopy(dict(content))
    release = re.match(r"(\d{1,6})\.(\d{1,6})", str(version))
    if not release or tuple(map(int, release.groups())) >= _DEFAULTS_MOVED_IN:
        return migrated

    mortality = migrated.get("mortality")
    if isinstance(mortality, dict):
        _pin_the_calibration(mortality)
    for part in (mortality, migrated.get("rates"), *_tables_in(migrated, "true_models")):
        if isinstance(part, dict) and part.get("calibration") == "builtin:pooled":
            part["calibration"] = "builtin:pooled-format-3"
    for source in _sources_of_fits(migrated):
        if source.keys() & _DATA_TO_FIT:
            source |= _FITS_BEFORE | source
    liabilities = migrated.get("liabilities")
    for entry in liabilities if isinstance(liabilities, list) else ():
        if isinstance(entry, dict) and entry.get("kind") == "members":
            entry |= _MEMBERS_BEFORE | entry
    return migrated


def _pin_the_calibration(mortality: dict[str, Any]) -> None:
    """Write in the model, and the basis of each fund, that were the defaults."""
    method = mortality.get("calibrate")
    is_pooled = False
    if isinstance(method, dict):
        is_pooled = method.setdefault("model", "lee-carter") == "pooled"
        if is_pooled and isinstance(prior := method.get("prior", {}), dict):
            method["prior"] = _POOLED_BEFORE | prior
        if is_pooled and "trend_correlation" not in mortality:
            method.setdefault("trend_correlation", 0.5)

    populations = mortality.get("populations")
    for name, keys in populations.items() if isinstance(populations, dict) else ():
        if not isinstance(keys, dict):
            continue
        if keys.get("risk_of", name) != name:
            keys.setdefault("correlation", 1.0)
        elif is_pooled and "data" in keys:  # a small book stood alone
            keys["risk_of"] = name


def _sources_of_fits(content: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each table of a scenario that may ask for a model to be fitted."""
    for population in _tables_in(content.get("mortality"), "populations"):
        if isinstance(curve := population.get("curve"), dict):
            yield curve
    for world in _tables_in(content, "true_models"):
        yield from _tables_in(world, "fits")
    if content.get("study") == "life-settlements":
        yield from _tables_in(content, "populations")
    if isinstance(reference := content.get("reference"), dict):
        yield reference


def _tables_in(table: object, key: str) -> list[dict[str, Any]]:
    """The tables that are listed or named under a key. Whatever else is there is refused later."""
    found = table.get(key) if isinstance(table, Mapping) else None
    entries = (
        found.values() if isinstance(found, dict) else found if isinstance(found, list) else ()
    )
    return [entry for entry in entries if isinstance(entry, dict)]
