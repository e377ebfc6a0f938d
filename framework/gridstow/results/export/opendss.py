"""A plan as OpenDSS scripts: its elements and shapes, and a replay of each step with its taps."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks import read_network
from gridstow.files.networks.opendss.network import element_name
from gridstow.grid.network import Network
from gridstow.grid.wiring import GROUND, Connection, Wiring
from gridstow.results.export import schedule
from gridstow.results.export.inverters import inv_control, inverter_table
from gridstow.results.export.opendss_upgrades import UpgradeScript
from gridstow.results.export.upgrades import changes_of
from gridstow.results.record import PlanRecord

_PREFIX = "gridstow_"


def opendss_files(plan: PlanRecord, master: Path, folder: Path) -> dict[str, str]:
    found = read_network(master)
    network = found.network
    if network.wiring is None or [own.name for own in network.wiring.points] != plan.data.bus.values.tolist():
        raise InputError(
            f"{master.name} does not have the buses of the plan. Name the file that it was made for."
        )
    try:
        path = os.path.relpath(master.resolve(), folder.resolve())
    except ValueError:  # on another drive
        path = str(master.resolve())
    upgrades = UpgradeScript(network, changes_of(plan))
    elements = _Elements(plan, network, network.wiring)
    files = {
        "plan.dss": "\n".join([*elements.lines(found.undoing, upgrades.lines), ""]),
        "replay.dss": "\n".join([*_replay(plan, Path(path).as_posix(), upgrades.followers), ""]),
    }
    if plan.summary.get("inverters"):
        files |= {"inverters.dss": "\n".join([*elements.inverters(), ""]), **inverter_table(plan)}
    return files


def _remark(text: str) -> str:
    """A name that holds a line's end must not start a command."""
    return "! " + " ".join(text.encode("ascii", "replace").decode().split())


class _Elements:
    def __init__(self, plan: PlanRecord, network: Network, wiring: Wiring) -> None:
        self._plan, self._wiring = plan, wiring
        self._own = {(kind, unit.name, unit.bus): unit for kind, unit in network.units}
        self._minutes = plan.summary["assumptions"]["step_minutes"]
        self._shapes: dict[str, str] = {}
        self._names: set[str] = set()
        self._stand_ins: dict[tuple[str, str], list[tuple[str, str]]] = {}  # each one's name and wiring

    def lines(self, undoing: Sequence[str], upgrades: Sequence[str]) -> Iterator[str]:
        yield _remark(
            f"The plan '{self._plan.summary['name']}', from gridstow. Redirect to this after the master file."
        )
        yield _remark(f"Its days follow each other: {', '.join(self._plan.data.day_label.values)}.")
        if undoing:
            yield from ("\n! What the plan does not model is taken out.", *undoing)
        if upgrades:
            remarks = (_remark(row["description"]) for row in self._plan.first_upgrades)
            yield from ("\n! The upgrades.", *remarks, *upgrades)
        yield from self._sources()
        yield "\n! Storage. Each site is a generator with a shape of P and Q, so its energy is not tracked."
        for row, phases in schedule.sites(self._plan):
            yield _remark(f"{row['name']}: {row['power_kw']:g} kVA and {row['energy_kwh']:g} kWh")
            whole = self._wiring.connect(row["bus"])
            parts = [whole] if len(phases) == 1 else [whole._replace(legs=(leg,)) for leg in whole.legs]
            for connection, kva in zip(parts, phases, strict=True):
                yield from self._new(row["name"], connection, kva)
        yield "\n! Loads and plants follow the study. A generator stands in for each PVSystem and Storage."
        for unit in schedule.units(self._plan):
            own = self._own.pop((unit.kind, unit.name, unit.bus), None)
            if own is None:
                yield from self._new(unit.name, self._wiring.connect(unit.bus), unit.kva, unit.kind)
            elif (element := element_name(unit.kind, own)).startswith(("load", "generator")):
                kva = -unit.kva if unit.kind == "load" else unit.kva
                shape, settings = self._shaped(kva, complex(own.p_kw or 0, own.q_kvar))
                yield from (*shape, f"Edit {element} {settings} status=variable")
            else:
                yield f"Disable {element}"
                yield from self._new(unit.name, self._wiring.connections[unit[:3]], unit.kva, unit.kind)
        yield from (f"Disable {element_name(kind, unit)}" for (kind, _, _), unit in self._own.items())
        count = self._plan.data.sizes["period"] * self._plan.data.sizes["step"]
        yield f"\nSet mode=yearly\nSet stepsize={self._minutes:g}m number={count} loadmult=1 genmult=1 year=0"

    def _sources(self) -> Iterator[str]:
        """A source with a shape gets that of the plan's days."""
        data = self._plan.data
        for source in self._wiring.shaped_sources:
            is_known = source.name in data.indexes.get("source", ())
            pu = data.source_pu.sel(source=source.name).values.ravel() if is_known else [source.pu]
            name, values = self._unique(source.name), " ".join(f"{own:.10g}" for own in pu)
            yield f"New Loadshape.{name} npts={len(pu)} minterval={self._minutes:g} mult=[{values}]"
            yield f"Edit {source.name} yearly={name} daily={name}"

    def _shaped(self, kva: np.ndarray, stated: complex = 0j) -> tuple[list[str], str]:
        """The definition of a shape, unless there is one like it, and the settings that use it."""
        kw, kvar = (
            own or float(np.abs(values).max())
            for own, values in ((stated.real, kva.real), (stated.imag, kva.imag))
        )
        arrays = (
            " ".join(f"{value + 0:.9g}" for value in own.round(10))
            for own in (kva.real / (kw or 1), kva.imag / (kvar or 1))
        )
        text = "npts={} minterval={:g} mult=[{}] qmult=[{}]".format(len(kva), self._minutes, *arrays)
        is_new = text not in self._shapes
        name = self._shapes.setdefault(text, f"{_PREFIX}{len(self._shapes) + 1}")
        # The engine keeps a power factor, and so loses a kvar that stands beside no kW.
        settings = f"kW={kw or 1.0!r} kvar={kvar!r} yearly={name} daily={name}"
        return [f"New Loadshape.{name} {text}"] * is_new, settings

    def _new(
        self, name: str, connection: Connection, kva: np.ndarray, kind: str = "storage"
    ) -> Iterator[str]:
        nodes, legs, law = self._wiring.nodes, connection.legs, connection.law
        starts, ends = (
            [0 if node == GROUND else nodes[node][1] for node in side] for side in zip(*legs, strict=True)
        )
        bus, kv = nodes[max(legs[0])][0], connection.volts / 1e3
        if len(legs) == 3 and len(set(ends)) == 1:
            wirings = [(3, [*starts, ends[0]], "wye", kv * math.sqrt(3))]
        elif len(legs) == 3 and set(starts) == set(ends):
            wirings = [(3, starts, "delta", kv)]
        else:
            wirings = [(1, list(leg), "wye", kv) for leg in zip(starts, ends, strict=True)]
        low, high = law.edges[1:] if law else (0.1, 3)
        model = 2 if law and law.active[2].scale else 1
        for phases, conductors, conn, rated_kv in wirings:
            shape, settings = self._shaped(kva / len(wirings))
            yield from shape
            place = (
                f"phases={phases} conn={conn} bus1={bus}.{'.'.join(map(str, conductors))} kV={rated_kv:.10g}"
            )
            place += f" model={model} vminpu={low:g} vmaxpu={high:g}"
            self._stand_ins.setdefault((kind, name), []).append((unique := self._unique(name), place))
            yield f"New Generator.{unique} {place} {settings}"

    def inverters(self) -> Iterator[str]:
        """After `lines`, the commands that let the engine's own InvControl set the PV plants."""
        yield "! plan.dss gives each inverter the power at which its control settled. To let the engine run"
        yield "! the curves itself, redirect to this file after it, and solve with controlmode=static."
        asked = {unit[:2]: unit.kva for unit in schedule.units(self._plan, is_settled=False)}
        for row in self._plan.summary["inverters"]:
            stand_ins, name = self._stand_ins.get((row["kind"], row["name"]), []), self._unique(row["name"])
            found = inv_control(name, [name], row["control"]) if row["kind"] == "pv" else None
            if not found or len(stand_ins) != 1:
                yield _remark(f"{row['name']} keeps its settled power. Its control is in inverters.json.")
                continue
            (generator, place), kva, rating = stand_ins[0], asked[row["kind"], row["name"]], row["rating_kva"]
            values = " ".join(f"{own:.9g}" for own in kva.real / rating + 0.0)
            factor = np.cos(np.angle(peak := kva[kva.real.argmax()])) * (-1 if peak.imag < 0 else 1)
            yield f"New Loadshape.{name} npts={len(kva)} minterval={self._minutes:g} mult=[{values}]"
            yield f"Disable Generator.{generator}"
            yield (
                f"New PVSystem.{name} {place} kVA={rating:.10g} Pmpp={rating:.10g} irradiance=1 "
                f"pf={factor:.10g} %cutin=0 %cutout=0 {found[0]} yearly={name} daily={name}"
            )
            yield from found[1]
        yield "Set maxcontroliter=2000"

    def _unique(self, name: str) -> str:
        stem = unique = _PREFIX + re.sub(r"[^a-z0-9]+", "_", name.lower())
        count = 1
        while unique in self._names:
            count += 1
            unique = f"{stem}_{count}"
        self._names.add(unique)
        return unique


def _replay(plan: PlanRecord, master: str, followers: Mapping[str, list[str]]) -> Iterator[str]:
    data = plan.data
    yield "! Solves each step of the plan, with its taps and capacitors. Add your own monitors or exports."
    yield f'Clear\nRedirect "{master}"\nRedirect plan.dss'
    yield "Set controlmode=off number=1 tolerance=1e-8 maxiterations=500"
    taps, capacitors = (schedule.positions(plan, array) for array in ("tap", "capacitor_steps"))
    voltage = data.voltage.values[1].reshape(data.sizes["bus"], -1)
    for at, (period, step) in enumerate(np.ndindex(data.sizes["period"], data.sizes["step"])):
        hour, minute = divmod(round(60 * float(data.hour[step])), 60)
        yield "\n" + _remark(
            f"{data.day_label.values[period]}, {hour:02d}:{minute:02d}: "
            f"gridstow has {voltage[:, at].min():.5f} to {voltage[:, at].max():.5f} p.u., "
            f"and {float(data.losses_kw[1, period, step]):.4f} kW of losses"
        )
        for name, own in taps.items():
            if not at or own[at] != own[at - 1]:
                yield from (
                    f"Edit RegControl.{each} TapNum={own[at]}" for each in (name, *followers.get(name, ()))
                )
        for name, own in capacitors.items():
            if not at or own[at] != own[at - 1]:
                count = int(data.capacitor_size.sel(capacitor=name))
                states = " ".join(str(int(each < own[at])) for each in range(count))
                yield f"Edit Capacitor.{name} states=[{states}]"
                yield f"{'Close' if own[at] else 'Open'} Capacitor.{name} 1"
        yield "Solve"
