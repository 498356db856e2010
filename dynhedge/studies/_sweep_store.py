"""The finished points of a sweep, on disk, so that it can resume."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dynhedge._base.attempts import Attempt
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.schema import check_format
from dynhedge._version import __version__
from dynhedge.data import clear_drafts, fingerprint, locked, read_json, write_file
from dynhedge.studies._migrations import as_stored_by
from dynhedge.studies._scenario import (
    Scenario,
    content_of,
    is_built_in,
    named_files,
    uses_data_folder,
    with_content,
)
from dynhedge.studies._study import to_json

FORMAT = 1
_STAMP = {"format": FORMAT, "version": __version__}
MANIFEST = "sweep.json"
TABLE = "sweep.csv"
_LONGEST_WRITE = 5.0  # seconds; an older draft is no other running sweep's
Point = dict[str, Any]


def canonical(content: Any) -> str:
    """Return JSON that is the same for equal contents, whatever the order of their keys."""
    return json.dumps(content, sort_keys=True, default=str)


def _short_digest(content: Any) -> str:
    return hashlib.sha256(canonical(content).encode()).hexdigest()[:20]


def rows_of(attempt: Attempt) -> list[Point]:
    """Return a point's rows of figures, or one row with the reason that it failed."""
    return [{"error": attempt.failure}] if attempt.failure else list(attempt.outcome)


class SweepStore:
    """A folder with sweep.json, which names the scenario, and a file for each finished point.

    Attributes:
        base: The scenario that its points are of.
        versions: The release that stored each of the points that have been loaded.
    """

    def __init__(self, folder: Path, base: Scenario, asked: Callable[[Scenario], Scenario]) -> None:
        """Begin or resume a sweep. `asked` makes the changes that the user asked for."""
        self._folder = folder
        self.base = base
        self.versions: list[str] = []
        # Of two sweeps that start together, one claims the folder, and the other finds its claim.
        with locked(folder):
            version = self._resume(asked) if (folder / MANIFEST).exists() else self._claim()
            clear_drafts(folder)
        clear_drafts(folder / "points", older_than=_LONGEST_WRITE)
        self._sweep_digest = _short_digest(self._manifest)

        # New points must mean what the stored ones do.
        migrated = as_stored_by(version, content_of(self.base))
        if migrated != content_of(self.base):
            warn(
                f"this sweep keeps the defaults of dynhedge {version}, which began it; for "
                "today's, choose another folder"
            )
        self.base = with_content(self.base, migrated)

    def _claim(self) -> str:
        """Begin a sweep in the folder, and return the version that began it."""
        if any(self._folder.glob("points/*.json")):
            cause = "it holds points, but no sweep.json to say of what"
            raise InputError(cause, file=str(self._folder))
        if (self._folder / TABLE).exists():
            cause = "it exists, and no sweep wrote it; choose another folder"
            raise InputError(cause, file=str(self._folder / TABLE))
        write_file(self._folder / MANIFEST, to_json(_STAMP | self._manifest))
        return __version__

    def _resume(self, asked: Callable[[Scenario], Scenario]) -> str:
        """Take up the folder's sweep if it is this one, and return the version that began it."""
        path = self._folder / MANIFEST
        stored = read_json(path)
        with located(file=path):
            check_format(stored, FORMAT)
        changed_keys = self._changes_to_the_built_in(stored, asked)
        if changed_keys:
            self.base = with_content(self.base, stored["scenario"])
        if any(stored.get(key) != value for key, value in self._manifest.items()):
            raise InputError(
                "it holds points of another scenario, or of other input files; choose another "
                "folder, or delete this one",
                file=str(self._folder),
            )
        if changed_keys:
            warn(
                f"this sweep goes on from the scenario that dynhedge {stored.get('version')} "
                f"stored with it. Today's built-in one differs in {', '.join(changed_keys)}; to "
                "sweep that, choose another folder"
            )
        return str(stored.get("version"))

    @property
    def _manifest(self) -> dict[str, Any]:
        """The scenario and its files' digests, as they would read back from sweep.json."""
        content = content_of(self.base)
        manifest = {"scenario": content, "files": self._file_digests(content)}
        return dict(json.loads(canonical(manifest)))

    def _changes_to_the_built_in(
        self, stored_manifest: dict[str, Any], asked: Callable[[Scenario], Scenario]
    ) -> list[str]:
        """Return the keys in which a built-in scenario has changed since it was stored.

        There are none unless it seems that the same command stored it, under another release.
        """
        stored = stored_manifest.get("scenario")
        current = self._manifest["scenario"]
        if not (is_built_in(self.base) and isinstance(stored, dict)):
            return []
        try:
            # If the same changes were asked for then, to make them again changes nothing.
            changed_again = content_of(asked(with_content(self.base, stored)))
        except InputError:
            return []
        is_same_command = (
            stored_manifest.get("version") != __version__
            and all(stored.get(key) == current.get(key) for key in ("study", "title"))
            and uses_data_folder(stored) == uses_data_folder(current)
            and canonical(changed_again) == canonical(stored)
        )
        if not is_same_command:
            return []
        return sorted(key for key in stored | current if stored.get(key) != current.get(key))

    def load(self, point: Point) -> Attempt | None:
        """Return what came of a point, or None if it must be run.

        A point is run again if it failed, or if its file is damaged or is another sweep's.
        """
        path = self._path(point)
        if not path.exists():
            return None
        try:
            content = read_json(path)
        except InputError:
            content = {}
        if type(content.get("format")) is int:
            with located(file=path):
                check_format(content, FORMAT)

        is_of_this_sweep = content.get("sweep", self._sweep_digest) == self._sweep_digest
        if not (_is_whole(content) and is_of_this_sweep):
            warn(f"{path} is damaged, or is another sweep's; its point is run again")
            return None
        rows = content["rows"]
        if rows[0].get("error"):
            return None
        self.versions.append(str(content.get("version")))
        return Attempt(rows, "", [str(message) for message in content.get("warnings", [])])

    def save(self, point: Point, attempt: Attempt) -> None:
        """Store what came of a point."""
        content = _STAMP | {
            "sweep": self._sweep_digest,
            "point": point,
            "rows": rows_of(attempt),
            "warnings": attempt.warnings,
        }
        write_file(self._path(point), json.dumps(content, default=str))

    def _path(self, point: Point) -> Path:
        """Return a point's file, whose name depends on its values and on any files they name."""
        name = _short_digest([point, self._file_digests(point)])
        return self._folder / "points" / f"{name}.json"

    def _file_digests(self, content: Any) -> dict[str, str]:
        """Return the digest of each of the user's files that these values name."""
        files = named_files(content, self.base)
        return {name: fingerprint(path) for name, path in files.items()}


def _is_whole(content: dict[str, Any]) -> bool:
    """Return whether a point's file has some rows of figures, and any warnings as a list."""
    rows = content.get("rows")
    if not (isinstance(rows, list) and rows):
        return False
    has_warnings_in_order = isinstance(content.get("warnings", []), list)
    return has_warnings_in_order and all(isinstance(row, dict) for row in rows)
