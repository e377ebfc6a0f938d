"""The tables of a study that name files: its network and its time series."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from attrs import Factory, evolve, frozen

from gridstow.errors import InputError, suggestion
from gridstow.fields import number
from gridstow.files.networks import (
    NetworkFile,
    from_pandapower,
    heads_branches,
    read_injections,
    read_network,
    read_network_tables,
)
from gridstow.files.series.alignment import align, steps_a_day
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
from gridstow.files.tables.sheets import Frame, Source
from gridstow.files.tables.table import Table, TableOptions
from gridstow.files.tables.units import profile_names
from gridstow.grid.network import Injection, Network
from gridstow.model.timeline import UNSTATED, Timeline

_TYPICAL_DAYS = 12
NETWORK_TABLES = ("lines", "buses", "transformers", "loads", "pv", "generators")


def take_frames(table: dict[str, Any], keys: Sequence[str], place: Place) -> dict[str, Frame]:
    """Move out the pandas tables that stand where a file could be named."""
    given = [key for key in keys if isinstance(table.get(key), pd.DataFrame)]
    return {key: Frame(f"the table {(place / key).key}", table.pop(key)) for key in given}


@frozen(kw_only=True)
class NetworkKeys:
    file: str | None = None
    lines: str | None = None
    buses: str | None = None
    transformers: str | None = None
    loads: str | None = None
    pv: str | None = None
    generators: str | None = None
    base_kv: float | None = number(None, above=0)
    slack: tuple[str, ...] = ()
    base_mva: float | None = number(None, above=0)


@frozen(kw_only=True)
class ProfileKeys:
    """Profiles for the units of one kind: for all that have none, and for some by name."""

    profile: str | None = None
    profiles: Mapping[str, str] = Factory(dict)

    def applied(self, units: tuple[Injection, ...], place: Place) -> list[Injection]:
        names = [unit.name for unit in units]
        for name in self.profiles.keys() - names:
            raise (place / "profiles").error(f"the network has no '{name}' here. {suggestion(name, names)}")
        return [
            evolve(unit, profile=self.profiles[unit.name], q_profile=None)
            if unit.name in self.profiles
            else evolve(unit, profile=unit.profile or self.profile)
            for unit in units
        ]


@frozen(kw_only=True)
class TimeKeys:
    profiles: str | None = None
    days_per_year: float | None = number(None, above=0, at_most=366)
    weights: tuple[float, ...] | None = None
    step_minutes: float | None = number(None, above=0, at_most=1440)
    typical_days: int | None = number(None, at_least=0)


def _path(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()


def read_study_network(
    keys: NetworkKeys,
    frames: Mapping[str, Frame],
    options: TableOptions,
    folder: Path,
    place: Place,
    given: Any,
) -> NetworkFile:
    """`given` is a Network or a pandapower net that takes the place of the study's own file."""
    kinds: tuple[Any, ...] = NETWORK_TABLES
    tables: dict[Any, Any] = {kind: _path(folder, name) for kind in kinds if (name := getattr(keys, kind))}
    tables |= frames
    settings: dict[str, Any] = {"base_kv": keys.base_kv, "slack": keys.slack, "base_mva": keys.base_mva}
    if given is not None:
        found = NetworkFile(given) if isinstance(given, Network) else from_pandapower(given)
    elif keys.file is None:
        if "lines" not in tables:
            raise place.error("there is no network. Name its `file`, or its `lines` table.")
        return NetworkFile(read_network_tables(**tables, **settings, options=options))
    elif tables.keys() & kinds[:3]:
        raise place.error("`file` holds the branches and buses. Leave out lines, buses and transformers.")
    else:
        source = keys.file if keys.file.startswith("simbench:") else _path(folder, keys.file)
        found = read_network(source, **settings, options=options, loads_elsewhere="loads" in tables)
    network, notes = found.network, list(found.network.notes)
    for kind in kinds[3:]:
        if kind in tables:
            added = read_injections(tables[kind], kind, options, notes=notes, base_mva=keys.base_mva)
            names = {unit.name for unit in added}
            kept = [unit for unit in getattr(network, kind) if unit.name not in names]
            units = [evolve(unit, bus=bus_named(network, unit.bus)) for unit in added]
            changed: dict[str, Any] = {kind: [*kept, *units]}
            network = evolve(network, **changed)
    return evolve(found, network=evolve(network, notes=notes))


def bus_named(network: Network, name: str) -> str:
    """The bus of that name, or else the only one that its file labels so."""
    if any(bus.name == name for bus in network.buses):
        return name
    labelled = [bus.name for bus in network.buses if bus.label == name]
    return labelled[0] if len(labelled) == 1 else name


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
        source: Source = _path(folder, file) if isinstance(file, str) else file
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
    if not series:
        if path is None:
            return Timeline(steps=steps_a_day(keys.step_minutes or 60), weights=[days]), 0
        timeline = read_profiles(
            path,
            step_minutes=keys.step_minutes,
            weights=keys.weights,
            days_per_year=days,
        )
        return timeline, keys.typical_days or 0
    if keys.weights is not None:
        raise (root / "time").error("dated series weigh each day alike. Leave `weights` out.")
    timeline = align(series, timezone=options.timezone, step_minutes=keys.step_minutes, days_per_year=days)
    embedded = () if found.profiles is None else found.profiles.columns
    unstated = [
        name for name, own in series.items() if not own.unit and not own.rating and name not in embedded
    ]
    timeline = evolve(timeline, units={**dict.fromkeys(unstated, UNSTATED), **timeline.units})
    if path is not None:
        timeline = _with_daily(timeline, read_profiles(path), root / "time" / "profiles")
    return timeline, _TYPICAL_DAYS if keys.typical_days is None else keys.typical_days


def _with_daily(dated: Timeline, day: Timeline, place: Place) -> Timeline:
    """The profiles of one undated day, repeated on every date. A series of the same name wins."""
    if day.periods > 1:
        raise place.error(
            f"{day.periods} undated days cannot be laid over dated series. Give one day, or dates."
        )
    finest = math.lcm(dated.steps, day.steps)
    own = {name: values for name, values in day.profiles.items() if name not in dated.profiles}
    repeated = {
        name: np.tile(
            np.repeat(values[0], finest // day.steps).reshape(dated.steps, -1).mean(axis=1),
            (dated.periods, 1),
        )
        for name, values in own.items()
    }
    return evolve(
        dated,
        profiles={**repeated, **dated.profiles},
        units={**{name: unit for name, unit in day.units.items() if name in own}, **dated.units},
        notes=[*dated.notes, *day.notes],
    )
