"""A calibration of mortality and of rates together, and the file that holds it."""

import json
from dataclasses import dataclass, replace
from typing import Any

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located, warn
from dynhedge._base.schema import Schema, check_format, validated
from dynhedge._version import __version__
from dynhedge.calibration._rates import RateCalibration
from dynhedge.calibration.mortality import (
    FittedEstimates,
    MortalityCalibration,
    PooledEstimates,
    estimates_of,
    funds_of,
)
from dynhedge.calibration.saved._arrays import ends_of
from dynhedge.calibration.saved._fitted import SavedFitted
from dynhedge.calibration.saved._funds import SavedFund, SavedFunds
from dynhedge.calibration.saved._pooled import SavedPooled
from dynhedge.calibration.saved._rates import SavedRates
from dynhedge.data import PathLike, read_json, write_file

FORMAT = 4
# These turn off what the pooled model has gained since format 3, so that a file keeps its numbers.
_PRIOR_OF_FORMAT_3 = {"cohort_spread": 0.0, "own_misses": 0.0}


@dataclass(frozen=True)
class Calibration:
    """The estimates of mortality, of rates, or of both.

    Attributes:
        mortality: The result of `calibrate_mortality`, if any.
        rates: The result of `calibrate_rates`, if any.
    """

    mortality: MortalityCalibration | None = None
    rates: RateCalibration | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mortality, MortalityCalibration | None):
            raise InputError("expected the result of calibrate_mortality", "mortality")
        if not isinstance(self.rates, RateCalibration | None):
            raise InputError("expected the result of calibrate_rates", "rates")

    def save(self, path: PathLike) -> None:
        """Write the estimates as JSON, which a scenario can name as its `calibration`."""
        write_file(path, calibration_text(self))

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        """Open what `save` or ``dynhedge calibrate`` wrote. Its warnings are given again."""
        content = read_json(path)
        with located(file=path):
            if content.get("content") != "calibration":
                raise InputError("expected a saved calibration, as dynhedge calibrate writes")
            check_format(content, FORMAT)
            saved = validated(_SavedFile, content)
            with located("mortality"):
                mortality = None
                if saved.mortality is not None:
                    mortality = _mortality_from(saved.mortality, saved.format)
            with located("rates"):
                rates = saved.rates.build() if saved.rates else None

        for calibration in (mortality, rates):
            if calibration is not None:
                for message in calibration.warnings:
                    warn(message)
        return cls(mortality, rates)


class _SavedFile(Schema):
    """The whole file. The schema of `mortality` depends on its model, so it is checked later."""

    format: int
    content: str
    version: str
    mortality: dict[str, Any] | None
    rates: SavedRates | None


def calibration_text(calibration: Calibration) -> str:
    """Return the text of a calibration's file."""
    return _indented_json(contents_of(calibration)) + "\n"


def contents_of(calibration: Calibration) -> dict[str, Any]:
    """Return what a calibration's file holds, in the types that JSON takes."""
    mortality = calibration.mortality
    rates = calibration.rates
    return {
        "format": FORMAT,
        "content": "calibration",
        "version": __version__,
        "mortality": _mortality_contents(mortality) if mortality else None,
        "rates": SavedRates.contents(rates) if rates else None,
    }


def _mortality_contents(mortality: MortalityCalibration) -> dict[str, Any]:
    """Return the keys that every model saves, and then those of this one's estimates."""
    content: dict[str, Any] = {
        "model": mortality.model,
        "trend": mortality.trend,
        "warnings": mortality.warnings,
        "years": ends_of(mortality.years),
    }
    if funds := funds_of(mortality):
        content["funds"] = {name: SavedFund.contents(deaths) for name, deaths in funds.items()}

    estimates = estimates_of(mortality)
    if isinstance(estimates, PooledEstimates):
        return content | SavedPooled.contents(estimates)
    assert isinstance(estimates, FittedEstimates)
    return content | SavedFitted.contents(estimates)


def _mortality_from(content: dict[str, Any], saved_format: int) -> MortalityCalibration:
    """Return the calibration that a file's `mortality` describes, with any funds."""
    saved_funds = validated(SavedFunds, {"funds": content.get("funds", {})}).funds
    without_funds = {key: value for key, value in content.items() if key != "funds"}
    calibration = _nations_from(without_funds, saved_format)

    funds = {}
    for name, saved in saved_funds.items():
        with located(f"funds.{name}"):
            checks.one_of(saved.risk_of, "risk_of", estimates_of(calibration).columns)
            funds[name] = saved.build()
    return replace(calibration, _funds=funds)


def _nations_from(content: dict[str, Any], saved_format: int) -> MortalityCalibration:
    """Return the calibration without its funds, by the schema of its model."""
    is_pooled = "trend_correlation" in content
    if not is_pooled:
        return validated(SavedFitted, content).build()
    if saved_format < 4 and isinstance(content.get("prior"), dict):
        content = content | {"prior": content["prior"] | _PRIOR_OF_FORMAT_3}
    return validated(SavedPooled, content).build()


def _indented_json(content: Any, margin: str = "") -> str:
    """Return JSON with a line for each key, and each array on one line."""
    if not isinstance(content, dict):
        return json.dumps(content)
    inner_margin = margin + "  "
    lines = [
        f"{inner_margin}{json.dumps(key)}: {_indented_json(value, inner_margin)}"
        for key, value in content.items()
    ]
    return "{\n" + ",\n".join(lines) + "\n" + margin + "}"
