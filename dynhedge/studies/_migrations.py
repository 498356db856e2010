"""The defaults of earlier releases, so that a scenario that one stored keeps its meaning.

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
    """Return a scenario's keys, with that version's defaults written in where they have moved."""
    migrated = copy.deepcopy(dict(content))
    if not _has_old_defaults(version):
        return migrated

    mortality = migrated.get("mortality")
    if isinstance(mortality, dict):
        is_pooled = _pin_the_method(mortality)
        _pin_the_funds(mortality, is_pooled)
    for table in (mortality, migrated.get("rates"), *_tables_in(migrated, "true_models")):
        if isinstance(table, dict) and table.get("calibration") == "builtin:pooled":
            table["calibration"] = "builtin:pooled-format-3"
    for source in _sources_of_fits(migrated):
        if source.keys() & _DATA_TO_FIT:
            _fill_in(source, _FITS_BEFORE)
    if isinstance(migrated.get("liabilities"), list):
        for entry in _tables_in(migrated, "liabilities"):
            if entry.get("kind") == "members":
                _fill_in(entry, _MEMBERS_BEFORE)
    return migrated


def _has_old_defaults(version: object) -> bool:
    """Return whether a version is from before the defaults moved. An unreadable one is not."""
    release = re.match(r"(?P<major>\d{1,6})\.(?P<minor>\d{1,6})", str(version))
    if not release:
        return False
    return (int(release["major"]), int(release["minor"])) < _DEFAULTS_MOVED_IN


def _fill_in(table: dict[str, Any], defaults: Mapping[str, Any]) -> None:
    for key, value in defaults.items():
        table.setdefault(key, value)


def _pin_the_method(mortality: dict[str, Any]) -> bool:
    """Write in the old defaults of `calibrate`, and return whether its model is the pooled one."""
    method = mortality.get("calibrate")
    if not isinstance(method, dict):
        return False
    method.setdefault("model", "lee-carter")
    if method["model"] != "pooled":
        return False
    prior = method.get("prior", {})
    if isinstance(prior, dict):
        method["prior"] = _POOLED_BEFORE | prior
    if "trend_correlation" not in mortality:
        method.setdefault("trend_correlation", 0.5)
    return True


def _pin_the_funds(mortality: dict[str, Any], is_pooled: bool) -> None:
    """Write in the basis that each fund had by default."""
    populations = mortality.get("populations")
    if not isinstance(populations, dict):
        return
    for name, keys in populations.items():
        if not isinstance(keys, dict):
            continue
        if keys.get("risk_of", name) != name:
            keys.setdefault("correlation", 1.0)
        elif is_pooled and "data" in keys:  # a small book stood alone
            keys["risk_of"] = name


def _sources_of_fits(content: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each table of a scenario that may ask for a model to be fitted."""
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
    """Return the tables that are listed or named under a key. Anything else is refused later."""
    entries = table.get(key) if isinstance(table, Mapping) else None
    if isinstance(entries, dict):
        entries = list(entries.values())
    if not isinstance(entries, list):
        return []
    return [entry for entry in entries if isinstance(entry, dict)]
