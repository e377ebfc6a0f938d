"""A pandapower net as a network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from gridstow.errors import InputError
from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.pandapower.branches import read_branches
from gridstow.files.networks.pandapower.buses import read_buses, read_stated_limits
from gridstow.files.networks.pandapower.elements import Elements
from gridstow.files.networks.pandapower.injections import read_generators, read_plant
from gridstow.files.networks.pandapower.profiles import Profiles
from gridstow.files.networks.pandapower.tap_changers import read_tap_changers
from gridstow.grid.network import Network, Origin, hops_from


def from_pandapower(net: Mapping[str, Any], *, source: str = "the pandapower net") -> NetworkFile:
    """The network that `pandapower.runpp` solves with its default options. The net is not changed.

    A bus is named by its index, and any other element by its table and index, as in 'line 3'.
    """
    if not isinstance(net, Mapping) or "bus" not in net:
        raise InputError(
            f"Expected a pandapower net, not {type(net).__name__}. For a file, use read_network."
        )
    elements = Elements(net, source)
    notes: list[str] = []
    buses = read_buses(elements, notes)
    branches = list(read_branches(elements, buses))
    profiles = Profiles(net.get("profiles"), source)
    plant = defaultdict(list)
    sources = [name for name, bus in buses.items() if bus.slack_pu is not None]
    supplied = hops_from(sources, ((own.from_bus, own.to_bus) for own in branches if not own.open_end))
    for kind, injection in read_plant(elements, buses, supplied, profiles):
        plant[kind].append(injection)
    plant["generators"] += read_generators(elements, buses, supplied, profiles)
    tap_changers, limits = read_tap_changers(elements, buses, branches), read_stated_limits(elements, buses)
    elements.account_for_the_rest()
    if isinstance(options := net.get("user_pf_options"), Mapping):
        for option in options:
            elements.remark("pandapower's defaults are used in place of these user_pf_options", option)

    # A bus out of service stays only as the open end of a branch that is still charged.
    unused = elements.dead_buses - {bus for branch in branches for bus in (branch.from_bus, branch.to_bus)}
    network = Network(
        buses=[bus for name, bus in buses.items() if name not in unused],
        branches=branches,
        loads=plant["loads"],
        pv=plant["pv"],
        generators=plant["generators"],
        notes=notes + elements.remark.notes(),
        source=source,
        still_tap_changers=tap_changers,
        stated_limits=limits,
        meshed=True,
        origin=Origin("pandapower"),
    )
    return NetworkFile(network, profiles.frame())
