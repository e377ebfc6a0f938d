"""The abstract components. A concrete one is an attrs class of parameters with a `build` method.

`build` is called once per class, with a `Part` that holds all its instances along the dimension
"name". With every variable at zero a component must be doing nothing: that is the case against
which savings are counted. The tariff bills whatever power a component moves.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from attrs import frozen

from gridstow.fields import efficiency, interval, number
from gridstow.model.ageing import Ageing
from gridstow.model.converter_loss import coefficients_field
from gridstow.model.economics import Asset
from gridstow.plugins import Plugin

if TYPE_CHECKING:
    from linopy import LinearExpression, Variable
    from xarray import DataArray

    from gridstow.model.equations import Part
    from gridstow.model.timeline import Timeline


class Sizes(NamedTuple):
    """The design of each site, as variables: fixed when a design is tried, free when it is sought."""

    power_kw: Variable
    energy_kwh: Variable
    initial_kwh: Variable  # stored at midnight; by period too, for a battery that carries energy on
    floor_kwh: Variable  # the window that the stored energy keeps to
    ceiling_kwh: Variable


class Terminals(NamedTuple):
    """What a battery does at each step, on its own side of the converter."""

    charge_kw: Variable
    discharge_kw: Variable
    stored_kwh: Variable  # at the step's end


class Power(NamedTuple):
    """Active and reactive power by (name, period, step): known, or linear in the variables."""

    p_kw: DataArray | Variable | LinearExpression
    q_kvar: DataArray | Variable | LinearExpression


class Branches(NamedTuple):
    """The branches of the feeders in per unit, with the squared voltages at their two ends."""

    r: DataArray
    x: DataArray
    max_current: DataArray
    v_sending: Variable
    v_receiving: Variable


class Flows(NamedTuple):
    """The power sent into each branch and its squared current, per unit."""

    p: Variable
    q: Variable
    squared_current: Variable


@frozen(kw_only=True)
class Battery(Plugin, ABC):
    """A store of energy: its limits, its prices and how it ages."""

    group: ClassVar[str] = "batteries"

    charge_efficiency: float = efficiency(1.0)
    discharge_efficiency: float = efficiency(1.0)
    self_discharge_per_day: float = number(0.0, at_least=0, below=1)
    soc_limits: tuple[float, float] = interval((0.0, 1.0), within=(0, 1))
    cost_per_kwh: float = number(at_least=0)
    connection_cost_per_kwh: float = number(0.0, at_least=0)
    maintenance_per_kw_year: float = number(0.0, at_least=0)
    disposal_per_kw: float = number(0.0, at_least=0)
    recovery_rate: float = number(0.0, at_least=0, at_most=1)
    ageing: Ageing

    @classmethod
    @abstractmethod
    def build(cls, part: Part, sizes: Sizes) -> Terminals:
        """Add the equations of the stored energy."""

    def assets(self, power_kw: float, energy_kwh: float, life_years: float) -> list[Asset]:
        """What is bought, and how often, for cells that last `life_years`. Own sizes come as keywords."""
        disposal = self.disposal_per_kw * power_kw if energy_kwh > 0 else 0.0
        return [
            Asset(self.cost_per_kwh * energy_kwh, life_years, disposal),
            Asset(self.connection_cost_per_kwh * energy_kwh),
        ]


@frozen(kw_only=True)
class PCS(Plugin, ABC):
    """The power conversion system between a battery and its bus. Defaults are the paper's Table 1.

    With the rating R and s = |S| / R at its terminals, it loses R (k0 + k1 s + k2 s²) on top of what
    `efficiency` takes. `loss_coefficients` are k0, k1 and k2.
    """

    group: ClassVar[str] = "pcs"

    efficiency: float = efficiency(0.95)
    cost_per_kw: float = number(154.0, at_least=0)
    life_years: int = number(10, at_least=1)
    reactive: bool = True
    loss_coefficients: tuple[float, float, float] = coefficients_field()

    @classmethod
    @abstractmethod
    def build(cls, part: Part, sizes: Sizes, battery: Terminals) -> Power:
        """Add the converter's limits, and return what it feeds into the grid.

        That goes in equal shares to the phases of its site, unless it has a dimension "phase" of 1, 2 and 3.
        The framework takes the loss of `loss_coefficients` off it.
        """

    def assets(self, power_kw: float) -> list[Asset]:
        return [Asset(self.cost_per_kw * power_kw, self.life_years)]


@frozen(kw_only=True)
class PV(Plugin, ABC):
    """How a solar plant behaves."""

    group: ClassVar[str] = "pv"
    # Whether the costs that `build` books include the energy that it moves, at `price`. The bill then leaves
    # that energy out. With None, it is read off the costs.
    pays_for_own_energy: ClassVar[bool | None] = None

    @classmethod
    @abstractmethod
    def build(cls, part: Part, available: Power, rated_kw: DataArray, price: DataArray) -> Power:
        """Return what the plants feed in, given what their profiles offer."""


@frozen(kw_only=True)
class Load(Plugin, ABC):
    """How a load behaves."""

    group: ClassVar[str] = "loads"
    pays_for_own_energy: ClassVar[bool | None] = None  # as for `PV`

    @classmethod
    @abstractmethod
    def build(cls, part: Part, demand: Power, price: DataArray) -> Power:
        """Return what the loads draw, given what their profiles ask."""


@frozen(kw_only=True)
class Line(Plugin, ABC):
    """The equations of a branch. Unless they are `projectable`, every solve holds the whole network."""

    group: ClassVar[str] = "lines"
    # Whether the exact power flow and the current limit say all that `build` says. A class that overrides
    # `build` has to say so again.
    projectable: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        says, builds = (
            next(own for own in cls.__mro__ if name in vars(own)) for name in ("projectable", "build")
        )
        if not issubclass(says, builds):
            cls.projectable = False

    @classmethod
    @abstractmethod
    def build(cls, part: Part, branches: Branches) -> Flows:
        """Tie each branch's flow to the voltages at its ends."""


@frozen(kw_only=True)
class Tariff(Plugin, ABC):
    """What energy costs."""

    group: ClassVar[str] = "tariffs"

    @abstractmethod
    def prices(self, timeline: Timeline, demand_kw: np.ndarray) -> np.ndarray:
        """The price of one more kWh by (period, step), where the network nets `demand_kw` uncontrolled."""

    def build(self, part: Part, storage_kw: LinearExpression, demand_kw: DataArray, price: DataArray) -> None:
        """Add the change in the bill, by default eq. 12. The meter reads `demand_kw - storage_kw`.

        `storage_kw` is all that control feeds in: discharge, less curtailed PV, less extra load.
        """
        part.cost("arbitrage", -storage_kw * (price * part.timeline.hours_per_year))

    def loss_prices(self, timeline: Timeline, price: np.ndarray) -> np.ndarray:
        """What a kWh lost in the network costs. Losses are not on the meter."""
        return price

    def yearly_bill(self, timeline: Timeline, metered_kw: np.ndarray, price: np.ndarray) -> dict[str, float]:
        """The whole bill by plain arithmetic, which the model's is checked against. Override it with `build`.

        The key "energy" goes with the account "arbitrage", and any other with the account of its name.
        """
        return {"energy": float(timeline.weights @ (metered_kw * price).sum(axis=1)) * timeline.step_hours}

    def notes_on(self, timeline: Timeline) -> list[str]:
        """Sentences for the user on whatever of the tariff does not apply on these days."""
        return []

    def kinds_of_day(self, timeline: Timeline) -> np.ndarray:
        """A number for each period. A typical day stands only for days of its own kind."""
        return np.zeros(timeline.periods, int)

    def peak_steps(self, timeline: Timeline) -> list[np.ndarray]:
        """For each peak that is charged for, the (period, step) at which it can be set, as a mask."""
        return []
