"""Loops in a balanced network whose phase shifts do not add up, so that current circulates in them."""

from __future__ import annotations

from collections import defaultdict

from gridstow.errors import listed
from gridstow.grid.network import Branch, Network

# Vector groups differ by multiples of 30 degrees. A smaller angle is that of a phase shifter, and is meant.
_LEAST_DEGREES = 25


def shift_mismatch(network: Network) -> str:
    """A sentence on the first such loop, or nothing. A path between two sources counts as a loop."""
    beside: dict[str, list[tuple[Branch, str, float]]] = defaultdict(list)
    for own in (branch for branch in network.branches if not branch.open_end):
        beside[own.from_bus].append((own, own.to_bus, -own.shift_degrees))
        beside[own.to_bus].append((own, own.from_bus, own.shift_degrees))
    # For each bus, its angle with no load, and the source and the transformers on the way to it.
    reached: dict[str, tuple[float, tuple[str, ...]]] = {
        bus.name: (bus.slack_degrees, (f"the source at bus {bus.name}",))
        for bus in network.buses
        if bus.slack_pu is not None
    }
    kv = {bus.name: bus.base_kv for bus in network.buses}
    for bus in (order := list(reached)):
        degrees, way = reached[bus]
        for branch, other, shift in beside[bus]:
            onward = (*way, branch.name) if shift or kv[bus] != kv[other] else way
            if other not in reached:
                reached[other] = degrees + shift, onward
                order.append(other)
            elif (apart := abs((degrees + shift - reached[other][0] + 180) % 360 - 180)) >= _LEAST_DEGREES:
                names = sorted(set(onward) ^ set(reached[other][1]))
                return (
                    f"In a loop, the phase shifts of {listed(names)} are {apart:.4g}° apart, which drives a "
                    "large current round it. Mend those shifts or angles, or open the loop."
                )
    return ""
