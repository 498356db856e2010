"""File paths as a report may show them.

A report is passed on to other people, so it must not tell where its author keeps files.
"""

import os
import re
from pathlib import Path

# An absolute path starts with a separator, perhaps after a drive letter. A separator that follows
# a word, a dot or a closing bracket belongs to a relative path or a fraction.
_START_OF_ABSOLUTE_PATH = re.compile(r"(?<![\w./\\)\]])(?:[A-Za-z]:)?[/\\](?=\S)")
_SEPARATOR = re.compile(r"[/\\]")


def relative_to(folder: Path, path: Path) -> str:
    """Return the relative path from a folder to a path, or the path itself if there is none."""
    try:
        relative = os.path.relpath(path, folder.resolve())
    except ValueError:  # on Windows, another drive has no relative path
        return str(path)
    return Path(relative).as_posix()


def without_folders(text: str) -> str:
    """Return the text with each absolute path in it shortened.

    A path below the working folder becomes relative to that folder. Any other loses its folders.
    """
    position = 0
    while match := _START_OF_ABSOLUTE_PATH.search(text, position):
        start = match.start()
        folder = _leading_folder(text[start:])
        shown = _folder_as_shown(Path(folder))
        text = text[:start] + shown + text[start + len(folder) :]
        position = start + len(shown) + 1
    return text


def _leading_folder(text: str) -> str:
    """Return the longest start of the text that is an existing folder, other than the root.

    A folder's name may have blanks in it, so only the file system can say where a path ends.
    """
    separators = list(_SEPARATOR.finditer(text))
    folder = ""
    for separator in separators[1:]:
        candidate = text[: separator.end()]
        if not os.path.isdir(candidate):  # noqa: PTH112 (Path.is_dir raises on long names)
            break
        folder = candidate
    return folder


def _folder_as_shown(folder: Path) -> str:
    """Return the way down to a folder from the working one, or nothing if it is not below it."""
    working_folder = Path.cwd()
    if folder == working_folder or not folder.is_relative_to(working_folder):
        return ""
    return f"{relative_to(working_folder, folder)}/"
