"""Which sites are built, and how many steps of each size, when the sizes are free."""

import numpy as np

from gridstow.operation.scp.iterate import Iterate, better
from gridstow.operation.scp.iteration import SCP
from gridstow.solvers.highs import Highs
from gridstow.solvers.problem import Rows

# Past this many columns HiGHS takes minutes to hours, and the integers are rounded instead.
_MAX_BRANCHED_COLUMNS = 1200
_MAX_ITERATIONS = 5  # few, because each one costs a branch and bound and an SCP
# For so few sites, an SCP for each branch is faster than HiGHS, which approximates every cone by cuts.
_FEW_SITES = 4
_INTEGRAL = 1e-4  # rounding ignores this much noise; `is_integral` allows 1e-6, inside the audit's 1e-5


def with_integer_sizes(scp: SCP) -> tuple[Iterate | None, list[Rows]]:
    """The best integer-feasible point found, and the rows that fix its integers.

    Where only the sites are to be chosen, that is done on rough solves, unless their choice then fails.
    """
    integers = scp.block.integers
    if len(integers) == len(scp.block.built):
        if (rough := _integral(scp.roughly())) is None:
            return None, []
        held = [Rows.holding(integers, np.round(rough.x[integers]))]
        scp.start_at(rough)
        if (point := scp.solve(held)) and (rough.violation or not point.violation):
            return point, held
    point = _integral(scp)
    return point, [] if point is None else [Rows.holding(integers, np.round(point.x[integers]))]


def _integral(scp: SCP) -> Iterate | None:
    integers = scp.block.integers
    if (relaxed := scp.solve()) is None or is_integral(scp, relaxed.x):
        return relaxed
    if not is_small(scp):
        return rounded(scp, relaxed, integers)
    if len(integers) == len(scp.block.built) <= _FEW_SITES:
        return _site_by_site(scp, relaxed, [], None)
    return _branched(scp)


def is_integral(scp: SCP, x: np.ndarray) -> bool:
    values = x[scp.block.integers]
    return bool(np.abs(values - np.round(values)).max(initial=0) <= _INTEGRAL / 100)


def is_small(scp: SCP) -> bool:
    """Whether the problem is small enough for HiGHS to branch on all of it."""
    return len(scp.cost) <= _MAX_BRANCHED_COLUMNS


def _site_by_site(scp: SCP, node: Iterate | None, held: list[Rows], best: Iterate | None) -> Iterate | None:
    """Branch and bound on which sites are built. `node` is the optimum under the `held` rows."""
    if node is None or (best and not scp.gains(node, best)):
        return best
    built = np.setdiff1d(scp.block.built, [rows.column[0] for rows in held])
    if not built.size or is_integral(scp, node.x):
        return node
    column = built[[np.argmax(np.abs(node.x[built] - np.round(node.x[built])))]]
    for value in (0, 1):
        scp.start_at(node)
        rows = [*held, Rows.holding(column, value)]
        best = _site_by_site(scp, scp.solve(rows), rows, best)
    return best


def _branched(scp: SCP) -> Iterate | None:
    """Branch on the model about the latest flow until it makes the same choice twice."""
    integers, best, tried = scp.block.integers, None, set()
    highs = Highs(scp.backend.time_limit)
    for _ in range(_MAX_ITERATIONS):
        solution = highs.solve(scp.subproblem([]).problem(integers), 1e-6)
        solution = solution or highs.solve(scp.subproblem([], restoration=True).problem(integers), 1e-6)
        if solution is None or (chosen := tuple(np.round(solution.x[integers]))) in tried:
            break
        tried.add(chosen)
        best = better(best, scp.solve([Rows.holding(integers, np.array(chosen))]))
    return best


def rounded(scp: SCP, relaxed: Iterate, integers: np.ndarray) -> Iterate | None:
    """Drop the least used sites where that pays, then round each other integer the better way in turn."""
    built = scp.block.built
    point = _without_spare_sites(scp, relaxed)
    steps = np.setdiff1d(integers, built)
    if point is None:
        return None
    held = [Rows.holding(built, np.round(point.x[built]))]
    for column in steps:
        near = {np.ceil(point.x[column] - _INTEGRAL), np.floor(point.x[column] + _INTEGRAL)}
        point = better(*(scp.solve([*held, Rows.holding(column[None], value)]) for value in near))
        if point is None:
            return None
        held.append(Rows.holding(column[None], np.round(point.x[column])))
    return point


def _without_spare_sites(scp: SCP, relaxed: Iterate) -> Iterate | None:
    """A site that may grow is first dropped whole, and then put off from stage to stage."""
    built, earlier = scp.block.built, scp.block.earlier
    on = relaxed.x[built] > _INTEGRAL
    best = scp.solve([Rows.holding(built, on)])
    for site in np.lexsort([relaxed.x[built], -earlier.sum(axis=1)]):
        fewer = on & ~earlier[site]
        if not on[site] or relaxed.x[built[site]] > 1 - _INTEGRAL:
            continue
        point = scp.solve([Rows.holding(built, fewer)])
        if point is None and best is None:
            # Still over the cap: drop the site if the limits can do without it.
            rest = scp.solve([Rows.holding(built[~fewer], 0)])
            on = fewer if rest and (relaxed.violation or not rest.violation) else on
        elif point is better(best, point):
            best = point
            on = fewer if point and (relaxed.violation or not point.violation) else on
    return best
