"""A design run as it is reported: solved exactly, replayed through the power flow, and its bill audited."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridstow.operation.lifetime import LifeAppraisal
from gridstow.operation.line_rules import failing_idle
from gridstow.operation.net_cost import Appraisal
from gridstow.operation.operator import Operator
from gridstow.operation.replay import Replay, replay
from gridstow.study.design import Design


class OperatedDays(NamedTuple):
    """A design on the days of one operator. `before` is doing nothing.

    In lifetime accounting the flows are the first year's with new cells, and `course` holds every state.
    """

    operator: Operator
    appraisal: Appraisal
    before: Replay
    after: Replay
    tolerance: float
    course: tuple[OperatedDays, ...] = ()

    @property
    def states(self) -> tuple[OperatedDays, ...]:
        return self.course or (self,)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.operator.study.timeline.labels

    @property
    def failing(self) -> list[str]:
        """The days on which a limit is missed, worst first."""
        return self._failing([own.after for own in self.states])

    @property
    def failing_idle(self) -> list[str]:
        """The same if nothing is done."""
        return self._failing([own.before for own in self.states])

    def _failing(self, flows: Sequence[Replay]) -> list[str]:
        worst = np.max([flow.excess for flow in flows], axis=(0, 1))
        days = sorted({day for flow in flows for day in flow.failing}, key=lambda day: (-worst[day], day))
        return [self.labels[day] for day in days]

    @property
    def holds(self) -> bool:
        run = self.appraisal.run
        return run.is_complete and not (self.failing or run.obstacle or run.breach)

    def levelised(self, figure: Callable[[OperatedDays], Any], in_money: bool = True) -> Any:
        """A figure of one year, or a table of them, as the even yearly one of the same present value."""
        if not isinstance(self.appraisal, LifeAppraisal):
            return figure(self)
        return _mixed([figure(own) for own in self.course], self.appraisal.course.weights(in_money))


def _mixed(figures: Sequence[Any], weights: np.ndarray) -> Any:
    if isinstance(first := figures[0], dict):
        return {key: _mixed([own[key] for own in figures], weights) for key in first}
    return first if first is None or isinstance(first, bool) else float(weights @ figures)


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


def idle_flow(
    operator: Operator, tolerance: float, uncontrolled: Sequence[np.ndarray] | None = None
) -> Replay:
    """Doing nothing. A day also fails where it breaks a rule of a plug-in's lines."""
    flow = replay(operator, np.zeros(operator.compiled.columns.count), tolerance, uncontrolled)
    by_rules = failing_idle(operator.compiled, operator.cone_backend, uncontrolled)
    return flow._replace(failing=list(dict.fromkeys([*flow.failing, *by_rules])))


def replayed(
    operator: Operator, appraisal: Appraisal, tolerance: float, before: Replay | None = None
) -> OperatedDays:
    """Limits passed by more than `tolerance` count as missed."""
    before = before or idle_flow(operator, tolerance)
    if isinstance(appraisal, LifeAppraisal):
        idle, course = {operator: before}, []
        for is_worn, own, state in appraisal.course.states:
            idle[own] = idle.get(own) or _dated(idle_flow(own, tolerance), own.year, False)
            days = replayed(own, state, tolerance, idle[own])
            course.append(days._replace(after=_dated(days.after, own.year, is_worn)))
        return OperatedDays(operator, appraisal, before, course[0].after, tolerance, tuple(course))
    meter, x = operator.compiled.meter, appraisal.run.x
    after = replay(operator, x, tolerance)
    if meter.is_checked:
        meter.audit(x, after.metered_kw, operator.cone_backend)
    return OperatedDays(operator, appraisal, before, after, tolerance)


def _dated(flow: Replay, year: float, is_worn: bool) -> Replay:
    """With misses that say in which state of the project they are, unless that is its start."""
    state = f" in year {year:g}" * (year > 1) + " with worn cells" * is_worn
    if not state:
        return flow
    marks = {"year": year, "worn": is_worn}
    return flow._replace(misses=[miss | marks | {"time": miss["time"] + state} for miss in flow.misses])
