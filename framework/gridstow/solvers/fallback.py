"""One back end, with another to turn to where it gives up."""

from __future__ import annotations

from contextlib import suppress

from gridstow.errors import SolverError
from gridstow.solvers.problem import Backend, OutOfTime, Problem, Solution

# Tangent cuts on a larger problem would take longer than the answer is worth.
_MOST_COLUMNS = 5000


class Fallback(Backend):
    """Interior points stall on a problem that is barely infeasible, where the simplex method does not."""

    def __init__(self, first: Backend, second: Backend) -> None:
        super().__init__(first.time_limit)
        self._first, self._second = first, second

    def solve(self, problem: Problem, tolerance: float) -> Solution | None:
        try:
            return self._first.solve(problem, tolerance)
        except OutOfTime:
            raise
        except SolverError:
            if len(problem.cost) <= _MOST_COLUMNS:
                with suppress(SolverError):
                    return self._second.solve(problem, tolerance)
            raise
