"""NumPy's .npz archives of arrays: those that dynhedge saves, and users' own."""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError
from dynhedge._base.types import Floats
from dynhedge.data._files import PathLike, as_path, read_bytes, reason_of, write_file

_FACTS_ENTRY = "facts"
_COHORT_NAME = re.compile(r"(?P<population>.+) (?P<age>\d+(?:\.\d+)?)")  # such as "book 55"


def write_arrays(path: PathLike, facts: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
    """Write named arrays to an archive, with the facts beside them as JSON."""
    entries: dict[str, Any] = {**arrays, _FACTS_ENTRY: json.dumps(facts)}
    content = io.BytesIO()
    np.savez(content, **entries)
    write_file(as_path(path), content.getvalue())


def read_arrays(path: PathLike) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the facts and the arrays that `write_arrays` wrote.

    Such an archive is not compressed, so its file may be of any size.
    """
    entries = _read_archive(path, lambda: as_path(path).open("rb"))
    try:
        facts_as_json = str(entries.pop(_FACTS_ENTRY, "{}"))
        facts = dict(json.loads(facts_as_json))
        arrays = {name: array.astype(float, copy=False) for name, array in entries.items()}
    except (ValueError, TypeError):
        raise InputError("expected an archive that dynhedge saved", file=str(path)) from None
    return facts, arrays


def read_cohort_arrays(path: PathLike) -> dict[tuple[str, float], Floats]:
    """Return, by population and age, what ``numpy.savez`` wrote under names such as "book 55"."""
    entries = _read_archive(path, lambda: io.BytesIO(read_bytes(path)))
    by_cohort = {}
    for name, array in entries.items():
        cohort = _COHORT_NAME.fullmatch(name)
        if cohort is None:
            cause = f'expected names such as "book 55", a population and an age; found {name!r}'
            raise InputError(cause, file=str(path))
        by_cohort[cohort["population"], float(cohort["age"])] = array
    return by_cohort


def _read_archive(path: PathLike, open_file: Callable[[], BinaryIO]) -> dict[str, Any]:
    """Return an archive's entries by name, and refuse one that would swell when unpacked."""
    try:
        with open_file() as file:
            file_size = file.seek(0, os.SEEK_END)
            with zipfile.ZipFile(file) as archive:
                unpacked_size = sum(entry.file_size for entry in archive.infolist())
            if unpacked_size > max(8 * limits.FILE_BYTES, file_size):
                raise ValueError("it unpacks to more than 512 MB")
            file.seek(0)
            return dict(np.load(file, allow_pickle=False))
    except InputError:
        raise
    except Exception as error:  # whatever the zip and array readers raise
        cause = f"cannot read it as a NumPy .npz archive: {reason_of(error)}"
        raise InputError(cause, file=str(path)) from None
