"""A network from its tables."""

from __future__ import annotations

from collections.abc import Sequence

from gridstow.errors import InputError, listed
from gridstow.files.networks.known import Remarks
from gridstow.files.networks.row import Row
from gridstow.files.networks.tabular.branches import make_line, make_transformer
from gridstow.files.networks.tabular.buses import bus_names, make_bus, set_points, voltage_levels
from gridstow.files.networks.tabular.injections import Kind, injections, is_slack, loads_beside
from gridstow.files.networks.tabular.pypsa import connection_of
from gridstow.files.networks.tabular.rows import DEFAULT_OPTIONS, by_name, in_service, read_rows
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import Injection, Network, hops_from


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
    base_mva: float | None = None,
    options: TableOptions = DEFAULT_OPTIONS,
    loads_elsewhere: bool = False,
) -> Network:
    """The network that these tables describe. A bus needs a row of its own only to say more about it.

    Lines and buses may have loads on their rows, unless there is a table of loads, here or elsewhere.
    """
    source = lines.name
    notes: list[str] = []
    if base_mva is not None:
        Row(source, {"base_mva": base_mva}).positive("base_mva")

    def read(path: Source | None, kind: str) -> list[Row]:
        return read_rows(path, kind, options, notes, base_mva, with_loads=not (loads or loads_elsewhere))

    line_rows = read(lines, "lines")
    branch_rows = line_rows + read(transformers, "transformers")
    if not branch_rows:
        raise InputError(f"{source} has no rows. List the lines of the network.")
    stated = by_name(read(buses, "buses"))
    dead = {name for name, row in stated.items() if not row.flag("in_service", True)}
    if dead:
        notes.append(f"{source}: buses out of service are left out with all on them: {listed(sorted(dead))}.")
    live = [row for row in in_service(branch_rows) if dead.isdisjoint(_ends(row))]
    branches = by_name(live, lambda row: "-".join(_ends(row)))

    known = bus_names({bus: row for row in branch_rows for bus in _ends(row)}, stated)
    tables: dict[Kind, list[Row]] = {
        "loads": read(loads, "loads"),
        "pv": read(pv, "pv"),
        "generators": read(generators, "generators"),
    }
    rows = {name: stated.get(name, Row(source, {})) for name in sorted(known - dead)}
    grid, remark = (
        list(filter(is_slack, in_service(tables["generators"]))),
        Remarks(generators.name if generators else source),
    )
    marked = [row.text("bus") or row.text("name") for row in (*filter(is_slack, rows.values()), *grid)]
    limits = connection_of(grid, remark)
    held = set_points(rows, slack or marked, source)
    tables["loads"] += loads_beside(line_rows, stated.values(), hops_from(held, map(_ends, live)), notes)
    plant: dict[str, list[Injection]] = {}
    for kind, own in tables.items():
        units = injections(own, kind)
        plant[kind] = [u for u in units if Row(u.origin, {"bus": u.bus}).bus("bus", known) not in dead]
    # A line out of service still says which level its buses are on.
    kv = voltage_levels(rows, [row for row in line_rows if dead.isdisjoint(_ends(row))], base_kv, source)
    made = {name: make_bus(name, row, kv[name], held.get(name), notes) for name, row in rows.items()}
    return Network(
        buses=made.values(),
        branches=[
            make_transformer(name, row, made)
            if row.has("hv_bus")
            else make_line(name, row, kv[row.text("to_bus")])
            for name, row in branches.items()
        ],
        loads=plant["loads"],
        pv=plant["pv"],
        generators=plant["generators"],
        notes=dict.fromkeys([*notes, *remark.notes()]),
        stated_limits=limits,
        source=source,
    )


def _ends(row: Row) -> tuple[str, str]:
    start, end = ("hv_bus", "lv_bus") if row.has("hv_bus") else ("from_bus", "to_bus")
    return row.text(start), row.text(end)
