"""A closed form's derivation, set out for reading as text or LaTeX."""

import textwrap

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer
from sympy.printing.str import StrPrinter

from dynhedge.dynamic import ClosedForm
from dynhedge.report._derivation import Equation, Increment, PartialOfG, Section, sections_of
from dynhedge.report._layout import TERMINAL_WIDTH
from dynhedge.report._markup import greek_name, render

_TEXT_WIDTH = 96
_LATEX_WIDTH = 75  # in characters of the text form
_LATEX_LINE_BREAK = " \\\\\n  &\\qquad "
_SIGN_WIDTH = len(" + ")
_INDENT_WITHIN_A_TERM = " " * 8


class _TextPrinter(StrPrinter):
    """A printer of formulas as text. sympy calls `_print_X` for an expression of the class X."""

    def __init__(self) -> None:
        super().__init__({"full_prec": False})

    def _print_Dummy(self, symbol: sympy.Dummy) -> str:
        return str(symbol.name)

    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        return f"{derivative.expr.func}'({derivative.variables[0]})"

    def _print_Increment(self, increment: Increment) -> str:
        variable, coefficient = increment.args
        return f"{_coefficient_text(self, coefficient)} d{variable}".lstrip()

    def _print_PartialOfG(self, derivative: PartialOfG) -> str:
        [variable] = derivative.args
        return f"∂G/∂{variable}"


class _LatexPrinter(LatexPrinter):
    """A printer of formulas as LaTeX, with a thin space between the factors of a product."""

    def __init__(self) -> None:
        super().__init__({"mul_symbol": r"\,"})

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        name = _with_greek_spelt_out(symbol.name)
        return str(self._deal_with_super_sub(name, style=style))

    def _print_Derivative(self, derivative: sympy.Derivative) -> str:
        return rf"\partial_t {self._print(derivative.expr)}"

    def _print_Increment(self, increment: Increment) -> str:
        variable, coefficient = increment.args
        return rf"{_coefficient_text(self, coefficient)}\,\mathrm{{d}}{self._print(variable)}"

    def _print_PartialOfG(self, derivative: PartialOfG) -> str:
        [variable] = derivative.args
        return rf"\partial G / \partial {self._print(variable)}"


def derivation_text(form: ClosedForm) -> str:
    """Return a closed form's derivation as text that fits a terminal."""
    printer = _TextPrinter()
    blocks = [_section_as_text(section, printer) for section in sections_of(form)]
    return "\n\n".join(blocks) + "\n"


def derivation_latex(form: ClosedForm) -> str:
    """Return a closed form's derivation as a LaTeX document that compiles as it stands."""
    printer = _LatexPrinter()
    sections = []
    for section in sections_of(form):
        equations = [_equation_as_latex(equation, printer) for equation in section.equations]
        sections.append((section.title, section.text, equations))
    return render("derivation.tex", sections=sections)


def _section_as_text(section: Section, printer: _TextPrinter) -> str:
    underline = "-" * len(section.title)
    lines = [section.title, underline, *textwrap.wrap(section.text, _TEXT_WIDTH)]
    if section.equations:
        lines.append("")
    for equation in section.equations:
        lines += _equation_as_lines(equation, printer)
    return "\n".join(lines)


def _equation_as_lines(equation: Equation, printer: _TextPrinter) -> list[str]:
    """Return an equation as lines of text, with later terms below the first."""
    opening = f"  {printer.doprint(equation.left)} = "
    closing = ""
    if equation.in_exponent:
        opening += "exp("
        closing = ")"
    sum_lines = _sum_as_lines(equation.terms, printer, _TEXT_WIDTH - len(opening))
    line_break = "\n" + " " * len(opening)
    text = opening + line_break.join(sum_lines) + closing

    lines = []
    for line in text.splitlines():  # one term alone may be too long
        lines += textwrap.wrap(
            line, TERMINAL_WIDTH, subsequent_indent=_INDENT_WITHIN_A_TERM, break_on_hyphens=False
        )
    return lines


def _equation_as_latex(equation: Equation, printer: _LatexPrinter) -> str:
    """Return an equation as rows of an `align` environment."""
    right = _LATEX_LINE_BREAK.join(_sum_as_lines(equation.terms, printer, _LATEX_WIDTH))
    if equation.in_exponent:
        right = rf"\exp\bigl({right}\bigr)"
    return f"{printer.doprint(equation.left)} &= {right}"


def _sum_as_lines(terms: list[sympy.Expr], printer: Printer, width: int) -> list[str]:
    """Return a sum on lines of at most this width, broken only between its terms.

    A term is measured in its text form, since the length of its LaTeX says little of its size.
    """
    if not terms:
        return ["0"]
    lines: list[str] = []
    used = 0
    for term in terms:
        printed = printer.doprint(term)
        as_text = printed if isinstance(printer, _TextPrinter) else _TextPrinter().doprint(term)
        length = _SIGN_WIDTH + len(as_text)
        if not lines:
            lines.append(printed)
            used = length
        elif used + length <= width:
            lines[-1] += f" {_with_sign(printed)}"
            used += length
        else:
            lines.append(_with_sign(printed))
            used = length
    return lines


def _with_sign(term: str) -> str:
    """Return a printed term as it follows another in a sum: "+ x" or "- x"."""
    if term.startswith("-"):
        return f"- {term[1:].lstrip()}"
    return f"+ {term}"


def _coefficient_text(printer: Printer, coefficient: sympy.Expr) -> str:
    """Return what stands before a differential: nothing for 1, and a sum in brackets."""
    if coefficient == 1:
        return ""
    text = str(printer._print(coefficient))
    return f"({text})" if coefficient.is_Add else text


def _with_greek_spelt_out(name: str) -> str:
    """Return a symbol's name with beta in place of β, which is the form that sympy typesets."""
    pieces = []
    for character in name:
        spelt_out = greek_name(character)
        pieces.append(character if spelt_out is None else spelt_out)
    return "".join(pieces)
