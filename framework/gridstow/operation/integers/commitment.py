"""Integers of the operation, such as a pump's on and off, chosen together with the directions of eq. 2.

Chosen apart, they would count on charging and discharging at once. HiGHS branches on the model about the
latest flow, and the descent then solves what is left with those choices held.

A block of many days is too large for that. Its days take turns, each with the others held where they are.
"""

from __future__ import annotations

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

_ROUNDS = 5
_GAP = 1e-3  # of the objective, within which branching on all days at once has done enough


def solve_commitment(scp: SCP) -> Iterate | None:
    """The best point found that is whole where it must be, and keeps every pair one way."""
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
    """The model holds only near its flow, so choose again about each new point while that gains."""
    best: Iterate | None = None
    point, tried = start, set()
    for _ in range(_ROUNDS):
        scp.start_at(point)
        if (x := choose(point.x)) is None or (key := tuple(np.round(x[scp.block.integers]))) in tried:
            break
        tried.add(key)
        if (found := _held(scp, point, x)) is None:
            break
        before, point, best = best, found, better(best, found)
        if before and not (before.violation or found.violation or scp.gains(found, before)):
            break
    return best


def _held(scp: SCP, start: Iterate, x: np.ndarray) -> Iterate | None:
    """The best point with the integers and directions of x."""
    integers = scp.block.integers
    return dive(scp, start, [Rows.holding(integers, np.round(x[integers]))], *directions(scp, x))


class _Branching:
    """Each way to choose gives the x that it would move to, or None if it finds no whole one."""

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
                # The energy that it hands on may have to change, and with it all the other days.
                done = block.integers[(days[block.integers] >= 0) & (days[block.integers] < day)]
                found = self._chosen([*held, Rows.holding(done, x[done])], x, days == day, days != day)
            if found is None:
                return None
            x = found
        return x

    def _chosen(
        self, held: Sequence[Rows], x: np.ndarray, own: np.ndarray, shared: np.ndarray
    ) -> np.ndarray | None:
        """With the `own` columns whole and one way, the `shared` ones free, and the others held."""
        scp, block = self._scp, self._scp.block
        is_paired = own[block.pairs[0]]
        for restoration in (False, True):
            while True:
                subproblem = scp.subproblem(held, restoration)
                switches = add_switches(scp, subproblem, is_paired & self._needs_switches)
                problem = subproblem.problem(np.concatenate([block.integers[own[block.integers]], switches]))
                found = self._solved(problem, x, own, shared)
                if found is None or self._needs_switches or not overlap(scp, found)[is_paired].any():
                    break
                self._needs_switches = True
            if found is not None:
                return found
        return None

    def _solved(
        self, problem: Problem, x: np.ndarray, own: np.ndarray, shared: np.ndarray
    ) -> np.ndarray | None:
        added = (0, len(problem.cost) - len(x))
        moved = np.pad(x, added)
        part, kept = restricted(
            problem, moved, np.pad(own, added), np.pad(shared, added, constant_values=True)
        )
        try:
            solution = self._highs.solve(part, 1e-6)
        except NoWholeSolution:
            return None
        if solution is None:
            return None
        if own.all():
            self.gap = (solution.objective - solution.bound) / max(abs(solution.objective), 1e-2)
        moved[kept] = solution.x
        return moved[: len(x)]
