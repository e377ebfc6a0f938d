"""The exact power flow of a network with any upgrades, on a few steps of the project."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridstow.formulation.limits import OVERLOAD_WEIGHT, ConnectionLimits
from gridstow.formulation.profiles import source_voltage
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.flow import MeshFlow
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.powerflow import PowerFlow, uncontrolled_flow
from gridstow.grid.topology import Topology
from gridstow.grid.upgraded import changed
from gridstow.operation.operator import Operator
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet, changes_of

_SLOPE_TOLERANCE = 1e-3


class Step(NamedTuple):
    year: float
    period: int
    step: int


class LimitRows:
    """All of a study's limits in one order, which no upgrade changes.

    The rows are the highest voltage of each bus or phase, then the lowest of each, each branch's rating, and
    the connection's import and export. An excess is that of `Limits.excess`: in about p.u. of voltage.
    """

    def __init__(self, study: Study) -> None:
        self.points, self.buses = list(study.topology.place), study.topology.buses
        self.branches = {
            name: at for at, name in enumerate(dict.fromkeys(b.name for b in study.network.branches))
        }
        self.first_branch = 2 * len(self.points)
        self.count = self.first_branch + len(self.branches) + 2
        self.connection = ConnectionLimits.of(study)
        self._low, self._high = study.voltage_limits.T[..., None] ** 2

    def excess(self, topology: Topology, flows: Sequence[PowerFlow]) -> np.ndarray:
        """Returns (row, step), with -1 where there is no limit."""
        starts = np.cumsum([0, *map(len, topology.feeders)])
        at = [starts[number] + row for number, row in map(topology.place.__getitem__, self.points)]
        squared = np.concatenate([flow.voltage for flow in flows])[at] ** 2
        loading = np.concatenate([flow.branch_loading() for flow in flows])
        rated = np.zeros((len(self.branches) + 1, squared.shape[1]))
        pairs = [
            (self.branches.get(name, -1), row)
            for row, names in enumerate(topology.loaded_branches)
            for name in names
        ]
        own, rows = np.reshape(pairs, (-1, 2)).astype(int).T
        rated[own] = loading[rows]
        passed = np.full((2, squared.shape[1]), -1.0)
        if self.connection:
            supplied = sum(flow.supplied.real for flow in flows)
            passed = self.connection.weight * (
                np.outer([1, -1], supplied) - np.c_[list(self.connection.most)]
            )
        parts = (
            (squared - self._high) / 2,
            (self._low - squared) / 2,
            OVERLOAD_WEIGHT * (rated[:-1] - 1),
            passed,
        )
        return np.fmax(np.concatenate(parts), -1)

    def is_rating(self, rows: np.ndarray) -> np.ndarray:
        return (rows >= self.first_branch) & (rows < self.count - 2)


class Probed(NamedTuple):
    """A network's flows on the steps of a probe."""

    topology: Topology
    flows: list[PowerFlow]
    excess: np.ndarray  # (row, step) by `LimitRows`

    @property
    def losses_kw(self) -> np.ndarray:
        """With what the inverters' controls shed, which is lost as much."""
        shed = (flow.shed for flow in self.flows if isinstance(flow, MeshFlow))
        return BASE_KVA * np.sum([*(flow.losses for flow in self.flows), *shed], axis=0)


class Probe:
    """Runs the flow with nothing controlled on some `steps`. `operator` is the unchanged one of all days."""

    def __init__(self, operator: Operator, limits: LimitRows, steps: Sequence[Step]) -> None:
        self.study, self.limits = operator.study, limits
        self._latest: dict[UpgradeSet, Topology] = {(): self.study.topology}
        time, economics = self.study.timeline, self.study.economics
        periods, step = np.array([each[1:] for each in steps]).T
        days, day = np.unique(periods, return_inverse=True)
        load, pv, _ = np.array([economics.growth(each.year) for each in steps]).T
        units = list(operator.matrices.injections.of_units(days))
        self._units = [unit for unit, _ in units]
        self._growth = growth = {"load": load, "pv": pv}
        fed = [kva[day, step] * growth.get(kind, 1) / BASE_KVA for (kind, _, _), kva in units]
        self._fed, self._hours = np.reshape(fed, (len(units), len(steps))), step * time.step_hours
        sources = (source for source, _ in self.study.topology.source_ports())
        self._raised = [source_voltage(source, time)[periods, step] - source.pu for source in sources]

    def _topology(self, upgrades: UpgradeSet) -> Topology:
        study = self.study
        if upgrades not in self._latest:
            network = changed(study.network, changes_of(upgrades, study.network))
            self._latest = {upgrades: study.topology_of(network)}
        return self._latest[upgrades]

    def flow(self, upgrades: UpgradeSet, factors: Mapping[str, float] | None = None) -> Probed:
        """`factors` multiply the power of kinds of device, such as "load".

        Raises InputError where the upgrades do not fit, or the flow has no solution.
        """
        topology, fed = self._topology(upgrades), self._fed
        if factors:
            fed = fed * np.c_[[factors.get(kind, 1) for kind, _, _ in self._units]]
        starts = np.cumsum([0, *(feeder.ports for feeder in topology.feeders)])
        power = np.zeros((starts[-1], len(self._hours)), complex)
        ports = [starts[number] + port for number, port in (topology.port(*unit) for unit in self._units)]
        np.add.at(power, np.array(ports, int), fed)
        for (_, port), raised in zip(topology.source_ports(), self._raised, strict=True):
            power[port] = 1j * raised
        for (kind, _, _), port, rating in topology.ratings():
            power[port] = rating * self._growth.get(kind, 1) * (factors or {}).get(kind, 1)
        pairs = zip(topology.feeders, np.split(power, starts[1:-1]), strict=True)
        flows = [uncontrolled_flow(feeder, own, 1e-9, self._hours) for feeder, own in pairs]
        return Probed(topology, flows, self.limits.excess(topology, flows))

    def site_slopes(self, probed: Probed, rows: np.ndarray) -> np.ndarray:
        """Returns the change in some rows' excess by each kW and kvar fed in, as (row, step, site, 2).

        For a rating it is complex: the real part is along the current, and the imaginary part across it.
        """
        sites, topology = self.study.sites, probed.topology
        slopes = np.zeros((len(rows), len(self._hours), len(sites), 2), complex)
        ports = np.reshape([topology.port("storage", site.name, site.bus) for site in sites], (-1, 2))
        for number in np.unique(ports[:, 0]).tolist():
            here = np.flatnonzero(ports[:, 0] == number)
            found = self._on_feeder(probed, number, ports[here, 1], rows)
            slopes[:, :, here] = found.reshape(*found.shape[:2], -1, 2) / BASE_KVA
        return slopes

    def _on_feeder(self, probed: Probed, number: int, ports: np.ndarray, rows: np.ndarray) -> np.ndarray:
        limits, count = self.limits, len(self._hours)
        feeder, flow = probed.topology.feeders[number], probed.flows[number]
        by_port = flow.sensitivity(np.repeat(ports, 2), np.tile([1, 1j], len(ports)), _SLOPE_TOLERANCE)
        slopes = np.zeros((len(rows), count, 2 * len(ports)), complex)

        def each_step(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.repeat(entries, count), np.tile(np.arange(count), len(entries))

        at = np.flatnonzero(rows < limits.first_branch)
        places = [probed.topology.place[limits.points[row % len(limits.points)]] for row in rows[at].tolist()]
        of_feeder, nodes = np.reshape(places, (-1, 2)).astype(int).T
        at, nodes = at[of_feeder == number], nodes[of_feeder == number]
        halves = np.where(rows[at] < len(limits.points), 0.5, -0.5) * feeder.gain[nodes] ** 2
        change = by_port.of_squared_voltage(*each_step(nodes)).reshape(len(at), *slopes.shape[1:])
        slopes[at] = halves[:, None, None] * change

        place = {row: at for at, row in enumerate(rows.tolist())}
        of_rating = np.array(
            [place.get(limits.first_branch + limits.branches[name], -1) for name in _rated(feeder)], int
        )
        which = np.flatnonzero(of_rating >= 0)
        most = feeder.ratings.max_current[which, None]
        currents = flow.rated_current(*each_step(which)).reshape(len(which), count) / most
        change = by_port.of_rated_current(*each_step(which)).reshape(len(which), *slopes.shape[1:])
        change = change * (OVERLOAD_WEIGHT * np.exp(-1j * np.angle(currents)) / most)[..., None]
        for at in np.unique(of_rating[which]):
            own = np.flatnonzero(of_rating[which] == at)
            slopes[at] = change[own[np.abs(currents[own]).argmax(axis=0)], np.arange(count)]

        for row, sign in ((limits.count - 2, 1), (limits.count - 1, -1)):
            if limits.connection and row in place:
                slopes[place[row]] = sign * limits.connection.weight * by_port.supplied.T
        return slopes


def _rated(feeder: Feeder | Mesh) -> Sequence[str]:
    """The branch of each of a feeder's ratings."""
    if isinstance(feeder, Mesh):
        names, which = feeder.rated_branches
        return [names[at] for at in which]
    return feeder.ratings.names
