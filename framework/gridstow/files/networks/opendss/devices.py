"""Loads, PV systems, generators and storage: their power, their legs and their voltage models."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gridstow.files.networks.held import holding
from gridstow.files.networks.network_file import Shape
from gridstow.files.networks.opendss.circuit import Circuit, phasors
from gridstow.files.networks.opendss.inverter import inverter_power, kvar_per_kw
from gridstow.files.networks.opendss.shapes import STEADY, Followed, Shapes
from gridstow.grid.network import Injection
from gridstow.grid.voltage_law import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, CONSTANT_POWER, Curve, VoltageLaw
from gridstow.grid.wiring import Connection

Device = tuple[str, Injection, Connection]  # with its kind


def read_devices(circuit: Circuit, shapes: Shapes) -> Iterator[Device]:
    for kind, read in (("load", _load), ("pvsystem", _pv), ("generator", _generator), ("storage", _storage)):
        for name in circuit.each(kind):
            if circuit.part.IsOpen(1, 0):
                circuit.script.leave_out("these are left out, as their terminal is open", f"{kind}.{name}")
                continue
            place = {"bus": circuit.buses[0], "origin": circuit.script.places[kind, name]}
            device = read(circuit, shapes, name, place)
            circuit.select(f"{kind}.{name}")
            if circuit.api.Solution.Converged:
                _compare(circuit, device, f"{kind}.{name}")
            yield device


def _compare(circuit: Circuit, device: Device, element: str) -> None:
    """Note it if the active element has another power in the engine's snapshot than in gridstow's."""
    kind, unit, (legs, rated_volts, law, _) = device
    volts = dict(zip(circuit.conductors[0].tolist(), phasors(circuit.part.Voltages).tolist(), strict=True))
    pu = [abs(volts[start] - volts[end]) / rated_volts for start, end in legs]
    assert law is not None
    ours = sum(law.power(complex(unit.p_kw or 0, unit.q_kvar), own) for own in pu) / len(legs)
    theirs = phasors(circuit.part.Powers).sum() * (1 if kind == "load" else -1)
    # Where the snapshot has no kW or no kvar, gridstow takes the shape's peak.
    apart = [abs(a - b) for a, b in ((ours.real, theirs.real), (ours.imag, theirs.imag)) if abs(b) > 1e-3]
    if max(apart, default=0) > 1e-3 * abs(theirs):
        what = (
            "the engine's snapshot gives these another power than their properties, as when phases follow kv"
        )
        circuit.script.remark(what, element)
        circuit.script.undoing[f"Edit {element} kv={circuit.text('kv')}"] = None


def _connection(circuit: Circuit, law: VoltageLaw) -> Connection:
    nodes, phases = circuit.conductors[0].tolist(), circuit.part.NumPhases
    volts = 1e3 * circuit.value("kv")
    if circuit.text("conn") == "delta":
        return Connection(
            tuple((nodes[at], nodes[(at + 1) % len(nodes)]) for at in range(phases)), volts, law
        )
    return Connection(
        tuple((node, nodes[-1]) for node in nodes[:phases]),
        volts / (math.sqrt(3) if phases in (2, 3) else 1),
        law,
    )


def _load(circuit: Circuit, shapes: Shapes, name: str, place: dict[str, str]) -> Device:
    model, status = int(circuit.text("model")[0]), circuit.text("status")
    connection = _connection(circuit, _load_law(circuit, name))
    shape = None if status == "fixed" else shapes.of(circuit)
    # The engine exempts no load in a yearly run.
    share = circuit.api.Solution.LoadMult if status == "variable" or (shape and shape.is_yearly) else 1.0
    given = [key for key in circuit.script.stated["load", name] if key in ("pf", "kvar", "like")]
    q_per_p = kvar_per_kw(circuit) if given[-1:] == ["pf"] and shape and shape.is_actual else 0.0
    power = _power(circuit, shapes, shape, share, q_per_p) if shape else _stated(circuit, share)
    if status == "fixed":
        power["profile"] = STEADY
    if model in (6, 7):  # their reactive power follows nothing
        power |= {"q_kvar": circuit.value("kvar"), "q_profile": STEADY}
    return "load", _injection(shapes, name=name, **power, **place), connection


def _stated(circuit: Circuit, share: float) -> dict[str, Any]:
    return {"p_kw": circuit.value("kw") * share, "q_kvar": circuit.value("kvar") * share}


def _power(circuit: Circuit, shapes: Shapes, shape: Followed, share: float, q_per_p: float) -> dict[str, Any]:
    """The power of the active load or generator under its shape, as the fields of an `Injection`.

    A shape of actual values knows no multiplier. Where it gives no kvar, they are `q_per_p` times the kW.
    """
    power = _stated(circuit, share)
    if not shape.is_actual:
        return power | {"profile": shape.active, "q_profile": shape.reactive}
    p, minutes = shapes.found[shape.active]
    q = shapes.found[shape.reactive].values if shape.reactive else np.zeros(len(p))
    q = np.where(q == 0, q_per_p * p, q)
    p_kw, q_kvar = power["p_kw"] or _peak(p), power["q_kvar"] or _peak(q)
    q_profile = None
    if shape.reactive or not np.allclose(q, q_kvar / (p_kw or 1) * p, rtol=1e-9, atol=1e-9):
        q_profile = shapes.scaled(shapes.add(f"{shape.active}.q", q, minutes), q_kvar or 1)
    profile = shapes.scaled(shape.active, p_kw or 1)
    return {"p_kw": p_kw, "q_kvar": q_kvar, "profile": profile, "q_profile": q_profile}


def _peak(values: np.ndarray) -> float:
    return float(values[np.abs(values).argmax()])


def _injection(shapes: Shapes, **fields: Any) -> Injection:
    unit = Injection(**fields)
    shapes.use(unit.profile, unit.q_profile)
    return unit


def _load_law(circuit: Circuit, name: str) -> VoltageLaw:
    """Below its band a load's current runs straight to that of an impedance, and above it, it is one."""
    model, (lowest, low, high) = (
        int(circuit.text("model")[0]),
        map(circuit.value, ("vlowpu", "vminpu", "vmaxpu")),
    )
    low = max(low, lowest + 1e-9)
    within = {
        2: (CONSTANT_IMPEDANCE, CONSTANT_IMPEDANCE),
        3: (CONSTANT_POWER, CONSTANT_IMPEDANCE),
        5: (CONSTANT_CURRENT, CONSTANT_CURRENT),
        7: (CONSTANT_POWER, CONSTANT_IMPEDANCE),
    }.get(model, (CONSTANT_POWER, CONSTANT_POWER))
    if model == 4:
        within = Curve(1, circuit.value("cvrwatts")), Curve(1, circuit.value("cvrvars"))
        if circuit.text("cvrcurve"):  # the engine cannot take a curve off, but it can take a flat one
            flat, (watts, vars_) = f"gridstow_cvr_{name}", (own.exponent for own in within)
            circuit.script.undoing[f"New Loadshape.{flat} npts=1 mult=[{watts}] qmult=[{vars_}]"] = None
            circuit.script.undoing[f"Edit load.{name} cvrcurve={flat}"] = None
    elif model == 8:
        zipv = [*circuit.numbers("zipv"), *[0.0] * 7]
        within = Curve(zipv[0], 2, *zipv[1:3]), Curve(zipv[3], 2, *zipv[4:6])
        if not any(zipv):
            circuit.script.remark("with model=8 and no zipv, these draw nothing", f"load.{name}")
        if zipv[6] > lowest:
            circuit.script.remark("these stay on below the cut-off voltage of their zipv", f"load.{name}")

    def ranges(curve: Curve, is_reactive: bool) -> tuple[Curve, Curve, Curve, Curve]:
        if model in (6, 7):
            below, above = (CONSTANT_IMPEDANCE if is_reactive else Curve(edge**-2) for edge in (low, high))
            return CONSTANT_IMPEDANCE, below, curve, above
        edge = CONSTANT_POWER if model in (3, 4) else curve
        rise = (edge.at(low) / low - lowest) / (low - lowest)
        return CONSTANT_IMPEDANCE, Curve(rise, 2, lowest * (1 - rise)), curve, Curve(edge.at(high) / high**2)

    return VoltageLaw((lowest, low, high), ranges(within[0], False), ranges(within[1], True))


def _plant_law(circuit: Circuit, model: int) -> VoltageLaw:
    """Outside its band a plant is an impedance."""
    low, high = max(circuit.value("vminpu"), 1e-3), circuit.value("vmaxpu")
    active = Curve(low**-2), Curve(low**-2), CONSTANT_POWER, Curve(high**-2)
    impedance = (CONSTANT_IMPEDANCE,) * 4
    fixed_q = CONSTANT_IMPEDANCE, CONSTANT_IMPEDANCE, CONSTANT_POWER, CONSTANT_IMPEDANCE
    reactive = {2: impedance, 4: fixed_q, 5: impedance}.get(model, active)
    return VoltageLaw((0, low, high), impedance if model == 2 else active, reactive)


def _generator(circuit: Circuit, shapes: Shapes, name: str, place: dict[str, str]) -> Device:
    model, is_fixed, script = int(circuit.text("model")[0]), circuit.text("status") == "fixed", circuit.script
    connection = _connection(circuit, _plant_law(circuit, model))
    share, shape = (1.0, None) if is_fixed else (circuit.api.Solution.GenMult, shapes.of(circuit))
    power = _power(circuit, shapes, shape, share, 0.0) if shape else _stated(circuit, share)
    if is_fixed:
        power["profile"] = STEADY
    if model in (3, 4, 5):
        kvar = -phasors(circuit.part.Powers).sum().imag if model == 3 else circuit.value("kvar")
        power |= {"q_kvar": kvar, "q_profile": STEADY}
    if model >= 6:
        script.remark(f"with model={model} these are taken to give constant power", f"generator.{name}")
    if model == 3 or model >= 6:
        script.undoing[f"Edit generator.{name} model=1"] = None
    unit = _injection(shapes, name=name, **power, **place)
    if model == 3:
        limits = circuit.value("minkvar"), circuit.value("maxkvar")
        unit = holding(unit, circuit.value("vpu"), limits, holds_limits=True)
    return "generator", unit, connection


def _storage(circuit: Circuit, shapes: Shapes, name: str, place: dict[str, Any]) -> Device:
    fed = complex(circuit.value("kw"), circuit.value("kvar"))
    circuit.script.remark(
        "storage keeps the power of the snapshot. "
        "To have it run, disable it and add a site with existing = true",
        f"storage.{name}",
    )
    shapes.use(STEADY)
    unit = Injection(name=f"storage.{name}", p_kw=fed.real, q_kvar=fed.imag, profile=STEADY, **place)
    return "generator", unit, _connection(circuit, _plant_law(circuit, 1))


def _pv(circuit: Circuit, shapes: Shapes, name: str, place: dict[str, str]) -> Device:
    model, label = circuit.text("model"), f"pvsystem.{name}"
    connection = _connection(circuit, _plant_law(circuit, 2 if model == "2" else 1))
    if model not in ("1", "2"):
        circuit.script.remark(f"with model={model} these are taken to give constant power", label)
    if circuit.value("%cutin") < circuit.value("%cutout"):
        circuit.script.remark("%cutin is below %cutout, so these start at %cutout", label)
    stated, system = circuit.script.stated["pvsystem", name], circuit.api.PVSystems
    has_fixed_q = [key for key in stated if key in ("pf", "kvar")][-1:] == ["kvar"]
    # The engine tells only the kvar that it gives, after its limits.
    kvar = circuit.number_in(stated["kvar"]) if has_fixed_q else None
    shape, heat = shapes.of(circuit), shapes.temperature(circuit)
    system.Name = name
    snapshot = [system.kW, system.kvar]
    profiles = [shape and shape.active, STEADY if has_fixed_q and snapshot[1] else None]
    if shape or heat:
        panel_kw, minutes = _panel_kw(circuit, shapes, shapes.found[profiles[0] or STEADY], heat)
        efficiency = partial(shapes.curve, circuit.text("effcurve"))
        for side, fed in enumerate(inverter_power(circuit, panel_kw, efficiency, kvar, snapshot[0] != 0)):
            # The snapshot may be at night, or below the inverter's cut-in.
            base = snapshot[side] = snapshot[side] or _peak(fed)
            like = shapes.found[profiles[side] or profiles[0] or STEADY].values
            if base and not np.allclose(fed, base * np.resize(like, len(fed)), rtol=1e-9, atol=1e-9):
                profiles[side] = shapes.add(label + ".q" * side, fed / base, minutes)
    fields = dict(zip(("p_kw", "q_kvar", "profile", "q_profile"), (*snapshot, *profiles), strict=True))
    return (
        "pv",
        _injection(shapes, name=name, inverter_kva=circuit.value("kva"), **fields, **place),
        connection,
    )


def _panel_kw(circuit: Circuit, shapes: Shapes, sun: Shape, heat: Shape | None) -> tuple[np.ndarray, int]:
    """Of the active PV system, in the steps of the sun, for as long as the longer shape lasts."""
    values, minutes = sun
    temperature: float | np.ndarray = circuit.value("temperature")
    if heat:
        values = np.resize(values, max(len(values), len(heat.values) * heat.step_minutes // minutes))
        temperature = heat.values[
            (np.arange(1, len(values) + 1) * minutes - 1) // heat.step_minutes % len(heat.values)
        ]
    factor = shapes.curve(circuit.text("p-tcurve"), temperature)
    return circuit.value("irradiance") * circuit.value("pmpp") * values * factor, minutes
