"""Mortality models fitted by least squares or by likelihood, and their futures."""

from dynhedge.mortality.fitting._booth import booth_ratios
from dynhedge.mortality.fitting._cells import (
    FEWEST_COHORTS,
    check_extent,
    clipped,
    in_deathless_cohorts,
    refuse_cells,
)
from dynhedge.mortality.fitting._comparing import compare_mortality
from dynhedge.mortality.fitting._estimation import Estimator
from dynhedge.mortality.fitting._fit import MortalityFit, Projection
from dynhedge.mortality.fitting._fitting import fit_mortality
from dynhedge.mortality.fitting._likelihoods import Poisson, to_force, to_predictor
from dynhedge.mortality.fitting._paths import MortalityPaths, shock_correlation, simulate_mortality
from dynhedge.mortality.fitting._renshaw import RenshawFit, fit_renshaw
from dynhedge.mortality.fitting._saved import FORMAT_1_MODELS
from dynhedge.mortality.fitting._series import (
    CohortEffect,
    Reversion,
    carried,
    cohort_noise,
    half_life,
    symmetric_root,
)
from dynhedge.mortality.fitting._statement import (
    FREE,
    LI_LEE,
    MODELS,
    NO_COHORT_TREND,
    MortalityModel,
    checked_arima,
    statement_of,
)
from dynhedge.mortality.fitting._terms import (
    Terms,
    centred,
    least_squares,
    scaled,
    without_cohort_trend,
)

__all__ = [
    "FEWEST_COHORTS",
    "FORMAT_1_MODELS",
    "FREE",
    "LI_LEE",
    "MODELS",
    "NO_COHORT_TREND",
    "CohortEffect",
    "Estimator",
    "MortalityFit",
    "MortalityModel",
    "MortalityPaths",
    "Poisson",
    "Projection",
    "RenshawFit",
    "Reversion",
    "Terms",
    "booth_ratios",
    "carried",
    "centred",
    "check_extent",
    "checked_arima",
    "clipped",
    "cohort_noise",
    "compare_mortality",
    "fit_mortality",
    "fit_renshaw",
    "half_life",
    "in_deathless_cohorts",
    "least_squares",
    "refuse_cells",
    "scaled",
    "shock_correlation",
    "simulate_mortality",
    "statement_of",
    "symmetric_root",
    "to_force",
    "to_predictor",
    "without_cohort_trend",
]
