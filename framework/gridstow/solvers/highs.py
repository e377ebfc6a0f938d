"""HiGHS, which takes integers but no cones: cones and squares are closed in by tangent cuts."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import highspy
import numpy as np
from scipy import sparse

from gridstow.errors import SolverError
from gridstow.solvers.problem import (
    AT_MOST,
    EQUAL,
    Backend,
    NoWholeSolution,
    OutOfTime,
    Problem,
    Solution,
    Unbounded,
)

_MAX_CUT_ROUNDS = 200
_MAX_INTEGER_ROUNDS = 8
_INTEGER_GAP = 1e-4
_HEURISTICS = (
    "mip_allow_restart",
    *(f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")),
)
_OPTIONS: dict[str, float | str] = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "parallel": "off",
    "mip_rel_gap": _INTEGER_GAP / 2,
    # Counted in nodes, not seconds, so that the answer is the same on a slower machine.
    "mip_max_nodes": 500,
    # As a rule there are few integers and many rows, and searching the tree beats every heuristic.
    **dict.fromkeys(_HEURISTICS, False),
}
_SECOND_TRY: dict[str, float | str] = {"mip_max_nodes": 2000, **dict.fromkeys(_HEURISTICS, True)}


class Highs(Backend):
    def __init__(self, time_limit: float = math.inf, is_thorough: bool = False) -> None:
        """With `is_thorough`, branching that runs out of nodes gets a second, harder try."""
        super().__init__(time_limit)
        self._is_thorough = is_thorough

    def solve(self, problem: Problem, tolerance: float) -> Solution | None:
        outer = _OuterApproximation(problem, min(max(tolerance, 1e-8), 1e-6), self.time_limit)
        relaxed = outer.tighten()
        if relaxed is None or problem.integers is None or not problem.integers.size:
            return relaxed
        return outer.branch(problem.integers.astype(np.int32), relaxed, self._is_thorough)


class _OuterApproximation:
    """A linear program around the problem, with one more column for the epigraph of each square."""

    def __init__(self, problem: Problem, tolerance: float, time_limit: float) -> None:
        self._time_limit, self._deadline = time_limit, time.monotonic() + time_limit
        self.problem, self.tolerance, self.size = problem, tolerance, len(problem.cost)
        factor = problem.squares.factor if problem.squares else sparse.csr_array((0, self.size))
        self.factor = sparse.csr_array(
            (factor.data, factor.indices, factor.indptr), shape=(factor.shape[0], self.size)
        )
        squares = factor.shape[0]
        self.highs = highspy.Highs()
        self.highs.silent()
        for option, value in _OPTIONS.items():
            self.highs.setOptionValue(option, value)
        # The simplex method can wander for minutes in a problem that is barely infeasible.
        self.highs.setOptionValue("simplex_iteration_limit", 2000 + 3 * self.size)
        lower = np.concatenate([np.full(self.size, -np.inf), np.zeros(squares)])
        self.highs.addVars(len(lower), lower, np.full(len(lower), np.inf))
        cost = np.concatenate([problem.cost, np.ones(squares)])
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self.cones: list[tuple[int, sparse.csr_array, np.ndarray]] = []
        self._tangents: list[
            tuple[int, int, sparse.csr_array]
        ] = []  # cones' band, first row, and how it is mixed
        for band in problem.rows:
            matrix = band.matrix(self.size)
            if band.kind in (EQUAL, AT_MOST):
                self._add(matrix, band.rhs, equal=band.kind == EQUAL)
            else:
                self.cones.append((band.kind, matrix, band.rhs))
        for number, (size, _, rhs) in enumerate(self.cones):
            every = np.arange(len(rhs) // size)
            for axis in np.vstack([np.eye(size - 1), -np.eye(size - 1)]):
                self._cut_cones(number, every, np.tile(axis, (len(every), 1)))

    def _add(self, matrix: sparse.csr_array, rhs: np.ndarray, equal: bool = False) -> None:
        lower = rhs if equal else np.full(len(rhs), -np.inf)
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self.highs.addRows(len(rhs), lower, rhs, matrix.nnz, starts, columns, matrix.data)

    def _cut_cones(self, number: int, which: np.ndarray, directions: np.ndarray) -> None:
        """Each cone's bound is at least its terms' length along a unit direction."""
        size, matrix, rhs = self.cones[number]
        weights = np.column_stack([np.ones(len(which)), -directions]).ravel()
        rows = (size * which[:, None] + np.arange(size)).ravel()
        starts = size * np.arange(len(which) + 1)
        combine = sparse.csr_array((weights, rows, starts), shape=(len(which), len(rhs)))
        self._tangents.append((number, self.highs.getNumRow(), combine))
        self._add(combine @ matrix, combine @ rhs)

    def _cut(self, point: np.ndarray) -> bool:
        """Cut off `point` wherever it lies outside a cone or under a square."""
        x, epigraph = point[: self.size], point[self.size :]
        before = self.highs.getNumRow()
        for number, (size, matrix, rhs) in enumerate(self.cones):
            slack = (rhs - matrix @ x).reshape(-1, size)
            length = np.linalg.norm(slack[:, 1:], axis=1)
            outside = np.flatnonzero(length - np.maximum(slack[:, 0], 0) > self.tolerance)
            self._cut_cones(number, outside, slack[outside, 1:] / length[outside, None])
        root = self.factor @ x
        under = np.flatnonzero(root**2 / 2 - epigraph > self.tolerance)
        tangents = sparse.diags_array(root[under]) @ self.factor[under]
        epigraphs = -sparse.eye_array(len(root), format="csr")[under]
        self._add(sparse.hstack([tangents, epigraphs], format="csr"), root[under] ** 2 / 2)
        return self.highs.getNumRow() > before

    def _run(self, whole: bool = False) -> np.ndarray | None:
        status = highspy.HighsModelStatus
        for _ in range(2):
            # HiGHS counts a linear program's time from its first run, and a branching's from its own start.
            left = max(self._deadline - time.monotonic(), 0)
            self.highs.setOptionValue("time_limit", left + (0 if whole else self.highs.getRunTime()))
            self.highs.run()
            outcome = self.highs.getModelStatus()
            if outcome == status.kTimeLimit or not left:
                raise OutOfTime(self._time_limit)
            if outcome == status.kInfeasible:
                return None
            # The limit on nodes ends in kSolutionLimit, with or without a point that is feasible.
            has_point = self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
            if outcome == status.kOptimal or (outcome == status.kSolutionLimit and has_point):
                return np.array(self.highs.getSolution().col_value)
            if outcome == status.kSolutionLimit:
                raise NoWholeSolution("HiGHS found no whole-number solution within its limit on branching.")
            if outcome == status.kUnbounded:
                raise Unbounded
            if outcome == status.kUnboundedOrInfeasible:
                self.highs.setOptionValue("presolve", "off")  # only presolve cannot tell the two apart
            # Many near-parallel cuts can ruin a warm basis, so try once more from none.
            self.highs.clearSolver()
        raise SolverError(f"HiGHS stopped with the status {self.highs.modelStatusToString(outcome)}.")

    def tighten(self) -> Solution | None:
        """Solve and cut until the point keeps to every cone."""
        for _ in range(_MAX_CUT_ROUNDS):
            if (point := self._run()) is None:
                return None
            bound, row_duals = self.highs.getObjectiveValue(), self.highs.getSolution().row_dual
            if not self._cut(point):
                x = point[: self.size]
                objective = self.problem.cost @ x + np.sum((self.factor @ x) ** 2) / 2
                return Solution(x, self._duals(np.array(row_duals)), objective, bound)
        raise SolverError(f"HiGHS's tangent cuts did not close in {_MAX_CUT_ROUNDS} rounds.")

    def _duals(self, row_duals: np.ndarray) -> np.ndarray:
        kinds = np.concatenate([np.full(len(band.rhs), band.kind) for band in self.problem.rows])
        duals, linear = np.zeros(len(kinds)), kinds <= AT_MOST
        duals[linear] = -row_duals[: linear.sum()]
        of_cones = [np.zeros(len(rhs)) for _, _, rhs in self.cones]
        for number, first, combine in self._tangents:
            of_cones[number] -= row_duals[first : first + combine.shape[0]] @ combine
        duals[~linear] = np.concatenate([np.zeros(0), *of_cones])
        return duals

    def _whole_point(self, is_thorough: bool) -> np.ndarray | None:
        if is_thorough:
            with suppress(NoWholeSolution):
                point = self._run(whole=True)
                if self.highs.getModelStatus() != highspy.HighsModelStatus.kSolutionLimit:
                    return point
            for option, value in _SECOND_TRY.items():
                self.highs.setOptionValue(option, value)
        return self._run(whole=True)

    def branch(self, integers: np.ndarray, relaxed: Solution, is_thorough: bool) -> Solution | None:
        """Choose the integers on the cuts so far, cut with them held, and repeat until the two agree."""
        best, bound, count = None, relaxed.bound, len(integers)
        for _ in range(_MAX_INTEGER_ROUNDS):
            self.highs.changeColsIntegrality(count, integers, np.ones(count, np.uint8))
            try:
                point = self._whole_point(is_thorough)
            except NoWholeSolution:
                break
            if point is None:
                return best
            bound = max(bound, self.highs.getInfo().mip_dual_bound)
            finished = self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            self.highs.changeColsIntegrality(count, integers, np.zeros(count, np.uint8))
            self._cut(point)
            chosen = np.round(point[integers])
            self.highs.changeColsBounds(count, integers, chosen, chosen)
            held = self.tighten()
            self.highs.changeColsBounds(count, integers, np.full(count, -np.inf), np.full(count, np.inf))
            if held and (best is None or held.objective < best.objective):
                best = held
            if best and (not finished or best.objective - bound <= _INTEGER_GAP * abs(best.objective)):
                break
        if best is None:
            raise NoWholeSolution("HiGHS found no whole-number solution inside the cones.")
        return Solution(best.x, best.duals, best.objective, min(bound, best.objective))
