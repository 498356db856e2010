"""Cox, Lin, Tian and Zuluaga (2009), Mortality Portfolio Risk Management.

The paper mixes three lines of life insurance, and then adds an annuity as a fourth.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from dynhedge.report import (
    Heading,
    Part,
    Plot,
    Profile,
    Report,
    Table,
    plot_bounds_and_normal,
    plot_frontiers,
    plot_histograms,
    plot_laws,
)
from dynhedge.static import Moments, statistics
from dynhedge.studies._product_mix import (
    ProductMixResult,
    coefficients_of,
    frontier_of,
    profiles_of,
)
from dynhedge.studies._scenario import file_of
from dynhedge.studies.papers._published import Published
from dynhedge.studies.papers._request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Mix(NamedTuple):
    """The statistics that the paper prints of a mix's margin. Its kurtosis is the excess."""

    mean: float
    variance: float
    skewness: float
    kurtosis: float
    mode: float
    cvar: float


_TAIL = 0.05

# Tables 1 and 3: the mean, variance, skewness and kurtosis of each line's margin.
_INSURANCE_LINES = [
    (0.0070, 0.0078, 0.3197, 0.5024),
    (0.1114, 0.0216, 0.4906, -0.2144),
    (0.0371, 0.0003, 0.5992, -0.8741),
]
_ANNUITY_LINE = (0.0635, 0.0002, -0.8590, 0.4792)

# Tables 2 and 4, and the weights of their MV+CVaR mixes.
_THREE_LINE_MIXES = {
    "Original": _Mix(0.0518, 0.0057, 0.5292, 0.1647, 0.0264, -0.0749),
    "MV+CVaR": _Mix(0.0518, 0.0008, 0.2077, -0.5352, 0.0696, 0.0068),
}
_FOUR_LINE_MIXES = {
    "Original": _Mix(0.0547, 0.0031, 0.6107, 0.1452, 0.0385, -0.0363),
    "MV+CVaR": _Mix(0.0547, 2.6e-5, -1.2334, 0.7888, 0.0575, 0.0422),
}
_WEIGHTS = {"3 lines": (0, 0.1981, 0.8019), "4 lines": (0, 0.0252, 0.3771, 0.5977)}

# Table 5: the correlation of the annuity's margin with each other line's.
_CORRELATIONS = (-0.16094, -0.12171, -0.68109)

# Table 6: Renshaw's six coefficients and the adjusted R², by band of ages.
_RENSHAW = {
    "25-64": (-4.8979, 1.3029, 0.1916, -0.0831, -0.6841, 0.3240, 0.9713),
    "65-100": (-1.9971, 1.3816, -0.0449, -0.0237, -0.3055, 0.0751, 0.9921),
}

# The bounds on the 5% quantile of the original three-line mix, which the paper reads off a plot.
_BOUNDS_FOR_ANY_LAW = (-0.14, 0.025)
_UNIMODAL_BOUNDS = (-0.075, -0.010)

_NOTE_ON_MIXES = (
    "Kurtosis is excess kurtosis. Our mode is a kernel estimate; the paper does not say how it "
    "found its own."
)


def report(request: Request) -> Report:
    """Return the paper's tables beside ours, and its figures."""
    scenario = request.scenario("product-mix")
    four_lines: ProductMixResult = request.run(scenario, {"frontier_points": 10})
    *insurances, _annuity = four_lines.margins.columns
    three_lines: ProductMixResult = request.run(scenario, {"lines": insurances})
    renshaw = _renshaw_estimates(request, four_lines)

    published = Published()
    parts: list[Part] = [
        "An insurer sells three kinds of life insurance, and perhaps an annuity, to American "
        "men. It prices them on Renshaw's model and pays on the mortality that came, in each "
        "year of issue from 1901 to 1945. The paper takes that mortality from the Human "
        "Life-Table and Mortality Databases; here it is the Social Security Administration's. "
        "Nothing here is simulated.",
        Heading("Tables"),
        *_numbered_tables(three_lines, four_lines, renshaw, published),
        _weights_table(three_lines, four_lines, published),
        _bounds_table(three_lines, published),
        Heading("Where the figures differ"),
        _differences(three_lines, four_lines),
        Heading("Figures"),
        *_figures(three_lines, four_lines),
        "Mortality data: US Social Security Administration, Office of the Chief Actuary.",
    ]
    title = "Mortality portfolio risk management: the product mix"
    return Report(title, parts, request.record(scenario), published.frame)


def _renshaw_estimates(request: Request, result: ProductMixResult) -> pd.DataFrame:
    """Return Renshaw's model (bands of ages, coefficients): as just fitted, or as stored."""
    if request.data:
        coefficients = coefficients_of(result)
    else:
        coefficients = pd.read_csv(file_of("builtin:renshaw"))
    estimates = coefficients.pivot(index="ages", columns="coefficient", values="estimate")
    papers_order = coefficients["coefficient"].unique()  # `pivot` sorts them by name
    return estimates[papers_order]


def _beside_the_paper(
    published: Published,
    name: str,
    caption: str,
    *,
    theirs: Mapping[str, Sequence[float]],
    ours: pd.DataFrame,
    note: str = "",
) -> Table:
    """Return one of the paper's tables, with our row under each of its own.

    Args:
        theirs: The printed rows by name, in the order of our columns. They may stop short.
        ours: A table that has rows of those names.
    """
    for row, printed_row in theirs.items():
        for column, figure in zip(ours.columns, printed_row, strict=False):
            published.add(name, row, column, figure, ours.loc[row, column])
    formats = dict.fromkeys(ours.columns, ".4f") | {"variance": ".2g"}
    return Table(f"table-{name}", caption, published.side_by_side(name, "Case"), note, formats)


def _numbered_tables(
    three_lines: ProductMixResult,
    four_lines: ProductMixResult,
    renshaw: pd.DataFrame,
    published: Published,
) -> list[Table]:
    """Return the paper's Tables 1 to 6."""
    margins = four_lines.margins
    *insurances, annuity = margins.columns
    by_line = {line: statistics(margins[line].to_numpy(), _TAIL) for line in margins.columns}
    line_statistics = pd.DataFrame(by_line).T
    return [
        _beside_the_paper(
            published,
            "1",
            "Table 1. Margins of the three kinds of insurance",
            theirs=dict(zip(insurances, _INSURANCE_LINES, strict=True)),
            ours=line_statistics,
        ),
        _beside_the_paper(
            published,
            "2",
            "Table 2. Mixes of those three lines",
            theirs=_THREE_LINE_MIXES,
            ours=three_lines.summary()[list(_Mix._fields)],
            note=_NOTE_ON_MIXES,
        ),
        _beside_the_paper(
            published,
            "3",
            "Table 3. Margins of the annuity",
            theirs={annuity: _ANNUITY_LINE},
            ours=line_statistics,
        ),
        _beside_the_paper(
            published,
            "4",
            "Table 4. Mixes of all four lines",
            theirs=_FOUR_LINE_MIXES,
            ours=four_lines.summary()[list(_Mix._fields)],
            note=_NOTE_ON_MIXES,
        ),
        _beside_the_paper(
            published,
            "5",
            "Table 5. Correlations of the annuity's margin",
            theirs={annuity: _CORRELATIONS},
            ours=margins.corr(),
        ),
        _beside_the_paper(
            published, "6", "Table 6. Renshaw's model, by ages", theirs=_RENSHAW, ours=renshaw
        ),
    ]


def _weights_table(
    three_lines: ProductMixResult, four_lines: ProductMixResult, published: Published
) -> Table:
    weights = {
        "4 lines": four_lines.weights.loc["MV+CVaR"],
        "3 lines": three_lines.weights.loc["MV+CVaR"],
    }
    ours = pd.DataFrame(weights).T[list(four_lines.margins.columns)]
    caption = "The MV+CVaR weights"
    return _beside_the_paper(published, "weights", caption, theirs=_WEIGHTS, ours=ours)


def _bounds_table(three_lines: ProductMixResult, published: Published) -> Table:
    """Return the bounds that follow from the printed moments and from ours, beside the paper's."""
    printed = _THREE_LINE_MIXES["Original"]
    full_kurtosis = printed.kurtosis + 3
    moments = Moments(printed.mean, printed.variance, [printed.skewness, full_kurtosis])
    original = three_lines.summary().loc["Original"]

    for_any_law = {
        "Any law, printed moments": moments.quantile_bounds(_TAIL),
        "Any law, our moments": (original["var_low"], original["var_high"]),
    }
    unimodal = {
        "Unimodal, printed moments": moments.quantile_bounds(_TAIL, mode=printed.mode),
        "Unimodal, our moments": (original["unimodal_low"], original["unimodal_high"]),
    }
    theirs = dict.fromkeys(for_any_law, _BOUNDS_FOR_ANY_LAW)
    theirs |= dict.fromkeys(unimodal, _UNIMODAL_BOUNDS)
    return _beside_the_paper(
        published,
        "bounds",
        "Bounds on the 5% quantile of the original three-line margin",
        theirs=theirs,
        ours=pd.DataFrame(for_any_law | unimodal, ["lower", "upper"]).T,
        note="The paper reads its bounds off a plot.",
    )


def _differences(three_lines: ProductMixResult, four_lines: ProductMixResult) -> str:
    """Return the paragraph on where our figures differ from the paper's."""
    without_annuity = three_lines.summary().loc["MV+CVaR", "variance"]
    with_annuity = four_lines.summary().loc["MV+CVaR", "variance"]
    least_shown = 1e-4
    largest_move = max(_move_by_floor(three_lines), _move_by_floor(four_lines), least_shown)
    return (
        "The source of the data differs, so the figures are near the paper's and not equal to "
        "them. Its main finding holds: adding the annuity divides the least variance by "
        f"{without_annuity / with_annuity:.0f} (published: 31). But the gain over the original mix "
        "is Markowitz's: adding the paper's floor on CVaR moves no weight by more than "
        f"{largest_move:.4f}. The paper's lower bound for any law, read off a plot, is looser than "
        "the sharp one from its own moments."
    )


def _move_by_floor(result: ProductMixResult) -> float:
    """Return the most by which the floor on CVaR moves any of Markowitz's weights."""
    moves = result.weights.loc["MV+CVaR"] - result.weights.loc["Markowitz"]
    return float(moves.abs().max())


def _figures(three_lines: ProductMixResult, four_lines: ProductMixResult) -> list[Plot]:
    """Return the paper's Figures 1 to 9."""
    mixes_of_three = _compared_mixes(three_lines)
    mixes_of_four = _compared_mixes(four_lines)
    best_mixes = {"3 lines": mixes_of_three["MV+CVaR"], "4 lines": mixes_of_four["MV+CVaR"]}
    return [
        Plot(
            "figure-1",
            "Figure 1. Margins of the three-line mixes",
            lambda: plot_histograms(mixes_of_three),
        ),
        Plot(
            "figure-2",
            "Figure 2. Four-moment bounds for the original three-line mix",
            lambda: plot_bounds_and_normal(mixes_of_three["Original"]),
        ),
        Plot(
            "figure-3",
            "Figure 3. Four-moment bounds for the three-line mixes",
            lambda: plot_laws(mixes_of_three, ("any", "unimodal")),
        ),
        Plot(
            "figure-4",
            "Figure 4. Maximum-entropy laws of the three-line mixes",
            lambda: plot_laws(mixes_of_three, ("pdf", "cdf")),
        ),
        Plot(
            "figure-5",
            "Figure 5. Margins of the four-line mixes",
            lambda: plot_histograms(mixes_of_four),
        ),
        Plot(
            "figure-6",
            "Figure 6. Unimodal bounds and maximum-entropy laws of the four-line mixes",
            lambda: plot_laws(mixes_of_four, ("unimodal", "pdf")),
        ),
        Plot(
            "figure-7",
            "Figure 7. Four-moment bounds for the MV+CVaR mixes",
            lambda: plot_laws(best_mixes, ("any", "unimodal")),
        ),
        Plot("figure-8", "Figure 8. Frontiers with four lines", four_lines.plot_frontiers),
        Plot(
            "figure-9",
            "Figure 9. MV+CVaR frontiers with three lines and with four",
            lambda: _plot_both_frontiers(three_lines, four_lines),
        ),
    ]


def _compared_mixes(result: ProductMixResult) -> dict[str, Profile]:
    """Return the profiles of the two mixes that the paper compares."""
    profiles = profiles_of(result)
    return {name: profiles[name] for name in ("Original", "MV+CVaR")}


def _plot_both_frontiers(three_lines: ProductMixResult, four_lines: ProductMixResult) -> "Figure":
    frontiers = {
        "3 lines": frontier_of(three_lines, "MV+CVaR"),
        "4 lines": frontier_of(four_lines, "MV+CVaR"),
    }
    return plot_frontiers(frontiers)
