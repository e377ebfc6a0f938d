"""The fixed point of a mesh's currents, with its taps and capacitors moving until none wants to.

    across = no_load + Z currents(across)

Z is that of the state in the file. Where elements stand otherwise, the matrix inversion lemma gives the
currents at their nodes that make up the difference, exactly and step by step. Inverters with a local
control settle in the same iteration, as in `inverters.py`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from gridstow.grid.controls import LocalControl, Pair, Reading
from gridstow.grid.feeder import collapse
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.mesh.relaxation import Relaxation

_MOST_ITERATIONS = 300  # since the last move
_LOOK_FROM = 3e-3  # p.u. that an iteration may still change when the controls first look
_DOUBT = 4  # times the last change, within which a control's decision must not differ
_EXACT = 2e-10
# A law that jumps can leave a leg with no solution. By then it keeps to the side that it is on.
_LAST_JUMP = 40
_MOST_REVERSALS = 3

Acting = Literal["held", "to centre", "into band"]


class Settled(NamedTuple):
    """Steps are the last axis. `currents` are those of the legs, less what their anchors carry."""

    currents: np.ndarray
    positions: np.ndarray
    changes: np.ndarray  # that the inverters' local controls make to their power


def corrections(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """(step, node, node): the currents at the switched nodes, from their voltages without them."""
    count = len(mesh.switched)
    if not count:
        return np.zeros((positions.shape[1], 0, 0), complex)
    distinct, which = np.unique(positions, axis=1, return_inverse=True)
    added = sum(changes[own] for changes, own in zip(mesh.changes, distinct, strict=True))
    own = mesh.by_switched[mesh.legs : mesh.legs + count]
    return -np.linalg.solve(np.eye(count) + added @ own, added)[which.ravel()]


def respond(
    mesh: Mesh, currents: np.ndarray, correction: np.ndarray, with_source: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs for the legs' currents as (leg, ..., step), and the currents at the switched nodes."""
    shape = currents.shape[1:]
    outputs = mesh.impedance.at_outputs(currents.reshape(mesh.legs, int(np.prod(shape))))
    if with_source:
        outputs += mesh.impedance.no_load_outputs[:, None]
    count = len(mesh.switched)
    if not count:
        return outputs.reshape(-1, *shape), np.zeros((0, *shape), complex)
    seen = outputs[mesh.legs : mesh.legs + count].reshape(count, -1, shape[-1])
    switched = (correction @ seen.transpose(2, 0, 1)).transpose(1, 2, 0).reshape(count, -1)
    outputs += mesh.by_switched @ switched
    return outputs.reshape(-1, *shape), switched.reshape(count, *shape)


def settle(
    mesh: Mesh,
    power: np.ndarray,
    start: Settled,
    hours: np.ndarray,
    acting: Acting,
    tolerance: float,
    stops: np.ndarray | None = None,
) -> Settled:
    """`power` is fed in at each port at its rated voltage. `stops` (2, control, step) narrow the positions.

    A control decides only once the flow is near enough to leave no doubt. Its position thus depends on
    the start, and not on the tolerance or on the other steps.
    """
    result, inverters, changes = Settled(*(own.copy() for own in start)), mesh.inverters, start.changes
    asked, power = inverters.asked(power), np.ascontiguousarray(mesh.shares @ power)
    steps, positions = np.arange(power.shape[1]), start.positions.copy()
    correction = corrections(mesh, positions)
    outputs = respond(mesh, start.currents, correction)[0]
    ranged_by = np.abs(outputs[: mesh.legs])
    since, last_move, reversals = np.zeros(len(steps), int), 0 * positions, 0 * positions
    at_rest = np.full(len(steps), acting == "held" or not mesh.controls)
    anchors, tolerance = mesh.anchors if mesh.anchors.any() else None, max(tolerance, _EXACT)
    relaxation, currents = Relaxation(len(steps)), start.currents
    while True:
        across, last, fed = outputs[: mesh.legs], currents, power
        if inverters:
            following, off = inverters.settled(inverters.of_legs @ np.abs(across), asked, changes)
            fed = power + inverters.to_legs @ following
        if not mesh.laws.is_steady:
            size = np.abs(across)
            ranged_by = size if since.max() < _LAST_JUMP else np.where(since < _LAST_JUMP, size, ranged_by)
            currents = np.conjugate(mesh.laws.applied(fed, size, ranged_by) / across)
        else:
            currents = np.conjugate(fed / across)
        currents[mesh.driven] = mesh.norton * power[mesh.driven].imag
        if anchors is not None:
            currents += anchors * across
        currents = relaxation.applied(last, currents)
        before, outputs = outputs, respond(mesh, currents, correction)[0]
        change = outputs - before
        moved = np.abs(change[: mesh.legs].view(float)).max(axis=0, initial=0).reshape(-1, 2).max(axis=1)
        since += 1
        moved = relaxation.judged(moved, since)
        if inverters:
            changes, moved = (
                changes + relaxation.weight * (following - changes),
                np.maximum(moved, off.clip(max=1)),
            )
        if not moved.max() < 10 or since.max() > _MOST_ITERATIONS:
            raise collapse("the network", mesh.wiring.fault)

        look = np.flatnonzero(~at_rest & (moved < _LOOK_FROM))
        if look.size:
            moves, is_sure = _decided(
                mesh,
                outputs[:, look],
                change[:, look] / relaxation.weight[look],
                positions[:, look],
                reversals[:, look],
                hours[steps[look]],
                acting,
                None if stops is None else stops[..., steps[look]],
            )
            is_sure |= moved[look] < _EXACT
            at_rest[look] = is_sure & ~moves.any(axis=0)
            moves, look = moves[:, is_sure & ~at_rest[look]], look[is_sure & ~at_rest[look]]
            if look.size:
                reversals[:, look] += moves * last_move[:, look] < 0
                last_move[:, look] = np.where(moves, moves, last_move[:, look])
                positions[:, look] += moves
                correction[look], since[look] = corrections(mesh, positions[:, look]), 0
                outputs[:, look] = respond(mesh, currents[:, look], correction[look])[0]

        is_done = at_rest & (moved < tolerance)
        if 3 * is_done.sum() >= len(steps):
            result.currents[:, steps[is_done]] = currents[:, is_done]
            result.positions[:, steps[is_done]] = positions[:, is_done]
            result.changes[:, steps[is_done]] = changes[:, is_done]
            if is_done.all():
                return result
            left = np.flatnonzero(~is_done)
            steps, since, at_rest, correction = steps[left], since[left], at_rest[left], correction[left]
            relaxation.keep(left)
            asked, changes = asked.at(left), changes[:, left]
            power, outputs, currents, ranged_by = (
                own.take(left, axis=1) for own in (power, outputs, currents, ranged_by)
            )
            positions, last_move, reversals = (own[:, left] for own in (positions, last_move, reversals))


def _decided(
    mesh: Mesh,
    outputs: np.ndarray,
    change: np.ndarray,
    positions: np.ndarray,
    reversals: np.ndarray,
    hours: np.ndarray,
    acting: Acting,
    stops: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The moves of those whose turn it is, and at which steps the flow is too near its end to change them."""
    seen, doubt = outputs[mesh.legs :], _DOUBT * change[mesh.legs :]
    wanted = wanted_moves(
        mesh, np.hstack([seen, seen - doubt, seen + doubt]), np.tile(positions, 3), np.tile(hours, 3), acting
    )
    if stops is not None:
        wanted = wanted.clip(*np.tile(stops - positions, 3))
    # One that hunts, as it does where its band is narrower than its step, is left where it is.
    wanted *= np.tile(reversals < _MOST_REVERSALS, 3)
    turns = sorted({control.turn for control in mesh.controls})
    turn = np.array([turns.index(control.turn) for control in mesh.controls])[:, None]
    wanted *= turn == np.where(wanted, turn, len(turns)).min(axis=0)
    moves, lower, higher = np.split(wanted, 3, axis=1)
    return moves, ((moves == lower) & (moves == higher)).all(axis=0)


def wanted_moves(
    mesh: Mesh, seen: np.ndarray, positions: np.ndarray, hours: np.ndarray, acting: Acting
) -> np.ndarray:
    """(control, step), from the outputs after the legs'."""
    each = zip(mesh.controls, _readings(mesh, seen, positions, hours), positions, strict=True)
    return np.array([control.moves(reading, own, acting == "to centre") for control, reading, own in each])


def urges(mesh: Mesh, seen: np.ndarray, positions: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """(2, control, step), as `Control.urges`, from the outputs after the legs'."""
    each = zip(mesh.controls, _readings(mesh, seen, positions, hours), positions, strict=True)
    return np.stack([control.urges(reading, own) for control, reading, own in each], axis=1)


def _readings(mesh: Mesh, seen: np.ndarray, positions: np.ndarray, hours: np.ndarray) -> list[Reading]:
    wiring = mesh.wiring
    volts = np.zeros((len(mesh.watched) + 1, seen.shape[1]), complex)
    volts[:-1] = seen[: len(mesh.watched)] * wiring.base_volts[mesh.watched, None]
    row = np.full(len(wiring.nodes) + 1, -1)
    row[mesh.watched] = np.arange(len(mesh.watched))
    layers = {control.element: own for control, own in zip(mesh.controls, positions, strict=True)}

    def across(pairs: tuple[Pair, ...]) -> np.ndarray:
        ends = row[np.array(pairs, int).reshape(-1, 2)]
        return volts[ends[:, 0]] - volts[ends[:, 1]]

    def reading(control: LocalControl) -> Reading:
        element, conductors = wiring.elements[control.watched], list(control.conductors)
        own, siemens = volts[row[element.nodes]], element.siemens[:, conductors]
        if control.watched in layers:
            amperes = np.einsum("tpc,ct->pt", siemens[layers[control.watched]], own)
        else:
            amperes = siemens[-1] @ own
        kva = (own[conductors] * amperes.conj()).sum(axis=0) / 1e3
        return Reading(across(control.volts), across(control.override_volts), amperes, kva, hours)

    return [reading(control) for control in mesh.controls]
