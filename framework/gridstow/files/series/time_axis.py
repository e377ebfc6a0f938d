"""Rows' times turned into equal steps with no break, through clock changes and in any order."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from gridstow.errors import InputError
from gridstow.files.series.dates import DAY, nominal_year
from gridstow.files.series.row_times import RowTimes
from gridstow.files.series.zones import find_zone, shown, standard_east, to_clock, to_utc

MAX_STEPS = 2_000_000


@frozen(kw_only=True, eq=False)
class TimeAxis:
    """Equal intervals with no break, and the rows that hold their values. Times are starts, in seconds."""

    step: int
    clock: np.ndarray
    utc: np.ndarray | None
    rows: np.ndarray  # for each interval its row, or -1
    shares: np.ndarray  # the part of that row's own interval which it makes up
    repeats: np.ndarray  # pairs of rows that have the same stamp
    zone: str | None
    edge: str
    has_year: bool
    notes: list[str]


def find_time_axis(stamps: RowTimes, filled: np.ndarray, timezone: str | None, edge: str | None) -> TimeAxis:
    """`filled` marks the rows that hold a value: only they need a time that exists."""
    stamps = _typical_year(stamps)
    clock = (stamps.clock + 30) // 60 * 60
    step = _step(stamps, clock, filled)
    notes = list(stamps.notes)
    clock, edge = _edge(stamps, clock, step, edge, notes)
    name = timezone or stamps.zone
    zone = find_zone(name) if name else None
    starts = clock - step * (edge == "end" and stamps.edge != "numbered")
    written_in = find_zone(stamps.zone) if stamps.zone else zone
    if stamps.east is not None:
        moments = starts - stamps.east
    elif written_in is None:
        moments = starts
    elif not stamps.has_year:
        moments = starts - standard_east(written_in)
    else:
        moments = _through_clock_changes(stamps, starts, clock, step, written_in, filled)

    order = np.flatnonzero(filled)[np.argsort(moments[filled], kind="stable")]
    again = np.flatnonzero(np.diff(moments[order]) == 0)
    repeats = np.column_stack([order[again], order[again + 1]])
    order = np.delete(order, again + 1)
    rows, shares = _slots(stamps, moments[order], order, step, edge, notes)
    grid = moments[order[0]] + step * np.arange(len(rows))
    if zone is not None:
        wall = to_clock(grid, zone)
    else:  # each interval keeps the offset of the last row at or before it
        wall = grid + (starts - moments)[order][np.searchsorted(moments[order], grid, side="right") - 1]
    if late := int(wall[0] % step):
        notes.append(f"Stamps are {late // 60} minutes into each step, and are taken for the whole of it.")
    return TimeAxis(
        step=step,
        clock=wall - late,
        utc=grid - late if zone is not None or stamps.east is not None else None,
        rows=rows,
        shares=shares,
        repeats=repeats,
        zone=name,
        edge=edge,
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


def _step(stamps: RowTimes, clock: np.ndarray, filled: np.ndarray) -> int:
    """The commonest distance between stamps, or a finer one that holds for a day or more."""
    exact = np.diff(np.unique(stamps.clock[filled]))
    if not len(exact):
        raise InputError(f"{stamps.place(0)}: a series needs values at two times or more.")
    if np.median(exact) < 45:
        raise InputError(f"{stamps.place(0)}: steps are shorter than a minute. Export minutes or longer.")
    gaps = np.diff(np.unique(clock[filled]))
    lengths, counts = np.unique(gaps, return_counts=True)
    step = int(min([lengths[counts.argmax()], *np.unique(gaps[_lasting(gaps)])]))
    if step >= DAY or DAY % step:
        raise InputError(
            f"{stamps.place(1)}: stamps are {step / 60:g} minutes apart. "
            "A series needs a time of day, in steps that divide a day."
        )
    return step


def _lasting(gaps: np.ndarray) -> np.ndarray:
    """Which distances belong to a run of equal ones that lasts about a day."""
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    return (np.bincount(run)[run] + 1) * gaps >= DAY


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


def _through_clock_changes(
    stamps: RowTimes, starts: np.ndarray, clock: np.ndarray, step: int, zone: dt.tzinfo, filled: np.ndarray
) -> np.ndarray:
    # Some exports label an interval's end by the clock before a change, others by the clock after it.
    attempts = [_in_utc(starts, zone)]
    if (starts != clock).any():
        ends, skipped = _in_utc(clock, zone)
        attempts.append((ends - step, skipped))
    moments, skipped = min(
        attempts,
        key=lambda each: (each[1] & filled).sum() + (np.diff(np.sort(each[0][filled])) != step).sum(),
    )
    if stamps.midnight is not None:
        # A day of 23 or 25 numbered hours counts the time elapsed, which the clock does not show.
        elapsed = starts - stamps.midnight
        dawn, dusk = (_day_start(stamps.midnight + days * DAY, zone) for days in (0, 1))
        last = pd.Series(elapsed * filled).groupby(stamps.midnight).transform("max").to_numpy()
        counted = last + step == dusk - dawn
        moments, skipped = np.where(counted, dawn + elapsed, moments), skipped & ~counted
    if (skipped & filled).any():
        row = int((skipped & filled).argmax())
        raise InputError(
            f"{stamps.place(row)}: clocks in {zone} skip {shown(starts[row])}, yet it has a value. "
            "If the file's clock never changes, set its `timezone` to UTC or an offset such as UTC+01:00."
        )
    return moments


def _day_start(midnight: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """A minute before midnight exists even where clocks skip midnight itself."""
    return to_utc(midnight - 60, zone, np.zeros(len(midnight), dtype=bool))[0] + 60


def _in_utc(clock: np.ndarray, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
    newest_first = np.sign(np.diff(clock)).sum() < -len(clock) / 2
    seen = pd.Series(clock).groupby(clock).cumcount(ascending=not newest_first).to_numpy()
    return to_utc(clock, zone, seen % 2 == 0)


def _slots(
    stamps: RowTimes, moments: np.ndarray, order: np.ndarray, step: int, edge: str, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.diff(moments)
    if (gaps % step).any():
        row = order[(gaps % step > 0).argmax() + 1]
        raise InputError(
            f"{stamps.place(row)}: {shown(stamps.clock[row])} is off the steps of {step // 60} minutes."
        )
    slots = (moments - moments[0]) // step
    if slots[-1] >= MAX_STEPS:
        raise InputError(
            f"{stamps.place(order[-1])}: {shown(moments[0])} to {shown(moments[-1])} is over the limit of "
            f"{MAX_STEPS:,} steps. Check these two dates, or export a shorter time."
        )
    # Markets have moved from hours to quarter hours in the middle of a year's export.
    spans = np.where(_lasting(gaps) & (gaps <= 3600) & (edge == "start"), gaps // step, 1)
    spans = np.append(spans, spans[-1:] if len(spans) else 1)
    if (spans > 1).any():
        notes.append(
            f"{stamps.place(order[(spans > 1).argmax()])} is the first of {(spans > 1).sum()} rows with a "
            f"longer step, which are spread over steps of {step // 60} minutes."
        )
    rows, shares = np.full(slots[-1] + spans[-1], -1), np.ones(slots[-1] + spans[-1])
    for part in range(spans.max()):
        within = spans > part
        rows[slots[within] + part], shares[slots[within] + part] = order[within], 1 / spans[within]
    return rows, shares
