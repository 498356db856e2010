"""Life tables and fitted mortality models."""

from dynhedge.mortality._book_factor import book_survival, plat_factors
from dynhedge.mortality._fit import MortalityFit
from dynhedge.mortality._fitting import fit_mortality
from dynhedge.mortality._life_table import LifeTable, read_life_table
from dynhedge.mortality._paths import MortalityPaths, simulate_mortality

__all__ = [
    "LifeTable",
    "MortalityFit",
    "MortalityPaths",
    "book_survival",
    "fit_mortality",
    "plat_factors",
    "read_life_table",
    "simulate_mortality",
]
