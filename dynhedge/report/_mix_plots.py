"""Figures of product mixes: the laws that their profit margins may have, and their frontiers."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from dynhedge._base.errors import InfeasibleError, SolverError
from dynhedge._base.types import Floats
from dynhedge.report._style import label_of, legend, panels, series, styled
from dynhedge.static import Moments

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = "Profit margin"
_PROBABILITY = "Pr(margin ≤ d)"
_TITLE_OF_VIEW = {
    "any": "Bounds for any law",
    "unimodal": "Bounds for unimodal laws",
    "pdf": "Maximum entropy",
    "cdf": "Maximum entropy",
}
_FRONTIER_LABELS = {
    "mean": "Mean",
    "skewness": "Skewness",
    "cvar": "CVaR, lower tail",
    "upper_cvar": "CVaR, upper tail",
}
_STANDARD_SCORES = np.linspace(-4, 4, 33)  # at which bounds are drawn


class Profile(NamedTuple):
    """A mix's profit margins, and what bounds on their law rest on.

    Attributes:
        margins: The margin of each year.
        moments: Their moments.
        mode: The mode that unimodal bounds assume.
    """

    margins: Floats
    moments: Moments
    mode: float

    @property
    def std(self) -> float:
        """The standard deviation of the margins."""
        return np.sqrt(self.moments.variance)

    @property
    def points(self) -> Floats:
        """The margins at which bounds are drawn: up to four standard deviations from the mean."""
        return self.moments.mean + self.std * _STANDARD_SCORES


@styled
def plot_histograms(profiles: Mapping[str, Profile]) -> "Figure":
    """Draw a histogram of each mix's margins."""
    figure, axes = panels(len(profiles), height=3)
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        panel.hist(profile.margins, bins=10, color="#b5b5b5", edgecolor="white")
        panel.set(title=name, xlabel=_MARGIN, ylabel="Years")
        panel.locator_params(axis="y", integer=True)
    return figure


@styled
def plot_laws(
    profiles: Mapping[str, Profile], views: tuple[str, ...], *, ax: Any = None
) -> "Figure":
    """Draw what each mix's moments say of the law of its margin, with a panel for each view.

    Args:
        profiles: The mixes, by name. A panel's title names any for which no law fits.
        views: Each is "any" or "unimodal", for bounds on the distribution function of such a law;
            or "pdf" or "cdf", for that function of the law with maximum entropy.
        ax: Axes to draw on, in place of a new figure.
    """
    height = 3.7 if len(views) < 3 else 3
    figure, axes = panels(len(views), ax, columns=2, height=height)
    for panel, view in zip(axes, views, strict=True):
        without_a_law = []
        for i, (name, profile) in enumerate(profiles.items()):
            try:
                _draw_law(panel, profile, view, name, i)
            except (InfeasibleError, SolverError):
                without_a_law.append(name)
        title = _TITLE_OF_VIEW[view]
        if without_a_law:
            title += f"\n(none fits: {', '.join(without_a_law)})"
        panel.set(title=title, xlabel=_MARGIN, ylabel="Density" if view == "pdf" else _PROBABILITY)
    legend(axes, own_figure=ax is None)
    return figure


@styled
def plot_bounds_and_normal(profile: Profile) -> "Figure":
    """Draw the bounds on one mix's distribution function, beside the normal one."""
    from scipy.special import ndtr

    figure, [panel] = panels(1, height=4)
    _draw_law(panel, profile, "any", "Any law", 0)
    with suppress(InfeasibleError):
        _draw_law(panel, profile, "unimodal", "Unimodal laws", 1)
    panel.plot(profile.points, ndtr(_STANDARD_SCORES), label="Normal", **series(2))
    panel.set(xlabel=_MARGIN, ylabel=_PROBABILITY)
    legend([panel])
    return figure


@styled
def plot_frontiers(frontiers: Mapping[str, pd.DataFrame], *, ax: Any = None) -> "Figure":
    """Draw each frontier's mean, skewness and CVaR in both tails, against its variance."""
    figure, axes = panels(len(_FRONTIER_LABELS), ax, columns=2, height=2.9)
    for panel, (key, label) in zip(axes, _FRONTIER_LABELS.items(), strict=True):
        for i, (name, frontier) in enumerate(frontiers.items()):
            look = series(i, markers=True)
            panel.plot(frontier["variance"], frontier[key], label=label_of(name), **look)
        panel.set(xlabel="Variance", ylabel=label)
    legend(axes, own_figure=ax is None)
    return figure


def _draw_law(panel: "Axes", profile: Profile, view: str, name: str, index: int) -> None:
    """Draw one view of one mix, in the look of the `index`-th series."""
    if view in ("pdf", "cdf"):
        support = (profile.margins.min() - profile.std, profile.margins.max() + profile.std)
        law = profile.moments.maximum_entropy(support)
        points = np.linspace(*support, 200)
        curves = law.pdf(points) if view == "pdf" else law.cdf(points)
    else:
        mode = profile.mode if view == "unimodal" else None
        points = profile.points
        bounds = [profile.moments.probability_bounds(point, mode=mode) for point in points]
        curves = np.array(bounds)
    lines = panel.plot(points, curves, **series(index))
    lines[0].set_label(name)  # the lower and the upper bound share one entry in the legend
