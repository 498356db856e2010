"""Chapter 2 of the thesis: choosing the calibration window. Here, its simulated cases."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import logit

from dynhedge.data import MortalityData
from dynhedge.mortality import MortalityFit, booth_ratios, learn_window
from dynhedge.report import (
    Heading,
    Plot,
    Report,
    Table,
    panels,
    plot_window_posteriors,
    series,
    styled,
)
from dynhedge.studies.papers._chapter2_data import empirical_parts
from dynhedge.studies.papers._request import HMD_CREDIT, Published, Request
from dynhedge.studies.scenario import file_of
from dynhedge.studies.window import mixing_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_STEP, _QUICK_ITERATIONS = 8, 200
_AGES, _YEARS = np.arange(51, 61), np.arange(1, 71)
_DRIFT, _VARIANCE, _ACCELERATION = -0.0204, 0.00063, -0.0075  # the thesis's section 2.5
_CASES = {"Break at 30": 30, "Break at 60": 60, "Accelerating": None}
_READINGS = {
    ("Break at 30", 20): 30,
    ("Break at 30", 1): 40,
    ("Accelerating", 10): 31,
    ("Accelerating", 20): 26,
}


def report(request: Request) -> Report:
    seed, published = 1 if request.seed is None else request.seed, Published()
    data = {
        name: simulated(year, np.random.default_rng([seed, i]))
        for i, (name, year) in enumerate(_CASES.items())
    }
    posteriors = {
        name: learn_window(
            {"male": each},
            updates=(51, 70),
            lengths=range(10, 51, _QUICK_STEP if request.quick else 1),
            iterations=_QUICK_ITERATIONS if request.quick else 2000,
            seed=seed,
            threads=request.resources.threads,
            progress=request.resources.progress,
        )
        for name, each in data.items()
    }
    starts = pd.concat(
        {name: each.summary().droplevel("group") for name, each in posteriors.items()},
        names=["Case"],
    )
    for (name, horizon), figure in _READINGS.items():
        published.add(
            "section 2.5",
            f"{name}, μ = {horizon}",
            "typical first year",
            figure,
            *starts.loc[(name, horizon), ["mean_start", "mean_start_error"]],
        )
    quick = (
        f" This is a quick run: it tries every {_QUICK_STEP}th length, with {_QUICK_ITERATIONS} "
        "iterations a fit."
    )
    parts: list[str | Table | Plot] = [
        "A mortality forecast depends on how many years it was fitted to. The thesis weights each "
        "length by how well it has forecast μ years ahead. A window's first year is the one in "
        "the last "
        f"update. The seed is {seed}." + quick * request.quick,
        Heading("Simulated cases"),
        "Logit death probabilities at ages 51-60 follow the thesis's (2.13) and (2.14), and "
        "Lee-Carter is fitted to them. What it leaves open is set as follows: the index starts "
        "at 0, on Dutch male rates of 2009; the noise at each age is that of the Dutch data; and "
        "a window is cut short at year 1.",
        Plot(
            "figure-2.4",
            "Figure 2.4. The simulated data, and Booth's ratio for the accelerating case",
            lambda: _cases(data),
        ),
        Plot(
            "figure-2.5",
            "Figure 2.5. The posterior of the window's first year",
            lambda: plot_window_posteriors(
                {name: each.probabilities() for name, each in posteriors.items()}
            ),
        ),
        Table(
            "simulated",
            "That posterior, averaged over ages: its mean, and its 5% and 95% quantiles",
            starts.reset_index(),
            mixing_note(pd.concat([each.mixing for each in posteriors.values()])),
        ),
        Table(
            "section-2.5",
            "The first years that the thesis reads off its figure, beside our means",
            published.frame.drop(columns=["table", "column"]).rename(columns={"row": "Case"}),
            "The thesis drew its own random data, from settings that it gives only in part, so "
            "close agreement is not to be expected. ± one standard error of the sampler.",
        ),
    ]
    record = ""
    if request.data:
        thinner = {"length_step": _QUICK_STEP, "simulation.iterations": _QUICK_ITERATIONS}
        scenario = request.scenario("chapter2").changed(thinner if request.quick else {})
        parts += empirical_parts(request, scenario, published)
        record = request.record(scenario)
    else:
        parts.append("The Dutch and US results need --data.")
    return Report(
        "Chapter 2: the choice of sample size", [*parts, HMD_CREDIT], record, published.frame
    )


def simulated(break_year: int | None, generator: np.random.Generator) -> MortalityData:
    """With the drift four times as steep after the break; or, with none, accelerating."""
    dutch, index = MortalityFit.load(file_of("builtin:netherlands-males")), np.zeros(len(_YEARS))
    for t, shock in enumerate(generator.normal(0, np.sqrt(_VARIANCE), len(_YEARS) - 1), 1):
        extra = (
            _ACCELERATION * index[t - 1] ** 2
            if break_year is None
            else 3 * _DRIFT * (t > break_year)
        )
        index[t] = index[t - 1] + _DRIFT + extra + shock
    noise = dutch.residual_volatility[_AGES, None] * generator.standard_normal(
        (len(_AGES), len(_YEARS))
    )
    rates = np.logaddexp(
        0, logit(dutch.period_table().death_probabilities[_AGES, None]) + index + noise
    )
    return MortalityData.from_counts(_AGES, _YEARS, 1e5 * rates, np.full(rates.shape, 1e5))


@styled
def _cases(data: dict[str, MortalityData]) -> "Figure":
    figure, axes = panels(4, columns=2, height=2.8)
    for ax, (name, each) in zip(axes, data.items(), strict=False):
        ax.plot(each.years, np.log(np.expm1(each.rates.T)), color="black", linewidth=0.5)
        ax.set(title=name, xlabel="Year", ylabel="logit q, ages 51-60")
    axes[3].plot(booth_ratios(data["Accelerating"]), **series(0))
    axes[3].set(title="Booth's ratio, accelerating", xlabel="First year", ylabel="Ratio")
    return figure
