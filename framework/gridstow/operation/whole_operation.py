"""Integers of the operation, such as a pump's on and off, chosen together with the directions of eq. 2.

Chosen apart, they would count on charging and discharging at once. HiGHS branches on the model about the
latest flow, and the descent then solves what is left with those choices held.

A block of many days is too large for that. Its days take turns, each with the others held where they are.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve

from gridstow.operation.descent import Descent, Iterate, better
from gridstow.operation.one_way import add_switches, directions, dive, overlap
from gridstow.operation.whole_sizes import is_small, is_whole, rounded
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import NoWholeSolution, Problem, Rows
from gridstow.solvers.restriction import restricted

_ROUNDS = 5
_GAP = 1e-3  # of the objective, within which branching on all days at once has done enough


def whole_operation(descent: Descent) -> Iterate | None:
    """The best point found that is whole where it must be, and keeps every pair one way."""
    relaxed, block = descent.solve(), descent.block
    if relaxed is None or (is_whole(descent, relaxed.x) and not overlap(descent, relaxed.x).any()):
        return relaxed
    best, branching = None, _Branching(descent)
    if block.days is None or is_small(descent):
        best = _improved(descent, relaxed, branching.all_at_once)
        if block.days is None or branching.gap <= _GAP:
            return best
    sizes = block.integers[block.days[block.integers] < 0]
    descent.start_at(relaxed)
    if sizes.size and (relaxed := rounded(descent, relaxed, sizes)) is None:
        return best
    turns = partial(branching.day_by_day, [Rows.holding(sizes, np.round(relaxed.x[sizes]))])
    # No one day can pay for a larger size that all would gain by, so one start lets each pay only its share.
    shared = turns(relaxed.x, 1 / len(np.unique(block.days))) if block.is_size.any() else None
    for start in (relaxed, None if shared is None else _held(descent, relaxed, shared)):
        best = better(best, start and _improved(descent, start, turns, start is not relaxed))
    return best


def _improved(
    descent: Descent,
    start: Iterate,
    choose: Callable[[np.ndarray], np.ndarray | None],
    is_valid: bool = False,
) -> Iterate | None:
    """The model holds only near its flow, so choose again about each new point while that gains."""
    best, point, tried = start if is_valid else None, start, set()
    for _ in range(_ROUNDS):
        descent.start_at(point)
        if (x := choose(point.x)) is None or (key := tuple(np.round(x[descent.block.integers]))) in tried:
            break
        tried.add(key)
        if (found := _held(descent, point, x)) is None:
            break
        before, point, best = best, found, better(best, found)
        if before and not (before.violation or found.violation or descent.gains(found, before)):
            break
    return best


def _held(descent: Descent, start: Iterate, x: np.ndarray) -> Iterate | None:
    """The best point with the integers and directions of x."""
    integers = descent.block.integers
    return dive(descent, start, [Rows.holding(integers, np.round(x[integers]))], *directions(descent, x))


class _Branching:
    """Each way to choose gives the x that it would move to, or None if it finds no whole one."""

    def __init__(self, descent: Descent) -> None:
        self._descent, self._highs = descent, Highs(descent.backend.time_limit, is_thorough=True)
        self._needs_switches = False
        self.gap = np.inf  # of the latest choice for all days at once, relative to its objective

    def all_at_once(self, x: np.ndarray) -> np.ndarray | None:
        return self._chosen([], x, np.ones(len(x), bool), np.zeros(len(x), bool), 1.0)

    def day_by_day(self, held: Sequence[Rows], x: np.ndarray, share: float = 1.0) -> np.ndarray | None:
        """Each day pays `share` of what the sizes cost."""
        block = self._descent.block
        assert block.days is not None
        days = np.pad(block.days, (0, len(x) - len(block.days)), constant_values=-1)
        for day in np.unique(days[days >= 0]):
            found = self._chosen(held, x, days == day, days < 0, share)
            if found is None:
                # The energy that it hands on may have to change, and with it all the other days.
                done = block.integers[(days[block.integers] >= 0) & (days[block.integers] < day)]
                found = self._chosen([*held, Rows.holding(done, x[done])], x, days == day, days != day, share)
            if found is None:
                return None
            x = found
        return x

    def _chosen(
        self, held: Sequence[Rows], x: np.ndarray, own: np.ndarray, shared: np.ndarray, share: float
    ) -> np.ndarray | None:
        """With the `own` columns whole and one way, the `shared` ones free, and the others held."""
        descent, block = self._descent, self._descent.block
        is_paired = own[block.pairs[0]]
        for relief in (False, True):
            while True:
                subproblem = descent.subproblem(held, relief)
                switches = add_switches(descent, subproblem, is_paired & self._needs_switches)
                problem = subproblem.problem(np.concatenate([block.integers[own[block.integers]], switches]))
                found = self._solved(problem, x, own, shared, share)
                if found is None or self._needs_switches or not overlap(descent, found)[is_paired].any():
                    break
                self._needs_switches = True
            if found is not None:
                return found
        return None

    def _solved(
        self, problem: Problem, x: np.ndarray, own: np.ndarray, shared: np.ndarray, share: float
    ) -> np.ndarray | None:
        added, is_size = (0, len(problem.cost) - len(x)), self._descent.block.is_size
        shares = np.ones(len(problem.cost))
        # What follows the block's own columns prices its sizes too.
        shares[: len(x)][np.pad(is_size, (0, len(x) - len(is_size)), constant_values=True)] = share
        moved = np.pad(x, added)
        part, kept = restricted(
            evolve(problem, cost=problem.cost * shares),
            moved,
            np.pad(own, added),
            np.pad(shared, added, constant_values=True),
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
