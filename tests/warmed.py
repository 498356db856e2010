"""What the tests' new processes would each do first. Their server does it once, for them all."""

import distributed  # noqa: F401
import numba  # noqa: F401

import dynhedge as dh

dh.run("starter", paths=0, changes={"simulation.steps_per_year": 1}, threads=1)
