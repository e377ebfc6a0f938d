"""Charging or discharging (eq. 2), chosen only where the continuous optimum would do both at once.

The directions are rounded first. Binaries are brought in only where that loses money or feasibility, and the
accuracy asks for them.
"""

import copy
from collections.abc import Sequence

import numpy as np

from gridstow.errors import SolverError
from gridstow.operation.accuracy import Directions, Purpose
from gridstow.operation.integers.commitment import solve_commitment
from gridstow.operation.integers.negative_prices import planned_directions
from gridstow.operation.integers.pairs import add_switches, directions, dive, overlap
from gridstow.operation.integers.sizes import with_integer_sizes
from gridstow.operation.scp.iterate import Iterate, better
from gridstow.operation.scp.iteration import SCP
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import Rows

_MAX_BINARIES = 120  # past this many in one block, branching takes minutes and the rounding is left to stand


def solve_with_integers(scp: SCP) -> Iterate | None:
    """The best integer-feasible point found. It meets eq. 2, unless it violates a limit."""
    block, purpose = scp.block, scp.accuracy.purpose
    if not block.is_size[block.integers].all():
        return solve_commitment(scp)
    point, held = with_integer_sizes(scp) if block.has_choices else (scp.solve(), [])
    if point is None or not overlap(scp, point.x).any() or (point.violation and purpose != Purpose.REPORT):
        return point
    return _one_direction(scp, point, held)


def cheapest_infeasible(scp: SCP, nearest: Iterate) -> Iterate:
    """The cheapest point found that violates the limits no more than `nearest`, which ignored the cost."""
    if scp.block.has_network:
        return nearest
    loose = scp.tolerating(nearest)
    try:
        point = solve_with_integers(loose)
        if point is None or point.violation:
            integers = Rows.holding(scp.block.integers, np.round(nearest.x[scp.block.integers]))
            point = dive(loose, loose.replay(nearest.x), [integers], *directions(scp, nearest.x))
    except SolverError:
        return nearest
    if point is None or point.violation or scp.cones.slack(point.x).any():
        return nearest
    return scp.replay(point.x)


def _one_direction(scp: SCP, relaxed: Iterate, held: Sequence[Rows]) -> Iterate | None:
    """Enforce eq. 2 by rounding, then as needed by the price plan, least throughput and branching."""
    accuracy = scp.accuracy
    best = dive(scp, relaxed, held, *directions(scp, relaxed.x))
    if _as_good(scp, best, relaxed):
        return best
    if not relaxed.violation and (plan := planned_directions(scp.block, scp.fixed, relaxed.x)) is not None:
        best = better(best, dive(scp, relaxed, held, plan != 0, plan > 0))
    if (best is None or best.violation) and not accuracy.is_rough:
        best = better(best, _from_least_throughput(scp, relaxed, held))
    if relaxed.violation or not len(scp.fixed) or _as_good(scp, best, relaxed):
        return best
    if best is None or best.violation:
        may_branch, start = accuracy.directions >= Directions.BRANCHED_IF_INFEASIBLE, relaxed
    else:
        may_pay = best.cost - relaxed.cost > accuracy.least_gain
        may_branch = may_pay and accuracy.directions == Directions.BRANCHED
        start = best
    return better(best, _branched(scp, start, held, overlap(scp, relaxed.x))) if may_branch else best


def _from_least_throughput(scp: SCP, relaxed: Iterate, held: Sequence[Rows]) -> Iterate | None:
    """Fix the directions at those of a dispatch that moves as little energy as the limits allow.

    Where burning energy is cheap, the relaxation's own directions may leave no time to discharge.
    """
    frugal = copy.copy(scp)
    throughput = np.bincount(scp.block.pairs.ravel(), minlength=len(scp.cost))
    frugal.cost, frugal.restoration_cost = scp.cost + scp.block.money * throughput, 1e-3 * throughput
    frugal.start_at(relaxed)
    point = frugal.solve(held)
    return point and dive(scp, point, held, *directions(scp, point.x))


def _as_good(scp: SCP, point: Iterate | None, relaxed: Iterate) -> bool:
    enough = relaxed.cost + 10 * scp.tolerance(relaxed)
    return point is not None and not point.violation and point.cost <= enough


def _branched(scp: SCP, start: Iterate, held: Sequence[Rows], binary: np.ndarray) -> Iterate | None:
    """Give the marked pairs the binaries of eq. 2, and let HiGHS choose on the model about `start`."""
    if binary.sum() > _MAX_BINARIES:
        return None
    scp.start_at(start)
    subproblem = scp.subproblem(held)
    switches = add_switches(scp, subproblem, binary)
    try:
        solution = Highs(scp.backend.time_limit).solve(subproblem.problem(switches), 1e-6)
    except SolverError:
        return None  # the rounded point stands, and is reported as feasible rather than as optimal
    if solution is None:
        return None
    keeps_first = np.zeros(len(binary), bool)
    keeps_first[binary] = solution.x[switches] > 0.5
    return dive(scp, start, held, binary, keeps_first)
