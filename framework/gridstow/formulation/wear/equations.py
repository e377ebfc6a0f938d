"""The surrogate of `surrogate.py` as rows of the model, so that the dispatch can price or limit wear."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from linopy import LinearExpression

from gridstow.formulation.wear.planes import Planes
from gridstow.formulation.wear.surrogate import DAYS, WearSurrogate
from gridstow.model.components import Sizes, Terminals
from gridstow.model.equations import Linear, Model, Part
from gridstow.study.site import Site

LABEL = "wear"
_BY_DAY, _BY_STEP = ("name", "period"), ("name", "period", "step")


def add_wear(
    model: Model, sites: Sequence[Site], sizes: Sizes, cells: Terminals
) -> dict[str, LinearExpression]:
    """Add the rows, and return the yearly wear times capacity (kWh) of each site that wears with use."""
    hours = model.timeline.step_hours
    curves = {site.name: WearSurrogate.at(site, hours) for site in sites if site.energy_kwh.max}
    sites = [site for site in sites if site.name in curves and curves[site.name].depends_on_use]
    if not sites:
        return {}
    part = model.part(LABEL, [site.name for site in sites], [site.battery for site in sites])
    fits, time = [curves[site.name] for site in sites], part.timeline
    capacity, stored = sizes.energy_kwh.sel(name=part.names), cells.stored_kwh.sel(name=part.names)
    low, high = map(part.by_name, np.transpose([curve.limits for curve in fits]))
    rise = part.by_name([curve.rise for curve in fits])

    top, bottom = (part.variable(name, over=_BY_DAY) for name in ("top_kwh", "bottom_kwh"))
    part.constrain("top", top >= stored)
    part.constrain("bottom", bottom <= stored)
    part.constrain("highest_top", top <= capacity * high)
    part.constrain("lowest_bottom", bottom >= capacity * low)
    further = part.variable("further_kwh", lower=0, over=_BY_DAY)
    discharged = cells.discharge_kw.sel(name=part.names).sum("step")
    throughput = discharged * (time.step_hours / part["discharge_efficiency"])
    part.constrain("further_cycles", further + top - bottom >= throughput)

    cycling = (
        _convex(part, "deepest_cycle", [curve.cycle for curve in fits], top - bottom, capacity)
        + _convex(part, "other_cycles", [curve.further for curve in fits], further, capacity)
        + (bottom - capacity * low) * rise.clip(min=0)
        + (top - capacity * high) * rise.clip(max=0)
    )
    of_steps = {
        "charging_rate": cells.charge_kw.sel(name=part.names) * part["charge_efficiency"],
        "discharging_rate": cells.discharge_kw.sel(name=part.names) / part["discharge_efficiency"],
        "dwell": stored,
    }
    for name, quantity in of_steps.items():
        if any(terms := [getattr(curve.by_step, name) for curve in fits]):
            terms = [term or Planes(np.zeros(1), np.zeros(1)) for term in terms]
            cycling += _convex(part, name, terms, quantity, capacity, _BY_STEP).sum("step") / time.steps
    days = xr.DataArray(time.weights, time.coords[:1])
    daily = cycling * (days / DAYS)
    if any(np.any(curve.rest) for curve in fits):
        mean = part.variable("mean_kwh", over=_BY_DAY)
        part.constrain("mean", mean == stored.sum("step") / time.steps)
        daily += _convex(part, "rest", [curve.rest for curve in fits], mean, capacity) * (days / days.sum())
    yearly = daily.sum("period")
    return {site.name: yearly.sel(name=[site.name]) for site in sites}


def _convex(
    part: Part,
    name: str,
    curves: Sequence[Planes],
    kwh: Linear,
    capacity: Linear,
    over: Sequence[str] = _BY_DAY,
) -> LinearExpression:
    """Return an epigraph expression for capacity × curve(kwh / capacity), which is convex in both."""
    counts = [len(curve.slopes) for curve in curves]
    padded = np.array([np.pad(np.array(fn), ((0, 0), (0, max(counts) - len(fn.slopes)))) for fn in curves])
    scale = np.abs(padded).max(axis=(1, 2))
    coords = {"name": part.names, "plane": np.arange(max(counts))}
    slopes, intercepts = (
        xr.DataArray(padded[:, i] / (scale + (scale == 0))[:, None], coords) for i in (0, 1)
    )
    value = part.variable(f"{name}_kwh", over=over)
    is_real = xr.DataArray(np.arange(max(counts)) < np.c_[counts], coords)
    part.constrain(name, kwh * slopes + capacity * intercepts - value <= 0, where=is_real)
    return value * part.by_name(scale)
