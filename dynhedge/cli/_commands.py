"""The commands. Each lists its flags, and hands them to the Python function that does the work."""

import json
import math
import sys
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynhedge._base import checks
from dynhedge._base.errors import InputError, recorded_warnings
from dynhedge.cli._cluster import cluster_executor
from dynhedge.cli._options import (
    REQUIRED,
    Format,
    Output,
    argument,
    flag,
    parse_changes,
    parse_grid,
)
from dynhedge.cli._terminal import (
    note,
    progress_display,
    show_parts,
    show_published,
    show_result,
    show_table,
)

if TYPE_CHECKING:
    from dynhedge.data import MortalityData
    from dynhedge.mortality import MortalityFit

COMMANDS: list[Callable[..., None]] = []  # in the order of --help

SCENARIO = argument(
    "scenario", str, "A TOML file, or a built-in name such as chapter4.", "SCENARIO"
)
PATHS = flag("paths", int, "Paths to simulate; 0 for exact figures only.")
SEED = flag("seed", int, "The seed of the random numbers.")
THREADS = flag("threads", int, "By default, one for each core.")
SET = flag("changes", list[str], "Change a key, as in parameters.beta=0.", "KEY=VALUE")
DATA = flag("data", Path, "Refit from the raw files here.", "DIR")
OUT = flag("out", Path, "Write tables and figures here.", "DIR")
SCHEDULER = flag("scheduler", str, "Run on the Dask cluster with this scheduler.", "ADDRESS")
FORMAT = flag("form", Format, "How to print the results; xlsx needs --out.", default=Format.TABLE)
FORMATS = flag(
    "formats", str, "Write only some of html, md, csv, tex, png, pdf, json and xlsx.", "A,B"
)
DECIMAL = flag("decimal", str, "The decimal mark.", "point|comma")
SHEET = flag("sheet", str, "A workbook's sheet.", "NAME")
SHEETS = flag("sheet", list[str], "A workbook's sheet. Twice: deaths, then exposures.", "NAME")
COLUMNS = flag(
    "column",
    list[str],
    "A heading, a label such as a country, or a number. Twice: deaths, then exposures.",
    "NAME",
)
LAYOUT = (
    flag("heading_row", int, "The line of the headings; 0 if there are none.", "N"),
    flag("age_column", str, "The ages' heading, or their column's number.", "NAME"),
    flag("year_column", str, "The same for the years.", "NAME"),
)
AS_FOR_RUN = PATHS, SEED, THREADS, SET, DATA


def command(*flags: Parameter) -> Callable[[Callable[..., None]], None]:
    """Make a command of a function. It is called with the flags that have a value, by name."""

    def register(function: Callable[..., None]) -> None:
        def with_flags(**values: Any) -> None:
            function(**{name: value for name, value in values.items() if value is not None})

        with_flags.__name__, with_flags.__doc__ = function.__name__, function.__doc__
        with_flags.__signature__ = Signature(flags)  # type: ignore[attr-defined]  # Typer reads it
        COMMANDS.append(with_flags)

    return register


# --------------------------------------------------------------------------------------------------
# The commands that work on scenarios.


def _call(name: str, *, scheduler: str | None = None, tasks: int = 0, **flags: Any) -> Any:
    """Call a function of `studies` with a command's flags, a display of progress and any cluster.

    It goes by name, so that the display is already up during the seconds of the import.
    """
    with (
        progress_display() as progress,
        cluster_executor(scheduler, tasks, flags.get("threads")) as executor,
    ):
        from dynhedge import studies

        if "changes" in flags:
            flags["changes"] = parse_changes(flags["changes"])
        if executor is not None:
            flags["executor"] = executor
        return getattr(studies, name)(progress=progress, **flags)


@command(SCENARIO, *AS_FOR_RUN, OUT, SCHEDULER, FORMAT, FORMATS)
def run(**flags: Any) -> None:
    """Run one scenario."""
    output = Output.taken_from(flags)
    show_result(_call("run", **flags), output)


@command(
    SCENARIO,
    SET,
    DATA,
    flag("out", Path, "Write a report, the estimates and a scenario here.", "DIR"),
    FORMAT,
    FORMATS,
)
def calibrate(changes: list[str] | None = None, **flags: Any) -> None:
    """Estimate a scenario's curves and volatilities from its data."""
    output = Output.taken_from(flags)
    from dynhedge import studies

    show_result(studies.calibrate(changes=parse_changes(changes), **flags), output)
    if output.folder:
        note(f"To run without the raw data: dynhedge run {output.folder / 'scenario.toml'}")


@command(
    SCENARIO,
    flag("choose", int, "The most candidates to choose.", "N", default=1),
    flag("max_units", float, "Leave out choices that need more of one candidate."),
    flag("exhaustive", bool, "Try every choice, however long that takes."),
    flag("no_history", bool, "Do not repeat the search in past years."),
    *AS_FOR_RUN,
    OUT,
    FORMAT,
    FORMATS,
)
def design(no_history: bool = False, **flags: Any) -> None:
    """Find which of a scenario's candidates to buy."""
    output = Output.taken_from(flags)
    show_result(_call("design", history=not no_history, **flags), output)
    if output.folder:
        note(f"To run the winner: dynhedge run {output.folder / 'scenario.toml'}")


@command(
    SCENARIO,
    flag("starts", str, "As in 1982-2006, 1982-2006/2 or 1990,2000.", "YEARS", default=REQUIRED),
    flag("refit", bool, "Calibrate again every year."),
    flag("no_one_year", bool, "Do not score single years too."),
    THREADS,
    SET,
    DATA,
    OUT,
    SCHEDULER,
    FORMAT,
    FORMATS,
)
def backtest(no_one_year: bool = False, **flags: Any) -> None:
    """Show whether a hedge would have worked, from each of some past years."""
    output = Output.taken_from(flags)
    show_result(_call("backtest", one_year=not no_one_year, **flags), output)


@command(
    argument("result", Path, "Last year's result.json, from run or rebalance.", "RESULT"),
    flag("to", int, "The year that has now ended.", "YEAR", default=REQUIRED),
    flag("strategy", str, "The one to follow; by default the first.", "NAME"),
    flag("members", Path, "A newer member file.", "FILE"),
    SET,
    OUT,
    FORMAT,
    FORMATS,
)
def rebalance(**flags: Any) -> None:
    """Carry a hedge through one more year: its gain, the causes, and the next trades."""
    output = Output.taken_from(flags)
    show_result(_call("rebalance", **flags), output)


@command(
    argument("study", str, "chapter4, chapter3, chapter2, product-mix, life-settlements or all."),
    flag("out", Path, "Where to write; by default out/STUDY.", "DIR"),
    DATA,
    PATHS,
    SEED,
    flag("quick", bool, "Thin the slow studies' grids."),
    THREADS,
    FORMAT,
    FORMATS,
)
def reproduce(study: str, **flags: Any) -> None:
    """Write a paper's tables and figures beside the published ones."""
    output = Output.taken_from(flags, Path("out", "" if study == "all" else study))
    pages = _call("reproduce", study=study, out=output.folder, formats=output.formats, **flags)
    show_published(pages, output.form)
    for page in pages:
        note(f"Wrote {page}")


@command(
    SCENARIO,
    flag("vary", list[str], "Repeat it for a grid.", "KEY=A,B,C", default=REQUIRED),
    *AS_FOR_RUN,
    flag("out", Path, "Keep finished points here, and resume.", "DIR"),
    flag("figure", str, "The column that the plot and the LaTeX table in --out show.", "NAME"),
    SCHEDULER,
    FORMAT,
    FORMATS,
)
def sweep(vary: list[str], **flags: Any) -> None:
    """Run a scenario over a grid of values, into one tidy table."""
    form, out, formats = Output.taken_from(flags)
    from dynhedge.report import whole_sweep_table

    grid = parse_grid(vary)
    if out is not None:
        flags |= {"out": out, "formats": formats}
    frame = _call("sweep", vary=grid, tasks=math.prod(map(len, grid.values())), **flags)
    show_table(whole_sweep_table(frame, list(frame.columns[: len(grid)])), form)
    if out is not None:
        note(f"Wrote {out / 'sweep.csv'}, with its report beside it")


@command(SCENARIO, flag("latex", bool, "Print a LaTeX document."), SET, DATA)
def derive(latex: bool = False, changes: list[str] | None = None, **flags: Any) -> None:
    """Print the state, its dynamics, the prices, G and its gradient."""
    from dynhedge import report, studies

    problem = studies.problem_of(studies.prepared(changes=parse_changes(changes), **flags))
    write = report.derivation_latex if latex else report.derivation_text
    sys.stdout.write(write(problem.closed_form()))


@command(
    argument(
        "name",
        str,
        "The file to write. A built-in scenario's name gives a copy of it.",
        default="scenario",
    )
)
def init(name: str) -> None:
    """Write a commented scenario to start from."""
    from dynhedge import studies

    path = studies.write_starter(name)
    note(f"Wrote {path}. Edit it, then: dynhedge run {path}")


# --------------------------------------------------------------------------------------------------
# The command that shows a data file.


@command(
    argument("files", list[Path], "Any data file; or deaths, and then exposures.", "FILE..."),
    flag("sex", str, "By default all that it has.", "male|female|total"),
    SHEETS,
    COLUMNS,
    *LAYOUT,
    flag("date_column", str, "The same for a curve's dates.", "NAME"),
    flag("maturity_column", str, "The same for its maturities.", "NAME"),
    flag("kind", str, "What a table by age holds.", "rates|probabilities|survivors"),
    flag("unit", str, "Of the values.", "fraction|percent|per-mille|per-100000"),
    flag("year_of", str, "What its years are.", "death|birth"),
    flag("negative", str, "What a scale's negative rates mean.", "improvement|worsening"),
    flag("quotes", str, "What a curve holds.", "par|zero|forward|instantaneous-forward|discount"),
    flag("compounding", str, "Of its rates, such as annual.", "NAME"),
    flag("maturity_unit", str, "Of bare maturities.", "years|months|weeks|days"),
    flag("date_order", str, "Where dates read both ways.", "month-first|day-first"),
    DECIMAL,
    flag("out", Path, "Draw it, on a page here.", "DIR"),
    FORMAT,
    FORMATS,
)
def inspect(files: list[Path], **flags: Any) -> None:
    """Show what a data file holds, as dynhedge reads it."""
    form, out, formats = Output.taken_from(flags)
    if len(files) > 2:
        raise InputError(f"expected one file, or deaths and exposures; found {len(files)}")
    from dynhedge import studies

    flags |= {key: flags[key][0] for key in ("sheet", "column") if len(flags.get(key, ())) == 1}
    found = studies.inspect(files, flags)
    facts, values = found.tables
    if form is Format.JSON:
        few = values.frame.rename(columns=dict(values.names)).to_dict("records")
        sys.stdout.write(
            studies.to_json({"found": found.facts, "values": few, "warnings": found.warnings})
        )
    elif form is Format.CSV:
        show_table(facts, form)
    else:
        show_parts([facts, values])
    if out is not None:
        note(f"Wrote {found.save(out, files, formats)}")


# --------------------------------------------------------------------------------------------------
# The command that fits and compares mortality models.

_MODELS = (
    "lee-carter, cbd, apc, renshaw-haberman, m7, plat or li-lee. To compare them: all, or a list "
    "with commas."
)
_ALL = "all"


@command(
    argument(
        "files",
        list[Path],
        "Deaths and exposures; or one file of both, of rates or of probabilities. For several "
        "populations, the deaths and the exposures of each.",
        "FILE...",
    ),
    flag("model", str, _MODELS, "NAME", default="lee-carter"),
    flag("method", str, "By default it depends on the model.", "svd|poisson|binomial"),
    flag("sex", str, "If the files have several; male,female fits both.", "male|female|total"),
    flag("ages", str, "By default all.", "55-89"),
    flag("years", str, "By default all of up to 60, and else the last 50.", "1961-2011|all"),
    flag("exclude", str, "Years to leave out; by default 2020 to 2022.", "1918,1919|none"),
    flag("clip", int, "Give no weight to N cohorts at each end.", "N", default=0),
    flag("reestimate_kappa", bool, "After SVD, match each year's deaths."),
    flag("jump_off", str, "Where forecasts start.", "fitted|observed", default="fitted"),
    flag("hold_out", int, "In a comparison, forecast the last N years; by default 10.", "N"),
    flag("bootstrap", int, "Fit N samples too, for parameter uncertainty.", "N", default=0),
    SEED,
    THREADS,
    SCHEDULER,
    flag("kind", str, "What one file holds.", "rates|probabilities|survivors"),
    flag("unit", str, "Their unit.", "fraction|percent|per-mille|per-100000"),
    flag("exposure", str, "The kind of exposures.", "central|initial", default="central"),
    DECIMAL,
    SHEETS,
    *LAYOUT,
    COLUMNS,
    flag("year_of", str, "What the file's years are.", "death|birth"),
    flag("out", Path, "Save the fit, as JSON.", "FILE"),
    flag("plots", Path, "Write a page of plots here.", "DIR"),
    flag("form", Format, "How to print the fit.", default=Format.TABLE),
)
def fit(
    files: list[Path],
    model: str,
    form: Format,
    out: Path | None = None,
    plots: Path | None = None,
    **flags: Any,
) -> None:
    """Fit a mortality model to data, or compare several."""
    if len(files) > 2 and len(files) % 2:
        raise InputError(f"expected one or two files, or pairs of them; found {len(files)}")
    if form is Format.XLSX:
        raise InputError("a fit is printed as table, csv or json", "--format")
    if out is not None and out.resolve() in [file.resolve() for file in files]:
        raise InputError(f"{out} is one of the data files", "--out")
    if out is not None:
        _check_is_a_fit(out)
    for name in ("ages", "years"):
        if flags.get(name) and (name, flags[name]) != ("years", _ALL):
            flags[name] = checks.span(flags[name], f"--{name}")
    if "exclude" in flags:
        flags["exclude"] = _excluded_years(flags["exclude"])
    group = _read(files, **flags)
    data: Any = group.get("", group)

    from dynhedge._base.options import options_for
    from dynhedge.mortality import compare_mortality, fit_mortality
    from dynhedge.report import comparison_table

    if model == _ALL or "," in model:
        is_refined = flags["bootstrap"] or "reestimate_kappa" in flags
        if out or plots or is_refined or flags["jump_off"] != "fitted":
            raise InputError(
                "a comparison takes none of --out, --plots, --bootstrap, --reestimate-kappa and "
                "--jump-off",
                "--model",
            )
        models = None if model == _ALL else [name.strip() for name in model.split(",")]
        options = options_for(compare_mortality, flags)
        show_table(comparison_table(compare_mortality(data, models, **options)), form)
        return
    if "hold_out" in flags:
        raise InputError("this goes with several models, as in --model all", "--hold-out")
    if model == "li-lee" and "" in group:
        raise InputError(
            "li-lee fits two or more populations together; give each one's deaths and exposures, "
            "or --sex male,female",
            "--model",
        )
    options = options_for(fit_mortality, flags) | {"model": model, "threads": flags.get("threads")}
    with (
        cluster_executor(flags.get("scheduler")) as executor,
        progress_display() as progress,
        recorded_warnings() as warnings,
    ):
        found = fit_mortality(data, executor=executor, progress=progress, **options)
    fits: Any = {"": found} if "" in group else found
    _show(fits, form)
    _write(fits, group, out, plots, warnings)


def _excluded_years(text: str) -> list[int]:
    """The years in a list such as 1918,2020-2022."""
    if text.strip().lower() in ("", "none"):
        return []
    years: list[int] = []
    for part in text.split(","):
        first, last = checks.span(part if "-" in part else f"{part}-{part}", "--exclude")
        years += range(first, last + 1)
    return years


def _read(files: list[Path], sex: str = "", **flags: Any) -> "dict[str, MortalityData]":
    """A population for each pair of files and each sex. One alone has an empty name."""
    from dynhedge._base.options import options_for
    from dynhedge.data import read_mortality

    pairs = [files[i : i + 2] for i in range(0, len(files), 2)]
    sexes: list[Any] = [each.strip() for each in sex.split(",")] if sex else [None]
    stems = [pair[0].name.split(".")[0] for pair in pairs]
    if len(set(stems)) < len(stems) or not all(stems):
        stems = [f"population-{i + 1}" for i in range(len(pairs))]
    group = {}
    for stem, pair in zip(stems, pairs, strict=True):
        for each in sexes:
            name = "-".join([stem] * (len(pairs) > 1) + [each] * (len(sexes) > 1))
            group[name] = read_mortality(*pair, sex=each, **options_for(read_mortality, flags))
    return group


def _show(fits: Mapping[str, "MortalityFit"], form: Format) -> None:
    import pandas as pd

    from dynhedge.report import Table, fit_summary

    if form is Format.JSON and "" in fits:
        sys.stdout.write(fits[""].to_json())
    elif form is Format.JSON:
        entries = [f"{json.dumps(name)}: {each.to_json().strip()}" for name, each in fits.items()]
        sys.stdout.write("{" + ",\n".join(entries) + "}\n")
    elif form is Format.CSV:
        frame = pd.concat({n: each.estimates() for n, each in fits.items()}, names=["population"])
        show_table(Table("estimates", "", frame.reset_index("population", drop="" in fits)), form)
    else:
        show_parts(map(fit_summary, fits.values()))


def _write(
    fits: Mapping[str, "MortalityFit"],
    group: Mapping[str, "MortalityData"],
    out: Path | None,
    plots: Path | None,
    warnings: list[str],
) -> None:
    """With several populations, `out` is a folder."""
    from dynhedge.report import fit_report

    files = (
        {n: out / f"{n or 'fit'}.json" if n or out.is_dir() else out for n in fits} if out else {}
    )
    for file in files.values():
        _check_is_a_fit(file)
    for name, each in fits.items():
        if files:
            each.save(files[name])
            note(f"Wrote {files[name]}")
        if plots is not None:
            note(f"Wrote {fit_report(each, group[name], warnings).write(plots / name)}")


def _check_is_a_fit(file: Path) -> None:
    """A fit may replace an earlier fit, and no other file."""
    from dynhedge.mortality import MortalityFit

    if file.is_file() and file.stat().st_size:
        try:
            with recorded_warnings(quiet=True):
                MortalityFit.load(file)
        except InputError:
            cause = f"{file} exists, and is not a saved fit; choose another name"
            raise InputError(cause, "--out") from None


# --------------------------------------------------------------------------------------------------
# The command that hedges a file of simulated outcomes.


@command(
    argument("samples", Path, "A table with headings: the liability, then a column per hedge."),
    flag("risk", str, "What is added to the mean.", "variance|cvar", default="variance"),
    flag("aversion", float, "The weight on risk.", default=5.0),
    flag("level", float, "CVaR's confidence level.", default=0.95),
    flag("radius", float, "Of the ball; by default 0, the nominal hedge."),
    flag("parameters", int, "With --observations: a χ² radius."),
    flag("observations", int, "Behind the fitted law."),
    flag("confidence", float, "Of that χ² radius.", default=0.95),
    flag("probabilities", str, "The nominal law; by default equal.", "COLUMN"),
    flag("budget", float, "The most the hedges may cost on average."),
    flag("cells", int, "First merge the outcomes into so many."),
    DECIMAL,
    SHEET,
    OUT,
    FORMAT,
    FORMATS,
)
def robust(
    samples: Path,
    confidence: float,
    parameters: int | None = None,
    observations: int | None = None,
    **keys: Any,
) -> None:
    """Find the static hedge, nominal or robust, on simulated outcomes."""
    output = Output.taken_from(keys)
    from dynhedge.static import kl_radius
    from dynhedge.studies import blank_scenario, run

    if (parameters, observations) != (None, None):
        if parameters is None or observations is None or "radius" in keys:
            raise InputError("give either --radius, or both --parameters and --observations")
        keys["radius"] = kl_radius(parameters, observations, confidence)
    show_result(run(blank_scenario("samples"), changes={"file": samples, **keys}), output)
