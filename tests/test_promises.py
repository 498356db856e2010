"""Programs keep working, and stored files keep opening. Add to these fixtures; never edit them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.studies import _sweeps as _sweep
from dynhedge.studies._run import _STUDIES
from tests import interface
from tests.cases import ALL_FORMATS

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1 = FIXTURES / "format-1"
THREE_BONDS = {  # as the scenario `calibrated` had them
    "instruments": [
        *({"kind": "bond", "maturity": maturity} for maturity in (11, 18, 30)),
        {"kind": "longevity-bond", "population": "index", "age": 55, "maturity": 30},
    ]
}


def assert_has_all_of(stored, again, path=""):
    """Saved again in today's format, a file may have more keys, but has lost nothing."""
    if not isinstance(stored, dict):
        is_a_sum = path.endswith(("_by_age", "_by_year"))
        assert again == (pytest.approx(stored, rel=1e-12) if is_a_sum else stored), path
        return
    derived = {"version", "format", "drift", "covariance"} if not path else set()
    for key in stored.keys() - derived:
        assert_has_all_of(stored[key], again[key], f"{path}.{key}")


def test_the_interface_is_the_pinned_one():
    """A new name or a new optional argument is pinned with `python -m tests.interface`."""
    assert interface.everything() == (FIXTURES / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("study", _STUDIES)
def test_a_format_1_scenario_runs_and_its_records_give_the_same_numbers(study, tmp_path):
    result = dh.run(FORMAT_1 / f"{study}.toml")
    assert json.loads(result.to_json())["version"] == dh.__version__
    assert result._repr_html_().startswith("<table")
    result.save(tmp_path, formats=ALL_FORMATS)
    for record in ("scenario.resolved.toml", "result.json"):
        pd.testing.assert_frame_equal(dh.run(tmp_path / record).summary(), result.summary())


def test_a_format_1_fit_opens_whole():
    fit = dh.MortalityFit.load(FORMAT_1 / "fit.json")
    stored = json.loads((FORMAT_1 / "fit.json").read_text())
    for name in stored.keys() - {"format"}:
        found = np.ravel(getattr(fit, name)).tolist()
        assert found == pytest.approx(np.ravel(stored[name]).tolist())


def test_a_format_1_calibration_opens_whole_and_gives_the_same_market(tmp_path):
    dh.Calibration.load(FORMAT_1 / "calibration.json").save(tmp_path / "again.json")
    files = FORMAT_1 / "calibration.json", tmp_path / "again.json"
    assert_has_all_of(*(json.loads(file.read_text()) for file in files))
    changes = {f"{part}.calibration": files[0] for part in ("rates", "mortality")}
    with pytest.warns(dh.InputWarning, match="too few age patterns.*pooled"):
        result = dh.run("calibrated", changes=changes | THREE_BONDS, paths=0)
    assert result.problem.liability_value == pytest.approx(6.600827)
    assert result.summary().loc["Static", "std"] == pytest.approx(0.10795, abs=1e-5)


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize(
    "file", sorted(FIXTURES.glob("format-[234]/[cf]*.json")), ids=lambda file: file.stem
)
def test_a_file_of_a_later_format_opens_whole(file, tmp_path):
    name = file.stem
    (dh.MortalityFit if "fit" in name else dh.Calibration).load(file).save(tmp_path / "again.json")
    assert_has_all_of(*(json.loads(each.read_text()) for each in (file, tmp_path / "again.json")))


def test_a_stored_result_on_the_format_3_built_in_gives_the_numbers_that_it_gave(tmp_path):
    scenario = json.loads(dh.run("calibrated", changes=THREE_BONDS, paths=0).to_json())["scenario"]
    (tmp_path / "result.json").write_text(json.dumps({"version": "0.3.0", "scenario": scenario}))
    with pytest.warns(dh.InputWarning, match="earlier release") as warnings:
        result = dh.run(tmp_path / "result.json")
    assert len(warnings) == 2  # of the rates, and of mortality
    assert result.problem.liability_value == pytest.approx(6.5369086153, rel=1e-9)
    assert result.summary()["std_grid"].tolist() == pytest.approx(
        [0.098905918, 0.09893237, 0.099331758, 0.112814291], rel=1e-7
    )


def test_an_unfinished_format_1_sweep_resumes(tmp_path, monkeypatch):
    folder, ran, run = shutil.copytree(FORMAT_1, tmp_path / "moved"), [], _sweep.run
    monkeypatch.setattr(_sweep, "run", lambda base, **o: ran.append(o["changes"]) or run(base, **o))
    grid = {"parameters.beta": [0.005, 0.01]}
    with pytest.warns(dh.InputWarning, match="1 of 2 points were stored by dynhedge 0.1.0"):
        table = dh.sweep(folder / "dynamic.toml", grid, out=folder / "sweep")
    assert ran == [{"parameters.beta": 0.01}]
    [point] = (FORMAT_1 / "sweep" / "points").iterdir()
    stored = pd.DataFrame(json.loads(point.read_text())["rows"])
    pd.testing.assert_frame_equal(table.head(len(stored))[stored.columns], stored)


@pytest.mark.parametrize("name", ["dynamic.toml", "fit.json", "sweep/sweep.json"])
def test_a_file_of_a_newer_format_says_so(name, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "newer")
    text = (folder / name).read_text().replace("format = 1", "format = 9")
    (folder / name).write_text(text.replace('"format": 1', '"format": 9'))
    with pytest.raises(dh.InputError, match=f"{Path(name).name}: format: .*newer format 9"):
        dh.sweep(
            folder / "dynamic.toml",
            {"horizon": [2]},
            out=tmp_path / "fresh" if name == "fit.json" else folder / "sweep",
        )


@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("format-*/calibration*.json")))
def test_a_calibration_means_the_same_whatever_the_order_of_its_keys(file, tmp_path):
    content = json.loads(file.read_text(), object_pairs_hook=lambda pairs: dict(reversed(pairs)))
    (tmp_path / "reordered.json").write_text(json.dumps(content))
    one, other = (dh.Calibration.load(f).mortality for f in (file, tmp_path / "reordered.json"))
    pd.testing.assert_frame_equal(one.volatilities(), other.volatilities())


def test_a_format_1_simulation_opens_whole():
    simulation = dh.Simulation.load(FORMAT_1 / "simulation.npz")
    with np.load(FORMAT_1 / "simulation.npz") as stored:
        assert (
            simulation.errors(discounted=False).to_numpy().T.tolist()
            == stored["undiscounted_errors"].tolist()
        )
        assert simulation.summary()["cost"].tolist() == stored["cost"].mean(axis=1).tolist()
