"""A network from its tables."""

from __future__ import annotations

from collections.abc import Sequence

from gridstow.errors import InputError, listed
from gridstow.files.networks.row import Row
from gridstow.files.networks.tabular.branches import make_line, make_transformer
from gridstow.files.networks.tabular.buses import bus_names, make_bus, set_points, voltage_levels
from gridstow.files.networks.tabular.injections import Kind, read_injections
from gridstow.files.networks.tabular.rows import DEFAULT_OPTIONS, by_name, in_service, read_rows
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import Injection, Network


def read_network_tables(
    *,
    lines: Source,
    buses: Source | None = None,
    transformers: Source | None = None,
    loads: Source | None = None,
    pv: Source | None = None,
    generators: Source | None = None,
    base_kv: float | None = None,
    slack: Sequence[str] = (),
    options: TableOptions = DEFAULT_OPTIONS,
) -> Network:
    """The network that these tables describe. A bus needs a row of its own only to say more about it."""
    source = lines.name
    notes: list[str] = []
    line_rows = read_rows(lines, "lines", options, notes)
    transformer_rows = read_rows(transformers, "transformers", options, notes)
    branch_rows = line_rows + transformer_rows
    if not branch_rows:
        raise InputError(f"{source} has no rows. List the lines of the network.")
    stated = by_name(read_rows(buses, "buses", options, notes))
    dead = {name for name, row in stated.items() if not row.flag("in_service", True)}
    if dead:
        notes.append(f"{source}: buses out of service are left out with all on them: {listed(sorted(dead))}.")
    live = [row for row in in_service(branch_rows) if dead.isdisjoint(_ends(row))]
    branches = by_name(live, lambda row: "-".join(_ends(row)))

    known = bus_names({bus: row for row in branch_rows for bus in _ends(row)}, stated)
    tables: dict[Kind, Source | None] = {"loads": loads, "pv": pv, "generators": generators}
    plant: dict[str, list[Injection]] = {}
    for kind, path in tables.items():
        units = read_injections(path, kind, options, notes=notes) if path else []
        plant[kind] = [u for u in units if Row(u.origin, {"bus": u.bus}).bus("bus", known) not in dead]

    rows = {name: stated.get(name, Row(source, {})) for name in sorted(known - dead)}
    held = set_points(rows, slack, source)
    # A line out of service still says which level its buses are on.
    kv = voltage_levels(rows, [row for row in line_rows if dead.isdisjoint(_ends(row))], base_kv, source)
    made = {name: make_bus(name, row, kv[name], held.get(name), notes) for name, row in rows.items()}
    return Network(
        buses=made.values(),
        branches=[
            make_transformer(name, row, made) if row.has("hv_bus") else make_line(name, row)
            for name, row in branches.items()
        ],
        loads=plant["loads"],
        pv=plant["pv"],
        generators=plant["generators"],
        notes=dict.fromkeys(notes),
        source=source,
    )


def _ends(row: Row) -> tuple[str, str]:
    start, end = ("hv_bus", "lv_bus") if row.has("hv_bus") else ("from_bus", "to_bus")
    return row.text(start), row.text(end)
