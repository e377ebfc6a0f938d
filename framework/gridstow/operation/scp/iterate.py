"""One point of the SCP, evaluated by the exact power flow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow.operation.reduced_feeder import OperatingPoint


class Iterate(NamedTuple):
    """A point x of one block with its exact power flows. `violation` is zero if it is feasible."""

    violation: float  # p.u., summed over the steps
    cost: float  # the objective, in money a year
    x: np.ndarray
    states: Sequence[OperatingPoint]  # the exact power flow of each reduced feeder, not project states
    duals: np.ndarray | None = None  # of the subproblem that gave it, whose first rows are `SCP.rows`


def better(*points: Iterate | None) -> Iterate | None:
    """The point of least violation, and then of least cost. Any None is skipped."""
    return min(filter(None, points), key=lambda point: (point.violation, point.cost), default=None)
