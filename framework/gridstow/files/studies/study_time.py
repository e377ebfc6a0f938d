"""The [time] and [series] tables of a study, with the profiles that its network brings."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from gridstow.errors import InputError, listed
from gridstow.fields import number
from gridstow.files.networks import (
    NetworkFile,
    heads_branches,
)
from gridstow.files.networks.network_file import Shape
from gridstow.files.series.alignment import FINEST_DEFAULT_MINUTES, align, steps_a_day
from gridstow.files.series.dates import nominal_year
from gridstow.files.series.day_profiles import is_dated, read_profiles
from gridstow.files.series.reader import (
    Series,
    SeriesOptions,
    open_series,
    read_all_series,
    read_series,
    series_from_pandas,
)
from gridstow.files.studies import schema
from gridstow.files.studies.schema import Place
from gridstow.files.studies.sources import path_in, take_frames
from gridstow.files.tables.sheets import Frame, Source
from gridstow.files.tables.table import Table, TableOptions
from gridstow.files.tables.units import profile_names
from gridstow.model.timeline import UNSTATED, Timeline

_TYPICAL_DAYS = 12


@frozen(kw_only=True)
class TimeKeys:
    profiles: str | None = None
    days_per_year: float | None = number(None, above=0, at_most=366)
    weights: tuple[float, ...] | None = None
    step_minutes: float | None = number(None, above=0, at_most=1440)
    typical_days: int | None = number(None, at_least=0)


def read_timeline(
    time: dict[str, Any], named: dict[str, Any], found: NetworkFile, folder: Path, root: Place
) -> tuple[Timeline, int]:
    """All the study's profiles on common days, and the number of typical days to reduce them to."""
    schema.check_keys(time, schema.keys(TimeKeys) + schema.keys(SeriesOptions), root / "time")
    frame = take_frames(time, ["profiles"], root / "time").get("profiles")
    options = schema.fill(SeriesOptions, schema.take(time, SeriesOptions), root / "time")
    keys = schema.fill(TimeKeys, time, root / "time")
    series: dict[str, Series] = {}
    if found.profiles is not None:
        for name, values in found.profiles.items():
            series[str(name)] = series_from_pandas(values, SeriesOptions(), found.network.source)
    opened: dict[tuple[str, TableOptions], Table] = {}

    def table_of(file: str | Frame, own: SeriesOptions) -> Table:
        """A file is read once, however many series it holds."""
        source: Source = path_in(folder, file) if isinstance(file, str) else file
        known = (file if isinstance(file, str) else file.name, own.table)
        if known not in opened:
            opened[known] = open_series(source, own)
            if heads_branches(opened[known].columns):
                raise InputError(f"{source.name} is a table of branches. Name it under [network].")
        return opened[known]

    path = None
    if frame and isinstance(frame.table.index, pd.DatetimeIndex | pd.PeriodIndex):
        names = profile_names(list(map(str, frame.table.columns)))
        for name, (_, values) in zip(names, frame.table.items(), strict=True):
            series[name] = series_from_pandas(values, options, f"{frame.name}, column '{name}'")
    elif profiles := keys.profiles or frame:
        path = table_of(profiles, options)
        if is_dated(path):
            series, path = series | read_all_series(path, options), None
    for name, table in named.items():
        table = {"data": table} if isinstance(table, pd.Series) else table
        table = {"file": table} if isinstance(table, str) else schema.as_table(table, root / "series" / name)
        if isinstance(table.get("data"), pd.Series):
            values = table.pop("data")
            own = schema.fill(SeriesOptions, table, root / "series" / name)
            series[name] = series_from_pandas(values, own, f"the series '{name}'")
            continue
        schema.check_keys(table, ["file", *schema.keys(SeriesOptions)], root / "series" / name)
        if "file" not in table:
            raise (root / "series" / name).error("'file' is missing. Name the CSV or Excel file.")
        file = schema.convert(table.pop("file"), str, root / "series" / name / "file")
        own = schema.fill(SeriesOptions, table, root / "series" / name)
        series[name] = read_series(table_of(file, own), own)

    days = keys.days_per_year or 365
    table_days = (
        None
        if path is None
        else read_profiles(path, step_minutes=None if series else keys.step_minutes, days_per_year=days)
    )
    # The study's own profiles take the place of the file's shapes of the same name.
    given = {name.casefold() for name in (*series, *(table_days.profiles if table_days else ()))}
    shapes = {name: shape for name, shape in found.shapes.items() if name not in given}
    for name, shape in shapes.items():
        series |= {name: _yearly(shape, name, found.network.source)} if _is_year(shape) else {}
    daily = {name: shape.values for name, shape in shapes.items() if not _is_year(shape)}
    if not series:
        if table_days is None:
            finest = min([60, *(shape.step_minutes for shape in shapes.values())])
            minutes = keys.step_minutes or max(finest, FINEST_DEFAULT_MINUTES)
            return _with_daily(Timeline(steps=steps_a_day(minutes), weights=[days]), daily), 0
        if path is not None and keys.weights is not None:
            table_days = read_profiles(path, step_minutes=keys.step_minutes, weights=keys.weights)
        return _with_daily(table_days, daily), keys.typical_days or 0
    if keys.weights is not None:
        raise (root / "time").error("dated series weigh each day alike. Leave `weights` out.")
    timeline = align(series, timezone=options.timezone, step_minutes=keys.step_minutes, days_per_year=days)
    embedded = {*shapes, *(() if found.profiles is None else found.profiles.columns)}
    unstated = [
        name for name, own in series.items() if not own.unit and not own.rating and name not in embedded
    ]
    timeline = evolve(timeline, units={**dict.fromkeys(unstated, UNSTATED), **timeline.units})
    if table_days:
        if table_days.periods > 1:
            raise (root / "time" / "profiles").error(
                f"{table_days.periods} undated days cannot be laid over dated series. Give one day, or dates."
            )
        units = {name: unit for name, unit in table_days.units.items() if name not in timeline.profiles}
        timeline = evolve(
            timeline, units={**units, **timeline.units}, notes=[*timeline.notes, *table_days.notes]
        )
        daily |= {name: values[0] for name, values in table_days.profiles.items()}
    return _with_daily(timeline, daily), _TYPICAL_DAYS if keys.typical_days is None else keys.typical_days


def _is_year(shape: Shape) -> bool:
    return len(shape.values) * shape.step_minutes > 1440


def _yearly(shape: Shape, name: str, source: str) -> Series:
    """As a typical year."""
    stamps = pd.date_range(
        str(nominal_year(False)), periods=len(shape.values), freq=f"{shape.step_minutes}min"
    )
    series = series_from_pandas(pd.Series(shape.values, stamps), SeriesOptions(running_total=False), source)
    return evolve(series, column=name, has_year=False)


def _with_daily(timeline: Timeline, daily: Mapping[str, np.ndarray]) -> Timeline:
    """Profiles of one day, repeated on every day. One that the timeline has already stays."""
    repeated, averaged = {}, dict[str, list[str]]()
    for name, values in daily.items():
        if len(values) > timeline.steps and name not in timeline.profiles:
            own, steps = 1440 / len(values), 1440 / timeline.steps
            note = f"Steps of {own:g} minutes are averaged into steps of {steps:g}."
            averaged.setdefault(note, []).append(name)
        finest = np.repeat(values, math.lcm(timeline.steps, len(values)) // len(values))
        repeated[name] = np.tile(finest.reshape(timeline.steps, -1).mean(axis=1), (timeline.periods, 1))
    notes = [*timeline.notes, *(f"{listed(names, 3)}: {note}" for note, names in averaged.items())]
    return evolve(timeline, profiles={**repeated, **timeline.profiles}, notes=notes)
