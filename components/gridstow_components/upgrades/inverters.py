"""Switching a curve on in the inverters of PV plants."""

from typing import Self

from attrs import evolve, field, frozen

from gridstow import Catalogue, InputError, InverterControl, Network, Upgrade, plugins
from gridstow.changes import Change, InverterSetting
from gridstow.errors import listed, suggestion
from gridstow.fields import frozen_tuple, number


@frozen(kw_only=True)
class SwitchOnControl(Upgrade):
    """An upgrade that gives the inverters of some PV plants a local control.

    Its registered name is `inverter_control`.

    Args:
        control: The control or its registered name, by default `"volt_var"`.
        plants: The names of the plants. With none, it is all that have no control yet.
        cost_per_plant: A price for each plant, which is added to `cost`.
    """

    control: InverterControl = plugins.part_field("controls", "volt_var")
    plants: tuple[str, ...] = field(default=(), converter=frozen_tuple)
    cost_per_plant: float = number(0.0, at_least=0)

    def fitted(self, network: Network, catalogue: Catalogue) -> Self:
        known = {plant.name: plant for plant in network.pv}
        for name in (name for name in self.plants if name not in known):
            raise InputError(f"there is no PV plant '{name}'. {suggestion(name, known)}")
        plants = dict.fromkeys(self.plants) or [name for name, plant in known.items() if not plant.control]
        if not plants:
            raise InputError("the network has no PV plant without a control. Name the plants to change.")
        return evolve(
            self, plants=plants, cost=0.0 if self.cost is None and self.cost_per_plant else self.cost
        )

    def capital(self, setting: float | None) -> float:
        return super().capital(setting) + self.cost_per_plant * len(self.plants)

    def changes(self, network: Network, setting: float | None) -> list[Change]:
        buses = {plant.name: plant.bus for plant in network.pv}
        return [InverterSetting(plant=name, bus=buses[name], control=self.control) for name in self.plants]

    def described(self, setting: float | None) -> str:
        where = listed(self.plants) if len(self.plants) <= 3 else f"{len(self.plants):,} PV plants"
        parts = getattr(self.control, "parts", [self.control])
        return f"{' and '.join(plugins.name_of('controls', part) for part in parts)} control at {where}"
