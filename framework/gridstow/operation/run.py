"""The operation of a design, or of one of its blocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridstow.operation.blocks import Block
from gridstow.operation.descent import Iterate

# The columns of `Run.by_day`. From SLOPES on they go with the design's columns.
MISS, COST, TIE, SLOPES = range(4)


class Run(NamedTuple):
    """Where `violation` is above zero, it is the operation that misses least."""

    x: np.ndarray
    violation: float  # p.u. hours in the days solved
    loss_cost: float
    penalty: float  # eq. 35 over the year
    obstacle: str | None = None  # set where the components' own constraints are proven not to be met
    is_complete: bool = True  # false where a block has no dispatch at all, and is left idle
    breach: str | None = None  # how the dispatch fails a plug-in's equations; it proves nothing
    missed: tuple[int, ...] = ()  # the periods of the blocks that have a violation
    by_day: np.ndarray | None = None  # (period, figure), as `day_figures` has them


def joined(blocks: Sequence[Block], runs: Sequence[Run], x: np.ndarray) -> Run:
    """The runs of all blocks as one, written into x."""
    by_day = None
    for block, run in zip(blocks, runs, strict=True):
        x[block.columns] = run.x
        if run.by_day is not None:
            if by_day is None:
                by_day = np.zeros((block.compiled.study.timeline.periods, run.by_day.shape[1]))
            by_day[block.periods] += run.by_day
    _, violation, loss_cost, penalty, obstacles, complete, *_ = zip(*runs, strict=True)
    obstacle = next(filter(None, obstacles), None)
    missed = {
        period for block, own in zip(blocks, violation, strict=True) if own for _, period in block.cells
    }
    sums = sum(violation), sum(loss_cost), sum(penalty)
    return Run(x, *sums, obstacle, all(complete), None, tuple(missed), by_day)


def day_figures(block: Block, point: Iterate, cost: np.ndarray, allowed: float) -> np.ndarray:
    """For each period of a block with fixed sizes, in money a year but for the first:

    MISS    the p.u. by which its steps pass a limit, where that is more than is `allowed`
    COST    what it costs more than doing nothing
    TIE     the duals of the rows that hold it to a variable of several days, such as a peak
    SLOPES  of its cost by each column of the design: the duals of its rows, times that column's place in them
    """
    compiled, program = block.compiled, block.program
    figures = np.zeros((len(block.periods), SLOPES + program.by_fixed.shape[1]))
    place = np.full(compiled.study.timeline.periods + 1, len(figures))  # of each period, and of none
    place[block.periods] = np.arange(len(figures))

    def add(figure: int, periods: np.ndarray, values: np.ndarray) -> None:
        figures[:, figure] += np.bincount(place[periods], values, len(figures) + 1)[:-1]

    add(COST, compiled.columns.periods[block.columns], cost * point.x)
    for state in point.states:
        periods = np.repeat(state.reduced.periods, compiled.study.timeline.steps)
        add(MISS, periods, state.violation * (state.violation > allowed))
        add(COST, periods, state.cost - state.reduced.idle.cost)
    if point.duals is not None:
        duals, periods = (
            block.money * point.duals[: len(program.numbers)],
            compiled.row_periods[program.numbers],
        )
        add(TIE, periods, np.abs(duals) * compiled.is_tying[program.numbers])
        entries = program.by_fixed.tocoo()
        slopes = np.zeros((len(figures) + 1, entries.shape[1]))
        np.add.at(slopes, (place[periods[entries.row]], entries.col), entries.data * duals[entries.row])
        figures[:, SLOPES:] = slopes[:-1]
    return figures
