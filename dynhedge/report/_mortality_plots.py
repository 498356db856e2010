"""Figures of fitted mortality models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit, simulate_mortality
from dynhedge.report._style import legend, panels, plain_log_ticks, series, styled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@styled
def plot_parameters(fit: MortalityFit, *, ax: Any = None) -> "Figure":
    """α, β and κ of Lee-Carter (three axes), or the two indices of CBD (two)."""
    if fit.alpha is None or fit.beta is None:
        curves = [
            ("κ₁: logit q at the mean age", "Year", fit.years, fit.kappa[0]),
            ("κ₂: its slope per year of age", "Year", fit.years, fit.kappa[1]),
        ]
    else:
        modelled = "log death rate" if fit.link == "log" else "logit q"
        curves = [
            (f"α: mean {modelled}", "Age", fit.ages, fit.alpha),
            ("β: response to κ", "Age", fit.ages, fit.beta),
            ("κ: period index", "Year", fit.years, fit.kappa),
        ]
    figure, axes = panels(len(curves), ax, height=3)
    for panel, (title, label, x, y) in zip(axes, curves, strict=True):
        panel.plot(x, y, **series(0))
        panel.set(title=title, xlabel=label)
        panel.locator_params(axis="x", integer=True, nbins=5)
    return figure


@styled
def plot_residuals(fit: MortalityFit, data: MortalityData, *, ax: Any = None) -> "Figure":
    """Residuals by age and year. Diagonal streaks are cohort effects that the model lacks."""
    residuals = fit.residuals(data).to_numpy()
    reach = max(float(np.nanquantile(np.abs(residuals), 0.99)), 1e-12)
    figure, [panel] = panels(1, ax, height=4.2)
    # One run from dark to light keeps the sign legible in grey.
    cells = panel.pcolormesh(
        fit.years, fit.ages, residuals, cmap="cividis", vmin=-reach, vmax=reach, rasterized=True
    )
    label = f"Observed less fitted {fit.link}" if fit.method == "svd" else "Deviance residual"
    figure.colorbar(cells, ax=panel, label=label, extend="both")
    panel.set(xlabel="Year", ylabel="Age")
    panel.locator_params(integer=True)
    panel.grid(visible=False)
    return figure


@styled
def plot_fan(
    fit: MortalityFit,
    ages: Sequence[int] | None = None,
    *,
    years: int = 30,
    paths: int = 5000,
    seed: int = 0,
    ax: Any = None,
) -> "Figure":
    """Fitted and forecast mortality at some ages, with 50%, 80% and 95% simulated bands."""
    if ages is None:
        ages = np.unique(np.quantile(fit.ages, [0.45, 0.65, 0.85]).astype(int)).tolist()
    [future] = simulate_mortality([fit], years=years, paths=paths, seed=seed)
    central = fit.fitted().join(fit.forecast(years))
    figure, [panel] = panels(1, ax, height=4.2)
    for i, age in enumerate(np.ravel(ages).tolist()):
        forces, look = future.forces(age), series(i)
        panel.plot(central.columns, central.loc[age], label=f"Age {age}", **look)
        for tail in (0.25, 0.1, 0.025):
            low, high = np.quantile(forces, [tail, 1 - tail], axis=0)
            panel.fill_between(
                future.years, low, high, color=look["color"], alpha=0.14, linewidth=0
            )
    panel.set(xlabel="Year", ylabel="Force of mortality (a year)", yscale="log")
    plain_log_ticks(panel.yaxis)
    legend([panel], own_figure=ax is None)
    return figure
