"""Cones that stand for an equality, |t| = b, and the penalty that closes them where they are slack.

About a point whose terms have the direction d, b - d t is at least the slack, and equals it there. It is
linear, so it joins the cost with a weight, which grows for as long as its cone stays slack. This is the
penalty convex-concave procedure: it ends at a true solution, but not always at the best.
"""

from collections.abc import Sequence

import numpy as np

from gridstow.solvers.problem import Rows

# The dearest column costs about 1, so the penalty starts too small to distort the cost and ends far above it.
_FIRST_WEIGHT, _GROWTH, _LAST_WEIGHT = 0.03, 4.0, 500.0


class EqualityCones:
    """The equality cones of one problem. `penalty` is the cost that they add to each column."""

    def __init__(self, bands: Sequence[Rows], marked: Sequence[np.ndarray], width: int, noise: float) -> None:
        """`marked` lists the rows of such cones in each band. A slack under `noise` counts as zero."""
        pairs = zip(bands, marked, strict=False)
        self._bands = [(band.kind, band.matrix(width)[at], band.rhs[at]) for band, at in pairs if at.size]
        self._weights = np.zeros(sum(len(rhs) // size for size, _, rhs in self._bands))
        self._noise, self._constant = noise, 0.0
        self.penalty: np.ndarray | float = 0.0

    def _sides(self, x: np.ndarray) -> list[np.ndarray]:
        return [(rhs - matrix @ x).reshape(-1, size) for size, matrix, rhs in self._bands]

    def slack(self, x: np.ndarray) -> np.ndarray:
        """The slack b - |t| of each cone at x, or zero where it is within the noise."""
        slacks = (sides[:, 0] - np.linalg.norm(sides[:, 1:], axis=1) for sides in self._sides(x))
        slack = np.concatenate([np.zeros(0), *slacks])
        return slack * (slack > self._noise)

    @property
    def is_penalised(self) -> bool:
        return bool(self._weights.any())

    def error(self, x: np.ndarray) -> float:
        """The penalty at x. Where no cone is slack, that is all the error of its linearisation."""
        return float(np.sum(self.penalty * x)) + self._constant if self.is_penalised else 0.0

    def is_stuck(self, x: np.ndarray) -> bool:
        """Whether some cone is still slack at x although its penalty has the largest weight."""
        return bool((self._weights[self.slack(x) > 0] >= _LAST_WEIGHT).any())

    def ease(self) -> None:
        """Cap the weights at 1 before a switch to restoration, whose objective may need a smaller penalty."""
        self._weights = self._weights.clip(max=1)

    def forget(self) -> None:
        self._weights, self.penalty = np.zeros_like(self._weights), 0.0

    def penalise_about(self, x: np.ndarray) -> None:
        """Raise the weights of the cones that are slack at x, and linearise the penalty there."""
        stronger = np.clip(_GROWTH * self._weights, _FIRST_WEIGHT, _LAST_WEIGHT)
        self._weights = np.where(self.slack(x) > 0, stronger, self._weights)
        self.penalty, self._constant, start = np.zeros(len(x)), 0.0, 0
        for (_, matrix, rhs), sides in zip(self._bands, self._sides(x), strict=True):
            length = np.linalg.norm(sides[:, 1:], axis=1, keepdims=True)
            rates = np.column_stack([np.ones(len(sides)), -sides[:, 1:] / np.maximum(length, 1e-12)])
            by_row = (self._weights[start : start + len(sides), None] * rates).ravel()
            self.penalty -= by_row @ matrix
            self._constant += float(by_row @ rhs)
            start += len(sides)
