"""A compiled loop that runs a list of instructions on many paths. It knows no finance.

numba takes long to import, so the modules that need it are imported when paths are first run.
"""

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
    Assembler,
    Product,
    Stepper,
    Term,
    run_paths,
)
