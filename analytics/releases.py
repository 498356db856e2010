"""The simulator of this checkout and of another commit, each in a process that waits its turn."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "be578f5"
AVX2 = {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

_WORKER = """
import json, sys
import dynhedge as dh
exact = dh.run("starter", paths=0).exact
for line in sys.stdin:
    options = json.loads(line)
    errors = dh.simulate(exact.problem, exact.strategies, **options).errors().to_numpy()
    print(json.dumps(errors.tolist() if len(errors) <= 20_000 else None), flush=True)
"""


@contextmanager
def simulator_of(commit: str | None, settings: dict[str, str]) -> Iterator[Callable]:
    """A function that runs the reference case with some options, and gives a small run's errors."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            command = ["git", "archive", commit, "dynhedge", "scenarios"]
            archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
        with subprocess.Popen(
            [sys.executable, "-c", _WORKER],
            cwd=folder if commit else ROOT,
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as worker:

            def simulate(**options: int) -> list | None:
                print(json.dumps(options), file=worker.stdin, flush=True)
                return json.loads(worker.stdout.readline())

            yield simulate
