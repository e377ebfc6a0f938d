"""A point of the iteration, judged by the exact power flow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow.operation.reduced_feeder import OperatingPoint


class Iterate(NamedTuple):
    """A point of one block with its exact flow. `violation` is zero if it keeps to every limit."""

    violation: float  # p.u., summed over the steps
    cost: float
    x: np.ndarray
    states: Sequence[OperatingPoint]
    duals: np.ndarray | None = None  # of the convex problem that gave it, whose first rows are the descent's


def better(*points: Iterate | None) -> Iterate | None:
    return min(filter(None, points), key=lambda point: (point.violation, point.cost), default=None)
