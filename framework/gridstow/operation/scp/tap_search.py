"""A local search for the positions of taps and capacitors at which a feasible dispatch exists.

Every infeasible step tries the tap moves that would reduce its violation, and all steps share one solve. A
step keeps its moves if they did reduce it. If not, they are barred, and the next trial only keeps those taps
from moving the other way, while the storage corrects the violation.
"""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import evolve

from gridstow.operation.accuracy import Accuracy
from gridstow.operation.reduced_feeder import OperatingPoint
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.projection import Projection
from gridstow.operation.scp.tap_steering import DOWN, HIGHEST, LOWEST, UP, TapSteering

_MAX_TRIALS = 8  # from each start; few, because each trial costs a restoration
_IMPROVED = 0.98  # a trial must cut a step's violation to this share, so that noise counts as no gain


def with_other_taps(
    projections: Sequence[Projection],
    nearest: Iterate,
    restore: Callable[[], Iterate | None],
    accuracy: Accuracy,
) -> Iterate:
    """The point of least violation found by steering the taps, from `nearest` and then from the idle flow.

    `restore` minimises the violation on the `projections`, which are left with the steering of the result.
    """
    starts = [nearest.states, [projection.reduced.idle for projection in projections]]
    steerings = [TapSearch(flow, accuracy).steering for flow in nearest.states]
    for flows in starts[: accuracy.tap_starts]:
        searches = [TapSearch(flow, accuracy) for flow in flows]
        for _ in range(_MAX_TRIALS):
            if not (nearest.violation and sum(search.proposes() for search in searches)):
                break
            for projection, search in zip(projections, searches, strict=True):
                projection.steer(search.steering, search.state)
            if (point := restore()) is None:
                break
            for projection, search, flow in zip(projections, searches, point.states, strict=True):
                search.learn(flow, projection.steering)
            if point.violation < nearest.violation:
                nearest, steerings = point, [projection.steering for projection in projections]
    for projection, steering, flow in zip(projections, steerings, nearest.states, strict=True):
        projection.steer(steering and steering.eased_to(flow), flow)
    return nearest


class TapSearch:
    """The search on one feeder. The next trial uses `steering`, and starts at the power flow `state`."""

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
        room = may_move * self._best.ends[HIGHEST]
        self.steering, self._moves = evolve(self._best, stops=stops).moved(self.state, room)
        self._is_on_trial = (self.steering.stops != self._best.stops).any(axis=(0, 1))
        return not np.array_equal(self.steering.stops, self._tried.stops)

    def learn(self, found: OperatingPoint, steering: TapSteering | None) -> None:
        """Keep the moves that helped and bar the rest, given a trial's power flow and its final steering."""
        if self._best is None or steering is None:
            return
        failed = self._is_on_trial & (found.violation > _IMPROVED * self.state.violation)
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
