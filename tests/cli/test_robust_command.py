import json
from pathlib import Path

import pytest

import dynhedge as dh

ROWS = [
    (10.5, 0.4, 0.1),
    (12.25, -0.5, 0.05),
    (11.0, 0.1, -0.2),
    (13.5, -0.9, 0.1),
    (9.75, 1.0, 0.0),
]


def table(heading, delimiter=",", mark=".", numbered=False):
    rows = [
        [str(i)] * numbered + [str(v).replace(".", mark) for v in row] for i, row in enumerate(ROWS)
    ]
    return "\n".join([heading, *map(delimiter.join, rows)]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        table("liability,swap,forward"),
        "Outcomes of 2020\n\n" + table("liability;swap;forward", ";", ",") + "Source: our model\n",
        table(",liability,swap,forward", numbered=True),
        table("path\tliability\tswap\tforward", "\t", numbered=True),
    ],
)
def test_the_command_gives_the_librarys_hedge(command, text):
    Path("samples.csv").write_text(text)
    options = (
        "--risk",
        "cvar",
        "--aversion",
        2,
        "--level",
        0.6,
        "--radius",
        0.1,
        "--format",
        "json",
    )
    found = json.loads(command("robust", "samples.csv", *options).out)
    liability, *hedges = zip(*ROWS, strict=True)
    wanted = dh.robust_hedge(
        liability, list(zip(*hedges, strict=True)), risk="cvar", aversion=2, level=0.6, radius=0.1
    )
    assert [*found["hedge"], found["objective"]] == pytest.approx(
        [*wanted.holdings, wanted.objective]
    )


def test_probabilities_and_a_chi_square_radius(command):
    Path("samples.csv").write_text("loss,swap,p\n1,1,0.25\n3,-1,0.75\n")
    assert "add --probabilities p" in command("robust", "samples.csv").err
    options = ("--probabilities", "p", "--parameters", 2, "--observations", 30, "--format", "json")
    found = json.loads(command("robust", "samples.csv", *options).out)
    wanted = dh.robust_hedge([1, 3], [1, -1], probabilities=[0.25, 0.75], radius=found["radius"])
    assert found["hedge"] == pytest.approx(wanted.holdings)
    assert found["radius"] == pytest.approx(5.991465 / 60)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "a name over each column"),
        ("a,b\n1,2\n3,\n", "line 3, column 'b': expected a number, found none"),
        ("a,b\n1,2\nx,4\n", "line 3, column 'a': expected a number, found 'x'"),
        ("a,b\n1,2\n3,4,5\n", "line 3: found 3 cells under 2 headings"),
    ],
)
def test_bad_samples(command, text, message):
    Path("samples.csv").write_text(text)
    outcome = command("robust", "samples.csv")
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize("heading", ["Trial", "Scenario ID", "Versuch"])
def test_row_numbers_are_left_out_or_refused(command, tmp_path, heading):
    rows = "".join(f"{i},{i % 3},{1 - i % 3}\n" for i in range(30))
    (tmp_path / "numbered.csv").write_text(f"{heading},L,swap\n{rows}")
    outcome = command("robust", "numbered.csv", "--format", "json")
    if heading == "Versuch":
        assert (outcome.code, "counts up by one" in outcome.err) == (2, True)
    else:
        assert len(json.loads(outcome.out)["hedge"]) == 1
