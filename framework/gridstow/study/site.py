"""A place where storage may stand, and the sizes that it may have."""

from __future__ import annotations

from attrs import Factory, field, frozen

from gridstow import plugins
from gridstow.errors import InputError
from gridstow.fields import number
from gridstow.model.components import PCS, Battery
from gridstow.model.economics import Asset, Installation
from gridstow.study.design import SiteDesign
from gridstow.study.space import Range


def _range(size: Range | float) -> Range:
    return size if isinstance(size, Range) else Range(size, size)


@frozen(kw_only=True)
class Site:
    """An `optional` site may be left empty; `fixed_cost` is paid only where something is built."""

    name: str
    bus: str
    battery: Battery = Factory(lambda: plugins.load("batteries", "li_ion")())
    pcs: PCS = Factory(lambda: plugins.load("pcs", "four_quadrant")())
    power_kw: Range = field(default=Range(0, 1000), converter=_range)
    energy_kwh: Range = field(default=Range(0, 6000), converter=_range)
    initial_soc: Range = field(converter=_range)
    optional: bool = False
    fixed_cost: float = number(0.0, at_least=0)

    @initial_soc.default
    def _anywhere_in_limits(self) -> Range:
        return Range(*self.battery.soc_limits)

    def __attrs_post_init__(self) -> None:
        if min(self.power_kw.min, self.energy_kwh.min) < 0:
            raise InputError("power_kw and energy_kwh cannot be negative.")
        low, high = self.battery.soc_limits
        asked = self.initial_soc
        first, last = asked.at_least(low), asked.at_most(high)
        if asked.min < 0 or asked.max > 1 or not low <= first <= last <= high:
            span = f"{asked.min:g}" if asked.min == asked.max else f"{asked.min:g} to {asked.max:g}"
            raise InputError(f"initial_soc is {span}, but must lie inside soc_limits, [{low:g}, {high:g}].")
        # Eq. 25: only the part of the range that is inside the limits is searched.
        object.__setattr__(self, "initial_soc", Range(first, last, asked.step))

    def window(self, design: SiteDesign) -> tuple[float, float]:
        """The states of charge that a design keeps between."""
        low, high = self.battery.soc_limits
        return (
            low if design.soc_min is None else design.soc_min,
            high if design.soc_max is None else design.soc_max,
        )

    def installation(self, power_kw: float, energy_kwh: float, life_years: int) -> Installation:
        assets = [*self.battery.assets(power_kw, energy_kwh, life_years), *self.pcs.assets(power_kw)]
        assets = [*assets, Asset(self.fixed_cost)] if power_kw > 0 or energy_kwh > 0 else []
        maintenance = self.battery.maintenance_per_kw_year * power_kw  # eq. 9
        return Installation(assets, maintenance, self.battery.recovery_rate)

    @property
    def empty(self) -> SiteDesign:
        return SiteDesign(self.name, 0.0, 0.0, self.initial_soc.min)
