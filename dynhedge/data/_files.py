"""The one place where files are read and written."""

import codecs
import errno
import hashlib
import io
import json
import os
import re
import signal
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Floats

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DRAFT = re.compile(r"\.[0-9a-f]{32}(-\d+)?\.(part|old)")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, found a {type(path).__name__}")
    return Path(path)


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES) -> bytes:
    source = as_path(path)
    try:
        with source.open("rb") as file:
            content = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {reason_of(error)}", file=str(path)) from None
    if len(content) > limit:
        raise InputError(f"the file is past the limit of {limit // 2**20} MB", file=str(path))
    return content


def fingerprint(path: PathLike) -> str:
    """Changes whenever the file's content does. Stored sweeps hold these."""
    return hashlib.sha256(read_bytes(path)).hexdigest()


def read_text(path: PathLike, limit: int = limits.FILE_BYTES) -> str:
    return decode(read_bytes(path, limit), path)


def read_json(path: PathLike) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected JSON: {error}", file=str(path)) from None
    if not isinstance(content, dict):
        raise InputError("expected a JSON object, with keys", file=str(path))
    return content


def decode(content: bytes, path: PathLike) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending, as text with newlines."""
    encodings = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    if not encodings and content[:400].count(0) > len(content[:400]) / 4:
        odd, even = content[1:400:2].count(0), content[:400:2].count(0)
        encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and re.search("[\xa1-\xff]{3}|Ã[\xa0-\xbf]", text):
            warn(f"{path}: read as Windows-1252; if names look wrong, save it as UTF-8")
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("expected text in UTF-8, UTF-16 or Windows-1252", file=str(path))


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write whole or not at all, making the folder if need be."""
    write_files(Path(path).parent, {Path(path).name: content})
    return Path(path)


def write_files(folder: PathLike, contents: Mapping[str, str | bytes]) -> None:
    """Write all or none, so that one run's files never stand beside another's.

    A request to stop waits until that is done. Only a kill that cannot wait may leave a part, and
    that is of one run alone: the earlier files all go, the last first, before any new one comes.
    """
    mark = uuid.uuid4().hex
    targets = [Path(folder, name) for name in contents]
    drafts, earlier = (
        [Path(folder, f".{mark}-{i}.{kind}") for i in range(len(targets))]
        for kind in ("part", "old")
    )
    target, moves = Path(folder, *list(contents)[:1]), list[tuple[Path, Path]]()
    with _stops_put_off():
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for target, draft, content in zip(targets, drafts, contents.values(), strict=True):
                if target.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "a folder is in the way")
                draft.write_bytes(content.encode() if isinstance(content, str) else content)
            # One file alone is replaced in one step.
            for target, old in reversed([*zip(targets, earlier, strict=True)] * (len(targets) > 1)):
                if target.exists():
                    moves.append((target, old))
                    target.replace(old)
            for target, draft in zip(targets, drafts, strict=True):
                moves += [(draft, target)] * (len(targets) > 1)
                draft.replace(target)
        except BaseException as error:
            for source, destination in reversed(moves):
                with suppress(OSError):
                    if not source.exists():
                        destination.replace(source)
            if isinstance(error, OSError):
                raise InputError(f"cannot write it: {reason_of(error)}", file=str(target)) from None
            raise
        else:
            _remove(earlier)
        finally:
            _remove(drafts)


@contextmanager
def _stops_put_off() -> Iterator[None]:
    """Until the block is over. Only the main thread can do that."""
    received: list[int] = []
    handlers = {}
    with suppress(ValueError):
        for name in ("SIGTERM", "SIGHUP"):
            if (number := getattr(signal, name, None)) and signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda found, _: received.append(found))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received[:1]:
            signal.raise_signal(number)


def clear_drafts(folder: Path, older_than: float = 0.0) -> None:
    """What a killed run left. Where others may be writing now, give an age in seconds."""
    with suppress(OSError):
        for path in folder.iterdir():
            if _DRAFT.fullmatch(path.name):
                with suppress(OSError):
                    if not older_than or time.time() - path.stat().st_mtime > older_than:
                        path.unlink()


def _remove(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def reason_of(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


# --------------------------------------------------------------------------------------------------
# NumPy's archives of arrays.

_FACTS = "facts"


def write_arrays(path: PathLike, facts: Mapping[str, Any], arrays: Mapping[str, Floats]) -> None:
    """With the facts beside them, as JSON."""
    content, named = io.BytesIO(), dict[str, Any]({**arrays, _FACTS: json.dumps(facts)})
    np.savez(content, **named)
    write_file(as_path(path), content.getvalue())


def read_arrays(path: PathLike) -> tuple[dict[str, Any], dict[str, Floats]]:
    """What `write_arrays` wrote. That is not compressed, so it may be as large as its file."""
    arrays = _archive(path, lambda: as_path(path).open("rb"))
    try:
        facts = json.loads(str(arrays.pop(_FACTS, "{}")))
        return dict(facts), {
            name: array.astype(float, copy=False) for name, array in arrays.items()
        }
    except (ValueError, TypeError):
        raise InputError("expected an archive that dynhedge saved", file=str(path)) from None


def _archive(path: PathLike, opened: Callable[[], BinaryIO]) -> dict[str, Any]:
    try:
        with opened() as file:
            most = max(8 * limits.FILE_BYTES, file.seek(0, os.SEEK_END))
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > most:
                    raise ValueError("it unpacks to more than 512 MB")
            file.seek(0)
            return dict(np.load(file, allow_pickle=False))
    except InputError:
        raise
    except Exception as error:  # whatever the zip and array readers raise
        cause = f"cannot read it as a NumPy .npz archive: {reason_of(error)}"
        raise InputError(cause, file=str(path)) from None


def read_cohort_arrays(path: PathLike) -> dict[tuple[str, float], Floats]:
    """What ``numpy.savez`` wrote, under names such as "book 55"."""
    arrays = _archive(path, lambda: io.BytesIO(read_bytes(path)))
    by_cohort = {}
    for name, array in arrays.items():
        if not (found := re.fullmatch(r"(.+) (\d+(?:\.\d+)?)", name)):
            cause = f'expected names such as "book 55", a population and an age; found {name!r}'
            raise InputError(cause, file=str(path))
        by_cohort[found[1], float(found[2])] = array
    return by_cohort
