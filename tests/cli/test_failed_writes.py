import os
import subprocess
import sys
from pathlib import Path

import pytest

import dynhedge as dh
from tests.cases import ALL_FORMATS


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
@pytest.mark.parametrize(
    "arguments", ["run starter --paths 0 --format json", "derive starter", "--version"]
)
def test_a_full_disk_behind_standard_output_is_an_error(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "dynhedge", *arguments.split()],
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert (done.returncode, done.stderr) == (
        1,
        "error: standard output: no space left on device\n",
    )


def test_a_cache_that_cannot_be_written_does_not_stop_a_kernel(monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    from dynhedge._base.compiling import kernel

    def full(*_):
        attempts.append(1)
        raise OSError(28, "No space left on device")

    def double(number):
        return 2 * number

    attempts = []
    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert kernel(double)(4) == 8
    assert attempts


@pytest.mark.parametrize(("step", "count"), [("write_bytes", 9), ("replace", 14)])
def test_a_failed_save_leaves_the_earlier_run_whole(step, count, tmp_path, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def failing(*arguments):
        if next(calls) == count:
            raise OSError(28, os.strerror(28))
        return real(*arguments)

    options = {"paths": 0, "changes": {"simulation.steps_per_year": 1}}
    dh.run("starter", **options).save(tmp_path)
    before, calls, real = contents(), iter(range(999)), getattr(Path, step)
    monkeypatch.setattr(Path, step, failing)
    with pytest.raises(dh.InputError, match="cannot write it: no space left"):
        dh.run("chapter4", **options).save(tmp_path, formats=ALL_FORMATS)
    assert contents() == before
