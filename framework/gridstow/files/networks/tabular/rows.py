"""The columns of each network table, and its rows in an order that does not depend on the file's."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from attrs import evolve

from gridstow.files.networks.row import Row
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import Table, TableOptions, read_table, sheet_names

DEFAULT_OPTIONS = TableOptions()

_INJECTION = ("bus", "name p_kw q_kvar profile q_profile")
# Required, then optional. Every table may also have in_service.
COLUMNS = {
    "lines": ("from_bus to_bus r_ohm x_ohm", "name b_us g_us max_current_a parallel open_end"),
    "buses": ("name", "base_kv slack_pu v_min v_max shunt_kw shunt_kvar x y"),
    "transformers": (
        "hv_bus lv_bus rating_kva hv_kv lv_kv vk_percent vkr_percent",
        "name no_load_kw no_load_current_percent tap_position tap_step_percent tap_side shift_degrees "
        "parallel open_end",
    ),
    "loads": _INJECTION,
    "pv": _INJECTION,
    "generators": _INJECTION,
}
TEXT = {
    "name",
    "bus",
    "from_bus",
    "to_bus",
    "hv_bus",
    "lv_bus",
    "profile",
    "q_profile",
    "tap_side",
    "open_end",
}


def read_rows(path: Source | None, kind: str, options: TableOptions, notes: list[str]) -> list[Row]:
    """The rows of a table, from the sheet of its name if the file is a workbook that has one."""
    if path is None:
        return []
    if kind in (sheet.strip().casefold() for sheet in sheet_names(path)):
        options = evolve(options, sheet=kind)
    required, optional = (names.split() for names in COLUMNS[kind])
    table = read_table(path, required=required, optional=[*optional, "in_service"], options=options)
    notes.extend(table.notes)
    if not len(table):
        notes.append(f"{table.source} has a header but no rows.")
    columns = {name: _cells(table, name, name in required) for name in required + optional}
    columns["in_service"] = table.flags("in_service", default=True)
    return [
        Row(table.place(number), dict(zip(columns, cells, strict=True)))
        for number, cells in enumerate(zip(*columns.values(), strict=True))
    ]


def _cells(table: Table, column: str, required: bool) -> list[Any]:
    if column in TEXT:
        return table.text(column, default=None if required else "")
    return table.numbers(column, default=None if required else math.nan).tolist()


def in_service(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row.flag("in_service", True)]


def by_name(rows: Iterable[Row], default: Callable[[Row], str] = lambda row: "") -> dict[str, Row]:
    """Rows under their own names or a default, which is numbered where several rows share it."""
    named: dict[str, Row] = {}
    unnamed = []
    for row in rows:
        if not (name := row.text("name")):
            unnamed.append(row)
        elif named.setdefault(name, row) is not row:
            raise row.refusal(f"the name '{name}' is also at {named[name].place}. Rename one of them.")
    uses: Counter[str] = Counter()
    for row in sorted(unnamed, key=lambda row: repr(row.cells)):
        name = stem = default(row)
        while name in named:
            uses[stem] += 1
            name = f"{stem} ({uses[stem] + 1})"
        named[name] = row
    return dict(sorted(named.items()))
