"""Paths as a report may show them. It is passed on, so it must not tell where files are kept."""

import os
import re
from contextlib import suppress
from pathlib import Path

_ABSOLUTE = re.compile(r"(?<![\w./\\)\]])(?:[A-Za-z]:)?[/\\](?=\S)")
_SEPARATOR = re.compile(r"[/\\]")


def relative_to(folder: Path, path: Path) -> str:
    """The way from a folder to a path, or that path itself if there is none."""
    with suppress(ValueError):  # on Windows, another drive has no relative path
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    return str(path)


def without_folders(text: str) -> str:
    """With each absolute path cut to its part below the working folder, or else to its name."""
    position = 0
    while start := _ABSOLUTE.search(text, position):
        folder = _folder_at(text[start.start() :])
        is_below = Path(folder).is_relative_to(Path.cwd()) and Path(folder) != Path.cwd()
        kept = f"{relative_to(Path.cwd(), Path(folder))}/" if is_below else ""
        text = text[: start.start()] + kept + text[start.start() + len(folder) :]
        position = start.start() + len(kept) + 1
    return text


def _folder_at(text: str) -> str:
    """The longest start of the text that is a folder. A name may have blanks, so we try each."""
    folder = ""
    for separator in list(_SEPARATOR.finditer(text))[1:]:
        if not os.path.isdir(text[: separator.end()]):  # noqa: PTH112 (Path's raises on long names)
            break
        folder = text[: separator.end()]
    return folder
