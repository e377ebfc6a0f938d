"""What the prices that a part states must obey. The currency is not known, so an odd unit is only doubted."""

from __future__ import annotations

import math

import numpy as np

from gridstow.errors import InputError
from gridstow.fields import size_ranges
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.components import PCS, Battery
from gridstow.model.economics import Asset
from gridstow.testing.cases import Case
from gridstow.testing.law import BrokenLaw, doubt, require
from gridstow.testing.running_costs import DEAREST_KWH, booked_rates

# For a kWh of a four-hour battery or a kW of a converter. A slip of a thousand leaves the range.
_LIKELY_PRICE = (2.0, 20_000.0)
_CHEAPEST_KWH = 0.002
_LIFE_YEARS, _LONGEST_LIFE_YEARS = 13.0, 200


def judge_purchases(case: Case, part: Battery | PCS) -> None:
    """`part` stands at the first site of `case`."""
    name, design, is_battery = type(part).__name__, case.design.sites[0], isinstance(part, Battery)
    main, field = ("energy_kwh", "cost_per_kwh") if is_battery else ("power_kw", "cost_per_kw")
    sizes = {"power_kw": design.power_kw, "energy_kwh": design.energy_kwh}
    sizes |= {size: design.own_sizes[size] for size in size_ranges(part)}
    assets = _assets(part, sizes)
    for asset in assets:
        life = asset.life_years
        is_sound = math.isfinite(asset.cost + asset.disposal) and (life is None or life > 0)
        require("purchase_price", is_sound, f"{name}.assets gives {asset}. Give it a cost and a life above 0")
        if life and _LONGEST_LIFE_YEARS < life < math.inf:
            doubt("purchase_price", f"{name}.assets gives {asset}. The order is Asset(cost, life_years)")
    price = sum(asset.cost for asset in assets)
    require("purchase_price", price >= 0, f"{name}.assets comes to {price:,.0f}. State a cost as positive")

    def is_rented(size: str) -> bool:
        return any(variable.endswith(f"-{size}") for _, variable in booked_rates(case.study, part))

    if not price:
        if any(map(is_rented, [*sizes, "built"])):
            return
        if getattr(part, field):
            raise BrokenLaw(
                "purchase_price", f"{name}.assets buys nothing. Return Asset({field} * {main}, life_years)"
            )
        doubt("purchase_price", f"{name} costs nothing, so a plan builds all that it may. Set its {field}")
        return
    for size in (main, *size_ranges(part)):
        # Far apart, since a price may go in steps.
        smaller = sum(asset.cost for asset in _assets(part, sizes | {size: sizes[size] / 100}))
        if sizes[size] and smaller >= price and not is_rented(size):
            doubt("purchase_price", f"{name} costs no more for more {size}. Price that size in `assets`")
    if is_battery and not any(asset.life_years for asset in assets if asset.cost):
        doubt("purchase_price", f"{name} is never replaced, however it ages. Pass `life_years` to its Asset")
    if not _LIKELY_PRICE[0] <= (each := price / sizes[main]) <= _LIKELY_PRICE[1]:
        unit = "kWh" if is_battery else "kW"
        doubt(
            "price_unit", f"{name} costs {each:,.6g} a {unit}. Sizes are in {unit}, so give prices per {unit}"
        )


def _assets(part: Battery | PCS, sizes: dict[str, float]) -> list[Asset]:
    own = {size: sizes[size] for size in size_ranges(part)}
    if isinstance(part, Battery):
        assets = part.assets(sizes["power_kw"], sizes["energy_kwh"], _LIFE_YEARS, **own)
    else:
        assets = part.assets(sizes["power_kw"], **own)
    if assets is None:
        raise InputError(f"{type(part).__name__}.assets returns nothing. End it with `return`.")
    return list(assets)


def judge_tariff(case: Case) -> None:
    """Its prices, and whether its bill can be checked."""
    name, matrices = type(case.study.tariff).__name__, MatrixModel(case.study, "money")
    for method, prices in (("prices", matrices.meter.price), ("loss_prices", matrices.meter.loss_price)):
        typical = float(np.abs(prices).mean())
        if typical and not _CHEAPEST_KWH <= typical <= DEAREST_KWH:
            doubt(
                "price_unit",
                f"{name}.{method} gives {typical:,.4g} on average. Return money per kWh, not per MWh or in "
                "cents; timeline.prices is per kWh already",
            )
            break
    if not matrices.meter.is_checked:
        doubt(
            "bill",
            f"{name} has a `build` of its own, but inherits `yearly_bill`, so its bill cannot be checked. "
            "Override that too",
        )
