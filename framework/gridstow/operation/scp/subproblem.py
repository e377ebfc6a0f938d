"""The convex problem of one iteration, and how its solution starts the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstow.solvers.problem import AT_MOST, Problem, Rows, Solution, Squares, Start


class Subproblem:
    """A problem while its rows and columns are being added.

    `named` has the rows that recur from one iteration to the next, with a number that tells each apart.
    """

    def __init__(
        self, cost: np.ndarray, rows: list[Rows], squares: Squares, days: np.ndarray | None = None
    ) -> None:
        self.costs, self.rows, self.squares, self._days = [cost], rows, squares, days
        self.width, self.height = len(cost), sum(len(band.rhs) for band in rows)
        self.named: dict[object, tuple[slice, np.ndarray]] = {}

    def add_rows(self, rows: Rows) -> slice:
        self.rows.append(rows)
        self.height += len(rows.rhs)
        return slice(self.height - len(rows.rhs), self.height)

    def add_columns(self, cost: np.ndarray) -> np.ndarray:
        """Append non-negative columns with the given costs, and return their indices."""
        count = np.arange(len(cost))
        columns = self.width + count
        self.costs.append(cost)
        self.width += len(cost)
        self.add_rows(Rows(AT_MOST, count, columns, np.full(len(cost), -1.0), np.zeros(len(cost))))
        return columns

    def problem(self, integers: np.ndarray | None = None) -> Problem:
        return Problem(np.concatenate(self.costs), self.rows, self.squares, integers, days=self._days)


class Solved(NamedTuple):
    """A subproblem's `named` rows and its solution."""

    named: dict[object, tuple[slice, np.ndarray]]
    solution: Solution

    def start_of(self, later: Subproblem) -> Start:
        """The same columns and the same named rows keep their values, and new ones start at zero."""
        x, duals = np.zeros(later.width), np.zeros(later.height)
        shared = min(len(later.costs[0]), len(self.solution.x))
        x[:shared] = self.solution.x[:shared]
        for name in later.named.keys() & self.named.keys():
            (old, known), (new, numbers) = self.named[name], later.named[name]
            if np.array_equal(known, numbers):
                duals[new] = self.solution.duals[old]
            else:
                _, then, now = np.intersect1d(known, numbers, assume_unique=True, return_indices=True)
                duals[new.start + now] = self.solution.duals[old.start + then]
        return Start(x, duals)
