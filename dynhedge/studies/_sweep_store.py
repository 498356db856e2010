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
    return json.dumps(content, sort_keys=True, default=str)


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
        """`asked` makes the changes that the user asked for."""
        self._folder = folder
        self.base = base
        self.versions: list[str] = []
        # Of two sweeps that start together, one claims the folder, and the other finds its claim.
        with locked(folder):
            version = self._resume(asked) if (folder / MANIFEST).exists() else self._claim()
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
        if (self._folder / TABLE).exists():
            cause = "it exists, and no sweep wrote it; choose another folder"
            raise InputError(cause, file=str(self._folder / TABLE))
        write_file(self._folder / MANIFEST, to_json(_STAMP | self._manifest))
        return __version__

    def _resume(self, asked: Callable[[Scenario], Scenario]) -> str:
        """Take up the folder's sweep, if it is this one. It returns the version that began it."""
        found = read_json(path := self._folder / MANIFEST)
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

    def load(self, point: Point) -> Attempt | None:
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
        if rows[0].get("error"):
            return None
        self.versions.append(str(content.get("version")))
        return Attempt(rows, "", [*map(str, messages)])

    def save(self, point: Point, attempt: Attempt) -> None:
        """Store what came of a point."""
        content = _STAMP | {"sweep": self._sweep, "point": point}
        content |= {"rows": rows_of(attempt), "warnings": attempt.warnings}
        write_file(self._path(point), json.dumps(content, default=str))

    def _path(self, point: Point) -> Path:
        digest = hashlib.sha256(canonical([point, self._digests(point)]).encode())
        return self._folder / "points" / f"{digest.hexdigest()[:20]}.json"

    def _digests(self, content: Any) -> dict[str, str]:
        files = named_files(content, self.base)
        return {name: fingerprint(path) for name, path in files.items()}
