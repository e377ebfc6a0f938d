"""Dispatch straight from the cone model, for `solver.formulation = "cone"`."""

from gridstow.operation.cone.model import MAX_CONE_GAP, Relaxation
from gridstow.operation.integers.directions import solve_with_integers
from gridstow.operation.integers.pairs import overlap
from gridstow.operation.integers.sizes import is_integral
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP


def solve_in_cones(relaxation: Relaxation, scp: SCP, needs_duals: bool) -> Iterate | None:
    """The relaxation's optimum if the exact power flow confirms it, or else the SCP's, started from there."""
    problem = relaxation.problem(scp.fixed, scp.cost - scp.block.cost)
    relaxed = relaxation.solve(problem, scp.backend, scp.accuracy.solver / 10, cut=True)
    if relaxed is None:
        return solve_with_integers(scp)
    point = scp.replay(relaxed.x)
    is_physical = relaxed.cone_gap <= MAX_CONE_GAP and not point.violation and is_integral(scp, point.x)
    is_physical = is_physical and not (overlap(scp, point.x).any() or scp.cones.slack(point.x).any())
    scp.start_at(point)
    if not (is_physical and point.cost <= relaxed.bound + 10 * scp.tolerance(point)):
        return solve_with_integers(scp)
    projected = scp.solve() if needs_duals else None
    return point._replace(duals=projected.duals) if projected else point
