"""Results on standard output; progress and notes on standard error."""

import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynhedge.cli._options import Format, Output

if TYPE_CHECKING:
    from dynhedge._base.types import Progress
    from dynhedge.report import Table
    from dynhedge.studies import Result

_LOG_INTERVAL = 2.0  # seconds between lines of progress, where there is no terminal for a bar
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


def note(text: str) -> None:
    """Print a text to standard error.

    A terminal gets whole words on each line. A log gets one line, which can be searched.
    """
    if sys.stderr.isatty():
        lines = (textwrap.fill(line, 100, **_WHOLE_WORDS) for line in text.splitlines())
        text = "\n".join(lines)
    print(text, file=sys.stderr)


def show_parts(parts: Iterable[Any]) -> None:
    """Print paragraphs and tables."""
    from dynhedge.report import paragraph

    blocks = [paragraph(part) + "\n" if isinstance(part, str) else part.to_text() for part in parts]
    sys.stdout.write("\n".join(blocks))


def show_table(table: "Table", form: Format) -> None:
    """Print a table as JSON, as CSV or for people."""
    from dynhedge.studies import to_json

    if form is Format.JSON:
        sys.stdout.write(to_json(table.frame.to_dict("records")))
    elif form is Format.CSV:
        sys.stdout.write(table.to_csv())
    else:
        sys.stdout.write(table.to_text())


def show_result(result: "Result", output: Output) -> None:
    """Print a result in the form that was asked for, and save it if there is a folder."""
    from dynhedge.report import Table
    from dynhedge.studies import brief_of

    form, out, formats = output
    if form is Format.JSON:
        sys.stdout.write(result.to_json())
    elif form is Format.CSV:
        show_table(Table("summary", "", result.summary().reset_index()), form)
    else:
        show_parts(brief_of(result))
    if out is not None:
        note(f"Wrote {result.save(out, formats=formats)}")


def show_published(pages: list[Path], form: Format) -> None:
    """Print the published figures beside ours, from the reports that were just written."""
    import pandas as pd

    from dynhedge.report import Table

    labels_as_text = dict.fromkeys(("table", "row", "column"), str)
    folders = [page if page.is_dir() else page.parent for page in pages]
    frames = {
        folder.name: pd.read_csv(folder / "published.csv", dtype=labels_as_text)
        for folder in folders
    }
    frame = pd.concat(frames, names=["study"]).reset_index(level="study", drop=len(pages) == 1)
    show_table(Table("published", "", frame, formats={"published": "g"}, digits=4), form)


@contextmanager
def progress_display() -> Iterator["Progress"]:
    """Yield a function that shows progress: as a bar on a terminal, and otherwise as lines."""
    if not sys.stderr.isatty():
        yield _progress_log()
        return

    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task("Working", total=None)

        def move_bar(label: str, done: int, total: int) -> None:
            bars.update(task, description=label, completed=done, total=total)

        yield move_bar


def _progress_log() -> "Progress":
    """Return a function that prints a line of progress now and then."""
    last_printed = time.monotonic()

    def log(label: str, done: int, total: int) -> None:
        nonlocal last_printed
        if time.monotonic() - last_printed > _LOG_INTERVAL:
            last_printed = time.monotonic()
            note(f"{label}: {done:,} of {total:,}")

    return log
