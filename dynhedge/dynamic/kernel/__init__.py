"""A compiled loop that runs a list of instructions on many paths. It knows no finance.

An `Assembler` collects the instructions into a program. `run_paths` runs that from start to
horizon, and a `Stepper` runs it from date to date.

numba takes long to import, so the modules that need it are imported when paths are first run.
"""

from dynhedge.dynamic.kernel._assembler import Assembler, Product, SumTerm
from dynhedge.dynamic.kernel._program import (
    ABSOLUTE,
    BEYOND,
    CLIP,
    COUNT,
    GROW,
    GROW_SLIGHTLY,
    INVERT,
    IS_NEGATIVE,
    LARGEST_NORMAL,
    MINIMUM,
    SLIGHT,
    TIMES,
    WIDTH,
)
from dynhedge.dynamic.kernel._running import run_paths
from dynhedge.dynamic.kernel._stepper import Stepper
