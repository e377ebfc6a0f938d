"""The limits and the voltage band of one feeder (eqs. 22, 23 and 35), on its referred quantities."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridstow.grid.feeder import Feeder
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.network import Bus
from gridstow.grid.powerflow import PowerFlow
from gridstow.study.study import Study, VoltageRules

OVER, UNDER, OVERLOAD = range(3)

# An overload of 10 % counts as much as a voltage 0.01 p.u. out of limits.
OVERLOAD_WEIGHT = 0.1


class Limits:
    """Arrays are (row, 1). A source's own voltage is given, so it has neither limits nor a band."""

    def __init__(self, feeder: Feeder | Mesh, buses: Mapping[str, Bus], rules: VoltageRules) -> None:
        self.squared_gain = feeder.gain[:, None] ** 2
        stated = [
            [(0.0, 9.0)] if is_source else [rules.limits(buses[name]) for name in names]
            for names, is_source in zip(feeder.buses, feeder.is_source, strict=True)
        ]
        self.low = np.array([max(low for low, _ in own) for own in stated])[:, None] ** 2 / self.squared_gain
        self.high = (
            np.array([min(high for _, high in own) for own in stated])[:, None] ** 2 / self.squared_gain
        )
        self.ratings = feeder.ratings
        self.has_band = rules.voltage_band is not None
        self.band_low, self.band_high = (edge**2 / self.squared_gain for edge in rules.voltage_band or (0, 9))
        self.band_weight = (feeder.bus_share * ~feeder.is_source)[:, None] * self.squared_gain

    def excess(self, flow: PowerFlow) -> np.ndarray:
        """How far each limit is passed, as (kind, node, step), in about p.u. of voltage."""
        v, half = flow.squared_voltage, self.squared_gain / 2
        excess = np.empty((3, *v.shape))
        np.multiply(v - self.high, half, out=excess[OVER])
        np.multiply(self.low - v, half, out=excess[UNDER])
        np.multiply(flow.loading() - 1, OVERLOAD_WEIGHT, out=excess[OVERLOAD])
        return excess

    def sides(self, v: np.ndarray) -> np.ndarray:
        """1 above the band, -1 below it and 0 inside."""
        return (v > self.band_high).view(np.int8) - (v < self.band_low).view(np.int8)

    def penalty(self, v: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Eq. 35 at each step, for buses taken to be on the given sides of the band."""
        edge = np.where(sides > 0, self.band_high, self.band_low)
        return self.band_weight[:, 0] @ (sides * (v - edge))


def limits_of(study: Study) -> list[Limits]:
    buses = {bus.name: bus for bus in study.network.buses}
    return [Limits(feeder, buses, study.voltage) for feeder in study.topology.feeders]
