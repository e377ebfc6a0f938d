"""Where storage can do most on a network, and about how large it may have to be there."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridstow.evaluation.operated import idle_flow
from gridstow.formulation.limits import IMPORT, OVERLOAD, OVERLOAD_WEIGHT
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.network import hops_from
from gridstow.grid.sweep import Flow
from gridstow.grid.topology import Topology
from gridstow.operation.operator import Operator
from gridstow.operation.reduced_feeder import OperatingPoint, ReducedFeeder
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_USUAL_SITES, _MOST_SITES = 3, 8
# A site serves the nodes with which it shares at least this much of their impedance to the source.
_SERVES = 0.6
# The least `max` of a site on a mesh. A regulator moves only for a good share of what the feeder carries.
_SHARE_OF_PEAK, _SHARE_WITH_CONTROLS = 0.1, 0.3


class Candidate(NamedTuple):
    bus: str
    why: str
    power_kw: int


Ranked = tuple[float, Candidate]  # with its excess over a limit


def candidates(study: Study) -> tuple[list[Candidate], list[str]]:
    """The most stressed bus, then the most stressed of those that it does not serve, and so on.

    On a multi-phase feeder, also the overloaded branches that are too many to get a site each.
    """
    ranked: list[Ranked] = []
    unrated: list[str] = []
    passed_kw = 0.0
    operator, none = Operator(study, "money"), np.zeros(0, int)
    days = _hardest_days(operator) if study.topology.mesh else np.arange(study.timeline.periods)
    for number, limits in enumerate(operator.limits):
        reduced = ReducedFeeder(operator.matrices, number, limits, days, none, none)
        if isinstance(reduced.feeder, Mesh):
            unrated = _beyond_help(study, reduced.feeder, reduced.idle)
            ranked += _on_mesh(study, reduced.feeder, reduced, set(unrated))
        elif isinstance(flow := reduced.idle.flow, Flow):
            ranked += _on_tree(reduced.feeder, flow, _worst(reduced.idle))
        if limits.connection:
            passed_kw = BASE_KVA * reduced.idle.excess[IMPORT:].max() / limits.connection.weight
    if passed_kw > 0:
        # Any one site may have to bring the connection back within its limit.
        least = _round_up(2 * passed_kw)
        ranked = [(excess, own._replace(power_kw=max(own.power_kw, least))) for excess, own in ranked]
    ranked.sort(key=lambda pair: -pair[0])
    failing = sum(excess > 0 for excess, _ in ranked)
    if failing > _MOST_SITES:
        _log.warning(
            f"note: the limits fail in more than {_MOST_SITES} separate parts of the network, and only the "
            f"worst {_MOST_SITES} get a site. Add one in each of the others, such as at bus "
            f"{ranked[_MOST_SITES][1].bus}, or no plan will hold them."
        )
    count = min(max(_USUAL_SITES, failing), _MOST_SITES)
    return [candidate for _, candidate in ranked[:count]], unrated


def _hardest_days(operator: Operator) -> np.ndarray:
    """A year of flows on every phase is too large to hold. These days have each extreme and each overload."""
    flow = idle_flow(operator, 0)
    overloaded = flow.loading[flow.loading.max(axis=1) > 1]
    peak = np.abs(flow.supplied_kw).max(axis=1, keepdims=True).T
    return np.unique(np.vstack([flow.excess, overloaded, peak]).argmax(axis=1))


def _worst(idle: OperatingPoint) -> np.ndarray:
    """(kind, row). A branch counts only if it is overloaded, and is then relieved from behind it."""
    excess = idle.excess[:IMPORT].max(axis=2)
    excess[OVERLOAD, excess[OVERLOAD] <= 0] = -np.inf
    return excess


def _why(voltage: np.ndarray, kind: int) -> str:
    return (
        f"rises to {voltage.max():.3f} p.u.",
        f"falls to {voltage.min():.3f} p.u.",
        "is behind an overload",
    )[kind]


def _on_tree(feeder: Feeder, flow: Flow, excess: np.ndarray) -> Iterator[Ranked]:
    distance = feeder.along(np.abs(feeder.impedance))
    carried = np.abs(flow.current).max(axis=1) * BASE_KVA
    is_stub = (feeder.bus_share == 0) & (feeder.subtree_end == np.arange(1, len(feeder) + 1))
    chosen: list[int] = []
    for node in np.argsort(-excess.max(axis=0) - 1e-9 * distance, kind="stable").tolist():
        if node in feeder.source_nodes or is_stub[node] or len(chosen) > _MOST_SITES:
            continue
        on_path = feeder.below((np.arange(len(feeder)) == node).astype(float)) > 0
        shared = feeder.along(np.abs(feeder.impedance) * on_path)
        if all(shared[other] < _SERVES * distance[node] for other in chosen):
            chosen.append(node)
            kind = int(np.argmax(excess[:, node]))
            # Room for what the path carries, and for twice what it takes to move the voltage back.
            needed = 2 * max(excess[:2, node].max(), 0) / max(distance[node], 1e-6) * BASE_KVA
            power = max(needed, float(np.median(carried[on_path])), 1.0)
            # A transformer's star point is no bus, but the next node is behind it.
            bus = (feeder.buses[node] or feeder.buses[node + 1])[0]
            yield (
                excess[kind, node],
                Candidate(bus, _why(flow.voltage[node], kind), _round_up(power)),
            )


def _beyond_help(study: Study, mesh: Mesh, idle: OperatingPoint) -> list[str]:
    """Such as hundreds of customers' transformers, which no few sites can relieve."""
    loading = idle.flow.branch_loading().max(axis=1, initial=0)
    overloaded = [name for name, own in zip(mesh.loaded_branches, loading, strict=True) if own > 1]
    if len(overloaded) <= _MOST_SITES or not study.network.wiring:
        return []
    main = _main_buses(study, mesh)
    ends = {own.name: own.to_bus for own in study.network.branches}
    return [name for name in overloaded if ends.get(name) not in main]


def _main_buses(study: Study, mesh: Mesh) -> set[str]:
    """Those with all phases, on the voltage level that has the most of them."""
    points = mesh.wiring.points_of
    most = max(map(len, points.values()))
    full = [
        bus for bus in study.network.buses if len(points.get(bus.name, ())) == most and bus.slack_pu is None
    ]
    level = Counter(bus.base_kv for bus in full).most_common(1)
    return {bus.name for bus in full if bus.base_kv == level[0][0]}


def _on_mesh(study: Study, mesh: Mesh, reduced: ReducedFeeder, unrated: set[str]) -> Iterator[Ranked]:
    idle, network, names = reduced.idle, study.network, [bus for (bus,) in mesh.buses]
    excess, voltage, loading = (
        _worst(idle),
        idle.flow.voltage,
        idle.flow.branch_loading().max(axis=1, initial=0),
    )
    links = [(own.from_bus, own.to_bus) for own in network.branches if not own.open_end]
    # Each overload that is left counts at the far end of its branch.
    excess[OVERLOAD], overload_kva = -np.inf, np.zeros(len(mesh))
    for rating, branch in enumerate(mesh.rated_branches[1].tolist()):
        if loading[branch] > 1 and mesh.loaded_branches[branch] not in unrated:
            row, over = mesh.ratings.node[rating], loading[branch] - 1
            excess[OVERLOAD, row] = max(excess[OVERLOAD, row], OVERLOAD_WEIGHT * over)
            kva = over * mesh.ratings.max_current[rating] * BASE_KVA / mesh.bus_share[row]
            overload_kva[row] = max(overload_kva[row], kva)
    main, peak_kw = _main_buses(study, mesh), BASE_KVA * float(np.abs(idle.flow.supplied).max())
    least_kw = peak_kw * (_SHARE_WITH_CONTROLS if mesh.controls else _SHARE_OF_PEAK)
    # Where no limit is missed, the far ends of the main line come first.
    distance, worst = mesh.distance(), excess.max(axis=0)
    depth = mesh.depth[[point.across[0] for point in mesh.wiring.points]]
    stress = np.where(
        worst > 0, worst, np.where([bus in main for bus in names], distance / distance.max() - 2, -np.inf)
    )
    stress[mesh.is_source] = -np.inf
    chosen: set[str] = set()
    for _ in range(2 * _MOST_SITES):
        row = int(stress.argmax())
        if stress[row] == -np.inf or (len(chosen) >= _USUAL_SITES and stress[row] <= 0):
            return
        kind, bus = int(excess[:, row].argmax()), names[row]
        if kind != OVERLOAD:
            bus = next((own for own in hops_from([bus], links) if own in main), bus)
        topology = Topology.of(network, [bus], mesh.steps)
        assert topology.mesh is not None
        rise = np.abs(topology.mesh.rise(np.array([topology.port("storage", "", bus)[1]]))[0][:, 0])
        if bus not in chosen:
            chosen.add(bus)
            needed = 2 * max(excess[:2, row].max(), 0) / max(rise[row], 1e-6) * BASE_KVA
            power = max(needed, 2 * overload_kva[row], least_kw * (bus in main), 1.0)
            why = _why(voltage[row], kind)
            why = why if bus == names[row] else f"is near {mesh.points[row]}, which {why}"
            yield stress[row], Candidate(bus, why, _round_up(power))
        # It relieves only the branches on its own way to the source.
        within_reach = np.where(
            excess[OVERLOAD] > 0, depth <= depth[row], _SERVES * distance <= distance[row]
        )
        stress[
            ((rise >= _SERVES * rise[row]) & within_reach) | [own == names[row] for own in names]
        ] = -np.inf


def _round_up(value: float) -> int:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10 ** math.floor(math.log10(value))
    return next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= value)
