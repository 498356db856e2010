"""One look for every figure: series differ in dash as well as colour, so they read in grey."""

import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from dynhedge._base.errors import InputError
from dynhedge.report._fonts import add_fallback_fonts
from dynhedge.report._numbers import tick_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLACK = "#000000"
BLUE = "#0072B2"
VERMILION = "#D55E00"
_COLOURS = (BLACK, BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.2)),
    (0, (6, 2, 1, 2)),
    (0, (2.5, 1.5)),
    (0, (8, 2, 1, 2, 1, 2)),
)
_MARKERS = "os^DvPX"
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

# The width of a new figure, in inches.
_MARGINS = 2.4
_PANEL_WIDTH = 3.4
_WIDEST_FIGURE = 10

# The room that a legend takes.
_CHARACTERS_PER_INCH = 13
_CHARACTERS_BESIDE_A_LABEL = 9


def plot_style() -> dict[str, Any]:
    """Return the matplotlib settings that give your own figures the look of dynhedge's.

    Use them as ``pyplot.style.use(plot_style())``.
    """
    from matplotlib.rcsetup import cycler

    looks = [series(i, markers=True) for i in range(len(_DASHES))]
    cycle = cycler(
        color=[look["color"] for look in looks],
        linestyle=[look["linestyle"] for look in looks],
        marker=[look["marker"] for look in looks],
    )
    return _SETTINGS | {"axes.prop_cycle": cycle, "text.parse_math": True}


def styled(draw: Callable[Arguments, "Figure"]) -> Callable[Arguments, "Figure"]:
    """Make a function draw in the house style, leaving the caller's own settings as they are.

    If the function is given axes by the keyword `ax`, the figure's other axes keep their ticks.
    """

    @wraps(draw)
    def draw_in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> "Figure":
        import matplotlib

        with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
            figure = draw(*args, **kwargs)
        callers_axes: Any = kwargs.get("ax")
        drawn_on = figure.axes if callers_axes is None else np.ravel(callers_axes)
        for panel in drawn_on:
            _plain_ticks(panel.xaxis)
            _plain_ticks(panel.yaxis)
        add_fallback_fonts(figure)
        return figure

    return draw_in_style


def series(index: int, *, markers: bool = False) -> dict[str, Any]:
    """Return the colour, the dash and any marker of a figure's `index`-th line, as keywords."""
    look = {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
    }
    if markers:
        look["marker"] = _MARKERS[index % len(_MARKERS)]
    return look


def panels(
    count: int, ax: Any = None, *, columns: int = 3, height: float = 3.3, **options: Any
) -> tuple["Figure", list["Axes"]]:
    """Return a figure and its panels: the caller's own, or new ones in a grid.

    Args:
        count: The number of panels.
        ax: The caller's axes, if any. There must be `count` of them.
        columns: The most panels in a row of a new figure.
        height: The height of each row, in inches.
        options: Keywords for `pyplot.subplots`.
    """
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise InputError(f"expected {count} axes, found {len(axes)}", "ax")
        return axes[0].figure, axes

    from matplotlib import pyplot

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = min(_MARGINS + _PANEL_WIDTH * columns, _WIDEST_FIGURE)
    size = (width, height * rows)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def label_of(name: object) -> str | None:
    """Return a user's name as the label of a line, or None for no name."""
    if name is None:
        return None
    label = str(name)
    if label.startswith("_"):  # matplotlib leaves such a label out of the legend
        return "\N{ZERO WIDTH SPACE}" + label
    return label


def legend(axes: Sequence["Axes"], *, own_figure: bool = True) -> None:
    """Add one legend for all the panels: beneath them, or in the first of a caller's figure."""
    line_by_label = {}
    for panel in axes:
        for line in panel.get_lines():
            label = str(line.get_label())
            if not label.startswith("_"):  # matplotlib's mark of a line with no label
                line_by_label[label] = line
    lines = list(line_by_label.values())
    labels = list(line_by_label)

    if own_figure:
        figure: Any = axes[0].figure
        columns = _legend_columns(labels, figure.get_figwidth())
        figure.legend(lines, labels, loc="outside lower center", ncols=columns)
    else:
        axes[0].legend(lines, labels)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 0.01, 0.02, 0.05 and so on, without mathematical type."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    ticks_in_a_decade: Any
    if high > 1e4 * low:
        ticks_in_a_decade = (1,)
    elif high > 4 * low:
        ticks_in_a_decade = (1, 2, 5)
    else:
        ticks_in_a_decade = "all"
    axis.set_major_locator(ticker.LogLocator(subs=ticks_in_a_decade))
    axis.set_major_formatter(lambda value, _position: tick_label(largest=value, value=value))
    axis.set_minor_locator(ticker.NullLocator())


def _legend_columns(labels: Sequence[str], inches: float) -> int:
    """Return the number of columns that spreads the labels evenly over the fewest rows."""
    if not labels:
        return 1
    entry_width = max(map(len, labels)) + _CHARACTERS_BESIDE_A_LABEL
    most_in_a_row = max(int(_CHARACTERS_PER_INCH * inches / entry_width), 1)
    rows = math.ceil(len(labels) / most_in_a_row)
    return math.ceil(len(labels) / rows)


def _plain_ticks(axis: Any) -> None:
    """Label a linear axis 20m, where matplotlib would write 2 and put 1e7 in a corner."""
    from matplotlib import ticker

    largest = np.abs(axis.get_view_interval()).max()
    has_usual_labels = isinstance(axis.get_major_formatter(), ticker.ScalarFormatter)
    is_moderate = 1e-4 < largest < 1e4
    if has_usual_labels and not is_moderate:
        axis.set_major_formatter(partial(tick_label, largest))
