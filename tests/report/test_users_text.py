"""Names come out as typed in every form, and never choose a file's path."""

import html
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot

import dynhedge as dh
from dynhedge.report import Table, derivation_latex, plot_lines
from tests.cases import ALL_FORMATS

NAMES = ["<b>&amp;", "_a_ 5% $x^$", "../../up", "=1+1", "[a]|\\b{#}~", "κ café"]


@pytest.fixture(scope="module")
def result():
    changes = {f"strategies[{i}].name": name for i, name in enumerate(NAMES)}
    changes |= {"instruments[0].name": NAMES[1], "title": NAMES[0], "simulation.steps_per_year": 1}
    scenario = dh.Scenario.load("starter")
    changes["mortality.populations"] = {
        "reference": scenario["mortality.populations.reference"],
        NAMES[4]: scenario["mortality.populations.book"],
    }
    changes["liabilities[0].population"] = NAMES[4]
    return dh.run(scenario, paths=200, changes=changes)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("top") / "one" / "two", formats=ALL_FORMATS).parent


def test_no_file_lands_outside_the_folder(folder):
    assert {path.parent for path in folder.parents[1].rglob("*") if path.is_file()} == {folder}


def test_page_csv_and_workbook(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert all(f"<td>{name}</td>" in html.unescape(page) for name in NAMES)
    assert pd.read_csv(folder / "exact.csv")["name"].tolist() == [
        n.replace("=", "'=") for n in NAMES
    ]
    cells = openpyxl.load_workbook(folder / "report.xlsx")["exact"]["A"][3:9]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NAMES]


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    frame = pd.DataFrame(
        {"@name": ["+a", "-b", " =c", "a-b"], "mixed": [-1.5, "-2e-05", "@x", None]}
    )
    lines = Table("", "", frame.assign(number=-0.25)).to_csv().splitlines()
    assert lines == [
        "'@name,mixed,number",
        "'+a,-1.5,-0.25",
        "'-b,-2e-05,-0.25",
        "' =c,'@x,-0.25",
        "a-b,,-0.25",
    ]


@pytest.mark.filterwarnings("error")
def test_a_legend_has_every_name_in_a_font_that_can_draw_it():
    in_another_font = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # matplotlib's STIX has it
    names = ["_child0", "_nolegend_", "_", in_another_font]
    table = pd.DataFrame({"line": names, "x": 0, "y": 1})
    figure = plot_lines(table, "x", "y", line="line")
    figure.canvas.draw()
    assert [text.get_text().strip("\u200b") for text in figure.legends[0].get_texts()] == names
    with pytest.warns(dh.InputWarning, match="no installed font has"):
        plot_lines(table[:1].assign(line="\N{TANGUT COMPONENT-700}"), "x", "y", line="line")


def test_markdown_and_latex_are_escaped(folder):
    assert r"\[a\]\|\\b{#}\~" in (folder / "exact.md").read_text(encoding="utf-8")
    assert r"\_a\_ 5\% \$x\textasciicircum{}\$" in (folder / "exact.tex").read_text(
        encoding="utf-8"
    )


def test_plots_show_every_name_and_draw_on_the_callers_axes(result):
    _, ax = pyplot.subplots()
    assert result.plot_holdings(ax=ax, bands=True) is ax.figure
    ax.figure.canvas.draw()
    texts = ax.get_legend().get_texts()
    assert [text.get_text().strip("\u200b") for text in texts] == NAMES
    assert not any(text.get_parse_math() for text in texts)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(result, folder, tmp_path):
    tables = "".join(path.read_text(encoding="utf-8") for path in folder.glob("*.tex"))
    document = derivation_latex(result.problem.closed_form())
    document = document.replace(
        r"\begin{document}", r"\usepackage{booktabs}\begin{document}" + tables
    )
    (tmp_path / "all.tex").write_text(document, encoding="utf-8")
    process = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, check=False
    )
    assert process.returncode == 0, process.stdout.decode(errors="replace")[-1000:]
