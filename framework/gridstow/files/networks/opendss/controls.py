"""Regulators and switched capacitors, with the matrix of each of their positions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridstow.files.networks.opendss.circuit import Circuit, phasors
from gridstow.files.networks.opendss.elements import Linear
from gridstow.grid.controls import Band, CapacitorControl, LocalControl, Pair, Phase, Regulator
from gridstow.grid.wiring import GROUND

Setter = Callable[[int], None]  # puts an element into a position
_DEVICES = ("load.", "generator.", "pvsystem.", "storage.")
_MEASURES: dict[str, Any] = {"c": "current", "v": "voltage", "k": "kvar", "t": "time", "p": "power factor"}


def read_controls(circuit: Circuit, linear: Linear) -> list[LocalControl]:
    """It moves the engine's taps, so it comes after all that reads the snapshot."""
    script, found = circuit.script, dict[int, tuple[LocalControl, Setter]]()
    for kind, read in (("regcontrol", _regulator), ("capcontrol", _capacitor)):
        for name in circuit.each(kind):
            if script.options.get("controlmode", "").lower().startswith("o"):
                script.remark("ControlMode is off, so these stay where they are", f"{kind}.{name}")
            elif (own := read(circuit, linear, name)) is None:
                script.remark("these controls do not act", f"{kind}.{name}")
            elif found.setdefault(own[0].element, own) is not own:
                script.remark("an element follows only its first control, and not these", f"{kind}.{name}")
    layers: dict[int, list[np.ndarray]] = {element: [] for element in found}
    for position in range(max((control.positions for control, _ in found.values()), default=0)):
        moving = [(control, put) for control, put in found.values() if position < control.positions]
        for _, put in moving:
            put(position)
        circuit.api.Solution.BuildYMatrix(1, False)
        for control, _ in moving:
            circuit.select(linear.elements[control.element].name)
            layers[control.element].append(circuit.siemens)
    for number, own_layers in layers.items():
        name, role, nodes, saved, *_ = linear.elements[number]
        linear.elements[number] = linear.element(name, role, nodes, np.array([*own_layers, saved[-1]]))
    return [control for control, _ in found.values()]


def _phase(text: str) -> Phase:
    named: dict[str, Phase] = {"max": "max", "min": "min", "avg": "avg"}
    return named.get(text[:3]) or int(text) - 1


def _regulator(circuit: Circuit, linear: Linear, name: str) -> tuple[LocalControl, Setter] | None:
    keys = "winding tapwinding vreg band ptratio remoteptratio ctprim r x delay maxtapchange vlimit ldc_z"
    keys += " revvreg revband revr revx rev_z revthreshold"
    own = {key: circuit.value(key) for key in keys.split()}
    remote, phase = circuit.text("bus"), _phase(circuit.text("ptphase"))
    reverse: Any = "nothing"
    if not remote and (circuit.flag("reversible") or circuit.flag("cogen")):
        reverse = (
            "neutral"
            if circuit.flag("revneutral")
            else "other band"
            if circuit.flag("cogen")
            else "turn round"
        )
    transformer = circuit.text("transformer").rpartition(".")[2]
    kind = "transformer" if ("transformer", transformer) in circuit.script.stated else "autotrans"
    label = f"{kind}.{transformer}"
    if not (label in linear.number and own["maxtapchange"]):
        return None
    circuit.select(label)
    winding, tapped, phases = int(own["winding"]) - 1, int(own["tapwinding"]) - 1, circuit.part.NumPhases
    conductors, is_delta = circuit.conductors, circuit.words("conns")[winding] == "delta"
    rated_volts = 1e3 * circuit.numbers("kvs")[winding] / (1 if is_delta or phases == 1 else np.sqrt(3))
    local = _across(conductors[winding].tolist(), phases, is_delta and _delta_turn(circuit, label, winding))
    seen = (
        _across([*circuit.at(remote, phases + (is_delta and phases == 1)), GROUND], phases, is_delta)
        if remote
        else local
    )

    def edit(words: str) -> None:
        circuit.script.tell(f"edit {label} wdg={tapped + 1} {words}")

    edit("")
    low, high, count, tap = (circuit.value(key) for key in ("mintap", "maxtap", "numtaps", "tap"))
    if not (count > 0 and high > low):
        return None
    middle, half = (low + high) / 2, int(count) // 2  # the engine numbers its taps from the middle
    step, ratio = (high - low) / count, own["remoteptratio"] if remote else own["ptratio"]

    def band(centre: str, width: str, r: str, x: str, z: str) -> Band:
        ohms = 0 if remote else ratio / own["ctprim"]
        drop = 0j if own["ldc_z"] else complex(own[r], own[x])
        return Band(own[centre] * ratio, own[width] * ratio, drop * ohms, own[z] * ohms * bool(own["ldc_z"]))

    first = winding * conductors.shape[1]
    regulator = Regulator(
        name=name,
        element=linear.number[label],
        watched=linear.number[label],
        conductors=tuple(range(first, first + phases)),
        first=-half,
        start=half + int(np.clip(round((tap - middle) / step), -half, half)),
        positions=2 * half + 1,
        turn=(own["delay"] // 10,),
        volts=seen,
        override_volts=local if remote else (),
        phase=min(phase, phases - 1) if isinstance(phase, int) else phase,
        band=band("vreg", "band", "r", "x", "ldc_z"),
        volts_per_tap=step * rated_volts * ratio / own["ptratio"] * (1 if tapped == winding else -1),
        ratio_per_tap=step,
        highest_local_volts=own["vlimit"] * own["ptratio"] or np.inf,
        on_reverse_flow=reverse,
        reverse_band=band("revvreg", "revband", "revr", "revx", "rev_z"),
        reverse_kw=own["revthreshold"],
    )
    return regulator, lambda position: edit(f"tap={middle + (position - half) * step!r}")


def _across(nodes: list[int], phases: int, delta_turn: int) -> tuple[Pair, ...]:
    """From each phase to the neutral, or in a delta to the phase after or before it."""
    if not delta_turn or phases == 1:
        return tuple((node, nodes[phases]) for node in nodes[:phases])
    return tuple((nodes[at], nodes[(at + delta_turn) % max(phases, 3)]) for at in range(phases))


def _delta_turn(circuit: Circuit, label: str, winding: int) -> int:
    """Which way a delta is wound depends on the other winding, so the engine's own voltages tell."""
    if circuit.part.NumPhases < 3 or not label.startswith("transformer"):
        return 1
    volts = phasors(circuit.part.Voltages).reshape(circuit.part.NumTerminals, -1)[winding]
    transformers = circuit.api.Transformers
    transformers.Name, transformers.Wdg = label.partition(".")[2], winding + 1
    first = phasors(transformers.WdgVoltages)[0]
    return min((1, -1), key=lambda turn: abs(volts[0] - volts[turn % 3] - first))


def _capacitor(circuit: Circuit, linear: Linear, name: str) -> tuple[LocalControl, Setter] | None:
    keys = "terminal ptratio ctratio onsetting offsetting delay vmax vmin pctminkvar"
    own = {key: circuit.value(key) for key in keys.split()}
    label, watched = f"capacitor.{circuit.text('capacitor').rpartition('.')[2]}", circuit.text("element")
    measure, remote = _MEASURES.get(circuit.text("type")[:1]), circuit.text("vbus")
    overrides = circuit.flag("voltoverride") and measure != "voltage"
    phase, current_phase = _phase(circuit.text("ptphase")), _phase(circuit.text("ctphase"))
    watched = label if measure == "time" and watched not in linear.number else watched
    if not (measure and label in linear.number):
        return None
    if watched not in linear.number:
        if not (watched.startswith(_DEVICES) and circuit.select(watched) and circuit.part.Enabled):
            return None
        linear.add_meter(watched)
    circuit.select(label)
    states, kvar, is_delta = (
        circuit.numbers("states"),
        sum(circuit.numbers("kvar")),
        circuit.text("conn") == "delta",
    )
    start = 0 if circuit.part.IsOpen(1, 0) else int(sum(states))
    circuit.select(watched)
    conductors, phases = circuit.conductors, circuit.part.NumPhases
    terminal = min(int(own["terminal"]), len(conductors)) - 1
    across = partial(_across, phases=phases, delta_turn=is_delta and phases > 1 and isinstance(phase, int))
    volts = across([*conductors[terminal, :phases].tolist(), GROUND])
    on, off = own["onsetting"], own["offsetting"]
    if measure == "power factor":
        on, off = (value if value > 0 else 2 + value for value in (on, off))
    scale = {"voltage": own["ptratio"], "current": own["ctratio"]}.get(measure, 1)
    first = terminal * conductors.shape[1]
    control = CapacitorControl(
        name=label.partition(".")[2],
        element=linear.number[label],
        watched=linear.number[watched],
        conductors=tuple(range(first, first + phases)),
        start=start,
        positions=len(states) + 1,
        turn=(own["delay"] // 10,),
        volts=volts,
        override_volts=(across([*circuit.at(remote, phases), GROUND]) if remote else volts) * overrides,
        phase=phase,
        measure=measure,
        on=on * scale,
        off=off * scale,
        current_phase=current_phase,
        least_kvar=kvar * own["pctminkvar"] / 100,
        override=(own["vmin"] * own["ptratio"], own["vmax"] * own["ptratio"]),
    )

    def put(position: int) -> None:
        circuit.script.tell(f"close {label} 1")
        circuit.script.tell(
            f"edit {label} states=[{' '.join(str(int(at < position)) for at in range(len(states)))}]"
        )

    return control, put
