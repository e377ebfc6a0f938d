"""Integers of the operation, such as a pump's on and off, chosen together with the directions of eq. 2.

Chosen apart, they would count on charging and discharging at once. HiGHS branches on the model about the
latest flow, and the SCP then solves the continuous problem with those choices fixed.

A block of many days is too large for that. Its days are solved in turn, each with the others fixed.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gridstow.operation.integers.pairs import add_switches, directions, dive, overlap
from gridstow.operation.integers.sizes import is_integral, is_small, rounded
from gridstow.operation.scp.iterate import Iterate, better
from gridstow.operation.scp.iteration import SCP
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import NoWholeSolution, Problem, Rows
from gridstow.solvers.restriction import restricted

_MAX_ITERATIONS = 5  # few, because each one costs a branch and bound and an SCP
_GAP = 1e-3  # within this relative MIP gap on all days at once, going day by day has too little to gain


def solve_commitment(scp: SCP) -> Iterate | None:
    """The best point found that is integer-feasible and uses only one side of each either-or pair."""
    relaxed, block = scp.solve(), scp.block
    if relaxed is None or (is_integral(scp, relaxed.x) and not overlap(scp, relaxed.x).any()):
        return relaxed
    best, branching = None, _Branching(scp)
    if block.days is None or is_small(scp):
        best = _improved(scp, relaxed, branching.all_at_once)
        if block.days is None or branching.gap <= _GAP:
            return best
    sizes = block.integers[block.days[block.integers] < 0]
    scp.start_at(relaxed)
    if sizes.size and (relaxed := rounded(scp, relaxed, sizes)) is None:
        return best
    turns = partial(branching.day_by_day, [Rows.holding(sizes, np.round(relaxed.x[sizes]))])
    return better(best, _improved(scp, relaxed, turns))


def _improved(scp: SCP, start: Iterate, choose: Callable[[np.ndarray], np.ndarray | None]) -> Iterate | None:
    """Choose the integers again about each new point while that gains, since the model is only local."""
    best: Iterate | None = None
    point, tried = start, set()
    for _ in range(_MAX_ITERATIONS):
        scp.start_at(point)
        if (x := choose(point.x)) is None or (key := tuple(np.round(x[scp.block.integers]))) in tried:
            break
        tried.add(key)
        if (found := _fixed_at(scp, point, x)) is None:
            break
        before, point, best = best, found, better(best, found)
        if before and not (before.violation or found.violation or scp.gains(found, before)):
            break
    return best


def _fixed_at(scp: SCP, start: Iterate, x: np.ndarray) -> Iterate | None:
    """The best point found with the integers and directions fixed at those of x."""
    integers = scp.block.integers
    return dive(scp, start, [Rows.holding(integers, np.round(x[integers]))], *directions(scp, x))


class _Branching:
    """Chooses the integers by branch and bound. Each method returns the new x, or None if it finds none."""

    def __init__(self, scp: SCP) -> None:
        self._scp, self._highs = scp, Highs(scp.backend.time_limit, is_thorough=True)
        self._needs_switches = False
        self.gap = np.inf  # of the latest choice for all days at once, relative to its objective

    def all_at_once(self, x: np.ndarray) -> np.ndarray | None:
        return self._chosen([], x, np.ones(len(x), bool), np.zeros(len(x), bool))

    def day_by_day(self, held: Sequence[Rows], x: np.ndarray) -> np.ndarray | None:
        block = self._scp.block
        assert block.days is not None
        days = np.pad(block.days, (0, len(x) - len(block.days)), constant_values=-1)
        for day in np.unique(days[days >= 0]):
            found = self._chosen(held, x, days == day, days < 0)
            if found is None:
                # The day's final stored energy may have to change, and with it all the other days.
                done = block.integers[(days[block.integers] >= 0) & (days[block.integers] < day)]
                found = self._chosen([*held, Rows.holding(done, x[done])], x, days == day, days != day)
            if found is None:
                return None
            x = found
        return x

    def _chosen(
        self, held: Sequence[Rows], x: np.ndarray, free: np.ndarray, shared: np.ndarray
    ) -> np.ndarray | None:
        """Branch on the `free` columns, with the `shared` ones continuous and all others fixed at x."""
        scp, block = self._scp, self._scp.block
        is_paired = free[block.pairs[0]]
        for restoration in (False, True):
            while True:
                subproblem = scp.subproblem(held, restoration)
                switches = add_switches(scp, subproblem, is_paired & self._needs_switches)
                problem = subproblem.problem(np.concatenate([block.integers[free[block.integers]], switches]))
                found = self._solved(problem, x, free, shared)
                if found is None or self._needs_switches or not overlap(scp, found)[is_paired].any():
                    break
                self._needs_switches = True
            if found is not None:
                return found
        return None

    def _solved(
        self, problem: Problem, x: np.ndarray, free: np.ndarray, shared: np.ndarray
    ) -> np.ndarray | None:
        added = (0, len(problem.cost) - len(x))
        moved = np.pad(x, added)
        is_free, is_shared = np.pad(free, added), np.pad(shared, added, constant_values=True)
        part, kept = restricted(problem, moved, is_free, is_shared)
        try:
            solution = self._highs.solve(part, 1e-6)
        except NoWholeSolution:
            return None
        if solution is None:
            return None
        if free.all():
            self.gap = (solution.objective - solution.bound) / max(abs(solution.objective), 1e-2)
        moved[kept] = solution.x
        return moved[: len(x)]
