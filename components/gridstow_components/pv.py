"""Solar plants: as they come, or under control."""

from typing import cast

import numpy as np
from attrs import frozen
from xarray import DataArray

from gridstow import PV, Part, Power
from gridstow.fields import number
from gridstow.model.converter_loss import coefficients_field, reactive_loss_kw


@frozen(kw_only=True)
class UnityPV(PV):
    """A PV plant that feeds in all it has, at unity power factor unless the network gives it a `q_kvar`.

    Its registered name is `unity`.
    """

    @classmethod
    def build(cls, part: Part, available: Power, rated_kw: DataArray, price: DataArray) -> Power:
        return available


@frozen(kw_only=True)
class FlexiblePV(PV):
    """A PV plant that can be curtailed at a cost, and whose inverter can give reactive power.

    Its registered name is `flexible`. Its limits are::

        0 <= curtailed <= max_curtailment available
        |q| <= tan(acos(min_power_factor)) rated
        (available - curtailed)² + q² <= (inverter_ratio rated)²

    Args:
        max_curtailment: The fraction of the available power that may be curtailed at each step.
        curtailment_cost_per_kwh: The whole cost of a curtailed kWh. With None, it costs what it adds to the
            bill.
        reactive: Whether the inverter controls its reactive power, by night too.
        min_power_factor: The power factor at rated power, which caps the reactive power.
        inverter_ratio: The inverter's rating in kVA over the plant's in kW.
        loss_coefficients: (k0, k1, k2), as for `PCS`. The profile already includes the loss at unity power
            factor, so only what reactive power adds is counted, which is `k1 (|S| - |P|) + k2 q² / rating`.
    """

    max_curtailment: float = number(1.0, at_least=0, at_most=1)
    curtailment_cost_per_kwh: float | None = number(None, at_least=0)
    reactive: bool = False
    min_power_factor: float = number(0.9, above=0, at_most=1)
    inverter_ratio: float = number(1.0, at_least=1)
    loss_coefficients: tuple[float, float, float] = coefficients_field()

    @classmethod
    def build(cls, part: Part, available: Power, rated_kw: DataArray, price: DataArray) -> Power:
        offered, stated_q = cast(DataArray, available.p_kw), cast(DataArray, available.q_kvar)
        curtailed = part.variable("curtailed_kw", 0, offered.clip(min=0) * part["max_curtailment"])
        cost = part["curtailment_cost_per_kwh"].astype(float)
        part.reprice("curtailment", curtailed, cost.where(cost.notnull(), price))
        fed = offered - curtailed
        if not part["reactive"].any():
            return Power(fed, stated_q)
        most = rated_kw * np.tan(np.arccos(part["min_power_factor"])) * part["reactive"]
        q = part.variable("q_kvar", -most, most)
        rating = rated_kw * part["inverter_ratio"]
        part.cone("circle", [fed, q], at_most=rating)
        loss = reactive_loss_kw(part, fed, abs(offered) - curtailed, q, rating)
        return Power(fed - loss, q + stated_q)

    def control_range(self, available_kw: np.ndarray, rated_kw: float) -> tuple[np.ndarray, float, float]:
        least_kw = available_kw - self.max_curtailment * available_kw.clip(min=0)
        most_kvar = rated_kw * np.tan(np.arccos(self.min_power_factor)) * self.reactive
        return least_kw, most_kvar, rated_kw * self.inverter_ratio
