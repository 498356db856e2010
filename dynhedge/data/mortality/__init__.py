"""Deaths, exposures, life tables and improvement scales, from tables by age and year."""

from dynhedge.data.mortality._improvements import read_improvements
from dynhedge.data.mortality._labels import NO_YEAR, sex_of
from dynhedge.data.mortality._mortality_data import MortalityData
from dynhedge.data.mortality._options import ReadingOptions
from dynhedge.data.mortality._reading import Found, found_in, read_forces, read_mortality
