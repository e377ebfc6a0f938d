"""Reads a study's TOML file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from attrs import evolve

from gridstow import plugins
from gridstow.files.studies import schema
from gridstow.files.studies.document import Overrides, read_document
from gridstow.files.studies.schema import Place
from gridstow.files.studies.sources import take_frames
from gridstow.files.studies.study_futures import Arguments, copied, read_futures
from gridstow.files.studies.study_network import (
    NETWORK_TABLES,
    ControlKeys,
    NetworkKeys,
    ProfileKeys,
    bus_named,
    read_study_network,
)
from gridstow.files.studies.study_time import read_timeline
from gridstow.files.studies.study_upgrades import UpgradeTable, read_upgrades
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import Injection, Network
from gridstow.model.economics import Economics
from gridstow.model.objective import Objective
from gridstow.model.service import Service
from gridstow.model.timeline import Timeline
from gridstow.study.controller import Backtest
from gridstow.study.site import Site
from gridstow.study.study import Search, Solver, Study, StudyFile, VoltageRules

TABLES = (
    "network", "time", "series", "loads", "pv", "generators", "tariff", "economics", "objective", "storage",
    "upgrades", "search", "solver", "backtest",
)  # fmt: skip
_SITE_KEYS = [key for key in schema.keys(Site) if key != "battery"]


def read_study(path: str | PathLike[str], overrides: Overrides = (), *, network: Any = None) -> Study:
    """Read and check a study file, with the network and the time series that it names.

    Args:
        path: The path of the TOML file.
        overrides: Keys to override, as `{"dotted.key": value}` or as a list of `"dotted.key=TOML_VALUE"`.
        network: A pandapower net or a `Network`, which takes the place of the study's network file.

    Returns:
        The study.

    Raises:
        InputError: If a file cannot be read, a key is unknown or a value is not valid.
    """
    path = Path(path)
    overrides = dict(overrides) if isinstance(overrides, Mapping) else list(overrides)
    document, notes = read_document(path, overrides)
    file = StudyFile(str(path.resolve()), overrides) if network is None else None
    return study_of({"name": path.stem} | document, Place(path.name), path.parent, network, notes, file)


def study_of(
    document: dict[str, Any],
    root: Place,
    folder: Path,
    network: Any,
    notes: Sequence[str] = (),
    file: StudyFile | None = None,
) -> Study:
    """From the tables of a study. Paths are relative to `folder`."""
    tables = {key: value for key, value in document.items() if key != "future"}
    base, data = _arguments(copied(tables), root, folder, network, notes)

    def read(tables: dict[str, Any], has_same_data: bool) -> Arguments:
        own, _ = _arguments(tables, root, folder, network, notes, data if has_same_data else None)
        is_same = has_same_data and own["network"].notes == base["network"].notes
        return own | ({"network": base["network"]} if is_same else {})

    futures = list(read_futures(document.get("future", []), root / "future", tables, base, read))
    return Study(**base, source=root.file, futures=futures, file=file)


class _Data(NamedTuple):
    network: Network
    timeline: Timeline
    typical_days: int


def _arguments(
    document: dict[str, Any],
    root: Place,
    folder: Path,
    network: Any,
    notes: Sequence[str],
    data: _Data | None = None,
) -> tuple[Arguments, _Data]:
    """Those of a `Study`, from tables that it takes apart. `data` saves reading their files again."""
    known = ["name", "currency", *TABLES, "site", "upgrade", "service", "future", "format_version"]
    schema.check_keys(document, known, root)
    tables = {name: schema.as_table(document.get(name, {}), root / name) for name in TABLES}

    # Settings come before data, so that a mistyped key is refused before a year of it is read.
    settings = {
        "name": schema.convert(document.get("name", "study"), str, root / "name"),
        "currency": schema.convert(document.get("currency", "USD"), str, root / "currency"),
        "economics": schema.fill(Economics, tables["economics"], root / "economics"),
        "objective": schema.fill(Objective, tables["objective"], root / "objective"),
        "solver": schema.fill(Solver, tables["solver"], root / "solver"),
        "backtest": schema.fill(Backtest, tables["backtest"], root / "backtest"),
        "search": _search(tables["search"], root / "search"),
        "tariff": schema.part("tariffs", tables["tariff"], root / "tariff", "series"),
    }
    settings["services"] = _services(document.get("service", []), root / "service")
    sites = _sites(tables["storage"], document.get("site", []), root)
    upgrades = read_upgrades(document.get("upgrade", []), root / "upgrade")
    upgrade_table = UpgradeTable(tables["upgrades"], root / "upgrades")
    profiles = {
        kind: schema.fill(ProfileKeys, schema.take(tables[kind], ProfileKeys), root / kind)
        for kind in ("loads", "pv", "generators")
    }
    controls = {
        kind: schema.fill(ControlKeys, schema.take(tables[kind], ControlKeys), root / kind)
        for kind in ("pv", "generators")
    }
    schema.check_keys(
        tables["generators"], [*schema.keys(ProfileKeys), *schema.keys(ControlKeys)], root / "generators"
    )
    settings["pv"], settings["pv_plants"] = _behaviours("pv", tables["pv"], "plants", "unity", root)
    settings["load"], settings["load_units"] = _behaviours(
        "loads", tables["loads"], "units", "constant_power", root
    )
    table, place = tables["network"], root / "network"
    classes: tuple[Any, ...] = (NetworkKeys, TableOptions, VoltageRules)
    schema.check_keys(table, ["line", *(key for cls in classes for key in schema.keys(cls))], place)
    frames = take_frames(table, NETWORK_TABLES, place)
    keys, options, settings["voltage"] = (schema.fill(cls, schema.take(table, cls), place) for cls in classes)
    settings["line"] = schema.part("lines", table.get("line", {}), place / "line", "distflow")

    if data is None:
        found = read_study_network(keys, frames, options, folder, place, network)
        units: dict[str, Any] = {
            kind: own.applied(getattr(found.network, kind), root / kind) for kind, own in profiles.items()
        }
        units |= {kind: own.applied(units[kind], root / kind) for kind, own in controls.items()}
        found = evolve(found, network=evolve(found.network, **units))
        timeline, typical_days = read_timeline(tables["time"], tables["series"], found, folder, root)
        rated: dict[str, Any] = {kind: [_rated(unit, timeline) for unit in units[kind]] for kind in controls}
        data = _Data(evolve(found.network, **rated), timeline, typical_days)
    whole = data.network
    notes = [*notes, *whole.notes, *_constant_pv(whole)]
    settings["catalogue"] = upgrade_table.catalogue(whole, upgrades, settings["currency"], folder, notes)
    settings["sites"] = [evolve(site, bus=bus_named(whole, site.bus)) for site in sites]
    return data._asdict() | settings | {"network": evolve(whole, notes=notes), "upgrades": upgrades}, data


def _rated(plant: Injection, time: Timeline) -> Injection:
    """A plant whose profile is its power has an inverter for the highest of that."""
    if plant.p_kw is not None or plant.inverter_kva or plant.profile not in time.profiles:
        return plant
    return evolve(plant, inverter_kva=float(abs(time.profiles[str(plant.profile)]).max()))


def _behaviours(group: str, table: dict[str, Any], key: str, default: str, root: Place) -> tuple[Any, Any]:
    """The type of all the units of a kind, and under `key` those of single ones."""
    place = root / group
    single = schema.as_table(table.pop(key, {}), place / key)
    shared = schema.part(
        group,
        table,
        place,
        default,
        also=[*schema.keys(ProfileKeys), *schema.keys(ControlKeys) * (group == "pv"), key],
    )
    return shared, {name: schema.part(group, own, place / key / name, shared) for name, own in single.items()}


def _constant_pv(network: Network) -> list[str]:
    count = sum(plant.profile is None for plant in network.pv)
    return (
        [f"{count} PV plants have no profile, so they feed in day and night. Set pv.profile."]
        if count
        else []
    )


def _search(table: dict[str, Any], place: Place) -> Search:
    strategies = list(plugins.installed("strategies"))
    schema.check_keys(table, [*schema.keys(Search), *strategies], place)
    chosen = table.pop("strategy", "ga_sa")
    if not isinstance(chosen, str):
        strategy = schema.part("strategies", chosen, place / "strategy", "ga_sa")
    else:
        strategy = schema.fill(
            schema.load("strategies", chosen, place / "strategy"), table.pop(chosen, {}), place / chosen
        )
    for name in table.keys() & strategies:
        schema.fill(schema.load("strategies", name, place), table.pop(name), place / name)
    return schema.fill(Search, table, place, strategy=strategy)


def _services(entries: Any, place: Place) -> tuple[Service, ...]:
    """A name that is left out is made from the type and the direction."""
    if not isinstance(entries, list):
        raise place.error("write each service under its own [[service]], with double brackets.")
    services = []
    for number, entry in enumerate(entries, 1):
        if not isinstance(entry, Service):
            table = schema.as_table(entry, place / number)
            words = (table.get(key) for key in ("type", "direction"))
            table.setdefault("name", " ".join(word for word in words if isinstance(word, str)) or str(number))
            entry = schema.part("services", table, place / table["name"], None)
        services.append(entry)
    return tuple(services)


def _sites(storage: dict[str, Any], entries: Any, root: Place) -> list[Site]:
    if not isinstance(entries, list):
        raise (root / "site").error("write each site under its own [[site]], with double brackets.")
    if taken := storage.keys() & {"name", "bus"}:
        raise (root / "storage").error(f"'{taken.pop()}' belongs under a [[site]].")
    # [storage] is checked by itself first, so that a fault in it is not blamed on a site.
    shared = _site({**storage, "name": "", "bus": ""}, root / "storage")
    sites = []
    for number, entry in enumerate(entries, 1):
        own = schema.as_table(entry, root / "site" / number)
        if "bus" in own:
            own.setdefault("name", f"bus {own['bus']}")
        place, inherited = root / "site" / own.get("name", number), storage
        if "technology" in own:
            alien = set(schema.keys(type(shared.battery))) - set(
                schema.keys(schema.load("batteries", own["technology"], place))
            )
            inherited = {key: value for key, value in storage.items() if key not in alien}
        sites.append(_site(_merged(inherited, own), place))
    return sites


def _merged(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A site's table over [storage]. A whole range, or a part of another type, replaces the shared one."""
    merged = dict(shared)
    for key, value in own.items():
        below = merged.get(key)
        if isinstance(value, Mapping) and isinstance(below, Mapping):
            replaces = {"min", "max"} <= value.keys() or value.get("type", below.get("type")) != below.get(
                "type"
            )
            value = value if replaces else _merged(below, value)
        merged[key] = value
    return merged


def _site(table: dict[str, Any], place: Place) -> Site:
    given = table.pop("technology", "li_ion")
    technology = schema.load("batteries", given, place / "technology")
    schema.check_keys(table, ["technology", *_SITE_KEYS, *schema.keys(technology)], place, technology)
    base = given if isinstance(given, technology) else None
    battery = schema.fill(technology, schema.take(table, technology), place, base)
    pcs = schema.part("pcs", table.pop("pcs", {}), place / "pcs", "four_quadrant")
    return schema.fill(Site, {"name": "", **table}, place, battery=battery, pcs=pcs)
