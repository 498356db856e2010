"""Scenario files: reading them, and changing their keys."""

import copy
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationInfo

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, remembered_by, suggestion
from dynhedge._base.paths import relative_to
from dynhedge._base.schema import Schema, Spec, check_format, validated
from dynhedge.data import PathLike, as_path, fingerprint, read_text, write_file
from dynhedge.studies._migrations import as_stored_by
from dynhedge.studies._strategy_names import with_names_that_follow_calendars

# --------------------------------------------------------------------------------------------------
# Where built-in scenarios live, and what a path in a scenario means.

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the repository's scenarios folder inside the package.
BUILT_IN = next(p for p in (_PACKAGE / "_scenarios", _PACKAGE.parent / "scenarios") if p.is_dir())
_BUILT_IN_MARK, _DATA_MARK = "builtin:", "data:"
_WRITTEN_IN = "written_in"
IN_FORCE = "in_force"  # the key of a rebalanced hedge in its result


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


@dataclass(frozen=True)
class Folders:
    """The scenario's own folder, and the one given as --data.

    A `portable` scenario goes on naming files as "data:PATH", so that it runs on any machine. One
    that a result holds was `written_in` a folder, from which it may have been moved.
    """

    scenario: Path
    data: Path | None = None
    portable: bool = False
    written_in: Path | None = None


def in_data_folder(folder: Path, relative: str) -> Path:
    """A file in its usual subfolder, or else directly in the folder."""
    flat = folder / Path(relative).name
    return flat if flat.is_file() and not (folder / relative).is_file() else folder / relative


def file_of(reference: str) -> Path:
    """The file that a validated `FileName` stands for."""
    if reference.startswith(_BUILT_IN_MARK):
        return _built_in_files()[reference.removeprefix(_BUILT_IN_MARK)]
    return Path(reference)


def _texts_in(content: Any) -> Iterator[str]:
    """Every string among a scenario's values."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, Mapping | list):
        for entry in content.values() if isinstance(content, Mapping) else content:
            yield from _texts_in(entry)


def _built_in_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((BUILT_IN / "inputs").iterdir())}


def _resolved(text: str, info: ValidationInfo) -> str:
    assert isinstance(info.context, Folders)
    return _located(text, info.context)


def _located(text: str, folders: Folders) -> str:
    if text.startswith(_BUILT_IN_MARK):
        if (name := text.removeprefix(_BUILT_IN_MARK)) not in _built_in_files():
            raise ValueError(
                f"there is no built-in {name!r}; {suggestion(name, _built_in_files())}"
            )
        return text
    if text.startswith(_DATA_MARK):
        if folders.portable:
            return text
        if folders.data is None:
            raise ValueError(f"{text} lies in the data folder; name that with --data")
        return str(in_data_folder(folders.data, text.removeprefix(_DATA_MARK)).absolute())
    if not os.path.exists(folders.scenario / text):  # noqa: PTH110 (Path.exists raises on long names)
        text = text.replace("\\", "/")  # as a colleague on Windows would have written it
    if folders.written_in and not os.path.exists(folders.scenario / text):  # noqa: PTH110
        with suppress(OSError, ValueError):  # the result has been moved without this input
            if (before := Path(os.path.normpath(folders.written_in / text))).exists():
                return str(before)
    return str((folders.scenario / text).absolute())


def kept_in(folder: Path, resolved: dict[str, Any]) -> dict[str, Any]:
    """A resolved scenario with its paths made relative, so that it can move with its inputs.

    It notes the way to the folder from the working one, in case it is moved without them.
    """

    def relative(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: relative(entry, name) for name, entry in value.items()}
        if isinstance(value, list):
            return [relative(entry, key) for entry in value]
        if isinstance(value, str) and key not in ("name", "title"):
            with suppress(OSError, ValueError):  # any text may stand here, however long
                if (path := Path(value)).is_absolute() and path.is_file():
                    return relative_to(folder, path.parent.resolve() / path.name)
        return value

    content: dict[str, Any] = relative(resolved)
    if content == resolved:
        return content
    return content | {_WRITTEN_IN: relative_to(Path.cwd(), folder.resolve())}


FileName = Annotated[str, AfterValidator(_resolved)]
"""A path relative to the scenario, "builtin:NAME", or "data:PATH" within the data folder."""


# --------------------------------------------------------------------------------------------------
# A scenario's keys, before its study has checked them.

FORMAT = 1
RESOLVED_BY = "# Resolved by dynhedge "  # opens a result's record, before the version
_KEY_PART = re.compile(r'"([^"]*)"|([^.\[\]"]+)')


@dataclass(frozen=True)
class Scenario:
    """The keys of a scenario file. `run` checks them. docs/scenarios.md lists them.

    >>> Scenario.load("chapter4").changed({"strategies[1].every": 0.5})["strategies[1].every"]
    0.5
    """

    _content: Mapping[str, Any]
    _source: str
    _folders: Folders
    _as_written: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def load(cls, source: "PathLike | Scenario") -> "Scenario":
        """Open a built-in scenario by name, a TOML file, or the JSON that a run wrote."""
        if isinstance(source, Scenario):
            return source
        path = as_path(source)
        folder = path.absolute().parent
        if not path.is_file() and str(source) in built_in_scenarios():
            path = BUILT_IN / f"{source}.toml"  # paths that a user sets start where she is
        elif not path.exists() and not path.suffix:
            raise InputError(
                f"no such file or built-in scenario; {suggestion(path.name, built_in_scenarios())}",
                file=str(source),
            )
        text = read_text(path, limits.SCENARIO_BYTES)
        with located(file=source):
            return scenario_in(_parsed(text), source, folder)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys set, as in ``{"parameters.beta": 0, "strategies[1].every": 3}``.

        The value None removes a key.
        """
        content = copy.deepcopy(dict(self._content))
        with located(file=self._source):
            for key, value in changes.items():
                holder, last = _holder(content, key, create=True)
                if value is None and isinstance(holder, dict):
                    holder.pop(last, None)
                else:
                    holder[last] = plain(value)
            _check_new_parameters(self._content, content)
        return replace(self, _content=content)

    def with_data(self, folder: PathLike) -> "Scenario":
        """A copy that works from raw files: its [with_data] keys, with their paths in `folder`."""
        if not Path(folder).is_dir():
            raise InputError("expected a folder of data files", file=str(folder))
        changes = self._content.get("with_data", {})
        if not isinstance(changes, dict):
            raise InputError("expected a table of keys", "with_data", self._source)
        if not (changes or uses_data_folder(self._content)):
            raise InputError("this scenario takes nothing from a data folder", file=self._source)
        changes = dict(changes)
        removed = changes.pop("remove", [])
        for key in checks.listed(removed, "with_data.remove", str, 99, may_be_empty=True):
            changes[key] = None
        return replace(self.changed(changes), _folders=replace(self._folders, data=Path(folder)))

    def __getitem__(self, key: str) -> Any:
        with located(file=self._source):
            holder, last = _holder(self._content, key, create=False)
            if isinstance(holder, dict) and last not in holder:
                raise InputError(f"no such key; {suggestion(str(last), holder)}", key)
        return copy.deepcopy(holder[last])

    def __repr__(self) -> str:
        return f"<Scenario from {self._source}>"


def scenario_in(content: dict[str, Any], source: PathLike, folder: Path | None = None) -> Scenario:
    """From a file's keys. Its paths start from the folder, which by default is the file's."""
    check_format(content, FORMAT)
    if not isinstance(before := content.pop(_WRITTEN_IN, ""), str):
        raise InputError(f"expected a folder, found {before!r}", _WRITTEN_IN)
    folder = folder or Path(source).absolute().parent
    folders = Folders(folder, written_in=Path.cwd() / before if before else None)
    return Scenario(content, str(source), folders, _as_written=content)


def in_file_of(scenario: Scenario) -> AbstractContextManager[None]:
    """Name the scenario's file in any `InputError` raised inside."""
    return located(file=scenario._source)


def content_of(scenario: Scenario) -> Mapping[str, Any]:
    return scenario._content


def uses_data_folder(content: Mapping[str, Any]) -> bool:
    in_use = [value for key, value in content.items() if key != "with_data"]
    return any(text.startswith(_DATA_MARK) for text in _texts_in(in_use))


def is_built_in(scenario: Scenario) -> bool:
    return scenario._source in built_in_scenarios() and not Path(scenario._source).is_file()


def checked_against(scenario: Scenario, schema: type[Spec]) -> Spec:
    content = {key: value for key, value in scenario._content.items() if key != "with_data"}
    content = with_names_that_follow_calendars(content, scenario._as_written)
    with in_file_of(scenario):
        check_format(content, FORMAT)
        return validated(schema, content, scenario._folders)


def portable(scenario: Scenario) -> Scenario:
    return replace(scenario, _folders=replace(scenario._folders, portable=True))


def named_files(content: Any, scenario: Scenario) -> dict[str, Path]:
    """The user's files among some values, read as paths in this scenario."""
    found = {}
    for text in _texts_in(content):
        with suppress(ValueError, OSError):
            if (path := Path(_located(text, scenario._folders))).is_file():
                found[text] = path
    return found


def inputs_of(scenario: Scenario) -> tuple[Path, ...]:
    """Its own file, and those that it names."""
    files = Path(scenario._source), *named_files(scenario._content, scenario).values()
    return tuple(file.absolute() for file in files)


def with_content(scenario: Scenario, content: Mapping[str, Any]) -> Scenario:
    return replace(scenario, _content=content)


def blank_scenario(study: str, source: str = "") -> Scenario:
    """For a command to fill in. Its paths start from the working folder."""
    return Scenario({"format": FORMAT, "study": study}, source, Folders(Path.cwd()))


def write_starter(name: str) -> Path:
    """Write NAME.toml: a copy of the built-in scenario of that name, or else of `starter`."""
    target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if target.exists():
        raise InputError("it exists already; choose another name", file=str(target))
    template = name if name in built_in_scenarios() else "starter"
    return write_file(target, read_text(BUILT_IN / f"{template}.toml"))


def parse_value(text: str) -> Any:
    """A value from the command line: TOML where it reads as such, and otherwise text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", text) else text


def _parsed(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        json.dumps(content, default=str, indent=0)  # fails here, and not later, if it nests deeply
    except RecursionError:
        raise InputError("its brackets or keys nest too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = ""
        if re.search("[“”‘’]", line):
            hint = '; use straight quotes, "like these"'
        elif re.search(r"=\s*\d+[/.]\d+[/.]\d+", line):
            hint = "; write a date as 2014-09-30, or put it in quotes"
        elif re.search(r'"[^"]*\\', line):
            hint = "; write a path with / or in single quotes"
        cause = re.sub(r" \(at .*", "", str(error)).lower() + (f" in {line[:80]!r}" if line else "")
        raise InputError(cause + hint, f"line {found[1]}" if found else "the end") from None
    if IN_FORCE in content:
        raise InputError(
            "this is a hedge in force, and no scenario; rebalance takes its result.json"
        )
    if isinstance(recorded := content.get("scenario"), dict):
        return as_stored_by(content.get("version"), recorded)
    return (
        as_stored_by(text.removeprefix(RESOLVED_BY), content)
        if text.startswith(RESOLVED_BY)
        else content
    )


def _holder(content: Any, key: str, *, create: bool) -> tuple[Any, str | int]:
    """The table or list that holds a key, and the key's last part."""
    parts = [quoted or bare.strip() for quoted, bare in _KEY_PART.findall(str(key))]
    if not 0 < len(parts) <= 10:
        raise InputError(f"expected a key such as parameters.beta, found {key!r}")
    holder, last = content, ""
    for i, part in enumerate(parts):
        if i:
            if isinstance(holder, dict) and last not in holder and not create:
                raise InputError(f"no such key; {suggestion(str(last), holder)}", key)
            holder = holder.setdefault(last, {}) if isinstance(holder, dict) else holder[last]
        if isinstance(holder, list):
            last = _position(holder, part, key)
        elif isinstance(holder, dict):
            last = part
        else:
            raise InputError(f"{parts[i - 1]} is a single value, with no {part!r} in it", key)
    return holder, last


def _position(entries: list[Any], part: str, key: str) -> Any:
    """An entry of a list, by its number from 0 or by its name."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if part in names:
        return names.index(part)
    if not (part.isdecimal() and len(part) < 9 and int(part) < len(entries)):
        raise InputError(
            f"expected a name or a number from 0 to {len(entries) - 1}, found {part!r}", key
        )
    return int(part)


def plain(value: Any) -> Any:
    """As TOML would hold it, though a script gave NumPy numbers, tuples, paths or formulas."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, Path):
        return str(value.absolute())
    return str(value) if hasattr(value, "free_symbols") else value


def _check_new_parameters(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """A misspelt parameter would otherwise be added, and change nothing."""
    old, new = before.get("parameters", {}), after.get("parameters", {})
    if isinstance(old, dict) and isinstance(new, dict):
        others = {key: value for key, value in after.items() if key != "parameters"}
        words = set(re.findall(r"\w+", json.dumps(others, default=str, ensure_ascii=False)))
        for name in new.keys() - old.keys() - words:
            raise InputError(f"no formula uses it; {suggestion(name, old)}", f"parameters.{name}")


# --------------------------------------------------------------------------------------------------
# Reading and fitting a file once, however many runs name it.


def _contents_of(spec: Schema) -> str:
    """A table holds lists, so it has no hash: its text and its files' digests stand for it."""
    files = filter(os.path.isfile, _texts_in(spec.model_dump()))
    return f"{spec!r} {list(map(fingerprint, files))}"


remembered = remembered_by(_contents_of, size=32)
"""Reuse what a table of keys builds while its files stay as they are, as through a sweep."""
