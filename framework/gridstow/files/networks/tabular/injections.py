"""Tables of loads, PV and other generators."""

from __future__ import annotations

from typing import Literal

from gridstow.files.networks.row import Row
from gridstow.files.networks.tabular.rows import DEFAULT_OPTIONS, by_name, in_service, read_rows
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import TableOptions
from gridstow.grid.network import Injection

Kind = Literal["loads", "pv", "generators"]


def read_injections(
    path: Source, kind: Kind, options: TableOptions = DEFAULT_OPTIONS, *, notes: list[str] | None = None
) -> list[Injection]:
    """The rows in service, by name. `notes` gains what was assumed or left out in reading the table."""
    rows = in_service(read_rows(path, kind, options, [] if notes is None else notes))
    named = by_name(rows, lambda row: f"{kind.removesuffix('s')} at {row.text('bus')}")
    return [_injection(name, row, kind) for name, row in named.items()]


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
