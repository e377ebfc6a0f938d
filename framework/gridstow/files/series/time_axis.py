"""Rows' times turned into equal steps with no break, through clock changes and in any order."""

from __future__ import annotations

import numpy as np
from attrs import evolve, frozen

from gridstow.errors import InputError
from gridstow.files.series.clock_changes import Clock
from gridstow.files.series.dates import DAY, nominal_year
from gridstow.files.series.options import SeriesOptions
from gridstow.files.series.row_times import RowTimes
from gridstow.files.series.steps import Uneven, find_step, lasting, step_for_uneven
from gridstow.files.series.zones import find_zone, shown, to_clock

MAX_STEPS = 2_000_000


@frozen(kw_only=True, eq=False)
class TimeAxis:
    """Equal intervals with no break, and the rows that hold their values. Times are starts, in seconds."""

    step: int
    clock: np.ndarray
    utc: np.ndarray | None
    rows: np.ndarray  # for each register and interval its row, or -1
    shares: np.ndarray  # the part of that row's own interval which the interval makes up
    late: np.ndarray  # by how many steps each row misses its interval, where stamps are uneven
    repeats: np.ndarray  # pairs of rows of one register that have the same stamp
    zone: str | None
    edge: str
    marks_instants: bool  # nothing says that a stamp stands for an interval
    has_year: bool
    notes: list[str]


def find_time_axis(
    stamps: RowTimes, filled: np.ndarray, registers: np.ndarray, options: SeriesOptions, uneven: bool = False
) -> TimeAxis:
    """`filled` marks the rows that hold a value: only they need a time that exists.

    `registers` numbers the register of each row. With `uneven`, each step takes the row nearest to it.
    """
    stamps = _typical_year(stamps)
    notes = list(stamps.notes)
    if uneven:
        step, edge, clock = step_for_uneven(stamps, filled), "start", stamps.clock
        notes.append(f"Stamps are uneven, so the readings are interpolated to steps of {step // 60} minutes.")
    else:
        clock, step = find_step(stamps, filled, notes)
        clock, edge = _edge(stamps, clock, step, options.stamps, notes)
    starts = clock - step * (edge == "end" and stamps.edge != "numbered")
    moments, name = Clock(stamps, starts, clock, step, filled, registers).in_utc(options.timezone, notes)
    zone, east = find_zone(name) if name else None, starts - moments
    late = (moments + step // 2) % step - step // 2 if uneven else np.zeros(len(moments), dtype=int)
    moments = moments - late

    order = np.flatnonzero(filled)
    order = order[np.lexsort((np.abs(late[order]), registers[order], moments[order]))]
    again = np.flatnonzero((np.diff(moments[order]) == 0) & (np.diff(registers[order]) == 0))
    repeats = np.column_stack([order[again], order[again + 1]])
    order = np.delete(order, again + 1)
    distinct, first, which = np.unique(moments[order], return_index=True, return_inverse=True)
    held = np.full((registers.max() + 1, len(distinct) + 1), -1)
    held[registers[order], which] = order
    slots, shares = _slots(stamps, distinct, order[first], step, edge == "start" and not uneven, notes)
    # Blank rows before the first value and after the last belong to the axis too.
    early, after = (
        0 if uneven else len(np.unique(moments[outside] // step))
        for outside in (moments < distinct[0], moments >= distinct[0] + step * len(slots))
    )
    slots, shares = (
        np.pad(own, (early, after), constant_values=pad) for own, pad in ((slots, -1), (shares, 1))
    )
    grid = distinct[0] + step * (np.arange(len(slots)) - early)
    if zone is not None:
        wall = to_clock(grid, zone)
    else:  # each interval keeps the offset of the last row at or before it
        wall = grid + east[order[first]][(np.searchsorted(distinct, grid, side="right") - 1).clip(min=0)]
    if into := int(wall[0] % step):
        notes.append(f"Stamps are {into // 60} minutes into each step, and are taken for the whole of it.")
    return TimeAxis(
        step=step,
        clock=wall - into,
        utc=grid - into if zone is not None or stamps.east is not None else None,
        rows=held[:, slots],
        shares=shares,
        late=late / step,
        repeats=repeats[:0] if uneven else repeats,
        zone=name,
        edge=edge,
        marks_instants=edge == "start" and (uneven or not stamps.edge),
        has_year=stamps.has_year,
        notes=notes,
    )


def _typical_year(stamps: RowTimes) -> RowTimes:
    """Twelve months, each taken from a year of its own, are one year that has no number."""
    months = stamps.clock.astype("datetime64[s]").astype("datetime64[M]")
    distinct = np.unique(months).astype(np.int64)
    if len(distinct) != 12 or len(set(distinct % 12)) != 12 or np.ptp(distinct) == 11:
        return stamps
    into, month = stamps.clock - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
    year = np.datetime64(f"{nominal_year(bool((into[month == 1] >= 28 * DAY).any()))}-01")
    return evolve(
        stamps,
        clock=(year + month).astype("datetime64[s]").astype(np.int64) + into,
        midnight=None,
        has_year=False,
        notes=[*stamps.notes, "The months are from different years, and are read as one typical year."],
    )


def _edge(
    stamps: RowTimes, clock: np.ndarray, step: int, stated: str | None, notes: list[str]
) -> tuple[np.ndarray, str]:
    """Which end of its interval a stamp marks, with 00:59 moved on to 01:00."""
    if stamps.edge == "numbered":
        return clock, "end"
    if step > 120 and ((clock + 60) % step == 0).all():
        return clock + 60, stated or "end"
    if stated or stamps.edge:
        return clock, stated or stamps.edge or "start"
    if clock.min() % DAY == step and clock.max() % DAY == 0:
        notes.append(
            "Stamps run from one step after midnight to midnight, so they are taken as the ends of their "
            "intervals. Set `stamps` to start if they are not."
        )
        return clock, "end"
    return clock, "start"


def _slots(
    stamps: RowTimes, moments: np.ndarray, order: np.ndarray, step: int, may_span: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """For each interval the number of its moment or -1, and its share of that moment's own interval."""
    gaps = np.diff(moments)
    if (gaps % step).any():
        row = order[(gaps % step > 0).argmax() + 1]
        raise Uneven(
            f"{stamps.place(row)}: {shown(stamps.clock[row])} is off the steps of {step // 60} minutes. "
            "Correct or remove the row, or export equal steps."
        )
    slots = (moments - moments[0]) // step
    if slots[-1] >= MAX_STEPS:
        raise InputError(
            f"{stamps.place(order[-1])}: {shown(moments[0])} to {shown(moments[-1])} is over the limit of "
            f"{MAX_STEPS:,} steps. Check these two dates, or export a shorter time."
        )
    # Markets have moved from hours to quarter hours in the middle of a year's export.
    spans = np.where(lasting(gaps) & (gaps <= 3600) & may_span, gaps // step, 1)
    spans = np.append(spans, spans[-1:] if len(spans) else 1)
    if (spans > 1).any():
        notes.append(
            f"{stamps.place(order[(spans > 1).argmax()])} is the first of {(spans > 1).sum()} rows with a "
            f"longer step, which are spread over steps of {step // 60} minutes."
        )
    rows, shares = np.full(slots[-1] + spans[-1], -1), np.ones(slots[-1] + spans[-1])
    for part in range(spans.max()):
        within = spans > part
        rows[slots[within] + part], shares[slots[within] + part] = np.flatnonzero(within), 1 / spans[within]
    return rows, shares
