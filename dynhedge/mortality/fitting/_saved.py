"""A fit as a file.

Format 1 holds Lee-Carter or CBD, and is still written for those, so that earlier releases open
them. Format 2 adds the keys that other models and a bootstrap need.
"""

import json
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located
from dynhedge._base.schema import Schema, check_format, validated
from dynhedge._base.types import Floats
from dynhedge.mortality.fitting._cells import FEWEST_COHORTS
from dynhedge.mortality.fitting._series import IndexSeries
from dynhedge.mortality.fitting._statement import MODELS, checked_arima

FORMAT = 2
FORMAT_1_MODELS = ("lee-carter", "cbd")
ESTIMATES = ("alpha", "beta", "kappa", "cohort_beta", "gamma", "jump_off_shift")
_FORMAT_2_KEYS = ("cohort_beta", "gamma", "cohort_arima", "converged", "samples")
_DERIVED = ("drift", "covariance", "aic", "bic")  # saved for other readers
_Rows = list[float] | list[list[float]]


class _Sample(Schema):
    alpha: list[float] | None
    beta: _Rows | None
    kappa: _Rows
    cohort_beta: list[float] | None
    gamma: list[float | None] | None
    jump_off_shift: list[float]
    drift: list[float]
    persistence: list[float]
    covariance: list[list[float]]


class _Saved(Schema):
    model: str
    method: Literal["svd", "poisson", "binomial"]
    sex: str | None
    source: str
    ages: list[int]
    years: list[int]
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
    samples: list[_Sample] = []  # noqa: RUF012


def text_of(fit: Any, samples: list[dict[str, Any]]) -> str:
    """JSON with a line for each key. `samples` have the keys of `_Sample`."""
    is_first = fit.model in FORMAT_1_MODELS and not samples
    names = [n for n in (*_Saved.model_fields, *_DERIVED) if not (is_first and n in _FORMAT_2_KEYS)]
    content: dict[str, Any] = {"format": 1 if is_first else FORMAT}
    content |= {name: _plain(getattr(fit, name)) for name in names if name != "samples"}
    if not is_first:
        content["samples"] = [{k: _plain(v) for k, v in sample.items()} for sample in samples]
    lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def arguments_in(content: Mapping[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A fit's fields; and its samples, each with the `ESTIMATES` and a `series`."""
    if "kappa" not in content:
        raise InputError("expected a saved fit, with the key 'kappa'")
    check_format(content, FORMAT)
    kept = {key: value for key, value in content.items() if key not in ("format", *_DERIVED)}
    if content["format"] == 1:
        model = MODELS[checks.one_of(kept.get("model"), "model", FORMAT_1_MODELS)]
        kept |= {
            "link": model._link(str(kept.get("method"))),
            "constraints": model._all_constraints,
        }
    saved = validated(_Saved, kept)
    checks.text(saved.model, "model")
    arguments, shapes = saved.model_dump(), _shapes(saved)
    if saved.gamma is not None:
        arguments["cohort_arima"] = checked_arima(saved.cohort_arima)
    arguments |= {"ages": np.array(saved.ages), "years": np.array(saved.years)}
    arguments |= _arrays(arguments, shapes | {"residual_volatility": (len(saved.ages),)})
    samples, count = [], len(np.atleast_2d(arguments["kappa"]))
    of_series = {"drift": (count,), "persistence": (count,), "covariance": (count, count)}
    for i, sample in enumerate(arguments.pop("samples")):
        with located(f"samples[{i}]"):
            series = IndexSeries(**_arrays(sample, of_series))
            checks.numbers(series.persistence, "persistence", at_least=0, at_most=1)
            checks.numbers(np.diag(series.covariance), "covariance", at_least=0)
            samples.append(_arrays(sample, shapes) | {"series": series})
    return arguments, samples


def _shapes(saved: _Saved) -> dict[str, tuple[int, ...]]:
    """Of the `ESTIMATES`; empty for one that the model lacks."""
    for name, least, most in (("ages", 2, limits.AGE), ("years", 3, 2999)):
        labels = checks.numbers(getattr(saved, name), name, at_least=0, at_most=most)
        if len(labels) < least or (np.diff(labels) != 1).any():
            raise InputError(f"expected {least} or more consecutive numbers", name)
    ages, years = len(saved.ages), len(saved.years)
    count = len(saved.kappa) if saved.kappa and isinstance(saved.kappa[0], list) else 1
    has_alpha, has_cohorts = saved.alpha is not None, saved.gamma is not None
    if model := MODELS.get(saved.model):
        count = len(model.period) + (saved.model == "li-lee")
        has_alpha, has_cohorts = model.alpha, model.cohort is not None
    rows = () if count == 1 else (count,)
    return {
        "alpha": (ages,) * has_alpha,
        "beta": (*rows, ages) * (saved.model != "cbd"),
        "kappa": (*rows, years),
        "cohort_beta": (ages,) * has_cohorts,
        "gamma": (ages + years - 1,) * has_cohorts,
        "jump_off_shift": (ages,),
    }


def _arrays(content: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    found: dict[str, Floats | None] = {}
    for name, shape in shapes.items():
        if np.array(content[name], dtype=object).shape != shape:
            raise InputError(f"expected {' × '.join(map(str, shape)) or 'no'} numbers", name)
        found[name] = np.array(content[name], dtype=float) if shape else None
    if (gamma := found.get("gamma")) is not None and np.isfinite(gamma).sum() < FEWEST_COHORTS:
        raise InputError(f"expected values for {FEWEST_COHORTS} cohorts at least", "gamma")
    return found


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    return (np.where(np.isnan(array), None, array) if array.dtype == float else array).tolist()  # type: ignore[call-overload]
