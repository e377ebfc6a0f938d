"""Parts that share a meter with the one under test, since a bill can go wrong between sound parts."""

from __future__ import annotations

from typing import Any, cast

from attrs import frozen
from xarray import DataArray

from gridstow import plugins
from gridstow.model.components import Load, Power
from gridstow.model.equations import Part


@frozen(kw_only=True)
class ShiftingLoad(Load):
    """Moves up to a fifth of its demand within the day, and leaves the price of that to the meter."""

    @classmethod
    def build(cls, part: Part, demand: Power, price: DataArray) -> Power:
        room = 0.2 * cast(DataArray, demand.p_kw).clip(min=0)
        more = part.variable("more_kw", -room, room)
        part.constrain("same_energy", more.sum("step") == 0)
        return Power(more + demand.p_kw, demand.q_kvar)


def companions() -> dict[str, list[Any]]:
    """By their field of a study or a site. The last of each kind does most to the bill."""
    flexible, metered = plugins.load("pv", "flexible"), plugins.load("tariffs", "import_export")
    return {
        "tariff": [
            plugins.load("tariffs", "series")(),
            metered(export_price="export_price"),
            metered(import_price=0.3, export_price=-0.05, demand_charge_per_kw_year=80),
        ],
        "pv": [plugins.load("pv", "unity")(), flexible(curtailment_cost_per_kwh=0.05), flexible()],
        "load": [plugins.load("loads", "constant_power")(), ShiftingLoad()],
        "battery": [plugins.load("batteries", "lfp")(), plugins.load("batteries", "li_ion")()],
    }
