"""Dated prices, loads and generation, from files as they are downloaded or from pandas."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from gridstow.errors import InputError, listed, suggestion
from gridstow.files.series.dates import FIRST_YEAR, LAST_YEAR
from gridstow.files.series.row_times import RowTimes, read_row_times
from gridstow.files.series.time_axis import find_time_axis
from gridstow.files.series.time_columns import TimeColumns, find_time_columns
from gridstow.files.series.time_series import (
    SET_TIMEZONE,
    Series,
    SeriesOptions,
    build_series,
    may_be_clock_change,
)
from gridstow.files.series.zones import shown
from gridstow.files.tables.layout import key
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import Table, read_table
from gridstow.files.tables.units import Unit, parse_unit, profile_names, stated_unit, unit_in, without_unit

__all__ = ["Series", "SeriesOptions", "read_all_series", "read_series", "series_from_pandas"]

_WHOLE_DAYS = "value"  # the name of the one series in a table that has a row for each day


def read_series(path: Source, options: SeriesOptions) -> Series:
    """The series in `options.column`, or in the file's only column of values."""
    table, times = _dated_table(path, options)
    columns = [_chosen_column(table, times, options.column)]
    return _from_table(table, times, columns, options)[0]


def read_all_series(path: Source, options: SeriesOptions) -> dict[str, Series]:
    """Every column of values, by its name without a unit in brackets."""
    table, times = _dated_table(path, options)
    columns = _value_columns(table, times)
    return dict(zip(profile_names(columns), _from_table(table, times, columns, options), strict=True))


def series_from_pandas(series: pd.Series, options: SeriesOptions, source: str) -> Series:
    """A series whose index holds its stamps, with or without a time zone."""
    index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
    if (
        not isinstance(index, pd.DatetimeIndex)
        or not ((index.year >= FIRST_YEAR) & (index.year <= LAST_YEAR)).all()
    ):
        raise InputError(f"{source} needs a DatetimeIndex with a date for every value.")
    try:
        readings = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{source} holds values that are not numbers.") from None
    clock = index.tz_localize(None).as_unit("s").to_numpy().astype(np.int64)
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    stamps = RowTimes(
        clock=clock,
        place=lambda row: f"{source}, position {row}",
        east=clock - index.tz_convert(None).as_unit("s").to_numpy().astype(np.int64) if index.tz else None,
        zone=named,
    )
    column = options.column or ("value" if series.name is None else str(series.name))
    return _built(stamps, {column: (readings, unit_in(column))}, options, source, [], lambda *rows: None)[0]


def _dated_table(path: Source, options: SeriesOptions) -> tuple[Table, TimeColumns]:
    table = read_table(path, options=options.table)
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows.")
    for column, wanted in (options.where or {}).items():
        cells = table.text(column, "")
        rows = [row for row, cell in enumerate(cells) if cell.casefold() == str(wanted).strip().casefold()]
        if not rows:
            hint = suggestion(str(wanted), dict.fromkeys(cells))
            raise InputError(f"{table.source} has no row `where` {table.name(column)} is '{wanted}'. {hint}")
        table = table.take(rows)
    times = find_time_columns(table, options.time_column)
    if not times.dated:
        raise InputError(
            f"{table.source} has no dates in its columns {listed(table.columns)}. "
            "Name theirs as `time_column`, or write them as 2024-12-31 23:00."
        )
    return table, times


def _value_columns(table: Table, times: TimeColumns) -> list[str]:
    if times.across:
        return [_WHOLE_DAYS]
    columns = [column for column in table.columns if column not in times.every and table.is_numeric(column)]
    if not columns:
        others = [column for column in table.columns if column not in times.every and table.sample(column)]
        example = f" {others[-1]} holds '{table.sample(others[-1])[0][:40]}'." if others else ""
        raise InputError(f"{table.source} has no column of numbers beside its times.{example}")
    return columns


def _chosen_column(table: Table, times: TimeColumns, wanted: str | None) -> str:
    if wanted is not None and not times.across:
        near = [name for name in table.columns if key(without_unit(name)) == key(wanted)]
        return near[0] if len(near) == 1 and wanted not in table else table.name(wanted)
    columns = _value_columns(table, times)
    # Row numbers and meter numbers are no rivals to a measurement.
    labels = r"column1|index|(meter|site|customer|account|p?node)?(id|no|nr|number)|mpan|ean|nmi"
    measured = [name for name in columns if not re.fullmatch(labels, key(name))] or columns
    if len(measured) > 1:
        raise InputError(
            f"{table.source} has several columns of values. Set `column` to one of: {listed(measured, 20)}."
        )
    return measured[0]


def _from_table(table: Table, times: TimeColumns, columns: list[str], options: SeriesOptions) -> list[Series]:
    stamps = read_row_times(table, times, options.date_order)

    def readings(column: str) -> np.ndarray:
        if times.across:
            return np.column_stack([table.readings(step) for step in times.across]).ravel()
        return table.readings(column)

    def filter_for(first: int, second: int) -> str | None:
        """The `where` that tells two rows apart, in a long table."""
        first, second = (row // (len(times.across) or 1) for row in (first, second))
        for name in table.columns:
            if name not in times.every and name not in columns and name not in times.across:
                cells = table.text(name, "")
                if cells[first] != cells[second] and 2 * len(set(cells)) <= max(len(cells), 4):
                    return f"Set `where` to pick one {name} of: {listed(dict.fromkeys(cells))}."
        return None

    found = {column: (readings(column), _unit(table, column)) for column in columns}
    return _built(stamps, found, options, table.source, table.notes, filter_for)


def _unit(table: Table, column: str) -> Unit | None:
    """The unit in the column's name, in a legend or title, or in a column of units."""
    legends = [line.removeprefix(f"{column}:") for line in table.remarks if line.startswith(f"{column}:")]
    legends += re.findall(rf"\b{re.escape(column)} in ([^\s,;]+)", " ".join(table.remarks))
    if unit := next(filter(None, map(unit_in, [column, *legends])), None):
        return unit
    for before, name in itertools.pairwise(["", *table.columns]):
        if key(name) in ("unit", "units", "uom", "unitofmeasure", "einheit", "unité"):
            units = set(table.text(name, "")) - {""}
            if len(units) == 1 and (column == before or not (before and table.is_numeric(before))):
                return parse_unit(units.pop())
    titled = set(
        filter(None, map(parse_unit, re.findall(r"\bPrices in (\S+)", " ".join(table.remarks), re.I)))
    )
    return titled.pop() if len(titled) == 1 else None


def _built(
    stamps: RowTimes,
    columns: dict[str, tuple[np.ndarray, Unit | None]],
    options: SeriesOptions,
    source: str,
    notes: list[str],
    filter_for: Callable[[int, int], str | None],
) -> list[Series]:
    filled = np.any([~np.isnan(readings) for readings, _ in columns.values()], axis=0)
    if not filled.any():
        raise InputError(f"{source}: {listed(columns)} holds no values.")
    intervals = find_time_axis(stamps, filled, options.timezone, options.stamps)
    first, second = intervals.repeats.T
    if len(first):
        notes = [*notes, f"{stamps.place(second[0])} is the first of {len(first)} repeated rows, left out."]
    series = []
    for column, (readings, unit) in columns.items():
        differ = ~np.isclose(readings[first], readings[second], rtol=1e-12, atol=0, equal_nan=True)
        if differ.any():
            one, other = first[differ.argmax()], second[differ.argmax()]
            cure = filter_for(one, other) or (
                SET_TIMEZONE if may_be_clock_change(stamps.clock[one]) else "Remove one of them."
            )
            raise InputError(
                f"{stamps.place(one)} and {stamps.place(other).split(', ', 1)[-1]} give two values "
                f"for {shown(stamps.clock[one])}. {cure}"
            )
        stated = stated_unit(options.unit, source) if options.unit else unit
        remarks = list(notes)
        if unit and stated and unit != stated:
            remarks.append(f"{column} is marked {unit.name}, but is read as {stated.name} because of `unit`.")
        series.append(
            build_series(
                readings,
                intervals,
                options,
                source=source,
                column=column,
                unit=stated,
                place=stamps.place,
                notes=remarks,
            )
        )
    return series
