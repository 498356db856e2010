"""The search for the best few instruments on a menu."""

from dynhedge.dynamic._design._best import Design, best_designs
from dynhedge.dynamic._design._menu import Menu
from dynhedge.dynamic._design._trial import Trial
