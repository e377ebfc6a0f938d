"""Reads a study's [[future]] entries. Each is the study's own tables with some keys set anew."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from gridstow.errors import InputError
from gridstow.files.studies import schema
from gridstow.files.studies.document import override
from gridstow.files.studies.schema import Place
from gridstow.study.future import Future

# The tables from which the network and the days are read, which is what takes time.
DATA_TABLES = frozenset({"network", "time", "series", "loads", "pv", "generators"})
DATA = ("network", "timeline", "typical_days")

Arguments = dict[str, Any]  # of `Study`


def copied(tables: Any) -> Any:
    """A copy of nested tables and lists that shares all else, such as a pandas table."""
    if type(tables) is dict:
        return {key: copied(value) for key, value in tables.items()}
    return [copied(value) for value in tables] if isinstance(tables, list) else tables


def read_futures(
    entries: Any,
    place: Place,
    document: dict[str, Any],
    base: Arguments,
    read: Callable[[dict[str, Any], bool], Arguments],
) -> Iterator[Future]:
    """`read(tables, has_same_data)` gives the arguments of a study. `base` are those of the `document`."""
    if not isinstance(entries, list):
        raise place.error("write each future under its own [[future]], with double brackets.")
    for number, entry in enumerate(entries, 1):
        table = schema.as_table(entry, place / number)
        here = place / table.get("name", number)
        schema.check_keys(table, ["name", "weight", "set"], here)
        if not isinstance(settings := table.pop("set", ()), Mapping):
            settings = schema.convert(settings, tuple[str, ...], here / "set")
        future, tables = schema.fill(Future, table, here), copied(document)
        try:
            touched = override(
                tables, dict(_flattened(settings)) if isinstance(settings, Mapping) else settings
            )
            if "future" in touched:
                raise InputError("a future cannot have futures of its own. Take that out.")
            own = read(tables, touched.isdisjoint(DATA_TABLES))
        except InputError as error:
            message = str(error).removeprefix(f"{place.file}, ").removeprefix(f"{place.file}: ")
            raise here.error(message.replace("--set ", "set ")) from None
        yield attrs.evolve(future, changes=dict(_differences(base, own)))


def _flattened(settings: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `{ economics.pv_growth = 0.05 }` as nested tables, which would replace whole ones."""
    for key, value in settings.items():
        if type(value) is dict:
            yield from _flattened(value, f"{within}{key}.")
        else:
            yield within + key, value


def _differences(base: Arguments, own: Arguments) -> Iterator[tuple[str, Any]]:
    for name, value in own.items():
        if name == "economics":
            rates = attrs.asdict(value, recurse=False).items()
            yield from ((f"{name}.{key}", rate) for key, rate in rates if rate != getattr(base[name], key))
        elif value is not base[name] and (name in DATA or value != base[name]):
            yield name, value
