"""The pictures of real reports, read back from the files that were saved."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from PIL import Image
from scipy import ndimage

import dynhedge as dh
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
BLACK = (0, 0, 0)
GREY = (153, 153, 153)
BLUE = (0, 114, 178)
PALE_BLUE = (178, 212, 232)
VERMILION = (213, 94, 0)
NEAR = 12  # of 255: a file has 256 colours, so each may have moved a little
PIXELS_PER_INCH = 130

# The width and the height of each report's pictures, in inches.
SIZES = {
    "run": {
        "risk-left": (5.8, 1.32),
        "errors": (5.8, 3.7),
        "holdings": (5.8, 3.7),
        "cash-flows": (5.8, 3.5),
    },
    "backtest": {"errors": (9.2, 2.8)},
    "rebalancing": {"waterfall": (5.8, 2.5)},
    "design": {"risk": (5.8, 2.6), "map": (9.2, 3.8)},
}


class Patch(NamedTuple):
    """The edges of an area of one colour, in pixels from the picture's top left corner."""

    left: int
    right: int
    top: int
    bottom: int

    @property
    def width(self):
        return self.right - self.left

    @property
    def x(self):
        return (self.left + self.right) / 2

    @property
    def y(self):
        return (self.top + self.bottom) / 2


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenario")
    simulated.write_counts(simulated.populations(20)["book"], folder / "book.csv")
    (folder / "hedge.toml").write_text("format = 1")
    on_book = {"population": "book", "age": 65}
    method = {"model": "pooled", "ages": [60, 85], "years": [2005, 2018]}
    keys = {
        "study": "dynamic",
        "horizon": 2,
        "rates": {"volatility": ["0"], "price_of_risk": [0], "curve": {"forward": "0.03"}},
        "mortality": {"calibrate": method, "populations": {"book": {"data": {"file": "book.csv"}}}},
        "liabilities": [on_book | {"kind": "annuity", "end": 20, "payments": "annual"}],
        "instruments": [on_book | {"kind": "longevity-bond", "maturity": 15}],
        "strategies": [
            {"rule": "hold", "units": [4]},
            {"rule": "static"},
            {"rule": "interest-only"},
        ],
        "simulation": {"paths": 2000, "steps_per_year": 1},
    }
    scenario = dh.Scenario.load(folder / "hedge.toml").changed(keys)
    static = {"strategies": [{"rule": "static"}]}
    forwards = on_book | {"kind": "q-forward", "age": [65, 75], "maturity": [3, 6]}
    menu = {"instruments": [], "candidates": [forwards, {"kind": "book-swap", "fee": 0.02}]}
    run = dh.run(scenario)
    return {
        "run": run,
        "backtest": dh.backtest(scenario, "2014-2017", changes=static, one_year=False),
        "rebalancing": dh.rebalance(run, 2019),
        "design": dh.design(scenario, changes=static | menu, history=False),
    }


@pytest.fixture(scope="module")
def saved(results, real_rendering, tmp_path_factory):
    """The folder that has each report's own."""
    folder = tmp_path_factory.mktemp("reports")
    with real_rendering():
        for report, result in results.items():
            result.save(folder / report, formats="png")
    return folder


def pixels_of(file):
    """Return a PNG's red, green and blue, from 0 to 255: (rows, columns, 3)."""
    with Image.open(file, formats=["PNG"]) as picture:
        return np.asarray(picture.convert("RGB"), dtype=int)


def has_colour(pixels, colour):
    return np.abs(pixels - colour).max(axis=-1) <= NEAR


def patches_of(pixels, colour, thickness=5):
    """Return the areas of one colour, from left to right. Text and lines are too thin to count."""
    solid = ndimage.binary_opening(has_colour(pixels, colour), np.ones((thickness, thickness)))
    labels, _ = ndimage.label(solid)
    return sorted(
        Patch(columns.start, columns.stop, rows.start, rows.stop)
        for rows, columns in ndimage.find_objects(labels)
    )


def downwards(patches):
    return sorted(patches, key=lambda patch: patch.top)


def assert_to_scale(lengths, values):
    """Check that lengths in pixels are one positive multiple of the values."""
    values = np.asarray(values)
    scale = np.abs(lengths).max() / np.abs(values).max()
    assert np.abs(lengths).max() > 50
    assert list(lengths) == pytest.approx(scale * values, abs=3)


@pytest.mark.parametrize("report", SIZES)
def test_each_picture_has_its_size_and_some_ink_and_a_clear_border(saved, report):
    files = {file.stem: file for file in (saved / report).glob("*.png")}
    assert files.keys() == SIZES[report].keys()
    for name, inches in SIZES[report].items():
        pixels = pixels_of(files[name])
        height, width, _ = pixels.shape
        assert [width, height] == pytest.approx(PIXELS_PER_INCH * np.array(inches), abs=1), name

        is_ink = ~has_colour(pixels, (255, 255, 255))
        assert 0.02 < is_ink.mean() < 0.8, name
        assert not is_ink[[0, -1], :].any(), name
        assert not is_ink[:, [0, -1]].any(), name


def test_a_runs_bars_are_as_long_as_its_risks_and_the_baselines_is_grey(results, saved):
    pixels = pixels_of(saved / "run/risk-left.png")
    [baseline] = patches_of(pixels, GREY)
    bars = downwards([*patches_of(pixels, BLUE), baseline])
    assert bars[-1] == baseline
    assert_to_scale([bar.width for bar in bars], results["run"].overview()["risk_left"])


def test_a_runs_holdings_are_lines_in_the_colours_of_their_strategies(results, saved):
    pixels = pixels_of(saved / "run/holdings.png")
    # A level line is the row that has the most of its colour.
    static, none = (has_colour(pixels, c).sum(axis=1).argmax() for c in (BLUE, VERMILION))
    held = has_colour(pixels[:none], BLACK).sum(axis=1).argmax()
    units = results["run"].exact.holdings().query("time == 0")["units"]
    assert_to_scale([none - held, none - static, 0], units)


def test_a_backtests_dots_and_bands_stand_at_its_errors_and_its_risks(results, saved):
    by_panel = results["backtest"].cases.groupby("name", sort=False)
    cases = pd.concat(rows for _, rows in by_panel)
    pixels = pixels_of(saved / "backtest/errors.png")
    above_the_legend = pixels[:-45]
    dots = patches_of(above_the_legend, BLACK)
    assert len(dots) == len(cases)
    heights = -np.array([dot.y for dot in dots])
    errors = cases["error"].to_numpy()
    assert_to_scale(heights - heights.min(), errors - errors.min())

    is_band = has_colour(above_the_legend, PALE_BLUE)
    rows_of_bands = [np.flatnonzero(is_band[:, dot.left - 1]) for dot in dots]
    assert_to_scale([np.ptp(rows) for rows in rows_of_bands], cases["std"])


def test_a_rebalancings_waterfall_steps_through_its_causes_to_the_gain(results, saved):
    year = results["rebalancing"]
    causes = year.summary()["net"]
    causes = causes[causes.abs() > 1e-9]
    pixels = pixels_of(saved / "rebalancing/waterfall.png")
    gains = patches_of(pixels, BLUE)
    losses = patches_of(pixels, VERMILION)
    [total] = patches_of(pixels, BLACK)

    steps = downwards([*gains, *losses])
    assert [step in gains for step in steps] == (causes > 0).tolist()
    assert total.top > steps[-1].bottom
    zero = total.left if year.gain > 0 else total.right
    ends = [step.right if step in gains else step.left for step in steps]
    assert_to_scale(np.array(ends) - zero, causes.cumsum())
    assert_to_scale([bar.width for bar in (*steps, total)], np.abs([*causes, year.gain]))


def test_a_designs_map_shades_each_candidate_and_stars_the_book_swap(results, saved):
    singles = results["design"].singles()
    removed = singles["variance_removed"]
    shades = colormaps["cividis"]((removed - removed.min()) / np.ptp(removed), bytes=True)[:, :3]
    pixels = pixels_of(saved / "design/map.png")

    forwards = singles[singles["age"].notna()]
    for i, forward in forwards.iterrows():
        # The left panel has the older age above, and the later maturity to the right.
        x = 400 if forward["maturity"] == 6 else 150
        y = 120 if forward["age"] == 75 else 340
        assert has_colour(pixels[y, x], shades[i]), forward["instrument"]

    [swap] = patches_of(pixels, shades[-1], thickness=50)
    [star] = patches_of(pixels, BLACK)
    assert swap.left > 400
    assert [star.x, star.y] == pytest.approx([swap.x, swap.y], abs=3)
