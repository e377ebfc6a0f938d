"""A network with the changes that upgrades make to it."""

from collections.abc import Iterable

from attrs import evolve

from gridstow.changes import Change, InverterSetting, SourceSetting
from gridstow.errors import InputError, listed, suggestion
from gridstow.grid.network import Network
from gridstow.grid.upgraded.balanced import changed_balanced
from gridstow.grid.upgraded.phases import changed_wiring


def in_order(changes: Iterable[Change]) -> list[Change]:
    """Replacements first, then what is laid in parallel, and then taps and shunts."""
    return sorted(changes, key=lambda change: (change.order, getattr(change, "in_parallel", False)))


def changed(network: Network, changes: Iterable[Change]) -> Network:
    """Returns the network with these changes. Its buses and branches keep their names."""
    unchanged, changes = network, in_order(changes)
    if controls := {own.plant: own.control for own in changes if isinstance(own, InverterSetting)}:
        for name in controls.keys() - (names := [plant.name for plant in network.pv]):
            raise InputError(f"there is no PV plant '{name}'. {suggestion(name, names)}")
        plants = (
            evolve(own, control=controls[own.name]) if own.name in controls else own for own in network.pv
        )
        network = evolve(network, pv=plants)
    for change in (own for own in changes if not isinstance(own, InverterSetting)):
        _check_place(unchanged, change)
        if isinstance(change, SourceSetting):
            buses = [
                evolve(bus, slack_pu=change.pu) if bus.name == change.bus else bus for bus in network.buses
            ]
            wiring = network.wiring and changed_wiring(network, network.wiring, change)
            network = evolve(network, buses=buses, wiring=wiring)
        elif network.wiring:
            network = evolve(network, wiring=changed_wiring(network, network.wiring, change))
        else:
            network = changed_balanced(network, change)
    return network


def _check_place(network: Network, change: Change) -> None:
    """Refuses a change whose branch or bus is not there, or is not of the right kind."""
    kind, name = change.place
    if kind == "branch":
        network.closed_branch(name)
    elif isinstance(change, SourceSetting):
        if name not in network.sources:
            raise InputError(f"bus '{name}' is no source. The sources are: {listed(network.sources)}.")
    elif network.wiring:
        network.wiring.connect(name)
    elif name not in network.hops:
        raise InputError(f"the network does not supply a bus '{name}'. {suggestion(name, network.hops)}")
