"""A flywheel."""

from attrs import frozen

from gridstow import Ageing, Battery, Part, Sizes, Terminals, plugins
from gridstow.fields import efficiency, interval, number

THIRTY_YEARS = plugins.load("ageing", "fixed")(life_years=30, end_of_life_fade=0)


@frozen(kw_only=True)
class Flywheel(Battery):
    """A steel rotor in a vacuum. The defaults are illustrative, in USD.

    stored(t) = stored(t-1) (1 - δ)^(Δt / 24 h) + (η_C charge - discharge / η_D - standby) Δt

    Drag (δ) grows with the stored energy. The bearings and the vacuum pump draw `standby_share` of the
    rated power at any speed.
    """

    charge_efficiency: float = efficiency(0.95)
    discharge_efficiency: float = efficiency(0.95)
    self_discharge_per_day: float = number(0.1, at_least=0, below=1)
    standby_share: float = number(0.005, at_least=0, below=1)
    soc_limits: tuple[float, float] = interval((0.1, 1.0), within=(0, 1))
    cost_per_kwh: float = number(400.0, at_least=0)
    maintenance_per_kw_year: float = number(6.0, at_least=0)
    ageing: Ageing = THIRTY_YEARS

    @classmethod
    def build(cls, part: Part, sizes: Sizes) -> Terminals:
        motor = part.variable("motor_kw", lower=0)
        generator = part.variable("generator_kw", lower=0)
        kinetic = part.variable("kinetic_kwh")
        hours = part.timeline.step_hours
        coasted = part.previous(kinetic, first=sizes.initial_kwh)
        coasted *= (1 - part["self_discharge_per_day"]) ** (hours / 24)
        shaft = motor * part["charge_efficiency"] - generator / part["discharge_efficiency"]
        standby = sizes.power_kw * part["standby_share"]

        part.constrain("spin", kinetic == coasted + (shaft - standby) * hours)
        part.constrain("slowest", kinetic >= sizes.floor_kwh)
        part.constrain("fastest", kinetic <= sizes.ceiling_kwh)
        part.constrain("same_speed_at_midnight", kinetic.isel(step=-1, drop=True) == sizes.initial_kwh)
        return Terminals(motor, generator, kinetic)
