"""A report: paragraphs, tables and figures, written to a folder in the formats asked for."""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import InputError
from dynhedge._base.types import Progress
from dynhedge._version import __version__
from dynhedge.data import PathLike, write_results
from dynhedge.report._layout import blocks_of, width_of
from dynhedge.report._markup import markdown_text, render
from dynhedge.report._style import saved
from dynhedge.report._table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("html", "md", "csv", "tex", "png", "pdf", "json", "xlsx")
_PAGE_WIDTH = 104  # characters of a table that fit across A4
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LATEX_HEADING = 14  # characters on a line, unless the column is wider
_LATEX_SIZES = ((78, "normalsize"), (90, "small"), (100, "footnotesize"), (115, "scriptsize"))


class Heading(str):
    """Starts a section. Any other text in a report is a paragraph."""


class Detail(Heading):
    """Starts a section that a page shows folded."""


class Caution(str):
    """A warning."""


@dataclass(frozen=True)
class Plot:
    """`name` is its file name. It is drawn only when written."""

    name: str
    caption: str
    draw: Callable[[], "Figure"]


Part: TypeAlias = str | Table | Plot


def folded(sections: Mapping[str, Sequence[Part]]) -> list[Part]:
    """Each under its heading. One with no parts is left out."""
    return [part for title, parts in sections.items() if parts for part in (Detail(title), *parts)]


def checked_formats(formats: str | Iterable[str] | None) -> frozenset[str]:
    """From a list, or from text such as "html,csv". By default, all but the workbook."""
    if formats is None:
        names = [name for name in FORMATS if name != "xlsx"]
    elif isinstance(formats, str):
        names = [name.strip().lower() for name in formats.split(",")]
    elif not (isinstance(formats, Iterable) and (names := list(formats))):
        raise InputError(f"expected some of {', '.join(FORMATS)}; found {formats!r}", "formats")
    chosen = {checks.one_of(name, "formats", FORMATS) for name in names}
    # Markdown has no pictures in it, so it needs them beside it.
    return frozenset([*chosen, *["png"] * ("md" in chosen)])


@dataclass(frozen=True)
class Report:
    """`record` is the resolved scenario, as TOML; `published` has the columns of published.csv."""

    title: str
    parts: Sequence[Part]
    record: str = ""
    published: pd.DataFrame | None = None

    def with_warnings(self, messages: Sequence[str]) -> "Report":
        """They follow the opening sentences, before any figure that they cast doubt on."""
        opening = list(takewhile(lambda part: type(part) is str, self.parts))
        cautions = [Caution(f"Warning: {text}.") for text in messages]
        return replace(self, parts=[*opening, *cautions, *self.parts[len(opening) :]])

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.parts if isinstance(part, Table)]

    def write(
        self,
        folder: PathLike,
        *,
        formats: Collection[str] = checked_formats(None),
        progress: Progress | None = None,
        beside: Mapping[str, str] | None = None,
        inputs: Collection[Path] = (),
    ) -> Path:
        """Write the report and a file for each part. Return its page, or with none the folder.

        They and the files `beside` them are all written, or none is. None replaces one of the
        `inputs`, or any file that an earlier report did not write.
        """
        out, images = Path(folder), {}
        files: dict[str, str | bytes] = dict(beside or {})
        writers = {"csv": Table.to_csv, "md": Table.to_markdown, "tex": to_latex}
        for table in self.tables:
            files |= {
                f"{table.name}.{k}": text(table) for k, text in writers.items() if k in formats
            }
        needs_plots = any(name in formats for name in ("html", "png", "pdf"))
        plots = [part for part in self.parts if isinstance(part, Plot) and needs_plots]
        for i, plot in enumerate(plots):
            if progress:
                progress("Drawing", i, len(plots))
            figure = plot.draw()
            pictures = saved(figure, pdf="pdf" in formats)
            files |= {f"{plot.name}.{k}": each for k, each in pictures.items() if k in formats}
            width = round(100 * figure.get_figwidth())
            images[plot.name] = {"data": base64.b64encode(pictures["png"]).decode(), "width": width}
        if self.published is not None:
            files["published.csv"] = Table("published", "", self.published).to_csv()
        if self.record:
            files["scenario.resolved.toml"] = self.record
        if "xlsx" in formats:
            files["report.xlsx"] = self._workbook()
        if "md" in formats:
            files["report.md"] = self._markdown()
        if "html" in formats:
            files["report.html"] = self._page(images)
        write_results(out, files, inputs)
        return next((out / name for name in ("report.html", "report.md") if name in files), out)

    def _page(self, images: Mapping[str, Any]) -> str:
        sections: list[tuple[str, bool, list[Any]]] = [("", False, [])]
        for part in self.parts:
            if isinstance(part, Heading):
                sections.append((part, isinstance(part, Detail), []))
            else:
                sections[-1][-1].append((type(part).__name__, part))
        return render(
            "report.html",
            title=self.title,
            sections=sections,
            images=images,
            blocks_of=lambda table: blocks_of(table.columns, _PAGE_WIDTH),
            width_of=width_of,
            provenance=self._provenance,
            record=self._shown_record,
        )

    def _workbook(self) -> bytes:
        import openpyxl

        book = openpyxl.Workbook()
        book.remove(book.active)
        for table in self.tables:
            sheet = book.create_sheet(table.name[:31])
            _fill(sheet, [[table.caption], [], *table.sheet, [], [table.remark]])
            _format_columns(sheet, table)
        lines = [self._provenance, "", *self._shown_record.splitlines()]
        _fill(book.create_sheet("inputs"), [[line] for line in lines])
        content = io.BytesIO()
        book.save(content)
        return content.getvalue()

    @property
    def _shown_record(self) -> str:
        """For a page or a workbook, which is passed on alone: with its inputs' names, not paths."""
        record = re.sub(r"^written_in = .*\n", "", self.record, flags=re.MULTILINE)
        return re.sub(r'"\.\./[^"\n]*?([^"/\n]*")', r'"\1', record)

    @property
    def _provenance(self) -> str:
        scenario = " The file scenario.resolved.toml has every setting, the seed among them."
        return f"Written by dynhedge {__version__}.{scenario if self.record else ''}"

    def _markdown(self) -> str:
        blocks = [f"# {markdown_text(self.title)}"]
        for part in self.parts:
            if isinstance(part, Table):
                blocks.append(part.to_markdown().rstrip())
            elif isinstance(part, Plot):
                caption = markdown_text(part.caption)
                blocks.append(f"**{caption}**\n\n![{caption}]({part.name}.png)")
            else:
                blocks.append("## " * isinstance(part, Heading) + markdown_text(part))
        return "\n\n".join([*blocks, self._provenance]) + "\n"


def to_latex(table: Table) -> str:
    """A booktabs table, in the largest type that is likely to fit an A4 page."""
    headings, width = [], 0
    for heading, cells, _ in table.columns:
        widest = max(map(len, ["x" * _LATEX_HEADING, *cells]))
        headings.append(
            textwrap.wrap(heading, widest, break_long_words=False, break_on_hyphens=False) or [""]
        )
        width += max(map(len, [*headings[-1], *cells])) + 2
    size = next((name for fits, name in _LATEX_SIZES if width <= fits), "tiny")
    return render("table.tex", table=table, headings=headings, size=size)


def _fill(sheet: Any, rows: list[list[Any]]) -> None:
    for row in rows:
        sheet.append([_NOT_XML.sub("\ufffd", v) if isinstance(v, str) else v for v in row])
    for column in sheet.iter_cols():
        sheet.column_dimensions[column[0].column_letter].width = 22
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # or a name that starts with = would become a formula


def _format_columns(sheet: Any, table: Table) -> None:
    """Shares as percentages, and large amounts with separators. The values stay whole."""
    from openpyxl.styles import Alignment, Font

    for key, (heading, *cells) in zip(table.keys, sheet.iter_cols(min_row=3), strict=False):
        heading.font, heading.alignment = Font(bold=True), Alignment(wrap_text=True)
        form = table.formats.get(table.figure_of(key), "")
        is_share, percentage = form.endswith("%"), "0.0%" if form in (".0%", ".1%") else "0.00%"
        for cell in cells:
            if isinstance(cell.value, float) and (is_share or abs(cell.value) >= 1e4):
                cell.number_format = percentage if is_share else "#,##0"
