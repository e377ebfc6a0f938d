"""A problem without its idle columns, such as those of an empty site, and the rows that they leave empty.

That is smaller, and it has an interior where the whole problem has none, so it takes fewer iterations too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstow.solvers.problem import EQUAL, Problem, Rows, Solution, Squares


class Reduction(NamedTuple):
    """The rows that are left, sorted by their kind. `row`, `column` and `value` are their entries."""

    whole: Problem
    columns: np.ndarray  # the whole problem's number of each column that is left
    rows: np.ndarray  # and of each row
    kinds: np.ndarray
    rhs: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, problem: Problem, tolerance: float) -> Reduction | None:
        """None if some row rules out that the idle columns are zero."""
        tops = np.cumsum([0, *(len(band.rhs) for band in problem.rows)]).tolist()
        row = np.concatenate([band.row + top for band, top in zip(problem.rows, tops, strict=False)])
        kinds, _, column, value, rhs = zip(*problem.rows, strict=True)
        column, value, rhs = map(np.concatenate, (column, value, rhs))
        heights, is_free = np.diff(tops), np.ones(len(problem.cost), bool)
        kinds, is_free[problem.idle] = np.repeat(kinds, heights), False
        if problem.idle.size:
            is_kept = is_free[column]
            row, column, value = row[is_kept], (np.cumsum(is_free) - 1)[column[is_kept]], value[is_kept]
        numbers = np.arange(len(rhs))
        first = numbers - (numbers - np.repeat(tops[:-1], heights)) % np.maximum(
            kinds, 1
        )  # of each row's cone
        has_entries = np.bincount(first[row], minlength=len(rhs))[first] > 0
        # An empty cone holds if its bound is not negative and its terms are zero.
        excess = np.where((first == numbers) & (kinds != EQUAL), -rhs, np.abs(rhs))
        if excess[~has_entries].max(initial=0) > tolerance:
            return None
        rows = np.flatnonzero(has_entries)
        rows = rows[np.argsort(kinds[rows], kind="stable")]
        numbers[rows] = np.arange(len(rows))
        return cls(
            problem, np.flatnonzero(is_free), rows, kinds[rows], rhs[rows], numbers[row], column, value
        )

    def problem(self) -> Problem:
        whole, columns, bands = self.whole, self.columns, []
        for kind in np.unique(self.kinds).tolist():
            top, end = np.searchsorted(self.kinds, [kind, kind + 1])
            at = self.kinds[self.row] == kind
            bands.append(Rows(kind, self.row[at] - top, self.column[at], self.value[at], self.rhs[top:end]))
        squares = whole.squares and Squares(
            whole.squares.factor[:, columns[columns < whole.squares.factor.shape[1]]]
        )
        days = None if whole.days is None else whole.days[columns[columns < len(whole.days)]]
        return Problem(whole.cost[columns], bands, squares, days=days)

    def restored(self, solution: Solution) -> Solution:
        """The solution of the whole problem. The rows that were left out have no duals."""
        x, duals = np.zeros(len(self.whole.cost)), np.zeros(sum(len(band.rhs) for band in self.whole.rows))
        x[self.columns], duals[self.rows] = solution.x, solution.duals
        return Solution(x, duals, solution.objective, solution.bound)
