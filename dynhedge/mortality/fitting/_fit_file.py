"""A fit as a JSON file.

Format 1 holds Lee-Carter or CBD. Format 2 adds the keys that other models and a bootstrap need.
Format 3 adds `excluded` and `time_zero`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, check_format, validated
from dynhedge._base.types import Floats
from dynhedge.mortality._index_series import IndexSeries
from dynhedge.mortality.fitting._cells import FEWEST_COHORTS
from dynhedge.mortality.fitting._statement import (
    LI_LEE,
    MODELS,
    checked_arima,
    constraints_of,
    link_of,
)

FORMAT = 3
PARAMETERS = ("alpha", "beta", "kappa", "cohort_beta", "gamma")
ESTIMATES = (*PARAMETERS, "jump_off_shift")  # the fields in which a bootstrap's samples differ

_FORMAT_1_MODELS = ("lee-carter", "cbd")
_DERIVED = ("drift", "covariance", "aic", "bic")  # saved for other readers

_Rows = list[float] | list[list[float]]
_Shapes = dict[str, tuple[int, ...]]


class _SampleSchema(Schema):
    """The keys of one bootstrap sample in a file."""

    alpha: list[float] | None
    beta: _Rows | None
    kappa: _Rows
    cohort_beta: list[float] | None
    gamma: list[float | None] | None
    jump_off_shift: list[float]
    drift: list[float]
    persistence: list[float]
    covariance: list[list[float]]


class _FitSchema(Schema):
    """The keys of a fit in a file, in the order in which they are written."""

    model: str
    method: Literal["svd", "poisson", "binomial"]
    sex: str | None
    source: str
    ages: list[int]
    years: list[int]
    excluded: list[int] = []  # noqa: RUF012
    time_zero: int | None = None
    alpha: list[float] | None
    beta: _Rows | None
    kappa: _Rows
    residual_volatility: list[float]
    jump_off: Literal["fitted", "observed"]
    jump_off_shift: list[float]
    reestimated_kappa: bool
    clip: int
    log_likelihood: float
    parameters: int
    observations: int
    empty_cells: int
    link: Literal["log", "logit"]
    constraints: str
    cohort_beta: list[float] | None = None
    gamma: list[float | None] | None = None
    cohort_arima: list[int] | None = None
    converged: bool = True
    samples: list[_SampleSchema] = []  # noqa: RUF012


class SavedSample(NamedTuple):
    """The part of a bootstrap sample that is saved.

    Attributes:
        estimates: Its value for each of the `ESTIMATES`.
        series: The time series that was redrawn for it.
    """

    estimates: dict[str, Any]
    series: IndexSeries


class SavedFit(NamedTuple):
    """The contents of a fit's file, checked.

    Attributes:
        fields: The arguments of `MortalityFit`, without its samples.
        samples: Its bootstrap samples.
    """

    fields: dict[str, Any]
    samples: list[SavedSample]


def json_of(fit: object, samples: Sequence[SavedSample]) -> str:
    """Return a `MortalityFit` and its samples as JSON, with a line for each key."""
    content: dict[str, Any] = {"format": FORMAT}
    for name in (*_FitSchema.model_fields, *_DERIVED):
        if name != "samples":
            content[name] = _for_json(getattr(fit, name))
    content["samples"] = [_sample_for_json(sample) for sample in samples]

    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def saved_fit_in(content: Mapping[str, Any]) -> SavedFit:
    """Return the fit in a file's content, of any format, or refuse one that is damaged."""
    saved = validated(_FitSchema, _in_current_format(content))
    checks.text(saved.model, "model")
    _check_labels(saved.ages, "ages", fewest=2, highest=limits.AGE)
    _check_labels(saved.years, "years", fewest=3, highest=2999)

    fields = saved.model_dump()
    if saved.gamma is not None:
        fields["cohort_arima"] = checked_arima(saved.cohort_arima)
    fields["ages"] = np.array(saved.ages)
    fields["years"] = np.array(saved.years)
    fields["excluded"] = _checked_excluded(saved)
    fields["time_zero"] = _checked_time_zero(saved)
    shapes = _shapes_of_estimates(saved)
    fields |= _checked_arrays(fields, shapes | {"residual_volatility": (len(saved.ages),)})

    index_count = len(np.atleast_2d(fields["kappa"]))
    samples = []
    for i, sample in enumerate(fields.pop("samples")):
        with located(f"samples[{i}]"):
            series = _checked_series(sample, index_count)
            samples.append(SavedSample(_checked_arrays(sample, shapes), series))
    return SavedFit(fields, samples)


def check_saved_drift(content: Mapping[str, Any], drift: Floats) -> None:
    """Refuse a file whose drift is not the one that its κ gives.

    The drift is saved only for other readers, so a change to it would have no effect.
    """
    try:
        saved = np.ravel(content.get("drift", drift))
    except ValueError:  # a ragged list
        raise InputError("expected an array of numbers", "drift") from None
    is_the_same = (
        saved.dtype == float
        and saved.size == np.size(drift)
        and np.allclose(saved, drift, rtol=1e-4)
    )
    if not is_the_same:
        raise InputError("it is not the mean change in kappa, which forecasts use", "drift")


def _sample_for_json(sample: SavedSample) -> dict[str, Any]:
    series = {
        "drift": sample.series.drift,
        "persistence": sample.series.persistence,
        "covariance": sample.series.covariance,
    }
    return {name: _for_json(value) for name, value in (sample.estimates | series).items()}


def _for_json(value: Any) -> Any:
    """Return a value as Python's own lists and numbers, with None for NaN, which JSON lacks."""
    array = np.asarray(value)
    if array.dtype == float:
        array = np.where(np.isnan(array), np.array(None), array)
    return array.tolist()


def _in_current_format(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of a file that `_FitSchema` takes, with those added that format 1 lacks."""
    if "kappa" not in content:
        raise InputError("expected a saved fit, with the key 'kappa'")
    check_format(content, FORMAT)

    kept = {key: value for key, value in content.items() if key not in ("format", *_DERIVED)}
    if content["format"] == 1:
        model = MODELS[checks.one_of(kept.get("model"), "model", _FORMAT_1_MODELS)]
        kept["link"] = link_of(model, str(kept.get("method")))
        kept["constraints"] = constraints_of(model)
    return kept


def _check_labels(labels: list[int], place: str, *, fewest: int, highest: int) -> None:
    """Refuse ages or years that are too few, or not consecutive."""
    numbers = checks.numbers(labels, place, at_least=0, at_most=highest)
    if len(numbers) < fewest or (np.diff(numbers) != 1).any():
        raise InputError(f"expected {fewest} or more consecutive numbers", place)


def _checked_excluded(saved: _FitSchema) -> tuple[int, ...]:
    """Return the excluded years in order. They must leave some year between the two ends."""
    excluded = set(saved.excluded)
    inner_years = set(saved.years[1:-1])
    if not excluded < inner_years:
        raise InputError("expected some of the years between the first and the last", "excluded")
    return tuple(sorted(excluded))


def _checked_time_zero(saved: _FitSchema) -> int:
    """Return the fit's time 0. Formats 1 and 2 lack one, and then it is the last year."""
    last = saved.years[-1]
    if saved.time_zero is None:
        return last
    latest = last + limits.YEARS
    return checks.whole_number(saved.time_zero, "time_zero", at_least=last, at_most=latest)


def _shapes_of_estimates(saved: _FitSchema) -> _Shapes:
    """Return the shape that each of the `ESTIMATES` must have.

    One that the model lacks must be None, to which NumPy gives the shape ().
    """
    if saved.model in MODELS:
        model = MODELS[saved.model]
        # Li and Lee's statement is fitted twice, for the common trend and for a spread.
        index_count = 2 if saved.model == LI_LEE else len(model.period)
        has_alpha = model.alpha
        has_cohorts = model.cohort is not None
    else:
        # A user's own statement is not saved, so the estimates alone say what it had.
        has_rows = len(saved.kappa) > 0 and isinstance(saved.kappa[0], list)
        index_count = len(saved.kappa) if has_rows else 1
        has_alpha = saved.alpha is not None
        has_cohorts = saved.gamma is not None

    ages = len(saved.ages)
    years = len(saved.years)
    indexes = () if index_count == 1 else (index_count,)
    return {
        "alpha": (ages,) if has_alpha else (),
        "beta": () if saved.model == "cbd" else (*indexes, ages),
        "kappa": (*indexes, years),
        "cohort_beta": (ages,) if has_cohorts else (),
        "gamma": (ages + years - 1,) if has_cohorts else (),
        "jump_off_shift": (ages,),
    }


def _checked_series(sample: Mapping[str, Any], index_count: int) -> IndexSeries:
    """Return the time series of a saved sample."""
    shapes: _Shapes = {
        "drift": (index_count,),
        "persistence": (index_count,),
        "covariance": (index_count, index_count),
    }
    series = IndexSeries(**_checked_arrays(sample, shapes))
    checks.numbers(series.persistence, "persistence", at_least=0, at_most=1)
    checks.numbers(np.diag(series.covariance), "covariance", at_least=0)
    return series


def _checked_arrays(content: Mapping[str, Any], shapes: _Shapes) -> dict[str, Any]:
    """Return the lists under these keys as arrays of these shapes, or None for the shape ()."""
    arrays: dict[str, Floats | None] = {}
    for name, shape in shapes.items():
        # As objects, even rows of different lengths make an array, whose shape then differs.
        if np.array(content[name], dtype=object).shape != shape:
            wanted = " × ".join(map(str, shape)) if shape else "no"
            raise InputError(f"expected {wanted} numbers", name)
        arrays[name] = np.array(content[name], dtype=float) if shape else None

    gamma = arrays.get("gamma")
    if gamma is not None and np.isfinite(gamma).sum() < FEWEST_COHORTS:
        raise InputError(f"expected values for {FEWEST_COHORTS} cohorts at least", "gamma")
    return arrays
