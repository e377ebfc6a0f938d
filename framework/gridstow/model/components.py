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
from gridstow.plugins import Plugin, load

if TYPE_CHECKING:
    from linopy import LinearExpression, Variable
    from xarray import DataArray

    from gridstow.model.equations import Part
    from gridstow.model.timeline import Timeline


class Sizes(NamedTuple):
    """The sizes of a class's sites, as linopy variables over the dimension `name`.

    They are fixed when a design is operated and free when it is sized, so equations must be linear in them.

    Args:
        power_kw: The converter's rating in kW, which also limits its apparent power in kVA.
        energy_kwh: The energy capacity in kWh. In lifetime accounting, it is what is left after fading.
        initial_kwh: The energy stored at midnight, in kWh. With `cycle="year"` it is over (name, period).
        floor_kwh: The least energy that may be stored, in kWh.
        ceiling_kwh: The most energy that may be stored, in kWh.
    """

    power_kw: Variable
    energy_kwh: Variable
    initial_kwh: Variable
    floor_kwh: Variable
    ceiling_kwh: Variable


class Terminals(NamedTuple):
    """A battery's operation on its own side of the converter, as variables over (name, period, step).

    Args:
        charge_kw: The charging power in kW, at least 0.
        discharge_kw: The discharging power in kW, at least 0.
        stored_kwh: The energy stored at the end of the step, in kWh.
    """

    charge_kw: Variable
    discharge_kw: Variable
    stored_kwh: Variable


class Power(NamedTuple):
    """Active and reactive power over (name, period, step), each known or linear in the variables.

    It is positive when a converter or a PV plant feeds it in, and when a load draws it.

    Args:
        p_kw: The active power in kW.
        q_kvar: The reactive power in kvar.
    """

    p_kw: DataArray | Variable | LinearExpression
    q_kvar: DataArray | Variable | LinearExpression


class Branches(NamedTuple):
    """The branches of the radial feeders and the voltages at their ends, in per unit.

    Args:
        r: The series resistance, over the dimension `name`.
        x: The series reactance, over `name`.
        max_current: The current limit over `name`, which is infinite where there is none.
        v_sending: The squared voltage at the end nearer the source, over (name, period, step).
        v_receiving: The squared voltage at the other end, over (name, period, step).
    """

    r: DataArray
    x: DataArray
    max_current: DataArray
    v_sending: Variable
    v_receiving: Variable


class Flows(NamedTuple):
    """The flow in each branch, as per-unit variables over (name, period, step).

    Args:
        p: The active power that enters at the sending end.
        q: The reactive power that enters at the sending end.
        squared_current: The square of the current's magnitude.
    """

    p: Variable
    q: Variable
    squared_current: Variable


@frozen(kw_only=True)
class Battery(Plugin, ABC):
    """The base class of storage technologies, with their limits, prices and ageing.

    A subclass implements `build`. Prices are in the study's currency.

    Args:
        charge_efficiency: The fraction of the charging power that is stored.
        discharge_efficiency: The fraction of the energy taken from the store that reaches the converter.
        self_discharge_per_day: The fraction of the stored energy that is lost in a day.
        soc_limits: The lowest and the highest state of charge, as fractions of the capacity.
        cost_per_kwh: The price per kWh of cells, paid again at each replacement.
        connection_cost_per_kwh: A price per kWh of capacity that is paid only at the start.
        maintenance_per_kw_year: The maintenance cost per kW of rating and year.
        disposal_per_kw: The cost per kW of rating to dispose of the cells, paid at each replacement.
        recovery_rate: The fraction of the site's investment and replacement costs that is recovered.
        ageing: The ageing model, which gives the life of the cells, or its registered name.
    """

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

    def __attrs_post_init__(self) -> None:
        # A converter on the field would be lost with each subclass that gives it a default.
        if isinstance(self.ageing, str):
            object.__setattr__(self, "ageing", load("ageing", self.ageing)())

    @classmethod
    @abstractmethod
    def build(cls, part: Part, sizes: Sizes) -> Terminals:
        """Add the variables and equations of the stored energy to the model.

        It is called for all sites of the class at once. The equations must keep the stored energy between
        `sizes.floor_kwh` and `sizes.ceiling_kwh`, and start and end each day at `sizes.initial_kwh`. The
        converter limits the power, and keeps charging and discharging apart.

        Args:
            part: The class's share of the model, with the fields of its instances.
            sizes: The sites' sizes in kW and kWh, as variables over the dimension `name`.

        Returns:
            The variables of charging, discharging and stored energy, over (name, period, step).
        """

    def assets(self, power_kw: float, energy_kwh: float, life_years: float) -> list[Asset]:
        """List what is bought for a battery of given sizes.

        By default that is the cells and their connection. The costs need not be linear in the sizes. An
        override takes each size that the class declares with `gridstow.fields.size` as a keyword.

        Args:
            power_kw: The site's power rating in kW.
            energy_kwh: The energy capacity in kWh. It is 0 for a site that has only a converter, which needs
                none of the cells' equipment.
            life_years: The life of the cells in years, which need not be whole.

        Returns:
            The assets, each with its cost and life.
        """
        disposal = self.disposal_per_kw * power_kw if energy_kwh > 0 else 0.0
        return [
            Asset(self.cost_per_kwh * energy_kwh, life_years, disposal),
            Asset(self.connection_cost_per_kwh * energy_kwh),
        ]


@frozen(kw_only=True)
class PCS(Plugin, ABC):
    """The base class of power conversion systems, which connect a battery to its bus.

    A subclass implements `build`. The defaults are those of Table 1 in Xu et al. 2021, in USD.

    Args:
        efficiency: The one-way efficiency, as a fraction.
        cost_per_kw: The price per kW of rating, paid again at each replacement.
        life_years: The years between replacements.
        reactive: Whether it may feed in and draw reactive power.
        loss_coefficients: (k0, k1, k2), as fractions of the rating R. With s the apparent power over R, the
            converter loses R (k0 + k1 s + k2 s²) on top of what `efficiency` takes.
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
        """Add the converter's limits to the model, and return the power that it feeds into the grid.

        It is called for all sites of the class at once. It must keep the power within the rating, and keep
        charging and discharging apart, as `Part.exclusive` does. gridstow subtracts the loss of
        `loss_coefficients` from the result.

        Args:
            part: The class's share of the model, with the fields of its instances.
            sizes: The sites' sizes in kW and kWh, as variables over the dimension `name`.
            battery: The batteries' variables in kW and kWh, over (name, period, step).

        Returns:
            The power fed in, in kW and kvar over (name, period, step). It is shared equally among the site's
            phases, unless it also has a dimension `phase` with the labels 1, 2 and 3.
        """

    def assets(self, power_kw: float) -> list[Asset]:
        """List what is bought for a converter of a given rating.

        An override takes each size that the class declares with `gridstow.fields.size` as a keyword.

        Args:
            power_kw: The rating in kW.

        Returns:
            The assets, each with its cost and life.
        """
        return [Asset(self.cost_per_kw * power_kw, self.life_years)]


@frozen(kw_only=True)
class PV(Plugin, ABC):
    """The base class of models of a PV plant's behaviour.

    A subclass implements `build`.

    Attributes:
        pays_for_own_energy: A class variable that says whether the costs which `build` books include the
            energy that it moves, at `price`. The bill then leaves that energy out. With None, it is inferred
            from the costs.
    """

    group: ClassVar[str] = "pv"
    pays_for_own_energy: ClassVar[bool | None] = None

    @classmethod
    @abstractmethod
    def build(cls, part: Part, available: Power, rated_kw: DataArray, price: DataArray) -> Power:
        """Add the plants' variables and equations to the model, and return the power that they feed in.

        It is called for all plants of the class at once. With every variable at zero, the result must be
        `available`. The tariff bills any difference.

        Args:
            part: The class's share of the model, with the fields of its instances.
            available: The power that the profiles offer, in kW and kvar over (name, period, step).
            rated_kw: The larger of each plant's `p_kw` and its highest available power, in kW over the
                dimension `name`.
            price: The marginal price per kWh without any control, over (period, step).

        Returns:
            The power fed in, in kW and kvar over (name, period, step).
        """

    def control_range(
        self, available_kw: np.ndarray, rated_kw: float
    ) -> tuple[np.ndarray, float, float] | None:
        """State what a controller may ask of one plant in a backtest.

        Args:
            available_kw: The power that its profile offers, with the shape (period, step).
            rated_kw: The larger of its `p_kw` and its highest available power.

        Returns:
            The least active power in kW at each step, the most reactive power in kvar, and the inverter's
            rating in kVA. With the default of None, a backtest refuses a plant that `build` controls.
        """
        return None


@frozen(kw_only=True)
class Load(Plugin, ABC):
    """The base class of models of a load's behaviour.

    A subclass implements `build`.

    Attributes:
        pays_for_own_energy: A class variable with the same meaning as that of `PV`.
    """

    group: ClassVar[str] = "loads"
    pays_for_own_energy: ClassVar[bool | None] = None

    @classmethod
    @abstractmethod
    def build(cls, part: Part, demand: Power, price: DataArray) -> Power:
        """Add the loads' variables and equations to the model, and return the power that they draw.

        It is called for all loads of the class at once. With every variable at zero, the result must be
        `demand`. The tariff bills any difference.

        Args:
            part: The class's share of the model, with the fields of its instances.
            demand: The power that the profiles ask for, in kW and kvar over (name, period, step).
            price: The marginal price per kWh without any control, over (period, step).

        Returns:
            The power drawn, in kW and kvar over (name, period, step).
        """


@frozen(kw_only=True)
class Line(Plugin, ABC):
    """The base class of models of the branches in a balanced radial network.

    A subclass implements `build`.

    Attributes:
        projectable: A class variable that says whether `build` states no more than the exact power flow and
            the current limit. If it is false, every solve holds the whole network, which is slower. A class
            that overrides `build` has to set it again.
    """

    group: ClassVar[str] = "lines"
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
        """Add the equations that tie each branch's flow to the voltages at its ends.

        It is called for all branches at once. gridstow adds the power balance at the buses and the voltage
        limits.

        Args:
            part: The class's share of the model, with one name for each branch.
            branches: The impedances, current limits and squared voltages, in per unit.

        Returns:
            The per-unit variables of power and squared current, over (name, period, step).
        """


@frozen(kw_only=True)
class Tariff(Plugin, ABC):
    """The base class of tariffs, which price the power at the network's one meter.

    A subclass implements `prices`. If its bill is more than price times energy, it also overrides `build` and
    `yearly_bill`. Money is in the study's currency.
    """

    group: ClassVar[str] = "tariffs"

    @abstractmethod
    def prices(self, timeline: Timeline, demand_kw: np.ndarray) -> np.ndarray:
        """Calculate the marginal price of energy at each step.

        Args:
            timeline: The days, with their profiles and dates.
            demand_kw: The network's load less its generation without any control, in kW, with the shape
                (period, step). It is negative where the network exports.

        Returns:
            The price of one more kWh, with the shape (period, step).

        Raises:
            InputError: If the tariff cannot be applied to this timeline.
        """

    def build(self, part: Part, storage_kw: LinearExpression, demand_kw: DataArray, price: DataArray) -> None:
        """Add the change in the yearly bill that control causes to the model.

        The meter reads `demand_kw - storage_kw`. By default the account `"arbitrage"` is credited with the
        price times the energy fed in (eq. 12).

        Args:
            part: The tariff's share of the model, on which it books its costs.
            storage_kw: All that control feeds in, in kW over (period, step). That is the storage's net
                discharge, less curtailed PV and extra load.
            demand_kw: What the meter reads without any control, in kW over (period, step).
            price: The result of `prices`, per kWh over (period, step).
        """
        part.cost("arbitrage", -storage_kw * (price * part.timeline.hours_per_year))

    def loss_prices(self, timeline: Timeline, price: np.ndarray) -> np.ndarray:
        """Calculate the price of the network's losses, which are not on the meter.

        Args:
            timeline: The days, with their profiles and dates.
            price: The marginal price per kWh, with the shape (period, step).

        Returns:
            The price of a lost kWh, with the shape (period, step). By default it is `price`.
        """
        return price

    def yearly_bill(self, timeline: Timeline, metered_kw: np.ndarray, price: np.ndarray) -> dict[str, float]:
        """Calculate the whole bill of a year by plain arithmetic, as a check on `build`.

        Override it together with `build`, or the bill is reported as unchecked.

        Args:
            timeline: The days, with their weights.
            metered_kw: What the meter reads, in kW, with the shape (period, step). Import is positive.
            price: The result of `prices`, per kWh, with the shape (period, step).

        Returns:
            The money per year, by account. The key `"energy"` stands for the account `"arbitrage"`, and any
            other key for the account of that name.
        """
        return {"energy": float(timeline.weights @ (metered_kw * price).sum(axis=1)) * timeline.step_hours}

    def notes_on(self, timeline: Timeline) -> list[str]:
        """Describe the parts of the tariff that do not apply on the study's days.

        Args:
            timeline: All days of the study.

        Returns:
            Sentences that become notes of the result. By default there are none.
        """
        return []

    def kinds_of_day(self, timeline: Timeline) -> np.ndarray:
        """Classify the days, so that a typical day stands only for days of its own kind.

        Args:
            timeline: The days, with their dates.

        Returns:
            An integer for each day, with the shape (period,), such as 0 for weekdays and 1 for weekends. By
            default all are 0.
        """
        return np.zeros(timeline.periods, int)

    def peak_steps(self, timeline: Timeline) -> list[np.ndarray]:
        """Mark the steps that can set a charged peak, so that the days which do so join the typical days.

        Args:
            timeline: The days, with their dates.

        Returns:
            A boolean mask with the shape (period, step) for each peak. By default there are none.
        """
        return []
