"""A scenario's calibration: its report, and a scenario that runs without the raw data."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from dynhedge._base.errors import InputError, located
from dynhedge.calibration import Calibration, calibration_text, contents_of
from dynhedge.data import SCENARIO_FILE
from dynhedge.market import Market
from dynhedge.report import (
    EXPERIENCE_TITLE,
    Part,
    calibration_parts,
    experience_facts,
    experience_parts,
    folded,
    level_sentences,
)
from dynhedge.studies._scenario import kept_in
from dynhedge.studies._study import Result
from dynhedge.studies.dynamic._spec import DynamicSpec

_ESTIMATES = "calibration.json"
_OF_A_SAVED_FIT = ("year", "extend_to", "multiplier", "age_shift")
_HEADING = "# Written by dynhedge calibrate. It runs without the raw data.\n"


class CalibrationResult(Result):
    """The result of `calibrate`. `save` also writes calibration.json, and a scenario.toml for it.

    Attributes:
        calibration: The estimates, as a `Calibration`.
        market: The `Market` that follows from them.
    """

    _title, _rows = "Calibration", "estimates"
    _spec: DynamicSpec

    def __init__(self, spec: DynamicSpec) -> None:
        super().__init__(spec)
        self.calibration: Calibration = spec.calibration()
        if not (self.calibration.mortality or self.calibration.rates):
            raise InputError(
                "there is nothing to calibrate; give [mortality] or [rates] the key calibrate"
            )
        self.market: Market = spec.build_market()
        self._mortality = self.market.mortality
        if time_zero := spec.time_zero(self._mortality):  # which decides whose deaths are past
            self._mortality = self._mortality.rolled_on(time_zero)

    def summary(self) -> pd.DataFrame:
        """Each estimated standard deviation and correlation: of mortality, then of rates."""
        mortality, rates = self.calibration.mortality, self.calibration.rates
        frames = [mortality.estimates()] if mortality else []
        if rates:
            spreads = rates.summary()["std_model"]
            labels = {
                "shock": "zero rate",
                "figure": "std",
                "of": spreads.index.map("{:g}y".format),
            }
            frames.append(pd.DataFrame(labels | {"estimate": spreads.to_numpy()}))
        return pd.concat(frames).set_index(["shock", "figure", "of"])

    def _files(self, folder: Path) -> dict[str, str]:
        files = super()._files(folder) | {_ESTIMATES: calibration_text(self.calibration)}
        files[SCENARIO_FILE] = _HEADING + tomli_w.dumps(kept_in(folder, self._without_data(files)))
        return files

    def _without_data(self, files: dict[str, str]) -> dict[str, Any]:
        """The scenario with estimates for data. What else it fits is added to the files."""
        spec, content = self._spec, self._spec.resolved
        for name in ("rates", "mortality"):
            if getattr(self.calibration, name):
                content[name].pop("calibrate", None)
                content[name]["calibration"] = _ESTIMATES
        if spec.rates.curve.file:
            content["rates"]["curve"] = spec.rates.curve.without_file()
        if self.calibration.mortality:
            populations = content["mortality"].pop("populations", {})
            for name, keys in populations.items():
                if spec.mortality.calibrate:  # the estimates then hold what those data say
                    keys.pop("data", None)
                if keys:
                    content["mortality"].setdefault("populations", {})[name] = keys
        for i, (name, population) in enumerate(spec.mortality.populations.items(), 1):
            if (source := population.curve) and (source.deaths or source.file):
                files[f"fit-{i}.json"] = source.fitted().to_json()
                saved = {"fit": f"fit-{i}.json"} | source.given(*_OF_A_SAVED_FIT)
                content["mortality"]["populations"][name]["curve"] = saved
        for i, (world, entry) in enumerate(
            zip(spec.true_models, content["true_models"], strict=True), 1
        ):
            with located(f"true_models[{i - 1}]"):
                if entry.pop("calibrate", None) is not None:
                    entry["calibration"] = name = f"world-{i}.json"
                    files[name] = calibration_text(Calibration(world.mortality(spec.mortality)))
                for j, (key, fit) in enumerate((world.fits or {}).items(), 1):
                    if fit.fit is None:
                        entry["fits"][key] = {"fit": (name := f"world-{i}-fit-{j}.json")}
                        files[name] = fit.fitted().to_json()
        return content

    def _facts(self) -> dict[str, Any]:
        mortality, rates = self.calibration.mortality, self.calibration.rates
        facts = {
            name: json.loads(
                part.summary().reset_index().to_json(orient="records", double_precision=15)
            )
            for name, part in (("indexes", mortality), ("zero_rates", rates))
            if part
        }
        facts |= experience_facts(self._mortality)
        return facts | {"calibration": contents_of(self.calibration)}

    def _parts(self) -> list[Part]:
        sentences = level_sentences(self._mortality, self._mortality.populations)
        deaths = folded({EXPERIENCE_TITLE: [*sentences, *experience_parts(self._mortality)]})
        return [*calibration_parts(self.calibration), *deaths]
