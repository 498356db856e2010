"""A product-mix scenario's result: three mixes, their frontiers and bounds on their downside."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynhedge._base.errors import InfeasibleError, InputError
from dynhedge._base.types import Floats
from dynhedge.report import Part, Plot, Profile, Table, plot_frontiers, plot_laws
from dynhedge.static import Moments, best_mix, highest_cvar, mix_frontier, statistics
from dynhedge.studies._product_mix._margins import margins_and_fits
from dynhedge.studies._product_mix._spec import ProductMixSpec
from dynhedge.studies._study import Resources, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ProductMixResult(Result):
    """A product-mix scenario's result.

    It compares three mixes. Original is today's. Markowitz has the least variance at the target
    mean. MV+CVaR has the least among those whose CVaR also reaches a floor.

    Attributes:
        margins: A row for each year, and a column for each line.
        weights: A row for each of the three mixes, and a column for each line.
    """

    _title = "Product mix"
    _rows = "mixes"
    _spec: ProductMixSpec

    def __init__(self, spec: ProductMixSpec, resources: Resources) -> None:
        super().__init__(spec)
        self.margins, self._fits = margins_and_fits(spec)
        original = self._original_weights()
        today = statistics(self.margins.to_numpy() @ original, spec.tail)
        target = today["mean"] if spec.target is None else spec.target
        self._cvar_floor = self._floor_under_cvar(today["cvar"], target)

        markowitz = best_mix(self.margins, target, tail=spec.tail)
        with_floor = best_mix(self.margins, target, cvar_floor=self._cvar_floor, tail=spec.tail)
        mixes = {
            "Original": original,
            "Markowitz": markowitz.weights.to_numpy(),
            "MV+CVaR": with_floor.weights.to_numpy(),
        }
        self.weights = pd.DataFrame(mixes, self.margins.columns).T.rename_axis("name")
        self._frontiers: dict[str, pd.DataFrame] = {}

    def summary(self) -> pd.DataFrame:
        """Return a row for each mix: its statistics, its estimated mode, and bounds on its VaR.

        The bounds are `var_low` to `var_high` for any law with the margins' moments, and
        `unimodal_low` to `unimodal_high` with that mode, if such a law exists.
        """
        return self._summary.copy()

    def frontiers(self) -> dict[str, pd.DataFrame]:
        """Return Markowitz's and the MV+CVaR frontier, as `mix_frontier` gives them."""
        return {name: frontier_of(self, name).copy() for name in ("Markowitz", "MV+CVaR")}

    def plot_frontiers(self, *, ax: Any = None) -> "Figure":
        """Draw the mean, the skewness and both tails' CVaR against the variance, on four axes."""
        return plot_frontiers(self.frontiers(), ax=ax)

    def _original_weights(self) -> Floats:
        """Return today's shares of the premium, scaled to sum to exactly 1."""
        lines = len(self.margins.columns)
        weights = np.array(self._spec.weights) if self._spec.weights else np.full(lines, 1 / lines)
        if len(weights) != lines or abs(weights.sum() - 1) > 1e-3:
            raise InputError(f"expected {lines} that sum to 1", "weights")
        return weights / weights.sum()

    def _floor_under_cvar(self, todays_cvar: float, target: float) -> float:
        """Return the scenario's own floor, or else today's CVaR plus the gain, if within reach."""
        spec = self._spec
        if spec.cvar_floor is not None:
            return spec.cvar_floor
        wanted = todays_cvar + spec.cvar_gain * abs(todays_cvar)
        return min(wanted, highest_cvar(self.margins, target, spec.tail))

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        """The margins, the moments and the mode of each mix."""
        margins = self.margins.to_numpy()
        return {
            name: _profile(margins @ weights.to_numpy(), self._spec.moments)
            for name, weights in self.weights.iterrows()
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        """The summary, which is kept because each bound takes many semidefinite programs."""
        tail = self._spec.tail
        rows = {}
        for name, profile in self._profiles.items():
            row = statistics(profile.margins, tail) | {"mode": profile.mode}
            row["var_low"], row["var_high"] = _bounds(profile.moments, tail, mode=None)
            row["unimodal_low"], row["unimodal_high"] = _bounds(profile.moments, tail, profile.mode)
            rows[name] = row
        return pd.DataFrame(rows).T.rename_axis("name")

    def _records(self) -> list[dict[str, Any]]:
        records = super()._records()
        for record in records:
            record["weights"] = self.weights.loc[record["name"]].to_dict()
        return records

    def _brief(self) -> list[str | Table]:
        summary = self.summary()
        bounds = summary.filter(regex="mode|low|high")
        mix_statistics = summary.drop(columns=bounds.columns)
        formats = dict.fromkeys(summary.columns.drop("variance"), ".4f")
        tail = f"{100 * self._spec.tail:g}%"

        weights_table = Table.by_name("weights", "Shares of the premium", self.weights, ".4f")
        statistics_table = Table(
            "mixes",
            "Profit margins",
            mix_statistics.reset_index(),
            "Kurtosis is excess kurtosis. `cvar` and `upper_cvar` are the means of the lowest and "
            f"the highest {tail}. MV+CVaR has a floor of {self._cvar_floor:.4f} under its `cvar`.",
            formats,
        )
        bounds_table = Table(
            "bounds",
            f"Bounds on the {tail} quantile of the margin, from {self._spec.moments} moments",
            bounds.reset_index(),
            "The mode is a kernel estimate. A blank means that no unimodal law has it and those "
            "moments.",
            formats,
        )
        return [weights_table, statistics_table, bounds_table]

    def _parts(self) -> list[Part]:
        parts: list[Part] = [
            *self._brief(),
            Plot("laws", "What the moments say of the margin's law", self._plot_laws),
            Plot("frontiers", "Efficient mixes", self.plot_frontiers),
        ]
        if self._fits:
            parts += [
                Table("renshaw", "Renshaw's model, ± one standard error", coefficients_of(self)),
                Table.by_name("margins", "Margins by year of issue", self.margins),
            ]
        return parts

    def _plot_laws(self) -> "Figure":
        compared = {name: self._profiles[name] for name in ("Original", "MV+CVaR")}
        return plot_laws(compared, ("any", "unimodal", "pdf", "cdf"))


def profiles_of(result: ProductMixResult) -> dict[str, Profile]:
    """Return the margins, the moments and the mode of each mix, by name."""
    return result._profiles


def frontier_of(result: ProductMixResult, name: str) -> pd.DataFrame:
    """Return the frontier "Markowitz" or "MV+CVaR".

    It is found when first asked for, since each point is a convex program.
    """
    if name not in result._frontiers:
        spec = result._spec
        cvar_gain = spec.cvar_gain if name == "MV+CVaR" else None
        result._frontiers[name] = mix_frontier(
            result.margins, points=spec.frontier_points, cvar_gain=cvar_gain, tail=spec.tail
        )
    return result._frontiers[name]


def coefficients_of(result: ProductMixResult) -> pd.DataFrame:
    """Return Renshaw's coefficients by band of ages, with the adjusted R² as each band's last."""
    by_band = {}
    for fit in result._fits:
        first_age, last_age = fit.ages
        last_row = pd.DataFrame({"estimate": [fit.adjusted_r_squared]}, ["adjusted R²"])
        by_band[f"{first_age}-{last_age}"] = pd.concat([fit.coefficients, last_row])
    return pd.concat(by_band, names=["ages", "coefficient"]).reset_index()


def _profile(margins: Floats, most_moments: int) -> Profile:
    """Return a mix's profile, with as many of its moments as a density can match.

    A mix with few outcomes has fewer than were asked for. A riskless one has not even a variance,
    so it is given a negligible one.
    """
    for order in range(most_moments, 1, -1):
        try:
            moments = Moments.from_sample(margins, order)
        except InfeasibleError:
            continue
        return Profile(margins, moments, _estimated_mode(margins))
    sure_margin = margins[0]
    return Profile(margins, Moments(sure_margin, 1e-30), sure_margin)


def _estimated_mode(margins: Floats) -> float:
    """Return the peak of a kernel estimate of the margins' density."""
    from scipy.stats import gaussian_kde

    grid = np.linspace(margins.min(), margins.max(), 401)
    density = gaussian_kde(margins)(grid)
    return float(grid[density.argmax()])


def _bounds(moments: Moments, tail: float, mode: float | None) -> tuple[float, float]:
    """Return the bounds on the `tail` quantile, or NaNs if no law has these moments and mode."""
    try:
        return moments.quantile_bounds(tail, mode=mode)
    except InfeasibleError:
        return np.nan, np.nan
