"""The robust study: nominal and robust swap holdings, and how they fare under wrong laws."""

from dynhedge.studies._robust._result import (
    PREMIUM_AXIS,
    RISK_NAMES,
    RobustResult,
    reference_fit,
    with_plot_columns,
)
from dynhedge.studies._robust._spec import RobustSpec
