"""The exact flow of a mesh for many steps at once, and its derivatives."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from gridstow.grid.mesh.inverters import Slopes
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.mesh.relaxation import Relaxation
from gridstow.grid.mesh.settling import Acting, Settled, corrections, respond, settle, urges, wanted_moves
from gridstow.grid.recomputed import recomputed

# Arrays of this many values stay in the processor's cache.
_VALUES_AT_ONCE = 120_000
_SQUARES = 100  # times as many values of the inverters' Newton matrices may be held, which is 100 MB
_KEPT_VALUES = 2_000_000
_MOST_ITERATIONS = 200
_NUDGE = 1e-5  # p.u. of power, for a difference quotient


def _spans(steps: int, values_per_step: int) -> list[slice]:
    size = max(1, _VALUES_AT_ONCE // max(values_per_step, 1))
    return [slice(first, min(first + size, steps)) for first in range(0, steps, size)]


class MeshFlow:
    """Per unit, with steps as the last axis. `power` is fed in at each port, at its rated voltage.

    With nothing controlled, taps and capacitors settle from where their file has them. Under control they
    go on from there, and only as far as they must. The same power therefore always gives the same flow.
    """

    cone_gap = 0.0

    def __init__(
        self, feeder: Mesh, power: np.ndarray, state: Settled, idle: Settled, hours: np.ndarray
    ) -> None:
        self._hours, self.changes = hours, state.changes
        self.feeder, self.power, self.positions, self._idle = feeder, power, state.positions, idle
        self._outputs, switched = respond(feeder, state.currents, corrections(feeder, state.positions))
        self._currents = np.vstack([state.currents, switched])

    @classmethod
    def solve(cls, feeder: Mesh, power: np.ndarray, hours: np.ndarray | None = None) -> MeshFlow:
        """For whole days, or for any steps with their `hours` of the day."""
        hours = _hours(feeder, power) if hours is None else hours
        columns = zip(np.ascontiguousarray(power.T), hours, strict=True)
        keys = [
            hashlib.blake2b(own.tobytes() + hour.tobytes(), digest_size=16).digest() for own, hour in columns
        ]
        known = [feeder.settled.get(key) for key in keys]
        starts = np.array([control.start for control in feeder.controls], int)
        state = _unloaded(feeder, np.tile(starts[:, None], len(keys)))
        if new := [step for step, own in enumerate(known) if own is None]:
            start = Settled(*(own[:, new] for own in state))
            found = _settled(feeder, power[:, new], start, hours[new], "to centre", 0)
            for step, *parts in zip(new, *(own.T for own in found), strict=True):
                known[step] = feeder.settled[keys[step]] = tuple(own.copy() for own in parts)
        for step, own in enumerate(filter(None, known)):
            state.currents[:, step], state.positions[:, step], state.changes[:, step] = own
        return cls(feeder, power, state, state, hours)

    @classmethod
    def as_saved(cls, feeder: Mesh, power: np.ndarray) -> MeshFlow:
        """With taps and capacitors where the file has them."""
        steps = power.shape[1]
        start = _unloaded(feeder, np.full((len(feeder.controls), steps), -1))
        state = _settled(feeder, power, start, np.zeros(steps), "held", 0)
        return cls(feeder, power, state, state, _hours(feeder, power))

    def moved(self, power: np.ndarray, tolerance: float) -> MeshFlow:
        """The same steps under control."""
        state = _settled(self.feeder, power, self._idle, self._hours, "into band", tolerance / 4)
        return MeshFlow(self.feeder, power, state, self._idle, self._hours)

    def stopped(self, steps: np.ndarray, stops: np.ndarray, tolerance: float) -> MeshFlow:
        """Some of its steps, if no control could pass `stops`: its lowest and highest (control, entry)."""
        idle, power, hours = (
            Settled(*(own[:, steps] for own in self._idle)),
            self.power[:, steps],
            self._hours[steps],
        )
        start = Settled(
            self._currents[: self.feeder.legs, steps], idle.positions.clip(*stops), self.changes[:, steps]
        )
        state = _settled(self.feeder, power, start, hours, "into band", tolerance / 4, stops)
        return MeshFlow(self.feeder, power, state, idle, hours)

    def urges(
        self, ports: np.ndarray, directions: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Control.urges` as (2, control, step), and their derivatives, with a last axis for the ports."""
        mesh, seen = self.feeder, self._outputs[self.feeder.legs :]
        changes = self.sensitivity(ports, directions, tolerance).of_outputs()[mesh.legs :]
        nudged = np.hstack([seen, (seen[:, None] + _NUDGE * changes).reshape(len(seen), -1)])
        count = len(ports) + 1
        found = urges(mesh, nudged, np.tile(self.positions, count), np.tile(self._hours, count))
        found = found.reshape(2, len(mesh.controls), count, -1).transpose(0, 1, 3, 2)
        return found[..., 0], (found[..., 1:] - found[..., :1]) / _NUDGE

    def _node_voltages(self, steps: slice | np.ndarray) -> np.ndarray:
        impedance = self.feeder.impedance
        return impedance.no_load[:, None] + impedance.at_nodes(np.ascontiguousarray(self._currents[:, steps]))

    @recomputed
    def phasor(self) -> np.ndarray:
        """Of each node."""
        spans = _spans(self.power.shape[1], len(self.feeder.wiring.nodes))
        return np.hstack([self._node_voltages(span) for span in spans])

    @recomputed
    def squared_voltage(self) -> np.ndarray:
        across = self.feeder.to_points @ self.phasor
        return across.real**2 + across.imag**2

    @property
    def voltage(self) -> np.ndarray:
        return np.sqrt(self.squared_voltage)

    @property
    def leg_voltage(self) -> np.ndarray:
        return np.abs(self._outputs[: self.feeder.legs])

    def port_voltage(self, ports: np.ndarray) -> np.ndarray:
        return self.feeder.shares[:, self.feeder.through[ports]].T @ self.leg_voltage

    @property
    def shed(self) -> np.ndarray:
        """The active power that the inverters' controls take off what is asked of them."""
        return -self.changes.real.sum(axis=0)

    def _loading(self) -> np.ndarray:
        currents = self.feeder.rated_currents(self.phasor, self.positions)
        return np.abs(currents) / self.feeder.ratings.max_current[:, None]

    def loading(self) -> np.ndarray:
        """Of the fullest conductor that goes with each row."""
        return _fullest(self._loading(), self.feeder.ratings.node, len(self.feeder))

    def branch_loading(self) -> np.ndarray:
        names, which = self.feeder.rated_branches
        return _fullest(self._loading(), which, len(names))

    def rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray:
        steps, at = np.unique(step, return_inverse=True)
        return self.feeder.rated_currents(self.phasor[:, steps], self.positions[:, steps])[which, at]

    @property
    def fed(self) -> np.ndarray:
        """By each leg, at the voltage that it has."""
        across = self._outputs[: self.feeder.legs]
        return across * (self._currents[: self.feeder.legs] - self.feeder.anchors * across).conj()

    @cached_property
    def supplied(self) -> np.ndarray:
        """The active power that the sources feed in."""
        mesh, seen = self.feeder, self._outputs[self.feeder.legs : -1]
        given = self._outputs[-1] - mesh.bypass @ self._currents
        given = given + (self._outputs[mesh.driven] * self._currents[mesh.driven].conj()).sum(axis=0)
        return (given - (seen.conj() * (mesh.in_sources @ seen)).sum(axis=0)).real

    def supplied_change(self, outputs: np.ndarray, currents: np.ndarray) -> np.ndarray:
        """That of `supplied` as (control, step), from those of the outputs and of the inputs' currents."""
        mesh, seen = self.feeder, self._outputs[self.feeder.legs : -1]
        in_sources = (mesh.in_sources + mesh.in_sources.conj().T) @ seen
        change = outputs[-1] - np.tensordot(mesh.bypass, currents, 1)
        change += np.einsum("nt,nkt->kt", self._currents[mesh.driven].conj(), outputs[mesh.driven])
        return (change - np.einsum("nt,nkt->kt", in_sources.conj(), outputs[mesh.legs : -1])).real

    @cached_property
    def losses(self) -> np.ndarray:
        seen = self._outputs[self.feeder.legs : -1]
        in_shunts = (seen.conj() * (self.feeder.in_shunts @ seen)).sum(axis=0)
        by_devices = np.delete(self.fed, self.feeder.driven, axis=0).sum(axis=0)
        return self.supplied + (by_devices - in_shunts).real

    @property
    def is_hunting(self) -> np.ndarray:
        """(control, step): where one finds no position that it is content with."""
        if not self.feeder.controls:
            return np.zeros(self.positions.shape, bool)
        seen = self._outputs[self.feeder.legs :]
        return wanted_moves(self.feeder, seen, self.positions, self._hours, "into band") != 0

    def sensitivity(self, ports: np.ndarray, directions: np.ndarray, tolerance: float) -> MeshSensitivity:
        """By each control, with taps and capacitors held, and the inverters following their laws."""
        mesh, steps = self.feeder, self.power.shape[1]
        changes = np.empty((len(self._currents), len(ports), steps), complex)
        losses, shed = np.empty((2, len(ports), steps))
        for span in _spans(steps, max(mesh.legs * len(ports), len(mesh.inverters) ** 2 // _SQUARES)):
            changes[..., span], losses[:, span], shed[:, span] = self._linearised(
                ports, directions, span, tolerance
            )
        return MeshSensitivity(self, changes, losses, shed)

    def _linearised(
        self, ports: np.ndarray, directions: np.ndarray, span: slice, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A leg's current changes by direct + along d(across) + against conj(d(across))."""
        mesh, legs, laws, inverters = self.feeder, self.feeder.legs, self.feeder.laws, self.feeder.inverters
        across, nominal = self._outputs[:legs, span], mesh.shares @ self.power[:, span]
        pushed = (mesh.shares[:, ports].toarray() * directions)[..., None]
        followed = np.zeros((len(inverters), len(ports), across.shape[1]), complex)
        if inverters:
            nominal += inverters.to_legs @ self.changes[:, span]
            asked = inverters.asked(self.power[:, span])
            slopes = Slopes(inverters, inverters.of_legs @ np.abs(across), asked, self.changes[:, span])
            by_ports = slopes.pushed_by(ports, directions)
        size, nominal[mesh.driven] = np.abs(across), 0
        power = laws.applied(nominal, size, size)
        steepness = (laws.applied(nominal, size * (1 + 1e-6), size) - power) / 1e-6
        bend = np.conjugate(steepness / across) / (2 * size**2)
        along = (bend * across.conj() + mesh.anchors)[:, None]
        against = (bend * across - np.conjugate(power / across**2))[:, None]
        factors = laws.applied(np.full(size.shape, 1 + 1j), size, size)[:, None]

        def fed(power: np.ndarray) -> np.ndarray:
            return np.conjugate(
                (power.real * factors.real + 1j * power.imag * factors.imag) / across[:, None]
            )

        direct = currents = fed(pushed)
        correction = corrections(mesh, self.positions[:, span])
        outputs, switched = respond(mesh, currents, correction, with_source=False)
        scale = np.abs(outputs[:legs].view(float)).max(initial=0)
        relaxation = Relaxation(size.shape[1])
        for count in range(_MOST_ITERATIONS):
            before, last = outputs[:legs], currents
            if inverters:
                rise = _product(inverters.of_legs, (before * (across.conj() / size)[:, None]).real)
                wanted = by_ports + slopes.by_voltage * rise + slopes.by_reactive * followed.imag
                step = slopes.solved(wanted - followed)
                direct = fed(pushed + _product(inverters.to_legs, followed + step))
            currents = against * before.conj()
            currents += direct
            if along.any():
                currents += along * before
            currents = relaxation.applied(last, currents)
            if inverters:
                followed += relaxation.weight * step
            outputs, switched = respond(mesh, currents, correction, with_source=False)
            scale = scale or np.abs(outputs[:legs].view(float)).max(initial=0)
            before -= outputs[:legs]
            moved = np.abs(before.view(float)).max(axis=(0, 1), initial=0).reshape(-1, 2).max(axis=1)
            if relaxation.judged(moved / (scale or 1), count).max() <= tolerance:
                break
        changes, seen = np.concatenate([currents, switched]), self._outputs[legs:-1, span]
        true = self._currents[:legs, span] - mesh.anchors * across
        apart = mesh.in_sources + mesh.in_shunts
        weights = np.vstack([true - mesh.anchors.conj() * across, -(apart + apart.conj().T) @ seen])
        losses = outputs[-1] - np.tensordot(mesh.bypass, changes, 1)
        losses += np.einsum("nt,nkt->kt", weights.conj(), outputs[:-1])
        losses += np.einsum("nt,nkt->kt", across.conj(), currents)
        return changes, losses.real, -followed.real.sum(axis=0)


class MeshSensitivity:
    """It keeps the change in the inputs' currents, and works out that of the nodes as it is asked for."""

    def __init__(self, flow: MeshFlow, currents: np.ndarray, losses: np.ndarray, shed: np.ndarray) -> None:
        self._flow, self._currents, self.losses, self.shed = flow, currents, losses, shed
        self._kept: np.ndarray | None = None
        self.nbytes = currents.nbytes
        if len(flow.feeder.wiring.nodes) * losses.size <= _KEPT_VALUES:
            self._kept = self._at_nodes(np.arange(losses.shape[1]))
            self.nbytes += self._kept.nbytes

    def _at_nodes(self, steps: np.ndarray) -> np.ndarray:
        """(node, control, step)."""
        if self._kept is not None:
            return self._kept[..., steps]
        currents = self._currents.take(steps, axis=2).reshape(
            len(self._currents), len(self.losses) * len(steps)
        )
        changes = self._flow.feeder.impedance.at_nodes(currents)
        return changes.reshape(len(changes), len(self.losses), len(steps))

    def _by_steps(self, step: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """A few steps at a time: those, their changes, which entries of `step` are among them, and where."""
        distinct, at = np.unique(step, return_inverse=True)
        for span in _spans(len(distinct), len(self._flow.feeder.wiring.nodes) * len(self.losses) // 4):
            among = np.flatnonzero((at >= span.start) & (at < span.stop))
            yield distinct[span], self._at_nodes(distinct[span]), among, at[among] - span.start

    def of_outputs(self) -> np.ndarray:
        """(output, control, step)."""
        changes = self._flow.feeder.impedance.at_outputs(self._currents.reshape(len(self._currents), -1))
        return changes.reshape(-1, *self.losses.shape)

    @cached_property
    def supplied(self) -> np.ndarray:
        return self._flow.supplied_change(self.of_outputs(), self._currents)

    def of_squared_voltage(self, rows: np.ndarray, step: np.ndarray) -> np.ndarray:
        slopes, flow = np.empty((len(rows), len(self.losses))), self._flow
        for steps, changes, among, at in self._by_steps(step):
            distinct, which = np.unique(rows[among], return_inverse=True)
            to_points = flow.feeder.to_points[distinct]
            change = (to_points @ changes.reshape(len(changes), -1)).reshape(
                len(distinct), *changes.shape[1:]
            )
            across = (to_points @ flow.phasor[:, steps])[which, at]
            slopes[among] = 2 * (across.conj()[:, None] * change[which, :, at]).real
        return slopes

    def of_weighted(self, weights: np.ndarray, steps: np.ndarray | slice) -> np.ndarray:
        step, to_points = np.arange(self.losses.shape[1])[steps], self._flow.feeder.to_points
        slopes, used = np.zeros((len(self.losses), len(step))), np.flatnonzero(weights.any(axis=0))
        for own, changes, among, at in self._by_steps(step[used]):
            pull = to_points.T @ (
                weights[:, used[among]] * (to_points @ self._flow.phasor[:, own[at]]).conj()
            )
            slopes[:, used[among]] = 2 * np.einsum("nt,nkt->kt", pull, changes[..., at]).real
        return slopes

    def of_rated_current(self, which: np.ndarray, step: np.ndarray) -> np.ndarray:
        slopes, flow = np.empty((len(which), len(self.losses)), complex), self._flow
        for steps, changes, among, at in self._by_steps(step):
            positions = np.tile(flow.positions[:, steps], len(self.losses))
            currents = flow.feeder.rated_currents(changes.reshape(len(changes), -1), positions)
            slopes[among] = currents.reshape(len(currents), *changes.shape[1:])[which[among], :, at]
        return slopes


def _product(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _unloaded(mesh: Mesh, positions: np.ndarray) -> Settled:
    currents, changes = (
        np.zeros((rows, positions.shape[1]), complex) for rows in (mesh.legs, len(mesh.inverters))
    )
    return Settled(currents, positions, changes)


def _hours(mesh: Mesh, power: np.ndarray) -> np.ndarray:
    return np.arange(power.shape[1]) % mesh.steps * 24 / mesh.steps


def _settled(
    mesh: Mesh,
    power: np.ndarray,
    start: Settled,
    hours: np.ndarray,
    acting: Acting,
    tolerance: float,
    stops: np.ndarray | None = None,
) -> Settled:
    parts = []
    with np.errstate(all="ignore"):  # a flow that runs away is caught by its size
        for span in _spans(power.shape[1], max(mesh.legs, len(mesh.inverters) ** 2 // _SQUARES)):
            own = Settled(*(np.ascontiguousarray(each[:, span]) for each in start))
            within = None if stops is None else stops[..., span]
            parts.append(settle(mesh, power[:, span], own, hours[span], acting, tolerance, within))
    return Settled(*map(np.hstack, zip(*parts, strict=True)))


def _fullest(loading: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    fullest = np.zeros((count, loading.shape[1]))
    if len(group):
        order = np.argsort(group, kind="stable")
        groups, starts = np.unique(group[order], return_index=True)
        fullest[groups] = np.maximum.reduceat(loading[order], starts)
    return fullest
