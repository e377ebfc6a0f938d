"""Lines, transformers, capacitors, reactors and sources as matrices, with their ratings."""

from __future__ import annotations

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.opendss.allowed import BRANCHES
from gridstow.files.networks.opendss.circuit import Circuit
from gridstow.grid.disjoint_set import DisjointSet
from gridstow.grid.network import Branch
from gridstow.grid.wiring import GROUND, Element

_DEFAULT_AMPERES = 400.0  # what the engine gives a line whose file does not rate it
_MOST_SIEMENS = 2e6  # a switch of less than about a micro-ohm spoils the matrix
_WINDINGS = ("transformer", "autotrans")


class Rated(NamedTuple):
    conductor: int
    amperes: float
    label: str


class Linear:
    """All that is linear in a circuit. `joined` holds the nodes that conduct to each other or to ground."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self.elements: list[Element] = []
        self.branches: list[Branch] = []
        self.held: dict[int, complex] = {}
        self.sources: dict[str, float] = {}
        self.on_lines: set[int] = set()
        self.joined = DisjointSet(range(GROUND, len(circuit.nodes)))
        self._rated: dict[str, list[Rated]] = {}
        for kind in sorted(BRANCHES):
            for name in circuit.each(kind):
                self._add(kind, name)
        for name in circuit.each("vsource"):
            self._add_source(name)
        if not self.held:
            raise InputError(f"{circuit.source} has no source in service. Enable its Vsource.")
        self.number = {element.name: number for number, element in enumerate(self.elements)}

    def _add(self, kind: str, name: str) -> None:
        circuit, label = self._circuit, f"{kind}.{name}"
        conductors, buses, siemens = circuit.conductors, circuit.buses, circuit.siemens
        if not np.isfinite(siemens).all():
            raise InputError(f"{circuit.script.places[kind, name]}: {label} has no impedance. Give it one.")
        if kind not in _WINDINGS and np.abs(siemens).max() > _MOST_SIEMENS:
            siemens = siemens * (_MOST_SIEMENS / np.abs(siemens).max())
        is_shunt = kind not in _WINDINGS and len(set(buses)) == 1
        role: Literal["branch", "shunt"] = "shunt" if is_shunt and kind != "line" else "branch"
        closed = np.ones(conductors.shape, bool)
        if any(circuit.part.IsOpen(terminal + 1, 0) for terminal in range(len(conductors))):
            closed = np.array(
                [
                    [not circuit.part.IsOpen(t + 1, c + 1) for c in range(conductors.shape[1])]
                    for t in range(len(conductors))
                ]
            )
        if kind in _WINDINGS:
            self._rated[label] = self._of_windings(conductors)
        elif len(conductors) == 2 and (not is_shunt or kind in ("reactor", "line")):
            for start, end in conductors.T[closed.all(axis=0)].tolist():
                self.joined.merge(start, end)
            if not is_shunt:
                self.on_lines.update(conductors.ravel().tolist())
                self._rated[label] = self._of_conductors(kind, name, conductors, siemens)
        for bus in dict.fromkeys(own for own in buses[1:] if own != buses[0]):
            is_open = not closed.all(axis=0).any()
            self.branches.append(
                Branch(
                    name=label,
                    from_bus=buses[0],
                    to_bus=bus,
                    r_ohm=0,
                    x_ohm=0,
                    open_end="to" if is_open else None,
                )
            )
        self.elements.append(self.element(label, role, conductors.ravel(), siemens[None]))

    def element(
        self, name: str, role: Literal["branch", "shunt", "source"], nodes: np.ndarray, layers: np.ndarray
    ) -> Element:
        rated = self._rated.get(name, [])
        gauges = layers[:, [own.conductor for own in rated]]
        labels = tuple(own.label for own in rated)
        return Element(name, role, nodes, layers, gauges, np.array([own.amperes for own in rated]), labels)

    def _label(self, node: int) -> str:
        return ".".join(map(str, self._circuit.nodes[node]))

    def _of_conductors(
        self, kind: str, name: str, conductors: np.ndarray, siemens: np.ndarray
    ) -> list[Rated]:
        """At the first end, and at the second too where charging makes it differ."""
        circuit, stated = self._circuit, self._circuit.script.stated
        amperes, own = circuit.part.NormalAmps, stated[kind, name]
        codes = [
            stated.get((code, own.get(key, "").lower()), {})
            for code, key in (("linecode", "linecode"), ("linegeometry", "geometry"))
        ]
        has_wires = bool(own.keys() & {"geometry", "wires", "cncables", "tscables"})
        is_stated = any("normamps" in each for each in (own, *codes)) or (
            kind == "line" and amperes != _DEFAULT_AMPERES
        )
        if amperes <= 0 or not (is_stated or (has_wires and self._wires_are_rated())):
            if kind == "line":
                circuit.script.remark("lines with no NormAmps have no current limit", name)
            return []
        count = conductors.shape[1]
        charging = (
            np.abs(siemens[:count, :count] + siemens[:count, count:]).max()
            * circuit.base_volts[conductors.max()]
        )
        nodes = conductors.ravel()[: count * (1 + (charging > 1e-4 * amperes))].tolist()
        return [
            Rated(at, amperes, f"at {self._label(node)}") for at, node in enumerate(nodes) if node != GROUND
        ]

    def _wires_are_rated(self) -> bool:
        stated = self._circuit.script.stated.items()
        return any(
            kind in ("wiredata", "cndata", "tsdata") and float(own.get("normamps", 0)) == _DEFAULT_AMPERES
            for (kind, _), own in stated
        )

    def _of_windings(self, conductors: np.ndarray) -> list[Rated]:
        """Each winding's share of the normal rating, on each of its phases."""
        circuit, rated = self._circuit, []
        phases, kvas, count = circuit.part.NumPhases, circuit.numbers("kvas"), conductors.shape[1]
        overload = circuit.value("normhkva") / kvas[0]
        windings = zip(conductors.tolist(), circuit.numbers("kvs"), kvas, circuit.words("conns"), strict=True)
        for number, (nodes, kv, kva, conn) in enumerate(windings):
            ends = nodes if conn != "delta" or phases < 3 else nodes[:phases]
            for node in ends:
                self.joined.merge(ends[0], node)
            amperes = overload * kva / kv / (1 if phases == 1 else phases / math.sqrt(3))
            live = [at for at, node in enumerate(nodes) if node != GROUND][:phases]
            rated += [
                Rated(number * count + at, amperes, f"at {self._label(nodes[at])}")
                for at in live
                if amperes > 0
            ]
        return rated

    def _add_source(self, name: str) -> None:
        """Its own voltage is held at nodes of its own, behind its impedance."""
        circuit = self._circuit
        conductors, phases, pu = circuit.conductors, circuit.part.NumPhases, circuit.value("pu")
        if (conductors[1] != GROUND).any():
            raise InputError(f"{circuit.source}: vsource.{name} lies between two buses. Ground its second.")
        if circuit.text("yearly") or circuit.text("daily"):
            circuit.script.remark("a source keeps its voltage, whatever its shape", f"vsource.{name}")
        volts = 1e3 * circuit.value("basekv") * pu / (1 if phases == 1 else 2 * math.sin(math.pi / phases))
        turn = {"n": 1, "z": 0}.get(circuit.text("sequence")[:1], -1) * 2 * math.pi / phases
        first = len(circuit.nodes) + len(self.held)
        for phase, node in enumerate(conductors[0].tolist()):
            self.held[first + phase] = cmath.rect(volts, math.radians(circuit.value("angle")) + phase * turn)
            self.joined.merge(node, GROUND)
        self.sources[circuit.buses[0]] = pu
        nodes = np.concatenate([conductors[0], first + np.arange(phases)])
        self.elements.append(self.element(f"vsource.{name}", "source", nodes, circuit.siemens[None]))
