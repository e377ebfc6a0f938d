"""Solving a block whose lines are not projectable, so that its rows hold the whole network.

The answer is that of the lines' own equations. The exact flow then judges it, and is all that is reported.
"""

from __future__ import annotations

from collections.abc import Sequence

from scipy import sparse

from gridstow.operation.blocks import Block
from gridstow.operation.descent import Descent, Iterate
from gridstow.operation.projection import Subproblem
from gridstow.solvers.problem import AT_MOST, Rows, Solution, Squares


class OwnLinesDescent(Descent):
    def subproblem(self, held: Sequence[Rows], relief: bool = False, damping: float = 0.0) -> Subproblem:
        block, accuracy, cost = self.block, self.accuracy, self.relief_cost * relief
        inside = -2 * (accuracy.margin + accuracy.violation * (not accuracy.is_rough))
        limits = Rows.holding(block.relief, inside)
        if relief:
            cost[block.relief] = 1 / min(reduced.unit for reduced in block.reduced_feeders)
            limits = Rows(AT_MOST, limits.row, limits.column, -limits.value, -limits.rhs)
        else:
            cost[: len(block.network_cost)] = block.network_cost
            cost = (cost + self.cost) / block.money
        nothing = Squares(sparse.csr_array((0, len(cost))))
        return Subproblem(cost + self.cones.pull, [*self.rows, *held, limits], nothing)

    def relaxed(self, held: Sequence[Rows] = (), relief: bool = False) -> Solution | None:
        return self.backend.solve(self.subproblem(held, relief).problem(), min(self.accuracy.solver, 1e-8))

    def _minimise(self, held: Sequence[Rows]) -> Iterate | None:
        return self._judged(self.relaxed(held))

    def _relieve(self, held: Sequence[Rows], rounds: int = 1) -> Iterate | None:
        return self._judged(self.relaxed(held, relief=True))

    def _judged(self, solution: Solution | None) -> Iterate | None:
        return None if solution is None else self.replay(solution.x)._replace(duals=solution.duals)


def descent_for(block: Block) -> type[Descent]:
    return OwnLinesDescent if block.has_network and block.reduced_feeders else Descent
