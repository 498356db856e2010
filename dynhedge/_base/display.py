"""The way in which results show at a prompt and in a notebook."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


class Summarised(ABC):
    """A result that shows as its main table."""

    @abstractmethod
    def summary(self) -> "pd.DataFrame":
        """Return the main table of the result."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().to_html())
