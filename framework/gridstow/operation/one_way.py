"""The either-or pairs of a block, such as charging and discharging (eq. 2): tested, shut or switched."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridstow.operation.descent import Descent, Iterate
from gridstow.operation.projection import Subproblem
from gridstow.solvers.problem import AT_MOST, Rows


def _noise(descent: Descent) -> float:
    """What the solver's tolerance leaves in a zero."""
    return 200 * descent.accuracy.solver


def overlap(descent: Descent, x: np.ndarray) -> np.ndarray:
    """Marks the pairs with both sides above zero."""
    return x[descent.block.pairs].min(axis=0) > _noise(descent)


def directions(descent: Descent, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pairs have a side above zero, and at which the first is the larger."""
    first, second = x[descent.block.pairs]
    return np.maximum(first, second) > _noise(descent), first >= second


def dive(
    descent: Descent, start: Iterate, held: Sequence[Rows], decided: np.ndarray, keeps_first: np.ndarray
) -> Iterate | None:
    """Shut one side of the `decided` pairs, then of any others that come to overlap."""
    pairs = descent.block.pairs
    descent.start_at(start)
    while True:
        point = descent.solve([*held, Rows.holding(np.where(keeps_first, pairs[1], pairs[0])[decided], 0)])
        if point is None or not (more := overlap(descent, point.x) & ~decided).any():
            return point
        keeps_first = np.where(more, point.x[pairs[0]] >= point.x[pairs[1]], keeps_first)
        decided = decided | more


def add_switches(descent: Descent, subproblem: Subproblem, binary: np.ndarray) -> np.ndarray:
    """A column for each marked pair. At 1 it shuts the second side, and at 0 the first."""
    pairs, limit = descent.block.pairs, descent.block.pair_limit(descent.fixed)[binary]
    switches, ones = subproblem.add_columns(np.zeros(len(limit))), np.ones(len(limit))
    for side, rate, rhs in ((0, -limit, 0 * limit), (1, limit, limit)):
        columns = np.column_stack([pairs[side, binary], switches])
        subproblem.add_rows(Rows.dense(AT_MOST, columns, np.column_stack([ones, rate]), rhs))
    return switches
