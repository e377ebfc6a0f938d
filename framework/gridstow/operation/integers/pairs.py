"""The either-or pairs of a block, such as charging and discharging (eq. 2): tested, shut or switched."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.scp.projection import Subproblem
from gridstow.solvers.problem import AT_MOST, Rows


def _noise(scp: SCP) -> float:
    """What the solver's tolerance leaves in a zero."""
    return 200 * scp.accuracy.solver


def overlap(scp: SCP, x: np.ndarray) -> np.ndarray:
    """Marks the pairs with both sides above zero."""
    return x[scp.block.pairs].min(axis=0) > _noise(scp)


def directions(scp: SCP, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pairs have a side above zero, and at which the first is the larger."""
    first, second = x[scp.block.pairs]
    return np.maximum(first, second) > _noise(scp), first >= second


def dive(
    scp: SCP, start: Iterate, held: Sequence[Rows], decided: np.ndarray, keeps_first: np.ndarray
) -> Iterate | None:
    """Shut one side of the `decided` pairs, then of any others that come to overlap."""
    pairs = scp.block.pairs
    scp.start_at(start)
    while True:
        point = scp.solve([*held, Rows.holding(np.where(keeps_first, pairs[1], pairs[0])[decided], 0)])
        if point is None or not (more := overlap(scp, point.x) & ~decided).any():
            return point
        keeps_first = np.where(more, point.x[pairs[0]] >= point.x[pairs[1]], keeps_first)
        decided = decided | more


def add_switches(scp: SCP, subproblem: Subproblem, binary: np.ndarray) -> np.ndarray:
    """A column for each marked pair. At 1 it shuts the second side, and at 0 the first."""
    pairs, limit = scp.block.pairs, scp.block.pair_limit(scp.fixed)[binary]
    switches, ones = subproblem.add_columns(np.zeros(len(limit))), np.ones(len(limit))
    for side, rate, rhs in ((0, -limit, 0 * limit), (1, limit, limit)):
        columns = np.column_stack([pairs[side, binary], switches])
        subproblem.add_rows(Rows.dense(AT_MOST, columns, np.column_stack([ones, rate]), rhs))
    return switches
