"""Scenario files to results, and each paper's study."""

from dynhedge.studies._run import calibrate, prepared, problem_of, run
from dynhedge.studies._study import Result, to_json
from dynhedge.studies.backtests import backtest
from dynhedge.studies.designs import design
from dynhedge.studies.papers import reproduce
from dynhedge.studies.scenario import Scenario, blank_scenario, parse_value, write_starter
from dynhedge.studies.sweeps import sweep

__all__ = [
    "Result",
    "Scenario",
    "backtest",
    "blank_scenario",
    "calibrate",
    "design",
    "parse_value",
    "prepared",
    "problem_of",
    "reproduce",
    "run",
    "sweep",
    "to_json",
    "write_starter",
]
