"""A design as it is reported: dispatched exactly, replayed through the power flow, and its bill audited."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.line_rules import failing_idle
from gridstow.evaluation.replay import Replay, in_rows_of, replay, with_local_controls
from gridstow.formulation.dispatch import Dispatch
from gridstow.model.accounting.rules import State
from gridstow.operation.operator import Operator
from gridstow.study.design import Design


class OperatedDays(NamedTuple):
    """A design on the days of one operator, with the exact flow `before` (doing nothing) and `after`.

    Over a project, the dispatch and the flows are those of its first state, and `by_state` has every state.
    """

    operator: Operator
    appraisal: Appraisal
    before: Replay
    after: Replay
    tolerance: float  # p.u. by which a limit may be passed
    by_state: tuple[OperatedDays, ...] = ()

    @property
    def dispatch(self) -> Dispatch:
        """With the sites' powers as their local controls leave them."""
        return with_local_controls(
            self.operator.matrices.dispatch(self.appraisal.run.x), self.operator, self.after
        )

    @property
    def states(self) -> tuple[OperatedDays, ...]:
        return self.by_state or (self,)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.operator.study.timeline.labels

    @property
    def failing(self) -> list[str]:
        """The days on which a limit is violated in any state, worst first."""
        return self._failing([state.after for state in self.states])

    @property
    def failing_idle(self) -> list[str]:
        """The days on which a limit is violated in any state if nothing is done, worst first."""
        return self._failing([state.before for state in self.states])

    def _failing(self, flows: Sequence[Replay]) -> list[str]:
        worst = np.max([flow.excess for flow in flows], axis=(0, 1))
        days = sorted({day for flow in flows for day in flow.failing}, key=lambda day: (-worst[day], day))
        return [self.labels[day] for day in days]

    @property
    def is_feasible(self) -> bool:
        run = self.appraisal.run
        return run.is_complete and not (self.failing or run.obstacle or run.breach)

    def levelised(self, figure: Callable[[OperatedDays], Any], in_money: bool = True) -> Any:
        """Returns `figure`, a number or a dict of them for one state, levelised over the project."""
        project = self.appraisal.project
        if not project:
            return figure(self)
        return _weighted_sum([figure(state) for state in self.by_state], project.weights(in_money))


def _weighted_sum(figures: Sequence[Any], weights: np.ndarray) -> Any:
    if isinstance(first := figures[0], dict):
        return {key: _weighted_sum([figure[key] for figure in figures], weights) for key in first}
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
        """The design on the whole year if it was run on that, or else on the days that were searched."""
        return self.year or self.searched

    @property
    def is_feasible(self) -> bool:
        searched = self.searched
        return searched.appraisal.score.feasible and searched.is_feasible and self.widest.is_feasible


def idle_flow(
    operator: Operator, tolerance: float, uncontrolled: Sequence[np.ndarray] | None = None
) -> Replay:
    """Returns the flow if nothing is done. A day also fails where it breaks a rule of a plug-in's lines."""
    matrices = operator.matrices
    flow = replay(operator, matrices.dispatch(np.zeros(matrices.columns.count)), tolerance, uncontrolled)
    by_rules = failing_idle(matrices, operator.cone_backend, uncontrolled)
    return flow._replace(failing=list(dict.fromkeys([*flow.failing, *by_rules])))


def replayed(
    operator: Operator, appraisal: Appraisal, tolerance: float, before: Replay | None = None
) -> OperatedDays:
    """Adds the exact flow of each state to an appraisal, and audits its bill.

    `before` is the idle flow of the unchanged network.
    """
    operator = operator.upgraded(appraisal.design.upgrades)
    before = before or idle_flow(operator.unchanged, tolerance)
    if appraisal.project:
        idle, by_state = {operator.year: before}, []
        for state, of_year, in_state in appraisal.project.states:
            if of_year.year not in idle:
                idle[of_year.year] = _dated(idle_flow(of_year.unchanged, tolerance), State(state.year))
            days = replayed(of_year, in_state, tolerance, idle[of_year.year])
            by_state.append(days._replace(after=_dated(days.after, state)))
        return OperatedDays(
            operator, appraisal, by_state[0].before, by_state[0].after, tolerance, tuple(by_state)
        )
    if operator.study.built:
        before = in_rows_of(before, operator.unchanged.study.topology, operator.study.topology)
    meter, x = operator.matrices.meter, appraisal.run.x
    after = replay(operator, operator.matrices.dispatch(x), tolerance)
    if meter.is_checked:
        meter.audit(x, after.metered_kw - after.shed_kw, operator.cone_backend)
    return OperatedDays(operator, appraisal, before, after, tolerance)


def _dated(flow: Replay, state: State) -> Replay:
    """Adds the state's year and wear to each violation, unless it is the first year with new cells."""
    if not (when := f" in year {state.year:g}" * (state.year > 1) + " with worn cells" * any(state.ages)):
        return flow
    marks = {"year": state.year, "worn": any(state.ages)}
    dated = [violation | marks | {"time": violation["time"] + when} for violation in flow.violations]
    return flow._replace(violations=dated)
