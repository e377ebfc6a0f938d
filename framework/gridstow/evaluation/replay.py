"""Runs a dispatch through the exact power flow, and reports it by the user's own buses and branches."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridstow import progress
from gridstow.errors import named
from gridstow.formulation.dispatch import Dispatch, Powers
from gridstow.formulation.limits import IMPORT, OVERLOAD, OVERLOAD_WEIGHT, Limits
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.flow import MeshFlow
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.powerflow import PowerFlow, controlled_flow
from gridstow.grid.topology import Topology
from gridstow.model.timeline import Timeline
from gridstow.operation.operator import Operator

KINDS = ("over_voltage", "under_voltage", "overload", "over_import", "over_export")
_VALUES_AT_ONCE = 200_000  # nodes times steps in one power flow, which bounds the memory that a year takes
_Violation = tuple[float, dict[str, Any], tuple[int, int]]  # its excess, its record, its (feeder, row)


class Replay(NamedTuple):
    """The exact power flow of a dispatch on all feeders, with the limits that it violates."""

    voltage: np.ndarray  # (bus, period, step) in p.u., the buses in the order of the topology's `place`
    loading: np.ndarray  # (branch, period): the day's highest current over its limit
    losses_kw: np.ndarray  # (period, step)
    supplied_kw: np.ndarray  # (period, step), by all sources
    excess: np.ndarray  # (kind, period): the day's worst of each kind, as in `Limits.excess`
    violations: list[dict[str, Any]]  # the worst of each kind on each feeder, worst first
    cone_gap: float
    metered_kw: np.ndarray  # (period, step): all that is drawn at the buses, less all that is fed in
    failing: list[int]  # the periods in which a limit is violated, worst first
    positions: np.ndarray  # (control, period, step), of tap changers and switched capacitors, from 0
    is_hunting: np.ndarray  # (control, period, step): true where no position meets the control's settings
    places: list[tuple[int, int]]  # of each violation: its feeder, and its row in `Limits.excess`
    summed: np.ndarray  # (kind, period): the worst violation of each feeder and step, summed over the day
    by_step: np.ndarray  # (kind, period, step): the worst of each kind, as in `Limits.excess`
    changes_kva: np.ndarray  # (inverter, period, step): what each local control adds to the complex power
    # By direction, the flow with all reserve fully called. Their violations count in this flow's own.
    calls: Mapping[str, Any] = {}

    @property
    def shed_kw(self) -> np.ndarray:
        """(period, step), by all local controls. It is on the meter."""
        return -self.changes_kva.real.sum(axis=0)


def replay(
    operator: Operator, dispatch: Dispatch, tolerance: float, uncontrolled: Sequence[np.ndarray] | None = None
) -> Replay:
    """Returns the exact power flow of a dispatch. A limit passed by over `tolerance` p.u. is violated.

    `uncontrolled` replaces the operator's uncontrolled injections: (node, period, step) in p.u., by feeder.
    """
    flow = _flow(operator, dispatch.controls, tolerance, uncontrolled)
    calls = {
        way: flow
        if all(map(np.array_equal, own, dispatch.controls))
        else _flow(operator, own, tolerance, uncontrolled)
        for way, own in dispatch.calls.items()
    }
    return _with_calls(flow, calls, tolerance) if calls else flow


def _with_calls(flow: Replay, calls: Mapping[str, Replay], tolerance: float) -> Replay:
    """A call's violation is listed where the schedule has none of that kind."""
    excess, summed, by_step = (
        np.max([getattr(own, name) for own in (flow, *calls.values())], axis=0)
        for name in ("excess", "summed", "by_step")
    )
    violations, places = list(flow.violations), list(flow.places)
    for way, called in calls.items():
        for violation, place in zip(called.violations, called.places, strict=True):
            if not any(own["kind"] == violation["kind"] for own in flow.violations):
                violations.append(
                    violation | {"call": way, "time": f"{violation['time']} with {way} reserve called"}
                )
                places.append(place)
    limits: dict[str, Any] = {"excess": excess, "summed": summed, "by_step": by_step}
    return flow._replace(
        **limits, violations=violations, places=places, failing=_failing(excess, tolerance), calls=calls
    )


def _failing(excess: np.ndarray, tolerance: float) -> list[int]:
    daily = excess.max(axis=0)
    return [day for day in np.argsort(-daily, kind="stable").tolist() if daily[day] > tolerance]


def _flow(
    operator: Operator,
    by_feeder: Sequence[np.ndarray],
    tolerance: float,
    uncontrolled: Sequence[np.ndarray] | None,
) -> Replay:
    matrices, time, topology = operator.matrices, operator.study.timeline, operator.study.topology
    shape = (time.periods, time.steps)
    voltages, loadings, gap = [], [], 0.0
    violations: list[_Violation] = []
    losses, supplied = np.zeros(shape), np.zeros(shape)
    worst = np.full((operator.limits[0].kinds, time.periods), -np.inf)
    summed, each_step = np.zeros(worst.shape), np.full((len(worst), *shape), -np.inf)
    changes = np.zeros((len(topology.inverters), *shape), complex)
    metered, count = np.zeros(shape), len(topology.controls)
    positions, is_hunting = np.zeros((count, *shape), int), np.zeros((count, *shape), bool)
    for number, (feeder, limits) in enumerate(zip(topology.feeders, operator.limits, strict=True)):
        nodes, directions, _ = matrices.injections.controls[number]
        controls = by_feeder[number] * directions[:, None, None]
        voltage = np.empty((len(feeder), *shape))
        loading = np.empty((len(feeder.loaded_branches), time.periods))
        found: dict[int, _Violation] = {}
        days = max(1, _VALUES_AT_ONCE // (len(feeder) * time.steps))
        for first in progress.bar("Power flow", "batches of days", range(0, time.periods, days)):
            span = slice(first, first + days)
            known = (uncontrolled or matrices.injections.uncontrolled)[number][:, span]
            power, by_day = known.copy(), known.shape[1:]
            np.add.at(power, nodes, controls[:, span])
            metered[span] -= BASE_KVA * power.real.sum(axis=0)
            flow = controlled_flow(
                feeder, *(fed.reshape(len(fed), math.prod(by_day)) for fed in (known, power))
            )
            if isinstance(flow, MeshFlow):
                changes[:, span] = BASE_KVA * flow.changes.reshape(-1, *by_day)
                metered[span] -= changes[:, span].real.sum(axis=0)
            voltage[:, span] = flow.voltage.reshape(-1, *by_day)
            loading[:, span] = flow.branch_loading().reshape(-1, *by_day).max(axis=2)
            positions[:, span], is_hunting[:, span] = (
                array.reshape(-1, *by_day) for array in (flow.positions, flow.is_hunting)
            )
            losses[span] += BASE_KVA * flow.losses.reshape(-1, time.steps)
            supplied[span] += BASE_KVA * flow.supplied.real.reshape(-1, time.steps)
            gap = max(gap, flow.cone_gap)
            excess = limits.excess(flow)
            by_step = excess.max(axis=1).reshape(-1, *by_day)
            worst[:, span] = np.maximum(worst[:, span], by_step.max(axis=2))
            each_step[:, span] = np.maximum(each_step[:, span], by_step)
            summed[:, span] += by_step.clip(min=0).sum(axis=2)
            for kind, of_kind in enumerate(excess):
                node, step = divmod(int(np.argmax(of_kind)), of_kind.shape[1])
                if of_kind[node, step] > found.get(kind, (tolerance,))[0]:
                    when = _when(time, *divmod(first * time.steps + step, time.steps))
                    violation = _violation(kind, feeder, flow, limits, node, step) | when
                    found[kind] = of_kind[node, step], violation, (number, node)
        voltages.append(voltage)
        loadings.append(loading)
        violations += found.values()
    by_bus = np.array([voltages[number][node] for number, node in topology.place.values()])
    violations.sort(key=lambda entry: -entry[0])
    failing = _failing(worst, tolerance)
    described, places = [each[1] for each in violations], [each[2] for each in violations]
    flows = by_bus, np.concatenate(loadings), losses, supplied, worst
    return Replay(
        *flows, described, gap, metered, failing, positions, is_hunting, places, summed, each_step, changes
    )


def added_at_sites(operator: Operator, flow: Replay) -> np.ndarray:
    """Returns the complex power that the sites' local controls add in a flow, as (site, period, step)."""
    names = [site.name for site in operator.study.sites]
    added = np.zeros((len(names), *flow.losses_kw.shape), complex)
    for ((kind, name, _), *_), change in zip(
        operator.study.topology.inverters, flow.changes_kva, strict=True
    ):
        if kind == "storage":
            added[names.index(name)] = change
    return added


def with_local_controls(dispatch: Dispatch, operator: Operator, flow: Replay) -> Dispatch:
    """Returns a dispatch with what the sites' local controls add to it in its flow. They shed only losses."""
    sites, added = dispatch.sites, added_at_sites(operator, flow)
    if not added.any():
        return dispatch
    powers = sites.p_kw + added.real, sites.q_kvar + added.imag, sites.converter_loss_kw - added.real
    return dispatch._replace(sites=Powers(sites.names, *powers))


def in_rows_of(flow: Replay, own: Topology, other: Topology) -> Replay:
    """Returns a flow on its `own` topology in the rows of the `other`, which is that network with upgrades.

    A branch that had no rating is not loaded, and a control that was not there stands where it starts.
    """
    buses = {name: row for row, name in enumerate(own.place)}
    branches = {name: row for row, names in enumerate(own.loaded_branches) for name in names}
    loading = np.pad(flow.loading, ((0, 1), (0, 0)))[
        [branches.get(names[0], -1) for names in other.loaded_branches]
    ]
    controls = {control.name: row for row, control in enumerate(own.controls)}
    positions = np.zeros((len(other.controls), *flow.losses_kw.shape), int)
    for row, control in enumerate(other.controls):
        positions[row] = flow.positions[controls[control.name]] if control.name in controls else control.start
    voltage = (
        flow.voltage
        if list(buses) == list(other.place)
        else flow.voltage[[buses[name] for name in other.place]]
    )
    return flow._replace(voltage=voltage, loading=loading, positions=positions)


def _when(time: Timeline, period: int, step: int) -> dict[str, Any]:
    return {"period": period, "step": step, "time": time.moment(period, step)}


def _violation(
    kind: int, feeder: Feeder | Mesh, flow: PowerFlow, limits: Limits, node: int, step: int
) -> dict[str, Any]:
    """Returns the record of one violation, with its place, value and limit in p.u., A or kW."""
    if kind == OVERLOAD:
        ratings = limits.ratings
        _, which = ratings.at(np.array([node]))
        currents = np.abs(flow.rated_current(which, np.full(len(which), step)))
        fullest = np.argmax(currents / ratings.max_current[which])
        rated = which[fullest]
        place, unit = {"branch": ratings.names[rated]}, "A"
        value, limit = np.array([currents[fullest], ratings.max_current[rated]]) * ratings.amperes[rated]
    elif limits.connection and kind >= IMPORT:
        place, unit = {"bus": feeder.buses[node][0]}, "kW"
        value = BASE_KVA * flow.supplied.real[step] * (1 if kind == IMPORT else -1)
        limit = round(BASE_KVA * limits.connection.most[kind - IMPORT], 9)
    else:
        place, unit = {"bus": feeder.points[node]}, "p.u."
        value = flow.voltage[node, step]
        limit = round(float(np.sqrt((limits.high, limits.low)[kind][node, 0]) * feeder.gain[node]), 10)
    sizes = {"value": float(value), "limit": float(limit), "by": float(abs(value - limit))}
    return {"kind": KINDS[kind], **place, **sizes, "unit": unit}


def severity(violation: dict[str, Any]) -> float:
    """Returns a violation's size in equivalent p.u. of voltage, so that different kinds can be ranked."""
    if violation["unit"] == "p.u.":
        return violation["by"]
    return OVERLOAD_WEIGHT * violation["by"] / violation["limit" if "branch" in violation else "value"]


def describe(violation: dict[str, Any]) -> str:
    """Describes a violation in a clause: what, where, when and by how much."""
    by = np.format_float_positional(violation["by"], 2, fractional=False, trim="-")
    if "branch" in violation:
        state = f"{named('branch', violation['branch'])} carries {violation['value']:.1f} A"
    elif violation["unit"] == "kW":
        state = f"the connection {violation['kind'].removeprefix('over_')}s {violation['value']:.1f} kW"
    else:
        state = f"{named('bus', violation['bus'])} is at {violation['value']:.4f} p.u."
    side = "below" if violation["kind"] == "under_voltage" else "above"
    return (
        f"{state} at {violation['time']}, {by} {violation['unit']} {side} its limit of {violation['limit']:g}"
    )
