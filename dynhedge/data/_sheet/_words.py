"""Headings and labels in the plain forms in which all the readers' patterns are written."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TypeVar

_Meaning = TypeVar("_Meaning")

_LONGEST_HEADING = 500  # characters; the rest is not looked at
_NOTE_IN_BRACKETS = (
    r"[a-eg-ln-su]"  # a letter; but x and y are ages, and m, f, t and v are sexes
    r"|\d\d?|\*+"
    r"|(foot|see )?notes? ?\w{0,2}"
    r"|table \d+"
    r"|(prov|prel|est|rev|proj|voorl)[a-z]*\.?"  # provisional, estimated, revised and the like
)
_FOOTNOTE_MARK = (
    rf" ?([*†‡§¶#]|\(({_NOTE_IN_BRACKETS})\)|\[({_NOTE_IN_BRACKETS})\])"
    r"| \d\)"  # as in "Total 1)"
)
_FOOTNOTE_MARKS_AT_END = re.compile(rf"(?<=\S)({_FOOTNOTE_MARK}){{1,4}}$")


def normalised(text: str) -> str:
    """Return a text without case or accents, and with one blank for any blanks and underscores."""
    decomposed = unicodedata.normalize("NFKD", text).casefold().replace("_", " ")
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return " ".join(unaccented.split())


@lru_cache(maxsize=4096)
def unmarked(heading: str) -> str:
    """Return a heading normalised, and without marks as in "Female*", "Age¹" and "2022 (p)"."""
    # Superscripts go first, since normalising would turn them into ordinary digits and letters.
    letters = [letter for letter in heading[:_LONGEST_HEADING] if not _is_superscript(letter)]
    text = normalised("".join(letters))
    return _FOOTNOTE_MARKS_AT_END.sub("", text).lstrip("*†‡ ")


def _is_superscript(letter: str) -> bool:
    return unicodedata.decomposition(letter).startswith("<super>")


def first_stated(read: Callable[[str], _Meaning | None], texts: Iterable[str]) -> _Meaning | None:
    """Return what `read` finds in the first of the texts in which it finds anything."""
    for text in texts:
        if meaning := read(text):
            return meaning
    return None
