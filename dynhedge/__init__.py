"""Hedging longevity risk: symbolic HJM models, exact moments and a fast simulator.

The names below are the whole public interface. Each is imported when first used, so that the
command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dynhedge._errors import InputError, InputWarning
from dynhedge._version import __version__

if TYPE_CHECKING:
    from dynhedge.data import MortalityData, read_mortality
    from dynhedge.dynamic import (
        Benchmark,
        ClosedForm,
        Constrained,
        Evaluation,
        HedgingProblem,
        InterestOnly,
        Simulation,
        Static,
        evaluate,
        simulate,
    )
    from dynhedge.market import (
        Annuity,
        Bond,
        LongevityBond,
        Market,
        Mortality,
        Population,
        Rates,
        YieldCurve,
        exponential_factors,
        hull_white,
    )
    from dynhedge.mortality import (
        LifeTable,
        MortalityFit,
        fit_mortality,
        read_life_table,
        simulate_mortality,
    )
    from dynhedge.report import (
        plot_errors,
        plot_fan,
        plot_holdings,
        plot_parameters,
        plot_residuals,
    )
    from dynhedge.studies import Scenario, reproduce, run

__all__ = [
    "Annuity",
    "Benchmark",
    "Bond",
    "ClosedForm",
    "Constrained",
    "Evaluation",
    "HedgingProblem",
    "InputError",
    "InputWarning",
    "InterestOnly",
    "LifeTable",
    "LongevityBond",
    "Market",
    "Mortality",
    "MortalityData",
    "MortalityFit",
    "Population",
    "Rates",
    "Scenario",
    "Simulation",
    "Static",
    "YieldCurve",
    "__version__",
    "evaluate",
    "exponential_factors",
    "fit_mortality",
    "hull_white",
    "plot_errors",
    "plot_fan",
    "plot_holdings",
    "plot_parameters",
    "plot_residuals",
    "read_life_table",
    "read_mortality",
    "reproduce",
    "run",
    "simulate",
    "simulate_mortality",
]

_LAYERS = ("data", "mortality", "market", "dynamic", "report", "studies")  # lightest first


def __getattr__(name: str) -> Any:
    if name in __all__:
        for layer in _LAYERS:
            module = import_module(f"{__name__}.{layer}")
            if name in module.__all__:
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
