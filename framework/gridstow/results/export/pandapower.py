"""A plan in a pandapower net, with a table for each quantity that changes by step."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from gridstow.errors import InputError
from gridstow.files.networks.pandapower.columns import VOLTAGE_DEPENDENCE
from gridstow.results.export import schedule
from gridstow.results.export.inverters import inverter_table
from gridstow.results.export.pandapower_net import Net
from gridstow.results.export.pandapower_upgrades import NetUpgrades
from gridstow.results.export.upgrades import changes_of
from gridstow.results.record import PlanRecord

_SIGNS = {"load": -1e-3, "storage": -1e-3, "sgen": 1e-3}  # from kW fed in to the table's MW


def pandapower_files(plan: PlanRecord, text: str, source: str) -> dict[str, str]:
    net = Net(text, source)
    if not set(plan.data.bus.values.tolist()) <= set(map(str, net.table("bus").index)):
        raise InputError(f"{source} does not have the buses of the plan. Name the net that it was made for.")
    upgrades = NetUpgrades(net, changes_of(plan))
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
        if is_own and table == "gen":
            rows = (row for row in plan.summary.get("inverters", ()) if row["name"] == unit.name)
            control: dict[str, Any] = next((row["control"] for row in rows), {})
            if (
                control.get("type") == "held_voltage"
                and control["pu"] == net.table(table).loc[int(number), "vm_pu"]
            ):
                scaling = net.table(table).loc[int(number)].get("scaling") or 1
                series["gen.p_mw"][int(number)] = unit.kva.real / 1e3 / scaling
                continue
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
        for table, index in upgrades.tapped(name):
            series[f"{table}.tap_pos"][index] = taps
    for name, steps in schedule.positions(plan, "capacitor_steps").items():
        series["shunt.step"][upgrades.shunts[name]] = steps
    tables = {f"{name}.csv": pd.DataFrame(own).round(10) + 0 for name, own in series.items()}
    texts = {name: own.to_csv(index_label="time_step", lineterminator="\n") for name, own in tables.items()}
    return {"net.json": net.text(), **texts, **inverter_table(plan)}
