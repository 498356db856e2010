"""A curve's formula, written again for a later time 0."""

import ast
import keyword

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, ignoring
from dynhedge.market.formulas import to_expression

# The typeset signs that the formula reader takes, and that Python's grammar does not.
_PLAIN_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**"})


def later_formula(formula: str, years: int) -> str:
    """Return a curve's formula when time 0 is so many years on.

    The maturity T becomes T + years, and the age x at time 0 becomes x − years. So the same people
    have the same rate on the same date. All else stays as the user wrote it.

    >>> later_formula("a*exp(0.09*x + 0.08*T)", 3)
    'a*exp(0.09*(x - 3) + 0.08*(T + 3))'
    """
    if not isinstance(formula, str):
        raise InputError(f"expected a formula as text, found {type(formula).__name__}", "formula")
    years = checks.whole_number(years, "years", at_least=0, at_most=limits.YEARS)

    text = " ".join(formula.translate(_PLAIN_SIGNS).split())
    source = text.encode()  # the parser counts columns in bytes
    names = _names_in(text)
    spellings = {source[name.col_offset : name.end_col_offset].decode() for name in names}
    known_names = (spellings - {"t"}) | {"x", "T"}
    to_expression(formula, known_names)  # refuses what is no curve's formula
    if years == 0:
        return formula

    replacements = {"T": f"(T + {years})".encode(), "x": f"(x - {years})".encode()}
    # Working from the right leaves the columns of the remaining names as they are.
    for name in sorted(names, key=lambda name: name.col_offset, reverse=True):
        if name.id in replacements:
            before = source[: name.col_offset]
            after = source[name.end_col_offset :]
            source = before + replacements[name.id] + after
    later = source.decode()
    to_expression(later, known_names)  # it may have outgrown the limits on length and nesting
    return later


def _names_in(text: str) -> list[ast.Name]:
    """Return the names in a formula's syntax tree, or none if the text has no such tree."""
    # A parameter may be called lambda. In capitals it is no keyword, and fills the same columns.
    for word in keyword.kwlist:
        text = text.replace(word, word.upper())
    try:
        with ignoring(module="<unknown>"):
            tree = ast.parse(text, mode="eval")
    except (SyntaxError, ValueError, MemoryError, RecursionError):
        return []  # the formula reader says what is wrong
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
