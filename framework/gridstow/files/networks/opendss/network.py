"""An OpenDSS script as a network."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve

from gridstow.errors import InputError
from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.opendss.apart import Crash, apart
from gridstow.files.networks.opendss.circuit import Circuit, phasors
from gridstow.files.networks.opendss.controls import read_controls
from gridstow.files.networks.opendss.devices import read_devices
from gridstow.files.networks.opendss.elements import Linear
from gridstow.files.networks.opendss.engine import complaint, engine_error, new_engine, vocabulary
from gridstow.files.networks.opendss.inv_control import with_inv_controls
from gridstow.files.networks.opendss.script import Script
from gridstow.files.networks.opendss.shapes import Shapes
from gridstow.grid.controls import LocalControl
from gridstow.grid.network import Bus, Injection, Network, Origin, hops_from
from gridstow.grid.wiring import GROUND, Point, Wiring

_FLOATING_STAR = "bus1 leaves the star point floating, where the flow may have several solutions"
_LIVE = 0.3  # p.u., with every load as an impedance
_LOPSIDED = 1.3  # the highest voltage to the ground over the lowest, beyond which the ground is no neutral


def read_opendss(path: Path, encoding: str | None = None) -> NetworkFile:
    with new_engine(path.name) as engine:
        vocabulary()  # here, so that it is looked up only once
        try:
            return apart(partial(_read, engine, path, encoding))
        except Crash:
            raise InputError(
                f"{path.name} makes the OpenDSS engine crash. Look for an array that does not fit its count, "
                "or an Edit of an element's phases or conductors, and define that element in one go."
            ) from None


def _read(engine: Any, path: Path, encoding: str | None) -> NetworkFile:
    script = Script(engine, path, encoding)
    try:
        return _network(Circuit(script), path)
    except engine_error() as error:
        raise InputError(f"{path.name}: OpenDSS says: {complaint(error)}") from None


def _network(circuit: Circuit, path: Path) -> NetworkFile:
    script, shapes = circuit.script, Shapes(circuit)
    linear = Linear(circuit, shapes)
    devices = with_inv_controls(circuit, list(read_devices(circuit, shapes)))
    supplied = hops_from(
        linear.sources, ((own.from_bus, own.to_bus) for own in linear.branches if not own.open_end)
    )
    circuit.api.Solution.SolveDirect()
    points = list(_points(circuit, linear, phasors(circuit.api.AllBusVolts), supplied))
    if not points:
        raise InputError(
            f"{path.name}: OpenDSS finds no voltage at any bus. Solve the script there, and look for a "
            "source that is off, or an element with a rating or an impedance of zero."
        )
    controls = _in_turn(read_controls(circuit, linear), linear, supplied)

    live = {point.bus for point in points}
    nodes = {node for point in points for node in point.across} - {GROUND}
    units: dict[str, list[Injection]] = defaultdict(list)
    connections = {}
    for kind, unit, connection in devices:
        if all(nodes & set(leg) for leg in connection.legs):
            units[kind].append(unit)
            if len(connection.legs) > 1 and linear.is_floating(connection.legs[0][1]):
                script.remark(_FLOATING_STAR, element_name(kind, unit))
            behind = linear.metered.get(element_name(kind, unit), {})
            legs = tuple((behind.get(start, start), behind.get(end, end)) for start, end in connection.legs)
            connections[kind, unit.name, unit.bus] = connection._replace(legs=legs)
        else:
            script.remark("these are left out, as no source supplies all their phases", f"{kind} {unit.name}")
    for bus in (bus for bus in circuit.base_kv if bus not in live):
        script.remark("no source supplies these buses", bus)
    limits = {}
    for key, option in (("v_min", "normvminpu"), ("v_max", "normvmaxpu")):
        with suppress(KeyError, ValueError):
            limits[key] = float(script.options[option])
    buses = [
        Bus(
            name=name,
            base_kv=round(kv * math.sqrt(3), 9),
            slack_pu=linear.sources.get(name),
            position=script.positions.get(name),
            v_min=limits.get("v_min"),
            v_max=limits.get("v_max"),
        )
        for name, kv in circuit.base_kv.items()
    ]
    floating = [
        node for node in linear.on_lines if linear.is_floating(node) and circuit.nodes[node][0] in live
    ]
    for node in sorted(floating):
        script.remark("no source supplies these conductors", ".".join(map(str, circuit.nodes[node])))
    every = [*range(len(circuit.nodes)), *linear.inner]
    wiring = Wiring(
        digest=script.digest.hexdigest(),
        nodes=tuple(("", 0) if at in linear.held else circuit.nodes[like] for at, like in enumerate(every)),
        base_volts=circuit.base_volts[every],
        held=linear.held,
        elements=tuple(linear.elements),
        points=tuple(points),
        connections=connections,
        controls=tuple(controls),
        was_misread=bool(linear.shaped_sources or linear.has_saved_ratings or floating),
        shaped_sources=tuple(linear.shaped_sources),
        nameplates=linear.nameplates,
        hertz=circuit.api.Solution.Frequency,
    )
    network = Network(
        buses=buses,
        branches=[
            own if {own.from_bus, own.to_bus} <= live else evolve(own, open_end="to")
            for own in linear.branches
        ],
        loads=units["load"],
        pv=units["pv"],
        generators=units["generator"],
        notes=[*script.notes, *script.remark.notes()],
        source=path.name,
        wiring=wiring,
        origin=Origin("opendss", str(path.resolve())),
    )
    return NetworkFile(network, shapes=shapes.used, undoing=tuple(script.undoing))


def element_name(kind: str, unit: Injection) -> str:
    """That of a load or a plant in its script."""
    is_storage = kind == "generator" and unit.name.startswith("storage.")
    return unit.name if is_storage else f"{'pvsystem' if kind == 'pv' else kind}.{unit.name}"


def _points(circuit: Circuit, linear: Linear, volts: np.ndarray, supplied: dict[str, int]) -> Iterator[Point]:
    """Limits hold from each phase to its neutral or the ground. Where there is neither, between phases."""
    by_bus: dict[str, dict[int, int]] = defaultdict(dict)
    for node, (bus, phase) in enumerate(circuit.nodes):
        if not linear.is_floating(node):
            by_bus[bus][phase] = node
    size = np.abs(volts) / circuit.base_volts
    for bus, nodes in by_bus.items():
        if bus not in supplied:
            continue
        base = 1e3 * circuit.base_kv[bus]
        live = {phase: node for phase, node in sorted(nodes.items()) if size[node] > _LIVE}
        is_grounded = all(
            linear.joined.connected(node, GROUND) for phase, node in nodes.items() if phase <= 3
        )
        # A conductor that carries no phase of its own is the neutral, as in a four-wire cable.
        spare = [
            node
            for phase, node in nodes.items()
            if phase > 3 and phase not in live and node in linear.on_lines
        ]
        sizes = size[list(live.values())]
        is_lopsided = len(live) == 3 and sizes.max() > _LOPSIDED * sizes.min() and sizes.max() > _LOPSIDED
        pairs = []
        if not spare and (is_lopsided or not is_grounded or (len(live) == 2 and sizes.min() > 1.5)):
            phases = [phase for phase in sorted(nodes) if phase <= 3]
            pairs = list(itertools.pairwise([*phases, *phases[:1] * (len(phases) == 3)]))
            pairs = [(a, b) for a, b in pairs if abs(volts[nodes[a]] - volts[nodes[b]]) > _LIVE * base]
        for a, b in pairs:
            yield Point(f"{bus}.{a}.{b}", bus, (a, b), (nodes[a], nodes[b]), base * math.sqrt(3))
        for phase, node in () if pairs else live.items():
            yield Point(f"{bus}.{phase}", bus, (phase,), (node, spare[0] if spare else GROUND), base)


def _in_turn(controls: list[LocalControl], linear: Linear, hops: dict[str, int]) -> list[LocalControl]:
    """Of those with like delays, the one nearer to the source goes first."""
    nearest = {own.name: hops.get(own.from_bus, 0) for own in linear.branches}
    return [
        evolve(own, turn=(*own.turn, nearest.get(linear.elements[own.element].name, 10**9)))
        for own in controls
    ]
