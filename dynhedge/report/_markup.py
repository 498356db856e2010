"""Plain text made safe for Markdown and LaTeX, and the templates that use it."""

import re
import unicodedata
from functools import cache
from typing import Any

_LATEX_ESCAPES = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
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
_HYPHEN_BEFORE_ANOTHER = re.compile("-(?=-)")  # LaTeX would join the two into a dash
_GREEK_LETTER = re.compile(r"GREEK (?P<case>SMALL|CAPITAL) LETTER (?P<name>\w+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # LaTeX has no names for those that look Latin
_MARKDOWN_MARK = re.compile(
    r"[\\`*\[\]<>|&$~]"
    r"|(?<![^\W_])_"  # an underscore with no letter or digit before it
    r"|_(?![^\W_])"  # or with none after it
)


def greek_name(character: str) -> str | None:
    """Return the name that LaTeX and sympy give a Greek letter, or None if there is none."""
    letter = unicodedata.normalize("NFKC", character)[0]
    greek = _GREEK_LETTER.fullmatch(unicodedata.name(letter, ""))
    if not greek or greek["name"] == "OMICRON":
        return None
    name = greek["name"].lower().replace("lamda", "lambda")  # Unicode spells it with no b
    if greek["case"] == "SMALL":
        return name
    return name.capitalize() if letter in _GREEK_CAPITALS else None


def latex_text(text: str) -> str:
    """Return the LaTeX that prints this text as it stands."""
    escaped = "".join(_latex_character(character) for character in text)
    return _HYPHEN_BEFORE_ANOTHER.sub("-{}", escaped)


def markdown_text(text: str) -> str:
    """Return the Markdown that shows this text as it stands.

    An underscore inside a word is no emphasis, so it is left alone and std_grid stays legible.
    """
    return _MARKDOWN_MARK.sub(r"\\\g<0>", text)


def render(template: str, **values: Any) -> str:
    """Return a file of the folder `templates`, filled in with these values."""
    return str(_environment().get_template(template).render(values))


def _latex_character(character: str) -> str:
    if name := greek_name(character):
        return rf"$\{name}$"
    return _LATEX_ESCAPES.get(character, character)


@cache
def _environment() -> Any:
    """Return the Jinja environment. It escapes HTML by itself, and LaTeX by the filter `tex`."""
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
