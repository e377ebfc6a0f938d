"""A local search for the positions of taps and capacitors at which a dispatch can hold the limits.

Every failing step tries the moves that would relieve it, and all steps share one solve. A step keeps its
moves if they did relieve it. If not, they are barred, and it tries instead to keep those taps from going the
other way, while the storage does the work itself.
"""

from __future__ import annotations

import numpy as np
from attrs import evolve

from gridstow.operation.accuracy import Accuracy
from gridstow.operation.reduced_feeder import OperatingPoint
from gridstow.operation.tap_steering import DOWN, HIGHEST, LOWEST, UP, TapSteering, mesh_flow

_GAINS = 0.98  # of a step's violation before a trial


class TapSearch:
    """For one feeder. `steering` and `state` are what to try next, and where to start."""

    def __init__(self, state: OperatingPoint, accuracy: Accuracy) -> None:
        self.state, self._accuracy = state, accuracy
        self.steering = TapSteering.without_stops(state, accuracy) if state.reduced.has_taps else None
        self._best = self._tried = self.steering
        self._barred, self._moves, self._to_keep = np.zeros((3, 2, *state.flow.positions.shape), bool)
        self._is_on_trial = np.zeros(len(state.violation), bool)

    def proposes(self) -> bool:
        """Choose the next stops, and say whether they differ from the last."""
        if self._best is None or self._tried is None:
            return False
        positions, stops = self.state.flow.positions, self._best.stops.copy()
        stops[HIGHEST] = np.where(self._to_keep[DOWN], positions, stops[HIGHEST])
        stops[LOWEST] = np.where(self._to_keep[UP], positions, stops[LOWEST])
        fails = self.state.violation > self._accuracy.violation
        may_move = ~self._barred & fails & ~self._to_keep.any(axis=(0, 1))
        if may_move.any():
            may_move &= self._within_reach()
        self.steering, self._moves = evolve(self._best, stops=stops).moved(
            self.state, may_move * self._best.ends[HIGHEST]
        )
        self._is_on_trial = (self.steering.stops != self._best.stops).any(axis=(0, 1))
        return not np.array_equal(self.steering.stops, self._tried.stops)

    def learn(self, found: OperatingPoint, steering: TapSteering | None) -> None:
        """From the result of a trial, and the stops that it ended with."""
        if self._best is None or steering is None:
            return
        failed = self._is_on_trial & (found.violation > _GAINS * self.state.violation)
        positions = found.flow.positions
        fell_short = np.array([positions > steering.stops[HIGHEST], positions < steering.stops[LOWEST]])
        self._barred |= self._moves & (failed | fell_short)
        self._to_keep = self._moves & failed
        self._tried = eased = steering.eased_to(found)
        if failed.any():
            u = np.where(failed, self.state.u, found.u)
            found = found.reduced.towards(u, self._accuracy, found)[0]
        if steering.is_passed(found).any():
            self._tried = steering
        self._best = evolve(eased, stops=np.where(failed, self._best.stops, eased.stops)).eased_to(found)
        self.state = found

    def _within_reach(self) -> np.ndarray:
        """(down or up, control, step): whether as much power as the feeder carries would bring that move."""
        state, reduced, flow = self.state, self.state.reduced, mesh_flow(self.state)
        urges, slopes = flow.urges(reduced.nodes, reduced.directions, state.tolerance)
        power = np.maximum(np.abs(flow.power).sum(axis=0), 4 * reduced.scale_pu)
        away = flow.positions - reduced.idle.flow.positions
        return (urges + power * np.abs(slopes).sum(axis=3) > 0) | np.array([away > 0, away < 0])
