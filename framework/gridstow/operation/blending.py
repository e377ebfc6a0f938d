"""A day's dispatch at a middle age of the cells, from those with newer and with older cells.

The components' rows are convex, so the same mix of the two dispatches as of the two capacities meets them.
The exact flow then says whether it holds the limits. The least cost is convex in the capacity, so it lies
between the chord of the two costs and the tangents that their duals give. Where those are close, a solve
could gain next to nothing.
"""

from typing import NamedTuple

import numpy as np

from gridstow.operation.integers.pairs import overlap
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP


class SolvedAge(NamedTuple):
    fixed: np.ndarray  # the sizes that are left
    point: Iterate | None


def blended(scp: SCP, first: SolvedAge, last: SolvedAge) -> Iterate | None:
    """The mix for the sizes of `scp`, if it is feasible and within the accuracy's `least_gain` of the best.

    Otherwise the mix is left as the start of the next solve.
    """
    block, (start, one), (end, other) = scp.block, first, last
    span, moved = (end - start)[block.depends_on], (scp.fixed - start)[block.depends_on]
    share = float(moved @ span / (span @ span or np.inf))
    is_between = 0 < share < 1 and np.allclose(moved, share * span, rtol=0, atol=1e-9)
    if not (is_between and one and other) or one.violation or other.violation:
        return None
    if one.duals is None or other.duals is None or block.integers.size or block.has_network:
        return None
    rows = len(block.program.numbers)
    duals = one.duals[:rows], other.duals[:rows]
    slopes = block.money * np.array(duals) @ (block.program.by_fixed @ (end - start))
    least = max(one.cost + share * slopes[0], other.cost - (1 - share) * slopes[1])
    point = scp.replay((1 - share) * one.x + share * other.x)
    is_true = not (point.violation or overlap(scp, point.x).any() or scp.cones.slack(point.x).any())
    if is_true and point.cost - least <= scp.accuracy.least_gain:
        return point._replace(duals=(1 - share) * duals[0] + share * duals[1])
    scp.start_at(point, warm=True)
    return None
