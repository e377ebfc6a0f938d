"""What the optimiser found for a design in one state, or for one of its blocks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gridstow.grid.feeder import BASE_KVA
from gridstow.model.timeline import Timeline
from gridstow.operation.blocks import Block
from gridstow.operation.reduced_feeder import OperatingPoint
from gridstow.operation.scp.iterate import Iterate

VIOLATION, COST, TIE, GRADIENT = range(4)  # the columns of `day_figures`


class DispatchSolution(NamedTuple):
    """The solver's vector x and its verdict. `MatrixModel.dispatch` turns x into labelled powers.

    Where `violation` is above zero, x is the dispatch that violates the limits least.
    """

    x: np.ndarray
    violation: float  # p.u. hours, summed over the days solved
    loss_cost: float  # money a year
    penalty: float  # eq. 35 over the year
    obstacle: str | None = None  # why no dispatch can exist, where the components' own constraints prove it
    is_complete: bool = True  # false where a block has no dispatch at all, and is left idle
    breach: str | None = None  # how the dispatch fails a plug-in's equations; it proves nothing
    missed: tuple[int, ...] = ()  # the periods of the blocks that have a violation
    by_day: np.ndarray | None = None  # `day_figures`, if they were asked for
    shed: np.ndarray | None = None  # where inverters follow controls: rows of a period and its kW by step

    @classmethod
    def at(cls, point: Iterate, step_hours: float) -> DispatchSolution:
        """The solution that an iterate stands for, with the losses and penalty of its exact power flows."""
        loss_cost = sum(flow.loss_cost for flow in point.states)
        penalty = sum(float(flow.reduced.hours @ flow.penalty) for flow in point.states)
        shed = stacked(shed_rows(flow) for flow in point.states)
        return cls(point.x, point.violation * step_hours, loss_cost, penalty, shed=shed)

    def ruled_out(self, broken: tuple[float, str] | None) -> DispatchSolution:
        """This solution, marked infeasible if `broken` gives the (violation, reason) of a constraint."""
        return self._replace(violation=self.violation + broken[0], obstacle=broken[1]) if broken else self


def shed_rows(flow: OperatingPoint) -> np.ndarray | None:
    if not flow.reduced.sheds:
        return None
    periods, by_period = flow.reduced.scheduled_periods, flow.shed.reshape(len(flow.reduced.periods), -1)
    return np.column_stack([periods, BASE_KVA * by_period[: len(periods)]])


def stacked(rows: Iterable[np.ndarray | None]) -> np.ndarray | None:
    found = [own for own in rows if own is not None]
    return np.vstack(found) if found else None


def shed_kw(rows: np.ndarray | None, time: Timeline) -> np.ndarray:
    """(period, step), from a solution's `shed`."""
    by_step = np.zeros((time.periods, time.steps))
    if rows is not None:
        np.add.at(by_step, rows[:, 0].astype(int), rows[:, 1:])
    return by_step


def joined(blocks: Sequence[Block], runs: Sequence[DispatchSolution], x: np.ndarray) -> DispatchSolution:
    """Combine the solutions of some blocks into one, writing their columns into `x`."""
    by_day, missed = None, set()
    for block, run in zip(blocks, runs, strict=True):
        x[block.columns] = run.x
        missed |= {period for _, period in block.cells if run.violation}
        if run.by_day is not None:
            if by_day is None:
                by_day = np.zeros((block.matrices.study.timeline.periods, run.by_day.shape[1]))
            by_day[block.periods] += run.by_day
    _, violation, loss_cost, penalty, obstacles, complete, *_ = zip(*runs, strict=True)
    obstacle = next(filter(None, obstacles), None)
    sums = sum(violation), sum(loss_cost), sum(penalty)
    return DispatchSolution(
        x, *sums, obstacle, all(complete), None, tuple(missed), by_day, stacked(run.shed for run in runs)
    )


def day_figures(block: Block, point: Iterate, cost: np.ndarray, allowed: float) -> np.ndarray:
    """A (period, figure) table for a block with fixed sizes. All but the first are in money a year.

    VIOLATION  the violation in p.u., summed over the day's steps at which it is more than `allowed`
    COST       the day's cost, less its cost with every device idle
    TIE        the summed |duals| of rows that tie it to a variable of several days, such as a charged peak
    GRADIENT   from here on, the gradient of its cost in `sizes.all`, from the duals
    """
    matrices, program = block.matrices, block.program
    figures = np.zeros((len(block.periods), GRADIENT + program.by_fixed.shape[1]))
    place = np.full(matrices.study.timeline.periods + 1, len(figures))  # of each period, and of none
    place[block.periods] = np.arange(len(figures))

    def add(figure: int, periods: np.ndarray, values: np.ndarray) -> None:
        figures[:, figure] += np.bincount(place[periods], values, len(figures) + 1)[:-1]

    add(COST, matrices.columns.periods[block.columns], cost * point.x)
    for flow in point.states:
        periods = np.repeat(flow.reduced.periods, matrices.study.timeline.steps)
        add(VIOLATION, periods, flow.violation * (flow.violation > allowed))
        add(COST, periods, flow.cost - flow.reduced.idle.cost)
    if point.duals is not None:
        duals = block.money * point.duals[: len(program.numbers)]
        periods = matrices.program.periods[program.numbers]
        add(TIE, periods, np.abs(duals) * matrices.sizes.is_tying_row[program.numbers])
        entries = program.by_fixed.tocoo()
        gradient = np.zeros((len(figures) + 1, entries.shape[1]))
        np.add.at(gradient, (place[periods[entries.row]], entries.col), entries.data * duals[entries.row])
        figures[:, GRADIENT:] = gradient[:-1]
    return figures
