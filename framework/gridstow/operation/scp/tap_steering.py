"""Keeps taps and switched capacitors between chosen positions, by constraining what their controls measure.

Sensitivities at fixed taps can point the wrong way. Absorbing reactive power lowers a regulator's own bus
a little, but its line-drop compensation answers with a higher tap. So a step may get stops: a lowest and a
highest position for each control. Its limits are then modelled on the flow in which no control passes them,
and each stop adds a row that makes the control's own rule respect it. For a highest position h:

    if it stands above h without storage     at h + 1 its reading must call for a move down
    otherwise                                at h its reading must not call for a move up

The exact flow, with every control free, still judges each point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from gridstow.formulation.limits import OVERLOAD
from gridstow.grid.controls import Regulator
from gridstow.grid.mesh.flow import MeshFlow
from gridstow.grid.powerflow import Collapse
from gridstow.operation.accuracy import Accuracy
from gridstow.operation.reduced_feeder import OperatingPoint

DOWN, UP = range(2)
LOWEST, HIGHEST = range(2)

# How far a reading keeps from its setting, in about p.u. of voltage, so that another tool decides alike.
_CLEARANCE = 2e-5
# A violation that this share of a typical site's power would cure needs no tap move: the limit's row will do.
_SLIGHT = 0.02
_HELPS = 0.98  # a move must cut `_effort` to this share, so that taps with hardly any effect stay put
_MOST_MOVES = 40  # at each step: enough to cross the 32 steps of a standard regulator


class SteeringRows(NamedTuple):
    """The constraints `slopes @ (u - u0) <= room - margin`, each at its `step`, in about p.u. of voltage."""

    step: np.ndarray
    slopes: np.ndarray
    room: np.ndarray
    margin: float

    def are_met(self, move: np.ndarray) -> np.ndarray:
        """Mark the steps whose rows are met, margin aside, once u changes by `move` (control, step)."""
        is_broken = (self.slopes * move.T[self.step]).sum(axis=1) > self.room
        return ~np.isin(np.arange(move.shape[1]), self.step[is_broken])


@frozen(eq=False)
class TapSteering:
    """The positions between which each local control of a feeder is to be kept at each step."""

    stops: np.ndarray  # (lowest or highest, control, step)
    ends: np.ndarray  # the controls' own end stops, in the same shape
    safe: np.ndarray  # (control, step): the start's positions, or the latest that were nearly feasible
    accuracy: Accuracy

    @classmethod
    def without_stops(cls, state: OperatingPoint, accuracy: Accuracy) -> TapSteering:
        flow = mesh_flow(state)
        ends = np.zeros((2, *flow.positions.shape), int)
        ends[HIGHEST] = [[control.positions - 1] for control in flow.feeder.controls]
        return cls(ends, ends, flow.positions, accuracy)

    def is_passed(self, state: OperatingPoint) -> np.ndarray:
        """Mark the steps at which some local control stands beyond a stop."""
        return (state.flow.positions != state.flow.positions.clip(*self.stops)).any(axis=0)

    def modelled(self, state: OperatingPoint) -> OperatingPoint:
        """The power flow under the same injections as `state`, if no tap could pass its stops."""
        if not self.is_passed(state).any():
            return state
        try:
            flow = mesh_flow(state).stopped(np.arange(state.u.shape[1]), self.stops, self.accuracy.violation)
        except Collapse:
            return state
        return OperatingPoint(state.reduced, state.u, flow, state.tolerance)

    def eased_to(self, state: OperatingPoint) -> TapSteering:
        """A copy with the stops widened to include the tap positions of `state`, which become `safe`."""
        positions = state.flow.positions
        lowest, highest = self.stops
        stops = np.array([np.minimum(lowest, positions), np.maximum(highest, positions)])
        return evolve(self, stops=stops, safe=positions)

    def taught_by(self, state: OperatingPoint) -> TapSteering:
        """A copy with stops that move taps back towards `safe`, at the steps where `state` is infeasible."""
        reduced, positions = state.reduced, state.flow.positions
        is_clear = (state.excess[:OVERLOAD] < _SLIGHT * reduced.scale_pu * reduced.row_reach).all(axis=(0, 1))
        is_clear &= state.excess[OVERLOAD:].max(axis=(0, 1)) < _SLIGHT * reduced.unit
        is_free = ~self.is_passed(state)
        taught = evolve(self, safe=np.where(is_clear & is_free, positions, self.safe))
        room = np.array([positions - self.safe, self.safe - positions]) * (~is_clear & is_free)
        return taught.moved(state, room)[0]

    def moved(self, state: OperatingPoint, room: np.ndarray) -> tuple[TapSteering, np.ndarray]:
        """A copy with stops that move the taps, one position at a time, while that reduces the violation.

        `room` (down or up, control, step) is the most positions that each may go. Also returns a mask, in
        that shape, of the moves made.
        """
        stops, positions, room = self.stops.copy(), state.flow.positions.copy(), room.copy()
        went = np.zeros(room.shape, bool)
        effort = _effort(state, state.excess) if (room > 0).any() else np.zeros(0)
        kind = np.array([not isinstance(unit, Regulator) for unit in mesh_flow(state).feeder.controls], int)
        for _ in range(_MOST_MOVES):
            way, control, step = np.nonzero((room > 0) & (np.array([positions, positions]) != self.ends))
            if not len(step):
                break
            trial, entry = stops[..., step], np.arange(len(step))
            target = positions[control, step] + 2 * way - 1
            trial[1 - way, control, entry] = target
            have_crossed = trial[LOWEST, control, entry] > trial[HIGHEST, control, entry]
            trial[way, control, entry] = np.where(have_crossed, target, trial[way, control, entry])
            try:
                flow = mesh_flow(state).stopped(step, trial, 1e-6)
            except Collapse:
                break
            after = _effort(state, state.reduced.limits.excess(flow) - state.reduced.allowance[..., step])
            left = after[kind[control], entry] / np.maximum(effort[kind[control], step], 1e-100)
            helps = (left < _HELPS) & (effort[kind[control], step] > 0)
            room[way[~helps], control[~helps], step[~helps]] = 0
            ranked = entry[helps][np.argsort(left[helps], kind="stable")]
            best = ranked[np.unique(step[ranked], return_index=True)[1]]
            at = way[best], control[best], step[best]
            stops[..., at[2]], positions[:, at[2]] = trial[..., best], flow.positions[:, best]
            effort[:, at[2]], went[at] = after[:, best], True
            room[at] -= 1
        return evolve(self, stops=stops), went

    def rows(self, state: OperatingPoint) -> SteeringRows | None:
        """The rows that enforce the stops, about a flow from `modelled`. None if there are none."""
        side, control, step = np.nonzero(self.stops != self.ends)
        if not len(step):
            return None
        reduced, entry = state.reduced, np.arange(len(step))
        stop, outward = self.stops[side, control, step], 2 * side - 1
        must_move = (reduced.idle.flow.positions[control, step] - stop) * outward > 0
        stops = self.stops[..., step]
        stops[:, control, entry] = stop + outward * must_move
        try:
            flow = mesh_flow(state).stopped(step, stops, self.accuracy.violation)
        except Collapse:
            return None
        urges, gradient = flow.urges(reduced.nodes, reduced.directions, state.tolerance)
        at, sign = (np.where(must_move, 1 - side, side), control, entry), np.where(must_move, -1.0, 1.0)
        # Readings are in volts, amperes or kvar. This scales each as if it were the most sensitive voltage.
        steepest = np.abs(gradient[at]).max(axis=1)
        kept = steepest > 0
        scale = sign[kept] * reduced.reach.max() / steepest[kept]
        # Free sizes keep further off, so that the same design has room when it is run.
        margin = _CLEARANCE + min(10 * self.accuracy.margin, _CLEARANCE)
        return SteeringRows(step[kept], scale[:, None] * gradient[at][kept], -scale * urges[at][kept], margin)


def mesh_flow(state: OperatingPoint) -> MeshFlow:
    assert isinstance(state.flow, MeshFlow)
    return state.flow


def _effort(state: OperatingPoint, excess: np.ndarray) -> np.ndarray:
    """The sum of the squared powers that would remove the violations at fixed taps, as (2, step).

    Row 0 counts voltages. Row 1 adds the other limits, and is for capacitors: a tap hardly changes a current.
    """
    passed, reduced = excess.clip(min=0), state.reduced
    voltages = ((passed[:OVERLOAD] / reduced.row_reach) ** 2).sum(axis=(0, 1))
    return np.array([voltages, voltages + ((passed[OVERLOAD:] / reduced.reach.max()) ** 2).sum(axis=(0, 1))])
