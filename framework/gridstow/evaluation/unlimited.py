"""What a design would earn if the network limited nothing, and so what its limits cost."""

import numpy as np
from attrs import evolve

from gridstow.evaluation.appraisal import Appraisal, appraise
from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.replay import replay
from gridstow.operation.accuracy import ROUND

_BINDS = 1e-4  # p.u. from a limit; a day that keeps further off is dispatched the same without it


def without_limits(days: OperatedDays) -> Appraisal | None:
    """One state's sizes, dispatched anew. None if that dispatch has no power flow."""
    operator, (design, run) = days.operator, (days.appraisal.design, days.appraisal.run)
    matrices, topology = operator.matrices, operator.study.topology
    # A tap's next move can stop a dispatch well short of the limit that it would break.
    binds = (days.after.excess.max(axis=0) > -_BINDS) | bool(topology.controls)
    numbers = [
        at for at, block in enumerate(operator.blocks) if len(block.columns) and binds[block.periods].any()
    ]
    if not numbers:
        return days.appraisal
    task, x = evolve(operator.task([design], ROUND), keeps_limits=False), run.x.copy()
    for number, (solved,) in operator.executor.each_block(operator, task, numbers):
        if not solved.is_complete:
            return None
        x[operator.blocks[number].columns] = solved.x
    flow = replay(operator, matrices.dispatch(x)._replace(calls={}), np.inf)
    loss_cost = float((flow.losses_kw * matrices.meter.loss_price * matrices.meter.hours).sum())
    shed = None if run.shed is None else np.column_stack([np.arange(len(binds)), flow.shed_kw])
    return appraise(operator, design, run._replace(x=x, loss_cost=loss_cost, shed=shed))
