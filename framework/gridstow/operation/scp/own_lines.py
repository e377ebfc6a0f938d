"""Solving a block whose lines are not projectable, so that its rows contain the whole network.

The optimum comes from the plug-in's line equations. The exact flow then checks it, and only that is reported.
"""

from collections.abc import Sequence

from scipy import sparse

from gridstow.operation.blocks import Block
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP, Verdict, never
from gridstow.operation.scp.subproblem import Subproblem
from gridstow.solvers.problem import AT_MOST, Rows, Solution, Squares


class OwnLinesSCP(SCP):
    """An SCP that solves the lines' own convex equations in place of a linearised power flow."""

    def subproblem(self, held: Sequence[Rows], restoration: bool = False, damping: float = 0.0) -> Subproblem:
        block, accuracy, cost = self.block, self.accuracy, self.restoration_cost * restoration
        inside = -2 * (accuracy.margin + accuracy.violation * (not accuracy.is_rough))
        limits = Rows.holding(block.restoration, inside)
        if restoration:
            cost[block.restoration] = 1 / min(reduced.unit for reduced in block.reduced_feeders)
            limits = Rows(AT_MOST, limits.row, limits.column, -limits.value, -limits.rhs)
        else:
            cost[: len(block.network_cost)] = block.network_cost
            cost = (cost + self.cost) / block.money
        nothing = Squares(sparse.csr_array((0, len(cost))))
        return Subproblem(cost + self.cones.penalty, [*self.rows, *held, limits], nothing)

    def relaxed(self, held: Sequence[Rows] = (), restoration: bool = False) -> Solution | None:
        """Solve the convex problem once, without running the exact power flow."""
        problem = self.subproblem(held, restoration).problem()
        return self.backend.solve(problem, min(self.accuracy.solver, 1e-8))

    def _minimise(self, held: Sequence[Rows], is_sure: bool = True, until: Verdict = never) -> Iterate | None:
        return self._replayed(self.relaxed(held))

    def _restore(self, held: Sequence[Rows], iterations: int | None = None) -> Iterate | None:
        return self._replayed(self.relaxed(held, restoration=True))

    def _replayed(self, solution: Solution | None) -> Iterate | None:
        return None if solution is None else self.replay(solution.x)._replace(duals=solution.duals)


def scp_for(block: Block) -> type[SCP]:
    return OwnLinesSCP if block.has_network and block.reduced_feeders else SCP
