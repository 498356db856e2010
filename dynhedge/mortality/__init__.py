"""Life tables and fitted mortality models."""

from dynhedge.mortality._averaged import AveragedForecast, AveragedPaths
from dynhedge.mortality._book_factor import book_survival, plat_factors
from dynhedge.mortality._booth import booth_ratios
from dynhedge.mortality._fit import MortalityFit
from dynhedge.mortality._fitting import fit_mortality
from dynhedge.mortality._life_table import LifeTable, read_life_table
from dynhedge.mortality._paths import MortalityPaths, simulate_mortality
from dynhedge.mortality._posterior import Posterior, sample_posterior
from dynhedge.mortality._renshaw import RenshawFit, fit_renshaw
from dynhedge.mortality._window_posterior import WindowPosterior
from dynhedge.mortality._windows import learn_window

__all__ = [
    "AveragedForecast",
    "AveragedPaths",
    "LifeTable",
    "MortalityFit",
    "MortalityPaths",
    "Posterior",
    "RenshawFit",
    "WindowPosterior",
    "book_survival",
    "booth_ratios",
    "fit_mortality",
    "fit_renshaw",
    "learn_window",
    "plat_factors",
    "read_life_table",
    "sample_posterior",
    "simulate_mortality",
]
