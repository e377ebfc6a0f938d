"""Tables of loads, PV and other generators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from gridstow.errors import listed
from gridstow.files.networks.row import Row
from gridstow.files.networks.tabular.rows import DEFAULT_OPTIONS, by_name, in_service, read_rows
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import Injection

Kind = Literal["loads", "pv", "generators"]


def read_injections(
    path: Source,
    kind: Kind,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    notes: list[str] | None = None,
    base_mva: float | None = None,
) -> list[Injection]:
    """The rows in service, by name. `notes` gains what was assumed or left out in reading the table."""
    return injections(read_rows(path, kind, options, [] if notes is None else notes, base_mva), kind)


def injections(rows: Iterable[Row], kind: Kind) -> list[Injection]:
    plant = (row for row in in_service(rows) if not is_slack(row))
    named = by_name(plant, lambda row: f"{kind.removesuffix('s')} at {row.text('bus')}")
    return [_injection(name, row, kind) for name, row in named.items()]


def is_slack(row: Row) -> bool:
    """As PyPSA marks the bus or the generator that stands for the grid."""
    return row.text("control").casefold() == "slack"


def loads_beside(
    lines: Sequence[Row], buses: Iterable[Row], hops: Mapping[str, int], notes: list[str]
) -> list[Row]:
    """The loads on the rows of lines and of buses. `hops` counts the branches from a slack to each bus."""
    loads, reversed_rows = [], []
    for row in (*lines, *buses):
        p_kw, q_kvar = row.number("p_kw", 0.0), row.number("q_kvar", 0.0)
        if not (p_kw or q_kvar):
            continue
        start, end = row.text("from_bus"), row.text("to_bus")
        bus = row.text("bus") or end or row.text("name")
        if (
            end
            and not row.has("bus")
            and row.flag("in_service", True)
            and hops.get(start, 0) > hops.get(end, 0)
        ):
            bus = start
            reversed_rows.append(row.place)
        loads.append(Row(row.place, {"bus": bus, "p_kw": p_kw, "q_kvar": q_kvar}))
    on_lines = [row for row in lines if row.number("p_kw", 0.0) or row.number("q_kvar", 0.0)]
    if on_lines and len(on_lines) < len(loads):
        raise on_lines[0].refusal("both the lines and the buses have loads. Keep them in one of the tables.")
    if on_lines and not on_lines[0].has("bus"):
        notes.append(
            f"{on_lines[0].place.rsplit(', ', 1)[0]}: each row's load is put at the line's far bus."
            + (f" That is the first bus in {listed(reversed_rows, 3)}." if reversed_rows else "")
        )
    return loads


def _injection(name: str, row: Row, kind: Kind) -> Injection:
    p_kw = None
    if row.has("p_kw"):
        p_kw = row.non_negative("p_kw") if kind == "pv" else row.number("p_kw")
    elif not row.has("profile"):
        raise row.refusal("p_kw has no value. Give a number, or a profile that holds the power itself.")
    return Injection(
        name=name,
        bus=row.text("bus"),
        p_kw=p_kw,
        q_kvar=row.number("q_kvar", 0.0),
        profile=row.text("profile") or None,
        q_profile=row.text("q_profile") or None,
        origin=row.place,
    )
