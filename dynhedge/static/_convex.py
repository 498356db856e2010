"""Solving convex problems that are known to be feasible, with Clarabel."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from dynhedge._base.errors import SolverError, ignoring
from dynhedge._base.types import Floats

_TOLERANCES = (1e-10, 1e-8, 1e-6)  # each is tried if the one before cannot be reached
_TOLERANCE_SETTINGS = ("tol_gap_abs", "tol_gap_rel", "tol_feas")


def cvxpy() -> Any:
    return _library("cvxpy")


def _library(name: str) -> Any:
    """These are slow to import, and on the newest Python they are not installed with us."""
    try:
        return import_module(name)
    except ImportError as error:
        raise SolverError(
            f"the product mix and the bounds from moments need {name} ({error}). Install "
            "dynhedge's extra convex; where cvxpy has no wheel, that takes a compiler, or an "
            "older Python"
        ) from None


@contextmanager
def one_solver_at_a_time() -> Iterator[None]:
    """CVXPY numbers its objects and caches its work in global state, so threads take turns."""
    with ignoring(message="Solution may be inaccurate"):
        yield


def solved(problem: Any, what: str) -> float:
    """The optimal value. It does not depend on what was solved before."""
    cp = cvxpy()
    for tolerance in _TOLERANCES:
        settings = dict.fromkeys(_TOLERANCE_SETTINGS, tolerance)
        try:
            with one_solver_at_a_time():
                problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return float(problem.value)
    raise _failure(what)


def semidefinite_minimum(
    costs: Floats, equations: Floats, values: Floats, sizes: Sequence[int], what: str
) -> float:
    """The least costs·x with equations x = values, where x ends with the lower triangles, row by
    row, of positive semidefinite matrices of these sizes.

    A bound needs hundreds of these, and CVXPY would take four times as long as the solver itself.
    """
    from scipy.sparse import csc_matrix

    clarabel, count = _library("clarabel"), len(costs)
    on_diagonal = np.concatenate([np.eye(size)[np.tri(size, dtype=bool)] for size in sizes])
    triangles = np.eye(count)[-len(on_diagonal) :] * np.where(on_diagonal, 1, np.sqrt(2))[:, None]
    constraints = csc_matrix(np.vstack([equations, -triangles]))
    bounds = np.append(values, np.zeros(len(triangles)))
    cones = [clarabel.ZeroConeT(len(values)), *map(clarabel.PSDTriangleConeT, sizes)]
    for tolerance in _TOLERANCES:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for name in _TOLERANCE_SETTINGS:
            setattr(settings, name, tolerance)
        program = csc_matrix((count, count)), costs, constraints, bounds, cones
        solution = clarabel.DefaultSolver(*program, settings).solve()
        if str(solution.status) in ("Solved", "AlmostSolved"):
            return float(solution.obj_val)
    raise _failure(what)


def _failure(what: str) -> SolverError:
    return SolverError(f"the solver failed on {what}, even to a tolerance of {_TOLERANCES[-1]:g}")
