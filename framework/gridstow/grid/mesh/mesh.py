"""A wiring in per unit, with a port for each way in which devices are connected to it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from cachetools import LRUCache
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gridstow.errors import InputError
from gridstow.grid.controls import Pair
from gridstow.grid.feeder import BASE_KVA, Influence, Ratings
from gridstow.grid.mesh.impedance import Impedance
from gridstow.grid.mesh.inverters import Inverter, Inverters
from gridstow.grid.voltage_law import VoltageLaws
from gridstow.grid.wiring import GROUND, Connection, Element, Wiring

_BASE_VA = 1e3 * BASE_KVA
_BY_RATING = 0.3  # the reactive power that a curve usually takes, as a share of the rating
_KEPT_BYTES = 1_000_000_000  # holds a year of hours for 7,000 legs, whose flow takes a minute


class Mesh:
    """Its rows are the wiring's points. The flow iterates on these outputs of its `impedance`:

    the voltage across each leg, that of each node which is switched or watched, and what the sources give.

    The port of a source with a shape takes no power, but j times the p.u. by which its voltage is raised.
    Its legs are `driven`: they feed in the Norton current of that rise.
    """

    def __init__(
        self,
        wiring: Wiring,
        ports: Sequence[Connection],
        nominal_kva: Sequence[complex],
        sources: Collection[str],
        steps: int,
        inverters: Sequence[tuple[Inverter, int, int]] = (),
    ) -> None:
        """`nominal_kva` is fed in at each port. `steps` make a day, for the controls that go by the clock.

        Each of the `inverters` comes with its port and that of its rating, which has no legs.
        """
        self.wiring, self.ports, self.steps, self._nominal_kva = wiring, len(ports), steps, nominal_kva
        points = wiring.points
        self.points = tuple(point.name for point in points)
        self.buses = tuple((point.bus,) for point in points)
        self.is_source = np.array([point.bus in sources for point in points])
        self.bus_share = np.array([1 / len(wiring.points_of[point.bus]) for point in points])
        self.gain = np.ones(len(points))
        self.controls = wiring.controls

        legs: dict[Any, int] = {}
        entries = [
            (legs.setdefault((leg, port.volts, port.law, norton), len(legs)), number, 1 / len(port.legs))
            for number, port in enumerate(ports)
            for leg, norton in zip_longest(port.legs, np.multiply(port.amperes, len(port.legs)), fillvalue=0)
        ]
        leg, port, share = np.reshape(entries, (-1, 3)).T
        self.shares = sparse.csr_array((share, (leg.astype(int), port.astype(int))), (len(legs), len(ports)))
        self.legs = len(legs)
        self.inverters = Inverters(inverters, self.shares, self._shared)
        # The port that each one acts through, and about how strongly.
        self.through, self._strength = np.arange(len(ports)), np.ones(len(ports))
        self.through[self.inverters.rating_ports] = self.inverters.ports
        self._strength[self.inverters.rating_ports] = _BY_RATING
        self._legs = self._across([pair for pair, *_ in legs], [volts for _, volts, *_ in legs])
        self.laws = VoltageLaws([law for _, _, law, _ in legs])
        norton = np.array([amperes * volts / _BASE_VA for _, volts, _, amperes in legs], complex)
        self.driven = np.flatnonzero(norton)
        self.norton = norton[self.driven, None]
        self.to_points = self._across([point.across for point in points], [point.volts for point in points])

        self.switched = _nodes(wiring.elements[own.element].nodes for own in self.controls)
        apart = [own for own in wiring.elements if own.role != "branch" and own.siemens[-1].real.any()]
        seen = [own.nodes for own in apart]
        for own in self.controls:
            seen += [wiring.elements[own.watched].nodes, np.ravel(own.volts + own.override_volts)]
        self.watched = np.concatenate([self.switched, np.setdiff1d(_nodes(seen), self.switched)])
        # What sources and shunts take is no loss of the network's.
        self.in_sources, self.in_shunts = (
            self.admittance(own for own in apart if own.role == role)[self.watched][:, self.watched]
            for role in ("source", "shunt")
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors, which cannot be sent to a worker."""
        return {name: own for name, own in vars(self).items() if name not in ("impedance", "settled")}

    def _across(self, pairs: Sequence[Pair], volts: Sequence[float]) -> sparse.csr_array:
        """From the nodes' voltages to those across some pairs, in per unit of `volts`."""
        ends, base = np.reshape(pairs, (-1, 2)).astype(int), self.wiring.base_volts
        row, side = np.nonzero(ends != GROUND)
        node = ends[row, side]
        values = (1 - 2 * side) * base[node] / np.asarray(volts, float)[row]
        return sparse.csr_array((values, (row, node)), (len(ends), len(base)))

    def per_unit(self, element: Element) -> np.ndarray:
        """Its layers. Conductors on the ground get nothing."""
        volts = np.append(self.wiring.base_volts, 0)[element.nodes]
        return element.siemens * np.outer(volts, volts) / _BASE_VA

    def admittance(self, elements: Iterable[Element]) -> sparse.csr_array:
        """Of some elements in the state of their file."""
        count = len(self.wiring.nodes)
        rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, complex)]
        for own in elements:
            rows.append(np.repeat(own.nodes, len(own.nodes)))
            columns.append(np.tile(own.nodes, len(own.nodes)))
            values.append(own.siemens[-1].ravel())
        row, column, value = map(np.concatenate, (rows, columns, values))
        live, volts = (row != GROUND) & (column != GROUND), self.wiring.base_volts
        value = value * volts[row] * volts[column] / _BASE_VA
        return sparse.csr_array((value[live], (row[live], column[live])), (count, count))

    @cached_property
    def _linear(self) -> sparse.csr_array:
        """A dead part has no voltage of its own to solve for, so it is earthed."""
        admittance = self.admittance(self.wiring.elements)
        links = abs(admittance) + abs(self._legs.T) @ abs(self._legs)
        links.eliminate_zeros()
        part = connected_components(links, directed=False)[1]
        is_dead = ~np.isin(part, part[self._held[0]])
        return admittance + sparse.diags_array(1.0 * is_dead) if is_dead.any() else admittance

    @cached_property
    def anchors(self) -> np.ndarray:
        """(leg, 1). Where only loads hold a node, as at a floating star, their admittance is in the matrix.

        Elsewhere it would slow the iteration down.
        """
        nominal = -(self.shares @ np.array(self._nominal_kva, complex)).conj() / BASE_KVA
        tiny = 1e-9 * (self._legs.T @ self._legs + sparse.eye_array(self._linear.shape[0]))
        probe = Impedance(self._linear + tiny, *self._held, self._legs.T.tocsr(), self._legs)
        # Currents of unrelated angles cannot cancel at a floating node, as those of a balanced load do.
        spread = np.abs(nominal) * np.exp(1j * np.arange(self.legs) ** 2)
        floats = np.abs(probe.at_outputs(spread[:, None])) > 3
        return nominal[:, None] * floats

    @property
    def _held(self) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.array(list(self.wiring.held))
        return nodes, np.array(list(self.wiring.held.values())) / self.wiring.base_volts[nodes]

    @cached_property
    def _inputs(self) -> sparse.csr_array:
        each = sparse.eye_array(len(self.wiring.nodes), format="csr")
        return sparse.vstack([self._legs, each[self.switched]], format="csr").T.tocsr()

    @cached_property
    def impedance(self) -> Impedance:
        held, volts = self._held
        each = sparse.eye_array(len(self.wiring.nodes), format="csr")
        given = sparse.csr_array(volts.conj()[None]) @ self._linear[held]
        outputs = sparse.vstack([self._legs, each[self.watched], given], format="csr")
        admittance = self._linear + self._legs.T @ sparse.diags_array(self.anchors[:, 0]) @ self._legs
        try:
            return Impedance(admittance, held, volts, self._inputs, outputs)
        except RuntimeError:
            raise InputError(
                "a part of the network has no voltage of its own. Ground or connect it."
            ) from None

    @cached_property
    def bypass(self) -> np.ndarray:
        """The power that each input's current, injected at a source's own node, takes off that source."""
        held, volts = self._held
        return self._inputs[held].T @ volts.conj()

    @cached_property
    def by_switched(self) -> np.ndarray:
        """(output, switched node)."""
        return self.impedance.at_outputs(
            np.eye(self._inputs.shape[1], len(self.switched), -self.legs, complex)
        )

    @cached_property
    def changes(self) -> list[np.ndarray]:
        """For each control, (position, switched node, switched node): the admittance that it adds."""
        found = []
        for control in self.controls:
            element = self.wiring.elements[control.element]
            layers, onto = self.per_unit(element), element.nodes[:, None] == self.switched
            found.append(onto.T @ (layers - layers[-1]) @ onto)
        return found

    @cached_property
    def settled(self) -> LRUCache[bytes, tuple[np.ndarray, ...]]:
        """The `Settled` state of steps with nothing controlled, which every design starts from."""
        return LRUCache(_KEPT_BYTES // (16 * (self.legs + len(self.inverters)) + 700))

    @cached_property
    def _rated(self) -> tuple[Ratings, np.ndarray, np.ndarray]:
        """Each rating goes with the row of its element's end that is furthest from a source."""
        wiring = self.wiring
        rows = np.zeros(len(wiring.nodes) + 1, int)
        for row, point in reversed(list(enumerate(wiring.points))):
            rows[point.across[0]] = row
        found = []
        for number, own in enumerate(wiring.elements):
            if len(own.rating_a):
                live = own.nodes[own.nodes != GROUND]
                far = live[self.depth[live] == self.depth[live].max()]
                for gauge in range(len(own.rating_a)):
                    base = wiring.base_volts[own.nodes[np.abs(own.gauges[-1, gauge]).argmax()]]
                    found.append(
                        (rows[far[gauge % len(far)]], number, gauge, own.rating_a[gauge], _BASE_VA / base)
                    )
        row, element, gauge, rating_a, amperes = np.reshape(sorted(found), (-1, 5)).T
        element, gauge = element.astype(int), gauge.astype(int)
        names = []
        for number, which in zip(element.tolist(), gauge.tolist(), strict=True):
            own = wiring.elements[number]
            names.append(f"{own.name} ({own.rated[which]})" if own.rated else own.name)
        return Ratings(row.astype(int), rating_a / amperes, amperes, tuple(names)), element, gauge

    @property
    def ratings(self) -> Ratings:
        return self._rated[0]

    @cached_property
    def rated_branches(self) -> tuple[tuple[str, ...], np.ndarray]:
        """Their names, and the number among them of each rating's."""
        numbers, which = np.unique(self._rated[1], return_inverse=True)
        return tuple(self.wiring.elements[number].name for number in numbers), which

    @property
    def loaded_branches(self) -> tuple[str, ...]:
        return self.rated_branches[0]

    @cached_property
    def _gauges(self) -> tuple[sparse.csr_array, list[tuple[int, int, np.ndarray, np.ndarray]]]:
        ratings, elements, gauges = self._rated
        volts, control = (
            np.append(self.wiring.base_volts, 0),
            {own.element: i for i, own in enumerate(self.controls)},
        )
        rows, columns, values, moving = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, complex)], []
        for row, (number, gauge) in enumerate(zip(elements.tolist(), gauges.tolist(), strict=True)):
            own = self.wiring.elements[number]
            layers, nodes = (
                own.gauges[:, gauge] * volts[own.nodes] / ratings.amperes[row],
                own.nodes.clip(min=0),
            )
            if number in control:
                moving.append((row, control[number], nodes, layers))
            else:
                rows.append(np.full(len(nodes), row))
                columns.append(nodes)
                values.append(layers[-1])
        at = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), at), (len(elements), len(volts) - 1)), moving

    def rated_currents(self, phasor: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(rating, column), from the nodes' voltages and the controls' positions in each column."""
        fixed, moving = self._gauges
        currents = fixed @ phasor
        for row, control, nodes, layers in moving:
            currents[row] = np.einsum("tc,ct->t", layers[positions[control]], phasor[nodes])
        return currents

    @cached_property
    def depth(self) -> np.ndarray:
        """How many elements lie between each node and a source."""
        count = len(self.wiring.nodes)
        links = sparse.block_array(
            [
                [abs(self._linear), None],
                [sparse.csr_array(np.isin(np.arange(count), self._held[0])[None]), [[0]]],
            ]
        )
        order, parent = breadth_first_order(links.tocsr(), count, directed=False)
        depth = [0] * (count + 1)
        for node, before in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
            depth[node] = depth[before] + 1
        return np.array(depth[:-1])

    def rise(self, ports: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With no load, the impedance that each port shares with each row, and with each port."""
        impedance = self.impedance
        across = impedance.no_load_outputs[: self.legs, None]
        shares = self.shares[:, self.through[ports]].toarray() * self._strength[ports]
        currents = shares * np.exp(1j * np.angle(across))
        rise = impedance.at_nodes(currents)
        turn = np.exp(-1j * np.angle(self.to_points @ impedance.no_load))[:, None]
        return turn * (self.to_points @ rise), currents.conj().T @ (self._legs @ rise)

    def _shared(self, ports: np.ndarray) -> np.ndarray:
        """The rise in each port's voltage is Re(conj(this) @ power), about."""
        across = self.impedance.no_load_outputs[: self.legs, None]
        shares = self.shares[:, ports].toarray()
        rise = self.impedance.at_outputs(shares / across.conj())[: self.legs]
        return (shares * np.exp(-1j * np.angle(across))).T @ rise

    def distance(self) -> np.ndarray:
        """Of each row from the sources: how far it would move if every leg fed in alike."""
        across = self.impedance.no_load_outputs[: self.legs, None]
        return np.abs(self.to_points @ self.impedance.at_nodes(np.exp(1j * np.angle(across))))[:, 0] + 1e-12

    def influence(self, ports: np.ndarray) -> Influence:
        """A stretch is the rows of one phase that the same port moves most, and by a like share."""
        rows, shared = self.rise(ports)
        reach = np.abs(rows).max(axis=0, initial=0)
        share = np.column_stack([np.abs(rows) / np.maximum(reach, 1e-12), np.zeros(len(self))])
        phase = [point.phases[0] if point.phases else 0 for point in self.wiring.points]
        stretch = np.column_stack([phase, share.argmax(axis=1), np.round(3 * share.max(axis=1))])
        return Influence(
            reach,
            (shared + shared.conj().T).real / 2,
            np.unique(stretch, axis=0, return_inverse=True)[1].ravel(),
        )


def _nodes(groups: Iterable[np.ndarray]) -> np.ndarray:
    nodes = np.unique(np.concatenate([np.zeros(0, int), *groups]).astype(int))
    return nodes[nodes != GROUND]
