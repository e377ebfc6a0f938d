"""A place where storage may stand, and the sizes that it may have."""

from __future__ import annotations

import math
from typing import Any

from attrs import Factory, evolve, field, frozen

from gridstow import plugins
from gridstow.errors import InputError
from gridstow.fields import number
from gridstow.model.components import PCS, Battery
from gridstow.model.economics import Asset, Economics, Installation
from gridstow.study.design import SiteDesign
from gridstow.study.space import Range

_ROUNDING = 1e-6


def _range(size: Range | float) -> Range:
    return size if isinstance(size, Range) else Range(size, size)


@frozen(kw_only=True)
class Site:
    """An `optional` site may be left empty; `fixed_cost` is paid only where something is built.

    An `existing` site stands already, at fixed sizes. It is never optional.
    """

    name: str
    bus: str
    battery: Battery = Factory(lambda: plugins.load("batteries", "li_ion")())
    pcs: PCS = Factory(lambda: plugins.load("pcs", "four_quadrant")())
    power_kw: Range = field(default=Range(0, 1000), converter=_range)
    energy_kwh: Range = field(default=Range(0, 6000), converter=_range)
    initial_soc: Range = field(converter=_range)
    optional: bool = False
    fixed_cost: float = number(0.0, at_least=0)
    existing: bool = False
    min_duration_hours: float | None = number(None, above=0)
    max_duration_hours: float | None = number(None, above=0)

    @initial_soc.default
    def _anywhere_in_limits(self) -> Range:
        return Range(*self.battery.soc_limits)

    def __attrs_post_init__(self) -> None:
        if min(self.power_kw.min, self.energy_kwh.min) < 0:
            raise InputError("power_kw and energy_kwh cannot be negative.")
        if self.existing:
            if not (self.power_kw.count == self.energy_kwh.count == 1 and self.power_kw.min > 0):
                raise InputError(
                    "an existing site has its sizes. Give power_kw and energy_kwh one number each."
                )
            object.__setattr__(self, "optional", False)
        else:
            self._check_duration()
        low, high = self.battery.soc_limits
        asked = self.initial_soc
        first, last = asked.at_least(low), asked.at_most(high)
        if asked.min < 0 or asked.max > 1 or not low <= first <= last <= high:
            span = f"{asked.min:g}" if asked.min == asked.max else f"{asked.min:g} to {asked.max:g}"
            raise InputError(f"initial_soc is {span}, but must lie inside soc_limits, [{low:g}, {high:g}].")
        # Eq. 25: only the part of the range that is inside the limits is searched.
        object.__setattr__(self, "initial_soc", Range(first, last, asked.step))

    def _check_duration(self) -> None:
        least, most = self.min_duration_hours or 0, self.max_duration_hours
        if most is not None and least > most:
            raise InputError(
                f"min_duration_hours ({least:g}) is above max_duration_hours ({most:g}). Swap them."
            )
        power, energy = self.power_kw, self.energy_kwh
        too_long = most is not None and energy.min > most * power.max * (1 + _ROUNDING)
        if too_long or least * power.min > energy.max * (1 + _ROUNDING):
            raise InputError(f"no power_kw and energy_kwh in their ranges last {self._duration}. Widen them.")

    @property
    def _duration(self) -> str:
        ends = (("at least", self.min_duration_hours), ("at most", self.max_duration_hours))
        return " and ".join(f"{words} {hours:g} hours" for words, hours in ends if hours)

    def _energy_limits(self, power_kw: float) -> tuple[float, float]:
        most = self.max_duration_hours
        return (self.min_duration_hours or 0) * power_kw, math.inf if most is None else most * power_kw

    def _keeps_duration(self, power_kw: float, energy_kwh: float) -> bool:
        least, most = self._energy_limits(power_kw)
        return self.existing or least * (1 - _ROUNDING) <= energy_kwh <= most * (1 + _ROUNDING)

    def within_duration(self, power_kw: float, energy_kwh: float) -> tuple[float, float]:
        """Sizes in the ranges that keep to the duration, if moving the energy and then the power does."""
        if not self._keeps_duration(power_kw, energy_kwh):
            least, most = self._energy_limits(power_kw)
            energy_kwh = (
                self.energy_kwh.at_least(least) if energy_kwh < least else self.energy_kwh.at_most(most)
            )
        if not self._keeps_duration(power_kw, energy_kwh):
            if self.min_duration_hours and energy_kwh < self.min_duration_hours * power_kw:
                power_kw = self.power_kw.at_most(energy_kwh / self.min_duration_hours)
            elif self.max_duration_hours:
                power_kw = self.power_kw.at_least(energy_kwh / self.max_duration_hours)
        return power_kw, energy_kwh

    def objection(self, sizes: SiteDesign) -> str | None:
        """Why this site cannot have these sizes, whatever its ranges, as a clause."""
        has = f"site '{self.name}' has {sizes.power_kw:g} kW and {sizes.energy_kwh:g} kWh"
        power_kw, energy_kwh = self.power_kw.min, self.energy_kwh.min
        if self.existing and (sizes.power_kw, sizes.energy_kwh) != (power_kw, energy_kwh):
            return f"{has}, but exists with {power_kw:g} kW and {energy_kwh:g} kWh"
        if not self._keeps_duration(sizes.power_kw, sizes.energy_kwh):
            return f"{has}, but must last {self._duration}"
        return None

    @property
    def is_required(self) -> bool:
        """Whether it is a new site that every design must have."""
        return not (self.optional or self.existing)

    @property
    def may_stay_empty(self) -> bool:
        return self.optional or self.power_kw.min == self.energy_kwh.min == 0

    def window(self, design: SiteDesign) -> tuple[float, float]:
        """The states of charge that a design keeps between."""
        low, high = self.battery.soc_limits
        return (
            low if design.soc_min is None else design.soc_min,
            high if design.soc_max is None else design.soc_max,
        )

    def faded(self, sizes: SiteDesign, age: float) -> SiteDesign:
        """With the capacity that is left once the cells have `age`, a share of their life, behind them."""
        return evolve(sizes, energy_kwh=sizes.energy_kwh * self.health(age))

    def health(self, age: Any) -> Any:
        """The share of its capacity that is left, for one age or for an array."""
        return 1 - self.battery.ageing.end_of_life_fade * age

    def installation(self, power_kw: float, energy_kwh: float, life_years: float) -> Installation:
        assets = [*self.battery.assets(power_kw, energy_kwh, life_years), *self.pcs.assets(power_kw)]
        assets = [*assets, Asset(self.fixed_cost)] if power_kw > 0 or energy_kwh > 0 else []
        maintenance = self.battery.maintenance_per_kw_year * power_kw  # eq. 9
        return Installation(assets, maintenance, self.battery.recovery_rate, self.existing)

    def yearly_cost(
        self, economics: Economics, life_years: float, power_kw: float, energy_kwh: float
    ) -> float:
        return self.installation(power_kw, energy_kwh, life_years).life_cycle_cost(economics).total

    @property
    def empty(self) -> SiteDesign:
        """With nothing new built. An existing site keeps its sizes."""
        if self.existing:
            return SiteDesign(self.name, self.power_kw.min, self.energy_kwh.min, self.initial_soc.snap(0.5))
        return SiteDesign(self.name, 0.0, 0.0, self.initial_soc.min)
