"""The one form of problem that every back end takes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import field, frozen
from scipy import sparse

from gridstow.errors import SolverError

EQUAL, AT_MOST = 0, 1


class Rows(NamedTuple):
    """Sparse rows of one kind, with no entry given twice.

    `rhs - A @ x` is zero (EQUAL), is non-negative (AT_MOST), or falls into second-order cones of
    `kind` rows each, the first of which bounds the norm of the others.
    """

    kind: int
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray
    rhs: np.ndarray

    @classmethod
    def dense(cls, kind: int, columns: np.ndarray, values: np.ndarray, rhs: np.ndarray) -> Rows:
        """From (row, term) arrays, in which a zero value is padding."""
        row, term = np.nonzero(values)
        return cls(kind, row, columns[row, term], values[row, term], rhs)

    @classmethod
    def holding(cls, columns: np.ndarray, values: np.ndarray | float) -> Rows:
        """Rows that hold some columns at given values."""
        ones = np.ones(len(columns))
        return cls(EQUAL, np.arange(len(columns)), columns, ones, values * ones)

    def matrix(self, columns: int) -> sparse.csr_array:
        return sparse.csr_array((self.value, (self.row, self.column)), shape=(len(self.rhs), columns))


@frozen(eq=False, slots=False)
class Squares:
    """The cost `|factor @ x|² / 2`, on the leading columns of x."""

    factor: sparse.csr_array

    @cached_property
    def upper_hessian(self) -> sparse.csc_array:
        upper = sparse.triu(self.factor.T @ self.factor, format="csc")
        upper.sort_indices()
        return upper


class Start(NamedTuple):
    """The solution of a similar problem, laid out for this one."""

    x: np.ndarray
    duals: np.ndarray


@frozen(eq=False)
class Problem:
    """Minimise `cost @ x` plus `squares`. Coefficients should be near 1.

    A back end may use `start` and `idle` to be quicker, or ignore them.
    """

    cost: np.ndarray
    rows: Sequence[Rows]
    squares: Squares | None = None
    integers: np.ndarray | None = None
    days: np.ndarray | None = None  # where it spans several: that of each leading column, or -1
    start: Start | None = None
    idle: np.ndarray = field(factory=lambda: np.zeros(0, int))  # columns that are zero if the rows allow it


@frozen(eq=False)
class Solution:
    x: np.ndarray
    duals: np.ndarray  # of all rows in order; non-negative on AT_MOST rows
    objective: float
    bound: float  # no feasible point costs less


class OutOfTime(SolverError):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"a solve passed its time limit of {seconds:g} s. Raise solver.time_limit_seconds.")


class Unbounded(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "the cost can fall without end, as when a plug-in's variable earns money and nothing limits it. "
            "Give that variable a bound."
        )


class NoWholeSolution(SolverError):
    """Branching gave up without a solution, which does not prove that there is none."""


class Backend(ABC):
    """A solver. Its answer depends on the problem alone, never on what it solved before."""

    def __init__(self, time_limit: float = math.inf) -> None:
        self.time_limit = time_limit  # seconds for one problem, after which `solve` raises OutOfTime

    @abstractmethod
    def solve(self, problem: Problem, tolerance: float) -> Solution | None:
        """The optimum, or None where the problem is proven infeasible. Raises SolverError otherwise."""

    def reachable(self, tolerance: float) -> float:
        """The nearest tolerance that it meets without turning to a slower method."""
        return tolerance

    def attempt(self, problem: Problem, tolerance: float) -> Solution | None:
        """As `solve`, but None may also mean that it only seems infeasible, which is quicker to see."""
        return self.solve(problem, tolerance)
