"""Bayesian fits by Gibbs sampling, and learning how many years to fit."""

from dynhedge.mortality.bayesian._averaged import AveragedForecast, AveragedPaths
from dynhedge.mortality.bayesian._posterior import Posterior, sample_posterior
from dynhedge.mortality.bayesian._window_posterior import WindowPosterior, share_of_starts
from dynhedge.mortality.bayesian._windows import learn_window
