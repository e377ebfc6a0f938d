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
    """A plant that feeds in all it has, at unity power factor unless its network file states a q_kvar."""

    @classmethod
    def build(cls, part: Part, available: Power, rated_kw: DataArray, price: DataArray) -> Power:
        return available


@frozen(kw_only=True)
class FlexiblePV(PV):
    """A plant that can be curtailed at a cost, and whose inverter can give reactive power.

    0 <= curtailed <= max_curtailment available
    |q| <= tan(acos(min_power_factor)) rated
    (available - curtailed)² + q² <= (inverter_ratio rated)²

    Without a `curtailment_cost_per_kwh`, lost energy costs what it does to the bill.

    Its profile holds what the inverter loses at unity power factor. Of `loss_coefficients`, which are as a
    converter's, reactive power adds k1 (|S| - |P|) + k2 q² / rating to that.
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
