"""Renshaw, Haberman and Hatzopoulos's (1996) polynomial model of the force of mortality."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from dynhedge._base import checks
from dynhedge._base.errors import InputError, located
from dynhedge._base.types import Floats
from dynhedge.data import MortalityData
from dynhedge.mortality.fitting._cells import refuse_cells

_HIGHEST_DEGREE = 12


@dataclass(frozen=True, eq=False)
class RenshawFit:
    """The result of `fit_renshaw`.

    Attributes:
        ages, years: The first and the last that were fitted.
        degrees: The degrees in age, in time, and in age within the interaction.
        coefficients: A row for each β, α and γ, with the columns estimate and estimate_error.
        adjusted_r_squared: The share of the variance of log μ that the fit explains, allowing for
            the number of its coefficients.
    """

    ages: tuple[int, int]
    years: tuple[int, int]
    degrees: tuple[int, int, int]
    coefficients: pd.DataFrame
    adjusted_r_squared: float

    def forces(self, ages: ArrayLike, years: ArrayLike) -> Floats:
        """Return the fitted force of mortality, at ages and years that broadcast together."""
        x = _mapped(ages, self.ages)
        t = _mapped(years, self.years)
        regressors = _regressors(x, t, self.degrees)
        design = np.stack(list(regressors.values()), axis=-1)
        return np.exp(design @ self.coefficients["estimate"].to_numpy())


def fit_renshaw(
    data: MortalityData,
    *,
    ages: tuple[int, int] | None = None,
    years: tuple[int, int] | None = None,
    degrees: tuple[int, int, int] = (3, 1, 1),
) -> RenshawFit:
    """Fit log μ = Σ β_j L_j(x) + Σ α_g t^g + Σ γ_gj L_j(x) t^g by least squares.

    L are Legendre polynomials, with the age x and the year t each mapped onto [−1, 1].

    Args:
        data: Death rates, as `read_mortality` gives them.
        ages: The first and the last age to use.
        years: The first and the last year to use.
        degrees: The degrees in age, in time, and in age within the interaction.
    """
    data = data.select(ages, years)
    _check_degrees(degrees, data)
    has_logarithm = (data.rates > 0) & np.isfinite(data.rates)
    with located(file=data.source):
        refuse_cells(data, ~has_logarithm, "a force must have a logarithm")

    age_span = (int(data.ages[0]), int(data.ages[-1]))
    year_span = (int(data.years[0]), int(data.years[-1]))
    x = _mapped(data.ages[:, None], age_span)
    t = _mapped(data.years, year_span)
    regressors = _regressors(x, t, degrees)
    design = np.column_stack([regressor.ravel() for regressor in regressors.values()])
    log_forces = np.log(data.rates).ravel()

    estimates = np.linalg.lstsq(design, log_forces)[0]
    residuals = log_forces - design @ estimates
    residual_variance = (residuals**2).sum() / (len(log_forces) - len(estimates))
    errors = np.sqrt(residual_variance * np.diag(np.linalg.inv(design.T @ design)))
    adjusted_r_squared = float(1 - residual_variance / log_forces.var(ddof=1))

    names = pd.Index(regressors, name="coefficient")
    coefficients = pd.DataFrame({"estimate": estimates, "estimate_error": errors}, names)
    return RenshawFit(age_span, year_span, degrees, coefficients, adjusted_r_squared)


def _check_degrees(degrees: tuple[int, int, int], data: MortalityData) -> None:
    """Refuse degrees that are too high for the data's ages or years."""
    if len(degrees) != 3:
        raise InputError(f"expected three numbers, found {len(degrees)}", "degrees")
    for degree, labels in zip(degrees, (data.ages, data.years, data.ages), strict=True):
        highest = min(len(labels) - 2, _HIGHEST_DEGREE)
        checks.whole_number(degree, "degrees", at_least=0, at_most=highest)


def _mapped(values: ArrayLike, span: tuple[int, int]) -> Floats:
    """Return ages or years on the scale that runs from −1 to 1 across this span."""
    half_width = np.ptp(span) / 2
    return (np.asarray(values) - np.mean(span)) / half_width


def _regressors(x: Floats, t: Floats, degrees: tuple[int, int, int]) -> dict[str, Floats]:
    """Return what each coefficient of `fit_renshaw` multiplies, by its name."""
    age_degree, time_degree, interaction_degree = degrees
    x, t = np.broadcast_arrays(x, t)
    legendre = legvander(x, max(degrees)).reshape(*x.shape, -1)

    regressors = {}
    for j in range(age_degree + 1):
        regressors[f"beta_{j}"] = legendre[..., j]
    for g in range(1, time_degree + 1):
        regressors[f"alpha_{g}"] = t**g
    for g in range(1, time_degree + 1):
        for j in range(1, interaction_degree + 1):
            regressors[f"gamma_{g}{j}"] = legendre[..., j] * t**g
    return regressors
