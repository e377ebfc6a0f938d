"""The exact power flow of a radial feeder (eqs. 18 to 21), for many steps at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from gridstow.errors import named
from gridstow.grid.feeder import Feeder, collapse

_MAX_SWEEPS = 300
_COARSE = 2e-3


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
        raise collapse(f"the feeder behind {named('branch', feeder.branches[1])}")

    def moved(self, power: np.ndarray, tolerance: float) -> Flow:
        """The same steps under other power, starting from this flow."""
        return Flow.solve(
            self.feeder, power, self.phasor + self.feeder.rise((power - self.power).conj()), tolerance
        )

    @property
    def positions(self) -> np.ndarray:
        """It has no taps that move."""
        return np.zeros((0, self.power.shape[1]), int)

    @property
    def is_hunting(self) -> np.ndarray:
        return self.positions.astype(bool)

    def port_voltage(self, ports: np.ndarray) -> np.ndarray:
        return np.abs(self.phasor[ports])

    def loading(self) -> np.ndarray:
        """Current over rating as (node, step); of branches in parallel, that of the fullest."""
        feeder = self.feeder
        loading = np.sqrt(self.squared_current) / feeder.max_current[:, None]
        for own in feeder.circuits:
            current = self.current[own.node] + own.circulating * self.phasor[feeder.parent[own.node]]
            np.maximum(loading[own.node], np.abs(current) / own.max_current, out=loading[own.node])
        return loading

    def branch_loading(self) -> np.ndarray:
        return self.loading()[1:]

    def rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray:
        feeder, node = self.feeder, self.feeder.ratings.node[which]
        return self.current[node, step] + feeder.circulating[which] * self.phasor[feeder.parent[node], step]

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
        # Single precision is twice as fast, and far finer than a coarse tolerance.
        kind: Any = np.complex64 if tolerance >= _COARSE and self.feeder.is_small else np.complex128
        feeder, phasor = self.feeder, self.phasor[:, None].astype(kind)
        shape = (len(feeder), len(nodes), self.phasor.shape[1])
        direct = np.zeros(shape, kind)
        direct[nodes, np.arange(len(nodes))] = (directions[:, None] / self.phasor[nodes]).conj()
        feedback = -self.power[:, None].astype(kind) / (phasor * phasor)
        shunts = feeder.admittance[:, None, None].astype(kind) if feeder.has_shunts else None

        def rise(current: np.ndarray) -> np.ndarray:
            return feeder.rise(current.reshape(len(feeder), -1)).reshape(shape)

        change = rise(direct)
        size = np.abs(change.view(change.real.dtype)).max()
        for _ in range(_MAX_SWEEPS):
            injected = np.conjugate(feedback * change)
            injected += direct
            if shunts is not None:
                injected -= shunts * change
            previous, change = change, rise(injected)
            previous -= change
            if np.abs(previous.view(change.real.dtype)).max() <= tolerance * size:
                break
        squared_voltage = 2 * (phasor.conj() * change).real.astype(float)
        resistive_drop = feeder.along(feeder.impedance.real[:, None] * self.current)
        losses = 2 * np.einsum("nt,nkt->kt", resistive_drop.conj(), injected).real
        if shunts is not None:
            losses += np.einsum("n,nkt->kt", feeder.loss_conductance, squared_voltage)
        return Sensitivity(feeder, squared_voltage, injected.astype(complex, copy=False), losses)


def _injected(feeder: Feeder, power: np.ndarray, phasor: np.ndarray) -> np.ndarray:
    current = np.conjugate(power / phasor)
    return current - feeder.admittance[:, None] * phasor if feeder.has_shunts else current


@frozen(eq=False)
class Sensitivity:
    """Derivatives of a flow by its controls, as (node, control, step); the losses as (control, step)."""

    feeder: Feeder
    squared_voltage: np.ndarray
    injected_current: np.ndarray
    losses: np.ndarray

    @property
    def supplied(self) -> np.ndarray:
        return -self.feeder.source_pu * self.injected_current.real.sum(axis=0)

    def of_squared_voltage(self, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        return self.squared_voltage[rows, :, step]

    def of_weighted(self, weights: np.ndarray, steps: np.ndarray | slice) -> np.ndarray:
        return np.einsum("nt,nkt->kt", weights, self.squared_voltage[:, :, steps])

    def of_rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray:
        feeder, node = self.feeder, self.feeder.ratings.node[which]
        changes = feeder.below(self.injected_current)
        change = changes[node, :, step]
        if feeder.circulating.any():
            rise = feeder.along(feeder.impedance[:, None, None] * changes)
            change += feeder.circulating[which, None] * rise[feeder.parent[node], :, step]
        return change
