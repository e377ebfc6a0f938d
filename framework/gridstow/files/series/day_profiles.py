"""Typical days from a table with no dates: one row for each step, one column for each profile."""

from __future__ import annotations

import re
from collections.abc import Sequence

import attrs
import numpy as np

from gridstow.errors import InputError, listed
from gridstow.files.series.alignment import MAX_TIMELINE_STEPS, steps_a_day
from gridstow.files.series.dates import DAY
from gridstow.files.series.long_tables import picked
from gridstow.files.series.options import several
from gridstow.files.series.reader import SeriesOptions, fits_series, open_series, settled_unit
from gridstow.files.series.row_times import times_of_day
from gridstow.files.series.time_columns import find_time_columns
from gridstow.files.series.time_series import rating_of
from gridstow.files.tables.layout import key
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.stated_units import stated_units
from gridstow.files.tables.table import Table, TableOptions
from gridstow.files.tables.units import profile_names
from gridstow.model.timeline import Timeline

_STEP = "(time)?step|interval"


def is_dated(table: Table, one_month: bool = False, time_column: str | None = None) -> bool:
    """Whether a table has dates, and so holds series and not typical days.

    Names of months only label typical days that their numbers tell apart, unless `one_month` will do.
    """
    found = find_time_columns(table)
    if time_column and table.name(time_column) not in {*found.every, _named(table, _STEP)}:
        return True
    if found.dated and found.date is None and not table.is_numeric(found.parts["month"]):
        days = set(zip(*(table.text(found.parts[part], "") for part in ("month", "day")), strict=True))
        months, numbers = map(set, zip(*days, strict=True))
        return not _named(table, "period") and (len(days) > len(numbers) or (one_month and len(months) == 1))
    return found.dated


def read_profiles(
    path: Source | Table,
    *,
    options: SeriesOptions | TableOptions | None = None,
    step_minutes: float | None = None,
    weights: Sequence[float] | None = None,
    days_per_year: float = 365,
) -> Timeline:
    """The days in a table. `weights`, in days a year, take the place of its own."""
    if not isinstance(options, SeriesOptions):
        options = SeriesOptions(**attrs.asdict(options or TableOptions()))
    table = open_series(path, options)
    of_dates = ["timezone", "date_order", "year", *["running_total"] * bool(options.running_total)]
    options.refuse(of_dates, f"{table.source} has no dates. Leave it out, or give the table dates.")
    if options.where and len(table):
        table = table.take(picked(table, options.where)[0])
    if not 0 < len(table) <= MAX_TIMELINE_STEPS:
        raise InputError(
            f"{table.source} has {len(table):,} rows. It needs from 1 to {MAX_TIMELINE_STEPS:,}."
        )
    period, weight = _named(table, "period|day"), _named(table, "weights?|days|daysperyear")
    found = find_time_columns(table)
    times = {
        part: name for part, name in found.parts.items() if part in ("hour", "minute") and name != period
    }
    if step := _named(table, _STEP):
        times["step"] = step
    if found.time:
        times = {"time": found.time}
    if options.time_column and table.name(options.time_column) not in times.values():
        options.refuse(["time_column"], f"the times of {table.source} are in {listed(times.values())}.")
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(table.text(period) if period else [""] * len(table)):
        groups.setdefault(label, []).append(row)
    if all(label.isdecimal() for label in groups):
        groups = dict(sorted(groups.items(), key=lambda group: float(group[0])))

    slots, steps, edge = _slots(table, times, list(groups.values()), step_minutes)
    if options.stamps != edge:
        marks = f"mark the {edge}s of their steps" if edge else "are not given"
        options.refuse(["stamps"], f"the times of {table.source} {marks}. Leave it out, or number them anew.")
    rows = np.vstack([_ordered(table, np.array(group), slots, steps) for group in groups.values()])
    own = {period, weight, *times.values(), *found.every - set(found.parts.values())}
    own |= set(map(table.name, options.where or ()))
    others = [name for name in table.columns if name not in own]
    columns = [name for name in others if table.is_numeric(name)]
    if not columns:
        raise InputError(f"{table.source} has no column of numbers to take as a profile.")
    notes = list(table.notes)
    named_columns = [table.name(name) for name in several(options.column)]
    stated = stated_units(table, list(dict.fromkeys([*columns, *named_columns])), fits_series)
    columns = named_columns or columns
    if unused := [name for name in others if name not in stated]:
        notes.append(f"{table.source}: columns that hold no numbers are not used: {listed(unused)}.")
    if not times and step_minutes is None:
        notes.append(f"{table.source} has no times, so its rows are read as {steps} steps a day.")
    profiles, units = {}, {}
    for name, column in zip(profile_names(columns), columns, strict=True):
        values = _values(table, column, rows, options.gaps, notes)
        unit = settled_unit([stated[column]], options, table.source, notes)
        rating = rating_of(values, unit, 1440 / steps, options.per_kw, f"{table.source}: {column}")
        profiles[name] = (unit.convert(values, 1440 / steps) if unit else values) / (rating or 1)
        if unit and unit.target and not rating:
            units[name] = unit.target
    named = period and len(groups) == len(rows)
    labels = list(groups) if named else [str(day + 1) for day in range(len(rows))]
    return Timeline(
        steps=steps,
        weights=_weights(table, weight, rows, weights, days_per_year),
        profiles=profiles,
        labels=[f"day {label}" if label.isdecimal() else label for label in labels],
        units=units,
        notes=list(dict.fromkeys(notes)),
    )


def _values(table: Table, column: str, rows: np.ndarray, gaps: str, notes: list[str]) -> np.ndarray:
    """As (day, step). Each day is a circle, so a blank at one end lies between that end and the other."""
    if gaps not in ("zero", "interpolate"):
        return table.numbers(column)[rows]
    values, steps = table.readings(column)[rows], np.arange(rows.shape[1])
    if (blank := np.isnan(values)).any():
        notes.append(
            f"{table.place(rows[blank][0])}: {column} has no value in {blank.sum()} steps. `gaps` is {gaps}."
        )
    for day, own in zip(values, blank, strict=True):
        if own.all() and gaps != "zero":
            raise InputError(f"{table.place(rows[blank][0])}: {column} is blank for a whole day. Fill it.")
        day[own] = 0 if gaps == "zero" else np.interp(steps[own], steps[~own], day[~own], period=len(steps))
    return values


def _named(table: Table, names: str) -> str | None:
    return next((column for column in table.columns if re.fullmatch(names, key(column))), None)


def _slots(
    table: Table, times: dict[str, str], groups: list[list[int]], step_minutes: float | None
) -> tuple[np.ndarray, int, str | None]:
    """The number of each row's step from the first midnight, the steps in a day, and what times mark."""
    stated = None if step_minutes is None else steps_a_day(step_minutes)
    if times.keys() - {"step"}:
        return _timed_slots(table, times, stated)
    slots, edge = np.zeros(len(table)), None
    if times:
        slots = table.numbers(times["step"])
        edge = "end" if slots.min() >= 1 else "start"
        slots -= edge == "end"
    else:
        for group in groups:
            slots[group] = np.arange(len(group))
    _check_whole(table, slots, "its step is not a whole number from 0 or 1")
    steps = stated or int(max(np.ptp(slots[group]) for group in groups)) + 1
    if 1440 % steps and not stated:
        raise InputError(
            f"{table.source}: {steps} steps are not one day of whole minutes. "
            "Set `step_minutes`, or add a column `hour`."
        )
    return slots.astype(int), steps, edge


def _timed_slots(table: Table, times: dict[str, str], stated: int | None) -> tuple[np.ndarray, int, str]:
    if "time" in times:
        seconds = times_of_day(table, times["time"])[0].astype(float)
    else:
        seconds = np.zeros(len(table))
        for part in times.keys() - {"step"}:
            seconds += np.clip(table.numbers(times[part]), -1e9, 1e9) * (3600 if part == "hour" else 60)
        if "hour" in times and 1800 < seconds.max() <= 3600 and len(set(seconds)) > 2:
            seconds *= 24  # Excel keeps a time as a fraction of a day
    minutes = np.round(seconds / 60)  # ten minutes are written 0.17 hours
    distinct = np.unique(minutes)
    lengths, counts = np.unique(np.diff(distinct), return_counts=True)
    step = lengths[counts.argmax()] if len(lengths) else 1440
    if 1440 % step:
        raise InputError(
            f"{table.source}: its times are {step:g} minutes apart, which does not divide a day."
        )
    if stated and stated != 1440 // step:
        raise InputError(
            f"{table.source} has steps of {step:g} minutes, but `step_minutes` is {1440 / stated:g}. "
            "Leave it out."
        )
    # Hours 1 to 24 name the ends of their steps, and 1 to 24.75 count the hours from 1.
    if distinct[0] in (step, 60) and (distinct[-1] + step - distinct[0]) % 1440 == 0:
        minutes -= distinct[0]
    elif distinct[0] == step and distinct[-1] % 1440 == 0:
        minutes -= step
    _check_whole(table, minutes / step, f"its time is off the steps of {step:g} minutes from midnight")
    return (minutes // step).astype(int), int(1440 // step), "end" if minutes.min() < distinct[0] else "start"


def _check_whole(table: Table, slots: np.ndarray, complaint: str) -> None:
    wrong = (slots % 1 > 0) | (slots < 0) | (slots > MAX_TIMELINE_STEPS)
    if wrong.any():
        raise InputError(f"{table.place(int(wrong.argmax()))}: {complaint}.")


def _ordered(table: Table, group: np.ndarray, slots: np.ndarray, steps: int) -> np.ndarray:
    """The rows of one period as (day, step)."""
    rows = group[np.argsort(slots[group], kind="stable")]
    found = slots[rows] - slots[rows[0]] // steps * steps

    def clock(slot: int) -> str:
        hour, second = divmod(slot % steps * DAY // steps, 3600)
        return f"{hour:02d}:{second // 60:02d}"

    wrong = np.flatnonzero(found != np.arange(len(rows)))
    if len(wrong) and found[wrong[0]] < wrong[0]:
        at = wrong[0]
        raise InputError(
            f"{table.place(rows[at])} repeats the step at {clock(found[at])} of {table.place(rows[at - 1])}. "
            "Remove one, or tell the days apart in a column `period`."
        )
    if len(wrong):
        raise InputError(
            f"{table.place(rows[wrong[0]])}: the step at {clock(wrong[0])} is missing before it."
        )
    if len(rows) % steps:
        raise InputError(
            f"{table.place(rows[-1])}: the day stops short, with no step at {clock(len(rows))}. "
            f"Each day needs {steps} rows."
        )
    return rows.reshape(-1, steps)


def _weights(
    table: Table, column: str | None, rows: np.ndarray, stated: Sequence[float] | None, days_per_year: float
) -> np.ndarray:
    if stated is not None:
        weights = np.array(stated, dtype=float)
        if weights.shape != (len(rows),):
            raise InputError(
                f"`weights` has {weights.size} numbers, but {table.source} has {len(rows)} days."
            )
    elif column:
        written = table.numbers(column, np.nan)[rows]  # people write a day's weight on its first row alone
        weights = np.fmax.reduce(written, axis=1)
        wrong = (written < weights[:, None]) | np.isnan(weights[:, None])
        if wrong.any():
            raise InputError(
                f"{table.place(rows[wrong][0])}: a day needs one {column}, the same in all its rows."
            )
    else:
        weights = np.full(len(rows), days_per_year / len(rows))
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError(f"{table.source}: weights are days a year. None may be negative, and not all zero.")
    return weights
