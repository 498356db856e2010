import gc
import hashlib
import multiprocessing
import os
from collections import namedtuple
from functools import cache, partial
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

import dynhedge as dh
from dynhedge.cli import main

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # test processes would fight over the cores
os.environ.setdefault("SYMPY_CACHE_SIZE", "100000")  # so that tests share their algebra
gc.set_threshold(20_000)  # with so many libraries loaded, each full collection is slow
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

Outcome = namedtuple("Outcome", "code out err")


def pytest_configure(config):
    """Each test process keeps to its own cores, so that their threads do not crowd each other."""
    if (worker := getattr(config, "workerinput", None)) and hasattr(os, "sched_setaffinity"):
        number, cores = int(worker["workerid"].removeprefix("gw")), sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[number :: worker["workercount"]] or cores)


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects last, so no collection need look at them again


@pytest.fixture(scope="session")
def new_processes():
    """A way to start processes that share nothing with the tests, and have the imports done."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["tests.warmed"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


@pytest.fixture(scope="session")
def data_folder():
    """The real files, which the project may not carry."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DYNHEDGE_DATA", default)).resolve()
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the real data files are not here; set DYNHEDGE_DATA to their folder")
    return folder


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True, scope="session")
def real_rendering(tmp_path_factory):
    """Renders each kind of figure only once, except within `with real_rendering():`.

    Every figure is still built. Rendering is slow, and most tests repeat a few kinds.
    """
    from matplotlib import pyplot  # not before NumPy's threads are set

    from dynhedge.report import _document
    from dynhedge.report._fonts import _texts_in

    real, own = _document.saved, tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def saved(figure, *, pdf):
        # A PNG tries the layout and the ticks. A PDF adds its own shapes, and fonts to embed.
        labels = [(ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) for ax in figure.axes]
        shapes = {type(part).__name__ for ax in figure.axes for part in ax.get_children()}
        letters = {c for text in _texts_in(figure) for c in text.get_text() if not c.isascii()}
        kinds = {"png": labels} | ({"pdf": sorted(shapes | letters)} if pdf else {})
        files = {
            suffix: shared / f"{hashlib.sha256(repr(kind).encode()).hexdigest()}.{suffix}"
            for suffix, kind in kinds.items()
        }
        if missing := [suffix for suffix, file in files.items() if not file.exists()]:
            for suffix, content in real(figure, pdf="pdf" in missing).items():
                (own / "rendered").write_bytes(content)
                (own / "rendered").replace(files[suffix])
        pyplot.close(figure)
        return {suffix: file.read_bytes() for suffix, file in files.items()}

    with mock.patch.object(_document, "saved", saved):
        yield partial(mock.patch.object, _document, "saved", real)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def hmd(data_folder):
    """Reads a country's deaths and exposures, once."""

    @cache
    def read(country, sex="male"):
        files = (data_folder / f"hmd/{country}.{n}_1x1.txt" for n in ("Deaths", "Exposures"))
        return dh.read_mortality(*files, sex=sex)

    return read
