"""Each report opens with the answer: sentences, any warnings, one picture and one small table."""

import re
from itertools import takewhile

import pytest

import dynhedge as dh
from dynhedge.report import Heading, Plot, Table
from dynhedge.studies import brief_of
from tests.calibration import simulated

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
QUICK = {"simulation.steps_per_year": 1, "simulation.paths": 0}
FREE = {"mortality.price_of_risk": [0, 0, 0]}
SWAP = {"kind": "survivor-swap", "population": "reference", "age": 55, "maturity": 20}


def run(scenario="starter", **changes):
    return dh.run(scenario, changes=QUICK | changes)


def opening(result):
    return " ".join(takewhile(lambda part: isinstance(part, str), brief_of(result)))


def table_of(result, name):
    [table] = [p for p in result._parts() if isinstance(p, Table) and p.name == name]
    return {column.heading: column.cells for column in table.columns}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("reports"), simulated.populations(20)["book"]
    simulated.write_counts(data, folder / "book.csv")
    forward = {"kind": "q-forward", "population": "book", "age": 65, "maturity": 5}
    mortality = {
        "calibrate": {"model": "pooled", "ages": [60, 85], "years": [2002, 2015]},
        "populations": {"book": {"data": {"file": folder / "book.csv"}}},
    }
    pension = {"kind": "annuity", "population": "book", "age": 65, "end": 10, "amount": 5e6}
    keys = {"horizon": 2, "mortality": mortality, "liabilities": [pension]}
    keys |= {"instruments": [forward], "candidates": [forward | {"age": [63, 68]}]}
    scenario = dh.Scenario.load("what-to-buy").changed(keys)
    first = dh.run(scenario)
    first.save(folder / "2015", formats="json")
    return {
        "run": first,
        "design": dh.design(scenario, changes={"instruments": []}),
        "backtest": dh.backtest(scenario, [2014, 2016]),
        "calibrate": dh.calibrate(scenario),
        "rebalance": dh.rebalance(folder / "2015", 2016),
    }


@pytest.mark.parametrize("command", ["run", "design", "backtest", "calibrate", "rebalance"])
def test_sentences_one_picture_and_one_table_come_before_the_folded_detail(results, command):
    parts = results[command]._parts()
    *sentences, plot, table = takewhile(lambda part: not isinstance(part, Heading), parts)
    assert len(sentences) >= 3
    assert (type(plot), type(table), {*map(type, sentences)}) == (Plot, Table, {str})
    assert len(table.rows) <= 3
    assert not re.search(r"\bnan\b|\d{5}|\(s\)|unknown", " ".join(sentences))
    printed = [part.to_text() for part in brief_of(results[command]) if isinstance(part, Table)]
    assert max(len(line) for text in printed for line in text.splitlines()) <= 100


def test_the_sentences_have_the_results_figures(results):
    result = results["run"]
    value, row = result.problem.liability_value, result.overview().loc["Static"]
    for words in (
        f"are worth {value / 1e6:.1f}m",
        f"a risk of {round(row['risk_left'], -2):,.0f} ({row['risk_left'] / value:.3%})",
        f"removes {row['variance_removed']:.0%} of the variance",
        "units of q-forward 5y (book 65)",
        "calibrated on 2002-2015",
    ):
        assert words in opening(result)
    real = results["backtest"].summary().loc["Static", "removed_real"]
    assert f"really {'removed' if real > 0 else 'added'} {abs(real):.0%}" in opening(
        results["backtest"]
    )
    assert ("a gain of" in opening(results["rebalance"])) == (results["rebalance"].gain > 0)


def test_on_the_page_warnings_follow_the_sentences_and_all_else_is_folded(tmp_path):
    result = run(**{"strategies": [{"rule": "band", "width": 0.1}]})
    page = result.save(tmp_path, formats=["html"]).read_text(encoding="utf-8")
    first_screen = page[page.index("<body>") : page.index("<details>")]
    tags = re.findall(r'<(p>|p class="warning"|img|table)', first_screen)
    assert result.warnings
    assert tags == ["p>"] * 3 + ['p class="warning"'] * len(result.warnings) + ["img", "table"]


def test_a_cost_that_was_not_priced_says_so():
    assert "not priced" not in opening(run())
    free = run(**FREE)
    assert "Its cost is not priced" in opening(free)
    assert {*table_of(free, "overview")["Expected cost"]} == {"not priced"}
    assert table_of(free, "valuation")["Risk premium"] == ["not priced"]
    traded = run(**FREE, **{"frictions.cost": 0.01, "simulation.paths": 100})
    assert "counts the trading costs, but no risk premium" in opening(traded)


def test_with_a_swap_the_breakdown_has_no_blank_column_and_adds_up():
    columns = table_of(
        run(instruments=[SWAP], breakdown=True, strategies=[{"rule": "static"}]), "breakdown"
    )
    shares = [float(cell[:-1]) for [cell] in columns.values() if cell.endswith("%")]
    assert len(shares) == len(columns) - 2
    assert sum(shares) == pytest.approx(100, abs=0.2)


def test_each_kind_of_capital_has_its_own_name():
    parts = run(**{"simulation.paths": 1000})._parts()
    headings = {h for part in parts if isinstance(part, Table) for h in part.headings}
    assert {h for h in headings if "capital" in h.lower()} == {
        "Horizon capital",
        "Stress capital",
        "Stress capital freed",
        "One-year capital",
    }


def test_a_scheme_with_no_instruments_has_a_report(tmp_path):
    result = run(instruments=[], strategies=[{"rule": "interest-only"}])
    assert "With nothing hedged" in opening(result)
    assert result.save(tmp_path, formats="csv") == tmp_path


def test_axes_write_large_amounts_as_the_tables_do(results):
    figure = results["run"].plot_cash_flows()
    figure.canvas.draw()
    axis = figure.axes[0].yaxis
    assert [label.get_text() for label in axis.get_ticklabels()][:3] == ["0", "1m", "2m"]
    assert not axis.get_offset_text().get_text()


@pytest.mark.parametrize(
    ("formats", "suffixes"),
    [("json", set()), ("CSV, tex", {".csv", ".tex"}), ("md,xlsx", {".md", ".png", ".xlsx"})],
)
def test_formats_chooses_the_files_and_the_record_is_always_written(
    command, tmp_path, formats, suffixes
):
    flags = "--paths", 0, "--set", "simulation.steps_per_year=1", "--formats", formats
    assert command("run", "starter", *flags, "--out", "out").code == 0
    names, record = (
        {*tmp_path.glob("out/*")},
        ("result.json", "scenario.resolved.toml", "written.json"),
    )
    assert {path.suffix for path in names if path.name not in record} == suffixes
    assert {*record} <= {path.name for path in names}


def test_bad_formats_are_refused_before_the_work(command):
    assert (
        "--formats: found 'htm'; did you mean 'html'"
        in command("run", "none", "--out", "o", "--formats", "htm").err
    )
    assert (
        "--formats: it chooses the files of --out" in command("run", "none", "--formats", "csv").err
    )
