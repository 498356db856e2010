"""Fonts for the characters that the usual one lacks, such as Chinese ones."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from dynhedge._base.errors import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontEntry
    from matplotlib.text import Text

_MOST_CHARACTERS_NAMED = 8  # in a warning
_REGULAR_WEIGHT = 400


def add_fallback_fonts(figure: "Figure") -> None:
    """Give each text of a figure the further fonts that it needs, and warn if none will do."""
    in_no_font: set[str] = set()
    for text in _texts_in(figure):
        if text.get_text().isascii():
            continue
        fallbacks: list[str] = []
        for character in _missing_characters(text):
            family = _family_with(character)
            if not family:
                in_no_font.add(character)
            elif family not in fallbacks:
                fallbacks.append(family)
        text.set_fontfamily([*text.get_fontfamily(), *fallbacks])

    if in_no_font:
        named = sorted(in_no_font)[:_MOST_CHARACTERS_NAMED]
        warn(
            f"no installed font has {' '.join(named)}, so a figure shows boxes; "
            "install one that does, such as Noto Sans CJK"
        )


def _texts_in(artist: Any) -> Iterator["Text"]:
    """Yield the texts within an artist, but not the ticks of an axis that shows only numbers.

    matplotlib's `findobj` would first have to make those ticks.
    """
    from matplotlib import axis, text, ticker

    if isinstance(artist, text.Text):
        yield artist
    is_numeric_axis = isinstance(artist, axis.Axis) and isinstance(
        artist.get_major_formatter(), ticker.ScalarFormatter
    )
    children = [artist.label] if is_numeric_axis else artist.get_children()
    for child in children:
        yield from _texts_in(child)


def _missing_characters(text: "Text") -> list[str]:
    """Return the printable characters of a text that its own font lacks, sorted."""
    from matplotlib import font_manager

    path = str(font_manager.findfont(text.get_fontproperties()))
    available = _code_points_in(path)
    return [
        character
        for character in sorted(set(text.get_text()))
        if character.isprintable() and ord(character) not in available
    ]


@lru_cache(maxsize=64)
def _code_points_in(path: str) -> frozenset[int]:
    """Return the Unicode code points that a font file can draw."""
    from matplotlib.ft2font import FT2Font

    return frozenset(FT2Font(path).get_charmap())


@lru_cache(maxsize=4096)
def _family_with(character: str) -> str | None:
    """Return the name of the best installed font that has a character, if any has it."""
    for font in _upright_fonts():
        with suppress(OSError, RuntimeError):
            if ord(character) in _code_points_in(font.fname):
                return font.name
    return None


def _upright_fonts() -> list["FontEntry"]:
    """Return the installed upright fonts, the best first."""
    from matplotlib import font_manager

    # matplotlib's own list may be out of date.
    manager = font_manager.fontManager
    listed = {font.fname for font in manager.ttflist}
    for path in set(font_manager.findSystemFonts()) - listed:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)

    # The Last Resort font claims every character, but draws only boxes.
    upright = [
        font
        for font in manager.ttflist
        if font.style == "normal" and "Last Resort" not in font.name
    ]
    return sorted(upright, key=_preference)


def _preference(font: "FontEntry") -> tuple[bool, bool, str]:
    """Return a key that sorts regular weights first, and among them fonts without serifs."""
    is_regular = font.weight == _REGULAR_WEIGHT
    is_sans = "Sans" in font.name
    return not is_regular, not is_sans, font.name
