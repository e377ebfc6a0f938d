"""The cells' wear in a problem with free sizes.

With E the capacity when new, the wear in a year by the surrogate is W = factor Σ weight wear / health, and

    W <= E / life                              where life is rounded, and the cells must reach one
    cost >= E added_cost(life = E / W)         where it is not, which is convex in E and W

Either way, the dual of W is the wear price at which a dispatch with fixed sizes does the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridstow.formulation.wear.planes import Planes
from gridstow.solvers.problem import AT_MOST, Rows
from gridstow.study.sizing import Wear
from gridstow.study.study import Study

_LIVES = 40  # at which the cost of wear is sampled, so that neighbours differ by under 15 %


class WornCells(NamedTuple):
    """The cells of one site, in one future. Without `planes`, their wear is free."""

    wear: np.ndarray  # by column: Σ weight wear / health
    capacity: int  # the column of E
    planes: Planes | None = None
    factor: float = 1.0
    weight: float = 1.0  # of their cost in the objective


def cost_of_wear(study: Study, site: int, wear: Wear) -> Planes | None:
    """A kWh's added cost, convex in its wear in a year. A life to reach is a cost that must stay zero."""
    rules = study.economics.rules
    if rules.rounds_life:
        return Planes(np.ones(1), np.array([-1 / wear.life_years]))
    if wear.added_cost is None:
        return None
    longest = rules.calendar_life(study.sites[site].battery.ageing)
    lives = np.geomspace(longest, min(0.5, longest / 2), _LIVES)
    lives = np.unique([*lives, min(rules.horizon.years, longest)])[::-1]
    costs = np.maximum.accumulate([wear.added_cost(life) for life in lives.tolist()])
    return Planes.under(np.array([0, *1 / lives]), np.array([costs[0], *costs]))


def wear_rows(
    cells: Sequence[WornCells], width: int, scale_kw: float, is_limited: bool
) -> tuple[np.ndarray, list[Rows]]:
    """The cost of wear, and its rows. The first define W, in the order of the `cells`.

    The last columns of the problem are theirs: first each one's W, and then each one's cost.
    """
    cost, rows, worn = np.zeros(width), [], np.zeros((len(cells), width))
    spare = np.arange(width - 2 * len(cells), width).reshape(2, -1)
    for row, (wear, capacity, planes, factor, weight), used, paid in zip(worn, cells, *spare, strict=True):
        if not (planes and (unit := float(planes.slopes.max()))):
            rows.append(Rows.holding(np.array([used, paid]), 0))
            continue
        row[:] = wear * factor / scale_kw
        row[used], cost[paid] = -1, weight * unit * scale_kw
        values = np.column_stack([*np.array(planes) / unit, -np.ones(len(planes.slopes))])
        columns = np.broadcast_to([used, capacity, paid], values.shape)
        rows.append(Rows.dense(AT_MOST, columns, values, np.zeros(len(values))))
        rows += [Rows.holding(np.array([paid]), 0)] * is_limited
    entries = sparse.coo_array(worn)
    room = np.where(worn.any(axis=1), 0.0, 1.0)  # an empty row gets room to spare, and with that no dual
    return cost, [Rows(AT_MOST, entries.row, entries.col, entries.data, room), *rows]
