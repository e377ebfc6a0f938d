"""The time of each row of a table, as its file writes it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from attrs import evolve, field, frozen

from gridstow.errors import InputError
from gridstow.files.series.dates import (
    DAY,
    ZONE_HOURS,
    Place,
    day_number,
    month_number,
    nominal_year,
    parse_dates,
    split_stamp,
    split_stamps,
)
from gridstow.files.series.stated_zone import ZONE_LABEL, StatedZone, stated_zone, zone_of_value
from gridstow.files.series.time_columns import SERIAL, TimeColumns, day_steps, says_end
from gridstow.files.series.zones import offsets
from gridstow.files.tables.layout import key
from gridstow.files.tables.table import Table

_EXCEL_1970 = 25_569
_MARKS_ENDS = re.compile(
    r"(hour|interval|period)[- ]ending|\bend of (the |each |its )?(\S+ )?(interval|period|hour)", re.I
)


@frozen(kw_only=True, eq=False)
class RowTimes:
    """The time of each value in seconds since 1970, as the file's own clock shows it."""

    clock: np.ndarray
    place: Place
    east: np.ndarray | None = None  # how far that clock is ahead of UTC, where the file says so
    zone: StatedZone = StatedZone()
    edge: str | None = None  # "start" or "end" of the interval; "numbered" for starts worked out here
    midnight: np.ndarray | None = None  # where steps are counted from midnight and not read off a clock
    has_year: bool = True
    notes: list[str] = field(factory=list)


def read_row_times(table: Table, columns: TimeColumns, date_order: str | None) -> RowTimes:
    """One stamp for each row, or for each cell where a row holds a whole day."""
    if columns.date is None:
        stamps = _from_parts(table, columns.parts)
    else:
        stamps = _from_column(table, columns.date, date_order)
    if columns.local:
        utc = stamps.clock - (0 if stamps.east is None else stamps.east)
        local = _from_column(table, columns.local, date_order).clock
        if np.abs(local - utc).max() <= 14 * 3600 and (local != utc).any():
            stamps = evolve(stamps, clock=local, east=local - utc, edge=stamps.edge or "start")
            return evolve(stamps, zone=StatedZone())
    if columns.across:
        stamps = _across(table, stamps, columns.across)
    elif columns.time:
        stamps = _with_time(table, stamps, columns.time)
    elif "hour" in columns.parts or "step" in columns.parts:
        stamps = _with_count(table, stamps, columns.parts)
    return _as_stated(table, stamps, columns)


def _as_stated(table: Table, stamps: RowTimes, columns: TimeColumns) -> RowTimes:
    """With what the file says of its stamps in their header, in a column of zones or around the table."""
    if not stamps.edge and (said := [own for own in table.remarks if _MARKS_ENDS.search(own.whole)]):
        note = f"{said[0].place} says that stamps mark the ends of their intervals."
        stamps = evolve(stamps, edge="end", notes=[*stamps.notes, note])
    if stamps.zone.zones:
        return stamps
    names = (columns.time, columns.parts.get("hour"), columns.parts.get("step"), columns.date)
    headings = [table.heading(name) for name in names if name]
    headers = [f"{own.name} {own.beneath}".strip() for own in headings]
    if stamps.east is not None:
        return evolve(stamps, zone=stated_zone(headers, [])._replace(is_exact=False))
    for column in (name for name in table.columns if ZONE_LABEL.fullmatch(key(name))):
        cells = table.text(column, "")
        zones = {cell: zone_of_value(column, cell) for cell in set(cells)}
        if len(zones) == 1 and (only := zones[cells[0]]).zones:
            return evolve(stamps, zone=only._replace(where=f"The column {column}"))
        easts = {cell: _east(cell, zone) for cell, zone in zones.items()}
        if None not in easts.values():
            east = np.repeat([easts[cell] for cell in cells], len(columns.across) or 1)
            return evolve(stamps, east=east.astype(np.int64))
    return evolve(stamps, zone=stated_zone(headers, table.remarks))


def _east(cell: str, stated: StatedZone) -> int | None:
    """The offset that one row's zone stands for."""
    if cell.upper() in ZONE_HOURS:
        return 3600 * ZONE_HOURS[cell.upper()]
    found = {offset for zone in stated.zones for offset in offsets(zone)}
    return found.pop() if len(found) == 1 else None


def _from_column(table: Table, column: str, date_order: str | None) -> RowTimes:
    cells = table.cells(column)
    edge, zone = "end" if says_end(column) else None, StatedZone()
    if SERIAL.fullmatch(cells[0].strip()):
        values = table.numbers(column)
        if values[0] < 1e5:
            clock = (values - _EXCEL_1970) * DAY
        else:
            clock, zone = values / (1000 if values[0] > 1e11 else 1), StatedZone(("UTC",), True)
        _refuse(table, column, (clock < 0) | (clock > 200 * 365 * DAY), "a date")
        return RowTimes(clock=np.round(clock).astype(np.int64), place=table.place, edge=edge, zone=zone)
    dates, seconds, east = split_stamps(cells)
    days, has_year, notes = parse_dates(dates, date_order, table.place)
    _refuse(table, column, seconds > DAY, "a time of day")
    if np.isnan(east).any() and np.isnan(east).mean() < 0.5:
        _refuse(table, column, np.isnan(east), "a time with its offset from UTC, as the others are")
    return RowTimes(
        clock=days * DAY + np.round(seconds).astype(np.int64),
        place=table.place,
        east=None if np.isnan(east).any() else east.astype(np.int64),
        edge="start" if split_stamp(cells[0]).is_range else edge or _edge_of(column, seconds),
        has_year=has_year,
        notes=notes,
    )


def _edge_of(column: str, seconds: np.ndarray) -> str | None:
    if re.search(r"start|begin|anfang", column, re.IGNORECASE):
        return "start"
    return "end" if says_end(column) or (seconds.max() == DAY and seconds.min() > 0) else None


def _from_parts(table: Table, parts: dict[str, str]) -> RowTimes:
    month, day = _months(table, parts["month"]), _counts(table, parts["day"], 31)
    if "year" in parts:
        year = _counts(table, parts["year"], 9999)
    else:
        year = np.full(len(table), nominal_year(bool(((month == 2) & (day == 29)).any())))
    days = [day_number(*date) for date in zip(year.tolist(), month.tolist(), day.tolist(), strict=True)]
    if None in days:
        row = days.index(None)
        raise InputError(f"{table.place(row)}: {year[row]}-{month[row]}-{day[row]} is not a date.")
    return RowTimes(clock=np.array(days, dtype=np.int64) * DAY, place=table.place, has_year="year" in parts)


def _months(table: Table, column: str) -> np.ndarray:
    if table.is_numeric(column):
        return _counts(table, column, 12)
    cells = table.text(column)
    known = {cell: month_number(cell) or 0 for cell in set(cells)}
    months = np.array([known[cell] for cell in cells])
    _refuse(table, column, months == 0, "a month's name")
    return months


def times_of_day(table: Table, column: str) -> tuple[np.ndarray, str | None]:
    """A column of clock times in seconds since midnight, and which end of the interval they mark."""
    cells = table.cells(column)
    written = {cell: split_stamp(cell) for cell in set(cells)}
    seconds = np.array([None if written[cell].date else written[cell].seconds for cell in cells], dtype=float)
    _refuse(table, column, np.isnan(seconds), "a time of day")
    edge = "start" if written[cells[0]].is_range else _edge_of(column, seconds)
    return np.round(seconds).astype(np.int64), edge


def _with_time(table: Table, dates: RowTimes, column: str) -> RowTimes:
    seconds, edge = times_of_day(table, column)
    _refuse(table, column, seconds > DAY + 3600, "a time of day")
    midnight = dates.clock // DAY * DAY
    closes = _closes_days(seconds, midnight)
    east = split_stamps(table.cells(column))[2]
    return evolve(
        dates,
        clock=midnight + seconds + DAY * closes,
        east=None if np.isnan(east).any() else east.astype(np.int64),
        edge=edge or ("end" if closes.any() else None),
        midnight=midnight if seconds.max() > DAY else None,
    )


def _closes_days(seconds: np.ndarray, midnight: np.ndarray) -> np.ndarray:
    """Where 00:00 follows the evening of its own date, and so stands for 24:00."""
    closes = np.zeros(len(seconds), dtype=bool)
    if len(seconds) > 2 and 0 < seconds[0] < seconds[1] and (np.diff(midnight) >= 0).all():
        closes[1:] = (seconds[1:] == 0) & (seconds[:-1] == seconds.max()) & (np.diff(midnight) == 0)
    return closes if closes.sum() == (seconds == 0).sum() else np.zeros_like(closes)


def _with_count(table: Table, dates: RowTimes, parts: dict[str, str]) -> RowTimes:
    """Dates with a numbered hour or step. Numbers from 1 name the interval that ends there."""
    column = parts.get("hour") or parts["step"]
    count = table.numbers(column)
    _refuse(table, column, (count < 0) | (count > 2400), "an hour or step of the day")
    midnight = dates.clock // DAY * DAY
    stamps = evolve(dates, east=None)
    if "hour" in parts and count.max() > 100:  # 1330 for half past one
        seconds = count // 100 * 3600 + count % 100 * 60
    elif "hour" in parts and count.max() <= 1 and (count % 1).any():  # Excel's fraction of a day
        seconds = count * DAY
    elif "hour" in parts and count.max() <= 25 and ("minute" in parts or (count % 1).any()):
        seconds = count * 3600 + (60 * _counts(table, parts["minute"], 60) if "minute" in parts else 0)
        seconds -= 3600 * (count.min() == 1 and count.max() >= 24 and seconds.max() > DAY)
    else:
        _refuse(table, column, count % 1 > 0, "a whole number")
        from_one = count.min() >= 1 and (says_end(column) or "hour" not in parts or count.max() >= 24)
        hourly = "hour" in parts and count.max() <= 25
        seconds = (count - from_one) * (
            3600 if hourly else _counted_step(table.source, count.max() + 1 - from_one)
        )
        if hourly and "step" in parts:
            within = _counts(table, parts["step"], 60)
            seconds += (within - within.min()) * 3600 / (np.ptp(within) + 1)
        if from_one:
            return evolve(
                stamps, clock=midnight + seconds.astype(np.int64), edge="numbered", midnight=midnight
            )
        stamps = evolve(stamps, midnight=midnight)
    return evolve(stamps, clock=midnight + np.round(seconds).astype(np.int64), edge=_edge_of(column, seconds))


def _counted_step(source: str, most: float) -> int:
    """The step in seconds of a day whose steps run up to `most`, allowing for a clock change."""
    for step in (3600, 1800, 900, 600, 300, 60):
        if most * step in (DAY - 3600, DAY, DAY + 3600):
            return step
    raise InputError(
        f"{source}: steps are numbered up to {most:g}, which is no whole day. Add a column of times."
    )


def _across(table: Table, dates: RowTimes, columns: Sequence[str]) -> RowTimes:
    times = day_steps(columns)
    seconds = np.array([time.seconds for time in times.values()], dtype=np.int64)
    counted = not any(":" in column for column in columns)
    if counted:
        count = seconds // 3600
        seconds = (count - count.min()) * _counted_step(table.source, int(np.ptp(count)) + 1)
        edge: str | None = "numbered" if count.min() else "start"
    else:
        seconds += DAY * ((seconds == 0) & (np.arange(len(seconds)) > 0))
        edge = "start" if times[columns[0]].is_range else _edge_of("", seconds)
    midnight = np.repeat(dates.clock // DAY * DAY, len(columns))
    return evolve(
        dates,
        clock=midnight + np.tile(seconds, len(table)),
        place=lambda at: f"{table.place(at // len(columns))}, column {columns[at % len(columns)]}",
        east=None,
        edge=edge,
        midnight=midnight if counted else None,
    )


def _counts(table: Table, column: str, most: int) -> np.ndarray:
    values = table.numbers(column)
    _refuse(table, column, (values < 0) | (values > most) | (values % 1 > 0), f"a whole number up to {most}")
    return values.astype(np.int64)


def _refuse(table: Table, column: str, wrong: np.ndarray, wanted: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{table.place(row)}: {column} is '{table.cells(column)[row][:40]}', not {wanted}.")
