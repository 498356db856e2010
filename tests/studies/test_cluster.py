"""A real Dask cluster of separate processes, on loopback."""

import json
import os
import signal
import time
import warnings

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import dynhedge as dh
from tests import cases


@pytest.fixture(scope="module")
def client(new_processes):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}
    settings = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.worker.multiprocessing-method": new_processes.get_start_method(),
        "distributed.worker.profile.enabled": False,
    }
    with (
        dask.config.set(settings),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_worker_with_another_version_is_refused(client, command):
    def pretend(version):
        import dynhedge

        dynhedge.__version__ = dynhedge._version.__version__ = version

    client.run(pretend, "9.9")
    try:
        outcome = command("run", "starter", "--scheduler", client.scheduler.address)
        assert (outcome.code, "a worker has dynhedge 9.9" in outcome.err) == (2, True)
        with pytest.raises(dh.InputError, match="a worker has dynhedge 9.9"):
            dh.sweep("starter", {"horizon": [1]}, paths=0, executor=client.get_executor())
    finally:
        client.run(pretend, dh.__version__)


def killing_a_worker_once_begun(client):
    victims = list(client.run(os.getpid).values())[:1]

    def progress(_, done, total):
        if victims and 0 < done < total / 2:
            os.kill(victims.pop(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    return progress, victims


def test_the_command_line_gives_the_same_numbers_on_a_cluster(client, command):
    arguments = [
        "run",
        "starter",
        "--paths",
        3000,
        "--set",
        "simulation.steps_per_year=4",
        "--format",
        "json",
    ]
    remote = command(*arguments, "--scheduler", client.scheduler.address)
    assert json.loads(remote.out) == json.loads(command(*arguments).out)
    assert all(
        client.run(lambda: "dynhedge.dynamic.kernel._loop" in __import__("sys").modules).values()
    )


def test_a_simulation_survives_the_loss_of_a_worker(client):
    progress, victims = killing_a_worker_once_begun(client)
    options = {"paths": 100_000, "seed": 3, "steps_per_year": 12}
    remote = dh.simulate(
        cases.problem(), cases.FOUR, executor=client.get_executor(), progress=progress, **options
    )
    assert not victims
    assert remote.errors().equals(dh.simulate(cases.problem(), cases.FOUR, **options).errors())


def test_a_sweep_survives_the_loss_of_a_worker(client):
    progress, victims = killing_a_worker_once_begun(client)
    options = {
        "vary": {"horizon": range(1, 9)},
        "changes": {"simulation.steps_per_year": 4},
        "paths": 2000,
    }
    remote = dh.sweep("starter", executor=client.get_executor(), progress=progress, **options)
    assert not victims
    pd.testing.assert_frame_equal(remote, dh.sweep("starter", **options), check_exact=True)


def test_a_point_that_kills_its_worker_costs_no_other_point(client):
    def arm():
        from dynhedge.studies import _sweeps as _sweep

        def run_or_die(base, run=_sweep.run, **options):
            if options["changes"]["horizon"] == 7.5:
                time.sleep(2)  # Dask does not replace a worker that dies while it starts
                os._exit(1)
            return run(base, **options)

        _sweep.run = run_or_die

    client.register_worker_callbacks(arm)
    options = {"paths": 0, "changes": {"simulation.steps_per_year": 1}}
    with pytest.warns(dh.InputWarning, match="1 of 3 points failed.*worker that ran it died"):
        table = dh.sweep(
            "starter", {"horizon": [1, 7.5, 2]}, executor=client.get_executor(), **options
        )
    assert table.loc[table["error"].notna(), "horizon"].tolist() == [7.5]
    assert table["std"].notna().sum() == 12


def test_a_cluster_with_no_workers_says_so_and_goes_on_when_one_comes(client, monkeypatch):
    monkeypatch.setattr("dynhedge._base.parallel._PATIENCE", 0.3)
    options, said = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 100}, []
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as idle,
        warnings.catch_warnings(action="always", category=dh.InputWarning),
    ):
        warnings.showwarning = lambda message, *_: (said.append(str(message)), cluster.scale(1))
        table = dh.sweep("starter", {"horizon": [1]}, paths=0, executor=idle.get_executor())
    assert "the cluster has no workers" in " ".join(said)
    assert table["std"].tolist() == dh.sweep("starter", {"horizon": [1]}, paths=0)["std"].tolist()
