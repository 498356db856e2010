"""What --out may replace, what a killed run leaves, and stored work that is moved or is old."""

import json
import os
import shutil
import signal
import zipfile
from pathlib import Path
from xml.dom import minidom

import pandas as pd
import pytest

import dynhedge as dh
from tests.cases import ALL_FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
SWEEPS = Path(__file__).parents[1] / "fixtures" / "built-in-sweeps"
QUICK = {"simulation": {"paths": 0, "steps_per_year": 1}, "strategies": [{"rule": "static"}]}
MEMBERS = "age,amount,end\n55,100,20\n"


def run(**changes):
    return dh.run("starter", changes=QUICK | changes)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def book(file):
    return [{"kind": "members", "file": file, "population": "book"}]


@pytest.mark.parametrize(
    ("is_input", "message"), [(True, "an input of this run"), (False, "dynhedge did not write it")]
)
def test_a_users_file_is_never_replaced(tmp_path, is_input, message):
    (mine := tmp_path / "valuation.csv").write_text(MEMBERS)
    with pytest.raises(dh.InputError, match=f"valuation.csv: .*{message}"):
        run(**{"liabilities": book(mine)} if is_input else {}).save(tmp_path)
    assert contents(tmp_path) == {"valuation.csv": MEMBERS.encode()}


def test_a_result_replaces_an_earlier_one_unless_that_was_edited_or_is_its_input(tmp_path):
    run().save(tmp_path)
    run(horizon=5).save(tmp_path)
    assert dh.Scenario.load(tmp_path / "result.json")["horizon"] == 5
    with pytest.raises(dh.InputError, match=r"result\.json: it is an input"):
        dh.run(tmp_path / "result.json", changes={"horizon": 4}).save(tmp_path)
    with (tmp_path / "exact.csv").open("a") as file:
        file.write("my note\n")
    with pytest.raises(dh.InputError, match=r"exact\.csv: it has been changed since"):
        run().save(tmp_path)


def test_a_sweep_and_a_fit_leave_other_files_alone(command):
    for name in ("sweep.csv", "notes.json"):
        Path(name).write_text("mine")
    data = Path(dh.__file__).parents[1] / "scenarios" / "inputs" / "made-up-mortality.csv"
    assert command("sweep", "starter", "--vary", "horizon=1", "--out", ".").code == 2
    assert "is not a saved fit" in command("fit", data, "--out", "notes.json").err
    assert contents(Path()) == {"sweep.csv": b"mine", "notes.json": b"mine"}


KILLED = """
import os
from pathlib import Path
from dynhedge.data import write_results
replace, calls = Path.replace, iter(range(99))
def replace_or_stop(*arguments):
    if next(calls) == move:
        os.kill(os.getpid(), stop)
    return replace(*arguments)
Path.replace = replace_or_stop
write_results(folder, dict.fromkeys(["a.csv", "b.csv", "report.html"], "new"))
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize(("name", "move"), [("SIGTERM", 2), ("SIGKILL", 2), ("SIGKILL", 6)])
def test_a_killed_run_never_mixes_two_results_and_the_next_one_clears_up(
    tmp_path, new_processes, name, move
):
    from dynhedge.data import write_results

    names, stop = ["a.csv", "b.csv", "report.html"], getattr(signal, name)
    write_results(tmp_path, dict.fromkeys(names, "old"))
    given = {"folder": tmp_path, "move": move, "stop": stop}
    process = new_processes.Process(target=exec, args=(KILLED, given))
    process.start()
    process.join()
    assert process.exitcode == -stop
    left = {file: text for file, text in contents(tmp_path).items() if file in names}
    if name == "SIGTERM":
        assert left == dict.fromkeys(names, b"new")
    else:  # it cannot wait, but no page then passes for a whole result
        assert len(set(left.values())) == 1
        assert "report.html" not in left
    write_results(tmp_path, dict.fromkeys(names, "next"))
    assert sorted(contents(tmp_path)) == [*names, "written.json"]


def test_a_name_is_only_a_label(tmp_path):
    names, bond = (
        ["fund", "fund_error", "strategy", "a\uffffb"],
        dh.Scenario.load("starter")["instruments[1]"],
    )
    instruments = [bond | {"name": name, "age": 55 + i} for i, name in enumerate(names)]
    held = [{"rule": "hold", "units": [4, 3, 2, 1]}]
    run(instruments=instruments, strategies=held).save(tmp_path, formats=ALL_FORMATS)
    assert (tmp_path / "initial-units.csv").read_text(encoding="utf-8").splitlines() == [
        ",".join(["strategy", *names]),
        "Hold,4,3,2,1",
    ]
    last_row = (tmp_path / "initial-units.md").read_text(encoding="utf-8").splitlines()[-1]
    assert last_row.replace("|", "").split() == ["Hold", "4.00", "3.00", "2.00", "1.00"]
    with zipfile.ZipFile(tmp_path / "report.xlsx") as workbook:
        for part in workbook.namelist():
            minidom.parseString(workbook.read(part))


@pytest.mark.parametrize("record", ["result.json", "scenario.resolved.toml"])
def test_a_result_still_runs_when_it_is_moved_with_its_inputs_or_without(tmp_path, record):
    (first := tmp_path / "first").mkdir()
    (first / "members.csv").write_text(MEMBERS)
    result = run(liabilities=book(first / "members.csv"))
    result.save(first / "out")
    alone = shutil.copytree(first / "out", tmp_path / "elsewhere" / "out")
    pd.testing.assert_frame_equal(dh.run(alone / record).summary(), result.summary())
    moved = first.rename(tmp_path / "moved")
    pd.testing.assert_frame_equal(dh.run(moved / "out" / record).summary(), result.summary())


@pytest.mark.parametrize("name", ["robust-vs-dynamic", "calibrated"])
def test_a_sweep_of_a_built_in_that_has_changed_goes_on_from_its_own_scenario(name, tmp_path):
    folder = shutil.copytree(SWEEPS / name, tmp_path / "sweep")
    options = {"paths": 0, "changes": {"simulation.steps_per_year": 1}, "out": folder}
    with pytest.warns(dh.InputWarning, match="goes on from the scenario that dynhedge 0.[12].0"):
        table = dh.sweep(name, {"horizon": [10, 10.000001]}, **options)
    stored, added = (rows["std_grid"].tolist() for _, rows in table.groupby("horizon"))
    assert stored == pytest.approx(pd.read_csv(SWEEPS / name / "sweep.csv")["std_grid"].tolist())
    if name == "calibrated":  # today's is another model, and a tenth away
        assert added == pytest.approx(stored, rel=1e-4)
    assert json.loads((folder / "sweep.json").read_text())["version"] < dh.__version__
    for other, changes in ((name, {"paths": 10}), ("starter", {})):
        with pytest.raises(dh.InputError, match="points of another scenario"):
            dh.sweep(other, {"horizon": [10]}, **options | changes)
