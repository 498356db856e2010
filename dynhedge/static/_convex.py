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
    """Return the module `cvxpy`, which is imported on first use."""
    return _imported("cvxpy")


def _imported(name: str) -> Any:
    """Return a solver's module, or say how to install it.

    These modules are slow to import, and on the newest Python they are not installed with us.
    """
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
    """Make threads take turns with CVXPY, and hide its warning of an inaccurate solution.

    CVXPY numbers its objects and caches its work in global state. The lock that guards them is
    the one that `ignoring` holds.
    """
    with ignoring(message="Solution may be inaccurate"):
        yield


def optimal_value(problem: Any, what: str) -> float:
    """Solve a CVXPY problem, and return its optimal value.

    There is no warm start, so the value does not depend on what was solved before. `what` names
    the problem if the solver fails.
    """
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
    """Return the least costs·x such that equations @ x = values, in a semidefinite program.

    This calls Clarabel directly. A bound from moments needs hundreds of such programs, and CVXPY
    would take four times as long as the solver itself.

    Args:
        costs: The cost of each unknown: (unknowns,).
        equations: The left-hand sides: (equations, unknowns).
        values: The right-hand sides: (equations,).
        sizes: The sizes of the matrices that must be positive semidefinite. The last unknowns are
            their lower triangles, row by row.
        what: The problem's name, if the solver fails.
    """
    from scipy.sparse import csc_matrix

    clarabel = _imported("clarabel")
    unknowns = len(costs)

    # Clarabel's form is that bounds − constraints @ x must lie in the cones.
    triangles = _triangle_selector(sizes, unknowns)
    constraints = csc_matrix(np.vstack([equations, -triangles]))
    bounds = np.append(values, np.zeros(len(triangles)))
    cones = [clarabel.ZeroConeT(len(values))]
    cones += [clarabel.PSDTriangleConeT(size) for size in sizes]
    no_quadratic_costs = csc_matrix((unknowns, unknowns))

    for tolerance in _TOLERANCES:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        for name in _TOLERANCE_SETTINGS:
            setattr(settings, name, tolerance)
        solver = clarabel.DefaultSolver(
            no_quadratic_costs, costs, constraints, bounds, cones, settings
        )
        solution = solver.solve()
        if str(solution.status) in ("Solved", "AlmostSolved"):
            return float(solution.obj_val)
    raise _failure(what)


def _triangle_selector(sizes: Sequence[int], unknowns: int) -> Floats:
    """Return the matrix that picks the triangles out of the unknowns: (entries, unknowns).

    It multiplies each entry off a diagonal by √2, as Clarabel's cones expect.
    """
    is_diagonal = np.concatenate([np.equal(*np.tril_indices(size)) for size in sizes])
    multiples = np.where(is_diagonal, 1, np.sqrt(2))
    first_entry = unknowns - len(is_diagonal)
    return np.eye(unknowns)[first_entry:] * multiples[:, None]


def _failure(what: str) -> SolverError:
    return SolverError(f"the solver failed on {what}, even to a tolerance of {_TOLERANCES[-1]:g}")
