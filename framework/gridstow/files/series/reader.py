"""Dated prices, loads and generation, from files as they are downloaded or from pandas."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import Factory, frozen

from gridstow.errors import InputError, listed
from gridstow.files.series.clock_changes import SET_TIMEZONE, may_be_clock_change
from gridstow.files.series.dates import FIRST_YEAR, LAST_YEAR
from gridstow.files.series.long_tables import filling_rows, picked, telling_column
from gridstow.files.series.options import OF_A_FILE, SeriesOptions, several
from gridstow.files.series.row_times import RowTimes, read_row_times
from gridstow.files.series.running_total import is_running_total
from gridstow.files.series.stated_zone import StatedZone
from gridstow.files.series.steps import Uneven
from gridstow.files.series.time_axis import MAX_STEPS, TimeAxis, find_time_axis
from gridstow.files.series.time_columns import TimeColumns, find_time_columns
from gridstow.files.series.time_series import Series, build_series
from gridstow.files.series.zones import shown
from gridstow.files.tables.delimited import TooLong
from gridstow.files.tables.layout import key
from gridstow.files.tables.sheets import Source, sheet_names
from gridstow.files.tables.stated_units import Claim, Stated, stated_units
from gridstow.files.tables.table import Table, open_table
from gridstow.files.tables.units import KW, OF_SERIES, PER_KWH, Unit, profile_names, stated_unit, unit_in

__all__ = [
    "Series",
    "SeriesOptions",
    "open_series",
    "read_all_series",
    "read_series",
    "series_from_full_frame",
    "series_from_pandas",
]

_WHOLE_DAYS = "value"  # the name of the one series in a table that has a row for each day
# Row numbers and meter numbers are no rivals to a measurement.
_LABEL = re.compile(
    r"column1|index|(meter|site|customer|account|p?node)?(id|no|nr|number)|mpan|ean|nmi|prm|cups"
)
_IS_NO = {
    KW: re.compile(
        r"pri[cjsx]|preis|prezzo|precio|cost|tarif|lmp|rrp|temp|volt|current|speed|factor|irradia"
    ),
    PER_KWH: re.compile(r"load|demand|volume|consum|usage|power|generation|pv|temp"),
    None: re.compile(r"pri[cjsx]|preis|cost|tarif"),
}


def open_series(path: Source | Table, options: SeriesOptions) -> Table:
    """The table of a file of series or of typical days. The readers take it in place of the file."""
    if isinstance(path, Table):
        return path
    if options.sheet and not sheet_names(path):
        options.refuse(["sheet"], f"{path.name} is no workbook. Leave it out.")
    try:
        return open_table(path, (), options.table, None if options.where else MAX_STEPS)
    except TooLong as error:
        raise InputError(
            f"{error}, the limit for the steps of a series. Export a shorter time or longer steps. "
            "If it holds several series below each other, pick one with `where`."
        ) from None


def read_series(path: Source | Table, options: SeriesOptions) -> Series:
    """The series in `options.column`, or in the file's only column of values."""
    rows, table, times = _dated_rows(open_series(path, options), options)
    values = _value_columns(table, times)
    if not (columns := _named_columns(table, times, options)):
        values = [name for name in values if name not in table.side_columns] or values
        columns = [name for name in values if not _LABEL.fullmatch(key(name))] or values
        if len(columns) > 1:
            raise InputError(
                f"{table.source} has several columns of values. "
                f"Set `column` to one of: {listed(columns, 20)}."
            )
    return rows.series([_columns(table, times, columns, values)], options)[0]


def read_all_series(path: Source | Table, options: SeriesOptions) -> dict[str, Series]:
    """Every column of values, or each in `options.column`, by its name without a unit in brackets."""
    rows, table, times = _dated_rows(open_series(path, options), options)
    values = _value_columns(table, times)
    columns = _named_columns(table, times, options) or values
    each = [{name: column} for name, column in _columns(table, times, columns, values).items()]
    return dict(zip(profile_names(columns), rows.series(each, options), strict=True))


def _named_columns(table: Table, times: TimeColumns, options: SeriesOptions) -> list[str]:
    if not times.across:
        return [table.name(name) for name in several(options.column)]
    if several(options.column) != [_WHOLE_DAYS]:
        why = f"{table.source} is one series, in a row for each day. Leave it out, or use `where`."
        options.refuse(["column"], why)
    return []


def series_from_pandas(series: pd.Series, options: SeriesOptions, source: str) -> Series:
    """A series whose index holds its stamps, with or without a time zone."""
    rows = _rows_of(series.index, options, source)
    return rows.series([_column_of(series, options, source)], options)[0]


def series_from_full_frame(frame: pd.DataFrame, options: SeriesOptions, source: str) -> dict[str, Series]:
    """Each column of a frame that has no blanks, so that its times need to be read only once."""
    columns = [_column_of(series, options, source) for _, series in frame.items()]
    found = _rows_of(frame.index, options, source).series(columns, options)
    return dict(zip(map(str, frame.columns), found, strict=True))


def _column_of(series: pd.Series, options: SeriesOptions, source: str) -> _Columns:
    try:
        readings = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{source} holds values that are not numbers.") from None
    name = " + ".join(several(options.column)) or ("value" if series.name is None else str(series.name))
    return {
        name: (readings, Stated(name, [Claim(unit, "by its name")] if (unit := unit_in(name)) else [], []))
    }


def _rows_of(index: pd.Index, options: SeriesOptions, source: str) -> _Rows:
    options.refuse(OF_A_FILE, f"{source} comes from pandas, and is not read from a file. Leave it out.")
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if (
        not isinstance(index, pd.DatetimeIndex)
        or not ((index.year >= FIRST_YEAR) & (index.year <= LAST_YEAR)).all()
    ):
        raise InputError(f"{source} needs a DatetimeIndex with a date for every value.")
    clock = index.tz_localize(None).as_unit("s").to_numpy().astype(np.int64)
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    stamps = RowTimes(
        clock=clock,
        place=lambda row: f"{source}, position {row}",
        east=clock - index.tz_convert(None).as_unit("s").to_numpy().astype(np.int64) if index.tz else None,
        zone=StatedZone((named,) if named else ()),
    )
    return _Rows(source, stamps, np.zeros(len(clock), dtype=int))


_Columns = Mapping[
    str, tuple[np.ndarray, Stated]
]  # the readings of those that are added up, with their units


@frozen(eq=False)
class _Rows:
    """The rows of a source with their times and registers, and the cures that its other rows suggest."""

    source: str
    stamps: RowTimes
    registers: np.ndarray
    notes: list[str] = Factory(list)
    for_repeats: Callable[[list[str]], str | None] = lambda columns: None
    for_gaps: Callable[[], str | None] = lambda: None

    def series(self, wanted: Sequence[_Columns], options: SeriesOptions) -> list[Series]:
        every = {name: column for columns in wanted for name, column in columns.items()}
        axis, notes = self._axis(every, options), list(self.notes)
        if len(axis.repeats):
            self._check_repeats(axis, every)
            place = self.stamps.place(axis.repeats[0, 1])
            notes.append(f"{place} is the first of {len(axis.repeats)} repeated rows, left out.")
        found = []
        for columns in wanted:
            own = list(notes)
            found.append(
                build_series(
                    {name: readings for name, (readings, _) in columns.items()},
                    settled_unit([stated for _, stated in columns.values()], options, self.source, own),
                    axis,
                    options,
                    source=self.source,
                    place=self.stamps.place,
                    notes=own,
                    other_rows=self.for_gaps,
                )
            )
        return found

    def _axis(self, columns: _Columns, options: SeriesOptions) -> TimeAxis:
        filled = np.any([~np.isnan(readings) for readings, _ in columns.values()], axis=0)
        if not filled.any():
            raise InputError(f"{self.source}: {listed(columns)} holds no values.")
        try:
            return find_time_axis(self.stamps, filled, self.registers, options)
        except Uneven:
            if options.running_total is False:
                raise
            axis = find_time_axis(self.stamps, filled, self.registers, options, uneven=True)
            for readings, stated in columns.values():
                unit = settled_unit([stated], options, self.source, [])
                registers = np.where(axis.rows >= 0, readings[axis.rows], np.nan)
                found = any(is_running_total(own, axis.step, unit is not None) for own in registers)
                if not (options.running_total or (found and (unit is None or unit.per_step))):
                    raise
            return axis

    def _check_repeats(self, axis: TimeAxis, columns: _Columns) -> None:
        (first, second), stamps = axis.repeats.T, self.stamps
        for readings, _ in columns.values():
            differ = ~np.isclose(readings[first], readings[second], rtol=1e-12, atol=0, equal_nan=True)
            if not differ.any():
                continue
            one, other = first[differ.argmax()], second[differ.argmax()]
            # Clocks repeat an hour a year; a long table repeats them all.
            clocks = stamps.clock[first[differ]]
            if len(np.unique(clocks // 3600)) < 100 and all(map(may_be_clock_change, clocks[:500])):
                cure = "Remove one of them." if stamps.east is not None else SET_TIMEZONE
            else:
                cure = self.for_repeats(list(columns)) or "Remove one of them."
            raise InputError(
                f"{stamps.place(one)} and {stamps.place(other).split(', ', 1)[-1]} give two values "
                f"for {shown(stamps.clock[one])}. {cure}"
            )


def settled_unit(
    columns: Sequence[Stated], options: SeriesOptions, source: str, notes: list[str]
) -> Unit | None:
    """The one unit of some columns: the `unit` option, or else what their file states."""
    if options.unit:
        given = stated_unit(options.unit, source)
        for stated in columns:
            if other := [claim.unit for claim in stated.own or stated.general if claim.unit != given]:
                notes.append(
                    f"{stated.column} is marked {other[0].name}, but is read as {given.name} "
                    "because of `unit`."
                )
        return given
    cure = "Set `unit` to the right one, or pick the rows of one with `where`."
    units = {stated.settled(source, cure, notes) for stated in columns}
    if len(units) > 1:
        names = listed(stated.column for stated in columns)
        raise InputError(f"{source}: {names} differ in their units. Pick others, or set `unit`.")
    unit = units.pop()
    return unit if unit and unit.target in OF_SERIES else None


def _dated_rows(whole: Table, options: SeriesOptions) -> tuple[_Rows, Table, TimeColumns]:
    if not len(whole):
        raise InputError(f"{whole.source} has a header but no rows.")
    where = options.where or {}
    rows, registers = picked(whole, where)
    table = whole.take(rows) if where else whole
    times = find_time_columns(table, options.time_column)
    if not times.dated:
        raise InputError(
            f"{table.source} has no dates in its columns {listed(table.columns)}. "
            "Name theirs as `time_column`, or write them as 2024-12-31 23:00. "
            "Undated days belong under time.profiles."
        )
    stamps = read_row_times(table, times, options.date_order)
    if stamps.edge == "numbered" and options.stamps == "start":
        why = f"{table.source} numbers its steps from 1, so each number marks the end of one. Leave it out."
        options.refuse(["stamps"], why)
    found = _Rows(
        table.source,
        stamps,
        np.repeat(registers, len(times.across) or 1),
        table.notes,
        lambda columns: telling_column(table, stamps.clock, {*times.every, *times.across, *columns}),
        lambda: filling_rows(whole, times, where),
    )
    return found, table, times


def _value_columns(table: Table, times: TimeColumns) -> list[str]:
    if times.across:
        return [_WHOLE_DAYS]
    columns = [column for column in table.columns if column not in times.every and table.is_numeric(column)]
    if not columns:
        others = [column for column in table.columns if column not in times.every and table.sample(column)]
        example = f" {others[-1]} holds '{table.sample(others[-1])[0][:40]}'." if others else ""
        raise InputError(f"{table.source} has no column of numbers beside its times.{example}")
    return columns


def _columns(table: Table, times: TimeColumns, names: list[str], values: list[str]) -> _Columns:
    if times.across:
        readings = np.column_stack([table.readings(step) for step in times.across]).ravel()
        stated = stated_units(table, times.across, fits_series)[times.across[-1]]
        return {_WHOLE_DAYS: (readings, stated._replace(column=_WHOLE_DAYS))}
    stated_of = stated_units(table, list(dict.fromkeys([*values, *names])), fits_series)
    return {name: (table.readings(name), stated_of[name]) for name in names}


def fits_series(column: str, unit: Unit, subject: str) -> bool:
    """Whether a unit that a title gives can be meant for this column."""
    name = key(column)
    return unit.target in OF_SERIES and not (_IS_NO[unit.target].search(name) or _LABEL.fullmatch(name))
