"""A feeder's voltage, current and grid-connection limits, and its voltage band (eqs. 22, 23 and 35)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridstow.formulation.profiles import peak_kw
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.network import CONNECTION_KEYS, Bus
from gridstow.grid.powerflow import PowerFlow, Sensitivities
from gridstow.study.study import Study, VoltageRules

OVER, UNDER, OVERLOAD, IMPORT, EXPORT = range(5)

# Puts overloads on the scale of voltages, so that violations compare: 10 % counts as much as 0.01 p.u.
OVERLOAD_WEIGHT = 0.1


class ConnectionLimits(NamedTuple):
    """The most that all sources together may import and export, per unit. An absent limit is infinite."""

    most: tuple[float, float]
    weight: float  # the p.u. of voltage that a unit of power past a limit counts as

    @classmethod
    def of(cls, study: Study) -> ConnectionLimits | None:
        """Read the study's limits. They may be zero, so a violation is relative to the peak power."""
        network = study.network
        if not (limits := network.connection_limits):
            return None
        kinds = network.loads, (*network.pv, *network.generators)
        peak = max(sum(peak_kw(unit, study.timeline) for unit in units) for units in kinds)
        size = peak or max(limits.values()) or sum(site.power_kw.max for site in study.sites) or BASE_KVA
        imported, exported = (limits.get(key, np.inf) / BASE_KVA for key in CONNECTION_KEYS)
        return cls((imported, exported), OVERLOAD_WEIGHT * BASE_KVA / size)


class Limits:
    """The limits of one feeder, and their violations in a power flow.

    Voltage limits are (node, 1), squared and referred to the source's side. They do not apply at a source.
    """

    def __init__(
        self,
        feeder: Feeder | Mesh,
        buses: Mapping[str, Bus],
        rules: VoltageRules,
        connection: ConnectionLimits | None = None,
    ) -> None:
        self.connection, self.kinds = connection, 1 + (EXPORT if connection else OVERLOAD)
        self._source_row = int(feeder.is_source.argmax())
        self.squared_gain = feeder.gain[:, None] ** 2
        stated = [
            [(0.0, 9.0)] if is_source or not names else [rules.limits(buses[name]) for name in names]
            for names, is_source in zip(feeder.buses, feeder.is_source, strict=True)
        ]
        self.low = np.array([max(low for low, _ in row) for row in stated])[:, None] ** 2 / self.squared_gain
        highest = np.array([min(high for _, high in row) for row in stated])
        self.high = highest[:, None] ** 2 / self.squared_gain
        self.ratings = feeder.ratings
        self.has_band = rules.voltage_band is not None
        self.band_low, self.band_high = (edge**2 / self.squared_gain for edge in rules.voltage_band or (0, 9))
        self.band_weight = (feeder.bus_share * ~feeder.is_source)[:, None] * self.squared_gain

    def excess(self, flow: PowerFlow) -> np.ndarray:
        """Return each limit's violation as (kind, node, step), in about p.u. of voltage; negative if met.

        The kinds IMPORT and EXPORT are there only if the connection has a limit, on the row of a source.
        """
        v, half = flow.squared_voltage, self.squared_gain / 2
        excess = np.empty((self.kinds, *v.shape))
        np.multiply(v - self.high, half, out=excess[OVER])
        np.multiply(self.low - v, half, out=excess[UNDER])
        np.multiply(flow.loading() - 1, OVERLOAD_WEIGHT, out=excess[OVERLOAD])
        if self.connection:
            excess[IMPORT:] = -1
            passed = np.outer([1, -1], flow.supplied.real) - np.array(self.connection.most)[:, None]
            excess[IMPORT:, self._source_row] = np.maximum(self.connection.weight * passed, -1)
        return excess

    def gradient(
        self, slopes: Sensitivities, kind: np.ndarray, row: np.ndarray, step: np.ndarray
    ) -> np.ndarray:
        """Return the gradient of some entries of `excess`, as (entry, control). No kind may be OVERLOAD."""
        gradient, is_voltage = np.empty((len(kind), len(slopes.losses))), kind < OVERLOAD
        half = np.where(kind == OVER, 0.5, -0.5)[:, None] * self.squared_gain[row]
        gradient[is_voltage] = half[is_voltage] * slopes.of_squared_voltage(row[is_voltage], step[is_voltage])
        if self.connection and not is_voltage.all():
            weight = np.where(kind == IMPORT, 1, -1)[:, None] * self.connection.weight
            gradient[~is_voltage] = (weight * slopes.supplied.T[step])[~is_voltage]
        return gradient

    def sides(self, v: np.ndarray) -> np.ndarray:
        """Return 1 where the squared voltage `v` is above the band, -1 below it and 0 inside."""
        return (v > self.band_high).view(np.int8) - (v < self.band_low).view(np.int8)

    def penalty(self, v: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return the voltage penalty (eq. 35) at each step, with the nodes on given `sides` of the band."""
        edge = np.where(sides > 0, self.band_high, self.band_low)
        return self.band_weight[:, 0] @ (sides * (v - edge))


def limits_of(study: Study) -> list[Limits]:
    buses = {bus.name: bus for bus in study.network.buses}
    connection = ConnectionLimits.of(study)
    return [Limits(feeder, buses, study.voltage, connection) for feeder in study.topology.feeders]
