"""A design: what is bought at each site and of the upgrades, when, and the rule by which it is run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Literal

from attrs import evolve, field, frozen

from gridstow.errors import InputError
from gridstow.fields import frozen_tuple, number, one_of
from gridstow.study.upgrade import UpgradeDesign, UpgradeSet, by_name

Operation = Literal["weighted", "money", "support"]
"""What the dispatch of a design minimises.

`"weighted"` minimises the sum of losses, arbitrage and voltage penalty that `Objective` weighs (eq. 31).
`"money"` minimises cost alone. `"support"` only keeps the limits, with active power, at the least cost of
losses and of other charges, such as for demand or curtailment.
"""


def _checked(sizes: Mapping[str, float]) -> Mapping[str, float]:
    for name, size in sizes.items():
        if not 0 <= size < math.inf:
            raise InputError(f"{name} is {size:g}, but must be at least 0.")
    return {name: float(size) for name, size in sizes.items()}


@frozen
class SiteDesign:
    """The sizes of the storage at one site, and the settings that it is operated with.

    Args:
        name: The name of the site.
        power_kw: The converter's rating in kW.
        energy_kwh: The energy capacity in kWh.
        initial_soc: The state of charge at the start and the end of each cycle, as a fraction.
        soc_min: The lowest state of charge, as a fraction. None means the battery's own limit.
        soc_max: The highest state of charge, likewise.
        wear_price_per_kwh: The cost that the operation puts on using up the whole life of a kWh of cells.
            With 0, wear has no price.
        own_sizes: The sizes that the site's battery or converter declares, by name, in kW or kWh.
    """

    name: str
    power_kw: float = number(at_least=0)
    energy_kwh: float = number(at_least=0)
    initial_soc: float = number(0.5, at_least=0, at_most=1)
    soc_min: float | None = number(None, at_least=0, at_most=1)
    soc_max: float | None = number(None, at_least=0, at_most=1)
    wear_price_per_kwh: float = number(0.0, at_least=0)
    own_sizes: Mapping[str, float] = field(
        factory=dict, converter=_checked, eq=lambda sizes: frozenset(sizes.items())
    )

    @property
    def bought(self) -> dict[str, float]:
        """Every size in kW or kWh by name, with `power_kw` and `energy_kwh` before the `own_sizes`."""
        return {"power_kw": self.power_kw, "energy_kwh": self.energy_kwh, **self.own_sizes}

    @property
    def coordinates(self) -> list[float]:
        """In the order of `Site.coordinates`."""
        return [self.power_kw, self.energy_kwh, self.initial_soc, *self.own_sizes.values()]

    @property
    def built(self) -> bool:
        """Whether any size is above 0."""
        return self.power_kw > 0 or self.energy_kwh > 0 or any(self.own_sizes.values())

    def on_top_of(self, standing: SiteDesign) -> SiteDesign:
        """The site once these sizes are added to those `standing`. It then has these settings."""
        power_kw, energy_kwh, *own = (
            round(size + standing.bought[key], 9) for key, size in self.bought.items()
        )
        own_sizes = dict(zip(self.own_sizes, own, strict=True))
        return evolve(self, power_kw=power_kw, energy_kwh=energy_kwh, own_sizes=own_sizes)


def _built(sites: Iterable[SiteDesign]) -> tuple[SiteDesign, ...]:
    return tuple(sizes for sizes in sites if sizes.built)


@frozen
class Stage:
    """What a design buys some years after the start.

    Args:
        year: The whole years from the start. What is bought serves from the year after.
        sites: The sizes that are added to some sites. Their settings hold for the whole site from then on.
        upgrades: The upgrades that are built.
        future: The name of the one future in which it is bought. None means in every future.
    """

    year: int = number(at_least=1)
    sites: tuple[SiteDesign, ...] = field(default=(), converter=_built)
    upgrades: UpgradeSet = field(default=(), converter=by_name)
    future: str | None = None


def _in_order(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    kept = (stage for stage in stages if stage.sites or stage.upgrades)
    return tuple(sorted(kept, key=lambda stage: (stage.year, stage.future or "")))


@frozen
class Design:
    """The storage at each site, the upgrades that are built, and the way that it is all operated.

    Args:
        sites: The sizes that each site has from the start.
        operation: What the dispatch minimises, as an `Operation`.
        added_days: The labels of the days that a plan had to add to its typical days.
        upgrades: The upgrades that are built at the start. They are kept in the order of their names.
        later: What is bought after the start. The stages are kept in the order of their years.
    """

    sites: tuple[SiteDesign, ...] = field(converter=frozen_tuple)
    operation: Operation = one_of("weighted", "money", "support")
    added_days: tuple[str, ...] = field(default=(), converter=frozen_tuple)
    upgrades: UpgradeSet = field(default=(), converter=by_name)
    later: tuple[Stage, ...] = field(default=(), converter=_in_order)

    @property
    def prices_wear(self) -> bool:
        """Whether any site has a price on wear."""
        later = (site for stage in self.later for site in stage.sites)
        return any(site.wear_price_per_kwh for site in (*self.sites, *later))

    @property
    def build_years(self) -> list[int]:
        """The years from the start in which anything is bought. They begin with 0."""
        return sorted({0, *(stage.year for stage in self.later)})

    @property
    def upgrades_by_year(self) -> list[tuple[int, UpgradeDesign]]:
        """Every upgrade that is ever built, after its build year."""
        later = ((stage.year, each) for stage in self.later for each in stage.upgrades)
        return [*((0, each) for each in self.upgrades), *later]

    def in_future(self, name: str | None) -> Design:
        """Keep the stages of one future.

        Args:
            name: The future's name. None keeps just the stages that all futures share.

        Returns:
            The design as it is built in that future, whose stages name no future.
        """
        stages = (evolve(stage, future=None) for stage in self.later if stage.future in (None, name))
        return evolve(self, later=stages)

    def standing(self, year: float) -> Design:
        """Add up what serves in one year.

        Args:
            year: The year of the project, from 1. The design must be that of one future, with every site.

        Returns:
            A design that has all of it from the start.
        """
        if not self.later:
            return self
        sites, upgrades = {sizes.name: sizes for sizes in self.sites}, list(self.upgrades)
        for stage in (stage for stage in self.later if stage.year < year):
            assert stage.future is None, "the design is still that of several futures"
            sites |= {sizes.name: sizes.on_top_of(sites[sizes.name]) for sizes in stage.sites}
            upgrades += stage.upgrades
        return evolve(self, sites=sites.values(), upgrades=upgrades, later=())
