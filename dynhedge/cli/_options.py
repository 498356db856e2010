"""How a command declares its flags, and how their text is read."""

import re
from collections.abc import Callable
from enum import StrEnum
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import typer

from dynhedge._base.errors import InputError, renamed


class Format(StrEnum):
    """The forms in which a result can be printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


Command: TypeAlias = Callable[..., None]

REQUIRED = Parameter.empty
_SPELLINGS = {"changes": "set", "form": "format"}  # the flags' own names are Python's built-ins
_QUOTATION_OR_CHARACTER = re.compile(r"""\"[^"]*"|'[^']*'|.""")


def command(*flags: Parameter) -> Callable[[Command], Command]:
    """Return a decorator that makes a function a command with these flags.

    The function is called with the flags that have a value, by name. Its docstring is the help.
    """

    def decorate(function: Command) -> Command:
        def with_flags(**values: Any) -> None:
            function(**{name: value for name, value in values.items() if value is not None})

        with_flags.__name__ = function.__name__
        with_flags.__doc__ = function.__doc__
        with_flags.__signature__ = Signature(flags)  # type: ignore[attr-defined]  # Typer reads it
        return with_flags

    return decorate


def flag(
    name: str, kind: Any, text: str, metavar: str | None = None, *, default: Any = None
) -> Parameter:
    """Return an option, by the name of the argument that takes it: max_units makes --max-units.

    Give a `default` only for --help to show. Without one, the Python function's own holds.
    """
    spelling = "--" + _SPELLINGS.get(name, name).replace("_", "-")
    annotation = Annotated[kind, typer.Option(spelling, metavar=metavar, help=text)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def argument(
    name: str, kind: Any, text: str, metavar: str | None = None, *, default: Any = REQUIRED
) -> Parameter:
    """Return a positional argument, which is required unless it has a `default`."""
    annotation = Annotated[kind, typer.Argument(metavar=metavar, help=text)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _split_assignment(text: str, flag: str) -> tuple[str, str]:
    """Return the key and the value's text in KEY=VALUE. An error names the flag."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"expected KEY=VALUE, found {text!r}", flag)
    return key.strip(), value.strip()


def parse_changes(texts: list[str] | None) -> dict[str, Any]:
    """Return the value that --set gives each key."""
    from dynhedge.studies import parse_value

    pairs = [_split_assignment(text, "--set") for text in texts or []]
    return {key: parse_value(value) for key, value in pairs}


class Output(NamedTuple):
    """How to print a result, and where and in which formats to write it."""

    form: Format
    folder: Path | None
    formats: frozenset[str]

    @classmethod
    def taken_from(cls, flags: dict[str, Any], default_folder: Path | None = None) -> "Output":
        """Remove --format, --out and --formats from some flags, and return them checked.

        A command calls this first, so that it fails before the work and not after it.
        """
        form = flags.pop("form")
        folder = flags.pop("out", default_folder)
        if folder is None:
            if form is Format.XLSX:
                raise InputError("a workbook needs a folder; add --out DIR", "--format xlsx")
            if "formats" in flags:
                cause = "it chooses the files of --out DIR; to print in another form, use --format"
                raise InputError(cause, "--formats")
            return cls(form, None, frozenset())

        _check_can_be_folder(folder)
        from dynhedge.report import checked_formats

        with renamed({"formats": "--formats"}):
            formats = checked_formats(flags.pop("formats", None))
        if form is Format.XLSX:
            formats |= {"xlsx"}
        return cls(form, folder, formats)


def _check_can_be_folder(folder: Path) -> None:
    """Refuse a path that is a file, or that leads through one."""
    nearest_existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest_existing.is_dir():
        raise InputError(f"expected a folder, but a file is in the way of {folder}", "--out")


def parse_grid(texts: list[str]) -> dict[str, list[Any]]:
    """Return the values that --vary KEY=A,B,C gives each key."""
    from dynhedge.studies import parse_value

    grid: dict[str, list[Any]] = {}
    for text in texts:
        key, listed = _split_assignment(text, "--vary")
        if key in grid:
            raise InputError(f"{key} is given twice", "--vary")
        values = _split_at_commas(listed)
        if not all(values):
            raise InputError(f"expected KEY=A,B,C, found an empty value for {key}", "--vary")
        grid[key] = [parse_value(value) for value in values]
    return grid


def _split_at_commas(text: str) -> list[str]:
    """Return the values in a list. A comma within brackets or quotes belongs to its value."""
    values = [""]
    depth = 0
    for token in _QUOTATION_OR_CHARACTER.findall(text):
        if token in "([{":
            depth += 1
        elif token in ")]}":
            depth -= 1
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]
