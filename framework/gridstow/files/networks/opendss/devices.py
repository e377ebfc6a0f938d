"""Loads, PV systems, generators and storage: their power, their legs and their voltage models."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gridstow.files.networks.opendss.circuit import Circuit, phasors
from gridstow.files.networks.opendss.shapes import STEADY, Shapes
from gridstow.grid.network import Injection
from gridstow.grid.voltage_law import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, CONSTANT_POWER, Curve, VoltageLaw
from gridstow.grid.wiring import Connection

Device = tuple[str, Injection, Connection]  # with its kind


def read_devices(circuit: Circuit, shapes: Shapes) -> Iterator[Device]:
    for kind, read in (("load", _load), ("pvsystem", _pv), ("generator", _generator), ("storage", _storage)):
        for name in circuit.each(kind):
            if circuit.part.IsOpen(1, 0):
                circuit.script.remark("these are left out, as their terminal is open", f"{kind}.{name}")
                continue
            place = {"bus": circuit.buses[0], "origin": circuit.script.places[kind, name]}
            yield read(circuit, shapes, name, place)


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
    model, is_fixed = int(circuit.text("model")[0]), circuit.text("status") == "fixed"
    kw, kvar, connection = (
        circuit.value("kw"),
        circuit.value("kvar"),
        _connection(circuit, _load_law(circuit, name)),
    )
    share = circuit.api.Solution.LoadMult if circuit.text("status") == "variable" else 1.0
    profile, q_profile = (STEADY, None) if is_fixed else shapes.of(circuit, kw, kvar)
    if model in (6, 7):  # their reactive power follows nothing
        q_profile, kvar = STEADY, kvar / (share or 1)
    shapes.use(profile, q_profile)
    unit = Injection(
        name=name,
        p_kw=kw * share,
        q_kvar=kvar * (share or model in (6, 7)),
        profile=profile,
        q_profile=q_profile,
        **place,
    )
    return "load", unit, connection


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
        if circuit.text("cvrcurve"):
            circuit.script.remark("CVR factors stay as stated, whatever their curve", f"load.{name}")
    elif model == 8:
        zipv = [*circuit.numbers("zipv"), *[0.0] * 7]
        within = Curve(zipv[0], 2, *zipv[1:3]), Curve(zipv[3], 2, *zipv[4:6])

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
    model, kw, kvar = int(circuit.text("model")[0]), circuit.value("kw"), circuit.value("kvar")
    connection, is_fixed = _connection(circuit, _plant_law(circuit, model)), circuit.text("status") == "fixed"
    share = 1.0 if is_fixed else circuit.api.Solution.GenMult
    if model == 3:
        kvar = -phasors(circuit.part.Powers).sum().imag
        circuit.script.remark(
            "these hold no voltage, but keep the reactive power of the snapshot", f"generator.{name}"
        )
    elif model >= 6:
        circuit.script.remark("these are taken to give constant power", f"generator.{name}")
    profile, q_profile = (STEADY, None) if is_fixed else shapes.of(circuit, kw, kvar)
    has_fixed_q = model in (3, 4, 5)
    q_profile = STEADY if has_fixed_q else q_profile
    shapes.use(profile, q_profile)
    unit = Injection(
        name=name,
        p_kw=kw * share,
        q_kvar=kvar * (1 if has_fixed_q else share),
        profile=profile,
        q_profile=q_profile,
        **place,
    )
    return "generator", unit, connection


def _storage(circuit: Circuit, shapes: Shapes, name: str, place: dict[str, str]) -> Device:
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
    connection = _connection(circuit, _plant_law(circuit, 2 if circuit.text("model") == "2" else 1))
    stated = [key for key in circuit.script.stated["pvsystem", name] if key in ("pf", "kvar")]
    shape, _ = shapes.of(circuit, 1, 0)
    system = circuit.api.PVSystems
    system.Name = name
    snapshot = [system.kW, system.kvar]
    profiles: list[str | None] = [shape, STEADY if stated[-1:] == ["kvar"] and snapshot[1] else None]
    if shape:
        sun, minutes = shapes.found[shape]
        for side, fed in enumerate(
            _inverter(circuit, shapes, sun, minutes, has_fixed_q=stated[-1:] == ["kvar"])
        ):
            # The snapshot may be at night, or below the inverter's cut-in.
            base = snapshot[side] = snapshot[side] or float(fed[np.abs(fed).argmax()])
            like = shapes.found[profiles[side] or profiles[0] or shape].values
            if base and not np.allclose(fed, base * np.resize(like, len(fed)), rtol=1e-9, atol=1e-9):
                profiles[side] = shapes.add(f"pvsystem.{name}" + ".q" * side, fed / base, minutes)
    shapes.use(*profiles)
    unit = Injection(
        name=name, p_kw=snapshot[0], q_kvar=snapshot[1], profile=profiles[0], q_profile=profiles[1], **place
    )
    return "pv", unit, connection


def _inverter(
    circuit: Circuit, shapes: Shapes, sun: np.ndarray, minutes: int, has_fixed_q: bool
) -> tuple[np.ndarray, np.ndarray]:
    """P and Q of the active PV system at each step of its shape. At its rating Q comes first, unless told."""
    own = {
        key: circuit.value(key)
        for key in ["irradiance", "pmpp", "%pmpp", "temperature", "pf", "kvar", "kva", "%cutout", "kvarmax"]
    }
    curves = [circuit.text(key) for key in ("p-tcurve", "effcurve")]
    keeps_p, keeps_ratio = circuit.flag("wattpriority"), circuit.flag("pfpriority")
    heat, rating = circuit.text("tyearly") or circuit.text("tdaily"), own["kva"]
    temperature = shapes.temperature(heat, len(sun), minutes) if heat else own["temperature"]
    panel = own["irradiance"] * own["pmpp"] * sun * shapes.curve(curves[0], temperature)
    p = panel * shapes.curve(curves[1], panel / rating) * (panel >= own["%cutout"] / 100 * rating)
    p = np.minimum(p, own["%pmpp"] / 100 * own["pmpp"])
    q = np.full(len(p), own["kvar"]) if has_fixed_q else p * math.tan(math.acos(own["pf"]))
    q = q.clip(-min(own["kvarmax"], rating), min(own["kvarmax"], rating))
    if keeps_ratio:
        share = rating / np.maximum(np.hypot(p, q), rating)
        return share * p, share * q
    if keeps_p:
        p = np.minimum(p, rating)
        return p, np.sign(q) * np.minimum(np.abs(q), np.sqrt(rating**2 - p**2))
    return np.minimum(p, np.sqrt(rating**2 - q**2)), q
