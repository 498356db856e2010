"""Life tables and fitted mortality models."""

from dynhedge.mortality._cell_news import CellNews, Cells
from dynhedge.mortality._cohort_offsets import CohortOffsets
from dynhedge.mortality._credibility import LevelTest
from dynhedge.mortality._curves import (
    AdjustedTable,
    CalibratedCurve,
    LaterCurve,
    checked_multiplier,
    first_age_of,
    first_year_forces,
    forces_of_any_cohort,
    has_uniform_deaths,
)
from dynhedge.mortality._generational import GenerationalTable
from dynhedge.mortality._improvement_scale import ImprovementScale, read_improvement_scale
from dynhedge.mortality._index_forecast import YEARS_AHEAD, AgePattern, IndexForecast
from dynhedge.mortality._index_model import HasIndexModel, IndexModel, index_model_of
from dynhedge.mortality._index_series import Belief, IndexSeries, Observed, Surprise
from dynhedge.mortality._life_table import LifeTable, annuity_value, insurance_value
from dynhedge.mortality._life_table_files import read_life_table
from dynhedge.mortality._reversion import Reversion, half_life
from dynhedge.mortality._time_zero import rolled_on, time_zero_in_words, time_zero_of
from dynhedge.mortality.bayesian import (
    AveragedForecast,
    AveragedPaths,
    Posterior,
    WindowPosterior,
    learn_window,
    sample_posterior,
    share_of_starts,
)
from dynhedge.mortality.fitting import (
    ALL_YEARS,
    DEFAULT_YEARS,
    FEWEST_COHORTS,
    FREE,
    LI_LEE,
    MODELS,
    NO_COHORT_TREND,
    PANDEMIC,
    CohortEffect,
    Estimator,
    MortalityFit,
    MortalityModel,
    MortalityPaths,
    Poisson,
    RenshawFit,
    Terms,
    booth_ratios,
    centred,
    check_extent,
    checked_arima,
    clipped,
    compare_mortality,
    fit_mortality,
    fit_renshaw,
    form_of,
    has_age_parameters,
    in_deathless_cohorts,
    link_of,
    outlook_of,
    simulate_mortality,
    statement_of,
    symmetric_root,
    to_force,
    to_predictor,
    without_cohort_trend,
    years_left_out,
)
