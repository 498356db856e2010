"""Where built-in scenarios live, and what a path in a scenario means."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationInfo

from dynhedge._base.errors import remembered_by, suggestion
from dynhedge._base.paths import relative_to
from dynhedge._base.schema import Schema
from dynhedge.data import fingerprint

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the repository's scenarios folder inside the package.
_IN_A_WHEEL = _PACKAGE / "_scenarios"
BUILT_IN = _IN_A_WHEEL if _IN_A_WHEEL.is_dir() else _PACKAGE.parent / "scenarios"

WRITTEN_IN = "written_in"  # the key by which a result's scenario notes its folder
_BUILT_IN_MARK = "builtin:"
_DATA_MARK = "data:"


@dataclass(frozen=True)
class Folders:
    """The folders from which a scenario's paths start.

    Attributes:
        scenario: Its own.
        data: The one given as --data.
        portable: Whether it goes on naming files as "data:PATH", so that it runs on any machine.
        written_in: The one in which a result that holds it was written. It may have been moved.
    """

    scenario: Path
    data: Path | None = None
    portable: bool = False
    written_in: Path | None = None


def built_in_scenarios() -> list[str]:
    """Return the names of the built-in scenarios."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def _built_in_inputs() -> dict[str, Path]:
    """Return the files that a scenario may name as "builtin:NAME", by that name."""
    return {path.stem: path for path in sorted((BUILT_IN / "inputs").iterdir())}


def in_data_folder(folder: Path, relative: str) -> Path:
    """Return the path of a data file: in its usual subfolder, or else directly in the folder."""
    usual = folder / relative
    flat = folder / Path(relative).name
    return flat if flat.is_file() and not usual.is_file() else usual


def resolved_reference(text: str, folders: Folders) -> str:
    """Return the absolute path that a scenario's text stands for.

    "builtin:NAME" stays as it is, and so does "data:PATH" in a portable scenario.
    """
    if text.startswith(_BUILT_IN_MARK):
        name = text.removeprefix(_BUILT_IN_MARK)
        inputs = _built_in_inputs()
        if name not in inputs:
            raise ValueError(f"there is no built-in {name!r}; {suggestion(name, inputs)}")
        return text
    if text.startswith(_DATA_MARK):
        if folders.portable:
            return text
        if folders.data is None:
            raise ValueError(f"{text} lies in the data folder; name that with --data")
        return str(in_data_folder(folders.data, text.removeprefix(_DATA_MARK)).absolute())
    return str(_users_file(text, folders))


def _users_file(text: str, folders: Folders) -> Path:
    """Return the absolute path of a file that is named from the scenario's folder."""
    if not _exists(folders.scenario / text):
        text = text.replace("\\", "/")  # as a colleague on Windows would have written it
    if folders.written_in and not _exists(folders.scenario / text):
        with suppress(OSError, ValueError):  # the result has been moved without this input
            left_behind = Path(os.path.normpath(folders.written_in / text))
            if left_behind.exists():
                return left_behind
    return (folders.scenario / text).absolute()


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on long names)


def _resolved_in_validation(text: str, info: ValidationInfo) -> str:
    assert isinstance(info.context, Folders)
    return resolved_reference(text, info.context)


FileName = Annotated[str, AfterValidator(_resolved_in_validation)]
"""A path relative to the scenario, "builtin:NAME", or "data:PATH" within the data folder."""


def file_of(reference: str) -> Path:
    """Return the file that a validated `FileName` stands for."""
    if reference.startswith(_BUILT_IN_MARK):
        return _built_in_inputs()[reference.removeprefix(_BUILT_IN_MARK)]
    return Path(reference)


def texts_in(content: Any) -> Iterator[str]:
    """Yield every string among a scenario's values."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, Mapping | list):
        entries = content.values() if isinstance(content, Mapping) else content
        for entry in entries:
            yield from texts_in(entry)


def uses_data_folder(content: Mapping[str, Any]) -> bool:
    """Return whether any key outside [with_data] names a file as "data:PATH"."""
    in_use = [value for key, value in content.items() if key != "with_data"]
    return any(text.startswith(_DATA_MARK) for text in texts_in(in_use))


def kept_in(folder: Path, resolved: dict[str, Any]) -> dict[str, Any]:
    """Return a resolved scenario with paths from this folder, so that it can move with its inputs.

    It notes the way to the folder from the working one, in case it is moved without them.
    """
    content: dict[str, Any] = _with_paths_from(folder, resolved)
    if content == resolved:
        return content
    return content | {WRITTEN_IN: relative_to(Path.cwd(), folder.resolve())}


def _with_paths_from(folder: Path, value: Any, key: str = "") -> Any:
    """Return the value of a key, with each absolute path of a file in it made relative."""
    if isinstance(value, dict):
        return {name: _with_paths_from(folder, entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_with_paths_from(folder, entry, key) for entry in value]
    if isinstance(value, str) and key not in ("name", "title"):
        with suppress(OSError, ValueError):  # any text may stand here, however long
            path = Path(value)
            if path.is_absolute() and path.is_file():
                return relative_to(folder, path.parent.resolve() / path.name)
    return value


def _identity_of(spec: Schema) -> str:
    """Return a table's text and its files' digests. A table holds lists, so it has no hash."""
    files = filter(os.path.isfile, texts_in(spec.model_dump()))
    digests = [fingerprint(file) for file in files]
    return f"{spec!r} {digests}"


remembered = remembered_by(_identity_of, size=32)
"""Reuse what a table of keys builds while its files stay as they are, as through a sweep."""
