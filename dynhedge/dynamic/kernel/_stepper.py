"""Running a program from date to date, for a caller that reads and writes its rows on the way."""

import numpy as np

from dynhedge._base.arrays import as_index
from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel._buffers import aligned, with_writable_arrays
from dynhedge.dynamic.kernel._program import WIDTH, Program

_BEFORE_FIRST_DATE = -1


class Stepper:
    """Some paths of a program, paused just after the trades of one date.

    They start at date 0. For the same seed they are the very paths that `run_paths` gives.

    Args:
        program: The instructions.
        seed: The seed of the normals.
        paths: The numbers of the paths, in rising order.

    Attributes:
        step: The number of the date at which they stand.
    """

    def __init__(self, program: Program, seed: int, paths: Ints) -> None:
        # The kernel runs whole groups, so the paths are only some of the work arrays' columns.
        groups, place_of_group = np.unique(paths // WIDTH, return_inverse=True)
        self._columns = as_index(place_of_group * WIDTH + paths % WIDTH)
        self._program = with_writable_arrays(program)
        self._generators = aligned(_generators_of(groups, seed, program.streams))
        self._work = aligned(np.zeros((len(groups), program.size, WIDTH)))
        self.step = _BEFORE_FIRST_DATE
        self.advance()

    def advance(self, steps: int = 1) -> None:
        """Run the paths on by this many steps."""
        from dynhedge.dynamic.kernel._loop import run_groups

        program = self._program
        first_entry = 0 if self.step == _BEFORE_FIRST_DATE else int(program.stops[self.step])
        self.step += steps
        stops = program.stops[self.step : self.step + 1]

        work = self._work.reshape(-1, WIDTH)
        no_rows = np.empty(0, program.stops.dtype)
        unused_record = work  # with no rows to record, any array of its type will do
        stride = program.size  # each group keeps a work array of its own
        run_groups(
            program, self._generators, work, stops, no_rows, unused_record, first_entry, stride
        )

    def __getitem__(self, rows: Ints) -> Floats:
        """Return a copy of these rows: (rows, paths)."""
        by_group = self._work.swapaxes(0, 1)[rows]
        all_columns = by_group.reshape(len(rows), len(self._work) * WIDTH)
        return all_columns[:, self._columns]

    def __setitem__(self, rows: Ints, values: Floats) -> None:
        """Set these rows to values (rows, paths). A group's spare columns become 0."""
        groups = len(self._work)
        all_columns = np.zeros((len(rows), groups * WIDTH))
        all_columns[:, self._columns] = values
        self._work.swapaxes(0, 1)[rows] = all_columns.reshape(len(rows), groups, WIDTH)


def _generators_of(groups: Ints, seed: int, streams: int) -> np.ndarray:
    """Return the generators' states for rising numbers of groups, which may have gaps."""
    from dynhedge.dynamic.kernel._normals import path_generators

    after_gaps = np.flatnonzero(np.diff(groups) > 1) + 1
    states = []
    for consecutive in np.split(groups, after_gaps):
        states.append(path_generators(seed, range(consecutive[0], consecutive[-1] + 1), streams))
    return np.vstack(states)
