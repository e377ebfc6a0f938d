"""A plan in a pandapower net, with a table for each quantity that changes by step.

The net is edited as JSON, since loading it in pandapower would build whatever objects the file names.
"""

from __future__ import annotations

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from gridstow.errors import InputError
from gridstow.files.networks.pandapower.columns import VOLTAGE_DEPENDENCE
from gridstow.files.networks.pandapower.decoding import decode_net
from gridstow.results.export import schedule
from gridstow.results.record import PlanRecord

_SIGNS = {"load": -1e-3, "storage": -1e-3, "sgen": 1e-3}  # from kW fed in to the table's MW
_NEW = {"p_mw": 0.0, "q_mvar": 0.0, "scaling": 1.0, "in_service": True}


class _Net:
    def __init__(self, text: str, source: str) -> None:
        self.tables, self._source = decode_net(text, source), source
        self._whole = json.loads(text)
        inner = self._whole.get("_object", self._whole)
        self._entries = json.loads(inner) if isinstance(inner, str) else inner
        self._entries["user_pf_options"] = {}  # the plan is of pandapower's defaults
        self._changed: set[str] = set()

    def table(self, name: str) -> pd.DataFrame:
        if not isinstance(self.tables.get(name), pd.DataFrame):
            raise InputError(f"{self._source} has no table {name}. Save it anew with pandapower.to_json.")
        return self.tables[name]

    def put(self, name: str, index: int, /, **cells: Any) -> None:
        self._changed.add(name)
        for column, value in cells.items():
            self.table(name).loc[index, column] = value

    def add(self, name: str, bus: str, label: str, **cells: Any) -> int:
        table, kinds = self.table(name), self._entries[name].get("dtype", {})
        blank = {column: False for column, kind in kinds.items() if kind == "bool"}
        blank |= {column: 0.0 for column in table.columns if column.startswith("const_")}
        index = int(max(table.index, default=-1)) + 1
        self.put(name, index, **blank | _NEW | {"name": label, "bus": int(bus)} | cells)
        return index

    def text(self) -> str:
        for name in self._changed:
            table = self.tables[name].astype(object)
            cells = table.where(table.notna(), None).to_dict("split")
            self._entries[name] |= {
                "_object": json.dumps(cells, default=lambda own: own.item()),
                "orient": "split",
            }
        return json.dumps(
            self._whole | {"_object": self._entries} if "_object" in self._whole else self._entries, indent=1
        )


def pandapower_files(plan: PlanRecord, text: str, source: str) -> dict[str, str]:
    net = _Net(text, source)
    if not set(plan.data.bus.values.tolist()) <= set(map(str, net.table("bus").index)):
        raise InputError(f"{source} does not have the buses of the plan. Name the net that it was made for.")
    series: dict[str, dict[int, np.ndarray]] = defaultdict(dict)

    def follow(table: str, index: int, kva: np.ndarray) -> None:
        mva = kva * _SIGNS[table] / (net.table(table).loc[index].get("scaling") or 1)
        series[f"{table}.p_mw"][index], series[f"{table}.q_mvar"][index] = mva.real, mva.imag

    for row, phases in schedule.sites(plan):
        mw, mwh = row["power_kw"] / 1e3, row["energy_kwh"] / 1e3
        sizes = {
            "sn_mva": mw,
            "max_e_mwh": mwh,
            "min_e_mwh": mwh * row["soc_min"],
            "soc_percent": 100 * row["initial_soc"],
        }
        follow("storage", net.add("storage", row["bus"], row["name"], **sizes), phases.sum(axis=0))
    for unit in schedule.units(plan):
        table, _, number = unit.name.rpartition(" ")
        own = net.tables.get(table)
        is_own = isinstance(own, pd.DataFrame) and number.isdecimal() and int(number) in own.index
        if is_own and table in _SIGNS and str(net.table(table).loc[int(number), "bus"]) == unit.bus:
            # The plan has constant power.
            net.put(table, int(number), **{own: 0.0 for own in net.table(table) if own in VOLTAGE_DEPENDENCE})
            follow(table, int(number), unit.kva)
            continue
        if is_own:  # a motor, a ward or an unbalanced element has a stand-in
            net.put(
                table,
                int(number),
                **({"ps_mw": 0.0, "qs_mvar": 0.0} if table == "ward" else {"in_service": False}),
            )
        table = "load" if unit.kind == "load" else "sgen"
        follow(table, net.add(table, unit.bus, unit.name), unit.kva)
    for name, taps in schedule.positions(plan, "tap").items():
        table, number, *_ = name.split()
        series[f"{table}.tap_pos"][int(number)] = taps
        if pd.isna(net.table(table).loc[int(number)].get("tap_changer_type", "")):
            net.put(table, int(number), tap_changer_type="Ratio")
    tables = {f"{name}.csv": pd.DataFrame(own).round(10) + 0 for name, own in series.items()}
    texts = {name: own.to_csv(index_label="time_step", lineterminator="\n") for name, own in tables.items()}
    return {"net.json": net.text(), **texts}
