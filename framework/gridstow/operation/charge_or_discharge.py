"""The choice between charging and discharging (eq. 2), made only where the continuous optimum needs it."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from gridstow.errors import SolverError
from gridstow.operation.descent import Descent, Iterate, better
from gridstow.operation.negative_prices import planned_directions
from gridstow.operation.one_way import add_switches, directions, dive, overlap
from gridstow.operation.whole_operation import whole_operation
from gridstow.operation.whole_sizes import whole_numbers
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import Rows

# Past this many binaries in one block, branching takes minutes and rounding is left to stand.
_MAX_BINARIES = 120
_BRANCH_ROUNDS = 3
_FAR = 2  # times the relaxation's miss


def settle(descent: Descent) -> Iterate | None:
    """The best point found that is whole where it must be, and never charges while it discharges."""
    if not descent.block.is_size[descent.block.integers].all():
        return whole_operation(descent)
    if descent.accuracy.hurries and (point := _in_a_hurry(descent)):
        return point
    point, held = _whole(descent)
    if point is None or not overlap(descent, point.x).any():
        return point
    if point.violation and not descent.accuracy.is_reported:
        return point
    prices = (part.compiled.price[part.periods] for part, _ in descent.block.parts)
    if descent.accuracy.relaxes and all((own >= 0).all() for own in prices):
        return point
    return _one_direction(descent, point, held)


def _whole(descent: Descent) -> tuple[Iterate | None, list[Rows]]:
    point = descent.solve()
    return whole_numbers(descent, point) if point and descent.block.integers.size else (point, [])


def _in_a_hurry(descent: Descent) -> Iterate | None:
    """The choices of a rough solve, and then one solve with them held. None where that misses a limit."""
    rough = copy.copy(descent)
    rough.accuracy = descent.accuracy._replace(solver=1e-6, objective=1e-2, violation=5e-4)
    point, held = _whole(rough)
    if point is None or point.violation:
        return None
    active, keeps_first = directions(rough, point.x)
    decided = active & overlap(rough, point.x).any()
    if decided.any() and (plan := planned_directions(descent.block, descent.fixed, point.x)) is not None:
        decided, keeps_first = decided | (plan != 0), np.where(plan != 0, plan > 0, keeps_first)
        # What the plan does at a negative price changes the best direction in the other hours of that day.
        if (days := descent.block.days) is not None:
            day = days[descent.block.pairs[0]]
            decided &= (plan != 0) | (
                np.isin(day, day[overlap(rough, point.x)]) & ~np.isin(day, day[plan != 0])
            )
    point = dive(descent, descent.replay(point.x), held, decided, keeps_first)
    return point if point and not point.violation else None


def cheapest_miss(descent: Descent, nearest: Iterate) -> Iterate:
    """The cheapest point that misses the limits no more than `nearest`, for which cost did not count."""
    if descent.block.has_network:
        return nearest
    loose = descent.tolerating(nearest)
    try:
        point = settle(loose)
        if point is None or point.violation:
            whole = Rows.holding(descent.block.integers, np.round(nearest.x[descent.block.integers]))
            point = dive(loose, loose.replay(nearest.x), [whole], *directions(descent, nearest.x))
    except SolverError:
        return nearest
    if point is None or point.violation or descent.cones.slack(point.x).any():
        return nearest
    return descent.replay(point.x)


def _one_direction(descent: Descent, relaxed: Iterate, held: Sequence[Rows]) -> Iterate | None:
    first, second = relaxed.x[descent.block.pairs]
    accuracy = descent.accuracy
    both, (active, _) = overlap(descent, relaxed.x), directions(descent, relaxed.x)
    best = dive(descent, relaxed, held, active, first >= second)
    if relaxed.violation and (best is None or best.violation > _FAR * relaxed.violation):
        return better(best, _from_least_throughput(descent, relaxed, held))
    if relaxed.violation or _as_good(descent, best, relaxed):
        return best
    if (plan := planned_directions(descent.block, descent.fixed, relaxed.x)) is not None:
        best = better(best, dive(descent, relaxed, held, plan != 0, plan > 0))
    if best is None or not best.violation or accuracy.is_reported or accuracy.rescues:
        # Where burning energy pays, charging and discharging by turns comes nearest to it.
        turns = np.round(np.cumsum(np.where(both, first / np.maximum(first + second, 1e-12), 0)))
        keeps_first = np.where(both, np.diff(turns, prepend=0) > 0, first >= second)
        best = better(best, dive(descent, relaxed, held, active, keeps_first))
    if (best is None or best.violation) and not accuracy.is_rough:
        best = better(best, _from_least_throughput(descent, relaxed, held))
    for _ in range(_BRANCH_ROUNDS if len(descent.fixed) else 0):
        is_missed = best is None or best.violation > 0
        may_pay = accuracy.branch and (best is None or is_missed or best.cost - relaxed.cost > accuracy.worth)
        if _as_good(descent, best, relaxed) or not (may_pay or (accuracy.rescues and is_missed)):
            break
        # The model that is branched on holds only near its flow, so a better point earns another round.
        start = best if best and not best.violation else relaxed
        before, best = best, better(best, _branch(descent, start, held, both))
        if best is None or best.violation or (before and _as_good(descent, before, best)):
            break
    return best


def _from_least_throughput(descent: Descent, relaxed: Iterate, held: Sequence[Rows]) -> Iterate | None:
    """Where burning energy is cheap, the relaxation's directions may leave no time to discharge."""
    frugal, pairs = copy.copy(descent), descent.block.pairs
    throughput = np.bincount(pairs.ravel(), minlength=len(descent.cost))
    frugal.cost, frugal.relief_cost = descent.cost + descent.block.money * throughput, 1e-3 * throughput
    frugal.start_at(relaxed)
    if (point := frugal.solve(held)) is None:
        return None
    return dive(descent, point, held, *directions(descent, point.x))


def _as_good(descent: Descent, point: Iterate | None, relaxed: Iterate) -> bool:
    return (
        point is not None
        and not point.violation
        and point.cost <= relaxed.cost + 10 * descent.tolerance(relaxed)
    )


def _branch(descent: Descent, start: Iterate, held: Sequence[Rows], binary: np.ndarray) -> Iterate | None:
    """Give the overlapping pairs the binaries of eq. 2, and let HiGHS choose their directions."""
    if binary.sum() > _MAX_BINARIES:
        return None
    descent.start_at(start)
    subproblem = descent.subproblem(held)
    switches = add_switches(descent, subproblem, binary)
    try:
        solution = Highs(descent.backend.time_limit).solve(subproblem.problem(switches), 1e-6)
    except SolverError:
        # The rounded point stands, and is reported as feasible rather than as optimal.
        return None
    if solution is None:
        return None
    keeps_first = np.zeros(len(binary), bool)
    keeps_first[binary] = solution.x[switches] > 0.5
    return dive(descent, start, held, binary, keeps_first)
