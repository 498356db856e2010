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

MANIFEST, _FORMAT = "written.json", 1
SCENARIO_FILE = "scenario.toml"  # which some results write, and a user may have written too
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
    """Write all or none. The last of the `contents` is the last to appear."""
    files = {name: c.encode() if isinstance(c, str) else c for name, c in contents.items()}
    with locked(folder):
        written = _manifest_of(folder)
        for name, content in files.items():
            _check_replaceable(folder / name, content, written.get(name), inputs)

        left = {n: d for n, d in written.items() if n not in files and (folder / n).is_file()}
        digests = left | {name: _digest(content) for name, content in files.items()}
        manifest = json.dumps({"format": _FORMAT, "files": digests}, indent=1, sort_keys=True)
        clear_drafts(folder)
        write_files(folder, {MANIFEST: manifest + "\n", **files})
    _warn_of_leftovers(folder, left.keys(), inputs)


def _check_replaceable(
    path: Path, content: bytes, written: str | None, inputs: Collection[Path]
) -> None:
    """`written` is the digest that the manifest has for this file, if it has one."""
    if not path.is_file() or (found := _digest_of(path)) == _digest(content):
        return
    if any(_is_same_file(path, each) for each in inputs):
        cause = "it is an input of this run"
    elif written == found:
        return
    elif written:
        cause = "it has been changed since dynhedge wrote it"
    else:
        cause = "it exists, and dynhedge did not write it"
    raise InputError(f"{cause}; choose another folder, or move this file", file=str(path))


def _manifest_of(folder: Path) -> dict[str, str]:
    """The digest of each file that dynhedge wrote there."""
    if not (path := folder / MANIFEST).is_file():
        # A sweep that was stored without a manifest must still resume.
        is_sweep = (folder / "sweep.json").exists()
        return {"sweep.csv": _digest_of(folder / "sweep.csv")} if is_sweep else {}
    content = read_json(path)
    if not isinstance(digests := content.get("files"), dict):
        raise InputError(
            "it exists, and dynhedge did not write it; choose another folder", file=str(path)
        )
    with located(file=path):
        check_format(content, _FORMAT)
    return digests


def _warn_of_leftovers(folder: Path, names: Collection[str], inputs: Collection[Path]) -> None:
    """An earlier run's files could pass for this one's, but someone may still need them."""
    paths = [Path(n) for n in names if not any(_is_same_file(folder / n, each) for each in inputs)]
    stems = [path.stem for path in paths]
    if left := sorted({f"{p.stem}.*" if stems.count(p.stem) > 1 else p.name for p in paths}):
        warn(f"{folder} still has {', '.join(left)} from an earlier run")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]
    except OSError:
        return "unreadable"


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
