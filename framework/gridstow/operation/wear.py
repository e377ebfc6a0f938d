"""A convex surrogate of any ageing model, so that the operation can weigh a cycle against its wear.

The ageing model is run on plain days: at rest, and with one cycle of each depth, and with a second one.
In shares of the capacity, a day that keeps between `bottom` and `top` and discharges `throughput` then wears

    rest(mean SOC) + cycle(depth) + further(throughput - depth) + place(bottom, top),    depth = top - bottom

`cycle` is for a cycle at the kinder end of the battery's limits, and `place` grows with the distance from
there. `further` is what a second cycle adds to a day with a usual one. A plug-in's model may also wear by
the C-rate or the state of charge of each step (`step_wear.py`); the curves are then of what that leaves.
The surrogate only steers the operation: every life reported comes from the ageing model itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from cachetools import LRUCache
from linopy import LinearExpression

from gridstow import plugins
from gridstow.model.ageing import Ageing, Duty, Hastened, longest_life
from gridstow.model.components import Battery, Sizes, Terminals
from gridstow.model.equations import Linear, Model, Part
from gridstow.operation.planes import Planes
from gridstow.operation.step_wear import Probe, StepWear
from gridstow.study.site import Site
from gridstow.study.study import Study

_DEPTHS, _FURTHER_DEPTHS, _LEVELS = 41, 11, 7
_USUAL_DEPTH = 0.75  # of the span between the battery's limits
_DAYS = 365
# The two cycles of a plain day, by the hour. Each charges, stands full and discharges.
_FIRST = np.interp(np.arange(25), [0, 4, 10, 14], [0, 1, 1, 0])
_SECOND = np.interp(np.arange(25), [16, 19, 20, 23], [0, 1, 1, 0])
_BY_DAY, _BY_STEP = ("name", "period"), ("name", "period", "step")
# Plain days tell all that the operation needs of these models, as tests/benchmarks/wear.py shows.
_BENCHMARKED = ("fixed", "lam_bauer", "rainflow")
_OUTLIERS = 0.03  # the share of sample days that `least_ratio` leaves out
# A cycle of half the depth must wear less than this share of a full one, for a window of charge to pay.
_HALF_CYCLE = 0.47


class WearCurves(NamedTuple):
    """Shares of a life, for a year of such days."""

    rest: Planes
    cycle: Planes
    further: Planes
    rise: float  # what a cycle wears more for standing higher, by unit of state of charge
    limits: tuple[float, float]
    by_step: StepWear = StepWear()
    least_ratio: float = 1.0  # of the ageing model's wear to the surrogate's, over sample days

    @classmethod
    def at(cls, site: Site, step_hours: float) -> WearCurves:
        """The surrogate that steers a site in a study with steps of that length."""
        ageing = model_of(site.battery)
        if is_benchmarked(ageing):
            return cls.of(site.battery)
        probe = Probe.at(site, step_hours)
        # A plug-in need not be hashable. The entry holds the model, so that no other can take its id.
        if (key := (id(ageing), probe)) not in _fitted:
            _fitted[key] = ageing, cls._from_sample_days(ageing, probe)
        return _fitted[key][1]

    @classmethod
    def of(cls, battery: Battery) -> WearCurves:
        """From plain days alone."""
        ageing, probe = model_of(battery), Probe(battery.soc_limits)
        return cls._from_plain_days(lambda soc: probe.wear(ageing, soc), battery.soc_limits)

    @classmethod
    def _from_sample_days(cls, ageing: Ageing, probe: Probe) -> WearCurves:
        days = probe.sample_days()
        wear = np.array([probe.wear(ageing, soc) for soc in days])
        by_step = StepWear.fitted(days, wear, probe.limits)
        curves = cls._from_plain_days(
            lambda soc: probe.wear(ageing, soc) - float(by_step.of_days(soc[None])[0]), probe.limits
        )._replace(by_step=by_step)
        # Cells that outlast the calendar cost the same, however little they wear.
        least = 1 / longest_life(ageing)
        ratios = wear.clip(least) / np.clip(
            [curves.wear_per_year(probe.duty(soc)) for soc in days], least, None
        )
        return curves._replace(least_ratio=float(np.quantile(ratios, _OUTLIERS)))

    @classmethod
    def _from_plain_days(
        cls, wear_of: Callable[[np.ndarray], float], limits: tuple[float, float]
    ) -> WearCurves:
        low, high = limits
        levels, span = np.linspace(low, high, _LEVELS), high - low
        resting = np.array([wear_of(np.full(25, level)) for level in levels])
        rest = Planes.under(levels, resting)

        def added(is_low: bool, first: float, second: float = 0.0) -> float:
            soc = first * _FIRST + second * _SECOND
            soc = low + soc if is_low else high - soc
            wear = wear_of(soc) - float(rest(soc[1:].mean()))
            return wear if first and wear > 1e-9 * resting.max() else 0.0

        usual = _USUAL_DEPTH * span
        rise = (added(False, usual) - added(True, usual)) / (span - usual)
        is_low, depths, seconds = (
            rise >= 0,
            np.linspace(0, span, _DEPTHS),
            np.linspace(0, span, _FURTHER_DEPTHS),
        )
        cycle = np.array([added(is_low, depth) for depth in depths])
        further = np.array(
            [added(is_low, max(usual, depth), depth) - added(is_low, max(usual, depth)) for depth in seconds]
        )
        curves = (Planes.under(x, np.maximum.accumulate(y)) for x, y in ((depths, cycle), (seconds, further)))
        return cls(rest, next(curves), next(curves), rise, (low, high))

    @property
    def depends_on_use(self) -> bool:
        slopes = [*self.rest.slopes, *self.cycle.slopes, *self.further.slopes, self.rise]
        return any(self.by_step) or bool(np.abs(slopes).max() > 1e-12)

    def wear_per_year(self, duty: Duty) -> float:
        """What the equations of `add_wear` give for a duty."""
        (low, high), top, bottom = self.limits, duty.soc.max(axis=1), duty.soc.min(axis=1)
        throughput = (-np.diff(duty.soc)).clip(min=0).sum(axis=1)
        # As in the equations, a day may count as deeper than it is, if its further cycles then wear less.
        depth = np.linspace(top - bottom, np.maximum(top - bottom, high - low), _DEPTHS)
        cycling = (self.cycle(depth) + self.further((throughput - depth).clip(min=0))).min(axis=0)
        cycling += self.rise * (bottom - low if self.rise >= 0 else top - high)
        resting = np.average(self.rest(duty.soc[:, 1:].mean(axis=1)), weights=duty.weights)
        return float(resting + duty.weights @ (cycling + self.by_step.of_days(duty.soc)) / _DAYS)


_fitted: LRUCache[tuple[int, Probe], tuple[Ageing, WearCurves]] = LRUCache(64)


def model_of(battery: Battery) -> Ageing:
    """Never hastened, as a wear price has to mean the same in a search as in the run that is reported."""
    return battery.ageing.model if isinstance(battery.ageing, Hastened) else battery.ageing


def is_benchmarked(ageing: Ageing) -> bool:
    return plugins.name_of("ageing", ageing) in _BENCHMARKED


def needs_wear_price(study: Study) -> bool:
    """In the paper's accounting: whether a window of charge may be too blunt a means to make cells last."""
    sites = [site for site in study.sites if site.energy_kwh.max]
    try:
        curves = [WearCurves.at(site, study.timeline.step_hours) for site in sites]
    except Exception:  # a plug-in that knows only the study's own days can still be held to a window
        return False
    for site, own in zip(sites, curves, strict=True):
        span = np.ptp(own.limits)
        goes_by_depth = own.cycle(span / 2) < _HALF_CYCLE * own.cycle(span)
        if own.depends_on_use and not (is_benchmarked(model_of(site.battery)) and goes_by_depth):
            return True
    return False


def add_wear(
    model: Model, sites: Sequence[Site], sizes: Sizes, cells: Terminals
) -> dict[str, LinearExpression]:
    """For each site whose wear depends on use: that of a year, times its capacity in kWh."""
    hours = model.timeline.step_hours
    curves = {site.name: WearCurves.at(site, hours) for site in sites if site.energy_kwh.max}
    sites = [site for site in sites if site.name in curves and curves[site.name].depends_on_use]
    if not sites:
        return {}
    part = model.part("wear", [site.name for site in sites], [site.battery for site in sites])
    own, time = [curves[site.name] for site in sites], part.timeline
    capacity, stored = sizes.energy_kwh.sel(name=part.names), cells.stored_kwh.sel(name=part.names)
    low, high = map(part.by_name, np.transpose([curve.limits for curve in own]))
    rise = part.by_name([curve.rise for curve in own])

    top, bottom = (part.variable(name, over=_BY_DAY) for name in ("top_kwh", "bottom_kwh"))
    part.constrain("top", top >= stored)
    part.constrain("bottom", bottom <= stored)
    part.constrain("highest_top", top <= capacity * high)
    part.constrain("lowest_bottom", bottom >= capacity * low)
    further = part.variable("further_kwh", lower=0, over=_BY_DAY)
    discharged = cells.discharge_kw.sel(name=part.names).sum("step")
    part.constrain(
        "further_cycles",
        further + top - bottom >= discharged * (time.step_hours / part["discharge_efficiency"]),
    )

    cycling = (
        _convex(part, "deepest_cycle", [curve.cycle for curve in own], top - bottom, capacity)
        + _convex(part, "other_cycles", [curve.further for curve in own], further, capacity)
        + (bottom - capacity * low) * rise.clip(min=0)
        + (top - capacity * high) * rise.clip(max=0)
    )
    of_steps = {
        "charging_rate": cells.charge_kw.sel(name=part.names) * part["charge_efficiency"],
        "discharging_rate": cells.discharge_kw.sel(name=part.names) / part["discharge_efficiency"],
        "dwell": stored,
    }
    for name, quantity in of_steps.items():
        if any(terms := [getattr(curve.by_step, name) for curve in own]):
            terms = [term or Planes(np.zeros(1), np.zeros(1)) for term in terms]
            cycling += _convex(part, name, terms, quantity, capacity, _BY_STEP).sum("step") / time.steps
    days = xr.DataArray(time.weights, time.coords[:1])
    daily = cycling * (days / _DAYS)
    if any(np.any(curve.rest) for curve in own):
        mean = part.variable("mean_kwh", over=_BY_DAY)
        part.constrain("mean", mean == stored.sum("step") / time.steps)
        daily += _convex(part, "rest", [curve.rest for curve in own], mean, capacity) * (days / days.sum())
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
    """capacity x curve(kwh / capacity), which is convex in both."""
    counts = [len(curve.slopes) for curve in curves]
    padded = np.array([np.pad(np.array(own), ((0, 0), (0, max(counts) - len(own.slopes)))) for own in curves])
    scale = np.abs(padded).max(axis=(1, 2))
    coords = {"name": part.names, "plane": np.arange(max(counts))}
    slopes, intercepts = (
        xr.DataArray(padded[:, i] / (scale + (scale == 0))[:, None], coords) for i in (0, 1)
    )
    value = part.variable(f"{name}_kwh", over=over)
    is_real = xr.DataArray(np.arange(max(counts)) < np.c_[counts], coords)
    part.constrain(name, kwh * slopes + capacity * intercepts - value <= 0, where=is_real)
    return value * part.by_name(scale)
