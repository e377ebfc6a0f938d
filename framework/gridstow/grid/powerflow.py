"""The exact power flow of a radial feeder (eqs. 18 to 21), for many steps at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from attrs import frozen

from gridstow.errors import InputError, named
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.network import Network
from gridstow.grid.topology import Topology

_MAX_SWEEPS = 300


class Collapse(InputError):
    """The feeder cannot carry the power at any voltage."""


@frozen(eq=False, slots=False)
class Flow:
    """A solved power flow. Arrays are (node, step), per unit and referred; injections are positive."""

    feeder: Feeder
    power: np.ndarray
    phasor: np.ndarray

    @classmethod
    def solve(
        cls, feeder: Feeder, power: np.ndarray, start: np.ndarray | None = None, tolerance: float = 1e-11
    ) -> Flow:
        """Sweep until no voltage moves by more than `tolerance`."""
        phasor = np.full(power.shape, complex(feeder.source_pu)) if start is None else start
        for _ in range(_MAX_SWEEPS):
            previous, phasor = phasor, feeder.rise(_injected(feeder, power, phasor))
            phasor += feeder.source_pu
            moved = np.abs((phasor - previous).view(float)).max()
            if moved < tolerance:
                return cls(feeder, power, phasor)
            if not moved < 10:
                break
        raise Collapse(
            f"the feeder behind {named('branch', feeder.branches[1])} cannot carry its load: the power flow "
            "has no solution. Check the units (kW, ohm, kV) and the scale of the profiles."
        )

    @cached_property
    def current(self) -> np.ndarray:
        """In each branch, towards the source."""
        return self.feeder.below(_injected(self.feeder, self.power, self.phasor))

    @cached_property
    def squared_voltage(self) -> np.ndarray:
        """Referred, like the phasor."""
        return (self.phasor * self.phasor.conj()).real

    @cached_property
    def squared_current(self) -> np.ndarray:
        return (self.current * self.current.conj()).real

    @property
    def voltage(self) -> np.ndarray:
        """The true magnitude."""
        return self.feeder.gain[:, None] * np.abs(self.phasor)

    @cached_property
    def losses(self) -> np.ndarray:
        feeder = self.feeder
        return feeder.impedance.real @ self.squared_current + feeder.loss_conductance @ self.squared_voltage

    @property
    def supplied(self) -> np.ndarray:
        """The complex power that the source feeds in."""
        return -self.feeder.source_pu * self.current[0].conj()

    @property
    def sent(self) -> np.ndarray:
        """The complex power into each branch (eq. 36), summed afresh from the injections."""
        feeder = self.feeder
        drawn = feeder.admittance.conj()[:, None] * self.squared_voltage - self.power
        return feeder.below(drawn + feeder.impedance[:, None] * self.squared_current)

    @property
    def cone_gap(self) -> float:
        """Eq. 44."""
        gap = self.squared_current - np.abs(self.sent) ** 2 / self.squared_voltage[self.feeder.parent]
        return float(np.abs(gap[1:]).max(initial=0))

    def sensitivity(self, nodes: np.ndarray, directions: np.ndarray, tolerance: float) -> Sensitivity:
        """The derivatives by each control: `directions[k]` (1 for P, 1j for Q) injected at `nodes[k]`."""
        feeder, phasor = self.feeder, self.phasor[:, None]
        shape = (len(feeder), len(nodes), self.phasor.shape[1])
        direct = np.zeros(shape, complex)
        direct[nodes, np.arange(len(nodes))] = (directions[:, None] / self.phasor[nodes]).conj()
        feedback = -self.power[:, None] / (phasor * phasor)
        shunts = feeder.admittance[:, None, None] if feeder.has_shunts else None

        def rise(current: np.ndarray) -> np.ndarray:
            return feeder.rise(current.reshape(len(feeder), -1)).reshape(shape)

        change = rise(direct)
        size = np.abs(change.view(float)).max()
        for _ in range(_MAX_SWEEPS):
            injected = np.conjugate(feedback * change)
            injected += direct
            if shunts is not None:
                injected -= shunts * change
            previous, change = change, rise(injected)
            previous -= change
            if np.abs(previous.view(float)).max() <= tolerance * size:
                break
        squared_voltage = 2 * (phasor.conj() * change).real
        resistive_drop = feeder.along(feeder.impedance.real[:, None] * self.current)
        losses = 2 * np.einsum("nt,nkt->kt", resistive_drop.conj(), injected).real
        if shunts is not None:
            losses += np.einsum("n,nkt->kt", feeder.loss_conductance, squared_voltage)
        return Sensitivity(squared_voltage, injected, losses)


def _injected(feeder: Feeder, power: np.ndarray, phasor: np.ndarray) -> np.ndarray:
    current = np.conjugate(power / phasor)
    return current - feeder.admittance[:, None] * phasor if feeder.has_shunts else current


@frozen(eq=False)
class Sensitivity:
    """Derivatives of a flow by its controls, as (node, control, step); the losses as (control, step)."""

    squared_voltage: np.ndarray
    injected_current: np.ndarray
    losses: np.ndarray


@frozen
class Snapshot:
    """A network at the loading that its file states."""

    voltage_pu: dict[str, float]
    losses_kw: float
    load_kw: float


def snapshot(network: Network) -> Snapshot:
    """The power flow with every load and generator at its stated power, whatever its profile."""
    topology = Topology.of(network)
    power = [np.zeros((len(feeder), 1), complex) for feeder in topology.feeders]
    for sign, units in ((-1, network.loads), (1, network.pv), (1, network.generators)):
        for unit in units:
            number, node = topology.place[unit.bus]
            power[number][node] += sign * complex(unit.p_kw or 0, unit.q_kvar) / BASE_KVA
    try:
        flows = [Flow.solve(*pair) for pair in zip(topology.feeders, power, strict=True)]
    except Collapse as error:
        raise Collapse(f"{network.source}: {error}") from None
    voltage = [flow.voltage[:, 0] for flow in flows]
    return Snapshot(
        voltage_pu={bus: float(voltage[number][node]) for bus, (number, node) in topology.place.items()},
        losses_kw=BASE_KVA * float(sum(flow.losses[0] for flow in flows)),
        load_kw=float(sum(load.p_kw or 0 for load in network.loads)),
    )
