"""From a balanced network to its radial feeders in per unit."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from attrs import evolve, frozen

from gridstow.errors import InputError, listed
from gridstow.grid.disjoint_set import DisjointSet
from gridstow.grid.feeder import BASE_KVA, Circuit, Feeder
from gridstow.grid.network import Branch, Bus, Network


class Loop(InputError):
    pass


def radial_feeders(network: Network, notes: list[str]) -> list[Feeder]:
    """Join what switches join, and merge parallel branches. Each branch from a source starts a feeder.

    A limit on the connection ties them all into one.
    """
    try:
        return _Graph(network, join_rated=False).feeders()
    except Loop:
        # A rated switch stays a branch so that its limit holds, unless it ties parallel branches.
        feeders = _Graph(network, join_rated=True).feeders()
        rated = [b.name for b in network.branches if b.is_link and math.isfinite(b.max_current_a)]
        notes.append(f"The ratings of the zero-impedance links {listed(rated)} are not checked.")
        return feeders


@frozen
class _Edge:
    """A branch in per unit, with its ideal transformer at `start`."""

    name: str
    start: str
    end: str
    impedance: complex
    ratio: float
    shift: float
    max_current: float
    amperes: float
    members: tuple[_Edge, ...] = ()  # the parallel branches that it stands for

    def seen_from(self, start: str) -> _Edge:
        """The same two-port with the transformer moved to `start`."""
        if start == self.start:
            return self
        turns = self.ratio
        return _Edge(
            self.name, self.end, self.start, self.impedance * turns**2, 1 / turns, -self.shift,
            self.max_current / turns, self.amperes * turns, self.members,
        )  # fmt: skip


class _Graph:
    """Nodes (buses joined by links) and the merged edges between them."""

    def __init__(self, network: Network, join_rated: bool) -> None:
        self.source, self.is_tied = network.source, bool(network.connection_limits)
        self.buses = {bus.name: bus for bus in sorted(network.buses, key=lambda bus: bus.name)}
        branches = sorted(network.branches, key=lambda b: (b.from_bus, b.to_bus, b.r_ohm, b.x_ohm, b.name))
        joined = DisjointSet(self.buses)
        for branch in branches:
            if branch.is_link and (join_rated or math.isinf(branch.max_current_a)):
                joined.merge(branch.from_bus, branch.to_bus)
        self.node = {name: joined[name] for name in self.buses}
        self.members: dict[str, list[Bus]] = defaultdict(list)
        for bus in self.buses.values():
            self.members[self.node[bus.name]].append(bus)
        self.branch_shunt: dict[str, complex] = defaultdict(complex)
        parallel: dict[tuple[str, ...], list[_Edge]] = defaultdict(list)
        for branch in branches:
            if edge := self._per_unit(branch):
                parallel[tuple(sorted((edge.start, edge.end)))].append(edge)
        self.edges: dict[str, list[_Edge]] = defaultdict(list)
        for ends, edges in parallel.items():
            edge = self._merged(edges)
            for end in ends:
                self.edges[end].append(edge)

    def _per_unit(self, branch: Branch) -> _Edge | None:
        """Move a branch's shunts to its nodes, and return its series part if that can carry power."""
        kv = self.buses[branch.to_bus].base_kv
        ohms, amperes = kv**2 * 1000 / BASE_KVA, BASE_KVA / (math.sqrt(3) * kv)
        start, end = self.node[branch.from_bus], self.node[branch.to_bus]
        series = complex(branch.r_ohm, branch.x_ohm) / ohms
        near, far = branch.from_siemens * ohms, branch.to_siemens * ohms
        if branch.open_end == "to":
            near, far = near + far / (1 + series * far), 0j
        elif branch.open_end == "from":
            near, far = 0j, far + near / (1 + series * near)
        self.branch_shunt[start] += near / branch.ratio**2
        self.branch_shunt[end] += far
        if branch.open_end or (start == end and branch.is_link):
            return None
        if start == end:
            raise self._loop([branch.name])
        limit = branch.max_current_a / amperes
        return _Edge(branch.name, start, end, series, branch.ratio, branch.shift_degrees, limit, amperes)

    def _merged(self, edges: Sequence[_Edge]) -> _Edge:
        """One edge with the admittance matrix of all. Each keeps its own rating."""
        first = edges[0]
        if len(edges) == 1:
            return first
        edges = [edge.seen_from(first.start) for edge in edges]
        if any(edge.impedance == 0 or (edge.shift - first.shift) % 360 for edge in edges):
            raise self._loop(edge.name for edge in edges)
        series = first.ratio * sum(1 / (edge.impedance * edge.ratio) for edge in edges)
        if any(edge.ratio != first.ratio for edge in edges):
            at_start = sum(1 / (edge.impedance * edge.ratio**2) for edge in edges)
            self.branch_shunt[first.start] += at_start - series / first.ratio**2
            self.branch_shunt[first.end] += sum(1 / edge.impedance for edge in edges) - series
        name = " + ".join(edge.name for edge in edges)
        return _Edge(
            name,
            first.start,
            first.end,
            1 / series,
            first.ratio,
            first.shift,
            math.inf,
            first.amperes,
            tuple(edges),
        )

    def _loop(self, names: Iterable[str], what: str = "form a loop") -> Loop:
        return Loop(
            f"{self.source}: the branches {listed(names, 60)} {what}. "
            "Open one of them or take it out of service. If the loop is meant, set network.meshed = true."
        )

    def feeders(self) -> list[Feeder]:
        sources = {}
        for node, members in self.members.items():
            held = {bus.name: bus.slack_pu for bus in members if bus.slack_pu is not None}
            if len(set(held.values())) > 1:
                raise InputError(
                    f"{self.source}: the slack buses {listed(held)} are joined but differ in voltage. "
                    "Give them one voltage, or part them."
                )
            if held:
                sources[node] = next(iter(held.values()))
        supply: dict[str, _Edge | None] = dict.fromkeys(sources)
        orders = {
            own: [self._walk(own, edge, supply) for edge in self.edges[own]] or [[own]] for own in sources
        }
        if self.is_tied:
            return [self._tied(sources, orders, supply)]
        return [
            self._feeder(order, supply, voltage, owns_source=number == 0)
            for source, voltage in sources.items()
            for number, order in enumerate(orders[source])
        ]

    def _tied(
        self, sources: dict[str, float], orders: dict[str, list[list[str]]], supply: dict[str, _Edge | None]
    ) -> Feeder:
        """Each further source hangs on the first by an ideal transformer, so all power passes node 0."""
        first, *others = sources
        for own in others:
            supply[own] = _Edge(
                f"source {own}", first, own, 0j, sources[first] / sources[own], 0, math.inf, 1
            )
        order = list(dict.fromkeys(node for own in orders.values() for walk in own for node in walk))
        feeder = self._feeder(order, supply, sources[first], owns_source=True)
        return evolve(feeder, source_nodes=tuple(map(order.index, sources)))

    def _walk(self, source: str, first: _Edge, supply: dict[str, _Edge | None]) -> list[str]:
        """The nodes behind `first` in depth-first order; `supply` gains the edge that feeds each."""
        order, stack = [source], [(source, first)]
        while stack:
            parent, edge = stack.pop()
            node = _other(edge, parent)
            if node in supply:
                (ours, our_source), (theirs, their_source) = _path(parent, supply), _path(node, supply)
                shared = set(ours) & set(theirs)
                names = [e.name for e in (*ours[::-1], edge, *theirs) if e not in shared]
                if our_source == their_source:
                    raise self._loop(names)
                raise self._loop(names, f"form a loop through the slack buses {our_source}, {their_source}")
            supply[node] = edge
            order.append(node)
            stack.extend((node, onward) for onward in self.edges[node] if onward is not edge)
        return order

    def _feeder(
        self, order: list[str], supply: Mapping[str, _Edge | None], voltage: float, owns_source: bool
    ) -> Feeder:
        index = {node: number for number, node in enumerate(order)}
        size = len(order)
        parent, impedance = np.zeros(size, int), np.zeros(size, complex)
        gain, max_current, amperes = np.ones(size), np.full(size, np.inf), np.ones(size)
        names, circuits = [""] * size, []
        for i, node in enumerate(order):
            if (edge := supply[node]) is not None:
                edge = edge.seen_from(_other(edge, node))
                parent[i], names[i] = index[edge.start], edge.name
                gain[i] = gain[parent[i]] / edge.ratio
                impedance[i] = edge.impedance / gain[i] ** 2
                max_current[i], amperes[i] = edge.max_current * gain[i], edge.amperes / gain[i]
                circuits += _circuits(edge, i, gain[parent[i]], gain[i])
        members = [self.members[node] for node in order]
        of_branches = np.array([self.branch_shunt[node] for node in order])
        if not owns_source:
            members[0], of_branches[0] = [], 0
        of_buses = np.array([sum(complex(b.shunt_kw, -b.shunt_kvar) for b in own) for own in members])
        return Feeder(
            source_pu=voltage,
            parent=parent,
            buses=tuple(tuple(bus.name for bus in own if not bus.is_internal) for own in members),
            branches=tuple(names),
            impedance=impedance,
            admittance=(of_branches + of_buses / BASE_KVA) * gain**2,
            loss_conductance=of_branches.real * gain**2,
            gain=gain,
            max_current=max_current,
            amperes=amperes,
            circuits=tuple(circuits),
        )


def _circuits(edge: _Edge, node: int, start_gain: float, end_gain: float) -> list[Circuit]:
    """They share their ends, so z I + V / ratio is the same for each as for the edge that joins them."""
    circuits = []
    for own in (member.seen_from(edge.start) for member in edge.members):
        if math.isfinite(own.max_current):
            share = abs(edge.impedance / own.impedance) / end_gain
            circulating = (1 / edge.ratio - 1 / own.ratio) / edge.impedance * start_gain * end_gain
            circuits.append(
                Circuit(own.name, node, circulating, own.max_current / share, own.amperes * share)
            )
    return circuits


def _other(edge: _Edge, node: str) -> str:
    return edge.end if edge.start == node else edge.start


def _path(node: str, supply: Mapping[str, _Edge | None]) -> tuple[list[_Edge], str]:
    """The edges from a node up to its source, and that source."""
    edges = []
    while (edge := supply[node]) is not None:
        edges.append(edge)
        node = _other(edge, node)
    return edges, node
