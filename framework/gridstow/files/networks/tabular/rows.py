"""The rows of a network table, in an order that does not depend on the file's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

from attrs import evolve

from gridstow.files.networks.known import Remarks
from gridstow.files.networks.row import Row
from gridstow.files.networks.tabular.columns import Columns
from gridstow.files.networks.tabular.pypsa import is_pypsas, pypsa_cells, pypsa_columns, with_pypsa
from gridstow.files.networks.tabular.vocabulary import own_names, table_kinds
from gridstow.files.tables.sheets import Source
from gridstow.files.tables.table import TableOptions, open_table, sheet_names

DEFAULT_OPTIONS = TableOptions()


def read_rows(
    path: Source | None,
    kind: str,
    options: TableOptions,
    notes: list[str],
    base_mva: float | None = None,
    with_loads: bool = False,
) -> list[Row]:
    """The rows of a table, from the sheet of its name if the file is a workbook that has one."""
    if path is None:
        return []
    sheets = sheet_names(path)
    if kind in (kinds := table_kinds(sheets)):
        options = evolve(options, sheet=sheets[kinds.index(kind)])
    # Without its underscore, b_us could not be told from a column Bus. It is found by its unit.
    table = open_table(path, [name for name in own_names(kind) if name != "b_us"], options)
    notes.extend(table.notes)
    of_pypsa, remark = pypsa_columns(table, kind), Remarks(table.source)
    columns = Columns(table, kind, base_mva, notes, list(of_pypsa.values()))
    cells = columns.read(with_loads) | {
        name: pypsa_cells(table, kind, name, own) for name, own in of_pypsa.items()
    }
    if not len(table):
        notes.append(f"{table.source} has a header but no rows.")
    rows = [
        Row(table.place(number), dict(zip(cells, own, strict=True), at_1_kv=columns.at_1_kv))
        for number, own in enumerate(zip(*cells.values(), strict=True))
    ]
    if is_pypsas(table, kind):
        rows = [with_pypsa(row, kind, of_pypsa, remark) for row in rows]
    notes += remark.notes()
    return rows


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
