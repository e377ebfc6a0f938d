"""What the reported flows, and the verdict on them, must obey."""

from __future__ import annotations

import numpy as np

from gridstow.grid.network import CONNECTION_KEYS, Injection
from gridstow.results.plan import Plan
from gridstow.study.study import Study
from gridstow.testing.cone_law import judge_cone
from gridstow.testing.law import at_least, at_most, equal, require
from gridstow.testing.nodal import NodalFlow, nodal_flow
from gridstow.testing.storage_laws import TOLERANCE_KW, standby_share

_TOLERANCE_PU = 1e-6
_TOLERANCE_LOADING = 1e-5


def _fed_kva(study: Study, plan: Plan, added_kw: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Into each bus if nothing is done, and in the plan with `added_kw` more from its sites."""
    network, data = study.network, plan.data
    row = {bus.name: i for i, bus in enumerate(network.buses)}
    idle = np.zeros((len(row), study.timeline.periods, study.timeline.steps), complex)
    fed = idle.copy()
    for sign, units in ((-1, network.loads), (1, network.pv), (1, network.generators)):
        for unit in units:
            power = sign * profile(study, unit)
            idle[row[unit.bus]] += power
            fed[row[unit.bus]] += _controlled(plan, unit, power, sign) if unit.name in data.device else power
    for site in study.sites:
        fed[row[site.bus]] += (data.p_kw + added_kw + 1j * data.q_kvar).sel(name=site.name).values
    return idle, fed


def judge_limits(law: str, study: Study, plan: Plan, added_kw: np.ndarray) -> None:
    """With more power from each site, as (site, period, step)."""
    fed = _fed_kva(study, plan, added_kw)[1]
    flow = nodal_flow(study.network, fed)
    _within_limits(law, study, flow, flow.shunt_kw - fed.real.sum(axis=0) + flow.losses_kw)


def _within_limits(law: str, study: Study, flow: NodalFlow, supplied_kw: np.ndarray) -> None:
    outside, overload = _excess(study, flow)
    at_most(
        law, "the kW past the connection's limit", _past_the_connection(study, supplied_kw), 0, TOLERANCE_KW
    )
    at_most(law, "the p.u. outside the voltage limits", outside, 0, _TOLERANCE_PU)
    at_most(law, "the share over the current limit", overload, 0, _TOLERANCE_LOADING)


def judge_network(study: Study, plan: Plan, has_standing_loss: bool) -> None:
    network, data = study.network, plan.data
    idle, fed = _fed_kva(study, plan)
    before, after = nodal_flow(network, idle), nodal_flow(network, fed)
    for case, power, flow, balance_law, flow_law in (
        ("before", idle, before, "idle", "idle"),
        ("after", fed, after, "power_balance", "power_flow"),
    ):
        said = data.sel(case=case, bus=[bus.name for bus in network.buses])
        needed = flow.shunt_kw - power.real.sum(axis=0) + said.losses_kw.values
        equal(balance_law, "the kW supplied", said.supplied_kw.values, needed, TOLERANCE_KW)
        equal(flow_law, "the voltage", said.voltage.values, flow.voltage, _TOLERANCE_PU)
        equal(flow_law, "the kW lost", said.losses_kw.values, flow.losses_kw, TOLERANCE_KW)
    judge_cone(study, plan, after)

    passed_before, passed = _past_the_connection(study, data.supplied_kw.values)
    if plan.feasible:
        _within_limits("limits", study, after, data.supplied_kw.values[1])
    elif not _has_own_obstacle(study, plan, has_standing_loss):
        cases = [("the dispatch", after, passed), ("doing nothing", before, passed_before)]
        # The arrays are those of the first year, with new cells.
        is_later = any("year" in miss for miss in plan.summary["check"]["misses"])
        for what, flow, past in () if is_later else cases:
            misses = max(excess.max(initial=-1) for excess in (*_excess(study, flow), past)) > 0
            require("verdict", misses, f"{what} keeps all limits, yet: {plan.summary['message'].rstrip('.')}")


def _has_own_obstacle(study: Study, plan: Plan, has_standing_loss: bool) -> bool:
    """A battery that leaks cannot do nothing, and sizes or lines can have rules of their own."""
    leaks = has_standing_loss or any(
        site.battery.self_discharge_per_day or standby_share(site.pcs) for site in study.sites
    )
    return (
        leaks
        or bool(study.required_services)
        or not study.line.projectable
        or "the sizes break" in (plan.summary["check"]["obstacle"] or "")
    )


def profile(study: Study, unit: Injection) -> np.ndarray:
    active = study.timeline.values(unit.profile or 1)
    reactive = study.timeline.values(unit.q_profile or unit.profile or 1)
    return active * (1 if unit.p_kw is None else unit.p_kw) + 1j * reactive * unit.q_kvar


def _controlled(plan: Plan, unit: Injection, offered: np.ndarray, sign: int) -> np.ndarray:
    """What a load (sign -1) or a plant under control is reported to feed in."""
    said, what = plan.data.sel(device=unit.name), f"the kW fed in by {unit.name}"
    p_kw = said.device_p_kw.values
    if sign < 0:
        at_most("load_demand", what, p_kw, offered.real.clip(min=0), TOLERANCE_KW)
    else:
        given = p_kw + said.device_converter_loss_kw.values
        at_most("pv_output", what, given, offered.real.clip(min=0), TOLERANCE_KW)
        at_least("pv_output", what, given, offered.real.clip(max=0), TOLERANCE_KW)
    return p_kw + 1j * said.device_q_kvar.values


def _excess(study: Study, flow: NodalFlow) -> tuple[np.ndarray, np.ndarray]:
    """By bus the p.u. outside its limits, and by branch the share over its rating."""
    buses, branches = study.network.buses, study.network.branches
    limits = [study.voltage.limits(bus) if bus.slack_pu is None else (0, np.inf) for bus in buses]
    low, high = np.transpose(limits)[..., None, None]
    ratings = np.reshape([branch.max_current_a for branch in branches], (-1, 1, 1))
    return np.maximum(low - flow.voltage, flow.voltage - high), flow.current_a / ratings - 1


def _past_the_connection(study: Study, supplied_kw: np.ndarray) -> np.ndarray:
    """The kW by which each step passes a limit of the connection."""
    imported, exported = (study.network.connection_limits.get(key, np.inf) for key in CONNECTION_KEYS)
    return np.maximum(supplied_kw - imported, -supplied_kw - exported).clip(min=-1)
