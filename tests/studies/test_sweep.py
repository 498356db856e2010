import io
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.studies import _sweeps as _sweep

QUICK = {
    "simulation.steps_per_year": 2,
    "strategies": [{"rule": "constrained", "every": 1}, {"rule": "static"}],
}
BETAS = {"parameters.beta": [0.0, 0.005, 0.01]}


def sweep(vary=BETAS, changes=QUICK, **options):
    return dh.sweep("starter", vary, changes=changes, **{"paths": 64} | options)


def test_each_point_is_a_run(command):
    options = (
        "--vary",
        "horizon=4,8",
        "--vary",
        "rates.volatility[0]=0.004,min(0.1,0.003)*exp(-(T-t))",
    )
    out = command(
        "sweep",
        "starter",
        *options,
        "--paths",
        0,
        "--set",
        "simulation.steps_per_year=2",
        "--format",
        "csv",
    ).out
    table = pd.read_csv(io.StringIO(out))
    assert list(table.columns[:3]) == ["horizon", "rates.volatility[0]", "name"]
    assert len(table) == 4 * 6
    changes = {
        "horizon": 8,
        "rates.volatility[0]": "0.003*exp(-(T-t))",
        "simulation.steps_per_year": 2,
    }
    assert table["std"].tolist()[-6:] == pytest.approx(
        dh.run("starter", paths=0, changes=changes).summary()["std"].tolist()
    )


def test_a_numeric_sweep_derives_once():
    from dynhedge.market.formulas._derivation import derive
    from dynhedge.market.formulas._volatility import _split

    sweep({"parameters.kappa": [0.1]}, paths=0)
    before = derive.cache_info().misses, _split.cache_info().misses
    sweep({"parameters.kappa": [0, -0.02], "parameters.w1": [0.08366, 0.3]}, paths=0)
    assert (derive.cache_info().misses, _split.cache_info().misses) == before


def test_a_point_that_fails_is_recorded_while_the_rest_finish():
    with pytest.warns(dh.InputWarning, match="1 of 3 points failed"):
        table = sweep({"strategies[0].every": [2, -1, 5]})
    assert table["std"].notna().tolist() == [True, True, False, True, True]
    assert "every: expected a number above 0" in table["error"][2]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"horizn": [1, 2]}, "did you mean 'horizon'"),
        ({"horizon": 5}, "expected a list of values"),
        ({"horizon": range(1000), "parameters.beta": range(1000)}, "the limit is 100,000"),
    ],
)
def test_bad_grids(vary, message):
    with pytest.raises(dh.InputError, match=message):
        sweep(vary)


def test_a_sweep_resumes_from_its_finished_points(tmp_path, monkeypatch):
    sweep({"parameters.beta": [0.005]}, out=tmp_path)
    ran, run = [], _sweep.run
    monkeypatch.setattr(
        _sweep,
        "run",
        lambda base, **options: ran.append(options["changes"]) or run(base, **options),
    )
    resumed = sweep(out=tmp_path)
    assert ran == [{"parameters.beta": 0.0}, {"parameters.beta": 0.01}]
    pd.testing.assert_frame_equal(resumed, sweep(), check_exact=True)
    assert len(pd.read_csv(tmp_path / "sweep.csv")) == 6


def test_points_of_a_changed_scenario_or_file_are_not_mixed_in(tmp_path):
    changes = QUICK | {"rates.curve": {"file": tmp_path / "yields.csv"}}
    (tmp_path / "yields.csv").write_text("Date,30 Yr\n2020-01-31,2\n")
    sweep(changes=changes, out=tmp_path / "out")
    with pytest.raises(dh.InputError, match="holds points of another scenario"):
        sweep(changes=changes, out=tmp_path / "out", seed=2)
    (tmp_path / "yields.csv").write_text("Date,30 Yr\n2020-01-31,3\n")
    with pytest.raises(dh.InputError, match="or of other input files"):
        sweep(changes=changes, out=tmp_path / "out")


def test_any_executor_gives_the_same_numbers(new_processes):
    with ProcessPoolExecutor(1, new_processes) as executor:
        pd.testing.assert_frame_equal(sweep(executor=executor), sweep(), check_exact=True)


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGINT, 130), (getattr(signal, "SIGKILL", None), -9)]
)
def test_an_interrupted_sweep_keeps_whole_points_and_shows_no_traceback(
    tmp_path, command, stop, code
):
    common = [
        "sweep",
        "starter",
        "--set",
        "simulation.steps_per_year=2",
        "--out",
        "out",
        "--format",
        "json",
        "--vary",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "dynhedge", *common, "simulation.paths=64,50000000"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        while process.poll() is None and not list(Path("out/points").glob("*.json")):
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=20)[1]
    finally:
        process.kill()
    assert process.returncode == code
    [point] = Path("out/points").iterdir()
    stamp = point.stat().st_mtime_ns
    assert len(json.loads(command(*common, "simulation.paths=64,32").out)) == 12
    assert point.stat().st_mtime_ns == stamp


EXACT = {"paths": 0, "changes": {"simulation.steps_per_year": 1}}


def test_of_two_sweeps_that_start_together_into_one_folder_one_is_refused(tmp_path):
    def attempt(name):
        try:
            return dh.sweep(name, {"horizon": [1, 2]}, out=tmp_path, **EXACT)
        except dh.InputError as error:
            return str(error)

    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(attempt, ["starter", "chapter4"]))
    [refusal] = [each for each in outcomes if isinstance(each, str)]
    assert "points of another scenario" in refusal


@pytest.mark.parametrize("content", ["", "{", "[]", '{"format": 1, "rows": [3]}', "foreign"])
def test_a_damaged_or_foreign_point_is_run_again(tmp_path, content):
    expected = dh.sweep("starter", {"horizon": [1]}, out=tmp_path, **EXACT)
    [path] = (tmp_path / "points").iterdir()
    if content == "foreign":
        content = json.dumps(
            json.loads(path.read_text()) | {"sweep": "other", "rows": [{"std": 1}]}
        )
    path.write_text(content)
    with pytest.warns(dh.InputWarning, match="its point is run again"):
        pd.testing.assert_frame_equal(
            dh.sweep("starter", {"horizon": [1]}, out=tmp_path, **EXACT), expected
        )


def test_a_long_sweep_runs_on_processes_and_gives_the_same_numbers(command, monkeypatch):
    arguments = ["sweep", "starter", "--paths", 0, "--vary", "horizon=2,3", "--format", "csv"]
    here = command(*arguments).out
    monkeypatch.setattr("dynhedge.cli._cluster._TASKS_A_PROCESS", 1)
    monkeypatch.setattr("dynhedge.studies._sweeps.run", None)  # so only a new process can
    assert command(*arguments, "--threads", 2).out == here


def test_a_sweep_writes_a_latex_table_and_a_plot_of_one_figure(tmp_path):
    changes = {"strategies": [{"rule": "static", "name": "50% & more"}, {"rule": "interest-only"}]}
    changes["simulation.steps_per_year"] = 1
    vary, options = (
        {"horizon": [2, 4], "parameters.beta": [0, 0.01]},
        {"paths": 200, "out": tmp_path},
    )
    for figure, column in ((None, "std_grid"), ("std_simulated", "std_simulated")):
        table = dh.sweep("starter", vary, changes=changes, figure=figure, **options)
        short = pd.read_csv(tmp_path / "sweep-table.csv")
        assert short["Interest-only"].tolist() == pytest.approx(table[column][1::2].tolist())
    assert short["Interest-only_error"].tolist() == pytest.approx(
        table["std_simulated_error"][1::2].tolist()
    )
    latex = (tmp_path / "sweep-table.tex").read_text(encoding="utf-8")
    assert r"50\% \& more" in latex
    assert latex.count(r"$\pm$") == 8 + 1  # and the note's
    assert (tmp_path / "sweep-figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_name_that_tells_an_interval_follows_the_interval():
    table = dh.sweep("starter", {"strategies[1].every": [0.5, 1, 2]}, paths=0)
    assert table["name"][1::6].tolist() == ["0.5-year", "1-year", "2-year #2"]
    changes = {"strategies.2-year.every": None, "strategies.2-year.dates": [0, 4]}
    changes |= {"strategies[1].name": "10-year swap"}
    names = dh.run("starter", changes=changes, paths=0).summary().index
    assert names[1:3].tolist() == ["10-year swap", "Trades at 0, 4"]
