"""Plain text made safe for Markdown and LaTeX, and the templates that use it."""

import re
import unicodedata
from functools import cache
from typing import Any

_LATEX = {c: rf"\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ or \midrule it would open an optional argument
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "“": "``",
    "”": "''",
    "²": "$^2$",
    "·": r"$\cdot$",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # LaTeX has no names for those that look Latin


def greek_name(character: str) -> str | None:
    """The LaTeX and sympy name of a Greek letter."""
    letter = unicodedata.normalize("NFKC", character)[0]
    found = _GREEK.fullmatch(unicodedata.name(letter, ""))
    if (
        not found
        or found[2] == "OMICRON"
        or (found[1] == "CAPITAL" and letter not in _GREEK_CAPITALS)
    ):
        return None
    name = found[2].lower().replace("lamda", "lambda")
    return name.capitalize() if found[1] == "CAPITAL" else name


def latex_text(text: str) -> str:
    def escaped(character: str) -> str:
        name = greek_name(character)
        return rf"$\{name}$" if name else _LATEX.get(character, character)

    return re.sub("-(?=-)", "-{}", "".join(map(escaped, text)))


def markdown_text(text: str) -> str:
    """An underscore inside a word is no emphasis, so std_grid stays legible."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def render(template: str, **values: Any) -> str:
    return str(_environment().get_template(template).render(values))


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dynhedge.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["tex"] = latex_text
    return environment
