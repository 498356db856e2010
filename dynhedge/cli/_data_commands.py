"""The commands that work on users' data files."""

from pathlib import Path
from typing import Annotated

import typer

from dynhedge._base.errors import InputError
from dynhedge.cli._options import Decimal, Format, Out, OutputFormat, SheetName, check_out, choice
from dynhedge.cli._terminal import show_result


def robust(
    samples: Annotated[
        Path, typer.Argument(help="A table with headings: the liability, then a column per hedge.")
    ],
    risk: Annotated[str, choice("variance|cvar", "What is added to the mean.")] = "variance",
    aversion: Annotated[float, typer.Option(help="The weight on risk.")] = 5.0,
    level: Annotated[float, typer.Option(help="CVaR's confidence level.")] = 0.95,
    radius: Annotated[
        float | None, typer.Option(help="Of the ball; by default 0, the nominal hedge.")
    ] = None,
    parameters: Annotated[
        int | None, typer.Option(help="With --observations: a χ² radius.")
    ] = None,
    observations: Annotated[int | None, typer.Option(help="Behind the fitted law.")] = None,
    confidence: Annotated[float, typer.Option(help="Of that χ² radius.")] = 0.95,
    probabilities: Annotated[
        str | None, choice("COLUMN", "The nominal law; by default equal.")
    ] = None,
    budget: Annotated[
        float | None, typer.Option(help="The most the hedges may cost on average.")
    ] = None,
    cells: Annotated[
        int | None, typer.Option(help="First merge the outcomes into so many.")
    ] = None,
    decimal: Decimal = None,
    sheet: SheetName = None,
    out: Out = None,
    form: OutputFormat = Format.TABLE,
) -> None:
    """Find the static hedge, nominal or robust, on simulated outcomes."""
    check_out(form, out)
    from dynhedge.static import kl_radius
    from dynhedge.studies import blank_scenario, run

    if (parameters, observations) != (None, None):
        if parameters is None or observations is None or radius is not None:
            raise InputError("give either --radius, or both --parameters and --observations")
        radius = kl_radius(parameters, observations, confidence)
    keys = {"file": samples, "probabilities": probabilities, "decimal": decimal, "sheet": sheet}
    optimiser = {"risk": risk, "aversion": aversion, "level": level, "radius": radius}
    limits = {"budget": budget, "cells": cells}
    show_result(run(blank_scenario("samples"), changes={**keys, **optimiser, **limits}), form, out)
