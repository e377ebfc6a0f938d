"""The inverters of a mesh that follow a local control, and how they settle against each other.

Each changes its power by z from what it is asked for. With F its law and v its voltage, the flow needs

    z = F(v, z),    where v moves by about Re(conj(C) z) and C is the impedance that they share

Every iteration of the flow takes Newton steps on that. So steep curves settle, which would swing if each
inverter just followed the last voltage; and so does a held voltage, whose gain is infinite.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridstow.errors import InputError
from gridstow.grid.wiring import Unit
from gridstow.inverter_control import InverterControl

_NUDGE = 1e-7  # of a voltage in p.u., or of a power as a share of the rating, for a difference quotient
_LEAST_RATING = 1e-9  # p.u., which stands in for that of an empty site
_LEAK = 1e-6  # of a law that integrates, in the Newton step alone, so that two on one bus have one
_FEW, _WEAK = 30, 1.0  # inverters, and the gain of their loop, past both of which a step is solved exactly
_NEWTON_STEPS, _HALVINGS = 8, 12
_ENOUGH = 0.01  # of its first residual, at which an iteration of the flow leaves the rest to the next


class Inverter(NamedTuple):
    """A device with a local control. That of storage keeps its active power, but for what it loses."""

    unit: Unit
    control: InverterControl
    rating_kva: float | None  # in the first year; None for storage, whose rating a design sets
    losses: tuple[float, float] = (0.0, 0.0)  # k1 and k2 of its reactive power


class Asked(NamedTuple):
    """(inverter, step), per unit."""

    power: np.ndarray
    rating: np.ndarray

    def at(self, steps: np.ndarray | slice) -> Asked:
        return Asked(self.power[:, steps], self.rating[:, steps])


class Inverters:
    """Each has a port of its own, and a second one that takes no power, but j times its rating.

    `shares` are the mesh's, and `shared` gives the impedance between some ports.
    """

    def __init__(
        self,
        listed: Sequence[tuple[Inverter, int, int]],
        shares: sparse.csr_array,
        shared: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.each = [inverter for inverter, _, _ in listed]
        self.ports, self.rating_ports = np.reshape([own[1:] for own in listed], (-1, 2)).astype(int).T
        self.to_legs = shares[:, self.ports].tocsr()
        self.of_legs, self._shared = self.to_legs.T.tocsr(), shared
        kinds: list[tuple[InverterControl, bool, tuple[float, float]]] = []
        members: list[list[int]] = []
        for number, (_, control, rating_kva, losses) in enumerate(self.each):
            if (kind := (control, rating_kva is None, losses)) not in kinds:
                kinds, members = [*kinds, kind], [*members, []]
            members[kinds.index(kind)].append(number)
        self._groups = [(*kind, np.array(own)) for kind, own in zip(kinds, members, strict=True)]

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def coupling(self) -> np.ndarray:
        """C, with no load."""
        return self._shared(self.ports)

    def asked(self, power: np.ndarray) -> Asked:
        """From the power at all ports."""
        return Asked(power[self.ports], power[self.rating_ports].imag.clip(min=_LEAST_RATING))

    def wanted(self, voltage: np.ndarray, asked: Asked, change: np.ndarray) -> np.ndarray:
        """F: the change that each one's law makes to what it is asked for."""
        given, fed = asked.power / asked.rating, np.empty(change.shape, complex)
        reactive = given.imag + change.imag / asked.rating
        for control, is_storage, (k1, k2), own in self._groups:
            found = np.asarray(control.power(voltage[own], given[own], reactive[own]))
            if found.shape != given[own].shape:
                raise InputError(
                    f"{type(control).__name__}.power must return an array of the shape it is given."
                )
            if is_storage:
                room = np.sqrt((1 - given[own].real ** 2).clip(min=0))
                found = given[own].real + 1j * found.imag.clip(-room, room)
            if k1 or k2:
                found = found - k1 * (np.abs(found) - np.abs(found.real)) - k2 * found.imag**2
            fed[own] = found
        return (fed - given) * asked.rating

    def _rise(self, change: np.ndarray) -> np.ndarray:
        flat = change.reshape(len(change), -1)
        return (self.coupling.real @ flat.real + self.coupling.imag @ flat.imag).reshape(change.shape)

    def settled(self, voltage: np.ndarray, asked: Asked, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change to go on with, from one that gives this voltage, and the p.u. it was off by step."""
        reach = np.abs(self.coupling.diagonal())[:, None] + 1e-6
        voltage, change = voltage.copy(), change.copy()
        residual = self.wanted(voltage, asked, change) - change
        off = np.abs(residual * reach).max(axis=0)
        size = np.linalg.norm(residual * reach, axis=0)
        enough = np.maximum(_ENOUGH * size, 1e-12)
        for _ in range(_NEWTON_STEPS):
            if not (left := np.flatnonzero(size > enough)).size:
                break
            slopes = Slopes(self, voltage[:, left], asked.at(left), change[:, left], residual[:, left])
            step = slopes.solved(residual[:, None, left])[:, 0]
            for _ in range(_HALVINGS):
                tried, at = change[:, left] + step, voltage[:, left] + self._rise(step)
                after = self.wanted(at, asked.at(left), tried) - tried
                smaller = np.linalg.norm(after * reach, axis=0)
                gains = smaller < size[left]
                taken = left[gains]
                change[:, taken], voltage[:, taken] = tried[:, gains], at[:, gains]
                residual[:, taken], size[taken] = after[:, gains], smaller[gains]
                if not (left := left[~gains]).size:
                    break
                step = step[:, ~gains] / 2
            if left.size:  # at a kink no part of the step gains, so it goes a little way past that
                change[:, left] += step
                voltage[:, left] += self._rise(step)
                residual[:, left] = (
                    self.wanted(voltage[:, left], asked.at(left), change[:, left]) - change[:, left]
                )
                size[left] = np.linalg.norm(residual[:, left] * reach, axis=0)
        return change, off


class Slopes:
    """The derivatives of the laws at some steps, each as (inverter, 1, step), and Newton's step with them."""

    def __init__(
        self,
        inverters: Inverters,
        voltage: np.ndarray,
        asked: Asked,
        change: np.ndarray,
        residual: np.ndarray | None = None,
    ) -> None:
        self._inverters, self._at, self._nudge = inverters, (voltage, asked, change), _NUDGE * asked.rating
        self._wanted = inverters.wanted(*self._at) if residual is None else residual + change
        self.by_voltage = self._quotient(_NUDGE, voltage + _NUDGE, asked, change)
        self.by_reactive = self._quotient(self._nudge, voltage, asked, change + 1j * self._nudge)
        self._kept = 1 / np.maximum(1 - self.by_reactive.imag, _LEAK)
        self._gain = self._integrated(self.by_voltage)
        coupling, gain = inverters.coupling, self._gain[:, 0]
        loop = (np.abs(coupling.real) @ np.abs(gain.real) + np.abs(coupling.imag) @ np.abs(gain.imag)).max(
            axis=0
        )
        self._damping = 1 + loop / 2
        self._strong = np.flatnonzero(loop > (_WEAK if len(inverters) > _FEW else 0))
        strong = gain.T[self._strong, None]
        self._matrix = np.eye(len(inverters)) - coupling.real * strong.real - coupling.imag * strong.imag

    def _quotient(self, nudge: np.ndarray | float, *at: np.ndarray | Asked) -> np.ndarray:
        return ((self._inverters.wanted(*at) - self._wanted) / nudge)[:, None]  # type: ignore[arg-type]

    def _integrated(self, push: np.ndarray) -> np.ndarray:
        """What a push on the laws comes to at a fixed voltage, once they have fed it back."""
        reactive = push.imag * self._kept
        return push.real + self.by_reactive.real * reactive + 1j * reactive

    def solved(self, residual: np.ndarray) -> np.ndarray:
        """The step in z that removes a residual (inverter, any, step). In a weak loop, it is rough."""
        direct = self._integrated(residual)
        pushed = self._inverters._rise(direct)
        rise = pushed / self._damping
        if self._strong.size:
            found = np.linalg.solve(self._matrix, pushed[..., self._strong].transpose(2, 0, 1))
            rise[..., self._strong] = found.transpose(1, 2, 0)
        return direct + self._gain * rise

    def pushed_by(self, ports: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(inverter, control, step): the change in F by what is asked of an inverter, or by its rating."""
        inverters, (voltage, asked, change), nudge = self._inverters, self._at, self._nudge
        is_own, is_rating = (own[:, None] == ports for own in (inverters.ports, inverters.rating_ports))
        moves = (
            (is_own * directions.real, asked._replace(power=asked.power + nudge)),
            (is_own * directions.imag, asked._replace(power=asked.power + 1j * nudge)),
            (is_rating * directions.imag, asked._replace(rating=asked.rating + nudge)),
        )
        pushed = np.zeros((len(inverters), len(ports), voltage.shape[1]), complex)
        for marks, moved in (move for move in moves if move[0].any()):
            pushed += marks[..., None] * self._quotient(nudge, voltage, moved, change)
        return pushed
