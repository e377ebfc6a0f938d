"""Whether a design still holds the limits with more load or more sun."""

from attrs import evolve

from gridstow.errors import InputError, SolverError
from gridstow.model.economics import Growth
from gridstow.operation.accuracy import ESTIMATE
from gridstow.operation.operator import Operator
from gridstow.study.design import Design

_YEAR = 9  # in which a rate of growth below 100 % reaches every factor that is tried


def bears(operator: Operator, design: Design, load: float, pv: float) -> bool:
    """With the loads and PV plants of the first year multiplied, and the design dispatched anew.

    `operator` is that of the first year and of the design's upgrades.
    """
    try:
        if matrices := operator.matrices.scaled(Growth(load, pv, 1)):
            grown = Operator(operator.study, matrices.operation, matrices=matrices)
        else:
            load, pv = (factor ** (1 / (_YEAR - 1)) - 1 for factor in (load, pv))
            terms = evolve(operator.study.economics, accounting="lifetime", load_growth=load, pv_growth=pv)
            grown = operator.with_growth_of(terms, _YEAR)
        task = grown.task([design], ESTIMATE._replace(tap_starts=0))
        for block in grown.blocks:
            is_hard = (
                block.has_network
                or grown.study.required_services
                or any(feeder.idle.violation.any() for feeder in block.reduced_feeders)
            )
            if is_hard and grown.solve(block, task)[0].violation:
                return False
    except (InputError, SolverError):
        return False
    return True
