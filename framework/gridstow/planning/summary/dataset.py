"""The labelled arrays of a result, from which a report draws everything."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from gridstow.evaluation.operated import OperatedDays, OperatedDesign
from gridstow.evaluation.project import cells_of
from gridstow.evaluation.replay import Replay
from gridstow.formulation.dispatch import OFFERED, Dispatch
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.grid.controls import CapacitorControl, Regulator
from gridstow.model.economics import COST_PARTS
from gridstow.model.service import CALLS
from gridstow.operation.operator import Operator
from gridstow.planning.summary.financials import cash_flow, payments, residual_value
from gridstow.planning.summary.yearly_margins import YearlyMargins

_TIME = ("period", "step")
_POWERS = ("p_kw", "q_kvar", "converter_loss_kw")


def dataset(operated: OperatedDesign, baseline: OperatedDays | None, costs: np.ndarray | None) -> xr.Dataset:
    """Returns the arrays. Over a project, flows and dispatch are year 1's, and daily extremes any year's."""
    first, year = operated.searched.states[0], operated.year
    operator, appraisal, before, after = first[:4]
    time = operator.study.timeline
    arrays = {
        "weight": ("period", time.weights),
        "day_label": ("period", _text(time.labels)),
        "hour": ("step", np.arange(time.steps) * time.step_hours),
        "price": (_TIME, np.array(operator.matrices.meter.price)),
        "loss_price": (("case", *_TIME), _loss_prices(operator)),
        **_network(operator, before, after),
        **_devices(first),
        **_positions(operator, before, after),
        **_for_export(operator.matrices, appraisal.run.x, first.dispatch),
        **_inverters(operator, after),
        **_services(first),
        "wear_per_year": ("name", [float(s.life.wear_per_year) for s in operated.widest.appraisal.sites]),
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
        if any(year.operator.matrices.storage.carries):
            arrays["day_soc"] = ("name", "day", "step"), _soc(year.states[0])[..., 1:]
            arrays["day_p_kw"] = ("name", "day", "step"), year.dispatch.sites.p_kw
    data = xr.Dataset(arrays, {index.name: index.to_numpy() for index in time.coords})
    if origin := operator.study.network.origin:
        data.attrs |= {"network_tool": origin.tool, "network_file": origin.file}
    if time.dates is not None:
        data = data.assign(date=("period", time.dates.to_numpy("datetime64[ns]")))
    return data.assign(_variables(operator.matrices, appraisal.run.x, {*data.variables, *data.dims, "day"}))


def _by_day(days: OperatedDays, worst: Any, figure: Callable[[Replay], np.ndarray]) -> tuple[Any, np.ndarray]:
    """Returns a daily figure at its worst over all states, as (case, day)."""
    return ("case", "day"), worst([[figure(s.before), figure(s.after)] for s in days.states], axis=0)


def project_arrays(
    plan: OperatedDays, baseline: OperatedDays | None, margins: YearlyMargins
) -> dict[str, Any]:
    """Returns the arrays by project year that an accounting adds if it follows the years."""
    years = plan.operator.study.economics.project_years
    study, appraisal = plan.operator.study, plan.appraisal
    cells, lives = cells_of(study, appraisal.design), [site.life.years for site in appraisal.purchases]
    ages = np.column_stack([cells.ages(lives, year)[:, -1] for year in range(1, years + 1)])
    health = [site.health(age) for site, age in zip(study.sites, ages, strict=True)]
    standing = [
        [sizes.energy_kwh for sizes in appraisal.design.standing(year).sites] for year in range(years + 1)
    ]

    def from_year_0(values: np.ndarray, start: float) -> np.ndarray:
        return np.pad(values, ((0, 0), (1, 0)), constant_values=start)

    return {
        "state_of_health": (("name", "year"), from_year_0(np.reshape(health, (-1, years)), 1)),
        **({"capacity_kwh": (("name", "year"), np.transpose(standing))} if appraisal.additions else {}),
        "residual_value": ("year", residual_value(plan, baseline)),
        "year_voltage_margin": (("case", "year"), from_year_0(margins.voltage, np.nan)),
        "year_loading": (("case", "year"), from_year_0(margins.loading, np.nan)),
    }


def _loss_prices(operator: Operator) -> np.ndarray:
    return np.stack([operator.matrices.meter.idle_loss_price, operator.matrices.meter.loss_price])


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
    closed = [(line.from_bus, line.to_bus) for line in study.network.branches if not line.open_end]
    # A transformer's star point is drawn at the bus that feeds it.
    feeding = {end: start for start, end in closed if records[end].is_internal}
    drawn = [(feeding.get(start, start), end) for start, end in closed if end not in feeding]
    drawn = [link for link in drawn if link[0] in supplied]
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
    """Returns the taps, numbered as in the network file, and how many steps of each capacitor are on."""
    controls, arrays = mesh.controls if (mesh := operator.study.topology.mesh) else (), dict[str, Any]()
    positions = np.stack([before.positions, after.positions])
    for kind, dim, name in (
        (Regulator, "regulator", "tap"),
        (CapacitorControl, "capacitor", "capacitor_steps"),
    ):
        if of_kind := {at: control for at, control in enumerate(controls) if isinstance(control, kind)}:
            first = np.array([control.first for control in of_kind.values()])
            arrays[dim] = _text(control.name for control in of_kind.values())
            arrays[name] = ("case", dim, *_TIME), positions[:, list(of_kind)] + first[:, None, None]
            if kind is CapacitorControl:
                arrays["capacitor_size"] = dim, [control.positions - 1 for control in of_kind.values()]
    return arrays


def _inverters(operator: Operator, flow: Replay) -> dict[str, Any]:
    """Returns what each local control adds to the power of its device."""
    if not (inverters := operator.study.topology.inverters):
        return {}
    return {
        "inverter_kind": ("inverter", _text(own.unit[0] for own in inverters)),
        "inverter_name": ("inverter", _text(own.unit[1] for own in inverters)),
        "inverter_added_kw": (("inverter", *_TIME), flow.changes_kva.real),
        "inverter_added_kvar": (("inverter", *_TIME), flow.changes_kva.imag),
    }


def _services(days: OperatedDays) -> dict[str, Any]:
    """Returns the offers. Each array `called_X` is X with all reserve of a direction fully called."""
    operator, dispatch, flows = days.operator, days.dispatch, days.after.calls
    if not dispatch.offers:
        return {}
    arrays: dict[str, Any] = {"service": _text(dispatch.offers)}
    for name in (*OFFERED, "income_per_hour"):
        arrays[f"offer_{name}"] = (
            ("service", "name", *_TIME),
            [getattr(own, name) for own in dispatch.offers.values()],
        )
    arrays["service_needed_kwh"] = (
        ("service", *_TIME),
        [rows.needed_kwh for rows in operator.matrices.services],
    )
    for name in ("called_share", "duration_hours"):
        arrays[f"service_{name}"] = (
            "service",
            [float(getattr(rows, name)) for rows in operator.matrices.services],
        )
    each = [_on_a_call(days, way) for way in flows]
    for name, (dims, _) in each[0].items() if each else ():
        arrays[f"called_{name}"] = ("call", *dims), [own[name][1] for own in each]
    return arrays | ({"call": _text(flows)} if flows else {})


def _on_a_call(days: OperatedDays, way: str) -> dict[str, Any]:
    """Returns the arrays that a full call changes, without their dimension `case`."""
    operator, flow = days.operator, days.after.calls[way]
    called = days._replace(after=flow).dispatch
    added = CALLS[way] * called.offered_kw(way) - called.called_kw
    arrays: dict[str, Any] = {
        "p_kw": (("name", *_TIME), called.sites.p_kw + added),
        "q_kvar": (("name", *_TIME), called.sites.q_kvar),
        "voltage": (("bus", *_TIME), flow.voltage),
        "loading": (("branch", "period"), flow.loading),
        "losses_kw": (_TIME, flow.losses_kw),
        "supplied_kw": (_TIME, flow.supplied_kw),
    }
    if called.phases:
        legs = [own.p_kw + added[called.sites.names.index(name)] / 3 for name, own in called.phases.items()]
        arrays["phase_p_kw"] = ("four_leg_site", "phase", *_TIME), legs
    positions, inverters = _positions(operator, flow, flow), _inverters(operator, flow)
    arrays |= {
        name: (own[0][1:], own[1][1]) for name in ("tap", "capacitor_steps") if (own := positions.get(name))
    }
    return arrays | {name: own for name, own in inverters.items() if name.startswith("inverter_added")}


def _for_export(matrices: MatrixModel, x: np.ndarray, dispatch: Dispatch) -> dict[str, Any]:
    """Returns the power of each load and plant at rated voltage and of four-leg phases, and source shapes."""
    time, arrays = matrices.study.timeline, dict[str, Any]()
    shape = (-1, time.periods, time.steps)
    if matrices.year != 1:  # it may share the first year's equations, and with them its loads
        matrices = matrices.with_own_devices()
    feeds = [feed for feed in matrices.devices.feeds if feed.kind != "storage"]
    if matrices.study.network.origin and feeds:
        arrays["unit_name"] = "unit", _text(name for feed in feeds for name in feed.names)
        arrays["unit_kind"] = "unit", _text(feed.kind for feed in feeds for _ in feed.names)
        arrays["unit_bus"] = "unit", _text(bus for feed in feeds for bus in feed.buses)
        for side, name in enumerate(("unit_p_kw", "unit_q_kvar")):
            fed = [matrices.columns.lower(feed.power[side])(x).reshape(shape) for feed in feeds]
            arrays[name] = ("unit", *_TIME), np.concatenate(fed)
    if sources := [source for source, _ in matrices.study.topology.source_ports()]:
        arrays["source"] = _text(source.name for source in sources)
        arrays["source_pu"] = ("source", *_TIME), [time.values(source.profile) for source in sources]
    if dispatch.phases:
        arrays |= {"four_leg_site": _text(dispatch.phases), "phase": [1, 2, 3]}
        for name in ("p_kw", "q_kvar"):
            powers = [getattr(phases, name) for phases in dispatch.phases.values()]
            arrays[f"phase_{name}"] = ("four_leg_site", "phase", *_TIME), powers
    return arrays


def _soc(days: OperatedDays) -> np.ndarray:
    """Returns each site's state of charge as (site, period, step + 1), from midnight."""
    per_kwh = [1 / sizes.energy_kwh if sizes.energy_kwh > 0 else 0 for sizes in days.appraisal.design.sites]
    return days.dispatch.stored_kwh * np.reshape(per_kwh, (-1, 1, 1))


def _variables(matrices: MatrixModel, x: np.ndarray, taken: Collection[Any]) -> dict[str, xr.DataArray]:
    """Returns every variable of every component, by its name in the model. `taken` names are in use."""
    devices, found = matrices.devices, {}
    values = np.append(x * matrices.columns.scale, np.nan)
    others = list(matrices.injections.devices.names)
    for kind, part in devices.components:
        for name, variable in devices.model.linopy.variables.items():
            if name.startswith(f"{part.label}-"):
                arr = matrices.columns.labelled(variable, values).reset_coords(drop=True)
                strange = (dim for dim in arr.dims if dim not in ("name", *_TIME))
                arr = arr.rename({dim: f"{part.label}-{dim}" for dim in strange if dim in taken})
                if "name" in arr.dims and kind == "line":
                    arr = arr.rename(name="branch").drop_vars("branch")
                elif "name" in arr.dims and kind in ("load", "pv"):
                    arr = arr.reindex(name=list(dict.fromkeys(others))).sel(name=others).rename(name="device")
                elif "name" in arr.dims:
                    arr = arr.reindex(name=[site.name for site in matrices.sites])
                words = {
                    dim: _text(arr[dim].values) for dim in arr.coords if arr[dim].dtype.kind not in "iufM"
                }
                arr = arr.assign_coords(words).drop_vars(["name", "device", *_TIME], errors="ignore")
                found[name.replace("/", "_")] = arr
    return found


def _devices(days: OperatedDays) -> dict[str, Any]:
    dispatch, soc = days.dispatch, _soc(days)
    # An empty site's variables hold only the solver's tolerance.
    built = np.reshape([sizes.built for sizes in days.appraisal.design.sites], (-1, 1, 1))
    arrays = {"name": _text(dispatch.sites.names), "device": _text(dispatch.devices.names)}
    return arrays | {
        **{name: (("name", *_TIME), getattr(dispatch.sites, name) * built + 0.0) for name in _POWERS},
        **{f"device_{name}": (("device", *_TIME), getattr(dispatch.devices, name)) for name in _POWERS},
        "soc": (("name", *_TIME), soc[..., 1:]),
        "midnight_soc": (("name", "period"), soc[..., 0]),
    }
