"""From deaths and exposures to a calibration."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from dynhedge._base import checks, limits
from dynhedge._base.errors import InputError, located, recorded_warnings, warn
from dynhedge._base.schema import from_table
from dynhedge.calibration.mortality._calibration import MortalityCalibration
from dynhedge.calibration.mortality._estimates import IndexEstimates
from dynhedge.calibration.mortality._fitted import FittedEstimates, Outlier, find_shocks
from dynhedge.calibration.mortality._funds import OwnDeaths, lenders_among, warn_of_small_books
from dynhedge.calibration.mortality._noise import (
    CELL_NOISE,
    LogRates,
    cell_correlation,
    cell_sizes,
    usual_rates,
    yearly_lives,
)
from dynhedge.calibration.mortality._patterns import Excluded, joint_indexes
from dynhedge.calibration.mortality._pooled import (
    FEWEST_POOLED_AGES,
    POOLED,
    PooledEstimates,
    PooledPrior,
    checked_trend_correlation,
    index_count,
)
from dynhedge.calibration.mortality._pooling import pooled_estimates
from dynhedge.calibration.mortality._trend import (
    JointIndexes,
    Prior,
)
from dynhedge.calibration.mortality._window import (
    DEFAULT_AGES,
    OWN_DEATHS,
    Window,
    check_index_values,
    checked_data,
)
from dynhedge.data import MortalityData
from dynhedge.mortality import (
    LI_LEE,
    MODELS,
    Cells,
    MortalityModel,
    has_age_parameters,
    statement_of,
    years_left_out,
)

TRENDS = ("moving", "fixed")


def calibrate_mortality(
    populations: Mapping[str, MortalityData],
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    model: str | MortalityModel | None = None,
    trend: str = "moving",
    exclude: Sequence[int] | None = None,
    prior: Mapping[str, float] | None = None,
    trend_correlation: float | None = None,
    risk_of: Mapping[str, str] | None = None,
) -> MortalityCalibration:
    """Estimate the curves, the volatilities and the basis risk of some populations together.

    Each population's deaths give yearly indexes κ, and all the indexes follow

        κ = level + noise,    level⁺ = level + slope + e₁,    slope⁺ = slope + e₂.

    docs/calibration.md is the guide, and docs/estimation.md has the method.

    Args:
        populations: Deaths and exposures by name, as `read_mortality` gives them.
        ages: The first and the last age to use; by default 55 to 95.
        years: Those years; by default the last 50 up to the last that all cover. Time 0 is the
            end of the last.
        model: "pooled", or any that `fit_mortality` takes. By default it is "pooled"; but a fixed
            trend, or a key of the prior that only the others have, means "lee-carter".
        trend: "moving", or "fixed" for a random walk with a known drift.
        exclude: Years to treat as missing. By default the pooled model leaves out 2020 to 2022,
            and the others find pandemics. A warning names the years.
        prior: Changes to the prior, as in ``{"slope": 0.001, "weight": 5}``. The pooled
            model's keys are its constants.
        trend_correlation: For the pooled model, the correlation of lasting news between
            populations that share no lives. It decides the basis risk, and by default it is
            estimated from the data.
        risk_of: For a fund among the populations, the one whose risk it has. Its own deaths then
            set only its level. The pooled model does the same with any small book, on the largest
            population of its sex, unless this gives the book its own name.

    Made-up deaths that fall by about 2% a year, with yearly shocks of 1.5%:

    >>> import numpy as np
    >>> import dynhedge as dh
    >>> ages, years = np.arange(60, 90), np.arange(1980, 2020)
    >>> random = np.random.default_rng(0)
    >>> index = np.cumsum(random.normal(-0.02, 0.015, len(years)))
    >>> lives = np.full((len(ages), len(years)), 1e5)
    >>> deaths = random.poisson(lives * np.exp(0.1 * (ages[:, None] - 105) + index))
    >>> men = dh.MortalityData.from_counts(ages, years, deaths, lives)
    >>> calibration = dh.calibrate_mortality({"men": men}, trend="fixed")
    >>> calibration.summary().loc["men", ["slope", "surprise_std"]].astype(float).round(3).tolist()
    [-0.021, 0.014]
    """
    checks.one_of(trend, "trend", TRENDS)
    if not isinstance(prior, Mapping | None):
        raise InputError(f"expected a table of keys, found {prior!r}", "prior")
    model = usual_model(trend, prior) if model is None else model
    data = checked_data(populations)
    risk_of = _checked_lenders(risk_of, data)
    check_factors(sum(risk_of.get(name, name) == name for name in data), model, ages)
    lenders = lenders_among(data, risk_of, model, ages)
    nations = {name: each for name, each in data.items() if name not in lenders}

    estimates: IndexEstimates
    with recorded_warnings() as messages:
        warn_of_small_books(lenders, risk_of)
        if model == POOLED:
            window = Window.of(nations, ages, years, FEWEST_POOLED_AGES)
            name = POOLED
            estimates = _pooled(window, trend, exclude, prior or {}, trend_correlation)
        else:
            statement = statement_of(model)
            if trend_correlation is not None:
                raise InputError(
                    f'this goes with model = "{POOLED}"; {statement.name} estimates it, from '
                    "prior.level_correlation and prior.slope_correlation",
                    "trend_correlation",
                )
            with located("prior"):
                beliefs = from_table(Prior, prior or {})
            window = Window.of(nations, ages, years)
            name, estimates = statement.name, _fitted(window, statement, trend, exclude, beliefs)
    funds = {fund: OwnDeaths.of(data[fund], estimates, lenders[fund]) for fund in sorted(lenders)}
    return MortalityCalibration(name, trend, window.years, tuple(messages), estimates, funds)


def _checked_lenders(risk_of: object, data: Mapping[str, MortalityData]) -> Mapping[str, str]:
    if not isinstance(risk_of, Mapping | None):
        raise InputError(
            f"expected a population's name for each fund, found {risk_of!r}", "risk_of"
        )
    for name in risk_of or {}:
        checks.one_of(name, "risk_of", data)
    return risk_of or {}


def usual_model(trend: str | None, prior: Mapping[str, float] | None) -> str:
    """The model of a calibration that names none: the pooled one, if it has these options."""
    pooled_keys = {field.name for field in fields(PooledPrior)}
    older_keys = {field.name for field in fields(Prior)} - pooled_keys
    is_older = trend == "fixed" or not older_keys.isdisjoint(prior or ())
    return "lee-carter" if is_older else POOLED


def check_factors(populations: int, model: Any, ages: Any = None) -> None:
    """Before any data are read. Data with fewer than the default ages count as having those."""
    if isinstance(model, str):
        checks.one_of(model, "model", [POOLED, *MODELS])
    if model == POOLED:
        first, last = checks.span_within(
            DEFAULT_AGES if ages is None else ages, "ages", 0, limits.AGE, "a life"
        )
        factors, most = populations * index_count(last - first + 1), limits.POOLED_FACTORS
    else:
        statement = statement_of(model)
        factors = populations * len(statement.period) + (statement.name == LI_LEE)
        most = limits.FACTORS
    if factors > most:
        raise InputError(f"they make {factors:,} factors; the limit is {most:,}", "populations")


def _pooled(
    window: Window,
    trend: str,
    exclude: Sequence[int] | None,
    prior: Mapping[str, float],
    correlation: float | None,
) -> PooledEstimates:
    if trend != "moving":
        cause = "the pooled model's trend always moves; leave this out, or choose another model"
        raise InputError(cause, "trend")
    with located("prior"):
        constants = from_table(PooledPrior, prior)
    if correlation is not None:
        correlation = checked_trend_correlation(correlation)
    excluded = years_left_out(exclude, window.years, "calibration")
    return pooled_estimates(window, constants, correlation, excluded)


def _fitted(
    window: Window,
    statement: MortalityModel,
    trend: str,
    exclude: Sequence[int] | None,
    beliefs: Prior,
) -> FittedEstimates:
    window.check_lenders()
    check_index_values(window, statement)
    listed = years_left_out(() if exclude is None else exclude, window.years, "calibration")
    excluded: Excluded = dict.fromkeys(window.data, listed)
    # A pandemic would bend a cohort effect or a spread, so a plain model looks for it.
    plain = statement if statement.name == "cbd" else MODELS["lee-carter"]
    mode = None
    if exclude is None:
        joint = joint_indexes(window, plain, excluded)
        posterior = joint.posterior(trend, beliefs)
        mode = posterior.mode()
        excluded = _shock_years(find_shocks(posterior, mode, len(excluded)), window)
    if mode is None or statement != plain or any(excluded.values()):
        joint = joint_indexes(window, statement, excluded)
        mode = joint.posterior(trend, beliefs).mode()
    for name, reversion in joint.reversions.items():
        reversion.caution(name)
    for name, part in joint.populations.items():
        if part.lender:
            warn(
                f"{name} has too few years, ages or deaths to stand alone: it takes its age "
                f"pattern from {part.lender}, and starts from that trend. Its "
                f"{part.deaths:,.0f} deaths fix its level to ±{part.deaths**-0.5:.1%} at best"
            )
        elif part.deaths < OWN_DEATHS and has_age_parameters(statement):
            warn(
                f"{name} has only {part.deaths:,.0f} deaths, so its age pattern is uncertain; "
                "add a national population for it to borrow from"
            )
    return FittedEstimates(window.years, trend, beliefs, joint, mode, _cells(window, joint))


def _cells(window: Window, joint: JointIndexes) -> dict[str, Cells]:
    """The noise of single ages that the indexes leave. It is measured as for the pooled model."""
    rates = {}
    for name, part in joint.populations.items():
        experience, counted = window.experiences[name], ~np.isin(window.years, part.excluded)
        usual = usual_rates(experience.in_years(counted))
        rates[name] = LogRates.of(experience, usual, CELL_NOISE).in_years(counted)
    mixes, cells = np.linalg.cholesky(cell_correlation(list(rates.values()))), {}
    for (name, part), mix in zip(joint.populations.items(), mixes, strict=True):
        experience = window.experiences[name]
        spreads = rates[name].next_spreads[np.isin(experience.ages, part.pattern.ages)]
        sampling = part.sampling[np.isfinite(part.kappa[:, 0])][-1]
        cells[name] = Cells(
            cell_sizes(spreads, part.pattern.beta, sampling), mix, yearly_lives(experience)
        )
    return cells


def _shock_years(shocks: list[Outlier], window: Window) -> dict[str, tuple[int, ...]]:
    excluded: dict[str, tuple[int, ...]] = dict.fromkeys(window.data, ())
    for shock in shocks:
        name, years = list(excluded)[shock.population], window.years[shock.years].tolist()
        surprise = f"for {name}, {years[0]} is a surprise of {shock.size:.1f} standard deviations"
        if years[0] in excluded[name]:  # part of a longer one that was found later
            continue
        if shock.passed:
            excluded[name] += tuple(years)
            warn(
                f"{surprise}, so the calibration leaves out {', '.join(map(str, years))} as a "
                "passing shock; list the years in exclude, or keep them all with exclude = []"
            )
        else:
            warn(f"{surprise}, and it lasts; check the data for a break, or start the years later")
    return excluded
