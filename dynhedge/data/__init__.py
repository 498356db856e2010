"""Users' files to clean arrays."""

from dynhedge.data._files import PathLike, read_text, write_file
from dynhedge.data._mortality_data import MortalityData, read_mortality, read_period
from dynhedge.data._yields import read_yields

__all__ = [
    "MortalityData",
    "PathLike",
    "read_mortality",
    "read_period",
    "read_text",
    "read_yields",
    "write_file",
]
