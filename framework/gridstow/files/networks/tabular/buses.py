"""The buses that tables name, with their voltage levels and sources."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence

from gridstow.errors import InputError, listed, suggestion
from gridstow.files.networks.row import Row
from gridstow.grid.disjoint_set import DisjointSet
from gridstow.grid.network import Bus


def bus_names(ends: Mapping[str, Row], stated: Mapping[str, Row]) -> set[str]:
    """The buses on branches and in the table of buses. A slip in a name would make a new bus unnoticed."""
    spellings: dict[str, str] = {}
    for name, row in {**stated, **ends}.items():
        first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            raise row.refusal(
                f"bus '{name}' is elsewhere spelled '{first}'. Spell it one way, or rename one."
            )
    unlisted = sorted(ends.keys() - stated.keys())
    for name, row in stated.items():
        if unlisted and name not in ends and row.flag("in_service", True):
            raise row.refusal(f"no line or transformer has bus '{name}'. {suggestion(name, unlisted)}")
    return ends.keys() | stated.keys()


def voltage_levels(
    rows: Mapping[str, Row], lines: Collection[Row], base_kv: float | None, source: str
) -> dict[str, float]:
    """The kV of each bus. Lines carry a level from the bus that states it to all that they reach."""
    levels = DisjointSet(rows)
    for line in lines:
        levels.merge(line.text("from_bus"), line.text("to_bus"))
    stated: dict[str, Row] = {}
    for name, row in rows.items():
        if row.has("base_kv"):
            first = stated.setdefault(levels[name], row)
            if row.positive("base_kv") != first.number("base_kv"):
                raise row.refusal(
                    f"lines join this bus to '{first.text('name')}', which has another base_kv. "
                    "Correct one of them, or put a transformer between them."
                )
    unstated = [name for name in rows if levels[name] not in stated]
    if unstated and base_kv is None:
        raise InputError(
            f"{source}: the voltage of the buses {listed(unstated, 4)} is not given. "
            "Set base_kv, or give base_kv in a table of buses."
        )
    default = Row(source, {"base_kv": base_kv})
    return {name: stated.get(levels[name], default).positive("base_kv") for name in rows}


def set_points(rows: Mapping[str, Row], slack: Sequence[str], source: str) -> dict[str, float]:
    """The voltage of each slack bus, which is 1 p.u. unless its row says otherwise."""
    for name in slack:
        if name not in rows:
            raise InputError(f"{source}: there is no bus '{name}' to be the slack. {suggestion(name, rows)}")
    held = {
        name: row.positive("slack_pu", row.positive("v_mag_pu_set", 1.0))
        for name, row in rows.items()
        if name in slack or row.has("slack_pu")
    }
    if not held:
        raise InputError(f"{source}: no slack bus is named. Set slack, or give slack_pu in a table of buses.")
    for name, voltage in held.items():
        if not 0.5 < voltage < 1.5:
            raise rows[name].refusal(f"slack_pu is {voltage:g}. Give it in per unit, or leave it blank.")
    return held


def make_bus(name: str, row: Row, base_kv: float, slack_pu: float | None, notes: list[str]) -> Bus:
    v_min, v_max = row.voltage_limits("v_min", "v_max", slack_pu is not None, notes)
    if v_max is None and row.number("v_max", 0.0) > 2:
        raise row.refusal(f"v_max is {row.text('v_max')}. Give it in per unit, such as 1.05.")
    return Bus(
        name=name,
        base_kv=base_kv,
        slack_pu=slack_pu,
        v_min=v_min,
        v_max=v_max,
        shunt_kw=row.number("shunt_kw", 0.0),
        shunt_kvar=row.number("shunt_kvar", 0.0),
        position=(row.number("x"), row.number("y")) if row.has("x") or row.has("y") else None,
    )
