"""Sphinx's settings for the manual as a site. `python3 tasks.py site` builds it.

The pages are the plain Markdown files. What only a site needs is added here as they are read: the
contents, in the order of the README's table, and a reference from the docstrings.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import dynhedge as dh

sys.path.append(str(Path(__file__).resolve().parents[2]))
from tests.interface import RETURNED, has_public_members

project = html_title = "dynhedge"
release = dh.__version__
root_doc, REFERENCE = "README", "docs/site/reference"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "reports/*/report.md"]
exclude_patterns = [".*", "out"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # the docstrings' backquotes are Markdown's
napoleon_custom_sections = [("Columns", "params_style")]
napoleon_use_ivar = True
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
html_theme = "furo"
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_math_renderer = "mathml"
html_show_copyright = False


def contents(readme: str) -> str:
    parts: dict[str, list[str]] = {}
    for title, page in re.findall(r"^\| (?:\*\*(\w+)\*\* )?\| \[.*?\]\((\S+)\.md\)", readme, re.M):
        parts.setdefault(title or list(parts)[-1], []).append(page)
    parts["Reference"].append(REFERENCE)
    parts["Reports"] = ["reports/*/report"]
    return "".join(
        "\n".join(["\n```{toctree}", f":caption: {title}", ":hidden:", ":glob:", *pages, "```\n"])
        for title, pages in parts.items()
    )


def reference() -> str:
    """Of each public name, and of the results that users meet and never name."""
    entries = []
    for item in [*(getattr(dh, name) for name in dh.__all__ if name[0] != "_"), *RETURNED]:
        name = item.__name__
        module = "dynhedge" if name in dh.__all__ else item.__module__
        if not inspect.isclass(item):
            entries.append(f".. autofunction:: {module}.{name}")
            continue
        members = "\n   :members:\n   :inherited-members: BaseException, tuple"
        signature = "" if module == "dynhedge" else "()"
        entries.append(
            f".. autoclass:: {module}.{name}{signature}" + members * has_public_members(item)
        )
    return "\n\n" + "\n\n".join(entries) + "\n"


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += contents(source[0])
    elif page == REFERENCE:
        source[0] += reference()


def without_type(
    app: Sphinx, what: str, name: str, item: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes a property's words before a colon for its type."""
    if what in ("property", "attribute") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def as_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="equation">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", without_type, priority=0)
    app.connect("build-finished", add_front_page)
