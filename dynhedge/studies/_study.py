"""What every study has in common: a specification that runs, and a result that reports."""

import json
import math
from abc import abstractmethod
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import tomli_w
from pydantic import Field

from dynhedge._base import limits
from dynhedge._base.display import Summarised
from dynhedge._base.schema import Schema
from dynhedge._base.types import Progress
from dynhedge._version import __version__
from dynhedge.data import PathLike, as_path
from dynhedge.report import Part, Plot, Report, Table, checked_formats
from dynhedge.studies._scenario import RESOLVED_BY, kept_in

Age = Annotated[int, Field(ge=0, le=limits.AGE)]
Seed = Annotated[int, Field(ge=0, le=limits.SEED)]


class StudySpec(Schema):
    """The keys that every scenario has. Each study adds its own."""

    format: int
    study: str
    title: str = ""

    @property
    def resolved(self) -> dict[str, Any]:
        """The scenario with its defaults filled in and its paths made absolute."""
        return self.model_dump(exclude_none=True)

    def record(self, folder: Path) -> str:
        """That scenario as a file, to be kept in this folder."""
        content = tomli_w.dumps(kept_in(folder, self.resolved))
        return f"{RESOLVED_BY}{__version__}\n{content}"


@dataclass(frozen=True)
class Resources:
    """How to run, which never changes the numbers."""

    threads: int
    executor: Executor | None = None
    progress: Progress | None = None

    def step(self, label: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(label, done, total)


class Result(Summarised):
    """What `run` returns. Each study adds its own attributes and plots.

    Attributes:
        warnings: The text of each `InputWarning` that the run gave.
    """

    warnings: tuple[str, ...] = ()
    _inputs: tuple[Path, ...] = ()  # the files that it was made from
    _title: str
    _rows: str  # what the summary's rows are called in JSON

    def __init__(self, spec: StudySpec | None) -> None:
        """A result that was made from Python objects has no `spec`."""
        self._spec = spec

    def to_json(self) -> str:
        """The figures, with the version and the resolved scenario. `run` takes this as a file."""
        return self._json(Path.cwd())

    def save(self, folder: PathLike, *, formats: str | Iterable[str] | None = None) -> Path:
        """Write the tables, the figures, result.json and one HTML page, whose path is returned.

        It refuses to replace one of the run's inputs, or a file that dynhedge did not write or that
        has been changed since.

        Args:
            formats: Any of html, md, csv, tex, png, pdf, json and xlsx; by default all but the
                last. The JSON and the scenario are always written. With no page, the folder's path
                is returned.
        """
        out, chosen = as_path(folder), checked_formats(formats)
        parts = self._parts() if set(chosen) - {"json"} else []
        report = Report(self._heading, parts, self._record(out))
        return report.with_warnings(self.warnings).write(
            out, formats=chosen, beside=self._files(out), inputs=self._inputs
        )

    @property
    def _heading(self) -> str:
        """The scenario's title, or else the study's."""
        return (self._spec and " ".join(self._spec.title.split())) or self._title

    def _record(self, folder: Path) -> str:
        return self._spec.record(folder) if self._spec else ""

    def _json(self, folder: Path) -> str:
        study = self._spec.study if self._spec else "dynamic"
        content = {"study": study, "version": __version__, **self._facts()}
        content |= {self._rows: self._records(), "warnings": self.warnings}
        if self._spec:
            content["scenario"] = kept_in(folder, self._spec.resolved)
        return to_json(content)

    def _files(self, folder: Path) -> dict[str, Any]:
        """Return the text or the bytes of what is written beside the report, by name."""
        return {"result.json": self._json(folder)}

    def _facts(self) -> dict[str, Any]:
        """Figures that belong to no row of the summary."""
        return {}

    def _figures(self) -> pd.DataFrame:
        """The summary, and any other figures that belong to its rows: what a sweep keeps."""
        return self.summary()

    def _records(self) -> list[dict[str, Any]]:
        return list(self.summary().reset_index().to_dict("records"))

    @abstractmethod
    def _parts(self) -> list[Part]: ...

    def _brief(self) -> list[str | Table]:
        """What the terminal shows."""
        return [part for part in self._parts() if not isinstance(part, Plot)]


def figures_of(result: Result) -> pd.DataFrame:
    return result._figures()


def brief_of(result: Result) -> list[str | Table]:
    return result._brief()


def to_json(content: Any) -> str:
    """JSON in which a figure that has no meaning is null."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [plain(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(content), indent=2) + "\n"
