"""Lays a problem out for the compiled iteration, and runs that. Importing this loads or compiles the code."""

import numpy as np
from scipy import sparse

from gridstow.solvers.interior_point import iteration
from gridstow.solvers.interior_point.iteration import ConeProgram, Workspace
from gridstow.solvers.interior_point.pattern import Matrix, analysed
from gridstow.solvers.problem import AT_MOST, EQUAL, Problem, Rows, Solution
from gridstow.solvers.reduction import Reduction

_MOST_WORK = 3e8  # multiplications in a factorisation; past that the problem is not the banded kind
_NO_SQUARES = sparse.csc_array((0, 0))


def optimum(problem: Problem, tolerance: float) -> tuple[Solution | None, bool]:
    """The solution if the method finds one, and whether the problem seems infeasible."""
    if (reduced := Reduction.of(problem, tolerance)) is None:
        return None, True
    if not reduced.kinds.any():
        return None, False
    program = _program(reduced)
    if (analysis := analysed(program.rows, reduced.kinds, program.hessian, _MOST_WORK)) is None:
        return None, False
    for start in (problem.start, None) if problem.start else (None,):
        space = Workspace.of(program, *analysis)
        if start:
            space.x[:], space.z[:] = start.x[reduced.columns], start.duals[reduced.rows]
        outcome, objective, bound = iteration.solve(program, *analysis, space, tolerance, bool(start))
        if outcome == iteration.SOLVED:
            return reduced.restored(Solution(space.x, space.z, objective, bound)), False
        if outcome == iteration.SEEMS_INFEASIBLE:
            return None, True
    return None, False


def _program(reduced: Reduction) -> ConeProgram:
    problem, columns = reduced.whole, reduced.columns
    upper, place = (
        problem.squares.upper_hessian if problem.squares else _NO_SQUARES,
        np.full(len(problem.cost), -1),
    )
    place[columns] = np.arange(len(columns))
    first, second = place[upper.indices], np.repeat(place[: upper.shape[1]], np.diff(upper.indptr))
    is_kept = np.minimum(first, second) >= 0
    hessian = _by_rows(second[is_kept], first[is_kept], upper.data[is_kept], len(columns))
    rows = _by_rows(reduced.row, reduced.column, reduced.value, len(reduced.rhs))
    ends = np.cumsum(np.bincount(reduced.kinds)).tolist()
    cones = [np.arange(ends[size - 1], ends[size], size) for size in range(AT_MOST + 1, len(ends))]
    cone_starts = np.concatenate([*cones, ends[-1:]]).astype(np.uint32)
    return ConeProgram(hessian, problem.cost[columns], rows, reduced.rhs, ends[EQUAL], cone_starts)


def _by_rows(row: np.ndarray, column: np.ndarray, value: np.ndarray, height: int) -> Matrix:
    order, starts = np.argsort(row, kind="stable"), np.zeros(height + 1, np.uint32)
    starts[1:] = np.cumsum(np.bincount(row, minlength=height))
    return Matrix(starts, column[order].astype(np.uint32), value[order].astype(float, copy=False))


_ONLY = np.zeros(1, int)
optimum(Problem(np.ones(1), [Rows(AT_MOST, _ONLY, _ONLY, -np.ones(1), np.ones(1))]), 1e-3)
