"""The tables of a net as rows, and an account of the tables and columns that are not modelled."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd
from attrs import Factory, define

from gridstow.errors import InputError, listed
from gridstow.files.networks.known import Remarks
from gridstow.files.networks.pandapower.columns import COLUMNS
from gridstow.files.networks.row import Row

UNSUPPORTED = {
    "xward": ("extended wards, which control a voltage,", "Replace each with a ward."),
    "dcline": ("DC lines", "Replace each with a load and an sgen."),
    "svc": ("static var compensators", "Replace each with a shunt."),
    "ssc": ("static synchronous compensators", "Replace each with an sgen of fixed reactive power."),
    "tcsc": ("controlled series capacitors", "Replace each with an impedance."),
}
WITHOUT_PHYSICS = ("res_", "_", "measurement", "poly_cost", "pwl_cost", "group", "substation", "loadcases")


@define
class Elements:
    """A net being read. It remembers which tables were asked for, so that none is passed over."""

    net: Mapping[str, Any]
    source: str
    dead_buses: set[str] = Factory(set)
    remark: Remarks = Factory(lambda self: Remarks(self.source), takes_self=True)
    _asked: set[str] = Factory(lambda: {"line_geodata"})

    def rows(self, table: str) -> dict[str, Row]:
        """Every row by its index."""
        self._asked.add(table)
        frame = self.net.get(table, pd.DataFrame())
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{self.source}: '{table}' is not a table. Save the net with pandapower 2 or 3.")
        columns = [str(column) for column in frame.columns]
        rows = {
            str(index): Row(f"{self.source}, {table} {index}", dict(zip(columns, cells, strict=True)))
            for index, cells in zip(frame.index, frame.to_numpy(dtype=object), strict=True)
        }
        if len(rows) < len(frame) or len(set(columns)) < len(columns):
            raise InputError(f"{self.source}: table {table} has an index or a column twice. Renumber it.")
        return rows

    def in_service(self, table: str) -> dict[str, Row]:
        """The rows in service, by names such as 'line 3'."""
        rows = self.rows(table).items()
        return {f"{table} {index}": row for index, row in rows if row.flag("in_service", True)}

    def connected(self, table: str, buses: Collection[str]) -> Iterator[tuple[str, str, Row]]:
        """Name, bus and row of the elements in service on a bus in service."""
        for name, row in self.in_service(table).items():
            bus = row.bus("bus", buses)
            if bus in self.dead_buses:
                self.remark("left out, as their bus is out of service", name)
            else:
                yield name, bus, row

    def account_for_the_rest(self) -> None:
        """Refuse or note whatever is in service in a table or a column that was not read."""
        for table, known in COLUMNS.items():
            columns = map(str, getattr(self.net.get(table), "columns", ()))
            others = [own for own in columns if own not in known.modelled and own not in known.harmless]
            for name, row in self.in_service(table).items() if others else ():
                self.remark.unknown(name, known, {own: row.cells[own] for own in others if row.has(own)})
        for table, frame in self.net.items():
            if not isinstance(frame, pd.DataFrame) or table in self._asked:
                continue
            if table.startswith(WITHOUT_PHYSICS) or not (names := self.in_service(table)):
                continue
            on_a_bus = "in_service" in frame and any("bus" in str(column) for column in frame.columns)
            if table in UNSUPPORTED or on_a_bus:
                what, cure = UNSUPPORTED.get(
                    table, (f"elements of table {table}", "Take them out of service.")
                )
                raise InputError(f"{self.source}: {what} cannot be modelled: {listed(names)}. {cure}")
            self.remark("these tables are not used", table)
