"""A column that many days share, such as a size, as one copy for each day.

The problem stays the same. But ordering a matrix with some long columns takes about as long as solving it.
"""

from __future__ import annotations

import numpy as np

from gridstow.solvers.problem import EQUAL, Problem, Rows

_LONG = 200  # entries


def with_copies(problem: Problem) -> Problem:
    """The copies follow its columns, and the rows that hold them follow its rows."""
    if problem.days is None:
        return problem
    width, count = len(problem.cost), int(problem.days.max()) + 1
    days = np.pad(problem.days, (0, width - len(problem.days)), constant_values=-1)
    lengths = sum(np.bincount(band.column, minlength=width) for band in problem.rows)
    is_shared = (days < 0) & (lengths > _LONG)
    keys = []  # of each entry: its column and day, or -1 where it stays
    for band in problem.rows:
        first, of_row = band.row - band.row % max(band.kind, 1), np.full(len(band.rhs), -1)
        np.maximum.at(of_row, first, days[band.column])
        moves = is_shared[band.column] & (of_row[first] >= 0)
        keys.append(np.where(moves, band.column.astype(np.int64) * count + of_row[first], -1))
    copied = np.unique(np.concatenate([own[own >= 0] for own in keys]))
    if not copied.size:
        return problem
    rows = [
        band._replace(column=np.where(own < 0, band.column, width + np.searchsorted(copied, own)))
        for band, own in zip(problem.rows, keys, strict=True)
    ]
    held = np.column_stack([width + np.arange(len(copied)), copied // count])
    rows.append(Rows.dense(EQUAL, held, np.tile([1.0, -1.0], (len(held), 1)), np.zeros(len(held))))
    return Problem(np.pad(problem.cost, (0, len(held))), rows, problem.squares)
