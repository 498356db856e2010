"""The public interface as lines of text. `python -m tests.interface` prints them."""

import dataclasses
import inspect
import typing

import typer
from pydantic import BaseModel

import dynhedge as dh
from dynhedge import calibration, mortality, static
from dynhedge._base.checks import kinds_of
from dynhedge._base.schema import keys_of
from dynhedge.cli._app import app
from dynhedge.dynamic import Strategy, Valuation
from dynhedge.market import Instrument, Liability
from dynhedge.studies import BacktestResult, CalibrationResult, DesignResult, RebalanceResult
from dynhedge.studies._run import _STUDIES
from dynhedge.studies.dynamic import _spec as dynamic_spec

# Users meet these as results, though they never name them.
RETURNED = [
    *(result for _, result in _STUDIES.values()),
    BacktestResult,
    CalibrationResult,
    DesignResult,
    RebalanceResult,
    Valuation,
    calibration.MortalityCalibration,
    calibration.RateCalibration,
    mortality.AveragedForecast,
    mortality.AveragedPaths,
    mortality.ImprovementScale,
    mortality.MortalityPaths,
    mortality.Posterior,
    mortality.RenshawFit,
    mortality.WindowPosterior,
    static._maximum_entropy.MaximumEntropy,
    static._mix.Mix,
]
# These constructors need a private type or a private argument, so no user can call them.
_PRIVATE_CONSTRUCTORS = {"ClosedForm", "GenerationalTable", "Scenario", "Simulation", "TradingDate"}
# Users mostly get these from functions, so the name and each field have lines of their own.
_RESULTS = _PRIVATE_CONSTRUCTORS | {
    "Evaluation",
    "InputWarning",
    "MortalityFit",
    "RobustHedge",
    "SolverError",
    "YieldCurve",
}


def _signature(function):
    if inspect.isclass(function) and issubclass(function, Exception):
        function = function.__init__  # a class with a built-in constructor has no signature
    bare = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def has_public_members(cls):
    """A contract's or a rule's fields are in its signature, and the rest is for the engines."""
    return not issubclass(cls, Liability | Instrument | Strategy)


def _members(cls):
    if not has_public_members(cls):
        return
    names = {
        n for base in cls.__mro__ if base.__module__.startswith("dynhedge") for n in vars(base)
    }
    if dataclasses.is_dataclass(cls):
        fields = {field.name for field in dataclasses.fields(cls)}
        in_signature = cls.__name__ in set(dh.__all__) - _RESULTS
        names = names - fields if in_signature else names | fields
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        yield f"{cls.__name__}.{name}{_signature(member) if is_method else ''}"


def python_names():
    for name in dh.__all__:
        item = getattr(dh, name)
        if name in _RESULTS or not callable(item):
            yield name
        if callable(item) and name not in _PRIVATE_CONSTRUCTORS:
            yield name + _signature(item)
        if inspect.isclass(item):
            yield from _members(item)
    for cls in RETURNED:
        yield from _members(cls)


def commands():
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        for parameter in command.params:
            default = getattr(parameter.default, "value", parameter.default)
            words = f"dynhedge {name} {parameter.opts[0]}".split()
            yield " ".join(words + [f"= {default}"] * (not parameter.required and bool(default)))


def _keys(annotation, place):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield f"{place}{key}"
            yield from _keys(field.annotation, f"{place}{key}.")
    for inner in typing.get_args(annotation):
        yield from _keys(inner, place)


def scenario_keys():
    for study, (schema, _) in _STUDIES.items():
        yield from _keys(schema, f"[{study}] ")
    yield from _keys(dynamic_spec.MembersSpec, "[dynamic] members: ")
    kinds = kinds_of(Liability) | kinds_of(Instrument) | kinds_of(Strategy, "rule")
    kinds["shock"] = dh.Shock
    for kind, cls in kinds.items():
        yield from (f"[dynamic] {kind}: {key}" for key in keys_of(cls))


def everything():
    return [*python_names(), *commands(), *scenario_keys()]


if __name__ == "__main__":
    print(*everything(), sep="\n")
