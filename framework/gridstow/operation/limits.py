"""The limits and the voltage band of one feeder (eqs. 22, 23 and 35), on its referred quantities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridstow.grid.feeder import Circuit, Feeder
from gridstow.grid.network import Bus
from gridstow.grid.powerflow import Flow
from gridstow.study.study import Study, VoltageRules

OVER, UNDER, OVERLOAD = range(3)

# An overload of 10 % counts as much as a voltage 0.01 p.u. out of limits.
OVERLOAD_WEIGHT = 0.1


class Ratings(NamedTuple):
    """Each rated branch keeps |I[node] + circulating V[parent]| within `max_current`. In order of node."""

    node: np.ndarray
    circulating: np.ndarray
    max_current: np.ndarray
    amperes: np.ndarray
    names: tuple[str, ...]

    @classmethod
    def of(cls, feeder: Feeder) -> Ratings:
        single = (
            Circuit(feeder.branches[node], node, 0, feeder.max_current[node], feeder.amperes[node])
            for node in np.flatnonzero(np.isfinite(feeder.max_current)).tolist()
        )
        rated = sorted((*single, *feeder.circuits), key=lambda own: own.node)
        return cls(
            np.array([own.node for own in rated], int),
            np.array([own.circulating for own in rated], complex),
            np.array([own.max_current for own in rated]),
            np.array([own.amperes for own in rated]),
            tuple(own.name for own in rated),
        )

    def at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratings of some nodes' branches: for each, its node's place in `nodes`, and its number."""
        first = np.searchsorted(self.node, nodes)
        count = np.searchsorted(self.node, nodes, side="right") - first
        place = np.repeat(np.arange(len(nodes)), count)
        return place, first[place] + np.arange(len(place)) - (np.cumsum(count) - count)[place]

    def current(self, flow: Flow, which: np.ndarray, step: np.ndarray | int) -> np.ndarray:
        node = self.node[which]
        return (
            flow.current[node, step] + self.circulating[which] * flow.phasor[flow.feeder.parent[node], step]
        )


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
        self.ratings = Ratings.of(feeder)
        self.has_band = rules.voltage_band is not None
        self.band_low, self.band_high = (edge**2 / self.squared_gain for edge in rules.voltage_band or (0, 9))
        self.band_weight = np.array([0, *map(len, feeder.buses[1:])])[:, None] * self.squared_gain

    def excess(self, flow: Flow) -> np.ndarray:
        """How far each limit is passed, as (kind, node, step), in about p.u. of voltage."""
        v, half = flow.squared_voltage, self.squared_gain / 2
        excess = np.empty((3, *v.shape))
        np.multiply(v - self.high, half, out=excess[OVER])
        np.multiply(self.low - v, half, out=excess[UNDER])
        np.multiply(self.loading(flow) - 1, OVERLOAD_WEIGHT, out=excess[OVERLOAD])
        return excess

    @staticmethod
    def loading(flow: Flow) -> np.ndarray:
        """Current over rating as (node, step); of branches in parallel, that of the fullest."""
        feeder = flow.feeder
        loading = np.sqrt(flow.squared_current) / feeder.max_current[:, None]
        for own in feeder.circuits:
            current = flow.current[own.node] + own.circulating * flow.phasor[feeder.parent[own.node]]
            np.maximum(loading[own.node], np.abs(current) / own.max_current, out=loading[own.node])
        return loading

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
