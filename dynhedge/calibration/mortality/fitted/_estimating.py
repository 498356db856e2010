"""The steps from a window of data to a fitted model's estimates."""

from collections.abc import Mapping, Sequence

import numpy as np

from dynhedge._base import limits
from dynhedge._base.errors import InputError, warn
from dynhedge._base.types import Ints
from dynhedge.calibration.mortality._noise import (
    CELL_NOISE,
    LogRates,
    cell_correlation,
    cell_sizes,
    usual_rates,
)
from dynhedge.calibration.mortality._window import Window, years_text
from dynhedge.calibration.mortality.fitted._estimates import FittedEstimates
from dynhedge.calibration.mortality.fitted._joint import JointIndexes
from dynhedge.calibration.mortality.fitted._likelihood import Covariances
from dynhedge.calibration.mortality.fitted._pattern_owners import LARGE_DEATHS, pattern_owners
from dynhedge.calibration.mortality.fitted._population_fits import ExcludedYears, joint_indexes
from dynhedge.calibration.mortality.fitted._posterior import Prior
from dynhedge.calibration.mortality.fitted._shocks import ShockYear, find_shocks
from dynhedge.mortality import (
    LI_LEE,
    MODELS,
    Cells,
    MortalityModel,
    has_age_parameters,
    years_left_out,
)


def fitted_estimates(
    window: Window, model: MortalityModel, trend: str, exclude: Sequence[int] | None, prior: Prior
) -> FittedEstimates:
    """Return a fitted model's estimates from the data of a window.

    Args:
        trend: "moving" or "fixed".
        exclude: The years that do not count, or None to search for passing shocks.
    """
    owners = pattern_owners(window)
    _check_size(window, model)
    if exclude is None:
        joint, covariances = _fit_without_shocks(window, owners, model, trend, prior)
    else:
        listed = years_left_out(exclude, window.years, "calibration")
        joint = joint_indexes(window, owners, model, dict.fromkeys(window.data, listed))
        covariances = joint.posterior(trend, prior).mode()

    for name, reversion in joint.reversions.items():
        reversion.caution(name)
    _warn_of_small_populations(joint, model)
    return FittedEstimates(window.years, trend, prior, joint, covariances, _cells(window, joint))


def _check_size(window: Window, model: MortalityModel) -> None:
    """Refuse Li-Lee on one population, and more values of the indexes than the limit."""
    observed_years = sum(int(data.observed.sum()) for data in window.experiences.values())
    values = len(model.period) * observed_years
    if model.name == LI_LEE:
        if len(window.data) < 2:
            raise InputError("li-lee needs two or more populations", "model")
        values += len(window.years)  # for the common index
    if values > limits.INDEX_VALUES:
        raise InputError(
            f"they make {values:,} index values; the limit is {limits.INDEX_VALUES:,}",
            "populations",
        )


def _fit_without_shocks(
    window: Window, owners: Mapping[str, Ints], model: MortalityModel, trend: str, prior: Prior
) -> tuple[JointIndexes, Covariances]:
    """Return the indexes and their covariances, with any passing shocks found and left out."""
    # A pandemic would bend a cohort effect or a spread, so a plain model looks for it.
    plain_model = model if model.name == "cbd" else MODELS["lee-carter"]
    joint = joint_indexes(window, owners, plain_model, dict.fromkeys(window.data, ()))
    posterior = joint.posterior(trend, prior)
    covariances = posterior.mode()

    shocks = find_shocks(posterior, covariances, populations=len(window.data))
    excluded = _years_to_exclude(shocks, window)
    if model != plain_model or any(excluded.values()):
        joint = joint_indexes(window, owners, model, excluded)
        covariances = joint.posterior(trend, prior).mode()
    return joint, covariances


def _years_to_exclude(shocks: Sequence[ShockYear], window: Window) -> ExcludedYears:
    """Return each population's years of passing shocks, and warn of those and of breaks."""
    names = list(window.data)
    excluded: dict[str, tuple[int, ...]] = dict.fromkeys(names, ())
    for shock in shocks:
        name = names[shock.population]
        years = window.years[shock.years].tolist()
        if years[0] in excluded[name]:  # part of a longer one that was found later
            continue
        surprise = f"for {name}, {years[0]} is a surprise of {shock.size:.1f} standard deviations"
        if shock.has_passed:
            excluded[name] += tuple(years)
            warn(
                f"{surprise}, so the calibration leaves out {years_text(years)} as a passing "
                "shock; list the years in exclude, or keep them all with exclude = []"
            )
        else:
            warn(f"{surprise}, and it lasts; check the data for a break, or start the years later")
    return excluded


def _warn_of_small_populations(joint: JointIndexes, model: MortalityModel) -> None:
    for name, population in joint.populations.items():
        deaths = population.deaths
        if population.lender:
            warn(
                f"{name} has too few years, ages or deaths to stand alone: it takes its age "
                f"pattern from {population.lender}, and starts from that trend. Its "
                f"{deaths:,.0f} deaths fix its level to ±{deaths**-0.5:.1%} at best"
            )
        elif deaths < LARGE_DEATHS and has_age_parameters(model):
            warn(
                f"{name} has only {deaths:,.0f} deaths, so its age pattern is uncertain; "
                "add a national population for it to borrow from"
            )


def _cells(window: Window, joint: JointIndexes) -> dict[str, Cells]:
    """Return the noise of single ages that the indexes leave, measured as for the pooled model."""
    rates = {}
    for name, population in joint.populations.items():
        experience = window.experiences[name]
        is_counted = ~np.isin(window.years, population.excluded)
        usual = usual_rates(experience.in_years(is_counted))
        rates[name] = LogRates.of(experience, usual, CELL_NOISE).in_years(is_counted)
    mixes = np.linalg.cholesky(cell_correlation(list(rates.values())))

    cells = {}
    for (name, population), mix in zip(joint.populations.items(), mixes, strict=True):
        pattern = population.pattern
        spreads = rates[name].next_spreads[np.isin(window.ages, pattern.ages)]
        sizes = cell_sizes(spreads, pattern.beta, population.last_sampling)
        cells[name] = Cells(sizes, mix, window.experiences[name].latest_lives)
    return cells
