"""The dynamic study: what each trading strategy leaves unhedged."""

from dynhedge.studies.dynamic._basis import Basis
from dynhedge.studies.dynamic._calibration_result import CalibrationResult
from dynhedge.studies.dynamic._market_spec import calibration_of
from dynhedge.studies.dynamic._overview import (
    REMOVED_FORMATS,
    ROUNDING,
    Pricing,
    amount_in_words,
    baseline_of,
    basis_sentence,
    level_sentence,
    model_sentence,
    owed_sentence,
    removed_clause,
    units_in_words,
    with_share,
)
from dynhedge.studies.dynamic._result import DynamicResult
from dynhedge.studies.dynamic._robust_rule import trained
from dynhedge.studies.dynamic._spec import DynamicSpec, instrument_from
