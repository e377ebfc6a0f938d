"""The power injected at each node, split into a known part and a part that is linear in x."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridstow.errors import InputError
from gridstow.formulation.dispatch import Powers
from gridstow.formulation.equations.devices import Feed
from gridstow.formulation.profiles import source_voltage
from gridstow.formulation.program import Affine, Columns
from gridstow.grid.feeder import BASE_KVA, Influence
from gridstow.grid.wiring import Unit
from gridstow.model.components import Power
from gridstow.model.economics import Growth
from gridstow.study.study import Study


class Controls(NamedTuple):
    """The controlled injections into one feeder, each P (direction 1) or Q (direction 1j) at a node."""

    nodes: np.ndarray
    directions: np.ndarray
    matrix: sparse.csr_array  # per unit; rows in the order period, step, control


class PowerRows(NamedTuple):
    """The arrays of `Powers` as affine functions of x. Rows are in the order device, period, step."""

    names: tuple[str, ...]
    p_kw: Affine
    q_kvar: Affine
    converter_loss_kw: Affine

    @classmethod
    def stack(cls, parts: Sequence[PowerRows], columns: int) -> PowerRows:
        names = tuple(name for part in parts for name in part.names)
        powers = ([getattr(part, field) for part in parts] for field in cls._fields[1:])
        return cls(names, *(Affine.stack(power, columns) for power in powers))

    def of(self, names: Sequence[str]) -> PowerRows:
        steps = len(self.p_kw.constant) // len(self.names)
        rows = np.add.outer([steps * self.names.index(name) for name in names], np.arange(steps)).ravel()
        return PowerRows(tuple(names), *(power.take(rows) for power in self[1:]))

    def at(self, x: np.ndarray, periods: int, steps: int) -> Powers:
        return Powers(self.names, *(power(x).reshape(-1, periods, steps) for power in self[1:]))


class Injections:
    """The power flow's inputs, `uncontrolled` and `controls`, each with an entry for every feeder.

    `uncontrolled` is complex, per unit, as (port, period, step). The rating of an inverter with a local
    control is among them: a plant's is known, and a site's is a control.
    `calls` has the same controls with all reserve of one direction fully called, by that direction.
    `sites`, `devices` and `phases` give the controlled devices' powers, as `Dispatch` has them.
    """

    def __init__(self, study: Study, feeds: Sequence[Feed], columns: Columns) -> None:
        self._study, self._feeds, self._columns = study, feeds, columns
        topology, time = self._study.topology, self._study.timeline
        shape = (time.periods, time.steps)
        self.uncontrolled = [np.zeros((feeder.ports, *shape), complex) for feeder in topology.feeders]
        for source, port in topology.source_ports():
            self.uncontrolled[0][port] = 1j * (source_voltage(source, time) - source.pu)
        self.phases: dict[str, PowerRows] = {}
        # By feeder, port and whether it is reactive: the rows of each device that feeds in there.
        moved: list[dict[tuple[int, bool], list[sparse.csr_array]]] = [
            defaultdict(list) for _ in topology.feeders
        ]
        called: dict[str, list[dict[tuple[int, bool], list[sparse.csr_array]]]] = {
            way: [defaultdict(list) for _ in moved] for feed in feeds for way in feed.calls
        }
        controlled: list[tuple[str, PowerRows]] = []
        for feed in self._feeds:
            total, *phases = (self._rows(feed, power) for power in (feed.power, *feed.phases))
            calls = {way: total._replace(p_kw=columns.lower(kw)) for way, kw in feed.calls.items()}
            self._add_known(self.uncontrolled, feed, total)
            if not (total.p_kw.matrix.nnz or total.q_kvar.matrix.nnz):
                continue
            for name, bus in zip(feed.names, feed.buses, strict=True):
                feeder, port = topology.port(feed.kind, name, bus)
                controlled.append((feed.kind, total.of([name])))
                connections = [(port, controlled[-1][1])]
                if phases and (ports := self._phase_ports(name, bus)):
                    legs = [phase.of([name]) for phase in phases]
                    self.phases[name] = PowerRows.stack(legs, columns.count)
                    connections = list(zip(ports, legs, strict=True))
                if feed.rating_kw is not None and (rated := topology.rating_port((feed.kind, name, bus))):
                    rating = total._replace(q_kvar=columns.lower(feed.rating_kw)).of([name]).q_kvar
                    moved[feeder][rated, True].append(rating.matrix / BASE_KVA)
                for port, rows in connections:
                    for way, call in calls.items():
                        share = call.of([name]).p_kw.matrix / (BASE_KVA * len(connections))
                        called[way][feeder][port, False] += [share] * bool(share.nnz)
                    for is_reactive, power in ((False, rows.p_kw), (True, rows.q_kvar)):
                        if power.matrix.nnz:
                            moved[feeder][port, is_reactive].append(power.matrix / BASE_KVA)
        self.controls = [self._controls(by_port) for by_port in moved]
        self.calls = {
            way: [
                self._controls({at: [*rows, *more[at]] for at, rows in by_port.items()})
                if any(more.values())
                else controls
                for controls, by_port, more in zip(self.controls, moved, added, strict=True)
            ]
            for way, added in called.items()
        }
        self._influences: dict[int, Influence] = {}
        storage = {rows.names[0]: rows for kind, rows in controlled if kind == "storage"}
        self.sites = PowerRows.stack([storage[site.name] for site in self._study.sites], columns.count)
        others = [rows for kind, rows in controlled if kind != "storage"]
        self.devices = PowerRows.stack(others, columns.count)
        self.is_plant = np.array([kind == "pv" for kind, _ in controlled if kind != "storage"], bool)

    def _rows(self, feed: Feed, power: Power) -> PowerRows:
        p_kw, q_kvar = map(self._columns.lower, power)
        lost = Affine(sparse.csr_array(p_kw.matrix.shape), np.zeros(len(p_kw.constant)))
        if (loss := feed.loss_kw) is not None:
            lost = self._columns.lower(loss.sum("phase") if "phase" in loss.dims else loss)
        return PowerRows(tuple(feed.names), p_kw, q_kvar, lost)

    def _add_known(self, by_feeder: Sequence[np.ndarray], feed: Feed, rows: PowerRows) -> None:
        known = (rows.p_kw.constant + 1j * rows.q_kvar.constant).reshape(-1, *by_feeder[0].shape[1:])
        for name, bus, kva in zip(feed.names, feed.buses, known, strict=True):
            feeder, port = self._study.topology.port(feed.kind, name, bus)
            by_feeder[feeder][port] += kva / BASE_KVA
        names = set(feed.names)
        for (kind, name, _), port, rating in self._study.topology.ratings():
            if kind == feed.kind and name in names:
                by_feeder[0][port] += feed.growth * rating

    def _controls(self, by_port: dict[tuple[int, bool], list[sparse.csr_array]]) -> Controls:
        time = self._study.timeline
        totals = [sum(parts[1:], parts[0]) for parts in by_port.values()]
        matrix = sparse.vstack([sparse.csr_array((0, self._columns.count)), *totals], format="csr")
        by_step = np.arange(matrix.shape[0]).reshape(len(totals), time.periods * time.steps).T.ravel()
        directions = np.array([1j if is_reactive else 1 for _, is_reactive in by_port], complex)
        return Controls(np.array([port for port, _ in by_port], int), directions, matrix[by_step])

    def _phase_ports(self, site: str, bus: str) -> list[int] | None:
        try:
            return self._study.topology.phase_ports(bus)
        except InputError as error:
            raise InputError(
                f"{self._study.source}: the converter of site {site} sets its phases apart, but {error}. "
                "Choose another bus or converter."
            ) from None

    def influence(self, feeder: int) -> Influence:
        """Return what a feeder's controls do to it, roughly."""
        if feeder not in self._influences:
            nodes = self.controls[feeder].nodes
            self._influences[feeder] = self._study.topology.feeders[feeder].influence(nodes)
        return self._influences[feeder]

    def fed_by(self, kind: str) -> list[np.ndarray]:
        """Return the part of `uncontrolled` from one kind of device, such as "load", "pv" or "storage"."""
        fed = [np.zeros_like(power) for power in self.uncontrolled]
        for feed in (feed for feed in self._feeds if feed.kind == kind):
            self._add_known(fed, feed, self._rows(feed, feed.power))
        return fed

    @cached_property
    def _growing(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(zip(self.fed_by("load"), self.fed_by("pv"), strict=True))

    def grown(self, growth: Growth) -> list[np.ndarray]:
        """Return `uncontrolled` with the loads and the PV plants multiplied by their growth."""
        parts = zip(self.uncontrolled, self._growing, strict=True)
        return [fed + (growth.load - 1) * load + (growth.pv - 1) * pv for fed, (load, pv) in parts]

    def of_units(self, periods: np.ndarray) -> Iterator[tuple[Unit, np.ndarray]]:
        """Yield each device with what it feeds in uncontrolled, in complex kVA as (period, step)."""
        for feed in self._feeds:
            rows = self._rows(feed, feed.power)
            known = (rows.p_kw.constant + 1j * rows.q_kvar.constant).reshape(
                -1, *self.uncontrolled[0].shape[1:]
            )
            for name, bus, kva in zip(feed.names, feed.buses, known[:, periods], strict=True):
                yield (feed.kind, name, bus), kva

    def on_network_of(self, study: Study) -> Injections:
        """Return those of the same devices on the network of another study."""
        return Injections(study, self._feeds, self._columns)

    def beside(self, others: Injections) -> Injections:
        """Return a copy with this storage and the loads and plants of `others`, which has no sites."""
        combined = copy.copy(self)
        vars(combined).pop("_growing", None)
        combined._feeds = [*others._feeds, *(feed for feed in self._feeds if feed.kind == "storage")]
        combined.uncontrolled = self.fed_by("storage")
        for power, of_others in zip(combined.uncontrolled, others.uncontrolled, strict=True):
            power[: len(of_others)] += of_others  # the ports of sites come last
        return combined
