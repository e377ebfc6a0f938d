"""A MATPOWER case as a network."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gridstow.errors import InputError, listed
from gridstow.files.networks.connection import stated_limits
from gridstow.files.networks.held import holding
from gridstow.files.networks.known import Remarks
from gridstow.files.networks.matpower.columns import BUS_TYPES, COLUMNS, INDEX_FUNCTIONS
from gridstow.files.networks.matpower.expressions import Value
from gridstow.files.networks.matpower.statements import case_fields
from gridstow.files.networks.row import Row
from gridstow.grid.network import Branch, Bus, Injection, Network

_PMIN = INDEX_FUNCTIONS["idx_gen"]["PMIN"]  # PMAX is the column before it
MAX_ROWS = 200_000
WITHOUT_PHYSICS = {"version", "gencost", "dclinecost", "areas", "gentype", "genfuel"}


def parse_case(text: str, source: str, base_kv: float | None = None) -> Network:
    """The network of a case file. `base_kv` stands in where the file gives a base voltage of 0."""
    fields = case_fields(text, source)
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(f"{source}: {listed(missing)} is not set. Give a whole MATPOWER case.")
    notes = []
    if unused := fields.keys() - COLUMNS.keys() - WITHOUT_PHYSICS - {"baseMVA", "bus_name"}:
        notes.append(f"{source}: these fields of the case are not used: {listed(sorted(unused))}.")
    for row in _rows(fields, "dcline", source):
        if row.number("BR_STATUS") > 0:
            raise row.refusal("a DC line cannot be modelled. Replace it with a load and a generator.")

    rows = _bus_rows(fields, source)
    live = {name: row for name, row in rows.items() if row.number("BUS_TYPE") != BUS_TYPES["NONE"]}
    if isolated := [name for name in rows if name not in live]:
        notes.append(f"{source}: isolated buses (type 4) are left out with all on them: {listed(isolated)}.")
    set_points, generators = _generators(_rows(fields, "gen", source), rows, source)
    unheld = [name for name, row in live.items() if row.number("BUS_TYPE") == BUS_TYPES["REF"]]
    if not set_points:
        set_points = {name: live[name].positive("VM") for name in unheld}
        notes += [
            f"{live[name].place}: the slack bus has no generator in service, so it is held at its VM."
            for name in unheld
        ]
    elif unheld := [name for name in unheld if name not in set_points]:
        notes.append(f"{source}: slack buses with no generator in service are load buses: {listed(unheld)}.")
    labels = _labels(fields.get("bus_name"), list(rows), source)
    buses = {
        name: _bus(row, labels.get(name, ""), set_points.get(name), base_kv, notes)
        for name, row in live.items()
    }
    if all(bus.slack_pu is None for bus in buses.values()):
        raise InputError(f"{source}: there is no slack bus. Give the substation's bus type 3.")

    base = fields["baseMVA"]
    base = base.item() if isinstance(base, np.ndarray) and base.size == 1 else base
    base_mva = Row(source, {"mpc.baseMVA": base}).positive("mpc.baseMVA")
    branches = []
    for number, row in enumerate(_rows(fields, "branch", source), 1):
        start, end = row.bus("F_BUS", rows), row.bus("T_BUS", rows)
        if row.number("BR_STATUS") > 0 and start in buses and end in buses:
            branches.append(_branch(row, f"branch {number} ({start}-{end})", start, buses[end], base_mva))
    loads = [
        _injection(row, f"load {name}", name, "PD", "QD")
        for name, row in live.items()
        if row.number("PD") or row.number("QD")
    ]
    return Network(
        buses=buses.values(),
        branches=branches,
        loads=loads,
        generators=generators,
        notes=notes,
        source=source,
        meshed=True,
        stated_limits=_stated_limits(fields["gen"], set_points, sum(own.p_kw or 0 for own in loads), source),
    )


def _stated_limits(gen: Any, sources: Collection[str], load_kw: float, source: str) -> dict[str, float]:
    """A case must fill PMAX and PMIN, and most hold 10 and 0 whatever their load.

    So a PMAX under the case's own load, and a PMIN from 0 up, say nothing.
    """
    if gen.shape[1] < _PMIN:
        return {}
    given = {
        f"gen {number}": (row[_PMIN - 2], row[_PMIN - 1] if row[_PMIN - 1] < 0 else math.nan)
        for number, row in enumerate(gen.tolist(), 1)
        if row[COLUMNS["gen"]["GEN_STATUS"] - 1] > 0 and f"{row[0]:.0f}" in sources
    }
    # A plan that passes them says so.
    limits = stated_limits(given, ("PMAX", "PMIN"), Remarks(source))
    return {key: kw for key, kw in limits.items() if key != "max_import_kw" or kw >= load_kw}


def _rows(fields: Mapping[str, Value], name: str, source: str) -> list[Row]:
    matrix, columns = fields.get(name, np.empty((0, 0))), COLUMNS[name]
    if not isinstance(matrix, np.ndarray) or (len(matrix) and matrix.shape[1] < len(columns)):
        raise InputError(f"{source}: mpc.{name} must be a matrix with the columns {listed(columns, 20)}.")
    if len(matrix) > MAX_ROWS:
        raise InputError(f"{source}: mpc.{name} has more than {MAX_ROWS:,} rows. Cut out one feeder.")
    return [
        Row(f"{source}, row {number} of mpc.{name}", dict(zip(columns, cells, strict=True)))
        for number, cells in enumerate(matrix[:, : len(columns)].tolist(), 1)
    ]


def _bus_rows(fields: Mapping[str, Value], source: str) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in _rows(fields, "bus", source):
        name = row.text("BUS_I")
        if not row.non_negative("BUS_I").is_integer() or name in rows:
            raise row.refusal(f"bus number {name} is doubled or not whole. Give each bus its own number.")
        if row.number("BUS_TYPE") not in BUS_TYPES.values():
            raise row.refusal(f"BUS_TYPE is {row.text('BUS_TYPE')}. Give 1, 2, 3 or 4.")
        rows[name] = row
    return rows


def _labels(names: Value | None, buses: list[str], source: str) -> dict[str, str]:
    if names is None:
        return {}
    if not isinstance(names, list) or len(names) != len(buses) or not all(isinstance(n, str) for n in names):
        raise InputError(f"{source}: mpc.bus_name must hold one name in quotes for each of the buses.")
    return {bus: name.strip() for bus, name in zip(buses, names, strict=True)}


def _generators(
    rows: list[Row], buses: Mapping[str, Row], source: str
) -> tuple[dict[str, float], list[Injection]]:
    """Each slack bus's voltage, and the other generators. As in `runpf`, they may pass reactive limits."""
    set_points: dict[str, float] = {}
    fixed, held = [], dict[str, float]()
    for number, row in enumerate(rows, 1):
        bus = row.bus("GEN_BUS", buses)
        kind = buses[bus].number("BUS_TYPE")
        if row.number("GEN_STATUS") <= 0:
            continue
        if kind == BUS_TYPES["PQ"]:
            fixed.append(_injection(row, f"gen {number}", bus, "PG", "QG"))
        elif kind == BUS_TYPES["PV"]:
            if held.setdefault(bus, row.positive("VG")) != row.number("VG"):
                raise row.refusal(f"the generators at bus {bus} differ in VG. Give them one voltage.")
            unit = Injection(name=f"gen {number}", bus=bus, p_kw=1e3 * row.number("PG"), origin=row.place)
            fixed.append(holding(unit, held[bus], (1e3 * row.limit("QMIN"), 1e3 * row.limit("QMAX")), False))
        elif kind == BUS_TYPES["REF"] and set_points.setdefault(bus, row.positive("VG")) != row.number("VG"):
            raise row.refusal(f"the generators at slack bus {bus} differ in VG. Give them one voltage.")
    return set_points, fixed


def _bus(row: Row, label: str, slack_pu: float | None, base_kv: float | None, notes: list[str]) -> Bus:
    if row.number("BASE_KV") != 0:
        base_kv = row.positive("BASE_KV")
    elif base_kv is None:
        raise row.refusal("BASE_KV is 0. Give the voltage there, or set base_kv.")
    v_min, v_max = row.voltage_limits("VMIN", "VMAX", slack_pu is not None, notes)
    return Bus(
        name=row.text("BUS_I"),
        label=label,
        base_kv=base_kv,
        slack_pu=slack_pu,
        slack_degrees=row.number("VA") if slack_pu else 0.0,
        v_min=v_min,
        v_max=v_max,
        shunt_kw=1e3 * row.number("GS"),
        shunt_kvar=-1e3 * row.number("BS"),
    )


def _branch(row: Row, name: str, from_bus: str, to_bus: Bus, base_mva: float) -> Branch:
    base_ohm = to_bus.base_kv**2 / base_mva
    charging = 0.5j * row.number("BR_B") / base_ohm
    return Branch(
        name=name,
        from_bus=from_bus,
        to_bus=to_bus.name,
        r_ohm=row.non_negative("BR_R") * base_ohm,
        x_ohm=row.number("BR_X") * base_ohm,
        from_siemens=charging,
        to_siemens=charging,
        ratio=row.positive("TAP") if row.number("TAP") else 1.0,
        shift_degrees=row.number("SHIFT"),
        max_current_a=row.rating_a("RATE_A", 1e3 / (math.sqrt(3) * to_bus.base_kv)),
    )


def _injection(row: Row, name: str, bus: str, p_mw: str, q_mvar: str) -> Injection:
    return Injection(
        name=name, bus=bus, p_kw=1e3 * row.number(p_mw), q_kvar=1e3 * row.number(q_mvar), origin=row.place
    )
