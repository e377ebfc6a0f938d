"""The surrogate of `surrogate.py` as rows of the model, so that the dispatch can price or limit wear."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable

from gridstow.formulation.sums import Term, against_zero, times, total
from gridstow.formulation.wear.planes import Planes
from gridstow.formulation.wear.surrogate import DAYS, WearSurrogate
from gridstow.model.components import Sizes, Terminals
from gridstow.model.equations import Model, Part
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
    variables = (sizes.energy_kwh, cells.stored_kwh, cells.charge_kw, cells.discharge_kw)
    capacity, stored, charge, discharge = (variable.sel(name=part.names) for variable in variables)
    low, high = map(part.by_name, np.transpose([curve.limits for curve in fits]))
    rise = part.by_name([curve.rise for curve in fits])

    top, bottom = (part.variable(name, over=_BY_DAY) for name in ("top_kwh", "bottom_kwh"))
    above_floor, above_ceiling = [(1, bottom), (-low, capacity)], [(1, top), (-high, capacity)]
    part.constrain("top", against_zero(">=", [(1, top), (-1, stored)]))
    part.constrain("bottom", against_zero("<=", [(1, bottom), (-1, stored)]))
    part.constrain("highest_top", against_zero("<=", above_ceiling))
    part.constrain("lowest_bottom", against_zero(">=", above_floor))
    further, depth = part.variable("further_kwh", lower=0, over=_BY_DAY), [(1, top), (-1, bottom)]
    covered = [(1, further), *depth, (-time.step_hours / part["discharge_efficiency"], discharge)]
    part.constrain("further_cycles", against_zero(">=", covered, summed=["step"]))

    cycling = [
        _convex(part, "deepest_cycle", [curve.cycle for curve in fits], depth, capacity),
        _convex(part, "other_cycles", [curve.further for curve in fits], [(1, further)], capacity),
        *times(rise.clip(min=0), above_floor),
        *times(rise.clip(max=0), above_ceiling),
    ]
    of_steps: dict[str, list[Term]] = {
        "charging_rate": [(part["charge_efficiency"], charge)],
        "discharging_rate": [(1 / part["discharge_efficiency"], discharge)],
        "dwell": [(1, stored)],
    }
    for name, quantity in of_steps.items():
        if any(terms := [getattr(curve.by_step, name) for curve in fits]):
            terms = [term or Planes(np.zeros(1), np.zeros(1)) for term in terms]
            cycling += times(1 / time.steps, [_convex(part, name, terms, quantity, capacity, _BY_STEP)])
    days = xr.Variable("period", time.weights)
    daily = times(days / DAYS, cycling)
    if any(np.any(curve.rest) for curve in fits):
        mean = part.variable("mean_kwh", over=_BY_DAY)
        part.constrain("mean", against_zero("=", [(1, mean), (-1 / time.steps, stored)], summed=["step"]))
        rest = _convex(part, "rest", [curve.rest for curve in fits], [(1, mean)], capacity)
        daily += times(days / days.sum(), [rest])
    yearly = total(daily, summed=["period", "step"])
    return {site.name: yearly.sel(name=[site.name]) for site in sites}


def _convex(
    part: Part,
    name: str,
    curves: Sequence[Planes],
    kwh: list[Term],
    capacity: Variable,
    over: Sequence[str] = _BY_DAY,
) -> Term:
    """Return an epigraph term for capacity × curve(kwh / capacity), which is convex in both."""
    counts = [len(curve.slopes) for curve in curves]
    padded = np.array([np.pad(np.array(fn), ((0, 0), (0, max(counts) - len(fn.slopes)))) for fn in curves])
    scale, planes = np.abs(padded).max(axis=(1, 2)), np.arange(max(counts))
    slopes, intercepts = (
        xr.Variable(("name", "plane"), padded[:, i] / (scale + (scale == 0))[:, None]) for i in (0, 1)
    )
    value = part.variable(f"{name}_kwh", over=over)
    is_real = xr.DataArray(planes < np.c_[counts], {"name": part.names, "plane": planes})
    above_value = [*times(slopes, kwh), (intercepts, capacity), (-1, value)]
    part.constrain(name, against_zero("<=", above_value, plane=planes), where=is_real)
    return part.by_name(scale), value
