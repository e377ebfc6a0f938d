"""The limits and the voltage band of one feeder (eqs. 22, 23 and 35), on its referred quantities."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridstow.grid.feeder import Feeder
from gridstow.grid.network import Bus
from gridstow.grid.powerflow import Flow
from gridstow.study.study import VoltageRules

OVER, UNDER, OVERLOAD = range(3)

# An overload of 10 % counts as much as a voltage 0.01 p.u. out of limits.
OVERLOAD_WEIGHT = 0.1


class Limits:
    """Arrays are (node, 1). The source's own voltage is given, so it has neither limits nor a band."""

    def __init__(self, feeder: Feeder, buses: Mapping[str, Bus], rules: VoltageRules) -> None:
        self.squared_gain = feeder.gain[:, None] ** 2
        stated = [[rules.limits(buses[name]) for name in names] for names in feeder.buses[1:]]
        self.low = (
            np.array([0, *(max(low for low, _ in own) for own in stated)])[:, None] ** 2 / self.squared_gain
        )
        self.high = (
            np.array([9, *(min(high for _, high in own) for own in stated)])[:, None] ** 2 / self.squared_gain
        )
        self.max_current = feeder.max_current[:, None]
        self.has_band = rules.voltage_band is not None
        self.band_low, self.band_high = (edge**2 / self.squared_gain for edge in rules.voltage_band or (0, 9))
        self.band_weight = np.array([0, *map(len, feeder.buses[1:])])[:, None] * self.squared_gain

    def excess(self, flow: Flow) -> np.ndarray:
        """How far each limit is passed, as (kind, node, step), in about p.u. of voltage."""
        v, half = flow.squared_voltage, self.squared_gain / 2
        excess = np.empty((3, *v.shape))
        np.multiply(v - self.high, half, out=excess[OVER])
        np.multiply(self.low - v, half, out=excess[UNDER])
        np.multiply(
            np.sqrt(flow.squared_current) / self.max_current - 1, OVERLOAD_WEIGHT, out=excess[OVERLOAD]
        )
        return excess

    def sides(self, v: np.ndarray) -> np.ndarray:
        """1 above the band, -1 below it and 0 inside."""
        return (v > self.band_high).view(np.int8) - (v < self.band_low).view(np.int8)

    def penalty(self, v: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Eq. 35 at each step, for buses taken to be on the given sides of the band."""
        edge = np.where(sides > 0, self.band_high, self.band_low)
        return self.band_weight[:, 0] @ (sides * (v - edge))
