"""A scenario's keys, before its study has checked them."""

import copy
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, suggestion
from dynhedge._base.schema import Spec, check_format, validated
from dynhedge.data import PathLike, as_path, read_text, write_file
from dynhedge.studies._scenario._files import (
    BUILT_IN,
    WRITTEN_IN,
    Folders,
    built_in_scenarios,
    resolved_reference,
    texts_in,
    uses_data_folder,
)
from dynhedge.studies._scenario._keys import check_new_parameters, set_value, value_at
from dynhedge.studies._scenario._text import keys_in
from dynhedge.studies._strategy_names import with_names_that_follow_calendars

FORMAT = 1
_MOST_REMOVED = 99  # keys that [with_data] may remove


@dataclass(frozen=True)
class Scenario:
    """The keys of a scenario file. `run` checks them. docs/scenarios.md lists them.

    >>> Scenario.load("chapter4").changed({"strategies[1].every": 0.5})["strategies[1].every"]
    0.5
    """

    _content: Mapping[str, Any]
    _source: str  # the name or the path by which it was opened
    _folders: Folders
    _as_written: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def load(cls, source: "PathLike | Scenario") -> "Scenario":
        """Open a built-in scenario by name, a TOML file, or the JSON that a run wrote."""
        if isinstance(source, Scenario):
            return source
        path = as_path(source)
        # For a built-in scenario this is the working folder, where a user's own paths start.
        folder = path.absolute().parent
        if not path.is_file() and str(source) in built_in_scenarios():
            path = BUILT_IN / f"{source}.toml"
        elif not path.exists() and not path.suffix:
            raise InputError(
                f"no such file or built-in scenario; {suggestion(path.name, built_in_scenarios())}",
                file=str(source),
            )
        text = read_text(path, limits.SCENARIO_BYTES)
        with located(file=source):
            return scenario_in(keys_in(text), source, folder)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some keys set.

        Args:
            changes: Values by key, as in ``{"parameters.beta": 0, "strategies[1].every": 3}``. The
                value None removes a key.
        """
        content = copy.deepcopy(dict(self._content))
        with in_file_of(self):
            for key, value in changes.items():
                set_value(content, key, value)
            check_new_parameters(self._content, content)
        return replace(self, _content=content)

    def with_data(self, folder: PathLike) -> "Scenario":
        """Return a copy that works from the raw files in a folder, by its [with_data] keys."""
        if not Path(folder).is_dir():
            raise InputError("expected a folder of data files", file=str(folder))
        table = self._content.get("with_data", {})
        if not isinstance(table, dict):
            raise InputError("expected a table of keys", "with_data", self._source)
        if not (table or uses_data_folder(self._content)):
            raise InputError("this scenario takes nothing from a data folder", file=self._source)

        changes = dict(table)
        removed = changes.pop("remove", [])
        removed = checks.listed(removed, "with_data.remove", str, _MOST_REMOVED, may_be_empty=True)
        changes |= dict.fromkeys(removed, None)
        return replace(self.changed(changes), _folders=replace(self._folders, data=Path(folder)))

    def __getitem__(self, key: str) -> Any:
        """Return a copy of the value of a key, which is written as for `changed`."""
        with in_file_of(self):
            return copy.deepcopy(value_at(self._content, key))

    def __repr__(self) -> str:
        return f"<Scenario from {self._source}>"


def scenario_in(content: dict[str, Any], source: PathLike, folder: Path | None = None) -> Scenario:
    """Return the scenario with a file's keys. Its paths start from `folder`, or else the file's."""
    check_format(content, FORMAT)
    written_in = content.pop(WRITTEN_IN, "")
    if not isinstance(written_in, str):
        raise InputError(f"expected a folder, found {written_in!r}", WRITTEN_IN)
    folders = Folders(
        folder or Path(source).absolute().parent,
        written_in=Path.cwd() / written_in if written_in else None,
    )
    return Scenario(content, str(source), folders, _as_written=content)


def blank_scenario(study: str, source: str = "") -> Scenario:
    """Return a scenario for a command to fill in. Its paths start from the working folder."""
    return Scenario({"format": FORMAT, "study": study}, source, Folders(Path.cwd()))


def write_starter(name: str) -> Path:
    """Write NAME.toml: a copy of the built-in scenario of that name, or else of `starter`."""
    target = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    if target.exists():
        raise InputError("it exists already; choose another name", file=str(target))
    template = name if name in built_in_scenarios() else "starter"
    return write_file(target, read_text(BUILT_IN / f"{template}.toml"))


def in_file_of(scenario: Scenario) -> AbstractContextManager[None]:
    """Name the scenario's file in any `InputError` raised inside."""
    return located(file=scenario._source)


def content_of(scenario: Scenario) -> Mapping[str, Any]:
    """Return a scenario's keys, unchecked and not copied."""
    return scenario._content


def with_content(scenario: Scenario, content: Mapping[str, Any]) -> Scenario:
    """Return a scenario from the same file and folders, with other keys."""
    return replace(scenario, _content=content)


def portable(scenario: Scenario) -> Scenario:
    """Return a copy that goes on naming files as "data:PATH" when its keys are checked."""
    return replace(scenario, _folders=replace(scenario._folders, portable=True))


def is_built_in(scenario: Scenario) -> bool:
    """Return whether a scenario was opened by a built-in name, which no file of the user's has."""
    return scenario._source in built_in_scenarios() and not Path(scenario._source).is_file()


def checked_against(scenario: Scenario, schema: type[Spec]) -> Spec:
    """Return a scenario's keys as an instance of its study's schema, with their paths resolved."""
    content = {key: value for key, value in scenario._content.items() if key != "with_data"}
    content = with_names_that_follow_calendars(content, scenario._as_written)
    with in_file_of(scenario):
        check_format(content, FORMAT)
        return validated(schema, content, scenario._folders)


def named_files(content: Any, scenario: Scenario) -> dict[str, Path]:
    """Return the user's files among some values, read as paths in this scenario, by their text."""
    files = {}
    for text in texts_in(content):
        with suppress(ValueError, OSError):  # most texts are no paths at all
            path = Path(resolved_reference(text, scenario._folders))
            if path.is_file():
                files[text] = path
    return files


def inputs_of(scenario: Scenario) -> tuple[Path, ...]:
    """Return the absolute paths of a scenario's own file, and of those that it names."""
    files = [Path(scenario._source), *named_files(scenario._content, scenario).values()]
    return tuple(file.absolute() for file in files)
