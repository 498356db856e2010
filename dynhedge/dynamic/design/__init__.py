"""Which few instruments of a menu leave the least risk."""

from dynhedge.dynamic.design._designs import Design, best_designs
from dynhedge.dynamic.design._menu import Menu
from dynhedge.dynamic.design._trial import Trial

__all__ = [
    "Design",
    "Menu",
    "Trial",
    "best_designs",
]
