"""A design solved again in the plain cone model, whose optimum no true dispatch can beat."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from attrs import frozen

from gridstow.operation.accuracy import EXACT, YEAR
from gridstow.operation.blocks import Block
from gridstow.operation.operator import Operator
from gridstow.operation.own_lines import OwnLinesDescent, descent_for
from gridstow.operation.run import Run
from gridstow.study.design import Design

_HARDEST = 4  # blocks


class Proof(NamedTuple):
    """What the cone model says of a run."""

    excess_cost: float | None  # the run's objective over the bound; None where no dispatch can exist
    cone_gap: float


@frozen(eq=False)
class _Prove:
    fixed: np.ndarray
    wear_prices: np.ndarray
    x: np.ndarray

    def forgone(self, operator: Operator, block: Block) -> float:
        """What charging and discharging at once would gain, which the cone model allows too."""
        wear = block.wear_cost(self.wear_prices)
        descent = descent_for(block)(block, self.fixed, operator.cone_backend, YEAR, wear)
        point = descent.replay(self.x[block.columns])
        descent.start_at(point)
        relaxed = descent.solve()
        return max(point.cost - relaxed.cost, 0) if relaxed and not relaxed.violation else 0.0

    def __call__(self, operator: Operator, number: int) -> Proof:
        block = operator.blocks[number]
        wear = block.wear_cost(self.wear_prices)
        descent = descent_for(block)(block, self.fixed, operator.cone_backend, EXACT, wear)
        point = descent.replay(self.x[block.columns])
        if not len(block.columns):
            return Proof(None if point.violation else 0.0, 0.0)
        if isinstance(descent, OwnLinesDescent):
            if (solution := descent.relaxed()) is None:
                return Proof(None, 0.0)
            slack = float(descent.cones.slack(solution.x).max(initial=0))
            return Proof(point.cost - solution.bound * block.money, slack)
        if block.has_network:
            return Proof(0.0, 0.0)  # it moves no flow
        relaxation = operator.cone.relaxation(block, operator.compiled.design_columns)
        relaxed = relaxation.solve(relaxation.problem(self.fixed, wear), operator.cone_backend, EXACT.solver)
        return Proof(None, 0.0) if relaxed is None else Proof(point.cost - relaxed.bound, relaxed.cone_gap)


def proof_of(operator: Operator, design: Design, run: Run, hopeless: float = math.inf) -> Proof | None:
    """The hardest blocks come first. None once they show that the excess is over `hopeless`."""
    compiled, found, least = operator.compiled, {}, 0.0
    job = _Prove(compiled.fixed(design), compiled.wear_prices(design), run.x)
    if (
        hopeless < math.inf
        and sum(job.forgone(operator, own) for own in operator.blocks[:_HARDEST]) > hopeless
    ):
        return None
    for number, own in operator.delegate.each_block(operator, job, range(len(operator.blocks))):
        if own.excess_cost is None:
            return own
        found[number], least = own, least + max(own.excess_cost, 0)
        if least > hopeless:
            return None
    proofs = [found[number] for number in sorted(found)]
    return Proof(sum(own.excess_cost or 0.0 for own in proofs), max(own.cone_gap for own in proofs))
