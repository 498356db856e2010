"""How a command declares its flags, and how their text is read."""

import re
from enum import StrEnum
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from dynhedge._base.errors import InputError, renamed


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


REQUIRED = Parameter.empty
_SPELLINGS = {"changes": "set", "form": "format"}  # the flags' own names are Python's built-ins


def flag(
    name: str, kind: Any, text: str, metavar: str | None = None, *, default: Any = None
) -> Parameter:
    """An option, by the name of the argument that takes it: max_units makes --max-units.

    Give a `default` only for --help to show. Without one, the Python function's own holds.
    """
    spelling = "--" + _SPELLINGS.get(name, name).replace("_", "-")
    annotation = Annotated[kind, typer.Option(spelling, metavar=metavar, help=text)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def argument(
    name: str, kind: Any, text: str, metavar: str | None = None, *, default: Any = REQUIRED
) -> Parameter:
    annotation = Annotated[kind, typer.Argument(metavar=metavar, help=text)]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"expected KEY=VALUE, found {text!r}", flag)
    return key.strip(), value.strip()


def parse_changes(texts: list[str] | None) -> dict[str, Any]:
    from dynhedge.studies import parse_value

    pairs = [split_assignment(text, "--set") for text in texts or []]
    return {key: parse_value(value) for key, value in pairs}


class Output(NamedTuple):
    """How to print a result, and where and in which formats to write it."""

    form: Format
    folder: Path | None
    formats: frozenset[str]

    @classmethod
    def taken_from(cls, flags: dict[str, Any], default_folder: Path | None = None) -> "Output":
        """It removes those flags, and fails before the work and not after it."""
        form, out = flags.pop("form"), flags.pop("out", default_folder)
        if out is None:
            if form is Format.XLSX:
                raise InputError("a workbook needs a folder; add --out DIR", "--format xlsx")
            if "formats" in flags:
                cause = "it chooses the files of --out DIR; to print in another form, use --format"
                raise InputError(cause, "--formats")
            return cls(form, None, frozenset())
        if not next(p for p in (out, *out.absolute().parents) if p.exists()).is_dir():
            raise InputError(f"expected a folder, but a file is in the way of {out}", "--out")
        from dynhedge.report import checked_formats

        with renamed({"formats": "--formats"}):
            formats = checked_formats(flags.pop("formats", None))
        return cls(form, out, formats | {"xlsx"} if form is Format.XLSX else formats)


def parse_grid(texts: list[str]) -> dict[str, list[Any]]:
    """KEY=A,B,C options. A comma within brackets or quotes belongs to its value."""
    from dynhedge.studies import parse_value

    grid: dict[str, list[Any]] = {}
    for key, listed in (split_assignment(text, "--vary") for text in texts):
        if key in grid:
            raise InputError(f"{key} is given twice", "--vary")
        values, depth = [""], 0
        for token in re.findall(r"""\"[^"]*"|'[^']*'|.""", listed):
            depth += (token in "([{") - (token in ")]}")
            if token == "," and depth == 0:
                values.append("")
            else:
                values[-1] += token
        if not all(value.strip() for value in values):
            raise InputError(f"expected KEY=A,B,C, found an empty value for {key}", "--vary")
        grid[key] = [parse_value(value.strip()) for value in values]
    return grid
