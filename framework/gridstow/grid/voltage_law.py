"""How the power of a load or a generator follows the voltage across it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Curve(NamedTuple):
    """scale v^exponent + slope v + constant, with v in per unit of the device's own rated voltage."""

    scale: float = 0.0
    exponent: float = 2.0
    slope: float = 0.0
    constant: float = 0.0

    def at(self, v: float) -> float:
        return self.scale * v**self.exponent + self.slope * v + self.constant


CONSTANT_POWER, CONSTANT_CURRENT, CONSTANT_IMPEDANCE = Curve(constant=1), Curve(slope=1), Curve(scale=1)


class VoltageLaw(NamedTuple):
    """The factors on P and on Q in four ranges of voltage. The third is the usual one."""

    edges: tuple[float, float, float]
    active: tuple[Curve, Curve, Curve, Curve]
    reactive: tuple[Curve, Curve, Curve, Curve]

    def power(self, rated: complex, v: float) -> complex:
        """At one voltage, of a device that has the power `rated` at 1 p.u."""
        which = 3 if v > self.edges[2] else 2 if v > self.edges[1] else int(v > self.edges[0])
        return complex(rated.real * self.active[which].at(v), rated.imag * self.reactive[which].at(v))


_STEADY = VoltageLaw((0, 0, np.inf), *[(CONSTANT_POWER,) * 4] * 2)


class VoltageLaws:
    """The laws of many legs, as arrays. None is constant power."""

    def __init__(self, laws: Sequence[VoltageLaw | None]) -> None:
        every = [law or _STEADY for law in laws]
        self.is_steady = not any(laws)
        self._edges = np.array([law.edges for law in every]).reshape(-1, 3).T[:, :, None]
        self._curves = np.array([law[1:] for law in every], float).reshape(-1, 2, 4, 4)  # leg, P or Q, range
        self._curved = np.flatnonzero((self._curves[:, :, 2] != CONSTANT_POWER).any(axis=(1, 2)))

    def applied(self, power: np.ndarray, v: np.ndarray, ranged_by: np.ndarray) -> np.ndarray:
        """The power at the voltages `v`, each in the range that `ranged_by` lies in. All are (leg, step)."""
        if self.is_steady:
            return power
        applied, curved = power.copy(), self._curved
        if curved.size:
            applied[curved] = _scaled(power[curved], v[curved], self._curves[curved, None, :, 2])
        lowest, low, high = self._edges
        leg, step = at = np.nonzero((ranged_by <= low) | (ranged_by > high))
        if leg.size:
            own = ranged_by[leg, step]
            which = np.where(own > high[leg, 0], 3, own > lowest[leg, 0])
            applied[at] = _scaled(power[at], v[at], self._curves[leg, :, which])
        return applied


def _scaled(power: np.ndarray, v: np.ndarray, curves: np.ndarray) -> np.ndarray:
    scaled = np.empty(power.shape, complex)
    for side, (given, out) in enumerate(((power.real, scaled.real), (power.imag, scaled.imag))):
        scale, exponent, slope, constant = np.moveaxis(curves[..., side, :], -1, 0)
        # A general power is several times slower than a logarithm and an exponential.
        raised = v * v if (exponent == 2).all() else np.exp(exponent * np.log(np.maximum(v, 1e-300)))
        out[...] = given * (scale * raised + slope * v + constant)
    return scaled
