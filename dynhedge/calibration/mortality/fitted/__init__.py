"""The fitted models, such as Lee-Carter, whose age patterns and covariances all come from the data.

docs/estimation.md calls them the older models. They are estimated in these steps:

    _pattern_owners        the populations that are large enough for a pattern of their own
    _patterns, _indexes    one population's age pattern, and its yearly indexes given that
    _population_fits       both of those for every population, with small books on borrowed patterns
    _joint                 all the indexes side by side
    _likelihood            the likelihood of the covariances of their shocks
    _posterior             the prior of those covariances, and the posterior mode
    _shocks                the years to leave out as a pandemic
    _estimating            all those in turn, which end in `FittedEstimates`
"""

from dynhedge.calibration.mortality.fitted._estimates import FittedEstimates
from dynhedge.calibration.mortality.fitted._estimating import fitted_estimates
from dynhedge.calibration.mortality.fitted._joint import (
    JointIndexes,
    PopulationIndexes,
    index_names,
)
from dynhedge.calibration.mortality.fitted._likelihood import Covariances
from dynhedge.calibration.mortality.fitted._posterior import Prior
