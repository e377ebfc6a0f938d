"""A design run as it is reported: solved exactly, replayed through the power flow, and its bill audited."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gridstow.operation.accuracy import Accuracy
from gridstow.operation.blocks import Block
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.replay import Replay, replay
from gridstow.study.design import Design


class OperatedDays(NamedTuple):
    """A design on the days of one operator. `before` is doing nothing."""

    operator: Operator
    appraisal: Appraisal
    before: Replay
    after: Replay

    @property
    def labels(self) -> tuple[str, ...]:
        return self.operator.study.timeline.labels

    @property
    def failing(self) -> list[str]:
        """The days on which a limit is missed, worst first."""
        return [self.labels[day] for day in self.after.failing]

    @property
    def holds(self) -> bool:
        run = self.appraisal.run
        return run.is_complete and not (self.after.failing or run.obstacle)


class OperatedDesign(NamedTuple):
    """A design on the days that are searched and, where those are typical ones, on the whole year."""

    searched: OperatedDays
    year: OperatedDays | None = None

    @property
    def design(self) -> Design:
        return self.searched.appraisal.design

    @property
    def widest(self) -> OperatedDays:
        """The best figures known."""
        return self.year or self.searched

    @property
    def holds(self) -> bool:
        return self.searched.appraisal.score.feasible and self.searched.holds and self.widest.holds


def idle_flow(operator: Operator, tolerance: float) -> Replay:
    return replay(operator, np.zeros(operator.compiled.columns.count), tolerance)


def appraise_exactly(
    operator: Operator,
    design: Design,
    accuracy: Accuracy,
    watch: Callable[[list[Block]], Iterable[Block]] = iter,
) -> Appraisal:
    run, meter = operator.run(design, accuracy, watch=watch), operator.compiled.meter
    if not meter.is_checked:
        # Its model is all that there is of this bill, so it must not be left slack.
        run = run._replace(x=meter.tightened(run.x, operator.cone_backend))
    return appraise(operator, design, run)


def replayed(
    operator: Operator, appraisal: Appraisal, tolerance: float, before: Replay | None = None
) -> OperatedDays:
    """Limits passed by more than `tolerance` count as missed."""
    meter, x = operator.compiled.meter, appraisal.run.x
    after = replay(operator, x, tolerance)
    if meter.is_checked:
        meter.audit(x, after.metered_kw, operator.cone_backend)
    return OperatedDays(operator, appraisal, before or idle_flow(operator, tolerance), after)
