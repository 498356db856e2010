"""One look for every figure: series differ in dash as well as colour, so they read in grey."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from dynhedge._base.errors import InputError, ignoring, warn
from dynhedge.report._numbers import tick_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.2)),
    (0, (6, 2, 1, 2)),
    (0, (2.5, 1.5)),
    (0, (8, 2, 1, 2, 1, 2)),
)
_MARKERS = "os^DvPX"
_DPI = 130
_SETTINGS = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # else each drawing measures all the ticks to place a title
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}


def plot_style() -> dict[str, Any]:
    """matplotlib settings that give your own figures this look: ``pyplot.style.use(...)``."""
    from matplotlib.rcsetup import cycler

    looks = [series(i, markers=True) for i in range(len(_DASHES))]
    cycle = cycler(**{key: [look[key] for look in looks] for key in looks[0]})
    return _SETTINGS | {"axes.prop_cycle": cycle, "text.parse_math": True}


def styled(draw: Callable[Arguments, "Figure"]) -> Callable[Arguments, "Figure"]:
    """Draw in the house style, leaving the caller's own matplotlib settings as they are."""

    @wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> "Figure":
        import matplotlib

        with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
            figure = draw(*args, **kwargs)
        given: Any = kwargs.get("ax")
        for axes in figure.axes if given is None else np.ravel(given):
            _plain_ticks(axes.xaxis)
            _plain_ticks(axes.yaxis)
        add_fallback_fonts(figure)
        return figure

    return wrapper


def series(index: int, *, markers: bool = False) -> dict[str, Any]:
    """The colour, dash and marker of a figure's `index`-th line."""
    look = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}
    return look | ({"marker": _MARKERS[index % len(_MARKERS)]} if markers else {})


def panels(
    count: int, ax: Any = None, *, columns: int = 3, height: float = 3.3, **options: Any
) -> tuple["Figure", list["Axes"]]:
    """`count` axes: the caller's own, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise InputError(f"expected {count} axes, found {len(axes)}", "ax")
        return axes[0].figure, axes
    from matplotlib import pyplot

    columns = min(columns, count)
    rows = -(-count // columns)
    size = (min(2.4 + 3.4 * columns, 10), height * rows)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def label_of(name: object) -> str | None:
    """A user's name as a line's label. A zero-width space keeps a leading _ from hiding it."""
    return None if name is None else "\u200b" * str(name).startswith("_") + str(name)


def legend(axes: Sequence["Axes"], *, own_figure: bool = True) -> None:
    """One legend for all the axes: beneath them, unless the figure is the caller's."""
    lines = {str(line.get_label()): line for ax in axes for line in ax.get_lines()}
    named = {label: line for label, line in lines.items() if not label.startswith("_")}
    handles, labels = list(named.values()), list(named)
    if not own_figure:
        axes[0].legend(handles, labels)
        return
    figure: Any = axes[0].figure
    fitting = max(int(13 * figure.get_figwidth() / (max(map(len, labels), default=0) + 9)), 1)
    rows = -(-len(labels) // fitting) or 1
    figure.legend(handles, labels, loc="outside lower center", ncols=-(-len(labels) // rows) or 1)


def saved(figure: "Figure", *, pdf: bool) -> dict[str, bytes]:
    """The figure as "png" and perhaps "pdf", the same bytes on every run. It is then closed."""
    from matplotlib import pyplot

    with ignoring(message="Glyph .* missing"):  # `add_fallback_fonts` has said so
        # Left to `savefig`, the layout would cost one more drawing for each file.
        figure.set_dpi(_DPI)
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        pictures = {"png": compact_png(figure)}
        if pdf:
            content = io.BytesIO()
            figure.savefig(content, format="pdf", metadata={"CreationDate": None, "Creator": None})
            pictures["pdf"] = content.getvalue()
    pyplot.close(figure)
    return pictures


def compact_png(figure: "Figure") -> bytes:
    """In 256 colours, which look the same and take a third of the room."""
    from PIL import Image

    full, compact = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="tiff", dpi=_DPI)  # which holds the pixels as they are
    picture = (
        Image.open(full)
        .convert("RGB")
        .quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    picture.save(compact, "png", dpi=(_DPI, _DPI))
    return compact.getvalue()


def _plain_ticks(axis: Any) -> None:
    """20m, where matplotlib would write 2 and put 1e7 in a corner."""
    from matplotlib import ticker

    largest = np.abs(axis.get_view_interval()).max()
    if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter) and not 1e-4 < largest < 1e4:
        axis.set_major_formatter(partial(tick_label, largest))


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 0.01, 0.02, 0.05 and so on, without mathematical type."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1,) if high > 1e4 * low else (1, 2, 5) if high > 4 * low else "all"
    axis.set_major_locator(ticker.LogLocator(subs=steps))  # type: ignore[arg-type]
    axis.set_major_formatter(lambda value, _: tick_label(value, value))
    axis.set_minor_locator(ticker.NullLocator())


# --------------------------------------------------------------------------------------------------
# Fonts for the characters that the usual one lacks, such as Chinese ones.


def add_fallback_fonts(figure: "Figure") -> None:
    from matplotlib import font_manager

    unserved: set[str] = set()
    for text in _texts_in(figure):
        if not (content := text.get_text()).isascii():
            usual = _characters(str(font_manager.findfont(text.get_fontproperties())))
            missing = {c for c in content if ord(c) not in usual and c.isprintable()}
            families = {c: _family_with(c) for c in sorted(missing)}
            unserved |= {c for c, family in families.items() if not family}
            extra = dict.fromkeys(filter(None, families.values()))
            text.set_fontfamily([*text.get_fontfamily(), *extra])
    if unserved:
        warn(
            f"no installed font has {' '.join(sorted(unserved)[:8])}, so a figure shows boxes; "
            "install one that does, such as Noto Sans CJK"
        )


def _texts_in(artist: Any) -> Iterator[Any]:
    """As `findobj` would give them, but without making ticks that can show only numbers."""
    from matplotlib import axis, text, ticker

    formatter = artist.get_major_formatter() if isinstance(artist, axis.Axis) else None
    if isinstance(artist, text.Text):
        yield artist
    is_plain = isinstance(formatter, ticker.ScalarFormatter)
    for child in [artist.label] if is_plain else artist.get_children():
        yield from _texts_in(child)


@lru_cache(maxsize=64)
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    return frozenset(FT2Font(path).get_charmap())


@lru_cache(maxsize=4096)
def _family_with(character: str) -> str | None:
    for path, family in _fonts():
        with suppress(OSError, RuntimeError):
            if ord(character) in _characters(path):
                return family
    return None


def _fonts() -> Iterator[tuple[str, str]]:
    """Upright ones, those without serifs first. matplotlib's own list may be out of date."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    upright = [f for f in manager.ttflist if f.style == "normal" and "Last Resort" not in f.name]
    for font in sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name)):
        yield font.fname, font.name
