"""Convex piecewise-linear functions of one variable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Planes(NamedTuple):
    """A convex function, as the maximum of some straight lines."""

    slopes: np.ndarray
    intercepts: np.ndarray

    @classmethod
    def under(cls, x: np.ndarray, y: np.ndarray) -> Planes:
        """Return the lower convex hull of some points, which are sorted by x."""
        corners, flat = [0], 1e-9 * np.abs(y).max()
        while (at := corners[-1]) < len(x) - 1:
            slopes = (y[at + 1 :] - y[at]) / (x[at + 1 :] - x[at])
            corners.append(at + 1 + int(np.flatnonzero(slopes <= slopes.min() + flat)[-1]))
        slopes = np.diff(y[corners]) / np.diff(x[corners])
        return cls(slopes, y[corners[:-1]] - slopes * x[corners[:-1]])

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        return (np.multiply.outer(x, self.slopes) + self.intercepts).max(axis=-1)
