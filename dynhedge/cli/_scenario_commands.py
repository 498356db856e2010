"""The commands that work on scenarios."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from dynhedge.cli._options import (
    Changes,
    Data,
    Format,
    Out,
    OutputFormat,
    Paths,
    ScenarioName,
    Seed,
    Threads,
    check_out,
    parse_changes,
)
from dynhedge.cli._terminal import note, progress_display, show_published, show_result


def run(
    scenario: ScenarioName,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    changes: Changes = None,
    data: Data = None,
    out: Out = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run one scenario."""
    check_out(form, out)
    with progress_display() as progress:
        from dynhedge import studies

        result = studies.run(
            scenario,
            changes=parse_changes(changes),
            paths=paths,
            seed=seed,
            data=data,
            threads=threads,
            progress=progress,
        )
    show_result(result, form, out)


def reproduce(
    study: Annotated[str, typer.Argument(help="chapter4, or all.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default out/STUDY.")
    ] = None,
    data: Data = None,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Write a paper's tables and figures beside the published ones."""
    folder = out or Path("out", "" if study == "all" else study)
    check_out(form, folder)
    with progress_display() as progress:
        from dynhedge import studies

        pages = studies.reproduce(
            study,
            folder,
            data=data,
            paths=paths,
            seed=seed,
            threads=threads,
            workbook=form is Format.XLSX,
            progress=progress,
        )
    show_published(pages, form)
    for page in pages:
        note(f"Wrote {page}, with its tables and figures beside it")


def derive(
    scenario: ScenarioName,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX document.")] = False,
    changes: Changes = None,
    data: Data = None,
) -> None:
    """Print the state, its dynamics, the prices, G and its gradient."""
    from dynhedge import report, studies

    problem = studies.problem_of(studies.prepared(scenario, parse_changes(changes), data=data))
    write = report.derivation_latex if latex else report.derivation_text
    sys.stdout.write(write(problem.closed_form()))


def init(
    name: Annotated[
        str,
        typer.Argument(help="The file to write. A built-in scenario's name gives a copy of it."),
    ] = "scenario",
) -> None:
    """Write a commented scenario to start from."""
    from dynhedge import studies

    path = studies.write_starter(name)
    note(f"Wrote {path}. Edit it, then: dynhedge run {path}")
