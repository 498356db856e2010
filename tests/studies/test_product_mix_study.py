import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dynhedge as dh
from dynhedge.studies._study import Resources
from dynhedge.studies.papers._request import Request
from tests.cases import kept_in_git

COMMITTED = Path(__file__).parents[2] / "reports" / "product-mix"


def test_renshaws_model_on_the_ssa_tables_is_near_the_papers(data_folder):
    data = dh.read_mortality(data_folder / "ssa/PerLifeTables_M_Hist_TR2020.csv")
    young, old = (
        dh.fit_renshaw(data, ages=ages, years=(1901, 2005)).coefficients["estimate"].tolist()
        for ages in ((25, 64), (65, 100))
    )
    assert young == pytest.approx([-4.899, 1.303, 0.190, -0.082, -0.687, 0.325], abs=5e-4)
    assert young == pytest.approx([-4.8979, 1.3029, 0.1916, -0.0831, -0.6841, 0.3240], abs=0.003)
    assert old == pytest.approx([-1.9971, 1.3816, -0.0449, -0.0237, -0.3055, 0.0751], abs=0.02)


def test_the_built_in_margins_are_those_of_the_data_and_1918_is_a_setting(data_folder):
    refitted = dh.run("product-mix", data=data_folder).margins
    assert dh.run("product-mix").margins.to_numpy() == pytest.approx(refitted.to_numpy())
    changes = {"experience.adjust_1918": False}
    plain = dh.run("product-mix", data=data_folder, changes=changes).margins
    assert plain.var().tolist() == pytest.approx([0.0086, 0.0217, 0.0003, 0.0002], abs=5e-5)
    assert refitted.loc[1917, "Annuity at 65"] > plain.loc[1917, "Annuity at 65"]


def test_a_users_margins_and_the_risks_of_the_weights(tmp_path):
    margins = np.random.default_rng(0).normal([0.03, 0.05, 0.08], [0.02, 0.05, 0.2], (40, 3))
    table = pd.DataFrame(margins, pd.RangeIndex(1980, 2020, name="Year"), ["a", "b", "c"])
    table.to_csv(tmp_path / "margins.csv", sep=";", decimal=",")
    changes = {"margins.file": tmp_path / "margins.csv", "weights": [0.2, 0.2, 0.6]}
    result = dh.run("product-mix", changes=changes)
    mixes, summary = margins @ result.weights.to_numpy().T, result.summary()
    assert summary["mean"].tolist() == pytest.approx([mixes[:, 0].mean()] * 3)
    assert summary["variance"].to_numpy() == pytest.approx(mixes.var(axis=0, ddof=1))
    assert summary["cvar"].to_numpy() == pytest.approx(np.sort(mixes, axis=0)[:2].mean(axis=0))
    quantiles = np.sort(mixes, axis=0)[1]
    assert ((summary["var_low"] < quantiles) & (quantiles < summary["var_high"])).all()
    with pytest.raises(dh.InfeasibleError, match="target: .*feasible means run from"):
        dh.run("product-mix", changes=changes | {"target": 0.5})


def test_the_report_is_whole_and_the_committed_one_is_current(tmp_path):
    dh.reproduce("product-mix", tmp_path)
    assert kept_in_git(tmp_path) == kept_in_git(COMMITTED)
    ours, committed = (pd.read_csv(folder / "published.csv") for folder in (tmp_path, COMMITTED))
    pd.testing.assert_frame_equal(ours, committed, atol=1e-4)


def test_the_record_names_its_files_within_the_data_folder(data_folder):
    request = Request(data_folder, None, None, True, Resources(1))
    record = tomllib.loads(request.record(request.scenario("product-mix")))
    assert record["experience"]["data"]["file"] == "data:ssa/PerLifeTables_M_Hist_TR2020.csv"
