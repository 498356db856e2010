"""Mortality models fitted by least squares or by likelihood, and their futures."""

from dynhedge.mortality.fitting._booth import booth_ratios
from dynhedge.mortality.fitting._cells import (
    FEWEST_COHORTS,
    check_extent,
    clipped,
    in_deathless_cohorts,
    refuse_cells,
)
from dynhedge.mortality.fitting._cohort_effect import CohortEffect, cohort_noise
from dynhedge.mortality.fitting._comparing import compare_mortality
from dynhedge.mortality.fitting._correlation import symmetric_root
from dynhedge.mortality.fitting._estimator import Estimator
from dynhedge.mortality.fitting._fit import (
    HIGHEST_PREDICTOR,
    MortalityFit,
    Projection,
    outlook_of,
    samples_of,
)
from dynhedge.mortality.fitting._fitting import fit_mortality
from dynhedge.mortality.fitting._likelihoods import Poisson, to_force, to_predictor
from dynhedge.mortality.fitting._paths import MortalityPaths, shock_correlation, simulate_mortality
from dynhedge.mortality.fitting._predictor_terms import (
    Terms,
    centred,
    least_squares,
    scaled,
    without_cohort_trend,
)
from dynhedge.mortality.fitting._renshaw import RenshawFit, fit_renshaw
from dynhedge.mortality.fitting._statement import (
    FREE,
    LI_LEE,
    MODELS,
    NO_COHORT_TREND,
    MortalityModel,
    checked_arima,
    form_of,
    has_age_parameters,
    link_of,
    statement_of,
)
from dynhedge.mortality.fitting._years import ALL_YEARS, DEFAULT_YEARS, PANDEMIC, years_left_out
