"""Cuts that keep the limits violated at earlier tap positions, so that the iteration does not cycle.

Taps are fixed while a subproblem is solved, and settle anew at its answer. The next subproblem knows only the
new taps, and could lead straight back to the old ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstow.formulation.limits import OVERLOAD, OVERLOAD_WEIGHT
from gridstow.operation.reduced_feeder import OperatingPoint

_MET = 1e-5  # p.u.; the violation that rough solves allow is of this size


class TapCuts(NamedTuple):
    """Each is `slopes @ u <= room` at its step, in p.u. of voltage, and was made at `positions`."""

    step: np.ndarray
    slopes: np.ndarray
    room: np.ndarray
    positions: np.ndarray

    @classmethod
    def left_behind(cls, old: OperatingPoint, new: OperatingPoint) -> TapCuts | None:
        """The cuts for the taps of `old`. Only those that `new` meets are kept, so it stays feasible."""
        moved = (old.flow.positions != new.flow.positions).any(axis=0) & (old.violation > 0)
        if not moved.any():
            return None
        kind, row, step = np.nonzero(old.nearest(0) & moved)
        is_linear, limits = kind != OVERLOAD, old.reduced.limits
        at = kind[is_linear], row[is_linear], step[is_linear]
        slopes, excess, steps = [limits.gradient(old.sensitivities, *at)], [old.excess[at]], [at[2]]
        if not is_linear.all():
            place, which = limits.ratings.at(row[~is_linear])
            steps.append(step[~is_linear][place])
            rating = limits.ratings.max_current[which]
            current = old.flow.rated_current(which, steps[-1]) / rating
            change = old.sensitivities.of_rated_current(which, steps[-1]) / rating[:, None]
            slopes.append(OVERLOAD_WEIGHT * (np.exp(-1j * np.angle(current))[:, None] * change).real)
            allowed = old.reduced.allowance[OVERLOAD, 0, steps[-1]]
            excess.append(OVERLOAD_WEIGHT * (np.abs(current) - 1) - allowed)
        step, slope, over = np.concatenate(steps), np.concatenate(slopes), np.concatenate(excess)
        cuts = cls(step, slope, (slope * old.u.T[step]).sum(axis=1) - over, old.flow.positions.T[step])
        return cuts.only((over > 0) & ((slope * new.u.T[step]).sum(axis=1) <= cuts.room + _MET))

    def only(self, kept: np.ndarray) -> TapCuts:
        return TapCuts(*(field[kept] for field in self))

    def elsewhere_than(self, state: OperatingPoint) -> TapCuts:
        """Without the cuts made at this flow's own taps, where the rows of its limits are more exact."""
        return self.only((self.positions != state.flow.positions.T[self.step]).any(axis=1))

    def joined(self, others: TapCuts | None) -> TapCuts:
        return self if others is None else TapCuts(*map(np.concatenate, zip(self, others, strict=True)))
