"""Under-relaxation of the flow's iteration, for the steps at which it swings instead of settling.

It swings where a load's current rises steeply with its voltage, as on a feeder that sags far.
"""

from __future__ import annotations

import numpy as np

_FIRST_LOOK = 4  # iterations, as the first few may grow
_SLOW = 0.6  # of the change before; a feeder in its usual range has under 0.3
_LEAST_WEIGHT = 0.02


class Relaxation:
    """Aitken's method: each step takes a share of its update, which its last two updates suggest.

    Currents are (leg, ..., step).
    """

    def __init__(self, steps: int) -> None:
        self.weight, self._is_on, self._moved = np.ones(steps), np.zeros(steps, bool), np.full(steps, np.inf)
        self._update: np.ndarray | None = None

    def applied(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The currents to go on with, where an iteration has led from `before` to `after`."""
        if not self._is_on.any():
            return after
        update, axes = after - before, tuple(range(after.ndim - 1))
        if self._update is not None:
            last = self._update
            along, size = (
                (own.conj() * (update - last)).real.sum(axis=axes) for own in (last, update - last)
            )
            is_known = self._is_on & (size > 0) & last.any(axis=axes)
            suggested = -self.weight * along / np.where(is_known, size, 1)
            self.weight = np.where(is_known, np.where(suggested > 0, suggested, 1), self.weight)
            self.weight = self.weight.clip(_LEAST_WEIGHT, 1)
        self._update = update * self._is_on
        return np.where(self._is_on, before + self.weight * update, after)

    def judged(self, moved: np.ndarray, iterations: int | np.ndarray) -> np.ndarray:
        """What the whole update would have `moved` at each step. Where that hardly shrinks, it relaxes."""
        moved = moved / self.weight
        self._is_on |= (iterations >= _FIRST_LOOK) & (moved > _SLOW * self._moved) & (moved > 1e-7)
        self._moved = moved
        return moved

    def keep(self, steps: np.ndarray) -> None:
        self.weight, self._is_on, self._moved = self.weight[steps], self._is_on[steps], self._moved[steps]
        self._update = None if self._update is None else self._update[..., steps]
