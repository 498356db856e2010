"""Arguments and options that several commands share."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from dynhedge._base.errors import InputError


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


ScenarioName = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in name such as chapter4."),
]
OutputFormat = Annotated[
    Format, typer.Option("--format", help="How to print the results; xlsx needs --out.")
]
Paths = Annotated[int | None, typer.Option(help="Paths to simulate; 0 for exact figures only.")]
Seed = Annotated[int | None, typer.Option(help="The seed of the random numbers.")]
Threads = Annotated[int | None, typer.Option(help="By default, one for each core.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in parameters.beta=0."),
]
Data = Annotated[Path | None, typer.Option(metavar="DIR", help="Refit from the raw files here.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write tables and figures here.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark.")]
SheetName = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="A workbook's sheet.")
]


def choice(choices: str, text: str) -> Any:
    return typer.Option(metavar=choices, help=text)


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"expected KEY=VALUE, found {text!r}", flag)
    return key.strip(), value.strip()


def parse_changes(texts: list[str] | None) -> dict[str, Any]:
    from dynhedge.studies import parse_value

    pairs = [split_assignment(text, "--set") for text in texts or []]
    return {key: parse_value(value) for key, value in pairs}


def check_out(form: Format, out: Path | None) -> None:
    """Fail before the work, and not after it."""
    if form is Format.XLSX and out is None:
        raise InputError("a workbook needs a folder; add --out DIR", "--format xlsx")
    if (
        out is not None
        and not next(p for p in (out, *out.absolute().parents) if p.exists()).is_dir()
    ):
        raise InputError(f"expected a folder, but a file is in the way of {out}", "--out")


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
