"""The columns of a table that tell the time, found by their names and their cells."""

from __future__ import annotations

import re
from collections.abc import Sequence

from attrs import field, frozen

from gridstow.files.series.dates import Written, month_number, readings, split_stamp
from gridstow.files.series.stated_zone import zone_in
from gridstow.files.tables.layout import key, kind
from gridstow.files.tables.numbers import is_number
from gridstow.files.tables.table import Table

SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?|1\d{9}(\d{3})?(\.\d+)?")  # Excel's days, or Unix time

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año|ano|anno|rok",
    "month": "month(name)?|mon?|mm|monat|mois|m[eê]s|mese|maand",
    "day": "day(ofmonth)?|dy|dd|tag|dag|jour|d[ií]a|giorno",
    "hour": "(delivery|opr|trading)?(hours?|hr|he|h)(ending|end|beginning|start|ofday)?|stunde|heure"
    "|h?ora|uur|godzina|time|timeofday|uhrzeit|zeit",
    "minute": "minutes?|min",
    "step": "(settlement|delivery|trading|time)?(period|periodo|interval|step)(id|number)?|sp|ptu|isp",
}
_PART = re.compile("|".join(f"(?P<{part}>{names})" for part, names in _PARTS.items()))
_TIMELIKE = re.compile(r"dat[eaou]|time|stamp|zeit|fecha|epoch|unix|start|utc|^day$|^column1$")
_ENDS = {"end", "ending", "ended", "ende", "bis", "to", "until", "fin", "he"}


@frozen(kw_only=True)
class TimeColumns:
    date: str | None = None  # with or without the time of day
    local: str | None = None  # the same moments on the local clock, beside UTC
    time: str | None = None
    parts: dict[str, str] = field(factory=dict)  # numbered year, month, day, hour, minute and step
    across: list[str] = field(factory=list)  # the steps of a table that has one row a day
    every: set[str] = field(factory=set)  # these and all other columns that hold no measurement

    @property
    def dated(self) -> bool:
        return self.date is not None or {"month", "day"} <= self.parts.keys()


def _words(column: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).lower()))


def says_end(column: str) -> bool:
    return bool(_words(column) & _ENDS or re.search("endtime|enddate|ending|intervalend", key(column)))


def day_steps(columns: Sequence[str]) -> dict[str, Written]:
    """The columns that are named for a time of day, or numbered like hours, with that time."""
    steps = {}
    for column in columns:
        numbered = re.fullmatch(r"(?:h|he|hr|hh|hour|hour ending|period|p)?[ _]?(\d{1,3})h?", column.lower())
        time = Written("", 3600 * int(numbered[1])) if numbered else split_stamp(column)
        if time.seconds is not None and not time.date:
            steps[column] = time
    return steps


def find_time_columns(table: Table, chosen: str | None = None) -> TimeColumns:
    """`chosen` names the column of dates, where there are several."""
    dates: dict[str, list[Written]] = {}
    times = []
    parts: dict[str, str] = {}
    for column in table.columns:
        sample = table.sample(column)
        if all(map(is_number, sample[:3])) and not _TIMELIKE.search(key(column)) and table.is_numeric(column):
            parts |= {part: column} if (part := _part(table, column)) else {}
        elif _holds_dates(column, sample):
            dates[column] = [split_stamp(cell) for cell in sample]
        elif _mostly([_is_time(cell) for cell in sample]):
            times.append(column)
        elif part := _part(table, column):
            parts[part] = column
    every = {*dates, *times, *parts.values()}
    date = (
        table.name(chosen) if chosen else max(dates, key=lambda name: _merit(name, dates[name]), default=None)
    )
    if date and (date not in dates or _has_times(table.sample(date))):
        local = _local_twin(date, [name for name in dates if _has_times(table.sample(name))])
        return TimeColumns(date=date, local=local, every=every | {date})
    time = min(times, key=says_end, default=None)
    steps = {} if time or parts.keys() & {"hour", "step"} else day_steps(table.columns)
    across = list(steps) if len(steps) >= (4 if any(":" in name for name in steps) else 23) else []
    return TimeColumns(date=date, time=time, parts=parts, across=across, every=every)


def _part(table: Table, column: str) -> str | None:
    found = _PART.fullmatch(key(re.sub(r"[\[(].*", "", column)))
    part = found and found.lastgroup
    named = part == "month" and _mostly([bool(month_number(cell)) for cell in table.sample(column)])
    return part if part and (named or table.is_numeric(column)) else None


def _mostly(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _is_time(cell: str) -> bool:
    if kind(cell) == "number":
        return False
    time = split_stamp(cell)
    return time.seconds is not None and not time.date


def _holds_dates(column: str, sample: list[str]) -> bool:
    if _mostly([kind(cell) == "stamp" and not _is_time(cell) for cell in sample]):
        return any(readings(split_stamp(cell).date) for cell in sample)
    return bool(_TIMELIKE.search(key(column))) and _mostly(
        [
            bool(SERIAL.fullmatch(cell) or (_may_be_date(cell) and readings(split_stamp(cell).date)))
            for cell in sample
        ]
    )


def _may_be_date(cell: str) -> bool:
    return (cell.isdigit() and len(cell) >= 8) or (kind(cell) == "text" and not _is_time(cell))


def _has_times(sample: list[str]) -> bool:
    if SERIAL.fullmatch(sample[0]):
        return len(sample[0]) > 9 or any(not cell.isdigit() for cell in sample)
    return len({split_stamp(cell).seconds or 0 for cell in sample}) > 1


def _merit(column: str, sample: list[Written]) -> tuple[bool, ...]:
    """A column that varies within the day, marks starts and is free of clock changes comes first."""
    return (
        len({each.seconds for each in sample}) > 1,
        not says_end(column),
        sample[0].east is not None or zone_in(column).is_utc,
        "local" not in key(column),
    )


def _local_twin(date: str, others: list[str]) -> str | None:
    for other in others:
        twins = other != date and says_end(other) == says_end(date) and not zone_in(other).is_utc
        if twins and (zone_in(date).is_utc or "local" in key(other)):
            return other
    return None
