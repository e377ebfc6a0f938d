"""The [network] table of a study, and the profiles that its loads and plants are given."""

from __future__ import annotations

import fnmatch
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from attrs import Factory, evolve, frozen

from gridstow.errors import listed, suggestion
from gridstow.fields import interval, number
from gridstow.files.networks import (
    NetworkFile,
    from_pandapower,
    read_injections,
    read_network,
    read_network_tables,
)
from gridstow.files.studies.schema import Place
from gridstow.files.studies.sources import path_in
from gridstow.files.tables.sheets import Frame
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import CONNECTION_KEYS, Injection, Network
from gridstow.inverter_control import InverterControl

NETWORK_TABLES = ("lines", "buses", "transformers", "loads", "pv", "generators")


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
    meshed: bool = False
    tap_changers: bool | tuple[str, ...] = False
    tap_band: tuple[float, float] | None = interval(None, within=(0.5, 1.5))
    unrated: tuple[str, ...] = ()
    reactive_limits: bool = False
    max_import_kw: float | None = number(None, at_least=0)
    max_export_kw: float | None = number(None, at_least=0)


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
class ControlKeys:
    """Local controls for the plants of one kind: for all of them, and for some by name. False is none."""

    control: InverterControl | bool | None = None
    controls: Mapping[str, InverterControl | bool] = Factory(dict)

    def applied(self, units: Sequence[Injection], place: Place) -> list[Injection]:
        names = [unit.name for unit in units]
        for name in self.controls.keys() - names:
            raise (place / "controls").error(f"the network has no '{name}' here. {suggestion(name, names)}")
        if True in (self.control, *self.controls.values()):
            raise place.error('true names no control. Give one, such as "volt_var", or false for none.')
        given = (self.controls.get(unit.name, self.control) for unit in units)
        return [
            unit if control is None else evolve(unit, control=control or None)  # type: ignore[arg-type]
            for unit, control in zip(units, given, strict=True)
        ]


def _with_reactive_limits(network: Network) -> Network:
    generators = (
        evolve(unit, control=evolve(unit.control, holds_limits=True))  # type: ignore[misc]
        if hasattr(unit.control, "holds_limits")
        else unit
        for unit in network.generators
    )
    return evolve(network, generators=generators)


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
    tables: dict[Any, Any] = {kind: path_in(folder, name) for kind in kinds if (name := getattr(keys, kind))}
    tables |= frames
    settings: dict[str, Any] = {"base_kv": keys.base_kv, "slack": keys.slack, "base_mva": keys.base_mva}
    if given is not None:
        found = NetworkFile(given) if isinstance(given, Network) else from_pandapower(given)
    elif keys.file is None:
        if "lines" not in tables:
            raise place.error("there is no network. Name its `file`, or its `lines` table.")
        found, tables = NetworkFile(read_network_tables(**tables, **settings, options=options)), {}
    elif tables.keys() & kinds[:3]:
        raise place.error("`file` holds the branches and buses. Leave out lines, buses and transformers.")
    else:
        source = keys.file if keys.file.startswith("simbench:") else path_in(folder, keys.file)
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
    limits: dict[str, Any] = {key: kw for key in CONNECTION_KEYS if (kw := getattr(keys, key)) is not None}
    notes = [note for note in notes if not any(f"network.{key}" in note for key in limits)]
    network = evolve(network, notes=notes, meshed=network.meshed or keys.meshed, **limits)
    network = _with_reactive_limits(network) if keys.reactive_limits else network
    return evolve(found, network=_unrated(_with_taps(network, keys, place), keys.unrated, place / "unrated"))


def _with_taps(network: Network, keys: NetworkKeys, place: Place) -> Network:
    if not keys.tap_changers:
        if keys.tap_band:
            raise place.error("tap_band has no effect while the taps stand still. Set tap_changers = true.")
        return network
    place, known = place / "tap_changers", [own.branch for own in network.still_tap_changers]
    if not known:
        why = (
            "OpenDSS regulators act as their file says"
            if network.wiring
            else "no transformer has a range of taps"
        )
        raise place.error(f"this is for the tap changers of a pandapower net, and {why}. Leave it out.")
    for name in () if keys.tap_changers is True else set(keys.tap_changers) - set(known):
        raise place.error(f"there is no tap changer '{name}'. {suggestion(name, known)}")
    network = network.with_taps_acting(
        None if keys.tap_changers is True else keys.tap_changers, keys.tap_band
    )
    acting = (f"{own.branch} ({own.band[0]:.4g} to {own.band[1]:.4g} p.u.)" for own in network.tap_changers)
    notes = [note for note in network.notes if "network.tap_changers" not in note]
    notes.append(f"These tap changers act: {listed(acting)}.")
    if still := [own.branch for own in network.still_tap_changers if own.is_marked]:
        notes.append(f"These on-load tap changers are not named, and stay as saved: {listed(still)}.")
    return evolve(network, notes=notes)


def _unrated(network: Network, patterns: tuple[str, ...], place: Place) -> Network:
    if not patterns:
        return network
    names = {branch.name.casefold(): branch.name for branch in network.branches}
    meant: dict[str, None] = {}
    for pattern in (own.casefold() for own in patterns):
        if not (found := [pattern] if pattern in names else fnmatch.filter(names, pattern)):
            raise place.error(f"there is no branch '{pattern}'. {suggestion(pattern, names.values())}")
        meant |= dict.fromkeys(names[own] for own in found)
    note = f"The ratings of these branches are not checked, because of network.unrated: {listed(meant)}."
    return evolve(network.unrated(meant.__contains__), notes=[*network.notes, note])


def bus_named(network: Network, name: str) -> str:
    """The bus of that name, or else the only one that its file labels so."""
    if any(bus.name == name for bus in network.buses):
        return name
    labelled = [bus.name for bus in network.buses if bus.label == name]
    return labelled[0] if len(labelled) == 1 else name
