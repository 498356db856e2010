"""Which of the populations with data are funds, and which nation lends each of them its risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dynhedge._base import checks
from dynhedge._base.errors import InputError, warn
from dynhedge._base.words import joined
from dynhedge.calibration.mortality._experience import Experience
from dynhedge.calibration.mortality._window import DEFAULT_AGES
from dynhedge.calibration.mortality.pooled import POOLED, is_too_small
from dynhedge.data import MortalityData
from dynhedge.mortality import DEFAULT_YEARS


def lenders_among(
    populations: Mapping[str, MortalityData],
    risk_of: Mapping[str, str],
    model: Any,
    ages: tuple[int, int] | None,
) -> dict[str, str]:
    """Return, for each fund among these populations, the one whose risk it has.

    A fund is one that `risk_of` gives another's risk. Under the pooled model, a small book that it
    does not name is one too. That does not depend on the years, so a backtest's windows all agree.
    """
    lenders = {name: lender for name, lender in risk_of.items() if lender != name}
    if model == POOLED:
        others = {name: data for name, data in populations.items() if name not in lenders}
        lenders |= _lenders_of_small_books(others, risk_of, ages or DEFAULT_AGES)

    nations = sorted(populations.keys() - lenders.keys())
    for name, lender in lenders.items():
        checks.one_of(lender, f"populations.{name}.risk_of", nations)
    return lenders


def warn_of_small_books(lenders: Mapping[str, str], risk_of: Mapping[str, str]) -> None:
    """Say which populations have been made funds without being asked to be."""
    for name in sorted(lenders.keys() - risk_of.keys()):
        warn(
            f"{name} has too few years or deaths to show a trend of its own. So it takes the risk "
            f"of {lenders[name]}, and its deaths set only its level; risk_of chooses another"
        )


def _lenders_of_small_books(
    populations: Mapping[str, MortalityData], risk_of: Mapping[str, str], ages: tuple[int, int]
) -> dict[str, str]:
    """Return a lender for each small book, unless `risk_of` gives that book its own risk."""
    first_age, last_age = ages
    all_ages = np.arange(first_age, last_age + 1)
    recent = {
        name: Experience.of(data, all_ages, data.years[-DEFAULT_YEARS:])
        for name, data in populations.items()
    }
    books = [name for name in populations if name not in risk_of and is_too_small(recent[name])]
    candidates = [name for name in populations if name not in books]
    if all(is_too_small(recent[name]) for name in candidates):
        return {}  # with no large population to follow, each book keeps its own risk

    deaths = {name: recent[name].deaths.sum() for name in candidates}
    return {book: _largest_of_its_sex(book, deaths, populations) for book in books}


def _largest_of_its_sex(
    book: str, deaths: Mapping[str, float], populations: Mapping[str, MortalityData]
) -> str:
    """Return the population that a small book follows, out of those whose deaths are given."""
    sexes = {name: populations[name].sex for name in deaths}
    candidates = [name for name in deaths if sexes[name] == populations[book].sex]
    if not candidates:
        if len(set(sexes.values())) > 1:
            raise InputError(
                "it has too few years or deaths to show a trend of its own, and its sex does not "
                f"tell whose it should take; give it risk_of, as one of {joined(deaths)}",
                f"populations.{book}",
            )
        candidates = list(deaths)
    return max(candidates, key=lambda name: deaths[name])
