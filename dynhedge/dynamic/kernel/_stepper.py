"""Runs a program one date at a time, for a caller that looks at every date's rows."""

import numpy as np

from dynhedge._base.types import Floats, Ints
from dynhedge.dynamic.kernel._instructions import WIDTH, Program
from dynhedge.dynamic.kernel._runner import aligned, writable


class Stepper:
    """These paths, in rising order, at the date numbered `step`. They are `run_paths`'s own."""

    def __init__(self, program: Program, seed: int, paths: Ints) -> None:
        from dynhedge.dynamic.kernel._normals import path_generators

        groups, position = np.unique(paths // WIDTH, return_inverse=True)
        runs = np.split(groups, np.flatnonzero(np.diff(groups) > 1) + 1)
        states = [path_generators(seed, range(r[0], r[-1] + 1), program.streams) for r in runs]
        self._program, self._generators = (
            Program(*map(writable, program)),
            aligned(np.vstack(states)),
        )
        self._work = aligned(np.zeros((len(groups), program.size, WIDTH)))
        columns = position * WIDTH + paths % WIDTH
        is_run = columns[-1] - columns[0] == len(columns) - 1
        self._columns = slice(columns[0], columns[-1] + 1) if is_run else columns
        self.step = -1
        self.advance()

    def advance(self) -> None:
        from dynhedge.dynamic.kernel._loop import run_groups

        self.step += 1
        program, work = self._program, self._work.reshape(-1, WIDTH)
        stops, nothing = program.stops[self.step : self.step + 1], program.stops[:0]
        start = int(program.stops[self.step - 1]) if self.step else 0
        run_groups(program, self._generators, work, stops, nothing, work, start, program.size)

    def __getitem__(self, rows: Ints) -> Floats:
        """A copy of these rows: (rows, paths)."""
        chosen = self._work.swapaxes(0, 1)[rows]
        return chosen.reshape(len(rows), len(self._work) * WIDTH)[:, self._columns]
