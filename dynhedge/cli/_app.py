"""The program: how it starts, and how it ends."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import typer

from dynhedge._base.errors import InputError, InputWarning, SolverError
from dynhedge._version import __version__
from dynhedge.cli._commands import COMMANDS
from dynhedge.cli._terminal import note

BAD_INPUT = 2
_FAILURE = 1

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in COMMANDS:
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dynhedge {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Hedge longevity risk. Start with: dynhedge run chapter4"""


def run_command(arguments: Sequence[str] | None) -> None:
    """Run these arguments, or else the process's own. An error becomes a message and a code."""
    os.environ.setdefault("MPLBACKEND", "agg")
    owns_the_process = arguments is None and sys.stdout is sys.__stdout__
    if owns_the_process:
        _reserve_standard_output()
        _collect_garbage_seldom()
    _write_utf8()

    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = partial(_show_warning, set())
        try:
            _run_and_flush(arguments)
        except OSError as error:
            _give_up_output(error)
        except InputError as error:
            note(f"error: {error}")
            sys.exit(BAD_INPUT)
        except SolverError as error:
            note(f"error: {error}")
            sys.exit(_FAILURE)
        except MemoryError:
            print("error: out of memory; use fewer paths, steps or cohorts", file=sys.stderr)
            sys.exit(_FAILURE)


def _run_and_flush(arguments: Sequence[str] | None) -> None:
    try:
        app(args=arguments, prog_name="dynhedge")
    finally:
        sys.stdout.flush()  # or a failure would pass unseen as the process ends


def _collect_garbage_seldom() -> None:
    """Spare the garbage collector the millions of lasting objects that the libraries make.

    Looking them over, as they load and again as the process ends, would take a fifth of a short
    run.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _write_utf8() -> None:
    """Make both streams UTF-8, since Windows would write redirected output in a code page."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def _give_up_output(error: OSError) -> None:
    """Exit after a failed write, with a message unless the reader has simply gone.

    Files are read and written behind `InputError`, so this is nearly always standard output.
    """
    with suppress(OSError, ValueError):  # so that what is left in its buffer fails no more
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if not isinstance(error, BrokenPipeError):  # a reader such as head has had enough
        place = error.filename or "standard output"
        print(f"error: {place}: {str(error.strerror or error).lower()}", file=sys.stderr)
    sys.exit(_FAILURE)


def _reserve_standard_output() -> None:
    """Send what compiled solvers print to standard error, or it would corrupt JSON and CSV."""
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning, unless it is among those already shown.

    Python's own record of that is lost whenever a library changes the filters.
    """
    if str(message) not in shown:
        shown.add(str(message))
        note(f"warning: {message}")
