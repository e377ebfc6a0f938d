"""The buses of a net, with their sources, shunts and coordinates."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Collection, Mapping

from gridstow.errors import InputError
from gridstow.files.networks.connection import stated_limits
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.pandapower.transformers import star_point
from gridstow.files.networks.row import Row
from gridstow.grid.network import Bus


def read_buses(elements: Elements, notes: list[str]) -> dict[str, Bus]:
    """Every bus by its index. Those out of service are entered in `elements.dead_buses`."""
    rows = elements.rows("bus")
    elements.dead_buses = {name for name, row in rows.items() if not row.flag("in_service", True)}
    set_points = _set_points(elements, rows)
    shunts = _shunts_kva(elements, rows)
    angles = {
        row.text("bus"): row.number("va_degree", 0.0) for row in elements.in_service("ext_grid").values()
    }
    geodata = elements.rows("bus_geodata")
    buses = {}
    for name, row in rows.items():
        v_min, v_max = row.voltage_limits("min_vm_pu", "max_vm_pu", name in set_points, notes)
        try:
            position = _position(row, geodata.get(name))
        except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
            position = None
            elements.remark("coordinates that are not a point are left out", f"bus {name}")
        buses[name] = Bus(
            name=name,
            label=row.text("name"),
            base_kv=row.positive("vn_kv"),
            slack_pu=set_points.get(name),
            slack_degrees=angles.get(name, 0.0),
            v_min=v_min,
            v_max=v_max,
            shunt_kw=shunts[name].real,
            shunt_kvar=shunts[name].imag,
            position=position,
        )
    stars = elements.in_service("trafo3w").items()
    return buses | {name: star_point(name, row, buses) for name, row in stars}


def read_stated_limits(elements: Elements, buses: Collection[str]) -> dict[str, float]:
    """Of the sources."""
    columns = "max_p_mw", "min_p_mw"
    sources = {
        name: (row.limit(columns[0]), row.limit(columns[1]))
        for table in ("ext_grid", "gen")
        for name, _, row in elements.connected(table, buses)
        if table == "ext_grid" or row.flag("slack", False)
    }
    return stated_limits(sources, columns, elements.remark)


def _set_points(elements: Elements, buses: Mapping[str, Row]) -> dict[str, float]:
    sources = list(elements.connected("ext_grid", buses))
    sources += (source for source in elements.connected("gen", buses) if source[2].flag("slack", False))
    if not sources:
        raise InputError(f"{elements.source}: there is no slack bus. Put an ext_grid in service.")
    set_points: dict[str, float] = {}
    for _, bus, row in sources:
        if set_points.setdefault(bus, row.positive("vm_pu")) != row.number("vm_pu"):
            raise row.refusal(f"another source holds bus {bus} at {set_points[bus]:g}. Give both one vm_pu.")
    return set_points


def _shunts_kva(elements: Elements, buses: Mapping[str, Row]) -> dict[str, complex]:
    drawn: dict[str, complex] = defaultdict(complex)
    for _, bus, row in elements.connected("shunt", buses):
        if row.flag("step_dependency_table", False):
            raise row.refusal("a step_dependency_table cannot be modelled. Enter the power of its step.")
        bus_kv = buses[bus].positive("vn_kv")
        scale = row.number("step", 1.0) * (bus_kv / row.positive("vn_kv", bus_kv)) ** 2
        drawn[bus] += 1e3 * scale * complex(row.number("p_mw", 0.0), row.number("q_mvar"))
    for _, bus, row in elements.connected("ward", buses):
        drawn[bus] += 1e3 * complex(row.number("pz_mw"), row.number("qz_mvar"))
    return drawn


def _position(bus: Row, geodata: Row | None) -> tuple[float, float] | None:
    """pandapower 3 keeps GeoJSON beside the bus, and pandapower 2 a table of its own."""
    if bus.has("geo"):
        geo = bus.cells["geo"]
        point = json.loads(geo) if isinstance(geo, str) else geo
        if point is None:
            return None
        x, y = map(float, point["coordinates"][:2])
        return (x, y) if math.isfinite(x + y) else None
    return (geodata.number("x"), geodata.number("y")) if geodata and geodata.has("x") else None
