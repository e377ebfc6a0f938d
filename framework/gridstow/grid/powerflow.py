"""One interface to the two exact flows: the sweep of a balanced tree, and that of any other network.

A feeder has ports, at which devices feed in, and rows, which are the voltages that have limits. On a tree
both are its nodes. Arrays are per unit, with steps as the last axis.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from attrs import Factory, frozen

from gridstow.grid.controls import Regulator
from gridstow.grid.feeder import BASE_KVA, Collapse, Feeder
from gridstow.grid.mesh.flow import MeshFlow
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.network import Network
from gridstow.grid.sweep import Flow
from gridstow.grid.topology import Topology

__all__ = [
    "Collapse",
    "Flow",
    "PowerFlow",
    "Sensitivities",
    "controlled_flow",
    "snapshot",
    "uncontrolled_flow",
]


class Sensitivities(Protocol):
    """The derivatives of a flow by its controls, with taps held and inverters following their laws."""

    @property
    def losses(self) -> np.ndarray:
        """(control, step)."""

    @property
    def supplied(self) -> np.ndarray:
        """(control, step), of the active power that the sources feed in."""

    def of_squared_voltage(self, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        """(entry, control), for pairs of a row and a step."""

    def of_weighted(self, weights: np.ndarray, steps: np.ndarray | slice) -> np.ndarray:
        """(control, step), of the rows' squared voltages summed with `weights` (row, step)."""

    def of_rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray:
        """(entry, control), for pairs of a rating and a step."""


class PowerFlow(Protocol):
    """A solved flow."""

    @property
    def squared_voltage(self) -> np.ndarray:
        """Of each row, before its feeder's `gain`."""

    @property
    def voltage(self) -> np.ndarray: ...

    @property
    def losses(self) -> np.ndarray: ...

    @property
    def supplied(self) -> np.ndarray: ...

    @property
    def cone_gap(self) -> float: ...

    @property
    def positions(self) -> np.ndarray:
        """Of each tap changer and switched capacitor, from 0."""

    @property
    def is_hunting(self) -> np.ndarray: ...

    def loading(self) -> np.ndarray:
        """Current over rating, of the fullest conductor that goes with each row."""

    def branch_loading(self) -> np.ndarray:
        """The same by the feeder's `loaded_branches`."""

    def rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray: ...

    def port_voltage(self, ports: np.ndarray) -> np.ndarray: ...

    def moved(self, power: np.ndarray, tolerance: float) -> PowerFlow:
        """The same steps under control."""

    def sensitivity(self, ports: np.ndarray, directions: np.ndarray, tolerance: float, /) -> Sensitivities:
        """By `directions[k]` (1 for P, 1j for Q) fed in at `ports[k]`."""


def uncontrolled_flow(
    feeder: Feeder | Mesh, power: np.ndarray, tolerance: float = 1e-11, hours: np.ndarray | None = None
) -> PowerFlow:
    """For whole days of power (port, step), or for any steps with their `hours` of the day."""
    return (
        MeshFlow.solve(feeder, power, hours)
        if isinstance(feeder, Mesh)
        else Flow.solve(feeder, power, None, tolerance)
    )


def controlled_flow(feeder: Feeder | Mesh, uncontrolled: np.ndarray, power: np.ndarray) -> PowerFlow:
    """Taps go on from where the `uncontrolled` power leaves them."""
    if not isinstance(feeder, Mesh):
        return Flow.solve(feeder, power)
    idle = MeshFlow.solve(feeder, uncontrolled)
    return idle if np.array_equal(uncontrolled, power) else idle.moved(power, 0)


@frozen
class Snapshot:
    """A network at the loading that its file states. Of a multi-phase one, voltages are by phase."""

    voltage_pu: dict[str, float]
    losses_kw: float
    load_kw: float
    served_kw: float  # what the loads draw at those voltages
    to_ground_pu: dict[str, float]
    taps: dict[str, int] = Factory(dict)


def snapshot(network: Network) -> Snapshot:
    """The flow with every load and generator at its stated power, and every tap where its file has it."""
    topology = Topology.of(network)
    power, loads = ([np.zeros((own.ports, 1), complex) for own in topology.feeders] for _ in range(2))
    for kind, unit in network.units:
        number, port = topology.port(kind, unit.name, unit.bus)
        fed = complex(unit.p_kw or 0, unit.q_kvar) / BASE_KVA
        power[number][port] += -fed if kind == "load" else fed
        loads[number][port] += fed * (kind == "load")
    for _, port, rating in topology.ratings():
        power[0][port] = rating
    try:
        flows = [
            MeshFlow.as_saved(feeder, own) if isinstance(feeder, Mesh) else Flow.solve(feeder, own)
            for feeder, own in zip(topology.feeders, power, strict=True)
        ]
    except Collapse as error:
        raise Collapse(f"{network.source}: {error}") from None
    voltages = [flow.voltage[:, 0] for flow in flows]
    voltage = {name: float(voltages[number][row]) for name, (number, row) in topology.place.items()}
    losses_kw = BASE_KVA * float(sum(flow.losses[0] for flow in flows))
    load_kw = float(sum(load.p_kw or 0 for load in network.loads))
    if not isinstance(flow := flows[0], MeshFlow):
        return Snapshot(voltage, losses_kw, load_kw, load_kw, voltage)
    mesh, wiring = flow.feeder, flow.feeder.wiring
    served = mesh.laws.applied(mesh.shares @ loads[0], flow.leg_voltage, flow.leg_voltage)
    phases = {(point.bus, phase) for point in wiring.points for phase in point.phases}
    to_ground = {
        f"{bus}.{phase}": float(abs(phasor))
        for (bus, phase), phasor in zip(wiring.nodes, flow.phasor[:, 0], strict=True)
        if (bus, phase) in phases
    }
    taps = {own.name: own.first + own.start for own in mesh.controls if isinstance(own, Regulator)}
    return Snapshot(
        voltage, losses_kw, load_kw, BASE_KVA * float(served.real.sum()), to_ground or voltage, taps
    )
