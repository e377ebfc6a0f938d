"""A network as the feeders that its flow is solved on, and where each device and voltage is on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from attrs import Factory, frozen

from gridstow.errors import InputError, listed, named, suggestion
from gridstow.grid.controls import LocalControl
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.balanced import balanced_wiring
from gridstow.grid.mesh.inverters import Inverter
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.network import Network
from gridstow.grid.trees import Loop, radial_feeders
from gridstow.grid.wiring import Connection, ShapedSource, Unit, Wiring

MAX_BUSES = 200_000
_KEPT_MESHES = 4


@frozen(eq=False)
class Topology:
    """Balanced trees, none of which affects another; or else one mesh."""

    feeders: tuple[Feeder | Mesh, ...]
    place: Mapping[str, tuple[int, int]]  # feeder and row of each supplied bus, or of each of its phases
    notes: tuple[str, ...]
    _ports: Mapping[Connection | Unit, int] = Factory(dict)

    @classmethod
    def of(
        cls, network: Network, sites: Sequence[str] = (), steps: int = 1, converters: Sequence[Inverter] = ()
    ) -> Topology:
        """For storage at the buses `sites`, and days of so many `steps`. Loaded islands are refused.

        `converters` are those of the sites that follow a local control.
        """
        notes, inverters = list[str](), [*_inverters(network), *converters]
        if network.wiring:
            return cls._meshed(network, network.wiring, sites, steps, notes, inverters)
        _check_references(network)
        if inverters and not network.meshed:
            radial_feeders(network, [])  # refuses a loop that is not meant
        if not (network.tap_changers or network.capacitors or inverters):
            try:
                feeders = radial_feeders(network, notes)
                place = {
                    bus: (number, node)
                    for number, feeder in enumerate(feeders)
                    for node, buses in enumerate(feeder.buses)
                    for bus in buses
                }
                return cls(tuple(feeders), place, tuple(notes + _islands(network, place)))
            except Loop as loop:
                if not network.meshed:
                    raise
                notes.append(
                    f"The network is solved as a mesh: {str(loop).split(': ', 1)[-1].split('. Open')[0]}."
                )
        wiring = balanced_wiring(network, notes)
        return cls._meshed(
            network, wiring, sites, steps, notes + _islands(network, wiring.points_of), inverters
        )

    @classmethod
    def _meshed(
        cls,
        network: Network,
        wiring: Wiring,
        sites: Sequence[str],
        steps: int,
        notes: list[str],
        inverters: Sequence[Inverter],
    ) -> Topology:
        # A port is known by its connection, or else by the device or the rating that has it to itself.
        ports: dict[Connection | Unit, Connection] = {}
        nominal: dict[Connection | Unit, complex] = defaultdict(complex)
        controlled = {inverter.unit: inverter for inverter in inverters}

        def add(connection: Connection, unit: Unit | None = None, kva: complex = 0) -> None:
            key = unit if unit and unit in controlled else connection
            ports[key], nominal[key] = connection, nominal[key] + kva
            if unit and unit in controlled:
                ports[_rating_of(unit)], nominal[_rating_of(unit)] = connection._replace(legs=()), 0

        for source in wiring.shaped_sources:
            add(source.connection)
        for kind, unit in network.units:
            try:
                connection = _connection(wiring, (kind, unit.name, unit.bus))
            except InputError as error:
                raise InputError(f"{unit.origin or network.source}: {unit.name} is on {error}") from None
            kva = complex(unit.p_kw or 0, unit.q_kvar) * (-1 if kind == "load" else 1)
            add(connection, (kind, unit.name, unit.bus), kva)
        for bus in (bus for bus in sites if not _objection(wiring, bus)):
            whole = wiring.connect(bus)
            for connection in (whole, *(whole._replace(legs=(leg,)) for leg in whole.legs)):
                add(connection)
            for site in (own for own in controlled if own[0] == "storage" and own[2] == bus):
                add(whole, site)
        numbers = {key: port for port, key in enumerate(ports)}
        inverter_ports = [
            (own, numbers[at], numbers[_rating_of(at)]) for at, own in controlled.items() if at in numbers
        ]
        key = (tuple(nominal.items()), steps, repr(inverter_ports))
        if key not in wiring.meshes:
            if len(wiring.meshes) >= _KEPT_MESHES:
                del wiring.meshes[list(wiring.meshes)[1]]  # the first is as a rule the study's own
            sources = {bus.name for bus in network.buses if bus.slack_pu is not None}
            wiring.meshes[key] = Mesh(
                wiring, [*ports.values()], [*nominal.values()], sources, steps, inverter_ports
            )
        mesh = wiring.meshes[key]
        return cls((mesh,), {name: (0, row) for row, name in enumerate(mesh.points)}, tuple(notes), numbers)

    @property
    def mesh(self) -> Mesh | None:
        return self.feeders[0] if isinstance(self.feeders[0], Mesh) else None

    @property
    def trees(self) -> list[Feeder]:
        """The feeders, if they have the equations of the cone model."""
        return [own for own in self.feeders if isinstance(own, Feeder)]

    @property
    def controls(self) -> Sequence[LocalControl]:
        return self.mesh.controls if self.mesh else ()

    @property
    def loaded_branches(self) -> list[tuple[str, ...]]:
        """The branches behind each row of the feeders' `branch_loading`: one, or several in parallel."""
        if self.mesh:
            return [(name,) for name in self.mesh.loaded_branches]
        rows: list[tuple[str, ...]] = []
        for tree in self.trees:
            parallel = defaultdict(list)
            for circuit in tree.circuits:
                parallel[circuit.node].append(circuit.name)
            rows += (tuple(sorted(parallel[node])) or (tree.branches[node],) for node in range(1, len(tree)))
        return rows

    @property
    def buses(self) -> list[str]:
        """The bus of each entry of `place`."""
        return [point.bus for point in self.mesh.wiring.points] if self.mesh else list(self.place)

    @property
    def is_source(self) -> list[bool]:
        """For each entry of `place`."""
        marks = [feeder.is_source.tolist() for feeder in self.feeders]
        return [marks[number][row] for number, row in self.place.values()]

    def objection(self, bus: str) -> str | None:
        """Why nothing can be connected there, as the end of a sentence that starts with "It is on"."""
        if self.mesh:
            return _objection(self.mesh.wiring, bus)
        if bus in self.place:
            return None
        return f"bus '{bus}', which the network does not supply. {suggestion(bus, self.place)}"

    def port(self, kind: str, name: str, bus: str) -> tuple[int, int]:
        """The feeder and the port of a device."""
        if self.mesh:
            unit = kind, name, bus
            return 0, self._ports[unit if unit in self._ports else _connection(self.mesh.wiring, unit)]
        return self.place[bus]

    @property
    def inverters(self) -> Sequence[Inverter]:
        """The devices that follow a local control."""
        return self.mesh.inverters.each if self.mesh else ()

    def rating_port(self, unit: Unit) -> int | None:
        """The port of the mesh that takes j times the rating of an inverter, if the device is one."""
        return self._ports.get(_rating_of(unit))

    def ratings(self) -> Iterator[tuple[Unit, int, complex]]:
        """Each plant with a local control, that port, and what it takes in the first year."""
        for unit, _, rating_kva, _ in self.inverters:
            if rating_kva is not None:
                yield unit, self._ports[_rating_of(unit)], 1j * rating_kva / BASE_KVA

    def source_ports(self) -> list[tuple[ShapedSource, int]]:
        """The sources whose voltage follows a profile, each with its port on the mesh."""
        sources = self.mesh.wiring.shaped_sources if self.mesh else ()
        return [(own, self._ports[own.connection]) for own in sources]

    def phase_ports(self, bus: str) -> list[int] | None:
        """Of a site's three phases to their neutral. A balanced network has none."""
        if not (self.mesh and self.mesh.wiring.is_multiphase):
            return None
        whole = self.mesh.wiring.connect(bus)
        if len(whole.legs) != 3 or len({end for _, end in whole.legs}) > 1:
            raise InputError(f"bus '{bus}' does not have three phases and a neutral")
        return [self._ports[whole._replace(legs=(leg,))] for leg in whole.legs]


def _rating_of(unit: Unit) -> Unit:
    return f"rating of {unit[0]}", *unit[1:]


def _inverters(network: Network) -> Iterator[Inverter]:
    for kind, unit in network.units:
        if unit.control:
            size, ratio = abs(unit.p_kw or unit.inverter_kva or 0), unit.control.inverter_ratio
            rating_kva = size * ratio if ratio and kind == "pv" else unit.inverter_kva or size
            if kind == "load" or (unit.p_kw is None and not rating_kva):
                cure = "Only a plant can." if kind == "load" else "Give it an inverter_kva."
                raise InputError(
                    f"{unit.origin or network.source}: {unit.name} cannot follow a control. {cure}"
                )
            yield Inverter((kind, unit.name, unit.bus), unit.control, rating_kva)


def _connection(wiring: Wiring, unit: Unit) -> Connection:
    return wiring.connections.get(unit) or wiring.connect(unit[2])


def _objection(wiring: Wiring, bus: str) -> str | None:
    try:
        wiring.connect(bus)
    except InputError as error:
        return str(error)
    return None


def _islands(network: Network, supplied: Mapping[str, object]) -> list[str]:
    for _, unit in network.units:
        if unit.bus not in supplied:
            raise InputError(
                f"{network.source}: {named('bus', unit.bus)}, with {unit.name} on it, is on an island "
                "with no slack bus. Put a branch to it in service, or name a slack bus there."
            )
    dead = [bus.name for bus in network.buses if bus.name not in supplied and not bus.is_internal]
    return (
        [f"Left out, as no slack bus supplies them and they carry nothing: {listed(dead)}."] if dead else []
    )


def _check_references(network: Network) -> None:
    names = {bus.name for bus in network.buses}
    if len(names) > MAX_BUSES:
        raise InputError(f"{network.source}: {len(names):,} buses; the limit is {MAX_BUSES:,}. Split it.")
    if all(bus.slack_pu is None for bus in network.buses):
        raise InputError(f"{network.source}: there is no slack bus. Name the bus that feeds the network.")
    uses = [(network.source, b.name, bus) for b in network.branches for bus in (b.from_bus, b.to_bus)]
    for unit in (*network.loads, *network.pv, *network.generators):
        uses.append((unit.origin or network.source, unit.name, unit.bus))
    for origin, user, bus in uses:
        if bus not in names:
            raise InputError(f"{origin}: {user} is on the unknown bus '{bus}'. {suggestion(bus, names)}")
