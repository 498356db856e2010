"""The commands that work on scenarios."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from dynhedge.cli._cluster import cluster_executor
from dynhedge.cli._options import (
    Changes,
    Data,
    Format,
    Out,
    OutputFormat,
    Paths,
    ScenarioName,
    Scheduler,
    Seed,
    Threads,
    check_out,
    parse_changes,
    parse_grid,
)
from dynhedge.cli._terminal import note, progress_display, show_published, show_result, show_table


def run(
    scenario: ScenarioName,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    changes: Changes = None,
    data: Data = None,
    out: Out = None,
    scheduler: Scheduler = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run one scenario."""
    check_out(form, out)
    with progress_display() as progress, cluster_executor(scheduler) as executor:
        from dynhedge import studies

        result = studies.run(
            scenario,
            changes=parse_changes(changes),
            paths=paths,
            seed=seed,
            data=data,
            threads=threads,
            executor=executor,
            progress=progress,
        )
    show_result(result, form, out)


def calibrate(
    scenario: ScenarioName,
    changes: Changes = None,
    data: Data = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a report, the estimates and a scenario here."),
    ] = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Estimate a scenario's curves and volatilities from its data."""
    check_out(form, out)
    from dynhedge import studies

    show_result(studies.calibrate(scenario, changes=parse_changes(changes), data=data), form, out)
    if out is not None:
        note(f"To run without the raw data: dynhedge run {out / 'scenario.toml'}")


def design(
    scenario: ScenarioName,
    choose: Annotated[int, typer.Option(metavar="N", help="The most candidates to choose.")] = 1,
    max_units: Annotated[
        float | None, typer.Option(help="Leave out choices that need more of one candidate.")
    ] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Try every choice, however long that takes.")
    ] = False,
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    changes: Changes = None,
    data: Data = None,
    out: Out = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Find which of a scenario's candidates to buy."""
    check_out(form, out)
    with progress_display() as progress:
        from dynhedge import studies

        result = studies.design(
            scenario,
            choose,
            max_units=max_units,
            exhaustive=exhaustive or None,
            changes=parse_changes(changes),
            paths=paths,
            seed=seed,
            data=data,
            threads=threads,
            progress=progress,
        )
    show_result(result, form, out)
    if out is not None:
        note(f"To run the winner: dynhedge run {out / 'scenario.toml'}")


def backtest(
    scenario: ScenarioName,
    starts: Annotated[
        str, typer.Option(metavar="YEARS", help="As in 1982-2006, 1982-2006/2 or 1990,2000.")
    ],
    refit: Annotated[bool, typer.Option("--refit", help="Calibrate again every year.")] = False,
    threads: Threads = None,
    changes: Changes = None,
    data: Data = None,
    out: Out = None,
    scheduler: Scheduler = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Show whether a hedge would have worked, from each of some past years."""
    check_out(form, out)
    with progress_display() as progress, cluster_executor(scheduler) as executor:
        from dynhedge import studies

        result = studies.backtest(
            scenario,
            starts,
            changes=parse_changes(changes),
            data=data,
            refit=refit,
            threads=threads,
            executor=executor,
            progress=progress,
        )
    show_result(result, form, out)


def sweep(
    scenario: ScenarioName,
    vary: Annotated[list[str], typer.Option(metavar="KEY=A,B,C", help="Repeat it for a grid.")],
    paths: Paths = None,
    seed: Seed = None,
    threads: Threads = None,
    changes: Changes = None,
    data: Data = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep finished points here, and resume.")
    ] = None,
    scheduler: Scheduler = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Run a scenario over a grid of values, into one tidy table."""
    check_out(form, out)
    grid = parse_grid(vary)
    points = math.prod(map(len, grid.values()))
    with progress_display() as progress, cluster_executor(scheduler, points, threads) as executor:
        from dynhedge import report, studies

        frame = studies.sweep(
            scenario,
            grid,
            changes=parse_changes(changes),
            paths=paths,
            seed=seed,
            data=data,
            out=out,
            threads=threads,
            executor=executor,
            progress=progress,
        )
    if form is Format.TABLE:
        frame = frame.dropna(axis="columns", how="all")
    table = report.Table("sweep", "", frame, formats=dict.fromkeys(grid, "g"))
    show_table(table, form)
    if out is not None and form is Format.XLSX:
        note(f"Wrote {report.Report('Sweep', [table]).write(out, workbook=True)}")


def reproduce(
    study: Annotated[
        str,
        typer.Argument(help="chapter4, chapter3, chapter2, product-mix, life-settlements or all."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; by default out/STUDY.")
    ] = None,
    data: Data = None,
    paths: Paths = None,
    seed: Seed = None,
    quick: Annotated[bool, typer.Option("--quick", help="Thin the slow studies' grids.")] = False,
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
            quick=quick,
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
