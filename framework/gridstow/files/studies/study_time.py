"""The [time] and [series] tables of a study, with the profiles that its network brings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from gridstow.errors import InputError, listed, suggestion
from gridstow.fields import number
from gridstow.files.networks import (
    NetworkFile,
    heads_branches,
)
from gridstow.files.networks.network_file import Shape
from gridstow.files.series.alignment import FINEST_DEFAULT_MINUTES, align, steps_a_day
from gridstow.files.series.dates import nominal_year
from gridstow.files.series.day_profiles import is_dated, read_profiles
from gridstow.files.series.options import EVERY_OPTION, several
from gridstow.files.series.reader import (
    Series,
    SeriesOptions,
    open_series,
    read_all_series,
    read_series,
    series_from_full_frame,
    series_from_pandas,
)
from gridstow.files.series.zones import find_zone
from gridstow.files.studies import schema
from gridstow.files.studies.schema import Place
from gridstow.files.studies.sources import path_in, take_frames
from gridstow.files.tables.sheets import Frame, Source
from gridstow.files.tables.table import Table, TableOptions
from gridstow.files.tables.units import profile_names
from gridstow.grid.network import Network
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
    place = root / "time"
    schema.check_keys(time, schema.keys(TimeKeys) + schema.keys(SeriesOptions), place)
    frame = take_frames(time, ["profiles"], place).get("profiles")
    options = schema.fill(SeriesOptions, schema.take(time, SeriesOptions), place)
    keys, files = schema.fill(TimeKeys, time, place), _Files(folder)
    profiles = keys.profiles or frame
    if not profiles:
        with _at(place):
            why = "it is for `profiles`, and there are none. Put it under its [series.NAME]."
            options.refuse(EVERY_OPTION - {"timezone", "year"}, why)
    # Without `profiles`, the year is that of every series which names none.
    shared = SeriesOptions(year=None if profiles else options.year)
    series: dict[str, Series] = {}
    if found.profiles is not None:
        series |= series_from_full_frame(found.profiles, shared, found.network.source)
    undated = None
    if frame and isinstance(frame.table.index, pd.DatetimeIndex | pd.PeriodIndex):
        series |= _of_frame(frame, options)
    elif profiles and is_dated(table := files.table(profiles, options), time_column=options.time_column):
        series |= read_all_series(table, options)
    elif profiles:
        undated = table
    series |= {
        name: files.series(name, own, shared.year, root / "series" / name) for name, own in named.items()
    }

    # The study's own profiles take the place of the file's shapes of the same name.
    given = {name.casefold() for name in (*series, *profile_names(undated.columns if undated else []))}
    shapes = {name: shape for name, shape in found.shapes.items() if name not in given}
    yearly = {name: shape for name, shape in shapes.items() if _is_year(shape)}
    series |= {
        name: _yearly(shape, name, found.network.source, options.year) for name, shape in yearly.items()
    }
    daily = {name: shape.values for name, shape in shapes.items() if name not in yearly}
    # The time zone is that of the feeder's clocks too, and the year that of its shapes.
    of_days = evolve(options, timezone=None, year=None if yearly else options.year)
    if not series:
        finest = min([60, *(shape.step_minutes for shape in shapes.values())])
        timeline = _undated(undated, of_days, keys, finest, place)
        if options.timezone:
            find_zone(options.timezone)
            note = "`timezone` has no effect, as no series has dates: every day is on the feeder's own clock."
            timeline = evolve(timeline, notes=[*timeline.notes, note])
        return _with_daily(timeline, daily), (keys.typical_days or 0) if undated else 0
    if keys.weights is not None:
        raise place.error("dated series weigh each day alike. Leave `weights` out.")
    timeline = align(
        series,
        timezone=options.timezone,
        step_minutes=keys.step_minutes,
        days_per_year=keys.days_per_year or 365,
        loads=_of_loads(found.network, series),
    )
    embedded = {*shapes, *(() if found.profiles is None else found.profiles.columns)}
    unstated = [
        name for name, own in series.items() if not own.unit and not own.rating and name not in embedded
    ]
    timeline = evolve(timeline, units={**dict.fromkeys(unstated, UNSTATED), **timeline.units})
    if undated:
        day = read_profiles(undated, options=of_days)
        if day.periods > 1:
            raise (place / "profiles").error(
                f"{day.periods} undated days cannot be laid over dated series. Give one day, or dates."
            )
        units = {name: unit for name, unit in day.units.items() if name not in timeline.profiles}
        timeline = evolve(timeline, units={**units, **timeline.units}, notes=[*timeline.notes, *day.notes])
        daily |= {name: values[0] for name, values in day.profiles.items()}
    return _with_daily(timeline, daily), _TYPICAL_DAYS if keys.typical_days is None else keys.typical_days


@contextmanager
def _at(place: Place) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise place.error(str(error)) from None


class _Files:
    """Each is read once, however many series it holds."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._opened = folder, dict[tuple[str, TableOptions], Table]()

    def table(self, file: str | Frame, options: SeriesOptions) -> Table:
        source: Source = path_in(self._folder, file) if isinstance(file, str) else file
        known = (file if isinstance(file, str) else file.name, options.table)
        if known not in self._opened:
            self._opened[known] = open_series(source, options)
            if heads_branches(self._opened[known].columns):
                raise InputError(f"{source.name} is a table of branches. Name it under [network].")
        return self._opened[known]

    def series(self, name: str, table: Any, year: int | None, place: Place) -> Series:
        """That of one [series.NAME]."""
        table = {"data": table} if isinstance(table, pd.Series) else table
        table = {"file": table} if isinstance(table, str) else schema.as_table(table, place)
        table = table if year is None else {"year": year, **table}
        if isinstance(table.get("data"), pd.Series):
            values = table.pop("data")
            return series_from_pandas(
                values, schema.fill(SeriesOptions, table, place), f"the series '{name}'"
            )
        schema.check_keys(table, ["file", *schema.keys(SeriesOptions)], place)
        if "file" not in table:
            raise place.error("'file' is missing. Name the CSV or Excel file.")
        file = schema.convert(table.pop("file"), str, place / "file")
        options = schema.fill(SeriesOptions, table, place)
        return read_series(self.table(file, options), options)


def _of_frame(frame: Frame, options: SeriesOptions) -> dict[str, Series]:
    """The columns of a pandas table with a dated index."""
    columns = list(map(str, frame.table.columns))
    named = dict(zip(profile_names(columns), zip(columns, frame.table.items(), strict=True), strict=True))
    wanted = several(options.column)
    for name in set(wanted) - {*named, *columns}:
        raise InputError(f"{frame.name} has no column '{name}'. {suggestion(name, columns)}")
    return {
        name: series_from_pandas(values, evolve(options, column=None), f"{frame.name}, column '{name}'")
        for name, (column, (_, values)) in named.items()
        if not wanted or {name, column} & set(wanted)
    }


def _undated(
    table: Table | None, options: SeriesOptions, keys: TimeKeys, finest: int, place: Place
) -> Timeline:
    """The days of a study with no dated series. Without a `table` there is one, in the `finest` steps."""
    days = keys.days_per_year or 365
    if table:
        timeline = read_profiles(
            table, options=options, step_minutes=keys.step_minutes, weights=keys.weights, days_per_year=days
        )
    else:
        with _at(place):
            options.refuse(["year"], "the study has no dated series. Leave it out.")
        if keys.weights is not None and (len(keys.weights) != 1 or not 0 < keys.weights[0] <= 366):
            raise place.error("without `profiles` the study has one day. Give `weights` one number of days.")
        minutes = keys.step_minutes or max(finest, FINEST_DEFAULT_MINUTES)
        timeline = Timeline(steps=steps_a_day(minutes), weights=keys.weights or [days])
    if keys.days_per_year and not math.isclose(total := timeline.weights.sum(), days):
        note = f"`days_per_year` is not used, as the days have weights of their own, {total:g} in all."
        timeline = evolve(timeline, notes=[*timeline.notes, note])
    return timeline


def _of_loads(network: Network, series: Mapping[str, Series]) -> list[str]:
    """The series that loads follow, by the energy that they stand for."""
    names = {name.casefold(): name for name in sorted(series)} | {name: name for name in series}
    mean = cache(lambda name: float(np.nanmean(np.abs(series[name].converted()[0]))))
    energy: dict[str, float] = defaultdict(float)
    for load in network.loads:
        for profile, kw in ((load.profile, abs(load.p_kw or 1)), (load.q_profile, 0)):
            if profile and (name := names.get(profile) or names.get(profile_names([profile])[0].casefold())):
                energy[name] += kw * mean(name)
    return sorted(energy, key=lambda name: (-energy[name], name))


def _is_year(shape: Shape) -> bool:
    return len(shape.values) * shape.step_minutes > 1440


def _yearly(shape: Shape, name: str, source: str, year: int | None) -> Series:
    """As a typical year."""
    stamps = pd.date_range(
        str(nominal_year(False)), periods=len(shape.values), freq=f"{shape.step_minutes}min"
    )
    series = series_from_pandas(pd.Series(shape.values, stamps), SeriesOptions(running_total=False), source)
    return evolve(series, column=name, has_year=False, year=year)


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
