"""A convex likeness of any ageing model, so that the operation can weigh a cycle against its wear.

The ageing model is run on plain days: at rest, and with one cycle of each depth, and with a second one.
In shares of the capacity, a day that keeps between `bottom` and `top` and discharges `throughput` then wears

    rest(mean SOC) + cycle(depth) + further(throughput - depth) + place(bottom, top),    depth = top - bottom

`cycle` is for a cycle at the kinder end of the battery's limits, and `place` grows with the distance from
there. `further` is what a second cycle adds to a day with a usual one. The likeness only steers the
operation: every life reported comes from the ageing model itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from linopy import LinearExpression

from gridstow.model.ageing import Ageing, Duty, Hastened
from gridstow.model.components import Battery, Sizes, Terminals
from gridstow.model.equations import Linear, Model, Part
from gridstow.study.site import Site

_DEPTHS, _FURTHER_DEPTHS, _LEVELS = 41, 11, 7
_USUAL_DEPTH = 0.75  # of the span between the battery's limits
_DAYS = 365
# The two cycles of a plain day, by the hour. Each charges, stands full and discharges.
_FIRST = np.interp(np.arange(25), [0, 4, 10, 14], [0, 1, 1, 0])
_SECOND = np.interp(np.arange(25), [16, 19, 20, 23], [0, 1, 1, 0])
_BY_DAY = ("name", "period")


class Planes(NamedTuple):
    """A convex function, as the greatest of some lines."""

    slopes: np.ndarray
    intercepts: np.ndarray

    @classmethod
    def under(cls, x: np.ndarray, y: np.ndarray) -> Planes:
        """The lower hull of points in the order of x."""
        corners, flat = [0], 1e-9 * np.abs(y).max()
        while (at := corners[-1]) < len(x) - 1:
            slopes = (y[at + 1 :] - y[at]) / (x[at + 1 :] - x[at])
            corners.append(at + 1 + int(np.flatnonzero(slopes <= slopes.min() + flat)[-1]))
        slopes = np.diff(y[corners]) / np.diff(x[corners])
        return cls(slopes, y[corners[:-1]] - slopes * x[corners[:-1]])

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        return (np.multiply.outer(x, self.slopes) + self.intercepts).max(axis=-1)


class WearCurves(NamedTuple):
    """Shares of a life, for a year of such days."""

    rest: Planes
    cycle: Planes
    further: Planes
    rise: float  # what a cycle wears more for standing higher, by unit of state of charge
    limits: tuple[float, float]

    @classmethod
    def of(cls, battery: Battery) -> WearCurves:
        ageing, (low, high) = battery.ageing, battery.soc_limits
        # A wear price has to mean the same in a search as in the run that is reported.
        ageing = ageing.model if isinstance(ageing, Hastened) else ageing
        levels, span = np.linspace(low, high, _LEVELS), high - low
        resting = np.array([_wear(ageing, np.full(25, level)) for level in levels])
        rest = Planes.under(levels, resting)

        def added(is_low: bool, first: float, second: float = 0.0) -> float:
            soc = first * _FIRST + second * _SECOND
            soc = low + soc if is_low else high - soc
            wear = _wear(ageing, soc) - float(rest(soc[1:].mean()))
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
        return bool(
            np.abs([*self.rest.slopes, *self.cycle.slopes, *self.further.slopes, self.rise]).max() > 1e-12
        )

    def wear_per_year(self, duty: Duty) -> float:
        """What the equations of `add_wear` give for a duty."""
        (low, high), top, bottom = self.limits, duty.soc.max(axis=1), duty.soc.min(axis=1)
        throughput = (-np.diff(duty.soc)).clip(min=0).sum(axis=1)
        # As in the equations, a day may count as deeper than it is, if its further cycles then wear less.
        depth = np.linspace(top - bottom, np.maximum(top - bottom, high - low), _DEPTHS)
        cycling = (self.cycle(depth) + self.further((throughput - depth).clip(min=0))).min(axis=0)
        cycling += self.rise * (bottom - low if self.rise >= 0 else top - high)
        resting = np.average(self.rest(duty.soc[:, 1:].mean(axis=1)), weights=duty.weights)
        return float(resting + duty.weights @ cycling / _DAYS)


def _wear(ageing: Ageing, soc: np.ndarray) -> float:
    duty = Duty(soc[None], -np.diff(soc)[None], np.array([float(_DAYS)]), 1.0)
    return ageing.life(duty, ageing.longest_life_years).wear_per_year


def add_wear(
    model: Model, sites: Sequence[Site], sizes: Sizes, cells: Terminals
) -> dict[str, LinearExpression]:
    """For each site whose wear depends on use: that of a year, times its capacity in kWh."""
    curves = {site.name: WearCurves.of(site.battery) for site in sites if site.energy_kwh.max}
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
    days = xr.DataArray(time.weights, time.coords[:1])
    daily = cycling * (days / _DAYS)
    if any(np.any(curve.rest) for curve in own):
        mean = part.variable("mean_kwh", over=_BY_DAY)
        part.constrain("mean", mean == stored.sum("step") / time.steps)
        daily += _convex(part, "rest", [curve.rest for curve in own], mean, capacity) * (days / days.sum())
    yearly = daily.sum("period")
    return {site.name: yearly.sel(name=[site.name]) for site in sites}


def _convex(
    part: Part, name: str, curves: Sequence[Planes], kwh: Linear, capacity: Linear
) -> LinearExpression:
    """capacity x curve(kwh / capacity), which is convex in both."""
    counts = [len(curve.slopes) for curve in curves]
    padded = np.array([np.pad(np.array(own), ((0, 0), (0, max(counts) - len(own.slopes)))) for own in curves])
    scale = np.abs(padded).max(axis=(1, 2))
    coords = {"name": part.names, "plane": np.arange(max(counts))}
    slopes, intercepts = (
        xr.DataArray(padded[:, i] / (scale + (scale == 0))[:, None], coords) for i in (0, 1)
    )
    value = part.variable(f"{name}_kwh", over=_BY_DAY)
    is_real = xr.DataArray(np.arange(max(counts)) < np.c_[counts], coords)
    part.constrain(name, kwh * slopes + capacity * intercepts - value <= 0, where=is_real)
    return value * part.by_name(scale)
