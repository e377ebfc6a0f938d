"""Solves a design again in the cone relaxation, whose optimum is a lower bound for any true dispatch."""

from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridstow.operation.accuracy import EXACT, TRIAL
from gridstow.operation.operator import Operator
from gridstow.operation.scp.own_lines import OwnLinesSCP, scp_for
from gridstow.operation.solution import DispatchSolution
from gridstow.study.design import Design


class Proof(NamedTuple):
    """What the cone relaxation proves about a dispatch: its optimality gap, or that none is feasible."""

    excess_cost: float | None  # the objective less its lower bound; None if no dispatch is feasible
    cone_gap: float


@frozen(eq=False)
class ProofTask:
    """Called with a block's number, compares that block's part of the dispatch x with its relaxation."""

    fixed: np.ndarray
    wear_prices: np.ndarray
    x: np.ndarray

    def __call__(self, operator: Operator, number: int) -> Proof:
        block = operator.blocks[number]
        wear = block.wear_cost(self.wear_prices)
        scp = scp_for(block)(block, self.fixed, operator.cone_backend, EXACT, wear)
        point = scp.replay(self.x[block.columns])
        if not len(block.columns):
            return Proof(None if point.violation else 0.0, 0.0)
        if isinstance(scp, OwnLinesSCP):
            if (solution := scp.relaxed()) is None:
                return Proof(None, 0.0)
            slack = float(scp.cones.slack(solution.x).max(initial=0))
            return Proof(point.cost - solution.bound * block.money, slack)
        if block.has_network:
            return Proof(0.0, 0.0)  # the block does not change the power flow
        relaxation = operator.cone.relaxation(block, operator.matrices.sizes.all)
        problem = evolve(relaxation.problem(self.fixed, wear), idle=block.idle(self.fixed, []))
        tolerance = TRIAL.solver if operator.study.timeline.stands_for else EXACT.solver
        relaxed = relaxation.solve(problem, operator.cone_backend, tolerance)
        return Proof(None, 0.0) if relaxed is None else Proof(point.cost - relaxed.bound, relaxed.cone_gap)


def proof_of(operator: Operator, design: Design, run: DispatchSolution) -> Proof:
    """Returns the proof for the whole dispatch: the blocks' total excess cost and their largest cone gap."""
    matrices, found = operator.matrices, {}
    task = ProofTask(matrices.sizes.fixed(design), matrices.objective.wear_prices(design), run.x)
    for number, proof in operator.executor.each_block(operator, task, range(len(operator.blocks))):
        if proof.excess_cost is None:
            return proof
        found[number] = proof
    # A fixed order keeps the sum the same to the last bit, whichever worker finishes first.
    excess = sum(found[number].excess_cost or 0.0 for number in sorted(found))
    return Proof(excess, max(proof.cone_gap for proof in found.values()))
