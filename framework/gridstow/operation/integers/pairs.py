"""Finds and removes the overlap in either-or pairs of columns, such as charging and discharging (eq. 2)."""

from collections.abc import Sequence

import numpy as np

from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.scp.subproblem import Subproblem
from gridstow.solvers.problem import AT_MOST, Rows


def overlap(scp: SCP, x: np.ndarray) -> np.ndarray:
    """Mark the pairs with both sides above zero."""
    return x[scp.block.pairs].min(axis=0) > scp.accuracy.noise


def directions(scp: SCP, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks over the pairs: those with a side above zero, and those whose first side is the larger."""
    first, second = x[scp.block.pairs]
    return np.maximum(first, second) > scp.accuracy.noise, first >= second


def dive(
    scp: SCP, start: Iterate, held: Sequence[Rows], decided: np.ndarray, keeps_first: np.ndarray
) -> Iterate | None:
    """Solve with one side of each `decided` pair fixed at zero, and repeat for any others that overlap."""
    pairs = scp.block.pairs
    scp.start_at(start)

    def has_more(point: Iterate) -> bool:
        """If so, converging under these rows would be wasted."""
        return bool(np.isfinite(point.violation) and (overlap(scp, point.x) & ~decided).any())

    while True:
        zeroed = Rows.holding(np.where(keeps_first, pairs[1], pairs[0])[decided], 0)
        point = scp.solve([*held, zeroed], until=has_more)
        if point is None or not (more := overlap(scp, point.x) & ~decided).any():
            return point
        keeps_first = np.where(more, point.x[pairs[0]] >= point.x[pairs[1]], keeps_first)
        decided = decided | more


def add_switches(scp: SCP, subproblem: Subproblem, binary: np.ndarray) -> np.ndarray:
    """Add and return a column for each `binary` pair. At 1 it zeroes the second side, and at 0 the first."""
    pairs, limit = scp.block.pairs, scp.block.pair_limit(scp.fixed)[binary]
    switches, ones = subproblem.add_columns(np.zeros(len(limit))), np.ones(len(limit))
    for side, rate, rhs in ((0, -limit, 0 * limit), (1, limit, limit)):
        columns = np.column_stack([pairs[side, binary], switches])
        subproblem.add_rows(Rows.dense(AT_MOST, columns, np.column_stack([ones, rate]), rhs))
    return switches
