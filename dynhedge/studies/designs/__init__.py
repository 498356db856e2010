"""Which instruments to buy, from a menu."""

from dynhedge.studies.designs._design import design
from dynhedge.studies.designs._result import DesignResult

__all__ = [
    "DesignResult",
    "design",
]
