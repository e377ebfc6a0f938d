"""A study's devices as matrices and plain arrays. It is made once; a design only fixes some columns."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve
from scipy import sparse

from gridstow.errors import InputError
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.equations import strict_labels
from gridstow.operation import sizes
from gridstow.operation.conformity import Conformity
from gridstow.operation.devices import Devices
from gridstow.operation.injections import source_voltage
from gridstow.operation.loose_ends import batteries_linking_days, check_open_days, check_variables
from gridstow.operation.meter import Meter
from gridstow.operation.network_equations import NetworkEquations
from gridstow.operation.program import Affine, Columns, Program
from gridstow.study.design import Design, Operation
from gridstow.study.study import Study

# An account with no weight still gets this much, so that variables which only measure it come out right.
_TIE_BREAK = 1e-4
_BUILT = len(sizes.Sizes._fields)


class Controls(NamedTuple):
    """The injections into one feeder that the variables move: P (direction 1) or Q (1j) at a node."""

    nodes: np.ndarray
    directions: np.ndarray
    matrix: sparse.csr_array  # per unit; rows in the order period, step, control


class Controlled(NamedTuple):
    """A device whose power the operation decides; rows in the order period, step."""

    kind: str
    name: str
    p_kw: Affine
    q_kvar: Affine


class Compiled:
    """The feeder as it is in one `year` of the project. Money is in the prices of the first.

    Lines that are not projectable bring the whole `network` in.
    """

    def __init__(
        self, study: Study, operation: Operation, year: float = 1, prices_wear: bool = False
    ) -> None:
        self.study, self.operation, self.year = study, operation, year
        self.growth, self.prices_wear, self._has_own_model = study.economics.growth(year), prices_wear, True
        weights = study.weights(operation)
        self.weights = weights._replace(voltage=weights.voltage / self.growth.price)
        self.sites = study.sites_for(operation)
        powers = [site.power_kw.max for site in self.sites if site.power_kw.max > 0]
        self.scale_kw = float(np.median(powers)) / 2 if powers else BASE_KVA / 2
        with strict_labels():
            self.devices = Devices(study, self.sites, self.growth, prices_wear)
            self.network = None
            if not study.line.projectable:
                self.network = NetworkEquations(self.devices, self.weights.voltage > 0, is_elastic=True)
                self.devices.components.append(self.network.line)
            self.columns = Columns(self.devices.model, self.scale_kw)
            self.program = Program.of(self.devices.model, self.columns)
            self._lower_feeds()
            self._lower_sites()
            check_variables(self.devices, self.columns, self.program)
            self._lower_midnights()
            check_open_days(self.devices, self.columns, self.program, self.largest_sizes)
            self.conformity = Conformity(self.devices.model, self.scale_kw, f"{sizes.LABEL}-")
            self.meter = Meter(self.devices.billing, self.columns, self.program, self.pairs)
            ties = (self.columns.lower(own).matrix.sum(axis=0) for own in self.devices.billing.tie_breaks)
            self.tie_break = _TIE_BREAK * self.weights.other * sum(ties, np.zeros(self.columns.count))
            self._lower_wear()
            self.network_cost = self.cost_of(self.network, self.columns)
        billing = self.devices.billing
        self.price, self.loss_price = billing.price.values, billing.loss_price.values
        self.idle_loss_price = billing.idle_loss_price.values
        self.hours = study.timeline.hours_per_year.values
        self.cost = self.weighted(self.program)

    def in_year(self, study: Study, year: float) -> Compiled:
        """For a study that differs in its growth at most. Equations that growth does not reach are reused."""
        if (
            self.sites
            and not self.network
            and self.devices.is_only_storage
            and self.devices.billing.is_a_price
            and self.meter.is_checked
        ):
            bare = Compiled(evolve(study, sites=()), self.operation, year)
            if np.array_equal([bare.price, bare.loss_price], [self.price, self.loss_price]):
                twin = copy.copy(self)
                twin.study, twin.year, twin.growth, twin.weights = study, year, bare.growth, bare.weights
                twin.uncontrolled = self.fed_by("storage")
                for fed, others in zip(twin.uncontrolled, bare.uncontrolled, strict=True):
                    fed[: len(others)] += others  # the ports of sites come last
                twin.meter, twin._has_own_model = self.meter.on(bare.meter.demand_kw), False
                return twin
        return Compiled(study, self.operation, year, self.prices_wear)

    def with_own_model(self) -> Compiled:
        """One whose linopy model may be added to."""
        return (
            self if self._has_own_model else Compiled(self.study, self.operation, self.year, self.prices_wear)
        )

    @property
    def controls_more_than_new_storage(self) -> bool:
        is_moved = any(own.kind != "storage" for own in self.controlled)
        is_paid = (self.is_priced & self.columns_of("line", "load", "pv")).any()
        return is_moved or bool(is_paid) or any(own.existing for own in self.sites)

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Of each variable in its own unit, laid out as its labels are."""
        values = np.append(x * self.columns.scale, 0)
        return {name: values[self.columns.at(own)] for name, own in self.conformity.variables.items()}

    def columns_of(self, *kinds: str) -> np.ndarray:
        """Marks the columns of the variables of some kinds of component."""
        labels = tuple(f"{own.part.label}-" for own in self.devices.components if own.kind in kinds)
        marks = np.zeros(self.columns.count + 1, bool)
        for name, variable in self.conformity.variables.items():
            marks[self.columns.at(variable)] = name.startswith(labels)
        return marks[:-1]

    @cached_property
    def is_priced(self) -> np.ndarray:
        """Marks the columns that some account counts."""
        return (
            sum((abs(rates) for rates, _ in self.program.accounts.values()), np.zeros(self.columns.count)) > 0
        )

    @cached_property
    def equipment(self) -> np.ndarray:
        """The columns of the lines that cost money and belong to no day, such as an upgrade's."""
        return np.flatnonzero(self.columns_of("line") & self.is_priced & (self.columns.periods < 0))

    @cached_property
    def largest_sizes(self) -> np.ndarray:
        """An x in which every size is at the end of its range."""
        x = np.zeros(self.columns.count)
        x[self.site_columns] = sizes.largest_values(self.sites) / self.columns.scale[self.site_columns]
        return x

    @cached_property
    def row_periods(self) -> np.ndarray:
        return self.program.periods(self.columns.periods)

    @cached_property
    def is_tying(self) -> np.ndarray:
        """Marks the rows with a variable of the operation that belongs to no one day."""
        is_shared = self.columns.periods < 0
        is_shared[self.design_columns] = False
        return abs(self.program.matrix) @ is_shared.astype(float) > 0

    def weighted(self, program: Program) -> np.ndarray:
        """The cost of each column in the operating objective."""
        cost = np.pad(self.tie_break, (0, program.matrix.shape[1] - len(self.tie_break)))
        for account, (rates, _) in program.accounts.items():
            cost += rates * max(self.weights.of(account), _TIE_BREAK * max(self.weights))
        return cost

    def cost_of(self, network: NetworkEquations | None, columns: Columns) -> np.ndarray:
        """The same for the losses and the band, where the network has equations."""
        accounts = columns.accounts(network.costs if network else []).items()
        return sum(
            (rates * getattr(self.weights, name) for name, (rates, _) in accounts), np.zeros(columns.count)
        )

    def _lower_feeds(self) -> None:
        """Split what the devices feed in into the part that is known and the part that x moves."""
        topology, time = self.study.topology, self.study.timeline
        shape, length = (time.periods, time.steps), time.periods * time.steps
        self.uncontrolled = [np.zeros((feeder.ports, *shape), complex) for feeder in topology.feeders]
        for source, port in topology.source_ports():
            self.uncontrolled[0][port] = 1j * (source_voltage(source, time) - source.pu)
        self.controlled: list[Controlled] = []
        self.phases: dict[str, list[Controlled]] = {}  # of the sites that set them apart
        moved: list[dict[tuple[int, bool], list[sparse.csr_array]]] = [
            defaultdict(list) for _ in topology.feeders
        ]

        def connect(device: Controlled, number: int, port: int) -> None:
            for is_reactive, part in zip((False, True), device[2:], strict=True):
                if part.matrix.nnz:
                    moved[number][port, is_reactive].append(part.matrix / BASE_KVA)

        for feed in self.devices.feeds:
            whole, *phases = (
                [self.columns.lower(value) for value in own] for own in (feed.power, *feed.phases)
            )
            known = (whole[0].constant + 1j * whole[1].constant).reshape(-1, *shape) / BASE_KVA
            for row, (name, bus) in enumerate(zip(feed.names, feed.buses, strict=True)):
                number, port = topology.port(feed.kind, name, bus)
                self.uncontrolled[number][port] += known[row]
                if not any(part.matrix.nnz for part in whole):
                    continue
                rows = np.arange(row * length, (row + 1) * length)
                device, *legs = (
                    Controlled(feed.kind, name, *(part.take(rows) for part in own))
                    for own in (whole, *phases)
                )
                self.controlled.append(device)
                if legs and (ports := self._phase_ports(name, bus)):
                    self.phases[name] = legs
                    for leg, own_port in zip(legs, ports, strict=True):
                        connect(leg, number, own_port)
                else:
                    connect(device, number, port)
        self.controls = []
        for by_control in moved:
            totals = [sum(parts[1:], parts[0]) for parts in by_control.values()]
            matrix = sparse.vstack([sparse.csr_array((0, self.columns.count)), *totals], format="csr")
            by_step = np.arange(matrix.shape[0]).reshape(len(totals), length).T.ravel()
            nodes = np.array([node for node, _ in by_control], int)
            directions = np.array([1j if is_reactive else 1 for _, is_reactive in by_control], complex)
            self.controls.append(Controls(nodes, directions, matrix[by_step]))

    def _phase_ports(self, site: str, bus: str) -> list[int] | None:
        try:
            return self.study.topology.phase_ports(bus)
        except InputError as error:
            raise InputError(
                f"{self.study.source}: the converter of site {site} sets its phases apart, but {error}. "
                "Choose another bus or converter."
            ) from None

    def fed_by(self, kind: str) -> list[np.ndarray]:
        """The part of `uncontrolled` that is of one kind of device."""
        fed = [np.zeros_like(own) for own in self.uncontrolled]
        for feed in (own for own in self.devices.feeds if own.kind == kind):
            active, reactive = (self.columns.lower(value).constant for value in feed.power)
            each = np.split(active + 1j * reactive, len(feed.buses))
            for name, bus, known in zip(feed.names, feed.buses, each, strict=True):
                number, node = self.study.topology.port(kind, name, bus)
                fed[number][node] += known.reshape(fed[number][node].shape) / BASE_KVA
        return fed

    def _lower_sites(self) -> None:
        columns, model, time = self.columns, self.devices.model, self.study.timeline
        own = [name for name in model.linopy.variables if name.startswith(f"{sizes.LABEL}-")]
        nothing = np.zeros(0, int)
        self.design_columns = np.concatenate([nothing, *(columns.of(model.linopy[name]) for name in own)])
        self.site_columns = np.zeros((_BUILT + 1, 0), int)  # (size, site), as in `size_values`
        self.terminal_columns = np.zeros((3, 0, time.periods, time.steps), int)
        if self.sites:
            design = self.devices.design
            self.site_columns = np.array(
                [columns.of(own) for own in (*design.sizes, design.built, *design.own.values())]
            )
            self.terminal_columns = np.array([columns.of(own) for own in self.devices.terminals])
        self.size_columns, self.built_columns = self.site_columns[:_BUILT], self.site_columns[_BUILT]
        storage = {device.name: device for device in self.controlled if device.kind == "storage"}
        self.storage_kw = Affine.stack([storage[site.name].p_kw for site in self.sites], columns.count)
        self.storage_loss_kw = self.converter_loss_kw("pcs", [site.name for site in self.sites])
        pairs = model.exclusive.values()
        self.pairs = np.array(
            [
                np.concatenate([nothing, *(columns.of(pair[:2][side]).ravel() for pair in pairs)])
                for side in (0, 1)
            ]
        )
        self.pair_limit = Affine.stack([columns.lower(limit) for _, _, limit in pairs], columns.count)

        program = self.program
        operating = np.ones(columns.count)
        operating[self.design_columns] = 0
        self.operating_rows = np.bincount(program.group, abs(program.matrix) @ operating)[program.group] > 0
        ours = program.rows_named(lambda name: name.startswith(f"{sizes.LABEL}-"))
        self._size_rules = np.flatnonzero(~self.operating_rows & ~ours)

    def converter_loss_kw(self, kind: str, names: Sequence[str]) -> Affine:
        """Of some sites ("pcs") or plants ("pv"); rows in the order name, period, step."""
        length = self.study.timeline.periods * self.study.timeline.steps
        losses = dict.fromkeys(
            names, Affine(sparse.csr_array((length, self.columns.count)), np.zeros(length))
        )
        for part in (own.part for own in self.devices.components if own.kind == kind):
            if (loss := part.loss_kw) is not None:
                rows = self.columns.lower(loss.sum("phase") if "phase" in loss.dims else loss)
                for i, name in enumerate(part.names):
                    losses[name] = rows.take(np.arange(i * length, (i + 1) * length))
        return Affine.stack([losses[name] for name in names], self.columns.count)

    def bought_columns(self, site: int) -> np.ndarray:
        """Of one site's sizes, in the order of its ranges."""
        names = sizes.own_names(self.sites)
        own = [_BUILT + 1 + names.index(name) for name in self.sites[site].own_ranges]
        return self.site_columns[[0, 1, *own], site]

    def _lower_midnights(self) -> None:
        """The column of each site's energy at the start of each period, and whether it `carries` it on."""
        names, stored = [site.name for site in self.sites], self.terminal_columns[2]
        self.midnight_columns = np.repeat(self.size_columns[2][:, None], self.study.timeline.periods, axis=1)
        self.carries = [site.cycle == "year" for site in self.sites]
        for name in batteries_linking_days(self.devices, self.columns, self.program):
            self.midnight_columns[names.index(name)] = np.roll(stored[names.index(name), :, -1], 1)
            self.carries[names.index(name)] = True
        for own in self.devices.midnights:
            self.midnight_columns[[names.index(name) for name in own.indexes["name"]]] = self.columns.of(own)

    def _lower_wear(self) -> None:
        """`wear @ x` is each site's wear in a year, times its capacity."""
        wear, none = self.devices.wear, Affine(sparse.csr_array((1, self.columns.count)), np.zeros(1))
        rows = [self.columns.lower(wear[site.name]) if site.name in wear else none for site in self.sites]
        self.wear = Affine.stack(rows, self.columns.count).matrix
        least = [_TIE_BREAK * max(self.weights) * max(site.battery.cost_per_kwh, 1) for site in self.sites]
        self.tie_break = self.tie_break + np.array(least) @ self.wear

    def wear_prices(self, design: Design) -> np.ndarray:
        """By site, as the operating objective counts them."""
        prices = np.array([site.wear_price_per_kwh for site in design.sites])
        return prices * (self.weights.other / self.growth.price)

    def fixed(self, design: Design) -> np.ndarray:
        """The values of `design_columns` for a design."""
        values = np.zeros(len(self.design_columns))
        at = np.searchsorted(self.design_columns, self.site_columns)
        values[at] = sizes.size_values(self.sites, design) / self.columns.scale[self.site_columns]
        return values

    def broken_rule(self, x: np.ndarray) -> tuple[str, float] | None:
        """The constraint of a component on the sizes alone that x breaks most, and by how much."""
        rows, program = self._size_rules, self.program
        if not rows.size:
            return None
        excess = program.excess(x, rows)
        worst = int(np.argmax(excess))
        return (
            (program.names[program.origin[rows[worst]]], float(excess[worst]))
            if excess[worst] > 1e-6
            else None
        )
