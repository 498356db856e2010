"""One scenario over a grid of values."""

import hashlib
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dynhedge._base import limits
from dynhedge._base.errors import InputError, SolverError, located, recorded_warnings, warn
from dynhedge._base.parallel import completed, thread_count
from dynhedge._base.paths import without_folders
from dynhedge._base.schema import check_format
from dynhedge._base.types import Progress
from dynhedge._version import __version__
from dynhedge.data import PathLike, clear_drafts, fingerprint, locked, read_json, write_file
from dynhedge.report import Table, checked_formats, sweep_report
from dynhedge.studies._migrations import as_stored_by
from dynhedge.studies._run import prepared, run
from dynhedge.studies._scenario import (
    Scenario,
    content_of,
    inputs_of,
    is_built_in,
    named_files,
    plain,
    uses_data_folder,
    with_content,
)
from dynhedge.studies._study import figures_of, to_json

# --------------------------------------------------------------------------------------------------
# The finished points of a sweep, on disk, so that it can resume.

FORMAT = 1
_STAMP = {"format": FORMAT, "version": __version__}
_MANIFEST, _TABLE = "sweep.json", "sweep.csv"
_LONGEST_WRITE = 5.0  # seconds; an older draft is no other running sweep's
Point = dict[str, Any]


def canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True, default=str)


class Finished(NamedTuple):
    """A point's rows, the warnings that it gave, and the version that ran it."""

    rows: list[Point]
    warnings: list[str]
    version: str = __version__

    @property
    def error(self) -> str | None:
        return self.rows[0].get("error")


class SweepStore:
    """A folder with sweep.json, which names the scenario, and a file for each finished point.

    Attributes:
        base: The scenario that its points are of.
    """

    def __init__(self, folder: Path, base: Scenario, asked: Callable[[Scenario], Scenario]) -> None:
        """`asked` makes the changes that the user asked for."""
        self._folder, self.base = folder, base
        # Of two sweeps that start together, one claims the folder, and the other finds its claim.
        with locked(folder):
            version = self._resume(asked) if (folder / _MANIFEST).exists() else self._claim()
            clear_drafts(folder)
        clear_drafts(folder / "points", older_than=_LONGEST_WRITE)
        self._sweep = hashlib.sha256(canonical(self._manifest).encode()).hexdigest()[:20]

        # New points must mean what the stored ones do.
        migrated = as_stored_by(version, content_of(self.base))
        if migrated != content_of(self.base):
            warn(
                f"this sweep keeps the defaults of dynhedge {version}, which began it; for "
                "today's, choose another folder"
            )
        self.base = with_content(self.base, migrated)

    def _claim(self) -> str:
        """Begin a sweep in the folder. It returns the version that began it."""
        if any(self._folder.glob("points/*.json")):
            cause = "it holds points, but no sweep.json to say of what"
            raise InputError(cause, file=str(self._folder))
        if (self._folder / _TABLE).exists():
            cause = "it exists, and no sweep wrote it; choose another folder"
            raise InputError(cause, file=str(self._folder / _TABLE))
        write_file(self._folder / _MANIFEST, to_json(_STAMP | self._manifest))
        return __version__

    def _resume(self, asked: Callable[[Scenario], Scenario]) -> str:
        """Take up the folder's sweep, if it is this one. It returns the version that began it."""
        found = read_json(path := self._folder / _MANIFEST)
        with located(file=path):
            check_format(found, FORMAT)
        if changed := self._changed_since(found, asked):
            self.base = with_content(self.base, found["scenario"])
        if any(found.get(key) != value for key, value in self._manifest.items()):
            raise InputError(
                "it holds points of another scenario, or of other input files; choose another "
                "folder, or delete this one",
                file=str(self._folder),
            )
        if changed:
            warn(
                f"this sweep goes on from the scenario that dynhedge {found.get('version')} "
                f"stored with it. Today's built-in one differs in {', '.join(changed)}; to "
                "sweep that, choose another folder"
            )
        return str(found.get("version"))

    @property
    def _manifest(self) -> dict[str, Any]:
        content = content_of(self.base)
        return dict(json.loads(canonical({"scenario": content, "files": self._digests(content)})))

    def _changed_since(
        self, found: dict[str, Any], asked: Callable[[Scenario], Scenario]
    ) -> list[str]:
        """The keys that differ, if the same command stored it when its built-in was otherwise."""
        stored, now = found.get("scenario"), self._manifest["scenario"]
        if not (is_built_in(self.base) and isinstance(stored, dict)):
            return []
        try:
            again = content_of(asked(with_content(self.base, stored)))
        except InputError:
            return []
        is_same_command = (
            found.get("version") != __version__
            and all(stored.get(key) == now.get(key) for key in ("study", "title"))
            and uses_data_folder(stored) == uses_data_folder(now)
            and canonical(again) == canonical(stored)
        )
        differing = (key for key in stored | now if stored.get(key) != now.get(key))
        return sorted(differing) if is_same_command else []

    def load(self, point: Point) -> Finished | None:
        """One that failed, or whose file is damaged or is another sweep's, is run again."""
        if not (path := self._path(point)).exists():
            return None
        try:
            content = read_json(path)
        except InputError:
            content = {}
        if type(content.get("format")) is int:
            with located(file=path):
                check_format(content, FORMAT)
        rows, messages = content.get("rows"), content.get("warnings", [])
        is_whole = isinstance(rows, list) and isinstance(messages, list)
        if not (is_whole and rows and all(isinstance(row, dict) for row in rows)) or (
            content.get("sweep", self._sweep) != self._sweep
        ):
            warn(f"{path} is damaged, or is another sweep's; its point is run again")
            return None
        finished = Finished(rows, [*map(str, messages)], str(content.get("version")))
        return None if finished.error else finished

    def save(self, point: Point, finished: Finished) -> None:
        content = _STAMP | {"sweep": self._sweep, "point": point, **finished._asdict()}
        write_file(self._path(point), json.dumps(content, default=str))

    def _path(self, point: Point) -> Path:
        digest = hashlib.sha256(canonical([point, self._digests(point)]).encode())
        return self._folder / "points" / f"{digest.hexdigest()[:20]}.json"

    def _digests(self, content: Any) -> dict[str, str]:
        files = named_files(content, self.base)
        return {name: fingerprint(path) for name, path in files.items()}


# --------------------------------------------------------------------------------------------------
# Running the points, and gathering their rows and warnings.

_WARNINGS_SHOWN = 10


def sweep(
    scenario: PathLike | Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    changes: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    data: PathLike | None = None,
    out: PathLike | None = None,
    figure: str | None = None,
    formats: str | Iterable[str] | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a scenario at every combination of some keys' values, and return one tidy table.

    Its columns are the keys, then those of the study's summary, then `error`. A dynamic study adds
    the figures of its worlds, its worst case and its breakdown. A point that fails has one row,
    with its message there. All points use the same seed.

    Args:
        scenario: A built-in name, a path or a `Scenario`.
        vary: The values of each key, as in ``{"strategies[1].every": [1, 2, 5]}``.
        out: A folder for each finished point and for sweep.csv. A sweep that finds points
            there skips them, provided that the scenario and its files are unchanged. It also gets
            a short table of one figure, for LaTeX among others, and a plot of it.
        figure: The column that those show; by default the standard deviation.
        formats: Of the short table and the plot, as for a result's `save`.
        executor: Runs the points, as a cluster's does. It must see the scenario's files.

    The other arguments are those of `run`.

    A static hedge's risk by the horizon:

    >>> import dynhedge as dh
    >>> table = dh.sweep("starter", {"horizon": [5, 10]}, paths=0)
    >>> table.query("name == 'Static'")["std_grid"].round(3).tolist()
    [0.038, 0.048]
    """
    base, points = prepared(scenario, changes, paths, seed, data), _grid(vary)
    chosen = checked_formats(formats)
    if out is None or not Path(out, _MANIFEST).exists():
        base.changed(points[0])  # so that a misspelt key fails before anything is stored
    store = None
    if out is not None:
        store = SweepStore(Path(out), base, lambda stored: prepared(stored, changes, paths, seed))
        base = store.base
    outcomes = {
        i: found for i, point in enumerate(points) if store and (found := store.load(point))
    }
    # An executor runs many points at once, so each point then keeps to one thread.
    work = partial(_run_point, base, 1 if executor else thread_count(threads))
    waiting = [(i, point) for i, point in enumerate(points) if i not in outcomes]
    for (i, point), finished in completed(work, waiting, executor=executor, if_lost=_failed):
        outcomes[i] = finished
        if store:
            store.save(point, finished)
        if progress:
            progress("Sweeping", len(outcomes), len(points))

    in_order = [outcomes[i] for i in range(len(points))]
    _warn_of(in_order, points, out)
    failures = [each.error for each in in_order if each.error]
    if len(failures) == len(points):
        raise InputError(failures[0])
    if failures:
        warn(f"{len(failures)} of {len(points)} points failed; the first: {failures[0]}")
    _warn_of_idle_keys(in_order, points)
    records = _records(in_order, points)
    table = pd.DataFrame(
        [{k: math.nan if v is None else v for k, v in row.items()} for row in records]
    )
    table["error"] = table.pop("error") if failures else None
    if out is not None:
        keys = list(table.columns[: len(vary)])
        shown = table.assign(**{key: _without_folders(table[key]) for key in keys})
        report = sweep_report(shown, keys, figure, workbook="xlsx" in chosen)
        report.write(
            out,
            formats=chosen,
            beside={_TABLE: Table("sweep", "", shown).to_csv()},
            inputs=inputs_of(base),
        )
    return table


def _without_folders(values: pd.Series) -> pd.Series:
    """A key's values for a report. Paths keep only as many of their folders as tell them apart."""
    paths = [value for value in values if isinstance(value, str) and Path(value).is_absolute()]
    if not paths:
        return values.map(lambda value: without_folders(value) if isinstance(value, str) else value)
    shared = Path(os.path.commonpath([Path(path).parent for path in paths]))
    return values.replace({path: Path(path).relative_to(shared).as_posix() for path in paths})


def _grid(vary: Mapping[str, Iterable[Any]]) -> list[Point]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("expected one or more keys, each with a list of values", "vary")
    lists = {}
    for key, values in vary.items():
        many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        lists[key] = (
            [plain(value) for value in islice(values, limits.SWEEP_POINTS + 1)] if many else []
        )
        if not lists[key]:
            raise InputError(f"expected a list of values, found {values!r}", key)
    if (count := math.prod(map(len, lists.values()))) > limits.SWEEP_POINTS:
        raise InputError(
            f"that makes {count:,} points; the limit is {limits.SWEEP_POINTS:,}", "vary"
        )
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _labels(point: Point) -> Point:
    return {k: canonical(v) if isinstance(v, list | dict) else v for k, v in point.items()}


def _records(outcomes: list[Finished], points: list[Point]) -> list[Point]:
    """A key that is spelt like one of the figures, and is not that figure, gets its own heading."""
    pairs = [
        (_labels(p), row) for p, each in zip(points, outcomes, strict=True) for row in each.rows
    ]
    taken = {
        key for labels, row in pairs for key in labels if row.get(key, labels[key]) != labels[key]
    }
    return [
        {f"{key} (varied)" if key in taken else key: value for key, value in labels.items()} | row
        for labels, row in pairs
    ]


def _warn_of_idle_keys(outcomes: list[Finished], points: list[Point]) -> None:
    for key in points[0]:
        # Points that differ in this key alone, by their other values.
        groups: dict[str, dict[str, str]] = {}
        for point, finished in zip(points, outcomes, strict=True):
            if not finished.error:
                group = groups.setdefault(canonical(point | {key: None}), {})
                group[canonical(point[key])] = canonical(finished.rows)
        compared = [set(group.values()) for group in groups.values() if len(group) > 1]
        if compared and all(len(results) == 1 for results in compared):
            warn(f"no figure in the sweep's table changes with {key}")


def _run_point(base: Scenario, threads: int, task: tuple[int, Point]) -> Finished:
    try:
        with recorded_warnings(quiet=True) as messages:
            summary = figures_of(run(base, changes=task[1], threads=threads)).reset_index()
    except Exception as error:  # whatever stops one point must not cost the others
        return _failed(error)
    return Finished(json.loads(to_json(summary.to_dict("records"))), messages)


def _failed(error: Exception) -> Finished:
    expected = isinstance(error, InputError | SolverError)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    return Finished([{"error": without_folders(message)}], [])


def _warn_of(outcomes: list[Finished], points: list[Point], out: PathLike | None) -> None:
    """Of other versions; and of what the points warned, wherever and whenever they ran."""
    for version, count in Counter(each.version for each in outcomes).items():
        if version != __version__:
            warn(
                f"{count} of {len(points)} points were stored by dynhedge {version}, and this is "
                f"{__version__}, whose numbers may differ; to run them again, delete "
                f"{Path(out or '', 'points')}"
            )
    where: dict[str, list[Point]] = {}
    for point, finished in zip(points, outcomes, strict=True):
        for message in finished.warnings:
            where.setdefault(message, []).append(point)
    for message, (first, *others) in islice(where.items(), _WARNINGS_SHOWN):
        at = ", ".join(f"{key} = {value}" for key, value in _labels(first).items())
        at += f" and {len(others)} more" * bool(others)
        warn(message if 1 + len(others) == len(points) else f"at {at}: {message}")
    if len(where) > _WARNINGS_SHOWN:
        warn(f"the points gave {len(where) - _WARNINGS_SHOWN} more warnings")
