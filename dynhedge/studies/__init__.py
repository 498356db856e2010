"""Scenario files to results, and each paper's study."""

from dynhedge.studies._result import Result, to_json
from dynhedge.studies._run import prepared, problem_of, run
from dynhedge.studies._scenario import Scenario, blank_scenario, parse_value
from dynhedge.studies._starter import write_starter
from dynhedge.studies._sweep import sweep
from dynhedge.studies.papers import reproduce

__all__ = [
    "Result",
    "Scenario",
    "blank_scenario",
    "parse_value",
    "prepared",
    "problem_of",
    "reproduce",
    "run",
    "sweep",
    "to_json",
    "write_starter",
]
