"""How near the feeder comes to its limits in each year of the project."""

from typing import NamedTuple

import numpy as np

from gridstow import progress
from gridstow.evaluation.appraisal import Project
from gridstow.evaluation.operated import OperatedDays, idle_flow
from gridstow.evaluation.replay import Replay


class YearlyMargins(NamedTuple):
    """The margins of each year as (case, year). The cases are doing nothing, and the design."""

    voltage: np.ndarray  # the p.u. left to the nearest limit
    loading: np.ndarray  # the highest current of any branch over its limit
    first_failing_year: int | None  # if nothing is done


def yearly_margins(days: OperatedDays, project: Project) -> YearlyMargins:
    """Returns the margins: from exact flows for doing nothing, and between its states' for the design."""
    operator, economics = days.operator, days.operator.study.economics
    unchanged = operator.unchanged
    idle = [_margins(operator.study.voltage_limits, days.before)] * economics.project_years
    failing = [bool(days.before.failing)] * economics.project_years
    if economics.load_growth or economics.pv_growth:
        for i, growth in enumerate(
            map(economics.growth, progress.bar("Margins", "years", economics.years.tolist()))
        ):
            flow = idle_flow(unchanged, days.tolerance, unchanged.matrices.injections.grown(growth))
            idle[i], failing[i] = _margins(unchanged.study.voltage_limits, flow), bool(flow.failing)
    states = np.array([_margins(state.operator.study.voltage_limits, state.after) for state in days.by_state])
    planned = (project.shares @ states).clip(states.min(axis=0), states.max(axis=0))
    voltage, loading = np.array([idle, planned]).transpose(2, 0, 1)
    return YearlyMargins(voltage, loading, failing.index(True) + 1 if any(failing) else None)


def _margins(limits: np.ndarray, flow: Replay) -> tuple[float, float]:
    room = [flow.voltage.min(axis=(1, 2)) - limits[:, 0], limits[:, 1] - flow.voltage.max(axis=(1, 2))]
    return float(np.fmin.reduce(room, axis=None)), float(flow.loading.max(initial=0))
