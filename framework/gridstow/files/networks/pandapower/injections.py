"""The loads and generators of a net."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping

from gridstow.files.networks.held import holding
from gridstow.files.networks.pandapower.columns import VOLTAGE_DEPENDENCE
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.pandapower.profiles import Profiles
from gridstow.files.networks.row import Row
from gridstow.grid.network import Bus, Injection

SOLAR = re.compile(r"(?<![a-z])pv|solar|photovolt", re.IGNORECASE)
LOAD_TABLES = ("load", "motor", "ward", "asymmetric_load")
GENERATOR_TABLES = ("sgen", "storage", "asymmetric_sgen")


def read_plant(
    elements: Elements, buses: Collection[str], supplied: Collection[str], profiles: Profiles
) -> Iterator[tuple[str, Injection]]:
    """Each injection with its kind: loads, pv or generators."""
    for table in LOAD_TABLES + GENERATOR_TABLES:
        for name, bus, row in elements.connected(table, buses):
            if bus not in supplied:
                elements.remark("left out, as no source supplies their bus", name)
                continue
            for column in (own for own in VOLTAGE_DEPENDENCE if row.number(own, 0.0)):
                elements.remark(f"{column} is not modelled, so these are taken as constant power", name)
            if not row.number("scaling", 1.0):
                elements.remark("scaling is 0, so these have no power under any profile", name)
            if table.startswith("asymmetric"):
                elements.remark("unbalanced elements are spread evenly over the phases", name)
            kva = 1e3 * _power_mva(table, row) * (1 if table == "ward" else row.number("scaling", 1.0))
            profile, q_profile = profiles.columns(table, row)
            if table in LOAD_TABLES:
                kind = "loads"
            elif table != "storage" and SOLAR.search(f"{row.text('type')} {row.text('profile')}"):
                kind = "pv"
            else:
                kind = "generators"
            injection = Injection(
                name=name,
                bus=bus,
                p_kw=kva.real,
                q_kvar=kva.imag,
                profile=profile,
                q_profile=q_profile,
                origin=row.place,
                inverter_kva=1e3 * row.number("sn_mva", 0.0) or None if table == "sgen" else None,
            )
            yield kind, injection


def read_generators(
    elements: Elements, buses: Mapping[str, Bus], supplied: Collection[str], profiles: Profiles
) -> Iterator[Injection]:
    """Those that hold their voltage. As in `runpp`, they pass their reactive limits to do so."""
    held = {name: bus.slack_pu for name, bus in buses.items() if bus.slack_pu is not None}
    for name, bus, row in elements.connected("gen", buses):
        limits = {column: 1e3 * row.limit(column) for column in ("min_q_mvar", "max_q_mvar")}
        is_source = row.flag("slack", False) or buses[bus].slack_pu is not None
        for column in (column for column, kvar in limits.items() if is_source and math.isfinite(kvar)):
            elements.remark(f"{column} is not modelled at a source", name)
        if row.flag("slack", False):
            continue
        if bus not in supplied:
            elements.remark("left out, as no source supplies their bus", name)
            continue
        if held.setdefault(bus, row.positive("vm_pu")) != row.number("vm_pu"):
            raise row.refusal(f"another source holds bus {bus} at {held[bus]:g}. Give both one vm_pu.")
        p_kw = 1e3 * row.number("p_mw") * row.number("scaling", 1.0)
        unit = Injection(
            name=name, bus=bus, p_kw=p_kw, profile=profiles.columns("gen", row)[0], origin=row.place
        )
        least, most = limits.values()
        yield unit if is_source else holding(unit, held[bus], (least, most), holds_limits=False)


def _power_mva(table: str, row: Row) -> complex:
    if table == "ward":
        return complex(row.number("ps_mw"), row.number("qs_mvar"))
    if table == "motor":
        if (cos_phi := row.positive("cos_phi")) > 1:
            raise row.refusal(f"cos_phi is {cos_phi:g}. Give a number up to 1.")
        shaft_mw = row.number("pn_mech_mw") * row.number("loading_percent", 100.0) / 100
        return (
            shaft_mw
            * 100
            / row.positive("efficiency_percent", 100.0)
            * complex(1, math.tan(math.acos(cos_phi)))
        )
    if table.startswith("asymmetric"):
        return sum(complex(row.number(f"p_{phase}_mw"), row.number(f"q_{phase}_mvar")) for phase in "abc")
    power = complex(row.number("p_mw"), row.number("q_mvar", 0.0))
    return -power if table == "storage" else power  # pandapower counts charging as positive
