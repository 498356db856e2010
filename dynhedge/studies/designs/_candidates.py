"""A scenario's `candidates`, with their lists written out."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

from dynhedge._base import limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import constructed
from dynhedge.market import Instrument
from dynhedge.studies.dynamic import INSTRUMENTS, DynamicSpec

_LISTED = ("population", "age", "maturity")


class Candidate(NamedTuple):
    place: str
    entry: dict[str, Any]  # as it would stand among the instruments
    instrument: Instrument


def candidates_of(spec: DynamicSpec) -> list[Candidate]:
    """Each once."""
    if not spec.candidates:
        raise InputError(
            "there are none to choose from; write them like instruments, with lists for age, "
            "maturity or population",
            "candidates",
        )
    lists = [_lists(entry, f"candidates[{i}]") for i, entry in enumerate(spec.candidates)]
    if (count := sum(prod(map(len, each.values())) for each in lists)) > limits.CANDIDATES:
        raise InputError(
            f"they make {count:,} instruments; the limit is {limits.CANDIDATES:,}", "candidates"
        )
    found: dict[Instrument, Candidate] = {}
    for i, (entry, listed) in enumerate(zip(spec.candidates, lists, strict=True)):
        for values in product(*listed.values()):
            one, place = entry | dict(zip(listed, values, strict=True)), f"candidates[{i}]"
            if isinstance(one.get("name"), str) and listed:
                one["name"] += f" ({', '.join(f'{key} {one[key]}' for key in listed)})"
            with located(place):
                instrument = constructed(one, "kind", INSTRUMENTS)
            found.setdefault(instrument, Candidate(place, one, instrument))
    return list(found.values())


def _lists(entry: dict[str, Any], place: str) -> dict[str, Sequence[Any]]:
    lists = {key: entry[key] for key in _LISTED if isinstance(entry.get(key), list)}
    for key, values in lists.items():
        if not values:
            raise InputError("this list is empty", f"{place}.{key}")
    return lists
