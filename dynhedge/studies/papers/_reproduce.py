"""Runs a paper's study, and holds what all share: the options and the published figures."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from dynhedge._base import checks
from dynhedge._base.errors import recorded_warnings
from dynhedge._base.parallel import thread_count
from dynhedge._base.types import Progress
from dynhedge.data import MortalityData, PathLike, read_mortality
from dynhedge.report import checked_formats
from dynhedge.studies._run import prepared, run, simulation_keys, spec_of
from dynhedge.studies._scenario import Scenario, in_data_folder, portable
from dynhedge.studies._study import Resources

PAPERS = ("chapter4", "chapter3", "chapter2", "product-mix", "life-settlements")
HMD_CREDIT = (
    "Mortality data: Human Mortality Database (Max Planck Institute for Demographic Research; "
    "University of California, Berkeley; French Institute for Demographic Studies)."
)


def reproduce(
    study: str,
    out: PathLike,
    *,
    data: PathLike | None = None,
    paths: int | None = None,
    seed: int | None = None,
    quick: bool = False,
    threads: int | None = None,
    formats: str | Iterable[str] | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write a paper's tables, figures, published.csv and report. Returns the HTML pages.

    Args:
        study: "chapter4", "chapter3", "chapter2", "product-mix" or "life-settlements"; or "all",
            for a subfolder each.
        out: The folder to write to.
        data: A folder of raw files to refit from; docs/commands.md names them.
        paths: In place of the built-in scenario's.
        seed: Likewise.
        quick: Thin the slow studies' grids. The report says so.
        threads: By default, one for each core.
        formats: As for a result's `save`. published.csv is always written.
        progress: Called with a label, the work done and the work in all.
    """
    checks.one_of(study, "study", (*PAPERS, "all"))
    chosen = checked_formats(formats)
    resources = Resources(thread_count(threads), progress=progress)
    request = Request(None if data is None else Path(data), paths, seed, quick, resources)
    pages = []
    for name in PAPERS if study == "all" else [study]:
        # Each paper's module imports this one, and has a function `report`.
        module = import_module(f"{__package__}._{name.replace('-', '_')}")
        with recorded_warnings() as messages:
            report = module.report(request)
        report, folder = report.with_warnings(messages), Path(out, name if study == "all" else "")
        pages.append(report.write(folder, formats=chosen, progress=progress))
    return pages


@dataclass(frozen=True)
class Request:
    """The options of `reproduce`."""

    data: Path | None
    paths: int | None
    seed: int | None
    quick: bool
    resources: Resources

    def scenario(self, name: str) -> Scenario:
        """A built-in scenario, with the user's data and, where it has them, paths and seed."""
        keys = simulation_keys(Scenario.load(name)) & {"paths", "seed"}
        return prepared(name, data=self.data, **{key: getattr(self, key) for key in keys})

    def run(self, scenario: Scenario, changes: Mapping[str, Any] | None = None) -> Any:
        return run(scenario, changes=changes, **vars(self.resources))

    def record(self, scenario: Scenario) -> str:
        """The resolved scenario, with its files named within --data so that it runs anywhere."""
        return str(spec_of(portable(scenario)).record(Path.cwd()))

    def hmd(self, country: str, sex: str) -> MortalityData:
        assert self.data is not None
        names = [f"hmd/{country}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
        deaths, exposures = (in_data_folder(self.data, name) for name in names)
        return read_mortality(deaths, exposures, sex=sex)


class Published:
    """Collects published figures and ours, for published.csv and for tables that show both."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, str, str, float, float, float]] = []

    def add(
        self,
        table: str,
        row: str,
        column: str,
        published: float,
        computed: float,
        error: float = math.nan,
    ) -> None:
        """`error` is the standard error of a figure that is simulated."""
        self._entries.append((table, row, column, published, float(computed), float(error)))

    @property
    def frame(self) -> pd.DataFrame:
        columns = ["table", "row", "column", "published", "computed", "computed_error"]
        return pd.DataFrame(self._entries, columns=columns)

    def side_by_side(self, table: str, heading: str) -> pd.DataFrame:
        """A table's rows, each twice: as published and as computed."""
        entries = self.frame.query("table == @table")
        rows = [
            {heading: row, "Source": source}
            | dict(zip(group["column"], group[source], strict=True))
            for row, group in entries.groupby("row", sort=False)
            for source in ("published", "computed")
        ]
        return pd.DataFrame(rows)
