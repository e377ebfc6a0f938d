"""Clarabel, an interior-point solver that takes cones and squares as they are."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import clarabel
import numpy as np

from gridstow.errors import SolverError
from gridstow.solvers.problem import AT_MOST, EQUAL, Backend, OutOfTime, Problem, Solution, Unbounded
from gridstow.solvers.reduction import Reduction
from gridstow.solvers.shared_columns import with_copies

# From this tolerance up, a first try without rescaling or refinement is accurate enough.
_QUICK_TOLERANCE = 1e-7


class _Matrix(NamedTuple):
    """What Clarabel reads of a CSC matrix. It copies lists several times faster than arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


class Clarabel(Backend):
    def solve(self, problem: Problem, tolerance: float) -> Solution | None:
        if problem.integers is not None:
            raise SolverError("Clarabel takes no integer variables.")
        if problem.idle.size and (reduced := Reduction.of(problem, tolerance)):
            is_empty = not (reduced.columns.size or reduced.rows.size)
            solution = (
                Solution(np.zeros(0), np.zeros(0), 0.0, 0.0)
                if is_empty
                else self.solve(reduced.problem(), tolerance)
            )
            return solution and reduced.restored(solution)
        deadline = time.monotonic() + self.time_limit
        width, height = len(problem.cost), sum(len(band.rhs) for band in problem.rows)
        for solver in self._attempts(with_copies(problem), tolerance):
            found = solver.solve()
            status = found.status
            if status == clarabel.SolverStatus.PrimalInfeasible:
                return None
            if status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                bound = min(found.obj_val, found.obj_val_dual)
                return Solution(np.array(found.x)[:width], np.array(found.z)[:height], found.obj_val, bound)
            if status == clarabel.SolverStatus.MaxTime or time.monotonic() > deadline:
                raise OutOfTime(self.time_limit)
        # The other statuses prove nothing, and an "almost" certificate of infeasibility is one of them.
        if status == clarabel.SolverStatus.DualInfeasible:
            raise Unbounded
        raise SolverError(f"Clarabel stopped with the status {status}.")

    def _attempts(self, problem: Problem, tolerance: float) -> Iterator[Any]:
        """Solvers for the problem, each more careful than the one before."""
        data = _data(problem)
        if tolerance >= _QUICK_TOLERANCE:
            yield clarabel.DefaultSolver(*data, self._settings(tolerance, careful=False))
        yield clarabel.DefaultSolver(*data, self._settings(tolerance, careful=True))
        yield clarabel.DefaultSolver(*data, self._settings(max(tolerance, 1e-7), careful=True, damped=True))

    def _settings(self, tolerance: float, *, careful: bool, damped: bool = False) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.time_limit = self.time_limit
        settings.max_threads = 1
        settings.direct_solve_method = "qdldl"
        settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        # "Almost solved" then still means within a hundred times what was asked.
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 100 * tolerance
        settings.reduced_tol_feas = 100 * tolerance if careful else tolerance
        settings.equilibrate_enable = settings.iterative_refinement_enable = careful
        if damped:
            settings.max_step_fraction = 0.9
        return settings


def _data(problem: Problem) -> tuple[_Matrix, list[float], _Matrix, list[float], list[Any]]:
    size, height = len(problem.cost), 0
    rows, cones = [], []
    for band in problem.rows:
        count = len(band.rhs)
        rows.append(band.row + height)
        height += count
        if band.kind == EQUAL:
            cones.append(clarabel.ZeroConeT(count))
        elif band.kind == AT_MOST:
            cones.append(clarabel.NonnegativeConeT(count))
        else:
            cones += [clarabel.SecondOrderConeT(band.kind)] * (count // band.kind)
    row = np.concatenate(rows)
    column = np.concatenate([band.column for band in problem.rows]).astype(np.int64)
    order = np.argsort(column * height + row)
    starts = [0, *np.cumsum(np.bincount(column, minlength=size)).tolist()]
    values = np.concatenate([band.value for band in problem.rows])[order]
    constraints = _Matrix((height, size), starts, row[order].tolist(), values.tolist())
    hessian = _Matrix((size, size), [0] * (size + 1), [], [])
    if problem.squares is not None:
        upper = problem.squares.upper_hessian
        starts = upper.indptr.tolist() + [upper.nnz] * (size - upper.shape[1])
        hessian = _Matrix((size, size), starts, upper.indices.tolist(), upper.data.tolist())
    return (
        hessian,
        problem.cost.tolist(),
        constraints,
        np.concatenate([band.rhs for band in problem.rows]).tolist(),
        cones,
    )
