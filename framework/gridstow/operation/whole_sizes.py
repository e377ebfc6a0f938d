"""Which sites are built, and how many steps of each size, when the sizes are free."""

from __future__ import annotations

import numpy as np

from gridstow.operation.descent import Descent, Iterate, better
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import Rows

# Past this many columns HiGHS takes minutes to hours, and the integers are rounded instead.
_MAX_BRANCHED_COLUMNS = 1200
_BRANCH_ROUNDS = 5
# To choose among so few, solving each branch as it is beats HiGHS, which has to close in on every cone.
_FEW_SITES = 4
_WHOLE = 1e-4


def whole_numbers(descent: Descent, relaxed: Iterate) -> tuple[Iterate | None, list[Rows]]:
    """The best point found with whole numbers, and the rows that hold them."""
    integers = descent.block.integers
    point: Iterate | None = relaxed
    if is_whole(descent, relaxed.x):
        pass
    elif not is_small(descent):
        point = rounded(descent, relaxed, integers)
    elif len(integers) == len(descent.block.built) <= _FEW_SITES:
        point = _site_by_site(descent, relaxed, [], None)
    else:
        point = _branched(descent)
    return point, [] if point is None else [Rows.holding(integers, np.round(point.x[integers]))]


def is_whole(descent: Descent, x: np.ndarray) -> bool:
    values = x[descent.block.integers]
    return bool(np.abs(values - np.round(values)).max(initial=0) <= _WHOLE / 100)


def is_small(descent: Descent) -> bool:
    """Whether HiGHS can branch on all of it."""
    return len(descent.cost) <= _MAX_BRANCHED_COLUMNS


def _site_by_site(
    descent: Descent, node: Iterate | None, held: list[Rows], best: Iterate | None
) -> Iterate | None:
    """Branch and bound on which sites are built. `node` is the optimum under the `held` rows."""
    if node is None or (best and not descent.gains(node, best)):
        return best
    built = np.setdiff1d(descent.block.built, [rows.column[0] for rows in held])
    if not built.size or is_whole(descent, node.x):
        return node
    column = built[[np.argmax(np.abs(node.x[built] - np.round(node.x[built])))]]
    for value in (0, 1):
        descent.start_at(node)
        rows = [*held, Rows.holding(column, value)]
        best = _site_by_site(descent, descent.solve(rows), rows, best)
    return best


def _branched(descent: Descent) -> Iterate | None:
    """Branch on the model about the latest flow until it makes the same choice twice."""
    integers, best, tried = descent.block.integers, None, set()
    highs = Highs(descent.backend.time_limit)
    for _ in range(_BRANCH_ROUNDS):
        solution = highs.solve(descent.subproblem([]).problem(integers), 1e-6)
        solution = solution or highs.solve(descent.subproblem([], relief=True).problem(integers), 1e-6)
        if solution is None or (chosen := tuple(np.round(solution.x[integers]))) in tried:
            break
        tried.add(chosen)
        best = better(best, descent.solve([Rows.holding(integers, np.array(chosen))]))
    return best


def rounded(descent: Descent, relaxed: Iterate, integers: np.ndarray) -> Iterate | None:
    """Drop sites from the least used up while that pays, then round each size the better way in turn."""
    built = descent.block.built
    point = _without_spare_sites(descent, relaxed)
    steps = np.setdiff1d(integers, built)
    if point is None:
        return None
    held = [Rows.holding(built, np.round(point.x[built]))]
    for column in steps:
        near = {np.ceil(point.x[column] - _WHOLE), np.floor(point.x[column] + _WHOLE)}
        point = better(*(descent.solve([*held, Rows.holding(column[None], value)]) for value in near))
        if point is None:
            return None
        held.append(Rows.holding(column[None], np.round(point.x[column])))
    return point


def _without_spare_sites(descent: Descent, relaxed: Iterate) -> Iterate | None:
    built = descent.block.built
    on = relaxed.x[built] > _WHOLE
    best = descent.solve([Rows.holding(built, on)])
    for site in np.argsort(relaxed.x[built]):
        fewer = on & (np.arange(len(on)) != site)
        if not on[site] or relaxed.x[built[site]] > 1 - _WHOLE:
            continue
        point = descent.solve([Rows.holding(built, fewer)])
        if point is None and best is None:
            # Still over the cap: drop the site if the limits can do without it.
            rest = descent.solve([Rows.holding(built[~fewer], 0)])
            on = fewer if rest and (relaxed.violation or not rest.violation) else on
        elif point is better(best, point):
            best = point
            on = fewer if point and (relaxed.violation or not point.violation) else on
    return best
