"""Seasonal hydrogen, with the electrolyser, the tank and the fuel cell sized apart."""

from attrs import frozen

from gridstow import Ageing, Asset, Battery, Part, Range, Sizes, Terminals, plugins
from gridstow.fields import efficiency, number, size


@frozen(kw_only=True)
class Hydrogen(Battery):
    """An electrolyser, a tank of `energy_kwh` and a fuel cell, behind one connection of `power_kw`.

    Prices (EUR, installed, 2025), efficiencies and life are from PNNL (Viswanathan et al. 2022), as compiled
    in PyPSA/technology-data (costs_2025.csv, commit 634cdc1a). Both machines are rated in electric kW.
    """

    electrolyser_kw: Range = size(0, 1000)
    fuel_cell_kw: Range = size(0, 1000)
    electrolyser_cost_per_kw: float = number(1038.0, at_least=0)
    fuel_cell_cost_per_kw: float = number(1034.0, at_least=0)
    cost_per_kwh: float = number(6.0, at_least=0)
    charge_efficiency: float = efficiency(0.696)
    discharge_efficiency: float = efficiency(0.487)
    ageing: Ageing = plugins.load("ageing", "fixed")(life_years=30, end_of_life_fade=0)

    @classmethod
    def build(cls, part: Part, sizes: Sizes) -> Terminals:
        electrolysis = part.variable("electrolysis_kw", lower=0)
        generation = part.variable("generation_kw", lower=0)
        tank = part.variable("tank_kwh")
        hours = part.timeline.step_hours
        kept = (1 - part["self_discharge_per_day"]) ** (hours / 24)
        inflow = electrolysis * part["charge_efficiency"] - generation / part["discharge_efficiency"]

        part.constrain("electrolyser", electrolysis <= part.size("electrolyser_kw"))
        part.constrain("fuel_cell", generation <= part.size("fuel_cell_kw"))
        part.constrain("balance", tank == part.previous(tank, sizes.initial_kwh) * kept + inflow * hours)
        part.constrain("empty", tank >= sizes.floor_kwh)
        part.constrain("full", tank <= sizes.ceiling_kwh)
        part.constrain("cyclic", tank.isel(step=-1, drop=True) == sizes.initial_kwh)
        return Terminals(electrolysis, generation, tank)

    def assets(self, power_kw: float, energy_kwh: float, life_years: float, **own: float) -> list[Asset]:
        return [
            *super().assets(power_kw, energy_kwh, life_years),
            Asset(self.electrolyser_cost_per_kw * own["electrolyser_kw"], life_years),
            Asset(self.fuel_cell_cost_per_kw * own["fuel_cell_kw"], life_years),
        ]
