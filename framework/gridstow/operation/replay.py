"""The exact power flow of a whole run, by the user's own buses and branches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridstow.errors import named
from gridstow.grid.feeder import BASE_KVA, Feeder
from gridstow.grid.mesh.mesh import Mesh
from gridstow.grid.powerflow import PowerFlow, controlled_flow
from gridstow.model.timeline import Timeline
from gridstow.operation.limits import IMPORT, OVERLOAD, OVERLOAD_WEIGHT, Limits
from gridstow.operation.operator import Operator

KINDS = ("over_voltage", "under_voltage", "overload", "over_import", "over_export")
_VALUES_AT_ONCE = 200_000
_Miss = tuple[float, dict[str, Any], tuple[int, int]]  # with its excess and its place


class Replay(NamedTuple):
    voltage: np.ndarray  # (bus, period, step), the buses in the order of the topology's `place`
    loading: np.ndarray  # (branch, period): the day's highest current over its limit
    losses_kw: np.ndarray  # (period, step)
    supplied_kw: np.ndarray  # (period, step), by all sources
    excess: np.ndarray  # (kind, period): the day's worst of each kind, as in `Limits.excess`
    misses: list[dict[str, Any]]  # the worst of each kind on each feeder, worst first
    cone_gap: float
    metered_kw: np.ndarray  # (period, step): all that is drawn at the buses, less all that is fed in
    failing: list[int]  # the periods in which a limit is missed, worst first
    positions: np.ndarray  # (control, period, step), of tap changers and switched capacitors, from 0
    is_hunting: np.ndarray  # the same: where one finds no position that it is content with
    places: list[tuple[int, int]]  # of each miss: its feeder, and its row in `Limits.excess`


def replay(
    operator: Operator, x: np.ndarray, tolerance: float, uncontrolled: Sequence[np.ndarray] | None = None
) -> Replay:
    """Limits passed by more than `tolerance` count as missed. `uncontrolled` takes the operator's place."""
    compiled, time, topology = operator.compiled, operator.study.timeline, operator.study.topology
    shape = (time.periods, time.steps)
    voltages, loadings, gap = [], [], 0.0
    misses: list[_Miss] = []
    losses, supplied = np.zeros(shape), np.zeros(shape)
    worst = np.full((operator.limits[0].kinds, time.periods), -np.inf)
    metered, count = np.zeros(shape), len(topology.mesh.controls) if topology.mesh else 0
    positions, is_hunting = np.zeros((count, *shape), int), np.zeros((count, *shape), bool)
    for number, (feeder, limits) in enumerate(zip(topology.feeders, operator.limits, strict=True)):
        nodes, directions, matrix = compiled.controls[number]
        controls = (matrix @ x).reshape(*shape, len(nodes)).transpose(2, 0, 1) * directions[:, None, None]
        voltage = np.empty((len(feeder), *shape))
        loading = np.empty((len(feeder.loaded_branches), time.periods))
        found: dict[int, _Miss] = {}
        days = max(1, _VALUES_AT_ONCE // (len(feeder) * time.steps))
        for first in range(0, time.periods, days):
            span = slice(first, first + days)
            known = (uncontrolled or compiled.uncontrolled)[number][:, span]
            power, by_day = known.copy(), known.shape[1:]
            np.add.at(power, nodes, controls[:, span])
            metered[span] -= BASE_KVA * power.real.sum(axis=0)
            flow = controlled_flow(
                feeder, *(own.reshape(len(own), math.prod(by_day)) for own in (known, power))
            )
            voltage[:, span] = flow.voltage.reshape(-1, *by_day)
            loading[:, span] = flow.branch_loading().reshape(-1, *by_day).max(axis=2)
            positions[:, span], is_hunting[:, span] = (
                own.reshape(-1, *by_day) for own in (flow.positions, flow.is_hunting)
            )
            losses[span] += BASE_KVA * flow.losses.reshape(-1, time.steps)
            supplied[span] += BASE_KVA * flow.supplied.real.reshape(-1, time.steps)
            gap = max(gap, flow.cone_gap)
            excess = limits.excess(flow)
            daily = excess.reshape(len(excess), -1, *by_day).max(axis=(1, 3))
            worst[:, span] = np.maximum(worst[:, span], daily)
            for kind, own in enumerate(excess):
                node, step = divmod(int(np.argmax(own)), own.shape[1])
                if own[node, step] > found.get(kind, (tolerance,))[0]:
                    when = _when(time, *divmod(first * time.steps + step, time.steps))
                    miss = _miss(kind, feeder, flow, limits, node, step) | when
                    found[kind] = own[node, step], miss, (number, node)
        voltages.append(voltage)
        loadings.append(loading)
        misses += found.values()
    by_bus = np.array([voltages[number][node] for number, node in topology.place.values()])
    misses.sort(key=lambda own: -own[0])
    daily = worst.max(axis=0)
    failing = [day for day in np.argsort(-daily, kind="stable").tolist() if daily[day] > tolerance]
    return Replay(
        by_bus,
        np.concatenate(loadings),
        losses,
        supplied,
        worst,
        [miss for _, miss, _ in misses],
        gap,
        metered,
        failing,
        positions,
        is_hunting,
        [place for *_, place in misses],
    )


def _when(time: Timeline, period: int, step: int) -> dict[str, Any]:
    return {"period": period, "step": step, "time": time.moment(period, step)}


def _miss(
    kind: int, feeder: Feeder | Mesh, flow: PowerFlow, limits: Limits, node: int, step: int
) -> dict[str, Any]:
    if kind == OVERLOAD:
        ratings = limits.ratings
        _, which = ratings.at(np.array([node]))
        currents = np.abs(flow.rated_current(which, np.full(len(which), step)))
        fullest = np.argmax(currents / ratings.max_current[which])
        own = which[fullest]
        place, unit = {"branch": ratings.names[own]}, "A"
        value, limit = np.array([currents[fullest], ratings.max_current[own]]) * ratings.amperes[own]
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


def severity(miss: dict[str, Any]) -> float:
    """In about p.u. of voltage."""
    if miss["unit"] == "p.u.":
        return miss["by"]
    return OVERLOAD_WEIGHT * miss["by"] / miss["limit" if "branch" in miss else "value"]


def describe(miss: dict[str, Any]) -> str:
    """A miss as a clause: what, where, when and by how much."""
    by = np.format_float_positional(miss["by"], 2, fractional=False, trim="-")
    if "branch" in miss:
        state = f"{named('branch', miss['branch'])} carries {miss['value']:.1f} A"
    elif miss["unit"] == "kW":
        state = f"the connection {miss['kind'].removeprefix('over_')}s {miss['value']:.1f} kW"
    else:
        state = f"{named('bus', miss['bus'])} is at {miss['value']:.4f} p.u."
    side = "below" if miss["kind"] == "under_voltage" else "above"
    return f"{state} at {miss['time']}, {by} {miss['unit']} {side} its limit of {miss['limit']:g}"
