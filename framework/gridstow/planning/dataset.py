"""The arrays of a result, labelled: all that a report draws."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from gridstow.grid.controls import CapacitorControl, Regulator
from gridstow.model.economics import COST_PARTS
from gridstow.operation.compiled import Compiled
from gridstow.operation.lifetime import Course
from gridstow.operation.net_cost import Appraisal, stored_kwh
from gridstow.operation.operator import Operator
from gridstow.operation.replay import Replay
from gridstow.planning.financials import cash_flow, payments, residual_value
from gridstow.planning.operated import OperatedDays, OperatedDesign
from gridstow.planning.yearly_margins import YearlyMargins

_TIME = ("period", "step")


def dataset(operated: OperatedDesign, baseline: OperatedDays | None, costs: np.ndarray | None) -> xr.Dataset:
    """Of a whole life, flows and dispatch are the first year's, and each day's extremes those of any year."""
    (operator, appraisal, before, after, *_), year = operated.searched.states[0], operated.year
    time = operator.study.timeline
    arrays = {
        "weight": ("period", time.weights),
        "day_label": ("period", _text(time.labels)),
        "hour": ("step", np.arange(time.steps) * time.step_hours),
        "price": (_TIME, np.array(operator.compiled.price)),
        "loss_price": (("case", *_TIME), _loss_prices(operator)),
        **_network(operator, before, after),
        **_devices(operator, appraisal),
        **_positions(operator, before, after),
        **_for_export(operator.compiled, appraisal.run.x),
        "wear_per_year": ("name", [float(own.life.wear_per_year) for own in operated.widest.appraisal.sites]),
        "year": np.arange(operator.study.economics.project_years + 1),
        "part": _text(COST_PARTS),
        "payments": (("part", "year"), payments(operated.widest, baseline)),
        "cash_flow": ("year", cash_flow(operated.widest, baseline)),
    }
    if costs is not None:
        arrays["searched_net_cost"] = ("evaluation", costs)
    if year:
        flows = (year.before, year.after)
        arrays |= {
            "day": _text(year.labels),
            "day_v_min": _by_day(year, np.min, lambda flow: flow.voltage.min(axis=(0, 2))),
            "day_v_max": _by_day(year, np.max, lambda flow: flow.voltage.max(axis=(0, 2))),
            "day_loading": _by_day(year, np.max, lambda flow: flow.loading.max(axis=0, initial=0)),
            "day_excess": _by_day(year, np.max, lambda flow: flow.excess.max(axis=0)),
            "day_import_kw": _by_day(year, np.max, lambda flow: flow.supplied_kw.max(axis=1)),
            "day_export_kw": _by_day(year, np.max, lambda flow: -flow.supplied_kw.min(axis=1)),
            "day_weight": ("day", year.operator.study.timeline.weights),
            "day_loss_price": (("case", "day", "step"), _loss_prices(year.operator)),
            "day_metered_kw": (("case", "day", "step"), [flow.metered_kw for flow in flows]),
            "day_losses_kw": (("case", "day", "step"), [flow.losses_kw for flow in flows]),
        }
        if any(year.operator.compiled.carries):
            first = year.states[0]
            fed = first.operator.compiled.storage_kw(first.appraisal.run.x)
            arrays["day_soc"] = ("name", "day", "step"), _soc(first.operator, first.appraisal)[..., 1:]
            arrays["day_p_kw"] = ("name", "day", "step"), fed.reshape(len(appraisal.sites), -1, time.steps)
    data = xr.Dataset(arrays, {index.name: index.to_numpy() for index in time.coords})
    if origin := operator.study.network.origin:
        data.attrs |= {"network_tool": origin.tool, "network_file": origin.file}
    if time.dates is not None:
        data = data.assign(date=("period", time.dates.to_numpy("datetime64[ns]")))
    return data.assign(_variables(operator.compiled, appraisal.run.x, {*data.variables, *data.dims, "day"}))


def _by_day(days: OperatedDays, worst: Any, figure: Callable[[Replay], np.ndarray]) -> tuple[Any, np.ndarray]:
    return ("case", "day"), worst([[figure(own.before), figure(own.after)] for own in days.states], axis=0)


def life_arrays(
    plan: OperatedDays, baseline: OperatedDays | None, course: Course, margins: YearlyMargins
) -> dict[str, Any]:
    """What lifetime accounting adds."""

    def from_year_0(values: np.ndarray, start: float) -> np.ndarray:
        return np.pad(values, ((0, 0), (1, 0)), constant_values=start)

    return {
        "state_of_health": (("name", "year"), from_year_0(course.health, 1)),
        "residual_value": ("year", residual_value(plan, baseline)),
        "year_voltage_margin": (("case", "year"), from_year_0(margins.voltage, np.nan)),
        "year_loading": (("case", "year"), from_year_0(margins.loading, np.nan)),
    }


def _loss_prices(operator: Operator) -> np.ndarray:
    return np.stack([operator.compiled.idle_loss_price, operator.compiled.loss_price])


def _text(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=str)


def _network(operator: Operator, before: Replay, after: Replay) -> dict[str, Any]:
    study, topology = operator.study, operator.study.topology
    records = {bus.name: bus for bus in study.network.buses}
    buses, supplied = [records[name] for name in topology.buses], set(topology.buses)
    by_phase = {}
    if wiring := study.network.wiring:
        phases = _text("-".join(map(str, point.phases)) for point in wiring.points)
        by_phase = {"bus_name": ("bus", _text(topology.buses)), "bus_phase": ("bus", phases)}
    sunny = {plant.bus.lower().partition(".")[0] if wiring else plant.bus for plant in study.network.pv}
    limits = study.voltage_limits
    position = np.array([bus.position or (np.nan, np.nan) for bus in buses], float)
    closed = [(own.from_bus, own.to_bus) for own in study.network.branches if not own.open_end]
    # A transformer's star point is drawn at the bus that feeds it.
    feeding = {end: start for start, end in closed if records[end].is_internal}
    drawn = [(feeding.get(start, start), end) for start, end in closed if end not in feeding]
    drawn = [own for own in drawn if own[0] in supplied]
    return {
        "case": _text(["before", "after"]),
        "bus": _text(topology.place),
        "bus_label": ("bus", _text(bus.label for bus in buses)),
        "is_source": ("bus", topology.is_source),
        **by_phase,
        "has_pv": ("bus", [name in sunny for name in topology.buses]),
        "v_min_limit": ("bus", limits[:, 0]),
        "v_max_limit": ("bus", limits[:, 1]),
        "x": ("bus", position[:, 0]),
        "y": ("bus", position[:, 1]),
        "from_bus": ("link", _text(start for start, _ in drawn)),
        "to_bus": ("link", _text(end for _, end in drawn)),
        "branch": _text(name for feeder in topology.feeders for name in feeder.loaded_branches),
        "voltage": (("case", "bus", *_TIME), np.stack([before.voltage, after.voltage])),
        "loading": (("case", "branch", "period"), np.stack([before.loading, after.loading])),
        "losses_kw": (("case", *_TIME), np.stack([before.losses_kw, after.losses_kw])),
        "supplied_kw": (("case", *_TIME), np.stack([before.supplied_kw, after.supplied_kw])),
        "metered_kw": (("case", *_TIME), np.stack([before.metered_kw, after.metered_kw])),
    }


def _positions(operator: Operator, before: Replay, after: Replay) -> dict[str, Any]:
    """Taps by the numbers of their file, and the steps of each switched capacitor that are on."""
    controls, arrays = mesh.controls if (mesh := operator.study.topology.mesh) else (), dict[str, Any]()
    positions = np.stack([before.positions, after.positions])
    for kind, dim, name in (
        (Regulator, "regulator", "tap"),
        (CapacitorControl, "capacitor", "capacitor_steps"),
    ):
        if own := {at: control for at, control in enumerate(controls) if isinstance(control, kind)}:
            first = np.array([control.first for control in own.values()])
            arrays[dim] = _text(control.name for control in own.values())
            arrays[name] = ("case", dim, *_TIME), positions[:, list(own)] + first[:, None, None]
            if kind is CapacitorControl:
                arrays["capacitor_size"] = dim, [control.positions - 1 for control in own.values()]
    return arrays


def _for_export(compiled: Compiled, x: np.ndarray) -> dict[str, Any]:
    """The power of each load and plant at rated voltage and of each four-leg phase, and sources' shapes."""
    time, arrays = compiled.study.timeline, dict[str, Any]()
    shape = (-1, time.periods, time.steps)
    feeds = [feed for feed in compiled.devices.feeds if feed.kind != "storage"]
    if compiled.study.network.origin and feeds:
        arrays["unit_name"] = "unit", _text(name for feed in feeds for name in feed.names)
        arrays["unit_kind"] = "unit", _text(feed.kind for feed in feeds for _ in feed.names)
        arrays["unit_bus"] = "unit", _text(bus for feed in feeds for bus in feed.buses)
        for side, name in enumerate(("unit_p_kw", "unit_q_kvar")):
            fed = [compiled.columns.lower(feed.power[side])(x).reshape(shape) for feed in feeds]
            arrays[name] = ("unit", *_TIME), np.concatenate(fed)
    if sources := [source for source, _ in compiled.study.topology.source_ports()]:
        arrays["source"] = _text(own.name for own in sources)
        arrays["source_pu"] = ("source", *_TIME), [time.values(own.profile) for own in sources]
    if compiled.phases:
        arrays |= {"four_leg_site": _text(compiled.phases), "phase": [1, 2, 3]}
        for name in ("p_kw", "q_kvar"):
            legs = [[getattr(leg, name)(x) for leg in own] for own in compiled.phases.values()]
            arrays[f"phase_{name}"] = (
                ("four_leg_site", "phase", *_TIME),
                np.reshape(legs, (len(legs), *shape)),
            )
    return arrays


def _soc(operator: Operator, appraisal: Appraisal) -> np.ndarray:
    per_kwh = [1 / own.energy_kwh if own.energy_kwh > 0 else 0 for own in appraisal.design.sites]
    return stored_kwh(operator, appraisal.run.x) * np.reshape(per_kwh, (-1, 1, 1))


def _variables(compiled: Compiled, x: np.ndarray, taken: Collection[Any]) -> dict[str, xr.DataArray]:
    """Every variable of every component, under its name in the model."""
    devices, found = compiled.devices, {}
    values = np.append(x * compiled.columns.scale, np.nan)
    others = [device.name for device in compiled.controlled if device.kind != "storage"]
    for kind, part in devices.components:
        for name, variable in devices.model.linopy.variables.items():
            if name.startswith(f"{part.label}-"):
                own = compiled.columns.labelled(variable, values).reset_coords(drop=True)
                strange = (dim for dim in own.dims if dim not in ("name", *_TIME))
                own = own.rename({dim: f"{part.label}-{dim}" for dim in strange if dim in taken})
                if "name" in own.dims and kind == "line":
                    own = own.rename(name="branch").drop_vars("branch")
                elif "name" in own.dims and kind in ("load", "pv"):
                    own = own.reindex(name=list(dict.fromkeys(others))).sel(name=others).rename(name="device")
                elif "name" in own.dims:
                    own = own.reindex(name=[site.name for site in compiled.sites])
                words = {
                    dim: _text(own[dim].values) for dim in own.coords if own[dim].dtype.kind not in "iufM"
                }
                own = own.assign_coords(words).drop_vars(["name", "device", *_TIME], errors="ignore")
                found[name.replace("/", "_")] = own
    return found


def _devices(operator: Operator, appraisal: Appraisal) -> dict[str, Any]:
    time, x = operator.study.timeline, appraisal.run.x
    shape = (-1, time.periods, time.steps)
    storage = {device.name: device for device in operator.compiled.controlled if device.kind == "storage"}
    others = [device for device in operator.compiled.controlled if device.kind != "storage"]
    # An empty site's variables hold only the solver's tolerance.
    sites = [(storage[own.sizes.name], own, float(own.sizes.built)) for own in appraisal.sites]
    soc = _soc(operator, appraisal)
    built = np.reshape([built for *_, built in sites], (-1, 1, 1))
    inverter_loss = operator.compiled.converter_loss_kw("pv", [device.name for device in others])(x)
    is_plant = np.reshape([device.kind == "pv" for device in others], (-1, 1, 1))
    return {
        "name": _text(own.sizes.name for own in appraisal.sites),
        "p_kw": (
            ("name", *_TIME),
            np.reshape([device.p_kw(x) * built + 0.0 for device, _, built in sites], shape),
        ),
        "q_kvar": (
            ("name", *_TIME),
            np.reshape([device.q_kvar(x) * built + 0.0 for device, _, built in sites], shape),
        ),
        "converter_loss_kw": (
            ("name", *_TIME),
            operator.compiled.storage_loss_kw(x).reshape(shape) * built + 0.0,
        ),
        "device_converter_loss_kw": (("device", *_TIME), inverter_loss.reshape(shape) * is_plant),
        "soc": (("name", *_TIME), soc[..., 1:]),
        "midnight_soc": (("name", "period"), soc[..., 0]),
        "device": _text(device.name for device in others),
        "device_p_kw": (("device", *_TIME), np.reshape([device.p_kw(x) for device in others], shape)),
        "device_q_kvar": (("device", *_TIME), np.reshape([device.q_kvar(x) for device in others], shape)),
    }
