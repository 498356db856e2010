"""A folder of results, in which nothing of the user's is ever overwritten.

Its manifest lists each file that dynhedge wrote, with a digest. Only such a file may be replaced,
and only while it is as it was written.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.schema import check_format
from dynhedge.data._files import clear_drafts, read_json, reason_of, write_files

MANIFEST = "written.json"
SCENARIO_FILE = "scenario.toml"  # which some results write, and a user may have written too
_FORMAT = 1
_DIGEST_LENGTH = 20  # hexadecimal digits
_LOCK = ".written.lock"
_LONGEST_WAIT = 60  # seconds; another run holds the lock only while it writes


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep every other run from writing to it meanwhile."""
    import filelock

    # This kind leaves no file behind, and works on a shared drive.
    lock = filelock.SoftFileLock(folder / _LOCK, timeout=_LONGEST_WAIT)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        cause = f"another run is writing there; if none is, delete its file {_LOCK}"
        raise InputError(cause, file=str(folder)) from None
    except OSError as error:
        raise InputError(f"cannot write it: {reason_of(error)}", file=str(folder)) from None
    try:
        yield
    finally:
        lock.release()


def write_results(
    folder: Path, contents: Mapping[str, str | bytes], inputs: Collection[Path] = ()
) -> None:
    """Write all of some files, or none, and enter them in the folder's manifest.

    Args:
        folder: Where to write.
        contents: Each file's content, by its name. The last is the last to appear.
        inputs: The files that this run has read, which must not be replaced.
    """
    files = {
        name: content.encode() if isinstance(content, str) else content
        for name, content in contents.items()
    }
    with locked(folder):
        recorded = _manifest_of(folder)
        for name, content in files.items():
            _check_replaceable(folder / name, content, recorded.get(name), inputs)

        leftovers = {
            name: digest
            for name, digest in recorded.items()
            if name not in files and (folder / name).is_file()
        }
        digests = leftovers | {name: _digest(content) for name, content in files.items()}
        manifest = json.dumps({"format": _FORMAT, "files": digests}, indent=1, sort_keys=True)
        clear_drafts(folder)
        write_files(folder, {MANIFEST: manifest + "\n", **files})
    _warn_of_leftovers(folder, leftovers.keys(), inputs)


def _check_replaceable(
    path: Path, content: bytes, recorded_digest: str | None, inputs: Collection[Path]
) -> None:
    """Refuse to change a file, unless it is as the manifest recorded it and is no input."""
    if not path.is_file():
        return
    present_digest = _digest_of_file(path)
    if present_digest == _digest(content):
        return

    if _is_among(path, inputs):
        cause = "it is an input of this run"
    elif recorded_digest == present_digest:
        return
    elif recorded_digest:
        cause = "it has been changed since dynhedge wrote it"
    else:
        cause = "it exists, and dynhedge did not write it"
    raise InputError(f"{cause}; choose another folder, or move this file", file=str(path))


def _manifest_of(folder: Path) -> dict[str, str]:
    """Return the digest of each file that dynhedge wrote in a folder."""
    path = folder / MANIFEST
    if not path.is_file():
        # A sweep that was stored without a manifest must still resume.
        is_sweep = (folder / "sweep.json").exists()
        return {"sweep.csv": _digest_of_file(folder / "sweep.csv")} if is_sweep else {}
    content = read_json(path)
    digests = content.get("files")
    if not isinstance(digests, dict):
        raise InputError(
            "it exists, and dynhedge did not write it; choose another folder", file=str(path)
        )
    with located(file=path):
        check_format(content, _FORMAT)
    return digests


def _warn_of_leftovers(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """Warn of an earlier run's files, which could pass for this one's.

    They are not deleted, since someone may still need them.
    """
    paths = [Path(name) for name in names if not _is_among(folder / name, inputs)]
    stems = [path.stem for path in paths]
    labels = {f"{path.stem}.*" if stems.count(path.stem) > 1 else path.name for path in paths}
    if labels:
        warn(f"{folder} still has {', '.join(sorted(labels))} from an earlier run")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


def _digest_of_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]
    except OSError:
        return "unreadable"


def _is_among(path: Path, files: Collection[Path]) -> bool:
    """Return whether a path leads to one of these files, under any name."""
    return any(_is_same_file(path, file) for file in files)


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
