"""A place where storage may stand, and the sizes that it may have."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from attrs import evolve, field, fields_dict, frozen

from gridstow import plugins
from gridstow.errors import InputError
from gridstow.fields import Range, as_range, number, one_of, size_ranges
from gridstow.grid.mesh.inverters import Inverter
from gridstow.inverter_control import InverterControl
from gridstow.model.components import PCS, Battery
from gridstow.model.converter_loss import coefficients_of
from gridstow.model.economics import Asset, Economics, Installation
from gridstow.study.design import SiteDesign
from gridstow.study.option import Cost, Option

_ROUNDING = 1e-6
_SETTLING = 3  # rounds, after which a law that integrates has reached its limits far from its set point
_MOST_RESERVED = 0.9  # of the rating, for reactive power
_TAKEN = ("built", "initial_kwh", "floor_kwh", "ceiling_kwh", "life_years", "operation", "added_days")


@frozen(kw_only=True)
class Site(Option[SiteDesign]):
    """A place where storage may stand, with its technology and the sizes that it may have.

    Each range may also be given as one number, or as a mapping with `min`, `max` and `step`.

    Args:
        name: Its unique name.
        bus: The name of its bus. In a multi-phase network it may name phases too, as in `"611.3"`.
        battery: The storage technology or its registered name, by default `"li_ion"`.
        pcs: The converter or its registered name, by default `"four_quadrant"`.
        power_kw: The range of the converter's rating, in kW.
        energy_kwh: The range of the energy capacity, in kWh.
        initial_soc: The range of the state of charge at the start and the end of each cycle, as a fraction.
            It is cut to the battery's `soc_limits`, which are also its default.
        optional: Whether the site may stay empty, whatever its ranges.
        fixed_cost: The money that is paid once, when anything is first built.
        existing: Whether the storage stands already. It then has one value for each size, costs no capital
            and is never optional.
        min_duration_hours: The least ratio of energy to power of new storage, in hours. None means no limit.
        max_duration_hours: The greatest such ratio, in hours. None means no limit.
        cycle: `"day"` returns to `initial_soc` every midnight. `"year"` carries energy from each day to the
            next, and needs days of equal weight.
        control: A local control that sets the converter's reactive power in place of the dispatch, or None.
    """

    name: str
    bus: str
    battery: Battery = plugins.part_field("batteries", "li_ion")
    pcs: PCS = plugins.part_field("pcs", "four_quadrant")
    power_kw: Range = field(default=Range(0, 1000), converter=as_range)
    energy_kwh: Range = field(default=Range(0, 6000), converter=as_range)
    initial_soc: Range = field(converter=as_range)
    optional: bool = False
    fixed_cost: float = number(0.0, at_least=0)
    existing: bool = False
    min_duration_hours: float | None = number(None, above=0)
    max_duration_hours: float | None = number(None, above=0)
    cycle: Literal["day", "year"] = one_of("day", "year")
    control: InverterControl | None = None

    @initial_soc.default
    def _anywhere_in_limits(self) -> Range:
        return Range(*self.battery.soc_limits)

    def __attrs_post_init__(self) -> None:
        taken = [*size_ranges(self.pcs), *_TAKEN, *fields_dict(Site), *fields_dict(SiteDesign)]
        for name in (
            name for name in self.own_ranges if [*size_ranges(self.battery), *taken].count(name) > 1
        ):
            raise InputError(f"the name of the size '{name}' is taken. Have the plug-in call it otherwise.")
        sizes = " and ".join(self.ranges)
        if any(own.min < 0 for own in self.ranges.values()):
            raise InputError(f"{sizes} cannot be negative.")
        if self.existing:
            if any(own.count != 1 for own in self.ranges.values()) or not self.power_kw.min:
                raise InputError(f"an existing site has its sizes. Give {sizes} one number each.")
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

    @property
    def inverter(self) -> Inverter | None:
        """Its converter as the power flow sees it, if that follows a local control."""
        if not self.control:
            return None
        _, k1, k2 = coefficients_of(self.pcs)
        return Inverter(("storage", self.name, self.bus), self.control, None, (k1, k2))

    @property
    def call_efficiencies(self) -> dict[str, float]:
        """Between the store and the grid, for power that is called "up" or "down" on top of the schedule.

        Up, it has the converter's loss where that rises most steeply, so that a call never runs short.
        """
        _, k1, k2 = coefficients_of(self.pcs)
        return {
            "up": self.pcs.efficiency * self.battery.discharge_efficiency / (1 + k1 + 2 * k2),
            "down": self.pcs.efficiency * self.battery.charge_efficiency,
        }

    def _probed(self, voltages: np.ndarray, p: float) -> np.ndarray:
        """What the control feeds in at these voltages, if the dispatch asks for a share `p` of the rating."""
        assert self.control
        q = np.zeros(len(voltages))
        for _ in range(_SETTLING):
            q = (fed := self.control.power(voltages, np.full(len(voltages), p + 0j), q)).imag
        return fed

    @property
    def active_share(self) -> float:
        """The share of the rating that the dispatch may use, which leaves the control room for all it wants.

        A control that may want the whole rating gets what the dispatch leaves.
        """
        if not self.control:
            return 1.0
        most = max(np.abs(self._probed(np.linspace(0.5, 1.5, 101), p).imag).max() for p in (0, 0.5, 0.9))
        return math.sqrt(1 - most**2) if most < _MOST_RESERVED else 1.0

    def objection_to_control(self, voltage_limits: tuple[float, float]) -> str | None:
        """A cut in the active power would leave the cells with another charge than the dispatch counts on."""
        voltages, share = np.linspace(*voltage_limits, 201), 0.999 * self.active_share
        cut = np.any([np.abs(self._probed(voltages, p).real - p) > 1e-6 for p in (share, -share)], axis=0)
        if not cut.any():
            return None
        return (
            f"the control of site '{self.name}' would change its active power at "
            f"{voltages[cut.argmax()]:.3f} p.u., which its bus may reach, but the dispatch sets that. "
            "Keep the bus clear of that voltage with "
            "network.bus_limits, or give the site a control of reactive power alone."
        )

    @property
    def own_ranges(self) -> dict[str, Range]:
        """The range of each size that the battery or the converter declares, by name."""
        return size_ranges(self.battery) | size_ranges(self.pcs)

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of every size by name, with `power_kw` and `energy_kwh` before the `own_ranges`."""
        return {"power_kw": self.power_kw, "energy_kwh": self.energy_kwh} | self.own_ranges

    @property
    def coordinates(self) -> dict[str, Range]:
        return {
            "power_kw": self.power_kw,
            "energy_kwh": self.energy_kwh,
            "initial_soc": self.initial_soc,
        } | self.own_ranges

    def at(self, coordinates: Sequence[float]) -> SiteDesign:
        """Sizes that break the duration are moved to keep it."""
        power_kw, energy_kwh, initial_soc, *own = coordinates
        own_sizes = dict(zip(self.own_ranges, own, strict=True))
        sizes = SiteDesign(
            self.name, *self.within_duration(power_kw, energy_kwh), initial_soc, own_sizes=own_sizes
        )
        return sizes if sizes.built and (power_kw or energy_kwh or any(own)) else self.empty

    def purchase(self, sizes: Mapping[str, float], life_years: float) -> Installation:
        return self.installation(life_years=life_years, **sizes)

    def addition(self, standing: SiteDesign, added: SiteDesign, life_years: float, year: int) -> Installation:
        """What it takes to enlarge the site in a year. `fixed_cost` is paid only if it was empty."""
        grown = self.purchase(added.on_top_of(standing).bought, life_years)
        return grown.beyond(self.purchase(standing.bought, life_years), year)

    def cost_at(self, cost: Cost, sizes: Sequence[float]) -> float:
        """Power and energy go by position, as a strategy may call them what it likes."""
        return cost(*sizes[:2], **dict(zip(self.own_ranges, sizes[2:], strict=True)))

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
        """Move sizes within their ranges to meet the limits on duration, first the energy and then the power.

        Args:
            power_kw: The power rating in kW.
            energy_kwh: The energy capacity in kWh.

        Returns:
            The power in kW and the energy in kWh. They may still break the limits, which `objection` tells.
        """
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
        """Check sizes against the limits on duration, or against those of an existing site.

        The ranges of a new site are not checked.

        Args:
            sizes: The sizes.

        Returns:
            A clause that says why they are not allowed, or None if they are.
        """
        has = f"site '{self.name}' has {sizes.power_kw:g} kW and {sizes.energy_kwh:g} kWh"
        power_kw, energy_kwh = self.power_kw.min, self.energy_kwh.min
        if self.existing and (sizes.power_kw, sizes.energy_kwh) != (power_kw, energy_kwh):
            return f"{has}, but exists with {power_kw:g} kW and {energy_kwh:g} kWh"
        for name, allowed in self.own_ranges.items():
            if self.existing and (size := sizes.own_sizes[name]) != allowed.min:
                return f"site '{self.name}' has {name} {size:g}, but exists with {allowed.min:g}"
        if not self._keeps_duration(sizes.power_kw, sizes.energy_kwh):
            return f"{has}, but must last {self._duration}"
        return None

    def completed(self, sizes: SiteDesign, is_added: bool = False) -> SiteDesign:
        """With just the site's own sizes, in their order.

        One that has a single value may be left out, unless the sizes are added to the site later.
        """
        ranges, given = self.own_ranges, sizes.own_sizes
        if list(given) == list(ranges):
            return sizes
        spelt = {_letters(name): size for name, size in given.items()}
        given = {name: spelt[_letters(name)] for name in ranges if _letters(name) in spelt}
        sizes = evolve(sizes, own_sizes=given)
        for name, allowed in ranges.items():
            if sizes.built and name not in given and (is_added or allowed.count != 1):
                raise InputError(f"site '{self.name}' lacks its size {name}. Add it.")
        return evolve(
            sizes, own_sizes={name: given.get(name, own.min * sizes.built) for name, own in ranges.items()}
        )

    def window(self, design: SiteDesign) -> tuple[float, float]:
        """Work out the limits on the state of charge in a design.

        Args:
            design: The site's design.

        Returns:
            Its `soc_min` and `soc_max` as fractions, with the battery's own limit in place of None.
        """
        low, high = self.battery.soc_limits
        return (
            low if design.soc_min is None else design.soc_min,
            high if design.soc_max is None else design.soc_max,
        )

    def faded(self, sizes: SiteDesign, age: float) -> SiteDesign:
        """With the capacity that is left once the cells have `age`, a share of their life, behind them."""
        return evolve(sizes, energy_kwh=sizes.energy_kwh * self.health(age))

    def health(self, age: Any) -> Any:
        """Calculate the state of health, which falls linearly to the end of the cells' life.

        Args:
            age: The fraction of their life that the cells have used, as a number or an array.

        Returns:
            The fraction of the capacity that is left, with the shape of `age`.
        """
        return 1 - self.battery.ageing.end_of_life_fade * age

    def installation(
        self, power_kw: float, energy_kwh: float, life_years: float, **own: float
    ) -> Installation:
        """Own sizes that are left out count as 0."""
        of_battery, of_pcs = (
            {name: own.get(name, 0.0) for name in size_ranges(part)} for part in (self.battery, self.pcs)
        )
        assets = [
            *_bought(self.battery, power_kw, energy_kwh, life_years, **of_battery),
            *_bought(self.pcs, power_kw, **of_pcs),
        ]
        is_built = power_kw > 0 or energy_kwh > 0 or any(own.values())
        assets = [*assets, Asset(self.fixed_cost)] if is_built else []
        maintenance = self.battery.maintenance_per_kw_year * power_kw  # eq. 9
        return Installation(assets, maintenance, self.battery.recovery_rate, self.existing)

    def yearly_cost(
        self, economics: Economics, life_years: float, power_kw: float, energy_kwh: float, **own: float
    ) -> float:
        """Calculate the life-cycle cost of given sizes.

        Args:
            economics: The financial terms.
            life_years: The life of the cells, in years.
            power_kw: The power rating in kW.
            energy_kwh: The energy capacity in kWh.
            **own: The sizes of `own_ranges`, by name. Those left out count as 0.

        Returns:
            The cost per year, in the study's currency.
        """
        return self.installation(power_kw, energy_kwh, life_years, **own).life_cycle_cost(economics).total

    def capital(self, power_kw: float, energy_kwh: float, **own: float) -> float:
        """Calculate what given sizes cost at the start.

        Args:
            power_kw: The power rating in kW.
            energy_kwh: The energy capacity in kWh.
            **own: The sizes of `own_ranges`, by name. Those left out count as 0.

        Returns:
            The cost with `fixed_cost`, in the study's currency. It is 0 for an existing or an empty site.
        """
        return self.installation(power_kw, energy_kwh, 1, **own).capital

    @property
    def empty(self) -> SiteDesign:
        """The design that builds nothing new here. An existing site keeps its sizes."""
        if self.existing:
            sizes = SiteDesign(self.name, self.power_kw.min, self.energy_kwh.min, self.initial_soc.snap(0.5))
            return self.completed(sizes)
        return self.completed(SiteDesign(self.name, 0.0, 0.0, self.initial_soc.min))

    def barred(self) -> Site:
        """Make a copy of the site at which nothing can be built.

        Returns:
            The site with every size fixed at 0.
        """
        parts: list[Any] = [self.battery, self.pcs]
        battery, pcs = (evolve(own, **dict.fromkeys(size_ranges(own), 0)) for own in parts)
        return evolve(self, battery=battery, pcs=pcs, power_kw=0, energy_kwh=0)


def _letters(name: str) -> str:
    """So that a header such as "Fuel cell (kW)" finds fuel_cell_kw."""
    return "".join(filter(str.isalnum, name.casefold()))


def _bought(component: Battery | PCS, *sizes: float, **own: float) -> list[Asset]:
    name = type(component).__name__
    try:
        assets = component.assets(*sizes, **own)
    except TypeError as error:
        cure = f"It must take the sizes {', '.join(own)} as keywords." if own else "Mend it."
        raise InputError(f"{name}.assets fails: {error}. {cure}") from error
    if assets is None:
        raise InputError(f"{name}.assets returns nothing. End it with `return [Asset(...), ...]`.")
    return assets
