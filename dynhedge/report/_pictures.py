"""Figures as the bytes of PNG and PDF files, the same on every run."""

import io
from typing import TYPE_CHECKING

from dynhedge._base.errors import ignoring

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DPI = 130


def saved(figure: "Figure", *, pdf: bool) -> dict[str, bytes]:
    """Return a figure's files by format, "png" and perhaps "pdf", and close the figure."""
    from matplotlib import pyplot

    with ignoring(message="Glyph .* missing"):  # `add_fallback_fonts` has said so
        _settle_layout(figure)
        pictures = {"png": compact_png(figure)}
        if pdf:
            pictures["pdf"] = _undated_pdf(figure)
    pyplot.close(figure)
    return pictures


def compact_png(figure: "Figure") -> bytes:
    """Return a figure as a PNG in 256 colours, which look the same and take a third of the room."""
    from PIL import Image

    pixels = io.BytesIO()
    figure.savefig(pixels, format="tiff", dpi=_DPI)  # which holds the pixels as they are
    in_full_colour = Image.open(pixels).convert("RGB")
    picture = in_full_colour.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)

    content = io.BytesIO()
    picture.save(content, "png", dpi=(_DPI, _DPI))
    return content.getvalue()


def _settle_layout(figure: "Figure") -> None:
    """Lay a figure out for good. Left to `savefig`, that would cost one more drawing a file."""
    figure.set_dpi(_DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _undated_pdf(figure: "Figure") -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="pdf", metadata={"CreationDate": None, "Creator": None})
    return content.getvalue()
